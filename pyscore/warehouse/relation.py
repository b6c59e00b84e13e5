"""A source's rows, in the warehouse or on another engine, behind what the checks need of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa
from sqlglot import exp

from pyscore.compile import syntax
from pyscore.compile.syntax import Constant, Node
from pyscore.errors import concerning, find_name, plain
from pyscore.fit.data.table import ColumnType
from pyscore.messages import fragment
from pyscore.model.calendar import Form
from pyscore.warehouse.columns import column_types
from pyscore.warehouse.database import Connection, fetch_few

ROWS_NAMED = 5


def name_keys(key: Sequence[str], rows: Sequence[Sequence[Any]]) -> str | None:
    """Return a text such as 'id 4, 7 and 3 more rows'. Each of `rows` is a key, followed by the count of all."""
    if not rows:
        return None
    shown = [", ".join(map(plain, row[:-1])) for row in rows]
    count = rows[0][-1]
    listed = ", ".join(shown if len(key) == 1 else (f"({values})" for values in shown))
    keys = f"{key[0] if len(key) == 1 else '(' + ', '.join(key) + ')'} {listed}"
    return fragment("{keys} and {more:,} more rows", keys=keys, more=count - len(rows)) if count > len(rows) else keys


def as_tuples(rows: pa.Table) -> list[tuple[Any, ...]]:
    """Return an Arrow table's rows as tuples of Python values."""
    return list(zip(*(column.to_pylist() for column in rows.columns), strict=True))


@dataclass(frozen=True)
class Relation:
    """A table or subquery with its columns' types. `fetch` runs a query, written for DuckDB, where the table is."""

    table: exp.Table | exp.Subquery
    types: dict[str, ColumnType]
    fetch: Callable[[Node], pa.Table]
    # By column, the code of its periods, where the source's settings state one.
    period_codes: Mapping[str, Form] = field(default_factory=dict)

    @classmethod
    def local(cls, connection: Connection, table: exp.Table) -> "Relation":
        """Return the relation for a table of the warehouse."""
        return cls(
            table,
            column_types(connection, syntax.text_of(table)),
            lambda query: fetch_few(connection, syntax.text_of(query)),
        )

    def with_period_codes(self, stated: Mapping[str, Form]) -> "Relation":
        """Return the relation with these codes of periods, under its own spellings of their columns."""
        with concerning("period_codes"):
            codes = {find_name(name, list(self.types), "column"): form for name, form in stated.items()}
        return replace(self, period_codes=codes)

    @property
    def text(self) -> str:
        """The table or subquery as DuckDB's SQL."""
        return syntax.text_of(self.table)

    def select(self, *columns: Node) -> exp.Select:
        """Return the query of these columns from all of its rows."""
        return syntax.select(columns, self.table.copy())

    def totals(self, *aggregates: str, **parts: Node | Constant) -> tuple[Any, ...]:
        """Compute these aggregates, which are formulas with `$parts`, in one pass over the rows."""
        named = (
            syntax.named(syntax.formula(aggregate, **parts), f"total_{n}") for n, aggregate in enumerate(aggregates)
        )
        return as_tuples(self.fetch(self.select(*named)))[0]

    def rows_where(self, key: Sequence[str], condition: Node) -> str | None:
        """Return a text that names the rows which meet a condition, or None if none does."""
        keys = [syntax.column(name) for name in key]
        flagged = self.select(*(key_column.copy() for key_column in keys), syntax.named(condition.copy(), ":meets"))
        return self.named(key, syntax.select(keys, flagged.subquery("flagged")).where(syntax.column(":meets")))

    def named(self, key: Sequence[str], keys: exp.Select) -> str | None:
        """Return a text that names the first few of the keys which a query gives, or None if it gives none."""
        counted = keys.select(syntax.named(syntax.formula("COUNT(*) OVER ()"), ":all"))
        found = as_tuples(self.fetch(counted.order_by(*map(syntax.column, key)).limit(ROWS_NAMED)))
        return name_keys(key, found)
