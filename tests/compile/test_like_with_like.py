"""Applicants against applicants, mature outcomes alone, and an account as one piece of evidence."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy.special import expit
from scipy.stats import beta, norm
from statsmodels.stats.proportion import proportions_ztest

import pyscore
from tests.support import DEFAULTS, applicants, loans, refused

pytestmark = pytest.mark.level("views")
KEYED = {"path": "d.csv", "key": "id"}
LOGIT = {"kind": "glm", "features": ["x", "job"], "period": "month"}


def months(first, last, moved=0):
    """Each month has the same 500 applicants but for `moved`. Those under 45, and all students, are rejected."""
    month, i = (axis.ravel() for axis in np.meshgrid(np.arange(first, last + 1), np.arange(500)))
    rows = pd.DataFrame({"id": 1000 * month + i, "month": month, "x": (i % 100 + moved) ** 1.0})
    rows["job"] = np.where(i // 100 == 4, "student", np.where(i // 100 % 2, "clerk", "cook"))
    is_bad = np.random.default_rng(first).random(len(rows)) < expit(1 - 0.04 * rows.x)
    return rows.assign(y=pd.Series(1.0 * is_bad).where((rows.x >= 45) & (rows.job != "student")))


def arrive(lab, *parts):
    lab.write(pd.concat(parts))
    return lab.project.refresh()


@pytest.mark.level("full")
@pytest.mark.parametrize("keeps_history", [pytest.param(True, marks=pytest.mark.quick), False])
def test_unchanged_applicants_are_no_drift_though_most_were_rejected(lab, keeps_history):
    lab.build(months(1, 6), KEYED, **LOGIT, gates={"max_psi": 0.1, "max_unseen_share": 0.02})
    arrive(lab, *[months(1, 6)] * keeps_history, months(7, 7).assign(y=None))
    for view in ("latest_drift", "drift_by_period", "drift where sample = 'new'"):
        assert lab.value(f"select max(psi) from m.{view}") == approx(0, abs=1e-12)
    assert lab.value("select ks_distance from m.score_distance where sample = 'new'") == approx(0, abs=1e-9)
    assert lab.rows("select unseen_share, usual_unseen_share from m.latest_drift where feature = 'job'") == [(0.2, 0.2)]
    with pytest.raises(pyscore.GateError, match="max_psi"):
        arrive(lab, months(1, 7), months(8, 8, moved=30))


def test_later_periods_that_await_their_outcome_are_no_part_of_the_applicants(lab):
    lab.build(pd.concat([months(1, 4), months(5, 8, moved=30).assign(y=None)]), KEYED, **LOGIT)
    psi = dict(lab.rows("select period, psi from m.drift_by_period where feature = 'x'"))
    assert psi["4"] == approx(0, abs=1e-12)
    assert psi["5"] > 0.25


def test_a_version_that_did_not_count_its_rejects_counts_them_in_the_source(lab):
    lab.build(months(1, 6), KEYED, **LOGIT)
    lab.execute(
        """update pyscore.models set definition = json_merge_patch(definition, '{"reference": {"unknown": null}}')"""
    )
    arrive(lab, months(1, 7))
    assert lab.value("select max(unknown_n) from m.training_bins") == 0
    assert lab.value("select max(psi) from m.latest_drift") == approx(0, abs=1e-12)


@pytest.mark.parametrize(("factor", "is_warned"), [(4, False), (1000, True)])
def test_the_rejects_own_values_are_no_other_unit(lab, factor, is_warned):
    rows = applicants().assign(debt=lambda rows: 1 + rows.debt.clip(upper=0.5))
    rejected = rows.id % 3 == 0
    lab.build(rows.assign(y=rows.y.mask(rejected), debt=rows.debt.mask(rejected, factor * rows.debt)), kind="glm")
    assert ("debt" in dict(lab.findings("warning"))) == is_warned


RATE = {"rule": "approval_rate", "value": 0.7}
APPROVED = "select avg((decision = 'approve')::int) from m.scores"


def with_rejects(rows, outcome="y"):
    return rows.assign(**{outcome: rows[outcome].mask(rows.debt > 0.45)})


@pytest.mark.parametrize("kind", ["glm", "cox", "ensemble"])
def test_an_approval_rate_is_of_all_applicants_and_stays_so_when_it_is_edited(lab, kind):
    rows = with_rejects(loans(), "e") if kind == "cox" else with_rejects(applicants())
    model = {"kind": "glm", "source": "d", "target": "y", "features": ["age", "debt"], "test_share": 0}
    if kind == "cox":
        model = {name: value for name, value in (model | DEFAULTS).items() if value is not None}
        model |= {"kind": "cox", "horizon": 12}
    lab.write(rows)
    for rate in (0.7, 0.8):
        own = model | {"cutoff": RATE | {"value": rate}}
        models = {"base": own, "m": {"kind": "ensemble", "base": "base", "replicas": 3}}
        lab.configure(sources={"d": KEYED}, models=models if kind == "ensemble" else {"m": own})
        lab.project.build()
        assert lab.value(APPROVED) == approx(rate, abs=0.002)


def test_an_approval_rate_is_edited_on_the_frozen_applicants_once_the_rejects_are_gone(lab):
    rows = with_rejects(applicants())
    lab.build(rows, KEYED, kind="glm", cutoff=RATE)
    lab.build(rows.dropna(), KEYED, kind="glm", cutoff=RATE | {"value": 0.8})
    arrive(lab, rows)
    assert lab.value(APPROVED) == approx(0.8, abs=0.002)


def young_book():
    """The latest four of twelve months are too young: few of their bad loans show yet."""
    rows = applicants(3600).assign(month=lambda rows: 1 + rows.id % 12)
    return rows.assign(y=rows.y.mask((rows.month > 8) & (rows.id % 5 > 0), 0), sex=np.where(rows.id % 7 < 3, "f", "m"))


def test_young_outcomes_reach_no_fit_and_no_measure(lab):
    rows = young_book()
    mature = rows[rows.month <= 8]
    model = {"kind": "glm", "source": "d", "target": "y", "features": ["debt"], "test_share": 0, "period": "month"}
    model |= {"maturity": 4, "grades": {"A": 0.3, "B": 1}, "fairness": {"by": "sex"}}
    policy = {
        "kind": "policy",
        "source": "d",
        "model": "m",
        "rules": [{"name": "r", "when": "age < 20", "then": "refer"}],
    }
    lab.write(rows)
    lab.configure(sources={"d": KEYED}, models={"m": model, "p": policy})
    lab.project.build()
    fitted = sm.Logit(mature.y, sm.add_constant(mature.debt)).fit(disp=0)
    assert sorted(lab.column("select estimate from m.coefficients")) == approx(sorted(fitted.params))
    for view in ("m.metrics", "m.deciles", "m.grades", "m.backtests", "m.sample_sizes", "p.decision_counts"):
        assert lab.value(f"select sum(n) from {view}") == len(mature), view
    assert lab.column("select event_rate from m.fairness where sample = 'new'") == [None, None]
    # Four more months make the young ones mature, as new rows.
    arrive(lab, rows, rows[rows.month <= 4].assign(id=lambda new: new.id + 9000, month=lambda new: new.month + 12))
    assert lab.value("select n from m.metrics where sample = 'new'") == len(rows) - len(mature)


def test_a_maturity_that_is_set_after_the_fit_warns_until_the_model_is_fitted_again(lab):
    settings = {"kind": "glm", "features": ["debt"], "period": "month"}
    lab.build(young_book(), KEYED, **settings).build(None, KEYED, **settings, maturity=4)
    assert lab.column("select parameters ->> 'rows' from pyscore.findings where severity = 'warning'") == ["1200"]
    lab.project.build(refit="m")
    assert not lab.findings("warning")
    refused(lambda: lab.declare(None, KEYED, **settings, maturity=12).project.build(refit="m"), "leaves none")


def test_copies_of_an_accounts_row_are_no_further_evidence(lab, other_lab):
    once = applicants(900).assign(client=lambda rows: rows.id, sex=lambda rows: np.where(rows.id % 3, "f", "m"))
    copies = pd.concat([once.assign(id=once.id + 1000 * copy) for copy in range(6)])
    settings = {"kind": "glm", "features": ["debt", "age"], "test": "client > 600", "test_share": None, "cutoff": 0.3}
    settings |= {"grades": {"A": 0.2, "B": 0.4, "C": 1}, "fairness": {"by": "sex"}}
    lab.build(copies, KEYED, **settings, account="client")
    other_lab.build(once, KEYED, **settings)
    for measures in (
        "select auc_std_error, std_error_at_fit from m.auc_test order by sample",
        "select jeffreys_p_value from m.grades order by sample, grade",
        "select low, high from m.calibration order by sample, decile",
        "select low, high from m.measure_intervals order by sample, measure, decile",
        "select p_value from m.fairness where not is_reference order by sample",
        "select effective_n, chance_psi from m.drift order by sample, feature",
        "select value from m.validation where value is not null order by sample, test, subject",
    ):
        # DeLong divides by the rows less one, which the copies do not share.
        assert lab.frame(measures).to_numpy() == approx(other_lab.frame(measures).to_numpy(), rel=0.01), measures
    decided = other_lab.frame("from m.scores join source.d using (id) where id <= 600").groupby("sex").decision
    expected = proportions_ztest(decided.agg(lambda each: (each == "approve").sum()), decided.size())[1]
    assert lab.value("select max(p_value) from m.fairness where sample = 'train'") == approx(expected)


def test_a_cohort_with_a_row_per_account_is_tested_at_its_full_size(lab):
    trained = pd.DataFrame({"id": range(4800), "client": np.arange(4800) // 24})
    trained = trained.assign(x=trained.client % 2, y=1 * (trained.client // 2 % 10 == 0))
    lab.build(trained, KEYED, kind="glm", features=["x"], account="client")
    cohort = pd.DataFrame({"id": 5000 + np.arange(1000), "client": 5000 + np.arange(1000), "x": 0})
    arrive(lab, trained, cohort.assign(y=1 * (np.arange(1000) < 150)))
    assert dict(lab.rows("select sample, design_effect from m.metrics")) == approx({"train": 24, "new": 1})
    found = lab.value("select value from m.validation where sample = 'new' and test = 'portfolio_pd'")
    assert found == approx(beta.cdf(0.1, 150.5, 850.5), rel=1e-6)


def delong(rows):
    bads, goods = (rows.debt[rows.y == y].to_numpy() for y in (1, 0))
    wins = (bads[:, None] > goods) + 0.5 * (bads[:, None] == goods)
    return wins.mean(), wins.mean(1).var(ddof=1) / len(bads) + wins.mean(0).var(ddof=1) / len(goods)


def test_the_auc_test_has_both_errors_though_the_rows_of_the_fit_are_gone(lab):
    first, later = applicants(1500), applicants(2500, 1).assign(id=lambda rows: rows.id + 5000)
    lab.build(first, KEYED, kind="glm", features=["debt"], test="id > 1000", test_share=None, grades={"A": 1})
    arrive(lab, later)
    (before, variance_before), (now, variance_now) = delong(first[first.id > 1000]), delong(later)
    expected = norm.sf((before - now) / np.sqrt(variance_before + variance_now))
    assert lab.value("select p_value from m.auc_test") == approx(expected)


def test_a_mistyped_year_hides_no_drift_and_makes_no_row_mature(lab):
    lab.build(months(1, 6), KEYED, **LOGIT, maturity=2)
    late = months(7, 7, moved=30)
    late.loc[99, "month"] = 70
    late.loc[98, "month"] = None
    arrive(lab, months(1, 6), late)
    assert lab.rows("select period, n, is_significant from m.latest_drift where feature = 'x'") == [("7", 498, True)]
    assert lab.value("select n from m.metrics where sample = 'new'") == months(5, 5).y.count()
    assert lab.column("select period from m.metrics_by_period where is_mature order by 1") == list("12345")


@pytest.mark.level("full")
def test_a_gini_that_was_under_its_limit_at_the_fit_does_not_pass_for_want_of_new_rows(lab):
    cells = [(x, y) for x, bads in ((0, 20), (1, 30)) for y in np.arange(100) < bads]
    rows = pd.DataFrame(cells * 2, columns=["x", "y"]).astype(int).assign(id=range(400))
    lab.declare(rows[:200], KEYED, kind="glm", gates={"min_gini": 0.15})  # the Gini is 0.133
    for run in (lab.project.build, lambda: arrive(lab, rows)):
        with pytest.raises(pyscore.GateError, match="min_gini"):
            run()
    assert lab.value("select detail from m.gates") == "the new rows"
