"""A loan's months, gathered twelve at a time into a form that is quick to value at any rate.

With m months to go, a month brings `on_payment + (on_balance + on_interest r) a(m)` per unit of instalment. There r is
the monthly rate, a(m) the annuity and v = 1 / (1 + r). As `a(m) = v + ... + v^m` and `r a(m) = 1 - v^m`, the sum over
the months is a polynomial in v. The coefficient of v^m is the `on_balance` of that month and all before it, less its
`on_interest`. So the part of a year that is followed by n more months is exactly

    fixed + v^n (c1 v + ... + c12 v^12)
"""

from collections.abc import Callable

from sqlglot import exp

from pyscore.compile import syntax
from pyscore.compile.chain import Chain
from pyscore.compile.loans import annuity, loan
from pyscore.compile.syntax import Node, formula, named
from pyscore.compile.views import Compiled

_MONTHS = 12
_POWERS = [f"c{power}" for power in range(1, _MONTHS + 1)]
PARTS = ("later months", "fixed", *_POWERS)
# The columns of `loan_totals` that are sums over the months.
SUMS = {
    "present_value": "SUM(present_value)",
    "value_today": "SUM(value_today)",
    "expected_loss": "SUM(expected_loss)",
    "expected_loss_12m": "SUM(expected_loss * CASE WHEN months_ahead <= 12 THEN 1 ELSE 0 END)",
}
# A loan's operating costs per unit lent, as expected and if it runs its term. They do not depend on its rate.
COSTS = ("cost_share", "full_cost_share")
_BEFORE = "COALESCE(SUM($x) OVER (ORDER BY $later DESC ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING), 0e0)"
_COEFFICIENT = "SUM(CASE WHEN $j > $power THEN on_balance WHEN $j = $power THEN on_balance - on_interest ELSE 0e0 END)"
# Horner's rule, four at a time: some parsers refuse brackets that are nested twelve deep.
_FOUR_POWERS = "POWER($v, $n + $first) * ($a + $v * ($b + $v * ($c + $v * $d)))"


def has_costs(compiled: Compiled) -> bool:
    """Return whether the loans have operating costs."""
    return COSTS[0] in compiled.views["cash_flows"].column_names


def of_the_loan(compiled: Compiled) -> tuple[str, ...]:
    """Return the columns that are the same in all of a loan's years."""
    return "term", "funding rate", "funded", *(COSTS if has_costs(compiled) else ())


def kept(compiled: Compiled) -> tuple[str, ...]:
    """Return the columns that `by_year` ends with."""
    return *PARTS, *SUMS, *of_the_loan(compiled)


def by_year(compiled: Compiled) -> Chain:
    """Return a chain with one row per loan and year, in the columns of `kept`.

    `funded` is the annuity at the funding rate.
    """
    chain = Chain("months", syntax.select([exp.Star()], compiled.table("cash_flows")))
    later = chain.define("later months", formula("$n * FLOOR((term - period) / $n)", n=float(_MONTHS)))
    place = chain.define("place in the year", formula("term - period + 1 - $later", later=later))
    totals = {name: formula(text) for name, text in SUMS.items()} | {
        "term": formula("MAX(term)"),
        "funding rate": formula("MAX(funding_rate)"),
        "funded": annuity(formula("MAX(term)"), formula("MAX(funding_rate) / 12")),
        "fixed": formula("SUM(on_payment + on_interest)"),
        "on balance": formula("SUM(on_balance)"),
        **{f"own {name}": formula(_COEFFICIENT, j=place, power=power) for power, name in enumerate(_POWERS, start=1)},
    }
    for name in COSTS if has_costs(compiled) else ():
        totals[name] = exp.Window(this=formula(f"SUM(SUM({name}))"), partition_by=compiled.keys(), over="OVER")
    columns = [*compiled.keys(), later.copy(), *(named(node, f":{name}") for name, node in totals.items())]
    chain.replace("years", syntax.select(columns, chain.last).group_by(*compiled.keys(), later, copy=False))
    running = formula(_BEFORE, x=loan("on balance"), later=loan("later months"))
    running.this.set("partition_by", compiled.keys())
    before = chain.define("earlier years", running)
    whole = [named(formula("$own + $before", own=loan(f"own {name}"), before=before), f":{name}") for name in _POWERS]
    others = [loan(name) for name in kept(compiled) if name not in _POWERS]
    chain.replace("polynomials", syntax.select([*compiled.keys(), *others, *whole], chain.last))
    return chain


def discount_at(rate: Node) -> Node:
    """Return v = 1 / (1 + rate / 12), the discount of one month at an annual rate."""
    return formula("1e0 / (1e0 + $rate / 12)", rate=rate)


def cash_at(discount: Node, part: Callable[[str], Node] = loan) -> Node:
    """Return a year's part of what the loan is worth today, per unit of instalment. `part` gives the year's columns."""
    terms = [part("fixed")]
    for skipped in range(0, _MONTHS, 4):
        coefficients = dict(zip("abcd", map(part, _POWERS[skipped:]), strict=False))
        terms.append(formula(_FOUR_POWERS, v=discount, n=part("later months"), first=skipped + 1, **coefficients))
    return syntax.total(terms)
