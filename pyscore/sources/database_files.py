"""Copies a table out of a SQLite or DuckDB file, and changes nothing in that file."""

import csv
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Literal

from pyscore.errors import InputError, MissingTableError, listing, suggestion
from pyscore.settings.project import WarehouseSettings
from pyscore.sources.queries import table_address
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.columns import primary_key
from pyscore.warehouse.database import blaming, connect, literal, quoted

_SQLITE_TABLES = (
    "SELECT name FROM sqlite_master WHERE type IN ('table', 'view') AND name NOT LIKE 'sqlite!_%' ESCAPE '!'"
)


def database_in(path: Path) -> Literal["duckdb", "sqlite"] | None:
    """Return which of these a file's first bytes show it to be, if either."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        head = file.read(16)
    if head == b"SQLite format 3\x00":
        return "sqlite"
    return "duckdb" if head[8:12] == b"DUCK" and head[14] == 0 else None


def only_table(tables: Sequence[str]) -> str:
    """Return a database's one table, for a user who named none."""
    if len(tables) == 1:
        return tables[0]
    choice = f"Choose from {listing(sorted(tables), 30)}" if tables else "It has none yet"
    raise InputError(f"name one of its tables with --table, or with the source's `table`. {choice}.")


@contextmanager
def _sqlite(path: Path) -> Iterator[sqlite3.Connection]:
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True, timeout=30)) as connection:
            yield connection
    except sqlite3.Error as error:
        raise InputError(f"{path.name} cannot be read: {error}. Close what writes to it, or repair it.") from None


def find_sqlite_table(path: Path, table: str | None) -> tuple[str, list[str]]:
    """Return a table's name as a SQLite file spells it, and its primary key."""
    with _sqlite(path) as connection:
        tables = [name for (name,) in connection.execute(_SQLITE_TABLES)]
        if table is not None and table not in tables:
            table = table.removeprefix("main.").strip('"')
        name = only_table(tables) if table is None else {name.casefold(): name for name in tables}.get(table.casefold())
        if name is None:
            raise MissingTableError(f"there is no table '{table}'. {suggestion(table or '', tables)}")
        key = connection.execute("SELECT name FROM pragma_table_info(?) WHERE pk > 0 ORDER BY pk", [name])
        return name, [column for (column,) in key]


def copy_sqlite_table(path: Path, table: str | None, copy: Path) -> list[str]:
    """Write a SQLite table's rows as CSV with no header, and return its columns' names.

    SQLite has no dates, and lets any column hold any value. Its rows are therefore typed as a text file's are.
    """
    name, _ = find_sqlite_table(path, table)
    with _sqlite(path) as connection, copy.open("w", encoding="utf-8", newline="") as file:
        rows = connection.execute(f"SELECT * FROM {quoted(name)}")
        csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_ALL).writerows(rows)
        return [column[0] for column in rows.description]


def copy_duckdb_table(path: Path, settings: WarehouseSettings, table: str | None, copy: Path) -> tuple[str, list[str]]:
    """Write a table or view of a DuckDB file as Parquet. Return its name and its primary key."""
    with connect(path, settings, read_only=True) as connection:
        catalog = Catalog(connection)
        table = table or only_table(catalog.users_objects())
        address = table_address(table)
        if not catalog.has(address):
            raise MissingTableError(f"there is no table '{table}'. {suggestion(table, catalog.users_objects())}")
        with blaming(f"'{table}' cannot be read", "Correct it."):
            connection.execute(f"COPY (FROM {quoted(*address)}) TO {literal(str(copy))} (FORMAT parquet)")
        return table, primary_key(connection, address)
