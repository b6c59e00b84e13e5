"""The search of rates.py as a fold over an array of each loan's years. Spark takes minutes to plan the other form."""

from functools import partial

from sqlglot import exp

from pyscore.compile import syntax
from pyscore.compile.kinds.profit import rates, years
from pyscore.compile.loans import loan
from pyscore.compile.syntax import Node, call, constant, formula, named
from pyscore.compile.views import Compiled

_STATE = ("other", "other_gap", "rate", "gap")


def folded_loan_totals(compiled: Compiled, target_ratio: float | None) -> exp.Query:
    """Return the rows of `rates.loan_totals`, with each search as a fold over the array of a loan's years."""
    chain = years.by_year(compiled)
    gathered = {name: exp.Sum(this=loan(name)) for name in years.SUMS} | {
        **{name: exp.Max(this=loan(name)) for name in years.of_the_loan(compiled)},
        "years": call("COLLECT_LIST", _record(**{name: loan(name) for name in years.PARTS})),
    }
    columns = [*compiled.keys(), *(named(node, f":{name}") for name, node in gathered.items())]
    chain.replace("gathered", syntax.select(columns, chain.last).group_by(*compiled.keys(), copy=False))
    has_costs = years.has_costs(compiled)
    found = rates.NO_RATES | {goal: _solved(ratio, has_costs) for goal, ratio in rates.goals(target_ratio).items()}
    totals = {name: loan(name) for name in years.SUMS} | found
    return chain.finish([*compiled.keys(), *(named(node.copy(), name) for name, node in totals.items())])


def _solved(ratio: float, has_costs: bool) -> Node:
    spreads = rates.first_spreads(ratio)
    first_rates = call("ARRAY", *map(rates.over_funding, spreads))
    trials = call("TRANSFORM", first_rates, _function(_tried(_variable("trial"), ratio, has_costs), "trial"))
    pair = _record(
        other=_field("low", "rate"),
        other_gap=_field("low", "gap"),
        rate=_field("high", "rate"),
        gap=_field("high", "gap"),
    )
    later = call("SLICE", _variable("trials"), constant(2), constant(len(spreads)))
    pairs = call("ZIP_WITH", _variable("trials"), later, _function(pair, "low", "high"))
    crosses = formula(rates.CROSSING, low=_field("pair", "other_gap"), high=_field("pair", "gap"))
    first = call("TRY_ELEMENT_AT", call("FILTER", pairs, _function(crosses, "pair")), constant(1))

    state = {name: _field("state", name) for name in _STATE}
    new = {name: _field("new", name) for name in _STATE[2:]}
    narrowed = _record(**rates.other_end(state, new["gap"]), **new)
    tried = _naming("trial", rates.next_rate(state), _tried(_variable("trial"), ratio, has_costs))
    return call(
        "AGGREGATE",
        call("SEQUENCE", constant(1), constant(rates.STEPS)),
        _naming("trials", trials, first),
        _function(_naming("new", tried, narrowed), "state", "step"),
        _function(rates.if_settled(state), "state"),
    )


def _tried(rate: Node, ratio: float, has_costs: bool) -> Node:
    cash = years.cash_at(years.discount_at(rate), partial(_field, "year"))
    added = formula("$total + $cash", total=_variable("total"), cash=cash)
    total = call("AGGREGATE", loan("years"), constant(0.0), _function(added, "total", "year"))
    return _record(rate=rate.copy(), gap=rates.profit_gap(total, rates.annuity_at(rate), ratio, has_costs))


def _variable(name: str) -> exp.Column:
    return syntax.column(f":{name}")


def _field(variable: str, name: str) -> Node:
    return exp.Dot(this=_variable(variable), expression=exp.to_identifier(name))


def _function(body: Node, *parameters: str) -> Node:
    return exp.Lambda(this=body, expressions=[_variable(name).this for name in parameters])


def _record(**fields: Node) -> Node:
    return call("NAMED_STRUCT", *(part for name, node in fields.items() for part in (constant(name), node)))


def _naming(name: str, value: Node, body: Node) -> Node:
    """Return `body`, with `value` worked out once and known to it by that name."""
    return call("ELEMENT_AT", call("TRANSFORM", call("ARRAY", value), _function(body, name)), constant(1))
