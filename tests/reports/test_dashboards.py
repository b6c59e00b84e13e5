import json
import os
import re
import zipfile
from contextlib import suppress

import duckdb
import pytest
import yaml
from pytest import approx

from pyscore.compile.mart import Mart
from pyscore.compile.outline import Outline
from pyscore.reports.dashboards.layout import amount
from pyscore.reports.dashboards.mart_charts import NEEDS
from pyscore.runs.copies.tables import chosen_tables
from pyscore.warehouse.catalog import Catalog
from tests.reports.superset import answers_to, charts_of, open_dashboard, signed_in, superset_with
from tests.support import applicants, refused


def documents(bundle, folder):
    with zipfile.ZipFile(bundle) as archive:
        return [yaml.safe_load(archive.read(each)) for each in archive.namelist() if f"/{folder}/" in each]


_BY_MONTH = "from {m}.scored group by date_trunc('month', applied_on)"
_APPROVED = "avg((decision = 'approve')::int)"
_VINTAGES = (
    "with shown as (from {m}.vintages where date_diff('month', date '2020-01-01', vintage_date) % 9 = 0) "
    "select max(incidence) filter (t <= age) from shown, (select distinct ceil(t) as age from shown) "
    "where cause = '{cause}' group by vintage, age having age <= max(t)"
)
# What each drawn chart must hold, from the model's own views.
_DRAWN = {
    "Rows by month": f"select count(*) {_BY_MONTH}",
    "Mean PD by month": f"select avg(pd) {_BY_MONTH}",
    "Approved by month": f"select {_APPROVED} {_BY_MONTH}",
    "Approved by the model alone by month": f"select {_APPROVED} {_BY_MONTH}",
    "Share of accounts in default": "select default_rate from {m}.{rates} group by default_rate, {paths} step",
    "Accounts expected": "select expected from {m}.forecast",
    "Balance ($)": "select balance from {m}.loss_forecast",
    "Vintages: default": _VINTAGES.replace("{cause}", "default"),
    "Vintages: prepaid": _VINTAGES.replace("{cause}", "prepaid"),
    "Bad rate by decile": "select event_rate from {m}.deciles",
    "Calibration": "select unnest([event_rate, mean_pd]) from {m}.calibration",
    "Gini by period": "select gini from {m}.metrics_by_period where is_mature",
    "PSI of the score by period": "select psi from {m}.drift_by_period where feature = '(score)'",
    "Provision at each closing": "select sum(provision) from {m}.closings where exposure > 0 group by closed_on, stage",
}
# The figures that no report has.
_OF_THE_ROWS = {
    "Rows": "select count(*) from {m}.scored {where}",
    "Mean PD": "select avg(pd) from {m}.scored {where}",
    "Approved by the model alone": f"select {_APPROVED} from {{m}}.scored {{where}}",
    "By home": f"select count(*), avg(pd), {_APPROVED} from {{m}}.scored {{where}} group by home",
    "By grade": f"select count(*), avg(pd), {_APPROVED} from {{m}}.scored {{where}} group by grade",
    "Loans not computed": "select count(*) - count(provision) from {m}.exposures",
    "This copy": "select max(run) from pyscore.runs",
}


def as_number(text):
    """A cell's value with half of its last digit, or None if it is no number."""
    if not (found := re.fullmatch(r"(-?)\$?([\d,]+(?:\.(\d+))?)(%?)\.?", text.replace("\u2212", "-"))):
        return None
    unit = 0.01 if found[4] else 1
    return float(found[1] + found[2].replace(",", "")) * unit, unit * 0.5 * 10 ** -len(found[3] or "")


def is_among(cells, lines):
    """Whether one of the lines has all the numbers of these cells, to the digits that both show."""
    numbers = list(filter(None, map(as_number, cells)))
    return bool(numbers) and any(
        all(any(abs(a - b) <= max(one, other) + 1e-12 for b, other in line) for a, one in numbers) for line in lines
    )


def lines_of_the_report(demo, model):
    """The numbers in each table row, key figure and verdict of a model's page."""
    html = (demo.folder / f"reports/models/{model}.html").read_text()
    lines = re.findall(r'<tr>.*?</tr>|<dd>.*?</dd>|<p class="verdict">.*?</p>', html)
    return [list(filter(None, map(as_number, re.sub("<.*?>", " ", line).split()))) for line in lines]


def check_chart(demo, chart, model, shown, answer, where=""):
    title = chart["slice_name"]
    if "echarts" in chart["viz_type"]:
        rates, paths = ("scenarios", "scenario,") if model == "cards" else ("default_rate", "")
        sql = (
            _DRAWN[title].format(m=model, rates=rates, paths=paths).replace(" group by date", f" {where} group by date")
        )
        (result,) = answer.json()["result"]
        drawn = [point[series] for point in result["data"] for series in result["colnames"][1:]]
        expected = [value or 0 for value in demo.column(sql) if value is not None or "Vintages" in title]
        assert sorted(value for value in drawn if value is not None) == approx(sorted(expected)), title
        return
    assert shown or title in ("Warnings", "Drift in the latest arrivals", "The AUC on new rows"), title
    for cells in shown:
        if title in _OF_THE_ROWS or where:
            rows = demo.rows(
                _OF_THE_ROWS.get(title, _OF_THE_ROWS["Approved by the model alone"]).format(m=model, where=where)
            )
            lines = [[(value, 0) for value in row] for row in rows]
        else:
            lines = lines_of_the_report(demo, cells[0] if chart["params"].get("groupby", [""])[0] == "model" else model)
        assert is_among(cells, lines), (title, model, cells)


def test_every_figure_in_superset_is_the_reports_and_a_filter_moves_every_chart(demo, browser, tmp_path):
    bundle = demo.project.dashboard(tmp_path / "dashboards.zip")
    charts = {each["uuid"]: each for each in documents(bundle, "charts")}
    boards = {each["dashboard_title"].split(": ")[1]: each for each in documents(bundle, "dashboards")}
    assert len(boards) == 6
    tables = {}

    def check_board(title, where=""):
        placed = [charts[part["meta"]["uuid"]] for name, part in boards[title]["position"].items() if "CHART" in name]
        assert page.locator(".chart-slice [role=alert]").all_inner_texts() == []
        for chart, shown in zip(placed, charts_of(page), strict=True):
            chosen = [each["comparator"] for each in chart["params"]["adhoc_filters"] if each["subject"] == "model"]
            model = chosen[0] if chosen else title.removeprefix("Rows of ") if "Rows" in title else "application"
            check_chart(demo, chart, model, shown["rows"], answers[shown["id"]], where)
            tables[chart["slice_name"]] = shown["rows"]

    with superset_with(bundle, tmp_path) as (address, password):
        page = signed_in(browser, address, password)
        answers = answers_to(page)
        for title in sorted(boards, key=lambda title: title == "Rows of underwriting"):
            open_dashboard(page, address, title, sum(name.startswith("CHART") for name in boards[title]["position"]))
            check_board(title)
            if pictures := os.environ.get("PYSCORE_PICTURES"):
                page.wait_for_timeout(2000)  # the bars grow into place
                page.screenshot(path=f"{pictures}/{title}.png", clip={"x": 0, "y": 0, "width": 1500, "height": 1520})
        page.get_by_role("combobox", name="NATIVE_FILTER").click()
        page.locator(".ant-select-item-option", has_text="rent").click()
        page.get_by_role("button", name="Apply filters").click()
        # The charts are redrawn one by one, and Superset gives no sign when the last is done.
        for _ in range(120):
            with suppress(AssertionError):
                check_board("Rows of underwriting", "where home = 'rent'")
                break
            page.wait_for_timeout(500)
        check_board("Rows of underwriting", "where home = 'rent'")
    booked = demo.column(
        "select n_loans from provisions.closings_by_stage where closed_on = '2025-12-31' order by stage"
    )
    assert [row[2] for row in tables["By stage, as booked"]] == [f"{n:,}" for n in booked]
    assert booked != demo.column("select n_loans from provisions.by_stage order by stage")
    assert tables["Approved by the policy"] == [
        [f"{demo.value(f'select {_APPROVED} from underwriting.decisions'):.1%}"]
    ]
    colours = boards["Portfolio"]["metadata"]["label_colors"]
    assert (colours["1. 0-30"], colours["5. over 120"], colours["recession"]) == ("#0072B2", "#8C2D04", "#D55E00")


def test_a_columns_name_stands_in_no_sql_since_superset_renders_that_as_jinja(lab, tmp_path):
    name = "{{ 6 * 7 }}"
    lab.write(applicants(300).rename(columns={"home": name}))
    model = {"kind": "glm", "source": "d", "target": "y", "features": ["age"], "carry": [name]}
    lab.configure(sources={"d": {"path": "d.csv"}}, models={"m": model}, publish={"parquet": "published"})
    lab.project.build()
    bundle = lab.project.dashboard(tmp_path / "dashboards.zip")
    charts = [each["params"] for each in documents(bundle, "charts")]
    assert any(each.get("groupby") == [name] for each in charts)
    assert not re.search(r'"sqlExpression": "[^"]*\{', json.dumps(charts))
    # A name that its dataset lacks would be taken for SQL.
    (dataset,) = [each for each in documents(bundle, "datasets") if each["schema"] == "m"]
    assert [each.get("expression") for each in dataset["columns"] if each["column_name"] == name] == [None]


def test_a_bundle_needs_a_copy_with_the_mart(lab, tmp_path):
    lab.write(applicants(300))
    project = {"sources": {"d": {"path": "d.csv"}}, "models": {"it's": {"kind": "glm", "source": "d", "target": "y"}}}
    out = tmp_path / "out.zip"
    lab.configure(**project)
    refused(lambda: lab.project.dashboard(out), "[publish]")
    lab.configure(**project, publish={"duckdb": "copy.duckdb", "views": ["scores"]})
    refused(lambda: lab.project.dashboard(out), "has not been published")
    lab.project.build()
    refused(lambda: lab.project.dashboard(out), "publish.views")
    refused(lambda: lab.project.dashboard(tmp_path / "out.yaml"), ".zip")
    lab.configure(**project, language="pt", publish={"duckdb": "copy.duckdb"})
    lab.project.refresh()
    titles = [each["dashboard_title"] for each in documents(lab.project.dashboard(out), "dashboards")]
    assert titles == ["project: Carteira", "project: Desempenho dos modelos", "project: Saúde dos modelos"]
    ((database,), charts) = documents(out, "databases"), {each["slice_name"] for each in documents(out, "charts")}
    assert database["sqlalchemy_uri"] == f"duckdb:///{lab.folder}/copy.duckdb"
    # They are empty today, and must not stay away on the day when they are not.
    assert {"Avisos", "Desvio nas últimas chegadas"} <= charts


@pytest.mark.quick
def test_the_essentials_are_few_and_a_chart_that_cannot_be_made_is_named(lab, tmp_path):
    lab.write(applicants(300))
    glm = {"kind": "glm", "source": "d", "target": "y"}
    models = {"a": glm | {"carry": ["home"], "population_rate": 0.02}, "b": glm}
    lab.configure(sources={"d": {"path": "d.csv"}}, models=models, publish={"parquet": "out", "views": ["essentials"]})
    lab.project.build()
    assert sorted(path.relative_to(lab.folder / "out").as_posix()[:-8] for path in lab.folder.glob("out/*/*")) == [
        *("a/decline_reasons", "a/scored", "a/scores", "b/decline_reasons", "b/scores"),
        *("mart/auc_test", "mart/deciles", "mart/latest_drift", "mart/metrics", "mart/sample_sizes"),
        *("pyscore/findings", "pyscore/published"),
    ]
    bundle = lab.project.dashboard(tmp_path / "out.zip")
    assert "for want of a model with `gates`: Gates." in lab.notes
    assert "for want of a kaplan_meier model with a `vintage`: Vintages." in lab.notes
    assert "Deciles" not in lab.notes
    assert "while the reports weigh the rows" in json.dumps(documents(bundle, "dashboards"))


def test_the_essentials_have_every_view_that_a_chart_reads(demo):
    outlines = [Outline("m", "glm", 1, None, list(NEEDS), dict.fromkeys(NEEDS, ""), [], [])]
    with demo.reading() as connection:
        chosen = chosen_tables(Catalog(connection), outlines, Mart.of(outlines), ["essentials"])
    assert {view for _, view in chosen} >= NEEDS.keys()


def test_a_total_that_would_leave_a_stage_out_is_empty():
    shown = amount("Provision", "provision").sql
    for provisions, expected in (("1, 2", 3), ("1, NULL", None)):
        assert duckdb.sql(f"select {shown} from unnest([{provisions}]) t(provision)").fetchall() == [(expected,)]
