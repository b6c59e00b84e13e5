"""A loan's cash flows under a model of default and one of early repayment."""

from typing import Literal

import numpy as np

from pyscore.model.base import Codes, Columns, Expectation, Flags, Floats, InputType, Level, Model, Record
from pyscore.model.decisions import Deciles
from pyscore.model.laws import MOST_HAZARD
from pyscore.model.survival.clock import Clock, numbers, on_clock
from pyscore.model.survival.hazards import Hazard

MOST_MONTHS = 600
# Under this monthly rate the annuity formula cancels, and its series takes over.
TINY_RATE = 1e-5


class Range(Record):
    """What an input must lie in. `wording` completes 'must be'."""

    low: float
    high: float
    wording: str
    whole: bool = False

    def holds(self, values: Floats) -> Flags:
        return (values >= self.low) & (values <= self.high) & ((values == np.floor(values)) | (not self.whole))


class Cause(Record):
    """A copy of a survival model's curve, so that prices do not move unless this model is fitted again."""

    model: str
    hazard: Hazard
    clock: Clock

    def inputs(self) -> dict[str, InputType]:
        return self.hazard.inputs() | ({self.clock.term: "number"} if self.clock.term else {})

    def cum_hazards(self, columns: Columns, size: int, months: int) -> Floats:
        """A row per loan, and a column for each month from 0."""
        curves, terms = self.hazard.of(columns, size), self.clock.terms(columns)
        later = [curves.cum_hazard(on_clock(np.full(size, float(month)), terms)) for month in range(1, months + 1)]
        return np.column_stack([np.zeros(size), *later])


def annuity(months: Floats, rate: Floats) -> Floats:
    """What a payment of 1 a month is worth."""
    safe = np.where(rate == 0, 1, rate)
    return np.where(rate == 0, months, -np.expm1(-months * np.log1p(safe)) / safe)


class ProfitModel(Model):
    source: str
    # amount, term, rate, funding_rate, lgd, prepay_fee and age: each a column's name or a number.
    values: dict[str, str | float]
    default: Cause
    prepay: Cause | None = None
    method: Literal["competing", "marginal"]
    target_ratio: float | None = None
    max_rate: float
    horizon: float
    deciles: Deciles
    cutoff: float | None = None
    # Whether the source says how each loan ended, and whether its rows are those of the default model.
    has_outcomes: bool = False
    shares_samples: bool = False

    def ranges(self) -> dict[str, Range]:
        return input_ranges(self.max_rate)

    def causes(self) -> dict[str, Cause]:
        return {"default": self.default} | ({"prepay": self.prepay} if self.prepay else {})

    def scoring_inputs(self) -> dict[str, InputType]:
        inputs = {name: input for cause in self.causes().values() for name, input in cause.inputs().items()}
        return inputs | self.value_inputs()

    def value_inputs(self) -> dict[str, InputType]:
        return {each: "number" for each in self.values.values() if isinstance(each, str)}

    def outcome_inputs(self) -> dict[str, InputType]:
        inputs: dict[str, InputType] = {}
        for clock in (cause.clock for cause in self.causes().values() if self.has_outcomes):
            assert clock.time is not None and clock.event is not None
            inputs |= {clock.time: "number", clock.event.column: clock.event.input}
        return inputs

    def inputs(self) -> dict[str, InputType]:
        return self.outcome_inputs() | self.scoring_inputs()

    def probes(self) -> list[tuple[str, Level | None]]:
        predictors = [each for cause in self.causes().values() for each in cause.hazard.predictors().values()]
        edges = {
            "rate": [0.0, 1e-9, 12 * TINY_RATE, 12.0],
            "funding_rate": [0.0, -0.01],
            "term": [1.0, 0.0, 2.5],
            "age": [0.5, 999.0],
        }
        own = [
            (name, value)
            for role, name in self.values.items()
            if isinstance(name, str)
            for value in [*edges.get(role, []), None]
        ]
        return [*(probe for each in predictors for probe in each.probes()), *own]

    def expect(self, columns: Columns, size: int) -> list[Expectation]:
        values = {}
        for role, origin in self.values.items():
            raw = numbers(columns[origin]) if isinstance(origin, str) else np.full(size, origin)
            values[role] = np.where(self.ranges()[role].holds(raw), raw, np.nan)[:, None]
        amount, term, lgd, age = values["amount"], values["term"], values["lgd"], np.floor(values["age"])
        rate, funding = values["rate"] / 12, values["funding_rate"] / 12
        month = np.arange(1.0, np.nan_to_num(term, nan=1).max() + 1)
        default = self.default.cum_hazards(columns, size, len(month))
        prepay = self.prepay.cum_hazards(columns, size, len(month)) if self.prepay else 0 * default
        payment = amount / annuity(term, rate)
        owed = payment * annuity(np.maximum(term - month + 1, 0), rate)

        def total(per_month: Floats) -> Floats:
            return np.where(np.isnan(term[:, 0]), np.nan, np.where(month <= term, per_month, 0).sum(axis=1))

        active, defaults, prepays = _chances(default, prepay)
        cash = active * payment + owed * (prepays * (1 + rate + values["prepay_fee"]) + defaults * (1 - lgd))
        if self.method == "marginal":
            lasting, interest = np.exp(-default[:, 1:]), rate * owed
            cash = (payment - interest) * lasting + interest * (np.exp(-prepay[:, 1:]) + lasting - 1)
        reached = np.clip(np.nan_to_num(age), 0, len(month)).astype(int)
        _, defaults, _ = _chances(*(_since(each, reached) for each in (default, prepay)))
        loss = defaults * lgd * owed / (1 + rate) ** np.maximum(month - age, 0)
        found = {
            "max_profit": (payment * annuity(term, funding) - amount)[:, 0],
            "expected_profit": total(cash / (1 + funding) ** month) - amount[:, 0],
            "expected_loss": total(loss),
            "expected_loss_12m": total(loss * (month <= age + 12)),
        }
        return [Expectation("loans", found, per=np.nan_to_num(amount[:, 0]))]


def input_ranges(max_rate: float) -> dict[str, Range]:
    as_fraction = f"a fraction such as 0.12, not a percentage, and at most `max_rate` ({max_rate:g})"
    share = "a fraction from 0 to 1, not a percentage"
    return {
        "amount": Range(low=1e-300, high=1e300, wording="positive"),
        "term": Range(
            low=1, high=MOST_MONTHS, whole=True, wording=f"a positive whole number of months, at most {MOST_MONTHS}"
        ),
        "rate": Range(low=0, high=max_rate, wording=as_fraction),
        "funding_rate": Range(low=-0.1, high=max_rate, wording=as_fraction),
        "lgd": Range(low=0, high=1, wording=share),
        "prepay_fee": Range(low=0, high=1, wording=share),
        "age": Range(low=0, high=1e300, wording="zero or more months"),
    }


def _since(hazards: Floats, month: Codes) -> Floats:
    """For a loan known to be active after `month`."""
    gained = np.where(
        hazards >= MOST_HAZARD, MOST_HAZARD, np.maximum(hazards - np.take_along_axis(hazards, month, 1), 0)
    )
    return np.where(np.arange(hazards.shape[1]) <= month, 0.0, gained)


def _chances(default: Floats, prepay: Floats) -> tuple[Floats, Floats, Floats]:
    """Of being active after each month, of defaulting in it and of prepaying in it."""
    active = np.exp(-np.minimum(default + prepay, MOST_HAZARD))
    steps = np.diff(default), np.diff(prepay)
    both = steps[0] + steps[1]
    per_step = -np.diff(active) / np.where(both <= 0, np.inf, both)
    return active[:, 1:], per_step * steps[0], per_step * steps[1]
