import re
import shutil
from html.parser import HTMLParser

import pandas as pd

from pyscore.reports.language import Language
from pyscore.resources import resource
from tests.support import Lab, applicants, refused


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.words = [], [], []
        self.html = path.read_text(encoding="utf-8")
        self.feed(self.html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        if self.lasttag not in ("style", "pre"):
            self.words.append(data.strip())


def test_the_demo_pages_stand_alone_and_show_no_missing_value(demo):
    paths = list(demo.folder.glob("reports/**/*.html"))
    assert len(paths) == 2 + demo.value("select count(*) from pyscore.models")
    for path in paths:
        page = Page(path)
        assert "svg" in page.tags
        assert "script" not in page.tags
        assert "://" not in page.html
        assert all(link.startswith(("#", "data:")) or (path.parent / link).is_file() for link in page.links)
        assert not re.search(r"\b(nan|None|inf)\b", " ".join(page.words))


def test_a_report_shows_what_the_views_hold(demo):
    words = Page(demo.folder / "reports/models/application.html").words
    for auc, ks in demo.rows("select auc, ks from application.metrics"):
        assert {f"{auc:.4f}", f"{ks:.4f}"} <= set(words)
    for label, points in demo.rows("select label, points from application.bins"):
        assert {label, f"{points:.1f}"} <= set(words)
    assert {"ROC curve", "Kolmogorov-Smirnov", "Gains", "Lift", "Calibration", "Coefficients"} <= set(words)


def test_a_weight_is_not_shown_as_a_number_of_rows(lab):
    lab.build(applicants().assign(w=2), weight="w")
    words = list(filter(None, Page(lab.folder / "reports/models/m.html").words))
    assert words[words.index("Training rows") + 1] == "1,500"
    assert words[words.index("Excluded") + 1 :][:2] == ["1,500", "3,000"]


def test_users_text_stays_text_in_tables_and_charts(lab):
    labels = {"own": "<script>x()</script>", "rent": "$a_{ & $", "family": "_住宅"}
    rows = applicants().assign(home=lambda rows: rows.home.map(labels)).rename(columns={"age": '"><img src=x>'})
    page = Page(lab.build(rows, kind="glm").folder / "reports/models/m.html")
    assert not {"script", "img"} & set(page.tags)
    assert all(page.words.count(label) >= 2 for label in labels.values())


def test_report_rewrites_the_pages_from_the_live_views(lab):
    lab.execute(f"create table raw as from '{lab.write(applicants())}'")
    lab.build(source={"table": "raw", "key": "id"})
    lab.execute("insert into raw values (0, 30, 0.5, 'boat', null)")
    assert "1 of 1,501 rows have a warning" in lab.project.report().read_text()


def test_a_page_does_not_grow_with_the_rows(lab):
    def size(rows):
        lab.declare(rows, kind="glm", features=["age", "debt"]).project.build(refit=["m"])
        return (lab.folder / "reports/models/m.html").stat().st_size

    assert size(pd.concat([applicants(3000, seed) for seed in range(20)])) < 1.1 * size(applicants(3000))


def at_the_top(lab, line):
    lab.write(f"{line}\n{(lab.folder / 'pyscore.toml').read_text()}", "pyscore.toml")


def test_every_model_page_has_the_parts_of_a_validation_document(demo):
    parts = ["Data and exclusions", "Method", "Parameters", "Performance", "Stability", "Limits", "Version"]
    for path in demo.folder.glob("reports/models/*.html"):
        assert re.findall(r"<h2[^>]*>\d\. (.*)</h2>", path.read_text()) == parts


def test_the_first_page_opens_with_the_forecast_and_the_profit(demo):
    words = Page(demo.folder / "reports/index.html").words
    opening = words[: words.index("Since the last run")]
    profit, loss = demo.rows("select sum(expected_profit), sum(expected_loss) from pricing.loans")[0]
    accounts = demo.value("select sum(expected) from cards.forecast where step = 24")
    assert {f"{each:,.0f}" for each in (profit, loss, accounts)} <= set(opening)


def test_the_first_page_says_what_changed_since_the_last_run(lab):
    index = lab.build(applicants(), {"path": "d.csv", "key": "id"}).folder / "reports/index.html"
    assert "This is the first run." in Page(index).words
    lab.project.refresh()
    assert "No figure has changed." in Page(index).words
    lab.write(applicants(1800))
    lab.project.build(refit="m")
    shown = " ".join(filter(None, Page(index).words))
    assert "source.d Rows 1,500 1,800" in shown
    assert "m Version 1 2" in shown
    assert lab.rows("select before, now from pyscore.changes where figure = 'Training rows'") == [(1500, 1800)]


def test_portuguese_has_its_own_wording_and_number_formats(demo, tmp_path):
    lab = Lab(shutil.copytree(demo.folder, tmp_path / "copy"))
    at_the_top(lab, 'language = "pt"')
    lab.project.report()
    for path in lab.folder.glob("reports/**/*.html"):
        prose = " ".join(each for each in Page(path).words if not each.startswith(('"', "[")))
        assert not re.findall(r"\b(?:the|of|and|is|with|rows|rate of)\b", prose, re.IGNORECASE), path.name
    ((n, auc),) = lab.rows("select n, auc from application.metrics where sample = 'train'")
    expected = {f"{n // 1000:.0f}.{n % 1000:03.0f}", f"0,{round(auc * 10_000)}", "Curva ROC"}
    assert expected <= set(Page(lab.folder / "reports/models/application.html").words)


def test_every_translation_keeps_its_places():
    language = Language.read("pt", [resource("templates")])
    for english, own in (language.phrases | language.stored).items():
        assert re.findall(r"\{n?\}", own) == re.findall(r"\{n?\}", english)


def test_a_project_overrides_templates_and_phrases(lab):
    at_the_top(lab.declare(applicants()), 'templates = "mine"')
    refused(lab.project.build, "there is no folder")
    (lab.folder / "mine").mkdir()
    lab.write('{% extends "builtin/base.html" %}{% block footer %}For the committee{% endblock %}', "mine/base.html")
    lab.write("<p>{{ pages | length }} model", "mine/monitoring.html")
    lab.write('[phrases]\n"Bad rate" = "Default rate"', "mine/en.toml")
    lab.project.build()
    assert {"For the committee", "Default rate"} <= set(Page(lab.folder / "reports/models/m.html").words)
    assert lab.project.report().with_name("monitoring.html").read_text().startswith("<p>1 model")
    lab.write("{% if %}", "mine/index.html")
    refused(lab.project.report, "index.html, line 1")
