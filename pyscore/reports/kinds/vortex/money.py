"""The blocks of a portfolio forecast in money."""

from pyscore.reports import charts
from pyscore.reports.blocks import Block, Chart, Figure, table
from pyscore.reports.charts import Axis
from pyscore.reports.formats import money, remark, text
from pyscore.reports.kinds.vortex.timeline import Timeline
from pyscore.reports.reader import Reader

_BY_SCENARIO = "ORDER BY scenario <> 'base', scenario"


def money_figures(reader: Reader, steps: int) -> list[Figure]:
    """Return the base forecast's balance at the horizon, and its write-offs until then."""
    (last,) = reader.rows(f"SELECT * FROM model.loss_forecast WHERE scenario = 'base' AND step = {steps}").records
    figures = [Figure("Balance at the horizon", last["balance"], money)]
    if last["cumulative_written_off"] is not None:
        figures.append(Figure("Written off by then", last["cumulative_written_off"], money))
    return figures


def money_blocks(reader: Reader, timeline: Timeline) -> list[Block]:
    """Return the charts of each scenario's balance and write-offs, and their sums, if the model forecasts money."""
    if not reader.has("loss_forecast"):
        return []
    forecast = reader.rows(f"SELECT * FROM model.loss_forecast {_BY_SCENARIO}, step")
    past = [
        row for row in reader.rows("SELECT * FROM model.balance_history").records if row["period"] in timeline.steps
    ]
    scenarios = forecast.by("scenario")
    severities = [rows.column("cumulative_written_off")[-1] or 0.0 for rows in scenarios.values()]
    if reader.has("scenarios") and reader.has("default_rate"):
        # A scenario keeps the colour that it has on the chart of the default rate.
        rates = reader.rows("SELECT DISTINCT scenario, step, default_rate FROM model.scenarios").by("scenario")
        severities = [sum(filter(None, rates[name].column("default_rate"))) for name in scenarios]
    blocks: list[Block] = []
    for column, title in (("balance", "Balance"), ("written_off", "Written off")):
        if None not in forecast.column(column):
            actual = {timeline.steps[row["period"]]: row[column] for row in past}
            paths = charts.by_severity(charts.by_group(scenarios, "step", column), severities)
            blocks.append(Chart(title, timeline.chart(actual, paths, Axis(title)), forecast.sql))
    sums = reader.rows(
        "SELECT scenario, MIN_BY(opening_balance, step) AS opening, SUM(new_balance) AS lent, SUM(repaid) AS repaid, "
        "SUM(written_off) AS written_off, MAX_BY(balance, step) AS closing FROM model.loss_forecast "
        f"GROUP BY scenario {_BY_SCENARIO}"
    )
    roll_forward = table(
        "From today to the horizon",
        sums,
        "What is repaid is net of interest and further drawings.",
        scenario=("Scenario", remark),
        opening=("Balance today", money),
        lent=("New lending", money),
        repaid=("Repaid", money),
        written_off=("Written off", money),
        closing=("Balance at the horizon", money),
    )
    return [*blocks, roll_forward]


def money_backtest(reader: Reader) -> list[Block]:
    """Return the table of the back-test's balances and write-offs beside the actual ones, if there is one."""
    if not reader.has("balance_backtest"):
        return []
    compared = table(
        "Forecast beside fact, in money",
        reader.rows("SELECT * FROM model.balance_backtest ORDER BY step"),
        period=("Period", text),
        balance=("Balance", money),
        actual_balance=("Actual", money),
        new_balance=("New lending", money),
        actual_new_balance=("Actual", money),
        written_off=("Written off", money),
        actual_written_off=("Actual", money),
    )
    return [compared]
