"""Freezes the rows that had no outcome at the fit, such as rejects, so that applicants are compared with applicants."""

import numpy as np

from pyscore.fit.data.table import Table, find_column, input_type, read_column
from pyscore.fit.regression.terms import ordinary_values
from pyscore.model.base import Flags, Floats, Texts, numbers
from pyscore.model.terms import Term, ValueSpread

# Rows whose median is this many times larger or smaller than the training rows' are taken to be in another unit.
_OTHER_UNIT = 10.0


def in_the_periods_of(training: Flags, table: Table, period: str | None) -> Flags:
    """Flag the rows from the first training period to the last. Later rows may have drifted, and must show it."""
    if period is None:
        return np.ones(table.size, bool)
    name = find_column(table, period)
    values = read_column(table, name, input_type(table, name))
    if isinstance(values, Texts):
        # A date counts by its month, which is how it starts when it is written out.
        labels = [level[:7] if table.types[name] == "date" else level.strip() for level in values.levels]
        values = values.look_up(np.unique(labels, return_inverse=True)[1].tolist(), np.nan)
    seen = values[training & ~np.isnan(values)]
    return ~((values < seen.min()) | (values > seen.max())) if len(seen) else np.ones(table.size, bool)


def counts_by_bin(term: Term, table: Table, rows: Flags, weights: Floats) -> list[float]:
    """Return the weight of these rows in each of a term's bins."""
    codes = term.locate(read_column(table, term.feature, term.input)[rows])
    return np.bincount(codes, weights[rows], len(term.bins)).tolist()


def spread_of_all(term: Term, table: Table, training: Flags, unknown: Flags, has_accounts: bool) -> ValueSpread | None:
    """Return a feature's range and median in both kinds of rows, or None if the others may be in another unit.

    Accounts that are already bad differ from the rest by any factor, so with `has_accounts` none is suspected.
    """
    if term.spread is None:
        return None
    values = ordinary_values(numbers(read_column(table, term.feature, term.input)), term.codes, has_line=True)
    is_ordinary = ~np.isnan(values)
    if not (unknown & is_ordinary).any():
        return None
    usual = abs(term.spread.median)
    theirs = abs(float(np.median(values[unknown & is_ordinary])))
    if usual and theirs and not has_accounts and not 1 / _OTHER_UNIT < theirs / usual < _OTHER_UNIT:
        return None
    both = values[(training | unknown) & is_ordinary]
    return ValueSpread(minimum=both.min(), median=float(np.median(both)), maximum=both.max())
