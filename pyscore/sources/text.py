"""A text file's encoding, delimiter and header."""

import codecs
import csv
import gzip
import io
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO, cast

from pyscore.errors import InputError
from pyscore.settings.sources import SourceSettings

MOST_COLUMNS = 5_000
_DELIMITERS = ",;\t|"
_CHUNK = 1 << 22
_LINES_SAMPLED = 200
_MARKS = ((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"))
_STRAY_BYTES = "pyscore_windows_1252"


def _read_as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.start + 1].decode("cp1252", "replace"), error.start + 1


codecs.register_error(_STRAY_BYTES, _read_as_windows_1252)


@dataclass(frozen=True)
class TextFile:
    """`path` holds UTF-8 with Unix line ends. The data start after `skip` rows."""

    path: Path
    gzipped: bool
    delimiter: str
    header: list[str]
    skip: int
    notes: list[str]


def _is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def _open(path: Path) -> BinaryIO:
    return cast(BinaryIO, gzip.open(path)) if _is_gzipped(path) else path.open("rb")


@contextmanager
def open_text(path: Path, settings: SourceSettings) -> Iterator[TextFile]:
    """The file itself where DuckDB can read it as it is; otherwise a temporary copy that it can."""
    with TemporaryDirectory(prefix="pyscore-") as folder:
        try:
            readable, notes = _as_utf8(path, settings.encoding, Path(folder) / "utf8.csv")
        except UnicodeError as error:
            raise InputError(f"{path.name} is not in the encoding expected ({error}). Set `encoding`.") from None
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise InputError(f"{path.name} is damaged or cut short ({error}). Export it again.") from None
        with io.TextIOWrapper(_open(readable), encoding="utf-8", newline="") as file:
            lines = list(islice(file, _LINES_SAMPLED))
        delimiter, header, skip = _layout(path.name, lines, settings)
        yield TextFile(readable, _is_gzipped(readable), delimiter, header, skip, notes)


def _as_utf8(path: Path, encoding: str | None, copy: Path) -> tuple[Path, list[str]]:
    errors, notes = "strict", []
    with _open(path) as file:
        head = file.read(4096)
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), encoding)
    if encoding is None and b"\0" in head:
        raise InputError(f"{path.name} is neither CSV nor Parquet. Save it as one, or set `encoding` if it is UTF-16.")
    if encoding is None:
        is_utf8, has_returns = _survey(path)
        if is_utf8 and not has_returns and not head.startswith(codecs.BOM_UTF8):
            return path, []
        if not is_utf8:
            errors, notes = (
                _STRAY_BYTES,
                ["bytes that are not UTF-8 are read as Windows-1252; `encoding` overrides this."],
            )
    if encoding is None or codecs.lookup(encoding).name == "utf-8":
        encoding = "utf-8-sig"
    with (
        io.TextIOWrapper(_open(path), encoding, errors) as original,
        copy.open("w", encoding="utf-8", newline="") as out,
    ):
        while chunk := original.read(_CHUNK):
            out.write(chunk)
    return copy, notes


def _survey(path: Path) -> tuple[bool, bool]:
    """Whether the file is UTF-8, and whether it has carriage returns."""
    decoder, has_returns = codecs.getincrementaldecoder("utf-8")(), False
    try:
        with _open(path) as file:
            while chunk := file.read(_CHUNK):
                decoder.decode(chunk)
                has_returns |= b"\r" in chunk
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False, True
    return True, has_returns


def _layout(name: str, lines: list[str], settings: SourceSettings) -> tuple[str, list[str], int]:
    skip, delimiter = 0, settings.delimiter
    if lines and lines[0].lower().startswith("sep=") and len(lines[0].rstrip("\n")) == len("sep=,"):
        skip, delimiter = 1, delimiter or lines[0][4]
    while skip < len(lines) and not lines[skip].strip(_DELIMITERS + " \n"):
        skip += 1
    if skip == len(lines):
        raise InputError(f"{name} is empty. Export it again, with a header and rows.")
    try:
        tables = {
            each: [row for row in csv.reader(lines[skip:], delimiter=each) if row] for each in delimiter or _DELIMITERS
        }
    except csv.Error as error:
        raise InputError(f"{name} cannot be split into columns ({error}). Look for an unclosed quote.") from None
    delimiter = max(tables, key=lambda each: _regularity(tables[each]))
    header = tables[delimiter][0]
    if len(header) == 1 and len(tables) > 1 and any(all(len(row) > 1 for row in rows[-2:]) for rows in tables.values()):
        raise InputError(
            f"the first line of {name}, '{header[0][:60]}', is no header for the rows under it. "
            "Remove any title above the header, or set `delimiter`."
        )
    if len(header) > MOST_COLUMNS:
        raise InputError(f"{name} has {len(header):,} columns; the limit is {MOST_COLUMNS:,}. Export fewer.")
    if settings.columns is None:
        return delimiter, _column_names(name, header), skip + 1
    if len(settings.columns) != len(header):
        raise InputError(f"`columns` lists {len(settings.columns)} names, but {name} has {len(header)}. Mend the list.")
    names = _column_names(name, settings.columns)
    return delimiter, names, skip + (names == [each.strip() for each in header])


def _regularity(rows: list[list[str]]) -> tuple[bool, float, int]:
    width = len(rows[0])
    return width > 1, sum(len(row) == width for row in rows) / len(rows), width


def _column_names(file: str, header: list[str]) -> list[str]:
    names = [
        " ".join(unicodedata.normalize("NFC", each).split()) or f"column_{position}"
        for position, each in enumerate(header, start=1)
    ]
    seen: set[str] = set()
    for name in names:
        if name.casefold() in seen:
            raise InputError(
                f"the header of {file} has '{name}' more than once. Rename one; "
                "if the file has no header, name its columns with `columns`."
            )
        seen.add(name.casefold())
    return names
