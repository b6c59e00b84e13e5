"""Rewrites single expressions, so that they give what DuckDB gives."""

import hashlib
import re
import sys
from collections.abc import Callable, Collection
from functools import cache

from sqlglot import exp, parse_one

from pyscore.compile import syntax
from pyscore.compile.dialects.flags import Dialect
from pyscore.compile.syntax import Node, call, constant, formula
from pyscore.model.base import fold

# PostgreSQL's limit on a function's arguments is 100.
_MOST_ARGUMENTS = 90
# Stirling's series at x + 12, brought back by the gamma function's recurrence. Good to 1e-13.
_LOG_GAMMA = (
    "(($y - 0.5e0) * LN($y) - $y + 0.9189385332046727e0"
    " + (1e0 - (1e0 - (1e0 - 0.75e0 / POWER($y, 2)) / 3.5e0 / POWER($y, 2)) / 30e0 / POWER($y, 2)) / 12e0 / $y"
    f" - LN({' * '.join(f'($x + {shift})' for shift in range(12))}))"
)
# Trino's CAST writes 608 as 6.08E2. Its cast to a decimal takes the shortest digits, and pads them with zeros.
_PLAIN_DOUBLE = (
    r"CASE WHEN :x = 0 OR ABS(:x) BETWEEN 1e-4 AND 1e15 "
    r"THEN REGEXP_REPLACE(CAST(CAST(:x AS DECIMAL(38, 21)) AS VARCHAR), '(\.\d+?)0*$', '$1') "
    "ELSE CAST(:x AS VARCHAR) END"
)


def is_special(node: Node, *words: str) -> bool:
    """Return whether a node is a double that is written as one of these words, such as 'NaN'."""
    return isinstance(node, exp.Cast) and node.this.is_string and node.this.name in words and node.is_type("double")


@cache
def _capitals() -> dict[str, list[str]]:
    """Return, for each letter, those outside ASCII that DuckDB lowers to it."""
    found: dict[str, list[str]] = {}
    for letter in map(chr, range(128, min(sys.maxunicode, 0x1F000))):
        if letter.lower() != letter:
            found.setdefault(fold(letter), []).append(letter)
    return found


def bottom_up(root: Node, rewrite: Callable[[Node], Node | None]) -> Node:
    """Rewrite a tree in place from the leaves up, and return its root. `rewrite` gives None to leave a node alone."""
    holder = exp.Paren(this=root)
    for node in reversed(list(root.walk())):
        if (new := rewrite(node)) is not None and new is not node:
            node.replace(new)
    result: Node = holder.this.pop()
    return result


class Expressions:
    """The rewrites of one query's expressions. `booleans` names the source's true-or-false columns, in lower case."""

    def __init__(self, dialect: Dialect, query: Node, booleans: Collection[str]) -> None:
        self._dialect = dialect
        self._booleans = booleans
        compared = (
            literal for literal in query.find_all(exp.Literal) if isinstance(literal.parent, exp.EQ | exp.NEQ | exp.In)
        )
        letters = {
            letter for literal in compared if literal.is_string for letter in literal.name if not letter.isascii()
        }
        if any(window.find(exp.Lower) for window in query.find_all(exp.Window)):
            # Segments are matched with each other, and not with the model's labels.
            letters |= set(map(chr, range(0xE0, 0xFF)))
        self._lowered = {capital: letter for letter in sorted(letters) for capital in _capitals().get(letter, [])}

    def functions(self, node: Node) -> Node | None:
        """Return a call in the form that gives DuckDB's result on this engine, or None if it already does."""
        match node:
            case exp.Nullif() if is_special(node.expression, "NaN") and self._dialect.nan != "equals itself":
                return formula("$x" if self._dialect.nan == "absent" else "CASE WHEN $x = $x THEN $x END", x=node.this)
            case exp.Cast() if isinstance(node.this, exp.Column) and node.this.name.lower() in self._booleans:
                return self._from_boolean(node)
            case exp.Cast() if node.meta.get(syntax.OF_A_DOUBLE) and self._dialect.name == "tsql":
                # CAST keeps six digits. Style 3 keeps all seventeen, with an exponent that few values need.
                short, whole = (
                    call("CONVERT", exp.Var(this="NVARCHAR(30)"), node.this.copy(), constant(style)) for style in (0, 3)
                )
                text = "CASE WHEN TRY_CAST($short AS DOUBLE) = $x THEN $short ELSE $whole END"
                return formula(text, short=short, whole=whole, x=node.this)
            case exp.Cast() if node.meta.get(syntax.OF_A_DOUBLE) and self._dialect.name == "trino":
                return exp.Paren(this=syntax.fill(parse_one(_PLAIN_DOUBLE, dialect="trino"), {"x": node.this}))
            case exp.Year() | exp.Month() | exp.Day() if self._dialect.name == "sqlite":
                part = constant({"year": "%Y", "month": "%m", "day": "%d"}[node.key])
                return syntax.cast(call("STRFTIME", part, node.this.copy()), "int")
            case exp.Round() if node.args.get("decimals") is not None:
                scale = 10.0 ** int(node.args["decimals"].name)
                whole = call(self._dialect.rint, formula("$x * $scale", x=node.this, scale=scale))
                if self._dialect.name == "tsql":
                    whole.append("expressions", constant(0))
                return formula("($whole / $scale)", whole=whole, scale=scale)
            case exp.Anonymous() if node.name.upper() == "LGAMMA":
                return formula(_LOG_GAMMA, x=node.expressions[0], y=formula("$x + 12e0", x=node.expressions[0]))
            case exp.Anonymous() if node.name == syntax.LOOK_UP:
                return self._looked_up(*(result.copy() for result in node.expressions))
            case exp.IntDiv() if self._dialect.name == "postgres":
                return syntax.cast(call("DIV", node.this.copy(), node.expression.copy()), "bigint")
            case exp.ArgMax() | exp.ArgMin() if not self._dialect.has_max_by:
                way = "DESC" if isinstance(node, exp.ArgMax) else "ASC"
                first = f"(ARRAY_AGG($value ORDER BY $by {way}) FILTER (WHERE $by IS NOT NULL))[1]"
                return formula(first, value=node.this, by=node.expression)
            case exp.ConcatWs():
                return self._joined(node)
            case exp.Lower() if self._lowered:
                return exp.Lower(this=self._without_capitals(node.this.copy()))
            case exp.Collate() if not self._dialect.sorts_text_by_locale:
                return node.this.copy()
        return None

    def _looked_up(self, values: Node, place: Node) -> Node:
        if self._dialect.name == "postgres":
            return exp.Bracket(this=values, expressions=[place], offset=1)
        if self._dialect.name == "spark":
            return call("ELEMENT_AT", values, place)
        branches = [exp.If(this=constant(n), true=result) for n, result in enumerate(values.expressions, start=1)]
        return exp.Case(this=place, ifs=branches)

    def _from_boolean(self, cast: exp.Cast) -> Node | None:
        if cast.is_type("double") and not self._dialect.casts_booleans_to_numbers:
            return syntax.cast(syntax.cast(cast.this.copy(), "int"), "double")
        if cast.is_type("varchar") and not self._dialect.has_booleans:
            return formula("CASE WHEN $x = 0 THEN 'false' WHEN $x <> 0 THEN 'true' END", x=cast.this)
        return None

    def _joined(self, node: exp.ConcatWs) -> Node:
        mark, *parts = (result.copy() for result in node.expressions)
        if self._dialect.has_concat_ws and len(parts) <= _MOST_ARGUMENTS:
            return call("CONCAT_WS", mark, *parts)
        marked = [formula("COALESCE($mark || $part, '')", mark=mark, part=part) for part in parts]
        joined = marked[0]
        for part in marked[1:]:
            joined = exp.DPipe(this=joined, expression=part)
        return exp.Substring(this=joined, start=constant(len(mark.name) + 1), length=constant(1_000_000))

    def _without_capitals(self, text: Node) -> Node:
        """Lower the model's letters outside ASCII by name, since LOWER there depends on the locale or on neighbours."""
        if self._dialect.has_translate:
            return call("TRANSLATE", text, constant("".join(self._lowered)), constant("".join(self._lowered.values())))
        for capital, letter in self._lowered.items():
            text = call("REPLACE", text, constant(capital), constant(letter))
        return text

    def leaves(self, node: Node) -> Node | None:
        """Guard a division, or rewrite an infinity, a type or a name. This runs after `functions`, which makes some."""
        match node:
            case exp.Div():
                node.set("safe", False)
                if not node.expression.unnest().is_number:
                    node.set("expression", exp.Nullif(this=node.expression.unnest(), expression=constant(0)))
            case exp.Cast() if is_special(node, "Infinity", "-Infinity"):
                return exp.Var(this=node.this.name.removesuffix("Infinity") + self._infinity())
            case exp.DataType() if node.is_type("varchar") and not node.expressions:
                return exp.DataType.build("nvarchar(4000)" if self._dialect.name == "tsql" else "text")
            case exp.Identifier():
                return exp.Identifier(this=self._name(node.name), quoted=node.quoted)
        return None

    def _infinity(self) -> str:
        return syntax.parsed(self._dialect.infinity).sql(self._dialect.name)

    def literals(self, node: Node) -> Node | None:
        """Return a text or a number in the form that the engine reads exactly, or None if it already is."""
        if not isinstance(node, exp.Literal):
            return None
        if node.is_string and self._dialect.name == "tsql":
            return exp.National(this=node.name)
        if node.is_string and self._dialect.name == "spark" and "${" in node.name:
            # Spark would put a variable's value in the place of ${name}, even within quotes.
            return exp.Var(this=node.sql("spark").replace("${", r"\u0024{"))
        if not node.is_string and self._dialect.decimal_literals and "e" in node.name.lower():
            return exp.Var(this=f"{node.name.removesuffix('e0')}::float8")
        return None

    def _name(self, name: str) -> str:
        dialect = self._dialect
        name = dialect.spelt(name)
        # Only a step's own columns hold a colon, so renaming them changes nothing that a user reads.
        is_refused = dialect.plain_names or len(name.encode()) > dialect.longest_name or "${" in name
        if ":" in name and is_refused:
            digest = hashlib.sha256(name.encode()).hexdigest()[:8]
            return f"_{re.sub('[^A-Za-z0-9]', '_', name)[-40:]}_{digest}"
        return name
