"""A default card holds on rows that it has not seen. The data are synthetic."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy.special import expit, logit
from scipy.stats import chi2
from sklearn.metrics import matthews_corrcoef

from pyscore.fit.binning.counts import Counts
from pyscore.fit.binning.smoothing import shrunken_rates
from pyscore.fit.regression.screening import useful_together
from tests.support import applicants, counted, refused

pytestmark = pytest.mark.level("views")
KEYED = {"path": "d.csv", "key": "id"}


def codes(lab):
    return lab.column("select code from pyscore.findings")


def kept(lab):
    return set(lab.column("select feature from m.features where left_out is null"))


def districts(seed):
    random = np.random.default_rng(seed)
    rows = pd.DataFrame(
        {"id": np.arange(12_000), "x": random.normal(size=12_000), "zip": random.integers(60, size=12_000)}
    )
    truth = expit(-2.7 + 0.6 * rows.x + random.normal(0, 0.35, 60)[rows.zip])
    return rows.assign(zip="z" + rows.zip.astype(str), y=1 * (random.random(12_000) < truth)), truth[6000:].to_numpy()


def test_many_categories_are_not_over_confident(lab):
    ratios = {None: [], 0: []}
    for seed in range(3):
        rows, truth = districts(seed)
        for shrink_df, found in ratios.items():
            binning = None if shrink_df is None else {"shrink_df": shrink_df}
            lab.build(rows, KEYED, test="id >= 6000", test_share=None, binning=binning)
            pds = np.array(lab.column("select pd from m.scores where id >= 6000 order by id"))
            safest = pds <= np.quantile(pds, 0.2)
            found.append(truth[safest].sum() / pds[safest].sum())
    assert np.mean(ratios[None]) == approx(1, abs=0.15)
    assert np.mean(ratios[0]) > 1.3


@pytest.mark.quick
def test_the_shrunken_fit_solves_its_equation_and_keeps_the_mean(lab):
    rows = applicants(600)
    lab.build(rows, KEYED, features=["debt"], feature={"debt": {"breaks": [0.2, 0.4, 0.6], "shrink_df": 4}})
    found = lab.frame("from m.scores join source.d using (id) join m.contributions using (id) join m.bins using (bin)")
    assert found.pd.sum() == approx(found.y.sum())
    # The penalty's slope is 1.25 x the degrees of freedom, and falls to 0 under a size of 0.75.
    estimate = lab.value("select estimate from m.coefficients where feature = 'debt'")
    assert found.woe @ (found.y - found.pd) == approx(5 * max(estimate / 0.75, -1))
    assert lab.value("select log_likelihood from m.fit") == approx(
        np.log(np.where(found.y, found.pd, 1 - found.pd)).sum()
    )
    assert "coefficients_shrunk" in codes(lab)


def test_bins_that_no_search_chose_keep_their_rates(lab):
    lab.build(counted(a=(18, 2), b=(10, 10), c=(4, 16)), weight="w")
    assert lab.column("select distinct round(pd, 9) from m.scores order by 1") == approx([0.1, 0.5, 0.8])


def test_a_small_category_is_drawn_further_towards_the_mean():
    rates = shrunken_rates(Counts(np.array([25.0, 100, 100]), np.array([22.5, 50, 40])))
    pearson = (25 * 0.4**2 + 100 * 0.1**2) / 0.25
    t = (pearson - 2) / (225 - 20_625 / 225)
    assert rates == approx([0.5 + 0.4 * 25 * t / (1 + 25 * t), 0.5, 0.5 - 0.1 * 100 * t / (1 + 100 * t)])


def test_weak_features_are_kept_if_they_are_no_noise_together():
    weak = {"a": 0.03, "b": 0.05, "c": 0.1, "d": 0.6}
    assert chi2.sf(-2 * np.log(list(weak.values())).sum(), 8) < 0.05
    assert useful_together(weak) == ["a", "b", "c"]
    assert useful_together(weak | {f"noise {n}": 0.2 + n / 10 for n in range(8)}) == []


def test_weak_steady_features_of_a_small_file_are_found(lab):
    real = noise = 0
    for seed in range(10):
        random = np.random.default_rng(seed)
        rows = pd.DataFrame(random.normal(size=(680, 9)), columns=list("abcuvwxyz")).rename(columns={"y": "t"})
        lab.build(rows.assign(y=1 * (random.random(680) < expit(-2.6 + 0.45 * (rows.a + rows.b + rows.c)))), seed=seed)
        features = kept(lab)
        real, noise = real + len(features & set("abc")), noise + len(features - set("abc"))
    # Each has a z of about 3.2, which passes a 5% test nine times in ten. Of 60 noise columns, a sixth may stay.
    assert real >= 25 and noise <= 10


def thinned(seed=0):
    """All the bads, and one good in twenty."""
    random = np.random.default_rng(seed)
    rows = pd.DataFrame(random.normal(size=(30_000, 13)), columns=["x", *(f"noise_{n}" for n in range(12))])
    rows["y"] = 1 * (random.random(30_000) < expit(-3 + rows.x))
    return rows[(rows.y == 1) | (random.random(30_000) < 0.05)].assign(w=lambda rows: 20 - 19 * rows.y)


def test_sampling_weights_let_no_noise_into_a_card(lab):
    assert len(kept(lab.build(thinned(), weight="w"))) <= 2 and "sampling_weights" in codes(lab)
    assert len(kept(lab.build(thinned(), weight="w", weight_type="counts"))) > 6


def test_a_logit_is_warned_of_sampling_weights_and_then_has_sandwich_errors(lab):
    rows = thinned()
    assert "weights_look_sampled" in codes(lab.build(rows, kind="glm", weight="w", features=["x"]))
    lab.build(rows, kind="glm", weight="w", features=["x"], weight_type="sampling")
    design = sm.add_constant(rows[["x"]]).to_numpy()
    pds = sm.GLM(rows.y, design, sm.families.Binomial(), freq_weights=rows.w).fit().mu
    bread = np.linalg.inv((design.T * (rows.w * pds * (1 - pds)).to_numpy()) @ design)
    meat = (design.T * (rows.w * (rows.y - pds)).to_numpy() ** 2) @ design
    assert lab.column("select std_error from m.coefficients") == approx(np.sqrt(np.diag(bread @ meat @ bread)))
    assert "weights_look_sampled" not in codes(lab)


def test_counts_are_not_taken_for_sampling_weights(lab):
    rows = applicants(600).assign(w=np.random.default_rng(0).integers(1, 4, 600))
    assert "sampling_weights" not in codes(lab.build(rows, KEYED, weight="w"))


def sparse_table(seed):
    """Up to 300 rows of flags, counts and codes that are mostly 0, and that follow one another and the outcome."""
    random = np.random.default_rng(seed)
    size, width = random.integers(40, 300), random.integers(3, 10)
    risk = random.normal(size=size)
    columns = {}
    for number in range(width):
        leaning = random.uniform(0.5, 0.99)
        is_set = leaning * risk + np.sqrt(1 - leaning**2) * random.normal(size=size) > random.uniform(0.5, 2)
        forms = (
            1 * is_set,
            is_set * random.integers(1, 5, size),
            np.where(is_set, "yes", "no"),
            np.where(is_set, risk, np.nan),
        )
        columns[f"x{number}"] = forms[random.integers(4)]
    outcome = 1 * (random.random(size) < expit(random.uniform(-3, 0) + random.uniform(1, 8) * risk))
    return pd.DataFrame(columns).assign(y=np.append([0, 1], outcome[2:]))


@pytest.mark.level("fit")
@pytest.mark.parametrize("first", [0, 100])
def test_no_default_card_of_200_sparse_tables_is_refused(lab, first):
    tables = {f"t{seed}": sparse_table(seed) for seed in range(first, first + 100)}
    for name, rows in tables.items():
        lab.write(rows, f"{name}.parquet")
    lab.configure(
        sources={name: {"path": f"{name}.parquet"} for name in tables},
        models={f"m{name}": {"kind": "scorecard", "source": name, "target": "y"} for name in tables},
    )
    lab.project.build()
    assert len(lab.project.versions()) == 100
    assert "splits good rows from bad" in lab.notes


@pytest.mark.quick
def test_a_card_does_without_a_feature_that_separates(lab):
    rows = applicants(800).assign(collected=lambda rows: rows.y * (rows.id % 3 == 0))
    assert kept(lab.build(rows, KEYED)) == {"age", "debt", "home"}
    assert lab.value("select feature from pyscore.findings where code = 'separating_feature'") == "collected"
    assert "collected" in kept(lab.build(rows, KEYED, correction="firth"))
    refused(lambda: lab.build(rows, KEYED, features=["age", "collected"]), "separation")


@pytest.mark.level("full")
@pytest.mark.parametrize("settings", [{"kind": "glm", "features": []}, {}])
def test_a_model_with_no_features_gives_the_bad_rate(lab, settings):
    lab.build(pd.DataFrame({"y": [1] * 20 + [0] * 80}).assign(collected=lambda rows: rows.y), **settings)
    assert lab.rows("select estimate, std_error from m.coefficients") == [
        approx((logit(0.2), (1 / 20 + 1 / 80) ** 0.5))
    ]
    score = 600 + 20 * np.log2(4 / 50)
    assert lab.rows("select distinct pd, score, points from m.scores join m.contributions using (row_id)") == [
        approx((0.2, score, score))
    ]
    assert ("no_features" in codes(lab)) == (not settings)


def test_bins_have_their_lift_and_odds_ratios_their_interval(lab):
    lab.build(counted(a=(90, 10), b=(70, 30)), kind="glm", weight="w")
    assert lab.column("select lift from m.bins where n > 0 order by bin") == approx([0.5, 1.5])
    # Woolf's interval.
    margin = 1.959964 * np.sqrt(1 / 90 + 1 / 10 + 1 / 70 + 1 / 30)
    expected = 27 / 7 * np.exp([-margin, margin])
    assert lab.rows("select odds_ratio_low, odds_ratio_high from m.coefficients where level = 'b'") == [
        approx(tuple(expected))
    ]


@pytest.mark.parametrize("select", ["forward", "backward"])
def test_the_selected_model_is_tested_against_the_full_one(lab, select):
    random = np.random.default_rng(1)
    rows = applicants(800).assign(u=random.normal(size=800), v=random.normal(size=800))
    lab.build(rows, KEYED, kind="glm", features=["age", "debt", "u", "v"], select=select, select_by="bic")
    full, final = (
        sm.Logit(rows.y, sm.add_constant(rows[names])).fit(disp=0).llf
        for names in (["age", "debt", "u", "v"], ["age", "debt"])
    )
    found = lab.rows("select full_likelihood_ratio, full_df, full_p_value from m.selection order by step desc limit 1")
    assert found == [approx((2 * (full - final), 2, chi2.sf(2 * (full - final), 2)))]


def test_a_small_gam_tests_its_features_by_deviance(lab, other_lab):
    rows = applicants(800)
    lab.build(rows, KEYED, kind="gam", features=["age", "debt"], feature={"age": {"df": 3}, "debt": {"df": 3}})
    other_lab.build(rows, KEYED, kind="gam", features=["age"], feature={"age": {"df": 3}})
    fall = other_lab.value("select deviance from m.fit") - lab.value("select deviance from m.fit")
    assert lab.value("select likelihood_ratio from m.feature_tests where feature = 'debt'") == approx(fall)


def test_king_and_zengs_estimates_have_their_confusion_tables(lab):
    lab.build(applicants(150), KEYED, kind="glm", correction="king_zeng", cutoff=0.3)
    rows = lab.frame("from m.scores join source.d using (id)")
    for estimate in ("pd", "pd_kz1", "pd_kz2"):
        is_declined = rows[estimate] >= 0.3
        found = lab.rows(f"select tp, fp, mcc from m.king_zeng_confusion where estimate = '{estimate}'")
        assert found == [
            approx((rows.y @ is_declined, (1 - rows.y) @ is_declined, matthews_corrcoef(rows.y, is_declined)))
        ]
    assert lab.value("select count(distinct (tp, fp)) from m.king_zeng_confusion") > 1


def test_a_power_mean_is_measured_as_an_ensemble_of_that_power_is(lab):
    settings = {"kind": "ensemble", "base": "glm", "replicas": 3, "combine": 4.0, "test_share": 0.3}
    measures = "select sample, cutoff, tp, fp, mcc, relative_cost from m.{} order by sample"
    for rule in ("mcc", 0.25):
        lab.build(applicants(600), KEYED, **settings, cutoff=rule, costs={"miss_cost": 5, "false_alarm_cost": 1})
        assert lab.rows(measures.format("by_power where power = 4")) == [
            approx(row) for row in lab.rows(measures.format("confusion"))
        ]
    columns = {view: set(lab.frame(f"from m.{view}")) for view in ("by_power", "by_votes")}
    assert columns["by_power"] - columns["by_votes"] == {"combination", "power", "auc", "brier", "mean_pd", "cutoff"}
