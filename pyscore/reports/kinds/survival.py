"""The report of a Cox, accelerated failure time or cure model."""

from dataclasses import replace

from pyscore.reports import charts, pairs, parameters, performance, rivals
from pyscore.reports.blocks import Block, Chapter, Chart, Curves, Figure, Section, table
from pyscore.reports.charts import Axis, Series
from pyscore.reports.formats import count, fixed, number, p_value, percent, remark, text, word
from pyscore.reports.language import joined, say
from pyscore.reports.opening import pd_section, sample_to_judge_by
from pyscore.reports.reader import Reader
from pyscore.reports.row_warnings import row_alerts

CENSORING = "Censoring is taken to say nothing about a row's risk. No data back a curve past the last time observed."
_COX = (
    "A Cox model. The features multiply a baseline hazard by a constant factor, which is fitted by partial likelihood. "
    "The baseline is then estimated from the rows at risk at each time."
)
_PARAMETRIC = (
    "A parametric model of the time to the event, fitted by maximum likelihood. The features stretch or shrink that "
    "time. A cure model also gives each row a probability of never having the event."
)
_PD = "The PD is the probability of the event within the horizon. Other endings count as censored."
_MOST_TRENDS = 6
_MAX_SPREADS = 8
_MAX_BANDS = 25
_CURVES = {"survival": "all rows", "low": "90th percentile of risk", "high": "10th percentile of risk"}
_CURVE_COLUMNS = {
    "goods": "false_positive_rate",
    "bads": "true_positive_rate",
    "shares": "cum_share",
    "lifts": "cum_lift",
}
_ERRORS = {"missed": "events missed", "false_alarms": "false alarms"}
_HAZARD_OF = (
    "LN(NULLIF(LAG({0}, 1, 1) OVER (ORDER BY t), 0) / NULLIF({0}, 0)) / NULLIF(t - LAG(t, 1, 0) OVER (ORDER BY t), 0) "
    "AS {0}_hazard"
)


def time_axis(reader: Reader) -> Axis:
    """Return the axis of time, titled with the unit that the model was fitted in."""
    is_share = reader.value("SELECT in_per_cent_of_term FROM model.fit")
    return Axis("Time, in per cent of the term" if is_share else "Time, in the source's unit")


def thinned(view: str, groups: str, *columns: str) -> str:
    """Return a query for at most about 120 points of each curve, so that a page does not grow with the rows."""
    listed = ", ".join(columns)
    return (
        f"SELECT {groups}, t, {listed} FROM (SELECT *, FLOOR(120 * t / NULLIF(MAX(t) OVER (), "
        f"0)) AS cell FROM model.{view}) "
        f"QUALIFY t = MAX(t) OVER (PARTITION BY {groups}, cell) ORDER BY {groups}, t"
    )


def at_horizon(reader: Reader) -> Section:
    """Return the part of a report that evaluates the PD. With no horizon or no outcome, it has no chapters."""
    alerts = row_alerts(reader)
    if not reader.has("metrics"):
        return Section("", [], [], alerts=alerts)
    reader.hold("score_counts")
    introduction = say(
        "Bad means the event within {} units of time. A row censored earlier hands its weight to the rows of its "
        "decile that were followed for longer, so each decile's bad rate is its Kaplan-Meier estimate.",
        number(reader.value("SELECT horizon FROM model.fit")),
    )
    section = pd_section(reader, introduction)
    samples = Chapter("data", "", [performance.sample_sizes(reader)])
    return replace(section, chapters=[*section.chapters, samples], alerts=alerts)


def regression_section(reader: Reader) -> Section:
    """Report a survival regression: its coefficients, curves, diagnostics and PD at the horizon."""
    (fit,) = reader.rows("SELECT n_rows, events FROM model.fit").records
    concordance = reader.rows(f"SELECT sample, concordance, events FROM model.concordance {performance.BY_SAMPLE}")
    figures = [Figure("Training rows", fit["n_rows"], count), Figure("Training events", fit["events"], count)]
    headline = "It has no outcome to be tested on."
    for row in concordance.records[-1:]:
        if (events := row["events"]) is not None and events < performance.MIN_HEADLINE_EVENTS:
            headline = say(
                "The {} sample has too few events ({}) for a concordance.", word(row["sample"]), count(events)
            )
            continue
        figures.append(Figure(f"{row['sample'].capitalize()} concordance", row["concordance"], fixed(3)))
        headline = say("{} {}.", say(figures[-1].name), fixed(4)(row["concordance"]))
    is_cox = reader.has("baseline")
    meaning = (
        "Effects on the log of the hazard: positive is riskier."
        if is_cox
        else "Effects on the log of the time to the event, or on the log-odds of being immune: positive is safer."
    )
    curves = _curves(reader)
    residuals = _cox_snell(reader)
    ranking = table("Concordance", concordance, sample=("Sample", word), concordance=("Harrell's C", fixed(4)))
    evaluation = at_horizon(reader)
    checks = _cox_checks(reader) if is_cox else []
    chapters = [
        *evaluation.chapters,
        *([Chapter("performance", "Curves", curves, leads=True)] if curves else []),
        parameters.data(reader),
        *_spreads(reader),
        Chapter("parameters", "", parameters.regression(reader, meaning)),
        Chapter("performance", "Diagnostics", [*residuals, *checks, ranking]),
        *([] if is_cox else [_beside_other_distributions(reader)]),
        *_history(reader),
    ]
    return Section(
        joined(headline, evaluation.headline),
        evaluation.figures + figures,
        chapters,
        [_COX if is_cox else _PARAMETRIC, _PD],
        [CENSORING, *parameters.LIMITS],
        [*curves[:1], *residuals, *evaluation.highlights[-1:]],
        alerts=evaluation.alerts,
        ranking=evaluation.ranking,
    )


def _curves(reader: Reader) -> list[Block]:
    blocks: list[Block] = []
    share = Axis("Survival probability", percent=True, from_zero=False)
    if reader.has("survival"):
        rows = reader.rows(
            f"SELECT *, {', '.join(_HAZARD_OF.format(name) for name in _CURVES)} FROM ("
            "SELECT t, AVG(survival) AS survival, QUANTILE_DISC(survival, 0.1) AS low, "
            "QUANTILE_DISC(survival, 0.9) AS high FROM model.survival GROUP BY t) ORDER BY t"
        )
        svg = charts.lines(
            charts.by_group({"mean": rows}, "t", "survival", "marked", band=True),
            Axis("Time, in the source's unit"),
            share,
        )
        blocks.append(
            Chart("Predicted survival", svg, rows.sql, "The mean over the rows, and the range of their middle 80%.")
        )
        hazards = [
            Series(label, rows.column("t"), rows.column(f"{name}_hazard"), colour, "marked")
            for (name, label), colour in zip(_CURVES.items(), charts.COLOURS, strict=False)
        ]
        svg = charts.lines(hazards, Axis("Time, in the source's unit"), Axis("Hazard per unit of time", percent=True))
        blocks.append(Chart("Predicted hazard", svg, rows.sql, "Each point is the mean since the one before."))
    if reader.has("baseline"):
        rows = reader.rows(thinned("baseline", "stratum", "typical_survival"))
        svg = charts.lines(
            charts.by_group(rows.by("stratum"), "t", "typical_survival", "steps"), time_axis(reader), share
        )
        blocks.append(Chart("Baseline", svg, rows.sql, "For a row of average linear predictor, by stratum."))
    return blocks


def _cox_snell(reader: Reader) -> list[Block]:
    rows = reader.rows("SELECT * FROM model.cox_snell ORDER BY distribution, residual")
    if not rows.records:
        return []
    top = max(rows.column("residual"))
    series = charts.by_group(rows.by("distribution"), "residual", "cum_hazard", named=word)
    svg = charts.lines(
        [*series, charts.guide("if right", [0, top], [0, top])], Axis("Residual"), Axis("Its cumulative hazard")
    )
    return [Chart("Cox-Snell residuals", svg, rows.sql, "A model that fits follows the diagonal.")]


def _beside_other_distributions(reader: Reader) -> Chapter:
    curves: list[Block] = []
    if reader.has("distribution_curves"):
        rows = reader.rows("SELECT * FROM model.distribution_curves ORDER BY distribution, cum_share")
        rankings = {
            word(name): Curves(
                **{field: points.column(column) for field, column in _CURVE_COLUMNS.items()}, sql=rows.sql
            )
            for name, points in rows.by("distribution").items()
        }
        curves = rivals.curve_charts(rankings, "The training rows at the horizon. Curves that agree hide each other.")
    return Chapter("performance", "Distributions", [_distributions(reader), *curves, *_by_distribution(reader)])


def _distributions(reader: Reader) -> Block:
    return table(
        "",
        reader.rows(
            "SELECT *, CASE WHEN chosen THEN 'in use' WHEN aic IS NULL THEN 'did not converge' END AS remark "
            "FROM model.distributions ORDER BY aic NULLS LAST"
        ),
        distribution=("Distribution", word),
        parameters=("Parameters", count),
        log_likelihood=("Log-likelihood", fixed(2)),
        aic=("AIC", fixed(2)),
        bic=("BIC", fixed(2)),
        auc=("AUC", fixed(4)),
        remark=("Remark", word),
    )


def _by_distribution(reader: Reader) -> list[Block]:
    if not reader.has("distribution_coefficients"):
        return []
    rows = reader.rows("SELECT * FROM model.distribution_coefficients ORDER BY position, distribution")
    return [
        pairs.side_by_side(
            "Coefficients by distribution", rows, "distribution", word, "Effects on the log of the time."
        )
    ]


def _spreads(reader: Reader) -> list[Chapter]:
    rows = reader.rows(
        "SELECT * FROM model.spread_by_outcome WHERE share_with_event + share_without_event IS NOT NULL ORDER BY "
        "SUM(ABS(share_with_event - share_without_event)) OVER (PARTITION BY feature) DESC, feature, band"
    )
    blocks: list[Block] = []
    drawable = [(feature, bands) for feature, bands in rows.by("feature").items() if len(bands.records) <= _MAX_BANDS]
    for feature, bands in drawable[:_MAX_SPREADS]:
        labels = [remark(row["label"]) or parameters.band_label(row["low"]) for row in bands.records]
        shares = (
            parameters.bars("No event", bands.column("share_without_event")),
            parameters.bars("Event", bands.column("share_with_event")),
        )
        blocks.append(Chart(text(feature), charts.bars_beside(labels, *shares, step=15), rows.sql))
    introduction = "Shares of the training rows. Those without the event include rows that were followed only briefly."
    return [Chapter("data", "Features by outcome", blocks, introduction)] if blocks else []


def _cox_checks(reader: Reader) -> list[Block]:
    tests = table(
        "Proportional hazards",
        reader.rows("SELECT * FROM model.proportional_hazards"),
        "A small p-value says that the effect changes over time: try `interaction` or `strata` for that feature.",
        feature=("Feature", remark),
        chi_square=("Chi-square", fixed(2)),
        df=("Degrees of freedom", count),
        p_value=("p-value", p_value),
    )
    if not reader.has("schoenfeld"):
        return [tests]
    rows = reader.rows(
        "SELECT name, AVG(t) AS t, AVG(scaled) AS effect, AVG(scaled) - 1.96 * STDDEV(scaled) / SQRT(COUNT(*)) AS low, "
        "AVG(scaled) + 1.96 * STDDEV(scaled) / SQRT(COUNT(*)) AS high FROM ("
        "SELECT CONCAT_WS(' = ', feature, level) AS name, t, scaled, p_value, "
        "FLOOR(7.999 * PERCENT_RANK() OVER (PARTITION BY feature, level ORDER BY t)) AS eighth "
        "FROM model.schoenfeld JOIN model.proportional_hazards USING (feature) WHERE part IS NULL"
        ") GROUP BY name, eighth ORDER BY MIN(p_value), name, eighth"
    )
    trends: list[Block] = []
    for name, trend in list(rows.by("name").items())[:_MOST_TRENDS]:
        series: list[Series] = charts.by_group({name: trend}, "t", "effect", "marked", band=True)
        svg = charts.lines(series, time_axis(reader), Axis("Log hazard ratio", from_zero=False))
        trends.append(
            Chart(say("Effect over time: {}", remark(name)), svg, rows.sql, "Means of the scaled Schoenfeld residuals.")
        )
    return [*trends, tests]


def _history(reader: Reader) -> list[Chapter]:
    if not reader.has("history_metrics"):
        return []
    reader.hold("history_scores")
    measures = table(
        "At its cut-off",
        reader.rows(
            "SELECT sample, n, events, auc, metrics.ks, cutoff, sensitivity, "
            "specificity FROM model.history_metrics AS metrics "
            f"LEFT JOIN model.history_confusion USING (sample) {performance.BY_SAMPLE}"
        ),
        sample=("Sample", word),
        n=("Subjects", count),
        events=("With the event", count),
        auc=("AUC", fixed(4)),
        ks=("KS", fixed(4)),
        cutoff=("Cut-off", number),
        sensitivity=("Sensitivity", percent),
        specificity=("Specificity", percent),
    )
    return [
        Chapter(
            "performance",
            "History score",
            [measures, *_errors_by_cutoff(reader)],
            "Each subject's risk, averaged over its history, against whether it had the event.",
        )
    ]


def _errors_by_cutoff(reader: Reader) -> list[Block]:
    """Return the chart of the history score's two errors, on the test subjects or else the training ones."""
    if not reader.has("history_cutoffs"):
        return []
    rows = reader.rows(
        "SELECT sample, cutoff, 1 - sensitivity AS missed, 1 - specificity AS false_alarms FROM model.history_cutoffs "
        "WHERE sensitivity + 1 - specificity BETWEEN 0.02 AND 1.98 QUALIFY cutoff = MIN(cutoff) "
        "OVER (PARTITION BY sample, FLOOR(50 * (sensitivity + 1 - specificity))) ORDER BY cutoff"
    )
    samples = rows.by("sample")
    if (sample := sample_to_judge_by(samples)) is None:
        return []
    series = [
        Series(label, samples[sample].column("cutoff"), samples[sample].column(name), colour)
        for (name, label), colour in zip(_ERRORS.items(), charts.COLOURS, strict=False)
    ]
    if (cutoff := reader.value("SELECT MAX(cutoff) FROM model.history_confusion")) is not None:
        series.append(charts.guide("its cut-off", [cutoff, cutoff], [0, 1]))
    svg = charts.lines(series, Axis("Cut-off", from_zero=False), Axis("Share of the class", percent=True))
    return [Chart(say("Both errors: {}", word(sample)), svg, rows.sql)]
