"""A forecast's variant under a scenario."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from pyscore.errors import InputError
from pyscore.fit.kinds.vortex import matrices
from pyscore.fit.kinds.vortex.estimation import Estimate, Estimator
from pyscore.model.base import Floats
from pyscore.model.calendar import Calendar
from pyscore.model.interface import Model
from pyscore.model.kinds.cycle import CycleModel
from pyscore.model.kinds.vortex.variant import Moves, Variant
from pyscore.settings.kinds.vortex import Scenario


def cycle_named(name: str, models: Mapping[str, Model]) -> CycleModel:
    """Return the model of this name, or raise if it is not a cycle."""
    if not isinstance(model := models[name], CycleModel):
        raise InputError(f"'{name}' is not of the kind cycle. Name a model that is.")
    return model


def under(
    name: str,
    scenario: Scenario,
    base: Estimate,
    estimator: Estimator,
    calendar: Calendar | None,
    models: Mapping[str, Model],
) -> Variant:
    """Return the base forecast under a scenario's stress and path, in accounts, by age and in money alike."""
    variant = base.variant
    overall = np.array(variant.matrix)
    path = scenario.z or []
    rho = scenario.rho or 0.0
    if scenario.cycle is not None:
        cycle = cycle_named(scenario.cycle, models)
        rho, path = cycle.shift(name)
        if (steps := _steps_per_period(cycle, calendar)) > 1:
            rolled = matrices.stressed(overall, estimator.states, scenario)
            per_step = [matrices.factor_per_step(steps, rolled, estimator.is_default, rho, z) for z in path]
            path = np.repeat(per_step, steps).tolist()

    def stress(by_band: Floats, z: float | None) -> Floats:
        rolled = (matrices.stressed(matrix, estimator.states, scenario) for matrix in by_band)
        return np.array([matrix if z is None else matrices.shifted(matrix, rho, z) for matrix in rolled])

    def moves(matrices_at: Callable[[float | None], Floats]) -> Moves:
        shifted = [matrices_at(z).tolist() for z in path[: variant.steps]]
        return Moves(matrices=matrices_at(None).tolist(), shifted=shifted)

    pooled = moves(partial(stress, overall[None]))
    changes: dict[str, Any] = {"matrix": pooled.matrices[0], "shifted": [matrix for (matrix,) in pooled.shifted]}
    if variant.by_age is not None:
        changes["by_age"] = moves(partial(stress, np.array(variant.by_age.matrices)))
    if (money := base.money) is not None:
        changes["money"] = moves(lambda z: money.matrices(partial(stress, z=z)))
    return variant.model_copy(update=changes | {"type": "scenario", "name": name, "inflow_factor": scenario.inflow})


def _steps_per_period(cycle: CycleModel, calendar: Calendar | None) -> int:
    """Return how many steps of the forecast make a period of the cycle. With no calendar, it is taken to be one."""
    if calendar is None or (calendar.form == "number" and cycle.months is None):
        return 1
    if calendar.form == "number" or calendar.weekday is not None or not cycle.months or cycle.months % calendar.step:
        raise InputError(
            "a period of the cycle is no known whole number of this forecast's steps. Date the periods of both, or "
            "give `z` and `rho` for each step."
        )
    return cycle.months // calendar.step
