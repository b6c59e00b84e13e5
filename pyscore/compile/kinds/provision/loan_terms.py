"""What a loan's own row says of its stage and its minimum provision."""

from sqlglot import exp

from pyscore.compile import syntax, terms
from pyscore.compile.kinds.provision.hazards import (
    HazardChain,
    by_choice,
    hazard_of,
    is_flagged,
    is_in_default,
    line_in,
)
from pyscore.compile.kinds.survival.hazards import unless
from pyscore.compile.loans import loan
from pyscore.compile.syntax import Node, case, constant, formula
from pyscore.compile.views import Compiled
from pyscore.model.kinds.provision.model import ProvisionModel
from pyscore.model.kinds.provision.parts import BAND_DAYS, SICR_SLACK, STAGE_3_DAYS

# A condition, the stage that it gives, and the reason.
Rule = tuple[Node, int | None, str]


def _as_number(condition: Node) -> Node:
    return formula("CASE WHEN $x THEN 1 ELSE 0 END", x=condition)


def _null(sql_type: str = "double") -> Node:
    return syntax.cast(exp.Null(), sql_type)


def _pd(hazard: Node) -> Node:
    return formula("1e0 - EXP(-CASE WHEN $h > 99 THEN 99e0 ELSE $h END)", h=hazard)


def _annual_pd(hazard_of_the_rest: Node) -> Node:
    return _pd(formula("12 * $h / $left", h=hazard_of_the_rest, left=loan("left")))


def at_origination(model: ProvisionModel, compiled: Compiled) -> exp.Query:
    """Return the query of the PD that was expected at origination for the months that each loan has left."""
    loans = HazardChain(model, compiled, at_origination=True)
    hazard = loans.default_hazard(loan("left"), "at the end")
    return loans.finish(pd_at_origination=_pd(hazard), annual_pd_at_origination=_annual_pd(hazard))


def _add_pds(model: ProvisionModel, loans: HazardChain) -> dict[str, Node]:
    """Add today's PDs: `pd`, `annual`, and where the stage can differ by scenario, each one's `annual_N`."""
    hazard = loans.default_hazard(loan("left"), "at the end")
    pds = {"pd": loan("pd") if "pd" in model.values else _pd(hazard), "annual": _annual_pd(hazard)}
    if "pd" in model.values and not model.pd_stops_at_maturity:
        pds["annual"] = loan("pd")
    if model.stages_by_scenario:
        shifted = {f"s{n}": line_in(lines, loan("left")).at(hazard) for n, lines in enumerate(loans.add_shifts())}
        rests = enumerate(loans.step("rest", "hazards", **shifted).values(), start=1)
        by_scenario = loans.step("scenario", "pds", **{f"annual_{n}": _annual_pd(rest) for n, rest in rests})
        weights = (scenario.weight for scenario in model.scenarios)
        pds["annual"] = syntax.total(
            formula("$w * $x", w=w, x=x) for w, x in zip(weights, by_scenario.values(), strict=True)
        )
        return loans.step("today", "pds", **pds) | by_scenario
    return loans.step("today", "pds", **pds)


def _add_pds_at_origination(model: ProvisionModel, loans: HazardChain, compiled: Compiled) -> tuple[Node, Node]:
    """Return the PD at origination as it is given, and as an annual one."""
    if model.at_origination:
        earlier = syntax.table(compiled.place.schema, "pds_at_origination", "earlier")
        columns = {
            f":{name}": exp.column(name, "earlier") for name in ("pd_at_origination", "annual_pd_at_origination")
        }
        loans.chain.add("pds then", columns, exp.Join(this=earlier, using=[syntax.name(name) for name in compiled.key]))
        return loan("pd_at_origination"), loan("annual_pd_at_origination")
    if "pd_at_origination" not in model.values:
        return _null(), _null()
    given = loan("pd_at_origination")
    if not model.origination_is_lifelong:
        return given, given
    return given, loans.chain.define("annual pd then", _annual_pd(hazard_of(given)))


def loan_terms(model: ProvisionModel, compiled: Compiled) -> exp.Query:
    """Return the query of each loan's inputs as they are used, its PDs, its own stage and its minimums."""
    loans = HazardChain(model, compiled)
    left = loan("left")
    pds = _add_pds(model, loans)
    then, annual_then = _add_pds_at_origination(model, loans, compiled)
    rules = _rules(model, pds["annual"], annual_then) if model.method > 1 else _rules(model, pds["pd"], then)
    by_scenario = {
        name.replace("annual", "own_stage"): _stage(_rules(model, pd, annual_then))
        for name, pd in pds.items()
        if name.startswith("annual_")
    }
    age = loan("run") if model.causes else constant(0.0)
    ends = {
        "year_is_known": formula("$age + CASE WHEN $left > 12 THEN 12e0 ELSE $left END", age=age, left=left),
        "life_is_known": formula("$age + $left", age=age, left=left),
    }
    is_off = is_written_off = is_flagged(model, model.flags.get("written_off"))
    if "sold" in model.flags:
        is_off = exp.or_(is_written_off, is_flagged(model, model.flags["sold"]))
    given_stage = {"given_stage": terms.value_of(model.given_stage)} if model.given_stage else {}
    on_the_books = {
        name: formula("CASE WHEN $off THEN 0e0 ELSE $x END", off=is_off, x=loan(amount))
        for name, amount in (("balance", "drawn"), ("exposure", "exposure"))
    }
    is_unknown = loans.is_unknown(age, ends["life_is_known"], ["default"])
    return loans.finish(
        **on_the_books,
        days_past_due=loan("days"),
        lgd=_lgd(model, _stage(rules)),
        pd=unless(is_unknown, pds["pd"]),
        pd_at_origination=then,
        own_stage=_stage(rules),
        own_reason=case(
            ((condition.copy(), constant(reason)) for condition, _, reason in rules), constant("performing")
        ),
        written_off=_as_number(is_written_off),
        borrower=terms.value_of(model.borrower[0]) if model.borrower else _null("varchar"),
        **_minimums(model, on_the_books["balance"]),
        **{
            f"in_overlay_{n}": _as_number(is_flagged(model, overlay.where)) if overlay.where else constant(1)
            for n, overlay in enumerate(model.overlays, start=1)
        },
        **{
            name: formula("1 - $x", x=_as_number(loans.is_unknown(age, end) or formula("1 = 0")))
            for name, end in ends.items()
        },
        warnings=syntax.joined_warnings(_warnings(model, loans.warnings(age, ends["life_is_known"]))),
        annual_pd=unless(is_unknown, pds["annual"]),
        annual_pd_at_origination=annual_then.copy(),
        **by_scenario,
        **given_stage,
    )


def _warnings(model: ProvisionModel, on_inputs: list[Node]) -> list[Node]:
    # A late loan that is followed through its arrears runs on past its maturity.
    is_overdue = "$x <= 0 AND $owed > 0" + (" AND $days <= 0" if model.follows_arrears else "")
    conditions = {
        "past its maturity, so it is taken to be due in a month": formula(
            is_overdue, x=loan("months_left"), owed=loan("exposure"), days=loan("days")
        ),
        "in credit, so its balance counts as 0": formula("$x < 0", x=loan("balance")),
    }
    warnings = [*on_inputs, *(case([(condition, constant(note))]) for note, condition in conditions.items())]
    warnings += terms.warnings(model.missed_payments.predictor.terms) if model.missed_payments else []
    if "months_in_default" in model.values:  # it is blank for a loan that is not in default
        warnings = [warning for warning in warnings if loan("months_in_default") not in warning.find_all(exp.Column)]
    if "limit" in model.values and model.repayment.column:  # and these for one that does not revolve
        warnings = [
            warning for warning in warnings if {loan("limit"), loan("ccf")}.isdisjoint(warning.find_all(exp.Column))
        ]
        warnings.append(formula("CASE WHEN $x IS NULL THEN 'its exposure is unknown' END", x=loan("exposure")))
    for choice in model.choices().values():
        if choice.column is not None:
            note = f"{choice.column}: missing, or none of {', '.join(choice.options)}"
            is_known = by_choice(choice, [1] * len(choice.options))
            warnings.append(formula("CASE WHEN $x IS NULL THEN $note END", x=is_known, note=note))
    return warnings


def _rules(model: ProvisionModel, pd: Node, then: Node) -> list[Rule]:
    """Return the rules of staging. The first that holds gives the stage and its reason."""

    def by_flag(role: str, stage: int, reason: str) -> list[Rule]:
        return [(is_flagged(model, model.flags[role]), stage, reason)] if role in model.flags else []

    def by_days(most: float, stage: int) -> Rule:
        return formula("$x > $most", x=loan("days"), most=most), stage, f"over {most:g} days late"

    rules = [*by_flag("written_off", 3, "written off"), *by_flag("bankrupt", 3, "bankrupt")]
    rules += [by_days(model.default_days, 3), *by_flag("in_default", 3, "flagged as in default")]
    if model.classes is not None:
        rules.append((is_in_default(model, loan("class")), 3, "in a default class"))
    rules.append((formula("$x IS NULL", x=loan("days")), None, "days late unknown"))
    rules += [by_days(model.late_days, 2), *by_flag("watchlist", 2, "on the watchlist")]
    if model.sicr is not None:
        risen = "$pd > $then + $slack AND $pd >= $ratio * $then - $slack AND $pd >= $then + $difference - $slack"
        ratio, difference = model.sicr
        rules.append(
            (formula(risen, pd=pd, then=then, slack=SICR_SLACK, ratio=ratio, difference=difference), 2, "PD has risen")
        )
    return rules


def _stage(rules: list[Rule]) -> Node:
    return syntax.cast(case(((condition.copy(), constant(stage)) for condition, stage, _ in rules), constant(1)), "int")


def _lgd(model: ProvisionModel, stage: Node) -> Node:
    """Return the LGD, which for a loan in default allows for the time that it has been there."""
    if not model.recoverable:
        return loan("lgd")
    months = formula("($days - $first) / 30", days=loan("days"), first=model.default_days + 1)
    if "months_in_default" in model.values:
        months = formula("COALESCE($given, $counted)", given=loan("months_in_default"), counted=months)
    steps = [(formula("$m >= $first", m=months, first=first), constant(share)) for first, share in model.recoverable]
    risen = "CASE WHEN $stage = 3 THEN $lgd + (1e0 - $lgd) * (1e0 - $share) ELSE $lgd END"
    return formula(risen, stage=stage, lgd=loan("lgd"), share=case(reversed(steps), constant(1.0)))


def _minimums(model: ProvisionModel, balance: Node) -> dict[str, Node]:
    if (table := model.minimums) is None:
        return {name: _null() for name in ("incurred", "usual_addition", "problem_addition")}
    days = loan("days")
    rates = table.rates
    start, slope, problem = (
        by_choice(table.portfolio, [getattr(rate, name) for rate in rates])
        for name in ("incurred", "per_month", "problem")
    )
    bands = [by_choice(table.portfolio, [rate.performing[n] for rate in rates]) for n in range(len(BAND_DAYS) + 1)]
    bands[0] = case([(is_flagged(model, model.flags.get("payroll")), constant(table.payroll))], bands[0])
    usual = case(
        ((formula("$x <= $most", x=days, most=most), rate) for most, rate in zip(BAND_DAYS, bands, strict=False)),
        bands[-1],
    )
    months = formula("CASE WHEN $x < $first THEN 0e0 ELSE ($x - $first) / 30 END", x=days, first=STAGE_3_DAYS + 1)
    months = loan("months_in_default") if "months_in_default" in model.values else months
    incurred = syntax.clamped(formula("$a + $b * FLOOR($m)", a=start, b=slope, m=months), 0.0, 1.0)
    if_late = formula("CASE WHEN $b < 1 - $x THEN $b ELSE 1 - $x END", b=slope, x=incurred)
    by_days = "CASE WHEN $days > $most THEN $late WHEN $days <= $most THEN $otherwise END"
    additions = {"bankrupt": 0.0, "federal_programme": 0.0}
    # The share if over 90 days late, the share if not, and the flags that set another.
    shares = {
        "incurred": (incurred, constant(0.0), {"bankrupt": 1.0}),
        "usual_addition": (if_late, usual, additions),
        "problem_addition": (if_late, problem, additions),
    }
    amounts = {}
    for name, (late, otherwise, by_flag) in shares.items():
        flagged = [
            (is_flagged(model, model.flags[role]), constant(by_flag[role])) for role in by_flag if role in model.flags
        ]
        share = case(flagged, formula(by_days, days=days, most=STAGE_3_DAYS, late=late, otherwise=otherwise))
        amounts[name] = formula("$balance * $share", balance=balance, share=share)
    return amounts
