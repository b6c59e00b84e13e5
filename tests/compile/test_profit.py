import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import brentq

from tests.support import DEFAULTS, loans, refused

pytestmark = pytest.mark.level("views")
COLUMNS = {"amount": "amount", "term": "term", "rate": "rate"}
LOANS = pd.DataFrame(
    {"amount": [1000, 2e7, 500, 9000], "term": [12, 360, 1, 36], "rate": [0.12, 0.07, 0.3, 0.0], "x": [0, 2, -1, 0.5]}
)


def weibull(intercept, slope, scale):
    given = {"intercept": intercept, "scale": scale, "coefficients": {"x": slope}}
    return {
        "kind": "aft",
        "source": "d",
        "given": given,
    }, lambda x, t: (t / math.exp(intercept + slope * x)) ** (1 / scale)


(DEFAULT, default_hazard), (PREPAY, prepay_hazard) = weibull(5.5, 0.8, 0.8), weibull(4, 0.3, 0.7)


def price(lab, rows=LOANS, default=DEFAULT, prepay=PREPAY, **settings):
    lab.write(rows)
    model = {"kind": "profit", "source": "d", "funding_rate": 0.04, "default_model": "late", **COLUMNS}
    models = {"m": model | ({"prepay_model": "early"} if prepay else {}) | settings, "late": default}
    lab.configure(sources={"d": {"path": "d.csv"}}, models=models | ({"early": prepay} if prepay else {}))
    lab.project.build()
    return lab.frame("from m.loans order by row_id")


def walk(loan, rate=None, method="competing", age=0, lgd=0.6, fee=0.0):
    """Month by month, as a clerk would: the present value of the cash, and the losses."""
    r, f = (loan.rate if rate is None else rate) / 12, 0.04 / 12
    payment = loan.amount / sum((1 + r) ** -k for k in range(1, loan.term + 1))
    owed, value, losses = loan.amount, 0.0, []
    for k in range(1, loan.term + 1):
        (d0, d1), (e0, e1) = (
            [each(loan.x, t) - each(loan.x, age) for t in (k - 1, k)] for each in (default_hazard, prepay_hazard)
        )
        ends = (math.exp(-d0 - e0) - math.exp(-d1 - e1)) / (d1 - d0 + e1 - e0)
        cash = math.exp(-d1 - e1) * payment + ends * owed * ((e1 - e0) * (1 + r + fee) + (d1 - d0) * (1 - lgd))
        if method == "marginal":
            cash = (payment - r * owed) * math.exp(-d1) + r * owed * (math.exp(-d1) + math.exp(-e1) - 1)
        if k > age:
            value += cash / (1 + f) ** (k - age)
            losses.append(ends * (d1 - d0) * lgd * owed / (1 + r) ** (k - age))
        owed = payment * sum((1 + r) ** -j for j in range(1, loan.term - k + 1))
    return value, losses, payment * sum((1 + f) ** -k for k in range(1, loan.term + 1)) - loan.amount


@pytest.mark.parametrize(("method", "fee"), [("competing", 0.02), ("marginal", 0)])
def test_profit_loss_and_prices_agree_with_a_walk_through_the_months(lab, method, fee):
    found = price(lab, method=method, lgd=0.6, target_ratio=0.2, **({"prepay_fee": fee} if fee else {}))
    for loan, own in zip(LOANS.itertuples(), found.itertuples(), strict=True):
        value, losses, most = walk(loan, method=method, fee=fee)
        assert [own.max_profit, own.expected_profit, own.expected_loss, own.expected_loss_12m] == approx(
            [most, value - loan.amount, sum(losses), sum(losses[:12])]
        )

        def gap(rate, ratio, loan=loan):
            value, _, most = walk(loan, rate, method, fee=fee)
            return value - loan.amount - ratio * most

        assert own.break_even_rate == approx(brentq(gap, 0, 2, args=(0,)), abs=1e-9)
        if gap(0.040001, 0.2) < 0:
            assert own.target_rate == approx(brentq(gap, 0.040001, 2, args=(0.2,)), abs=1e-9)
        else:
            assert math.isnan(own.target_rate)


@pytest.mark.parametrize("seed", range(3))
def test_a_loan_that_cannot_default_and_is_funded_at_its_own_rate_makes_nothing(lab, seed):
    random = np.random.default_rng(seed)
    rows = pd.DataFrame(
        {"amount": random.uniform(1, 1e4, 50), "term": random.integers(1, 120, 50), "x": random.normal(size=50)}
    )
    rows["rate"] = random.choice([0, 1e-7, 1e-4, 0.1, 0.9], 50)
    found = price(lab, rows, weibull(500, 0, 1)[0], funding_rate="rate")
    assert list(found.expected_profit) == approx([0] * 50, abs=1e-6)
    assert list(found.break_even_rate) == approx(list(rows.rate), abs=1e-9)
    assert found.profit_ratio.isna().all()


@pytest.mark.quick
def test_a_schedule_repays_the_amount(lab):
    price(lab, prepay=None)
    assert lab.rows(
        "select sum(principal), count(*), min(balance) from m.schedule group by row_id order by row_id"
    ) == [approx((each.amount, each.term, 0)) for each in LOANS.itertuples()]
    assert lab.rows("select min(payment), max(interest), max(balance) from m.schedule where row_id = 4") == [
        approx((250, 0, 8750))
    ]


def test_a_running_loan_has_the_losses_of_its_remaining_months(lab):
    rows = LOANS.assign(age=[5, 100.7, 1, 0])
    found = price(lab, rows, DEFAULT | {"age": "age"}, lgd=0.6)
    for loan, own in zip(rows.itertuples(), found.itertuples(), strict=True):
        value, losses, _ = walk(loan, age=int(loan.age))
        assert [own.expected_loss, own.expected_loss_12m, own.remaining_profit + own.balance] == approx(
            [sum(losses), sum(losses[:12]), value]
        )
        assert own.expected_profit == approx(walk(loan)[0] - loan.amount)


def test_realised_profit_takes_what_happened_and_then_the_expectation(lab):
    rows = pd.DataFrame(
        {
            "amount": 1200,
            "term": 12,
            "rate": 0.0,
            "x": 0,
            "t": [3, 2.5, 12, 4.5],
            "e": ["default", "prepaid", "paid", "open"],
        }
    )
    seen = {"time": "t", "event": "e", "test_share": 0}
    price(lab, rows, DEFAULT | seen | {"event_value": "default"}, PREPAY | seen | {"event_value": "prepaid"}, lgd=0.6)
    worth = (1 + 0.04 / 12) ** -np.arange(13.0)
    expected = [
        100 * worth[1:3].sum() + 400 * worth[3],
        100 * worth[1:3].sum() + 1000 * worth[3],
        100 * worth[1:].sum(),
        100 * worth[1:5].sum() + worth[4] * walk(next(rows.itertuples()), age=4)[0],
    ]
    assert lab.column("select realised_profit + 1200 from m.loan_results order by row_id") == approx(expected)


def test_fitted_models_give_bands_a_cut_off_and_decisions(lab):
    rows = loans().assign(amount=1000, rate=lambda rows: 0.05 + rows.id % 5 / 20)
    fitted = {key: value for key, value in DEFAULTS.items() if value} | {"source": "d", "features": ["debt", "home"]}
    early = fitted | {"kind": "cox", "event_value": "prepaid", "term": "term", "strata": "home", "features": ["debt"]}
    found = price(lab, rows, fitted | {"kind": "cox", "horizon": 12}, early, lgd=0.5, cutoff=0.2)
    assert list(found.pd) == approx(lab.column("select pd from late.scores order by row_id"))
    train = lab.frame("from m.loan_results join late.samples using (row_id, sample) where sample = 'train'")
    assert lab.column(
        "select mean_realised_profit from m.profit_bands where sample = 'train' order by decile"
    ) == approx(list(train.groupby("decile").realised_profit.mean()))
    running = train.groupby("pd").expected_profit.sum().cumsum()
    assert lab.rows("select highest_pd, profit from m.profit_cutoff where sample = 'train' and basis = 'expected'") == [
        approx((running.idxmax(), running.max()))
    ]
    assert (
        lab.value("select count(*) from m.decisions where by_profit <> by_risk")
        == ((found.expected_profit > 0) != (found.pd < 0.2)).sum()
    )
    assert train.realised_profit.mean() == approx(train.expected_profit.mean(), abs=15)
    scored = lab.project.score("m", lab.write(rows[:3].drop(columns=["t", "e"]), "new.csv"))
    assert list(scored.break_even_rate) == approx(list(found.break_even_rate[:3]))


def test_a_hopeless_or_incomplete_loan_gets_nulls_and_a_warning(lab):
    found = price(lab, LOANS.assign(x=[-20, 0, 0, 0], rate=[0.1, None, 0.1, 0.1]), target_ratio=0.999)
    assert found.break_even_rate.isna().tolist() == [True, False, False, False]
    assert "no rate breaks even" in found.warnings[0]
    assert found.expected_profit.isna().tolist() == [False, True, False, False]
    assert "rate: missing" in found.warnings[1]
    assert "no rate gives the target" in found.warnings[3]
    # The build checks `loans` against numpy, and the summaries are made from this other view.
    results = lab.frame(
        "select * exclude (sample, amount, realised_profit, term, is_final, realised_basis, loss_from_start) "
        "from m.loan_results order by row_id"
    )
    priced = found.drop(index=1).reset_index(drop=True)[results.columns]
    pd.testing.assert_frame_equal(results, priced, rtol=1e-12)


def test_the_search_for_rates_is_planned_only_when_they_are_selected(lab):
    price(lab)
    plans = {
        column: lab.rows(f"explain (format json) select {column} from m.loans")[0][1]
        for column in ("expected_profit", "break_even_rate")
    }
    assert ["WINDOW" in plan for plan in plans.values()] == [False, True]


@pytest.mark.parametrize(
    ("change", "settings", "words"),
    [
        ({"rate": [0.1, 12, 0.1, 0.1]}, {}, ["'rate'", "not a percentage", "row_id 2"]),
        ({"amount": [1, 1, 0, -5]}, {}, ["'amount'", "positive", "row_id 3, 4"]),
        ({"term": [0, 12, 12.5, 12]}, {}, ["'term'", "row_id 1, 3"]),
        ({}, {"funding_rate": 4}, ["`funding_rate` is 4", "not a percentage"]),
        ({}, {"lgd": 45}, ["`lgd` is 45"]),
        ({}, {"amount": "amuont"}, ["'amount'"]),
        ({}, {"default_model": "lat"}, ["'late'"]),
        (
            {},
            {"default": {"kind": "glm", "source": "d", "given": {"intercept": 0, "coefficients": {"x": 1}}}},
            ["cox, aft or cure"],
        ),
    ],
)
def test_terms_that_cannot_be_priced_are_named(lab, change, settings, words):
    refused(lambda: price(lab, LOANS.assign(**change), **settings), *words)


def test_every_break_even_rate_breaks_even(lab, other_lab):
    random = np.random.default_rng(0)
    rows = pd.DataFrame(
        {
            "amount": 1000,
            "term": random.choice([1, 3, 11, 12, 13, 47, 60, 360], 300),
            "x": random.uniform(-5.5, 5, 300),
            "rate": 0.1,
        }
    )
    settings = {"lgd": 0.9, "prepay_fee": 0.05, "max_rate": 11, "funding_rate": 0.5}
    rates = price(lab, rows, **settings).break_even_rate
    assert rates.notna().all()
    assert rates.max() > 3
    by_month = lab.frame(
        "select count(*) as n, max(break_even_rate) as r from m.rate_search group by row_id order by row_id"
    )
    assert (list(by_month.n), list(by_month.r)) == (list(rows.term), approx(list(rates)))
    assert list(price(other_lab, rows.assign(rate=rates), **settings).expected_profit) == approx([0] * 300, abs=1e-7)


@pytest.mark.level("full")
def test_profit_by_group_by_prepayment_and_against_the_cut_off(lab):
    rows = loans(600).assign(amount=lambda rows: 500 + 100 * (rows.id % 8), rate=lambda rows: 0.05 + rows.id % 5 / 20)
    fitted = {key: value for key, value in DEFAULTS.items() if value} | {"source": "d", "kind": "aft", "horizon": 12}
    fitted |= {"features": ["debt", "age"], "compare": False, "test_share": 0}
    found = price(lab, rows, fitted | {"cutoff": 0.2}, fitted | {"event_value": "prepaid"}, lgd=0.5)
    early = lab.frame("from early.scores order by row_id")
    assert lab.column("select mean_expected_profit from m.profit_by_prepayment order by prepay_decile") == approx(
        found.expected_profit.groupby(early.decile).mean().tolist()
    )
    for name, groups in (("amount", rows.id % 8 // 2), ("term", rows.term)):
        running = found.expected_profit.groupby([groups, -found.decile]).sum().groupby(level=0).cumsum()
        listed = (
            f"select cum_expected_profit from m.profit_by_group where grouped_by = '{name}' order by band, decile desc"
        )
        assert lab.column(listed) == approx(running.tolist())
    realised = lab.frame("from m.realised order by row_id").realised_profit
    results = np.where(
        (rows.e == "running") & (rows.t < rows.term), "running", np.where(realised > 0, "profit", "loss")
    )
    crossed = realised.groupby([np.where(found.pd < 0.2, "approve", "decline"), results]).size()
    assert (
        lab.column("select n_rows from m.decision_results where rule = 'risk' order by decision, result")
        == crossed.tolist()
    )
    forgone = found.expected_profit[(found.pd >= 0.2) & (found.expected_profit > 0)]
    assert lab.rows("select declined_profitable, profit_forgone from m.forgone") == [
        approx((len(forgone), forgone.sum()))
    ]
    page = (lab.folder / "reports/models/late.html").read_text()
    assert "What the cut-off forgoes, by m" in page and f">{forgone.sum():,.0f}<" in page


def test_operating_costs_come_off_every_profit_and_raise_the_rates(lab):
    rows = LOANS.assign(setup=LOANS.amount / 100)
    found = price(lab, rows, lgd=0.6, target_ratio=0.2, opening_cost="setup", monthly_cost=2)
    for loan, own in zip(rows.itertuples(), found.itertuples(), strict=True):
        discounts = (1 + 0.04 / 12) ** -np.arange(1, loan.term + 1)
        is_open = [math.exp(-default_hazard(loan.x, k) - prepay_hazard(loan.x, k)) for k in range(loan.term)]
        costs = 2 * discounts @ is_open, 2 * discounts.sum()

        def gap(rate, ratio, loan=loan, costs=costs):
            value, _, most = walk(loan, rate)
            return value - loan.amount - loan.setup - costs[0] - ratio * (most - loan.setup - costs[1])

        assert [own.expected_profit, own.max_profit] == approx([gap(None, 0), gap(None, 0) - gap(None, 1)])
        assert own.break_even_rate == approx(brentq(gap, 0, 2, args=(0,)), abs=1e-9)
        assert own.target_rate == approx(brentq(gap, 0.040001, 2, args=(0.2,)), abs=1e-9)


def test_collected_cash_replaces_the_contracts_and_the_view_says_which(lab):
    rows = pd.DataFrame({"t": [12, 12, 1, 3], "e": [0, 0, 1, 0], "cash": [600, None, 250, 240]})
    rows = rows.assign(amount=1200, term=12, rate=0.0, x=0)
    late = DEFAULT | {"time": "t", "event": "e"}
    price(lab, rows, late, None, monthly_cost=1)
    on_the_contract = lab.rows("select realised_profit, realised_basis from m.realised order by row_id")
    price(lab, rows, late, None, monthly_cost=1, collected="cash")
    found = lab.frame("from m.realised order by row_id")
    discounts = (1 + 0.04 / 12) ** -np.arange(1, 13)
    expected = [
        (50 - 1) * discounts.sum() - 1200,  # half of each instalment
        (100 - 1) * discounts.sum() - 1200,
        (250 - 1) * discounts[0] - 1200,  # a recovery, where the LGD assumes none
        on_the_contract[3][0] - 20 * discounts[:3].sum(),  # the months to come are as expected
    ]
    assert found.realised_profit.tolist() == approx(expected)
    assert found.realised_basis.tolist() == ["collected", "contract", "collected", "collected"]
    assert {basis for _, basis in on_the_contract} == {"contract"}
