"""Gives a type to every column of a file that was read as text, and checks each value against it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from pyscore.errors import find_name, listing, loosely
from pyscore.findings import Finding
from pyscore.messages import Message, fragment
from pyscore.model.base import Floats
from pyscore.settings.sources import SourceSettings
from pyscore.sources.columns import ROWS_SAMPLED, TextColumn, describe_strays, fetch_if_short, tidied
from pyscore.sources.conventions import (
    Doubt,
    Evidence,
    doubt_on_short_years,
    settle_date,
    settle_decimal,
    settle_percent,
)
from pyscore.sources.formats import IN_WORDS, OFFSET, TEXT, TRUTHS, Format, candidates, date_format
from pyscore.sources.memory import KnownColumn, Memory, has_single_precision
from pyscore.warehouse.columns import column_type
from pyscore.warehouse.database import Connection, fetch, literal, one_row, quoted

_MOST_RESPELT = 10_000
_PERCENT_NOTES = {
    "signed": fragment("12% is read as 0.12"),
    "all": fragment("its numbers are percentages, so 12 is read as 0.12"),
    "none": fragment("12% is read as 12"),
}
_PLAIN_TYPES = {"date": "DATE", "boolean": "BOOLEAN"}


@dataclass
class TypedColumns:
    """How each column of a file is read, and the SQL that converts it.

    `doubts` says why a column that looks like numbers or dates could only be kept as text.
    """

    columns: dict[str, KnownColumn] = field(default_factory=dict)
    expressions: list[str] = field(default_factory=list)
    doubts: dict[str, str] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    empty: set[str] = field(default_factory=set)
    # If every column is plain: its value from the raw text, and a condition on which that value cannot be trusted.
    quick: dict[str, tuple[str, str | None]] | None = field(default_factory=dict)


def kept_as_text(column: str, doubt: str) -> Finding:
    """Return the note on a column that looks like numbers or dates, and is text for the reason given."""
    message = Message("kept_as_text", "{column} is kept as text: {doubt}", column=column, doubt=doubt)
    return Finding.note(message, column)


class ColumnTyper:
    """Decides the types of the columns of `table`, whose text is tidied.

    If the file has types of its own, `types` gives them. A column that has one other than text is called native.
    """

    def __init__(
        self,
        connection: Connection,
        table: str,
        types: Mapping[str, str],
        settings: SourceSettings,
        memory: Memory,
        delimiter: str,
    ) -> None:
        self._connection = connection
        self._table = table
        self._types = types
        self._settings = settings
        self._usual = memory.usual
        self._has_fixed_units = memory.has_fixed_units
        self._delimiter = delimiter
        self._user_marks = [mark.strip().lower() for mark in settings.missing_values or memory.usual.missing_values]
        self._known = {name.casefold(): column for name, column in memory.columns.items()}
        self._result = TypedColumns()

    def run(self, names: list[str]) -> TypedColumns:
        """Type the named columns. What the fit knew holds, unless the settings say otherwise.

        A key may mix numbers and words.
        """
        wanted = {find_name(name, names, "column"): kind for name, kind in self._settings.types.items()}
        self._percent = {
            find_name(name, names, "column"): is_percent for name, is_percent in self._settings.percent.items()
        }
        for name, kind in wanted.items():
            if (known := self._known.get(name.casefold())) and kind != known.format.type.replace("timestamp", "date"):
                del self._known[name.casefold()]
        columns = {name: column for name in names if (column := self._as_text(name, wanted.get(name)))}
        fetch_if_short(
            self._connection, self._table, [column for column in columns.values() if not self._is_native(column.name)]
        )
        options = {name: self._options(column, wanted.get(name)) for name, column in columns.items()}
        certain = [formats[0] for name, formats in options.items() if len(formats) == 1 and not self._is_native(name)]
        for name in names:
            value = self._read(columns[name], options[name], certain) if name in columns else self._native_value(name)
            self._result.expressions.append(f"{value} AS {quoted(name)}")
            self._warn_of_unmatched_marks(name, value)
        if self._result.doubts or self._result.findings or self._user_marks:
            self._result.quick = None
        return self._result

    def _warn_of_unmatched_marks(self, name: str, value: str) -> None:
        """Warn if a number among `missing_values` is still in a column, as -999.0 is when -999 is listed."""
        numbers = [mark for mark in self._user_marks if re.fullmatch(r"-?\d+(\.\d+)?", mark)]
        if not numbers or self._result.columns.get(name, KnownColumn(TEXT)).format.type != "number":
            return
        is_left = f"CAST({value} AS DOUBLE) IN ({', '.join(numbers)})"
        rows, written = one_row(
            self._connection, f"SELECT COUNT(*), MIN({self._text_of(name)}) FROM {self._table} WHERE {is_left}"
        )
        if rows:
            unmatched = Message(
                "missing_mark_unmatched",
                "'{column}' has {rows:,} values such as {example} that stay numbers, since `missing_values` matches "
                "text as it is written. List that spelling too, or for a file with types `derive` a NULL.",
                column=name,
                rows=rows,
                example=written,
            )
            self._result.findings.append(Finding.warning(unmatched, name))

    def _note(self, name: str, message: Message) -> None:
        self._result.findings.append(Finding.note(message, name))

    def _is_native(self, name: str) -> bool:
        return self._types.get(name, "VARCHAR") != "VARCHAR"

    def _as_text(self, name: str, wanted: str | None) -> TextColumn | None:
        """Return the column as text to be examined, or None if its native type stands.

        A native column is read as text too if it may mean something other than it holds.
        """
        table = self._table
        known = self._known.get(name.casefold())
        if self._is_native(name):
            wanted = wanted or (known.format.type.replace("timestamp", "date") if known else None)
            is_as_wanted = wanted in (None, column_type(self._types[name]))
            if is_as_wanted and name not in self._percent and not (known and known.divided):
                return None
            table = f"(SELECT {self._text_of(name)} AS {quoted(name)} FROM {table})"
        return TextColumn(self._connection, table, name, self._user_marks)

    def _text_of(self, name: str) -> str:
        return f"CAST({quoted(name)} AS VARCHAR)" if self._is_native(name) else quoted(name)

    def _native_value(self, name: str) -> str:
        """Record a column that keeps its native type, and return its SQL."""
        kind = column_type(self._types[name])
        known = self._known.get(name.casefold())
        value = quoted(name)
        if kind in ("number", "boolean", "date"):
            has_decimals = kind == "number" and "INT" not in self._types[name]
            format = Format(kind, "." if has_decimals else None)
            self._result.columns[name] = known or KnownColumn(format, has_thousandths=has_decimals)
        if self._types[name] not in ("FLOAT", "DOUBLE"):
            return value
        is_single = self._types[name] == "FLOAT"
        if known and not is_single:
            is_single = has_single_precision(self._first_doubles(name))
        return self._at_the_precision_of_the_fit(name, value, is_single)

    @cached_property
    def _head(self) -> pa.Table:
        doubles = [quoted(name) for name, sql_type in self._types.items() if sql_type == "DOUBLE"]
        return fetch(self._connection, f"SELECT {', '.join(doubles)} FROM {self._table} LIMIT {2 * ROWS_SAMPLED}")

    def _first_doubles(self, name: str) -> Floats:
        values = self._head[name].drop_null()
        if len(values) < ROWS_SAMPLED and len(self._head) == 2 * ROWS_SAMPLED:
            first = f"SELECT {quoted(name)} FROM {self._table} WHERE {quoted(name)} IS NOT NULL LIMIT {ROWS_SAMPLED}"
            values = fetch(self._connection, first).column(0)
        return np.array(values[:ROWS_SAMPLED].to_pylist(), float)

    def _at_the_precision_of_the_fit(self, name: str, value: str, is_single: bool) -> str:
        """Return SQL that makes 32-bit and 64-bit floats agree with those of the fit."""
        known = self._known.get(name.casefold())
        narrow = f"TRY_CAST({value} AS FLOAT)"
        if known and known.is_single:
            self._result.quick = None
            return f"COALESCE(CAST({narrow} AS DOUBLE), {value})"
        if not is_single:
            return value
        single_precision = Message(
            "single_precision",
            "'{column}' holds 32-bit floats, each read as its shortest decimal: 0.7 for 0.699999988.",
            column=name,
        )
        self._note(name, single_precision)
        shortest = f"CAST(CAST({narrow} AS VARCHAR) AS DOUBLE)"
        return f"CASE WHEN CAST({narrow} AS DOUBLE) = {value} THEN {shortest} ELSE {value} END"

    def _options(self, column: TextColumn, wanted: str | None) -> list[Format]:
        """List the formats that the column may be in, given its values, the settings and the fit."""
        known = self._known.get(column.name.casefold())
        settings = self._settings
        name = column.name
        if known is not None and known.format.type in ("text", "boolean"):
            return [known.format]
        if not column.counts:
            self._result.empty.add(name)
            if not known:
                self._result.quick = None  # later rows may have values, whose type the sample cannot tell
        if known is not None and known.format.is_date:
            return self._date_options(column, known.format)
        if known and column.counts and _is_in_words(column.counts, known):
            return [Format("number", pattern=IN_WORDS)]
        wanted = "number" if known or name in self._percent else wanted
        found = candidates(name, column.counts, wanted)
        if found[0].type == "number" and found[0].decimal is None and column.counts:
            found = candidates(name, column.counts | column.counts_with(".", ","), "number")
        if self._types and wanted is None and found[0].decimal is None and not found[0].dressed:
            return [TEXT]  # in a file with types, only amounts are taken out of text
        if found[0].type == "number" and (settings.decimal or self._is_native(name)):
            return [replace(found[0], decimal="." if self._is_native(name) else settings.decimal)]
        is_worded = found[0].pattern is not None or (wanted == "date" and found[0].type == "date")
        found = self._stated_first(column, found) if is_worded else found
        if wanted is None and (doubt := self._short_year_doubt(column, found[0])):
            # Nothing asks for a date, and the values may be categories, so this stops no run.
            self._result.findings.append(kept_as_text(name, doubt))
            return [TEXT]
        return found

    def _short_year_doubt(self, column: TextColumn, format: Format) -> str | None:
        """Say why a year of two digits is in doubt, unless the settings or the fit vouch for the format."""
        known = self._known.get(column.name.casefold())
        is_vouched_for = format.pattern in (self._settings.date_format, known and known.format.pattern)
        return None if is_vouched_for else doubt_on_short_years(column, format)

    def _stated_first(self, column: TextColumn, found: list[Format]) -> list[Format]:
        """Return the setting `date_format`, unless it fails on this column and the one found does not.

        A file may have a column of months beside its columns of days.
        """
        if not self._settings.date_format:
            return found
        stated = date_format(self._settings.date_format)
        is_another = column.strays(stated)[0] and len(found) == 1 and not column.strays(found[0])[0]
        return found if is_another else [stated]

    def _date_options(self, column: TextColumn, at_the_fit: Format) -> list[Format]:
        found = [format for format in candidates("date", column.counts) if format.is_date]
        if not found or (not column.strays(at_the_fit)[0] and at_the_fit not in found):
            found = [at_the_fit]
        return self._stated_first(column, found)

    def _read(self, column: TextColumn, options: list[Format], certain: list[Format]) -> str:
        """Settle the column's format and return its SQL. A column in doubt is kept as text."""
        name = column.name
        known = self._known.get(column.name.casefold())
        text = self._text_of(name)
        if self._user_marks:
            text = f"CASE WHEN LOWER({text}) NOT IN ({', '.join(map(literal, self._user_marks))}) THEN {text} END"
        if options == [TEXT]:
            self._result.columns[name] = known or KnownColumn(TEXT)
            return self._respelt(column, text, known)
        percent = {loosely(written): value for written, value in self._usual.percent.items()}.get(loosely(name))
        if known and known.format.dressed and self._is_native(name):
            percent = None  # it spoke of text with percent signs, and these may be the fractions that came of that
        evidence = Evidence(certain, self._delimiter, known, self._usual.decimal, percent, self._has_fixed_units)
        try:
            return self._converted(column, text, self._settled(column, options, evidence), known)
        except Doubt as doubt:
            if known or name.casefold() not in map(str.casefold, self._settings.key or []):
                self._result.doubts[name] = doubt.args[0]  # `str` would make a plain string of the message
            self._result.columns[name] = KnownColumn(TEXT)
            self._result.quick = None
            return text

    def _settled(self, column: TextColumn, options: list[Format], evidence: Evidence) -> Format:
        if options[0].is_date:
            if doubt := self._short_year_doubt(column, options[0]):
                raise Doubt(doubt)
            return settle_date(column, options, evidence)
        if options[0].type != "number" or options[0].pattern:
            return options[0]
        format = settle_decimal(column, options, evidence)
        if column.name in self._percent:
            return replace(format, percent="all" if self._percent[column.name] else "none")
        return settle_percent(column, format, evidence)

    def _respelt(self, column: TextColumn, text: str, known: KnownColumn | None) -> str:
        """Return SQL for a column of text, with other spellings of the fit's categories turned into those."""
        if known is None or not known.may_be_respelt():
            self._add_quick_reading(column.name, tidied(column.text), None)
            return text
        levels, truths = (", ".join(literal(word.lower()) for word in words) for words in (known.levels, TRUTHS))
        folded = f"LOWER(TRIM({column.text}))"
        is_strange = f"{folded} NOT IN ({levels}) AND ({folded} IN ({truths}) OR TRY_CAST({folded} AS INT) IS NOT NULL)"
        spelt = {value: known.respelt(value) for value in column.distinct(is_strange, _MOST_RESPELT)}
        if not (changes := {old: new for old, new in spelt.items() if new is not None}):
            self._add_quick_reading(column.name, tidied(column.text), is_strange)
            return text
        values_respelt = Message(
            "values_respelt",
            "'{column}': {written} is read as {read}, as at the fit.",
            column=column.name,
            written=listing(changes, 3),
            read=listing(changes.values(), 3),
        )
        self._note(column.name, values_respelt)
        branches = " ".join(f"WHEN {literal(old)} THEN {literal(new)}" for old, new in changes.items())
        return f"CASE {text} {branches} ELSE {text} END"

    def _converted(self, column: TextColumn, text: str, format: Format, known: KnownColumn | None) -> str:
        """Check every value against `format`, note how it is read, and return the converting SQL."""
        name = column.name
        strays, marks, whole = column.strays(format)
        if strays:
            raise Doubt(describe_strays(column, format, strays, is_known=known is not None))
        whole &= format.percent != "all"
        value = format.value(text, whole)
        if format == Format("timestamp") and self._are_instants(column):
            value = f"CASE WHEN {value} IS NOT NULL THEN TRY_CAST({text} AS TIMESTAMPTZ) END"
        if marks:
            value = f"CASE WHEN {column.filled(self._text_of(name))} THEN {value} END"
            missing_marks = Message(
                "missing_marks",
                "'{column}' has {marks:,} marks such as NA, read as missing.",
                column=name,
                marks=marks,
            )
            self._note(name, missing_marks)
        if format.pattern or (format.decimal == "," and not whole):
            value_format = Message(
                "value_format", "'{column}': each value is read as {format}.", column=name, format=format.describe()
            )
            self._note(name, value_format)
        has_percentages = format.percent == "all" or (format.dressed and bool(column.counts_with("%")))
        if has_percentages or format.dressed:
            reading = (
                _PERCENT_NOTES[format.percent] if has_percentages else fragment("signs around its numbers are dropped")
            )
            self._note(name, Message("signs_in_numbers", "'{column}': {reading}.", column=name, reading=reading))
        thousandths = re.compile(rf"{re.escape(format.decimal or '.')}\d{{3}}")
        self._result.columns[name] = known or KnownColumn(
            format, format.percent != "none" if has_percentages else None, any(map(thousandths.search, column.counts))
        )
        self._add_quick_cast(name, format, whole)
        if format.type != "number" or whole or known is None:
            return value
        is_long = max(map(len, column.counts), default=0) > 11
        return self._at_the_precision_of_the_fit(name, value, is_long and has_single_precision(column.numbers(format)))

    def _are_instants(self, column: TextColumn) -> bool:
        """Return whether the column's stamps are to keep their offsets, to be converted later.

        A stamp with a local offset is read as written, unless `time_zone` is set. One in UTC shows no local time.
        """
        offsets = [found and found[2] for found in (re.search(OFFSET, value) for value in column.counts)]
        is_utc = set(offsets) <= {"Z", "+00", "+0000", "+00:00"}
        return all(offsets) and bool(is_utc or self._settings.time_zone or self._usual.time_zone)

    def _add_quick_reading(self, name: str, value: str, surprise: str | None) -> None:
        """Record a column's SQL for the one-pass reader, and the condition on which it fails."""
        if self._result.quick is not None:
            self._result.quick[name] = value, surprise

    def _add_quick_cast(self, name: str, format: Format, whole: bool) -> None:
        """Record a plain cast for the one-pass reader, or rule that reader out if none will do."""
        text = quoted(name)
        known = self._known.get(name.casefold())
        if format.type == "number" and (whole or format.decimal != ",") and not (known and known.divided):
            value = f"TRY_CAST({text} AS {'BIGINT' if whole else 'DOUBLE'})"
            # A cast to a whole number would round 1.5 without a word, and any cast takes 1_000 and NaN.
            is_odd = (
                f"CAST({value} AS VARCHAR) IS DISTINCT FROM {text}"
                if whole
                else f"({value} IS NULL OR ISNAN({value}) OR CONTAINS({text}, '_'))"
            )
            self._add_quick_reading(name, value, f"{text} IS NOT NULL AND {is_odd}")
        elif format.type in _PLAIN_TYPES:
            value = f"TRY_CAST({text} AS {_PLAIN_TYPES[format.type]})"
            self._add_quick_reading(name, value, f"CAST({value} AS VARCHAR) IS DISTINCT FROM LOWER({text})")
        else:
            self._result.quick = None


def _is_in_words(counts: Mapping[str, int], known: KnownColumn) -> bool:
    """Whether a column that held 1 and 0 now holds true and false."""
    words = {value.lower() for value in counts}
    was_a_flag = all(0 <= quantile <= 1 for quantile in known.quantiles)
    return was_a_flag and words <= TRUTHS.keys() and any(word.isalpha() for word in words)
