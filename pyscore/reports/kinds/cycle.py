"""The report of a credit cycle."""

from pyscore.reports import charts
from pyscore.reports.blocks import Chapter, Chart, Figure, Panel, Section, table
from pyscore.reports.charts import COLOURS, GREY, Axis, Series
from pyscore.reports.formats import count, fixed, number, p_value, percent, remark, text
from pyscore.reports.language import say
from pyscore.reports.reader import Reader

_METHOD = (
    "One factor, z, moves every borrower's PD, and is negative in a bad period. Its correlation comes from the "
    "variance of the default rates. A linear regression ties it to the macro series."
)
_LIMIT = "A path holds what the macro series explain. The rest of the factor is left out, so real periods vary more."


def cycle_section(reader: Reader) -> Section:
    """Report a credit cycle: the factor's history, its regression and its path in each scenario."""
    (fit,) = reader.rows("SELECT * FROM model.fit").records
    past = reader.rows("SELECT * FROM model.factors ORDER BY period")
    ahead = reader.rows("SELECT * FROM model.projection ORDER BY step, scenario")
    figures = [Figure("Long-run PD", fit["long_run_pd"], percent), Figure("Correlation", fit["rho"], fixed(4))]
    figures += [Figure("Periods", fit["periods"], count)]
    periods = list(dict.fromkeys(map(str, [*past.column("period"), *ahead.column("period")])))
    seen = range(len(past.records))
    z = past.column("z")
    series = [Series("Observed", seen, z, "#000000", "marked")]
    if fit["r_squared"] is not None:
        figures.append(Figure("R squared", fit["r_squared"], fixed(3)))
        series.append(Series("Fitted", seen, past.column("fitted_z"), GREY, "dashed"))
    ahead_of_today = [
        Series(text(name), [seen[-1] + step for step in path.column("step")], path.column("z"), "", "marked")
        for name, path in ahead.by("scenario").items()
    ][: len(COLOURS)]
    series += charts.by_severity(ahead_of_today, [-sum(filter(None, scenario.y)) for scenario in ahead_of_today])
    chart = Chart("The factor", charts.lines(series, Axis("Period", whole=True, labels=periods), Axis("z")), past.sql)
    shown = {"period": ("Period", text), "z": ("z", fixed(2)), "default_rate": ("Default rate", percent)}
    slopes = table(
        "Coefficients",
        reader.rows("SELECT * FROM model.coefficients"),
        feature=("Feature", remark),
        estimate=("Estimate", number),
        std_error=("Standard error", number),
        p_value=("p-value", p_value),
    )
    scenarios = table("", ahead, "", scenario=("Scenario", text), **shown)
    chapters = [
        Chapter("data", "", [table("History", past, "", **shown)]),
        Chapter("parameters", "", [slopes]),
        Chapter(
            "performance",
            "Good and bad periods",
            [Panel("", scenarios, chart.svg) if ahead.records else chart],
            leads=True,
        ),
    ]
    headline = say("Long-run PD {}, correlation {}.", percent(fit["long_run_pd"]), fixed(4)(fit["rho"]))
    return Section(headline, figures, chapters, [_METHOD], [_LIMIT], [chart])
