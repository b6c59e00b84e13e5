"""A provision that follows arrears, against the chain that a clerk would carry month by month."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit
from scipy.stats import norm

from tests.books import book, provide
from tests.support import refused

pytestmark = pytest.mark.level("views")
STATES = ["current", "30", "60", "90", "default"]
# A loan can stay late, fall back a class, default at once or leave while late.
MATRIX = np.array(
    [
        [0.945, 0.03, 0.004, 0, 0.001, 0.02],
        [0.45, 0.1, 0.43, 0, 0, 0.02],
        [0.2, 0.1, 0.05, 0.64, 0, 0.01],
        [0.1, 0, 0.05, 0.05, 0.8, 0],
        [0, 0, 0, 0, 1, 0],
    ]
)
GIVEN = {"states": STATES, "matrix": MATRIX.tolist(), "entry": [1, 0, 0, 0, 0], "inflow": 0, "stock": [1] * 5}
MODELS = {"v": {"kind": "vortex", "given": GIVEN, "default_states": "default", "horizon": 1}}
LOGIT = {"kind": "glm", "source": "d", "given": {"intercept": -3.2, "coefficients": {"x": 1, "age": -0.02}}}
ON_ROLLS = {"default_model": "v", "state": "state", "time_in_months": True}
ALONE = {"default_model": "v", "missed_payment_model": False, "time_in_months": True}


def late_book(size=48, **columns):
    missed = np.arange(size) % 4
    rows = book(size, state=np.array(STATES)[missed], days_past_due=30 * missed, **columns)
    return rows.assign(months_left=np.where((missed > 0) & (rows.id % 5 == 0), 0, rows.months_left))


def carried(loan, chance_of_a_miss):
    """Returns the PD within a year, and the discounted loss within a year and in all. Interest accrues on arrears."""
    r, left, start = loan.rate / 12, loan.months_left, STATES.index(loan.state)
    payment = loan.balance / (1 + r) ** start / sum((1 + r) ** -k for k in range(1, left + start + 1))
    chances = np.eye(4)[start]
    owed, results = chances * loan.balance, np.zeros(3)
    for month in range(1, left + 200):
        moves = MATRIX[:4, :5].copy()
        moves[0, 1:] *= chance_of_a_miss(month - 1) / moves[0, 1:].sum()
        moves[0, 0] = 1 - MATRIX[0, -1] - moves[0, 1:].sum()
        chances[0] *= month <= left
        owed[0] = chances[0] * payment * sum((1 + r) ** -k for k in range(1, left - month + 2))
        chances, owed = chances @ moves, owed * (1 + r) @ moves
        lost = loan.lgd * owed[4] / (1 + r) ** month
        results += [chances[4] * (month <= 12), lost * (month <= 12), lost]
        chances, owed = chances[:4], owed[:4]
    return results


def figures(found):
    return found[["pd_12m", "ecl_12m", "ecl_lifetime"]].to_numpy()


def test_roll_rates_give_the_chains_losses_exactly_and_a_late_loan_outlives_its_maturity(lab):
    rows = late_book()
    found = provide(lab, rows, MODELS, **ON_ROLLS)
    assert figures(found) == approx(np.array([carried(x, lambda _: 0.035) for x in rows.itertuples()]), rel=1e-9)
    by_month = lab.rows("select sum(loss * within_year), sum(loss) from m.loss_schedule group by id order by id")
    assert np.array(by_month) == approx(figures(found)[:, 1:])
    assert not lab.findings("warning")


def test_a_loans_own_odds_and_age_give_the_chains_losses_to_within_one_per_cent(lab):
    # The monthly chance of a miss runs from 0.1% to 33%. Past the greatest age seen, it is held.
    rows = late_book(96, x=np.linspace(-3, 2.5, 96), age=[0, 7, 30] * 32, first_x=0.0)
    settings = {"missed_payment_model": "g", "age": "age", "at_origination": {"x": "first_x"}, "late_days": 89}
    found = provide(lab, rows, MODELS | {"g": LOGIT}, **ON_ROLLS, **settings)
    exact = [carried(x, lambda k, x=x: expit(-3.2 + x.x - 0.02 * min(x.age + k, 30))) for x in rows.itertuples()]
    assert figures(found) == approx(np.array(exact), rel=0.01)
    current = rows[rows.days_past_due == 0]
    assert set(found.stage[current.index[current.x < 0.6]]) == {1}
    assert set(found.stage[current.index[current.x > 1.2]]) == {2}


@pytest.mark.quick
def test_a_bad_year_shifts_the_pd_of_a_late_loan_and_of_a_current_one_alike(lab):
    rows = late_book(4, months_left=12, rate=0, lgd=1, balance=1)
    given = GIVEN | {"matrix": (MATRIX + np.outer(MATRIX[:, -1], [1, 0, 0, 0, 0, -1])).tolist()}
    scenarios = {"flat": {"weight": 0.5, "z": []}, "slump": {"weight": 0.5, "z": [-2]}}
    settings = {"repayment": "bullet", "rho": 0.12, "scenarios": scenarios}
    provide(lab, rows, {"v": MODELS["v"] | {"given": given}}, **ON_ROLLS, **settings)
    flat, slump = np.array(lab.rows("select life_loss_1, life_loss_2 from m.losses")).T
    assert slump == approx(norm.cdf((norm.ppf(flat) + 2 * 0.12**0.5) / 0.88**0.5))


def twelve_month_loans():
    """Of each 50, one defaults in each of the twelve months, and the rest pay to the end. Nobody prepays."""
    rows = [
        (1000 * opened + n, opened + age, age, 12 - age, 120 * (age == n + 1))
        for opened in range(-12, 37)
        for n in range(50)
        for age in range(min(n + 1, 12 if n < 12 else 11) + 1)
        if 1 <= opened + age <= 36
    ]
    return pd.DataFrame(rows, columns=["id", "t", "age", "months_left", "dpd"])


def test_maturity_is_counted_once_by_a_vortex_by_snapshots_and_by_a_score(lab):
    ledger = {"source": "ledger", "account": "id", "period": "t"}
    lab.write(twelve_month_loans().eval("opened = t - age"), "ledger.csv")
    scored = "from source.ledger join b.scores using (id, t) select id, months_left, pd where t = 36 and dpd = 0"
    sources = {
        "ledger": {"path": "ledger.csv", "key": ["id", "t"]},
        "spells": {"snapshots": ledger | {"event": "dpd > 90", "opened": "opened"}},
        "observed": {"observations": ledger | {"bad": "dpd > 90", "repaid": "dpd = 0"}},
        "scored": {"query": scored, "key": "id"},
    }
    rolls = ledger | {"kind": "vortex", "days_past_due": "dpd", "classes": [90], "horizon": 1}
    plain = {"kind": "provision", "balance": 1, "rate": 0, "months_left": "months_left", "days_past_due": 0, "lgd": 1}
    by_months_left = {"features": "months_left", "feature": {"months_left": {"breaks": list(range(2, 13))}}}
    models = {
        "v": rolls | {"months_left": "months_left"},
        "blind": rolls,
        "on_blind": plain | ALONE | {"source": "d", "default_model": "blind"},
        "km": {"kind": "kaplan_meier", "source": "spells", "entry": "start", "time": "stop", "event": "event"},
        "b": {"kind": "scorecard", "source": "observed", "target": "is_bad", "test_share": 0} | by_months_left,
        "on_score": plain | {"source": "scored", "pd": "pd"},
    }
    found = provide(lab, book(1, months_left=12), models, sources, **ALONE)
    # One roll rate stands for hazards from 1/50 to 1/39.
    assert found.pd_12m[0] == approx(1 - (1 - 12 / sum(range(39, 51))) ** 12)
    assert lab.value("select 1 - min(survival) from km.curve") == approx(0.24)
    assert lab.value("select sum(pd_12m) from on_score.exposures") == approx(sum(range(13)), rel=1e-4)
    ((model, message),) = lab.rows(
        "select model, message from pyscore.findings where model similar to 'm|on_.*' and severity = 'warning'"
    )
    assert model == "on_blind" and "Set `months_left` on that vortex" in message


@pytest.mark.parametrize(
    ("lately", "leaves_late", "words"),
    [(0.02, False, None), (0.05, False, "last twelve months"), (0.02, True, "count as repaid")],
)
def test_a_ledger_that_the_roll_rates_misread_is_warned_of(lab, lately, leaves_late, words):
    """A loan that misses a payment defaults in the next month. Some are instead dropped from the ledger."""
    random, rows = np.random.default_rng(0), []
    for loan in range(2500):
        opened = int(random.integers(-10, 36))
        for month in range(max(opened, 0), min(opened + 20, 36)):
            is_late = random.random() < (lately if month >= 24 else 0.02)
            rows += [
                (loan, month, 30 * is_late),
                *[(loan, month + 1, 120)] * (is_late and not (leaves_late and loan % 2)),
            ]
            if is_late:
                break
    lab.write(pd.DataFrame(rows, columns=["id", "t", "dpd"]).query("t < 36").assign(left=9), "ledger.csv")
    rolls = {"kind": "vortex", "source": "ledger", "account": "id", "period": "t", "days_past_due": "dpd"}
    models = {"v": rolls | {"classes": [0, 90], "months_left": "left", "horizon": 1, "holdout": 0}}
    provide(lab, book(3), models, {"ledger": {"path": "ledger.csv"}}, **ALONE)
    assert [words in message for _, message in lab.findings("warning")] == [True] * bool(words)


def test_a_ledger_of_survivors_is_warned_of(lab):
    lab.write(
        pd.DataFrame([(n, t, 120 * (t > n)) for n in range(20) for t in range(8)], columns=["id", "t", "dpd"]),
        "ledger.csv",
    )
    rolls = {"kind": "vortex", "source": "ledger", "account": "id", "period": "t", "days_past_due": "dpd", "horizon": 1}
    provide(lab, book(3), {"v": rolls}, {"ledger": {"path": "ledger.csv"}}, default_model="v", time_in_months=True)
    said = " ".join(message for _, message in lab.findings("warning"))
    assert "no loan ever leaves" in said and "rest on 7 defaults" in said


def test_late_loans_that_are_not_followed_are_warned_of_until_that_is_accepted(lab):
    rows = book(3, days_past_due=[0, 85, 120])
    provide(lab, rows)
    assert "1 of 3 rows are late" in lab.findings("warning")[0][1]
    provide(lab, rows, ignore_arrears=True)
    assert not lab.findings("warning")


@pytest.mark.parametrize(
    ("logit", "words"),
    [
        ({"given": LOGIT["given"], "link": "probit"}, "is no logit"),
        ({"given": {"intercept": 0, "coefficients": {"x": 1}}, "target": "y"}, "not about the same event"),
    ],
)
def test_a_model_of_something_else_than_the_next_missed_payment_is_refused(lab, logit, words):
    rows, models = late_book(x=np.linspace(0, 1, 48), age=3, y=[0, 0, 1] * 16), MODELS | {"g": LOGIT | logit}
    refused(lambda: provide(lab, rows, models, **ON_ROLLS, missed_payment_model="g"), words)
