"""The parts of a provision's JSON."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np

from pyscore.model.base import Codes, Columns, Floats, InputType, Record, Texts, fold
from pyscore.model.calendar import Calendar
from pyscore.model.loans import MOST_MONTHS, Range, input_ranges

Standard = Literal["ifrs9", "cecl", "cmn4966", "cmn4966_simplified"]
REPAYMENTS = ["annuity", "linear", "bullet", "revolving"]
# A loan that is more than this many days late is in stage 2, or in stage 3.
STAGE_2_DAYS = 30
STAGE_3_DAYS = 90
# The last day late of each band of Brazil's minimums, but for the band that ends at `STAGE_3_DAYS`.
BAND_DAYS = (14, 30, 60)
# A year's hazard outside these is as good as no default or a certain one, and is not shifted.
MIN_SHIFTED = 1e-12
MAX_SHIFTED = 30.0
# The probit of a shifted PD is held within plus and minus this.
MAX_PROBIT = 30.0
# The most years ahead that a scenario shifts.
MAX_YEARS = 10
# The most instalments that a loan is taken to have missed.
MAX_MISSED = 24.0
# Allows for rounding where PDs are compared, so that 0.06 counts as three times 0.02.
SICR_SLACK = 1e-12


def ranges(max_rate: float) -> dict[str, Range]:
    """Return the values allowed for each of a provision's numeric inputs, by role."""
    known = input_ranges(max_rate)
    not_negative = Range(low=0, high=1e300, wording="zero or more")
    months = Range(low=-MOST_MONTHS, high=MOST_MONTHS, wording=f"in months, at most {MOST_MONTHS}")
    by_role = dict.fromkeys(("limit", "months_in_default"), not_negative)
    # A card can be in credit, and a loan paid ahead. Both count as 0.
    by_role |= dict.fromkeys(("balance", "days_past_due"), Range(low=-1e300, high=1e300, wording="a finite number"))
    by_role |= dict.fromkeys(("lgd", "ccf", "pd", "pd_at_origination"), known["lgd"])
    age = Range(low=0, high=2 * MOST_MONTHS, wording=f"in months, from 0 to {2 * MOST_MONTHS}")
    return by_role | {"rate": known["rate"], "months_left": months, "age": age}


class Choice(Record):
    """One of `options`, for each loan by a `column`, or else `chosen` for all."""

    options: list[str]
    column: str | None = None
    input: InputType = "text"
    chosen: int = 0

    def levels(self) -> list[str] | list[float]:
        """Return the options as the column's values are matched with them: as folded text, or as numbers."""
        return list(map(fold, self.options)) if self.input == "text" else list(map(float, self.options))

    def read(self, columns: Columns, size: int) -> Codes:
        """Return the position of each loan's option, or -1 for a value that is none of them."""
        if self.column is None:
            return np.full(size, self.chosen)
        values = columns[self.column]
        places = {level: n for n, level in enumerate(self.levels())}
        if isinstance(values, Texts):
            return values.look_up([places.get(fold(level), -1) for level in values.levels], -1)
        return np.array([places.get(value, -1) for value in values.tolist()])


class Scenario(Record):
    """One economic outlook: its weight, and the cycle's factor `z` in each year."""

    name: str
    weight: float
    z: list[float] = []
    # A factor on every loan's LGD.
    lgd: float = 1.0
    # Set if the path is a cycle's: the share of the factor's variance that its macro series explain.
    r_squared: float | None = None


@dataclass(frozen=True)
class Shift:
    """What a year of a scenario does to the probit of that year's PD."""

    slope: float
    offset: float

    def of(self, probit: Floats) -> Floats:
        """Return the shifted probit."""
        return self.slope * probit + self.offset


class Overlay(Record):
    """A management adjustment: a share of the ECL and an amount, for the loans with the flag `where` or for all."""

    name: str
    share_of_ecl: float
    amount: float
    where: str | None


class WorkoutSource(Record):
    """The source of workouts against which the LGD is tested, and its column with the date of each default."""

    name: str
    defaulted_on: Calendar


class Rates(Record):
    """One portfolio's minimums, as fractions of the balance. `performing` is for up to 14, 30, 60 and 90 days late."""

    incurred: float
    per_month: float
    performing: list[float]
    problem: float


class Minimums(Record):
    """Brazil's minimum provisions. `rates` has one entry for each of the options of `portfolio`."""

    as_of: date
    payroll: float
    portfolio: Choice
    rates: list[Rates]


def is_set(columns: Columns, flag: str | None, size: int) -> Floats:
    """Return 1 where the column `flag` is 1 or true, and otherwise 0: also for a blank, or if there is no such flag."""
    if flag is None:
        return np.zeros(size)
    if isinstance(values := columns[flag], Texts):
        return values.look_up([int(fold(level) == "true") for level in values.levels], 0).astype(float)
    return (values == 1).astype(float)
