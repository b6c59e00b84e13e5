"""The DuckDB scripts that create a model's views and comment on them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from numpy.typing import NDArray
from sqlglot import exp

from pyscore.compile import syntax
from pyscore.compile.places import OWNERSHIP_MARK
from pyscore.compile.syntax import Node
from pyscore.compile.views import Compiled


@dataclass(frozen=True)
class Definition:
    """A view's or table's query, with the comments on it and on its columns."""

    query: Node
    comment: str
    columns: dict[str, str]

    def reading(self, query: Node) -> "Definition":
        """Return the same comments on another query."""
        return replace(self, query=query)


def _create_statements(compiled: Compiled, name: str) -> list[str]:
    """Return the CREATE of a view or table, and then a COMMENT on it and on each column."""
    target = syntax.text_of(compiled.table(name))
    if name in compiled.tables:
        kind = "TABLE"
        query = listed_parameters(compiled.tables[name].columns)
    else:
        kind = "VIEW"
        query = compiled.views[name].query
    comment, column_comments = compiled.comments(name)
    comments = {f"{kind} {target}": comment + OWNERSHIP_MARK}
    comments |= {f"COLUMN {target}.{_as_name(column)}": text for column, text in column_comments.items()}
    return [
        f"CREATE OR REPLACE {kind} {target} AS\n{syntax.text_of(query, pretty=True)}",
        *(f"COMMENT ON {subject} IS {_as_text(text)}" for subject, text in comments.items()),
    ]


def create_script(compiled: Compiled, order: Iterable[str]) -> str:
    """Return the script that creates a model's schema, and then these of its tables and views."""
    parts = [f"CREATE SCHEMA IF NOT EXISTS {syntax.text_of(syntax.name(compiled.place.schema))};\n"]
    for name in order:
        comment, _ = compiled.comments(name)
        statements = _create_statements(compiled, name)
        parts.append(f"-- {comment}\n" + "".join(f"{statement};\n" for statement in statements))
    return "\n".join(parts)


def listed_parameters(columns: Mapping[str, NDArray[Any]]) -> exp.Query:
    """Return a query that lists the rows of a table of parameters."""
    rows = list(zip(*(values.tolist() for values in columns.values()), strict=True))
    return syntax.listed_rows(parameter_types(columns), rows)


def parameter_types(columns: Mapping[str, NDArray[Any]]) -> dict[str, str]:
    """Return the SQL type of each column of a table of parameters."""
    return {name: "double" if values.dtype.kind == "f" else "int" for name, values in columns.items()}


@cache
def _as_name(column: str) -> str:
    return syntax.text_of(syntax.name(column))


@cache
def _as_text(comment: str) -> str:
    return syntax.text_of(syntax.constant(comment))
