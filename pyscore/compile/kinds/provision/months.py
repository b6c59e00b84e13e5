"""Each loan's loss in each month that it has left, under each scenario."""

from collections.abc import Sequence

from sqlglot import exp

from pyscore.compile import syntax, terms
from pyscore.compile.chain import cross_join
from pyscore.compile.kinds.provision.hazards import HazardChain, Line, by_choice, is_in_arrears, line_in
from pyscore.compile.loans import annuity, loan
from pyscore.compile.syntax import Node, case, constant, formula
from pyscore.compile.views import Compiled
from pyscore.model.kinds.provision.model import ProvisionModel
from pyscore.model.kinds.provision.parts import MAX_MISSED, Scenario
from pyscore.model.loans import MOST_MONTHS


def stressed_lgd(scenario: Scenario, lgd: Node) -> Node:
    """Return the LGD times a scenario's factor, up to 1."""
    if scenario.lgd == 1:
        return lgd.copy()
    return formula("CASE WHEN $factor * $x > 1 THEN 1e0 ELSE $factor * $x END", factor=scenario.lgd, x=lgd)


def _add_schedule(model: ProvisionModel, loans: HazardChain) -> dict[str, Node]:
    """Add what a loan's months share: the `size` of its balances, their `growth`, and its `first` month."""
    parts = {"x": loan("exposure"), "left": loan("left"), "r": loan("r")}
    first: Node = constant(1)
    term: Node = loan("left")
    scheduled: Node = loan("exposure")
    if model.follows_arrears:
        # A late loan that cures is back on the schedule that it had at its last payment.
        is_late = is_in_arrears(model, loan("class"))
        instalments = syntax.clamped(formula("CEIL($days / 30)", days=loan("days")), 0.0, MAX_MISSED)
        missed = loans.chain.define("missed", case([(is_late, instalments)], constant(0.0)))
        # Month 0 stands for today's arrears.
        first = case([(is_late.copy(), constant(0))], first)
        term, scheduled = loans.step(
            "cured",
            "schedule",
            term=formula("$left + $missed", missed=missed, **parts),
            balance=formula("$x / POWER(1e0 + $r, $missed)", missed=missed, **parts),
        ).values()
    sizes = [
        formula("$scheduled / $annuity", scheduled=scheduled, annuity=annuity(term, loan("r"))),
        formula("$scheduled / $term", scheduled=scheduled, term=term),
        *(formula("$x + 0e0 * $left", **parts) for _ in range(2)),
    ]
    size = by_choice(model.repayment, sizes)
    size = formula("$size * (1e0 + $r)", size=size, **parts) if model.method > 1 else size
    return loans.step("before", "months", size=size, growth=formula("LN(1e0 + $r)", **parts), first=first)


def _months_needed(model: ProvisionModel) -> Node:
    """Return the months to follow a loan over. Where its stage is given, only that stage's horizon is wanted."""
    if model.given_stage is None:
        return loan("left")
    horizon = "CASE WHEN $stage = 3 THEN 1 WHEN $stage = 1 AND $left > $most THEN $most ELSE $left END"
    most = MOST_MONTHS if model.standard == "cecl" else 12
    return formula(horizon, stage=terms.value_of(model.given_stage), left=loan("left"), most=most)


def _add_months(model: ProvisionModel, loans: HazardChain, first: Node) -> list[Line]:
    """Give each loan a row per month, and return each scenario's line there. Rows by year come first, to choose it."""
    lines = loans.add_shifts()
    last = formula("CAST(COALESCE($left, 1) AS BIGINT)", left=_months_needed(model))
    if years := model.years_shifted:
        spans = [[12 * n, 12 * n + 12 if n < years else MOST_MONTHS] for n in range(years + 1)]
        listed = syntax.listed_rows({"months_before": "bigint", "last_month": "bigint"}, spans).subquery("spans")
        before, until = (exp.column(name, "spans") for name in ("months_before", "last_month"))
        columns = {
            ":from": formula("CASE WHEN $before = 0 THEN $first ELSE $before + 1 END", before=before, first=first),
            ":until": formula("CASE WHEN $until < $last THEN $until ELSE $last END", until=until, last=last),
        }
        loans.chain.add(
            "by year", columns, exp.Join(this=listed, on=formula("$before < $last", before=before, last=last))
        )
        first = loan("from")
        last = loan("until")
    chosen = [line_in(line, first) for line in lines]
    bases = loans.step("base", "hazards", **{f"s{n}": line.base for n, line in enumerate(chosen)})
    factors = loans.step("year", "factors", **{f"s{n}": line.factor for n, line in enumerate(chosen)})
    loans.chain.define("period", formula("UNNEST(RANGE($first, $last + 1))", first=first, last=last))
    return list(map(Line, bases.values(), factors.values()))


def _add_amounts(model: ProvisionModel, loans: HazardChain, made: dict[str, Node]) -> None:
    """Add the month's `owed` and `discount`."""
    k = loan("period")
    parts = {"x": loan("exposure"), "left": loan("left")}
    to_run = formula("$left - $k + 1", k=k, **parts)
    units = [annuity(to_run, loan("r")), to_run.copy(), constant(1.0), constant(1.0)]
    owed = formula("$size * $units", size=made["size"], units=by_choice(model.repayment, units))
    if model.follows_arrears:
        owed = formula("CASE WHEN $k = 0 THEN $x + 0e0 * $size ELSE $owed END", k=k, owed=owed, **made, **parts)
    loans.chain.add("amounts", {":owed": owed, ":discount": formula("EXP(-$k * $g)", k=k, g=made["growth"])})


def _by_month(model: ProvisionModel, compiled: Compiled) -> tuple[HazardChain, list[dict[str, Node]]]:
    """Return the chain over the loans' months, and each scenario's probabilities in the month."""
    loans = HazardChain(model, compiled)
    made = _add_schedule(model, loans)
    lines = _add_months(model, loans, made["first"])
    _add_amounts(model, loans, made)
    hazards = loans.over_the_month(loan("period"))
    before, after = hazards["default"]
    months = []
    for number, line in enumerate(lines, start=1):
        prepay = hazards["prepay"][0].copy(), hazards["prepay"][1].copy()
        shifted = {"default": (line.at(before), line.at(after)), "prepay": prepay}
        months.append(loans.add_probabilities(shifted, f"scenario {number}"))
    return loans, months


def _loss(defaults: Node, lgd: Node) -> Node:
    return formula("$p * $lgd * $owed * $v", p=defaults, lgd=lgd, owed=loan("owed"), v=loan("discount"))


def _within_year(model: ProvisionModel) -> Node:
    """Return the share of the month's defaults that are declared within twelve months of today."""
    by_month = formula("CASE WHEN $k <= 12 THEN 1e0 ELSE 0e0 END", k=loan("period"))
    return formula("$x + 0e0 * $left", x=loan("within_year after") if model.classes else by_month, left=loan("left"))


def losses(model: ProvisionModel, compiled: Compiled) -> exp.Query:
    """Return the query of each loan's loss within a year and over its life, in each scenario.

    A month's loss is its probability of default x LGD x exposure x discount.
    """
    loans, months = _by_month(model, compiled)
    by_scenario = list(zip(model.scenarios, months, strict=True))
    lost = {
        f"s{n}": _loss(month["defaults"], stressed_lgd(scenario, loan("lgd")))
        for n, (scenario, month) in enumerate(by_scenario)
    }
    monthly = loans.step("month", "losses", is_near=_within_year(model), **lost)
    weighted = (formula("$w * $p", w=scenario.weight, p=month["defaults"]) for scenario, month in by_scenario)
    sums = {"pd_12m": formula("SUM($p * $near)", p=syntax.total(weighted), near=monthly["is_near"])}
    for n in range(len(months)):
        sums[f"year_loss_{n + 1}"] = formula("SUM($x * $near)", x=monthly[f"s{n}"], near=monthly["is_near"])
        sums[f"life_loss_{n + 1}"] = formula("SUM($x)", x=monthly[f"s{n}"])
    query = loans.finish(**sums)
    assert isinstance(query, exp.Select)
    return query.group_by(*compiled.keys(), copy=False)


def loss_schedule(model: ProvisionModel, compiled: Compiled) -> exp.Query:
    """Return the query of the terms of `losses`, with a row for each loan, scenario and month."""
    loans, months = _by_month(model, compiled)
    # Not a second UNNEST, which DuckDB 1.1 runs a row at a time.
    numbers = cross_join(syntax.listed_rows({"position": "int"}, [[n + 1] for n in range(len(months))]), "numbered")
    number = loans.chain.define("scenario", exp.column("position", "numbered"), numbers)

    def by_scenario(nodes: Sequence[Node]) -> Node:
        return case((syntax.one_of(number, [n]), node.copy()) for n, node in enumerate(nodes, start=1))

    chosen = loans.step(
        "chosen",
        "month",
        **{name: by_scenario([month[name] for month in months]) for name in ("was_active", "defaults", "prepays")},
        lgd=by_scenario([stressed_lgd(scenario, loan("lgd")) for scenario in model.scenarios]),
    )
    return loans.finish(
        scenario=by_scenario([constant(scenario.name) for scenario in model.scenarios]),
        months_ahead=loan("period"),
        exposure=loan("owed"),
        **chosen,
        discount=loan("discount"),
        loss=_loss(chosen["defaults"], chosen["lgd"]),
        within_year=_within_year(model),
    )
