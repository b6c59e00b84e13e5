"""BigQuery's, Snowflake's and SQL Server's SQL, read by something other than the library that wrote it."""

import os
import pickle
import re
import subprocess
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pytest

from tests.engines.awkward import MODELS, assert_alike
from tests.support import applicants, need, refused

pytestmark = pytest.mark.level("views")
ROW_VIEWS = ("scores", "scored", "reasons", "survival", "loans", "schedule", "losses")
ON_D = [name for name, each in MODELS.items() if each.get("source", "d") == "d"]
# They hold each awkward value, and the reference evaluator is slow.
SOME_ROWS = "id <= 14 OR id BETWEEN 41 AND 44 OR id BETWEEN 101 AND 104"


@pytest.fixture
def checked(tmp_path):
    python = os.environ.get("PYSCORE_CHECKERS")
    need(python, "other SQL parsers", "PYSCORE_CHECKERS is not set")

    def run(*jobs):
        (file := tmp_path / "jobs").write_bytes(pickle.dumps([(each[0], each[1:]) for each in jobs]))
        subprocess.run([python, "-I", Path(__file__).with_name("checkers.py"), file], check=True)
        return pickle.loads(file.read_bytes())

    return run


def statements_of(script):
    return [each for each in script.replace("\nGO\n", "\n\n").split(";\n\n") if each]


def row_views(lab, model):
    own = lab.column(f"SELECT view_name FROM duckdb_views() WHERE schema_name = '{model}'")
    return [each for each in ROW_VIEWS if each in own] + (["decisions"] if model == "policy" else [])


def assert_as_in_duckdb(lab, view, result):
    assert not isinstance(result, Exception), f"{view}: {result}"
    found = pd.DataFrame(result[1], columns=[each.lower() for each in result[0]])
    assert_alike(found, lab.arrow(f"FROM {view} WHERE {SOME_ROWS}").to_pandas(), view)


def test_googles_reference_evaluator_gives_duckdbs_rows(every_kind, checked):
    tables = {"d": every_kind.arrow(f"FROM source.d WHERE {SOME_ROWS}").to_pydict()}
    views = [(model, view) for model in ON_D for view in row_views(every_kind, model)]
    queries = [every_kind.project.sql(model, "bigquery", view=view).replace("`source`.", "") for model, view in views]
    assert len(views) > 25
    for (model, view), result in zip(views, checked(*(("zetasql", each, tables) for each in queries)), strict=True):
        assert_as_in_duckdb(every_kind, f"{model}.{view}", result)


def test_an_emulator_of_snowflake_runs_the_scripts(every_kind, checked):
    tables = {"source.d": every_kind.arrow(f"FROM source.d WHERE {SOME_ROWS}").to_pydict()}
    models = ["scorecard", "policy", "trees", "cox", "gam"]
    script = [each for model in models for each in statements_of(every_kind.project.sql(model, "snowflake"))]
    views = [f"{model}.{view}" for model in models for view in row_views(every_kind, model)]
    (results,) = checked(("fakesnow", script, tables, views))
    assert not isinstance(results, Exception), results
    for view in views:
        assert_as_in_duckdb(every_kind, view, results[view])


@pytest.mark.parametrize(("dialect", "grammar"), [("snowflake", "snowflake"), ("sqlserver", "mssql")])
def test_another_parser_takes_every_statement(every_kind, checked, dialect, grammar):
    models = ["scorecard", "policy", "trees", "cox", "profit"]
    script = [each for model in models for each in statements_of(every_kind.project.sql(model, dialect))]
    # That parser lacks EXEC of a text, so the statement in the text is given to it.
    script = [re.sub(r"^IF SCHEMA_ID.* EXEC\(N'(.*)'\)$", r"\1", each) for each in script]
    # Nor does it know Snowflake's COPY GRANTS, which fakesnow runs.
    script = [each.replace(" COPY GRANTS AS", " AS") for each in script]
    script += [every_kind.project.sql("cox", dialect, view="survival"), "SELECT FROM WHERE ("]
    *results, nonsense = checked(*(("sqlparser", each, grammar) for each in script))
    assert isinstance(nonsense, Exception)
    assert [
        f"{result}: {each[:80]}" for each, result in zip(script, results, strict=False) if isinstance(result, Exception)
    ] == []


def test_snowflake_names_are_as_it_stores_them(lab):
    lab.write(applicants(600).rename(columns={"age": "Age", "debt": "debt ratio"}))
    lab.configure(
        sources={"Loans": {"path": "d.csv", "key": "id"}},
        models={"Card": {"kind": "glm", "source": "Loans", "target": "y"}},
        targets={"cloud": {"dialect": "snowflake", "sources": {"Loans": 'raw."Loan book"'}}},
    )
    lab.project.build()
    script = lab.project.sql("Card", "snowflake")
    names = set(re.findall(r'"[^"]+"(?:\."[^"]+")?', script))
    assert {'"RAW"."Loan book"', '"CARD"."SCORES"', '"AGE"', '"debt ratio"'} <= names
    assert script.count("CREATE OR REPLACE VIEW") == script.count(" COPY GRANTS AS\n") > 0
    assert not {each for each in names if each == '"Age"' or each.startswith('"SOURCE".')}


def test_sql_server_shows_every_digit_of_a_value(every_kind):
    query = " ".join(every_kind.project.sql("scorecard", "sqlserver", view="reasons").split())
    assert "CONVERT(NVARCHAR(30), [debt:value], 3)" in query
    assert "CAST([debt:value] AS NVARCHAR" not in query


def with_long_labels(lab, features, length):
    random, rows = np.random.default_rng(0), applicants(300)[["id", "y"]]
    labels = [letter * length for letter in "abc"]
    points = {f"x{n}": {"values": {label: 10 * place for place, label in enumerate(labels)}} for n in range(features)}
    rows = rows.assign(**{name: random.choice(labels, len(rows)) for name in points})
    lab.build(rows, {"path": "d.csv", "key": "id"}, given={"points": points}, decision={"approve": 30, "decline": 20})
    return rows


def test_a_view_that_is_too_long_is_split_or_refused(lab, other_lab, checked):
    rows = with_long_labels(lab, 6, 2800)
    script = statements_of(lab.project.sql("m", "snowflake"))
    assert any("_STEP_" in each for each in script)
    assert max(len(each.partition(" AS\n")[2].encode()) for each in script) <= 95_000
    (results,) = checked(("fakesnow", script, {"source.d": rows[:5].to_dict("list")}, ["m.reasons"]))
    found = pd.DataFrame(results["m.reasons"][1], columns=[each.lower() for each in results["m.reasons"][0]])
    assert_alike(found, lab.arrow("FROM m.reasons WHERE id <= 5").to_pandas(), "reasons")
    with_long_labels(other_lab, 2, 20_000)
    refused(lambda: other_lab.project.sql("m", "snowflake"), "Snowflake allows a view 95,000", "--view")


@pytest.mark.parametrize(
    ("model", "view"), [("scorecard", "scored"), ("cox", "survival"), ("profit", "loans"), ("vortex", "forecast")]
)
def test_one_query_needs_nothing_but_the_source(every_kind, model, view):
    with duckdb.connect() as bare:
        bare.execute("CREATE SCHEMA source")
        for name in ("d", "months"):
            bare.register("arrived", every_kind.arrow(f"FROM source.{name}"))
            bare.execute(f"CREATE TABLE source.{name} AS FROM arrived")
        found = bare.sql(every_kind.project.sql(model, view=view)).to_arrow_table().to_pandas()
    assert_alike(found, every_kind.arrow(f"FROM {model}.{view}").to_pandas(), view)


def test_a_view_that_is_no_query_by_itself_is_refused(every_kind):
    refused(lambda: every_kind.project.sql("scorecard", view="score"), "Did you mean")
    refused(lambda: every_kind.project.sql("scorecard", "postgres", view="metrics"), "leave out --view")
    refused(lambda: every_kind.project.sql("scorecard", "bigquery", view="bins"), "'scores'")


@pytest.mark.parametrize("dialect", [None, "postgres", "spark", "bigquery"])
def test_a_script_opens_with_the_scoring(every_kind, dialect):
    made = re.findall(
        r"^CREATE .*?(?:VIEW|TABLE)\b.*?\W(\w+)\W (?:AS|\(|USING)", every_kind.project.sql("scorecard", dialect), re.M
    )
    assert made[:2] == ["scores", "scored"]
