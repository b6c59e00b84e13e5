"""Transition matrices: from counts, as given, and under stress. Each is (classes, classes + 1), with the exit last."""

from decimal import Decimal

import numpy as np

from pyscore.errors import InputError, find_name
from pyscore.model.base import Flags, Floats
from pyscore.model.kinds.cycle import shifted_pd
from pyscore.settings.kinds.vortex import Scenario

# The tolerance for given shares that do not add up to 1 follows their decimals, within these bounds.
_LEAST_SLACK = 0.001
_MOST_SLACK = 0.015
# The factor per step is sought within plus and minus this.
_FARTHEST_Z = 20.0


def from_counts(counts: Floats, otherwise: Floats | None = None) -> Floats:
    """Return each row of counts divided by its total.

    A class that no account was seen to move from takes its row from `otherwise`, or else keeps its accounts.
    """
    totals = counts.sum(axis=-1, keepdims=True)
    return np.where(
        totals > 0, counts / np.maximum(totals, 1), np.eye(*counts.shape[-2:]) if otherwise is None else otherwise
    )


def as_shares(values: list[float], what: str) -> list[float]:
    """Scale `values` to add up to 1, or raise if they miss that by more than their rounding explains."""
    decimals = max(-int(Decimal(repr(value)).as_tuple().exponent) for value in values)
    slack = np.clip(len(values) * 0.5 * 10.0**-decimals, _LEAST_SLACK, _MOST_SLACK)
    if abs(sum(values) - 1) > slack + 1e-12:
        raise InputError(f"{what} adds up to {sum(values):.6g}, not 1. Correct it.")
    return [value / sum(values) for value in values]


def stressed(matrix: Floats, states: list[str], scenario: Scenario) -> Floats:
    """Multiply each row's moves to later classes by the scenario's `roll`.

    The rest of the row makes room in proportion.
    """
    factors = dict.fromkeys(states, 1.0 if isinstance(scenario.roll, dict) else scenario.roll)
    if isinstance(scenario.roll, dict):
        factors |= {find_name(name, states, "class"): factor for name, factor in scenario.roll.items()}
    changed = matrix.copy()
    for position, row in enumerate(changed):
        is_worse = (np.arange(len(row)) > position) & (np.arange(len(row)) < len(states))
        before = row[is_worse].sum()
        rest = row[~is_worse].sum()
        if before == 0:
            continue
        after = min(before * factors[states[position]], 1.0)
        row[is_worse] *= after / before
        if rest > 0:
            row[~is_worse] *= (1 - after) / rest
        else:
            row[position] = 1 - after
    return changed


def shifted(matrix: Floats, rho: float, z: float) -> Floats:
    """Return the matrix in a period whose factor is z, by Belkin's shift.

    Among the accounts that stay, each row is cumulated from the worst class up, each such share is shifted as a PD is,
    and the results are differenced. Exits keep their share.
    """
    tails = np.cumsum(matrix[:, -2::-1], axis=1)
    stays = tails[:, -1:]
    moved = stays * shifted_pd(tails / np.where(stays > 0, stays, 1), rho, z)
    return np.column_stack([np.diff(moved, prepend=0)[:, ::-1], matrix[:, -1]])


def factor_per_step(steps: int, matrix: Floats, is_default: Flags, rho: float, z: float) -> float:
    """Return the factor for each step of a period that spans several, and has the factor z.

    It shifts the matrix so far that the first class's PD over all the `steps` is `shifted_pd` of what it was.
    """

    def pd(transitions: Floats) -> float:
        moves = np.where(is_default[:, None], np.eye(len(transitions)), transitions[:, :-1])
        return float(np.linalg.matrix_power(moves, steps)[0] @ is_default)

    wanted = shifted_pd(pd(matrix), rho, z)

    def gap(per_step: float) -> float:
        return float(pd(shifted(matrix, rho, per_step)) - wanted)

    if not gap(-_FARTHEST_Z) > 0 > gap(_FARTHEST_Z):
        raise InputError(
            f"the cycle's periods span {steps} steps, over which no shift gives the first class the PD that it calls "
            "for. Check `default_states`, or give `z` and `rho` for each step."
        )
    from scipy.optimize import brentq  # every command would wait a third of a second for it

    return float(brentq(gap, -_FARTHEST_Z, _FARTHEST_Z, xtol=1e-13))
