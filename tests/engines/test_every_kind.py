"""Each kind's script, run on each engine, against DuckDB's views. Those are checked against numpy by every build."""

import math

import pytest
from scipy.special import expit, ndtr

from pyscore.settings.kinds import KINDS
from tests.engines import awkward, servers
from tests.engines.awkward import MODELS, assert_alike
from tests.support import refused

BY_ROW = [
    "scores",
    "scored",
    "decline_reasons",
    "reasons",
    "survival",
    "median_times",
    "schedule",
    "loans",
    "losses",
    "loss_schedule",
]
ON_TRINO = [*BY_ROW, "decisions", "exposures"]
# Spark takes seconds to plan a view, so of all that it creates, it compares these and BY_ROW.
SUMMARIES_ON_SPARK = {
    "scorecard": [
        "deciles",
        "metrics",
        "drift",
        "gates",
        "backtests",
        "measure_intervals",
        "grades",
        "fairness",
        "metrics_by_period",
        "metrics_by_segment",
        "deciles_by_segment",
        "strategy",
        "validation",
    ],
    "policy": ["decisions", "waterfall"],
    "curves": ["curve", "incidence", "log_rank", "vintages"],
    "arrears": ["history_metrics", "metrics"],
    "vortex": ["forecast", "scenarios", "default_rate", "full_intervals", "exits", "loss_forecast"],
    "seasoned": ["forecast", "balance_forecast", "balance_backtest", "age_transitions"],
    "rare": ["king_zeng_confusion"],
    "weekly": ["forecast"],
    "behaviour": ["metrics", "drift"],
    "profit": ["profit_bands"],
    "economy": ["factors", "coefficients"],
    "ecl": ["exposures", "by_scenario", "movement", "closing_backtest"],
    "followed": ["by_scenario"],
}
# Each view's rows, which every engine is held against.
_in_duckdb = {}


# Trino's tests have a process of their own, so that they run while Spark's do.
ENGINES = [
    pytest.param(name, marks=pytest.mark.xdist_group("trino" if name == "trino" else "engines"))
    for name in ("duckdb", "sqlite", "postgres", "spark", "trino")
]


@pytest.fixture(scope="module", params=ENGINES)
def engine(request, every_kind):
    if request.param == "duckdb":
        engine = servers.Duckdb(every_kind.warehouse, every_kind.folder / "copy.duckdb", MODELS)
    elif request.param == "postgres":
        engine = servers.Postgres(request.getfixturevalue("postgres_port"), "every_kind")
    else:
        engine = servers.Sqlite() if request.param == "sqlite" else request.getfixturevalue(request.param)
    if request.param != "duckdb":
        for name in awkward.SOURCES:
            engine.load(name, every_kind.arrow(f"FROM source.{name}"))
    engine.made, engine.compared = set(), set()
    return engine


def make(engine, lab, model):
    if model in engine.made:
        return
    if engine.dialect == "duckdb" and model == "profit":
        make(engine, lab, "cox")
    script = lab.project.sql(model, engine.dialect)
    if engine.dialect == "spark":
        engine.run_what_is_new(script, [f"{model}.{each}" for each in views_to_compare(engine, lab, model)])
    else:
        engine.run(script)
    engine.made.add(model)


def views_to_compare(engine, lab, model):
    views = lab.rows(f"SELECT view_name, sql FROM duckdb_views() WHERE schema_name = '{model}'")
    if engine.dialect in ("duckdb", "postgres"):
        # A query that several models share is compared once.
        shapes = {sql.replace(model, ""): view for view, sql in views}
        fresh = [view for shape, view in shapes.items() if shape not in engine.compared]
        engine.compared.update(shapes)
        return fresh
    if engine.dialect in ("sqlite", "trino"):
        made = engine.views_of(model)
        assert not {"scores", "decisions", "losses", "loans"}.isdisjoint(made)
        return [view for view, _ in views if view in made and (engine.dialect == "sqlite" or view in ON_TRINO)]
    wanted = BY_ROW + SUMMARIES_ON_SPARK.get(model, [])
    return [view for view, _ in views if view in wanted]


def test_no_kind_is_missing():
    assert {each["kind"] for each in MODELS.values()} == set(KINDS)


@pytest.mark.parametrize("model", MODELS)
def test_every_view_gives_the_same_rows(engine, every_kind, model):
    if engine.dialect in ("sqlite", "trino") and MODELS[model]["kind"] in ("vortex", "cycle"):
        return refused(lambda: make(engine, every_kind, model), "scores none")
    make(engine, every_kind, model)
    views = views_to_compare(engine, every_kind, model)
    assert views
    with every_kind.reading() as connection:
        for view in (f"{model}.{each}" for each in views):
            if view not in _in_duckdb:
                _in_duckdb[view] = connection.sql(f"FROM {view}").to_arrow_table().to_pandas()
            assert_alike(engine.frame(view), _in_duckdb[view], view)
    return None


def test_one_query_gives_the_views_rows(engine, every_kind):
    found = engine.query(every_kind.project.sql("cox", engine.dialect, view="survival"))
    assert_alike(found, every_kind.arrow("FROM cox.survival").to_pandas(), "survival")


@pytest.mark.parametrize(
    ("model", "link"), [("logit", expit), ("probit", ndtr), ("cloglog", lambda x: -math.expm1(-math.exp(min(x, 700))))]
)
def test_extreme_log_odds_give_what_the_link_does(engine, every_kind, model, link):
    make(engine, every_kind, model)
    scores = engine.frame(f"{model}.scores").sort_values("id").head(len(awkward.EXTREMES))
    assert scores.pd.tolist()[:-2] == pytest.approx([link(each) for each in awkward.EXTREMES[:-2]], abs=1e-9)
    assert scores.warnings.notna().tolist() == [False] * 7 + [True] * 2


def test_an_edge_belongs_to_the_bin_above_it(engine, every_kind):
    make(engine, every_kind, "scorecard")
    placed = engine.frame("scorecard.contributions").query("feature == 'debt' and id <= 12").sort_values("id")
    ranges = ["[0.1, 0.3)", "[0.3, 0.7)", ">= 0.7", "[0.1, 0.3)", "[0.3, 0.7)"]
    assert placed.label.tolist() == ranges + ["special -1"] * 5 + ["(missing)"] * 2


def test_a_reason_shows_a_number_with_no_exponent(engine, every_kind):
    make(engine, every_kind, "scorecard")
    shown = engine.frame("scorecard.contributions").query("feature == 'age'").sort_values("id").value
    assert [each.removesuffix(".0") for each in shown] == list(map(str, every_kind.tables["d"]["age"].to_pylist()))
