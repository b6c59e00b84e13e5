"""Makes charts on the mart, and keeps a list of those that cannot be made."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from pyscore.errors import listing
from pyscore.reports.dashboards.datasets import Copy
from pyscore.reports.dashboards.layout import Chart, Form, Measure, Rows
from pyscore.reports.language import say
from pyscore.settings.project import MART_SCHEMA
from pyscore.warehouse.database import literal

# What a project needs for each view.
NEEDS = {
    view: need
    for need, views in {
        "a model with a PD and outcomes": ("sample_sizes", "metrics", "deciles", "latest_drift", "auc_test"),
        "a model with a `period`": ("metrics_by_period", "drift_by_period"),
        "a model with `gates`": ("gates",),
        "a policy": ("decision_counts", "waterfall"),
        "a vortex": ("forecast", "roll_rates"),
        "a vortex with a default class": ("default_rate", "scenarios"),
        "a vortex with a `balance`": ("loss_forecast",),
        "a kaplan_meier model with a `vintage`": ("vintages",),
        "a provision": ("by_stage", "by_scenario", "closings_by_stage", "movement", "causes"),
    }.items()
    for view in views
}
# These are empty until the first closing, so `by_stage` tells which models have them.
_OF_THE_BOOKS = ("closings_by_stage", "movement", "causes")


class MartCharts:
    """Makes the charts of one model, or of all. `left_out` has the title and view of each that the copy lacks."""

    def __init__(self, copy: Copy, model: str | None = None) -> None:
        self._copy = copy
        self.model = model
        self.left_out: list[tuple[str, str]] = []

    def values(self, name: str, columns: str, clause: str = "") -> list[tuple[Any, ...]]:
        """Return the distinct values of these columns among the model's rows in a dataset, if there is one."""
        if (dataset := self._copy.of_the_mart(name)) is None:
            return []
        own = "true" if self.model is None else f"model = {literal(self.model)}"
        return self._copy.rows(f"SELECT DISTINCT {columns} FROM {dataset.relation} WHERE {own} {clause}")

    def has(self, name: str, column: str = "model") -> bool:
        """Return whether there is such a dataset with this column, and it covers the model."""
        dataset = self._copy.of_the_mart(name)
        if dataset is None or column not in dataset.columns:
            return False
        listing_models = "by_stage" if self._copy.view_under(name) in _OF_THE_BOOKS else name
        return self.model is None or bool(self.values(listing_models, "model"))

    def time_axis(self, name: str, undated: str) -> str:
        """Return the column of dates if every period has one, and otherwise the column `undated`."""
        return "period_date" if self.values(name, "period_date IS NULL") == [(False,)] else undated

    def chart(
        self,
        title: str,
        form: Form,
        name: str,
        by: Sequence[str],
        *measures: Measure,
        order: str | None = None,
        needs: str = "model",
        lines: int = Chart.lines,
        **where: str,
    ) -> list[Chart]:
        """Return a chart on the dataset `name`, or nothing if that lacks the model or the column that it `needs`."""
        dataset = self._copy.of_the_mart(name)
        if dataset is None or not self.has(name, needs):
            self.left_out.append((say(title), self._copy.view_under(name)))
            return []
        chosen = {} if self.model is None else {"model": self.model}
        return [Chart(say(title), form, dataset, by, measures, chosen | where, order, lines=lines)]

    def by_model(self, models: Iterable[str], charts_of: Callable[["MartCharts"], Rows]) -> dict[str, Rows]:
        """Return these charts for each model that has any. If none has, they are all left out."""
        sections = {}
        left_out = []
        for model in models:
            of_model = MartCharts(self._copy, model)
            if any(rows := charts_of(of_model)):
                sections[model] = rows
                self.left_out += [(f"{model}: {title}", view) for title, view in of_model.left_out]
            left_out = of_model.left_out
        self.left_out += [] if sections else left_out
        return sections

    def notes(self, is_narrowed: bool) -> list[str]:
        """Name the charts that are left out, by what they need. `is_narrowed` says that `publish.views` is set."""
        notes = []
        for need in dict.fromkeys(NEEDS[view] for _, view in self.left_out):
            titles, views = zip(*(entry for entry in self.left_out if NEEDS[entry[1]] == need), strict=True)
            absent = [f"{MART_SCHEMA}.{view}" for view in dict.fromkeys(views) if not self._copy.of_the_mart(view)]
            published = f", with {listing(absent)} in `publish.views`" if is_narrowed and absent else ""
            notes.append(f"left out, for want of {need}{published}: {'; '.join(dict.fromkeys(titles))}.")
        return notes
