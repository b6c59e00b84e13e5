"""Dashboards in the format that Superset imports: a ZIP of YAML files."""

import io
import uuid
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import yaml

from pyscore.reports.dashboards.datasets import Dataset
from pyscore.reports.dashboards.layout import Chart, Dashboard, Filter
from pyscore.reports.files import safe_name

_VERSION = "1.0.0"
_ROOT = "ROOT_ID"
_GRID = "GRID_ID"
_VIZ_TYPES = {"number": "big_number_total", "line": "echarts_timeseries_line", "table": "table"}
_MAX_ROWS = 50_000


@dataclass(frozen=True)
class Bundle:
    """The Superset import for the published copy at `path`.

    Ids follow from that path, so importing again updates the same dashboards.
    """

    name: str
    path: str

    def _id(self, *parts: str) -> str:
        return str(uuid.uuid5(uuid.NAMESPACE_URL, "\n".join([self.path, *parts])))

    def zipped(self, dashboards: Sequence[Dashboard]) -> bytes:
        """Return the ZIP of the dashboards, with their charts, datasets and database connection."""
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w") as archive:
            for name, document in self._files(dashboards):
                plain = yaml.safe_dump(_plain(document), sort_keys=False, allow_unicode=True)
                archive.writestr(f"pyscore/{name}.yaml", plain)
        return content.getvalue()

    def _files(self, dashboards: Sequence[Dashboard]) -> Iterator[tuple[str, dict[str, Any]]]:
        yield "metadata", {"version": _VERSION, "type": "Dashboard"}
        yield "databases/copy", self._database()
        charts = {self._chart_id(chart): chart for dashboard in dashboards for chart in dashboard.charts()}
        readers: list[Chart | Filter] = [*charts.values(), *(shown for board in dashboards for shown in board.filters)]
        for dataset_id, dataset in {self._dataset_id(reader.dataset): reader.dataset for reader in readers}.items():
            yield f"datasets/copy/{dataset_id}", self._dataset(dataset)
        for chart_id, chart in charts.items():
            yield f"charts/{chart_id}", self._chart(chart)
        for dashboard in dashboards:
            yield f"dashboards/{safe_name(dashboard.name)}", self._dashboard(dashboard)

    def _database(self) -> dict[str, Any]:
        return {
            "database_name": f"pyscore {self.name} ({self._id()[:4]})",
            "sqlalchemy_uri": f"duckdb:///{self.path}",
            "expose_in_sqllab": False,
            "allow_dml": False,
            "extra": {"engine_params": {"connect_args": {"read_only": True}}},
            "uuid": self._id(),
            "version": _VERSION,
        }

    def _dataset_id(self, dataset: Dataset) -> str:
        # An import of dashboards leaves the datasets and charts that Superset has as they are, so a changed one is new.
        return self._id("dataset", repr(dataset))

    def _dataset(self, dataset: Dataset) -> dict[str, Any]:
        dataset_id = self._dataset_id(dataset)
        schema, table = dataset.address
        columns = [
            {"column_name": name, "type": column.sql_type, "is_dttm": column.is_date, "description": column.comment}
            | {"verbose_name": column.heading, "groupby": True, "filterable": True}
            for name, column in dataset.columns.items()
        ]
        # Superset's default database refuses two datasets of one name, even in two schemas, and only a query can have
        # a name of its own. A model whose name would be taken for a template stays out of any SQL.
        is_query = "{" not in schema
        return {
            "table_name": f"{schema} {table} {dataset_id[:6]}" if is_query else table,
            "schema": schema,
            "sql": dataset.sql or f"SELECT * FROM {dataset.relation}" if is_query else None,
            "columns": columns,
            "metrics": [],
            "uuid": dataset_id,
            "database_uuid": self._id(),
            "version": _VERSION,
        }

    def _chart_id(self, chart: Chart) -> str:
        return self._id("chart", repr(chart))

    def _chart(self, chart: Chart) -> dict[str, Any]:
        viz_type = _VIZ_TYPES.get(chart.form, "echarts_timeseries_bar")
        filters: list[dict[str, Any]] = [
            {"subject": column, "operator": "==", "comparator": value} for column, value in chart.where.items()
        ]
        if chart.dated_by:
            filters.append({"subject": chart.dated_by, "operator": "TEMPORAL_RANGE", "comparator": "No filter"})
        common = {
            "viz_type": viz_type,
            "adhoc_filters": [{"expressionType": "SIMPLE", "clause": "WHERE"} | condition for condition in filters],
            "row_limit": _MAX_ROWS,
        }
        return {
            "slice_name": chart.title,
            "viz_type": viz_type,
            "params": common | _parameters(chart),
            "uuid": self._chart_id(chart),
            "dataset_uuid": self._dataset_id(chart.dataset),
            "version": _VERSION,
        }

    def _dashboard(self, dashboard: Dashboard) -> dict[str, Any]:
        numbers = {self._chart_id(chart): number for number, chart in enumerate(dashboard.charts(), start=1)}
        position: dict[str, Any] = {
            "DASHBOARD_VERSION_KEY": "v2",
            _ROOT: {"type": "ROOT", "id": _ROOT, "children": [_GRID]},
            _GRID: {"type": "GRID", "id": _GRID, "children": [], "parents": [_ROOT]},
        }

        def place(kind: str, parents: list[str], meta: dict[str, Any]) -> str:
            name = f"{kind}-{len(position)}"
            position[name] = {"type": kind, "id": name, "children": [], "parents": parents, "meta": meta}
            position[parents[-1]]["children"].append(name)
            return name

        clear = {"background": "BACKGROUND_TRANSPARENT"}
        for heading, rows in dashboard.sections.items():
            if not any(rows):
                continue
            place("HEADER", [_ROOT, _GRID], {"text": heading, "headerSize": "MEDIUM_HEADER"} | clear)
            for charts in filter(None, rows):
                row = place("ROW", [_ROOT, _GRID], clear)
                for chart in charts:
                    height = 18 if chart.form == "number" else round(13 + 3.7 * chart.lines)  # in units of 8 pixels
                    size = {"width": max(12 // len(charts), 1), "height": height}
                    chart_id = self._chart_id(chart)
                    named = {"chartId": numbers[chart_id], "uuid": chart_id, "sliceName": chart.title}
                    place("CHART", [_ROOT, _GRID, row], size | named)
        metadata = {
            "native_filter_configuration": list(map(self._filter, dashboard.filters)),
            "cross_filters_enabled": False,
            "label_colors": dict(dashboard.colours),
        }
        return {
            "dashboard_title": f"{self.name}: {dashboard.title}",
            "position": position,
            "metadata": metadata,
            "published": True,
            "uuid": self._id("dashboard", dashboard.name),
            "version": _VERSION,
        }

    def _filter(self, shown: Filter) -> dict[str, Any]:
        """Describe a filter that moves every chart of its dashboard."""
        name = shown.column
        column = shown.dataset.columns[name]
        start: dict[str, Any] = {"extraFormData": {}, "filterState": {}}
        if shown.chosen is not None:
            condition = {"col": name, "op": "IN", "val": [shown.chosen]}
            start = {"extraFormData": {"filters": [condition]}, "filterState": {"value": [shown.chosen]}}
        target = {"datasetUuid": self._dataset_id(shown.dataset), "column": {"name": name}}
        return {
            "id": f"NATIVE_FILTER-{self._id('filter', *shown.dataset.address, name)[:8]}",
            "type": "NATIVE_FILTER",
            "name": column.heading or name,
            "filterType": "filter_time" if column.is_date else "filter_select",
            "targets": [{} if column.is_date else target],
            "controlValues": {"multiSelect": True, "enableEmptyFilter": False},
            "defaultDataMask": start,
            "cascadeParentIds": [],
            "scope": {"rootPath": [_ROOT], "excluded": []},
        }


def _parameters(chart: Chart) -> dict[str, Any]:
    metrics = [
        {"expressionType": "SQL", "sqlExpression": shown.sql, "label": shown.label, "hasCustomLabel": True}
        for shown in chart.measures
    ]
    formats = {shown.label: shown.number_format for shown in chart.measures}
    first_format = next(iter(formats.values()), None)
    if chart.form == "number":
        return {"metric": metrics[0], "y_axis_format": first_format, "header_font_size": 0.5}
    if chart.form == "table":
        shown = {
            label: {"d3NumberFormat": number_format, "d3SmallNumberFormat": number_format}
            for label, number_format in formats.items()
        }
        ordered = {"expressionType": "SQL", "sqlExpression": chart.order, "label": "order", "hasCustomLabel": True}
        return {
            "query_mode": "aggregate",
            "groupby": list(chart.by),
            "metrics": metrics,
            "column_config": shown,
            "show_cell_bars": False,
            "table_timestamp_format": "%Y-%m-%d %H:%M UTC" if "built_at" in chart.by else "%Y-%m-%d",
        } | ({"timeseries_limit_metric": ordered, "order_desc": False} if chart.order else {})
    axis: Any = chart.by[0]
    is_date = chart.dataset.columns[axis].is_date
    if chart.form == "stacked" and is_date:  # one bar to a date, however unevenly they lie
        axis = {"expressionType": "SQL", "sqlExpression": f"CAST({axis} AS VARCHAR)", "label": "date"}
    return {
        "x_axis": axis,
        "groupby": list(chart.by[1:]),
        "metrics": metrics,
        "time_grain_sqla": "P1M" if chart.dated_by else None,
        "x_axis_time_format": "%Y-%m",
        "y_axis_format": first_format,
        "stack": "Stack" if chart.form == "stacked" else None,
        "show_legend": len(chart.by) > 1,
        "truncate_metric": True,
        "sort_series_type": "name",
        "sort_series_ascending": True,
        "legendType": "plain",
        "markerEnabled": chart.by[0] == "decile",
        "xAxisForceCategorical": chart.by[0] == "decile",
        "x_axis_title": None if is_date else chart.dataset.columns[chart.by[0]].heading,
        "x_axis_title_margin": 30,
        "rich_tooltip": True,
    }


def _plain(value: Any) -> Any:
    """Return a document with its phrases as plain strings, since YAML's safe writer takes no subclass of str."""
    if isinstance(value, dict):
        return {_plain(name): _plain(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return "".join(value) if isinstance(value, str) else value
