"""Keeps a run from overwriting a copy that has closings which the warehouse has lost."""

import json
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

from pyscore.compile.places import CLOSINGS, STORE_SCHEMA
from pyscore.errors import InputError
from pyscore.runs.copies.swaps import STAMP_FILE, written_aside
from pyscore.settings.environments import with_variables
from pyscore.settings.operations import PublishSettings
from pyscore.settings.project import ProjectSettings
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.database import fetch, one_row, records
from pyscore.warehouse.store import Store

STAMP_TABLE = (STORE_SCHEMA, "published")
# The stamp's column that tells which books a copy has, whichever views were chosen for it.
LAST_CLOSED = "last_closed_at"
_LAST_CLOSED = "SELECT MAX(closed_at) FROM pyscore.closings"


def last_closed(warehouse: Catalog) -> pa.ChunkedArray:
    """Return, as a column of one row, when the latest closing was booked."""
    return fetch(warehouse.connection, _LAST_CLOSED).column(0)


def refuse_to_overwrite_books(
    project: ProjectSettings, settings: PublishSettings, store: Store, has_books: bool
) -> None:
    """Refuse a run whose copies have a closing that the warehouse has not, as after its loss or a restore."""
    moments = {}
    # Opening the file takes a while, so a project with no provision does that only before it first publishes it.
    if settings.duckdb and (has_books or with_variables(settings.duckdb) not in store.published_files()):
        file = project.locate(settings.duckdb)
        moments[file] = _in_the_file(file)
    if settings.parquet:
        folder = project.locate(settings.parquet)
        # Moving a folder that is a link moves none of its files, which the run would then clear away.
        is_moved = not folder.exists() and not folder.is_symlink()
        for place in written_aside(folder, folder.parent) if is_moved else [folder.resolve()]:
            moments[place] = _in_the_folder(place)
    for copy, moment in moments.items():
        known = "SELECT COUNT(*) FROM pyscore.closings WHERE closed_at = ?"
        if moment is not None and not one_row(store.catalog.connection, known, [moment])[0]:
            raise InputError(
                f"{copy} has a closing, booked at {moment:%Y-%m-%d %H:%M} UTC, that the warehouse lacks. It may be "
                "the last copy of those books, so it will not be replaced. Run `pyscore restore FILE` on a backup "
                "that has that closing; or move that very path to a safe place, and run this again."
            )


def _in_the_file(file: Path) -> datetime | None:
    with suppress(duckdb.Error), duckdb.connect(file, read_only=True) as connection:
        (stamp,) = records(connection, "FROM pyscore.published")
        # The copies of earlier releases tell only by their record of closings.
        return stamp[LAST_CLOSED] if LAST_CLOSED in stamp else one_row(connection, _LAST_CLOSED)[0]
    return None


def _in_the_folder(folder: Path) -> datetime | None:
    with suppress(OSError, ValueError):
        stamp = json.loads((folder / STAMP_FILE).read_bytes())
        if LAST_CLOSED in stamp:
            return stamp[LAST_CLOSED] and datetime.fromisoformat(stamp[LAST_CLOSED])
        return max(pq.read_table(folder / STORE_SCHEMA / f"{CLOSINGS}.parquet")["closed_at"].to_pylist())
    return None
