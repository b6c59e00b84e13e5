"""The term system: how features add up to a linear predictor."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from pyscore.messages import fragment
from pyscore.model import splines
from pyscore.model.base import Codes, Column, Columns, Flags, Floats, InputType, Level, Record, Texts, fold
from pyscore.model.edges import edges_reached
from pyscore.model.summaries import FeatureSummary

BinType = Literal["range", "category", "special", "missing", "unseen"]
Encoding = Literal["woe", "dummies", "linear", "spline", "points", "trees"]
# With fewer training rows than this, no value is flagged as outside their range.
_MIN_ROWS_FOR_A_RANGE = 20


class Bin(Record):
    """A set of a feature's values, with its effect on the predictor and its counts in the training rows."""

    type: BinType
    label: str
    low: float | None = None
    high: float | None = None
    values: list[Level] = []
    holds_missing: bool = False
    # Too little backs this bin's effect, so a row that lands in it gets a warning.
    fallback: bool = False
    effect: float = 0.0
    n: float = 0.0
    events: float | None = None
    woe: float | None = None
    iv: float | None = None
    one_class: bool = False
    # The share of its rows whose category no other training row has.
    singleton_share: float = 0.0

    def spans(self, value: float) -> bool:
        """Return whether low <= value < high, where a missing bound is no limit."""
        return (self.low is None or value >= self.low) and (self.high is None or value < self.high)


class Line(Record):
    """A slope, or with `knots` a spline. Missing values and special codes stand at `mean`."""

    mean: float
    floor: float | None = None
    cap: float | None = None
    usual: tuple[float, float]
    slope: float = 0.0
    knots: list[float] = []
    heights: list[float] = []

    def at(self, values: Floats) -> Floats:
        """Return the line's effect at each value."""
        return splines.evaluate(splines.pieces(self.knots, self.heights), values) if self.knots else self.slope * values

    def at_mean(self) -> float:
        """Return the line's effect on a missing value or a special code."""
        return float(self.at(np.array([self.mean]))[0])


class ValueSpread(Record):
    """The range and median of a feature's ordinary values in the training rows."""

    minimum: float
    median: float
    maximum: float

    @classmethod
    def of(cls, summary: FeatureSummary, n: float) -> Self | None:
        """Return a feature's spread, or None if its `n` training rows are too few or all have one value."""
        low = summary.minimum
        median = summary.median
        high = summary.maximum
        if low is None or median is None or high is None or low == high or n < _MIN_ROWS_FOR_A_RANGE:
            return None
        return cls(minimum=low, median=median, maximum=high)

    def plausible(self) -> tuple[float, float]:
        """Return the bounds outside which a value is flagged: the training range, widened by its width on each side.

        Small values are flagged too: if incomes started at 1,000, one under 200 is. That does not apply if the minimum
        is 1, or under a fiftieth of the median. A range of negative values mirrors this.
        """
        width = self.maximum - self.minimum
        low, high = self.minimum - width, self.maximum + width
        # A minimum of 1 is exempt, since a count that starts at 1 may well be 0.
        if self.minimum != 1 and 0 < self.median <= 50 * self.minimum:
            low = max(low, self.minimum / 5)
        if self.maximum != -1 and 0 > self.median >= 50 * self.maximum:
            high = min(high, self.maximum / 5)
        return low, high

    def wording(self) -> str:
        """Return the range as a message shows it, such as "18 to 75"."""
        return fragment("{minimum:.7g} to {maximum:.7g}", minimum=self.minimum, maximum=self.maximum)


@dataclass(frozen=True)
class Crossed:
    """Rows placed in an interaction: each one's bin, and the product of its linear factors."""

    codes: Codes
    product: Floats | None


class Cross(Record):
    """The two features of an interaction. Their bins make cells, and their lines, each of slope 1, a product."""

    factors: list["Term"]
    # The interaction's bin for each cell. The last factor's bins run fastest.
    cells: list[int]
    # The slope of the product in each of the interaction's bins. Empty if no factor is linear.
    slopes: list[float] = []
    usual: tuple[float, float] = (0.0, 0.0)

    def place(self, columns: Columns) -> Crossed:
        """Return each row's bin of the interaction, and the product of its linear factors if there are any."""
        cell = np.zeros(1, np.intp)
        product = None
        for factor in self.factors:
            column = columns[factor.feature]
            if factor.line is None:
                cell = cell * len(factor.bins) + factor.locate(column)
            else:
                product = factor.line_values(column) * (1.0 if product is None else product)
                cell = np.broadcast_to(cell, len(column))
        return Crossed(np.array(self.cells, np.min_scalar_type(len(self.cells))).take(cell), product)


class Term(Record):
    """A feature's effect: that of the bin its value falls in, plus that of its line if it has one."""

    feature: str
    input: InputType
    encoding: Encoding
    bins: list[Bin]
    reference: int | None = None
    line: Line | None = None
    spread: ValueSpread | None = None
    cross: Cross | None = None
    # The degrees of freedom that its bins cost, for which a logit shrinks the coefficient of its WoE.
    shrink_df: float = 0.0

    @property
    def factors(self) -> list["Term"]:
        """The terms that read a column each."""
        return self.cross.factors if self.cross else [self]

    @property
    def is_sloped(self) -> bool:
        """Whether the effect varies within a bin."""
        return bool(self.line or (self.cross and self.cross.slopes))

    def inputs(self) -> dict[str, InputType]:
        """Return the columns that the term reads, with their types: one, or two for an interaction."""
        return {factor.feature: factor.input for factor in self.factors}

    @property
    def codes(self) -> list[Level]:
        """The values that are listed in a bin, and not found by its range."""
        return [value for bin in self.bins for value in bin.values]

    @property
    def iv(self) -> float:
        """The feature's information value: the sum of its bins'."""
        return sum(bin.iv or 0 for bin in self.bins)

    @property
    def breaks(self) -> list[float]:
        """The cuts between its ranges, ascending."""
        return [bin.low for bin in self.bins if bin.low is not None]

    @property
    def missing_bin(self) -> int:
        """The position of the bin that missing values fall in."""
        return next(index for index, bin in enumerate(self.bins) if bin.holds_missing)

    @property
    def unseen_bin(self) -> int | None:
        """The position of the bin for unseen categories, or None if the feature is cut into ranges."""
        return next((index for index, bin in enumerate(self.bins) if bin.type == "unseen"), None)

    def locate(self, column: Column) -> Codes:
        """Return each row's position in `bins`, where the ranges come first."""
        code_type = np.min_scalar_type(len(self.bins))
        listed = {value: index for index, bin in enumerate(self.bins) for value in bin.values}
        if isinstance(column, Texts):
            by_level = [
                listed.get(level, self.unseen_bin) if level else self.missing_bin for level in map(fold, column.levels)
            ]
            return np.array([*by_level, self.missing_bin], code_type).take(column.codes)
        if self.unseen_bin is None:
            codes = edges_reached(self.breaks, column).astype(code_type, copy=False)
        else:
            codes = np.full(len(column), self.unseen_bin, code_type)
        for value, index in listed.items():
            codes[column == value] = index
        codes[~np.isfinite(column) if self.line else np.isnan(column)] = self.missing_bin
        return codes

    def line_values(self, column: Column) -> Floats:
        """Return each row's value for the line: capped, or the mean if it is missing, infinite or a special code."""
        assert self.line is not None and not isinstance(column, Texts)
        ordinary = np.isfinite(column)
        for bin in self.bins:
            for code in bin.values:
                ordinary &= column != code
        if self.line.floor is None and self.line.cap is None and ordinary.all():
            return column
        floor = -math.inf if self.line.floor is None else self.line.floor
        cap = math.inf if self.line.cap is None else self.line.cap
        return np.where(ordinary, np.clip(column, floor, cap), self.line.mean)

    def effects(self, columns: Columns) -> Floats:
        """Return what the term adds to each row's linear predictor."""
        by_bin = np.array([bin.effect for bin in self.bins])
        if self.cross:
            placed = self.cross.place(columns)
            if placed.product is None:
                return by_bin.take(placed.codes)
            return np.array(self.cross.slopes).take(placed.codes) * placed.product
        steps: Floats = by_bin.take(self.locate(column := columns[self.feature]))
        return steps + self.line.at(self.line_values(column)) if self.line else steps

    def warned(self, column: Column) -> Flags:
        """Flag the values that training does not support: in a fallback bin, implausible, or infinite on a line."""
        flags: Flags = np.array([bin.fallback for bin in self.bins])[self.locate(column)]
        if isinstance(column, Texts):
            return flags
        if self.spread is not None:
            low, high = self.spread.plausible()
            flags |= ((column < low) | (column > high)) & ~np.isin(column, self.codes)
        return flags | np.isinf(column) if self.line else flags

    def effect_span(self) -> tuple[float, float]:
        """Return the least and the greatest effect that the training data, or the given grid, supports."""
        effects: list[float] = []
        if self.cross and self.cross.slopes:
            products = np.outer(self.cross.slopes, self.cross.usual)
            return float(products.min()), float(products.max())
        for bin in self.bins:
            if bin.fallback:
                continue
            if self.line is None:
                effects.append(bin.effect)
            else:
                values = np.linspace(*self.line.usual, 200) if bin.type == "range" else np.array([self.line.mean])
                effects += (bin.effect + self.line.at(values)).tolist()
        return min(effects), max(effects)

    def probes(self) -> list[Level | None]:
        """Return awkward values for the parity check: each code and edge, its near misses, and missing values."""
        listed = self.codes
        if self.input == "text":
            return [*listed, *(f" {str(value).upper()} " for value in listed[:20]), None, "", "it's \\ never seen"]
        bounds = [self.line.floor, self.line.cap, *self.line.knots] if self.line else []
        bounds += self.spread.plausible() if self.spread else []
        edges = [float(edge) for edge in [*self.breaks, *listed, *bounds] if edge is not None]
        # PostgreSQL raises where a product underflows, as one with the double next to 0 would.
        neighbours = [
            math.nextafter(edge, side * math.inf) if edge else side * 1e-100 for edge in edges for side in (-1, 1)
        ]
        return [*edges, *neighbours, None, math.nan, math.inf, -math.inf]


def watched(terms: Sequence[Term]) -> list[Term]:
    """Return one term per column. An interaction's factor stands for a column that has no term of its own."""
    by_column = {term.feature: term for term in terms if not term.cross}
    factors = {factor.feature: factor for term in terms for factor in term.factors if factor.feature not in by_column}
    return [*by_column.values(), *factors.values()]


class Predictor(Record):
    """A linear predictor: an intercept plus the effect of each term."""

    intercept: float
    terms: list[Term]

    def inputs(self) -> dict[str, InputType]:
        """Return the columns that its terms read, with their types."""
        return {name: input for term in self.terms for name, input in term.inputs().items()}

    def probes(self) -> list[tuple[str, Level | None]]:
        """Return awkward values of each column, for the parity check."""
        return [(factor.feature, value) for term in self.terms for factor in term.factors for value in factor.probes()]

    def total(self, columns: Columns, size: int) -> Floats:
        """Return each row's linear predictor."""
        total = np.full(size, self.intercept)
        for term in self.terms:
            total += term.effects(columns)
        return total

    def warned(self, columns: Columns, size: int) -> Flags:
        """Flag the rows with a value, or a cell of an interaction, that training does not support."""
        flags = np.zeros(size, bool)
        for term in watched(self.terms):
            flags |= term.warned(columns[term.feature])
        for term in self.terms:
            if term.cross:
                flags |= np.array([bin.fallback for bin in term.bins])[term.cross.place(columns).codes]
        return flags
