"""Signs that a feature does not mean today what it meant at the fit."""

from collections.abc import Iterator, Sequence

from sqlglot import exp

from pyscore.compile import syntax, terms
from pyscore.compile.row_rules import RowWatch
from pyscore.compile.syntax import Node, formula, one_of
from pyscore.messages import PENDING, Message, fragment
from pyscore.model.terms import Term, ValueSpread

# At most half of the training rows lie on one side of their median, so four fifths far to one side is no accident.
_SHIFT = 10.0
_SHIFTED_SHARE = 0.8
_MIN_ROWS = 20


def watches_of(term: Term, of_applicants: ValueSpread | None = None) -> Iterator[RowWatch]:
    """Yield the watches on a feature's values. Of those that hold, only the first is reported.

    `of_applicants` is its spread in all rows of the fit, where some had no outcome and so were not trained on.
    """
    if of_applicants is not None:
        term = term.model_copy(update={"spread": of_applicants})
    name = term.feature
    value = terms.matched(term.feature, term.input)
    if term.spread is not None:
        far = Message(
            "outside_training_range",
            "{feature} is far outside its training range, {range}, in {rows}. Check its unit, and that these rows "
            "went through the same query or `derive` as those of the fit.",
            feature=name,
            range=term.spread.wording(),
            rows=PENDING,
        )
        yield RowWatch(name, terms.far_outside(term, value), far, 0.05)
        yield from _shifted(term, term.spread, value)
    if term.unseen_bin is not None:
        unseen = Message(
            "unseen_categories",
            "{feature} has a category that the model has not seen in {rows}. Check its spelling, or refit.",
            feature=name,
            rows=PENDING,
        )
        yield RowWatch(name, terms.none_of(value, term.codes), unseen, 0.2)
    if term.bins[term.missing_bin].fallback:
        missing = Message(
            "unexpected_missing",
            "{feature} is missing in {rows}, which the model has no estimate for. Check the export, or refit.",
            feature=name,
            rows=PENDING,
        )
        yield RowWatch(name, formula("$x IS NULL", x=value), missing, 0.2)


def _shifted(term: Term, spread: ValueSpread, value: Node) -> Iterator[RowWatch]:
    """Yield the watches for values that are a tenth or ten times their usual size.

    A percentage that became a fraction can stay inside a range that starts at 0.
    """
    median = spread.median
    if min(spread.maximum, -spread.minimum) >= abs(median) or median == 0:  # a centred feature's median has no size
        return
    ordinary = formula("$x IS NOT NULL AND NOT $coded", x=value, coded=one_of(value, term.codes))
    sides = [
        (fragment("under a tenth of"), "<", abs(median) / _SHIFT, exp.and_(ordinary, formula("$x <> 0", x=value))),
        (fragment("over ten times"), ">", abs(median) * _SHIFT, ordinary),
    ]
    for wording, side, bound, counted in sides:
        yield RowWatch(
            term.feature,
            exp.and_(counted, formula(f"ABS($x) {side} $bound", x=value, bound=bound)),
            Message(
                "median_shifted",
                "{feature} is {side} its training median, {median:.6g}, in {rows}. Check its unit, and that these "
                "rows went through the same query or `derive` as those of the fit.",
                feature=term.feature,
                side=wording,
                median=median,
                rows=PENDING,
            ),
            _SHIFTED_SHARE,
            counted,
            _MIN_ROWS,
        )


def watch_counts(watches: Sequence[RowWatch], table: Node) -> exp.Query:
    """Return the query that counts, for each watch, the rows that meet it and those that it is measured among.

    Each column is cleaned only once.
    """
    cleaned: dict[Node, str] = {}

    def from_the_first_step(node: Node) -> Node:
        if isinstance(node, exp.Nullif | exp.Column):
            return syntax.column(cleaned.setdefault(node.copy(), f":{len(cleaned)}"))
        return node

    conditions = [part for watch in watches for part in (watch.condition, watch.among or exp.true())]
    counts = [
        syntax.named(
            formula("COUNT(CASE WHEN $x THEN 1 END)", x=condition.transform(from_the_first_step)), f"total_{n}"
        )
        for n, condition in enumerate(conditions)
    ]
    inputs = syntax.select([syntax.named(node, name) for node, name in cleaned.items()] or [exp.Star()], table.copy())
    return syntax.select(counts, inputs.subquery("inputs", copy=False))
