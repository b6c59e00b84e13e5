"""Chooses a reason's wording by the side of the best value on which a row lies."""

from dataclasses import dataclass

import numpy as np
from sqlglot import exp

from pyscore.compile import syntax
from pyscore.compile.syntax import Node, case, constant, formula, one_of
from pyscore.errors import InputError
from pyscore.findings import Finding
from pyscore.messages import Message
from pyscore.model.kinds.binary import LEAST_CHECKED_LOSS, BinaryModel
from pyscore.model.terms import Term
from pyscore.settings.operations import Reason


@dataclass(frozen=True)
class Sides:
    """Where a numeric feature's best values lie, and the fewest points on each side of them."""

    # A value under `low` is too low, and one from `high` up too high. None if no value is.
    low: float | None
    high: float | None
    least_below: float
    least_above: float


def sides_of(model: BinaryModel, term: Term) -> Sides | None:
    """Return a feature's sides, or None for categories and interactions, which have no order."""
    if term.cross or term.unseen_bin is not None:
        return None
    ranges = [level for level in term.bins if level.type == "range"]
    if term.line is None:
        points = np.array([float(model.points(level.effect)) for level in ranges])
        backed = np.where([level.fallback for level in ranges], -np.inf, points)
        first, last = np.flatnonzero(backed >= backed.max() - LEAST_CHECKED_LOSS)[[0, -1]]
        low, high = ranges[first].low, ranges[last].high
    else:
        values = np.linspace(*term.line.usual, 200)
        points = model.points(ranges[0].effect + term.line.at(values))
        first = last = np.argmax(points)
        low = high = float(values[first])
    return Sides(low, high, points[: first + 1].min(), points[last:].min())


def wording_of(model: BinaryModel, term: Term, reason: Reason) -> Node:
    """Return a feature's wording, as an expression on the `value` of `contributions`."""
    branches: list[tuple[Node, Node]] = []
    sides = sides_of(model, term)
    value = exp.column("value") if term.input == "text" else syntax.cast(exp.column("value"), "double")
    otherwise = reason.text or term.feature
    if sides is None and (reason.low or reason.high):
        raise InputError(f"feature.{term.feature}.reason: it has no order, so no `low` or `high`. Use `text`.")
    if reason.missing or reason.low or reason.high:
        codes = [code for level in term.bins if level.type != "category" for code in level.values]
        is_none = formula("value IS NULL OR $is_coded", is_coded=one_of(value, codes))
        branches.append((is_none, constant(reason.missing or otherwise)))
    if sides is not None and sides.low is not None and reason.low:
        branches.append((formula("$x < $best", x=value, best=sides.low), constant(reason.low)))
    if sides is not None and sides.high is not None and reason.high:
        branches.append((formula("$x >= $best", x=value, best=sides.high), constant(reason.high)))
    return case(branches, constant(otherwise))


def on_both_sides(model: BinaryModel, term: Term, reason: Reason, baseline: float) -> list[Finding]:
    """Warn if applicants are given one text whether their value is too low or too high."""
    if reason.text is None or reason.low or reason.high or (sides := sides_of(model, term)) is None:
        return []
    if max(sides.least_below, sides.least_above) >= baseline - LEAST_CHECKED_LOSS:
        return []
    message = Message(
        "reason_on_both_sides",
        "{feature} loses points both under and over its best values, and both are told '{text}'. Give its `reason` a "
        "`low` and a `high`, which may be the same if the words fit both.",
        feature=term.feature,
        text=reason.text,
    )
    return [Finding.warning(message, term.feature)]
