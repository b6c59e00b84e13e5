"""A backup: one DuckDB file with all of a warehouse, and at its end a seal that shows whether it is whole."""

import hashlib
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import duckdb

from pyscore.errors import InputError, PyscoreError
from pyscore.settings.project import WarehouseSettings
from pyscore.warehouse.books.record import read_entries
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.database import connect, log_of, quoted, reading, reason
from pyscore.warehouse.store import Store

# DuckDB reads its blocks by their place in the file, and passes over whatever follows them.
_MARK = b"\npyscore backup, SHA-256 "
_SEAL_SIZE = len(_MARK) + 64


@dataclass(frozen=True)
class Contents:
    """What tells one warehouse from another, and a later state of it from an earlier one."""

    created_at: str
    # The names of its models and sources, in lower case.
    names: set[str]
    # By the moment at which it was booked, each closing's provision and date.
    closings: dict[str, str]

    @classmethod
    def of(cls, store: Store) -> "Contents":
        """Read them from an open warehouse."""
        names = {name.casefold() for name in [*store.active_models(), *store.source_formats()]}
        closings = {str(entry.closed_at): f"{entry.closed_on} of '{entry.model}'" for entry in read_entries(store)}
        return cls(str(store.created_at()), names, closings)

    def closings_lacking_in(self, other: "Contents") -> list[str]:
        """Name those of its closings that the other does not have."""
        return list(dict.fromkeys(name for moment, name in self.closings.items() if moment not in other.closings))


@contextmanager
def aside_of(target: Path) -> Iterator[Path]:
    """Give a path beside a file at which to prepare it. Whatever is left there is removed, before and after."""
    # DuckDB names a catalog after the first part of its file's name, which must not be that of a schema.
    prefix = f".pyscore-{target.name}.partial-"
    aside = target.with_name(f"{prefix}{os.getpid()}")
    for stale in [path for path in target.parent.iterdir() if path.name.startswith(prefix)]:
        stale.unlink()
    try:
        yield aside
    finally:
        for path in (aside, log_of(aside)):
            path.unlink(missing_ok=True)


def copy_whole(warehouse: Path, copy: Path, settings: WarehouseSettings) -> Contents:
    """Copy a warehouse with the commits in its log into one file, and read every table of that."""
    with reading(warehouse, settings) as connection:
        if not Store(Catalog(connection)).exists:
            raise InputError(f"{warehouse} has never been built, so there is nothing to back up. Run `pyscore build`.")
        # The warehouse goes last, since on POSIX closing it once more lets go of the lock that keeps writers out.
        if log_of(warehouse).exists():
            shutil.copyfile(log_of(warehouse), log_of(copy))
        shutil.copyfile(warehouse, copy)
    with connect(copy, settings) as connection:
        try:
            connection.execute("CHECKPOINT")
            tables = "SELECT schema_name, table_name FROM duckdb_tables() WHERE database_name = current_database()"
            # DuckDB checks a block against its checksum when it reads it.
            for address in connection.execute(tables).fetchall():
                connection.execute(f"SELECT MAX(HASH(COLUMNS(*))) FROM {quoted(*address)}").fetchall()
        except duckdb.Error as error:
            raise PyscoreError(
                f"{warehouse} cannot be read whole ({reason(error)}). Check the free disk space; if the file is "
                "damaged, restore an earlier backup."
            ) from None
        return Contents.of(Store(Catalog(connection)))


def seal(file: Path) -> None:
    """Append a digest of the file to it."""
    with file.open("r+b") as opened:
        digest = hashlib.file_digest(opened, "sha256").hexdigest()
        opened.write(_MARK + digest.encode())


def is_sealed(file: Path) -> bool:
    """Return whether a file ends as a backup does. It may still be damaged."""
    with file.open("rb") as opened:
        opened.seek(max(file.stat().st_size - _SEAL_SIZE, 0))
        return opened.read().startswith(_MARK)


def unseal(backup: Path, copy: Path) -> None:
    """Copy a backup without its seal. Refuse a file that has none, or that differs from it."""
    if not backup.is_file():
        raise InputError(f"there is no file {backup}. Correct the path.")
    if not is_sealed(backup):
        raise InputError(
            f"{backup} was not made by `pyscore backup`, or has been cut short or written to since. Choose another "
            "backup. The warehouse is as it was."
        )
    shutil.copyfile(backup, copy)
    with copy.open("r+b") as opened:
        size = opened.seek(-_SEAL_SIZE, os.SEEK_END)
        recorded = opened.read().removeprefix(_MARK)
        opened.truncate(size)
        opened.seek(0)
        if hashlib.file_digest(opened, "sha256").hexdigest().encode() != recorded:
            raise InputError(
                f"{backup} is damaged: it differs from its checksum. Choose another backup. The warehouse is as it was."
            )


def put_in_place(new: Path, target: Path) -> None:
    """Replace a file in one step, once the new one is on the disk."""
    with new.open("r+b") as opened:
        os.fsync(opened.fileno())
    new.replace(target)
