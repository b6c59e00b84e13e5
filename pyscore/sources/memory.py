"""What a fit knew of a file's columns, by which later files are read to mean the same."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from pyscore.model.base import Floats
from pyscore.settings.sources import SourceSettings
from pyscore.sources.formats import TRUTHS, Format
from pyscore.warehouse.arrays import to_numbers
from pyscore.warehouse.columns import column_types
from pyscore.warehouse.database import Connection, fetch, one_row, quoted

_ROWS_PROFILED = 2_000
_QUANTILES = np.linspace(0, 1, 21)
_MOST_LEVELS = 200
# A value is supported by the share of the training values that lie within this factor of it.
_NEAR = 3.0
_NO_SUPPORT = 1e-7


@dataclass(frozen=True)
class KnownColumn:
    """How a column of a file was read at the fit, and what values it held."""

    format: Format
    # Whether percentages were divided by 100. None if the column had none.
    divided: bool | None = None
    # Whether any number had three decimals, as 1.234 has.
    has_thousandths: bool = False
    # Evenly spaced, from the minimum to the maximum.
    quantiles: list[float] = field(default_factory=list)
    levels: list[str] = field(default_factory=list)
    # Whether the fit saw 32-bit floats as they are, with 0.699999988 for 0.7.
    is_single: bool = False

    def to_json(self) -> dict[str, Any]:
        """Return the column as one flat dictionary, with its format's fields among its own."""
        stored = asdict(self)
        return stored.pop("format") | stored

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """Read what `to_json` wrote, in this or an earlier model format."""
        of_format = {format_field.name for format_field in fields(Format)}
        format = Format(**{name: value for name, value in stored.items() if name in of_format})
        # Model format 1 did not tell percent signs from other signs.
        rest: dict[str, Any] = {"divided": format.dressed or None} | {
            k: v for k, v in stored.items() if k not in of_format
        }
        return cls(format, **rest)

    def respelt(self, value: str) -> str | None:
        """Return the one category that `value` is another spelling of, as yes is of true or 01 of 1."""
        same = []
        if value.lower() in TRUTHS and self._is_flag():
            same = [level for level in self.levels if TRUTHS.get(level.lower(), True) is TRUTHS[value.lower()]]
        elif (number := _as_number(value)) is not None:
            same = [level for level in self.levels if _as_number(level) == number]
        return same[0] if len(same) == 1 else None

    def _is_flag(self) -> bool:
        spelt = {level.lower() for level in self.levels}
        return spelt == {"s", "n"} or (len(spelt) == 2 and {TRUTHS.get(level) for level in spelt} == {True, False})

    def may_be_respelt(self) -> bool:
        """Return whether the categories are a flag or include numbers, which have other spellings."""
        return self._is_flag() or any(_as_number(level) is not None for level in self.levels)


def _as_number(text: str) -> int | None:
    digits = text.removesuffix(".0")
    return int(digits) if digits.isdecimal() else None


@dataclass(frozen=True)
class Memory:
    """What a fit knew of its file. It is empty for a first fit."""

    columns: Mapping[str, KnownColumn] = field(default_factory=dict)
    # The names by which models read their columns.
    spellings: Collection[str] = ()
    # The file's columns in their order, and those of them that an applicant does not have yet.
    header: list[str] = field(default_factory=list)
    outcomes: list[str] = field(default_factory=list)
    # The settings of the fit's source. For another file they only settle what that file leaves open.
    usual: SourceSettings = field(default_factory=lambda: SourceSettings(path=""))
    # Whether a percentage's unit follows from the fit alone. A single row's size is no evidence of it.
    has_fixed_units: bool = False

    def words(self) -> set[str]:
        """Return the column names and categories that the fit saw, case-folded."""
        levels = (level for column in self.columns.values() for level in column.levels)
        return {word.casefold() for word in (*self.header, *self.spellings, *levels)}


def supported_readings(quantiles: Sequence[float], readings: Sequence[Floats], odds: float) -> list[int]:
    """Return the positions of the readings that the training range supports.

    A value's support is the share of the training values within a factor `_NEAR` of it. A reading is dropped if its
    median value has none, or if the product of its supports is `odds` times smaller than another's.
    """
    shares = np.linspace(0, 1, len(quantiles))
    logs = {}
    for position, values in enumerate(readings):
        values = np.unique(values[np.isfinite(values) & (values != 0)])
        near = np.abs(np.interp(values * _NEAR, quantiles, shares) - np.interp(values / _NEAR, quantiles, shares))
        if len(values) and np.median(near) > _NO_SUPPORT:
            logs[position] = float(np.log(np.maximum(near, _NO_SUPPORT)).sum())
    return [position for position, log_support in logs.items() if log_support > max(logs.values()) - math.log(odds)]


def has_single_precision(values: Floats) -> bool:
    """Return whether the values are 32-bit floats written out in full, as 0.699999988079071 is."""
    with np.errstate(over="ignore"):
        values = values[np.isfinite(values)]
        is_exact = np.array_equal(values.astype(np.float32), values)
    return is_exact and any(float(f"{value:.11g}") != value and abs(value) < 1e11 for value in values.tolist())


def profiled(connection: Connection, relation: str, columns: Mapping[str, KnownColumn]) -> dict[str, KnownColumn]:
    """Return `columns` with their quantiles or their few categories, whatever the order of the rows."""
    types = column_types(connection, relation)
    found = dict(columns)
    if numeric := [name for name in columns if types[name] == "number"]:
        step = one_row(connection, f"SELECT COUNT(*) FROM {relation}")[0] // _ROWS_PROFILED + 1
        doubles = ", ".join(f"CAST({quoted(name)} AS DOUBLE)" for name in numeric)
        sample = fetch(connection, f"SELECT {doubles} FROM {relation} WHERE HASH(*COLUMNS(*)) % {step} = 0")
        for name, column in zip(numeric, sample.columns, strict=True):
            values = to_numbers(column)
            if len(values := values[np.isfinite(values)]):
                quantiles = np.quantile(values, _QUANTILES, method="nearest").tolist()
                found[name] = replace(columns[name], quantiles=quantiles)
    for name in (name for name in columns if types[name] == "text"):
        distinct = f"SELECT DISTINCT CAST({quoted(name)} AS VARCHAR) FROM {relation} WHERE {quoted(name)} IS NOT NULL"
        if len(levels := connection.execute(f"{distinct} LIMIT {_MOST_LEVELS + 1}").fetchall()) <= _MOST_LEVELS:
            found[name] = replace(columns[name], levels=sorted(level for (level,) in levels))
    return found
