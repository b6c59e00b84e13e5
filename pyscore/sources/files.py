"""The one reader of files, shared by `init`, `build`, `refresh` and `score`."""

import glob
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import duckdb

from pyscore.errors import InputError, suggestion
from pyscore.settings.sources import SourceSettings
from pyscore.sources.formats import Format
from pyscore.sources.text import TextFile, open_text
from pyscore.sources.typed import Typist
from pyscore.warehouse.database import Connection, blaming, literal, one_row, quoted, reason

_RAW = "temp.main.pyscore_text"
_PADDING = " \t\u00a0"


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


@contextmanager
def open_file(
    connection: Connection, path: Path, settings: SourceSettings, remembered: Mapping[str, Format]
) -> Iterator[OpenFile]:
    """`remembered` is by folded column name: the formats that a stored model was fitted with."""
    if not path.is_file():
        neighbours = [each.name for each in path.parent.iterdir() if each.is_file()] if path.parent.is_dir() else []
        raise InputError(
            f"there is no file {path}. {suggestion(path.name, neighbours) if neighbours else 'Mend the path.'}"
        )
    with path.open("rb") as file:
        is_parquet = file.read(4) == b"PAR1"
    if is_parquet:
        query = f"SELECT * FROM read_parquet({_exact(path)}, hive_partitioning = false)"
        with blaming(f"{path.name} cannot be read", "Export it again."):
            connection.execute(f"DESCRIBE {query}")
        yield OpenFile(query)
        return
    with open_text(path, settings) as text:
        notes = text.notes + _load_as_text(connection, text, path.name)
    identifiers = [name.casefold() for name in settings.key or []]
    typing = Typist(connection, _RAW, text.header, settings, text.delimiter).run(remembered, identifiers)
    notes += typing.notes
    yield OpenFile(f"SELECT {', '.join(typing.expressions)} FROM {_RAW}", typing.formats, typing.doubts, notes)
    connection.execute(f"DROP TABLE {_RAW}")


def _exact(path: Path) -> str:
    """DuckDB takes a path for a pattern."""
    return literal(glob.escape(str(path.resolve())))


def _load_as_text(connection: Connection, text: TextFile, name: str) -> list[str]:
    # Nothing is left to DuckDB's sniffer, which may skip rows or guess types from the first ones.
    columns = ", ".join(f"{literal(each)}: 'VARCHAR'" for each in text.header)
    reader = (
        f"read_csv({_exact(text.path)}, auto_detect = false, header = false, skip = {text.skip}, "
        f"delim = {literal(text.delimiter)}, quote = '\"', escape = '\"', columns = {{{columns}}}, "
        f"compression = '{'gzip' if text.gzipped else 'none'}', hive_partitioning = false)"
    )
    trimmed = ", ".join(
        f"NULLIF(TRIM({quoted(each)}, {literal(_PADDING)}), '') AS {quoted(each)}" for each in text.header
    )
    try:
        connection.execute(f"CREATE OR REPLACE TEMP TABLE {_RAW} AS SELECT {trimmed} FROM {reader}")
    except (duckdb.InvalidInputException, duckdb.ConversionException) as error:
        detail = re.split(r"Possible (?:fixes|Solution)| file = ", reason(error))[0].removeprefix(
            "Invalid Input Error: "
        )
        raise InputError(
            f"{name} cannot be read. {detail[:400].strip()}. Mend that line, or set `delimiter`."
        ) from None
    if len(text.header) == 1:
        return []
    all_blank = f"COALESCE({', '.join(map(quoted, text.header))}) IS NULL"
    (blank_rows,) = one_row(connection, f"DELETE FROM {_RAW} WHERE {all_blank}")
    return [f"{blank_rows:,} rows with no value at all are skipped."] if blank_rows else []
