import pickle
import re
import shutil
import tomllib
from html import unescape
from html.parser import HTMLParser

import pandas as pd
import pytest

from pyscore.reports.formats import money
from pyscore.reports.language import Language, say_stored, speaking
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
    observed = [each for each in demo.project.settings.sources.values() if each.observations]
    assert len(paths) == 2 + demo.value("select count(*) from pyscore.models") + len(observed)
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


@pytest.mark.quick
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


def test_every_model_page_has_the_parts_of_a_validation_document_that_are_not_empty(demo):
    parts = ["Data and exclusions", "Method", "Parameters", "Performance", "Stability", "Limits", "Version"]
    empty = {
        "underwriting": ["Data and exclusions", "Parameters", "Stability"],
        "pricing": ["Stability"],
        "endings": ["Performance", "Stability"],
        "credit_cycle": ["Performance", "Stability"],
        "provisions": ["Data and exclusions", "Stability"],
        **dict.fromkeys(("cards", "rolls"), ("Performance",)),
    }
    for path in demo.folder.glob("reports/models/*.html"):
        shown = re.findall(r"<h2[^>]*>\d\. (.*)</h2>", path.read_text())
        assert shown == [part for part in parts if part not in empty.get(path.stem, ())], path.name


def test_the_first_page_leads_with_what_needs_attention_and_follows_a_loans_life(demo):
    words = Page(demo.folder / "reports/index.html").words
    opening = words[: words.index("Since the last run")]
    profit, loss = demo.rows("select sum(expected_profit), sum(expected_loss) from pricing.loans")[0]
    accounts = demo.value("select sum(expected) from cards.forecast where step = 24")
    assert {f"${profit:,.0f}", f"${loss:,.0f}", f"{accounts:,.0f}"} <= set(opening)
    headings = re.findall(r"<h2>([^<]*?) *<", (demo.folder / "reports/index.html").read_text())
    assert headings[:6] == ["Needs attention", "Scoring", "Decisions", "Pricing", "Portfolio forecast", "Provisions"]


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
    users_own = re.findall(r'(?:name|text|about\.\w+) = "(.*?)"', (lab.folder / "pyscore.toml").read_text())
    for path in lab.folder.glob("reports/**/*.html"):
        prose = " ".join(each for each in Page(path).words if not each.startswith(('"', "[", *users_own)))
        assert not re.findall(r"\b(?:the|of|and|is|with|rows|rate of)\b", prose, re.IGNORECASE), path.name
    ((n, auc),) = lab.rows("select n, auc from application.metrics where sample = 'train'")
    expected = {f"{n // 1000:.0f}.{n % 1000:03.0f}", f"0,{round(auc * 10_000)}", "Curva ROC"}
    assert expected <= set(Page(lab.folder / "reports/models/application.html").words)


def test_the_notes_on_reading_a_brazilian_export_are_in_portuguese(lab):
    header = "y;idade;renda;taxa;início;vencimento;prazo;limite;uf;uf"
    lines = [
        f"{row.y};{row.age};R$ {row.id},50;{row.id % 9},5%;03/01/2024;0{row.id % 9 + 1}/02/2024;"
        f"{'doze' if row.id < 3 else row.id % 48};{'NA' if row.id % 7 else row.id};SP;RJ"
        for row in applicants(400).itertuples()
    ]
    lab.write("\n".join(["Relatório mensal", header, *lines[:9], ";" * 9, *lines[9:]]).encode("cp1252"))
    lab.declare(kind="glm", features=["idade"]).project.build()
    notes = [message for (message,) in lab.rows("select message from pyscore.findings where stage = 'source'")]
    for each in ("UTF-8", "title rows", "more than once", "no value", "12%", "as NA", "month first", "'doze'"):
        assert any(each in note for note in notes), each
    with speaking(Language.read("pt", [resource("templates")])):
        said = re.sub("`.*?`", "", " ".join(map(say_stored, notes)))
    assert not re.findall(r"\b(?:the|of|or|is|are|with|rows|read|number)\b", said)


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


def test_two_models_coefficients_stand_side_by_side(lab):
    lab.write(applicants())
    both = {"kind": "glm", "source": "d", "target": "y"}
    models = {"a": both | {"features": ["age", "debt"]}, "b": both | {"features": ["debt", "home"]}}
    lab.configure(sources={"d": {"path": "d.csv"}}, models=models)
    lab.project.build()
    a, b = (dict(lab.rows(f"select coalesce(level, feature), estimate from {each}.coefficients")) for each in "ab")
    found = lab.rows(
        "select coalesce(level, feature), estimate, other_estimate from pyscore.coefficient_pairs where model = 'a'"
    )
    assert sorted(found) == [(name, a.get(name), b.get(name)) for name in sorted(a | b)]
    assert f"debt {a['debt']:.4g} {b['debt']:.4g}" in " ".join(
        filter(None, Page(lab.folder / "reports/models/a.html").words)
    )


def test_drift_and_warnings_are_named_in_words_in_both_languages(lab):
    rows = applicants(3000)
    lab.build(rows[:2000], {"path": "d.csv", "key": "id"}, kind="glm")
    lab.write(rows.assign(age=rows.age.where(rows.id <= 2000, rows.age * 100)))
    lab.project.refresh()
    said = " ".join(Page(lab.folder / "reports/index.html").words)
    assert re.search(r"Needs attention.*Drift in (age|\(score\)).*age is far outside.*Scoring", said, re.DOTALL)
    at_the_top(lab, 'language = "pt"')
    said = " ".join(Page(lab.project.report()).words)
    assert "age está muito fora do intervalo de treino, 18 a 74, em 1.000 de 3.000 linhas. Confira a unidade" in said


@pytest.mark.quick
@pytest.mark.parametrize(("currency", "written"), [("", "-1,235"), ("$", "-$1,235"), ("R$", "-R$\u00a01,235")])
def test_money_has_its_currency(currency, written):
    with speaking(Language(currency=currency)):
        assert (money(-1234.6), money(-0.2)) == (written, written[1:].replace("1,235", "0"))


def test_an_adverse_scenario_is_never_green(demo):
    for model, adverse in (("cards", "recession"), ("credit_cycle", "downside")):
        html = (demo.folder / f"reports/models/{model}.html").read_text()
        entries = re.findall(rf"<li>((?:(?!<li>).)*){adverse}</li>", html)
        assert entries and all("#D55E00" in entry for entry in entries)


def test_a_notebook_shows_the_report_and_the_bins_and_a_program_gets_what_it_did(lab):
    project = lab.build(applicants().replace({"home": {"rent": '"><b>'}})).project
    page, bins = project.report("m"), project.bins("m")
    assert page == lab.folder / "reports/models/m.html"
    assert "models" in tomllib.loads(pickle.loads(pickle.dumps(bins)))
    for each, words in ((page, "ROC curve"), (bins, "WoE")):
        (framed,) = re.fullmatch(r'<iframe sandbox srcdoc="([^"<]*)"[^>]*></iframe>', each._repr_html_()).groups()
        assert all(part in unescape(framed) for part in (words, "<svg", "&gt;&lt;b&gt;"))


def test_amounts_have_the_currency_and_terms_do_not(demo):
    words = Page(demo.folder / "reports/models/pricing.html").words
    assert "Total profit, in $" in words
    assert "24" in words
    assert "$24" not in words[words.index("Cumulative expected profit by term: test") :][:80]
