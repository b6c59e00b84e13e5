"""The tests of a closing's PDs and LGD against what happened later."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from pyscore.model.kinds.provision.default_range import default_range
from tests.books import ENDS, book, close, codes, provide

pytestmark = pytest.mark.level("views")


@pytest.mark.quick
@pytest.mark.parametrize(("loans", "chance"), [(100, 0.041), (10_000, 0.05), (7, 0.9), (50, 1e-6)])
def test_without_rho_the_range_is_the_binomials(loans, chance):
    assert default_range(np.array([chance]), np.array([loans]), 0) == stats.binom(loans, chance).interval(0.99)


def test_in_a_huge_book_the_range_is_vasiceks():
    expected = stats.norm.cdf((stats.norm.ppf(0.05) + 0.2 * stats.norm.ppf([0.005, 0.995])) / 0.96**0.5)
    assert default_range(np.array([0.05]), np.array([1e8]), 0.04) == approx(1e8 * expected, rel=0.002)


@pytest.mark.parametrize("rho", [0, 0.04, 0.15])
def test_one_simulated_year_in_200_is_over_the_range(rho):
    random, pds, loans = np.random.default_rng(0), np.array([0.004, 0.03, 0.2, 0.7]), np.array([6000, 3000, 800, 200])
    factor = random.normal(size=(200_000, 1))
    counts = random.binomial(loans, stats.norm.cdf((stats.norm.ppf(pds) - rho**0.5 * factor) / (1 - rho) ** 0.5))
    fewest, most = default_range(pds, loans.astype(float), rho)
    # The shares have a standard error of 0.00016, and whole counts take up to 0.0007 off them.
    assert [(counts.sum(1) < fewest).mean(), (counts.sum(1) > most).mean()] == approx([0.005] * 2, abs=0.0012)


def test_the_defaults_of_twelve_months_are_counted_and_judged_only_if_each_month_was_seen(lab):
    rows = book(10, pd=0.1, months_left=40)
    provide(lab, rows)
    bad = {5: [1, 2], 12: [2, 3], 13: [4]}
    first = (
        "select months_followed, months_seen, expected_defaults, defaults, z, verdict from m.closing_backtest "
        "order by closed_on"
    )
    for month in (0, 5, 12, 13):
        close(lab, rows.assign(days_past_due=100 * rows.id.isin(bad.get(month, []))), month)
    assert lab.rows(first)[0] == approx((12, 2, 1, 3, None, None))
    for month in {*range(1, 12)} - {5}:
        close(lab, rows, month, replace=True)
    assert lab.rows(first)[0] == approx((12, 12, 1, 3, 2 / 0.9**0.5, "as expected"))


@pytest.mark.level("full")
@pytest.mark.parametrize(("defaults", "rho", "is_noted"), [(10, None, False), (11, None, True), (11, 0.04, False)])
def test_more_defaults_than_a_year_should_bring_are_noted_at_once(lab, defaults, rho, is_noted):
    """Each stage has 100 loans with a PD of 4.1%, of which over 10 default less than once in 200 years."""
    assert stats.binom(100, 0.041).ppf(0.995) == 10
    rows = book(200, pd=0.041, months_left=40, days_past_due=[45] * 100 + [0] * 100)
    provide(lab, rows, **({"rho": rho} if rho else {}))
    close(lab, rows, 0)
    close(lab, rows.assign(days_past_due=100 * (rows.id <= defaults)), 1)
    noted = lab.column("select message from pyscore.findings where message like '%look too low%`rho`%'")
    expected = "11 loans that were in stage 2 on 2025-01-31 have defaulted, where 4.1 were expected in a year"
    assert [each.split(". ")[0] for each in noted] == [expected] * is_noted


def with_workouts(lab, rows, losses, key="id"):
    """The first loans default in February 2025, and lose these shares by March. One more defaulted years ago."""
    defaults = pd.DataFrame({key: range(1, len(losses) + 2), "at": "2025-02-10", "closed": "2025-03-10", "owed": 100.0})
    defaults.loc[len(losses), ["at", "closed"]] = ["2020-01-10", "2020-02-10"]
    lab.write(defaults, "defaults.csv")
    paid = {key: defaults[key], "paid_on": defaults.closed, "paid": 100 * (1 - np.array([*losses, 0.0]))}
    lab.write(pd.DataFrame(paid), "payments.csv")
    workouts = {"source": "defaults", "recoveries": "payments", "exposure": "owed", "rate": 0, "amount": "paid"}
    workouts |= {"defaulted_on": "at", "closed_on": "closed", "paid_on": "paid_on"}
    sources = {"defaults": {"path": "defaults.csv", "key": key}, "payments": {"path": "payments.csv"}}
    provide(lab, rows, sources=sources | {"w": {"workouts": workouts}}, workouts="w")


@pytest.mark.level("full")
@pytest.mark.parametrize(
    ("over_the_limit", "verdict"), [(0.995, "as expected"), (1.005, "too low"), (-1.005, "too high")]
)
def test_the_lgd_that_was_booked_is_set_against_the_workouts(lab, over_the_limit, verdict):
    rows, noise = book(40, lgd=np.linspace(0.3, 0.5, 40)), np.random.default_rng(0).uniform(-0.2, 0.2, 25)
    booked = rows.lgd[:25].to_numpy()
    losses = booked + noise - noise.mean() + over_the_limit * stats.t(24).ppf(0.995) * stats.sem(noise)
    with_workouts(lab, rows, losses)
    close(lab, rows, 0)
    close(lab, rows.assign(lgd=0.9, days_past_due=100 * (rows.id <= 26)), 1)
    expected = (2025, 25, 25, booked.mean(), losses.mean(), stats.ttest_rel(losses, booked).statistic, verdict)
    assert lab.rows("from m.lgd_backtest") == [approx(expected)]
    noted = lab.rows("from pyscore.findings where message like '%The LGD looks too low%'")
    assert len(noted) == (verdict == "too low")


def test_workouts_under_another_key_are_said_to_test_nothing(lab):
    with_workouts(lab, book(), [0.5] * 5, key="case")
    assert "lgd_not_tested" in codes(lab, "note")
    lab.project.close(ENDS[0])
    assert not lab.rows("from duckdb_views() where view_name = 'lgd_backtest'")
