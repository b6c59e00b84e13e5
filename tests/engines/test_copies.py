"""Sources with `copy`, and `init` and `score` on a server's tables."""

import re
from datetime import date, datetime
from decimal import Decimal
from urllib.parse import quote

import pyarrow as pa
import pytest

import pyscore
from tests.engines import servers
from tests.engines.awkward import assert_alike
from tests.support import applicants, refused

CARD = {"kind": "scorecard", "source": "d", "target": "y"}
COPIED = {"target": "live", "table": "raw.applicants", "key": "id", "copy": True}


def declare(lab, target, source=COPIED, **model):
    lab.configure(targets={"live": target}, sources={"d": source}, models={"m": CARD | model})
    return lab.project


@pytest.fixture
def server(postgres):
    postgres.load("applicants", pa.Table.from_pandas(applicants(600)), schema="raw")
    return postgres


@pytest.mark.parametrize("name", ["postgres", "spark"])
def test_every_value_arrives_as_it_is(lab, request, name):
    engine = request.getfixturevalue(name)
    texts = ["", None, 'a "b", c\r\nd', "\\N", "NULL", " é "]
    doubles = [0.1 + 0.2, None, float("inf"), 5e-324, -1e300, 608.0]
    rows = pa.table({"id": range(6), "text": texts, "x": doubles, "flag": [True, None, False] * 2})
    engine.load("odd", rows, schema="raw")
    numbers = (
        "CAST(id AS DECIMAL(30, 0)) + 100000000000000000000 AS long_key, CAST(id / 4.0 AS DECIMAL(9, 2)) AS amount"
    )
    zoned = "TIMESTAMPTZ" if name == "postgres" else "TIMESTAMP"
    query = f"SELECT *, {numbers}, DATE '2024-02-29' AS day, {zoned} '2024-03-01 01:30:00+00:00' AS at FROM raw.odd"
    source = {"target": "live", "query": query, "key": "id", "copy": True, "time_zone": "America/Sao_Paulo"}
    lab.configure(targets={"live": engine.target}, sources={"d": source})
    lab.project.build()
    assert lab.arrow("SELECT id, text, x, flag FROM source.d ORDER BY id").to_pydict() == rows.to_pydict()
    assert lab.rows('SELECT long_key, amount, day, "at" FROM source.d WHERE id = 1') == [
        (Decimal(10**20 + 1), 0.25, date(2024, 2, 29), datetime(2024, 2, 29, 22, 30))
    ]


def test_padded_rounded_and_zoned_values_are_what_the_server_sees(lab, server):
    server.run(
        f"ALTER DATABASE {server.address.partition('/')[2]} SET TimeZone = 'America/Sao_Paulo'; "
        "CREATE TABLE raw.loans AS SELECT id, home::char(9), (age / 100.0)::real AS share, debt::numeric::money, y, "
        "TIMESTAMPTZ '2023-12-31 23:59:59-03' AS seen FROM raw.applicants"
    )
    pyscore.init(server.target["url"], "y", table="raw.loans", project=lab.folder).build()
    columns = "id, home::text, share::float8, debt::numeric(9, 2)::float8"
    assert lab.rows(f"SELECT {columns} FROM source.loans ORDER BY id") == list(
        server.connection.execute(f"SELECT {columns} FROM raw.loans ORDER BY id")
    )
    assert lab.column("SELECT DISTINCT seen FROM source.loans") == [datetime(2023, 12, 31, 23, 59, 59)]
    source = COPIED | {"table": "raw.loans"}
    declare(lab, server.target, source, features=["share", "home"]).build()
    lab.project.deploy("live")
    assert_alike(server.frame("m.scores"), lab.arrow("FROM m.scores").to_pandas(), "scores")
    declare(lab, server.target, source | {"key": ["id", "seen"]}, features=["share"]).build()
    refused(lambda: lab.project.deploy("live"), "'seen' has a time zone")


def test_a_copy_is_fitted_as_the_same_file_is_and_follows_the_server(lab, other_lab, server):
    project = declare(lab, server.target, history=True)
    project.build(run_date=date(2026, 1, 1))
    other_lab.build(applicants(600), {"path": "d.csv", "key": "id"}, test_share=None)
    assert_alike(lab.frame("FROM m.scores"), other_lab.frame("FROM m.scores"), "scores")
    server.run("INSERT INTO raw.applicants VALUES (601, 30, 0.5, 'rent', NULL)")
    project.refresh(run_date=date(2026, 1, 2))
    assert lab.column("SELECT COUNT(*) FROM m.score_history GROUP BY run_date ORDER BY run_date") == [600, 601]
    assert server.query("SELECT nspname FROM pg_namespace WHERE nspname IN ('m', 'pyscore', 'source')").empty
    server.run("CREATE TABLE raw.today AS SELECT * FROM raw.applicants WHERE id <= 5")
    assert_alike(project.score("m", "raw.today"), lab.frame("FROM m.scores WHERE id <= 5"), "today")


def test_a_version_keeps_its_test_rows_when_its_source_gets_copy(lab, server):
    declare(lab, server.target, COPIED | {"copy": False}).build()
    before = lab.frame("SELECT sample, n, gini FROM m.metrics")
    assert not declare(lab, server.target).build().fitted.any()
    assert_alike(lab.frame("SELECT sample, n, gini FROM m.metrics"), before, "metrics")


@pytest.mark.quick
@pytest.mark.parametrize(
    "model",
    [
        CARD | {"history": True},
        CARD | {"materialise": True},
        {"kind": "provision", "source": "d", "balance": "b", "rate": 0.1, "months_left": 6, "days_past_due": "late"}
        | {"lgd": 0.5, "pd": 0.1, "probation": {"stage_2": 1}},
    ],
)
def test_a_setting_that_needs_the_warehouse_is_refused_before_any_connection(lab, model):
    target = {"url": "postgresql://${NOT_SET}"}
    lab.configure(targets={"live": target}, sources={"d": COPIED | {"copy": False}}, models={"m": model})
    refused(lab.project.build, "stay on the target 'live'", "`copy = true`")
    lab.configure(targets={"live": target}, sources={"d": COPIED}, models={"m": model})
    refused(lab.project.build, "NOT_SET is not set")


def test_a_missing_table_a_wrong_password_and_a_lost_connection_change_nothing(lab, server, monkeypatch):
    project = declare(lab, server.target)
    project.build()
    before = lab.state()
    server.run("DELETE FROM raw.applicants WHERE id > 500")

    def fails(words):
        with pytest.raises(pyscore.PyscoreError, match=words) as caught:
            project.refresh()
        assert "\n" not in str(caught.value)
        assert "wrong-one" not in str(caught.value)
        assert lab.state() == before

    with monkeypatch.context() as patch:
        patch.setenv("LENDER_PASSWORD", "wrong-one")
        fails("password authentication failed.*Check the user and the password")
    server.run("ALTER TABLE raw.applicants RENAME TO kept")
    fails("no such table.*raw.applicants")
    server.run(
        "CREATE VIEW raw.applicants AS SELECT * FROM raw.kept "
        "WHERE CASE WHEN id = 400 THEN pg_terminate_backend(pg_backend_pid()) ELSE true END"
    )
    fails("connection to PostgreSQL was lost.*Try again")


def test_a_rollback_needs_no_server(lab, server, monkeypatch):
    sources = {"d": COPIED, "other": COPIED}
    lab.configure(targets={"live": server.target}, sources=sources, models={"m": CARD})
    lab.project.build()
    lab.project.fit("m")
    monkeypatch.delenv("LENDER_PASSWORD")
    assert lab.project.promote("m", 2).version.tolist() == [2]


@pytest.mark.parametrize("url", ["postgresql://lender:{}@{}", "postgres://lender@{1}?password={0}"])
def test_init_writes_no_password_and_takes_the_primary_key(lab, server, url, monkeypatch):
    server.run("CREATE TABLE raw.loans AS SELECT id % 2 AS branch, id / 2 AS place, age, debt, y FROM raw.applicants")
    server.run("ALTER TABLE raw.loans ADD PRIMARY KEY (branch, place)")
    url = url.format(quote(servers.PASSWORD, safe=""), server.address)
    refused(lambda: pyscore.init(url, "y", table="raw.loan", project=lab.folder), "Did you mean 'raw.loans'")
    refused(lambda: pyscore.init(url, "y", project=lab.folder), "--table", "'raw.applicants'")
    assert not list(lab.folder.iterdir())
    project = pyscore.init(url, "y", table="raw.loans", project=lab.folder, progress=lab.notes)
    assert not any("s3cr3t" in text for text in [*lab.notes.said, *(each.read_text() for each in lab.folder.iterdir())])
    assert "PGPASSWORD" in lab.notes
    monkeypatch.setenv("PGPASSWORD", servers.PASSWORD)
    project.build()
    assert list(lab.frame("FROM loans.scores"))[:2] == ["branch", "place"]


def test_behind_pgbouncer_a_second_deploy_works_and_nothing_stays_in_the_session(lab, server, postgres_port):
    import psycopg

    with servers.pgbouncer(postgres_port) as port:
        url = re.sub(r":\d+/", f":{port}/", server.target["url"])
        cox = {"kind": "cox", "source": "d", "time": "age", "event": "y", "features": ["debt"], "horizon": 40}
        lab.configure(targets={"live": {"url": url}}, sources={"d": COPIED}, models={"m": cox})
        lab.project.build()
        left = (
            "SELECT current_setting('lock_timeout'), (SELECT COUNT(*) FROM pg_prepared_statements), "
            "(SELECT COUNT(*) FROM pg_class WHERE relpersistence = 't')"
        )
        for _ in range(2):
            lab.project.deploy("live")
            with psycopg.connect(url.replace(":${LENDER_PASSWORD}", ""), password=servers.PASSWORD) as next_client:
                assert next_client.execute(left).fetchall() == [("0", 0, 0)]
    assert_alike(server.frame("m.scores"), lab.arrow("FROM m.scores").to_pandas(), "scores")
