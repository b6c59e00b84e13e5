"""What the page of a model with a PD opens with: its headline, its key figures and one sample's deciles."""

from collections.abc import Collection
from itertools import accumulate
from typing import Any

from pyscore.reports import charts
from pyscore.reports.blocks import Chapter, Chart, Curves, Figure, Panel, Ranking, Rows, Section, table
from pyscore.reports.charts import COLOURS, Axis, Series
from pyscore.reports.formats import count, fixed, percent, word
from pyscore.reports.language import joined, say
from pyscore.reports.performance import (
    BY_DECILE,
    BY_SAMPLE,
    MIN_HEADLINE_EVENTS,
    THINNED_ROC,
    oversampling_caption,
    read_metrics,
    validators_chapters,
)
from pyscore.reports.reader import Reader

LIVE_AUC = "AUC on new rows"
OF_SAMPLE = {
    "new": "The rows whose outcome became known after the fit.",
    "test": "The test rows, which took no part in the fit.",
    "train": "The training rows, which flatter a model. No other sample has enough outcomes.",
}


def sample_to_judge_by(samples: Collection[str]) -> str | None:
    """Return the test sample, or without one the training sample, or else any that there is."""
    return next((sample for sample in ("test", "train", *samples) if sample in samples), None)


def pd_section(reader: Reader, introduction: str) -> Section:
    """Report a PD's ranking, cut-off and calibration. New rows lead as soon as enough of them have an outcome."""
    metrics = read_metrics(reader)
    deciles = reader.rows(f"SELECT * FROM model.deciles {BY_SAMPLE}, decile")
    roc = reader.rows(THINNED_ROC)
    chapters, highlights = validators_chapters(reader, metrics, deciles, roc, introduction)
    ranked = {row["sample"]: row for row in metrics.records if row["auc"] is not None}
    if (sample := sample_to_judge_by(ranked)) is None:
        return Section("No sample has both good and bad rows.", [], chapters, highlights=highlights)
    at_the_fit = ranked[sample]
    headline, figures = _key_figures(at_the_fit)
    leading = at_the_fit
    if (new := ranked.get("new", at_the_fit)) is not at_the_fit and new["fewer"] >= MIN_HEADLINE_EVENTS:
        leading = new
        headline = joined(say("AUC {} on new rows.", fixed(4)(new["auc"])), headline)
        figures = [Figure(LIVE_AUC, new["auc"], fixed(3)), *figures]
    lead, chart = _leading_deciles(reader, leading["sample"], deciles)
    ranking = _ranking(at_the_fit, roc, deciles)
    return Section(headline, figures, [lead, *chapters], highlights=[chart, *highlights], ranking=ranking)


def _key_figures(found: dict[str, Any]) -> tuple[str, list[Figure]]:
    """Return a headline and the AUC, Gini and KS from a sample's metrics.

    If it has too few good or bad rows, the headline says so and there are no figures.
    """
    if found["fewer"] < MIN_HEADLINE_EVENTS:
        few = "The {} sample has too few good or bad rows ({}) to say how well it ranks."
        return say(few, word(found["sample"]), count(found["fewer"])), []
    sample = found["sample"].capitalize()
    figures = [Figure(f"{sample} {name}", found[name.lower()], fixed(3)) for name in ("AUC", "Gini", "KS")]
    return say("{} {}, KS {}.", say(figures[0].name), fixed(4)(found["auc"]), fixed(4)(found["ks"])), figures


def _leading_deciles(reader: Reader, sample: str, deciles: Rows) -> tuple[Chapter, Chart]:
    """Return the chapter that opens the page with one sample's deciles, and its chart by itself."""
    rows = deciles.by("sample").get(sample, Rows(deciles.sql, []))
    series = [
        Series("bad rate", rows.column("decile"), rows.column("population_event_rate"), COLOURS[0], "bars"),
        Series("mean PD", rows.column("decile"), rows.column("population_mean_pd"), COLOURS[1], "marked"),
    ]
    svg = charts.lines(series, BY_DECILE, Axis("Bad rate", percent=True))
    listed = table(
        "",
        rows,
        oversampling_caption(reader, sample),
        decile=("Decile", count),
        population_event_rate=("Bad rate", percent),
        population_mean_pd=("Mean PD", percent),
        population_lift=("Lift", fixed(2)),
        n=("Known outcomes", count),
        min_score=("Lowest score", fixed(0)),
    )
    chapter = Chapter("performance", "Risk by decile", [Panel("", listed, svg)], OF_SAMPLE[sample], leads=True)
    return chapter, Chart(say("Deciles: {}", word(sample)), svg, rows.sql, OF_SAMPLE[sample])


def _ranking(found: dict[str, Any], roc: Rows, deciles: Rows) -> Ranking:
    """Return what other models' pages show of the sample whose metrics are `found`."""
    curve, bands = (rows.by("sample").get(found["sample"], Rows("", [])) for rows in (roc, deciles))
    shares = list(accumulate(bands.column("population_share")))
    sql = f"{roc.sql};\n\n{deciles.sql}"
    curves = Curves(curve.column("x"), curve.column("y"), shares, bands.column("population_cum_lift"), sql)
    return Ranking(found["sample"], found["n"], found["auc"], found["ks"], curves)
