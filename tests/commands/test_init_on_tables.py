"""`init` on a DuckDB file, a SQLite file and a DataFrame proposes what it does for the same rows in a CSV."""

import sqlite3
import tomllib
from contextlib import closing

import duckdb
import numpy as np
import pytest

import pyscore
from pyscore.synthetic.cards import card_book
from tests.engines.awkward import assert_alike
from tests.support import applicants, loans, refused

pytestmark = pytest.mark.level("views")


def ledger():
    return card_book(np.random.default_rng(0)).to_pandas().query("account_id % 10 == 0")


STARTERS = {
    "scorecard": (lambda: applicants(800), {"target": "y"}),
    "survival": (lambda: loans(800), {"target": "e", "bad": "default", "roles": {"time": "t"}}),
    "profit": (
        lambda: loans(800).assign(amount=lambda rows: 100 * rows.age, rate=lambda rows: 0.1 + rows.id % 7 / 100),
        {"target": "e", "bad": "default", "roles": {"time": "t"}},
    ),
    "ledger": (ledger, {}),
    "provision": (ledger, {"roles": {"lgd": 0.6, "ccf": 0.5, "months_left": 24, "rate": 0.3}}),
}


def in_duckdb(path, rows):
    with duckdb.connect(path) as connection:
        connection.register("rows", rows)
        connection.execute("CREATE SCHEMA raw; CREATE TABLE raw.loans AS FROM rows; CREATE TABLE raw.other (x INT)")
    return path


def in_sqlite(path, rows, table="loans"):
    with closing(sqlite3.connect(path)) as connection:
        rows.to_sql(table, connection, index=False)
    return path


@pytest.mark.parametrize("kind", STARTERS)
def test_every_starter_proposes_the_same_from_anywhere(lab, kind):
    make, options = STARTERS[kind]
    rows = make()

    def proposed(origin, table):
        pyscore.init(origin, kind=kind, table=table, project=lab.folder, force=True, **options)
        return tomllib.loads((lab.folder / "pyscore.toml").read_text())["models"]

    expected = proposed(lab.write(rows, "loans.csv"), None)
    assert proposed(rows, "loans") == expected
    assert proposed(in_sqlite(lab.folder / "lender.db", rows), "loans") == expected
    assert proposed(in_duckdb(lab.folder / "lender.duckdb", rows), "raw.loans") == expected


@pytest.mark.level("full")
@pytest.mark.quick
def test_a_duckdb_file_named_like_its_table_and_with_no_key_builds(lab):
    file = in_duckdb(lab.folder / "loans.duckdb", applicants(600).drop(columns="id"))
    content = file.read_bytes()
    refused(lambda: pyscore.init(file, "y", project=lab.folder), "--table", "'raw.loans', 'raw.other'")
    refused(lambda: pyscore.init(file, "y", table="loans", project=lab.folder), "Did you mean 'raw.loans'")
    refused(lambda: pyscore.init(file, "y", table="raw.loans", decimal=",", project=lab.folder), "files only")
    project = pyscore.init(file, "y", table="raw.loans", project=lab.folder)
    assert file.read_bytes() == content
    project.build()
    assert_alike(project.score("data_loans", "raw.loans"), project.query("FROM data_loans.scores"), "scores")
    refused(lambda: project.score("data_loans", "raw.loan"), "no file or table", "Did you mean 'raw.loans'")


@pytest.mark.level("full")
def test_a_sqlite_table_is_followed_through_its_log(lab):
    file = in_sqlite(lab.folder / "lender.sqlite", applicants(600).assign(day="2024-01-31"))
    with closing(sqlite3.connect(file, isolation_level=None)) as writer:
        writer.execute("PRAGMA journal_mode = wal")
        project = pyscore.init(file, "y", project=lab.folder)
        project.build()
        writer.execute("INSERT INTO loans VALUES (601, 30, 0.1 + 0.2, 'rent', NULL, '2024-02-29')")
        writer.execute("CREATE TABLE today AS SELECT * FROM loans WHERE id > 595")
        project.refresh()
        assert lab.rows("SELECT debt, MONTH(day) FROM source.loans WHERE id = 601") == [(0.1 + 0.2, 2)]
        assert_alike(project.score("loans", "today"), lab.frame("FROM loans.scores WHERE id > 595"), "today")
        before = lab.state()
        writer.execute("UPDATE loans SET age = 'old' WHERE id = 7")
        refused(project.refresh, "'old' in data row 7 of 'age'")
        writer.execute("DROP TABLE loans")
        refused(project.refresh, "there is no table 'loans'")
    assert lab.state() == before


def test_a_ledger_whose_dates_are_text_gets_them_derived(lab):
    rows = ledger()
    file = in_duckdb(lab.folder / "warehouse.duckdb", rows.astype({"month": str}))
    pyscore.init(file, table="raw.loans", project=lab.folder)
    settings = tomllib.loads((lab.folder / "pyscore.toml").read_text())
    assert settings["sources"]["loans"]["derive"]["month_date"] == 'cast("month" as date)'
    assert settings["sources"]["loans"]["key"] == ["account_id", "month_date"]
    assert "month" in settings["models"]["loans_behaviour"]["exclude"]


def test_a_dataframe_is_kept_in_the_project_and_replaces_no_file(lab):
    for size in (500, 600):
        pyscore.init(applicants(size), "y", project=lab.folder, force=True)
    lab.project.build()
    assert lab.value("SELECT COUNT(*) FROM data.scores") == 600
    assert duckdb.sql(f"SELECT COUNT(*) FROM '{lab.folder}/data/data.parquet'").fetchall() == [(500,)]
