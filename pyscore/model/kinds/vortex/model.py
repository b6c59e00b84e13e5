"""A portfolio's snapshots, its forecasts' parameters, and what their fit found."""

from itertools import pairwise

import numpy as np

from pyscore.errors import plain
from pyscore.model.base import Columns, Floats, InputType, Record, numbers
from pyscore.model.calendar import Calendar
from pyscore.model.interface import Expectation, Model
from pyscore.model.kinds.vortex.variant import Ages, Inflow, Variant
from pyscore.model.summaries import Coefficient

EXIT = "exit"
IN_DEFAULT = "(default)"
# The step, in standard errors, of the finite differences by the inflow's parameters.
NUDGE = 1e-4
# The error of the estimates takes steps^2 x classes^3 products, so it is followed for as many steps as this allows.
_MAX_PRODUCTS = 2e7
# Older accounts are counted at this age, in periods.
OLDEST = 240


class Group(Record):
    """The raw codes of one class: those listed, in lower case, and the whole numbers in some ranges."""

    name: str
    codes: list[str]
    ranges: list[tuple[int | None, int | None]]


class Book(Record):
    """The columns of the snapshots. With `classes`, the state column holds days past due."""

    account: str
    calendar: Calendar
    state: str
    state_input: InputType
    classes: list[float] | None = None
    groups: list[Group] = []
    balance: str | None = None
    by: str | None = None
    by_input: InputType = "text"
    age: str | None = None
    # How much `age` rises from one period to the next.
    age_unit: float = 1.0

    def class_labels(self) -> list[str]:
        """Return the names of the classes of days past due, such as 31-60. Each includes its upper bound."""
        bounds = self.classes or []
        inner = [f"{plain(low + 1 if low.is_integer() else low)}-{plain(high)}" for low, high in pairwise(bounds)]
        return [f"0-{plain(bounds[0])}", *inner, f"over {plain(bounds[-1])}"]


class Counted(Record):
    """Transitions seen, by accounts and by their balance at the start. The last column is the exit."""

    accounts: list[list[float]]
    balance: list[list[float]] | None = None


class InflowFit(Record):
    """The inflow's estimates, and its deviance from the saturated model. All are empty for a plan."""

    coefficients: list[Coefficient] = []
    log_likelihood: float | None = None
    deviance: float | None = None
    df: int | None = None
    # The inflow moved by `NUDGE` standard errors, along each of the estimates' independent directions.
    nudged: list[Inflow] = []


class VortexModel(Model):
    """A portfolio's classes, and the parameters of its base forecast, scenarios, segments and back-test."""

    book: Book | None = None
    first_period: int = 0
    periods: int = 0
    gaps: int = 0
    states: list[str]
    default_states: list[str]
    # The base comes first.
    variants: list[Variant]
    # The transitions behind each fitted variant, by its position in `variants`.
    counted: dict[int, Counted] = {}
    inflow_fit: InflowFit = InflowFit()
    # By class, the moves of loans with at most a month left and the exits among them. None if they were not counted.
    at_maturity: dict[str, tuple[float, float]] | None = None
    # The accounts' moves in the last twelve steps, if the history is at least half as long again.
    recent: list[list[float]] | None = None
    # How many entrants the base's mix was estimated from. None if the model is given, or its errors were not kept.
    entrants_seen: float | None = None
    ages: Ages = Ages()
    # The accounts' moves in each band of age, if there are such bands.
    counted_by_age: list[Counted] = []
    # For a source of counts: its periods, and the entrants of each period i.
    calendar: Calendar | None = None
    entrants_listed: list[tuple[int, float]] = []

    @property
    def is_by_age(self) -> bool:
        """Whether each band of age has its own matrix."""
        return self.variants[0].by_age is not None

    @property
    def has_money(self) -> bool:
        """Whether it forecasts balances. One of format 1 or 2 does not, though it may have `balance`."""
        return self.variants[0].money is not None

    @property
    def steps_with_errors(self) -> int:
        """How many steps of the base forecast get the error of the estimates, which is costly for many classes."""
        return min(self.variants[0].steps, int((_MAX_PRODUCTS / len(self.states) ** 3) ** 0.5))

    def estimated_shares(self) -> list[tuple[Floats, float]]:
        """Return the entrants' mix and then each row of the matrix, less the exit, each with the count behind it."""
        base = self.variants[0]
        moves = np.sum(self.counted[0].accounts, axis=1)
        rows = [(np.array(row[:-1]), n) for row, n in zip(base.matrix, moves.tolist(), strict=True)]
        return [(np.array(base.entry), self.entrants_seen or 0.0), *rows]

    def estimation_variance(self, stock: Floats, elapsed: float) -> Floats:
        """Return the variance that the estimates' errors add to the base forecast, as (`steps_with_errors`, classes).

        By the delta method: shares p from n counts, by which the forecast has the derivatives d, add (sum of p d^2 -
        (sum of p d)^2) / n. The inflow adds its squared change per standard error in each direction.
        """
        base = self.variants[0]
        size = len(self.states)
        moves = np.array(base.matrix)[:, :-1]
        shares, counts = map(np.array, zip(*self.estimated_shares(), strict=True))
        by_share = np.zeros((size + 1, size, size))
        by_inflow = np.zeros((len(self.inflow_fit.nudged), size))
        variances = []
        for step in range(1, self.steps_with_errors + 1):
            entrants, *nudged = (
                inflow.mean(np.array([elapsed + step]), np.array([step]))[0]
                for inflow in (base.inflow, *self.inflow_fit.nudged)
            )
            by_share = by_share @ moves + np.append(entrants, stock)[:, None, None] * np.eye(size)
            by_inflow = by_inflow @ moves + np.outer((np.array(nudged) - entrants) / NUDGE, base.mix(elapsed + step))
            stock = stock @ moves + entrants * base.mix(elapsed + step)
            mean, square = (np.einsum("rl,rlj->rj", shares, by_share**power) for power in (1, 2))
            variances.append(
                ((square - mean**2)[counts > 0] / counts[counts > 0, None]).sum(axis=0) + (by_inflow**2).sum(axis=0)
            )
        return np.array(variances)

    def inputs(self) -> dict[str, InputType]:
        if (book := self.book) is None:
            return {}
        optional: list[tuple[str | None, InputType]] = [
            (book.balance, "number"),
            (book.age, "number"),
            (book.by, book.by_input),
        ]
        named = {name: input for name, input in optional if name}
        return named | {book.calendar.column: book.calendar.input, book.state: book.state_input, book.account: "any"}

    def checked_from(self) -> tuple[str, dict[str, InputType]]:
        inputs: dict[str, InputType] = dict.fromkeys(("variant", "position", "n", "balance", "elapsed"), "number")
        return ("cohorts", inputs | {"age": "number"}) if self.is_by_age else ("starts", inputs)

    def expect(self, columns: Columns, size: int) -> list[Expectation]:
        positions = numbers(columns["position"]).astype(int) - 1
        ages = numbers(columns["age"]).astype(int) if self.is_by_age else np.zeros(size, int)
        accounts = []
        money = []
        expected = []
        for number, variant in enumerate(self.variants, start=1):
            rows = numbers(columns["variant"]) == number
            elapsed = numbers(columns["elapsed"])[rows][0]
            stock, balances = np.zeros((2, len(self.ages.entry), len(self.states)))
            for table, name in ((stock, "n"), (balances, "balance")):
                np.add.at(table, (ages[rows], positions[rows]), numbers(columns[name])[rows])
            entrants = variant.entrants(elapsed)
            accounts.append(variant.project(self.ages, stock, entrants))
            if variant.money is not None:
                money.append(variant.project_money(self.ages, balances, entrants * variant.entry_balance))
            if number == 1 and self.entrants_seen is not None:
                added = {"estimation_variance": self.estimation_variance(stock[0], elapsed).ravel()}
                expected.append(
                    Expectation("full_intervals", added, ("step", "position"), relative=1e-7, where="position > 0")
                )
        order = ("variant", "step", "position")
        projected = dict(zip(("expected", "variance"), np.concatenate(accounts, axis=1).reshape(2, -1), strict=True))
        expected.append(Expectation("projections", projected, order, relative=1e-9, where="position > 0"))
        if money:
            balance, written_off = np.concatenate(money, axis=1).reshape(2, -1)
            flows = {"balance": balance, "written_off": written_off if self.default_states else written_off * np.nan}
            expected.append(Expectation("balance_projections", flows, order, per=float(np.abs(balance).max())))
        return expected
