"""Measures and deciles by segment."""

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from pytest import approx
from scipy.special import expit
from scipy.stats import ks_2samp
from sklearn.metrics import roc_auc_score

from tests.support import DEFAULTS, applicants, loans, refused

pytestmark = pytest.mark.level("views")
KEYED = {"path": "d.csv", "key": "id"}
LOGIT = {"kind": "glm", "features": ["age", "debt"]}


def with_segments(rows, seed=0):
    random = np.random.default_rng(seed)
    days = pd.Timestamp("2023-01-01") + pd.to_timedelta(random.integers(730, size=len(rows)), "D")
    branches = random.choice(np.array(["it's north", "<south>", None]), len(rows))
    return rows.assign(branch=branches, day=days, w=random.integers(1, 4, len(rows)), client=rows.id // 3)


@pytest.mark.parametrize(
    ("seed", "settings"),
    [
        pytest.param(0, {"weight": "w"}, marks=pytest.mark.quick),
        (1, {"population_rate": 0.05, "kind": "scorecard"}),
        (2, {"account": "client", "period": "day", "maturity": 5, "period_unit": "quarter"}),
    ],
)
def test_each_columns_segments_add_up_to_the_whole(lab, seed, settings):
    rows = with_segments(applicants(2000, seed), seed)
    rows["y"] = rows.y.mask(rows.id % 7 == 0)
    lab.build(rows, KEYED, **LOGIT | settings, test_share=0.3, segments=["branch", "day", "home"])
    sums = "sum(n), sum(events), sum(n * mean_pd), sum(expected_events) from m.deciles"
    whole = np.array(lab.rows(f"select decile, {sums} group by sample, decile order by sample, decile"))
    totals = np.array(lab.rows("select n, events, n * brier from m.metrics order by sample"))
    for column in ("branch", "day", "home"):
        own = f"_by_segment where segment = '{column}' group by sample"
        assert np.array(lab.rows(f"select decile, {sums}{own}, decile order by sample, decile")) == approx(whole)
        parts = lab.rows(f"select sum(n), sum(events), sum(n * brier) from m.metrics{own} order by sample")
        assert np.array(parts) == approx(totals)
    for view in ("metrics", "deciles"):
        assert list(lab.frame(f"from m.{view}_by_segment")) == ["segment", "value", *lab.frame(f"from m.{view}")]


@pytest.mark.parametrize("key", ["id", "value", "segment"])
def test_a_segments_measures_are_those_of_its_own_rows(lab, key):
    rows = with_segments(applicants()).rename(columns={"id": key})
    lab.build(rows, {"path": "d.csv", "key": key}, **LOGIT, segments=["Branch", "day"], period_unit="year")
    scored = lab.frame(f"from m.scores join source.d using ({key})")
    found = lab.frame("from m.metrics_by_segment").set_index("value")
    groups = [*scored.groupby(scored.branch.fillna("(missing)")), *scored.groupby(scored.day.dt.year.astype(str))]
    assert sorted(found.index) == sorted(value for value, _ in groups)
    for value, own in groups:
        ks = ks_2samp(own.pd[own.y == 1], own.pd[own.y == 0]).statistic
        assert [found.auc[value], found.ks[value]] == approx([roc_auc_score(own.y, own.pd), ks])


def test_a_survival_model_allows_for_each_segments_own_censoring(lab):
    rows = loans(1500)
    # Renters are lost much sooner, so weights for the whole sample would be wrong for both segments.
    lost = (rows.home == "rent") & (rows.id % 2 == 0) & (rows.t > 4)
    rows = rows.assign(t=rows.t.mask(lost, 4), e=rows.e.mask(lost, "running"))
    lab.build(rows, KEYED, kind="kaplan_meier", **DEFAULTS, horizon=12, segments=["home"])
    for home, own in rows.groupby("home"):
        expected = 1 - KaplanMeierFitter().fit(own.t, own.e == "default").predict(12)
        assert lab.value(f"select event_rate from m.metrics_by_segment where value = '{home}'") == approx(expected)


def test_a_model_of_an_amount_has_segments_too(lab):
    rows = applicants()
    lab.build(rows, KEYED, kind="glm", family="gaussian", target="debt", features=["age"], segments=["home"])
    found = dict(lab.rows("select value, mean_actual from m.metrics_by_segment"))
    assert found == approx(rows.groupby("home").debt.mean().to_dict())
    assert lab.value("select sum(n) from m.deciles_by_segment") == len(rows)


def test_periods_can_be_quarters_and_one_with_a_young_month_is_not_mature(lab):
    rows = applicants(2400).assign(month=lambda rows: 202401 + rows.id % 12)
    lab.build(rows, KEYED, **LOGIT, period="month", period_unit="quarter", maturity=4)
    found = lab.rows("select period, period_date::text, n, is_mature from m.metrics_by_period order by 1")
    assert found == [
        ("2024-Q1", "2024-01-01", 600, True),
        ("2024-Q2", "2024-04-01", 600, True),
        ("2024-Q3", "2024-07-01", None, False),
        ("2024-Q4", "2024-10-01", None, False),
    ]
    assert lab.column("select n from m.drift_by_period where feature = 'age'") == [600] * 4


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"segments": ["debt"]}, ["'debt' has", "limit is 100"]),
        ({"segments": ["hom"]}, ["segments", "Did you mean 'home'"]),
        ({"segments": ["home"], "period_unit": "year"}, ["`period_unit` groups dates"]),
        ({"period": "age", "period_unit": "year"}, ["`period_unit` needs dates", "'age'"]),
        (
            {
                "segments": ["home"],
                "target": None,
                "features": None,
                "given": {"intercept": 0, "coefficients": {"age": 1}},
            },
            ["lacks"],
        ),
    ],
)
def test_segments_that_cannot_be_made_are_refused_by_name(lab, settings, words):
    refused(lab.declare(applicants(), **LOGIT | settings).project.build, *words)


def test_only_a_segment_that_is_worse_beyond_chance_is_named(lab):
    random = np.random.default_rng(0)
    rows = pd.DataFrame({"x": random.normal(size=30_000), "branch": random.choice(list("abcdefgh"), 30_000)})
    rows.loc[:24, "branch"] = "tiny"
    log_odds = -2.5 + rows.x * ~rows.branch.isin(["b", "tiny"]) + 0.7 * (rows.branch == "c")
    rows["y"] = 1 * (random.random(len(rows)) < expit(log_odds))
    lab.build(rows, kind="glm", features=["x"], segments=["branch"])
    found = lab.rows("select code, parameters ->> 'value' from pyscore.findings where feature = 'branch' order by 2")
    assert found == [("segment_ranks_worse", "b"), ("segment_pd_too_low", "c")]
