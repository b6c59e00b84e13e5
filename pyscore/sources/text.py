"""Brings a text file to UTF-8 with plain line ends, which DuckDB's reader needs."""

import codecs
import gzip
import io
import re
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, cast

from pyscore.errors import InputError

_CHUNK = 1 << 22
_TAIL = 1 << 14
_MARKS = ((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"))
_STRAY_BYTES = "pyscore_windows_1252"
_BLANK_LINE = re.compile(r"(?<=\n)[ \x1a]+(\n|\Z)")
_FOOTER = re.compile(
    r'[\s,;|"]*((grand |sub)?tota(l|is)( geral|s)?|soma|sum)[\s:"]*([,;|\t\d]|$)|\(\d+ rows?\b', re.IGNORECASE
)


def _read_as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.start + 1].decode("cp1252", "replace"), error.start + 1


codecs.register_error(_STRAY_BYTES, _read_as_windows_1252)


@dataclass(frozen=True)
class _Survey:
    is_utf8: bool
    is_tidy: bool
    tail: bytes


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def open_bytes(path: Path) -> BinaryIO:
    return cast(BinaryIO, gzip.open(path)) if is_gzipped(path) else path.open("rb")


def as_utf8(path: Path, name: str, encoding: str | None, copy: Path) -> tuple[Path, list[str]]:
    """The file itself where DuckDB can read it as it is, or else `copy`; and notes on what was changed."""
    try:
        return _as_utf8(path, name, encoding, copy)
    except UnicodeError as error:
        raise InputError(f"{name} is not in the encoding expected ({error}). Set `encoding`.") from None
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"{name} is damaged or cut short ({error}). Export it again.") from None


def _as_utf8(path: Path, name: str, encoding: str | None, copy: Path) -> tuple[Path, list[str]]:
    errors, notes = "strict", []
    with open_bytes(path) as file:
        head = file.read(4096)
    encoding = next((codec for mark, codec in _MARKS if head.startswith(mark)), encoding)
    if encoding is None and b"\0" in head:
        # UTF-16 with no mark: every other byte of ordinary text is zero.
        encoding = next(
            (codec for codec, side in (("utf-16-le", 1), ("utf-16-be", 0)) if head[side::2].count(0) > 0.4 * len(head)),
            None,
        )
        if encoding is None:
            raise InputError(f"{name} has NUL bytes, so it is no text file, nor of another known type. Save it as CSV.")
    if encoding is None:
        survey = _survey(path)
        if survey.is_utf8 and survey.is_tidy and not head.startswith(codecs.BOM_UTF8) and not _footer(survey.tail):
            return path, []
        if not survey.is_utf8:
            errors, notes = (
                _STRAY_BYTES,
                ["bytes that are not UTF-8 are read as Windows-1252; `encoding` overrides this."],
            )
    if encoding is None or codecs.lookup(encoding).name == "utf-8":
        encoding = "utf-8-sig"
    with (
        io.TextIOWrapper(open_bytes(path), encoding, errors) as original,
        copy.open("w", encoding="utf-8", newline="") as out,
    ):
        while chunk := original.read(_CHUNK) + original.readline():
            out.write(_BLANK_LINE.sub("", f"\n{chunk}")[1:])
    with copy.open("rb+") as file:
        file.seek(max(copy.stat().st_size - _TAIL, 0))
        if footer := _footer(file.read()):
            file.truncate(copy.stat().st_size - len(footer))
            notes.append(
                f"the last line, '{footer.decode(errors='replace').strip()[:60]}', is taken for totals and skipped."
            )
    return copy, notes


def _survey(path: Path) -> _Survey:
    decoder, is_tidy, tail = codecs.getincrementaldecoder("utf-8")(), True, b""
    try:
        with open_bytes(path) as file:
            while chunk := file.read(_CHUNK):
                if not (chunk.isascii() and tail[-4:].isascii()):
                    decoder.decode(chunk)
                is_tidy &= b"\r" not in chunk and b"\n " not in chunk and tail[-1:] + chunk[:1] != b"\n "
                tail = (tail + chunk[-_TAIL:])[-_TAIL:]
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return _Survey(False, False, b"")
    return _Survey(True, is_tidy and not tail.endswith(b"\x1a"), tail)


def _footer(tail: bytes) -> bytes:
    """The end of the file from a line of totals on. If other lines start that way too, it is a row like them."""
    *earlier, last = tail.rstrip(b"\n,;|\t ").split(b"\n")
    is_footer = [bool(_FOOTER.match(line.decode(errors="replace"))) for line in (*earlier[1:], last)]
    return (
        tail[sum(len(line) + 1 for line in earlier) :]
        if len(earlier) > 1 and is_footer[-1] and not any(is_footer[:-1])
        else b""
    )
