"""What stops a closing, and what is doubtful about one or about the books."""

from collections.abc import Collection
from datetime import date
from itertools import pairwise

from pyscore.errors import InputError, listing
from pyscore.findings import Finding
from pyscore.messages import Message
from pyscore.warehouse.books.record import Books, Entry, read_entries
from pyscore.warehouse.checks import fingerprint
from pyscore.warehouse.columns import sql_types
from pyscore.warehouse.database import one_row, quoted

_MANY_LOANS = 20
_MOST_MONTHS_AHEAD = 2


def months_between(earlier: date, later: date) -> int:
    """Return by how many calendar months the second date follows the first, whatever their days."""
    return 12 * (later.year - earlier.year) + later.month - earlier.month


def refuse_a_distant_date(day: date, today: date) -> None:
    """Refuse a date that must be a slip, since every true month-end would lie before it."""
    if (months_between(today, day), day.day) > (_MOST_MONTHS_AHEAD, today.day):
        raise InputError(f"{day} is more than two months ahead of today, {today}. Correct the date.")


def refuse_if_closed(books: Books, day: date) -> None:
    """Refuse a date that is closed already, or that lies before the latest closing."""
    if books.on(day) is not None:
        raise InputError(f"{day} is closed for '{books.name}'. Use --replace to close it again.")
    if books.standing and day < (last := books.standing[-1].closed_on):
        raise InputError(
            f"{day} is before the closing of {last} for '{books.name}', and would change a later month's movement. "
            f"Use --replace to add it all the same, or `pyscore void` if {last} was a slip."
        )


def refuse_a_second_date(books: Books, day: date) -> None:
    """Refuse a month of a ledger that is closed under another day, since both would hold the same rows."""
    for entry in books.standing:
        if entry.closed_on != day and months_between(entry.closed_on, day) == 0:
            raise InputError(
                f"that month of the ledger is closed as {entry.closed_on}. To restate it, use that date and --replace."
            )


def _have_the_same_inputs(books: Books, first: Entry, second: Entry) -> bool:
    """Compare two closings on the columns that both read, since their versions may differ."""
    if first.n_rows != second.n_rows:
        return False
    if first.data_fingerprint == second.data_fingerprint:
        return True
    if first.version == second.version:
        return False
    tables = (first.inputs_table, second.inputs_table)
    columns = ({name.casefold() for name, _ in sql_types(books.connection, table)} for table in tables)
    shared = sorted(set.intersection(*columns))
    return len({fingerprint(books.connection, table, shared) for table in tables}) == 1


def refuse_a_later_file(books: Books, entry: Entry) -> None:
    """Refuse to close a date on the rows of a later closing, unless that date itself was closed on them too."""
    day = entry.closed_on
    if (own := books.on(day)) is not None and _have_the_same_inputs(books, own, entry):
        return
    for later in reversed(books.standing):
        if later.closed_on > day and _have_the_same_inputs(books, later, entry):
            raise InputError(
                f"these are the very loans that {later.closed_on} was closed on, so nothing was closed. Put the file "
                f"of {day} in the source's place, or `pyscore void` the later closing if its date was a slip."
            )


def on_another_version(entry: Entry, of_its_day: Entry) -> list[Finding]:
    """Warn that a past month has been booked with other assumptions than those of its day."""
    if entry.version == of_its_day.version:
        return []
    closed_with_later_version = Message(
        "closed_with_later_version",
        "{date} is booked with today's version, and not with version {version} of its day, so today's LGD, PDs and "
        "scenarios are in its figure. To correct only its rows, close it again with --replace --same-version.",
        date=entry.closed_on,
        version=of_its_day.model_version,
    )
    return [Finding.warning(closed_with_later_version)]


def doubts_on_a_closing(books: Books, entry: Entry, key: list[str]) -> list[Finding]:
    """Return what is doubtful about a closing, beside the one before it."""
    if not (earlier := books.before(entry.closed_on)):
        return []
    before = earlier[-1]
    n_loans, still_here, gone_in_default = one_row(
        books.connection,
        "SELECT COUNT(*), COUNT(today.closed_on), COUNT(*) FILTER (earlier.stage = 3 AND today.closed_on IS NULL) "
        f"FROM ({books.rows_of(before)}) AS earlier LEFT JOIN ({books.rows_of(entry)}) AS today "
        f"USING ({', '.join(map(quoted, key))}) WHERE earlier.exposure > 0",
    )
    findings = []
    # Half of a small book can be repaid in a month.
    if still_here < n_loans * (0.5 if n_loans >= _MANY_LOANS else 0.2):
        loans_gone = Message(
            "loans_gone",
            "{gone:,} of the {loans:,} loans of {date} are gone, as if the key or the export had changed. "
            "Check the source, and close again with --replace.",
            gone=n_loans - still_here,
            loans=n_loans,
            date=before.closed_on,
        )
        findings.append(Finding.warning(loans_gone))
    if twin := next((other for other in reversed(earlier) if _have_the_same_inputs(books, other, entry)), None):
        loans_unchanged = Message(
            "loans_unchanged",
            "the loans are just as they were on {date}. Check the source, and close again with --replace.",
            date=twin.closed_on,
        )
        findings.append(Finding.warning(loans_unchanged))
    if gone_in_default:
        defaulted_loans_gone = Message(
            "defaulted_loans_gone",
            "{loans:,} loans in stage 3 are gone, and count as derecognised. `written_off` marks a write-off.",
            loans=gone_in_default,
        )
        findings.append(Finding.note(defaulted_loans_gone))
    if entry.probation and months_between(before.closed_on, entry.closed_on) != 1:
        closing_skipped = Message(
            "closing_skipped",
            "`probation` counts closings, and that of {date} is not a month back.",
            date=before.closed_on,
        )
        findings.append(Finding.note(closing_skipped))
    return findings


def doubts_on_the_books(books: Books) -> list[Finding]:
    """Return the warnings that hold until the books are mended: of closings that are stale, or lost."""
    findings = []
    if stale := books.stale():
        closings_not_restated = Message(
            "closings_not_restated",
            "the probation in the closing of {dates} rests on earlier closings that have been replaced, added or "
            "voided without --restate. Run `pyscore restate`, which recomputes it from the inputs that it stored.",
            dates=listing([entry.closed_on for entry in stale], 4),
        )
        findings.append(Finding.warning(closings_not_restated))
    if lost := books.lost():
        closings_lost = Message(
            "closings_lost",
            "the books lack the closing of {dates}, which a later one followed, as when an old copy of the warehouse "
            "is put beside a newer .wal file. Restore a backup, or close that date again with --replace.",
            dates=listing(lost, 4),
        )
        findings.append(Finding.warning(closings_lost))
    return findings


def unclosed_months(books: Books, step: int) -> list[Finding]:
    """Warn of the latest gap in the closings of a ledger, whose periods are `step` months apart."""
    dates = [entry.closed_on for entry in books.standing]
    if not (gaps := [pair for pair in pairwise(dates) if months_between(*pair) > step]):
        return []
    ledger_months_unclosed = Message(
        "ledger_months_unclosed",
        "the ledger's months between {before} and {date} are not closed, so `roll_forward` lacks their write-offs, "
        "sales and recoveries. Close them with --replace.",
        before=gaps[-1][0],
        date=gaps[-1][1],
    )
    return [Finding.warning(ledger_months_unclosed)]


def books_left_behind(books: Books, declared: Collection[str]) -> list[Finding]:
    """Warn a provision that has no closings of those of a model which is no longer `declared`."""
    if books.standing:
        return []
    names = set(map(str.casefold, declared))
    entries = read_entries(books.store)
    if not (left := [entry for entry in entries if not entry.is_replaced and entry.model.casefold() not in names]):
        return []
    books_restart = Message(
        "books_restart",
        "its books start empty, while those of '{model}' run to {date} and belong to no model now. If it is that "
        'provision under a new name, set `renamed_from = "{model}"`.',
        model=left[-1].model,
        date=left[-1].closed_on,
    )
    return [Finding.warning(books_restart)]
