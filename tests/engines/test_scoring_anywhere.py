"""Every kind that scores rows gives its views' answers through its macro and through `pyscore.load`."""

import duckdb
import pandas as pd
import pytest

import pyscore
from tests.engines.awkward import MODELS, assert_alike
from tests.support import refused

VIEWS = {"policy": "decisions", "profit": "loans", "provision": "exposures"}
SCORING = [name for name, model in MODELS.items() if model["kind"] not in ("vortex", "cycle")]


def view_of(model):
    return f"{model}.{VIEWS.get(MODELS[model]['kind'], 'scores')}"


def source_of(model):
    return f"source.{MODELS[model].get('source', 'd')}"


def test_the_macro_gives_the_views_rows(every_kind):
    with every_kind.reading() as connection:
        for model in SCORING:
            found = connection.sql(f"FROM {model}.score('{source_of(model)}')").df()
            assert_alike(found, connection.sql(f"FROM {view_of(model)}").df(), model)
        connection.execute("CREATE TEMP VIEW in_per_cent AS SELECT * REPLACE (100 * rate AS rate) FROM source.d")
        with pytest.raises(duckdb.Error, match="the rate 'rate' must be"):
            connection.sql("FROM profit.score('in_per_cent')").fetchall()


@pytest.mark.parametrize("model", SCORING)
def test_a_loaded_model_gives_the_views_rows(every_kind, tmp_path, model):
    every_kind.project.export(model, out=(file := tmp_path / "model.json"))
    if model == "ecl":
        return refused(lambda: pyscore.load(file), "`probation` reads the closings")
    loaded = pyscore.load(file)
    expected = every_kind.arrow(f"FROM {view_of(model)}").to_pandas()
    rows = every_kind.arrow(f"FROM {source_of(model)}")
    found = loaded.score(rows).to_pandas()
    if "decline_reasons" in every_kind.column(f"SELECT view_name FROM duckdb_views() WHERE schema_name = '{model}'"):
        reasons = every_kind.arrow(f"FROM {model}.decline_reasons").to_pandas()
        assert_alike(found.query("decision == 'decline'")[list(reasons)[:-1]], reasons.iloc[:, :-1], "reasons")
        expected = expected.drop(columns="warnings") if reasons.warnings.any() else expected
    assert_alike(found[list(expected)], expected, model)
    if model != "arrears":  # a row's score there depends on its account's other rows
        # These hold each awkward value. The kinds that follow a loan month by month take longer for each.
        places = [*range(14), *range(40, 44)][: 3 if MODELS[model]["kind"] in ("profit", "provision") else None]
        needed = [
            *loaded.columns,
            *(name for name in ("id", "account", "month", "outcome", "was_bad") if name in rows.column_names),
        ]
        one_by_one = loaded.score(rows.select(list(dict.fromkeys(needed))).take(places).to_pylist())
        assert_alike(pd.DataFrame(one_by_one), found.iloc[places].astype(object).where(found.notna(), None), "dicts")
    return None
