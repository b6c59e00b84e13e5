"""Opens the DuckDB file, for one transaction or for reading."""

import os
import re
import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, cast

import duckdb

from pyscore import log, signals
from pyscore.errors import OUR_FAULT, InputError, PyscoreError
from pyscore.progress import Progress
from pyscore.settings.project import WarehouseSettings

if TYPE_CHECKING:
    import pyarrow as pa

Connection = duckdb.DuckDBPyConnection
_SIGNS_OF_A_LOCK = ("Could not set lock", "already open in", "used by another process")
# DuckDB quotes the line of a file that it cannot read, and that line is a person's data.
_QUOTED_LINE = re.compile(
    r"Original Line:.*?(?=\n(Expected Number of|Value with unterminated|Invalid unicode|Maximum line size"
    r"|Error when converting|Possible (fixes|Solution)|  file = )|\Z)",
    re.DOTALL,
)
# No row and no setting can cause these in a statement that pyscore wrote.
_FAULTS_OF_THE_SQL = (
    duckdb.ParserException,
    duckdb.BinderException,
    duckdb.CatalogException,
    duckdb.InternalException,
    duckdb.NotImplementedException,
)
# One row group of DuckDB's.
BATCH_ROWS = 122_880
_LONG_QUERY = 3_000
_temporaries = count(1)


class _LoggedConnection:
    """A connection that logs each statement that it executes."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def __getattr__(self, name: str) -> Any:
        return getattr(self._connection, name)

    def __enter__(self) -> "_LoggedConnection":
        return self

    def __exit__(self, *_: object) -> None:
        self._connection.close()

    def execute(self, sql: str, parameters: Sequence[Any] | None = None) -> Connection:
        with log.statement("DuckDB", sql):
            return self._connection.execute(sql, parameters)


def quoted(*names: str) -> str:
    """Return a dotted name in quotes, for the SQL that runs once and is not stored."""
    return ".".join('"' + name.replace('"', '""') + '"' for name in names)


def literal(text: str) -> str:
    """Return a text as a SQL string, with its quotes doubled."""
    return "'" + text.replace("'", "''") + "'"


def one_row(connection: Connection, sql: str, parameters: Sequence[Any] = ()) -> tuple[Any, ...]:
    """Run a statement, and return its first row."""
    return connection.execute(sql, parameters or None).fetchall()[0]


def fetch(connection: Connection, sql: str) -> "pa.Table":
    """Run a query, and return all of its rows as an Arrow table."""
    with log.statement("DuckDB", sql):
        return connection.sql(sql).to_arrow_table()


def fetch_few(connection: Connection, sql: str) -> "pa.Table":
    """Do as `fetch` does, for a query of few rows and distinct column names that may be long.

    DuckDB binds a query twice to give it as Arrow, which for a long one takes longer than storing its rows first.
    """
    if len(sql) < _LONG_QUERY:
        return fetch(connection, sql)
    with temporary(connection, "TABLE", sql) as rows:
        return fetch(connection, f"FROM {rows}")


def records(connection: Connection, sql: str) -> list[dict[str, Any]]:
    """Run a query, and return each of its rows by column name."""
    result = connection.execute(sql)
    names = [column[0] for column in result.description]
    return [dict(zip(names, row, strict=True)) for row in result.fetchall()]


def batches(connection: Connection, sql: str) -> Generator["pa.RecordBatch"]:
    """Run a query, and yield its rows a few at a time. A query with no rows yields one empty batch."""
    import pyarrow as pa

    with log.statement("DuckDB", sql):
        reader = connection.sql(sql).to_arrow_reader(BATCH_ROWS)
        is_empty = True
        try:
            for batch in reader:
                is_empty = False
                yield batch
        except OSError as error:  # Arrow passes on only the text of DuckDB's error
            is_memory = str(error).startswith("Out of Memory")
            raise (duckdb.OutOfMemoryException if is_memory else duckdb.Error)(str(error)) from None
        if is_empty:
            yield pa.record_batch([pa.nulls(0, column.type) for column in reader.schema], schema=reader.schema)


class _Lent:
    """Rows that DuckDB may read until they are taken back. It keeps what was registered until the transaction ends."""

    def __init__(self, rows: "pa.Table | pa.RecordBatch") -> None:
        self.rows = rows

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self.rows.__arrow_c_stream__(requested_schema)


@contextmanager
def registered(connection: Connection, rows: "pa.Table | pa.RecordBatch") -> Iterator[str]:
    """Let queries read some rows in memory for the length of a `with` block, which gets their name."""
    name = temporary_name("rows")
    connection.register(name, lent := _Lent(rows))
    yield name
    connection.unregister(name)
    del lent.rows


def temporary_name(label: str = "") -> str:
    """Return a new name for a temporary table or view. The `label` tells it in the log."""
    return f"pyscore_{label or 'temporary'}_{next(_temporaries)}"


@contextmanager
def temporary(connection: Connection, kind: Literal["TABLE", "VIEW"], query: str) -> Iterator[str]:
    """Hold a query as a temporary table or view for the length of a `with` block, which gets its name."""
    name = temporary_name()
    connection.execute(f"CREATE TEMP {kind} {name} AS {query}")
    yield name
    # After an error the transaction takes no statement, and its end drops this.
    connection.execute(f"DROP {kind} temp.main.{name}")


def reason(error: duckdb.Error) -> str:
    """Return DuckDB's message, without its echo of the statement or of a file's line."""
    return " ".join(_QUOTED_LINE.sub("", str(error)).split("\n\nLINE ")[0].split()).rstrip(".")


def explained(error: BaseException) -> BaseException:
    """Turn an error of DuckDB's that no caller expected into one that says whose fault it is."""
    if not isinstance(error, duckdb.Error):
        return error
    if isinstance(error, duckdb.OutOfMemoryException):
        advice = "Raise `memory_limit` under [warehouse], or lower `threads`."
    elif isinstance(error, _FAULTS_OF_THE_SQL):
        advice = OUR_FAULT
    elif isinstance(error, duckdb.IOException | duckdb.TransactionException | duckdb.FatalException):
        advice = "Check the free disk space, and that the warehouse's folder may be written."
    else:
        advice = "If that names a value of yours, correct it. If not, the fault is pyscore's: --verbose shows the SQL."
    return PyscoreError(f"DuckDB could not finish: {reason(error)}. {advice}").with_traceback(error.__traceback__)


@contextmanager
def blaming(what: str, fix: str, sql_is_ours: bool = False) -> Iterator[None]:
    """Report a failure as bad input, for SQL that holds the user's own text or reads their rows.

    With `sql_is_ours`, only the rows are the user's, so a statement that DuckDB cannot even plan is not their fault.
    """
    try:
        yield
    except (duckdb.OutOfMemoryException, duckdb.InternalException, duckdb.FatalException, duckdb.InterruptException):
        raise
    except duckdb.Error as error:
        if "Could not write" in str(error) or (sql_is_ours and isinstance(error, _FAULTS_OF_THE_SQL)):
            raise
        raise InputError(f"{what}: {reason(error)}. {fix}".replace("?.", "?")) from None


def log_of(database: Path) -> Path:
    """Return the path of the log in which DuckDB keeps the commits that a file does not have yet."""
    return database.with_name(f"{database.name}.wal")


def connect(
    path: Path | None, settings: WarehouseSettings, read_only: bool = False, progress: Progress | None = None
) -> Connection:
    """Open a DuckDB file, or with no path a database in memory.

    It waits `lock_wait` seconds for another program to let go of the file.
    """
    # Files in DuckDB's own default format open in no 1.x client, and BI drivers lag.
    config: dict[str, Any] = {"storage_compatibility_version": "v1.0.0", "autoinstall_known_extensions": False}
    config |= settings.model_dump(include={"memory_limit", "threads"}, exclude_none=True)
    deadline = time.monotonic() + settings.lock_wait
    has_waited = False
    while True:
        try:
            connection = duckdb.connect(str(path or ":memory:"), read_only=read_only, config=config)
            break
        except duckdb.Error as error:
            is_locked = any(sign in str(error) for sign in _SIGNS_OF_A_LOCK)
            if not is_locked and not isinstance(error, duckdb.ConnectionException):
                raise InputError(
                    f"cannot open the warehouse: {reason(error)}. Check `path` under [warehouse]."
                ) from None
            if not is_locked or time.monotonic() >= deadline:
                raise PyscoreError(
                    f"{path} is in use: even a read-only connection blocks a writer. Close it, raise `lock_wait` "
                    f"({settings.lock_wait:g} s), or give dashboards a copy with [publish]. "
                    f"DuckDB says: {reason(error)}."
                ) from None
        if progress is not None and not has_waited:
            progress.note(f"{path} is in use; waiting up to {settings.lock_wait:g} s.")
        has_waited = True
        time.sleep(0.2)
    signals.on_stop(connection.interrupt)
    if log.logs_statements():
        connection = cast(Connection, _LoggedConnection(connection))
    connection.execute("SET enable_progress_bar = false; SET python_enable_replacements = false")
    return connection


@contextmanager
def reading(path: Path, settings: WarehouseSettings) -> Iterator[Connection]:
    """Open an existing warehouse read-only, and explain any error of DuckDB's."""
    if not path.exists():
        raise InputError(
            f"there is no warehouse at {path} yet. Run `pyscore build` first, or `pyscore restore FILE` if it is lost."
        )
    with connect(path, settings, read_only=True) as connection:
        try:
            yield connection
        except duckdb.Error as error:
            raise explained(error) from None


@contextmanager
def writing(path: Path, settings: WarehouseSettings, progress: Progress) -> Iterator[Connection]:
    """Open or create the warehouse, and hold its lock. A file that it created is removed again if it is left empty."""
    is_new = not path.exists() and _create(path, settings)
    connection = connect(path, settings, progress=progress)
    try:
        yield connection
    except duckdb.Error as error:
        raise explained(error) from None
    finally:
        is_empty = False
        with suppress(duckdb.Error):
            connection.rollback()
        with suppress(duckdb.Error):
            is_empty = is_new and not one_row(connection, "SELECT COUNT(*) FROM duckdb_tables() WHERE NOT temporary")[0]
        connection.close()
        if is_empty:
            path.unlink()


def _create(path: Path, settings: WarehouseSettings) -> bool:
    """Create an empty warehouse, and return False if another run did so first.

    It is made aside, as a run killed amid the header would leave a file that never opens.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    aside = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        aside.unlink(missing_ok=True)
        connect(aside, settings).close()
        if not path.exists():  # the log of a warehouse that was deleted would be replayed into this one
            log_of(path).unlink(missing_ok=True)
        try:
            path.hardlink_to(aside)
        except FileExistsError:
            return False
        except OSError:  # a file system without links
            aside.rename(path)
    finally:
        aside.unlink(missing_ok=True)
    return True
