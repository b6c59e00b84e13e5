"""Automatic bins keep what the data show, and no more."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit
from sklearn.metrics import roc_auc_score

from pyscore.fit.regression.screening import discoveries
from tests.support import applicants

pytestmark = pytest.mark.level("views")
NOISE = [f"noise_{n}" for n in range(25)]
CARD = "select feature, bin, woe from m.bins order by all"


def with_noise(size, seed=0):
    random = np.random.default_rng(seed + 100)
    return applicants(size, seed).assign(**{name: random.normal(size=size) for name in NOISE})


def kept(lab):
    return set(lab.column("select distinct feature from m.bins"))


@pytest.mark.parametrize("settings", [{}, {"select": "stepwise", "select_by": "p_value"}, {"select": "forward"}])
def test_noise_stays_out_of_the_card(lab, settings):
    rows = with_noise(5000)
    lab.build(rows, {"path": "d.csv", "key": "id"}, test="id > 2500", test_share=None, **settings)
    assert {"age", "debt", "home"} <= kept(lab)
    # 25 tests at 5% pass more than three columns on one run in 30.
    assert len(kept(lab) & set(NOISE)) <= 3
    test = rows[rows.id > 2500]
    ideal = roc_auc_score(test.y, -0.03 * test.age + 1.8 * test.debt + 0.7 * (test.home == "rent"))
    assert lab.value("select auc from m.metrics where sample = 'test'") > ideal - 0.02


def test_a_features_test_allows_for_the_search(lab):
    random = np.random.default_rng(1)
    names = [f"noise_{n}" for n in range(120)]
    rows = pd.DataFrame(random.normal(size=(4000, 120)), columns=names).assign(y=1 * (random.random(4000) < 0.2))
    lab.build(rows, binning={"min_gain": 0, "shrink_df": 0}, lr_tests=False)
    # Taken as fixed beforehand, most of these bins would be significant.
    assert lab.value("select count(*) from m.coefficients where p_value < 0.05") > 40
    assert lab.value("select count(*) from m.feature_tests where wald_p_value < 0.05") <= 13


@pytest.mark.quick
def test_a_card_of_nothing_but_noise_says_so(lab):
    lab.build(with_noise(1500)[["y", *NOISE[:3]]])
    assert any("can be told from noise" in message for _, message in lab.findings("warning"))


@pytest.mark.quick
def test_the_step_down_asks_less_as_features_prove_real():
    # The limit for rank i of m is i q / (m + 1 - i (1 - q)): 0.032, 0.091 and 0.231 for three at q = 0.1.
    assert discoveries({"a": 0.03, "b": 0.09, "c": 0.24}) == ["a", "b"]
    assert discoveries({"a": 0.033, "b": 0.04, "c": 0.05}) == []


def rare_group(size=20_000, share=0.015):
    random = np.random.default_rng(2)
    rows = pd.DataFrame({"age": random.integers(18, 75, size)})
    is_rare = random.random(size) < share
    return rows.assign(y=1 * (random.random(size) < expit(-2 - 0.02 * rows.age + 1.6 * is_rare))), is_rare


@pytest.mark.parametrize(
    "shape",
    [
        lambda is_rare, random: 1 * is_rare,
        lambda is_rare, random: np.where(is_rare, "yes", "no"),
        lambda is_rare, random: is_rare * random.integers(1, 4, len(is_rare)),
        lambda is_rare, random: np.where(is_rare, random.random(len(is_rare)), np.nan),
    ],
    ids=["flag", "word", "count", "mostly missing"],
)
@pytest.mark.parametrize("share", [0.005, 0.026])
def test_a_small_group_with_strong_evidence_keeps_its_bin(lab, shape, share):
    rows, is_rare = rare_group(share=share)
    lab.build(rows.assign(x=shape(is_rare, np.random.default_rng(3))), binning={"shrink_df": 0})
    pds = np.array(lab.column("select pd from m.scores order by row_id"))
    assert pds[is_rare].mean() == approx(rows.y[is_rare].mean(), abs=0.01)


def test_a_mostly_missing_feature_is_split_where_it_is_present(lab):
    random = np.random.default_rng(4)
    x = np.where(random.random(30_000) < 0.02, random.random(30_000), np.nan)
    lab.build(pd.DataFrame({"x": x, "y": 1 * (random.random(30_000) < np.where(x > 0.5, 0.5, 0.05))}))
    assert min(abs(each - 0.5) for each in lab.column("select low from m.bins where low is not null")) < 0.05


def test_a_min_share_that_is_written_is_kept(lab):
    rows, is_rare = rare_group()
    lab.build(rows.assign(x=1 * is_rare), binning={"min_share": 0.05})
    assert kept(lab) == {"age"}


@pytest.mark.parametrize("method", ["optimal", "chi_square"])
@pytest.mark.parametrize("seed", range(3))
def test_no_automatic_range_has_no_bad_row(lab, method, seed):
    random = np.random.default_rng(seed)
    x = random.normal(size=3000)
    lab.build(pd.DataFrame({"x": x, "y": 1 * (random.random(3000) < expit(-5.5 + 2 * x))}), binning={"method": method})
    events = lab.column("select events from m.bins where bin_type = 'range'")
    assert len(events) > 1 and min(events) > 0


@pytest.mark.parametrize("total", [1, 100, 0.001])
def test_weights_that_only_set_proportions_give_the_bins_of_counts(lab, other_lab, total):
    rows = applicants(2000).drop(columns="id").assign(w=np.random.default_rng(5).integers(1, 4, 2000))
    counted = lab.build(rows, weight="w").frame(CARD)
    scaled = other_lab.build(rows.assign(w=rows.w * total / rows.w.sum()), weight="w").frame(CARD)
    assert len(counted) > 10
    pd.testing.assert_frame_equal(counted, scaled)
