"""Terms as SQL expressions over a source row."""

import math
from collections.abc import Mapping, Sequence

from sqlglot import exp

from pyscore.compile import trees
from pyscore.compile.trees import Constant, Node, case, column, constant, formula, named, one_of
from pyscore.model import splines
from pyscore.model.base import InputType
from pyscore.model.splines import Piece
from pyscore.model.terms import Predictor, Term

# Up to this many values get a branch each. DuckDB makes a join of each IN list, which only pays for long ones.
_MOST_SINGLE_VALUES = 64
_WARNINGS = {
    "missing": "missing, which the model has no estimate for",
    "unseen": "a category that the model has not seen",
}


def clean(source_column: str, input: InputType) -> Node:
    """A source column as the model reads it. NaN sorts above every number, so it becomes NULL."""
    if input == "text":
        return trees.cast(column(source_column), "varchar")
    return formula("NULLIF(CAST($x AS DOUBLE), $nan)", x=column(source_column), nan=math.nan)


def label(source_column: str, input: InputType) -> Node:
    """A value as text: a date by its month, and a whole number with no decimal point, whatever its type."""
    if input == "date":
        return formula("STRFTIME(CAST($x AS DATE), '%Y-%m')", x=column(source_column))
    if input == "text":
        return formula("NULLIF(TRIM($x), '')", x=clean(source_column, input))
    as_typed = (
        "CASE WHEN $x = FLOOR($x) AND ABS($x) < 1e15 THEN CAST(CAST($x AS BIGINT) AS VARCHAR) ELSE CAST($x AS "
        "VARCHAR) END"
    )
    return formula(as_typed, x=clean(source_column, input))


def group_label(source_column: str, input: InputType) -> Node:
    return formula("COALESCE($text, '(missing)')", text=label(source_column, input))


def value_of(source_column: str) -> exp.Column:
    """The cleaned value, under a name that no key or result column has."""
    return column(f"{source_column}:value")


def cleaned(inputs: Mapping[str, InputType]) -> list[Node]:
    """Categories match whatever their letter case and padding, and a blank one is missing."""
    values = {
        each: formula("NULLIF(LOWER(TRIM($x)), '')" if input == "text" else "$x", x=clean(each, input))
        for each, input in inputs.items()
    }
    return [named(value, value_of(each).name) for each, value in values.items()]


def by_bin(term: Term, results: Sequence[Node | Constant]) -> Node:
    """The result for the bin in which the value falls; one result per bin."""
    value = value_of(term.feature)
    nodes = [each if isinstance(each, Node) else constant(each) for each in results]
    is_missing = formula("$x IS NULL OR ABS($x) = $inf" if term.line else "$x IS NULL", x=value, inf=math.inf)
    branches = [(is_missing, nodes[term.missing_bin].copy())]
    listed = [(each.values, node) for each, node in zip(term.bins, nodes, strict=True) if each.values]
    if sum(len(values) for values, _ in listed) <= _MOST_SINGLE_VALUES:
        listed = [([each], node.copy()) for values, node in listed for each in values]
    branches += [(one_of(value, values), node) for values, node in listed]
    branches += [(formula("$x < $edge", x=value, edge=edge), nodes[index]) for index, edge in enumerate(term.breaks)]
    return case(branches, nodes[len(term.breaks) if term.unseen_bin is None else term.unseen_bin])


def piecewise(pieces: list[Piece], x: Node, times: float = 1.0) -> Node:
    """The last piece holds from there on."""

    def polynomial(piece: Piece) -> Node:
        offset = formula("$x - $centre", x=x, centre=piece.centre) if piece.centre else x
        result = constant(times * piece.coefficients[-1])
        for coefficient in piece.coefficients[-2::-1]:
            # Built without `formula`, which would copy all of the rest at each degree. SQLite parses brackets this deep
            # only if they open together.
            product = exp.Mul(this=trees.operand(result), expression=trees.operand(offset.copy()))
            result = exp.Add(this=product, expression=constant(times * coefficient))
        return result

    return case(
        [(formula("$x < $end", x=x, end=each.end), polynomial(each)) for each in pieces[:-1]], polynomial(pieces[-1])
    )


def effect(term: Term, times: float = 1.0, plus: float = 0.0) -> Node:
    """plus + times x the term's effect."""
    line = term.line
    if line is None:
        return by_bin(term, [plus + times * each.effect for each in term.bins])
    value: Node = value_of(term.feature)
    if line.floor is not None and line.cap is not None:
        value = trees.clamped(value, line.floor, line.cap)
    results = []
    for each in term.bins:
        sloped = formula("$slope * $x", slope=times * line.slope, x=value if each.type == "range" else line.mean)
        if line.knots:
            curve = splines.pieces(line.knots, line.heights)
            sloped = piecewise(curve, value, times) if each.type == "range" else constant(times * line.at_mean())
        step = plus + times * each.effect
        results.append(trees.total([constant(step), sloped]) if step else sloped)
    return by_bin(term, results)


def effect_columns(predictor: Predictor, label: str = "effect") -> tuple[dict[str, Node], Node]:
    """One named column per term, and their sum with the intercept."""
    columns = {f"{term.feature}:{label}": effect(term) for term in predictor.terms}
    return columns, trees.total([constant(predictor.intercept), *map(column, columns)])


def _none_of(value: Node, levels: Sequence[Constant]) -> Node:
    if not 0 < len(levels) <= _MOST_SINGLE_VALUES:
        return formula("$x IS NOT NULL AND NOT $known", x=value, known=one_of(value, levels))
    return exp.and_(*(formula("$x <> $level", x=value, level=constant(each)) for each in levels), copy=False)


def warning(term: Term) -> list[Node]:
    """The note for a value that the model has no evidence on; none if there can be no such value."""
    value = value_of(term.feature)
    branches = []
    if term.line:
        infinite = formula("ABS($x) = $inf", x=value, inf=math.inf)
        branches.append((infinite, constant(f"{term.feature}: infinite, and treated as missing")))
    notes = [
        f"{term.feature}: {_WARNINGS.get(each.type, f'{each.label}, where training had no rows')}"
        if each.fallback
        else None
        for each in term.bins
    ]
    if any(note for note, each in zip(notes, term.bins, strict=True) if each.type == "range"):
        return [case(branches, by_bin(term, notes))]
    if missing_note := notes[term.missing_bin]:
        branches.append((formula("$x IS NULL", x=value), constant(missing_note)))
    for note, each in zip(notes, term.bins, strict=True):
        if note and each.values:
            branches.append((one_of(value, each.values), constant(note)))
        elif note and each.type == "unseen":
            known = [level for other in term.bins for level in other.values]
            branches.append((_none_of(value, known), constant(note)))
    return [case(branches)] if branches else []


def warnings(terms: Sequence[Term]) -> list[Node]:
    return [node for term in terms for node in warning(term)]
