"""The tutorial that starts from PostgreSQL, run as it is written on a synthetic ledger."""

import zipfile

import pytest

from pyscore.synthetic.lender import lender_tables
from tests.test_docs import PAGES, ROOT, blocks, shell


def test_it_goes_from_a_table_to_two_closings_and_a_dashboard(lab, postgres, monkeypatch):
    tables = lender_tables(applications=6000)
    for name in ("ledger", "loans"):
        postgres.load(name, tables[name], schema="raw")
    postgres.run(
        "CREATE VIEW raw.all_months AS SELECT ledger.*, rate::numeric(6, 4), 0.6 AS lgd "
        "FROM raw.ledger JOIN raw.loans USING (application_id); "
        "CREATE TABLE raw.loan_months AS SELECT * FROM raw.all_months WHERE month < '2025-12-01'; "
        "CREATE ROLE analyst LOGIN PASSWORD 'reads only'; GRANT USAGE ON SCHEMA raw TO analyst; "
        "GRANT SELECT ON raw.loan_months TO analyst"
    )
    monkeypatch.setenv("PGPASSWORD", "reads only")
    settings = lab.folder / "pyscore.toml"
    for language, code in blocks(PAGES[ROOT / "docs/tutorial-postgresql.md"], "sh", "toml", "sql"):
        if language == "toml":
            settings.write_text(f"{settings.read_text()}\n{code}")
        elif language == "sql":
            november, december = lab.rows(code)
        else:
            if "2025-12-31" in code:
                postgres.run("INSERT INTO raw.loan_months SELECT * FROM raw.all_months WHERE month >= '2025-12-01'")
            shell(lab, code.replace("db.example/lending", postgres.address))
    assert december[1] == november[-1] > 0
    still_open = "SELECT SUM(balance) FROM raw.loan_months WHERE month >= '2025-12-01' AND NOT written_off"
    on_the_server = postgres.query(still_open).iloc[0, 0]
    booked = "SELECT SUM(balance) FROM loan_months_provision.closings_by_stage WHERE closed_on = '2025-12-31'"
    assert lab.value(booked) == pytest.approx(on_the_server)
    assert "pyscore/dashboards/provisions.yaml" in zipfile.ZipFile(lab.folder / "dashboards.zip").namelist()
