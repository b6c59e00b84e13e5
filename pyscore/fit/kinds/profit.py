"""Joins two survival models to the terms of the loans. Nothing is estimated."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pyscore.errors import InputError, concerning, listing, plain
from pyscore.findings import Finding
from pyscore.fit.data.adjustment import Adjustment
from pyscore.fit.data.outcome import outcome_levels, read_outcome
from pyscore.fit.data.table import Fitted, Table, TableColumns, find_column, read_column, require_numbers
from pyscore.fit.frozen.cutoffs import Ranking
from pyscore.messages import Message
from pyscore.model.base import Floats
from pyscore.model.decisions import Deciles, Outcome
from pyscore.model.interface import Model
from pyscore.model.kinds.binary import Classifier
from pyscore.model.kinds.causes import Cause
from pyscore.model.kinds.profit import COSTS, ProfitModel, Ranker
from pyscore.model.kinds.survival.clock import until_maturity
from pyscore.model.kinds.survival.hazards import ProportionalHazard, chance_between
from pyscore.model.kinds.survival.model import SurvivalModel
from pyscore.model.loans import Range, input_ranges
from pyscore.progress import Progress
from pyscore.settings.kinds.profit import ProfitSettings

_USUAL_HORIZON = 12.0
_ANY_CASH = Range(low=-1e300, high=1e300, wording="an amount")
# A curve that runs this many times as far as the longest term may not be in months: weeks run 4.3 times as far.
_FAR = 3.0
# If it also runs past this time, the fit stops.
_MANY_MONTHS = 100.0
# A curve that ends before the longest term divided by this may be in years.
_YEARS = 8.0
PREPAID = re.compile(
    r"pre-?pa|early|(?<!not )(?<!un)paid|payoff|settled|completed|closed|refinanc|quitad|liquidad|antecipad"
)
_NOT_PREPAID = re.compile(r"matur|open|running|current|active|censor|performing|^0|aberto|ativo")


@dataclass(frozen=True)
class Loans:
    """A table of loans, and the fitted models that value them."""

    table: Table
    models: Mapping[str, Model]


def fit_profit(settings: ProfitSettings, loans: Loans, progress: Progress) -> Fitted:
    """Copy the survival models' curves into a profit model, and check the loans' columns against them."""
    table = loans.table
    survival = {}
    for name in settings.curve_models():
        needed = loans.models[name]
        if not isinstance(needed, SurvivalModel):
            raise InputError(f"'{name}' says nothing of when loans end. Name a model of the kind cox, aft or cure.")
        with concerning(f"the model '{name}' cannot score this source"):
            for column in needed.curve_inputs():
                find_column(table, column)
        survival[name] = needed
    default = survival[settings.default_model]
    causes = [
        Cause(model=name, hazard=curve_model.hazard, clock=curve_model.clock) for name, curve_model in survival.items()
    ]
    present = {name.casefold() for name in table.types}
    age = settings.age or (default.clock.age if (default.clock.age or "").casefold() in present else None)
    given = settings.model_dump(include=set(input_ranges(1))) | {"age": age or 0.0}
    if not any(given[role] for role in COSTS):
        given = {role: origin for role, origin in given.items() if role not in COSTS}
    values = {
        role: checked_value(table, role, origin, input_ranges(settings.max_rate)[role])
        for role, origin in given.items()
    }

    horizon = default.horizon or _USUAL_HORIZON
    deciles = default.deciles
    if deciles is None or default.clock.entry is not None:
        deciles = _deciles_here(settings.default_model, default, horizon, table)
    clocks = [cause.clock for cause in causes]
    terms = table.numbers(term) if isinstance(term := values["term"], str) else np.array([term])
    doubted = {} if settings.time_in_months else survival
    findings = [
        finding for name, curve_model in doubted.items() for finding in check_months(table, terms, name, curve_model)
    ]
    has_outcomes = all(
        clock.time and clock.event and {clock.time.casefold(), clock.event.column.casefold()} <= present
        for clock in clocks
    )
    prepaid = None
    if has_outcomes and settings.prepay_model is None:
        assert default.clock.event is not None
        prepaid, on_prepayment = _prepayments(settings, table, default.clock.event)
        findings += on_prepayment
    if has_outcomes and age is None:
        valued_at_start = Message(
            "valued_at_start",
            "`age` is not set, so every loan is valued as at its start, though it may have ended.",
        )
        findings.append(Finding.note(valued_at_start))
    if not settings.written("lgd"):
        findings.append(
            Finding.note(Message("full_loss_assumed", "`lgd` is not set, so a default loses the whole balance."))
        )
    if settings.collected is not None and not has_outcomes:
        raise InputError("`collected` needs each loan's time and ending in this source. Add them, or remove it.")
    model = ProfitModel(
        source=settings.source,
        key=table.key,
        values=values,
        default=causes[0],
        prepay=causes[1] if settings.prepay_model else None,
        method=settings.method,
        target_ratio=settings.target_ratio,
        max_rate=settings.max_rate,
        horizon=horizon,
        deciles=deciles,
        prepay_deciles=_deciles_here(prepay, survival[prepay], horizon, table)
        if (prepay := settings.prepay_model)
        else None,
        cutoff=default.cutoff if settings.cutoff is None else settings.cutoff,
        has_outcomes=has_outcomes,
        prepaid=prepaid,
        collected=settings.collected and str(checked_value(table, "collected", settings.collected, _ANY_CASH)),
        ranker=_ranker(settings, loans),
        shares_samples=default.source == settings.source,
        findings=findings,
    )
    return Fitted(model)


def _ranker(settings: ProfitSettings, loans: Loans) -> Ranker | None:
    """Return the model that `strategy` goes by: the one that is named, or the default model if it scores these rows."""
    name = settings.score_model or settings.default_model
    model = loans.models[name]
    is_judged = isinstance(model, SurvivalModel) and model.horizon and model.clock.time and not model.clock.subject
    if settings.score_model is None:
        return Ranker(model=name, has_score=False) if is_judged and model.source == settings.source else None
    if not (is_judged or isinstance(model, Classifier)):
        raise InputError(f"`score_model`: '{name}' gives applicants no score to cut. Name a scorecard or the like.")
    is_numbered = model.key == ["row_id"] and model.source != settings.source
    if is_numbered or list(map(str.casefold, model.key)) != list(map(str.casefold, loans.table.key)):
        raise InputError(f"`score_model`: loans find their score in '{name}' by key. Give both sources the same `key`.")
    return Ranker(model=name, has_score=isinstance(model, Classifier))


def adjust_profit(settings: ProfitSettings, model: ProfitModel, adjustment: Adjustment) -> Fitted:
    """Give the model another cut-off: its own, or that of its model of default."""
    default = adjustment.models[settings.default_model]
    assert isinstance(default, SurvivalModel)
    return Fitted(model.model_copy(update={"cutoff": default.cutoff if settings.cutoff is None else settings.cutoff}))


def _deciles_here(name: str, model: SurvivalModel, horizon: float, table: Table) -> Deciles:
    """Return the deciles of these loans' chances of the model's event, from their start to the horizon."""
    columns = TableColumns(table, model.curve_inputs())
    until = until_maturity(np.full(table.size, horizon), model.clock.terms(columns))
    pd = chance_between(model.hazard.of(columns, table.size), np.zeros(table.size), until)
    if np.isnan(pd).all():
        raise InputError(f"the model '{name}' has a curve for no loan here. Check its strata and term.")
    return Ranking(pd[~np.isnan(pd)], np.ones((~np.isnan(pd)).sum())).deciles()


def check_months(table: Table, terms: Floats, name: str, model: SurvivalModel) -> list[Finding]:
    """Warn, or raise, if a survival model's times do not look like months beside the loans' `terms`.

    A curve in days or years would be read month by month.
    """
    if np.isnan(terms).all():
        return []
    longest = float(np.nanmax(terms))
    hazard = model.hazard
    ends = (
        [baseline.last_time for baseline in hazard.baselines]
        if isinstance(hazard, ProportionalHazard)
        else [hazard.last_time]
    )
    if model.clock.term is not None:
        ends = [float(np.nanmax(table.numbers(find_column(table, model.clock.term))))]
    last = max(filter(None, [*ends, model.horizon]), default=longest)
    doubt = Message(
        "times_not_months",
        "the times of '{model}' run to {last_time:g}, and the longest term is {longest_term:g} months. Its `time` "
        "must be in months: convert it with the source's `derive`, or set `time_in_months = true` if it is.",
        model=name,
        last_time=last,
        longest_term=longest,
    )
    if last > max(_FAR * longest, _MANY_MONTHS):
        raise InputError(doubt)
    return [Finding.warning(doubt)] if last > _FAR * longest or last < longest / _YEARS else []


def _prepayments(settings: ProfitSettings, table: Table, default: Outcome) -> tuple[Outcome | None, list[Finding]]:
    """Return the values of the default model's event that mean a prepayment, as listed or named, and findings."""
    column = find_column(table, default.column)
    others = [level for level in outcome_levels(read_column(table, column, default.input)) if level not in default.bad]
    prepaid = settings.prepaid
    if prepaid is None:
        prepaid = [level for level in others if PREPAID.search(str(level))]
        if not prepaid and len([level for level in others if not _NOT_PREPAID.search(str(level))]) > 1:
            unclear = Message(
                "prepaid_unclear",
                "'{column}' holds {outcomes} beside the default, and all count as still paying. List those that are "
                "early repayments in `prepaid`, or set `prepaid = []`.",
                column=column,
                outcomes=listing(others),
            )
            return None, [Finding.warning(unclear, column)]
    if not prepaid:
        return None, []
    outcome, classes = read_outcome(table, column, prepaid, setting="prepaid")
    message = Message(
        "prepayment_ignored",
        "{share:.0%} of the loans were prepaid ({outcomes}). Their realised profit stops there, but expected profit "
        "and loss assume that no loan prepays. Add a `prepay_model`.",
        share=np.nanmean(classes),
        outcomes=listing(outcome.bad),
    )
    finding = Finding.warning if settings.prepaid is None else Finding.note
    return outcome.model_copy(update={"column": default.column, "good": [], "rest_are_good": True}), [
        finding(message, column)
    ]


def checked_value(table: Table, role: str, origin: str | float, allowed: Range) -> str | float:
    """Return a role's column, which must be numeric, or its number, which must be in range.

    A column's values are checked in SQL, at every run.
    """
    if isinstance(origin, str):
        column = find_column(table, origin)
        require_numbers(table, column, f"`{role}`")
        return column
    if not allowed.holds(np.array([origin]))[0]:
        raise InputError(f"`{role}` is {plain(origin)}, but must be {allowed.wording}. Correct it.")
    return origin
