"""Fits a portfolio's forecast and its variants, or takes it as given."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyscore.errors import InputError, concerning, listing
from pyscore.findings import Finding
from pyscore.fit.data.table import Fitted
from pyscore.fit.kinds.vortex.ageing import choose_ages, on_unseen_ages
from pyscore.fit.kinds.vortex.backtest import backtest
from pyscore.fit.kinds.vortex.classes import default_states_of, on_the_default_classes, states_of
from pyscore.fit.kinds.vortex.estimation import Estimator
from pyscore.fit.kinds.vortex.gaps import on_the_periods
from pyscore.fit.kinds.vortex.history import History, ListedEntrants
from pyscore.fit.kinds.vortex.money import on_the_money
from pyscore.fit.kinds.vortex.ordering import best_to_worst
from pyscore.fit.kinds.vortex.scenarios import under
from pyscore.messages import Message, fragment
from pyscore.model.interface import Model
from pyscore.model.kinds.vortex.model import Counted, VortexModel
from pyscore.model.kinds.vortex.variant import Ages, Variant
from pyscore.progress import Progress
from pyscore.settings.kinds.vortex import VortexSettings

_RECENT_STEPS = 12


@dataclass(frozen=True)
class Portfolio:
    """What a vortex is fitted on: its snapshots' counts or a table of entrants, and the models that scenarios name."""

    history: History | None
    models: Mapping[str, Model]
    listed: ListedEntrants | None = None


def fit_vortex(settings: VortexSettings, portfolio: Portfolio, progress: Progress) -> Fitted:
    """Fit the base forecast's matrix and inflow or take them as given, and add scenarios, segments and back-test."""
    history = portfolio.history
    states = states_of(settings, history)
    default_states = default_states_of(settings, history, states)
    findings: list[Finding] = []
    if history is not None:
        history, findings = _in_order(settings, history.ordered(states), default_states)
        states = history.states
    ages = Ages() if history is None else choose_ages(history, settings.horizon)
    estimator = Estimator(settings, states, np.isin(states, default_states), ages)
    base = (
        estimator.without_snapshots(portfolio.listed)
        if history is None
        else estimator.from_snapshots(history, "base", "base")
    )
    findings += base.findings
    variants = [base.variant]
    calendar = history.book.calendar if history else portfolio.listed.calendar if portfolio.listed else None
    for name, scenario in settings.scenarios.items():
        with concerning(f"scenario '{name}'"):
            variants.append(under(name, scenario, base, estimator, calendar, portfolio.models))
    seen = _of_the_table(portfolio.listed) if history is None else _of_the_snapshots(settings, history, ages)
    if history is not None:
        segments, on_segments = _segments(estimator, history, base.variant)
        for variant, counted in segments:
            seen["counted"][len(variants)] = counted
            variants.append(variant)
        past, on_the_past = backtest(estimator, history)
        variants += past
        findings += on_segments + on_the_past + on_unseen_ages(history, settings.horizon)
        findings += on_the_money(history, base.money, estimator.is_default) if base.money else []
    if isinstance(why := base.variant.steady_state(ages), str):
        findings.append(
            Finding.note(Message("no_steady_state", "the portfolio has no steady state: {reason}.", reason=why))
        )
    if settings.start == "empty":
        nothing = np.zeros((len(ages.entry), len(states)))
        variants = [
            variant if variant.type == "backtest" else variant.starting_from(nothing, nothing, 0)
            for variant in variants
        ]
    model = VortexModel(
        source=settings.source,
        states=states,
        default_states=default_states,
        variants=variants,
        ages=ages,
        inflow_fit=base.inflow_fit,
        findings=findings,
        **seen,
    )
    return Fitted(model)


def _in_order(settings: VortexSettings, history: History, default_states: list[str]) -> tuple[History, list[Finding]]:
    """Return the history with its classes from best to worst, and the findings on those and on its periods."""
    findings = on_the_periods(history) + on_the_default_classes(settings, history, default_states)
    if settings.given is not None:
        return history, findings
    if not np.any(history.transitions().accounts):
        raise InputError("there are too few periods: no two in a row have snapshots. Supply more, or use `given`.")
    if settings.state is None or settings.states is not None or settings.groups is not None:
        return history, findings
    states, on_the_order = best_to_worst(history, default_states)
    return history.ordered(states), findings + on_the_order


def _of_the_snapshots(settings: VortexSettings, history: History, ages: Ages) -> dict[str, Any]:
    """Return the fields of the model that say what its snapshots held."""
    seen: dict[str, Any] = {
        "key": history.key,
        "book": history.book,
        "first_period": history.first_period,
        "periods": int(history.present.sum()),
        "at_maturity": history.at_maturity,
        "gaps": int(history.n[history.is_gap].sum()),
        "counted": {0: history.transitions()} if settings.given is None else {},
    }
    if (first_recent := len(history.present) - 1 - _RECENT_STEPS) >= _RECENT_STEPS / 2:
        seen["recent"] = history.where(history.period >= first_recent).transitions().accounts
    if history.book.age is not None:
        seen["counted_by_age"] = [Counted(accounts=band) for band in history.by_band(history.n, ages.starts).tolist()]
    elif settings.given is None:
        seen["entrants_seen"] = float(history.entrants()[1].sum())
    return seen


def _of_the_table(listed: ListedEntrants | None) -> dict[str, Any]:
    """Return the fields of the model that say what its table of entrants held, if it has one."""
    if listed is None:
        return {"key": []}
    return {
        "key": listed.key,
        "calendar": listed.calendar,
        "first_period": listed.first_period,
        "periods": len(listed.periods),
        "entrants_listed": list(zip(listed.periods.astype(int).tolist(), listed.counts.tolist(), strict=True)),
    }


def _segments(
    estimator: Estimator, history: History, base: Variant
) -> tuple[list[tuple[Variant, Counted]], list[Finding]]:
    """Return each segment's forecast with its counted moves, and one finding for each code that any segment has."""
    fitted = []
    by_code: dict[str, dict[str, Finding]] = defaultdict(dict)
    for number, name in enumerate(history.segments if estimator.settings.by else []):
        segment = history.where(history.segment == number)
        with concerning(f"segment '{name}'"):
            estimate = estimator.from_snapshots(segment, "segment", name, base)
        variant = estimate.variant
        if variant.inflow.plan:
            share = segment.entrants()[1].sum() / max(history.entrants()[1].sum(), 1)
            variant = variant.model_copy(update={"inflow_factor": share})
        fitted.append((variant, segment.transitions()))
        for finding in estimate.findings:
            by_code[finding.code][name] = finding
    return fitted, list(map(_of_segments, by_code.values()))


def _of_segments(findings: Mapping[str, Finding]) -> Finding:
    """Return the first segment's finding, with its name before it and those of the others after it."""
    first, *others = findings
    finding = findings[first]
    named = fragment("segment {segment}: {finding}", segment=first, finding=finding.wording)
    return finding.reworded(
        fragment("{finding} Likewise {others}.", finding=named, others=listing(others)) if others else named
    )
