"""Solves for each loan's break-even and target rates.

Every trial is a window sum over the loan's years, in a column of its own. So a query that does not select a rate pays
nothing for it, and a filter on the key reaches the source. Neither holds for a recursive query.
"""

from itertools import pairwise

from sqlglot import exp

from pyscore.compile import syntax
from pyscore.compile.kinds.profit import years
from pyscore.compile.loans import annuity, loan
from pyscore.compile.syntax import Node, case, column, formula, named
from pyscore.compile.views import Compiled

# The first trials, as annual spreads over the funding rate. The first two that enclose a zero start the search.
_SPREADS = (-0.5, -0.03, 1e-6, 0.02, 0.06, 0.15, 0.4, 1.0, 2.0, 4.0, 10.0)
STEPS = 8
_SETTLED = 1e-8
NO_RATES = dict.fromkeys(("break_even_rate", "target_rate"), syntax.cast(exp.Null(), "double"))
CROSSING = "$low < 0 AND $high >= 0"
# The Pegasus form of false position. The zero stays between `rate` and `other`.
_NEXT_RATE = "CASE WHEN ABS($gap) < 1e-14 THEN $rate ELSE $rate - $gap * ($rate - $other) / ($gap - $other_gap) END"
_NEXT_OTHER = "CASE WHEN $new_gap * $gap < 0 THEN $rate ELSE $other END"
_NEXT_OTHER_GAP = "CASE WHEN $new_gap * $gap < 0 THEN $gap ELSE $other_gap * $gap / NULLIF($gap + $new_gap, 0) END"

# For each goal, some named values.
_ByGoal = dict[str, dict[str, Node]]


def loan_totals(compiled: Compiled, target_ratio: float | None) -> exp.Query:
    """Return the query of each loan's sums over its months, with the rates that meet each goal."""
    chain = years.by_year(compiled)
    wanted = goals(target_ratio)

    def gap(cash: Node, lent: Node, ratio: float) -> Node:
        return profit_gap(cash, lent, ratio, years.has_costs(compiled))

    def add(step: str, values: _ByGoal) -> _ByGoal:
        names = {
            (goal, name): f":{goal} {name}, {step}" for goal, named_values in values.items() for name in named_values
        }
        chain.add(step, {names[goal, name]: values[goal][name] for goal, name in names})
        return {
            goal: {name: column(names[goal, name]) for name in named_values} for goal, named_values in values.items()
        }

    def trial(rate: Node) -> dict[str, Node]:
        return {"rate": rate, "discount": years.discount_at(rate)}

    def result(rate: Node, discount: Node) -> dict[str, Node]:
        cash = exp.Window(this=exp.Sum(this=years.cash_at(discount)), partition_by=compiled.keys(), over="OVER")
        return {"cash": cash, "lent": annuity_at(rate)}

    first = add("first rates", {str(spread): trial(over_funding(spread)) for spread in _SPREADS})
    rates = {spread: tried_rate["rate"] for spread, tried_rate in first.items()}
    results = add("first trials", {spread: result(**tried_rate) for spread, tried_rate in first.items()})
    first_gaps = {
        goal: {spread: gap(**results[spread], ratio=ratio) for spread in map(str, first_spreads(ratio))}
        for goal, ratio in wanted.items()
    }
    state = add("brackets", {goal: _first_bracket(rates, gaps) for goal, gaps in add("first gaps", first_gaps).items()})
    # Planning takes time for each column that a step hands on.
    needed = [
        *compiled.keys(),
        *map(loan, years.kept(compiled)),
        *(end.copy() for bracket in state.values() for end in bracket.values()),
    ]
    chain.replace("start", syntax.select(needed, chain.last))
    for step in range(1, STEPS + 1):
        tried = add(f"trial {step}", {goal: trial(next_rate(bracket)) for goal, bracket in state.items()})
        gaps = {goal: {"gap": gap(**result(**tried_rate), ratio=wanted[goal])} for goal, tried_rate in tried.items()}
        gaps = add(f"result {step}", gaps)
        others = add(
            f"bracket {step}", {goal: other_end(bracket, gaps[goal]["gap"]) for goal, bracket in state.items()}
        )
        state = {goal: bracket | {"rate": tried[goal]["rate"]} | gaps[goal] for goal, bracket in others.items()}
    found = NO_RATES | {goal: exp.Max(this=if_settled(bracket)) for goal, bracket in state.items()}
    totals = {name: exp.Sum(this=loan(name)) for name in years.SUMS} | found
    query = chain.finish([*compiled.keys(), *(named(node.copy(), name) for name, node in totals.items())])
    assert isinstance(query, exp.Select)
    return query.group_by(*compiled.keys(), copy=False)


def over_funding(spread: float) -> Node:
    """Return the annual rate that lies this far above a loan's funding rate."""
    return formula("$funding + $spread", funding=loan("funding rate"), spread=spread)


def goals(target_ratio: float | None) -> dict[str, float]:
    """Return each rate's column, and the share of the maximum profit that it is to bring."""
    return {"break_even_rate": 0.0} | ({} if target_ratio is None else {"target_rate": target_ratio})


def first_spreads(ratio: float) -> list[float]:
    """Return the spreads to try first for a goal. Under the funding rate there is no profit to take a share of."""
    return [spread for spread in _SPREADS if spread > 0 or not ratio]


def _first_bracket(rates: dict[str, Node], gaps: dict[str, Node]) -> dict[str, Node]:
    def at_crossing(values: dict[str, Node], side: int) -> Node:
        return case(
            (formula(CROSSING, low=gaps[pair[0]], high=gaps[pair[1]]), values[pair[side]].copy())
            for pair in pairwise(gaps)
        )

    return {
        "other": at_crossing(rates, 0),
        "other_gap": at_crossing(gaps, 0),
        "rate": at_crossing(rates, 1),
        "gap": at_crossing(gaps, 1),
    }


def next_rate(state: dict[str, Node]) -> Node:
    """Return the rate to try next: where the line through the two ends of the bracket crosses zero."""
    return formula(_NEXT_RATE, **state)


def other_end(state: dict[str, Node], new_gap: Node) -> dict[str, Node]:
    """Return the end of the bracket that stays opposite the rate just tried, by the Pegasus rule."""
    texts = {"other": _NEXT_OTHER, "other_gap": _NEXT_OTHER_GAP}
    return {name: formula(text, new_gap=new_gap, **state) for name, text in texts.items()}


def if_settled(state: dict[str, Node]) -> Node:
    """Return the solved rate, or NULL if the search has not come close enough to it."""
    return formula(f"CASE WHEN ABS($gap) < $settled THEN {_NEXT_RATE} END", settled=_SETTLED, **state)


def annuity_at(rate: Node) -> Node:
    """Return the annuity of a loan's term at an annual rate."""
    return annuity(loan("term"), formula("$rate / 12", rate=rate))


def profit_gap(cash: Node, lent: Node, ratio: float, has_costs: bool) -> Node:
    """Return the expected profit less `ratio` times the maximum, per unit lent.

    `cash` and `lent` are in instalments.
    """
    text = "($cash - $ratio * $funded) / $lent - (1e0 - $ratio)" if ratio else "$cash / $lent - 1e0"
    if has_costs:
        text += " - $cost_share + $ratio * $full_cost_share"
    return formula(text, cash=cash, lent=lent, ratio=ratio, **{name: loan(name) for name in ("funded", *years.COSTS)})
