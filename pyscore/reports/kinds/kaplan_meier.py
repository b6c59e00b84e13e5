"""The report of a Kaplan-Meier model."""

from dataclasses import replace

from pyscore.reports import charts, parameters
from pyscore.reports.blocks import Block, Chapter, Chart, Figure, Rows, Section, table
from pyscore.reports.charts import Axis
from pyscore.reports.formats import count, fixed, number, p_value, percent, remark
from pyscore.reports.kinds.survival import CENSORING, at_horizon, thinned, time_axis
from pyscore.reports.language import joined, say
from pyscore.reports.reader import Reader

_METHOD = (
    "Kaplan-Meier curves, with no assumption about their shape: at each time, the share of the rows at risk that had "
    "the event. Competing causes are split by the Aalen-Johansen estimator."
)
_LIVE = "Live estimates that allow for censoring and late entry."


def curves_section(reader: Reader) -> Section:
    """Report a Kaplan-Meier model: its segments, curves, hazards and log-rank tests."""
    for view in ("spells", "curve"):
        reader.hold(view)
    segments = reader.rows(
        "SELECT segment, SUM(events + censored) AS n, SUM(events) AS events, MAX(t) AS last_time, "
        "MIN(survival) AS survival, MIN(CASE WHEN survival <= 0.5 + 1e-12 THEN t END) AS median_time "
        "FROM model.curve GROUP BY segment ORDER BY segment"
    )
    summary = table(
        "Segments",
        segments,
        "There is no median where the curve stays above one half.",
        segment=("Segment", remark),
        n=("Rows", count),
        events=("Events", count),
        median_time=("Median time", number),
        last_time=("Last time", number),
        survival=("Survival then", percent),
    )
    curves = _curve_charts(reader)
    hazards = _hazard_charts(reader)
    evaluation = at_horizon(reader)
    chapters = [
        parameters.data(reader),
        Chapter("parameters", "Curves", [*curves, summary], _LIVE, leads=True),
        Chapter(
            "parameters",
            "Hazards",
            [*hazards, _log_rank(reader)],
            "Whether the segments differ, and whether they differ by a constant ratio.",
        ),
        *(replace(chapter, leads=False) for chapter in evaluation.chapters),
    ]
    rows = sum(segments.column("n"))
    events = sum(segments.column("events"))
    figures = [
        Figure("Rows", rows, count),
        Figure("Events", events, count),
        Figure("Segments", len(segments.records), count),
    ]
    headline = say("{} events in {} rows.", count(events), count(rows))
    if len(segments.records) > 1:  # one curve ranks nobody
        headline = joined(headline, evaluation.headline)
        figures = figures + evaluation.figures
    return Section(headline, figures, chapters, [_METHOD], [CENSORING], curves[:3], alerts=evaluation.alerts)


def _chart(
    reader: Reader, title: str, rows: Rows, group: str, y: str, axis: Axis, caption: str, band: bool = False
) -> Chart:
    groups = rows.by(group)
    svg = charts.lines(charts.by_group(groups, "t", y, "steps", band), time_axis(reader), axis)
    cut_short = "The first eight are drawn; the view has them all." if len(groups) > len(charts.COLOURS) else ""
    return Chart(title, svg, rows.sql, joined(caption, cut_short))


def _curve_charts(reader: Reader) -> list[Block]:
    curve = reader.rows(thinned("curve", "segment", "survival", "low", "high"))
    axis = Axis("Share with no event", percent=True, from_zero=False)
    blocks: list[Block] = [
        _chart(reader, "Kaplan-Meier", curve, "segment", "survival", axis, "With 95% intervals.", band=True)
    ]
    share = Axis("Cumulative incidence", percent=True)
    if reader.has("vintages"):
        reader.hold("vintages")
        months = reader.rows("SELECT DISTINCT vintage FROM model.vintages ORDER BY vintage").column("vintage")
        spread = set(months[:: -(-len(months) // len(charts.COLOURS))]) if months else set()
        for cause, cause_rows in reader.rows(thinned("vintages", "cause, vintage", "incidence")).by("cause").items():
            shown = Rows(cause_rows.sql, [row for row in cause_rows.records if row["vintage"] in spread])
            blocks.append(
                _chart(
                    reader,
                    say("Vintages: {}", cause),
                    shown,
                    "vintage",
                    "incidence",
                    share,
                    "A spread of the months of origination.",
                )
            )
    for cause, cause_rows in reader.rows(thinned("incidence", "cause, segment", "incidence")).by("cause").items():
        blocks.append(
            _chart(
                reader,
                say("Incidence: {}", cause),
                cause_rows,
                "segment",
                "incidence",
                share,
                "The other causes compete with it.",
            )
        )
    return blocks


def _hazard_charts(reader: Reader) -> list[Block]:
    smooth = reader.rows("SELECT segment, t, hazard FROM model.smoothed_hazard ORDER BY segment, t")
    logs = reader.rows(
        f"SELECT segment, LN(t) AS x, log_log FROM ({thinned('curve', 'segment', 'log_log')}) WHERE t > 0 "
        "ORDER BY segment, x"
    )
    rate = Axis("Events per row and unit of time", percent=True)
    axes = Axis("ln(time)", from_zero=False), Axis("ln(-ln(survival))", from_zero=False)
    return [
        Chart(
            "Smoothed hazard",
            charts.lines(charts.by_group(smooth.by("segment"), "t", "hazard"), time_axis(reader), rate),
            smooth.sql,
        ),
        Chart(
            "Log-log plot",
            charts.lines(charts.by_group(logs.by("segment"), "x", "log_log"), *axes),
            logs.sql,
            "Parallel lines suit a Cox model; straight ones, a Weibull.",
        ),
    ]


def _log_rank(reader: Reader) -> Block:
    return table(
        "Log-rank tests",
        reader.rows("SELECT * FROM model.log_rank ORDER BY observed IS NULL, segment"),
        "Each segment against the rest; (all) tests for any difference.",
        segment=("Segment", remark),
        observed=("Events observed", count),
        expected=("Events expected", count),
        chi_square=("Chi-square", fixed(2)),
        df=("Degrees of freedom", count),
        p_value=("p-value", p_value),
    )
