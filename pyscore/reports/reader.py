"""Runs a report's queries on a model's views."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import TracebackType
from typing import Any, Self

from sqlglot import exp

from pyscore.compile import syntax
from pyscore.compile.places import SOURCE_SCHEMA, STORE_SCHEMA, Address
from pyscore.compile.stand_ins import redirected
from pyscore.compile.views import Compiled
from pyscore.findings import Finding
from pyscore.reports.blocks import Rows
from pyscore.warehouse.database import Connection, one_row, quoted, records, temporary


class AbsentView(Exception):
    """Raised for a view that was too large to copy from the engine that holds the model's rows."""


class Reader:
    """Runs queries on one model's views. In a query, the schema `model` stands for that model's own."""

    def __init__(self, connection: Connection, compiled: Compiled, findings: Sequence[Finding] = ()) -> None:
        self._connection = connection
        self._compiled = compiled
        # The fit's findings, which hold the translatable form of the sentences in its views.
        self.findings = findings
        self._held: dict[Address, str] = {}

    def __enter__(self) -> Self:
        if self._compiled.is_unpublished and "arrivals" in self._compiled.stored:
            keys = ", ".join(map(quoted, self._compiled.key))
            address = self._compiled.place.stored("arrivals")
            none = f"SELECT {keys}, 0 AS arrival_batch FROM {quoted(*self._compiled.place.fit_rows)} LIMIT 0"
            self._connection.execute(f"CREATE TEMP TABLE pyscore_no_arrivals AS {none}")
            self._held[address] = "pyscore_no_arrivals"
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        if error is None:
            for table in self._held.values():
                self._connection.execute(f"DROP TABLE temp.main.{quoted(table)}")

    @property
    def model(self) -> str:
        """The model's name."""
        return self._compiled.place.model

    @property
    def key(self) -> list[str]:
        """The columns that identify a row of the model's source."""
        return self._compiled.key

    @property
    def is_oversampled(self) -> bool:
        """Whether the rows are a sample whose rates are corrected to those of a population."""
        return self._compiled.evaluation.population is not None

    @property
    def has_stakes(self) -> bool:
        """Whether the settings give a prevalence or costs by which to judge the cut-off."""
        return any(self._compiled.evaluation.stakes.model_dump().values())

    @property
    def knows_applicants(self) -> bool:
        """Whether the fit counted its rows with no outcome. If not, drift is measured against today's count of them."""
        return self._compiled.evaluation.knows_applicants

    def has(self, view: str) -> bool:
        """Return whether the model has a view of this name."""
        return view in self._compiled.views

    def models_read(self, view: str) -> list[str]:
        """Return the other models whose views this one reads directly. There are none if it is absent."""
        reads = self._compiled.views[view].reads if self.has(view) else []
        return [
            schema for schema, _ in reads if schema not in (self._compiled.place.schema, SOURCE_SCHEMA, STORE_SCHEMA)
        ]

    def own_column(self, view: str, name: str) -> str:
        """Return what a view calls one of its own columns, which is renamed if the key has that name."""
        return self._compiled.views[view].own_column(name)

    def holds(self, view: str) -> bool:
        """Return whether `hold` has kept this view's result."""
        return (self._compiled.place.schema, view) in self._held

    def whole(self, view: str) -> str:
        """Return the SQL for all of a view's rows, reading the held results where there are any."""
        return redirected(self._compiled, self._compiled.whole(view), self._held)

    def hold(self, view: str, without: Sequence[str] = (), where: str = "true") -> None:
        """Compute a view once. The views built on it then read that result, so the rows are not scored again."""
        if not self.has(view):
            return
        table = f"pyscore_held_{view}"
        columns = f"* EXCLUDE ({', '.join(without)})" if without else "*"
        rows = f"SELECT {columns} FROM ({self.whole(view)}) WHERE {where}"
        self._connection.execute(f"CREATE TEMP TABLE {quoted(table)} AS {rows}")
        held = {name for name, *_ in self._connection.execute(f"DESCRIBE {quoted(table)}").fetchall()}
        if held >= set(self._compiled.views[view].column_names) - {"*", *without}:
            self._held[self._compiled.place.schema, view] = table
        else:  # an earlier release made the view, and today's views on it would miss columns
            self._connection.execute(f"DROP TABLE temp.main.{quoted(table)}")

    def stand_in(self, address: Address, rows: str) -> None:
        """Have the views read a query's rows in the place of a table or a view."""
        table = f"pyscore_stand_in_{len(self._held)}"
        self._connection.execute(f"CREATE TEMP TABLE {table} AS {rows}")
        self._held[address] = table

    def counts(self, rows: str, *conditions: str) -> tuple[int, ...]:
        """Count the rows that meet each condition, in a relation that is ready to run, as those from `whole` are."""
        counted = ", ".join(f"COUNT(*) FILTER ({condition})" for condition in conditions)
        return one_row(self._connection, f"SELECT {counted} FROM {rows}")

    def hold_shared(self) -> None:
        """Hold every view that is declared as reused, before most of a model's views are read."""
        for name, view in self._compiled.views.items():
            if view.declaration.reused:
                self.hold(name)

    @contextmanager
    def narrowed(self, view: str, where: str) -> Iterator[None]:
        """Let the views that are built on a view see only some of its rows, for the length of a `with` block."""
        address = (self._compiled.place.schema, view)
        with temporary(self._connection, "VIEW", f"FROM ({self.whole(view)}) WHERE {where}") as rows:
            self._held[address] = rows
            yield
            del self._held[address]

    def rows(self, sql: str) -> Rows:
        """Run a query on the model's views. Raise `AbsentView` if it reads one that is not there."""
        query = syntax.parsed(sql).copy()
        for table in query.find_all(exp.Table):
            if table.db == "model":
                if not self.has(table.name):
                    raise AbsentView(table.name)
                table.set("db", syntax.name(self._compiled.place.schema))
        return read_rows(
            self._connection, redirected(self._compiled, query, self._held), syntax.text_of(query, pretty=True)
        )

    def value(self, sql: str) -> Any:
        """Run a query that gives one row of one column, and return that value."""
        ((value,),) = (row.values() for row in self.rows(sql).records)
        return value


def read_rows(connection: Connection, sql: str, shown: str | None = None) -> Rows:
    """Run a query and return its records. `shown` is the SQL for the report to show, if it differs."""
    return Rows(shown or sql, records(connection, sql))
