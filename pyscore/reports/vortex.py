"""The report of a portfolio forecast."""

from pyscore.reports import charts, parameters
from pyscore.reports.blocks import Block, Chapter, Chart, Rows, Section, count, fixed, p_value, percent, table, text
from pyscore.reports.charts import COLOURS, Axis, Series
from pyscore.reports.reader import Reader

_STEP = Axis("Periods ahead", whole=True)
_ACCOUNTS = Axis("Accounts", from_zero=False)
_MOST_FANS = 9


def vortex_section(reader: Reader) -> Section:
    for view in ("moves", "projections"):
        reader.hold(view)
    forecast = reader.rows("SELECT * FROM model.forecast ORDER BY position, step")
    steps = max(forecast.column("step"))
    last = Rows(forecast.sql, [each for each in forecast.records if each["step"] == steps])
    (stock,) = reader.rows("SELECT SUM(n) AS n FROM model.starts WHERE variant = 1").column("n")
    figures = {
        "Accounts at the start": fixed(0)(stock),
        f"Accounts in {steps} periods": fixed(0)(sum(last.column("expected"))),
    }
    headline = f"{fixed(0)(sum(last.column('expected')))} accounts expected in {steps} periods."
    outlook = _default_rate(reader)
    if outlook:
        (rate,) = reader.rows(f"SELECT default_rate FROM model.default_rate WHERE step = {steps}").column(
            "default_rate"
        )
        figures["Default rate then"] = percent(rate)
        headline = f"{headline[:-1]}, {percent(rate)} in default."
    fans: list[Block] = [
        Chart(
            f"Class {state}",
            charts.lines(charts.by_group({state: own}, "step", "expected", band=True), _STEP, _ACCOUNTS),
            forecast.sql,
        )
        for state, own in list(forecast.by("state").items())[:_MOST_FANS]
    ]
    matrix, inflow = _heat_map(reader), _inflow(reader)
    chapters = [
        Chapter(
            "Forecast",
            "Bands are 95% intervals for chance alone: they take the matrix and the inflow as true.",
            [*outlook, *fans, _ending(reader, last)],
        ),
        Chapter("Movements", "", [matrix, *_default_chances(reader), _roll_rates(reader)]),
        Chapter("Inflow", "", [inflow, parameters.coefficients(reader, ""), _inflow_test(reader)]),
        *_backtest(reader),
    ]
    alerts = [f"{each}." for each in dict.fromkeys(forecast.column("warnings")) if each]
    return Section(
        headline, figures, chapters, [*(outlook or fans)[-1:], matrix, inflow], alerts, parameters.notes(reader)
    )


def _default_rate(reader: Reader) -> list[Block]:
    if not reader.has("default_rate"):
        return []
    rows, axis = (
        reader.rows("SELECT * FROM model.default_rate ORDER BY step"),
        Axis("Share of accounts in default", percent=True),
    )
    blocks: list[Block] = [
        Chart(
            "Default rate",
            charts.lines(charts.by_group({"base": rows}, "step", "default_rate", band=True), _STEP, axis),
            rows.sql,
        )
    ]
    if reader.has("scenarios"):
        rows = reader.rows(
            "SELECT DISTINCT scenario, step, default_rate FROM model.scenarios ORDER BY scenario <> 'base', "
            "scenario, step"
        )
        blocks.append(
            Chart(
                "Default rate by scenario",
                charts.lines(charts.by_group(rows.by("scenario"), "step", "default_rate"), _STEP, axis),
                rows.sql,
            )
        )
    return blocks


def _ending(reader: Reader, last: Rows) -> Block:
    settled = reader.rows("SELECT state, expected, share FROM model.steady_state")
    by_state = {
        each["state"]: {"settled": each["expected"], "settled_share": each["share"]} for each in settled.records
    }
    return table(
        "At the horizon, and in the long run",
        Rows(f"{last.sql};\n\n{settled.sql}", [each | by_state[each["state"]] for each in last.records]),
        state=("Class", text),
        expected=("Accounts", count),
        low=("95% from", count),
        high=("95% to", count),
        share=("Share", percent),
        settled=("Steady state", count),
        settled_share=("Steady share", percent),
    )


def _heat_map(reader: Reader) -> Block:
    rows = reader.rows("SELECT from_state, to_state, probability FROM model.transitions")
    origins = rows.by("from_state")
    svg = charts.heat_map(
        list(origins), list(rows.by("to_state")), [own.column("probability") for own in origins.values()]
    )
    return Chart("Transition matrix", svg, rows.sql, "The chance, in per cent, of each class one period on.")


def _default_chances(reader: Reader) -> list[Block]:
    if not reader.has("default_chances"):
        return []
    rows = reader.rows(
        "SELECT * FROM model.default_chances JOIN model.states USING (state, "
        "position) WHERE NOT is_default ORDER BY position, step"
    )
    svg = charts.lines(
        charts.by_group(rows.by("state"), "step", "probability"),
        _STEP,
        Axis("Chance of reaching default", percent=True),
    )
    return [Chart("Default within n periods", svg, rows.sql, "From each class.")]


def _roll_rates(reader: Reader) -> Block:
    return table(
        "Roll rates",
        reader.rows("SELECT * FROM model.roll_rates ORDER BY position"),
        "Forward is down this list.",
        state=("Class", text),
        n=("Moves seen", count),
        rolls_forward=("Rolls forward", percent),
        stays=("Stays", percent),
        rolls_back=("Rolls back", percent),
        leaves=("Leaves", percent),
        balance_rolls_forward=("Rolls forward, by balance", percent),
    )


def _inflow(reader: Reader) -> Block:
    rows = reader.rows("SELECT i, entrants, expected FROM model.inflow ORDER BY i")
    series = [Series("expected", rows.column("i"), rows.column("expected"), COLOURS[0])]
    if any(each is not None for each in rows.column("entrants")):
        series.append(
            Series(
                "seen",
                rows.column("i"),
                rows.column("entrants"),
                COLOURS[1],
                {"marker": "o", "linestyle": "none", "markersize": 3},
            )
        )
    return Chart(
        "New accounts", charts.lines(series, Axis("Periods since the first", whole=True), Axis("Entrants")), rows.sql
    )


def _inflow_test(reader: Reader) -> Block:
    return table(
        "Fit",
        reader.rows("SELECT * FROM model.fit"),
        "A small p-value says that the entrants vary more than the fitted Poisson inflow allows.",
        inflow_form=("Inflow", text),
        periods=("Periods", count),
        gaps=("Gaps", count),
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
        state=("Class", text),
        expected=("Forecast", count),
        low=("95% from", count),
        high=("95% to", count),
        actual=("Actual", count),
        covered=("Periods within the interval", percent),
    )
    return [
        Chapter(
            "Back-test", "The model was fitted again without the latest periods, and made to forecast them.", [compared]
        )
    ]
