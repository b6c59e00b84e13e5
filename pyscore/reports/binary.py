"""The report of a model of good against bad."""

from pyscore.reports import parameters, performance
from pyscore.reports.blocks import Block, Chapter, Figure, Section, table
from pyscore.reports.formats import count, fixed, number, p_value, percent, remark, word
from pyscore.reports.language import say
from pyscore.reports.performance import BY_SAMPLE
from pyscore.reports.reader import Reader

_BINNED = (
    "A binned feature enters by its weight of evidence: the log of a bin's share of the good rows over its share of "
    "the bad. Missing values and special codes have bins of their own."
)
_FITTED = (
    "The features' effects add up to a linear predictor, and the link turns that into the probability of default (pd). "
    "The score is the same predictor on a scale of points, where higher is safer."
)
_ENSEMBLE = (
    "The base model is fitted to many resamples of the training rows, and the members' pds are combined into one."
)
_ACCEPTS_ONLY = "Outcomes are known only for applicants who were accepted. For others, the pd is an extrapolation."
_READING = (
    "A row's score is the sum of its points, and higher is safer. Ranges include their lower end. "
    "A row that lands in a bin flagged 'warns' gets a note in `warnings`, as nothing backs that bin's points."
)
_SIGN = "Effects on the linear predictor: positive is riskier. On a weight of evidence the sign should be negative."


def binary_section(reader: Reader) -> Section:
    reader.hold("score_counts")
    sizes, alerts = performance.sample_sizes(reader)
    (fit,) = reader.rows("SELECT n_rows, events / n AS event_rate FROM model.fit").records
    figures, headline = [Figure("Training rows", fit["n_rows"], count)], "It has no outcome to be tested on."
    chapters = [parameters.data(reader, sizes)]
    highlights: list[Block] = []
    if reader.has("metrics"):
        metrics = performance.read_metrics(reader)
        headline, measures = performance.key_figures(metrics)
        figures += [Figure("Training bad rate", fit["event_rate"], percent), *measures]
        evaluation, highlights = performance.performance(
            reader, metrics, "The test sample took no part in the fit, so its figures are the ones to expect in use."
        )
        chapters += [*evaluation, _calibration_tests(reader)]
    if reader.has("reject_inference"):
        chapters.append(_rejects(reader))
    if reader.has("bins"):
        method = [
            _FITTED,
            *[_BINNED] * reader.value("SELECT COUNT(*) > 0 FROM model.features WHERE treatment = 'bins'"),
        ]
        chapters += [
            Chapter("parameters", "Bins and points", parameters.bins(reader), _READING),
            Chapter("parameters", "Regression", parameters.regression(reader, _SIGN)),
        ]
    else:
        method, members = [_ENSEMBLE], reader.rows("SELECT * FROM model.members ORDER BY member")
        figures.append(Figure("Members", len(members.records), count))
        columns = {
            "member": ("Member", count),
            "cutoff": ("Cut-off pd", percent),
            "stacking_weight": ("Weight", number),
        }
        chapters.append(Chapter("parameters", "", [table("Members", members, "", **columns)]))
    return Section(headline, figures, chapters, method, [_ACCEPTS_ONLY, *parameters.LIMITS], highlights, alerts=alerts)


def _calibration_tests(reader: Reader) -> Chapter:
    overall = table(
        "Hosmer-Lemeshow",
        reader.rows(f"SELECT * FROM model.hosmer_lemeshow {BY_SAMPLE}"),
        sample=("Sample", word),
        chi_square=("Chi-square", fixed(2)),
        df=("Degrees of freedom", count),
        p_value=("p-value", p_value),
    )
    samples = reader.rows(
        f"SELECT * FROM model.backtests LEFT JOIN model.lift_intervals USING (sample, decile) {BY_SAMPLE}, decile"
    ).by("sample")
    by_decile: list[Block] = [
        table(
            say("Back-tests: {}", word(sample)),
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
    return Chapter("performance", "Tests of calibration", [overall, *by_decile])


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
        reader.rows("SELECT * FROM model.coefficient_shift WHERE change IS NOT NULL"),
        "Those that mean the same in both fits.",
        feature=("Feature", remark),
        level=("Level", remark),
        **names,
    )
    return Chapter(
        "data",
        "Reject inference",
        [bands, shift],
        "Inferred outcomes shape the fit, and enter no measure of performance.",
    )
