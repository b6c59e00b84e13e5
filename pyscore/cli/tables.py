"""Prints rows on standard output, and fits a table to the terminal."""

from __future__ import annotations

import os
import shutil
import sys
from dataclasses import dataclass
from typing import TYPE_CHECKING

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from pyscore.cli.terminal import messages

if TYPE_CHECKING:
    import pyarrow as pa

_ROWS_SHOWN = 200
_BETWEEN_COLUMNS = 3
_POPULATION = "population_"
_ANY_WIDTH = 100_000
_MOST_REPEATED = 3
_LEAST_ROOM = 12


@dataclass(frozen=True)
class _Column:
    name: str
    cells: list[str]
    is_number: bool
    # Text that is wider is wrapped.
    room: int

    @property
    def width(self) -> int:
        widest = max(cell_len(line) for cell in (self.name, *self.cells) for line in cell.split("\n"))
        return widest if self.is_number else min(widest, self.room)


def print_rows(rows: pa.Table, format: str, query: str | None = None) -> None:
    """Print rows as CSV, JSON or a table. Only the table is cut short, or hides what the `query` does not name."""
    from pyscore.writers.result_files import as_json, write_csv

    if format == "csv":
        write_csv(rows, sys.stdout.buffer)
    elif format == "json":
        print(as_json(rows))
    else:
        _print_table(rows, query)


def _print_table(rows: pa.Table, query: str | None) -> None:
    import pyarrow as pa

    is_numeric = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
    # A program that reads the table from a pipe gets every column, on one line for each row.
    is_fitted = sys.stdout.isatty() or "COLUMNS" in os.environ
    width = shutil.get_terminal_size().columns if is_fitted else _ANY_WIDTH
    room = max(width // 2 - _BETWEEN_COLUMNS, _LEAST_ROOM)
    columns = [
        _Column(name, list(map(_cell, values.to_pylist())), any(check(values.type) for check in is_numeric), room)
        for name, values in zip(rows.column_names, rows.slice(0, _ROWS_SHOWN).columns, strict=True)
    ]
    hidden = _beside_the_point(rows, columns, query) if is_fitted and query is not None else []
    columns = [column for column in columns if column.name not in hidden]
    for number, block in enumerate(_blocks(columns, width)):
        if number:
            print()
        _print_block(block)
    if hidden:
        messages.print(f"Hidden, as they are empty or add nothing: {', '.join(hidden)}. Name one to see it.")
    if len(rows) > _ROWS_SHOWN:
        messages.print(f"{_ROWS_SHOWN} of {len(rows):,} rows shown; --format csv gives them all.")


def _beside_the_point(rows: pa.Table, columns: list[_Column], query: str) -> list[str]:
    """Return what a `*` brought for nothing: empty columns, and a population's figures that are just the sample's."""
    cells = {column.name: column.cells for column in columns}
    of_population = [name for name in cells if name.startswith(_POPULATION)]
    agree = [cells[name] == cells[twin] for name in of_population if (twin := name.removeprefix(_POPULATION)) in cells]
    idle = [
        name
        for name, values in zip(rows.column_names, rows.columns, strict=True)
        if values.null_count == len(rows) or (name in of_population and agree and all(agree))
    ]
    unnamed = [name for name in idle if name.casefold() not in query.casefold()]
    return unnamed if len(rows) and len(unnamed) < len(columns) else []


def _blocks(columns: list[_Column], width: int) -> list[list[_Column]]:
    """Split the columns into blocks that fit the width. Each repeats the first ones, which tell the rows apart."""

    def fits(block: list[_Column], room: float) -> bool:
        return sum(column.width + _BETWEEN_COLUMNS for column in block) - _BETWEEN_COLUMNS <= room

    repeated: list[_Column] = []
    for column in columns[:_MOST_REPEATED]:
        if not fits([*repeated, column], width / 2):
            break
        repeated.append(column)
        if len(set(zip(*(known.cells for known in repeated), strict=True))) == len(column.cells):
            break
    blocks = [[*repeated]]
    for column in columns[len(repeated) :]:
        if len(blocks[-1]) > len(repeated) and not fits([*blocks[-1], column], width):
            blocks.append([*repeated])
        blocks[-1].append(column)
    return blocks


def _print_block(columns: list[_Column]) -> None:
    from rich import box
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column in columns:
        table.add_column(
            Text(column.name), justify="right" if column.is_number else "left", width=column.width, overflow="fold"
        )
    for row in zip(*(column.cells for column in columns), strict=True):
        table.add_row(*map(Text, row))
    # Rich would cut numbers short to fit.
    Console(width=_ANY_WIDTH).print(table)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.2f}".removesuffix(".00") if 1e4 <= abs(value) < 1e15 else f"{value:.6g}"
    # A tab has no width to measure, and would push the rest of its cell onto another line.
    return "NULL" if value is None else str(value).expandtabs()
