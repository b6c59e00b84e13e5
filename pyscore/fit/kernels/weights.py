"""Sums of rows' weights by cell, and how much weight stands for one row."""

import numpy as np

from pyscore.model.base import Codes, Floats


class Weights:
    """A weight per row. Usually they are all 1, or like the events' mostly 0, and either makes their sums cheaper."""

    def __init__(self, values: Floats) -> None:
        self.values = values
        counted = values != 0
        self._rows = np.flatnonzero(counted) if 2 * np.count_nonzero(counted) < len(values) else None
        self._kept = values if self._rows is None else values.take(self._rows)
        self._are_ones = bool(np.all(self._kept == 1))

    def by_code(self, codes: Codes, cells: int, rows: slice) -> Floats:
        """Return the total weight of `rows` in each cell, as (cells,). `codes` gives the cell of each of those rows."""
        if self._rows is not None:
            kept = slice(*np.searchsorted(self._rows, [rows.start, rows.stop]))
            codes = codes.take(self._rows[kept] - rows.start)
            rows = kept
        return np.bincount(codes, None if self._are_ones else self._kept[rows], cells).astype(float)


def counted_unit(weights: Floats) -> float | None:
    """Return the weight of one row if the weights are counts: whole numbers, or multiples of the smallest.

    Else None.
    """
    smallest = float(weights.min())
    if smallest == weights.max():
        return 1.0 if smallest.is_integer() else smallest
    if np.all(weights == np.round(weights)):
        return 1.0
    multiples = weights / smallest
    return smallest if multiples.max() < 1e9 and np.all(np.abs(multiples - np.round(multiples)) < 1e-3) else None


def sampling_unit(weights: Floats, outcome: Floats | None, multipliers: Floats | None = None) -> float:
    """Return the weight that holds one row's evidence on an event rate, whatever the weights' scale.

    It is sum(w m d) / sum(w d), with d = (outcome - its mean)^2, or d = 1 if there is no outcome. m is the factor in
    the weight that is no count: the `multipliers`, or else all of it. The arrays are (rows,).
    """
    spread = weights if outcome is None else weights * (outcome - np.average(outcome, weights=weights)) ** 2
    return float(
        np.average(weights if multipliers is None else multipliers, weights=spread if spread.any() else weights)
    )


def design_effect(accounts: Codes | None, weights: Floats, residuals: Floats) -> float:
    """Return how many rows of one account are worth one independent row, for a total of `residuals`.

    It is the sum over accounts of (their sum of w r)^2, over the sum of (w r)^2, and at least 1. All are (rows,).
    """
    if accounts is None or not (alone := float(np.sum((weights * residuals) ** 2))):
        return 1.0
    return max(float(np.sum(np.bincount(accounts, weights * residuals) ** 2)) / alone, 1.0)
