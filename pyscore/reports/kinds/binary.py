"""The report of a model of good against bad."""

from dataclasses import replace

from pyscore.reports import parameters, performance
from pyscore.reports.blocks import Block, Chapter, Figure, Section, table
from pyscore.reports.formats import count, fixed, number, percent, remark, word
from pyscore.reports.opening import pd_section
from pyscore.reports.reader import Reader
from pyscore.reports.row_warnings import row_alerts

_BINNED = (
    "A binned feature enters by its weight of evidence (WoE): the log of a bin's share of the good rows over its "
    "share of the bad. Missing values and special codes have bins of their own."
)
_FITTED = (
    "The features' effects add up to a linear predictor, and the link turns that into the probability of default (PD). "
    "The score is the same predictor on a scale of points, where higher is safer."
)
_ENSEMBLE = (
    "The base model is fitted to many resamples of the training rows, and the members' PDs are combined into one."
)
_ACCEPTS_ONLY = "Outcomes are known only for applicants who were accepted. For others, the PD is an extrapolation."
_READING = (
    "A row's score is the sum of its points, and higher is safer. Ranges include their lower end. "
    "A row that lands in a bin flagged 'warns' gets a note in `warnings`, as nothing backs that bin's points."
)
_SIGN = "Effects on the linear predictor: positive is riskier. On a WoE the sign should be negative."


def classifier_section(reader: Reader) -> Section:
    """Report the data and performance of any model that gives a PD, however it makes it."""
    reader.hold("score_counts")
    reader.hold("sample_sizes")
    (fit,) = reader.rows("SELECT n_rows, events / n AS event_rate FROM model.fit").records
    training = [Figure("Training rows", fit["n_rows"], count)]
    section = Section("It has no outcome to be tested on.", [], [])
    if reader.has("metrics"):
        section = pd_section(
            reader, "The test sample took no part in the fit, so its figures are the ones to expect in use."
        )
        training.append(Figure("Training bad rate", fit["event_rate"], percent))
    rejects = [_rejects(reader)] if reader.has("reject_inference") else []
    return replace(
        section,
        figures=[*section.figures, *training],
        chapters=[parameters.data(reader, performance.sample_sizes(reader)), *section.chapters, *rejects],
        limits=[_ACCEPTS_ONLY, *parameters.LIMITS],
        alerts=row_alerts(reader),
    )


def binary_section(reader: Reader) -> Section:
    """Report a regression of good against bad with its bins, or an ensemble with its members."""
    section = classifier_section(reader)
    figures = [*section.figures]
    chapters = [*section.chapters]
    if reader.has("bins"):
        has_binned = reader.value("SELECT COUNT(*) > 0 FROM model.features WHERE treatment = 'bins'")
        method = [_FITTED, _BINNED] if has_binned else [_FITTED]
        chapters += [
            # A card with no outcome has no deciles to lead with.
            Chapter(
                "parameters", "Bins and points", parameters.bins(reader), _READING, leads=not reader.has("metrics")
            ),
            Chapter("parameters", "Regression", [*parameters.regression(reader, _SIGN), *_residuals(reader)]),
        ]
    else:
        method = [_ENSEMBLE]
        members = reader.rows("SELECT * FROM model.members ORDER BY member")
        figures.append(Figure("Members", len(members.records), count))
        columns = {
            "member": ("Member", count),
            "cutoff": ("Cut-off PD", percent),
            "stacking_weight": ("Weight", number),
        }
        chapters.append(Chapter("parameters", "", [table("Members", members, "", **columns)]))
        chapters += _combinations(reader)
    return replace(section, figures=figures, chapters=chapters, method=method)


def _rejects(reader: Reader) -> Chapter:
    bands = table(
        "By decile of the accepts' model",
        reader.rows("SELECT * FROM model.reject_inference ORDER BY decile"),
        decile=("Decile", count),
        accepts=("Accepts", count),
        accepts_bad_rate=("Their bad rate", percent),
        rejects=("Rejects", count),
        inferred_bad_rate=("Inferred bad rate", percent),
        mean_pd_before=("Mean PD before", percent),
        mean_pd_after=("Mean PD after", percent),
    )
    introduction = "Inferred outcomes shape the fit, and enter no measure of performance."
    if not reader.has("coefficient_shift"):
        return Chapter("data", "Reject inference", [bands], introduction)
    names = {"before": ("Accepts alone", number), "after": ("With rejects", number), "change": ("Change", number)}
    shift = table(
        "Coefficients",
        reader.rows("SELECT * FROM model.coefficient_shift WHERE change IS NOT NULL"),
        "Those that mean the same in both fits.",
        feature=("Feature", remark),
        level=("Level", remark),
        **names,
    )
    return Chapter("data", "Reject inference", [bands, shift], introduction)


def _residuals(reader: Reader) -> list[Block]:
    if not reader.has("metrics") or reader.is_oversampled:
        return []
    # From the counts, so that the rows are not scored again.
    rows = reader.rows(
        "SELECT sample, -SQRT(-2 * LN(1 - MAX(pd) FILTER (goods > 0 AND pd < 1))) AS minimum, "
        "SQRT(-2 * LN(MIN(pd) FILTER (events > 0 AND pd > 0))) AS maximum, "
        "SUM(goods * CAST(1 - pd < EXP(-2) AS INT) + events * CAST(pd < EXP(-2) AS INT)) / SUM(goods + events) AS far "
        f"FROM model.score_counts WHERE goods + events > 0 GROUP BY sample {performance.BY_SAMPLE}"
    )
    columns = {"minimum": ("Minimum", fixed(2)), "maximum": ("Maximum", fixed(2)), "far": ("Beyond 2", percent)}
    return [
        table("Deviance residuals", rows, "The view `residuals` has each row's.", sample=("Sample", word), **columns)
    ]


def _combinations(reader: Reader) -> list[Chapter]:
    if not reader.has("by_votes"):
        return []
    last = "WHERE sample = (SELECT MIN(sample) FROM model.by_votes)"
    votes = table(
        "By count of votes",
        reader.rows(f"SELECT * FROM model.by_votes {last} ORDER BY votes"),
        sample=("Sample", word),
        votes=("Declined from", count),
        population_approval_rate=("Approved", percent),
        sensitivity=("Sensitivity", percent),
        specificity=("Specificity", percent),
        population_accuracy=("Accuracy", percent),
        population_mcc=("MCC", fixed(3)),
        relative_cost=("Relative cost", fixed(4)),
    )
    powers = table(
        "By power of the mean",
        reader.rows(f"SELECT * FROM model.by_power {last} ORDER BY mean_pd"),
        sample=("Sample", word),
        combination=("Combination", word),
        power=("Power", count),
        auc=("AUC", fixed(4)),
        ks=("KS", fixed(4)),
        brier=("Brier score", fixed(4)),
        mean_pd=("Mean PD", percent),
        population_mcc=("MCC", fixed(3)),
        relative_cost=("Relative cost", fixed(4)),
    )
    return [Chapter("performance", "Other ways to combine the members", [votes, powers], "As measured at the fit.")]
