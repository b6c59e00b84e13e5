"""Keeps a run from overwriting a copy that has closings which the warehouse has lost."""

import json
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import duckdb
import pyarrow.parquet as pq

from pyscore.compile.places import CLOSINGS, STORE_SCHEMA
from pyscore.errors import InputError
from pyscore.runs.copies.swaps import STAMP_FILE, written_aside
from pyscore.settings.environments import with_variables
from pyscore.settings.operations import PublishSettings
from pyscore.settings.project import ProjectSettings
from pyscore.version import __version__
from pyscore.warehouse.database import Connection, literal, one_row, records
from pyscore.warehouse.store import Store

STAMP_TABLE = (STORE_SCHEMA, "published")
# The stamp has these columns, which tell what books a copy has whichever views were chosen for it.
_LAST_CLOSING = (
    "SELECT MAX(closed_at) AS last_closed_at, CAST(ARG_MAX(closed_on, closed_at) AS VARCHAR) AS last_closed_on FROM {}"
)
Stamp = dict[str, Any]


def stamp_query(run: int, built_at: datetime) -> str:
    """Return the query of a copy's stamp: which run built it, when the last closing was booked, and for what date."""
    return (
        f"SELECT CAST({run} AS BIGINT) AS run, TIMESTAMP {literal(str(built_at))} AS built_at, "
        f"{literal(__version__)} AS package_version, * FROM ({_LAST_CLOSING.format('pyscore.closings')})"
    )


def refuse_to_overwrite_books(
    project: ProjectSettings, settings: PublishSettings, store: Store, has_books: bool
) -> None:
    """Refuse a run whose copies have a closing that the warehouse has not, as after its loss or a restore."""
    connection = store.catalog.connection
    stamps = {}
    # Opening the file takes a while, so a project with no provision does that only before it first publishes it.
    if settings.duckdb and (has_books or with_variables(settings.duckdb) not in store.published_files()):
        file = project.locate(settings.duckdb)
        stamps[file] = _in_the_file(file)
    if settings.parquet:
        folder = project.locate(settings.parquet)
        # Moving a folder that is a link moves none of its files, which the run would then clear away.
        is_moved = not folder.exists() and not folder.is_symlink()
        for place in written_aside(folder, folder.parent) if is_moved else [folder.resolve()]:
            stamps[place] = _in_the_folder(place, connection)
    for copy, stamp in stamps.items():
        known = "SELECT COUNT(*) FROM pyscore.closings WHERE closed_at = CAST(? AS TIMESTAMP)"
        if (moment := stamp.get("last_closed_at")) and not one_row(connection, known, [moment])[0]:
            raise InputError(
                f"{copy} has a closing that the warehouse lacks: that of {stamp['last_closed_on']}, booked at "
                f"{str(moment)[:16].replace('T', ' ')} UTC. It may be the last copy of those books, so it will not be "
                "replaced. Run `pyscore restore FILE` on a later backup; or move that very path to a safe place, and "
                "run this again."
            )


def _in_the_file(file: Path) -> Stamp:
    with suppress(duckdb.Error), duckdb.connect(file, read_only=True) as copy:
        (stamp,) = records(copy, "FROM pyscore.published")
        # The copies of earlier releases tell only by their record of closings.
        return stamp if "last_closed_at" in stamp else records(copy, _LAST_CLOSING.format("pyscore.closings"))[0]
    return {}


def _in_the_folder(folder: Path, connection: Connection) -> Stamp:
    with suppress(OSError, ValueError):
        if "last_closed_at" in (stamp := json.loads((folder / STAMP_FILE).read_bytes())):
            return stamp
        connection.register("pyscore_copied", pq.read_table(folder / STORE_SCHEMA / f"{CLOSINGS}.parquet"))
        (stamp,) = records(connection, _LAST_CLOSING.format("pyscore_copied"))
        connection.unregister("pyscore_copied")
        return stamp
    return {}
