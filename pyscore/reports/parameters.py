"""The blocks on a regression's features, bins and coefficients."""

from collections.abc import Sequence

from pyscore.findings import Finding
from pyscore.messages import Message
from pyscore.reports import charts, pairs
from pyscore.reports.blocks import Block, Chapter, Chart, Panel, Rows, table
from pyscore.reports.charts import Axis
from pyscore.reports.formats import Formatter, count, fixed, number, p_value, percent, remark, text, word
from pyscore.reports.language import say, spoken
from pyscore.reports.reader import Reader

_MOST_BARS = 40


LIMITS = [
    "A value that training did not show is scored by a fixed rule, and named in the row's `warnings`.",
    "The model describes the period of its training rows. It does not foresee a change in the economy or in policy.",
]


def data(reader: Reader, *first: Block) -> Chapter:
    """Return the chapter on the rows and features of the fit, opening with the blocks in `first`."""
    rows = table(
        "Rows in the fit",
        reader.rows("SELECT n_rows, n, events, excluded FROM model.fit"),
        "A row with no known outcome is scored, and takes no part in the fit or in any measure.",
        n_rows=("Training rows", count),
        n=("Their weight", count),
        events=("Events", count),
        excluded=("Excluded", count),
    )
    return Chapter("data", "", [*first, rows, *([features(reader)] if reader.has("features") else [])])


def _reasons_for_leaving_out(findings: Sequence[Finding]) -> dict[str, Message]:
    """Map the English of each reason, as the view `features` has it, to its translatable form."""
    messages = [finding.wording for finding in findings if finding.code == "feature_left_out"]
    reasons = [message.parameters["reason"] for message in messages if isinstance(message, Message)]
    return {str(reason): reason for reason in reasons if isinstance(reason, Message)}


def features(reader: Reader) -> Block:
    """Return the table of the features: how each was used or why it was left out, and its training values."""
    rows = reader.rows("SELECT * FROM model.features ORDER BY left_out IS NOT NULL, iv DESC NULLS LAST, feature")
    reasons = _reasons_for_leaving_out(reader.findings)
    records = [row | {"left_out": reasons.get(row["left_out"], row["left_out"])} for row in rows.records]
    return table(
        "Features",
        Rows(rows.sql, records),
        "As they stood in the training sample.",
        feature=("Feature", text),
        treatment=("Used as", word),
        left_out=("Left out, since", remark),
        iv=("Information value", fixed(3)),
        missing_share=("Missing", percent),
        minimum=("Minimum", number),
        median=("Median", number),
        maximum=("Maximum", number),
        categories=("Categories", count),
    )


def coefficients(reader: Reader, caption: str) -> Block:
    """Return the table of the coefficients, with their errors, intervals and p-values."""
    rows = reader.rows("SELECT *, CASE WHEN wrong_sign THEN 'wrong sign' END AS flag FROM model.coefficients")
    ratios = [name for record in rows.records[:1] for name in record if name.endswith("_ratio")]
    return table(
        "Coefficients",
        rows,
        caption,
        part=("Part", word),
        feature=("Feature", remark),
        level=("Level", remark),
        estimate=("Estimate", number),
        std_error=("Standard error", number),
        low=("95% from", number),
        high=("95% to", number),
        p_value=("p-value", p_value),
        **{ratio: (ratio.replace("_", " ").capitalize(), number) for ratio in ratios},
        flag=("Flag", word),
    )


def regression(reader: Reader, caption: str) -> list[Block]:
    """Return all the blocks on a regression: splines, coefficients, tests, selection and pairs of features."""
    tests = [*_feature_tests(reader), fit(reader), *_selection(reader)]
    by_pair = [*pairs.correlations(reader), *pairs.interaction_candidates(reader)]
    return [*_effects(reader), coefficients(reader, caption), *tests, *by_pair]


def _effects(reader: Reader) -> list[Block]:
    if not reader.has("effects"):
        return []
    rows = reader.rows("SELECT *, CONCAT_WS(', ', feature, part) AS name FROM model.effects ORDER BY name, x")
    curves: list[Block] = [
        Chart(
            say("Effect of {}", name),
            charts.lines(
                [
                    *charts.by_group({say("effect"): curve}, "x", "effect", band=True),
                    charts.guide("linear part", curve.column("x"), curve.column("linear_part")),
                    charts.Series("bend", curve.column("x"), curve.column("bend"), charts.COLOURS[1], "dashed"),
                ],
                Axis(text(name), from_zero=False),
                Axis("Effect on the linear predictor", from_zero=False),
            ),
            rows.sql,
            "With its 95% band.",
        )
        for name, curve in rows.by("name").items()
    ]
    tests = {
        "slope": ("Slope of the linear part", number),
        "slope_std_error": ("Standard error", number),
        "slope_p_value": ("p-value", p_value),
        "edf": ("Effective degrees of freedom", fixed(2)),
        "p_value": ("p-value of a straight line", p_value),
    }
    return [
        *curves,
        table(
            "Splines",
            reader.rows("SELECT * FROM model.smooths"),
            "",
            feature=("Feature", text),
            part=("Part", word),
            **tests,
        ),
    ]


def _feature_tests(reader: Reader) -> list[Block]:
    if not reader.has("feature_tests"):
        return []
    tests = table(
        "Tests of each feature",
        reader.rows("SELECT * FROM model.feature_tests ORDER BY wald_p_value, wald DESC"),
        feature=("Feature", text),
        df=("Degrees of freedom", count),
        wald=("Wald", fixed(1)),
        wald_p_value=("p-value", p_value),
        likelihood_ratio=("Likelihood ratio", fixed(1)),
        lr_p_value=("p-value", p_value),
        vif=("Variance inflation", fixed(2)),
    )
    return [tests]


def _selection(reader: Reader) -> list[Block]:
    if not reader.has("selection"):
        return []
    rows = reader.rows("SELECT * FROM model.selection ORDER BY step")
    columns = {
        "level": ("Level", text),
        "parameters": ("Parameters", count),
        "criterion": ("Criterion", fixed(2)),
        "p_value": ("p-value", p_value),
        "full_p_value": ("p-value against the full model", p_value),
    }
    return [
        table(
            "Selection", rows, "", step=("Step", count), action=("Action", word), feature=("Feature", text), **columns
        )
    ]


def fit(reader: Reader) -> Block:
    """Return the table of the fit's likelihood, deviance and information criteria."""
    return table(
        "Fit",
        reader.rows("SELECT * FROM model.fit"),
        parameters=("Parameters", count),
        log_likelihood=("Log-likelihood", fixed(2)),
        null_log_likelihood=("With no features", fixed(2)),
        deviance=("Deviance", fixed(2)),
        aic=("AIC", fixed(2)),
        bic=("BIC", fixed(2)),
        likelihood_ratio=("Likelihood ratio", fixed(1)),
        lr_df=("Degrees of freedom", count),
        lr_p_value=("p-value", p_value),
    )


def bins(reader: Reader) -> list[Block]:
    """Return a panel of bins for each feature, the strongest first. A linear feature is drawn by twentieths."""
    rows = reader.rows(
        "SELECT feature, bin_type, label, n, n / SUM(n) OVER (PARTITION BY feature) AS share, event_rate, woe, points, "
        "CASE WHEN fallback THEN 'warns' WHEN one_class THEN 'one class' END AS flag FROM model.bins "
        "ORDER BY SUM(iv) OVER (PARTITION BY feature) DESC, feature, bin"
    )
    bands = reader.rows("SELECT feature, low, high, n, event_rate FROM model.twentieths ORDER BY feature, band").by(
        "feature"
    )
    panels: list[Block] = []
    for feature, feature_bins in rows.by("feature").items():
        for row in feature_bins.records:
            row["label"] = bin_label(row["bin_type"], row["label"])
        is_linear = None in feature_bins.column("points")
        listed = table(
            feature,
            feature_bins,
            "The points of ordinary values vary with the value; see `contributions`." if is_linear else "",
            label=("Bin", text),
            n=("Rows", count),
            event_rate=("Bad rate", percent),
            woe=("WoE", fixed(3)),
            points=("Points", fixed(1)),
            flag=("Flag", word),
        )
        panels.append(
            Panel(
                text(feature),
                listed,
                _bands_chart(bands[feature]) if is_linear and feature in bands else _bins_chart(feature_bins),
            )
        )
    return panels


def bin_label(bin_type: str, label: str) -> str:
    """Write a bin's label in the report's language. A category is the user's own, and stays as it is."""
    if bin_type == "range" and spoken().decimal == ",":
        label = label.replace(", ", "; ").replace(".", ",")
    return text(label) if bin_type == "category" else remark(label)


def bars(title: str, values: list[float], format: Formatter = percent) -> tuple[str, list[float], list[str]]:
    """Return one column for `charts.bars_beside`: its title, values and their wording."""
    return title, values, [format(value) for value in values]


def _bins_chart(feature_bins: Rows) -> str:
    seen = Rows(feature_bins.sql, [row for row in feature_bins.records if row["n"] > 0])
    if not 1 < len(seen.records) <= _MOST_BARS:
        return ""
    if None in seen.column("event_rate"):
        risk = bars("Points", [points or 0 for points in seen.column("points")], fixed(0))
    else:
        risk = bars("Bad rate", seen.column("event_rate"))
    return charts.bars_beside(seen.column("label"), bars("Share of rows", seen.column("share")), risk)


def band_label(low: float | None) -> str:
    """Label a band by its lower end, which is None for the lowest band."""
    return say("lowest") if low is None else say("from {}", number(low))


def _bands_chart(bands: Rows) -> str:
    labels = list(map(band_label, bands.column("low")))
    shares = bars("Share of rows", [n / sum(bands.column("n")) for n in bands.column("n")])
    return charts.bars_beside(labels, shares, bars("Bad rate", bands.column("event_rate")), step=15)
