"""Terms as SQL expressions over a source row."""

import math
from collections.abc import Mapping, Sequence

from sqlglot import exp

from pyscore.compile import syntax
from pyscore.compile.syntax import Constant, Node, case, column, constant, formula, named, one_of
from pyscore.model import splines
from pyscore.model.base import InputType
from pyscore.model.splines import Piece
from pyscore.model.terms import Bin, Predictor, Term, watched

# Up to this many values get a branch each. DuckDB makes a join of each IN list, which only pays for long ones.
_MOST_SINGLE_VALUES = 64
_WARNINGS = {
    "missing": "missing, which the model has no estimate for",
    "unseen": "a category that the model has not seen",
}


def clean(source_column: str, input: InputType) -> Node:
    """Return a source column as the model reads it. NaN sorts above every number, so it becomes NULL."""
    if input == "text":
        return syntax.cast(column(source_column), "varchar")
    return formula("NULLIF(CAST($x AS DOUBLE), $nan)", x=column(source_column), nan=math.nan)


def label(source_column: str, input: InputType) -> Node:
    """Return a value as text: a date by its month, and a whole number with no decimal point, whatever its type."""
    if input == "date":
        return formula("STRFTIME(CAST($x AS DATE), '%Y-%m')", x=column(source_column))
    if input == "text":
        return formula("NULLIF(TRIM($x), '')", x=clean(source_column, input))
    number = clean(source_column, input)
    as_typed = "CASE WHEN $x = FLOOR($x) AND ABS($x) < 1e15 THEN CAST(CAST($x AS BIGINT) AS VARCHAR) ELSE $text END"
    return formula(as_typed, x=number, text=syntax.double_as_text(number.copy()))


def group_label(source_column: str, input: InputType) -> Node:
    """Return a value as the label of its group, which is '(missing)' for none."""
    return formula("COALESCE($text, '(missing)')", text=label(source_column, input))


def value_of(source_column: str) -> exp.Column:
    """Return the column in which a chain holds a cleaned value. No key or result has its name."""
    return column(f"{source_column}:value")


def matched(source_column: str, input: InputType) -> Node:
    """Return a value as it is compared with the bins: text is trimmed and in lower case, and a blank is missing."""
    return formula("NULLIF(LOWER(TRIM($x)), '')" if input == "text" else "$x", x=clean(source_column, input))


def cleaned(inputs: Mapping[str, InputType]) -> list[Node]:
    """Return the first step's column for each input, under the name that `value_of` reads."""
    return [named(matched(name, input), value_of(name).name) for name, input in inputs.items()]


def by_bin(term: Term, results: Sequence[Node | Constant]) -> Node:
    """Return the result for the bin in which a row's value falls. `results` has one for each bin.

    It is one flat CASE. A lookup in a map is faster for categories, but is neither portable nor easy for a validator.
    """
    if term.cross:
        return _by_cell([factor for factor in term.factors if not factor.line], [results[n] for n in term.cross.cells])
    value = value_of(term.feature)
    nodes = [result if isinstance(result, Node) else constant(result) for result in results]
    is_missing = formula("$x IS NULL OR ABS($x) = $inf" if term.line else "$x IS NULL", x=value, inf=math.inf)
    branches = [(is_missing, nodes[term.missing_bin].copy())]
    listed = [(level.values, node) for level, node in zip(term.bins, nodes, strict=True) if level.values]
    if sum(len(values) for values, _ in listed) <= _MOST_SINGLE_VALUES:
        listed = [([value], node.copy()) for values, node in listed for value in values]
    branches += [(one_of(value, values), node) for values, node in listed]
    branches += [(formula("$x < $edge", x=value, edge=edge), nodes[index]) for index, edge in enumerate(term.breaks)]
    return case(branches, nodes[len(term.breaks) if term.unseen_bin is None else term.unseen_bin])


def _by_cell(factors: list[Term], results: Sequence[Node | Constant]) -> Node:
    """Return the result for the cell of the factors' bins in which a row falls. `results` has one for each cell."""
    if not factors or all(result == results[0] for result in results):
        return results[0].copy() if isinstance(results[0], Node) else constant(results[0])
    size = len(results) // len(factors[0].bins)
    return by_bin(factors[0], [_by_cell(factors[1:], results[n : n + size]) for n in range(0, len(results), size)])


def piecewise(pieces: list[Piece], x: Node, times: float = 1.0) -> Node:
    """Return `times` a piecewise polynomial of `x`. The last piece holds for all greater values."""

    def polynomial(piece: Piece) -> Node:
        offset = formula("$x - $centre", x=x, centre=piece.centre) if piece.centre else x
        result = constant(times * piece.coefficients[-1])
        for coefficient in piece.coefficients[-2::-1]:
            # Built without `formula`, which would copy all of the rest at each degree. SQLite parses brackets this deep
            # only if they open together.
            product = exp.Mul(this=syntax.operand(result), expression=syntax.operand(offset.copy()))
            result = exp.Add(this=product, expression=constant(times * coefficient))
        return result

    return case(
        [(formula("$x < $end", x=x, end=piece.end), polynomial(piece)) for piece in pieces[:-1]], polynomial(pieces[-1])
    )


def effect(term: Term, times: float = 1.0, plus: float = 0.0) -> Node:
    """Return `plus` + `times` x a term's effect on the linear predictor."""
    line = term.line
    if term.cross and term.cross.slopes:
        product = by_bin(term, [times * slope for slope in term.cross.slopes])
        for factor in (factor for factor in term.factors if factor.line):
            product = formula("$product * $x", product=product, x=effect(factor))
        return syntax.total([constant(plus), product]) if plus else product
    if line is None:
        return by_bin(term, [plus + times * level.effect for level in term.bins])
    value: Node = value_of(term.feature)
    if line.floor is not None and line.cap is not None:
        value = syntax.clamped(value, line.floor, line.cap)
    results = []
    for level in term.bins:
        sloped = formula("$slope * $x", slope=times * line.slope, x=value if level.type == "range" else line.mean)
        if line.knots:
            curve = splines.pieces(line.knots, line.heights)
            sloped = piecewise(curve, value, times) if level.type == "range" else constant(times * line.at_mean())
        step = plus + times * level.effect
        results.append(syntax.total([constant(step), sloped]) if step else sloped)
    return by_bin(term, results)


def effect_columns(predictor: Predictor, label: str = "effect") -> tuple[dict[str, Node], Node]:
    """Return one named column for each term's effect, and the sum of those columns with the intercept."""
    columns = {f"{term.feature}:{label}": effect(term) for term in predictor.terms}
    return columns, syntax.total([constant(predictor.intercept), *map(column, columns)])


def none_of(value: Node, levels: Sequence[Constant]) -> Node:
    """Return the condition that a value is present and is none of these levels."""
    if not 0 < len(levels) <= _MOST_SINGLE_VALUES:
        return formula("$x IS NOT NULL AND NOT $known", x=value, known=one_of(value, levels))
    return exp.and_(*(formula("$x <> $level", x=value, level=constant(level)) for level in levels), copy=False)


def _lack_of_evidence(level: Bin) -> str:
    return _WARNINGS.get(level.type, f"{level.label}, where training had {'too few' if level.n else 'no'} rows")


def far_outside(term: Term, value: Node) -> Node:
    """Return the condition that a value is no special code, and is implausible by the training range."""
    assert term.spread is not None
    low, high = term.spread.plausible()
    far = formula("$x < $low OR $x > $high", x=value, low=low, high=high)
    return formula("$far AND NOT $coded", far=far, coded=one_of(value, term.codes)) if term.codes else far


def warning(term: Term) -> list[Node]:
    """Return the note for a value that the model has no evidence on, or nothing if there can be no such value."""
    value = value_of(term.feature)
    branches = []
    if term.line:
        infinite = formula("ABS($x) = $inf", x=value, inf=math.inf)
        branches.append((infinite, constant(f"{term.feature}: infinite, and treated as missing")))
    if term.spread is not None:
        far = f"{term.feature}: far outside the training range, {term.spread.wording()}"
        branches.append((far_outside(term, value), constant(far)))
    notes = [f"{term.feature}: {_lack_of_evidence(level)}" if level.fallback else None for level in term.bins]
    if any(note for note, level in zip(notes, term.bins, strict=True) if level.type == "range"):
        return [case(branches, by_bin(term, notes))]
    if missing_note := notes[term.missing_bin]:
        branches.append((formula("$x IS NULL", x=value), constant(missing_note)))
    for note, level in zip(notes, term.bins, strict=True):
        if note and level.values:
            branches.append((one_of(value, level.values), constant(note)))
        elif note and level.type == "unseen":
            branches.append((none_of(value, term.codes), constant(note)))
    return [case(branches)] if branches else []


def warnings(terms: Sequence[Term]) -> list[Node]:
    """Return all of the terms' notes on a row, each of which is NULL where it does not apply."""
    of_cells = [
        by_bin(term, [f"{term.feature}: {_lack_of_evidence(level)}" if level.fallback else None for level in term.bins])
        for term in terms
        if term.cross and any(level.fallback for level in term.bins)
    ]
    return [*(node for term in watched(terms) for node in warning(term)), *of_cells]


def shown_value(term: Term) -> Node:
    """Return a row's value for a term as text. An interaction shows both values."""
    values = [
        syntax.double_as_text(value_of(factor.feature))
        if factor.input == "number"
        else syntax.cast(value_of(factor.feature), "varchar")
        for factor in term.factors
    ]
    return formula("CONCAT_WS(' & ', $a, $b)", a=values[0], b=values[1]) if term.cross else values[0]
