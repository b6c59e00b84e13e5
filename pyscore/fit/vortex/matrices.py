"""Transition matrices: from counts, as given, and under stress."""

import re
from decimal import Decimal

import numpy as np

from pyscore.errors import InputError, find_name
from pyscore.model.base import Floats
from pyscore.settings.vortex import Scenario

_LEAST_SLACK, _MOST_SLACK = 0.001, 0.015


def from_counts(counts: Floats, otherwise: Floats | None = None) -> Floats:
    """A class that no account was seen to move from takes its row from `otherwise`, or else keeps its accounts."""
    totals = counts.sum(axis=1, keepdims=True)
    return np.where(
        totals > 0, counts / np.maximum(totals, 1), np.eye(*counts.shape) if otherwise is None else otherwise
    )


def as_shares(values: list[float], what: str) -> list[float]:
    """`values` scaled to add up to 1, if they miss it by no more than their rounding explains."""
    decimals = max(-int(Decimal(repr(value)).as_tuple().exponent) for value in values)
    slack = np.clip(len(values) * 0.5 * 10.0**-decimals, _LEAST_SLACK, _MOST_SLACK)
    if abs(sum(values) - 1) > slack + 1e-12:
        raise InputError(f"{what} adds up to {sum(values):.6g}, not 1. Mend it.")
    return [value / sum(values) for value in values]


def stressed(matrix: Floats, states: list[str], scenario: Scenario) -> Floats:
    """Moves to later classes are multiplied, and the rest of the row makes room in proportion."""
    factors = dict.fromkeys(states, 1.0 if isinstance(scenario.roll, dict) else scenario.roll)
    if isinstance(scenario.roll, dict):
        factors |= {find_name(name, states, "class"): factor for name, factor in scenario.roll.items()}
    changed = matrix.copy()
    for position, row in enumerate(changed):
        is_worse = (np.arange(len(row)) > position) & (np.arange(len(row)) < len(states))
        before, rest = row[is_worse].sum(), row[~is_worse].sum()
        if before == 0:
            continue
        after = min(before * factors[states[position]], 1.0)
        row[is_worse] *= after / before
        if rest > 0:
            row[~is_worse] *= (1 - after) / rest
        else:
            row[position] = 1 - after
    return changed


def best_to_worst(states: list[str], matrix: Floats, default_states: list[str]) -> list[str]:
    """By the numbers in their names if all start with one; otherwise by their chance of default within a year."""

    def natural(state: str) -> list[tuple[float, str]]:
        return [(float(number or "inf"), text) for number, text in re.findall(r"((?:^-)?\d+(?:\.\d+)?)|(\D+)", state)]

    if not default_states or all(re.match(r"-?\d", each) for each in states):
        return sorted(states, key=natural)
    in_default = np.isin(states, default_states)
    moves = np.where(in_default[:, None], np.eye(len(states)), matrix[:, :-1])
    chances = np.linalg.matrix_power(moves, 12) @ in_default
    return sorted(states, key=lambda state: (chances[states.index(state)], natural(state)))
