"""The one reader of files, shared by `init`, `build`, `refresh` and `score`."""

import glob
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import duckdb

from pyscore.errors import InputError, listing, loosely
from pyscore.settings.sources import SourceSettings
from pyscore.sources.containers import Part, as_parquet, find_parts
from pyscore.sources.formats import Format
from pyscore.sources.layout import LONGEST_LINE, distinct_names, find_layout
from pyscore.sources.text import as_utf8, is_gzipped
from pyscore.sources.typed import ROWS_SAMPLED, Typing, Typist, tidied
from pyscore.warehouse.database import Connection, blaming, literal, one_row, quoted, reason

_RAW = "temp.main.pyscore_text"


@dataclass(frozen=True)
class OpenFile:
    """`query` gives the typed rows in file order, for as long as the file is open."""

    query: str
    formats: dict[str, Format] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def refuse_doubts(self, columns: Collection[str] | None = None) -> None:
        for name, doubt in self.doubts.items():
            if columns is None or name.casefold() in columns:
                raise InputError(doubt)


@dataclass(frozen=True)
class _Scan:
    """One file as a relation. `columns` maps each tidied name to the relation's own, and `text` lists those of text."""

    part: Part
    relation: str
    columns: dict[str, str]
    text: set[str]
    delimiter: str = ","
    notes: list[str] = field(default_factory=list)


@contextmanager
def open_file(
    connection: Connection,
    origin: Path | Any,
    settings: SourceSettings,
    remembered: Mapping[str, Format],
    spellings: Collection[str] = (),
) -> Iterator[OpenFile]:
    """`origin` is a path, a pattern or a DataFrame. Columns keep the `spellings` and formats that models know."""
    with TemporaryDirectory(prefix="pyscore-") as folder:
        scratch = Path(folder)
        if isinstance(origin, Path):
            parts = find_parts(origin, settings.sheet, scratch)
        else:
            parts = [Part("the DataFrame", "parquet", as_parquet(origin, "the DataFrame", scratch))]
        scans = [_scan(connection, part, settings, scratch / f"part {number}") for number, part in enumerate(parts)]
        names = _common_names(scans, [*remembered, *spellings])
        rows = " UNION ALL ".join(f"SELECT {_listed(each, names)} FROM {each.relation}" for each in scans)
        text = [name for name, own in names.items() if all(_own_name(each, own) in each.text for each in scans)]
        is_typed = any(each.part.form == "parquet" for each in scans)

        def type_columns(table: str) -> Typing:
            return Typist(connection, table, text, settings, scans[0].delimiter, is_typed).run(list(names), remembered)

        with _reading(parts):
            typing, query, notes = _typed(connection, rows, list(names), text, type_columns, is_typed)
        notes = [*dict.fromkeys(note for each in scans for note in each.notes), *notes, *typing.notes]
        yield OpenFile(query, typing.formats, typing.doubts, notes)
        connection.execute(f"DROP TABLE IF EXISTS {_RAW}")


def _typed(
    connection: Connection,
    rows: str,
    names: list[str],
    text: list[str],
    type_columns: Callable[[str], Typing],
    is_typed: bool,
) -> tuple[Typing, str, list[str]]:
    cells = (f"{tidied(quoted(name))} AS {quoted(name)}" if name in text else quoted(name) for name in names)
    tidy = f"SELECT {', '.join(cells)} FROM ({rows})"
    if is_typed:
        typing = type_columns(f"({tidy})")
        return typing, f"SELECT {', '.join(typing.expressions)} FROM ({tidy})", []
    is_blank = f"COALESCE({', '.join(map(quoted, names))}) IS NULL" if len(names) > 1 else "false"
    # If the first rows are plain, one pass casts and checks every value. A surprise sends the file to the full reader.
    connection.execute(f"CREATE OR REPLACE TEMP TABLE {_RAW} AS {tidy} LIMIT {ROWS_SAMPLED}")
    typing = type_columns(_RAW)
    if typing.quick is not None:
        values = ", ".join(f"{value} AS {quoted(name)}" for name, (value, _) in typing.quick.items())
        surprises = " OR ".join([is_blank, *(f"COALESCE({each}, false)" for _, each in typing.quick.values() if each)])
        connection.execute(
            f"CREATE OR REPLACE TEMP TABLE {_RAW} AS SELECT {values}, "
            f"{surprises} AS {quoted(':surprise')} FROM ({rows})"
        )
        if not one_row(connection, f"SELECT BOOL_OR({quoted(':surprise')}) FROM {_RAW}")[0]:
            return typing, f"SELECT * EXCLUDE ({quoted(':surprise')}) FROM {_RAW}", []
    connection.execute(f"CREATE OR REPLACE TEMP TABLE {_RAW} AS {tidy}")
    (blank_rows,) = one_row(connection, f"DELETE FROM {_RAW} WHERE {is_blank}")
    typing = type_columns(_RAW)
    notes = [f"{blank_rows:,} rows with no value at all are skipped."] if blank_rows else []
    return typing, f"SELECT {', '.join(typing.expressions)} FROM {_RAW}", notes


@contextmanager
def _reading(parts: list[Part]) -> Iterator[None]:
    try:
        yield
    except (duckdb.InvalidInputException, duckdb.ConversionException) as error:
        name = next(
            (each.name for each in parts if str(each.path.resolve()) in str(error)),
            listing([each.name for each in parts], 3),
        )
        detail = re.split(r"Possible (?:fixes|Solution)| file = ", reason(error))[0].removeprefix(
            "Invalid Input Error: "
        )
        raise InputError(
            f"{name.strip(chr(39))} cannot be read. {detail[:400].strip()}. Mend that line, or set `delimiter`."
        ) from None


def _exact(path: Path) -> str:
    """DuckDB takes a path for a pattern."""
    return literal(glob.escape(str(path.resolve())))


def _scan(connection: Connection, part: Part, settings: SourceSettings, scratch: Path) -> _Scan:
    path = part.path
    notes: list[str] = []
    if part.form != "parquet":
        path, notes = as_utf8(
            path, part.name, "utf-8" if part.form == "sheet" else settings.encoding, scratch.with_suffix(".utf8")
        )
    if part.form in ("text", "sheet"):
        own = settings.model_copy(update={"delimiter": ","}) if part.form == "sheet" else settings
        layout = find_layout(path, part.name, own, scratch.with_suffix(".csv"))
        # Nothing is left to DuckDB's sniffer, which may skip rows or guess types from the first ones.
        columns = ", ".join(f"{literal(each)}: 'VARCHAR'" for each in layout.names)
        relation = (
            f"read_csv({_exact(layout.path)}, auto_detect = false, header = false, skip = {layout.skip}, "
            f"delim = {literal(layout.delimiter)}, quote = '\"', escape = '\"', columns = {{{columns}}}, "
            f"max_line_size = {LONGEST_LINE}, compression = "
            f"'{'gzip' if is_gzipped(layout.path) else 'none'}', hive_partitioning = false)"
        )
        return _Scan(
            part,
            relation,
            {each: each for each in layout.names},
            set(layout.names),
            layout.delimiter,
            notes + layout.notes,
        )
    relation = f"read_parquet({_exact(path)}, hive_partitioning = false)"
    if part.form == "json":
        compression = "gzip" if is_gzipped(path) else "uncompressed"
        relation = (
            f"read_json({_exact(path)}, sample_size = -1, maximum_depth = 1, map_inference_threshold = -1, "
            f"field_appearance_threshold = 0, compression = '{compression}', hive_partitioning = false)"
        )
    with blaming(f"{part.name} cannot be read", "Export it again."):
        types = {name: sql_type for name, sql_type, *_ in connection.execute(f"DESCRIBE FROM {relation}").fetchall()}
    if part.form == "json":
        relation = (
            f"(SELECT {', '.join(f'{quoted(name)} ->> {literal(chr(36))} AS {quoted(name)}' for name in types)} "
            f"FROM {relation})"
        )
    names, renamed = distinct_names(list(types))
    text = {name for name, own in zip(names, types, strict=True) if part.form == "json" or types[own] == "VARCHAR"}
    return _Scan(part, relation, dict(zip(names, types, strict=True)), text, notes=notes + renamed)


def _common_names(scans: list[_Scan], known: list[str]) -> dict[str, str]:
    """Each column's final name, and its name in the first file. All files must have the same columns."""
    first = scans[0]
    for each in scans[1:]:
        theirs, ours = ({loosely(name): name for name in scan.columns} for scan in (each, first))
        if differing := [(theirs | ours)[name] for name in sorted(theirs.keys() ^ ours.keys())]:
            raise InputError(
                f"{each.part.name} and {first.part.name} differ in the columns {listing(differing)}. Make them alike."
            )
    present = {name.casefold() for name in first.columns}
    absent = {loosely(name): name for name in known if name.casefold() not in present}
    return {absent.pop(loosely(name), name): name for name in first.columns}


def _own_name(scan: _Scan, name: str) -> str:
    return name if name in scan.columns else next(each for each in scan.columns if loosely(each) == loosely(name))


def _listed(scan: _Scan, names: Mapping[str, str]) -> str:
    return ", ".join(f"{quoted(scan.columns[_own_name(scan, own)])} AS {quoted(name)}" for name, own in names.items())
