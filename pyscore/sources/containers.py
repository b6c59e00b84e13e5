"""Finds the files behind a path: in a folder or a zip, or in a workbook, a database or a statistics format."""

import shutil
import zipfile
import zlib
from dataclasses import dataclass, field, replace
from numbers import Number
from pathlib import Path, PurePath
from typing import Any, Literal

import pyarrow as pa

from pyscore.errors import InputError
from pyscore.findings import Finding
from pyscore.settings.sources import SourceSettings
from pyscore.sources.database_files import copy_sqlite_table, database_in
from pyscore.sources.lakes import Partition, copy_delta_table, partitions_of
from pyscore.sources.memory import Memory
from pyscore.sources.patterns import DELTA_LOG, is_delta_table, matching_files, top_folder
from pyscore.sources.statistics_files import STATISTICS_FORMATS, read_statistics
from pyscore.sources.text import open_bytes
from pyscore.sources.unread_formats import refuse_unread_format
from pyscore.sources.workbooks.sheets import OLD_OFFICE, Sheet, copy_sheet

_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
# Enough for the comments with which an ARFF file may start.
_HEAD = 1 << 16


@dataclass(frozen=True)
class Part:
    """One file of a source. `name` is what the user knows it by, and `path` may be an unpacked copy."""

    name: str
    form: Literal["text", "sheet", "json", "parquet", "sqlite"]
    path: Path
    # What converting it has shown.
    findings: list[Finding] = field(default_factory=list)
    sheet: Sheet | None = None
    # The columns that the names of its folders add.
    partition: Partition = field(default_factory=dict)
    # For the rows of a SQLite table, which have no header.
    columns: list[str] = field(default_factory=list)


def find_parts(origin: Path, settings: SourceSettings, memory: Memory, scratch: Path) -> list[Part]:
    """List the files that a path or pattern names, unpacked or converted into `scratch` where needed."""
    if is_delta_table(origin):
        copy_delta_table(origin, copy := _new_file(scratch, ".parquet"))
        parts = [Part(origin.name, "parquet", copy)]
    else:
        top = top_folder(origin)
        files: dict[PurePath, Path] = {path.absolute().relative_to(top): path for path in matching_files(origin)}
        parts = _unpack_all(files, "", settings, memory, scratch)
    if settings.sheet is not None and all(part.form != "sheet" for part in parts):
        raise InputError(f"{parts[0].name} is no workbook, so it has no `sheet`. Remove that setting.")
    if settings.table is not None and all(part.form != "sqlite" for part in parts):
        raise InputError(f"{parts[0].name} is no SQLite database, so it has no `table`. Remove that setting.")
    return parts


def _unpack_all(
    files: dict[PurePath, Path], prefix: str, settings: SourceSettings, memory: Memory, scratch: Path
) -> list[Part]:
    """Return the parts of several files, which are given by their places in a folder or a zip."""
    return [
        replace(part, partition={**partition, **part.partition})
        for (place, path), partition in zip(files.items(), partitions_of(list(files)), strict=True)
        for part in _unpack(path, prefix + place.as_posix(), settings, memory, scratch)
    ]


def _new_file(scratch: Path, suffix: str) -> Path:
    """Create an empty file in `scratch`, under a name that is not yet taken."""
    path = scratch / f"{len(list(scratch.iterdir()))}{suffix}"
    path.touch()
    return path


def _unpack(path: Path, name: str, settings: SourceSettings, memory: Memory, scratch: Path) -> list[Part]:
    """Tell a file's form from its first bytes and suffix, and return the parts that it holds."""
    suffix = Path(name).suffix.lower()
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"PAR1":
        return [Part(name, "parquet", path)]
    if database_in(path) == "sqlite":
        copy = _new_file(scratch, ".csv")
        return [Part(name, "sqlite", copy, columns=copy_sqlite_table(path, settings.table, copy))]
    try:
        with open_bytes(path) as file:
            head = file.read(_HEAD).removeprefix(b"\xef\xbb\xbf")
    except (OSError, EOFError, zlib.error):
        head = b""  # the text reader will report the damage
    refuse_unread_format(name, head)
    if suffix in STATISTICS_FORMATS:
        rows, findings = read_statistics(path, name, STATISTICS_FORMATS[suffix], settings, memory)
        return [Part(name, "parquet", as_parquet(rows, name, scratch), findings)]
    if magic == OLD_OFFICE or (magic.startswith(b"PK\x03") and suffix in _WORKBOOKS):
        return [_sheet_part(path, name, settings, scratch)]
    if magic.startswith(b"PK\x03"):
        return _unzip(path, name, settings, memory, scratch)
    is_json = b"".join(head[:200].split()).startswith((b'{"', b'[{"'))
    return [Part(name, "json" if is_json else "text", path)]


def _sheet_part(path: Path, name: str, settings: SourceSettings, scratch: Path) -> Part:
    copy = _new_file(scratch, ".csv")
    return Part(name, "sheet", copy, sheet=copy_sheet(path, name, settings.sheet, copy))


def _unzip(path: Path, name: str, settings: SourceSettings, memory: Memory, scratch: Path) -> list[Part]:
    files: dict[PurePath, Path] = {}
    try:
        with zipfile.ZipFile(path) as archive:
            if "[Content_Types].xml" in archive.namelist():
                return [_sheet_part(path, name, settings, scratch)]
            if any(DELTA_LOG in member.split("/") for member in archive.namelist()):
                raise InputError(f"{name} holds a Delta table. Unpack it, and name its folder.")
            for member in sorted(archive.namelist()):
                if not member.endswith(("/", "_SUCCESS")) and not any(
                    part.startswith((".", "__MACOSX")) for part in member.split("/")
                ):
                    # Extract under a name that we choose, so that no member's name can lead out of the folder.
                    with (
                        archive.open(member) as packed,
                        (extracted := _new_file(scratch, Path(member).suffix)).open("wb") as out,
                    ):
                        shutil.copyfileobj(packed, out)
                    files[PurePath(member)] = extracted
    except (zipfile.BadZipFile, RuntimeError, NotImplementedError) as error:
        raise InputError(f"{name} cannot be unzipped ({error}). Unpack it, or export it again.") from None
    if not files:
        raise InputError(f"{name} holds no file. Export it again.")
    return _unpack_all(files, f"{name}/", settings, memory, scratch)


def as_parquet(frame: Any, name: str, scratch: Path) -> Path:
    """Write a pandas DataFrame, or anything that Arrow takes, to a Parquet file in `scratch`.

    A DataFrame's named index becomes columns.
    """
    import pyarrow.parquet as pq

    try:
        if hasattr(frame, "reset_index"):
            frame = frame.reset_index(drop=not any(frame.index.names)).rename(columns=str)
        table = pa.table(frame)
    except (pa.ArrowException, ValueError, TypeError) as error:
        if hasattr(frame, "reset_index"):
            _refuse_stray_words(frame)
        raise InputError(
            f"{name} cannot be read as a table ({error}). Give each column one name and one type."
        ) from None
    pq.write_table(table.replace_schema_metadata(), path := _new_file(scratch, ".parquet"), compression="none")
    return path


def _refuse_stray_words(frame: Any) -> None:
    """Raise an error that names the first text in a DataFrame's column of numbers, if it has such a column."""
    for column, values in frame.items():
        words = [(row, value) for row, value in enumerate(values, start=1) if isinstance(value, str)]
        if 0 < len(words) <= sum(isinstance(value, Number) for value in values.dropna()):
            row, word = words[0]
            raise InputError(
                f"'{word[:60]}' in data row {row:,} of '{column}' is text among numbers. Correct it, or set it to None."
            ) from None
