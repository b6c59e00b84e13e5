"""The report of loan profit."""

from pyscore.reports import charts, parameters, performance
from pyscore.reports.blocks import Block, Chapter, Chart, Rows, Section, count, fixed, percent, table, text
from pyscore.reports.charts import COLOURS, Axis, Series
from pyscore.reports.performance import BY_SAMPLE
from pyscore.reports.reader import Reader

_MEASURES = {"max": "maximum", "expected": "expected", "realised": "realised"}
_money = fixed(0)
_THINNED_CURVE = (
    "SELECT * FROM model.profit_curve QUALIFY approval_rate = MAX(approval_rate) "
    f"OVER (PARTITION BY sample, FLOOR(100 * approval_rate)) {BY_SAMPLE}, approval_rate"
)


def profit_section(reader: Reader) -> Section:
    reader.hold("loan_results")
    (counts,) = reader.rows("SELECT warned_rows AS warned, n_rows AS total FROM model.warning_counts").records
    (total,) = reader.rows(
        "SELECT SUM(n_rows) AS loans, SUM(amount) AS lent, SUM(n_rows * mean_expected_profit) AS profit, "
        "SUM(expected_loss_12m) AS soon, SUM(expected_loss) AS ever FROM model.profit_bands"
    ).records
    figures = {
        "Loans priced": count(total["loans"]),
        "Amount lent": _money(total["lent"]),
        "Expected profit": _money(total["profit"]),
        "Expected loss, 12 months": _money(total["soon"]),
        "Expected loss, lifetime": _money(total["ever"]),
    }
    bands = reader.rows(f"SELECT * FROM model.profit_bands {BY_SAMPLE}, decile").by("sample")
    curves = reader.rows(_THINNED_CURVE).by("sample") if reader.has("profit_curve") else {}
    pictures = {sample: _charts(sample, bands[sample], curves.get(sample)) for sample in bands}
    meaning = (
        "Profit is over a loan's whole life, discounted to its start at the funding rate. "
        "Realised profit takes the expectation for the months still to come."
    )
    chapters = [
        Chapter(
            "Profit by risk",
            meaning,
            [*(each for pair in pictures.values() for each in pair), *(_bands(*each) for each in bands.items())],
        ),
        Chapter("Deciding", "", [_cutoffs(reader), _swaps(reader)]),
    ]
    highlights = pictures.get("test") or next(iter(pictures.values()), [])
    headline = f"Expected profit {figures['Expected profit']} on {figures['Amount lent']} lent."
    return Section(
        headline,
        figures,
        chapters,
        highlights,
        performance.warning_alerts(**counts, view="loans"),
        parameters.notes(reader),
    )


def _series(rows: Rows, x: str, prefix: str, **style: str) -> list[Series]:
    columns = {label: rows.column(f"{prefix}_{name}_profit") for name, label in _MEASURES.items()}
    return [
        Series(label, rows.column(x), values, colour, style)
        for (label, values), colour in zip(columns.items(), (charts.GREY, *COLOURS), strict=False)
        if any(each is not None for each in values)
    ]


def _charts(sample: str, bands: Rows, curve: Rows | None) -> list[Block]:
    deciles = Axis("Decile of pd (1 is the riskiest)", whole=True, from_zero=False)
    per_loan = charts.lines(
        _series(bands, "decile", "mean", marker="o"), deciles, Axis("Profit per loan", from_zero=False)
    )
    if curve is None:
        return [Chart(f"Profit per loan: {sample}", per_loan, bands.sql)]
    approved = Axis("Share approved, safest first", percent=True)
    running = charts.lines(_series(curve, "approval_rate", "cum"), approved, Axis("Total profit", from_zero=False))
    return [
        Chart(f"Profit per loan: {sample}", per_loan, bands.sql),
        Chart(f"Cumulative profit: {sample}", running, curve.sql),
    ]


def _bands(sample: str, rows: Rows) -> Block:
    means = {f"mean_{name}_profit": (f"Mean {label} profit", _money) for name, label in _MEASURES.items()}
    return table(
        f"Deciles: {sample}",
        rows,
        "",
        decile=("Decile", count),
        n_rows=("Loans", count),
        amount=("Lent", _money),
        mean_pd=("Mean pd", percent),
        **means,
    )


def _cutoffs(reader: Reader) -> Block:
    return table(
        "Where profit stops growing",
        reader.rows(f"SELECT * FROM model.profit_cutoff {BY_SAMPLE}, basis"),
        sample=("Sample", text),
        basis=("Profit", text),
        highest_pd=("Highest pd approved", percent),
        approval_rate=("Approved", percent),
        profit=("Total profit", _money),
    )


def _swaps(reader: Reader) -> Block:
    return table(
        "By profit beside by risk",
        reader.rows(f"SELECT * FROM model.swap_sets {BY_SAMPLE}, by_profit, by_risk"),
        "The view `decisions` lists the loans.",
        sample=("Sample", text),
        by_profit=("By profit", text),
        by_risk=("By risk", text),
        n_rows=("Loans", count),
        mean_pd=("Mean pd", percent),
        expected_profit=("Expected profit", _money),
        realised_profit=("Realised profit", _money),
    )
