"""Gathers the views of a profit model."""

from functools import partial

from sqlglot import exp

from pyscore.compile import evaluation, summaries, terms, trees
from pyscore.compile.profit.folded_rates import folded_rate_search
from pyscore.compile.profit.months import Hazards, LoanChain, annuity, loan, within
from pyscore.compile.profit.rates import rate_search
from pyscore.compile.survival import clock as timing
from pyscore.compile.survival.hazards import chance_between
from pyscore.compile.trees import Node, constant, formula, named, select
from pyscore.compile.views import Compiled, Place, RowCheck
from pyscore.model.decisions import TIE_DECIMALS
from pyscore.model.laws import MOST_HAZARD
from pyscore.model.profit import ProfitModel


def compile_profit(model: ProfitModel, place: Place) -> Compiled:
    compiled = Compiled(place, model.key, scoring_view="loans")
    for role, origin in model.values.items():
        if isinstance(origin, str):
            allowed = model.ranges()[role]
            message = f"the {role} '{origin}' must be {allowed.wording}, and is not at {{rows}}. Mend those rows."
            condition = formula("NOT $ok", ok=within(terms.clean(origin, "number"), allowed))
            compiled.checks.append(RowCheck(condition, message, for_scoring=True))
    compiled.add("notes", summaries.notes(model.notes))
    compiled.add("terms", _terms(model, compiled))
    evaluation.add_warning_counts(compiled, "terms")
    compiled.add("schedule", _schedule(model, compiled))
    compiled.add("cash_flows", _cash_flows(model, compiled))
    compiled.add("rate_search", rate_search(compiled, model.target_ratio))
    compiled.folded["rate_search"] = partial(folded_rate_search, compiled, model.target_ratio)
    compiled.add_shared("profit/loans", has_target=model.target_ratio is not None, version=place.version)

    samples = select([*compiled.keys(), named(constant("all"), "sample")], compiled.table("terms"))
    if model.shares_samples:
        samples = select([*compiled.keys(), exp.column("sample")], trees.table(model.default.model, "samples"))
    realised = select(
        [*compiled.keys(), named(trees.cast(exp.Null(), "double"), "realised_profit")], compiled.table("terms")
    )
    compiled.add("realised", _realised(model, compiled) if model.has_outcomes else realised)
    compiled.add("loan_results", trees.steps({"samples": samples}, compiled.shared("profit/loan_results")))
    compiled.add_shared("profit/profit_bands", "profit/profit_curve", "profit/profit_cutoff", decimals=TIE_DECIMALS)
    compiled.add_shared("profit/decisions", "profit/swap_sets", cutoff=model.cutoff, decimals=TIE_DECIMALS)
    return compiled


def _terms(model: ProfitModel, compiled: Compiled) -> exp.Query:
    loans = LoanChain(model, compiled)
    warnings: list[Node] = [
        formula(
            "CASE WHEN $x IS NULL THEN $note END",
            x=loan(role),
            note=f"{origin}: missing, or not {model.ranges()[role].wording}",
        )
        for role, origin in model.values.items()
        if isinstance(origin, str)
    ]
    for name, hazard in loans.hazards.items():
        warnings += hazard.warnings()
        if (last_time := hazard.last_time()) is not None:
            note = f"the term is past the last time that {model.causes()[name].model} observed"
            warnings.append(
                formula(
                    "CASE WHEN $end > $last THEN $note END",
                    end=loans.on_clock(name, loan("term")),
                    last=last_time,
                    note=note,
                )
            )
    pd = loans.chain.define(
        "pd", chance_between(constant(0.0), loans.cum_hazard("default", constant(model.horizon), "at the horizon"))
    )
    left = formula("CASE WHEN $age > $term THEN 0e0 ELSE $term - FLOOR($age) END", age=loan("age"), term=loan("term"))
    worth = {"payment": loan("payment"), "amount": loan("amount")}
    return loans.finish(
        **{role: loan(role) for role in ("amount", "term", "rate", "funding_rate", "lgd", "age", "payment")},
        balance=formula(
            "$payment * $annuity", annuity=annuity(loans.chain.define("months left", left), loan("r")), **worth
        ),
        max_profit=formula("$payment * $annuity - $amount", annuity=annuity(loan("term"), loan("f")), **worth),
        pd=pd,
        decile=formula(
            "CASE WHEN $pd IS NOT NULL THEN $decile END", pd=pd, decile=evaluation.decile(model.deciles, pd)
        ),
        warnings=trees.joined_warnings(list(dict.fromkeys(warnings))),
    )


def _schedule(model: ProfitModel, compiled: Compiled) -> exp.Query:
    loans = LoanChain(model, compiled, curves=False)
    loans.add_months()
    parts = {"payment": loan("payment"), "r": loan("r"), "owed": loan("owed")}
    left = formula("$term - $k", term=loan("term"), k=loan("period"))
    return loans.finish(
        period=loan("period"),
        payment=loan("payment"),
        principal=formula("$payment - $r * $owed", **parts),
        interest=formula("$r * $owed", **parts),
        balance=formula("$payment * $annuity", annuity=annuity(left, loan("r")), **parts),
    )


def _discounted(value: Node, rate: str, months: Node) -> Node:
    return formula("$value / POWER(1e0 + $rate, $months)", value=value, rate=loan(rate), months=months)


def _cash_flows(model: ProfitModel, compiled: Compiled) -> exp.Query:
    loans = LoanChain(model, compiled)
    age = loans.chain.define("months run", formula("FLOOR($age)", age=loan("age")))
    is_running = isinstance(model.values["age"], str)
    then = {cause: loans.cum_hazard(cause, age, "so far") for cause in ("default", "prepay") if is_running}
    loans.add_months()
    hazards = loans.monthly_hazards()
    flows = ahead = loans.add_flows(hazards, "whole life")
    if is_running:
        ahead = loans.add_flows(loans.since(hazards, age, then), "from today")
    months_ahead = formula("CASE WHEN $k < $age THEN 0e0 ELSE $k - $age END", k=loan("period"), age=age)
    loss = formula("$defaults * $lgd * $owed", defaults=ahead["defaults"], lgd=loan("lgd"), owed=loan("owed"))
    still_due = formula("CASE WHEN $months = 0 THEN 0e0 ELSE $cash END", months=months_ahead, cash=ahead["cash"])
    return loans.finish(
        period=loan("period"),
        term=loan("term"),
        funding_rate=loan("funding_rate"),
        active=flows["active"],
        defaults=flows["defaults"],
        prepays=flows["prepays"],
        expected_cash=flows["cash"],
        present_value=_discounted(flows["cash"], "f", loan("period")),
        months_ahead=months_ahead,
        expected_loss=_discounted(loss, "r", months_ahead),
        value_today=_discounted(still_due, "f", months_ahead),
        **{name: _discounted(flows[name], "f", loan("period")) for name in ("on_payment", "on_balance", "on_interest")},
    )


def _realised(model: ProfitModel, compiled: Compiled) -> exp.Query:
    """An event makes its cause's hazard jump from nothing to certainty in its month. Otherwise the curves resume."""
    loans = LoanChain(model, compiled, model.outcome_inputs())
    ended: dict[str, Node] = {"prepay": trees.cast(exp.Null(), "double")}
    for name, cause in model.causes().items():
        assert cause.clock.time is not None and cause.clock.event is not None
        event = evaluation.outcome_class(cause.clock.event, terms.value_of(cause.clock.event.column))
        month = trees.clamped(formula("CEIL($t)", t=terms.value_of(cause.clock.time)), 1.0, loan("term"))
        if name == "default":
            seen = formula(
                "CASE WHEN $event IS NOT NULL THEN FLOOR($t) END",
                event=event,
                t=timing.usable_age(terms.value_of(cause.clock.time)),
            )
            seen_for = loans.chain.define("months seen", seen)
        ended[name] = loans.chain.define(
            f"{name} month", formula("CASE WHEN $event = 1 THEN $month END", event=event, month=month)
        )
    then = {cause: loans.cum_hazard(cause, seen_for, "when last seen") for cause in ended}
    loans.add_months()
    resumed = loans.since(loans.monthly_hazards(), seen_for, then)
    jump = (
        "CASE WHEN $k - $back >= $month THEN $most WHEN COALESCE($default, "
        "$prepay) IS NOT NULL THEN 0e0 ELSE $resumed END"
    )
    paths: Hazards = {}
    for name, pair in resumed.items():
        before, after = (
            formula(jump, k=loan("period"), back=back, month=ended[name], most=MOST_HAZARD, resumed=each, **ended)
            for back, each in zip((1, 0), pair, strict=True)
        )
        paths[name] = before, after
    cash = _discounted(loans.add_flows(paths, "as it went")["cash"], "f", loan("period"))
    profit = formula("SUM($cash) - MAX($amount)", cash=cash, amount=loan("amount"))
    query = loans.chain.finish(
        [*compiled.keys(), named(profit, "realised_profit")], formula("$x IS NOT NULL", x=seen_for)
    )
    assert isinstance(query, exp.Select)
    return query.group_by(*compiled.keys(), copy=False)
