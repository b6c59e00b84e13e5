"""Re-performs closings from what they stored, and says where the books differ."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from datetime import date

import duckdb

from pyscore.errors import PyscoreError
from pyscore.runs.books.archive import Archive
from pyscore.warehouse.books.record import Books, Entry
from pyscore.warehouse.columns import column_types
from pyscore.warehouse.database import one_row, quoted, reason
from pyscore.warehouse.relation import ROWS_NAMED, name_keys

_HALF_A_CENT = 0.005
# Columns that are no money, and are compared to this.
_FRACTIONS = {"pd_12m": 1e-9, "lgd": 1e-9, "rho": 1e-9}


@dataclass(frozen=True)
class Verified:
    """The result of re-performing one closing. `difference` is None if the books agree with it."""

    model: str
    closed_on: date
    run: int
    status: str
    booked_as: str
    model_version: int
    n_rows: int
    provision: float
    difference: str | None


def verified(archive: Archive, entry: Entry) -> Verified:
    """Re-perform a closing with the version and the probation of its day. Its totals too, if it stands."""
    try:
        difference = next(_differences(archive, entry), None)
    except (duckdb.CatalogException, duckdb.BinderException, duckdb.ConversionException) as error:
        difference = f"what it stored cannot be read ({reason(error)})"
    except PyscoreError as error:
        difference = f"its version cannot be opened ({str(error).rstrip('.')})"
    recorded = {field.name: getattr(entry, field.name) for field in fields(Verified) if field.name != "difference"}
    return Verified(**recorded, difference=difference)


def unrecorded_dates(books: Books) -> list[date]:
    """List the dates under which the books hold loans, although no closing of that date stands."""
    if not books.store.catalog.owns(books.loans_address):
        return []
    listed = books.connection.execute(f"SELECT DISTINCT closed_on FROM {quoted(*books.loans_address)} ORDER BY 1")
    return [day for (day,) in listed.fetchall() if books.on(day) is None]


def _differences(archive: Archive, entry: Entry) -> Iterator[str]:
    books = archive.books
    if lost := [day for day, _ in entry.earlier_closings if day in books.lost()]:
        yield f"it followed a closing of {lost[0]}, which the books lack"
    with archive.computed(entry) as results:
        difference = _first_loans_that_differ(books, entry, archive.version_of(entry).model.key, results)
    if difference is not None:
        yield difference
    n_rows, total = one_row(books.connection, f"SELECT COUNT(*), FSUM(provision) FROM ({books.rows_of(entry)})")
    if n_rows != entry.n_rows or abs(total - entry.provision) >= _HALF_A_CENT:
        recorded = f"{entry.n_rows:,} with {entry.provision:,.2f}"
        yield f"it has {n_rows:,} loans with {total or 0:,.2f}, and its record {recorded}"
    # A warehouse of format 2 gets its totals at the next run.
    if not entry.is_replaced and books.store.catalog.owns(books.totals_address):
        stored = books.totals().get(entry.closed_on, {})
        if not archive.link(entry).items() <= stored.items():
            yield "its roll-forward is missing, or runs from another closing than the one before it"
        for name, value in archive.totals(entry).figures.items():
            if abs((value or 0) - (stored[name] or 0)) >= _FRACTIONS.get(name, _HALF_A_CENT):
                yield f"its total `{name}` is stored as {stored[name] or 0:,.2f}, and re-performs to {value or 0:,.2f}"


def _first_loans_that_differ(books: Books, entry: Entry, key: list[str], results: str) -> str | None:
    """Name the loans of which a number differs, or that one side lacks, with the first such number."""
    numbers = [
        name for name, kind in column_types(books.connection, results).items() if kind == "number" and name not in key
    ]
    numbers.sort(key=lambda name: name != "provision")
    branches = " ".join(
        f"WHEN NOT COALESCE(ABS(booked.{name} - anew.{name}) < {_FRACTIONS.get(name, _HALF_A_CENT)}, "
        f"booked.{name} IS NULL AND anew.{name} IS NULL) "
        f"THEN ('{name}', CAST(booked.{name} AS DOUBLE), CAST(anew.{name} AS DOUBLE))"
        for name in numbers
    )
    keys = ", ".join(map(quoted, key))
    found = books.connection.execute(
        f'SELECT {keys}, COUNT(*) OVER (), ":differs" FROM (SELECT {keys}, CASE {branches} END AS ":differs" '
        f"FROM ({books.rows_of(entry)}) AS booked FULL JOIN {results} AS anew USING ({keys})) "
        f'WHERE ":differs" IS NOT NULL ORDER BY {keys} LIMIT {ROWS_NAMED}'
    ).fetchall()
    if not found:
        return None
    name, *values = found[0][-1]
    booked, anew = ("nothing" if value is None else f"{value:,.{9 if name in _FRACTIONS else 2}f}" for value in values)
    which = ", for the first of them" if found[1:] else ""
    loans = name_keys(key, [row[:-1] for row in found])
    return f"it differs at {loans}: `{name}` is booked as {booked}, and re-performs to {anew}{which}"
