"""Collects from the warehouse what each kind of model is fitted on."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pyscore.compile import trees
from pyscore.compile.views import SOURCE_SCHEMA
from pyscore.compile.vortex import moves, row_checks
from pyscore.errors import InputError, find_name
from pyscore.fit.profit import Loans
from pyscore.fit.vortex.history import LEFT, NOT_SEEN, History
from pyscore.model.base import InputType, Model
from pyscore.model.vortex import Book
from pyscore.settings.base import SampledSettings
from pyscore.settings.profit import ProfitSettings
from pyscore.settings.vortex import VortexSettings
from pyscore.warehouse.calendars import read_calendar
from pyscore.warehouse.catalog import column_types
from pyscore.warehouse.checks import check_rows
from pyscore.warehouse.database import Connection, blaming, fetch, quoted
from pyscore.warehouse.rows import SourceRows, to_texts

_COPY = "temp.main.pyscore_fit_rows"
_MOST_PERIODS = 10_000


@dataclass(frozen=True)
class Ground:
    """A model's loaded source, if it has one, and the models published before it."""

    connection: Connection
    source: str | None
    key: list[str]
    stored: bool
    models: Mapping[str, Model]

    @property
    def relation(self) -> str:
        return quoted(SOURCE_SCHEMA, self.source or "")

    def rows(self, settings: SampledSettings | None) -> SourceRows:
        if self.stored:
            return SourceRows(self.connection, self.relation, self.key, settings)
        # A fitter reads a column at a time, and a view may give its rows in another order each time.
        with blaming("its source cannot be read", "Mend the query or the table under it."):
            self.connection.execute(f"CREATE TEMP TABLE {_COPY} AS FROM {self.relation}")
        return SourceRows(self.connection, _COPY, self.key, settings)

    def release(self) -> None:
        self.connection.execute(f"DROP TABLE IF EXISTS {_COPY}")


def gather_rows(settings: SampledSettings, ground: Ground) -> SourceRows:
    return ground.rows(settings)


def gather_loans(settings: ProfitSettings, ground: Ground) -> Loans:
    return Loans(ground.rows(None), ground.models)


def _book(settings: VortexSettings, ground: Ground) -> Book:
    types = column_types(ground.connection, ground.relation)
    names = {
        role: find_name(name, list(types), "column")
        for role in ("account", "period", "state", "days_past_due", "balance", "by")
        if (name := getattr(settings, role))
    }
    for role in ("days_past_due", "balance"):
        if role in names and types[names[role]] != "number":
            raise InputError(
                f"`{role}` must be numeric, but '{names[role]}' is a {types[names[role]]} column. Choose another."
            )
    inputs: dict[str, InputType] = {
        role: "number" if types[name] == "number" else "text" for role, name in names.items()
    }
    state = "state" if "state" in names else "days_past_due"
    return Book(
        account=names["account"],
        calendar=read_calendar(ground.connection, ground.relation, names["period"]),
        state=names[state],
        state_input=inputs[state],
        classes=None if state == "state" else settings.classes,
        balance=names.get("balance"),
        by=names.get("by"),
        by_input=inputs.get("by", "text"),
    )


def gather_history(settings: VortexSettings, ground: Ground) -> History | None:
    if ground.source is None:
        return None
    book = _book(settings, ground)
    check_rows(ground.connection, row_checks(book), ground.relation, ground.key)
    counted = fetch(
        ground.connection,
        f"FROM ({trees.text_of(moves(book, trees.table(SOURCE_SCHEMA, ground.source)))}) ORDER BY ALL",
    )
    numbers = counted["period"].to_numpy()
    period = (numbers - numbers.min()) // book.calendar.step
    if period.max() > _MOST_PERIODS:
        raise InputError(
            f"'{book.calendar.column}' spans {period.max():,} periods. Use dates, or numbers that rise by one."
        )
    origins, destinations, segments = (to_texts(counted[name]) for name in ("from_state", "to_state", "segment"))
    states, segment_names = sorted(origins.levels), sorted(segments.levels)
    positions = {state: position for position, state in enumerate(states)}
    segment_numbers = {segment: number for number, segment in enumerate(segment_names)}
    return History(
        book=book,
        key=ground.key,
        first_period=int(numbers.min()),
        states=states,
        segments=segment_names,
        period=period,
        segment=segments.look_up([segment_numbers[each] for each in segments.levels], -1),
        origin=origins.look_up([positions[each] for each in origins.levels], NOT_SEEN),
        destination=destinations.look_up([positions.get(each, LEFT) for each in destinations.levels], NOT_SEEN),
        is_new=counted["is_new"].to_numpy(zero_copy_only=False),
        is_gap=counted["is_gap"].to_numpy(zero_copy_only=False),
        n=counted["n"].to_numpy().astype(float),
        balance=counted["balance"].fill_null(0).to_numpy(),
        present=np.bincount(period) > 0,
    )
