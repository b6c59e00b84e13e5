"""The copies for BI tools: a DuckDB file and a Parquet folder, each written aside and then swapped in."""

import json
import shutil
from collections.abc import Iterable
from datetime import datetime
from itertools import chain
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

from pyscore.compile.mart import Mart
from pyscore.compile.views import Compiled
from pyscore.errors import InputError
from pyscore.reports.files import safe_name
from pyscore.runs.copies import parquet_views, swaps
from pyscore.runs.copies.last_books import STAMP_TABLE, last_closing
from pyscore.runs.copies.tables import CopiedTable, copied_tables, tables_on_runs
from pyscore.settings.environments import with_variables
from pyscore.settings.operations import PublishSettings
from pyscore.settings.project import ProjectSettings, WarehouseSettings
from pyscore.version import __version__
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.database import Connection, connect, log_of
from pyscore.warehouse.store import Store


class Copies:
    """One run's copies, which are written aside before the commit and swapped in after it."""

    def __init__(self, project: ProjectSettings, settings: PublishSettings) -> None:
        self._settings = settings
        self._file, self._folder = (
            project.locate(path) if path else None for path in (settings.duckdb, settings.parquet)
        )
        self._aside: dict[Path, Path] = {}
        self._views_script = ""

    def write(
        self, warehouse: Catalog, store: Store, models: list[Compiled], mart: Mart, run: int, built_at: datetime
    ) -> None:
        """Write the chosen views aside. Refuse a destination that pyscore did not publish."""
        self._check_ownership(store)
        self._make_room(run)
        self._write(copied_tables(warehouse, models, mart, self._settings.views), warehouse, run, built_at)

    def restamp(self, connection: Connection, run: int, built_at: datetime) -> None:
        """Write aside the copies as they are, with new rows only in the tables that tell of the runs."""
        self._make_room(run)
        if self._file:
            shutil.copyfile(self._file, self._aside[self._file])
        if self._folder:
            passed_over = shutil.ignore_patterns(".*", "_views.*", "lost+found")
            shutil.copytree(self._folder, self._aside[self._folder], ignore=passed_over)
        warehouse = Catalog(connection)
        self._write(tables_on_runs(warehouse, self._settings.views), warehouse, run, built_at)
        self._views_script = parquet_views.script_in(self._folder) if self._folder else ""

    def _make_room(self, run: int) -> None:
        for target in filter(None, (self._file, self._folder)):
            self._aside[target] = swaps.aside_of(target, run, is_folder=target == self._folder)

    def _write(self, tables: Iterable[CopiedTable], warehouse: Catalog, run: int, built_at: datetime) -> None:
        books = last_closing(warehouse)
        built = {"run": [run], "built_at": [built_at], "package_version": [__version__]}
        stamp = pa.table(built | {name: books[name] for name in books.column_names})
        stamped = CopiedTable(STAMP_TABLE, stamp, "When this copy was built and its last closing booked, in UTC.", {})
        with connect(self._aside[self._file] if self._file else None, WarehouseSettings()) as copy:
            copy.begin()
            catalog = Catalog(copy)
            for table in chain([stamped], tables):
                if self._file:
                    catalog.create_from(table.rows, table.address, table.comment, table.columns)
                if self._folder:
                    self._write_parquet(self._folder, table)
            copy.execute("COMMIT; CHECKPOINT")
        if self._folder:
            new = self._aside[self._folder]
            (new / swaps.STAMP_FILE).write_text(json.dumps(stamp.to_pylist()[0], default=datetime.isoformat))
            if new.parent != self._folder:
                parquet_views.carry_over(self._folder, new)

    def _write_parquet(self, folder: Path, table: CopiedTable) -> None:
        name = Path(safe_name(table.address[0]), f"{table.address[1]}.parquet")
        (path := self._aside[folder] / name).parent.mkdir(parents=True, exist_ok=True)
        pq.write_table(table.rows, path)
        self._views_script += parquet_views.view_script(table, folder / name)

    def _check_ownership(self, store: Store) -> None:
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
        if self._folder:
            with swaps.replacing(self._folder):
                swaps.replace_folder(self._aside[self._folder], self._folder)
                parquet_views.bring_up_to_date(self._folder, self._views_script)

    def discard(self) -> None:
        """Remove whatever was written aside and is not now in use."""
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
