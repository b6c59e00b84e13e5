"""The report of a model of good against bad."""

from pyscore.reports import parameters, performance
from pyscore.reports.blocks import Block, Chapter, Section, count, fixed, number, p_value, percent, table, text
from pyscore.reports.performance import BY_SAMPLE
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
        chapters.append(_calibration_tests(reader))
    if reader.has("reject_inference"):
        chapters.append(_rejects(reader))
    if reader.has("bins"):
        reading = (
            "A row's score is the sum of its points, and higher is safer. Ranges include their lower end. "
            "A row that lands in a bin flagged 'warns' gets a note in `warnings`, as nothing backs that bin's points."
        )
        sign = (
            "Effects on the linear predictor: positive is riskier. On a weight of evidence the sign should be negative."
        )
        chapters += [
            Chapter("Bins and points", reading, parameters.bins(reader)),
            Chapter("Regression", "", parameters.regression(reader, sign)),
        ]
    else:
        figures["Members"] = count(reader.rows("SELECT COUNT(*) AS n FROM model.members").column("n")[0])
    return Section(headline, figures, chapters, highlights, alerts, parameters.notes(reader))


def _calibration_tests(reader: Reader) -> Chapter:
    overall = table(
        "Hosmer-Lemeshow",
        reader.rows(f"SELECT * FROM model.hosmer_lemeshow {BY_SAMPLE}"),
        sample=("Sample", text),
        chi_square=("Chi-square", fixed(2)),
        df=("Degrees of freedom", count),
        p_value=("p-value", p_value),
    )
    samples = reader.rows(
        f"SELECT * FROM model.backtests LEFT JOIN model.lift_intervals USING (sample, decile) {BY_SAMPLE}, decile"
    ).by("sample")
    by_decile: list[Block] = [
        table(
            f"Back-tests: {sample}",
            rows,
            "A small p-value says that the decile's pd is too low. The lift's interval is from the fit.",
            decile=("Decile", count),
            n=("Known outcomes", count),
            events=("Bad", count),
            mean_pd=("Mean pd", percent),
            binomial_p_value=("Binomial p-value", p_value),
            jeffreys_p_value=("Jeffreys p-value", p_value),
            low=("Lift, 95% from", fixed(2)),
            high=("Lift, 95% to", fixed(2)),
        )
        for sample, rows in samples.items()
        if sample != "train" or len(samples) == 1
    ]
    return Chapter("Tests of calibration", "", [overall, *by_decile])


def _rejects(reader: Reader) -> Chapter:
    bands = table(
        "By decile of the accepts' model",
        reader.rows("SELECT * FROM model.reject_inference ORDER BY decile"),
        decile=("Decile", count),
        accepts=("Accepts", count),
        accepts_bad_rate=("Their bad rate", percent),
        rejects=("Rejects", count),
        inferred_bad_rate=("Inferred bad rate", percent),
        mean_pd_before=("Mean pd before", percent),
        mean_pd_after=("Mean pd after", percent),
    )
    names = {"before": ("Accepts alone", number), "after": ("With rejects", number), "change": ("Change", number)}
    shift = table(
        "Coefficients",
        reader.rows("SELECT * FROM model.coefficient_shift"),
        "",
        feature=("Feature", text),
        level=("Level", text),
        **names,
    )
    return Chapter(
        "Reject inference", "Inferred outcomes shape the fit, and enter no measure of performance.", [bands, shift]
    )
