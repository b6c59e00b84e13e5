"""A loan's cash flows under a model of default and one of early repayment."""

from typing import Literal

import numpy as np

from pyscore.model.base import Columns, Floats, InputType, Level, Record
from pyscore.model.decisions import Deciles, Outcome
from pyscore.model.interface import Expectation, Model
from pyscore.model.kinds.causes import Cause, probes_of, terms_of
from pyscore.model.loans import (
    TINY_RATE,
    Range,
    annuity,
    input_ranges,
    monthly_probabilities,
    since,
    usable,
)
from pyscore.model.terms import Term

COSTS = ("opening_cost", "monthly_cost")


class Ranker(Record):
    """The model whose `outcomes` hold the applicants that a profit model's `strategy` goes by."""

    model: str
    has_score: bool


class ProfitModel(Model):
    """The columns of a loan's terms, with copies of the curves by which it defaults and prepays."""

    source: str
    # amount, term, rate, funding_rate, lgd, prepay_fee, age and any `COSTS`: each a column's name or a number.
    values: dict[str, str | float]
    default: Cause
    prepay: Cause | None = None
    method: Literal["competing", "marginal"]
    target_ratio: float | None = None
    max_rate: float
    horizon: float
    deciles: Deciles
    prepay_deciles: Deciles | None = None
    cutoff: float | None = None
    # Whether the source says how each loan ended, and whether its rows are those of the default model.
    has_outcomes: bool = False
    shares_samples: bool = False
    # With no model of prepayment: the values of the default model's event that are one.
    prepaid: Outcome | None = None
    # The column of the cash that each loan has brought so far.
    collected: str | None = None
    # None if the loans are ranked by their own PD, with no outcome at a horizon.
    ranker: Ranker | None = None

    @property
    def has_costs(self) -> bool:
        """Whether operating costs are set. `values` then has both kinds."""
        return COSTS[0] in self.values

    def endings(self) -> dict[str, Outcome]:
        """Return how the source marks a loan that has ended, by "default" and "prepay". Empty if it has no outcomes."""
        events = {name: cause.clock.event for name, cause in self.causes().items()}
        events.setdefault("prepay", self.prepaid)
        return {name: event for name, event in events.items() if event is not None and self.has_outcomes}

    def optional_inputs(self) -> dict[str, InputType]:
        """Return the columns that say whether a loan has ended.

        With no `age` there are none, since every loan is then valued as at its start.
        """
        is_as_of_today = isinstance(self.values["age"], str)
        return {ending.column: ending.input for ending in self.endings().values() if is_as_of_today}

    def ranges(self) -> dict[str, Range]:
        """Return the values allowed for each of a loan's inputs."""
        return input_ranges(self.max_rate)

    def causes(self) -> dict[str, Cause]:
        """Return the curves by which a loan ends, under "default" and, if there is one, "prepay"."""
        return {"default": self.default} | ({"prepay": self.prepay} if self.prepay else {})

    def scoring_inputs(self) -> dict[str, InputType]:
        inputs = {name: input for cause in self.causes().values() for name, input in cause.inputs().items()}
        return self.optional_inputs() | inputs | self.value_inputs()

    def terms(self) -> list[Term]:
        return terms_of(self.causes().values())

    def value_inputs(self) -> dict[str, InputType]:
        """Return the columns that hold a loan's amount, term, rates and the like."""
        return {origin: "number" for origin in self.values.values() if isinstance(origin, str)}

    def outcome_inputs(self) -> dict[str, InputType]:
        """Return the time and event columns that realised profit needs, if the source has them."""
        inputs: dict[str, InputType] = {}
        for clock in (cause.clock for cause in self.causes().values() if self.has_outcomes):
            assert clock.time is not None and clock.event is not None
            inputs |= {clock.time: "number", clock.event.column: clock.event.input}
        return inputs | ({self.collected: "number"} if self.collected else {})

    def inputs(self) -> dict[str, InputType]:
        return self.outcome_inputs() | self.scoring_inputs()

    def probes(self) -> list[tuple[str, Level | None]]:
        edges = {
            "rate": [0.0, 1e-9, 12 * TINY_RATE, 12.0],
            "funding_rate": [0.0, -0.01],
            "term": [1.0, 0.0, 2.5],
            "age": [0.5, 999.0],
        }
        of_values = [
            (name, value)
            for role, name in self.values.items()
            if isinstance(name, str)
            for value in [*edges.get(role, []), None]
        ]
        return [*probes_of(self.causes().values()), *of_values]

    def expect(self, columns: Columns, size: int) -> list[Expectation]:
        """Return each loan's maximum profit, expected profit and expected losses.

        With r and f the monthly loan and funding rates, V the instalment, B(k - 1) what is owed at the start of month
        k, and SD and SE the survival from default and from early repayment:

            competing   cash(k) = active(k) V + B(k - 1) (prepays(k) (1 + r + fee) + defaults(k) (1 - lgd))
            marginal    cash(k) = principal(k) SD(k) + interest(k) (SE(k) + SD(k) - 1)
            profit      sum of cash(k) / (1 + f)^k, less the amount and the opening cost
            loss        sum over k > age of defaults(k | active at age) lgd B(k - 1) / (1 + r)^(k - age)

        Each month that a loan starts active, its cash is less the monthly cost. A loan's inputs are (loans, 1), and the
        arrays by month (loans, longest term).
        """
        values = {role: column[:, None] for role, column in usable(self.values, self.ranges(), columns, size).items()}
        amount = values["amount"]
        term = values["term"]
        lgd = values["lgd"]
        age = np.floor(values["age"])
        rate = values["rate"] / 12
        funding = values["funding_rate"] / 12
        month = np.arange(1.0, np.nan_to_num(term, nan=1).max() + 1)
        default = self.default.cum_hazards(columns, size, len(month))
        prepay = self.prepay.cum_hazards(columns, size, len(month)) if self.prepay else 0 * default
        payment = amount / annuity(term, rate)
        owed = payment * annuity(np.maximum(term - month + 1, 0), rate)

        def total(per_month: Floats) -> Floats:
            return np.where(np.isnan(term[:, 0]), np.nan, np.where(month <= term, per_month, 0).sum(axis=1))

        active, defaults, prepays = monthly_probabilities(default, prepay)
        cash = active * payment + owed * (prepays * (1 + rate + values["prepay_fee"]) + defaults * (1 - lgd))
        if self.method == "marginal":
            lasting = np.exp(-default[:, 1:])
            interest = rate * owed
            cash = (payment - interest) * lasting + interest * (np.exp(-prepay[:, 1:]) + lasting - 1)
        opening, monthly = (values.get(role, 0.0) for role in COSTS)
        cash = cash - monthly * (active + defaults + prepays)
        outlay = amount + opening
        reached = np.clip(np.nan_to_num(age), 0, len(month)).astype(int)
        _, defaults, _ = monthly_probabilities(*(since(hazards, reached) for hazards in (default, prepay)))
        loss = defaults * lgd * owed / (1 + rate) ** np.maximum(month - age, 0)
        has_ended = np.zeros(size, bool)
        for ending in self.endings().values() if self.optional_inputs() else []:
            has_ended |= ending.read(columns[ending.column]) == 1

        def known(value: Floats, start: Floats, end: Floats) -> Floats:
            is_unknown = [cause.is_unknown(columns, size, start[:, 0], end[:, 0]) for cause in self.causes().values()]
            return np.where(np.any(is_unknown, axis=0), np.nan, value)

        per_loan = {
            "max_profit": ((payment - monthly) * annuity(term, funding) - outlay)[:, 0],
            "expected_profit": known(total(cash / (1 + funding) ** month) - outlay[:, 0], np.zeros((size, 1)), term),
            "expected_loss": np.where(has_ended, 0, known(total(loss), age, term)),
            "expected_loss_12m": np.where(
                has_ended, 0, known(total(loss * (month <= age + 12)), age, np.where(age + 12 < term, age + 12, term))
            ),
        }
        return [Expectation("loans", per_loan, per=np.nan_to_num(amount[:, 0]))]
