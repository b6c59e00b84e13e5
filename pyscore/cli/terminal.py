"""What the command shows: notes and progress bars on standard error, results on standard output."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from typing import TYPE_CHECKING, TypeVar

from rich import box
from rich import progress as bars
from rich.console import Console
from rich.table import Table
from rich.text import Text

from pyscore.errors import GateError, PyscoreError
from pyscore.progress import Progress

if TYPE_CHECKING:
    import pyarrow as pa

    from pyscore.commands.run import RunResult

T = TypeVar("T")
_ROWS_SHOWN = 200

# Messages hold users' names and values, so nothing in them is taken for markup or folded.
messages = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


class TerminalProgress(Progress):
    """Bars show on a terminal only, so a scheduler's log holds just the notes."""

    def __init__(self) -> None:
        columns = (bars.TextColumn("{task.description}", markup=False), bars.BarColumn(), bars.TimeElapsedColumn())
        self._bars = bars.Progress(*columns, console=messages, transient=True)
        self.notes: list[str] = []

    def note(self, text: str) -> None:
        self.notes.append(text)
        messages.print(Text.assemble(("note: ", "yellow"), text))

    @contextmanager
    def _task(self, description: str, total: int | None) -> Iterator[bars.TaskID]:
        if messages.is_terminal:
            self._bars.start()
        task = self._bars.add_task(description, total=total)
        try:
            yield task
        finally:
            self._bars.remove_task(task)
            if not self._bars.tasks:
                self.close()

    @contextmanager
    def working(self, description: str) -> Iterator[None]:
        with self._task(description, None):
            yield

    def track(self, items: Sequence[T], description: str) -> Iterator[T]:
        with self._task(description, len(items)) as task:
            for item in items:
                yield item
                self._bars.advance(task)

    def close(self) -> None:
        if self._bars.live.is_started:
            self._bars.stop()


def finish(run: Callable[[], RunResult], progress: TerminalProgress, as_json: bool) -> None:
    """Make the run and say how it went. A failure or a breached gate is raised on, to set the exit status."""
    try:
        result = run()
    except Exception as error:
        if as_json:
            status = error.exit_status if isinstance(error, PyscoreError) else 1
            print(
                json.dumps({"status": "failed", "exit_status": status, "message": str(error), "notes": progress.notes})
            )
        raise
    if as_json:
        outcome = {"exit_status": result.exit_status, "message": result.message, "notes": progress.notes}
        print(json.dumps(asdict(result) | outcome, default=str))
    else:
        for each in result.models:
            state = "fitted" if each.fitted else "in use"
            rival = f" Version {each.challenger} is its challenger." if each.challenger else ""
            print(f"{each.model}: {each.kind} version {each.version}, {state}. {each.headline}{rival}")
        print(f"Report: {result.report}")
    if result.message is not None:
        raise GateError(result.message)


def print_rows(rows: pa.Table, format: str) -> None:
    from pyscore.commands.output import as_json, write_csv

    if format == "csv":
        write_csv(rows, sys.stdout.buffer)
    elif format == "json":
        print(as_json(rows))
    else:
        _print_table(rows)


def _print_table(rows: pa.Table) -> None:
    import pyarrow as pa

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for field in rows.schema:
        is_number = (
            pa.types.is_integer(field.type) or pa.types.is_floating(field.type) or pa.types.is_decimal(field.type)
        )
        table.add_column(Text(field.name), justify="right" if is_number else "left", no_wrap=True)
    for row in zip(*(column.to_pylist() for column in rows.slice(0, _ROWS_SHOWN).columns), strict=True):
        table.add_row(*(Text(_cell(value)) for value in row))
    # Wide enough that no number is ever cut short.
    Console(width=100_000).print(table)
    if len(rows) > _ROWS_SHOWN:
        messages.print(f"{_ROWS_SHOWN} of {len(rows):,} rows shown; --format csv gives them all.")


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.2f}".removesuffix(".00") if 1e4 <= abs(value) < 1e15 else f"{value:.6g}"
    return "NULL" if value is None else str(value)
