"""Carries out a run's changes to the books: closing, voiding, restating and renaming."""

from dataclasses import replace
from datetime import date

from pyscore.compile import syntax
from pyscore.errors import InputError, concerning, listing
from pyscore.findings import Finding
from pyscore.kinds import kind_named
from pyscore.plans.steps import Booking
from pyscore.progress import Progress
from pyscore.runs.active_model import ActiveModel
from pyscore.runs.books.archive import Archive
from pyscore.runs.books.new_entries import Feed, new_entry
from pyscore.settings.project import ProjectSettings
from pyscore.sources.load import Source, local_relation
from pyscore.version import __version__
from pyscore.warehouse.books import doubts
from pyscore.warehouse.books.record import Books, Entry
from pyscore.warehouse.books.spellings import respell_keys
from pyscore.warehouse.books.tables import take_over
from pyscore.warehouse.database import blaming
from pyscore.warehouse.relation import Relation
from pyscore.warehouse.run_log import next_run, now
from pyscore.warehouse.store import Store

# The totals that only a closing's own rows tell of.
_OF_THE_MONTH = ("write_offs", "gross_sold", "proceeds", "recoveries")


def provisions_of(project: ProjectSettings) -> list[str]:
    """List the models whose results are booked."""
    return [name for name, settings in project.models.items() if kind_named(settings.kind).keeps_books]


class Bookkeeper:
    """One run's work on the books of all provisions."""

    def __init__(self, project: ProjectSettings, booking: Booking, store: Store, progress: Progress) -> None:
        self._project = project
        self._booking = booking
        self._store = store
        self._progress = progress
        self._connection = store.catalog.connection
        self._books: dict[str, Books] = {}

    def open(self) -> None:
        """Do what needs no loans, before any is loaded: rename, refuse a date, and void."""
        booking = self._booking
        provisions = provisions_of(self._project)
        for name, operations in self._project.operations.items():
            if operations.renamed_from is not None:
                with concerning(f"model '{name}'"):
                    self._rename(name, operations.renamed_from, name in provisions)
        self._books = {name: Books(self._store, name) for name in provisions}
        named = [self._books[name] for name in booking.models]
        if booking.closes is not None:
            doubts.refuse_a_distant_date(booking.closes, date.today())
            for books in [] if booking.replace else named:
                doubts.refuse_if_closed(books, booking.closes)
        elif booking.voids is not None:
            self._void(named, booking.voids)
        elif booking.restate and not any(books.stale() for books in named):
            self._progress.note("no closing rests on one that has been superseded, so there is nothing to restate.")

    def _rename(self, name: str, earlier_name: str, keeps_books: bool) -> None:
        if not keeps_books:
            raise InputError("`renamed_from` hands on a provision's closings, and this kind has none. Remove it.")
        if earlier_name.casefold() in map(str.casefold, self._project.models):
            raise InputError(f"`renamed_from` names '{earlier_name}', which is still a model. Remove one of the two.")
        if (earlier := Books(self._store, earlier_name)).entries:
            take_over(Books(self._store, name), earlier)
            self._progress.note(f"{name}: it takes over the {len(earlier.standing):,} closings of '{earlier_name}'.")

    def _void(self, named: list[Books], day: date) -> None:
        if not any(books.on(day) for books in named):
            dates = sorted({entry.closed_on for books in named for entry in books.standing}, reverse=True)
            choice = f"Choose from {listing(dates, 12)}." if dates else "Nothing is closed."
            raise InputError(f"no closing of {day} stands, so there is none to void. {choice}")
        for books in named:
            if (entry := books.on(day)) is not None:
                books.withdraw(entry, self._booking.note)
                self._progress.note(
                    f"{books.name}: the closing of {day}, {entry.provision:,.2f}, is void. Its rows are kept."
                )
                totals = books.totals().get(day, {})
                if exits := [f"{name} {totals[name]:,.2f}" for name in _OF_THE_MONTH if totals.get(name)]:
                    self._progress.note(
                        f"{books.name}: with it, `roll_forward` loses {', '.join(exits)}. If those took place, close "
                        "that date again, or give them in another month's file."
                    )

    def with_booked_keys(self, source: Source) -> Source:
        """Return a source whose keys are spelt as in the books of the provisions on it."""
        for books in [] if self._project.engine_of(source.name) else self._books.values():
            if self._project.models[books.name].source == source.name and books.standing:
                before = books.before(self._booking.closes or date.max)[-1:]
                findings = respell_keys(books, [*before, books.standing[-1]], source.name, source.key)
                relation = local_relation(self._connection, source.name)
                source = replace(source, relation=relation, findings=source.findings + findings)
        return source

    def keep(self, active: ActiveModel, feed: Feed) -> list[Finding]:
        """Make a provision's bookings, bring its totals up to date, and return what is doubtful about its books."""
        booking = self._booking
        books = self._books[active.stored.name]
        archive = Archive(books)
        findings = doubts.books_left_behind(books, self._project.models)
        closes = booking.closes if books.name in booking.models else None
        if closes is not None:
            self._restate(archive, before=closes)
            for day in [*booking.closes_first, closes]:
                findings += self._close(archive, active, feed, day)
        self._restate(archive, before=date.max)
        findings += self._update_totals(archive, closes)
        if (calendar := active.model.period_read) is not None and active.model.books_exits:
            findings += doubts.unclosed_months(books, calendar.step)
        return findings + doubts.doubts_on_the_books(books)

    def _close(self, archive: Archive, active: ActiveModel, feed: Feed, day: date) -> list[Finding]:
        books = archive.books
        replaced = books.on(day)
        of_its_day = books.of_its_day(day)
        if self._booking.same_version and of_its_day is not None:
            active = archive.version_of(of_its_day)
        entry, findings = new_entry(books, active, feed, day, self._booking.note)
        entry = self._book(archive, entry)
        if replaced is not None:
            self._progress.note(
                f"{books.name}: {day} is replaced, from {replaced.provision:,.2f} to {entry.provision:,.2f}."
            )
        if of_its_day is not None and entry != books.standing[-1]:
            findings += doubts.on_another_version(entry, of_its_day)
        return findings + doubts.doubts_on_a_closing(books, entry, active.model.key)

    def _restate(self, archive: Archive, before: date) -> None:
        """If the request asks for it, book each stale closing before a date again, with its own version and inputs."""
        books = archive.books
        if not (self._booking.restate and books.name in self._booking.models):
            return
        # Restating one closing makes those after it stale in their turn.
        while stale := next((entry for entry in books.stale() if entry.closed_on < before), None):
            anew = replace(stale, closed_at=now(), run=next_run(self._connection), package_version=__version__)
            entry = self._book(archive, replace(anew, note=self._booking.note))
            self._progress.note(
                f"{books.name}: {entry.closed_on} is restated, from {stale.provision:,.2f} to {entry.provision:,.2f}."
            )

    def _book(self, archive: Archive, entry: Entry) -> Entry:
        """Compute a closing from its stored inputs, after the closings that stand today, and put it in the books."""
        books = archive.books
        entry = replace(entry, earlier_closings=[before.id for before in books.before(entry.closed_on)])
        with archive.computed(entry) as table:
            results = Relation.local(self._connection, syntax.table("temp", table))
            is_unknown = syntax.formula("provision IS NULL OR NOT ISFINITE(provision)")
            if rows := results.rows_where(archive.version_of(entry).model.key, is_unknown):
                (why,) = results.totals("MIN(warnings) FILTER (provision IS NULL)")
                raise InputError(
                    f"on {entry.closed_on}, the loss of {rows} cannot be computed ({why}), so nothing was closed. "
                    f"Correct those rows; {books.name}.exposures has each one's `warnings`."
                )
            entry = replace(entry, provision=results.totals("FSUM(provision)")[0])
            with blaming("its loans do not fit its closings", "Restore the key's type.", sql_is_ours=True):
                books.add(entry, f"(SELECT DATE '{entry.closed_on}' AS closed_on, * FROM {table})")
        return entry

    def _update_totals(self, archive: Archive, closes: date | None) -> list[Finding]:
        """Work out the totals of each closing that is new, or now follows another. Return the doubts on `closes`."""
        books = archive.books
        in_force = books.totals()
        for day in in_force.keys() - {entry.closed_on for entry in books.standing}:
            books.supersede_totals(day)
        findings = []
        for entry in books.standing:
            link = archive.link(entry)
            before = in_force.get(entry.closed_on)
            if before is not None and link.items() <= before.items():
                continue
            with self._progress.working(f"Explaining the movement to {entry.closed_on}"):
                totals = archive.totals(entry)
            books.supersede_totals(entry.closed_on)
            books.add_totals({**link, **totals.figures})
            if entry.closed_on == closes:
                findings = totals.findings
            elif before is not None and before["run"] == entry.run:
                self._progress.note(f"{books.name}: the movement to {entry.closed_on} now starts from another opening.")
        return findings
