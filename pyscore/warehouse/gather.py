"""Collects from the warehouse what each kind of model is fitted on."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from pyscore.compile.views import SOURCE_SCHEMA
from pyscore.compile.vortex import moves, row_checks
from pyscore.errors import InputError, find_name
from pyscore.fit.binary.rejects import Applicants
from pyscore.fit.profit import Loans
from pyscore.fit.vortex.history import LEFT, NOT_SEEN, History
from pyscore.model.base import InputType, Model
from pyscore.model.vortex import Book
from pyscore.settings.base import SampledSettings
from pyscore.settings.binary import BinarySettings
from pyscore.settings.profit import ProfitSettings
from pyscore.settings.vortex import VortexSettings
from pyscore.warehouse.calendars import read_calendar
from pyscore.warehouse.checks import check_rows
from pyscore.warehouse.database import Connection, blaming, quoted
from pyscore.warehouse.relation import Relation
from pyscore.warehouse.rows import SourceRows, to_texts

_MOST_PERIODS = 10_000


class Loaded(Protocol):
    """A loaded source. `stored` says that it is a table and not a view."""

    @property
    def key(self) -> list[str]: ...

    @property
    def stored(self) -> bool: ...

    @property
    def relation(self) -> Relation: ...


class Ground:
    """The sources and the models that were published before the one being fitted."""

    def __init__(
        self, connection: Connection, sources: Mapping[str, Loaded], models: Mapping[str, Model], period: str | None
    ) -> None:
        self.connection, self.sources, self.models = connection, sources, models
        self._period = period
        # The rows that were split into samples, if any were.
        self.sampled: SourceRows | None = None
        self._copies: list[str] = []

    def rows(self, source: str, settings: SampledSettings | None = None) -> SourceRows:
        relation = quoted(SOURCE_SCHEMA, source)
        if not self.sources[source].stored:
            # A fitter reads a column at a time, and a view may give its rows in another order each time.
            with blaming(f"the source '{source}' cannot be read", "Mend the query or the table under it."):
                relation = self.copy_of(relation)
        rows = SourceRows(self.connection, relation, self.sources[source].key, settings)
        if settings is not None:
            self.sampled = rows
            rows.set_aside += [find_name(self._period, list(rows.types), "column")] if self._period else []
        return rows

    def copy_of(self, relation: str) -> str:
        self._copies.append(f"temp.main.pyscore_copy_{len(self._copies)}")
        self.connection.execute(f"CREATE TEMP TABLE {self._copies[-1]} AS FROM {relation}")
        return self._copies[-1]

    def release(self) -> None:
        for copy in self._copies:
            self.connection.execute(f"DROP TABLE {copy}")


def gather_rows(settings: SampledSettings, ground: Ground) -> SourceRows:
    return ground.rows(settings.source, settings)


def gather_applicants(settings: BinarySettings, ground: Ground) -> Applicants:
    rejects = ground.rows(settings.rejects.source) if settings.rejects else None
    return Applicants(gather_rows(settings, ground), rejects, ground.models)


def gather_loans(settings: ProfitSettings, ground: Ground) -> Loans:
    return Loans(ground.rows(settings.source), ground.models)


def _book(settings: VortexSettings, relation: Relation) -> Book:
    types = relation.types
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
        calendar=read_calendar(relation, names["period"]),
        state=names[state],
        state_input=inputs[state],
        classes=None if state == "state" else settings.classes,
        balance=names.get("balance"),
        by=names.get("by"),
        by_input=inputs.get("by", "text"),
    )


def gather_history(settings: VortexSettings, ground: Ground) -> History | None:
    if settings.source is None:
        return None
    relation, key = ground.sources[settings.source].relation, ground.sources[settings.source].key
    book = _book(settings, relation)
    check_rows(row_checks(book), relation, key)
    counted = relation.fetch(moves(book, relation.table.copy()))
    counted = counted.sort_by([(name, "ascending") for name in counted.column_names])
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
        key=key,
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
