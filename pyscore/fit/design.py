"""Terms as the columns of a design matrix, served in batches."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyscore.model.base import Codes, Column, Flags, Floats
from pyscore.model.terms import Predictor, Term

INTERCEPT = "(intercept)"
_BATCH_CELLS = 1 << 18
# A design up to this size is kept; a larger one is rebuilt from its codes on every pass.
_KEPT_CELLS = 1 << 25


@dataclass(frozen=True)
class Encoded:
    """A term with every row of the table placed in it."""

    term: Term
    codes: Codes
    line: Floats | None
    # Whether missing values get an indicator, where there is a line.
    marks_missing: bool = True
    # A spline's degrees of freedom, if the user fixed them.
    df: float | None = None

    @classmethod
    def of(cls, term: Term, column: Column, marks_missing: bool = True, df: float | None = None) -> "Encoded":
        return cls(term, term.locate(column), term.line_values(column) if term.line else None, marks_missing, df)

    def effects(self, fitted: Term) -> Floats:
        steps: Floats = np.array([each.effect for each in fitted.bins])[self.codes]
        return steps if fitted.line is None or self.line is None else steps + fitted.line.at(self.line)

    def columns(self) -> list["DesignColumn"]:
        term = self.term
        if term.encoding == "woe":
            return [DesignColumn(self, None, np.array([each.woe or 0.0 for each in term.bins]))]
        indicators = np.eye(len(term.bins))
        marked = [index for index, each in enumerate(term.bins) if each.n > 0]
        if term.line is None:
            return [DesignColumn(self, term.bins[i].label, indicators[i]) for i in marked if i != term.reference]
        marked = [i for i in marked if i > 0 and (self.marks_missing or i != term.missing_bin)]
        marks = [DesignColumn(self, term.bins[i].label, indicators[i]) for i in marked]
        # A spline's coefficients are its heights at the knots, from 0 at the first.
        heights = [
            DesignColumn(self, f"at {knot:.6g}", None, index) for index, knot in enumerate(term.line.knots) if index
        ]
        return [*(heights or [DesignColumn(self, None, None)]), *marks]


@dataclass(frozen=True, eq=False)
class DesignColumn:
    """One coefficient's column: a value per bin, or else the term's line."""

    encoded: Encoded
    level: str | None
    by_bin: Floats | None
    knot: int | None = None

    @cached_property
    def unit_term(self) -> Term:
        """The term whose effect is this column."""
        term = self.encoded.term
        if self.by_bin is not None or term.line is None:
            return with_effects(term, [] if self.by_bin is None else self.by_bin.tolist())
        shape = {"slope": 1.0} if self.knot is None else {"heights": np.eye(len(term.line.knots))[self.knot].tolist()}
        return term.model_copy(update={"line": term.line.model_copy(update=shape)})

    def along(self, values: Floats) -> Floats:
        assert self.unit_term.line is not None
        return values if self.knot is None else self.unit_term.line.at(values)

    @property
    def feature(self) -> str:
        return self.encoded.term.feature

    @property
    def name(self) -> str:
        return f"'{self.feature}'" if self.level is None else f"'{self.feature}' = '{self.level}'"

    @property
    def marks_gap(self) -> bool:
        """Whether this only marks missing values or a special code. Features often share their gaps."""
        if self.by_bin is None or self.level is None:
            return False
        return self.encoded.term.bins[int(self.by_bin.argmax())].type in ("missing", "special")

    def values(self, rows: Codes) -> Floats:
        if self.by_bin is not None:
            return self.by_bin.take(self.encoded.codes.take(rows))
        assert self.encoded.line is not None
        return self.along(self.encoded.line.take(rows))


class Design:
    """The chosen rows, with a leading column of ones. The other columns are standardised, for a stable solve."""

    def __init__(self, columns: list[DesignColumn], rows: Flags, weights: Floats) -> None:
        self.columns = columns
        self.rows: Codes = np.flatnonzero(rows)
        self.weights = weights
        self.width = len(columns) + 1
        moments = np.array([(0.0, 1.0), *(self._moments(column) for column in columns)])
        self._centres, self._scales = moments[:, 0], moments[:, 1]
        self._kept: list[tuple[slice, Floats]] | None = None
        if len(self.rows) * self.width <= _KEPT_CELLS:
            self._kept = list(self.batches())

    def _moments(self, column: DesignColumn) -> tuple[float, float]:
        if column.by_bin is None:
            values, weights = column.values(self.rows), self.weights
        else:
            values, weights = column.by_bin, np.array([each.n for each in column.encoded.term.bins])
        centre = float(np.clip(np.average(values, weights=weights), values.min(), values.max()))
        spread = float(np.abs(values - centre).max()) or 1.0  # keeps the squares of huge amounts finite
        return centre, spread * float(np.sqrt(np.average(((values - centre) / spread) ** 2, weights=weights))) or 1.0

    def batches(self) -> Iterator[tuple[slice, Floats]]:
        """Blocks with one row per coefficient and one column per observation."""
        if self._kept is not None:
            yield from self._kept
            return
        size = max(1024, _BATCH_CELLS // self.width)
        for start in range(0, len(self.rows), size):
            rows = self.rows[start : start + size]
            block = np.ones((self.width, len(rows)))
            for index, column in enumerate(self.columns, start=1):
                block[index] = column.values(rows)
            block -= self._centres[:, None]
            block /= self._scales[:, None]
            yield slice(start, start + len(rows)), block

    def dense(self) -> Floats:
        matrix = np.empty((self.width, len(self.rows)))
        for rows, block in self.batches():
            matrix[:, rows] = block
        return matrix

    def splines(self) -> list[tuple[Encoded, Codes]]:
        """Each spline, with the positions of its coefficients."""
        found: dict[str, tuple[Encoded, list[int]]] = {}
        for index, column in enumerate(self.columns, start=1):
            if column.knot is not None:
                found.setdefault(column.feature, (column.encoded, []))[1].append(index)
        return [(encoded, np.array(own)) for encoded, own in found.values()]

    def standardised(self, indexes: Codes, values: Floats) -> Floats:
        """Some columns of one line, at these values."""
        raw = np.array([self.columns[index - 1].along(values) for index in indexes])
        return (raw - self._centres[indexes, None]) / self._scales[indexes, None]

    @cached_property
    def gram(self) -> Floats:
        gram = np.zeros((self.width, self.width))
        for rows, block in self.batches():
            gram += (block * self.weights[rows]) @ block.T
        return gram / float(self.weights.sum())

    def to_original(self) -> Floats:
        """The matrix that takes standardised coefficients to those of the columns as they came."""
        matrix = np.diag(1 / self._scales)
        matrix[0, 1:] = -self._centres[1:] / self._scales[1:]
        return matrix

    def predictor(self, encoded: list[Encoded], estimates: Floats) -> Predictor:
        """The terms with their effects filled in, from coefficients on the original scale."""
        terms = []
        for each in encoded:
            steps, line = np.zeros(len(each.term.bins)), each.term.line
            for column, estimate in zip(self.columns, estimates[1:], strict=True):
                if column.encoded is each and column.by_bin is not None:
                    steps += estimate * column.by_bin
                elif column.encoded is each and line is not None and column.knot is not None:
                    heights = [
                        float(estimate) if index == column.knot else old for index, old in enumerate(line.heights)
                    ]
                    line = line.model_copy(update={"heights": heights})
                elif column.encoded is each and line is not None:
                    line = line.model_copy(update={"slope": float(estimate)})
            terms.append(with_effects(each.term, steps.tolist()).model_copy(update={"line": line}))
        return Predictor(intercept=float(estimates[0]), terms=terms)


def with_effects(term: Term, effects: list[float]) -> Term:
    bins = [each.model_copy(update={"effect": effect + 0.0}) for each, effect in zip(term.bins, effects, strict=True)]
    return term.model_copy(update={"bins": bins})


def predict(predictor: Predictor, encoded: list[Encoded], size: int) -> Floats:
    """The linear predictor of every row of the table."""
    total = np.full(size, predictor.intercept)
    for each, term in zip(encoded, predictor.terms, strict=True):
        total += each.effects(term)
    return total
