import os
import shutil
import subprocess
from contextlib import closing
from pathlib import Path

import duckdb
import pytest

from tests.engines.awkward import MODELS, assert_alike
from tests.levels import ReadOnlyLab
from tests.support import Lab, applicants, need, refused

# dbt holds a large project as many small objects, which Python would otherwise scan again and again.
_START_DBT = "import gc; gc.set_threshold(200_000, 20, 50); from dbt.cli.main import cli; cli()"


@pytest.fixture
def dbt_build():
    program = os.environ.get("PYSCORE_DBT") or shutil.which("dbt")
    need(program, "dbt", "dbt-duckdb and dbt-postgres are not installed")
    python = Path(program).resolve().with_name("python")

    def build(folder, *arguments, status=0):
        command = [python, "-I", "-c", _START_DBT, "build", "--no-write-json", "--log-level-file=none", *arguments]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
        errors = [line for line in done.stdout.splitlines() if " OK " not in line and " START " not in line]
        assert done.returncode == status, "\n".join(errors)[-3000:]
        return done.stdout

    return build


def test_dbt_builds_the_same_views_with_their_docs(dbt_build, every_kind, tmp_path):
    lab = Lab(shutil.copytree(every_kind.folder, tmp_path / "copy"))
    dbt_build(lab.project.dbt(tmp_path / "dbt"))
    comments = "SELECT column_name, comment FROM duckdb_columns() WHERE schema_name = '{}' AND table_name = 'loans'"
    views = ("scorecard.reasons", "scorecard.metrics", "cox.survival", "vortex.scenarios", "profit.loans")
    with closing(ReadOnlyLab(lab.folder)) as built:
        for view in (*views, "behaviour.scores"):
            assert_alike(built.arrow(f"FROM dbt_{view}").to_pandas(), built.arrow(f"FROM {view}").to_pandas(), view)
        assert built.rows(comments.format("dbt_profit")) == built.rows(comments.format("profit"))


def test_the_users_own_dbt_files_are_left_alone(every_kind, tmp_path):
    (tmp_path / "dbt_project.yml").write_text("mine")
    for model in ("logit", "amount"):
        every_kind.project.dbt(tmp_path, model)
    assert (tmp_path / "dbt_project.yml").read_text() == "mine"
    assert {each.name for each in (tmp_path / "models/pyscore").iterdir()} == {"amount", "pyscore", "pyscore.yml"}
    (tmp_path / "models/pyscore/pyscore.yml").write_text("mine")
    refused(lambda: every_kind.project.dbt(tmp_path), "was not written by pyscore")


def test_a_fresh_database_gets_the_scores_from_the_users_own_models(dbt_build, lab, tmp_path):
    rows = applicants(300).assign(id=lambda rows: "person-" + rows.id.astype(str), y=lambda rows: rows.y)
    rows = rows.rename(columns={"id": "id {{ 6 * 7 }}", "home": "{% home %}"})
    file = lab.write(rows, "rows.parquet")
    lab.execute(f"CREATE SCHEMA raw; CREATE TABLE raw.people AS FROM '{file}'; CREATE TABLE staged AS FROM raw.people")
    key = "id {{ 6 * 7 }}"
    sources = {
        "people": {"table": "raw.people", "key": key, "derive": {"decades": "age / 10"}},
        "d": {"query": "select p.* from source.people p semi join main.staged s on p.age = s.age", "key": key},
    }
    model = {"kind": "glm", "source": "d", "target": "y", "features": ["decades", "debt"], "carry": ["{% home %}"]}
    lab.configure(sources=sources, models={"m": model})
    lab.project.build()

    (folder := tmp_path / "theirs" / "transform").mkdir(parents=True)
    (folder / "staged.sql").write_text("select * from {{ source('lending', 'persons') }}")
    (folder / "sources.yml").write_text(
        "sources: [{name: lending, schema: raw, tables: [{name: persons, identifier: people}]}]"
    )
    project = folder.parent
    flags = "flags: {send_anonymous_usage_stats: false}"
    (project / "dbt_project.yml").write_text(f"name: theirs\nprofile: theirs\nmodel-paths: [transform]\n{flags}")
    (project / "profiles.yml").write_text(
        "theirs: {target: a, outputs: {a: {type: duckdb, path: new.duckdb, schema: x}}}"
    )
    with duckdb.connect(project / "new.duckdb") as fresh:
        fresh.execute(f"CREATE SCHEMA raw; CREATE TABLE raw.people AS FROM '{file}'")
    lab.project.dbt(project)
    written = "".join(path.read_text() for path in project.glob("*/pyscore/**/*.*"))
    assert "person-" not in written
    assert "ref('staged')" in written
    assert "no row counts as train" in dbt_build(project)
    with duckdb.connect(project / "new.duckdb") as fresh:
        assert_alike(fresh.sql("FROM x_m.scored").df(), lab.frame("FROM m.scored"), "scored")
        described = "SELECT column_name FROM duckdb_columns() WHERE table_name = 'scored' AND comment IS NOT NULL"
        assert {(key,), ("{% home %}",)} <= set(fresh.execute(described).fetchall())


def test_dbt_postgres_builds_the_same_views_and_needs_the_closings(dbt_build, lab, postgres, every_kind, tmp_path):
    postgres.load("loans", every_kind.tables["d"], schema="raw")
    provision = {name: value for name, value in MODELS["ecl"].items() if name not in ("cycle", "scenarios")}
    lab.configure(
        targets={"live": postgres.target},
        sources={"d": {"target": "live", "table": "raw.loans", "key": "id", "copy": True}},
        models={"cox": MODELS["cox"], "ecl": provision},
    )
    lab.project.build()
    lab.project.close("2026-01-31")
    postgres.run("UPDATE raw.loans SET late = 0")
    lab.project.refresh()
    folder = lab.project.dbt(tmp_path / "dbt", dialect="postgres")
    wanted = ("--select", "+ecl__exposures", "+cox__metrics")
    assert "Probation needs those closings" in dbt_build(folder, *wanted, status=1)
    lab.project.deploy("live")
    dbt_build(folder, *wanted)
    assert lab.value("SELECT COUNT(*) FROM ecl.exposures WHERE stage = 2") > 0
    for view in ("ecl.exposures", "cox.metrics"):
        assert_alike(postgres.frame(f"dbt_{view}"), lab.arrow(f"FROM {view}").to_pandas(), view)
    refused(lambda: lab.project.dbt(tmp_path / "dbt", dialect="trino"), "dbt-postgres")


def test_a_querys_zoned_stamps_are_read_as_in_the_warehouse(dbt_build, lab, tmp_path):
    file = lab.write(applicants(200), "rows.parquet")
    lab.execute(f"CREATE TABLE people AS SELECT *, TIMESTAMPTZ '2024-03-01 01:30:00+00' AS seen FROM '{file}'")
    source = {"query": "select * from people", "key": "id", "time_zone": "America/Sao_Paulo"}
    lab.build(source=source, kind="glm", features=["age"], carry=["seen"])
    dbt_build(lab.project.dbt(tmp_path / "dbt"), "--select", "+m__scored")
    assert lab.column("SELECT DISTINCT seen::VARCHAR FROM dbt_m.scored") == ["2024-02-29 22:30:00"]
