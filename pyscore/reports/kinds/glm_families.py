"""The report of a regression of an amount or a count."""

from dataclasses import replace

from pyscore.reports import charts, parameters, performance
from pyscore.reports.blocks import Block, Chapter, Chart, Figure, Panel, Rows, Section, table
from pyscore.reports.charts import Axis
from pyscore.reports.formats import count, fixed, number, word
from pyscore.reports.kinds.binary import binary_section
from pyscore.reports.language import say
from pyscore.reports.opening import OF_SAMPLE, sample_to_judge_by
from pyscore.reports.performance import BY_SAMPLE
from pyscore.reports.reader import Reader
from pyscore.reports.row_warnings import row_alerts


def glm_section(reader: Reader) -> Section:
    """Report a GLM: as a classifier if it gives a PD, and otherwise as a model of an amount."""
    return binary_section(reader) if reader.has("score_counts") else _amount_section(reader)


_METHOD = (
    "A generalised linear model of an amount, fitted by maximum likelihood. The features' effects add up to a linear "
    "predictor, and the link turns that into the expected amount."
)
_LIMIT = "The prediction is a mean. A single row's amount can be far from it."


def _amount_section(reader: Reader) -> Section:
    figures = [Figure("Training rows", reader.value("SELECT n_rows FROM model.fit"), count)]
    chapters = [
        parameters.data(reader),
        Chapter("parameters", "", parameters.regression(reader, "Effects on the linear predictor.")),
    ]
    section = Section(
        "It has no outcome to be tested on.",
        figures,
        chapters,
        [_METHOD],
        [_LIMIT, *parameters.LIMITS],
        alerts=row_alerts(reader),
    )
    if not reader.has("metrics"):
        return section
    reader.hold("outcomes")
    metrics, deciles = (
        reader.rows(f"SELECT * FROM model.{view} {BY_SAMPLE}, mean_prediction") for view in ("metrics", "deciles")
    )
    for row in metrics.records[:2][-1:]:
        sample = row["sample"].capitalize()
        figures += [
            Figure(f"{sample} R squared", row["r_squared"], fixed(3)),
            Figure(f"{sample} mean absolute error", row["mae"], number),
        ]
        section = replace(section, headline=say("{} {}.", say(figures[1].name), fixed(4)(row["r_squared"])))
    span = [min(deciles.column("mean_prediction"), default=0), max(deciles.column("mean_prediction"), default=1)]
    series = charts.by_group(deciles.by("sample"), "mean_prediction", "mean_actual", "points", named=word)
    axes = Axis("Mean prediction", from_zero=False), Axis("Mean actual", from_zero=False)
    svg = charts.lines([*series, charts.guide("as predicted", span, span)], *axes)
    calibration = Chart("Calibration", svg, deciles.sql, "One point per decile of the prediction.")
    measures = table(
        "Measures",
        metrics,
        sample=("Sample", word),
        n=("Rows", count),
        mean_actual=("Mean actual", number),
        mean_prediction=("Mean prediction", number),
        rmse=("Root mean squared error", number),
        mae=("Mean absolute error", number),
        r_squared=("R squared", fixed(4)),
    )
    samples = deciles.by("sample")
    if sample := sample_to_judge_by(samples):
        by_decile = table(
            "",
            Rows(deciles.sql, sorted(samples[sample].records, key=lambda row: row["decile"])),
            decile=("Decile", count),
            n=("Rows", count),
            mean_prediction=("Mean prediction", number),
            mean_actual=("Mean actual", number),
        )
        panel = Panel("", by_decile, svg)
        chapters.append(Chapter("performance", "Prediction beside fact", [panel], OF_SAMPLE[sample], leads=True))
    chapters += [
        Chapter("performance", "", [measures, *_residuals(reader)]),
        performance.stability(reader),
    ]
    return replace(section, highlights=[calibration])


def _residuals(reader: Reader) -> list[Block]:
    if not reader.has("residuals"):
        return []
    headings = {
        "minimum": "Minimum",
        "lower": "Lower quartile",
        "median": "Median",
        "upper": "Upper quartile",
        "maximum": "Maximum",
    }
    quartiles = ", ".join(f"QUANTILE_CONT(deviance, {n / 4}) AS {name}" for n, name in enumerate(headings))
    rows = reader.rows(f"SELECT sample, {quartiles} FROM model.residuals GROUP BY sample {BY_SAMPLE}")
    columns = {name: (heading, number) for name, heading in headings.items()}
    return [
        table("Deviance residuals", rows, "The view `residuals` has each row's.", sample=("Sample", word), **columns)
    ]
