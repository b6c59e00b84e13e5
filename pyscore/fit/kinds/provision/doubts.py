"""Finds in a book's rows the signs that a provision's PDs do not mean what it takes them to mean."""

import numpy as np

from pyscore.errors import listing, loosely
from pyscore.findings import Finding
from pyscore.fit.data.table import Table, find_column, read_column
from pyscore.fit.kinds.provision.book import OpenLoans
from pyscore.fit.kinds.provision.outlook import on_the_outlook
from pyscore.fit.kinds.vortex.matrices import from_counts
from pyscore.fit.kinds.vortex.scenarios import cycle_named
from pyscore.messages import Message, fragment
from pyscore.model.base import Floats
from pyscore.model.kinds.provision.arrears import Classes
from pyscore.model.kinds.provision.figures import Figures, hazard_of
from pyscore.model.kinds.provision.model import ProvisionModel
from pyscore.model.kinds.vortex.model import VortexModel
from pyscore.settings.kinds.provision import ProvisionSettings

_SAMPLE_ROWS = 2000
# By how much, in the mean log ratio of hazards, one reading of the PD at origination must beat the other.
_CLEARLY_NEARER = 0.25
# The share of loans due within a year from which a score should know the months left.
_MANY_LOANS = 0.1
_ORIGINAL = {"balance": fragment("amount"), "months_left": fragment("term")}
# By what factor the last year may differ from what the models expect.
_DRIFT = 1.25


def doubts_on(settings: ProvisionSettings, model: ProvisionModel, loans: OpenLoans) -> list[Finding]:
    """Return the warnings that a book's rows raise about a provision. PDs are checked on a sample of the loans."""
    findings = _on_moving_features(model, loans) + _on_the_key(model, loans.table)
    for role, name in loans.constant.items():
        original_value = Message(
            "original_value",
            "'{column}' does not fall from month to month, so it looks like the original {original}. Set `{setting}` "
            "to that of each month-end, or correct `repayment`.",
            column=name,
            original=_ORIGINAL[role],
            setting=role,
        )
        findings.append(Finding.warning(original_value))
    checks_outlook = model.years_shifted > 0 and model.z_today is None
    checks_origination = settings.pd_at_origination is not None and settings.pd_at_origination_covers is None
    vortex = loans.models[model.classes.model] if model.classes else None
    recent = vortex.recent if isinstance(vortex, VortexModel) and model.follows_arrears else None
    if not (checks_outlook or checks_origination or loans.scores or recent):
        return findings
    figures = _sampled(model, loans.table)
    annual = 12 * figures.hazard_of_the_rest(figures.default) / figures.left
    performs = (figures.days <= 0) & (annual > 0)
    if not performs.any():
        return findings
    if recent and model.classes and model.classes.first_late == 1:
        findings += _on_the_last_year(model.classes, np.array(recent), float(figures.default[performs, 1].mean()))
    if checks_outlook:
        cycle = cycle_named(settings.cycle, loans.models) if settings.cycle and settings.z_today is None else None
        findings += on_the_outlook(model, cycle, float(-np.expm1(-annual[performs]).mean()))
    if checks_origination:
        given = hazard_of(figures.values["pd_at_origination"])[performs]
        findings += _on_the_origination(model, annual[performs], given, figures.left[performs])
    if "pd" in model.values:
        findings += _on_the_scores(model, loans, float(np.mean(figures.left[performs] < 12)))
    return findings


def _sampled(model: ProvisionModel, table: Table) -> Figures:
    """Return the figures of up to `_SAMPLE_ROWS` loans, spread evenly through the table."""
    rows = np.unique(np.linspace(0, table.size - 1, _SAMPLE_ROWS).astype(int))
    columns = {
        name: read_column(table, find_column(table, name), input)[rows]
        for name, input in model.scoring_inputs().items()
    }
    return Figures(model, columns, len(rows))


def _on_moving_features(model: ProvisionModel, loans: OpenLoans) -> list[Finding]:
    roles = {"days_past_due", "balance", "months_left"} - loans.constant.keys()
    by_role = {loosely(str(model.values[role])) for role in roles}
    held = {cause.model: list(cause.hazard.inputs()) for cause in model.causes.values()}
    if model.missed_payments is not None:
        held[model.missed_payments.model] = list(model.missed_payments.predictor.inputs())
    findings = []
    for name, features in held.items():
        if moving := [
            feature for feature in features if loosely(feature) in by_role or feature in loans.moving.get(name, [])
        ]:
            moving_features = Message(
                "moving_features",
                "'{model}' rests on {features}, which change over a loan's life but are held at today's values for "
                "all of it, so the PDs may be far off. Leave them out of that model: a vortex as the `default_model` "
                "follows the arrears, and `age` the loan's age.",
                model=name,
                features=listing(moving),
            )
            findings.append(Finding.warning(moving_features))
    return findings


def _on_the_last_year(classes: Classes, moves: Floats, expected: float) -> list[Finding]:
    """Set the monthly hazard `expected` of today's paying loans against that of the ledger's last twelve months."""
    lately = classes.model_copy(update={"matrix": from_counts(moves, np.array(classes.matrix)).tolist()})
    seen = float(lately.curves(1).default[0, 1])
    defaults = classes.defaults_among(moves)
    if not seen or abs(np.log(seen / expected)) < max(np.log(_DRIFT), 3 / np.sqrt(max(defaults, 1))):
        return []
    recent_defaults_differ = Message(
        "recent_defaults_differ",
        "in the ledger's last twelve months, {seen:.3%} of the paying loans set out for default each month, and the "
        "models, which are fitted on all of it, expect {expected:.3%}. If the change will last, fit them on a query "
        "of the later months; if not, allow for it with `scenarios`.",
        seen=seen,
        expected=expected,
    )
    return [Finding.warning(recent_defaults_differ)]


def _on_the_key(model: ProvisionModel, table: Table) -> list[Finding]:
    dates = [name for name in model.key if table.types[name] == "date"]
    if len(model.key) == 1 or not dates or len(table.texts(dates[0]).levels) == 1:
        return []
    date_in_key = Message(
        "date_in_key",
        "the key holds the date '{column}', so a loan may be provided for once in each period. If the source is a "
        'ledger, set `as_of = "{column}"`.',
        column=dates[0],
    )
    return [Finding.warning(date_in_key)]


def _on_the_origination(model: ProvisionModel, annual: Floats, given: Floats, left: Floats) -> list[Finding]:
    """Warn if the PDs at origination seem to cover another span than is assumed.

    Most loans have about the risk that they started with. So today's `annual` hazards are set against the `given` ones,
    read as over a year and as over the months `left`.
    """
    if not (is_known := given > 0).any():
        return []
    as_annual = np.log(annual[is_known] / given[is_known])
    distances = {
        "year": np.abs(as_annual).mean(),
        "months_left": np.abs(as_annual + np.log(left[is_known] / 12)).mean(),
    }
    taken, other = ("months_left", "year") if model.origination_is_lifelong else ("year", "months_left")
    if distances[other] + _CLEARLY_NEARER > distances[taken]:
        return []
    spans = {"year": fragment("a year"), "months_left": fragment("the months left")}
    origination_pd_span = Message(
        "origination_pd_span",
        "`pd_at_origination` is taken to cover {taken_span}, but beside today's PDs it looks like one over "
        '{other_span}, so loans may be in the wrong stage. Set `pd_at_origination_covers` to "{other}" or "{taken}".',
        taken_span=spans[taken],
        other_span=spans[other],
        other=other,
        taken=taken,
    )
    return [Finding.warning(origination_pd_span)]


def _on_the_scores(model: ProvisionModel, loans: OpenLoans, share_due_in_a_year: float) -> list[Finding]:
    findings = []
    months_left = loosely(str(model.values["months_left"]))
    for name, observations in loans.scores.items():
        if observations.window != 12:
            pd_not_annual = Message(
                "pd_not_annual",
                "the PD of '{model}' covers {periods} periods, and `pd` is taken for an annual one. If it is that PD, "
                "set the observations' `window` to 12 months.",
                model=name,
                periods=observations.window,
            )
            findings.append(Finding.warning(pd_not_annual))
        knows_maturity = months_left in map(loosely, loans.models[name].scoring_inputs())
        if model.pd_stops_at_maturity and not knows_maturity and share_due_in_a_year >= _MANY_LOANS:
            pd_ignores_maturity = Message(
                "pd_ignores_maturity",
                "'{model}' does not know the months left, so its PD is too high for a loan near its maturity and too "
                "low for the others, which owe more. Add '{months_left}' to its features.",
                model=name,
                months_left=model.values["months_left"],
            )
            findings.append(Finding.warning(pd_ignores_maturity))
    return findings
