"""A source's `derive`: further columns, each computed from one row."""

from collections.abc import Collection, Iterable, Mapping, Sequence

import sqlglot
from sqlglot import exp

from pyscore.compile import syntax
from pyscore.compile.dialects.expressions import bottom_up
from pyscore.compile.syntax import Node, formula
from pyscore.errors import InputError, concerning, find_name, loosely

_BEYOND_THE_ROW = (exp.AggFunc, exp.Window, exp.Query, exp.Rand, exp.Uuid, exp.Star, exp.Placeholder)
# DuckDB counts the boundaries crossed, and other engines the whole months elapsed.
_BOUNDARIES = {
    "MONTH": "(12 * (YEAR($end) - YEAR($start)) + MONTH($end) - MONTH($start))",
    "YEAR": "(YEAR($end) - YEAR($start))",
}


def _parsed(text: str) -> Node:
    try:
        statements = [statement for statement in sqlglot.parse(text, dialect="duckdb") if statement]
    except sqlglot.errors.SqlglotError:
        statements = []
    if len(statements) != 1 or isinstance(statements[0], exp.Alias | exp.DDL | exp.DML | exp.Command):
        raise InputError(f'`{text}` is not one SQL expression. Write one such as "int_rate / 100".')
    if statements[0].find(*_BEYOND_THE_ROW):
        raise InputError(
            "it must follow from one row alone, as a row is scored alone. Use a query source for the rest."
        )
    return statements[0]


def _alike_everywhere(node: Node) -> Node | None:
    if isinstance(node, exp.DateDiff) and (text := _BOUNDARIES.get(node.text("unit").upper().removesuffix("S"))):
        return formula(text, end=node.this, start=node.expression)
    if isinstance(node, exp.Div | exp.IntDiv | exp.Mod) and not node.expression.is_number:
        node.set("expression", exp.Nullif(this=node.expression, expression=syntax.constant(0)))
    return None


def row_level(condition: Node, columns: Sequence[str] | None, setting: str) -> Node:
    """Return a condition with its columns spelt as in `columns`. Refuse one that reads more than its own row."""
    if condition.find(*_BEYOND_THE_ROW):
        raise InputError(f"`{setting}` must follow from one row alone. Remove its window, aggregate or query.")

    def resolved(node: Node) -> Node | None:
        if isinstance(node, exp.Column) and columns is not None:
            return syntax.column(find_name(node.name, list(columns), "column"))
        return _alike_everywhere(node)

    return bottom_up(condition.copy(), resolved)


def columns_read(derive: Mapping[str, str], names: Iterable[str]) -> list[str]:
    """Return `names`, and all the columns that the derived ones among them read, directly or not."""
    texts = {loosely(name): (name, text) for name, text in derive.items()}
    found = list(names)
    for name_read in found:
        if loosely(name_read) in texts:
            with concerning(f"derive.{name_read}"):
                read = [column.name for column in _parsed(texts[loosely(name_read)][1]).find_all(exp.Column)]
            found += [name for name in dict.fromkeys(read) if loosely(name) not in map(loosely, found)]
    return found


def raw_columns(derive: Mapping[str, str], names: Iterable[str]) -> list[str]:
    """Return the columns that a row must bring for `names` to be read or derived."""
    return [name for name in columns_read(derive, names) if name not in derive]


def needed_for(derive: Mapping[str, str], names: Iterable[str]) -> dict[str, str]:
    """Return the part of `derive` that is needed to compute these columns."""
    read = set(map(loosely, columns_read(derive, names)))
    return {name: text for name, text in derive.items() if loosely(name) in read}


def computable(derive: Mapping[str, str], columns: Collection[str]) -> dict[str, str]:
    """Return `derive` without the columns that are present and cannot be computed from what else is.

    An export may have only the results.
    """
    present = set(map(loosely, columns))
    derived = set(map(loosely, derive))
    return {
        name: text
        for name, text in derive.items()
        if loosely(name) not in present or set(map(loosely, columns_read(derive, [name]))) <= present | derived
    }


def expressions(derive: Mapping[str, str], columns: Sequence[str]) -> dict[str, Node]:
    """Return each derived column as an expression on `columns` alone."""
    known = [*derive, *(column for column in columns if column.casefold() not in map(str.casefold, derive))]

    def flat(name: str, path: tuple[str, ...]) -> Node:
        if name in path:
            raise InputError(f"it reads itself. Give it a name that no column has, such as '{name}_2'.")

        def resolved(node: Node) -> Node | None:
            if not isinstance(node, exp.Column):
                return _alike_everywhere(node)
            spelling = find_name(node.name, known, "column")
            return exp.Paren(this=flat(spelling, (*path, name))) if spelling in derive else syntax.column(spelling)

        return bottom_up(_parsed(derive[name]), resolved)

    found = {}
    for name in derive:
        with concerning(f"derive.{name}"):
            found[name] = flat(name, ())
    return found


def with_derived(origin: Node, columns: Sequence[str] | None, derived: Mapping[str, Node]) -> exp.Select:
    """Select `columns` of `origin`, by default all, and then the derived ones.

    A column that is both present and derived is computed afresh.
    """
    kept: list[Node] = [exp.Star()]
    if columns is not None:
        kept = [syntax.column(column) for column in columns if column.casefold() not in map(str.casefold, derived)]
    added = [exp.Alias(this=node.copy(), alias=syntax.name(name)) for name, node in derived.items()]
    return syntax.select([*kept, *added], origin)
