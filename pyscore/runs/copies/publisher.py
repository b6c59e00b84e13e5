"""The copies for BI tools: a DuckDB file and a Parquet folder, each written aside and then swapped in."""

import json
from collections.abc import Callable, Collection, Sequence
from contextlib import closing, suppress
from datetime import datetime
from pathlib import Path

import duckdb

from pyscore.compile.places import STORE_SCHEMA, Address
from pyscore.errors import InputError
from pyscore.plans.last_run import CopiedTables
from pyscore.runs.copies import parquet_views, swaps
from pyscore.runs.copies.destinations import DuckDBCopy, ParquetCopy, file_of
from pyscore.runs.copies.last_books import STAMP_TABLE, stamp_query
from pyscore.settings.environments import with_variables
from pyscore.settings.operations import PublishSettings
from pyscore.settings.project import ProjectSettings
from pyscore.warehouse.catalog import Catalog, Description
from pyscore.warehouse.columns import sql_types
from pyscore.warehouse.database import Connection, batches, log_of, quoted, records
from pyscore.warehouse.store import Store

_ON_RUNS = [(STORE_SCHEMA, "run_figures"), (STORE_SCHEMA, "changes")]
_STAMP_COMMENT = "When this copy was built and its last closing booked, in UTC."


class Copies:
    """One run's copies, which are written aside before the commit and swapped in after it."""

    def __init__(self, project: ProjectSettings, settings: PublishSettings, run: int) -> None:
        self._settings = settings
        self._run = run
        self._file, self._folder = (
            project.locate(path) if path else None for path in (settings.duckdb, settings.parquet)
        )
        self._aside: dict[Path, Path] = {}
        self._destinations: list[DuckDBCopy | ParquetCopy] = []
        self._descriptions: dict[Address, Description] = {}
        self._kept: Collection[Address] = ()

    def begin(
        self,
        describe: Callable[[Address], Description],
        tables: Sequence[Address],
        kept: Collection[Address],
        partly_kept: Collection[Address] = (),
    ) -> None:
        """Start copies that will hold these tables. The `kept` stay as they are; the `partly_kept` are read again."""
        self._descriptions = {address: describe(address) for address in tables}
        self._kept = kept
        for target in filter(None, (self._file, self._folder)):
            self._aside[target] = swaps.aside_of(target, self._run, is_folder=target == self._folder)
        if self._file:
            self._destinations.append(DuckDBCopy(self._file, self._aside[self._file], [*kept, *partly_kept]))
        if self._folder:
            self._destinations.append(ParquetCopy(self._folder, self._aside[self._folder]))

    def earlier_rows(self, address: Address) -> tuple[Connection, str]:
        """Return a connection, and the relation in which that finds a partly kept table as it was."""
        return self._destinations[0].earlier, self._destinations[0].earlier_rows(address)

    def append(self, address: Address, connection: Connection, query: str) -> None:
        """Stream a query's rows into a table of each copy."""
        with closing(batches(connection, query)) as rows:
            for batch in rows:
                for destination in self._destinations:
                    destination.append(address, self._descriptions[address], batch)

    def end_table(self, address: Address) -> None:
        """Say that a table has all of its rows."""
        for destination in self._destinations:
            destination.end_table(address)

    def restamp(self, connection: Connection, earlier: CopiedTables, built_at: datetime) -> None:
        """Write aside the copies as they are, with new rows only in the tables that tell of the runs."""
        tables = [(schema, name) for schema, name, _ in earlier]
        self.begin(Catalog(connection).descriptions(), tables, [table for table in tables if table not in _ON_RUNS])
        for address in [table for table in tables if table in _ON_RUNS]:
            self.append(address, connection, f"FROM {quoted(*address)}")
            self.end_table(address)
        self.finish(connection, built_at)

    def finish(self, connection: Connection, built_at: datetime) -> None:
        """Stamp the copies with the run and the warehouse's last closing, and complete them."""
        stamp = stamp_query(self._run, built_at)
        described = Description(_STAMP_COMMENT, dict(sql_types(connection, f"({stamp})")))
        self._descriptions = {STAMP_TABLE: described, **self._descriptions}
        self.append(STAMP_TABLE, connection, stamp)
        self.end_table(STAMP_TABLE)
        for destination in self._destinations:
            destination.finish(self._kept)
        if self._folder:
            new = self._aside[self._folder]
            (new / swaps.STAMP_FILE).write_text(json.dumps(records(connection, stamp)[0], default=datetime.isoformat))
            if new.parent != self._folder:
                parquet_views.carry_over(self._folder, new)

    def check_ownership(self, store: Store) -> None:
        """Refuse to replace a file or folder that pyscore did not publish.

        The warehouse remembers the file, since a reader's lock may keep us from looking inside.
        """
        file = self._file
        folder = self._folder
        written = with_variables(self._settings.duckdb or "")
        if file and file.exists() and written not in store.published_files() and not _has_stamp(file):
            raise InputError(
                f"{file} was not published by pyscore, so it will not be replaced. Move it, or change `duckdb`."
            )
        if (
            folder
            and folder.exists()
            and not (folder / swaps.STAMP_FILE).is_file()
            and (folder.is_file() or not all(map(swaps.is_clutter, folder.iterdir())))
        ):
            raise InputError(
                f"{folder} was not published by pyscore, so it will not be replaced. Move it, or change `parquet`."
            )
        if file:
            store.record_published_file(written)

    def swap_file(self) -> None:
        """Put the new DuckDB file in the place of the one that readers have."""
        if self._file:
            with swaps.replacing(self._file):
                swaps.replace_database(self._aside[self._file], self._file)

    def swap_folder(self) -> None:
        """Put the new Parquet folder in place, and bring its file of views up to date."""
        if folder := self._folder:
            script = "".join(
                parquet_views.view_script(address, description, folder / file_of(address))
                for address, description in self._descriptions.items()
            )
            with swaps.replacing(folder):
                swaps.replace_folder(self._aside[folder], folder)
                parquet_views.bring_up_to_date(folder, script)

    def discard(self) -> None:
        """Remove whatever was written aside and is not now in use."""
        for destination in self._destinations:
            with suppress(OSError, duckdb.Error):  # the run may have failed for a full disk
                destination.close()
        for target, path in self._aside.items():
            if path.resolve() != target.resolve():
                swaps.remove(path)
                swaps.remove(log_of(path))


def _has_stamp(file: Path) -> bool:
    try:
        with duckdb.connect(file, read_only=True) as connection:
            return Catalog(connection).owns(STAMP_TABLE)
    except duckdb.Error:
        return False
