"""The term system: how features add up to a linear predictor."""

import math
from typing import Literal

import numpy as np

from pyscore.model import splines
from pyscore.model.base import Codes, Column, Columns, Flags, Floats, InputType, Level, Record, Texts, fold
from pyscore.model.edges import edges_reached

BinType = Literal["range", "category", "special", "missing", "unseen"]
Encoding = Literal["woe", "dummies", "linear", "spline", "points"]


class Bin(Record):
    type: BinType
    label: str
    low: float | None = None
    high: float | None = None
    values: list[Level] = []
    holds_missing: bool = False
    # Nothing backs this bin's effect, so a row that lands in it is warned of.
    fallback: bool = False
    effect: float = 0.0
    n: float = 0.0
    events: float | None = None
    woe: float | None = None
    iv: float | None = None
    one_class: bool = False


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
        return splines.evaluate(splines.pieces(self.knots, self.heights), values) if self.knots else self.slope * values

    def at_mean(self) -> float:
        return float(self.at(np.array([self.mean]))[0])


class Term(Record):
    """A feature's effect: that of the bin its value falls in, plus that of its line if it has one."""

    feature: str
    input: InputType
    encoding: Encoding
    bins: list[Bin]
    reference: int | None = None
    line: Line | None = None

    @property
    def breaks(self) -> list[float]:
        return [each.low for each in self.bins if each.low is not None]

    @property
    def missing_bin(self) -> int:
        return next(index for index, each in enumerate(self.bins) if each.holds_missing)

    @property
    def unseen_bin(self) -> int | None:
        return next((index for index, each in enumerate(self.bins) if each.type == "unseen"), None)

    def locate(self, column: Column) -> Codes:
        """Each row's position in `bins`. The ranges come first there."""
        code_type = np.min_scalar_type(len(self.bins))
        listed = {value: index for index, each in enumerate(self.bins) for value in each.values}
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
        """Where on its line each row stands."""
        assert self.line is not None and not isinstance(column, Texts)
        ordinary = np.isfinite(column)
        for each in self.bins:
            for code in each.values:
                ordinary &= column != code
        if self.line.floor is None and self.line.cap is None and ordinary.all():
            return column
        floor = -math.inf if self.line.floor is None else self.line.floor
        cap = math.inf if self.line.cap is None else self.line.cap
        return np.where(ordinary, np.clip(column, floor, cap), self.line.mean)

    def effects(self, column: Column) -> Floats:
        steps: Floats = np.array([each.effect for each in self.bins]).take(self.locate(column))
        return steps + self.line.at(self.line_values(column)) if self.line else steps

    def warned(self, column: Column) -> Flags:
        flags: Flags = np.array([each.fallback for each in self.bins])[self.locate(column)]
        return flags | np.isinf(column) if self.line and not isinstance(column, Texts) else flags

    def effect_span(self) -> tuple[float, float]:
        """The least and greatest effect that the training data, or the given grid, stands behind."""
        effects: list[float] = []
        for each in self.bins:
            if each.fallback:
                continue
            if self.line is None:
                effects.append(each.effect)
            else:
                values = np.linspace(*self.line.usual, 200) if each.type == "range" else np.array([self.line.mean])
                effects += (each.effect + self.line.at(values)).tolist()
        return min(effects), max(effects)

    def probes(self) -> list[Level | None]:
        listed = [value for each in self.bins for value in each.values]
        if self.input == "text":
            return [*listed, *(f" {str(value).upper()} " for value in listed[:20]), None, "", "it's \\ never seen"]
        bounds = [self.line.floor, self.line.cap, *self.line.knots] if self.line else []
        edges = [float(edge) for edge in [*self.breaks, *listed, *bounds] if edge is not None]
        beside = [math.nextafter(edge, side) for edge in edges for side in (-math.inf, math.inf)]
        return [*edges, *beside, None, math.nan, math.inf, -math.inf]


class Predictor(Record):
    intercept: float
    terms: list[Term]

    def inputs(self) -> dict[str, InputType]:
        return {term.feature: term.input for term in self.terms}

    def probes(self) -> list[tuple[str, Level | None]]:
        return [(term.feature, value) for term in self.terms for value in term.probes()]

    def total(self, columns: Columns, size: int) -> Floats:
        total = np.full(size, self.intercept)
        for term in self.terms:
            total += term.effects(columns[term.feature])
        return total

    def warned(self, columns: Columns, size: int) -> Flags:
        flags = np.zeros(size, bool)
        for term in self.terms:
            flags |= term.warned(columns[term.feature])
        return flags
