"""What a dashboard is made of, whichever tool shows it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from pyscore.reports.dashboards.datasets import Dataset
from pyscore.reports.language import say, spoken

Form = Literal["number", "table", "line", "bar", "stacked"]
COUNT = ",.0f"
PERCENT = ".1%"
RATIO = ".3f"


@dataclass(frozen=True)
class ModelFacts:
    """What the settings say of a model: the columns in its `carry`, and that of its outcome."""

    carried: Sequence[str]
    outcome: str | None


@dataclass(frozen=True)
class Measure:
    """An aggregate in SQL, with its translated label and its number format."""

    label: str
    sql: str
    number_format: str


def measure(label: str, sql: str, number_format: str = COUNT) -> Measure:
    """Make a measure, and translate its label."""
    return Measure(say(label), sql, number_format)


def total(column: str) -> str:
    """Return a column's sum, which is NULL if it would leave a row out."""
    return f"CASE WHEN COUNT({column}) = COUNT(*) THEN SUM({column}) END"


def amount(label: str, column: str) -> Measure:
    """Make the measure of a total in whole units. Superset knows currencies only by code, so the label has it."""
    currency = spoken().currency
    return Measure(f"{say(label)} ({currency})" if currency else say(label), total(column), COUNT)


@dataclass(frozen=True)
class Chart:
    """A dashboard's chart. The first of `by` is its axis; `order` is an aggregate that sorts a table."""

    title: str
    form: Form
    dataset: Dataset
    by: Sequence[str]
    measures: Sequence[Measure]
    where: Mapping[str, str] = field(default_factory=dict)
    order: str | None = None
    # The column that a filter on dates applies to.
    dated_by: str | None = None
    # How many lines of a table it has room for.
    lines: int = 8


Rows = list[list[Chart]]


@dataclass(frozen=True)
class Filter:
    """A filter on a column that every chart of its dashboard has. It starts on `chosen`, if that is set."""

    dataset: Dataset
    column: str
    chosen: str | None = None


@dataclass(frozen=True)
class Dashboard:
    """Rows of charts under headings. `colours` has those of the series that must keep theirs, by name."""

    name: str
    title: str
    sections: dict[str, Rows]
    filters: Sequence[Filter] = ()
    colours: Mapping[str, str] = field(default_factory=dict)

    def charts(self) -> list[Chart]:
        """List the charts of all sections, in reading order."""
        return [chart for rows in self.sections.values() for row in rows for chart in row]
