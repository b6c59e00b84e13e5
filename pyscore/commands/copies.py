"""The copies for BI tools: a DuckDB file and a Parquet folder, each written aside and then swapped in whole."""

import json
import os
import shutil
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

from pyscore.compile.views import STORE_SCHEMA, Compiled, unpublished_views
from pyscore.errors import InputError, suggestion
from pyscore.reports.files import safe_name
from pyscore.reports.reader import Reader
from pyscore.settings.operations import PublishSettings
from pyscore.settings.project import ProjectSettings, WarehouseSettings
from pyscore.version import __version__
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.database import Connection, connect, fetch
from pyscore.warehouse.store import Store

STAMP_FILE = "_published.json"
_STAMP_TABLE = (STORE_SCHEMA, "published")


class Copies:
    def __init__(self, project: ProjectSettings, settings: PublishSettings, store: Store) -> None:
        self._settings, self._store = settings, store
        self._file, self._folder = (
            project.locate(each) if each else None for each in (settings.duckdb, settings.parquet)
        )
        self._aside: dict[Path, Path] = {}

    def write(self, connection: Connection, models: list[Compiled], run: int, built_at: datetime) -> None:
        """Called while the warehouse is locked, so whatever lies aside was left by a run that died."""
        self._check_ownership()
        for target in filter(None, (self._file, self._folder)):
            target.parent.mkdir(parents=True, exist_ok=True)
            for stale in _hidden_beside(target):
                if stale.resolve() != target.resolve():
                    _remove(stale)
            self._aside[target] = target.with_name(f".{target.name}.pyscore-{run}-{os.getpid()}")
        stamp = pa.table({"run": [run], "built_at": [built_at], "package_version": [__version__]})
        with connect(self._aside[self._file] if self._file else None, WarehouseSettings()) as copy:
            catalog = Catalog(copy)
            self._add(catalog, _STAMP_TABLE, stamp, "When this copy was built, in UTC.", {})
            for compiled, view, rows in self._tables(connection, models):
                self._add(
                    catalog, (compiled.place.schema, view), rows, compiled.comment(view), compiled.column_comments(view)
                )
            copy.execute("CHECKPOINT")
        if self._folder:
            (self._aside[self._folder] / STAMP_FILE).write_text(
                json.dumps(stamp.to_pylist()[0], default=datetime.isoformat)
            )

    def _add(
        self, catalog: Catalog, address: tuple[str, str], rows: pa.Table, comment: str, columns: dict[str, str]
    ) -> None:
        if self._file:
            catalog.create_from(rows, address, comment, columns)
        if self._folder:
            path = self._aside[self._folder] / safe_name(address[0]) / f"{address[1]}.parquet"
            path.parent.mkdir(parents=True, exist_ok=True)
            pq.write_table(rows, path)

    def _tables(self, connection: Connection, models: list[Compiled]) -> Iterator[tuple[Compiled, str, pa.Table]]:
        names = {name: view for each in models for view in each.views for name in (view, f"{each.place.schema}.{view}")}
        wanted = self._settings.views
        if unknown := [each for each in wanted or [] if each not in names]:
            raise InputError(f"publish.views: no model has a view '{unknown[0]}'. {suggestion(unknown[0], names)}")
        for compiled in models:
            views = [
                view
                for view in compiled.views
                if (
                    view not in unpublished_views()
                    if wanted is None
                    else {view, f"{compiled.place.schema}.{view}"} & set(wanted)
                )
            ]
            with Reader(connection, compiled) as reader:
                if wanted is None:
                    reader.hold_shared()
                for view in views:
                    yield compiled, view, fetch(connection, reader.whole(view))

    def _check_ownership(self) -> None:
        """The warehouse remembers the file, since a reader's lock may keep us from looking inside."""
        file, folder = self._file, self._folder
        if (
            file
            and file.exists()
            and self._settings.duckdb not in self._store.published_files()
            and not _has_stamp(file)
        ):
            raise InputError(
                f"{file} was not published by pyscore, so it will not be replaced. Move it, or change `duckdb`."
            )
        if (
            folder
            and folder.exists()
            and not (folder / STAMP_FILE).is_file()
            and (folder.is_file() or any(folder.iterdir()))
        ):
            raise InputError(
                f"{folder} was not published by pyscore, so it will not be replaced. Move it, or change `parquet`."
            )
        if self._settings.duckdb is not None:
            self._store.record_published_file(self._settings.duckdb)

    def swap_in(self) -> None:
        """A reader that has the old copy open keeps it. The old folder goes at the next run."""
        if self._file:
            self._aside.pop(self._file).replace(self._file)
        if not self._folder:
            return
        new = self._aside.pop(self._folder)
        link = new.with_name(f"{new.name}-link")
        try:
            link.symlink_to(new.name, target_is_directory=True)
        except OSError:  # Windows, without the right to make links
            link = new
        if self._folder.exists() and not self._folder.is_symlink():
            self._folder.rename(new.with_name(f"{new.name}-old"))
        link.replace(self._folder)

    def discard(self) -> None:
        for path in self._aside.values():
            _remove(path)
            _remove(path.with_name(f"{path.name}.wal"))


def _hidden_beside(target: Path) -> list[Path]:
    return [each for each in target.parent.iterdir() if each.name.startswith(f".{target.name}.pyscore-")]


def _remove(path: Path) -> None:
    shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink(missing_ok=True)


def _has_stamp(file: Path) -> bool:
    try:
        with duckdb.connect(file, read_only=True) as connection:
            return Catalog(connection).owns(_STAMP_TABLE)
    except duckdb.Error:
        return False
