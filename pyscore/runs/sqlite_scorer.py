"""Runs a model's compiled SQL on one row in SQLite, which starts a long query ten times as fast as DuckDB does.

Only pyscore's own SQL goes there. The user's may mean something else on another engine, and stays in DuckDB.
"""

import sqlite3
import threading
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from sqlglot import exp

from pyscore.compile import syntax
from pyscore.compile.ddl import Definition
from pyscore.compile.dialects.expressions import bottom_up
from pyscore.compile.dialects.flags import DIALECTS
from pyscore.compile.dialects.translator import Translator
from pyscore.compile.graph import Graph
from pyscore.compile.one_query import translated_query
from pyscore.compile.places import SOURCE_SCHEMA
from pyscore.compile.syntax import Node
from pyscore.compile.views import Compiled


class SqliteScorer:
    """A query on a model's views, prepared for one row of these `columns`. Threads may share it.

    It raises `sqlite3.Error` where this SQLite cannot run the query.
    """

    def __init__(
        self, compiled: Compiled, source: str, query: exp.Query, columns: Sequence[str], booleans: Collection[str]
    ) -> None:
        self._connection = sqlite3.connect(":memory:", check_same_thread=False)
        self._lock = threading.Lock()
        self._columns = columns
        self._constants: list[float] = []
        values = [exp.Alias(this=exp.Var(this=f"?{n}"), alias=syntax.name(name)) for n, name in enumerate(columns, 1)]
        row = exp.Subquery(this=exp.Select(expressions=values))
        translator = Translator(DIALECTS["sqlite"], lambda _: row, booleans)
        graph = Graph(translator.dialect)
        graph.add(compiled, source)
        # A row that a check would refuse gives no result.
        for check in (check for check in compiled.row_rules.checks if check.for_scoring):
            refused = syntax.select([exp.Star()], syntax.table(SOURCE_SCHEMA, source)).where(check.condition)
            query = query.where(exp.Not(this=exp.Exists(this=refused)))
        graph.views[wanted := (compiled.place.schema, ":wanted")] = Definition(query, "", {})
        graph = graph.needed_for([wanted])
        for address, view in graph.views.items():
            graph.views[address] = view.reading(bottom_up(view.query.copy(), _with_all_digits))
        self._sql = translator.as_written(bottom_up(translated_query(graph, wanted, translator), self._exact))

    def _exact(self, node: Node) -> Node | None:
        """Make a parameter of a number that SQLite reads as its neighbour, which would shift a bin's edge."""
        if not (isinstance(node, exp.Literal) and node.is_number):
            return None
        if self._connection.execute(f"SELECT {node.name}").fetchone() == (float(node.name),):
            return None
        self._constants.append(float(node.name))
        return exp.Var(this=f"?{len(self._columns) + len(self._constants)}")

    def score(self, row: Mapping[str, Any]) -> dict[str, Any] | None:
        """Return the query's result for a row, or None if it gives none."""
        with self._lock:
            cursor = self._connection.execute(self._sql, [*(row.get(name) for name in self._columns), *self._constants])
            found = cursor.fetchall()
            return dict(zip((column[0] for column in cursor.description), found[0], strict=True)) if found else None


def _with_all_digits(node: Node) -> Node | None:
    """Leave a double as it is, since SQLite's text for one has 15 digits and a reason's wording reads it back."""
    return node.this.copy() if node.meta.get(syntax.OF_A_DOUBLE) else None
