"""Recognises a row whose values can each mean only one thing, so that it can skip the reader of files."""

import math
import re
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from pyscore.sources.memory import KnownColumn, Memory, has_single_precision
from pyscore.warehouse.database import literal, quoted

PlainValue = bool | int | float | str | date | None
_SQL_TYPES = {"number": "DOUBLE", "text": "VARCHAR", "boolean": "BOOLEAN", "date": "DATE", "timestamp": "TIMESTAMP"}
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


class _Doubtful(Exception):
    """A value may mean something other than it holds."""


@dataclass(frozen=True)
class PlainRow:
    """One row's values, and their SQL types, under the names that the model has for them."""

    values: dict[str, PlainValue]
    types: Mapping[str, str]

    def query(self) -> str:
        """Return DuckDB's SELECT of the row. Whole numbers stay whole, as in a file, since `derive` may tell."""
        columns = (
            f"CAST({'NULL' if value is None else literal(str(value))} AS "
            f"{'BIGINT' if type(value) is int else self.types[name]}) AS {quoted(name)}"
            for name, value in self.values.items()
        )
        return f"SELECT {', '.join(columns) or 'NULL AS nothing'}"


class PlainRows:
    """Takes some `columns` out of a dict, where the reader of files would leave each of their values as it is."""

    def __init__(self, columns: list[str], memory: Memory) -> None:
        known = {name.casefold(): column for name, column in memory.columns.items()}
        self._columns = {name: known.get(name.casefold()) for name in columns}
        self._types = {name: _SQL_TYPES[column.format.type] for name, column in self._columns.items() if column}
        # Where a category has other spellings, such as yes for true, only the fit's own are plain.
        self._spellings = {
            name: {level.lower() for level in column.levels}
            for name, column in self._columns.items()
            if column and column.may_be_respelt()
        }
        self._marks = {"", *(mark.strip().lower() for mark in memory.usual.missing_values)}

    def of(self, row: Mapping[str, Any]) -> PlainRow | None:
        """Return the row's plain values, or None if a column is absent or a value needs the reader."""
        try:
            return PlainRow(
                {name: self._value(name, row[name], known) for name, known in self._columns.items()}, self._types
            )
        except (KeyError, _Doubtful):
            return None

    def _value(self, name: str, value: Any, known: KnownColumn | None) -> PlainValue:
        if known is None:
            raise _Doubtful
        kind = known.format.type
        value = value.item() if isinstance(value, np.integer | np.float64 | np.bool_) else value
        if value is None or (type(value) is float and math.isnan(value)):
            return None
        # A bare number is divided by 100 only if the fit's were. Beside its percent signs, it is a fraction.
        is_divided = known.divided and not known.format.dressed
        if kind == "number" and type(value) in (int, float) and not (is_divided or known.is_single):
            is_short = float(f"{value:.11g}") == value
            if abs(value) < 2**53 and (is_short or not has_single_precision(np.array([value], float))):
                return value
        elif kind == "text" and type(value) is str:
            is_tidy = value.isprintable() and value == unicodedata.normalize("NFC", value.strip())
            is_as_at_the_fit = name not in self._spellings or value.lower() in self._spellings[name]
            if is_tidy and is_as_at_the_fit and value.lower() not in self._marks:
                return value
        elif (kind, type(value)) in (("boolean", bool), ("date", date)):
            return value
        elif kind == "date" and type(value) is str and _ISO_DATE.fullmatch(value):
            with suppress(ValueError):
                return date.fromisoformat(value)
        raise _Doubtful
