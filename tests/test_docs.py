"""The manual's commands and queries run, and its reference is the code's."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import typer

import pyscore
from docs import examples, reference
from pyscore.cli.app import app
from pyscore.settings.kinds import KINDS
from pyscore.synthetic.cards import card_book
from tests.support import applicants

ROOT = Path(__file__).parents[1]
PAGES = {path: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
PROSE = "\n".join(text for path, text in PAGES.items() if path != reference.PAGE)


def blocks(text, *languages):
    return re.findall(rf"^```({'|'.join(languages)})\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def shell(lab, commands):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["sh", "-ec", commands],
        cwd=lab.folder,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr


@pytest.fixture
def with_loans(lab):
    rows = applicants(2400).rename(columns={"y": "bad"})
    lab.write(rows[:2000], "loans.csv")
    lab.write(rows, "latest.csv")
    lab.write(rows[2000:].drop(columns="bad"), "today.csv")
    lab.write(card_book(np.random.default_rng(0)).to_pandas().query("account_id % 5 == 0"), "ledger.csv")
    return lab


def test_the_tutorial_runs_from_a_csv_to_a_nightly_job(with_loans):
    settings = with_loans.folder / "pyscore.toml"
    for language, code in blocks(PAGES[ROOT / "docs/tutorial.md"], "sh", "toml", "sql"):
        if language == "toml":
            settings.write_text(f"{settings.read_text()}\n{code}")
        elif language == "sql":
            assert with_loans.rows(code), code
        else:
            shell(with_loans, code)
    assert with_loans.rows("select command, status from pyscore.runs order by run desc limit 1") == [("refresh", "ok")]
    assert (with_loans.folder / "published/scores.duckdb").exists()


def test_the_readme_and_the_python_example_run(with_loans, monkeypatch):
    lines = "".join(code for _, code in blocks(PAGES[ROOT / "README.md"], "sh")).splitlines()
    commands = [line for line in lines if line.startswith("pyscore ")]
    assert len(commands) > 2
    shell(with_loans, "\n".join([*commands, "rm pyscore.toml"]))
    monkeypatch.chdir(with_loans.folder)
    for _, code in blocks(PAGES[ROOT / "docs/python.md"], "python"):
        exec(code, {})
    assert (with_loans.folder / "loans.xlsx").exists()


@pytest.mark.quick
def test_the_python_page_has_every_exported_name_and_method_of_a_project():
    page = PAGES[ROOT / "docs/python.md"]
    assert set(pyscore.__all__) <= set(re.findall(r"`pyscore\.(\w+)", page))
    # A method's row starts with its signature. `score` and `sql` have other rows further down, under other classes.
    of_a_project = page[: page.index("## An exported model")]
    documented = re.findall(r"^\| `(\w+)\(", of_a_project, re.MULTILINE) + re.findall(r"`project\.(\w+)`", page)
    assert {name for name in vars(pyscore.Project) if not name.startswith("_")} <= set(documented)


def test_the_examples_of_scoring_run(with_loans, monkeypatch, capsys):
    monkeypatch.chdir(with_loans.folder)
    shell(with_loans, "pyscore init loans.csv --target bad; pyscore build")
    for _, code in blocks(PAGES[ROOT / "docs/scoring.md"], "python"):
        exec(code, {})
    assert "FROM raw.applications" in capsys.readouterr().out


def test_the_examples_outputs_are_what_the_demo_gives(demo):
    assert sum("```text" in text for text in PAGES.values()) >= 14
    for path, text in PAGES.items():
        assert text == examples.with_outputs(text, demo.folder), f"{path.name}: run `python docs/examples.py DEMO`."


def test_the_other_queries_give_rows_on_the_demo(demo):
    prose = "\n".join(text for path, text in PAGES.items() if not path.stem.startswith("tutorial"))
    queries = re.findall(r"^```sql\n(SELECT[^`]*)```\n(?!\n```text)", prose, re.MULTILINE)
    assert queries
    for query in queries:
        assert demo.rows(query), query


@pytest.mark.quick
def test_the_reference_is_what_the_code_gives():
    assert PAGES[reference.PAGE] == reference.page()[0], "Run `python docs/reference.py`."


def test_every_command_has_its_row_and_every_option_is_mentioned():
    """tests/settings/test_descriptions.py does the same for the settings."""
    page = PAGES[reference.PAGE.with_name("commands.md")]
    first_cells = " ".join(re.findall(r"^\| (.*?) \|", page, re.MULTILINE))
    commands = typer.main.get_command(app).commands
    assert set(commands) <= set(re.findall(r"`([a-z]+)", first_cells))
    options = {parameter.opts[0] for command in commands.values() for parameter in command.params}
    assert {name for name in options if name.startswith("--")} <= set(re.findall(r"--[a-z-]+", PROSE))


@pytest.mark.quick
def test_examples_of_settings_are_toml_and_links_lead_somewhere():
    for path, text in PAGES.items():
        assert all(tomllib.loads(code) for _, code in blocks(text, "toml"))
        for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
            target = (path.parent / file).resolve() if file else path
            headings = re.findall(r"^#+ (.*)", PAGES.get(target, ""), re.MULTILINE)
            assert target.exists(), file
            assert not anchor or anchor in [
                re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings
            ], anchor


@pytest.mark.quick
def test_the_index_of_methods_names_real_settings_and_views():
    index, reference = (PAGES[ROOT / f"docs/{name}.md"] for name in ("methods", "reference"))
    settings, views = (set(re.findall(r"^\| `(\w+)", part, re.MULTILINE)) for part in reference.split("\n## Views"))
    rows = [line.split(" | ") for line in index.splitlines() if line.startswith("| [")]
    for _, setting, view in rows:
        assert set(re.findall(r"[`.](\w+)(?=[`.]| =)", setting)) <= settings | {"kind"}, setting
        assert set(re.findall(r"`(\w+)`", view.partition(", in ")[0])) <= views, view
    assert set(re.findall(r'kind = "(\w+)"', index)) == set(KINDS)
    searched = "stochastic vortices, state-dependent sampling, chaid, generalised additive, time-varying covariates"
    for name in [*searched.split(", "), "long-term survival", "profit scoring", "risk-based pricing"]:
        assert name in index.lower()
