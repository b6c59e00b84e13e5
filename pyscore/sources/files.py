"""The one reader of files, shared by `init`, `build`, `refresh` and `score`."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import duckdb

from pyscore.errors import InputError, listing, loosely
from pyscore.findings import Finding
from pyscore.messages import Message, fragment
from pyscore.settings.sources import SourceSettings
from pyscore.sources.columns import ROWS_SAMPLED, tidied
from pyscore.sources.containers import Part, as_parquet, find_parts
from pyscore.sources.formats import Format
from pyscore.sources.memory import KnownColumn, Memory, profiled
from pyscore.sources.scans import Scan, scan
from pyscore.sources.time_zones import in_local_time, zones_in
from pyscore.sources.typed import ColumnTyper, TypedColumns, kept_as_text
from pyscore.warehouse.database import Connection, one_row, quoted, reason


@dataclass(frozen=True)
class OpenFile:
    """A file that has been read. `query` gives its typed rows in file order, for as long as it is open."""

    query: str
    header: list[str]
    columns: dict[str, KnownColumn]
    doubts: dict[str, str]
    findings: list[Finding]
    # Whether the file has types of its own, as Parquet has. Whole numbers in its text then stay text.
    has_types: bool

    def refuse_doubts(self, is_needed: Callable[[str], bool]) -> None:
        """Raise an error if a column that is needed could only be kept as text."""
        for name, doubt in self.doubts.items():
            if is_needed(name):
                raise InputError(doubt)

    def kept_as_text(self) -> list[Finding]:
        """Return a note for each column that was kept as text, with the reason."""
        return [kept_as_text(name, doubt) for name, doubt in self.doubts.items()]


@contextmanager
def open_file(
    connection: Connection, origin: Path | Any, settings: SourceSettings, memory: Memory
) -> Iterator[OpenFile]:
    """Read a path, a pattern or a DataFrame into typed rows, so that values mean what they did in `memory`."""
    with TemporaryDirectory(prefix="pyscore-") as folder:
        # This optimizer's time grows with the square of the columns: a few hundred cost seconds for each query.
        connection.execute("SET disabled_optimizers = 'common_subexpressions'")
        scratch = Path(folder)
        if isinstance(origin, Path):
            parts = find_parts(origin, settings, memory, scratch)
        else:
            parts = [Part("the DataFrame", "parquet", as_parquet(origin, "the DataFrame", scratch))]
        scans = [scan(connection, part, settings, memory, scratch / f"part {n}") for n, part in enumerate(parts)]
        names = _common_names(scans, [*memory.columns, *memory.spellings])
        batches = [
            _Batch(connection, group, names, settings, number)
            for number, group in enumerate(_group_alike(scans, memory))
        ]
        for batch in batches:
            batch.read(memory)
        columns = _reconcile(connection, batches, memory) if len(batches) > 1 else batches[0].typed.columns
        doubts = {
            name: fragment("{file}: {doubt}", file=batch.label, doubt=doubt) if len(batches) > 1 else doubt
            for batch in reversed(batches)
            for name, doubt in batch.typed.doubts.items()
        }
        findings = [finding for file in scans for finding in file.findings]
        findings += [finding for batch in batches for finding in batch.typed.findings]
        query = " UNION ALL ".join(batch.query for batch in batches)
        has_types = any(file.types for file in scans)
        yield OpenFile(query, list(names), columns, doubts, list(dict.fromkeys(findings)), has_types)
        for batch in batches:
            connection.execute(f"DROP TABLE IF EXISTS {batch.table}")
        connection.execute("RESET disabled_optimizers")


def _group_alike(scans: list[Scan], memory: Memory) -> list[list[Scan]]:
    """Group the consecutive files that are written in the same conventions."""
    if len(scans) == 1:
        return [scans]
    percentages = {loosely(name) for name, column in memory.columns.items() if column.divided}
    percentages = percentages.union(*(file.percentages() for file in scans))
    return [list(group) for _, group in groupby(scans, lambda file: file.conventions(percentages))]


class _Batch:
    """Consecutive files that are written alike. After `read`, `query` gives their typed rows."""

    query: str
    typed: TypedColumns

    def __init__(
        self, connection: Connection, scans: list[Scan], names: Mapping[str, str], settings: SourceSettings, number: int
    ) -> None:
        self._connection = connection
        self._scans = scans
        self._names = list(names)
        self._settings = settings
        self._spellings = names
        self._rows = " UNION ALL ".join(f"SELECT {_select_list(file, names)} FROM {file.relation}" for file in scans)
        self._types = {
            name: scans[0].types[_name_in_file(scans[0], first_name)]
            for name, first_name in names.items()
            if scans[0].types
        }
        self.table = f"temp.main.pyscore_text_{number}"
        self.label = scans[0].part.name + (f" to {scans[-1].part.name}" if len(scans) > 1 else "")

    def read(self, memory: Memory) -> None:
        try:
            self._read(memory)
        except (duckdb.InvalidInputException, duckdb.ConversionException) as error:
            named = (file.part.name for file in self._scans if str(file.part.path.resolve()) in str(error))
            detail = re.split(r"Possible (?:fixes|Solution)| file = ", reason(error))[0]
            detail = detail.removeprefix("Invalid Input Error: ")[:400].strip(" .")
            raise InputError(
                f"{next(named, self.label)} cannot be read. {detail}. "
                "Correct that line: a value that holds the delimiter or a quote needs quotes around it."
            ) from None

    def _type(self, table: str, memory: Memory) -> None:
        """Decide the type of each column of `table`, and set `typed` and `query`."""
        first = self._scans[0]
        settings = self._settings
        if first.part.form in ("sheet", "json", "sqlite"):
            # Their numbers have a point, so `decimal` can only be meant for amounts that are typed as text.
            mark = settings.decimal or memory.usual.decimal if first.part.form == "sheet" else settings.decimal or "."
            memory = replace(memory, usual=memory.usual.model_copy(update={"decimal": mark}))
            settings = settings.model_copy(update={"decimal": None})
        typer = ColumnTyper(self._connection, table, self._types, settings, memory, first.delimiter)
        self.typed = typer.run(self._names)
        written_zones = zones_in(first.part.path) if first.part.form == "parquet" else {}
        zones = {
            name: written_zones[spelt]
            for name, tidy in self._spellings.items()
            if (spelt := first.columns[_name_in_file(first, tidy)]) in written_zones
        }
        self.query = f"SELECT {', '.join(self.typed.expressions)} FROM {table}"
        if any(column.format.is_date for column in self.typed.columns.values()):
            zone = settings.time_zone or memory.usual.time_zone
            self.query, zone_findings = in_local_time(self._connection, self.query, zone, zones)
            self.typed.findings += zone_findings

    def _read(self, memory: Memory) -> None:
        connection = self._connection
        names = self._names
        raw = self.table
        is_short = bool(self._types) and one_row(connection, f"SELECT COUNT(*) FROM ({self._rows})")[0] <= ROWS_SAMPLED
        cells = (
            f"{tidied(quoted(name), has_many_rows=not is_short)} AS {quoted(name)}"
            if self._types.get(name, "VARCHAR") == "VARCHAR"
            else quoted(name)
            for name in names
        )
        tidy = f"SELECT {', '.join(cells)} FROM ({self._rows})"
        if self._types:
            # Planning `tidy` again for each question takes longer than copying a few rows.
            if is_short:
                connection.execute(f"CREATE OR REPLACE TEMP TABLE {raw} AS {tidy}")
            self._type(raw if is_short else f"({tidy})", memory)
            return
        # A folder's name fills a column even in a blank row.
        written = [name for name in names if name not in self._scans[0].part.partition]
        is_blank = f"COALESCE({', '.join(map(quoted, written))}) IS NULL" if len(written) > 1 else "false"
        # If the first rows are plain, one pass casts and checks every value. A surprise sends it to the full reader.
        connection.execute(f"CREATE OR REPLACE TEMP TABLE {raw} AS {tidy} LIMIT {ROWS_SAMPLED}")
        self._type(raw, memory)
        if (quick := self.typed.quick) is not None:
            values = ", ".join(f"{value} AS {quoted(name)}" for name, (value, _) in quick.items())
            surprises = " OR ".join(
                [is_blank, *(f"COALESCE({surprise}, false)" for _, surprise in quick.values() if surprise)]
            )
            connection.execute(
                f"CREATE OR REPLACE TEMP TABLE {raw} AS SELECT {values}, "
                f"{surprises} AS {quoted(':surprise')} FROM ({self._rows})"
            )
            if not one_row(connection, f"SELECT BOOL_OR({quoted(':surprise')}) FROM {raw}")[0]:
                self.query = f"SELECT * EXCLUDE ({quoted(':surprise')}) FROM {raw}"
                return
        connection.execute(f"CREATE OR REPLACE TEMP TABLE {raw} AS {tidy}")
        (blank_rows,) = one_row(connection, f"DELETE FROM {raw} WHERE {is_blank}")
        self._type(raw, memory)
        if blank_rows:
            blank_rows_skipped = Message(
                "blank_rows_skipped", "{rows:,} rows with no value at all are skipped.", rows=blank_rows
            )
            self.typed.findings.insert(0, Finding.note(blank_rows_skipped))


def _reconcile(connection: Connection, batches: list[_Batch], memory: Memory) -> dict[str, KnownColumn]:
    """Make the batches agree on what each column means, and return the columns.

    Where no fit knows a column, the first batch that is sure of it stands in for a fit. The batches that differ are
    read again to follow it.
    """
    leading: dict[str, KnownColumn] = {}
    columns = dict(batches[0].typed.columns)
    remembered = set(map(str.casefold, memory.columns))
    following: list[_Batch] = []
    for name in [column for column in columns if column.casefold() not in remembered]:
        sure = [
            batch
            for batch in batches
            if name in batch.typed.columns.keys() - batch.typed.doubts.keys() - batch.typed.empty
        ]
        if not sure:
            continue
        first = sure[0].typed.columns[name]
        if first.format.is_date:
            patterns = {batch.typed.columns[name].format.pattern for batch in sure} - {None}
            first = KnownColumn(Format(first.format.type, pattern=patterns.pop() if len(patterns) == 1 else None))
        differing = [
            batch for batch in batches if batch not in sure or not _means_the_same(batch.typed.columns[name], first)
        ]
        columns[name] = first
        if differing:
            leading |= profiled(connection, f"({sure[0].query})", {name: first})
            following += differing
    for batch in dict.fromkeys(following):
        batch.read(replace(memory, columns={**memory.columns, **leading}))
    return columns


def _means_the_same(column: KnownColumn, other: KnownColumn) -> bool:
    return (column.format.type, column.divided) == (other.format.type, other.divided)


def _common_names(scans: list[Scan], known: list[str]) -> dict[str, str]:
    """Map each column's final name to its name in the first file. All files must have the same columns."""
    first = scans[0]
    for file in scans[1:]:
        file_names = {loosely(name): name for name in file.columns}
        first_names = {loosely(name): name for name in first.columns}
        if differing := [(file_names | first_names)[name] for name in sorted(file_names.keys() ^ first_names.keys())]:
            raise InputError(
                f"{file.part.name} and {first.part.name} differ in the columns {listing(differing)}. Make them alike."
            )
    present = {name.casefold() for name in first.columns}
    absent = {loosely(name): name for name in known if name.casefold() not in present}
    return {absent.pop(loosely(name), name): name for name in first.columns}


def _name_in_file(file: Scan, name: str) -> str:
    return name if name in file.columns else next(column for column in file.columns if loosely(column) == loosely(name))


def _select_list(file: Scan, names: Mapping[str, str]) -> str:
    return ", ".join(
        f"{quoted(file.columns[_name_in_file(file, first_name)])} AS {quoted(name)}"
        for name, first_name in names.items()
    )
