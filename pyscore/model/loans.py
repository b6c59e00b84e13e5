"""What profit and provisions share: a loan's usable inputs, its curves and its monthly probabilities."""

from collections.abc import Mapping

import numpy as np

from pyscore.model.base import Codes, Columns, Flags, Floats, Record, numbers
from pyscore.model.distributions import MOST_HAZARD

# The longest term of a loan.
MOST_MONTHS = 600
# Under this monthly rate the annuity formula cancels, and its series takes over.
TINY_RATE = 1e-5


class Range(Record):
    """The values that an input may take. `wording` completes 'must be'."""

    low: float
    high: float
    wording: str
    whole: bool = False
    is_fraction: bool = False

    def holds(self, values: Floats) -> Flags:
        """Flag the values that are allowed. NaN is not."""
        return (values >= self.low) & (values <= self.high) & ((values == np.floor(values)) | (not self.whole))


def usable(
    values: Mapping[str, str | float], ranges: Mapping[str, Range], columns: Columns, size: int
) -> dict[str, Floats]:
    """Return each role's column or number as an array of (loans,), with NaN where it is out of range."""
    raw = {
        role: numbers(columns[origin]) if isinstance(origin, str) else np.full(size, origin)
        for role, origin in values.items()
    }
    return {role: np.where(ranges[role].holds(column), column, np.nan) for role, column in raw.items()}


def since(hazards: Floats, month: Codes) -> Floats:
    """Return the cumulative hazards of a loan that is known to be active after `month`: H(k) - H(month), or 0 before.

    `hazards` and the result are (loans, months + 1), and `month` is (loans, 1).
    """
    gained = np.where(
        hazards >= MOST_HAZARD, MOST_HAZARD, np.maximum(hazards - np.take_along_axis(hazards, month, 1), 0)
    )
    return np.where(np.arange(hazards.shape[1]) <= month, 0.0, gained)


def annuity(months: Floats, rate: Floats) -> Floats:
    """Return the present value of 1 a month: (1 - (1 + rate)^-months) / rate, or `months` at a rate of 0."""
    safe = np.where(rate == 0, 1, rate)
    return np.where(rate == 0, months, -np.expm1(-months * np.log1p(safe)) / safe)


def monthly_probabilities(default: Floats, prepay: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the chances of being active after each month, of defaulting in it and of prepaying in it.

    The arguments are cumulative hazards of (loans, months + 1), and each result is (loans, months). A loan is active
    with exp(-default - prepay). Each month's fall in that is split in proportion to the two hazards' steps.
    """
    active = np.exp(-np.minimum(default + prepay, MOST_HAZARD))
    steps = np.diff(default), np.diff(prepay)
    both = steps[0] + steps[1]
    per_step = -np.diff(active) / np.where(both <= 0, np.inf, both)
    return active[:, 1:], per_step * steps[0], per_step * steps[1]


def input_ranges(max_rate: float) -> dict[str, Range]:
    """Return the values allowed for each of a profit model's inputs, by role."""
    as_fraction = f"a fraction such as 0.12, not a percentage, and at most `max_rate` ({max_rate:g})"
    share = "a fraction from 0 to 1, not a percentage"
    return {
        "amount": Range(low=1e-300, high=1e300, wording="positive"),
        "term": Range(
            low=1, high=MOST_MONTHS, whole=True, wording=f"a positive whole number of months, at most {MOST_MONTHS}"
        ),
        "rate": Range(low=0, high=max_rate, wording=as_fraction, is_fraction=True),
        "funding_rate": Range(low=-0.1, high=max_rate, wording=as_fraction, is_fraction=True),
        "lgd": Range(low=0, high=1, wording=share, is_fraction=True),
        "prepay_fee": Range(low=0, high=1, wording=share, is_fraction=True),
        "opening_cost": Range(low=0, high=1e300, wording="zero or more"),
        "monthly_cost": Range(low=0, high=1e300, wording="zero or more"),
        "age": Range(low=0, high=1e300, wording="zero or more months"),
    }
