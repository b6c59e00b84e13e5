import tomllib

import numpy as np
import pytest

import pyscore
from tests.support import applicants, refused


def initialised(lab, rows, name="Loans 2024.csv", **options):
    pyscore.init(lab.write(rows, name), "y", project=lab.folder, progress=lab.notes, **options).build()
    settings = tomllib.loads((lab.folder / "pyscore.toml").read_text(encoding="utf-8"))
    return (*settings["sources"].values(), *settings["models"].values())


def test_init_proposes_the_key_and_leaves_out_what_is_no_feature(lab):
    rows = applicants().rename(columns={"id": "LoanId", "debt": 'dívida "total"'})
    random = np.random.default_rng(0)
    rows = rows.assign(
        serial=random.permutation(len(rows)),
        reference=[f"R-{each}" for each in rows.LoanId],
        customer_id=random.integers(1, 900, len(rows)),
        branch="north",
        blank=None,
        remark=[f"called on day {each}" for each in random.integers(0, 9999, len(rows))],
        recovered=rows.y * (rows.LoanId % 2) * 100,
        status=rows.y.map({0: "open", 1: "closed"}),
        age_in_months=rows.age * 12,
        income=random.lognormal(8, 1, len(rows)).round(2),
        typed=rows.age.astype(str).mask(rows.LoanId == 9, "forty"),
    )
    source, model = initialised(lab, rows)
    assert source == {"path": "Loans 2024.csv", "key": "LoanId", "types": {"typed": "text"}}
    assert len({"age", "age_in_months"} & set(model["features"])) == 1
    assert set(model["features"]) - {"age", "age_in_months"} == {'dívida "total"', "home", "income"}
    for leak in ("recovered", "status"):
        assert f"{leak} is left out: it looks like a leak" in lab.notes
    assert "remark is left out: it looks like free text" in lab.notes
    assert lab.value("select count(pd) from loans_2024.scores") == len(rows)


@pytest.mark.parametrize("name", ["order.csv", "warehouse.csv", "2024.csv", "source.parquet"])
def test_any_file_name_gives_a_schema_that_needs_no_quotes(lab, name):
    _, model = initialised(lab, applicants(300).drop(columns="id"), name)
    assert lab.value(f"select count(*) from {model['source']}.scores") == 300


def test_the_bad_outcome_is_a_plain_word_or_asked_for(lab):
    rows = applicants(300)
    _, model = initialised(lab, rows.assign(y=rows.y.map({0: "Good", 1: "Bad"})))
    assert model["bad"] == "bad"
    coded = rows.assign(y=rows.y.map({0: "A", 1: "B"}))
    refused(lambda: initialised(lab, coded, force=True), "'a', 'b'", "--bad")
    initialised(lab, coded, force=True, bad="B")
    assert lab.value("select sum(outcome) from loans_2024.outcomes") == rows.y.sum()


def test_existing_settings_are_not_replaced(lab):
    settings = lab.write("# mine", "pyscore.toml")
    refused(lambda: initialised(lab, applicants(300)), "already exists", "--force")
    assert settings.read_text() == "# mine"
