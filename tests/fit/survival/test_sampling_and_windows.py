"""Events that are seen at a period's end, oversampled files, a cure model's peaks, and scores of new histories."""

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter, LogLogisticAFTFitter, WeibullAFTFitter
from pytest import approx
from scipy import optimize
from scipy.special import expit

from tests.support import refused, rossi

pytestmark = pytest.mark.level("views")
CLOCK = {"target": None, "time": "t", "event": "e"}
AFT = CLOCK | {"kind": "aft", "compare": False}


def codes(lab):
    return lab.column("select code from pyscore.findings")


def month_ends(size=2000, scale=40, seed=0):
    random = np.random.default_rng(seed)
    x = random.normal(size=size).round(2)
    due = np.ceil(random.weibull(0.8, size) * scale * np.exp(-0.5 * x))
    return pd.DataFrame({"x": x, "t": np.minimum(due, 12), "e": 1 * (due <= 12)})


@pytest.mark.parametrize(
    ("distribution", "peer"), [("weibull", WeibullAFTFitter), ("loglogistic", LogLogisticAFTFitter)]
)
def test_events_within_a_month_are_fitted_as_lifelines_does(lab, distribution, peer):
    rows = month_ends()
    lab.build(rows, **AFT, distribution=distribution, event_within=1)
    bounds = rows[["x"]].assign(low=np.maximum(rows.t - rows.e, 1e-30), high=np.where(rows.e, rows.t, np.inf))
    fit = peer().fit_interval_censoring(bounds, "low", "high", fit_options={"ftol": 1e-14})
    assert lab.value("select log_likelihood from m.fit") == approx(fit.log_likelihood_, abs=1e-3)
    expected = fit.summary.xs("x", level=1).iloc[0]
    found = lab.rows("select estimate, std_error from m.coefficients where feature = 'x'")
    assert found == [approx((expected["coef"], expected["se(coef)"]), rel=1e-3)]


@pytest.mark.parametrize(
    "model", [AFT, AFT | {"distribution": "gamma"}, CLOCK | {"kind": "cox", "baseline": "weibull"}]
)
def test_monthly_rows_give_the_true_pd_with_no_setting(lab, model):
    due = np.ceil(60 * (-np.log(1 - (np.arange(2000) // 2 + 0.5) / 1000)) ** 1.25)
    spells = [
        (n, n % 2, t - 1, t, 1 * (t == end)) for n, end in enumerate(due) for t in range(1, int(min(end, 12)) + 1)
    ]
    rows = pd.DataFrame(spells, columns=["loan", "x", "start", "t", "e"])
    settings = model | {"entry": "start", "subject": "loan", "horizon": 3}
    truth = 1 - np.exp(-((3 / 60) ** 0.8))
    assert lab.build(rows, **settings).value("select avg(pd) from m.scores") == approx(truth, rel=0.01)
    assert "events_within_rows" in codes(lab)
    assert lab.build(rows, **settings, event_within=0).value("select avg(pd) from m.scores") < 0.9 * truth


def test_whole_times_are_noted_for_a_short_horizon(lab):
    assert "whole_times" in codes(lab.build(month_ends(), **AFT, horizon=3))
    assert "whole_times" not in codes(lab.build(month_ends(), **AFT, horizon=3, event_within=1))


def test_a_cure_model_within_months_and_terms_has_the_greatest_likelihood(lab):
    random = np.random.default_rng(1)
    term = random.choice([24, 48], 1500)
    due = np.where(random.random(1500) < 0.6, np.inf, np.ceil(random.weibull(1.5, 1500) * 0.2 * term))
    rows = pd.DataFrame({"term": term, "t": np.minimum(due, term), "e": 1 * (due <= term)})
    lab.build(rows, **CLOCK, kind="cure", term="term", features=[], event_within=1)

    def loss(at):
        before, after = (
            np.exp(-((100 * t / rows.term / np.exp(at[1])) ** np.exp(at[2]))) for t in (rows.t - 1, rows.t)
        )
        return -np.log(np.where(rows.e, expit(-at[0]) * (before - after), expit(at[0]) + expit(-at[0]) * after)).sum()

    peak = optimize.minimize(loss, [0.4, 3, 0.4])
    assert lab.column("select estimate from m.coefficients") == approx(peak.x, abs=1e-4)
    assert "no_plateau" not in codes(lab)


def test_a_level_whose_events_fix_no_curve_is_refused(lab):
    rows = month_ends(scale=10).assign(t=lambda rows: rows.t.where(rows.e == 1, 40), group="usual")
    odd = pd.DataFrame({"x": 0.0, "t": [12, 13] + [40] * 23, "e": [1] * 2 + [0] * 23, "group": "odd"})
    declared = lab.declare(pd.concat([rows, odd]), **CLOCK, kind="cure", features=["group"], event_within=1)
    refused(declared.project.build, "no finite estimate")


def test_a_cure_model_warns_while_defaults_still_come(lab):
    random = np.random.default_rng(2)
    due = np.where(random.random(4000) < 0.6, np.inf, random.weibull(2, 4000) * 10)
    lab.build(pd.DataFrame({"t": np.minimum(due, 12), "e": 1 * (due <= 12)}), **CLOCK, kind="cure", features=[])
    assert lab.value("select severity from pyscore.findings where code = 'no_plateau'") == "warning"


@pytest.mark.parametrize("seed", range(4))
def test_a_cure_model_ends_no_lower_than_a_search_from_the_truth(lab, seed):
    random = np.random.default_rng(seed)
    x = random.normal(size=3000)
    due = np.where(random.random(3000) < expit(1.5 - 0.6 * x), np.inf, random.weibull(1.8, 3000) * 11)
    rows = pd.DataFrame({"x": x, "t": np.minimum(due, 12), "e": 1 * (due <= 12)})

    def loss(at):
        immune, scale, shape = expit(at[0] + at[1] * x), np.exp(at[2] + at[3] * x), np.exp(at[4] + at[5] * x)
        hazard = (rows.t / scale) ** shape
        lasting = (1 - immune) * np.exp(-hazard)
        return -np.log(np.where(rows.e, lasting * hazard * shape / rows.t, immune + lasting)).sum()

    with np.errstate(all="ignore"):
        from_the_truth = -optimize.minimize(loss, [1.5, -0.6, np.log(11), 0, np.log(1.8), 0]).fun
    assert lab.build(rows, **CLOCK, kind="cure").value("select log_likelihood from m.fit") > from_the_truth - 1e-4


def test_an_aft_is_tested_as_a_whole(lab):
    rows = rossi()[["week", "arrest", "fin", "age", "prio"]]
    lab.build(rows, **AFT | {"time": "week", "event": "arrest"})
    test = WeibullAFTFitter().fit(rows, "week", "arrest").log_likelihood_ratio_test()
    found = lab.rows("select likelihood_ratio, lr_df, lr_p_value from m.fit")
    assert found == [approx((test.test_statistic, 3, test.p_value), rel=1e-4)]


def oversampled(seed=3):
    random = np.random.default_rng(seed)
    x = random.normal(size=40_000)
    due = random.exponential(600 * np.exp(-0.7 * x))
    book = pd.DataFrame({"x": x, "t": np.minimum(due, 12), "e": 1 * (due <= 12)})
    return book[(book.e == 1) | (random.random(40_000) < 0.03)], float(book.e.mean())


def population_weights(rows, rate):
    return np.where(rows.e, rate / rows.e.mean(), (1 - rate) / (1 - rows.e.mean()))


@pytest.mark.parametrize("model", [CLOCK | {"kind": "cox"}, AFT])
def test_an_oversample_is_weighted_back(lab, model):
    rows, rate = oversampled()
    lab.build(rows, **model, horizon=12, population_rate=rate)
    truth = 1 - np.exp(-12 / 600 * np.exp(0.7 * rows.x))
    assert np.median(lab.column("select pd from m.scores order by row_id") / truth) == approx(1, abs=0.1)
    assert lab.value("select events / n from m.metrics") == approx(rate)
    assert not lab.findings("warning")


def test_an_oversampled_cox_model_has_the_robust_errors_of_lifelines(lab):
    rows, rate = oversampled()
    lab.build(rows, **CLOCK, kind="cox", population_rate=rate)
    fit = CoxPHFitter().fit(rows.assign(w=population_weights(rows, rate)), "t", "e", weights_col="w", robust=True)
    expected = (fit.params_["x"], fit.standard_errors_["x"])
    assert lab.rows("select estimate, std_error from m.coefficients") == [approx(expected, rel=2e-3)]


def test_an_oversampled_exponential_model_has_the_sandwich_errors_of_its_algebra(lab):
    rows, rate = oversampled()
    lab.build(rows, **AFT, distribution="exponential", population_rate=rate)
    weights, design = population_weights(rows, rate), np.column_stack([np.ones(len(rows)), rows.x])
    expected = rows.t.to_numpy() * np.exp(-design @ lab.column("select estimate from m.coefficients"))
    scores = design.T * weights * (expected - rows.e.to_numpy())
    bread = np.linalg.inv((design.T * weights * expected) @ design)
    assert scores.sum(axis=1) == approx(0, abs=1e-6)
    assert lab.column("select std_error from m.coefficients") == approx(
        np.sqrt(np.diag(bread @ scores @ scores.T @ bread))
    )


def test_sampling_weights_of_subjects_give_the_errors_of_whole_rows(lab, other_lab):
    rows = oversampled()[0].assign(w=lambda rows: np.where(rows.e, 1, 33), loan=lambda rows: rows.index, start=0.0)
    split = pd.concat([rows.assign(t=rows.t / 3, e=0), rows.assign(start=rows.t / 3)])
    settings = CLOCK | {"kind": "cox", "weight": "w", "weight_type": "sampling", "features": ["x"], "entry": "start"}
    errors = "select estimate, std_error from m.coefficients"
    assert lab.build(split, **settings, subject="loan").rows(errors) == [
        approx(other_lab.build(rows, **settings).rows(errors)[0])
    ]
    refused(lambda: lab.build(split, **settings, subject="loan", population_rate=0.02), "`weight`")


@pytest.mark.level("full")
def test_new_rows_of_the_population_do_not_drift_from_an_oversample(lab):
    rows, rate = oversampled()
    rows = rows.assign(id=rows.index)
    lab.build(rows, {"path": "d.csv", "key": "id"}, **CLOCK, kind="cox", horizon=12, population_rate=rate)
    lab.write(
        pd.concat(
            [rows, pd.DataFrame({"id": 10**6 + np.arange(3000), "x": np.random.default_rng(4).normal(size=3000)})]
        )
    )
    lab.project.refresh()
    assert lab.value("select max(psi) from m.drift") < 0.03


@pytest.mark.parametrize("key", [None, ["loan", "start"]])
def test_a_scored_file_has_each_subjects_history_score(lab, key):
    rows = pd.DataFrame(
        {"loan": [1, 1, 2, 2], "start": [0, 2, 0, 1], "t": [2, 5, 1, 4], "e": [0, 1, 0, 0], "x": [1.0, 2, 0, 1]}
    )
    source = {"path": "d.csv"} | ({"key": key} if key else {})
    settings = {"entry": "start", "subject": "loan", "history_cutoff": 2.0, "given": {"coefficients": {"x": 0.5}}}
    lab.build(rows, source, **CLOCK, kind="cox", **settings)
    new = pd.DataFrame(
        {"loan": [7, 8, 7, 9, 9], "start": [0, 0, 1, 0, 1], "t": [1, 3, 4, 2, 3], "x": [4.0, 1, 2, 1, 1]}
    )
    scored = lab.project.score("m", new)
    assert scored.loan.tolist() == [7, 8, 7, 9, 9]
    # Loan 9's rows overlap.
    assert scored.risk_score.tolist() == approx([np.exp(1.25), np.exp(0.5), np.exp(1.25), np.nan, np.nan], nan_ok=True)
    assert scored.history_decision.tolist()[:3] == ["decline", "approve", "decline"]
    assert ["no history score" in str(warning) for warning in scored.warnings] == [False] * 3 + [True] * 2
    assert "risk_score" not in lab.project.score("m", new[["x"]])
