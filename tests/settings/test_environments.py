import subprocess

import pytest

import pyscore
from tests.support import applicants, refused

MODEL = {"kind": "glm", "source": "d", "target": "y", "features": ["age", "debt"], "cutoff": 0.01}


def declare(lab, dev, **more):
    lab.write(applicants(300))
    sources = {"d": {"path": "d.csv", "key": "id"}}
    lab.configure(sources=sources, models={"m": MODEL}, environments={"dev": dev}, **more)
    return pyscore.Project(lab.folder, env="dev")


@pytest.mark.quick
def test_tables_merge_lists_are_replaced_and_a_rival_setting_gives_way(lab):
    decision = {"approve": 600, "decline": 500}
    dev = {"models": {"m": {"features": ["home"], "decision": decision}}, "sources": {"d": {"table": "mine"}}}
    settings = declare(lab, dev).settings
    model, source = settings.models["m"], settings.sources["d"]
    assert (model.target, model.features, model.cutoff, model.decision.approve) == ("y", ["home"], None, 600)
    assert (source.path, source.table, source.key) == (None, "mine", ["id"])
    refused(lambda: pyscore.Project(lab.folder, env="deb").settings, "no environment named 'deb'", "'dev'?")
    refused(lambda: declare(lab, {"models": {"m": {"cutof": 1}}}).settings, "--env dev", "'cutoff'?")


def test_an_environment_with_its_own_warehouse_touches_nothing_of_the_usual_one(lab):
    own = {"warehouse": {"path": "dev.duckdb"}, "models": {"m": {"cutoff": 0.99}}, "publish": {"parquet": "dev_copy"}}
    dev = declare(lab, own, publish={"duckdb": "copy.duckdb", "parquet": "copy", "views": ["scores"]})
    lab.project.build()
    usual = {path: path.read_bytes() for path in lab.folder.rglob("*") if path.is_file()}
    dev.build()
    assert {path: path.read_bytes() for path in usual} == usual
    assert dev.query("select distinct decision from m.scores").decision.tolist() == ["approve"]
    assert dev.report() == lab.folder / "reports-dev/index.html"
    assert (lab.folder / "dev_copy/m/scores.parquet").exists()
    assert set(lab.project.plan().action) == {"keep"}


def test_an_environment_on_the_usual_warehouse_replaces_no_model_unasked(lab):
    dev = declare(lab, {"models": {"m": {"cutoff": 0.99}}})
    lab.project.build()
    refused(dev.build, "last run without --env", "`warehouse.path`", "--take-over")
    assert dev.build(take_over=True).action.tolist() == ["adjust"]
    refused(lab.project.build, "last run with --env dev")


def test_nor_does_it_load_other_rows_or_store_a_challenger_there(lab):
    lab.write(applicants(50), "test.csv")
    dev = declare(lab, {"sources": {"d": {"path": "test.csv"}}})
    lab.project.build()
    for command in (dev.refresh, lambda: dev.fit("m")):
        refused(command, "would change its source 'd'")
    # An environment that changes no source and no model is harmless.
    declare(lab, {"warehouse": {"threads": 1}}).refresh()
    lab.project.refresh()
    assert lab.value("select count(*) from m.scores") == 300


@pytest.mark.quick
@pytest.mark.parametrize("value", [None, ""])
def test_variables_work_in_paths_and_must_be_set(lab, other_lab, monkeypatch, value):
    other_lab.write(applicants(300))
    monkeypatch.setenv("DATA", str(other_lab.folder))
    monkeypatch.setenv("STAGE", "prod")
    sources = {"d": {"path": "${DATA}/d.csv"}}
    lab.configure(sources=sources, warehouse={"path": "${STAGE}.duckdb"}, publish={"duckdb": "bi_${STAGE}.duckdb"})
    lab.project.build()
    assert {path.name for path in lab.folder.glob("*.duckdb")} == {"prod.duckdb", "bi_prod.duckdb"}
    monkeypatch.delenv("DATA") if value is None else monkeypatch.setenv("DATA", value)
    refused(lab.project.refresh, "source 'd'", "DATA", "not set")
    assert len(lab.project.query("from source.d")) == 300


def test_init_keeps_data_and_results_out_of_git_and_leaves_a_users_file_alone(lab):
    pyscore.init(lab.write(applicants(300), "loans [1].txt"), "y", project=lab.folder).build()
    subprocess.run(["git", "init", "-q"], cwd=lab.folder, check=True)
    listed = subprocess.check_output(["git", "ls-files", "--others", "--exclude-standard"], cwd=lab.folder, text=True)
    assert listed.split() == [".gitignore", "pyscore.schema.json", "pyscore.toml"]
    lab.write("mine", ".gitignore")
    pyscore.init(lab.folder / "loans [1].txt", "y", project=lab.folder, force=True)
    assert (lab.folder / ".gitignore").read_text() == "mine"
