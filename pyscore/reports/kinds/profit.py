"""The report of loan profit."""

from pyscore.reports import charts
from pyscore.reports.blocks import Block, Chapter, Chart, Figure, Rows, Section, table
from pyscore.reports.charts import COLOURS, Axis, Series, Style
from pyscore.reports.formats import count, money, percent, word
from pyscore.reports.kinds.prices import prices
from pyscore.reports.language import joined, say, spoken
from pyscore.reports.opening import sample_to_judge_by
from pyscore.reports.performance import BY_SAMPLE
from pyscore.reports.reader import Reader
from pyscore.reports.row_warnings import row_alerts
from pyscore.reports.strategy import strategy_table

_MEASURES = {"max": "maximum", "expected": "expected", "realised": "realised"}
_METHOD = (
    "Each month of a loan's schedule is weighted by its probabilities of being paid, prepaid or defaulted on. Profit "
    "is the sum over the loan's whole life, discounted to its start at the funding rate, less the amount lent."
)
_LIMITS = [
    "The curves do not change with the rate offered, and the loss given default is an assumption.",
    "Taxes and the cost of capital are left out, unless the funding rate holds them. So are operating costs, unless "
    "`opening_cost` or `monthly_cost` is set.",
]
_ON_THE_CONTRACT = (
    "Realised profit is not cash that was collected: it is the contract's cash up to how each loan ended, under the "
    "assumed LGD. Set `collected` for the real cash."
)
_REALISED = {
    "contract": _ON_THE_CONTRACT,
    "collected": "Realised profit rests on the cash that was collected.",
    "mixed": "Realised profit rests on collected cash, or where that is missing on the contract and the assumed LGD.",
}
_THINNED_CURVE = (
    "SELECT * FROM model.profit_curve QUALIFY approval_rate = MAX(approval_rate) "
    f"OVER (PARTITION BY sample, FLOOR(100 * approval_rate)) {BY_SAMPLE}, approval_rate"
)


def profit_section(reader: Reader) -> Section:
    """Report a profit model: the book's totals, profit by risk and by group, and where to cut off."""
    reader.hold("loan_results")
    (total,) = reader.rows(
        "SELECT SUM(n_rows) AS loans, SUM(amount) AS lent, SUM(n_rows * mean_expected_profit) AS profit, "
        "SUM(expected_loss_12m) AS soon, SUM(expected_loss) AS ever FROM model.profit_bands"
    ).records
    if reader.has("loans") and reader.value("SELECT n_rows FROM model.warning_counts") > (total["loans"] or 0):
        # A seasoned loan may have a loss from today on, though its early months and so its profit are unknown.
        total |= reader.rows(
            "SELECT SUM(expected_loss_12m) AS soon, SUM(expected_loss) AS ever FROM model.loans"
        ).records[0]
    is_new = reader.has("terms") and not reader.value("SELECT MAX(age) FROM model.terms")
    loss = "Expected loss at origination" if is_new else "Expected loss"
    figures = [
        Figure("Loans priced", total["loans"], count),
        Figure("Amount lent", total["lent"], money),
        Figure("Expected profit", total["profit"], money),
        Figure(f"{loss}, 12 months", total["soon"], money),
        Figure(f"{loss}, lifetime", total["ever"], money),
    ]
    bands = reader.rows(f"SELECT * FROM model.profit_bands {BY_SAMPLE}, decile").by("sample")
    curves = reader.rows(_THINNED_CURVE).by("sample") if reader.has("profit_curve") else {}
    pictures = {sample: _charts(sample, bands[sample], curves.get(sample)) for sample in bands}
    by_risk = [
        *(chart for pair in pictures.values() for chart in pair),
        *(_bands(sample, rows) for sample, rows in bands.items()),
    ]
    shown = sample_to_judge_by(bands) or "all"
    strategy = (
        [strategy_table(reader, say("If the cut-off moved, by {}", reader.model))] if reader.has("strategy") else []
    )
    priced = prices(reader, total["loans"] or 0)
    chapters = [
        *priced,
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
            joined(_realised(bands), "Realised profit takes the expectation for the months still to come."),
            leads=not priced,
        ),
        Chapter("performance", "Profit by group", [*_by_group(reader, shown), *_by_prepayment(reader, shown)]),
        Chapter("performance", "Deciding", [*strategy, _cutoffs(reader), _swaps(reader), *_results(reader, shown)]),
    ]
    return Section(
        say("Expected profit {} on {} lent.", money(total["profit"]), money(total["lent"])),
        figures,
        chapters,
        [_METHOD],
        _LIMITS,
        pictures.get(shown, []),
        "Expected profit and loss",
        row_alerts(reader, "loans", "terms"),
        _forgone(reader),
        dict(zip(reader.models_read("strategy"), strategy, strict=False)),
    )


def _realised(bands: dict[str, Rows]) -> str:
    """Return the sentence on what realised profit rests on."""
    bases = {basis for rows in bands.values() for basis in rows.column("realised_basis") if basis}
    return _REALISED[bases.pop() if len(bases) == 1 else "mixed"] if bases else ""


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
        lent=("Lent", money),
        loss=("Expected loss, lifetime", money),
    )


def _series(rows: Rows, x: str, prefix: str, style: Style = "line") -> list[Series]:
    columns = {label: rows.column(f"{prefix}_{name}_profit") for name, label in _MEASURES.items()}
    return [
        Series(label, rows.column(x), values, colour, style)
        for (label, values), colour in zip(columns.items(), (charts.GREY, *COLOURS), strict=False)
        if any(value is not None for value in values)
    ]


def _charts(sample: str, bands: Rows, curve: Rows | None) -> list[Block]:
    deciles = Axis("Decile of PD (1 is the riskiest)", whole=True, from_zero=False)
    per_loan = charts.lines(
        _series(bands, "decile", "mean", "marked"),
        deciles,
        Axis(_in_currency("Profit per loan, in {}"), from_zero=False),
    )
    if curve is None:
        return [Chart(say("Profit per loan: {}", word(sample)), per_loan, bands.sql)]
    approved = Axis("Share approved, safest first", percent=True)
    running = charts.lines(
        _series(curve, "approval_rate", "cum"), approved, Axis(_in_currency("Total profit, in {}"), from_zero=False)
    )
    return [
        Chart(say("Profit per loan: {}", word(sample)), per_loan, bands.sql),
        Chart(say("Cumulative profit: {}", word(sample)), running, curve.sql),
    ]


def _bands(sample: str, rows: Rows) -> Block:
    means = {f"mean_{name}_profit": (f"Mean {label} profit", money) for name, label in _MEASURES.items()}
    return table(
        say("Deciles: {}", word(sample)),
        rows,
        "",
        decile=("Decile", count),
        n_rows=("Loans", count),
        amount=("Lent", money),
        mean_pd=("Mean PD", percent),
        **means,
    )


def _cutoffs(reader: Reader) -> Block:
    return table(
        "Where profit stops growing",
        reader.rows(f"SELECT * FROM model.profit_cutoff {BY_SAMPLE}, basis"),
        sample=("Sample", word),
        basis=("Profit", word),
        highest_pd=("Highest PD approved", percent),
        approval_rate=("Approved", percent),
        profit=("Total profit", money),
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
        mean_pd=("Mean PD", percent),
        expected_profit=("Expected profit", money),
        realised_profit=("Realised profit", money),
    )


def _by_group(reader: Reader, sample: str) -> list[Block]:
    if not reader.has("profit_by_group"):
        return []
    rows = reader.rows(
        f"SELECT * FROM model.profit_by_group WHERE sample = '{sample}' ORDER BY grouped_by, band, decile"
    )
    axes = Axis("Riskiest decile approved", whole=True, from_zero=False), Axis(_in_currency("Total profit, in {}"))
    blocks: list[Block] = []
    for grouping, grouping_rows in rows.by("grouped_by").items():
        spans = ((band.records[0]["low"], band.records[0]["high"], band) for band in grouping_rows.by("band").values())
        shown = money if grouping == "amount" else count
        groups = {
            shown(low) if low == high else say("{} to {}", shown(low), shown(high)): band for low, high, band in spans
        }
        svg = charts.lines(charts.by_group(groups, "decile", "cum_expected_profit", "marked"), *axes)
        blocks.append(Chart(say("Cumulative expected profit by {}: {}", word(grouping), word(sample)), svg, rows.sql))
    return blocks


def _by_prepayment(reader: Reader, sample: str) -> list[Block]:
    if not reader.has("profit_by_prepayment"):
        return []
    rows = reader.rows(f"SELECT * FROM model.profit_by_prepayment WHERE sample = '{sample}' ORDER BY prepay_decile")
    deciles = Axis("Decile of prepayment (1 is the likeliest)", whole=True, from_zero=False)
    svg = charts.lines(
        _series(rows, "prepay_decile", "mean", "marked"),
        deciles,
        Axis(_in_currency("Profit per loan, in {}"), from_zero=False),
    )
    return [Chart(say("Profit by prepayment: {}", word(sample)), svg, rows.sql)]


def _results(reader: Reader, sample: str) -> list[Block]:
    if not reader.has("decision_results"):
        return []
    listed = table(
        say("Decisions and results: {}", word(sample)),
        reader.rows(f"SELECT * FROM model.decision_results WHERE sample = '{sample}' ORDER BY rule, decision, result"),
        rule=("Decided by", word),
        decision=("Decision", word),
        result=("Result", word),
        n_rows=("Loans", count),
        realised_profit=("Realised profit", money),
    )
    return [listed]


def _forgone(reader: Reader) -> dict[str, Block]:
    """Return the table of what a cut-off forgoes, keyed by the default model whose report shows it."""
    if not reader.has("forgone"):
        return {}
    rows = reader.rows(f"SELECT * FROM model.forgone {BY_SAMPLE}")
    listed = table(
        say("What the cut-off forgoes, by {}", reader.model),
        rows,
        "Against deciding each loan by its expected profit, at the cut-off that the profit model was fitted with.",
        sample=("Sample", word),
        cutoff=("Cut-off PD", percent),
        expected_profit=("Expected profit", money),
        declined_profitable=("Profitable, declined", count),
        profit_forgone=("Profit forgone", money),
        approved_unprofitable=("Unprofitable, approved", count),
        loss_accepted=("Loss accepted", money),
    )
    return dict.fromkeys(rows.column("default_model"), listed)


def _in_currency(title: str) -> str:
    return say(title, spoken().currency or say("currency"))
