"""Forecasts in money and by age, against algebra and against synthetic books that are run on for another year."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize

from tests.support import refused

pytestmark = pytest.mark.level("views")
VORTEX = {
    **{"kind": "vortex", "target": None, "test_share": None, "account": "id", "period": "month"},
    **{"days_past_due": "late", "classes": [0, 30, 60, 90], "balance": "balance"},
}
PARQUET = {"path": "d.parquet", "key": ["id", "month"]}
# From 30, 60 and 90 days late and from default: the chances of curing, and of rolling on or being written off.
CURES, ROLLS = np.array([0, 0.45, 0.25, 0.15, 0]), np.array([0, 0.5, 0.7, 0.8, 0.3])
TODAY = 36


def book(seasons, term, seed=0):
    """A growing book's snapshots, and its write-offs by month, for a year past `TODAY`.

    With a `term` the loans are annuities, and otherwise cards. A late account pays nothing, and accrues 2% a month.
    """
    random = np.random.default_rng(seed)
    ids, age, state, balance = np.zeros(0, int), np.zeros(0, int), np.zeros(0, int), np.zeros(0)
    months, written_off = [], {}
    for month in range(TODAY + 13):
        new = random.poisson(1 / (1 / 2700 + np.exp(-0.12 * month) / 600))
        ids = np.append(ids, 10_000 * month + np.arange(new))
        age, state = (np.append(column, np.zeros(new, int)) for column in (age, state))
        balance = np.append(balance, random.lognormal(8, 0.4, new))
        months.append(pd.DataFrame({"id": ids, "month": month, "age": age, "late": 30 * state, "balance": balance}))
        draw = random.random(len(ids))
        misses = 0.05 * np.clip(age / 20, 0.05, 1) ** 2 if seasons else 0.025
        worsens = draw < np.where(state == 0, misses, ROLLS[state])
        cures = draw > 1 - CURES[state]
        is_lost = worsens & (state == 4)
        written_off[month + 1] = balance[is_lost].sum()
        state = np.where(cures, 0, state + worsens)
        left = np.maximum((term or 0) - age, 1)
        paying = 1.02 - 0.02 / (1 - 1.02**-left) if term else random.uniform(0.9, 1.08, len(ids))
        balance = balance * np.where(state == 0, paying, 1.02)
        stays = ~is_lost & ~((state == 0) & ((random.random(len(ids)) < 0.015) | (balance < 0.01)))
        ids, age, state, balance = ids[stays], age[stays] + 1, state[stays], balance[stays]
    return pd.concat(months, ignore_index=True), pd.Series(written_off)


def fitted(lab, rows, **settings):
    lab.write(rows[rows.month <= TODAY], "d.parquet")
    return lab.build(source=PARQUET, **VORTEX | settings)


def codes(lab, severity="warning"):
    return lab.column(f"select code from pyscore.findings where severity = '{severity}'")


@pytest.mark.parametrize(
    ("seasons", "term", "settings"),
    [(False, None, {}), (False, None, {"age": "age"}), (True, None, {"age": "age"}), (True, 24, {"age": "age"})],
)
def test_a_year_of_a_simulated_book_is_forecast(lab, seasons, term, settings):
    rows, written_off = book(seasons, term)
    fitted(lab, rows, **settings)
    then = rows[rows.month == TODAY + 12]
    balance, lost = lab.rows("select balance, cumulative_written_off from m.loss_forecast where step = 12")[0]
    assert balance == approx(then.balance.sum(), rel=0.05)
    assert lost == approx(written_off.loc[TODAY + 1 : TODAY + 12].sum(), rel=0.1)
    assert lab.value("select expected from m.default_rate where step = 12") == approx((then.late > 90).sum(), rel=0.15)
    assert "backtest_missed" not in codes(lab)
    seen = lab.frame("from m.balance_backtest order by step")
    assert seen.actual_written_off.tolist() == approx(written_off.loc[TODAY - 5 : TODAY].tolist())
    assert seen.balance.tolist() == approx(seen.actual_balance.tolist(), rel=0.05)


@pytest.mark.parametrize(("seasons", "term"), [(True, None), (False, 24)])
def test_a_book_that_seasons_or_matures_is_told_to_set_its_age(lab, seasons, term):
    fitted(lab, book(seasons, term)[0])
    assert "set `age`" in lab.value("select message from pyscore.findings where code = 'backtest_missed'")


def small_book(hazard, seed):
    """Two years of a growing book with a few hundred defaults, whose monthly chance is `hazard(age)`."""
    random = np.random.default_rng(seed)
    opened = np.repeat(np.arange(25), random.poisson(110 * (1 + 0.15 * np.arange(25))))
    ages = np.arange(25)
    in_default = np.logical_or.accumulate(random.random((len(opened), 25)) < hazard(ages) * (ages > 0), axis=1)
    leaves = random.random(in_default.shape) < np.where(in_default, 0.15, 0.02)
    loan, age = np.nonzero((np.cumsum(leaves, axis=1) - leaves == 0) & (opened[:, None] + ages < 25))
    return pd.DataFrame({"id": loan, "month": opened[loan] + age, "late": 120 * in_default[loan, age]})


@pytest.mark.parametrize(("hazard", "is_warned"), [(lambda age: 0.0006 * age, True), (lambda age: 0.005, False)])
def test_a_small_book_is_warned_only_if_it_seasons(lab, hazard, is_warned):
    for seed in range(3):
        fitted(lab, small_book(hazard, seed), classes=[90], balance=None, horizon=12 + seed)
        assert ("backtest_missed" in codes(lab)) == is_warned


def cohorts(months=12):
    """100 loans of 1,000 a month. At age 1 all owe 600. At age 2, 10 are in default with 700, and the rest are gone."""
    loans = [
        (100 * opened + loan, opened + age, age, 120 * (age == 2), (1000, 600, 700)[age])
        for opened in range(-2, months)
        for loan in range(100)
        for age in range(3 if loan < 10 else 2)
    ]
    rows = pd.DataFrame(loans, columns=["id", "month", "age", "late", "balance"])
    return rows[rows.month.between(0, months - 1)]


@pytest.mark.quick
def test_ages_follow_each_cohort_when_lending_stops(lab):
    scenarios = {"hard": {"roll": 2}, "slump": {"z": [-1], "rho": 0.1}}
    fitted(lab, cohorts(), classes=[90], age="age", inflow=[50, 0], horizon=4, scenarios=scenarios)
    flows = "select new_balance, repaid, written_off, balance from m.loss_forecast where scenario = '{}' order by step"
    expected = [(50e3, 93e3, 7e3, 117e3), (0, 73e3, 7e3, 37e3), (0, 26.5e3, 7e3, 3.5e3), (0, 0, 3.5e3, 0)]
    assert np.array(lab.rows(flows.format("base"))) == approx(np.array(expected), abs=1e-6)
    # The 10% that roll are doubled, and the 90% that leave make room.
    assert [row[2] for row in lab.rows(flows.format("hard"))] == approx([7e3, 14e3, 14e3, 7e3])
    assert lab.column("select cumulative_exits from m.exits order by step") == approx([100, 200, 255, 260])
    assert lab.rows(
        "select from_age, to_age, probability from m.age_transitions where to_state = 'over 90' and n > 0"
    ) == [(1, None, approx(0.1))]


@pytest.mark.parametrize("unit", [1, 30.4375, 1 / 12])
def test_the_steady_state_by_age_is_one_of_each_cohort_in_any_unit(lab, unit):
    rows = cohorts()
    age = np.floor(rows.age * unit) if unit > 1 else rows.age * unit
    fitted(lab, rows.assign(age=age), classes=[90], age="age", inflow="constant", start="empty")
    assert lab.column("select expected from m.steady_state order by state") == approx([200, 10])
    assert lab.column("select balance from m.loss_forecast where step < 5 order by step") == approx(
        [100e3, 160e3, 167e3, 167e3]
    )


def test_the_variance_by_age_is_that_of_each_cohort(lab):
    fitted(lab, cohorts(), classes=[90], age="age", inflow=40, horizon=3)
    # A binomial of 100 loans at 10% in each of two steps, and then a tenth of 40 Poisson entrants.
    assert lab.column("select variance from m.projections where variant = 1 and position = 2 order by step") == approx(
        [9, 9, 4]
    )


def test_a_new_month_moves_the_forecast_by_age_with_no_refit(lab):
    rows = cohorts(13)
    fitted(lab, rows[rows.month < 12], classes=[90], age="age", inflow=0, horizon=3)
    lab.write(rows.assign(balance=np.where(rows.month == 12, 2 * rows.balance, rows.balance)), "d.parquet")
    lab.project.refresh()
    assert lab.rows("select period, written_off from m.loss_forecast order by step") == [
        (period, approx(14e3)) for period in ("13", "14", "15")
    ]


def test_segments_by_age_add_up_to_the_book(lab):
    rows = cohorts().assign(branch=lambda rows: np.where(rows.id % 100 < 30, "risky", "safe"))
    fitted(lab, rows, classes=[90], age="age", by="branch", inflow="constant")
    found = lab.rows("select segment, expected from m.segment_forecast where step = 5 and position = 2 order by 1")
    assert found == [("risky", approx(10)), ("safe", approx(0))]


def test_like_findings_of_several_segments_are_one(lab):
    rows = cohorts().assign(branch=lambda rows: rows.id % 100 // 10)
    fitted(lab, rows, classes=[90], by="branch", inflow="constant")
    (message,) = lab.column("select message from pyscore.findings where code = 'no_moves_seen'")
    assert message.startswith("segment 1: ") and "Likewise '2', '3'" in message


@pytest.mark.parametrize("last_row", [{"balance": 0}, {"balance": 0, "late": 0}, {"balance": np.nan}])
def test_a_balance_that_falls_to_nothing_from_default_is_written_off(lab, last_row):
    rows = cohorts()
    closed = rows[(rows.age == 2) & (rows.month < 11)].assign(month=lambda rows: rows.month + 1, age=3, **last_row)
    fitted(lab, pd.concat([rows, closed]), classes=[90], age="age", inflow="constant")
    assert lab.value("select written_off from m.loss_forecast where step = 6") == approx(7000)
    assert lab.value("select written_off from m.balance_history where i = 6") == approx(7000)


def test_a_cut_or_rescaled_latest_period_is_a_warning_at_a_refresh(lab):
    rows = cohorts(13)
    fitted(lab, rows[rows.month < 12], classes=[90], age="age")
    is_latest = rows.month == 12
    cut = rows[~is_latest | (rows.id % 3 > 0)]
    in_cents = rows.assign(balance=np.where(is_latest, 100, 1) * rows.balance)
    for ledger, warnings in ((cut, ["doubtful_period"]), (in_cents, ["doubtful_period"]), (rows, [])):
        lab.write(ledger, "d.parquet")
        lab.project.refresh()
        assert codes(lab) == warnings


def test_money_without_ages_follows_the_matrix_of_balances(lab):
    rows = book(False, None)[0]
    rows = rows[rows.month <= TODAY].assign(state=lambda rows: rows.late // 30)
    fitted(lab, rows, inflow=100, horizon=3)
    after = rows.assign(month=rows.month - 1)
    moves = rows[rows.month < TODAY].merge(after, on=["id", "month"], how="left", suffixes=("", "_next"))
    opening = moves.groupby("state").balance.sum().to_numpy()
    closing = moves.pivot_table("balance_next", "state", "state_next", "sum", fill_value=0).to_numpy()
    lost = moves.balance[(moves.state == 4) & moves.state_next.isna()].sum() / opening[4]
    lent = 100 * rows.balance[(rows.age == 0) & (rows.month > 0)].mean() * np.eye(5)[0]
    balances = rows[rows.month == TODAY].groupby("state").balance.sum().to_numpy()
    for step in (1, 2, 3):
        assert lab.value(f"select written_off from m.loss_forecast where step = {step}") == approx(balances[4] * lost)
        balances = balances @ (closing / opening[:, None]) + lent
        assert lab.column(f"select balance from m.balance_forecast where step = {step} order by position") == approx(
            balances
        )


def test_a_given_matrix_moves_the_money_too(lab):
    given = {"states": ["0-90", "over 90"], "matrix": [[0, 0.5, 0.5], [0, 0, 1]], "inflow": 0}
    fitted(lab, cohorts(), classes=[90], given=given, horizon=2)
    # Half of 160,000 defaults, and grows from 600 to 700 as it did in the ledger.
    assert lab.column("select written_off from m.loss_forecast order by step") == approx([7000, 80_000 * 7 / 6])


def test_what_the_money_cannot_follow_is_said(lab):
    rows = cohorts()
    fitted(lab, rows.assign(balance=rows.balance.where(rows.age > 0, 0)), classes=[90], age="age")
    assert "drawn_from_nothing" in codes(lab)
    fitted(lab, rows.assign(balance=rows.balance.where(rows.id % 100 < 98)), classes=[90], default_states=[])
    warning, written_off = lab.rows("select distinct warnings, written_off from m.loss_forecast")[0]
    assert warning.startswith("4 accounts have no balance") and written_off is None
    assert "no_default_class" in codes(lab)
    assert lab.value("select new_balance from m.loss_forecast where step = 1") == approx(100e3)
    stay_listed = [
        rows[rows.age == 2].assign(month=lambda rows, later=later: rows.month + later) for later in range(1, 12)
    ]
    fitted(lab, pd.concat([rows, *stay_listed]).query("month < 12"), classes=[90])
    assert "no_write_offs" in codes(lab)


def test_a_column_that_is_no_age_is_refused(lab):
    rows = cohorts().assign(years=lambda rows: 40 + (rows.id + rows.month) // 12 % 5)
    refused(lambda: fitted(lab, rows, classes=[90], age="years"), "'years' does not rise steadily")
    refused(lambda: fitted(lab, rows.assign(years=rows.month), classes=[90], age="years"), "same for all accounts")


def test_the_stock_has_a_readable_period(lab):
    rows = cohorts()
    lab.write(rows.assign(month=202601 + rows.month), "d.parquet")
    lab.build(source=PARQUET, **VORTEX)
    assert lab.rows("select distinct period, period_label from m.stock") == [(12 * 2026 + 11, "2026-12")]


def test_the_inflow_is_fitted_to_a_table_of_counts(lab):
    i = np.arange(1, 37)
    counts = np.random.default_rng(0).poisson(1 / (0.002 + 0.01 * np.exp(-0.1 * i)))
    months = pd.period_range("2023-01", periods=36, freq="M").to_timestamp()
    halves = pd.DataFrame(
        {"month": months.repeat(2), "opened": np.column_stack([counts // 2, counts - counts // 2]).ravel()}
    )
    given = {"states": ["open"], "matrix": [[0.9, 0.1]], "entry": [1], "stock": [1000]}
    lab.build(halves, kind="vortex", target=None, test_share=None, period="month", entrants="opened", given=given)

    def mean(logs, i):
        return 1 / (np.exp(logs[0]) + np.exp(logs[1] - np.exp(logs[2]) * i))

    peak = optimize.minimize(
        lambda logs: np.sum(mean(logs, i) - counts * np.log(mean(logs, i))),
        np.log([0.002, 0.01, 0.1]),
        method="Nelder-Mead",
        options={"xatol": 1e-9, "fatol": 1e-11},
    ).x
    assert lab.column("select estimate from m.coefficients") == approx(np.exp(peak), rel=1e-4)
    assert lab.rows("select period, expected from m.forecast where step = 1") == [
        ("2026-01", approx(900 + mean(peak, 37)))
    ]
    assert lab.rows("select period, entrants from m.inflow where i = 1") == [("2023-01", counts[0])]
