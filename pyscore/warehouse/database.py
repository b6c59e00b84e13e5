"""Opens the DuckDB file, for one transaction or for reading."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa

from pyscore.errors import InputError, PyscoreError
from pyscore.settings.project import WarehouseSettings

Connection = duckdb.DuckDBPyConnection


def quoted(*names: str) -> str:
    """A dotted name for the SQL that runs once and is not stored."""
    return ".".join('"' + name.replace('"', '""') + '"' for name in names)


def literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def one_row(connection: Connection, sql: str, parameters: Sequence[Any] = ()) -> tuple[Any, ...]:
    return connection.execute(sql, parameters).fetchall()[0]


def fetch(connection: Connection, sql: str) -> pa.Table:
    return connection.sql(sql).to_arrow_table()


def reason(error: duckdb.Error) -> str:
    """DuckDB's message, without the echo of the statement."""
    return " ".join(str(error).split("\n\nLINE ")[0].split()).rstrip(".")


@contextmanager
def blaming(what: str, mend: str) -> Iterator[None]:
    """For SQL that holds the user's own text or reads their file: its failure is bad input."""
    try:
        yield
    except (duckdb.OutOfMemoryException, duckdb.InternalException, duckdb.FatalException, duckdb.InterruptException):
        raise
    except duckdb.Error as error:
        raise InputError(f"{what}: {reason(error)}. {mend}".replace("?.", "?")) from None


def connect(path: Path | None, settings: WarehouseSettings, read_only: bool = False) -> Connection:
    """With no path, a database in memory."""
    # Files in DuckDB's own default format open in no 1.x client, and BI drivers lag.
    config: dict[str, Any] = {"storage_compatibility_version": "v1.0.0", "autoinstall_known_extensions": False}
    config |= settings.model_dump(include={"memory_limit", "threads"}, exclude_none=True)
    try:
        connection = duckdb.connect(str(path or ":memory:"), read_only=read_only, config=config)
    except duckdb.Error as error:
        if "lock" in str(error).split(str(path))[0].lower() or isinstance(error, duckdb.ConnectionException):
            raise PyscoreError(
                f"{path} is in use: even a read-only connection blocks a writer. Close it and try again. "
                f"DuckDB says: {reason(error)}."
            ) from None
        raise InputError(f"cannot open the warehouse: {reason(error)}. Check `path` under [warehouse].") from None
    connection.execute("SET enable_progress_bar = false; SET python_enable_replacements = false")
    return connection


@contextmanager
def reading(path: Path, settings: WarehouseSettings) -> Iterator[Connection]:
    if not path.exists():
        raise InputError(f"there is no warehouse at {path} yet. Run `pyscore build` first.")
    with connect(path, settings, read_only=True) as connection:
        yield connection


@contextmanager
def transaction(path: Path, settings: WarehouseSettings) -> Iterator[Connection]:
    """All of the block's changes, or none. A file that it created is removed again on failure."""
    is_new = not path.exists()
    path.parent.mkdir(parents=True, exist_ok=True)
    connection = connect(path, settings)
    try:
        connection.begin()
        yield connection
        connection.commit()
    except BaseException:
        connection.close()
        if is_new:
            path.unlink(missing_ok=True)
        raise
    connection.close()
