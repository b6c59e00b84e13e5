"""One forecast's parameters, and its projection in numpy."""

from collections.abc import Iterator
from typing import Literal, Self

import numpy as np
from pydantic import field_validator

from pyscore.messages import fragment
from pyscore.model.base import Codes, Floats, Record

# Exponents are held within this, so that no engine overflows or underflows.
MOST_EXPONENT = 300.0
# No `horizon` is as long. More steps come from a damaged file, and would take hours to project.
_IMPLAUSIBLE_STEPS = 1000
Matrix = list[list[float]]


class Ages(Record):
    """The bands of age, in periods, and the ages at which accounts enter. By default all ages are one band."""

    # Each band's first age. The last band has no end.
    starts: list[int] = [0]
    # The share of the entrants at each age from 0, up to the last band's first.
    entry: list[float] = [1.0]

    @property
    def bands(self) -> Codes:
        """The position of the band of each age from 0, up to the last band's first."""
        return np.searchsorted(self.starts, np.arange(self.starts[-1] + 1), side="right") - 1


class Moves(Record):
    """A matrix for each band of age, of accounts or of money.

    The last column of a matrix of accounts is the exit, and that of a matrix of money the share written off.
    """

    matrices: list[Matrix]
    # Those of the first steps, where the credit cycle shifts them.
    shifted: list[list[Matrix]] = []
    # What to start from, by age and class. If None, the forecast starts from the source's latest snapshot.
    stock: Matrix | None = None

    def at(self, step: int) -> Floats:
        """Return a step's matrices, as (bands, classes, classes + 1). Steps count from 1."""
        return np.array(self.shifted[step - 1] if step <= len(self.shifted) else self.matrices)


class Inflow(Record):
    """The mean number of entrants in period i. A plan goes by the forecast's step, and its last value holds on."""

    form: Literal["sigmoid", "exponential", "constant", "planned"]
    a: float = 0.0
    b: float = 0.0
    theta: float = 1.0
    plan: list[float] = []

    def mean(self, period: Floats, step: Floats) -> Floats:
        """Return the mean entrants in each period i, or for a plan in each step. The arrays have one shape.

        sigmoid       1 / (a + b exp(-theta i))
        exponential   max(a + b theta^i, 0)
        constant      a
        """
        period = np.maximum(period, 1)
        if self.form == "sigmoid":
            return 1 / (self.a + self.b * np.exp(np.maximum(-self.theta * period, -MOST_EXPONENT)))
        if self.form == "exponential":
            growth = np.exp(np.clip(np.log(self.theta) * period, -MOST_EXPONENT, MOST_EXPONENT))
            return np.maximum(self.a + self.b * growth, 0)
        plan = np.array(self.plan or [self.a])
        return plan[np.clip(step.astype(int), 1, len(plan)) - 1]

    def limit(self) -> float | None:
        """Return the entrants per period in the long run, or None if they grow without limit."""
        if self.form == "sigmoid":
            return 1 / self.a
        if self.form == "exponential":
            return None if self.theta > 1 and self.b > 0 else float(self.mean(np.array([1e9]), np.ones(1))[0])
        return self.plan[-1] if self.plan else self.a


class Variant(Record):
    """One forecast's parameters. `matrix` has a last column for the exit."""

    type: Literal["base", "scenario", "segment", "backtest"]
    name: str
    matrix: Matrix
    inflow: Inflow
    inflow_factor: float = 1.0
    entry: list[float]
    entry_shift: list[float] = []
    gamma: float = 0.5
    steps: int
    # The accounts by class to start from. If None, the forecast starts from the source's latest snapshot.
    stock: list[float] | None = None
    elapsed: int = 0
    # The matrices of the first steps, where the credit cycle shifts them.
    shifted: list[Matrix] = []
    # Where these are set, they move the accounts, and `matrix` is their mean over the ages.
    by_age: Moves | None = None
    money: Moves | None = None
    # The mean balance with which an account enters each class.
    entry_balance: list[float] = []

    @field_validator("steps")
    @classmethod
    def _is_a_horizon(cls, steps: int) -> int:
        if not 0 < steps < _IMPLAUSIBLE_STEPS:
            raise ValueError("no forecast has that many steps")
        return steps

    def mix(self, period: float) -> Floats:
        """Return the entrants' shares by class in period i: entry + entry_shift x gamma^i, as (classes,)."""
        shift = np.array(self.entry_shift or [0.0]) * np.exp(max(np.log(self.gamma) * max(period, 1), -MOST_EXPONENT))
        return np.array(self.entry) + shift

    @property
    def accounts(self) -> Moves:
        """The moves of accounts: by age, or else as one band."""
        return self.by_age or Moves(
            matrices=[self.matrix],
            shifted=[[matrix] for matrix in self.shifted],
            stock=None if self.stock is None else [self.stock],
        )

    def starting_from(self, accounts: Floats, balances: Floats, elapsed: int) -> Self:
        """Return the variant with a start that does not follow the source. The arrays are (ages, classes)."""
        changes = {
            name: moves.model_copy(update={"stock": stock.tolist()})
            for name, moves, stock in (("by_age", self.by_age, accounts), ("money", self.money, balances))
            if moves is not None
        }
        return self.model_copy(update={"stock": accounts.sum(axis=0).tolist(), "elapsed": elapsed, **changes})

    def entrants(self, elapsed: float) -> Floats:
        """Return the mean entrants as (steps, classes), where the inflow has already run for `elapsed` periods."""
        steps = np.arange(1.0, self.steps + 1)
        mixes = np.array([self.mix(elapsed + step) for step in steps])
        return self.inflow_factor * self.inflow.mean(elapsed + steps, steps)[:, None] * mixes

    def project(self, ages: Ages, stock: Floats, entrants: Floats) -> tuple[Floats, Floats]:
        """Return the accounts' mean and variance, each as (steps, classes), from a `stock` of (ages, classes).

        With K(n) the moves in step n, P(n) = P(n - 1) K(n) and e(n) = e(n - 1) K(n) + entrants(n):

            mean       stock @ P(n) + e(n)
            variance   stock @ (P(n) (1 - P(n))) + e(n)

        Today's accounts are multinomial, and the entrants Poisson.
        """
        moments = [
            [np.einsum("ai,aij->j", stock, chances) + entered for chances in (reach, reach * (1 - reach))]
            for reach, entered, _ in _follow(self.accounts, ages, stock, entrants)
        ]
        means, variances = np.array(moments).transpose(1, 0, 2)
        return means, variances

    def project_money(self, ages: Ages, balances: Floats, lent: Floats) -> tuple[Floats, Floats]:
        """Return the balances and write-offs, each as (steps, classes), from `balances` of (ages, classes).

        b(n) = b(n - 1) M(n) + lent(n), and the last column of M(n) gives the write-offs of b(n - 1).
        """
        assert self.money is not None
        flows = [
            [np.einsum("ai,aij->j", balances, reach) + entered, written_off]
            for reach, entered, written_off in _follow(self.money, ages, balances, lent)
        ]
        closing, lost = np.array(flows).transpose(1, 0, 2)
        return closing, lost

    def steady_state(self, ages: Ages) -> Floats | str:
        """Return the accounts by class at which the portfolio settles, or the reason why it does not.

        In the last band of age, that is its arrivals @ inverse(I - K), over the classes that they can reach.
        """
        limit = self.inflow.limit()
        if limit is None:
            return fragment("the inflow grows without limit")
        *younger, matrix = np.array(self.accounts.matrices)[ages.bands]
        *entering, arriving = np.outer(ages.entry, self.entry) * limit * self.inflow_factor
        size = len(matrix)
        settled = np.zeros(size)
        cohort = np.zeros(size)
        for moves, entrants in zip(younger, entering, strict=True):
            settled += cohort + entrants
            cohort = (cohort + entrants) @ moves[:, :-1]
        arriving = arriving + cohort
        connected = np.linalg.matrix_power((matrix[:, :-1] > 0) | np.eye(size, dtype=bool), size)
        visited = connected[arriving > 0].any(axis=0)
        if np.any(visited & ~connected[:, matrix[:, -1] > 0].any(axis=1)):
            return fragment("accounts reach a class from which they never leave the portfolio")
        inside = np.eye(visited.sum()) - matrix[np.ix_(visited, visited)]
        settled[visited] += np.linalg.solve(inside.T, arriving[visited])
        return settled


def _follow(moves: Moves, ages: Ages, stock: Floats, entering: Floats) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Yield, for each step, where the `stock` of (ages, classes) and what is `entering` of (steps, classes) are.

    That is the chances from each starting age and class, as (ages, classes, classes); what has entered, as (classes,);
    and what went to the matrices' last column in that step, by the class that it came from, as (classes,).
    """
    count, size = stock.shape
    reach = np.tile(np.eye(size), (count, 1, 1))
    entered = np.zeros((count, size))
    older = np.minimum(np.arange(count) + 1, count - 1)
    today = np.arange(count)
    for step, entrants in enumerate(entering, start=1):
        by_age = moves.at(step)[ages.bands]
        lost = np.einsum("ai,aij,aj->j", stock, reach, by_age[today, :, -1]) + (entered * by_age[:, :, -1]).sum(axis=0)
        reach = reach @ by_age[today, :, :-1]
        today = older[today]
        moved = np.einsum("ai,aij->aj", entered, by_age[:, :, :-1])
        entered = np.outer(ages.entry, entrants)
        np.add.at(entered, older, moved)
        yield reach, entered.sum(axis=0), lost
