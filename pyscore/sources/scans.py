"""One file as a relation, and the signs of the conventions that it is written in."""

import glob
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from pyscore.errors import loosely
from pyscore.findings import Finding
from pyscore.settings.sources import SourceSettings
from pyscore.sources.containers import Part
from pyscore.sources.header import Rows, distinct_names
from pyscore.sources.layout import LONGEST_LINE, find_layout
from pyscore.sources.memory import Memory
from pyscore.sources.text import as_utf8, is_gzipped
from pyscore.warehouse.database import Connection, blaming, literal, quoted

_DECIMAL_MARKS = [re.compile(rf"(\d\{mark}(\d{{1,2}}|\d{{4,}})|^0\{mark}\d+)\W*$", re.MULTILINE) for mark in ".,"]
_TWO_OR_MORE = re.compile(r"^\W*([2-9]|[1-9]\d)", re.MULTILINE)
_SIGNS = [
    re.compile(pattern, re.MULTILINE | re.IGNORECASE)
    for pattern in (
        "%",
        "^(true|false)$",
        r"^\d{4}-\d\d-\d\d",  # an ISO date
        r"^(1[3-9]|[23]\d)[/.-]\d\d?[/.-]",  # a date with the day first
        r"^\d\d?[/.-](1[3-9]|[23]\d)[/.-]",  # a date with the month first
    )
]


@dataclass(frozen=True)
class Scan:
    """One file as a SQL relation, before its text is given types.

    `columns` maps each tidied name to the relation's own. `types` is empty for a file that has only text.
    """

    part: Part
    relation: str
    columns: dict[str, str]
    findings: list[Finding]
    types: dict[str, str] = field(default_factory=dict)
    delimiter: str = ","
    sample: Rows = field(default_factory=list)

    @cached_property
    def _texts(self) -> dict[str, str]:
        return dict(zip(map(loosely, self.columns), map("\n".join, zip(*self.sample, strict=True)), strict=False))

    def percentages(self) -> set[str]:
        """Return the loosely spelt names of the columns whose first rows have a percent sign."""
        return {name for name, text in self._texts.items() if "%" in text}

    def conventions(self, percentages: Collection[str]) -> object:
        """Return a value that is equal for files whose first rows are written alike, and can be read as one."""
        marks = [any(map(mark.search, self._texts.values())) for mark in _DECIMAL_MARKS]
        # Without their sign, percentages differ from fractions by their size alone.
        sizes = {name: bool(_TWO_OR_MORE.search(self._texts.get(name, ""))) for name in percentages}
        signs = {name: [bool(sign.search(text)) for sign in _SIGNS] for name, text in self._texts.items()}
        return self.part.form, self.types, self.delimiter, marks, signs, sizes


def _path_literal(path: Path) -> str:
    """Return a path as a SQL string, escaped because DuckDB takes any path for a pattern."""
    return literal(glob.escape(str(path.resolve())))


def scan(connection: Connection, part: Part, settings: SourceSettings, memory: Memory, scratch: Path) -> Scan:
    """Find one file's encoding, layout and column names, and return the relation that reads it."""
    file = _scan_contents(connection, part, settings, memory, scratch)
    present = set(map(loosely, file.columns))
    if not (added := {name: typed for name, typed in part.partition.items() if loosely(name) not in present}):
        return file
    types = {name: sql_type if file.types else "VARCHAR" for name, (_, sql_type) in added.items()}
    values = ", ".join(
        f"CAST({'NULL' if value is None else literal(value)} AS {types[name]}) AS {quoted(name)}"
        for name, (value, _) in added.items()
    )
    return replace(
        file,
        relation=f"(SELECT *, {values} FROM {file.relation})",
        columns=file.columns | {name: name for name in added},
        types=file.types and file.types | types,
    )


def _scan_contents(connection: Connection, part: Part, settings: SourceSettings, memory: Memory, scratch: Path) -> Scan:
    if part.form == "parquet":
        relation = parquet_relation(part.path)
        types = _sql_types(connection, part, relation)
        names, findings = distinct_names(list(types))
        return Scan(
            part,
            relation,
            dict(zip(names, types, strict=True)),
            part.findings + findings,
            dict(zip(names, types.values(), strict=True)),
        )
    if part.form == "sqlite":
        names, findings = distinct_names(part.columns)
        relation = csv_relation(part.path, dict.fromkeys(names, "VARCHAR"))
        return Scan(part, relation, {name: name for name in names}, findings)
    if part.form == "sheet":
        settings = settings.model_copy(update={"delimiter": ",", "encoding": None})
    text = as_utf8(part.path, part.name, settings.encoding, memory, scratch.with_suffix(".utf8"))
    if part.form == "json":
        return _scan_json(connection, part, text.path, text.findings)
    layout = find_layout(text, part.name, settings, memory, scratch)
    relation = csv_relation(layout.path, dict.fromkeys(layout.names, "VARCHAR"), layout.delimiter, layout.skip)
    findings = layout.findings + (part.sheet.findings(part.name, layout) if part.sheet else [])
    return Scan(part, relation, {name: name for name in layout.names}, findings, {}, layout.delimiter, layout.sample)


def parquet_relation(path: Path) -> str:
    """Return the call that reads one Parquet file, with no columns from the names of its folders."""
    return f"read_parquet({_path_literal(path)}, hive_partitioning = false)"


def csv_relation(path: Path, types: Mapping[str, str], delimiter: str = ",", skip: int = 0, options: str = "") -> str:
    """Return the call that reads a CSV into columns of these names and SQL types.

    Nothing is left to DuckDB's sniffer, which may skip rows or guess types from the first ones.
    """
    columns = ", ".join(f"{literal(name)}: {literal(sql_type)}" for name, sql_type in types.items())
    return (
        f"read_csv({_path_literal(path)}, auto_detect = false, header = false, skip = {skip}, "
        f"delim = {literal(delimiter)}, quote = '\"', escape = '\"', columns = {{{columns}}}, "
        f"max_line_size = {LONGEST_LINE}, compression = '{'gzip' if is_gzipped(path) else 'none'}', "
        f"hive_partitioning = false{options})"
    )


def _sql_types(connection: Connection, part: Part, relation: str) -> dict[str, str]:
    with blaming(f"{part.name} cannot be read", "Export it again."):
        return {name: sql_type for name, sql_type, *_ in connection.execute(f"DESCRIBE FROM {relation}").fetchall()}


def _scan_json(connection: Connection, part: Part, path: Path, findings: list[Finding]) -> Scan:
    compression = "gzip" if is_gzipped(path) else "uncompressed"
    objects = (
        f"read_json({_path_literal(path)}, sample_size = -1, maximum_depth = 1, map_inference_threshold = -1, "
        f"field_appearance_threshold = 0, compression = '{compression}', hive_partitioning = false)"
    )
    written_names = list(_sql_types(connection, part, objects))
    texts = ", ".join(f"{quoted(name)} ->> '$' AS {quoted(name)}" for name in written_names)
    names, renamed = distinct_names(written_names)
    return Scan(
        part, f"(SELECT {texts} FROM {objects})", dict(zip(names, written_names, strict=True)), findings + renamed
    )
