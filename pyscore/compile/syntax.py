"""Small builders of SQL's syntax trees. Users' names and values enter SQL only through these."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, reduce
from itertools import pairwise

from sqlglot import TokenType, exp, parse_one, tokenize

from pyscore.compile.copying import copy_of

Node = exp.Expr
Constant = bool | int | float | str | None
# A chance under e to this, 1e-100, is written as zero: PostgreSQL raises where a product underflows.
LEAST_EXPONENT = -230
LOOK_UP = "LIST_EXTRACT"
OF_A_DOUBLE = "of a double"


def name(text: str) -> exp.Identifier:
    """Return an identifier that is always quoted, as a user's name must be."""
    return exp.Identifier(this=text, quoted=True)


def column(text: str, table: str | None = None) -> exp.Column:
    """Return the reference to a column whose name may be the user's."""
    return exp.Column(this=name(text), table=exp.to_identifier(table))


def table(schema: str, text: str, alias: str | None = None) -> exp.Table:
    """Return the reference to a table, with its schema and name quoted."""
    known_as = exp.TableAlias(this=exp.to_identifier(alias)) if alias else None
    return exp.Table(this=name(text), db=name(schema), alias=known_as)


def named(node: Node, alias: str) -> exp.Alias:
    """Return an expression under an alias of our own, which is quoted only if it needs to be."""
    return exp.Alias(this=node, alias=exp.to_identifier(alias))


def cast(node: Node, to: str) -> Node:
    """Return an expression cast to the SQL type of this name."""
    return exp.Cast(this=node, to=_data_type(to).copy())


@cache
def _data_type(name: str) -> exp.DataType:
    return exp.DataType.build(name)


def double_as_text(node: Node) -> Node:
    """Return a double cast to text, and marked as such, since not every engine's CAST keeps all of the digits."""
    text = cast(node, "varchar")
    text.meta[OF_A_DOUBLE] = True
    return text


def call(function: str, *arguments: Node) -> Node:
    """Return the call of a function that sqlglot is to write as it stands."""
    return exp.Anonymous(this=function, expressions=list(arguments))


def constant(value: Constant) -> Node:
    """Return a value as a literal. A float becomes an exact double, infinities and NaN included."""
    if value is None:
        return exp.Null()
    if isinstance(value, bool):
        return exp.Boolean(this=value)
    if isinstance(value, str):
        return exp.Literal.string(value)
    if isinstance(value, int):
        return exp.Literal.number(value)
    if not math.isfinite(value):
        return cast(
            exp.Literal.string("NaN" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"), "double"
        )
    # Without an exponent the literal would be a DECIMAL, which shifts cuts and overflows.
    digits = repr(abs(float(value)))
    literal = exp.Literal(this=digits if "e" in digits else f"{digits.removesuffix('.0')}e0", is_string=False)
    return exp.Neg(this=literal) if value < 0 else literal


@cache
def parsed(text: str) -> Node:
    """Parse DuckDB's SQL. The tree is shared between callers, so copy it before changing it."""
    return parse_one(text, dialect="duckdb")


def operand(node: Node) -> Node:
    """Return an expression in brackets, if it needs them to stand beside an operator."""
    has_operator = isinstance(node, exp.Binary | exp.Predicate | exp.Not) and not isinstance(node, exp.Pow)
    return exp.Paren(this=node) if has_operator else node


def fill(tree: Node, parts: Mapping[str, Node | Constant]) -> Node:
    """Replace each `$name` in a tree by its part, in brackets where precedence could change."""
    holder = exp.Paren(this=tree)
    for placeholder in list(holder.find_all(exp.Placeholder)):
        part = parts[placeholder.name]
        node = copy_of(part) if isinstance(part, Node) else constant(part)
        is_operand = isinstance(placeholder.parent, exp.Binary | exp.Unary | exp.Predicate)
        placeholder.replace(
            operand(node) if is_operand and not isinstance(placeholder.parent, exp.Paren | exp.Pow) else node
        )
    filled: Node = holder.this.pop()
    return filled


def formula(text: str, /, **parts: Node | Constant) -> Node:
    """Return the tree of some SQL, with each `$name` replaced by a copy of that part or by that constant.

    >>> text_of(formula("$x * 2", x=formula("a + b")))
    '(a + b) * 2'
    """
    return fill(copy_of(parsed(text)), parts)


def case(branches: Iterable[tuple[Node, Node]], otherwise: Node | None = None) -> Node:
    """Return a CASE of these conditions and results. With no branch, return what its ELSE would give."""
    ifs = [exp.If(this=condition, true=result) for condition, result in branches]
    return exp.Case(ifs=ifs, default=otherwise) if ifs else otherwise or exp.Null()


def one_of(node: Node, values: Sequence[Constant]) -> Node:
    """Return the condition that an expression equals one of these values, which is false if there are none."""
    if len(values) == 1:
        return exp.EQ(this=node.copy(), expression=constant(values[0]))
    return exp.In(this=node.copy(), expressions=[constant(value) for value in values]) if values else exp.false()


def looked_up(values: Sequence[Constant], place: Node) -> Node:
    """Return the one of `values` that stands at `place`, counted from 1."""
    return call(LOOK_UP, exp.Array(expressions=list(map(constant, values))), place)


def total(nodes: Iterable[Node]) -> Node:
    """Return the sum of the expressions, of which there must be at least one."""
    return reduce(lambda left, right: exp.Add(this=left, expression=right), nodes)


def select(columns: Iterable[Node], origin: Node | str) -> exp.Select:
    """Return the query of these columns from a table, a subquery, or the step of that name."""
    source = exp.to_table(origin) if isinstance(origin, str) else origin
    return exp.Select(expressions=list(columns)).from_(source, copy=False)


def steps(ctes: Mapping[str, Node], final: exp.Query) -> exp.Query:
    """Return `final` with one named step for each item put before its own steps."""
    own_steps = list(final.ctes)
    added = [exp.CTE(this=query, alias=exp.TableAlias(this=exp.to_identifier(step))) for step, query in ctes.items()]
    recursive = bool(own_steps) and bool(own_steps[0].parent and own_steps[0].parent.args.get("recursive"))
    final.set("with_", exp.With(expressions=[*added, *own_steps], recursive=recursive))
    return final


def stacked(queries: Sequence[exp.Query]) -> exp.Query:
    """Return the UNION ALL of the queries."""
    return reduce(lambda upper, lower: exp.Union(this=upper, expression=lower, distinct=False), queries)


def listed_rows(types: Mapping[str, str], rows: Sequence[Sequence[Constant]]) -> exp.Select:
    """Return a query that gives `rows`, in columns of the given names and SQL types."""
    tuples = [exp.Tuple(expressions=[constant(value) for value in row]) for row in rows or [[None] * len(types)]]
    alias = exp.TableAlias(
        this=exp.to_identifier("listed"), columns=[exp.to_identifier(column_name) for column_name in types]
    )
    query = select(
        (named(cast(exp.column(column_name), sql_type), column_name) for column_name, sql_type in types.items()),
        exp.Values(expressions=tuples, alias=alias),
    )
    return query if rows else query.where(exp.false(), copy=False)


def clamped(node: Node, low: Node | float, high: Node | float) -> Node:
    """Return a value held between two bounds. It is a CASE, since LEAST and GREATEST would invent a value for NULL."""
    return formula("CASE WHEN $x < $low THEN $low WHEN $x > $high THEN $high ELSE $x END", x=node, low=low, high=high)


def logistic(log_odds: Node, least: int = LEAST_EXPONENT) -> Node:
    """Return 1 / (1 + exp(-x)), and exactly 0 or 1 far out, since some engines raise where EXP overflows."""
    text = "CASE WHEN $x > 700 THEN 1e0 WHEN $x < $least THEN 0e0 ELSE 1e0 / (1e0 + EXP(-$x)) END"
    return formula(text, x=log_odds, least=least)


def bytewise(text: Node) -> Node:
    """Return text that sorts alike whatever the engine's locale."""
    return formula('$text COLLATE "C"', text=text)


def joined_warnings(warnings: Sequence[Node]) -> Node:
    """Return a row's notes as one text, or NULL if none of them applies."""
    if not warnings:
        return cast(exp.Null(), "varchar")
    joined = exp.ConcatWs(expressions=[constant("; "), *warnings], coalesce=True)
    return exp.Nullif(this=joined, expression=constant(""))


def text_of(node: Node, pretty: bool = False, copy: bool = True) -> str:
    """Return a tree as DuckDB's SQL. Without `copy`, the tree may be changed on the way."""
    text = (copy_of(node) if copy else node).sql(dialect="duckdb", copy=False, pretty=pretty, max_text_width=110)
    return tabulated(text, "duckdb") if pretty else text


def tabulated(text: str, dialect: str) -> str:
    """Put each THEN on the line of its WHEN, so that a CASE reads as the table that it is."""
    lines = []
    start = 0
    for before, token in pairwise(tokenize(text, dialect)):
        if token.token_type == TokenType.THEN and not before.comments:
            lines.append(text[start : before.end + 1])
            start = token.start
    return " ".join([*lines, text[start:]])
