"""The chapters on how a model ranks and predicts, train beside test."""

from pyscore.reports import charts
from pyscore.reports.blocks import Block, Chapter, Chart, Rows, table
from pyscore.reports.charts import SAMPLE_COLOURS, Axis, Series, Style
from pyscore.reports.formats import count, fixed, p_value, percent, word
from pyscore.reports.language import joined, say
from pyscore.reports.reader import Reader

# A measure of ranking on fewer good or bad rows than this is mostly chance.
MIN_HEADLINE_EVENTS = 20
SAMPLE_POSITION = "CASE sample WHEN 'train' THEN 1 WHEN 'test' THEN 2 ELSE 3 END"
BY_SAMPLE = f"ORDER BY {SAMPLE_POSITION}"
_MEASURE = "CASE measure WHEN 'cum_lift' THEN 'Cumulative lift' WHEN 'accuracy' THEN 'Accuracy' ELSE UPPER(measure) END"
BY_DECILE = Axis("Decile (1 is the riskiest)", whole=True, from_zero=False)
# The curves only rise, so the maximum values in a cell are one true point of the curve. This keeps a page small.
# The cells are those of compile/curve_cells.py.
THINNED_ROC = f"""
    SELECT sample, MAX(false_positive_rate) AS x, MAX(true_positive_rate) AS y FROM model.roc
    WHERE false_positive_rate + true_positive_rate IS NOT NULL
    GROUP BY sample, FLOOR(100 * (false_positive_rate + true_positive_rate)) {BY_SAMPLE}, x, y
"""
_THINNED_GAINS = f"""
    SELECT sample, MAX(population_cum_share) AS share, MAX(cum_event_share) AS bads, MAX(cum_good_share) AS goods
    FROM model.gains
    WHERE cum_event_share + cum_good_share IS NOT NULL
    GROUP BY sample, FLOOR(100 * (cum_good_share + cum_event_share)) {BY_SAMPLE}, share
"""


def sample_sizes(reader: Reader) -> Block:
    """Return the table of the samples."""
    return table(
        "Samples",
        reader.rows(f"SELECT * FROM model.sample_sizes {BY_SAMPLE}"),
        joined(
            "New rows arrived after the fit, or had no known outcome then. All but the counts of rows are weighted.",
            oversampling_caption(reader),
        ),
        sample=("Sample", word),
        n_rows=("Rows", count),
        n=("Known outcomes", count),
        events=("Bad", count),
        population_event_rate=("Bad rate", percent),
        population_mean_pd=("Mean PD", percent),
        population_approval_rate=("Approved", percent),
        warned_rows=("Rows with warnings", count),
    )


def oversampling_caption(reader: Reader, sample: str | None = None) -> str:
    """Return what a table must say if the rows of its sample, or of any, are oversampled. New rows never are."""
    is_oversampled = reader.is_oversampled and sample != "new"
    return "Rates are the population's, and counts are those of the oversampled rows." if is_oversampled else ""


def stability(reader: Reader) -> Chapter:
    """Return the chapter on how each sample spreads over the training deciles."""
    share = "population_share" if reader.is_oversampled else "n / SUM(n) OVER (PARTITION BY sample)"
    rows = reader.rows(f"SELECT sample, decile, {share} AS share FROM model.deciles {BY_SAMPLE}, decile")
    series = [
        Series(sample, sample_rows.column("decile"), sample_rows.column("share"), SAMPLE_COLOURS[sample], "marked")
        for sample, sample_rows in rows.by("sample").items()
    ]
    svg = charts.lines(
        series, Axis("Decile", whole=True, from_zero=False), Axis("Share of known outcomes", percent=True)
    )
    caption = "A sample like the training one puts as much in each decile as that does."
    return Chapter("stability", "", [Chart("Rows by decile", svg, rows.sql, caption)])


def read_metrics(reader: Reader) -> Rows:
    """Read each sample's metrics, with `fewer` for the size of its smaller class.

    It also holds the views that the chapters on performance share.
    """
    reader.hold_the_curves()
    reader.hold("deciles")
    reader.hold("confusion")
    return reader.rows(
        "SELECT metrics.*, LEAST(metrics.events, metrics.n - metrics.events) "
        "* GREATEST(sizes.n_rows / (sizes.n + sizes.unknown_outcome), 1) AS fewer "
        f"FROM model.metrics AS metrics JOIN model.sample_sizes AS sizes USING (sample) {BY_SAMPLE}"
    )


def _curves(rows: Rows, x: str, y: str, name: str = "{}", style: Style = "line") -> list[Series]:
    """Make one series for each sample, starting from the origin."""
    return [
        Series(
            say(name, word(sample)),
            [0, *sample_rows.column(x)],
            [0, *sample_rows.column(y)],
            SAMPLE_COLOURS[sample],
            style,
        )
        for sample, sample_rows in rows.by("sample").items()
    ]


def _ranking_charts(reader: Reader, roc: Rows) -> list[Block]:
    """Return the ROC, Kolmogorov-Smirnov and gains charts, in that order."""
    gains = reader.rows(_THINNED_GAINS)
    chance = charts.guide("random", [0, 1], [0, 1])
    share = Axis("Share of rows, riskiest first", percent=True)
    both = _curves(gains, "share", "bads", "{}, bad") + _curves(gains, "share", "goods", "{}, good", "dashed")
    declined = Axis("Good rows declined", percent=True), Axis("Bad rows declined", percent=True)
    return [
        Chart(
            "ROC curve",
            charts.lines([*_curves(roc, "x", "y"), chance], *declined),
            roc.sql,
            "The AUC is the area under it.",
        ),
        Chart(
            "Kolmogorov-Smirnov",
            charts.lines(both, share, Axis("Cumulative share of the class", percent=True)),
            gains.sql,
            "KS is the widest gap between a sample's two curves.",
        ),
        Chart(
            "Gains",
            charts.lines([*_curves(gains, "share", "bads"), chance], share, Axis("Bad rows caught", percent=True)),
            gains.sql,
            "How many of the bad rows a given share of declines removes.",
        ),
    ]


def _lift_chart(reader: Reader, deciles: Rows) -> Chart:
    """Draw each sample's lift. That of the test rows, or without them of the training rows, lies in its band."""
    intervals = Rows("", [])
    if reader.has("lift_intervals"):
        intervals = reader.rows(
            "SELECT sample, decile, population_low, population_high FROM model.lift_intervals "
            "QUALIFY sample = MIN(sample) OVER () ORDER BY decile"
        )
    bands = [
        Series(
            say("{}, 95% band", word(sample)),
            rows.column("decile"),
            [],
            SAMPLE_COLOURS[sample],
            "band",
            rows.column("population_low"),
            rows.column("population_high"),
        )
        for sample, rows in intervals.by("sample").items()
    ]
    kinds: list[tuple[str, str, Style]] = [
        ("{}", "population_lift", "marked"),
        ("{}, cumulative", "population_cum_lift", "dashed"),
    ]
    series = [
        Series(say(name, word(sample)), rows.column("decile"), rows.column(column), SAMPLE_COLOURS[sample], style)
        for name, column, style in kinds
        for sample, rows in deciles.by("sample").items()
    ]
    svg = charts.lines(
        [*bands, *series, charts.guide("no lift", [1, 10], [1, 1])], BY_DECILE, Axis("Times the sample's bad rate")
    )
    caption = joined(
        "Lift should fall from each decile to the next.", "The band is from a bootstrap at the fit." if bands else ""
    )
    return Chart("Lift", svg, ";\n\n".join(filter(None, (deciles.sql, intervals.sql))), caption)


def _calibration_chart(reader: Reader) -> Chart:
    rows = reader.rows(
        "SELECT sample, population_mean_pd AS mean_pd, population_event_rate AS event_rate, "
        f"population_low AS low, population_high AS high FROM model.calibration {BY_SAMPLE}, decile"
    )
    series = [
        Series(
            sample,
            sample_rows.column("mean_pd"),
            sample_rows.column("event_rate"),
            SAMPLE_COLOURS[sample],
            "points",
            sample_rows.column("low"),
            sample_rows.column("high"),
        )
        for sample, sample_rows in rows.by("sample").items()
    ]
    top = max(rows.column("mean_pd"), default=1)
    axes = Axis("Mean PD", percent=True), Axis("Observed bad rate", percent=True)
    svg = charts.lines([*series, charts.guide("as predicted", [0, top], [0, top])], *axes)
    return Chart("Calibration", svg, rows.sql, "One point per decile, with its 95% interval.")


def validators_chapters(
    reader: Reader, metrics: Rows, deciles: Rows, roc_points: Rows, introduction: str
) -> tuple[list[Chapter], list[Block]]:
    """Return the chapters on all samples, and the charts for the first page."""
    roc, *others = _ranking_charts(reader, roc_points)
    lift = _lift_chart(reader, deciles)
    calibration = _calibration_chart(reader)
    measures = table(
        "Measures",
        metrics,
        oversampling_caption(reader),
        sample=("Sample", word),
        n=("Known outcomes", count),
        auc=("AUC", fixed(4)),
        auc_std_error=("Standard error", fixed(4)),
        gini=("Gini", fixed(4)),
        ks=("KS", fixed(4)),
        population_brier=("Brier score", fixed(4)),
        population_event_rate=("Bad rate", percent),
        population_mean_pd=("Mean PD", percent),
    )
    decile_tables: list[Block] = [
        table(
            say("Deciles: {}", word(sample)),
            rows,
            oversampling_caption(reader, sample),
            decile=("Decile", count),
            min_score=("Lowest score", fixed(0)),
            max_score=("Highest score", fixed(0)),
            n=("Known outcomes", count),
            events=("Bad", count),
            population_event_rate=("Bad rate", percent),
            population_mean_pd=("Mean PD", percent),
            population_lift=("Lift", fixed(2)),
            cum_event_share=("Bad rows caught", percent),
        )
        for sample, rows in deciles.by("sample").items()
    ]
    chapters = [
        Chapter("performance", "", [measures, roc, *others, lift, calibration, *_intervals(reader)], introduction),
        Chapter("performance", "Deciles", decile_tables, "The bands were cut on the training sample and do not move."),
        Chapter(
            "performance",
            "Cut-off",
            [_confusion(reader), *_stakes(reader)],
            "What the model's cut-off does to the rows whose outcome is known.",
        ),
        stability(reader),
        _calibration_tests(reader),
    ]
    return chapters, [roc, calibration]


def _confusion(reader: Reader) -> Block:
    return table(
        "At the cut-off",
        reader.rows(f"SELECT * FROM model.confusion {BY_SAMPLE}"),
        joined(
            "Referred rows count as not declined. The view `cutoffs` has these measures at every other cut-off.",
            oversampling_caption(reader),
        ),
        sample=("Sample", word),
        cutoff=("Cut-off PD", percent),
        score=("Cut-off score", fixed(1)),
        tp=("Bad, declined", count),
        fp=("Good, declined", count),
        fn=("Bad, not declined", count),
        tn=("Good, not declined", count),
        sensitivity=("Sensitivity", percent),
        specificity=("Specificity", percent),
        population_bad_rate=("Bad rate if not declined", percent),
        population_mcc=("MCC", fixed(3)),
    )


def _stakes(reader: Reader) -> list[Block]:
    if not reader.has_stakes:
        return []
    listed = table(
        "Predictive values and cost",
        reader.rows(f"SELECT * FROM model.confusion {BY_SAMPLE}"),
        sample=("Sample", word),
        prevalence=("Bad rate assumed", percent),
        ppv_at_prevalence=("Bad, of the declined", percent),
        npv_at_prevalence=("Good, of the others", percent),
        relative_cost=("Relative cost", fixed(4)),
    )
    return [listed]


def _intervals(reader: Reader) -> list[Block]:
    if not reader.has("measure_intervals"):
        return []
    listed = table(
        "Intervals",
        reader.rows(
            f"SELECT * REPLACE ({_MEASURE} AS measure) FROM model.measure_intervals "
            f"WHERE COALESCE(decile, 1) <= 3 {BY_SAMPLE}, measure, decile"
        ),
        "Accuracy and MCC are at the cut-off. The training rows chose it, so their figures are flattered.",
        sample=("Sample", word),
        measure=("Measure", word),
        decile=("Through decile", count),
        estimate=("Estimate", fixed(3)),
        low=("95% from", fixed(3)),
        high=("95% to", fixed(3)),
    )
    return [listed]


def _calibration_tests(reader: Reader) -> Chapter:
    overall = table(
        "Hosmer-Lemeshow",
        reader.rows(f"SELECT * FROM model.hosmer_lemeshow {BY_SAMPLE}"),
        sample=("Sample", word),
        chi_square=("Chi-square", fixed(2)),
        df=("Degrees of freedom", count),
        p_value=("p-value", p_value),
    )
    lifts = "LEFT JOIN model.lift_intervals USING (sample, decile) " if reader.has("lift_intervals") else ""
    samples = reader.rows(f"SELECT * FROM model.backtests {lifts}{BY_SAMPLE}, decile").by("sample")
    intervals = {"population_low": ("Lift, 95% from", fixed(2)), "population_high": ("Lift, 95% to", fixed(2))}
    by_decile: list[Block] = [
        table(
            say("Back-tests: {}", word(sample)),
            rows,
            joined(
                "A small p-value says that the decile's PD is too low.",
                "The lift's interval is from the fit." if lifts else "",
            ),
            decile=("Decile", count),
            n=("Known outcomes", count),
            events=("Bad", count),
            expected_events=("Bad expected", fixed(1)),
            binomial_p_value=("Binomial p-value", p_value),
            jeffreys_p_value=("Jeffreys p-value", p_value),
            **(intervals if lifts else {}),
        )
        for sample, rows in samples.items()
        if sample != "train" or len(samples) == 1
    ]
    return Chapter("performance", "Tests of calibration", [overall, *by_decile])
