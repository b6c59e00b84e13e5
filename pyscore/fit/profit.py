"""Joins two survival models to the terms of the loans. Nothing is estimated."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pyscore.errors import InputError, concerning, plain
from pyscore.fit.cutoffs import Ranking
from pyscore.fit.table import Fitted, Table, TableColumns, find_column, require_numbers
from pyscore.model.base import Model
from pyscore.model.profit import Cause, ProfitModel, input_ranges
from pyscore.model.survival.clock import on_clock
from pyscore.model.survival.hazards import chance_between
from pyscore.model.survival.model import SurvivalModel
from pyscore.progress import Progress
from pyscore.settings.profit import ProfitSettings

_USUAL_HORIZON = 12.0


@dataclass(frozen=True)
class Loans:
    table: Table
    models: Mapping[str, Model]


def fit_profit(settings: ProfitSettings, loans: Loans, progress: Progress) -> Fitted:
    table, survival = loans.table, {}
    for name in settings.models_needed():
        found = loans.models[name]
        if not isinstance(found, SurvivalModel):
            raise InputError(f"'{name}' says nothing of when loans end. Name a model of the kind cox, aft or cure.")
        with concerning(f"the model '{name}' cannot score this source"):
            for column in found.curve_inputs():
                find_column(table, column)
        survival[name] = found
    default = survival[settings.default_model]
    causes = [Cause(model=name, hazard=each.hazard, clock=each.clock) for name, each in survival.items()]
    present = {name.casefold() for name in table.types}
    age = settings.age or (default.clock.age if (default.clock.age or "").casefold() in present else None)
    given = settings.model_dump(include=set(input_ranges(1))) | {"age": age or 0.0}
    values = {role: _checked(table, role, origin, settings.max_rate) for role, origin in given.items()}

    horizon, deciles = default.horizon or _USUAL_HORIZON, default.deciles
    if deciles is None or default.clock.entry is not None:
        columns = TableColumns(table, default.curve_inputs())
        until = on_clock(np.full(table.size, horizon), default.clock.terms(columns))
        pd = chance_between(default.hazard.of(columns, table.size), np.zeros(table.size), until)
        if np.isnan(pd).all():
            raise InputError(
                f"the model '{settings.default_model}' has a curve for no loan here. Check its strata and term."
            )
        deciles = Ranking(pd[~np.isnan(pd)], np.ones((~np.isnan(pd)).sum())).deciles()
    clocks = [each.clock for each in causes]
    notes = []
    if not settings.written("lgd"):
        notes.append("`lgd` is not set, so a default loses the whole balance.")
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
        cutoff=default.cutoff if settings.cutoff is None else settings.cutoff,
        has_outcomes=all(
            each.time and each.event and {each.time.casefold(), each.event.column.casefold()} <= present
            for each in clocks
        ),
        shares_samples=default.source == settings.source,
        notes=notes,
    )
    return Fitted(model)


def _checked(table: Table, role: str, origin: str | float, max_rate: float) -> str | float:
    """A column's values are checked in SQL, at every run."""
    if isinstance(origin, str):
        column = find_column(table, origin)
        require_numbers(table, column, f"`{role}`")
        return column
    allowed = input_ranges(max_rate)[role]
    if not allowed.holds(np.array([origin]))[0]:
        raise InputError(f"`{role}` is {plain(origin)}, but must be {allowed.wording}. Mend it.")
    return origin
