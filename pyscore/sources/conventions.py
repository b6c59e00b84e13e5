"""Settles what a column's text leaves open: its decimal mark, the unit of its percentages, and day or month first."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from pyscore.errors import as_toml_key
from pyscore.messages import fragment
from pyscore.sources.columns import TextColumn
from pyscore.sources.formats import SHORT_YEARS, Format
from pyscore.sources.memory import KnownColumn, supported_readings

# The odds by which the training range must favour one reading.
_ODDS = 200.0
# A percent sign is itself evidence, so lower odds do.
_ODDS_WITH_A_SIGN = 20.0


class Doubt(Exception):
    """Raised for a column that has no single sure reading. The message says why, and what to set."""


@dataclass(frozen=True)
class Evidence:
    """What can settle a column's format, apart from its own values.

    `certain` are the formats of the file's unambiguous columns, `known` is the column at the fit, and the `usual_`
    fields are the settings of the fit's source.
    """

    certain: Sequence[Format]
    delimiter: str
    known: KnownColumn | None
    usual_decimal: str | None = None
    usual_percent: bool | None = None
    has_fixed_units: bool = False

    @property
    def quantiles(self) -> list[float]:
        """The column's quantiles at the fit, or an empty list if no fit knew it."""
        return self.known.quantiles if self.known else []


def settle_decimal(column: TextColumn, options: list[Format], evidence: Evidence) -> Format:
    """Choose a column's decimal mark among `options`, or raise `Doubt` if nothing shows which it is."""
    first = options[0]
    known = evidence.known
    if len(options) == 1 and first.decimal is not None:
        return first
    if len(marks := {format.decimal for format in evidence.certain} - {None}) == 1:
        return replace(first, decimal=marks.pop())
    if len(options) == 1:
        return replace(first, decimal=known.format.decimal if known else None)
    example = column.first(column.has_a_mark)[1]
    if evidence.quantiles and "%" not in example and not (known and known.divided):
        readings = [column.numbers(option, column.has_a_mark) for option in options]
        if len(supported := supported_readings(evidence.quantiles, readings, _ODDS)) == 1:
            return options[supported[0]]
    written, other = (",", ".") if "," in example else (".", ",")
    at_the_fit = known.format.decimal if known else "."
    if evidence.usual_decimal is not None:
        return replace(first, decimal=evidence.usual_decimal)
    if "%" in example or (evidence.delimiter == "," and written == at_the_fit == "."):
        return replace(first, decimal=written)
    if known and at_the_fit == other and not known.has_thousandths:
        return replace(first, decimal=other)
    raise Doubt(
        fragment(
            "in '{column}', '{example}' may hold a decimal or a thousands mark. Set `decimal = \"{written}\"` for the "
            'first, or `decimal = "{other}"` for the second.',
            column=column.name,
            example=example,
            written=written,
            other=other,
        )
    )


def settle_percent(column: TextColumn, format: Format, evidence: Evidence) -> Format:
    """Return `format` with the choice of which numbers are divided by 100, or raise `Doubt`."""
    known = evidence.known
    is_signed = column.has_a_percent_sign
    divided = known and known.divided
    if known and divided and evidence.has_fixed_units:
        return replace(format, percent="signed" if known.format.dressed else "all")
    as_written = replace(format, percent="none")
    signed = column.numbers(as_written, is_signed) if format.dressed else np.zeros(0)
    if signed.any() and divided is None and evidence.quantiles:
        supported = supported_readings(evidence.quantiles, [signed, signed / 100], _ODDS_WITH_A_SIGN)
        divided = _is_divided(supported, column, is_signed, evidence)
    if divided is False:
        return as_written
    if not (divided or signed.any()) or not (plain := column.numbers(as_written, f"NOT {is_signed}")).any():
        return format
    quantiles = evidence.quantiles or np.sort(signed / 100).tolist()
    supported = supported_readings(quantiles, [plain, plain / 100], _ODDS) if quantiles else [0]
    if not supported and not evidence.quantiles:
        return format  # amounts beside percentages
    return replace(format, percent="all") if _is_divided(supported, column, f"NOT {is_signed}", evidence) else format


def _is_divided(supported: list[int], column: TextColumn, condition: str, evidence: Evidence) -> bool:
    """Return whether the values are to be divided by 100, or raise `Doubt`.

    `supported` lists the readings that fit the expected range: 0 for as written, and 1 for divided.
    """
    if len(supported) == 1:
        return bool(supported[0])
    if evidence.usual_percent is not None:
        return evidence.usual_percent
    example = column.first(f"{column.is_filled} AND {condition} AND REGEXP_MATCHES({column.text}, '[1-9]')")[1]
    quantiles = evidence.quantiles
    setting = f"percent.{as_toml_key(column.name)}"
    compared_with = (
        fragment("the values at the fit, {minimum:.6g} to {maximum:.6g}", minimum=quantiles[0], maximum=quantiles[-1])
        if quantiles
        else fragment("its percentages")
    )
    raise Doubt(
        fragment(
            "in '{column}', {evidence}, do not show whether '{example}' is to be divided by 100. Set `{setting} = "
            "true` if it is, or `{setting} = false` if it is not.",
            column=column.name,
            evidence=compared_with,
            example=example,
            setting=setting,
        )
    )


def _either(first: str, second: str) -> str:
    return fragment("{first} or {second}", first=first, second=second)


def doubt_on_short_years(column: TextColumn, format: Format) -> str | None:
    """Say why the two digits after a month's name may not be the year that `format` reads, or return None.

    FEB27 may be a day, unless the column also has a value such as FEB98. FEB55 may be a birth or a loan's end.
    """
    if format.pattern not in SHORT_YEARS:
        return None
    if either_century := column.distinct(f"REGEXP_MATCHES({column.text}, '([45][0-9]|6[0-8])$')", 1):
        return fragment(
            "in '{column}', '{example}' may be of either century. Write the years in full, or set `date_format = "
            '"{pattern}"` if they run from 1969 to 2068.',
            column=column.name,
            example=either_century[0],
            pattern=format.pattern,
        )
    if "%d" in format.pattern or column.distinct(f"REGEXP_MATCHES({column.text}, '(00|3[2-9]|[6-9][0-9])$')", 1):
        return None
    return fragment(
        "in '{column}', '{example}' may end in a day or in a year. Set `date_format = \"{pattern}\"` if it is a year.",
        column=column.name,
        example=column.first(column.is_filled)[1],
        pattern=format.pattern,
    )


def settle_date(column: TextColumn, options: list[Format], evidence: Evidence) -> Format:
    """Choose a column's date format among `options`, or raise `Doubt` if the day or month may be first."""
    agreed = options if len(options) == 1 else [option for option in options if option in evidence.certain]
    if len(agreed) == 1:
        return agreed[0]
    # The sample may have missed the first day past the 12th.
    fitting = [option for option in options if not column.strays(option)[0]]
    # May is both a month's name and its short form, which makes two patterns of one reading.
    if len({(option.pattern or "").replace("%B", "%b") for option in fitting}) < 2:
        return (fitting or options)[0]
    if evidence.known and evidence.known.format in fitting:
        return evidence.known.format
    settings = reduce(_either, [f'`date_format = "{option.pattern}"`' for option in fitting])
    example = column.first(column.is_filled)[1]
    raise Doubt(
        fragment(
            "in '{column}', '{example}' may have the day or the month first. Set {settings}.",
            column=column.name,
            example=example,
            settings=settings,
        )
    )
