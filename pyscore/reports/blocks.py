"""The pieces that a report is made of. The templates translate their titles, and decide how each looks."""

from dataclasses import dataclass, field
from typing import Any, Literal

from pyscore.reports.formats import WORDED, Formatter

# The parts of a validation document that a kind of model fills with chapters.
Part = Literal["data", "parameters", "performance", "stability"]


@dataclass(frozen=True)
class Rows:
    """A query and its result."""

    sql: str
    records: list[dict[str, Any]]

    def column(self, name: str) -> list[Any]:
        """Return one column's values, in the order of the records."""
        return [record[name] for record in self.records]

    def by(self, name: str) -> dict[Any, "Rows"]:
        """Split the records by a column's value, in order of first appearance."""
        groups: dict[Any, Rows] = {}
        for record in self.records:
            groups.setdefault(record[name], Rows(self.sql, [])).records.append(record)
        return groups


@dataclass(frozen=True)
class Table:
    """A table of formatted cells, with the query behind it. `numeric` says which columns hold numbers."""

    title: str
    headings: list[str]
    numeric: list[bool]
    cells: list[list[str]]
    sql: str
    caption: str = ""
    block: str = "table"


def table(title: str, rows: Rows, caption: str = "", **columns: tuple[str, Formatter]) -> Table:
    """Make a table of the rows. `columns` gives each column's heading and format; an empty one is not shown."""
    shown = {name: column for name, column in columns.items() if any(value is not None for value in rows.column(name))}
    return Table(
        title,
        [heading for heading, _ in shown.values()],
        [format not in WORDED for _, format in shown.values()],
        [[format(record[name]) for name, (_, format) in shown.items()] for record in rows.records],
        rows.sql,
        caption,
    )


@dataclass(frozen=True)
class Chart:
    """A drawn chart, with the query behind it."""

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
    """A run of blocks under one title, in one part of a model's report.

    One that `leads` is what the reader came for, and stands before all the parts.
    """

    part: Part
    title: str
    blocks: list[Block]
    introduction: str = ""
    leads: bool = False


@dataclass(frozen=True)
class Figure:
    """A key number of a model. Each run stores it under `name`, and the first page says how it has changed."""

    name: str
    value: float | None
    format: Formatter
    # What the pages call it, if not by its name.
    label: str = ""


@dataclass(frozen=True)
class Curves:
    """A score's ROC and lift curves, for the charts on which it stands beside others."""

    # The shares of the good and of the bad rows that are at least as risky as each point.
    goods: list[float]
    bads: list[float]
    # The cumulative lift through each decile, and the share of the rows up to there.
    shares: list[float]
    lifts: list[float]
    sql: str


@dataclass(frozen=True)
class Ranking:
    """How well a model ranks one sample."""

    sample: str
    n: float
    auc: float
    ks: float
    curves: Curves


@dataclass(frozen=True)
class Section:
    """A model's report. `alerts` concern today's rows; `method` and `limits` are paragraphs."""

    headline: str
    figures: list[Figure]
    chapters: list[Chapter]
    method: list[str] = field(default_factory=list)
    limits: list[str] = field(default_factory=list)
    # These also go on the first page. With an `outlook` for a title, they open it.
    highlights: list[Block] = field(default_factory=list)
    outlook: str = ""
    alerts: list[str] = field(default_factory=list)
    # Blocks for the chapter on the cut-off in other models' reports, by the name of that model.
    on_cutoffs: dict[str, Block] = field(default_factory=dict)
    # A table of cut-offs with their money, which takes the place of that model's own.
    strategies: dict[str, Block] = field(default_factory=dict)
    ranking: Ranking | None = None
