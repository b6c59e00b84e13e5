"""Numbers that stand for something else, such as -7 for "never late" or 365243 for "not employed"."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pyscore.model.base import Codes, Floats

# More distinct values than this at one end of a column are part of its scale.
_MOST_CODES = 5
# The commonest of a set of codes must be in this many rows.
_MIN_ROWS = 5
# A column with fewer ordinary values is a scale or a set of codes throughout.
_MIN_VALUES = 4
# A column with this many ordinary values is taken to be continuous.
_MANY_VALUES = 20
_NINES = re.compile(r"-?9+[0-9]")


@dataclass(frozen=True)
class SpecialCodes:
    """The special codes of a file's columns.

    `shared` are codes wherever they occur, and `by_feature` holds each feature's others.
    """

    shared: list[float]
    by_feature: dict[str, list[float]]


def propose_special_codes(columns: Mapping[str, Floats]) -> SpecialCodes:
    """Find the codes in each numeric column. One that several have, and none has as an ordinary value, is shared."""
    counted = {name: np.unique(column[np.isfinite(column)], return_counts=True) for name, column in columns.items()}
    codes_by_name = {name: _codes_in(*counts) for name, counts in counted.items()}
    shared = [
        code
        for code, features in sorted(Counter(code for codes in codes_by_name.values() for code in codes).items())
        if features > 1
        and all(code in codes_by_name[name] or code not in values for name, (values, _) in counted.items())
    ]
    unshared = {name: [code for code in codes if code not in shared] for name, codes in codes_by_name.items()}
    return SpecialCodes(shared, {name: codes for name, codes in unshared.items() if codes})


def _codes_in(values: Floats, counts: Codes) -> list[float]:
    """Return the codes among ascending distinct values with these counts.

    Codes stand apart from the rest, at an end.
    """
    start = _negative_codes(values, counts)
    end = len(values) - _apart(values[start:], counts[start:])
    start = start or _apart(-values[:end][::-1], counts[:end][::-1])
    return [*values[:start].tolist(), *values[end:].tolist()]


def _negative_codes(values: Floats, counts: Codes) -> int:
    """Return how many of the lowest values are codes, in a column that is otherwise never negative."""
    codes = values[values < 0]
    ordinary = values[values >= 0]
    if not 0 < len(codes) <= _MOST_CODES or len(ordinary) < _MIN_VALUES or np.any(codes % 1):
        return 0
    # A scale may well run from -2 through 0.
    continues_the_scale = len(codes) > 1 and codes[-1] == -1 and len(ordinary) < _MANY_VALUES
    return 0 if continues_the_scale or counts[: len(codes)].max() < _MIN_ROWS else len(codes)


def _apart(values: Floats, counts: Codes) -> int:
    """Return how many of the highest values are codes: whole, repeated, and beyond a gap that no tail would leave."""
    for size in range(min(_MOST_CODES, len(values) - _MIN_VALUES), 0, -1):
        codes = values[-size:]
        rest = values[:-size]
        are_nines = all(_NINES.fullmatch(f"{code:.0f}") for code in codes)
        gap = (0.1 if are_nines else 0.5 if len(rest) >= _MANY_VALUES else 2.0) * (rest[-1] - rest[0])
        heap = 3 * counts[-size - 1] if len(rest) >= _MANY_VALUES else 0
        is_heaped = counts[-size:].max() >= max(_MIN_ROWS, heap)
        are_alike = are_nines or codes[-1] - codes[0] <= 0.1 * (codes[0] - rest[-1])
        if is_heaped and are_alike and not np.any(codes % 1) and codes[0] - rest[-1] > max(gap, 5):
            return size
    return 0
