"""A portfolio's forecast from a given matrix. What else is not given is fitted."""

import numpy as np

from pyscore.errors import InputError
from pyscore.fit.kinds.vortex import matrices
from pyscore.fit.kinds.vortex.inflow import FittedInflow, planned_inflow
from pyscore.model.base import Floats
from pyscore.model.kinds.vortex.model import InflowFit
from pyscore.model.kinds.vortex.variant import Inflow, Variant
from pyscore.model.summaries import Coefficient
from pyscore.settings.kinds.vortex import GivenInflow, GivenVortex


def given_matrix(given: GivenVortex, states: list[str]) -> Floats:
    """Return the given matrix, with each row scaled to add up to 1."""
    rows = zip(states, given.matrix, strict=True)
    return np.array([matrices.as_shares(row, f"the row of '{state}' in `given.matrix`") for state, row in rows])


def given_inflow(given: GivenInflow | float | list[float]) -> FittedInflow:
    """Return a given curve with its parameters as coefficients, or a plan."""
    if not isinstance(given, GivenInflow):
        return planned_inflow(given)
    inflow = Inflow(**given.model_dump())
    if inflow.form == "sigmoid" and min(inflow.a, inflow.a + inflow.b * np.exp(-inflow.theta)) <= 0:
        raise InputError(
            "`given.inflow` must give a positive mean, 1 / (a + b exp(-theta i)), in every period. Correct it."
        )
    coefficients = [
        Coefficient(feature=name, estimate=getattr(inflow, name), part="inflow") for name in ("a", "b", "theta")
    ]
    return FittedInflow(inflow, InflowFit(coefficients=coefficients), [])


def with_what_is_given(variant: Variant, given: GivenVortex) -> Variant:
    """Return the variant with the given stock, and with the given mix of entrants if there is one."""
    variant = variant.model_copy(update={"stock": given.stock, "elapsed": given.elapsed})
    if given.entry is None:
        return variant
    mix = {"entry_shift": given.entry_shift or [], "gamma": given.gamma or 0.5}
    variant = variant.model_copy(update=mix | {"entry": matrices.as_shares(given.entry, "`given.entry`")})
    if abs(sum(variant.entry_shift)) > 1e-3 or variant.mix(1).min() < -1e-12:
        raise InputError("`given.entry_shift` must add up to 0 and leave no class a negative share. Correct it.")
    return variant
