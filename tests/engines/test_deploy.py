from unittest import mock

import pyarrow as pa
import pytest
import tomli_w

import pyscore
from pyscore.engines.postgres import Postgres
from pyscore.engines.spark import Spark
from tests.books import book, provide
from tests.engines import awkward
from tests.engines.awkward import MODELS, assert_alike
from tests.support import refused

pytestmark = pytest.mark.level("views")
SMALL = {"kind": "glm", "source": "d", "target": "y", "features": ["age", "home"]}


def declare(lab, target, model=SMALL):
    awkward.declare(lab)
    lab.configure(sources={"d": awkward.SOURCES["d"]}, models={"m": model}, targets={"live": target})


@pytest.fixture
def live(lab, postgres):
    """Version 1 is deployed, and version 2 is built."""
    postgres.load("d", awkward.borrowers())
    declare(lab, postgres.target)
    lab.project.build()
    lab.project.deploy("live")
    declare(lab, postgres.target, SMALL | {"features": ["age"]})
    lab.project.build()
    return lab


def version_on(engine):
    (version,) = set(engine.frame("m.scores").model_version)
    return version


def fails(lab, *words):
    with pytest.raises(pyscore.PyscoreError) as caught:
        lab.project.deploy("live")
    for word in ("target 'live'", *words):
        assert word in str(caught.value)
    return str(caught.value)


def test_postgres_gets_the_models_with_their_comments_and_the_sources_between(every_kind, postgres):
    postgres.load("borrowers", every_kind.tables["d"].rename_columns({"age": "AGE"}), schema="raw")
    postgres.load("months", every_kind.tables["months"])
    target = {"sources": {"d": "raw.borrowers"}, "models": ["profit", "arrears", "vortex", "scorecard"]}
    awkward.declare(every_kind, targets={"live": postgres.target | target})
    try:
        assert every_kind.project.deploy("live").model.tolist() == ["cox", *target["models"]]
        assert "raw.borrowers" in every_kind.project.sql("logit", "postgres")
    finally:
        awkward.declare(every_kind)
    for view in ("profit.loans", "arrears.history_scores", "vortex.forecast", "scorecard.deciles"):
        assert_alike(postgres.frame(view), every_kind.arrow(f"FROM {view}").to_pandas(), view)
    assert "band of risk" in postgres.frame("col_description('scorecard.deciles'::regclass, 2)").iloc[0, 0].lower()


def test_postgres_gets_each_new_closing_and_the_probation_that_follows_from_it(lab, postgres):
    rows = book(6, days_past_due=[0, 45, 100] * 2)
    postgres.load("d", pa.Table.from_pandas(rows.assign(days_past_due=0)))
    provide(lab, rows, probation={"stage_3": 2})
    lab.write(
        (lab.folder / "pyscore.toml").read_text() + tomli_w.dumps({"targets": {"live": postgres.target}}),
        "pyscore.toml",
    )
    for on, late in (("2025-01-31", rows.days_past_due), ("2025-02-28", 0)):
        lab.write(rows.assign(days_past_due=late))
        lab.project.close(on)
        lab.project.deploy("live")
    for view in ("m.exposures", "m.movement", "m.closing_backtest", "m.roll_forward", "m.causes"):
        assert_alike(postgres.frame(view), lab.arrow(f"FROM {view}").to_pandas(), view)
    assert postgres.frame("m.exposures").sort_values("id").stage.tolist() == [1, 1, 3] * 2


def test_a_new_version_keeps_grants_and_the_users_views_and_is_live(live, postgres):
    postgres.run("CREATE VIEW mine AS SELECT pd FROM m.scores; GRANT SELECT ON m.scores TO PUBLIC")
    live.project.deploy("live")
    postgres.run("INSERT INTO source.d (id, age) VALUES (1000, 30)")
    assert (version_on(postgres), len(postgres.frame("mine"))) == (2, 241)
    declare(live, postgres.target, SMALL | {"family": "gamma", "target": "amount"})
    live.project.build()
    fails(live, "Drop the objects of yours")
    postgres.run("DROP VIEW mine")
    live.project.deploy("live")
    assert "prediction" in postgres.frame("m.scores")
    assert postgres.frame("has_table_privilege('public', 'm.scores', 'select')").iloc[0, 0]
    assert postgres.frame("to_regclass('m.roc')").iloc[0, 0] is None


def test_a_missing_privilege_leaves_the_previous_views(live, postgres):
    postgres.run("CREATE ROLE reader LOGIN PASSWORD 'reader'; GRANT pg_read_all_data TO reader")
    declare(live, {"url": "${READER_URL}"}, SMALL | {"features": ["age"]})
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("READER_URL", f"postgresql://reader:reader@{postgres.address}")
        fails(live, "permission denied", "Grant that privilege")
    assert version_on(postgres) == 1


def test_a_connection_lost_while_the_views_are_replaced_leaves_the_previous_ones(live, postgres, monkeypatch):
    drop = Postgres._drop

    def cut_off(engine, objects):
        postgres.run("SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE application_name = 'pyscore'")
        drop(engine, objects)

    monkeypatch.setattr(Postgres, "_drop", cut_off)
    fails(live, "connection to PostgreSQL was lost", "Nothing there has changed")
    assert version_on(postgres) == 1


def test_scores_that_differ_from_duckdbs_never_go_live(live, postgres, monkeypatch):
    postgres.run("CREATE FUNCTION public.exp(float8) RETURNS float8 RETURN pg_catalog.exp($1 + 1e-7)")
    postgres.run(f"ALTER DATABASE {postgres.address.partition('/')[2]} SET search_path = public, pg_catalog")
    fails(live, "PostgreSQL and DuckDB disagree", "scores.pd")
    assert version_on(postgres) == 1


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("DROP TABLE source.d CASCADE", "targets.live.sources"),
        ("INSERT INTO source.d (id) VALUES (1)", "the key is repeated: id 1"),
        ("ALTER TABLE source.d RENAME age TO years", "'age' is missing"),
        ("DROP VIEW m.roc; CREATE TABLE m.roc (mine int)", "pyscore did not create it"),
    ],
)
def test_what_does_not_suit_the_model_is_named(live, postgres, change, words):
    postgres.run(change)
    refused(lambda: live.project.deploy("live"), words)


@pytest.mark.level("full")
@pytest.mark.parametrize("url", ["postgresql://lender:${WORD}@{address}", "${WHOLE}"])
def test_a_secret_reaches_no_message_and_no_file(lab, postgres, monkeypatch, url):
    monkeypatch.setenv("WORD", "hunter2@wrong")
    monkeypatch.setenv("WHOLE", f"postgresql://lender:hunter2%zz@{postgres.address}")
    source = {"target": "live", "table": "source.d", "key": "id"}
    declare(lab, {"url": url.replace("{address}", postgres.address)})
    lab.project.build()
    assert "hunter2" not in fails(lab, "cannot connect")
    lab.configure(
        sources={"d": source},
        models={"m": SMALL},
        targets={"live": {"url": url.replace("{address}", postgres.address)}},
    )
    with pytest.raises(pyscore.PyscoreError):
        lab.project.refresh()
    assert "cannot connect" in lab.value("SELECT message FROM pyscore.runs WHERE status = 'failed'")
    assert not any(b"hunter2" in each.read_bytes() for each in lab.folder.rglob("*") if each.is_file())


@pytest.mark.parametrize(
    ("target", "words"),
    [
        ({"url": "postgresql://me:written@127.0.0.1/db"}, "environment variable"),
        ({"master": "local", "config": {"fs.secret.key": "written"}}, "environment variable"),
        ({"url": "${PYSCORE_TEST_UNSET}"}, "PYSCORE_TEST_UNSET is not set"),
        ({"dialect": "snowflake"}, "pyscore sql"),
    ],
)
def test_a_target_that_cannot_be_used_says_why(lab, target, words):
    declare(lab, target)
    refused(lambda: (lab.project.build(), lab.project.deploy("live")), words)


def test_spark_moves_to_a_new_version_only_when_all_of_it_is_there(lab, spark, monkeypatch):
    spark.load("borrowers", awkward.borrowers(), schema="raw")
    target = spark.target | {"sources": {"d": "raw.borrowers"}}
    amount = MODELS["amount"]
    declare(lab, target, amount)
    lab.project.build()
    lab.project.deploy("live")
    assert_alike(spark.frame("m.metrics"), lab.frame("FROM m.metrics"), "metrics")

    declare(lab, target, amount | {"features": ["age"], "interactions": []})
    lab.project.build()
    run = type(spark.session).sql

    def refusing(session, sql):
        if sql.startswith("CREATE OR REPLACE VIEW") and "deciles" in sql[:80]:
            raise ConnectionRefusedError("refused")
        return run(session, sql)

    with monkeypatch.context() as patch:
        patch.setattr(type(spark.session), "sql", refusing)
        fails(lab, "connection to Spark was lost", "previous views still work")
    assert version_on(spark) == 1
    lab.project.deploy("live")
    assert version_on(spark) == 2
    assert sum(each.name.startswith("m__") for each in spark.session.catalog.listDatabases()) == 1


def test_spark_gets_a_forecast_whose_recursion_is_a_fold(lab, spark):
    tables = awkward.declare(lab, ["vortex"], targets={"live": spark.target | {"sources": {"months": "raw.months"}}})
    spark.load("months", tables["months"], schema="raw")
    lab.write((lab.folder / "pyscore.toml").read_text().replace("models.vortex", "models.book"), "pyscore.toml")
    lab.project.build()
    lab.project.deploy("live")
    assert_alike(spark.frame("book.default_chances"), lab.frame("FROM book.default_chances"), "default_chances")


def test_names_that_postgres_would_cut_to_one_are_refused(lab, postgres):
    names = ["é" * 31 + "_first", "é" * 31 + "_second"]
    postgres.load("d", awkward.borrowers())
    awkward.declare(lab)
    models = dict.fromkeys([*names, "short"], SMALL)
    lab.configure(sources={"d": awkward.SOURCES["d"]}, models=models, targets={"live": postgres.target})
    lab.project.build()
    fails(lab, "cuts names at 63 bytes", names[0])
    refused(lambda: lab.project.sql(names[1], "postgres"), "would be one")
    assert "short" in lab.project.sql("short", "postgres")


def test_a_local_spark_listens_on_loopback_alone(tmp_path):
    builder = mock.Mock()
    Spark._start(builder, None, "local[2]", {}, tmp_path)
    config = builder.master().appName().config.call_args.kwargs["map"]
    assert (config["spark.ui.enabled"], config["spark.driver.bindAddress"]) == ("false", "127.0.0.1")
