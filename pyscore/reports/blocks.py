"""The pieces that a report is made of. The templates decide how each looks."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

Formatter = Callable[[Any], str]
ABSENT = "\u2013"


def text(value: Any) -> str:
    return "" if value is None else str(value)


def fixed(decimals: int) -> Formatter:
    return lambda value: ABSENT if value is None else f"{round(value, decimals) + 0.0:,.{decimals}f}"


def count(value: Any) -> str:
    return fixed(1)(value).removesuffix(".0")


def percent(value: Any) -> str:
    return ABSENT if value is None else f"{value:.2%}" if 0 < abs(value) < 0.01 else f"{value:.1%}"


def number(value: Any) -> str:
    if value is None:
        return ABSENT
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.4g}"


def p_value(value: Any) -> str:
    return "< 0.001" if value is not None and value < 0.001 else fixed(3)(value)


@dataclass(frozen=True)
class Rows:
    """A query and its result."""

    sql: str
    records: list[dict[str, Any]]

    def column(self, name: str) -> list[Any]:
        return [record[name] for record in self.records]

    def by(self, name: str) -> dict[Any, "Rows"]:
        """The records split by a column, in order of first appearance."""
        groups: dict[Any, Rows] = {}
        for record in self.records:
            groups.setdefault(record[name], Rows(self.sql, [])).records.append(record)
        return groups


@dataclass(frozen=True)
class Table:
    title: str
    headings: list[str]
    numeric: list[bool]
    cells: list[list[str]]
    sql: str
    caption: str = ""
    block: str = "table"


def table(title: str, rows: Rows, caption: str = "", **columns: tuple[str, Formatter]) -> Table:
    """`columns` gives each column's heading and format. A column that is empty throughout is not shown."""
    shown = {name: each for name, each in columns.items() if any(value is not None for value in rows.column(name))}
    return Table(
        title,
        [heading for heading, _ in shown.values()],
        [format is not text for _, format in shown.values()],
        [[format(record[name]) for name, (_, format) in shown.items()] for record in rows.records],
        rows.sql,
        caption,
    )


@dataclass(frozen=True)
class Chart:
    title: str
    svg: str
    sql: str
    caption: str = ""
    block: str = "chart"


@dataclass(frozen=True)
class Panel:
    """A table with its chart beside it."""

    title: str
    table: Table
    svg: str
    block: str = "panel"


Block = Table | Chart | Panel


@dataclass(frozen=True)
class Chapter:
    title: str
    introduction: str
    blocks: list[Block]


@dataclass(frozen=True)
class Section:
    """A model's report. `alerts` concern today's rows, and `notes` the fit; `highlights` also go on the first page."""

    headline: str
    figures: dict[str, str]
    chapters: list[Chapter]
    highlights: list[Block] = field(default_factory=list)
    alerts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
