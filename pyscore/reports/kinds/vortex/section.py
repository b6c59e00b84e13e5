"""The chapters of a portfolio forecast in accounts."""

from pyscore.reports import charts, parameters
from pyscore.reports.blocks import Block, Chapter, Chart, Figure, Rows, Section, table
from pyscore.reports.charts import COLOURS, Axis, Series
from pyscore.reports.formats import class_name, count, fixed, p_value, percent, remark, word
from pyscore.reports.kinds.vortex.money import money_backtest, money_blocks, money_figures
from pyscore.reports.kinds.vortex.timeline import Timeline
from pyscore.reports.language import say
from pyscore.reports.reader import Reader

_STEP = Axis("Periods ahead", whole=True)
_ACCOUNTS = Axis("Accounts", from_zero=False)
_MOST_FANS = 9
_METHOD = (
    "An open Markov chain. Each period, accounts move between classes or leave with the probabilities counted in past "
    "snapshots, and new accounts arrive as a Poisson stream. The forecast carries today's stock forward by those two."
)
_BANDS = (
    "The bands allow for sampling error alone. The full intervals also allow for the "
    "error in the matrix and the inflow."
)
_INTERVALS = "Bands are 95% intervals."
_BY_CLASS = "An account's next class depends on its present one only, and the probabilities do not change over time."
_BY_AGE = (
    "An account's next class depends on its present one and on its age. The matrix shown is that of all ages together."
)


def vortex_section(reader: Reader) -> Section:
    """Report a portfolio forecast: its movements, inflow, forecast by class and back-test."""
    for view in ("moves", "projections", "balance_projections"):
        reader.hold(view)
    forecast = reader.rows("SELECT * FROM model.forecast ORDER BY position, step")
    steps = max(forecast.column("step"))
    last = Rows(forecast.sql, [row for row in forecast.records if row["step"] == steps])
    ending = sum(last.column("expected"))
    figures = [
        Figure("Accounts at the start", reader.value("SELECT SUM(n) FROM model.starts WHERE variant = 1"), fixed(0)),
        Figure("Periods ahead", steps, count),
        Figure("Accounts at the horizon", ending, fixed(0)),
    ]
    headline = say("{} accounts expected in {} periods.", fixed(0)(ending), steps)
    timeline = Timeline(reader, forecast)
    if outlook := _default_rate(reader, timeline):
        rate = reader.value(f"SELECT default_rate FROM model.default_rate WHERE step = {steps}")
        figures.append(Figure("Default rate at the horizon", rate, percent))
        headline = say("{} accounts expected in {} periods, {} in default.", fixed(0)(ending), steps, percent(rate))
    fans: list[Block] = [
        Chart(
            say("Class {}", class_name(state)),
            timeline.chart(
                timeline.accounts_in([state]),
                charts.by_group({say("forecast"): state_rows}, "step", "expected", band=True),
                _ACCOUNTS,
            ),
            forecast.sql,
        )
        for state, state_rows in list(forecast.by("state").items())[:_MOST_FANS]
    ]
    matrix = _heat_map(reader)
    inflow = _inflow(reader)
    chapters = [
        Chapter("data", "", [_periods(reader)]),
        Chapter("parameters", "Movements", [matrix, *_default_chances(reader), _roll_rates(reader)]),
        Chapter("parameters", "Inflow", [inflow, parameters.coefficients(reader, ""), _inflow_test(reader)]),
        Chapter("performance", "Forecast", [*outlook, *money_blocks(reader, timeline)], _INTERVALS, leads=True),
        Chapter(
            "performance",
            "Forecast by class",
            [*fans, _ending(reader, last), *_full_intervals(reader)],
            "" if outlook else _INTERVALS,
            leads=True,
        ),
        *_backtest(reader),
    ]
    warnings = forecast.column("warnings")
    if reader.has("loss_forecast"):
        warnings += reader.rows("SELECT DISTINCT warnings FROM model.loss_forecast").column("warnings")
        figures += money_figures(reader, steps)
    alerts = [remark(f"{warning}.") for warning in dict.fromkeys(warnings) if warning]
    highlights = [*(outlook or fans)[-1:], matrix, inflow]
    chapters = [chapter for chapter in chapters if chapter.blocks]
    return Section(
        headline,
        figures,
        chapters,
        [_METHOD],
        [_BANDS, _BY_AGE if reader.has("age_transitions") else _BY_CLASS],
        highlights,
        "Portfolio forecast",
        alerts,
    )


def _periods_axis(rows: Rows, position: str, plain: Axis) -> Axis:
    """Return an axis labelled with the periods' dates, or `plain` if they have none."""
    dated = {row[position]: row["period"] for row in rows.records if row.get("period_date") and row[position] >= 0}
    if not dated:
        return plain
    return Axis("Period", whole=True, from_zero=False, labels=[dated.get(n, "") for n in range(max(dated) + 1)])


def _periods(reader: Reader) -> Block:
    return table(
        "Snapshots in the fit",
        reader.rows("SELECT periods, n, gaps FROM model.fit"),
        "A gap in an account's history counts as neither a move nor an exit.",
        periods=("Periods", count),
        n=("Moves seen", count),
        gaps=("Gaps", count),
    )


def _default_rate(reader: Reader, timeline: Timeline) -> list[Block]:
    if not reader.has("default_rate"):
        return []
    rows = reader.rows("SELECT * FROM model.default_rate ORDER BY step")
    axis = Axis("Share of accounts in default", percent=True)
    actual = timeline.default_rates()
    blocks: list[Block] = [
        Chart(
            "Default rate",
            timeline.chart(actual, charts.by_group({say("forecast"): rows}, "step", "default_rate", band=True), axis),
            rows.sql,
        )
    ]
    if reader.has("scenarios"):
        rows = reader.rows(
            "SELECT DISTINCT scenario, step, default_rate FROM model.scenarios ORDER BY scenario <> 'base', "
            "scenario, step"
        )
        paths = charts.by_group(rows.by("scenario"), "step", "default_rate")
        paths = charts.by_severity(paths, [sum(filter(None, path.y)) for path in paths])
        blocks.append(
            Chart(
                "Default rate by scenario",
                timeline.chart(actual, paths, axis),
                rows.sql,
            )
        )
    return blocks


def _ending(reader: Reader, last: Rows) -> Block:
    settled = reader.rows("SELECT state, expected, share FROM model.steady_state")
    by_state = {row["state"]: {"settled": row["expected"], "settled_share": row["share"]} for row in settled.records}
    return table(
        "At the horizon, and in the long run",
        Rows(f"{last.sql};\n\n{settled.sql}", [row | by_state[row["state"]] for row in last.records]),
        state=("Class", class_name),
        expected=("Accounts", count),
        low=("95% from", count),
        high=("95% to", count),
        share=("Share", percent),
        settled=("Steady state", count),
        settled_share=("Steady share", percent),
    )


def _full_intervals(reader: Reader) -> list[Block]:
    if not reader.has("full_intervals"):
        return []
    listed = table(
        "With the error of the estimates",
        reader.rows(
            "SELECT * FROM model.full_intervals QUALIFY step = MAX(step) OVER () ORDER BY position = 0, position"
        ),
        "The full intervals also cover the error in the matrix and the inflow.",
        step=("Periods ahead", count),
        state=("Class", remark),
        expected=("Accounts", count),
        full_low=("95% from", count),
        full_high=("95% to", count),
        share=("Share", percent),
        share_full_low=("95% from", percent),
        share_full_high=("95% to", percent),
    )
    return [listed]


def _heat_map(reader: Reader) -> Block:
    rows = reader.rows("SELECT from_state, to_state, probability FROM model.transitions")
    origins = rows.by("from_state")
    svg = charts.heat_map(
        list(map(class_name, origins)),
        [*map(class_name, origins), say("exit")],
        [moves.column("probability") for moves in origins.values()],
        ("Class one period on", "Class now"),
    )
    return Chart("Transition matrix", svg, rows.sql, "The probability, in per cent, of each class one period on.")


def _default_chances(reader: Reader) -> list[Block]:
    if not reader.has("default_chances"):
        return []
    rows = reader.rows(
        "SELECT * FROM model.default_chances JOIN model.states USING (state, "
        "position) WHERE NOT is_default ORDER BY position, step"
    )
    classes = charts.by_group(rows.by("state"), "step", "probability", named=class_name)
    svg = charts.lines(
        charts.by_severity(classes, range(len(classes))), _STEP, Axis("Probability of reaching default", percent=True)
    )
    return [Chart("Default within n periods", svg, rows.sql, "From each class.")]


def _roll_rates(reader: Reader) -> Block:
    return table(
        "Roll rates",
        reader.rows("SELECT * FROM model.roll_rates ORDER BY position"),
        "Forward is down this list.",
        state=("Class", class_name),
        n=("Moves seen", count),
        rolls_forward=("Rolls forward", percent),
        stays=("Stays", percent),
        rolls_back=("Rolls back", percent),
        leaves=("Leaves", percent),
        balance_rolls_forward=("Rolls forward, by balance", percent),
    )


def _inflow(reader: Reader) -> Block:
    rows = reader.rows("SELECT * FROM model.inflow ORDER BY i")
    series = [Series("expected", rows.column("i"), rows.column("expected"), COLOURS[0])]
    if any(entrants is not None for entrants in rows.column("entrants")):
        series.append(
            Series(
                "seen",
                rows.column("i"),
                rows.column("entrants"),
                COLOURS[1],
                "points",
            )
        )
    return Chart(
        "New accounts",
        charts.lines(series, _periods_axis(rows, "i", Axis("Periods since the first", whole=True)), Axis("Entrants")),
        rows.sql,
    )


def _inflow_test(reader: Reader) -> Block:
    return table(
        "Fit",
        reader.rows("SELECT * FROM model.fit"),
        "A small p-value says that the entrants vary more than the fitted Poisson inflow allows.",
        inflow_form=("Inflow", word),
        inflow_deviance=("Deviance", fixed(1)),
        df=("Degrees of freedom", count),
        p_value=("p-value", p_value),
    )


def _backtest(reader: Reader) -> list[Chapter]:
    if not reader.has("backtest"):
        return []
    rows = reader.rows(
        "SELECT state, AVG(CAST(within_interval AS INT)) AS covered, MAX_BY(expected, step) AS expected, "
        "MAX_BY(low, step) AS low, MAX_BY(high, step) AS high, MAX_BY(actual, step) AS actual "
        "FROM model.backtest GROUP BY state, position ORDER BY position"
    )
    compared = table(
        "Forecast beside fact",
        rows,
        "The counts are those of the last period held out.",
        state=("Class", class_name),
        expected=("Forecast", count),
        low=("95% from", count),
        high=("95% to", count),
        actual=("Actual", count),
        covered=("Periods within the interval", percent),
    )
    return [
        Chapter(
            "stability",
            "Back-test",
            [compared, *money_backtest(reader)],
            "The model was fitted again without the latest periods, and made to forecast them.",
        )
    ]
