import re
from html.parser import HTMLParser

import pandas as pd

from tests.support import applicants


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
