"""The report of a regression of an amount or a count."""

from pyscore.reports import charts, parameters, performance
from pyscore.reports.binary import binary_section
from pyscore.reports.blocks import Block, Chapter, Chart, Section, count, fixed, number, table, text
from pyscore.reports.charts import Axis
from pyscore.reports.performance import BY_SAMPLE
from pyscore.reports.reader import Reader


def glm_section(reader: Reader) -> Section:
    return binary_section(reader) if reader.has("score_counts") else _amount_section(reader)


def _amount_section(reader: Reader) -> Section:
    (counts,) = reader.rows("SELECT warned_rows AS warned, n_rows AS total FROM model.warning_counts").records
    figures, headline = (
        {"Training rows": count(reader.rows("SELECT n FROM model.fit").column("n")[0])},
        "It has no target to be tested on.",
    )
    chapters = [
        Chapter("Model", "", parameters.regression(reader, "Effects on the linear predictor.")),
        Chapter("Data", "", [parameters.features(reader)]),
    ]
    highlights: list[Block] = []
    if reader.has("metrics"):
        reader.hold("outcomes")
        metrics, deciles = (
            reader.rows(f"SELECT * FROM model.{view} {BY_SAMPLE}, mean_prediction") for view in ("metrics", "deciles")
        )
        for each in metrics.records[:2][-1:]:
            sample = each["sample"].capitalize()
            figures |= {
                f"{sample} R squared": fixed(3)(each["r_squared"]),
                f"{sample} mean absolute error": number(each["mae"]),
            }
            headline = f"{sample} R squared {fixed(4)(each['r_squared'])}."
        span = [min(deciles.column("mean_prediction"), default=0), max(deciles.column("mean_prediction"), default=1)]
        series = charts.by_group(
            deciles.by("sample"), "mean_prediction", "mean_actual", False, marker="o", linestyle="none"
        )
        svg = charts.lines(
            series,
            Axis("Mean prediction", from_zero=False),
            Axis("Mean actual", from_zero=False),
            charts.guide("as predicted", span, span),
        )
        highlights = [Chart("Calibration", svg, deciles.sql, "One point per decile of the prediction.")]
        measures = table(
            "Measures",
            metrics,
            sample=("Sample", text),
            n=("Rows", count),
            mean_actual=("Mean actual", number),
            mean_prediction=("Mean prediction", number),
            rmse=("Root mean squared error", number),
            mae=("Mean absolute error", number),
            r_squared=("R squared", fixed(4)),
        )
        chapters.insert(0, Chapter("Performance", "", [measures, *highlights]))
    return Section(
        headline, figures, chapters, highlights, performance.warning_alerts(**counts), parameters.notes(reader)
    )
