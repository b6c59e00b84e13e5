"""What other cut-offs would approve, and what a policy's steps decide."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.support import DEFAULTS, applicants, loans, refused

pytestmark = pytest.mark.level("views")
KEYED = {"path": "d.csv", "key": "id"}
CARD = {"kind": "glm", "source": "d", "target": "y", "features": ["age", "debt"], "weight": "w", "cutoff": 0.3}
COX = {"kind": "cox", "source": "d", "features": ["debt"], "horizon": 12, "cutoff": 0.15}
COX |= {name: value for name, value in DEFAULTS.items() if value is not None}


def book(size=900):
    rows = loans(size).assign(y=applicants(size).y, w=lambda rows: 1 + rows.id % 3)
    return rows.assign(y=rows.y.mask(rows.debt > 0.6), amount=100.0 * rows.age)


def build(lab, rows, sources=None, **models):
    lab.write(rows)
    lab.configure(sources={"d": KEYED} | (sources or {}), models=models)
    lab.project.build()


@pytest.mark.quick
def test_each_cut_off_is_over_all_applicants(lab):
    build(lab, book(), m=CARD)
    scored = lab.frame("from m.scores join source.d using (id)")
    found = lab.frame("from m.strategy")
    for row in found.itertuples():
        approved = scored[scored.score >= row.score]
        known = approved.dropna(subset="y")
        assert [row.approval_rate, row.mean_pd, row.highest_pd, row.bad_rate, row.known_share] == approx(
            [
                approved.w.sum() / scored.w.sum(),
                np.average(approved.pd, weights=approved.w),
                approved.pd.max(),
                np.average(known.y, weights=known.w),
                known.w.sum() / approved.w.sum(),
            ]
        )
    assert found.approved[found.is_current].tolist() == [scored.w[scored.decision == "approve"].sum()]


def test_a_survival_model_counts_its_censored_applicants_once(lab):
    build(lab, book(), m=COX)
    pds = lab.frame("from m.scores").pd
    found = lab.frame("from m.strategy")
    assert found.approval_rate.tolist() == approx([(pds <= most + 1e-12).mean() for most in found.highest_pd])
    assert found.approval_rate[found.is_current].tolist() == approx([(pds < 0.15).mean()])


PROFIT = {"kind": "profit", "source": "lent", "amount": "amount", "term": "term", "rate": 0.2, "funding_rate": 0.04}
PROFIT |= {"default_model": "late", "prepaid": []}
LENT = {"lent": {"query": "select * from source.d where y is not null", "key": "id"}}


def test_a_profit_model_adds_the_money_at_a_scorecards_cut_offs(lab):
    aged = PROFIT | {"age": "t", "score_model": "card"}
    build(lab, book(400), LENT, card=CARD, late=COX | {"source": "lent"}, m=aged, at_start=PROFIT)
    # A loan's age must not lower its loss here, so the model with none gives the truth.
    rows = lab.frame(
        "select score, w, amount, expected_profit, expected_loss from card.scores join source.d using (id) "
        "left join at_start.loans using (id)"
    )
    rows["amount"] = rows.amount.where(rows.expected_profit.notna())
    found = lab.frame("from m.strategy where amount is not null")
    for row in found.itertuples():
        approved = rows[rows.score >= row.score]
        money = [(approved.w * approved[name]).sum() for name in ("amount", "expected_loss", "expected_profit")]
        assert [row.amount, row.expected_loss, row.expected_profit] == approx(money)
        assert row.priced_share == approx(np.average(approved.amount.notna(), weights=approved.w))
    assert found.priced_share.min() < 0.9
    assert lab.value("select max(amount) from at_start.strategy") == approx(rows.amount.sum())


def test_a_score_model_with_another_key_is_refused(lab):
    other = {"lent": {"query": "select * exclude (id), id as loan from source.d", "key": "loan"}}
    models = {"card": CARD, "late": COX, "m": PROFIT | {"score_model": "card"}}
    refused(lambda: build(lab, book(300), other, **models), "score_model", "same `key`")


RULES = [
    {"name": "big", "when": "amount > 5500", "then": "refer"},
    {"name": "young", "when": "age < 25", "then": "decline"},
    {"name": "late", "when": "late > 0", "then": "decline"},
    {"name": "new", "when": "tenure < 1", "then": "refer"},
]


@pytest.mark.parametrize("settings", [{}, {"weight": None}, {"weight": None, "population_rate": 0.1}])
def test_a_waterfall_adds_up_to_the_decisions_and_frees_what_dropping_a_rule_does(lab, settings):
    random = np.random.default_rng(0)
    rows = book().assign(**{name: random.choice([0, 0, 1, 1, 1, np.nan], 900) for name in ("late", "tenure")})
    card = CARD | {"cutoff": None, "decision": {"approve": 520, "decline": 505}} | settings
    policy = {"kind": "policy", "source": "d", "model": "m"}
    without = {rule["name"]: policy | {"rules": [other for other in RULES if other is not rule]} for rule in RULES}
    card = {name: value for name, value in card.items() if value is not None}
    build(lab, rows, m=card, p=policy | {"rules": RULES}, **without)
    steps = lab.frame("from p.waterfall order by position")
    total = steps.remaining.iloc[-1] + steps.first_hits.sum()
    shares = dict(lab.rows("select decision, share from p.decision_counts"))
    decided = (steps.groupby("action").decided.sum() / total).to_dict()
    assert decided | {"approve": steps.remaining.iloc[-1] / total} == approx(shares)
    gains = [lab.value(f"select share from {name}.decision_counts where decision = 'approve'") for name in without]
    assert (steps.freed[:4] / total).tolist() == approx([gain - shares["approve"] for gain in gains])
    assert pd.api.types.is_integer_dtype(steps.hits) == (settings == {"weight": None})
