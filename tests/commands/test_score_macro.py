"""`MODEL.score('table')`, whose answers are the views'."""

import shutil

import duckdb
import pytest

from tests.engines.awkward import assert_alike
from tests.support import applicants

DERIVED = {"path": "d.csv", "derive": {"ratio": "debt / age"}}


@pytest.mark.quick
def test_a_table_of_raw_columns_is_numbered_and_scored(lab):
    lab.build(applicants(500), DERIVED, features=["ratio", "home"], grades={"A": 0.2, "B": 1})
    # These are also the name of one of the query's steps, and of a column that is derived.
    lab.execute("CREATE TABLE inputs AS SELECT age, debt, home, -1 AS ratio FROM source.d ORDER BY row_id")
    for table in ("inputs", "source.d"):
        assert_alike(lab.frame(f"FROM m.score('{table}')"), lab.frame("FROM m.scores"), table)
    with duckdb.connect(shutil.copy(lab.warehouse, lab.folder / "renamed.duckdb")) as renamed:
        assert renamed.sql("SELECT COUNT(pd) FROM m.score('inputs')").fetchall() == [(500,)]
        renamed.execute("CREATE VIEW twice AS FROM source.d UNION ALL FROM source.d")
        with pytest.raises(duckdb.Error, match="missing or repeated"):
            renamed.sql("SELECT pd FROM m.score('twice')").fetchall()


def test_it_follows_the_version_in_use_feeds_a_source_and_goes_with_its_model(lab):
    lab.write(applicants(500))
    lab.write(applicants(50, seed=1), "new.csv")
    sources = {
        "scored": {"query": "select id, pd from m.score('source.new')", "key": "id"},
        "new": {"path": "new.csv", "key": "id"},
        "d": {"path": "d.csv", "key": "id"},
    }
    for features in (["age"], ["debt"]):
        lab.configure(
            sources=sources, models={"m": {"kind": "glm", "source": "d", "target": "y", "features": features}}
        )
        lab.project.build()
        assert_alike(
            lab.frame("FROM source.scored"), lab.project.score("m", lab.folder / "new.csv")[["id", "pd"]], "pd"
        )
    lab.configure(sources={"d": sources["d"]})
    lab.project.build()
    assert lab.rows("FROM duckdb_functions() WHERE function_name = 'score'") == []


def test_the_users_own_macro_is_left_alone(lab):
    lab.execute("CREATE SCHEMA m; CREATE MACRO m.score(t) AS TABLE SELECT 'mine'")
    lab.build(applicants(300))
    assert "you have a macro m.score" in lab.notes
    assert lab.value("FROM m.score('x')") == "mine"
