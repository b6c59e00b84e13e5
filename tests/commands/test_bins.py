"""What a modeller does to a card by hand: fixing its bins, joining codes to them, and rounding its points."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.support import applicants, counted, refused

pytestmark = pytest.mark.level("views")
SCORES = "select pd, score, decision, warnings from m.scores order by row_id"


def untidy():
    rows, random = applicants(4000).drop(columns="id"), np.random.default_rng(1)
    rows["debt"] = rows.debt.mask(random.random(4000) < 0.1).mask(random.random(4000) < 0.05, -9)
    rows.loc[7, "age"] = np.nan
    rows["home"] = rows.home.replace({"rent": 'to "let" \\ é', "own": "12"})
    return rows.assign(
        noise=random.normal(size=4000), **{"odd.name": rows.y * (random.random(4000) < 0.3) ^ (rows.index % 5 == 0)}
    )


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"binning": {"special": [-9], "missing": "merge", "max_bins": 4}},
        {"binning": {"method": "chi_square", "missing": "riskiest"}, "points": {"round": True}},
        {"feature": {"debt": {"special": [{"codes": [-9], "with": "(missing)"}]}}, "select": "stepwise"},
        {"feature": {"debt": {"special": [{"codes": [-9], "with": 0.5}], "missing": {"with": 0.1}}}},
        {"kind": "glm", "features": ["debt", "home"], "feature": {"debt": {"max_bins": 4}}},
    ],
)
def test_the_printed_bins_rebuild_the_same_card(lab, other_lab, settings):
    printed = lab.build(untidy(), **settings).project.bins("m")
    other_lab.declare(untidy(), **settings | {"feature": None})
    path = other_lab.folder / "pyscore.toml"
    path.write_text(path.read_text("utf-8") + printed, "utf-8")
    other_lab.project.build()
    assert "breaks = [" in printed
    pd.testing.assert_frame_equal(lab.frame(SCORES), other_lab.frame(SCORES))


def test_a_model_with_no_bins_has_none_to_print(lab):
    lab.build(applicants(), kind="glm", features=["age"])
    refused(lambda: lab.project.bins("m"), "no binned feature")


CELLS = {100: (80, 20), 200: (90, 10), -9: (5, 5), np.nan: (10, 15)}


@pytest.mark.parametrize(
    ("own", "rates"),
    [
        ({"special": [-9], "missing": {"with": 160}}, {100: 0.2, 200: 25 / 125, -9: 0.5, None: 25 / 125}),
        ({"special": [{"codes": [-9], "with": 160}]}, {100: 0.2, 200: 15 / 110, -9: 15 / 110, None: 0.6}),
        ({"special": [{"codes": [-9], "with": "(missing)"}]}, {100: 0.2, 200: 0.1, -9: 20 / 35, None: 20 / 35}),
        ({"special": [-9], "missing": {"with": -9}}, {100: 0.2, 200: 0.1, -9: 20 / 35, None: 20 / 35}),
    ],
)
def test_joined_values_share_their_bins_bad_rate(lab, own, rates):
    lab.build(counted(cells=CELLS), weight="w", feature={"x": {"breaks": [150]} | own})
    assert dict(lab.rows("select distinct x, pd from m.scores join source.d using (row_id)")) == approx(rates)


@pytest.mark.level("fit")
@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"feature": {"home": {"missing": {"with": "rant"}}}}, "rent"),
        ({"binning": {"missing": {"with": 1}}}, "one feature"),
        ({"kind": "glm", "feature": {"age": {"missing": {"with": 30}}}}, "no bin to join"),
        ({"kind": "glm", "points": {"round": True}}, "needs bins"),
    ],
)
def test_a_join_or_rounding_that_cannot_be_made_is_refused(lab, settings, words):
    refused(lambda: lab.build(applicants().drop(columns="id"), **settings), words)


def test_whole_points_add_up_and_give_the_pd(lab, other_lab):
    lab.build(untidy(), points={"round": True})
    points = "select points from m.bins order by feature, bin"
    assert lab.column(points) == np.round(other_lab.build(untidy()).column(points)).tolist()
    totals = "select row_id, sum(points) as total from m.contributions group by 1"
    rows = lab.frame(f"select pd, score, total from m.scores join ({totals}) using (row_id)")
    assert (rows.score == rows.total).all()
    assert rows.pd.to_numpy() == approx(1 / (1 + 50 * np.exp((rows.score - 600) * math.log(2) / 20)))


def test_rounding_that_moves_the_odds_much_is_a_warning(lab):
    lab.build(untidy(), points={"round": True, "pdo": 1})
    assert any("points.pdo" in message for _, message in lab.findings("warning"))


def test_the_printed_bins_paste_beside_a_features_other_settings(lab):
    lab.write(untidy())
    settings = """
        sources.d.path = "d.csv"
        [models.m]
        kind = "scorecard"
        source = "d"
        target = "y"
        feature.age.reason = {low = "Young"}
        feature.debt.special = [-9]
        feature.debt.max_bins = 3
    """
    lab.write(settings, "pyscore.toml")
    lab.project.build()
    before = lab.frame(SCORES)
    lab.write(settings + lab.project.bins("m"), "pyscore.toml")
    lab.project.build()
    assert lab.value("select max(version) from pyscore.models") == 2
    pd.testing.assert_frame_equal(lab.frame(SCORES), before)
    assert "Young" in lab.column("select distinct text from m.reasons")
