"""Names a file in a format that pyscore does not read, and says what to do instead."""

import re
from dataclasses import dataclass
from pathlib import Path

from pyscore.errors import InputError

_EXPORT = "Export the table as CSV or Parquet."
_FROM_R = "Save the data frame from R with `write.csv` or `arrow::write_parquet`."
_FROM_PYTHON = "Load it in Python, and save the table with `to_parquet` or `to_csv`."
_UNPACK = "Unpack it. Of archives, only a zip and gzipped text are read."
_NO_TABLE = "Export the rows as CSV from the system that made it."
# Text has none of these bytes, unless it is UTF-16 or UTF-32.
_CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0e-\x19]")
_WIDE_TEXT = re.compile(rb"\xff\xfe|\xfe\xff|([^\x00]\x00){4}|(\x00[^\x00]){4}")


@dataclass(frozen=True)
class _Unread:
    """A format, known by a pattern for its first bytes or by its endings."""

    name: str
    start: bytes | None
    endings: str
    fix: str = _EXPORT


_FORMATS = (
    _Unread(
        "a DuckDB database",
        rb".{8}DUCK..\x00",
        ".duckdb .ddb",
        "Make it the warehouse with `path` under [warehouse], and give the source a `table` in place of its `path`, as "
        "`pyscore init FILE --table NAME` does.",
    ),
    _Unread(
        "a SQLite database",
        rb"SQLite format 3\x00",
        ".sqlite .sqlite3",
        "It is packed, encrypted or damaged. Name the plain file.",
    ),
    _Unread("an Access database", rb"\x00\x01\x00\x00Standard (Jet|ACE) DB", ".mdb .accdb"),
    _Unread("a dBase table", None, ".dbf"),
    _Unread("a PostgreSQL dump", rb"PGDMP[\x00-\x08]|--\s+-- PostgreSQL database dump", ""),
    _Unread("a MySQL dump", rb"-- (MySQL|MariaDB) dump", ""),
    _Unread("a database", None, ".db .mdf .fdb"),
    _Unread(
        "a Weka ARFF file",
        rb"(?i:(\s*%[^\n]*\n)*+\s*@relation\s)",
        "",
        "Save it as CSV from Weka, or keep only the lines after @data and name the columns with `columns`.",
    ),
    _Unread("an R data file", rb"RD[ABX][23]\n|[XB]\n\x00\x00\x00[\x02\x03]", ".rds .rda .rdata", _FROM_R),
    _Unread("a Python pickle", rb"\x80[\x04\x05]\x95|\x80[\x02\x03][c\]}(]", ".pkl .pickle .joblib", _FROM_PYTHON),
    _Unread("a NumPy array", rb"\x93NUMPY", ".npy .npz", _FROM_PYTHON),
    _Unread("a MATLAB file", rb"MATLAB \d\.\d MAT-file", ".mat"),
    _Unread("an HDF5 file", rb"\x89HDF\r\n", ".h5 .hdf .hdf5", _FROM_PYTHON),
    _Unread("an Arrow or Feather file", rb"ARROW1\x00|FEA1\x00", ".arrow .feather", _FROM_PYTHON),
    _Unread("an Avro file", rb"Obj\x01", ".avro"),
    _Unread("an ORC file", None, ".orc"),
    _Unread("a SAS CPORT file", rb"\*\*COMPRESSED\*\* ", ".cpt", "Restore it with PROC CIMPORT, as a .sas7bdat file."),
    _Unread("a SAS catalog", None, ".sas7bcat", "It holds formats and no rows: name the .sas7bdat file."),
    _Unread("an SPSS portable file", rb".{40}ASCII SPSS PORT FILE", ".por", "Save it from SPSS as a .sav file."),
    _Unread("a PDF document", rb"%PDF-\d", ".pdf", _NO_TABLE),
    _Unread("a document or presentation", rb"\{\\rtf1", ".doc .docx .odt .ppt .pptx", _NO_TABLE),
    _Unread("a Numbers spreadsheet", None, ".numbers", "Export it as CSV or as an Excel workbook."),
    _Unread("an image", rb"\x89PNG\r\n|\xff\xd8\xff", ".tif .tiff", _NO_TABLE),
    _Unread(
        "an HTML or XML document",
        rb"(?i:\s*<(\?xml\s|!doctype html|html[\s>]|table[\s>]))",
        "",
        "Open it in a spreadsheet program, and save it as CSV or .xlsx.",
    ),
    _Unread("a bzip2 archive", rb"BZh\d1AY&SY", "", _UNPACK),
    _Unread("an xz archive", rb"\xfd7zXZ\x00", "", _UNPACK),
    _Unread("a Zstandard archive", rb"\x28\xb5\x2f\xfd", "", _UNPACK),
    _Unread("a 7-Zip archive", rb"7z\xbc\xaf", "", _UNPACK),
    _Unread("a RAR archive", rb"Rar!\x1a\x07", "", _UNPACK),
    _Unread("a tar archive", rb".{257}ustar(\x00|  \x00)", "", _UNPACK),
)


def refuse_unread_format(name: str, head: bytes) -> None:
    """Raise an error if a file's first bytes, or else its ending, show a format that is not read.

    An ending counts only for a file that is not text, since a CSV may be called anything.
    """
    found = [format for format in _FORMATS if format.start and re.match(format.start, head, re.DOTALL)]
    ending = Path(name.lower().removesuffix(".gz")).suffix
    by_ending = [format for format in _FORMATS if ending in format.endings.split()]
    if by_ending and _CONTROL_BYTES.search(head) and not _WIDE_TEXT.match(head):
        found += by_ending
    if found:
        raise InputError(f"{name} is {found[0].name}, which pyscore does not read as a file of rows. {found[0].fix}")
