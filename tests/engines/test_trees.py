import pyarrow.parquet as pq
import pytest
import sqlglot
from pytest import approx
from sqlglot import exp

from tests.forests import around_the_splits, saved

pytestmark = pytest.mark.level("views")


@pytest.mark.parametrize("name", ["postgres", "spark"])
def test_imported_trees_give_the_librarys_predictions_there(lab, request, name):
    engine, depths = request.getfixturevalue(name), {"xgboost": 4, "lightgbm": 2}
    trained = {library: saved(lab.folder / f"{library}.json", library, depth, 6) for library, depth in depths.items()}
    rows, frame = around_the_splits([each for _, splits in trained.values() for each in splits])
    pq.write_table(rows, lab.folder / "edges.parquet")
    engine.load("edges", rows)
    models = {each: {"kind": "boosted", "source": "edges", "given": {"file": f"{each}.json"}} for each in depths}
    lab.configure(sources={"edges": {"path": "edges.parquet", "key": "id"}}, models=models)
    lab.project.build()
    for library, (predict, _) in trained.items():
        script, view = lab.project.sql(library, name), f"{library}.scores"
        engine.run_what_is_new(script, [view]) if name == "spark" else engine.run(script)
        found = engine.frame(view).sort_values("id").pd.tolist()
        assert found == approx(predict(frame), abs=1e-6 if library == "xgboost" else 1e-12)


def depth_of_cases(script, dialect):
    def depth(node):
        return 0 if node is None else isinstance(node, exp.Case | exp.Nullif | exp.Coalesce) + depth(node.parent)

    return max(map(depth, sqlglot.parse_one(script, dialect).find_all(exp.Case)))


@pytest.mark.parametrize("name", ["sqlite", "trino"])
def test_a_deep_forest_gives_the_librarys_predictions_there(lab, request, name):
    engine = request.getfixturevalue(name)
    predict, splits = saved(lab.folder / "m.json", "lightgbm", -1, 60, num_leaves=40, min_data_in_leaf=2)
    rows, frame = around_the_splits(splits[:20])
    pq.write_table(rows := rows[:300], lab.folder / "deep.parquet")
    engine.load("deep", rows)
    model = {"kind": "boosted", "source": "deep", "given": {"file": "m.json"}}
    lab.configure(sources={"deep": {"path": "deep.parquet", "key": "id"}}, models={"forest": model})
    lab.project.build()
    engine.run(lab.project.sql("forest", name))
    assert engine.frame("forest.scores").sort_values("id").pd.tolist() == approx(predict(frame[:300]), abs=1e-12)
    if name == "sqlite":
        # SQL Server takes ten levels, and counts NULLIF and COALESCE among them.
        assert depth_of_cases(lab.project.sql("forest", view="scores"), "duckdb") > 10
        assert depth_of_cases(lab.project.sql("forest", "sqlserver", view="scores"), "tsql") <= 10
