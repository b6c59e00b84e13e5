import json
import re
import subprocess
import sys

import duckdb
import pytest

import pyscore
from pyscore.compile.syntax import parsed
from tests.support import applicants


def run(folder, *arguments, python=()):
    command = [sys.executable, *python, "-m", "pyscore", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, encoding="utf-8", check=False)


def test_from_a_file_to_scores(lab):
    lab.write(applicants(), "loans.csv")
    assert run(lab.folder, "init", "loans.csv", "--target", "y").returncode == 0
    built = run(lab.folder.parent, "build", "--project", "project")
    assert built.returncode == 0
    assert "index.html" in built.stdout
    assert "\x1b" not in built.stdout + built.stderr
    sql = "select count(pd) as n, '[b]=x' as label, 'nan'::double as odd from loans.scores"
    assert json.loads(run(lab.folder, "query", sql, "--format", "json").stdout) == [
        {"n": 1500, "label": "[b]=x", "odd": None}
    ]
    assert "[b]=x" in run(lab.folder.parent, "--project", "project", "query", sql).stdout
    assert len(run(lab.folder, "score", "loans", "loans.csv").stdout.splitlines()) == 1501


@pytest.mark.quick
def test_bad_input_exits_2_with_one_message(lab):
    done = run(lab.declare(applicants(300), features=["[agee]"]).folder, "build")
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr == "error: model 'm': there is no column named '[agee]'. Did you mean 'age'?\n"


def test_a_warehouse_in_use_exits_1_and_says_so(lab):
    lab.build(applicants(300))
    lab.write("[warehouse]\nlock_wait = 0.3\n" + (lab.folder / "pyscore.toml").read_text(), "pyscore.toml")
    with duckdb.connect(lab.warehouse, read_only=True):
        done = run(lab.folder, "refresh")
    assert done.returncode == 1
    assert "is in use" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.quick
def test_help_lists_the_commands_without_loading_the_heavy_libraries(tmp_path):
    done = run(tmp_path, "--help", python=["-X", "importtime"])
    for command in (
        "demo",
        "init",
        "build",
        "refresh",
        "score",
        "sql",
        "query",
        "report",
        "fit",
        "promote",
        "versions",
        "export",
        "import",
    ):
        assert f"  {command} " in done.stdout
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"scipy", "pandas", "jinja2", "duckdb", "numpy"}


def test_a_setting_that_a_message_names_can_be_given_for_one_file(lab):
    lab.write(applicants(300).to_csv(index=False)[:-9], "loans.csv")
    command = ["init", "loans.csv", "--target", "y", "--bad", "1", "--good", "0"]
    assert (
        "`skip_cut_line = true` to go on without it. For this file, pass a setting as --set"
        in run(lab.folder, *command).stderr
    )
    assert run(lab.folder, *command, "--set", "skip_cut_line = true", "--set", "encoding=gbk").returncode == 0
    assert run(lab.folder, "build").returncode == 0
    assert len(run(lab.folder, "score", "loans", "loans.csv", "--set", "skip_footer=1").stdout.splitlines()) == 300


@pytest.mark.quick
def test_verbose_logs_the_stages_and_statements_and_leaves_the_output_alone(lab):
    done = run(lab.declare(applicants(300)).folder, "build", "--verbose", "--json")
    assert json.loads(done.stdout)["steps"][1] == {"kind": "model", "name": "m", "action": "fit", "reason": "it is new"}
    assert re.search(r"fit model 'm': done in [\d.]+ s", done.stderr)
    assert re.search(r'DuckDB took [\d.]+ s: CREATE TABLE "source"."d"', done.stderr)


@pytest.mark.parametrize(
    "line", ["7,Ana Souza,31,0,extra", "7,Ana Souza", '7,"Ana\nSouza"x,31,0', "7,Ana Souza,31,0\n8,Ana Souza"]
)
def test_a_ragged_line_is_named_by_its_number_and_never_quoted(lab, line):
    lines = ["id,name,age,y", *(f"{number},n,{20 + number % 9},{number % 2}" for number in range(10, 90))]
    lab.load("\n".join(lines) + "\n")
    is_last = "\n8," in line
    lab.write("\n".join([*lines, line] if is_last else [*lines[:40], line, *lines[40:]]) + "\n")
    done = run(lab.folder, "refresh", "--verbose")
    assert done.returncode == 2
    assert ("the last line" if is_last else "Line: 41") in done.stderr
    assert "Souza" not in done.stderr + str(lab.rows("from pyscore.runs"))


def test_a_fault_in_our_own_sql_is_called_ours_and_logged(lab, monkeypatch, caplog):
    monkeypatch.setattr("pyscore.compile.mart.Mart.query", lambda *_: parsed("SELECT no_such_column"))
    with caplog.at_level("DEBUG", "pyscore"), pytest.raises(pyscore.PyscoreError) as caught:
        lab.build(applicants(300))
    assert "fault in pyscore" in str(caught.value)
    assert "disk" not in str(caught.value)
    assert re.search(r"failed after .*SELECT no_such_column", caplog.text)
