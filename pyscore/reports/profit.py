"""The report of loan profit."""

from pyscore.reports import charts, performance
from pyscore.reports.blocks import Block, Chapter, Chart, Figure, Rows, Section, table
from pyscore.reports.charts import COLOURS, Axis, Series, Style
from pyscore.reports.formats import count, fixed, percent, word
from pyscore.reports.language import say
from pyscore.reports.performance import BY_SAMPLE
from pyscore.reports.reader import Reader

_MEASURES = {"max": "maximum", "expected": "expected", "realised": "realised"}
_METHOD = (
    "Each month of a loan's schedule is weighted by its chances of being paid, prepaid or defaulted on. Profit is the "
    "sum over the loan's whole life, discounted to its start at the funding rate, less the amount lent."
)
_LIMITS = [
    "The curves do not change with the rate offered, and the loss given default is an assumption.",
    "Operating costs, taxes and the cost of capital are left out, unless the funding rate holds them.",
]
_money = fixed(0)
_THINNED_CURVE = (
    "SELECT * FROM model.profit_curve QUALIFY approval_rate = MAX(approval_rate) "
    f"OVER (PARTITION BY sample, FLOOR(100 * approval_rate)) {BY_SAMPLE}, approval_rate"
)


def profit_section(reader: Reader) -> Section:
    reader.hold("loan_results")
    (total,) = reader.rows(
        "SELECT SUM(n_rows) AS loans, SUM(amount) AS lent, SUM(n_rows * mean_expected_profit) AS profit, "
        "SUM(expected_loss_12m) AS soon, SUM(expected_loss) AS ever FROM model.profit_bands"
    ).records
    figures = [
        Figure("Loans priced", total["loans"], count),
        Figure("Amount lent", total["lent"], _money),
        Figure("Expected profit", total["profit"], _money),
        Figure("Expected loss, 12 months", total["soon"], _money),
        Figure("Expected loss, lifetime", total["ever"], _money),
    ]
    bands = reader.rows(f"SELECT * FROM model.profit_bands {BY_SAMPLE}, decile").by("sample")
    curves = reader.rows(_THINNED_CURVE).by("sample") if reader.has("profit_curve") else {}
    pictures = {sample: _charts(sample, bands[sample], curves.get(sample)) for sample in bands}
    by_risk = [*(each for pair in pictures.values() for each in pair), *(_bands(*each) for each in bands.items())]
    chapters = [
        Chapter("data", "", [_book(reader)]),
        Chapter(
            "parameters",
            "",
            [],
            "The curves are those of the default and prepayment models. The rest are the settings above.",
        ),
        Chapter(
            "performance",
            "Profit by risk",
            by_risk,
            "Realised profit takes the expectation for the months still to come.",
        ),
        Chapter("performance", "Deciding", [_cutoffs(reader), _swaps(reader)]),
    ]
    return Section(
        say("Expected profit {} on {} lent.", _money(total["profit"]), _money(total["lent"])),
        figures,
        chapters,
        [_METHOD],
        _LIMITS,
        pictures.get("test") or next(iter(pictures.values()), []),
        "Expected profit and loss",
        performance.warnings(reader, "loans"),
    )


def _book(reader: Reader) -> Block:
    return table(
        "Loans priced",
        reader.rows(
            f"SELECT sample, SUM(n_rows) AS loans, SUM(amount) AS lent, SUM(expected_loss) AS loss "
            f"FROM model.profit_bands GROUP BY sample {BY_SAMPLE}"
        ),
        "A loan with a missing or unusable term is left out, and has a warning in `loans`.",
        sample=("Sample", word),
        loans=("Loans", count),
        lent=("Lent", _money),
        loss=("Expected loss, lifetime", _money),
    )


def _series(rows: Rows, x: str, prefix: str, style: Style = "line") -> list[Series]:
    columns = {label: rows.column(f"{prefix}_{name}_profit") for name, label in _MEASURES.items()}
    return [
        Series(label, rows.column(x), values, colour, style)
        for (label, values), colour in zip(columns.items(), (charts.GREY, *COLOURS), strict=False)
        if any(each is not None for each in values)
    ]


def _charts(sample: str, bands: Rows, curve: Rows | None) -> list[Block]:
    deciles = Axis("Decile of pd (1 is the riskiest)", whole=True, from_zero=False)
    per_loan = charts.lines(
        _series(bands, "decile", "mean", "marked"), deciles, Axis("Profit per loan, in currency", from_zero=False)
    )
    if curve is None:
        return [Chart(say("Profit per loan: {}", word(sample)), per_loan, bands.sql)]
    approved = Axis("Share approved, safest first", percent=True)
    running = charts.lines(
        _series(curve, "approval_rate", "cum"), approved, Axis("Total profit, in currency", from_zero=False)
    )
    return [
        Chart(say("Profit per loan: {}", word(sample)), per_loan, bands.sql),
        Chart(say("Cumulative profit: {}", word(sample)), running, curve.sql),
    ]


def _bands(sample: str, rows: Rows) -> Block:
    means = {f"mean_{name}_profit": (f"Mean {label} profit", _money) for name, label in _MEASURES.items()}
    return table(
        say("Deciles: {}", word(sample)),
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
        sample=("Sample", word),
        basis=("Profit", word),
        highest_pd=("Highest pd approved", percent),
        approval_rate=("Approved", percent),
        profit=("Total profit", _money),
    )


def _swaps(reader: Reader) -> Block:
    return table(
        "By profit beside by risk",
        reader.rows(f"SELECT * FROM model.swap_sets {BY_SAMPLE}, by_profit, by_risk"),
        "The view `decisions` lists the loans.",
        sample=("Sample", word),
        by_profit=("By profit", word),
        by_risk=("By risk", word),
        n_rows=("Loans", count),
        mean_pd=("Mean pd", percent),
        expected_profit=("Expected profit", _money),
        realised_profit=("Realised profit", _money),
    )
