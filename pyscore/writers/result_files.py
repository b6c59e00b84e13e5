"""Writes a result as CSV, Parquet, Excel or JSON."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from pyscore.errors import InputError

# A spreadsheet runs such text as a formula, unless it is just a number.
_FORMULA = r"^[=+\-@\t\r]"
_NUMBER = r"^[+-]?[0-9]*\.?[0-9]+([eE][+-]?[0-9]+)?$"

_MOST_SHEET_ROWS = 1_048_575
_MAX_SHEET_COLUMNS = 16_384
_MAX_CELL_TEXT = 32_767
# Spreadsheets count days wrongly, or not at all, before this.
_FIRST_SHEET_DAY = date(1900, 3, 1)


def check_destination(path: Path, *inputs: Path) -> None:
    """Refuse an output of an unknown format, in a folder that is not there, or that is one of the `inputs`."""
    if path.suffix.lower() not in (".csv", ".parquet", ".xlsx"):
        raise InputError(f"cannot tell how to write {path.name}. End its name with .csv, .parquet or .xlsx.")
    if any(path.resolve() == origin.resolve() or path.absolute().match(str(origin.absolute())) for origin in inputs):
        raise InputError(f"{path} is an input, and would be lost. Choose another name for --out.")
    if not path.parent.is_dir():
        raise InputError(f"there is no folder {path.parent}. Create it, or choose another --out.")


@contextmanager
def _whole(path: Path) -> Iterator[BinaryIO]:
    """Open a file for writing, so that it appears whole or not at all."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            yield file
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_bytes(content: bytes, path: Path) -> None:
    """Write a file whole or not at all."""
    with _whole(path) as file:
        file.write(content)


def write_file(table: pa.Table, path: Path) -> None:
    """Write rows as CSV, Parquet or Excel, by the file's ending, whole or not at all."""
    if path.suffix.lower() == ".xlsx":
        write_workbook({"rows": table}, path)
        return
    with _whole(path) as file:
        write_csv(table, file) if path.suffix.lower() == ".csv" else pyarrow.parquet.write_table(table, file)


def write_workbook(sheets: Mapping[str, pa.Table], path: Path) -> None:
    """Write a sheet for each table. Text stays text, and what no cell can hold is refused."""
    import xlsxwriter

    if (longest := max(map(len, sheets.values()))) > _MOST_SHEET_ROWS:
        raise InputError(
            f"{longest:,} rows are more than the {_MOST_SHEET_ROWS:,} that a sheet holds. Write CSV or Parquet."
        )
    if (widest := max(table.num_columns for table in sheets.values())) > _MAX_SHEET_COLUMNS:
        raise InputError(f"{widest:,} columns are more than a sheet holds. Write CSV or Parquet.")
    options = {"constant_memory": True, "default_date_format": "yyyy-mm-dd"}
    with _whole(path) as file, xlsxwriter.Workbook(file, options) as book:
        bold = book.add_format({"bold": True})
        moment = book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"})
        for name, table in sheets.items():
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            for position, field in enumerate(table.schema):
                width = 30 if pa.types.is_string(field.type) else 20 if pa.types.is_timestamp(field.type) else 12
                sheet.set_column(position, position, max(len(field.name) + 2, width))
                sheet.write_string(0, position, field.name, bold)
            columns = [_plain(column.to_pylist()) for column in table.columns]
            for number, row in enumerate(zip(*columns, strict=True), start=1):
                for position, value in enumerate(row):
                    if _is_native(value):
                        sheet.write(number, position, value, moment if isinstance(value, datetime) else None)
                    elif len(text := str(value)) <= _MAX_CELL_TEXT:
                        sheet.write_string(number, position, text)  # which alone never takes text for a formula
                    else:
                        raise InputError(
                            f"row {number:,} of '{table.column_names[position]}' has {len(text):,} characters, and "
                            f"a cell holds {_MAX_CELL_TEXT:,}. Write CSV or Parquet."
                        )


def _is_native(value: Any) -> bool:
    """Whether a cell holds it whole. It keeps 15 digits of a number, and no time zone."""
    if isinstance(value, datetime):
        return value.tzinfo is None and value.date() >= _FIRST_SHEET_DAY
    if isinstance(value, date):
        return value >= _FIRST_SHEET_DAY
    return isinstance(value, float | None) or (isinstance(value, int) and abs(value) < 10**15)


def write_csv(table: pa.Table, file: BinaryIO) -> None:
    """Write rows as CSV, with an apostrophe before any text that a spreadsheet would run as a formula."""
    names = [f"'{name}" if re.match(_FORMULA, name) else name for name in table.column_names]
    pyarrow.csv.write_csv(pa.Table.from_arrays([_as_cells(column) for column in table.columns], names), file)


def _as_cells(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_nested(column.type) or pa.types.is_interval(column.type) or pa.types.is_binary(column.type):
        column = pa.chunked_array(
            [[None if value is None else str(value) for value in column.to_pylist()]], pa.string()
        )
    if not pa.types.is_string(column.type) and not pa.types.is_dictionary(column.type):
        return column
    text = column.cast(pa.string())
    is_formula = pc.and_not(pc.match_substring_regex(text, _FORMULA), pc.match_substring_regex(text, _NUMBER))
    return pc.if_else(is_formula, pc.binary_join_element_wise("'", text, ""), text)


def as_json(table: pa.Table) -> str:
    """Return rows as a JSON list of objects. JSON has no NaN or infinity, so those are null."""
    return json.dumps(_plain(table.to_pylist()), ensure_ascii=False, indent=2, default=str)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _plain(entry) for name, entry in value.items()}
    if isinstance(value, list):
        return [_plain(entry) for entry in value]
    if isinstance(value, Decimal):
        return int(value) if value == value.to_integral_value() else float(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(text: str, out: Path) -> None:
    """Write JSON text to a .json file in a folder that exists."""
    if out.suffix.lower() != ".json" or not out.parent.is_dir():
        raise InputError(f"cannot write {out}. Name a .json file in a folder that exists.")
    out.write_text(text, encoding="utf-8")
