"""The views of a profit model."""

from functools import partial

from sqlglot import exp

from pyscore.compile import evaluation, summaries, syntax, terms
from pyscore.compile.declarations import Declaration, declared_in
from pyscore.compile.kinds.month_chain import Hazards
from pyscore.compile.kinds.profit.folded_rates import folded_loan_totals
from pyscore.compile.kinds.profit.months import LoanChain
from pyscore.compile.kinds.profit.rates import NO_RATES, loan_totals
from pyscore.compile.kinds.profit.years import SUMS
from pyscore.compile.kinds.survival import clock as timing
from pyscore.compile.kinds.survival.hazards import chance_between, unless
from pyscore.compile.loans import annuity, loan, range_checks
from pyscore.compile.serving import Serving
from pyscore.compile.strategy import add_strategy_in_money
from pyscore.compile.syntax import Node, constant, formula, named, select
from pyscore.compile.views import Compiled
from pyscore.model.decisions import TIE_DECIMALS, Deciles
from pyscore.model.distributions import MOST_HAZARD
from pyscore.model.kinds.profit import COSTS, ProfitModel

_TERMS = Declaration(
    name="terms",
    holds="Each loan's terms as they are used, its instalment and its risk.",
    grain="row",
    inputs=["default_baseline_steps", "prepay_baseline_steps"],
    columns={
        "rate": "Annual nominal rate of the loan.",
        "has_ended": "1 if `age` is set and the loan has defaulted or been prepaid. It then owes nothing.",
        "rest_is_known": "0 if a survival curve has too little evidence from the loan's age to its term.",
    },
)
_SCHEDULE = Declaration(
    name="schedule",
    holds="Each loan's amortisation table.",
    grain="row",
    published=False,
    columns={
        "principal": "The part of the payment that repays the loan.",
        "interest": "The part of the payment that is interest.",
        "balance": "Amount owed after this payment.",
    },
)
_CASH_FLOWS = Declaration(
    name="cash_flows",
    holds="Each month of each loan: its probabilities, its expected cash and its expected loss.",
    grain="row",
    published=False,
    inputs=["default_baseline_steps", "prepay_baseline_steps"],
    columns={
        "active": "Probability that the loan has neither defaulted nor been repaid early by the end of the month.",
        "expected_cash": "Cash expected in this month, not discounted.",
        "expected_loss": (
            "Expected loss from a default in this month, given the loan's age, discounted to today at its own rate."
        ),
        "loss_from_start": "As expected_loss, but as at the loan's start, whatever its age.",
        "cost_share": "The month's expected operating cost, discounted, per unit lent.",
        "full_cost_share": "The same if every instalment is paid.",
        "on_payment": "Discounted share of the instalment expected in this month.",
        "on_balance": "Discounted share of the opening balance expected back in this month.",
        "on_interest": "Discounted share of the month's interest expected beyond the instalment.",
    },
)
_LOAN_TOTALS = Declaration(
    name="loan_totals",
    holds="Each loan's sums over its months, and its solved rates. Read them from `loans`.",
    grain="row",
    role="working",
    published=False,
    inputs=["cash_flows"],
)
_REALISED = Declaration(
    name="realised",
    holds="The profit that each loan made, with what is expected of it from when it was last seen.",
    grain="row",
    published=False,
    inputs=["default_baseline_steps", "prepay_baseline_steps"],
)
_PREPAYMENT_SCORES = Declaration(
    name="prepayment_scores",
    holds="Each loan's probability of prepayment within the horizon, and its decile.",
    grain="row",
    role="working",
    published=False,
    inputs=["default_baseline_steps", "prepay_baseline_steps"],
    columns={"prepay_probability": "Probability of prepayment within the horizon, were there no default."},
)


def compile_profit(model: ProfitModel, serving: Serving) -> Compiled:
    """Compile a profit model: each loan's cash flows, profit and prices, and the summaries by risk."""
    compiled = Compiled(serving.place, model.key, scoring_view="loans")
    compiled.row_rules.checks += range_checks(model.values, model.ranges())
    compiled.add(summaries.NOTES, summaries.notes(model.findings))
    compiled.add(_TERMS, _terms(model, compiled))
    evaluation.add_warning_counts(compiled, "terms")
    compiled.add(_SCHEDULE, _schedule(model, compiled))
    compiled.add(_CASH_FLOWS, _cash_flows(model, compiled))
    compiled.add(
        _LOAN_TOTALS,
        loan_totals(compiled, model.target_ratio),
        folded=partial(folded_loan_totals, compiled, model.target_ratio),
    )
    facts = {"has_target": model.target_ratio is not None, "version": serving.place.version}
    compiled.add_from_files("profit/rate_search", "profit/loans", **facts)
    # The summaries need no rates, and planning the search for them would be most of their cost.
    sums = {name: formula(text) for name, text in SUMS.items()} | NO_RATES
    sums["loss_from_start"] = formula("SUM(loss_from_start)")
    totals = select(
        [*compiled.keys(), *(named(node.copy(), name) for name, node in sums.items())], compiled.table("cash_flows")
    )
    loans = compiled.from_file("profit/loans", {"loan_totals": exp.to_table("loan_totals")}, **facts)
    loans.append("expressions", exp.column("loss_from_start", "totals"))
    loans = syntax.steps({"loan_totals": totals.group_by(*compiled.keys(), copy=False)}, loans)

    samples = select([*compiled.keys(), named(constant("all"), "sample")], compiled.table("terms"))
    if model.shares_samples:
        samples = select([*compiled.keys(), exp.column("sample")], syntax.table(model.default.model, "samples"))
    unknown = [
        named(syntax.cast(exp.Null(), "double"), "realised_profit"),
        named(constant(0), "is_final"),
        named(syntax.cast(exp.Null(), "varchar"), "realised_basis"),
    ]
    realised = select([*compiled.keys(), *unknown], compiled.table("terms"))
    compiled.add(_REALISED, _realised(model, compiled) if model.has_outcomes else realised)
    compiled.add(
        declared_in("profit/loan_results"),
        syntax.steps({"samples": samples, "loans": loans}, compiled.from_file("profit/loan_results")),
    )
    compiled.add_from_files("profit/profit_bands", "profit/profit_curve", "profit/profit_cutoff", decimals=TIE_DECIMALS)
    compiled.add_from_files("profit/decisions", "profit/swap_sets", cutoff=model.cutoff, decimals=TIE_DECIMALS)
    compiled.add_from_files("profit/profit_by_group")
    add_strategy_in_money(compiled, _applicants(model, compiled), model.ranker is not None and model.ranker.has_score)
    if model.prepay_deciles is not None:
        compiled.add(_PREPAYMENT_SCORES, _prepayment_scores(model, model.prepay_deciles, compiled))
        compiled.add_from_files("profit/profit_by_prepayment")
    if model.has_outcomes:
        compiled.add_from_files("profit/decision_results")
    if model.cutoff is not None:
        compiled.add_from_files("profit/forgone", default_model=model.default.model, cutoff=model.cutoff)
    return compiled


def _applicants(model: ProfitModel, compiled: Compiled) -> exp.Query:
    """Return the rows that `strategy` goes by, each with its score, decision, outcome and weights."""
    if model.ranker is not None:
        sizes = ("population_weight", "population_weight") if model.ranker.has_score else ("own_weight", "weight")
        results = map(exp.column, ("score", "pd", "decision", "outcome"))
        weights = map(named, map(exp.column, sizes), ("size", "known_size"))
        return select([*compiled.keys(), *results, *weights], syntax.table(model.ranker.model, "outcomes"))
    own = {
        "score": syntax.cast(exp.Null(), "double"),
        "pd": exp.column("pd"),
        "decision": evaluation.decision_at(model.cutoff, exp.column("pd")),
        "outcome": syntax.cast(exp.Null(), "int"),
        "size": constant(1.0),
        "known_size": constant(1.0),
    }
    return select([*compiled.keys(), *map(named, own.values(), own)], compiled.table("terms"))


def _terms(model: ProfitModel, compiled: Compiled) -> exp.Query:
    loans = LoanChain(model, compiled)
    warnings = loans.warnings(0.0, loan("term"))
    pd = _within_the_horizon(model, loans, "default")
    age = formula("FLOOR($age)", age=loan("age"))
    has_ended = loans.has_ended()
    left = formula(
        "CASE WHEN $ended OR $age > $term THEN 0e0 ELSE $term - $age END", ended=has_ended, age=age, term=loan("term")
    )
    in_a_year = formula("CASE WHEN $age + 12 < $term THEN $age + 12 ELSE $term END", age=age, term=loan("term"))
    stretches: dict[str, tuple[Node | float, Node]] = {
        "life_is_known": (0.0, loan("term")),
        "rest_is_known": (age, loan("term")),
        "year_is_known": (age, in_a_year),
    }
    flags = {
        name: formula("CASE WHEN $unknown THEN 0 ELSE 1 END", unknown=loans.is_unknown(*stretch) or formula("1 = 0"))
        for name, stretch in stretches.items()
    }
    worth = {"payment": loan("payment"), "amount": loan("amount")}
    most = "($payment - $monthly_cost) * $annuity - $amount - $opening_cost"
    costs = {role: loan(role) for role in COSTS}
    return loans.finish(
        **{role: loan(role) for role in ("amount", "term", "rate", "funding_rate", "lgd", "age", "payment")},
        balance=formula(
            "$payment * $annuity", annuity=annuity(loans.chain.define("months left", left), loan("r")), **worth
        ),
        max_profit=formula(
            most if model.has_costs else "$payment * $annuity - $amount",
            annuity=annuity(loan("term"), loan("f")),
            **worth,
            **costs,
        ),
        pd=pd,
        decile=formula(
            "CASE WHEN $pd IS NOT NULL THEN $decile END", pd=pd, decile=evaluation.decile(model.deciles, pd)
        ),
        warnings=syntax.joined_warnings(warnings),
        has_ended=formula("CASE WHEN $ended THEN 1 ELSE 0 END", ended=has_ended),
        **flags,
    )


def _within_the_horizon(model: ProfitModel, loans: LoanChain, cause: str) -> Node:
    horizon = constant(model.horizon)
    if (own_term := model.causes()[cause].clock.term) is not None:
        horizon = loans.chain.define(f"{cause} horizon", syntax.clamped(horizon, 0.0, terms.value_of(own_term)))
    chance = chance_between(constant(0.0), loans.cum_hazard(cause, horizon, "at the horizon"))
    return loans.chain.define(f"{cause} probability", unless(loans.is_unknown(0.0, horizon, [cause]), chance))


def _prepayment_scores(model: ProfitModel, deciles: Deciles, compiled: Compiled) -> exp.Query:
    loans = LoanChain(model, compiled)
    chance = _within_the_horizon(model, loans, "prepay")
    decile = formula("CASE WHEN $p IS NOT NULL THEN $decile END", p=chance, decile=evaluation.decile(deciles, chance))
    return loans.finish(prepay_probability=chance, prepay_decile=decile)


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
    first_loss = formula("$defaults * $lgd * $owed", defaults=flows["defaults"], lgd=loan("lgd"), owed=loan("owed"))
    worth = _discounted(flows["cash"], "f", loan("period"))
    due = ahead["cash"]
    shares = {}
    if model.has_costs:
        costs = {"cost_share": loans.monthly_cost(flows), "full_cost_share": loan("monthly_cost")}
        costs = {name: loans.cost_at_start(cost) for name, cost in costs.items()}
        shares = {name: formula("$cost / $amount", cost=cost, amount=loan("amount")) for name, cost in costs.items()}
        worth = formula("$cash - $cost", cash=worth, cost=costs["cost_share"])
        due = formula("$cash - $cost", cash=due, cost=loans.monthly_cost(ahead))
    still_due = formula("CASE WHEN $months = 0 THEN 0e0 ELSE $cash END", months=months_ahead, cash=due)

    def while_open(value: Node) -> Node:
        text = "CASE WHEN $ended THEN 0e0 ELSE $x END" if model.optional_inputs() else "$x"
        return formula(text, ended=loans.has_ended(), x=value)

    return loans.finish(
        period=loan("period"),
        term=loan("term"),
        funding_rate=loan("funding_rate"),
        active=flows["active"],
        defaults=flows["defaults"],
        prepays=flows["prepays"],
        expected_cash=flows["cash"],
        present_value=worth,
        months_ahead=months_ahead,
        expected_loss=while_open(_discounted(loss, "r", months_ahead)),
        value_today=while_open(_discounted(still_due, "f", months_ahead)),
        **{name: _discounted(flows[name], "f", loan("period")) for name in ("on_payment", "on_balance", "on_interest")},
        loss_from_start=_discounted(first_loss, "r", loan("period")),
        **shares,
    )


def _realised(model: ProfitModel, compiled: Compiled) -> exp.Query:
    """Return each loan's profit by what happened.

    An event makes its cause's hazard jump from nothing to certainty in its month. Otherwise the curves resume.
    Collected cash has no dates, so it is spread over the past months as the contract's cash is.
    """
    loans = LoanChain(model, compiled, model.outcome_inputs())
    ended: dict[str, Node] = {"prepay": syntax.cast(exp.Null(), "double")}
    for name, ending in model.endings().items():
        cause = model.causes().get(name, model.default)
        assert cause.clock.time is not None
        event = evaluation.outcome_class(ending, terms.value_of(ending.column))
        month = syntax.clamped(formula("CEIL($t)", t=terms.value_of(cause.clock.time)), 1.0, loan("term"))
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
            formula(jump, k=loan("period"), back=back, month=ended[name], most=MOST_HAZARD, resumed=hazard, **ended)
            for back, hazard in zip((1, 0), pair, strict=True)
        )
        paths[name] = before, after
    flows = loans.add_flows(paths, "as it went")
    cash = _discounted(flows["cash"], "f", loan("period"))
    profit = formula("SUM($cash) - MAX($amount)", cash=cash, amount=loan("amount"))
    basis = constant("contract")
    if model.collected is not None:
        collected = formula("MAX($x)", x=terms.value_of(model.collected))
        last_month = formula("COALESCE($default, $prepay, $seen)", seen=seen_for, **ended)
        is_past = formula("$k <= $last", k=loan("period"), last=last_month)
        past, worth = (
            formula("SUM(CASE WHEN $past THEN $x ELSE 0e0 END)", past=is_past, x=x) for x in (flows["cash"], cash)
        )
        # If the contract gives no cash, as after a default in the first month, it came in the last month seen.
        per_unit = formula(
            "COALESCE($worth / NULLIF($past, 0), MAX($late))",
            worth=worth,
            past=past,
            late=_discounted(constant(1.0), "f", last_month),
        )
        text = "$profit + COALESCE($collected * $per_unit - $worth, 0e0)"
        profit = formula(text, profit=profit, collected=collected, per_unit=per_unit, worth=worth)
        basis = formula("CASE WHEN $collected IS NULL THEN 'contract' ELSE 'collected' END", collected=collected)
    if model.has_costs:
        profit = formula("$profit - SUM($cost)", profit=profit, cost=loans.cost_at_start(loans.monthly_cost(flows)))
    has_ended = "MAX(CASE WHEN COALESCE($default, $prepay) IS NOT NULL OR $seen >= $term THEN 1 ELSE 0 END)"
    is_final = formula(has_ended, seen=seen_for, term=loan("term"), **ended)
    query = loans.chain.finish(
        [
            *compiled.keys(),
            named(profit, "realised_profit"),
            named(is_final, "is_final"),
            named(basis, "realised_basis"),
        ],
        formula("$x IS NOT NULL", x=seen_for),
    )
    assert isinstance(query, exp.Select)
    return query.group_by(*compiled.keys(), copy=False)
