"""The rates that a profit model's loans need, by decile of risk."""

from math import ceil

from pyscore.reports import charts
from pyscore.reports.blocks import Chapter, Panel, table
from pyscore.reports.charts import COLOURS, GREY, Axis, Series
from pyscore.reports.formats import count, percent
from pyscore.reports.language import joined, say
from pyscore.reports.reader import Reader
from pyscore.warehouse.database import quoted

# Solving for a loan's rates takes far longer than all else on the page, so a large book is sampled.
_MOST_LOANS = 2000
_RATES = {"rate": "Rate charged", "break_even_rate": "Break-even rate", "target_rate": "Target rate"}


def prices(reader: Reader, n_loans: int) -> list[Chapter]:
    """Return the leading chapter, with the median rates of each decile. Another engine's loans are not at hand."""
    if not (n_loans and all(map(reader.has, ("terms", "cash_flows", "loan_totals", "loans")))):
        return []
    keys = ", ".join(map(quoted, reader.key))
    one_in = ceil(n_loans / _MOST_LOANS)
    sampled = f"HASH({keys}) % {one_in} = 0"
    rate, break_even, target = (
        f"{view}.{quoted(reader.own_column(view, name))}"
        for view, name in zip(("terms", "loans", "loans"), _RATES, strict=True)
    )
    decile, pd, profit = (
        f"loans.{quoted(reader.own_column('loans', name))}" for name in ("decile", "pd", "expected_profit")
    )
    # A loan that no rate would pay for needs more than any other, so it counts in a median as infinite.
    needed = "NULLIF(QUANTILE_DISC(COALESCE({}, CAST('inf' AS DOUBLE)), 0.5), CAST('inf' AS DOUBLE))"
    with reader.narrowed("cash_flows", sampled):
        rows = reader.rows(
            f"SELECT {decile} AS decile, COUNT(*) AS n_rows, AVG({pd}) AS mean_pd, QUANTILE_DISC({rate}, 0.5) AS rate, "
            f"{needed.format(break_even)} AS break_even_rate, {needed.format(target)} AS target_rate, "
            f"AVG(CAST({profit} < 0 AS INT)) AS losing "
            f"FROM model.loans AS loans JOIN model.terms AS terms USING ({keys}) "
            f"WHERE {sampled} AND {profit} IS NOT NULL GROUP BY 1 ORDER BY 1"
        )
    listed = table(
        "",
        rows,
        joined(
            "The rates are medians. The view `loans` has each loan's.",
            say("The table is of a sample: one loan in {}.", count(one_in)) if one_in > 1 else "",
        ),
        decile=("Decile", count),
        n_rows=("Loans", count),
        mean_pd=("Mean PD", percent),
        **{name: (heading, percent) for name, heading in _RATES.items()},
        losing=("Expected to lose", percent),
    )
    series = [
        Series(label, rows.column("decile"), rows.column(name), colour, "marked")
        for (name, label), colour in zip(_RATES.items(), (GREY, COLOURS[1], COLOURS[0]), strict=True)
        if any(value is not None for value in rows.column(name))
    ]
    deciles = Axis("Decile of PD (1 is the riskiest)", whole=True, from_zero=False)
    svg = charts.lines(series, deciles, Axis("Annual rate", percent=True))
    return [Chapter("performance", "Prices by risk", [Panel("", listed, svg)], leads=True)]
