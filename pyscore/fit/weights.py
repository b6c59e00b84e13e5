"""Sums of rows' weights by cell."""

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
        """`codes` gives the cell of each of `rows`."""
        if self._rows is not None:
            own = slice(*np.searchsorted(self._rows, [rows.start, rows.stop]))
            codes, rows = codes.take(self._rows[own] - rows.start), own
        return np.bincount(codes, None if self._are_ones else self._kept[rows], cells).astype(float)
