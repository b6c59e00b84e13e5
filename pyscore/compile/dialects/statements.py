"""The statements that create tables and views on another engine. Scripts and deployments share them."""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import islice
from typing import Any

from sqlglot import exp

from pyscore.compile import syntax
from pyscore.compile.ddl import Definition
from pyscore.compile.dialects import limits
from pyscore.compile.dialects.translator import Translator
from pyscore.compile.places import OWNERSHIP_MARK, Address

_ROWS_PER_INSERT = 500
# The columns by which a row of a baseline is looked up.
_LOOK_UPS = (("stratum", "t"), ("stratum", "centred_hazard"))


class Statements:
    """Writes the statements that create and fill objects on one engine."""

    def __init__(self, translator: Translator, pretty: bool = False) -> None:
        self._sql = translator
        self._dialect = translator.dialect
        self._pretty = pretty

    def schema(self, name: str) -> list[str]:
        """Return what creates a schema unless it is there, which is nothing on an engine without schemas."""
        quoted = self._sql.names(name)
        if self._dialect.name == "tsql":
            return [
                f"IF SCHEMA_ID({self._sql.string(name)}) IS NULL EXEC({self._sql.string(f'CREATE SCHEMA {quoted}')})"
            ]
        return [f"CREATE SCHEMA IF NOT EXISTS {quoted}"] if self._dialect.has_schemas else []

    def view(self, address: Address, view: Definition) -> list[str]:
        """Return what creates or replaces a view, with its comments where the engine keeps those."""
        target = self._sql.table(address)
        query = self._sql.text(view.query, self._pretty)
        if limits.is_too_long(self._dialect, query):
            query = self._sql.text(view.query)
        match self._dialect.name:
            case "postgres":
                return [f"CREATE OR REPLACE VIEW {target} AS\n{query}", *self._comments("VIEW", target, view)]
            case "spark":
                return [self.spark_view(target, query, view)]
            case "sqlite":
                return [f"DROP VIEW IF EXISTS {target}", f"CREATE VIEW {target} AS\n{query}"]
            case "snowflake":
                # A view that is replaced would otherwise lose its readers' privileges.
                return [f"CREATE OR REPLACE VIEW {target} COPY GRANTS AS\n{query}"]
        return [f"CREATE OR {'ALTER' if self._dialect.name == 'tsql' else 'REPLACE'} VIEW {target} AS\n{query}"]

    def spark_view(self, target: str, query: str, view: Definition) -> str:
        """Return Spark's CREATE VIEW, which holds the comments itself."""
        columns = ",\n  ".join(
            f"{self._sql.names(name)} COMMENT {self._sql.string(text)}" for name, text in view.columns.items()
        )
        listed = f" (\n  {columns}\n)" if columns else ""
        return f"CREATE OR REPLACE VIEW {target}{listed}\nCOMMENT {self._marked(view)} AS\n{query}"

    def _marked(self, made: Definition) -> str:
        return self._sql.string(made.comment + OWNERSHIP_MARK)

    def _comments(self, kind: str, target: str, made: Definition) -> list[str]:
        return [
            f"COMMENT ON {kind} {target} IS {self._marked(made)}",
            *(
                f"COMMENT ON COLUMN {target}.{self._sql.names(name)} IS {self._sql.string(text)}"
                for name, text in made.columns.items()
            ),
        ]

    def table(self, address: Address, table: Definition) -> list[str]:
        """Return what creates a table of the query's rows, with its indexes and comments, unless it is there."""
        target = self._sql.table(address)
        query = self._sql.text(table.query)
        if self._dialect.name == "spark":
            return [f"CREATE TABLE IF NOT EXISTS {target} USING parquet COMMENT {self._marked(table)} AS {query}"]
        if self._dialect.name == "tsql":
            return [f"IF OBJECT_ID({self._sql.string(target)}) IS NULL SELECT * INTO {target} FROM ({query}) AS shape"]
        made = [f"CREATE TABLE IF NOT EXISTS {target} AS {query}"]
        if self._dialect.looks_up_by_index:
            made += [
                f"CREATE INDEX IF NOT EXISTS {self._sql.names(f'{address[1]}_by_{columns[-1]}')} "
                f"ON {target} ({self._sql.names(*columns)})"
                for columns in _LOOK_UPS
                if set(columns) <= set(table.columns)
            ]
        return made + (self._comments("TABLE", target, table) if self._dialect.name == "postgres" else [])

    def empty_table(self, address: Address, table: Definition) -> list[str]:
        """Return what leaves a table there with no rows, whether or not it was there before."""
        if self._dialect.name == "trino":  # many of its connectors cannot delete rows
            return [f"DROP TABLE IF EXISTS {self._sql.table(address)}", *self.table(address, table)]
        return [*self.table(address, table), self._emptied(address)]

    def _emptied(self, address: Address) -> str:
        target = self._sql.table(address)
        return f"TRUNCATE TABLE {target}" if self._dialect.name == "spark" else f"DELETE FROM {target} WHERE 1 = 1"

    def inserts(self, address: Address, columns: Mapping[str, Sequence[Any]]) -> Iterator[str]:
        """Yield the INSERTs for these columns of values, a batch of rows at a time."""
        # Each of Spark's inserts is a job and a file.
        size = _ROWS_PER_INSERT * (20 if self._dialect.name == "spark" else 1)
        rows = zip(*columns.values(), strict=True)
        while batch := list(islice(rows, size)):
            listed = ",\n".join(f"({', '.join(map(self._value, row))})" for row in batch)
            yield f"INSERT INTO {self._sql.table(address)} VALUES\n{listed}"

    def _value(self, value: Any) -> str:
        if type(value) is int or (type(value) is float and abs(value) < float("inf")):
            return repr(value) if type(value) is int or "e" in repr(value) else f"{value!r}e0"
        return self._sql.text(key_literal(value))


def key_literal(value: Any) -> exp.Expr:
    """Return the literal for a value of any type that a key may have."""
    if value is None or isinstance(value, bool | int | float | str):
        return syntax.constant(value)
    kinds = {"date": "date", "datetime": "timestamp", "Decimal": "decimal(38, 10)"}
    if isinstance(value, Decimal) and value == value.to_integral_value():
        return exp.Literal.number(int(value))
    text = syntax.constant(str(value))
    return syntax.cast(text, kinds[type(value).__name__]) if type(value).__name__ in kinds else text
