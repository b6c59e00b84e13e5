"""The database in memory in which a file's rows are scored."""

from collections.abc import Iterator
from contextlib import contextmanager

import pyarrow as pa
from sqlglot import exp

from pyscore.compile.syntax import text_of
from pyscore.settings.project import WarehouseSettings
from pyscore.warehouse.columns import column_type, sql_types
from pyscore.warehouse.database import connect, fetch
from pyscore.warehouse.placeholders import select_nulls
from pyscore.warehouse.relation import Relation

ROWS = "pyscore_rows"


class ScoringDatabase:
    """A database in memory that holds the rows of one call."""

    def __init__(self, settings: WarehouseSettings) -> None:
        self.connection = connect(None, settings)
        self._columns: list[tuple[str, str]] = []

    def hold_rows(self, query: str) -> Relation:
        """Store a query's rows in the table `ROWS`, and return that."""
        self._columns = sql_types(self.connection, f"({query})")
        self._store(query)
        types = {name: column_type(sql_type) for name, sql_type in self._columns}
        return Relation(exp.table_(ROWS), types, lambda tree: self.fetch(text_of(tree)))

    def _store(self, query: str) -> None:
        self.connection.execute(f"CREATE OR REPLACE TABLE {ROWS} AS {query}")

    def fetch(self, sql: str) -> pa.Table:
        """Run a query, and return its rows."""
        return fetch(self.connection, sql)

    @contextmanager
    def one_call(self) -> Iterator[None]:
        """Undo afterwards all that a call stores, so that no row outlasts it.

        After a failure the database is closed.
        """
        try:
            self.connection.begin()
            yield
            self.connection.rollback()
        except BaseException:
            self.connection.close()
            raise


class PlannedOnce(ScoringDatabase):
    """For a few rows at a time, whose queries take far longer to plan than to run.

    A plan lasts as long as its tables do, so the emptied table stays while the rows keep their names and types.
    """

    def __init__(self, settings: WarehouseSettings) -> None:
        super().__init__(settings)
        # The optimiser is slow on long expressions, and would fit a plan to the values of the first rows.
        self.connection.execute("PRAGMA disable_optimizer")
        self._kept_columns = self._columns
        self._plans: dict[str, str] = {}

    def _store(self, query: str) -> None:
        if self._columns == self._kept_columns:
            self.connection.execute(f"INSERT INTO {ROWS} {query}")
        else:
            super()._store(query)

    def fetch(self, sql: str) -> pa.Table:
        if self._columns != self._kept_columns:
            return super().fetch(sql)
        if sql not in self._plans:
            self._plans[sql] = f"plan_{len(self._plans)}"
            self.connection.execute(f"PREPARE {self._plans[sql]} AS {sql}")
        return super().fetch(f"EXECUTE {self._plans[sql]}")

    @contextmanager
    def one_call(self) -> Iterator[None]:
        with super().one_call():
            yield
        if self._columns != self._kept_columns:
            super()._store(f"{select_nulls(self._columns)} LIMIT 0")
            self._kept_columns = self._columns
            self._plans = {}
