"""Opens past closings with the versions that made them, and computes them again from what they stored."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from functools import cache, partial
from typing import Any

from pyscore.runs.active_model import ActiveModel
from pyscore.warehouse.books.performing import Booked, Totals, results_on
from pyscore.warehouse.books.record import Books, Entry


class Archive:
    """A provision's books, with the stored versions behind them."""

    def __init__(self, books: Books) -> None:
        self.books = books
        self._version = cache(lambda name, number: ActiveModel.open(books.store.version(name, number)))
        self._compiled = cache(lambda name, number, day: self._at(self._version(name, number), day).compile())

    @staticmethod
    def _at(active: ActiveModel, day: date | None) -> ActiveModel:
        """Return a version for the stored inputs of a date, which are one period's even if its source is a ledger."""
        return replace(active, model=active.model.on(day).with_key(active.model.key))

    @contextmanager
    def computed(self, entry: Entry) -> Iterator[str]:
        """Hold in a temporary table what a closing's version makes of its inputs and its earlier closings."""
        model = self.version_of(entry).model
        compiled = self._compiled(entry.booked_as, entry.model_version, entry.closed_on if model.is_dated else None)
        closings = self.books.rows_before(entry, entry.probation)
        with results_on(self.books.connection, compiled, model.source, f"FROM {entry.inputs_table}", closings) as table:
            yield table

    def version_of(self, entry: Entry) -> ActiveModel:
        """Open the version that a closing was booked with."""
        return self._version(entry.booked_as, entry.model_version)

    def link(self, entry: Entry) -> dict[str, Any]:
        """Return the columns of a closing's totals that say which two closings they run between today."""
        earlier = self.books.before(entry.closed_on)
        opened_on, opening_run = earlier[-1].id if earlier else (None, None)
        return {"closed_on": entry.closed_on, "run": entry.run, "opened_on": opened_on, "opening_run": opening_run}

    def totals(self, entry: Entry) -> Totals:
        """Work out a closing's totals, from the closing that stands before it today."""
        work_out = self.version_of(entry).kind.closing_totals
        assert work_out is not None
        earlier = self.books.before(entry.closed_on)
        return work_out(self.books.connection, self._booked(earlier[-1]) if earlier else None, self._booked(entry))

    def _booked(self, entry: Entry) -> Booked[Any]:
        active = self.version_of(entry)
        return Booked(
            entry.closed_on,
            active.model.on(entry.closed_on),
            active.stored.place,
            self.books.rows_of(entry),
            f"FROM {entry.inputs_table}",
            partial(self.books.rows_before, entry),
        )
