"""Turns a file of sql/ into a query on a model's own tables, key and parameters."""

from collections.abc import Mapping, Sequence
from functools import cache

from sqlglot import exp

from pyscore.compile import syntax
from pyscore.compile.copying import copy_of
from pyscore.compile.declarations import query_text
from pyscore.compile.syntax import Constant, Node


def query_from_file(
    file: str, tables: Mapping[str, exp.Table], key: Sequence[str] = (), /, **parts: Node | Constant
) -> exp.Query:
    """Return a file's query, with `tables[x]` for `model.x`, the key for `row_key` and `parts[x]` for `$x`."""
    query = copy_of(syntax.parsed(query_text(file)))
    marked = list(query.find_all(exp.Table, exp.Identifier))
    for node in marked:
        if isinstance(node, exp.Table) and node.db == "model":
            actual = tables[node.name].copy()
            node.set("db", actual.args.get("db"))
            node.set("this", actual.this)
    for marker in [node for node in marked if node.this == "row_key"]:
        if isinstance(marker.parent, exp.Column):
            marker.parent.replace([syntax.column(name, marker.parent.table or None) for name in key])
        else:
            marker.replace([syntax.name(name) for name in key])
    filled = syntax.fill(query, parts)
    assert isinstance(filled, exp.Query)
    return filled


@cache
def tables_mentioned(file: str) -> list[str]:
    """Return each `x` of a file's `model.x`."""
    return [table.name for table in syntax.parsed(query_text(file)).find_all(exp.Table) if table.db == "model"]
