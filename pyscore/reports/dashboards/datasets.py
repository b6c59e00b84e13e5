"""The tables of the published copy as the charts read them, with pyscore's own words in the project's language.

The queries that are defined here hold no name of the user's, since Superset may render a dataset's SQL as a template.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from pyscore.compile.places import STORE_SCHEMA, Address
from pyscore.reports.formats import remark
from pyscore.reports.language import say
from pyscore.reports.monitoring import GATE_RESULT
from pyscore.reports.movements import CAUSES, STEPS
from pyscore.reports.performance import SAMPLE_POSITION
from pyscore.settings.project import MART_SCHEMA
from pyscore.warehouse.database import Connection, literal, quoted

_HEADINGS = {
    "model": "Model",
    "sample": "Sample",
    "decile": "Decile",
    "decision": "Decision",
    "rule": "Rule",
    "grade": "Grade",
    "state": "Class",
    "scenario": "Scenario",
    "stage": "Stage",
    "closed_on": "Closing",
    "step": "Periods ahead",
    "age": "Time, in the source's unit",
    "movement": "Movement",
    "cause": "Cause",
    "gate": "Gate",
    "result": "Result",
    "feature": "Feature",
    "period": "Period",
    "period_date": "Period",
    "message": "Warning",
    "built_at": "Published (UTC)",
}
_SAMPLES = ("train", "test", "new")
_DECISIONS = ("approve", "refer", "decline")
_OWN_STEPS = ("(model declines)", "(model refers)", "(not evaluated)")
_OF_THE_LATEST_CLOSING = "QUALIFY closed_on = MAX(closed_on) OVER (PARTITION BY model)"
# The vintages that the report draws, at whole units of time and as far as each has reached.
_VINTAGES = """WITH placed AS (
  SELECT *, DENSE_RANK() OVER (PARTITION BY model ORDER BY vintage) - 1 AS place FROM mart.vintages
), spread AS (
  SELECT * FROM placed QUALIFY place % CEIL((MAX(place) OVER (PARTITION BY model) + 1) / 8) = 0
), times AS (
  SELECT DISTINCT model, CAST(CEIL(t) AS INTEGER) AS age FROM spread
)
SELECT model, cause, vintage, age, COALESCE(MAX(CASE WHEN t <= age THEN incidence END), 0) AS incidence
FROM spread JOIN times USING (model)
GROUP BY model, cause, vintage, age
HAVING age <= MAX(t)"""


@dataclass(frozen=True)
class Column:
    """A column of a dataset. `heading` is what a chart calls it, if not by its name."""

    sql_type: str
    comment: str
    heading: str | None

    @property
    def is_date(self) -> bool:
        """Whether it holds dates or timestamps."""
        return self.sql_type.startswith(("DATE", "TIMESTAMP"))


@dataclass(frozen=True)
class Dataset:
    """A table of the copy, or with `sql` a query on it."""

    address: Address
    columns: Mapping[str, Column]
    sql: str | None = None

    @property
    def relation(self) -> str:
        """What follows FROM in a query on it."""
        return quoted(*self.address) if self.sql is None else f"({self.sql})"


def _worded(column: str, words: Mapping[str, str]) -> str:
    branches = " ".join(f"WHEN {literal(value)} THEN {literal(str(said))}" for value, said in words.items())
    return f"CASE {column} {branches} ELSE {column} END"


def _translated(column: str, values: Iterable[str]) -> str:
    return _worded(column, {value: say(value) for value in values})


def _queries() -> dict[str, tuple[str, str]]:
    """Return, by name, each dataset that is a query: the view of the mart that it reads, and its SQL."""

    def on(view: str, added: str = "", clause: str = "", **replaced: str) -> tuple[str, str]:
        changes = ", ".join(f"{sql} AS {column}" for column, sql in replaced.items())
        columns = ", ".join(filter(None, (f"* REPLACE ({changes})" if changes else "*", added)))
        return view, f"SELECT {columns} FROM {MART_SCHEMA}.{view} {clause}".strip()

    def by_sample(view: str) -> tuple[str, str]:
        return on(view, f"{SAMPLE_POSITION} AS position", sample=_translated("sample", _SAMPLES))

    over = str(say("over {}", r"\1"))
    state = f"REGEXP_REPLACE(state, '^over ([0-9.]+)$', {literal(over)})"
    # Superset orders a chart's series by name.
    digits = "CAST(LENGTH(CAST(MAX(position) OVER (PARTITION BY model) AS VARCHAR)) AS INTEGER)"
    numbered = f"LPAD(CAST(position AS VARCHAR), {digits}, '0') || '. ' || {state}"
    feature = _worded("feature", {"(score)": remark("(score)")})
    significance = f"CASE WHEN is_significant THEN {literal(str(say('beyond noise')))} ELSE '' END AS result"
    stage = f"REPLACE({literal(str(say('Stage {}')))}, '{{}}', CAST(stage AS VARCHAR))"
    movement = _worded("step", {step: say(title) for step, title in STEPS.items()})
    causes = _worded("cause", {cause: say(title) for cause, title in CAUSES.items()})
    return {
        "samples": by_sample("sample_sizes"),
        "measures": by_sample("metrics"),
        "decile_table": by_sample("deciles"),
        "decisions": on(
            "decision_counts", "decision = 'approve' AS is_approved", decision=_translated("decision", _DECISIONS)
        ),
        "rules": on("waterfall", rule=_worded("rule", {step: remark(step) for step in _OWN_STEPS})),
        "classes_ahead": on("forecast", state=numbered),
        "rolls": on("roll_rates", state=state),
        "vintage_curves": ("vintages", _VINTAGES),
        "gate_results": on("gates", f"{_translated(GATE_RESULT, ('breached', 'too few rows', 'passed'))} AS result"),
        "arrivals": on("latest_drift", significance, feature=feature),
        "closings": on("closings_by_stage", stage=stage),
        "latest_closing": on("closings_by_stage", clause=_OF_THE_LATEST_CLOSING),
        "latest_movement": on("movement", f"{movement} AS movement", _OF_THE_LATEST_CLOSING),
        "latest_causes": on("causes", clause=_OF_THE_LATEST_CLOSING, cause=causes),
    }


class Copy:
    """The published copy, open for reading."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._queries = _queries()
        # Each chart of each model asks for its dataset, and describing one opens its files.
        self.of_the_mart = cache(self._of_the_mart)
        self._comments: dict[Address, dict[str, str]] = {}
        listed = "SELECT schema_name, table_name, column_name, comment FROM duckdb_columns()"
        for schema, table, name, comment in self.rows(f"{listed} WHERE database_name = current_database()"):
            self._comments.setdefault((schema, table), {})[name] = comment or ""

    @property
    def has_mart(self) -> bool:
        """Whether it has any view of the mart."""
        return any(schema == MART_SCHEMA for schema, _ in self._comments)

    def rows(self, sql: str) -> list[tuple[Any, ...]]:
        """Run a query."""
        return self._connection.execute(sql).fetchall()

    def view_under(self, name: str) -> str:
        """Return the view of the mart that a dataset reads."""
        return self._queries[name][0] if name in self._queries else name

    def _of_the_mart(self, name: str) -> Dataset | None:
        """Return the query of this name, or else the mart's view. None if the copy lacks that view."""
        view = (MART_SCHEMA, self.view_under(name))
        if name not in self._queries or view not in self._comments:
            return self.table(view)
        return self._described((MART_SCHEMA, name), self._comments[view], self._queries[name][1])

    def table(self, address: Address) -> Dataset | None:
        """Return a table as it is, if the copy has it."""
        return self._described(address, self._comments[address], None) if address in self._comments else None

    def _described(self, address: Address, comments: Mapping[str, str], sql: str | None) -> Dataset:
        # A model's own table also has the columns that it carries, which may have any name.
        headings = _HEADINGS if address[0] in (MART_SCHEMA, STORE_SCHEMA) else {"grade": _HEADINGS["grade"]}
        columns = {
            name: Column(sql_type, comments.get(name, ""), say(headings[name]) if name in headings else None)
            for name, sql_type, *_ in self.rows(f"DESCRIBE FROM {Dataset(address, {}, sql).relation}")
        }
        return Dataset(address, columns, sql)
