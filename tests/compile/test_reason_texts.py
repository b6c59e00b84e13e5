"""Reasons by side, and the notes that a reviewer would make of a card."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from tests.support import applicants, counted, refused

pytestmark = pytest.mark.level("views")
SIDES = {"text": "other", "low": "low", "high": "high", "missing": "none"}
GRID = {"breaks": [0.01, 0.5], "values": [10, 40, 0], "missing": 5, "special": {"-9": 7}}
CARD = {"target": None, "decision": {"approve": 30, "decline": 30}, "given": {"points": {"x": GRID}}}
USES = pd.DataFrame({"x": [0, 0.5, np.nan, -9, 0.2], "n": 1})


def codes(lab):
    return lab.rows("select code, feature from pyscore.findings where stage = 'run' order by all")


@pytest.mark.parametrize(
    ("reason", "expected", "is_warned"),
    [
        (SIDES, ["low", "high", "none", "none"], False),
        ({"text": "other", "low": "low"}, ["low", "other", "other", "other"], False),
        ({"high": "high"}, ["x", "high", "x", "x"], False),
        ({"text": "other", "missing": "none"}, ["other", "other", "none", "none"], True),
    ],
)
def test_each_side_of_the_best_bin_has_its_own_words(lab, reason, expected, is_warned):
    lab.build(USES, **CARD, feature={"x": {"reason": reason}})
    assert lab.column("select reason_1 from m.decline_reasons order by row_id") == expected
    assert lab.column("select text from m.reasons order by row_id") == expected
    assert codes(lab) == [("reason_on_both_sides", "x")] * is_warned


def test_a_spline_has_two_sides_and_a_line_one(lab):
    random = np.random.default_rng(0)
    rows = pd.DataFrame(random.uniform(-2, 2, (4000, 2)), columns=["bent", "straight"])
    rows["y"] = 1 * (random.random(4000) < expit(-2 + rows.bent**2 - rows.straight))
    lab.build(rows, kind="gam", feature={"bent": {"reason": SIDES}, "straight": {"as": "linear", "reason": SIDES}})
    found = (
        "select distinct feature, value::double > 0, text from m.reasons where abs(value::double) > 0.5 order by all"
    )
    assert lab.rows(found) == [
        ("bent", False, "low"),
        ("bent", True, "high"),
        ("straight", False, "low"),
        ("straight", True, "low"),
    ]


def test_categories_have_no_sides(lab):
    refused(lab.declare(applicants(), feature={"home": {"reason": SIDES}}).project.build, "home", "no order")


def test_nobody_is_marked_down_for_having_a_value_where_missing_is_safest(lab):
    cells = {0: (800, 200), 1: (300, 200), 2: (100, 150), np.nan: (480, 20)}
    lab.build(counted(cells=cells), kind="glm", weight="w")
    assert lab.column("select distinct x from m.reasons join source.d using (row_id) order by 1") == [1, 2]


def test_a_decline_with_no_specific_reason_is_flagged(lab):
    lab.write(USES)
    card = {"kind": "scorecard", "source": "d", "given": CARD["given"], "decision": {"approve": 50, "decline": 50}}
    policy = {"kind": "policy", "source": "d", "model": "m", "rules": [{"name": "r", "when": "n > 1", "then": "refer"}]}
    lab.configure(sources={"d": {"path": "d.csv"}}, models={"m": card, "p": policy})
    lab.project.build()
    for view in ("m.decline_reasons", "p.decisions"):
        assert lab.rows(f"select row_id, reason_1 from {view} where warnings like '%specific%'") == [
            (5, "Credit score")
        ]


@pytest.mark.parametrize(("goods", "is_thin"), [(15, True), (40, True), (400, False)])
def test_a_best_bin_that_may_be_luck_is_noted(lab, goods, is_thin):
    rows = counted(cells={1: (800, 100), 2: (600, 200), 3: (goods, 0)})
    lab.build(rows, weight="w", feature={"x": {"breaks": [1.5, 2.5]}})
    assert codes(lab) == [("thin_best_bin", "x")] * is_thin


@pytest.mark.parametrize(
    ("name", "points", "expected"),
    [
        ("ApplicantAge", [0, 20, 15], "elderly_marked_down"),
        ("age", [0, 20, 20], None),
        ("loan_age", [0, 20, 15], None),
        ("marital_status", [0, 1, 2], "protected_feature"),
        ("sussex_visits", [0, 1, 2], None),
    ],
)
def test_an_age_that_marks_the_old_down_and_a_protected_name_are_noted(lab, name, points, expected):
    grid = {name: {"breaks": [30, 65], "values": points}}
    lab.build(pd.DataFrame({name: [20, 40, 70]}), **CARD | {"given": {"points": grid}})
    assert codes(lab) == [(expected, name)] * bool(expected)
