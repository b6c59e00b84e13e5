"""Where `init` finds its rows: a file, a table in a database, or a DataFrame."""

import os
import re
import shutil
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, closing, contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from sqlglot import exp

from pyscore.engines.base import Secrets
from pyscore.engines.copied_rows import copied_rows
from pyscore.engines.postgres import Postgres
from pyscore.engines.users_sql import parse_users_sql
from pyscore.errors import InputError, MissingTableError, suggestion
from pyscore.progress import Progress
from pyscore.settings.environments import VARIABLE
from pyscore.settings.project import WarehouseSettings
from pyscore.settings.sources import SourceSettings
from pyscore.sources.containers import as_parquet
from pyscore.sources.database_files import copy_duckdb_table, database_in, find_sqlite_table, only_table
from pyscore.sources.files import OpenFile, open_file
from pyscore.sources.memory import Memory
from pyscore.sources.queries import table_address
from pyscore.sources.scans import parquet_relation
from pyscore.sources.time_zones import in_local_time
from pyscore.warehouse.columns import column_types
from pyscore.warehouse.database import Connection, quoted

# libpq's own name for it, which many users have set already.
PASSWORD_VARIABLE = "PGPASSWORD"
_TARGET = "database"
_PASSWORDS = (re.compile(r"^(\w+://[^/:]*:)(?!\d+/)(.+)(?=@)"), re.compile(r"([?&]password=)([^&]+)"))


class Origin(ABC):
    """Rows to start a project from, and the settings by which it will find them again."""

    # What messages call it, and what the source is to be named after.
    label: str
    name: str
    # The key that its database declares.
    primary_key: list[str] = []
    # Whether it is read as a file is, and so takes settings like `decimal`.
    is_a_file = True
    # The source's settings that its database suggests.
    reading: Mapping[str, Any] = {}

    @abstractmethod
    def open(self, connection: Connection, settings: SourceSettings) -> AbstractContextManager[OpenFile]:
        """Read the rows as a build will."""

    @abstractmethod
    def settings(self, folder: Path, has_key: bool) -> dict[str, Any]:
        """Return what pyscore.toml in this folder says of it: `source`, and perhaps `warehouse` or `url`."""

    def settle_in(self, folder: Path, progress: Progress) -> None:  # noqa: B027 (most have nothing to do)
        """Save in the project's folder whatever its settings need, or tell the user what they must provide."""


def origin_of(given: Any, table: str | None, scratch: Path) -> Origin:
    """Tell what the user has handed to `init`. Copies go into the folder `scratch`."""
    if not isinstance(given, str | os.PathLike):
        return _Frame(given, table or "data", scratch)
    if scheme := re.match(r"([\w+]{2,})://", str(given)):
        if scheme[1].lower() not in ("postgresql", "postgres"):
            raise InputError(
                f"`init` reads no address that starts with {scheme[0]}. Name a file, or give one that starts with "
                "postgresql://."
            )
        return _PostgresTable(str(given), table)
    path = Path(given)
    match database_in(path):
        case "duckdb":
            return _DuckdbTable(path, table, scratch)
        case "sqlite":
            return _SqliteTable(path, table)
    if table is not None and path.exists():
        raise InputError(f"{path.name} is no DuckDB or SQLite database, so it has no table. Leave out --table.")
    return _File(path)


def _path_from(folder: Path, file: Path) -> str:
    folder = folder.resolve()
    file = Path(os.path.abspath(file))  # noqa: PTH100 (a link to the latest export stays one)
    return (file.relative_to(folder) if file.is_relative_to(folder) else file).as_posix()


class _File(Origin):
    def __init__(self, path: Path) -> None:
        self.path = path
        self.label = path.name
        self.name = path.name.split(".")[0]

    def open(self, connection: Connection, settings: SourceSettings) -> AbstractContextManager[OpenFile]:
        return open_file(connection, self.path, settings, Memory())

    def settings(self, folder: Path, has_key: bool) -> dict[str, Any]:
        return {"source": {"path": _path_from(folder, self.path)}}


class _SqliteTable(_File):
    def __init__(self, path: Path, table: str | None) -> None:
        super().__init__(path)
        self.name, self.primary_key = find_sqlite_table(path, table)

    def open(self, connection: Connection, settings: SourceSettings) -> AbstractContextManager[OpenFile]:
        return super().open(connection, settings.model_copy(update={"table": self.name}))

    def settings(self, folder: Path, has_key: bool) -> dict[str, Any]:
        return {"source": {"path": _path_from(folder, self.path), "table": self.name}}


class _Frame(_File):
    """A DataFrame is kept as a Parquet file in the project, so that every later command finds its rows."""

    def __init__(self, frame: Any, name: str, scratch: Path) -> None:
        super().__init__(as_parquet(frame, "the DataFrame", scratch))
        self.label = "the DataFrame"
        self.name = re.sub(r"\W+", "_", name)
        self._place = Path("data", f"{self.name}.parquet")

    def settings(self, folder: Path, has_key: bool) -> dict[str, Any]:
        # An earlier project's rows, or the user's own, are never written over.
        number = 1
        while (folder / self._place).exists():
            number += 1
            self._place = self._place.with_stem(f"{self.name}_{number}")
        return {"source": {"path": self._place.as_posix()}}

    def settle_in(self, folder: Path, progress: Progress) -> None:
        (folder / self._place).parent.mkdir(exist_ok=True)
        shutil.copyfile(self.path, folder / self._place)
        progress.note(f"the DataFrame's rows are now in {folder / self._place}, which the source reads.")


@contextmanager
def _as_a_table(connection: Connection, query: str, settings: SourceSettings) -> Iterator[OpenFile]:
    """Give a query's rows with the types that they have."""
    query, findings = in_local_time(connection, query, settings.time_zone)
    yield OpenFile(query, list(column_types(connection, f"({query})")), {}, {}, findings, has_types=True)


class _DuckdbTable(Origin):
    is_a_file = False

    def __init__(self, path: Path, table: str | None, scratch: Path) -> None:
        self._path = path
        self._copy = scratch / "table.parquet"
        self.label, self.primary_key = copy_duckdb_table(path, WarehouseSettings(), table, self._copy)
        self.name = table_address(self.label)[1]

    def open(self, connection: Connection, settings: SourceSettings) -> AbstractContextManager[OpenFile]:
        return _as_a_table(connection, f"SELECT * FROM {parquet_relation(self._copy)}", settings)

    def settings(self, folder: Path, has_key: bool) -> dict[str, Any]:
        # A live table needs a key. A query's rows can be numbered, since they are stored at each run.
        source = {"table": self.label} if has_key else {"query": f"select * from {quoted(*table_address(self.label))}"}
        return {"source": source, "warehouse": _path_from(folder, self._path)}


class _PostgresTable(Origin):
    is_a_file = False

    def __init__(self, url: str, table: str | None) -> None:
        self._url, self._variables = _without_password(url)
        with closing(self._connect()) as engine:
            tables = engine.users_tables()
            self.label = table or only_table(tables)
            parsed = parse_users_sql(self.label, exp.Table, Postgres.dialect)
            if (key := engine.primary_key(self.label)) is None:
                raise MissingTableError(f"there is no table '{table}'. {suggestion(self.label, tables)}")
            self._query = f"SELECT * FROM {parsed.sql(Postgres.dialect.name)}"
            # In UTC, the last evening of a month may fall in the next.
            has_zones = any(getattr(kind, "tz", None) for kind in engine.fetch(f"{self._query} LIMIT 0").schema.types)
            if has_zones and "/" in (zone := engine.time_zone()) and not zone.startswith("Etc/"):
                self.reading = {"time_zone": zone}
        self.name = parsed.name
        self.primary_key = key

    def _connect(self) -> Postgres:
        secrets = Secrets(self._variables)
        return Postgres(secrets.filled(self._url), secrets)

    @contextmanager
    def open(self, connection: Connection, settings: SourceSettings) -> Iterator[OpenFile]:
        with (
            closing(self._connect()) as engine,
            copied_rows(connection, engine, self._query) as query,
            _as_a_table(connection, query, settings) as opened,
        ):
            yield opened

    def settings(self, folder: Path, has_key: bool) -> dict[str, Any]:
        return {"source": {"target": _TARGET, "table": self.label, "copy": True}, "url": self._url}

    def settle_in(self, folder: Path, progress: Progress) -> None:
        if any(os.environ.get(name) != password for name, password in self._variables.items()):
            progress.note(f"the password is not written down. Put it in the environment variable {PASSWORD_VARIABLE}.")


def _without_password(url: str) -> tuple[str, Mapping[str, str]]:
    """Return a URL with a variable in the place of its password, and that variable's value."""
    variables: dict[str, str] = {}
    # The one among the options is taken out first, since it may hold an @.
    for pattern in reversed(_PASSWORDS):
        if (found := pattern.search(url)) and not VARIABLE.fullmatch(found[2]):
            variables.setdefault(PASSWORD_VARIABLE, unquote(found[2]))
            url = f"{url[: found.start(2)]}${{{PASSWORD_VARIABLE}}}{url[found.end(2) :]}"
    return url, variables
