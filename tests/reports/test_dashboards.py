import json
import os
import re
import zipfile

import yaml

from tests.reports.superset import charts_of, open_dashboard, signed_in, superset_with
from tests.support import applicants, refused


def documents(bundle, folder):
    with zipfile.ZipFile(bundle) as archive:
        return [yaml.safe_load(archive.read(each)) for each in archive.namelist() if f"/{folder}/" in each]


def test_superset_imports_the_bundle_and_shows_the_warehouses_numbers(demo, browser, tmp_path):
    bundle = demo.project.dashboard(tmp_path / "dashboards.zip")
    shown = {}
    with superset_with(bundle, tmp_path) as (address, password):
        page = signed_in(browser, address, password)
        for each in documents(bundle, "dashboards"):
            count = sum(name.startswith("CHART") for name in each["position"])
            open_dashboard(page, address, each["dashboard_title"], count)
            assert page.locator(".chart-slice [role=alert]").all_inner_texts() == []
            shown |= charts_of(page)
            if pictures := os.environ.get("PYSCORE_PICTURES"):
                page.wait_for_timeout(2000)  # the bars grow into place
                page.screenshot(path=f"{pictures}/{each['dashboard_title'].split()[-1]}.png")
        open_dashboard(page, address, "Portfolio", 1)
        page.get_by_role("combobox", name="NATIVE_FILTER").click()
        page.locator(".ant-select-item-option", has_text="rent").click()
        page.get_by_role("button", name="Apply filters").click()
        renters = demo.value("select count(*) from source.applications where home = 'rent'")
        page.locator(".header-line").get_by_text(f"{renters:,}").wait_for()
    assert set(shown) == {each["slice_name"] for each in documents(bundle, "charts")}
    assert f"{demo.value('select avg(pd) from application.scores'):.1%}" in shown["Mean PD"]
    assert f"{demo.value('select sum(provision) from provisions.exposures'):,.2f}" in shown["Provision if closed now"]
    booked = demo.value("select provision from pyscore.closings order by closed_on desc limit 1")
    assert f"{booked:,.2f}" in shown["Movement"]
    assert f"{demo.value('select max(gini) from application.metrics'):.3f}" in shown["Ranking and calibration"]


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
    (dataset,) = [each for each in documents(bundle, "datasets") if each["table_name"] == "scored"]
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
    assert titles == ["project: Carteira", "project: Saúde dos modelos"]
    ((database,), charts) = documents(out, "databases"), {each["slice_name"] for each in documents(out, "charts")}
    assert database["sqlalchemy_uri"] == f"duckdb:///{lab.folder}/copy.duckdb"
    # They are empty today, and must not stay away on the day when they are not.
    assert {"Avisos", "Desvio nas últimas chegadas"} <= charts
