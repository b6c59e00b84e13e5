"""What stops a provision's run, and what it warns of."""

from functools import partial

from sqlglot import exp

from pyscore.compile import syntax, terms
from pyscore.compile.kinds.provision.hazards import class_of, is_in_arrears, is_in_default
from pyscore.compile.loans import range_checks
from pyscore.compile.row_rules import RowCheck, RowWatch
from pyscore.compile.syntax import Node, constant, formula
from pyscore.errors import listing
from pyscore.messages import PENDING, Message, fragment
from pyscore.model.kinds.provision.model import ProvisionModel
from pyscore.model.kinds.survival.hazards import ProportionalHazard


def row_checks(model: ProvisionModel) -> list[RowCheck]:
    """Return what stops a run: a value out of range, an unknown flag or choice, or balances of the wrong sign."""
    wrong = [
        (formula("$x NOT IN (0, 1)", x=terms.clean(flag, "number")), f"the flag '{flag}' must be 1 or 0, and is not")
        for flag in model.all_flags()
    ]
    for role, choice in model.choices().items():
        if choice.column is not None:
            value = terms.matched(choice.column, choice.input)
            unknown = f"the {role} '{choice.column}' is none of {listing(choice.options, 12)}"
            wrong.append((formula("NOT $x", x=syntax.one_of(value, choice.levels())), unknown))
            if role == "repayment" and "limit" not in model.values:
                wrong.append(
                    (syntax.one_of(value, ["revolving"]), "`limit` and `ccf` are not set, and a loan revolves")
                )
    checks = [
        RowCheck(condition, f"{problem} at {{rows}}. Correct that.", for_scoring=True) for condition, problem in wrong
    ]
    checks += _amount_checks(model)
    if isinstance(balance := model.values["balance"], str):
        reversed_sign = (
            f"the balance '{balance}' is negative at {{rows}}, which is most of the book. What a borrower owes must be "
            "positive: turn the sign with the source's `derive`."
        )
        checks.append(RowCheck(formula("$x < 0", x=terms.clean(balance, "number")), reversed_sign, tolerated=0.5))
    return [*range_checks(model.values, model.ranges()), *checks]


def _amount_checks(model: ProvisionModel) -> list[RowCheck]:
    checks = [
        RowCheck(
            formula("$x < 0 OR $x > 1e300", x=terms.clean(name, "number")),
            f"the {role} '{name}' must be zero or more, and is not at {{rows}}. Correct those rows, or turn the sign "
            "with the source's `derive`.",
        )
        for role, name in model.amounts.items()
    ]
    if name := model.amounts.get("proceeds"):
        parts = {"x": terms.clean(name, "number"), "sold": terms.clean(model.flags["sold"], "number")}
        problem = f"the proceeds '{name}' are of a loan without the flag '{model.flags['sold']}' at {{rows}}."
        checks.append(RowCheck(formula("$x > 0 AND COALESCE($sold, 0) = 0", **parts), f"{problem} Set that flag."))
    return checks


def value_for(model: ProvisionModel, role: str) -> Node:
    """Return a role's column or number, as an expression on the source."""
    return terms.clean(origin, "number") if isinstance(origin := model.values[role], str) else constant(origin)


def row_watches(model: ProvisionModel) -> list[RowWatch]:
    """Return what a run warns of: missing inputs, loans that outlast the curves, and arrears that are not followed."""
    value = partial(value_for, model)
    is_owed = formula("COALESCE($x, 1e0) > 0", x=value("balance"))
    performs = formula("$owed AND $x <= $most", owed=is_owed, x=value("days_past_due"), most=model.default_days)
    needed = dict.fromkeys(("balance", "days_past_due", "lgd"), is_owed)
    needed |= dict.fromkeys(("rate", "months_left", "pd", "age", "pd_at_origination"), performs)
    watches = []
    for role, among in needed.items():
        if isinstance(column := model.values.get(role), str):
            effect = (
                fragment("no rise in their PD is seen")
                if role == "pd_at_origination"
                else fragment("they have no provision")
            )
            message = Message(
                "missing_loan_value",
                "'{column}' is missing in {rows}, so {effect}. Fill it in.",
                column=column,
                effect=effect,
                rows=PENDING,
            )
            watches.append(RowWatch(column, formula("$x IS NULL AND $y", x=value(role), y=among), message, 0))
    if (cause := model.causes.get("default")) and isinstance(cause.hazard, ProportionalHazard) and not cause.clock.term:
        lasts = [
            baseline.last_time for baseline in cause.hazard.baselines if baseline.last_time and baseline.shape is None
        ]
        if lasts:
            outlasts = formula("$age + $left > $last", age=value("age"), left=value("months_left"), last=min(lasts))
            message = Message(
                "loans_outlast_curve",
                "{rows} run past month {month:g}, after which '{model}' knows of no default, so their lifetime loss "
                "is too low or NULL. Use an aft model, or a Weibull baseline.",
                month=min(lasts),
                model=cause.model,
                rows=PENDING,
            )
            watches.append(RowWatch(str(model.values["months_left"]), exp.and_(outlasts, performs.copy()), message, 0))
    if model.missed_payments is not None and (last := len(model.missed_payments.by_age) - 1) >= 0:
        outlasts = formula("$age + $left > $last + 12", age=value("age"), left=value("months_left"), last=last)
        message = Message(
            "loans_outlast_ages",
            "{rows} run over a year past month {month}, the greatest age that '{model}' has seen. Their risk is held "
            "at that age's, so their lifetime loss may be off. Supply older loans.",
            month=last,
            model=model.missed_payments.model,
            rows=PENDING,
        )
        watches.append(RowWatch(str(model.values["months_left"]), exp.and_(outlasts, performs.copy()), message, 0.1))
    if model.method > 1 and not model.ignores_arrears:
        watches.append(_on_arrears(model, performs))
    return watches


def _on_arrears(model: ProvisionModel, performs: Node) -> RowWatch:
    """Watch for late loans whose loss is computed as if they went on paying."""
    days = value_for(model, "days_past_due")
    is_late = formula("$performs AND $days > 0", performs=performs, days=days)
    fix = fragment("Make a vortex of the ledger the `default_model`, as `pyscore init LEDGER --kind provision` does")
    if (classes := model.classes) is not None:
        position = class_of(model, days)
        if classes.state is not None and classes.state.column is not None:
            cleaned = {terms.value_of(classes.state.column): terms.matched(classes.state.column, classes.state.input)}
            position = position.transform(lambda node: cleaned[node].copy() if node in cleaned else node)
        is_followed = exp.or_(is_in_arrears(model, position), is_in_default(model, position))
        is_late = formula("$late AND NOT $followed", late=is_late, followed=is_followed)
        fix = fragment(
            "Give '{model}' a class for the loans that are up to date, as `classes = [0, 30, 60, 90]` does",
            model=classes.model,
        )
    message = Message(
        "arrears_ignored",
        "{rows} are late, but are valued as if they paid on schedule until a default before maturity, so their loss "
        "is probably far too low. {fix}; or set `ignore_arrears = true`.",
        fix=fix,
        rows=PENDING,
    )
    return RowWatch(str(model.values["days_past_due"]), is_late, message, 0)
