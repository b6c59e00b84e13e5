"""Charts on which the actual periods lead into a forecast."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from pyscore.reports import charts
from pyscore.reports.blocks import Rows
from pyscore.reports.charts import Axis, Series
from pyscore.reports.reader import Reader

_FEWEST_PERIODS_SHOWN = 24
_ACTUAL = "#000000"


class Timeline:
    """A forecast's steps, with the ledger's latest periods before them. The last of those is step 0."""

    def __init__(self, reader: Reader, forecast: Rows) -> None:
        self._reader = reader
        self._labels = {row["step"]: row["period"] for row in forecast.records}
        self._is_dated = any(forecast.column("period_date"))
        self._counts: dict[int, dict[str, float]] = defaultdict(dict)
        # The step of each past period, by its label. A forecast from an empty book has no past.
        self.steps: dict[str, int] = {}
        if not reader.has("moves") or reader.value(
            "SELECT fixed_elapsed IS NOT NULL FROM model.variants WHERE variant = 1"
        ):
            return
        rows = reader.rows("SELECT period, period_label, from_state, SUM(n) AS n FROM model.moves GROUP BY ALL").records
        periods = sorted({row["period"] for row in rows})
        apart = min((later - earlier for earlier, later in pairwise(periods)), default=1)
        for row in rows:
            if (step := (row["period"] - periods[-1]) // apart) > -max(_FEWEST_PERIODS_SHOWN, max(self._labels)):
                self._counts[step][row["from_state"]] = float(row["n"])
                self._labels[step] = row["period_label"]
                self.steps[row["period_label"]] = step

    def accounts_in(self, states: Collection[str]) -> dict[int, float]:
        """Return the accounts that were in these classes, by step."""
        return {step: sum(counts.get(state, 0) for state in states) for step, counts in self._counts.items()}

    def default_rates(self) -> dict[int, float]:
        """Return the share of the accounts that were in a default class, by step."""
        states = self._reader.rows("SELECT state FROM model.states WHERE is_default").column("state")
        return {step: n / sum(self._counts[step].values()) for step, n in self.accounts_in(states).items()}

    def chart(self, actual: Mapping[int, float | None], forecasts: Sequence[Series], y: Axis) -> str:
        """Draw the `actual` values, and after them the forecasts, whose x is the step."""
        past = sorted(actual)
        series = [Series("actual", past, [actual[step] for step in past], _ACTUAL)] if past else []
        series += forecasts
        if not self._is_dated:
            return charts.lines(series, Axis("Periods ahead", whole=True), y)
        first = min(self._labels)
        labels = [self._labels.get(step, "") for step in range(first, max(self._labels) + 1)]
        moved = [replace(curve, x=[(step or 0) - first for step in curve.x]) for curve in series]
        return charts.lines(moved, Axis("Period", whole=True, from_zero=False, labels=labels), y)
