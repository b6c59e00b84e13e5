"""The report of a scorecard or a logit."""

from pyscore.reports import parameters, performance
from pyscore.reports.blocks import Block, Chapter, Section, count, percent
from pyscore.reports.reader import Reader


def binary_section(reader: Reader) -> Section:
    reader.hold("score_counts")
    sizes, alerts = performance.sample_sizes(reader)
    (fit,) = reader.rows("SELECT n, events / n AS event_rate FROM model.fit").records
    figures = {"Training rows": count(fit["n"])}
    headline = "It has no outcome to be tested on."
    chapters = [Chapter("Data", "The rows and columns behind the model.", [sizes, parameters.features(reader)])]
    highlights: list[Block] = []
    if reader.has("metrics"):
        metrics = performance.read_metrics(reader)
        headline, measures = performance.key_figures(metrics)
        figures |= {"Training bad rate": percent(fit["event_rate"]), **measures}
        evaluation, highlights = performance.performance(
            reader, metrics, "The test sample took no part in the fit, so its figures are the ones to expect in use."
        )
        chapters += evaluation
    reading = (
        "A row's score is the sum of its points, and higher is safer. Ranges include their lower end. "
        "A row that lands in a bin flagged 'warns' gets a note in `warnings`, as nothing backs that bin's points."
    )
    sign = "Effects on the log-odds of the bad outcome. On a weight of evidence the sign should be negative."
    regression = [parameters.coefficients(reader, sign), parameters.fit(reader), *parameters.selection(reader)]
    chapters += [Chapter("Bins and points", reading, parameters.bins(reader)), Chapter("Regression", "", regression)]
    return Section(headline, figures, chapters, highlights, alerts, parameters.notes(reader))
