"""The chapters on how a model ranks and predicts, train beside test."""

from pyscore.reports import charts
from pyscore.reports.blocks import Block, Chapter, Chart, Rows, count, fixed, percent, table, text
from pyscore.reports.charts import SAMPLE_COLOURS, Axis, Series
from pyscore.reports.reader import Reader

BY_SAMPLE = "ORDER BY CASE sample WHEN 'train' THEN 1 WHEN 'test' THEN 2 ELSE 3 END"
# The curves only rise, so the greatest values in a cell are one true point of the curve. This keeps a page small.
_THINNED_ROC = f"""
    SELECT sample, MAX(false_positive_rate) AS x, MAX(true_positive_rate) AS y FROM model.roc
    WHERE false_positive_rate + true_positive_rate IS NOT NULL
    GROUP BY sample, FLOOR(100 * (false_positive_rate + true_positive_rate)) {BY_SAMPLE}, x, y
"""
_THINNED_GAINS = f"""
    SELECT sample, MAX(cum_share) AS share, MAX(cum_event_share) AS bads, MAX(cum_good_share) AS goods FROM model.gains
    WHERE cum_event_share + cum_good_share IS NOT NULL
    GROUP BY sample, FLOOR(100 * (cum_share + cum_event_share)) {BY_SAMPLE}, share
"""
_MARKED = {"marker": "o"}


def sample_sizes(reader: Reader) -> tuple[Block, list[str]]:
    """The table, and an alert if rows carry warnings."""
    rows = reader.rows(f"SELECT * FROM model.sample_sizes {BY_SAMPLE}")
    warned, total = sum(rows.column("warned_rows")), sum(rows.column("n_rows"))
    block = table(
        "Samples",
        rows,
        "New rows arrived after the fit, or had no known outcome then. All but the counts of rows are weighted.",
        sample=("Sample", text),
        n_rows=("Rows", count),
        n=("Known outcomes", count),
        events=("Bad", count),
        event_rate=("Bad rate", percent),
        mean_pd=("Mean pd", percent),
        approval_rate=("Approved", percent),
        warned_rows=("Rows warned of", count),
    )
    return block, warning_alerts(warned, total)


def warning_alerts(warned: int, total: int, view: str = "scores") -> list[str]:
    return [f"{warned:,} of {total:,} rows have a warning; see the column `warnings` in `{view}`."] if warned else []


def key_figures(metrics: Rows) -> tuple[str, dict[str, str]]:
    """From the test sample, if it has both classes."""
    ranked = {each["sample"]: each for each in metrics.records if each["auc"] is not None}
    found = ranked.get("test") or next(iter(ranked.values()), None)
    if found is None:
        return "No sample has both good and bad rows.", {}
    sample = found["sample"].capitalize()
    figures = {f"{sample} {name}": fixed(3)(found[name.lower()]) for name in ("AUC", "Gini", "KS")}
    return f"{sample} AUC {found['auc']:.4f}, KS {found['ks']:.4f}.", figures


def read_metrics(reader: Reader) -> Rows:
    reader.hold("score_steps")
    return reader.rows(f"SELECT * FROM model.metrics {BY_SAMPLE}")


def _curves(rows: Rows, x: str, y: str, name: str = "", **style: str) -> list[Series]:
    """From the origin, one per sample."""
    return [
        Series(f"{sample}{name}", [0, *own.column(x)], [0, *own.column(y)], SAMPLE_COLOURS[sample], style)
        for sample, own in rows.by("sample").items()
    ]


def ranking_charts(reader: Reader) -> list[Block]:
    roc, gains = reader.rows(_THINNED_ROC), reader.rows(_THINNED_GAINS)
    chance = charts.guide("chance", [0, 1], [0, 1])
    share = Axis("Share of rows, riskiest first", percent=True)
    both = _curves(gains, "share", "bads", ", bad") + _curves(gains, "share", "goods", ", good", linestyle="--")
    declined = Axis("Good rows declined", percent=True), Axis("Bad rows declined", percent=True)
    return [
        Chart(
            "ROC curve",
            charts.lines(_curves(roc, "x", "y"), *declined, chance),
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
            charts.lines(_curves(gains, "share", "bads"), share, Axis("Bad rows caught", percent=True), chance),
            gains.sql,
            "How many of the bad rows a given share of declines removes.",
        ),
    ]


def _lift_chart(deciles: Rows) -> Chart:
    series = [
        Series(f"{sample}{name}", own.column("decile"), own.column(column), SAMPLE_COLOURS[sample], style)
        for name, column, style in (("", "lift", _MARKED), (", cumulative", "cum_lift", {"linestyle": "--"}))
        for sample, own in deciles.by("sample").items()
    ]
    axes = Axis("Decile (1 is the riskiest)", whole=True, from_zero=False), Axis("Bad rate over the sample's")
    svg = charts.lines(series, *axes, charts.guide("no lift", [1, 10], [1, 1]))
    return Chart("Lift", svg, deciles.sql, "Lift should fall from each decile to the next.")


def _calibration_chart(reader: Reader) -> Chart:
    rows = reader.rows(f"SELECT sample, mean_pd, event_rate, low, high FROM model.calibration {BY_SAMPLE}, decile")
    style = _MARKED | {"linestyle": "none"}
    series = [
        Series(
            sample,
            own.column("mean_pd"),
            own.column("event_rate"),
            SAMPLE_COLOURS[sample],
            style,
            own.column("low"),
            own.column("high"),
        )
        for sample, own in rows.by("sample").items()
    ]
    top = max(rows.column("mean_pd"), default=1)
    axes = Axis("Mean pd", percent=True), Axis("Observed bad rate", percent=True)
    svg = charts.lines(series, *axes, charts.guide("as predicted", [0, top], [0, top]))
    return Chart("Calibration", svg, rows.sql, "One point per decile, with its 95% interval.")


def performance(reader: Reader, metrics: Rows, introduction: str) -> tuple[list[Chapter], list[Block]]:
    """The chapters, and the charts for the first page."""
    deciles = reader.rows(f"SELECT * FROM model.deciles {BY_SAMPLE}, decile")
    roc, *others = ranking_charts(reader)
    lift, calibration = _lift_chart(deciles), _calibration_chart(reader)
    measures = table(
        "Measures",
        metrics,
        sample=("Sample", text),
        n=("Known outcomes", count),
        auc=("AUC", fixed(4)),
        gini=("Gini", fixed(4)),
        ks=("KS", fixed(4)),
        brier=("Brier score", fixed(4)),
        event_rate=("Bad rate", percent),
        mean_pd=("Mean pd", percent),
    )
    decile_tables: list[Block] = [
        table(
            f"Deciles: {sample}",
            rows,
            decile=("Decile", count),
            min_score=("Lowest score", fixed(0)),
            max_score=("Highest score", fixed(0)),
            n=("Known outcomes", count),
            events=("Bad", count),
            event_rate=("Bad rate", percent),
            mean_pd=("Mean pd", percent),
            lift=("Lift", fixed(2)),
            cum_event_share=("Bad rows caught", percent),
        )
        for sample, rows in deciles.by("sample").items()
    ]
    chapters = [
        Chapter("Performance", introduction, [measures, roc, *others, lift, calibration]),
        Chapter("Deciles", "The bands were cut on the training sample and do not move.", decile_tables),
        Chapter("Cut-off", "What the model's cut-off does to the rows whose outcome is known.", [_confusion(reader)]),
    ]
    return chapters, [roc, lift, calibration]


def _confusion(reader: Reader) -> Block:
    return table(
        "At the cut-off",
        reader.rows(f"SELECT * FROM model.confusion {BY_SAMPLE}"),
        "Referred rows count as not declined. The view `cutoffs` has these measures at every other cut-off.",
        sample=("Sample", text),
        cutoff=("Cut-off pd", percent),
        score=("Cut-off score", fixed(1)),
        tp=("Bad, declined", count),
        fp=("Good, declined", count),
        fn=("Bad, not declined", count),
        tn=("Good, not declined", count),
        sensitivity=("Sensitivity", percent),
        specificity=("Specificity", percent),
        bad_rate=("Bad rate if not declined", percent),
        mcc=("MCC", fixed(3)),
    )
