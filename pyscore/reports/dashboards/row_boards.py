"""A dashboard for each model with `carry`. All its charts read the view `scored`, so its filters move them all."""

from collections.abc import Sequence

from pyscore.reports.dashboards.datasets import Dataset
from pyscore.reports.dashboards.layout import PERCENT, Chart, Dashboard, Filter, measure
from pyscore.reports.language import say

_APPROVED = "AVG(CASE WHEN decision = 'approve' THEN 1.0 ELSE 0.0 END)"
_MOST_TABLES = 2


def row_board(
    scored: Dataset, carried: Sequence[str], is_policy: bool, is_weighted: bool, has_grades: bool
) -> Dashboard:
    """Return the dashboard of a model's rows. If the reports weigh them, its heading says that it does not."""
    model = scored.address[0]
    columns = scored.columns
    date = next((name for name in carried if columns[name].is_date), None)
    segments = [
        name for name in carried if not (columns[name].is_date or columns[name].sql_type in ("DOUBLE", "FLOAT"))
    ]
    measures = [measure("Rows", "COUNT(*)"), measure("Mean PD", "AVG(pd)", PERCENT)]
    if "decision" in columns:
        measures.append(measure("Approved" if is_policy else "Approved by the model alone", _APPROVED, PERCENT))
    rows = [[Chart(shown.label, "number", scored, [], [shown], dated_by=date) for shown in measures]]
    if date is not None:
        rows.append(
            [
                Chart(
                    say("{} by month", shown.label), "line" if place else "bar", scored, [date], [shown], dated_by=date
                )
                for place, shown in enumerate(measures)
            ]
        )
    groups = [*segments[:_MOST_TABLES], *(["grade"] if has_grades else [])]
    rows.append(
        [
            Chart(
                say("By {}", say("grade") if group == "grade" else group),
                "table",
                scored,
                [group],
                measures,
                {},
                "AVG(pd)",
                date,
            )
            for group in groups
        ]
    )
    heading = say("Each row counts once here, while the reports weigh the rows") if is_weighted else model
    filters = [Filter(scored, name) for name in [*([date] if date else []), *segments]]
    return Dashboard(f"rows/{model}", say("Rows of {}", model), {heading: rows}, filters)
