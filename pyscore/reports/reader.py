"""Runs a report's queries on a model's views."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from types import TracebackType
from typing import Any, Self

from sqlglot import exp

from pyscore.compile import curve_cells, syntax
from pyscore.compile.copying import copy_of
from pyscore.compile.places import SOURCE_SCHEMA, STORE_SCHEMA, Address
from pyscore.compile.stand_ins import redirected
from pyscore.compile.views import Compiled
from pyscore.findings import Finding
from pyscore.reports.blocks import Rows
from pyscore.warehouse.database import Connection, one_row, quoted, records, temporary, temporary_name


class AbsentView(Exception):
    """Raised for a view that was too large to copy from the engine that holds the model's rows."""


class Reader:
    """Runs queries on one model's views. In a query, the schema `model` stands for that model's own."""

    def __init__(self, connection: Connection, compiled: Compiled, findings: Sequence[Finding] = ()) -> None:
        self._connection = connection
        self._compiled = replace(compiled, views={name: view.in_the_warehouse for name, view in compiled.views.items()})
        # The fit's findings, which hold the translatable form of the sentences in its views.
        self.findings = findings
        self._held: dict[Address, str] = {}

    def __enter__(self) -> Self:
        if self._compiled.is_unpublished and "arrivals" in self._compiled.stored:
            keys = ", ".join(map(quoted, self._compiled.key))
            none = f"SELECT {keys}, 0 AS arrival_batch FROM {quoted(*self._compiled.place.fit_rows)} LIMIT 0"
            self.stand_in(self._compiled.place.stored("arrivals"), none)
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        if error is None and self._held:
            self._connection.execute(";".join(f"DROP TABLE temp.main.{table}" for table in self._held.values()))
            self._held.clear()

    @property
    def model(self) -> str:
        """The model's name."""
        return self._compiled.place.model

    @property
    def key(self) -> list[str]:
        """The columns that identify a row of the model's source."""
        return self._compiled.key

    @property
    def predicts(self) -> str | None:
        """What the model predicts, in words, if it has an outcome."""
        return self._compiled.evaluation.target or self._compiled.evaluation.unranked_target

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

    def hold(self, view: str, where: str = "true") -> None:
        """Compute a view once. The views built on it then read that result, so the rows are not scored again."""
        if not self.has(view) or self.holds(view):
            return
        address = (self._compiled.place.schema, view)
        rows = self.whole(view)
        self.stand_in(address, f"FROM ({rows}) WHERE {where}")
        expected = set(self._compiled.views[view].column_names) - {"*"}
        # If an earlier release made the view, today's views on it would miss columns.
        is_the_warehouses = rows.endswith(quoted(*address))
        if is_the_warehouses and not expected.issubset(self._connection.table(self._held[address]).columns):
            self._connection.execute(f"DROP TABLE temp.main.{self._held.pop(address)}")

    def hold_the_curves(self) -> None:
        """Rank the scores once, and hold `metrics` and the few steps that the charts and the intervals read."""
        compiled = self._compiled
        are_computed_here = all(
            self.has(view) and not self.holds(view) and not compiled.views[view].is_copied
            for view in ("score_steps", "metrics")
        )
        if not (are_computed_here and self.holds("score_counts")):
            self.hold("score_steps")
            return
        cells = (compiled.place.schema, "curve_cells")
        for address, query in (
            (cells, curve_cells.cells_of_the_curve(compiled)),
            ((compiled.place.schema, "metrics"), curve_cells.metrics_from(compiled, cells)),
            ((compiled.place.schema, "score_steps"), curve_cells.steps_from(compiled, cells)),
        ):
            self.stand_in(address, redirected(compiled, query, self._held))

    def hold_for(self, wanted: Collection[str]) -> None:
        """Hold what it takes to read all of these views, and the report, with no summary computed twice.

        That is each summary among and under them, and each `reused` view of rows that they would compute again.
        """
        schema = self._compiled.place.schema
        times_read = Counter(wanted)
        worth_holding = []
        readers_of_steps = {"score_steps"}.intersection(wanted)
        for name, view in reversed(self._compiled.views.items()):
            if not times_read[name] or self.holds(name):
                continue
            if not view.declaration.is_by_row or (view.declaration.reused and (times_read[name] > 1 or name in wanted)):
                worth_holding.append(name)
                times_read[name] = 1
            for mention in [] if view.is_copied else view.text.mentions:
                if mention.address[0] == schema:
                    times_read[mention.address[1]] += times_read[name]
                if mention.address == (schema, "score_steps"):
                    readers_of_steps.add(name)
        for name in reversed(worth_holding):
            if name == "score_steps" and readers_of_steps <= curve_cells.EXACT_FROM_CELLS:
                self.hold_the_curves()
            else:
                self.hold(name)

    def stand_in(self, address: Address, rows: str) -> None:
        """Have the views read a query's rows in the place of a table or a view."""
        table = temporary_name(address[1] if address[1].isascii() and address[1].isidentifier() else "")
        self._connection.execute(f"CREATE TEMP TABLE {table} AS {rows}")
        self._held[address] = table

    def counts(self, rows: str, *conditions: str) -> tuple[int, ...]:
        """Count the rows that meet each condition, in a relation that is ready to run, as those from `whole` are."""
        counted = ", ".join(f"COUNT(*) FILTER ({condition})" for condition in conditions)
        return one_row(self._connection, f"SELECT {counted} FROM {rows}")

    @contextmanager
    def narrowed(self, view: str, where: str) -> Iterator[None]:
        """Spare the views that are built on a view its other rows, for the length of a `with` block.

        A view that is held stays whole, so a query must still choose its own rows.
        """
        before = self._held
        with temporary(self._connection, "VIEW", f"FROM ({self.whole(view)}) WHERE {where}") as rows:
            self._held = before | {(self._compiled.place.schema, view): rows}
            yield
            self._held = before

    def rows(self, sql: str) -> Rows:
        """Run a query on the model's views. Raise `AbsentView` if it reads one that is not there."""
        query = copy_of(syntax.parsed(sql))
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
