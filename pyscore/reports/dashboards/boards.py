"""What the dashboards on the mart show. Each figure has the heading and the meaning that it has in the reports."""

from collections.abc import Mapping, Sequence

from pyscore.compile.carried import SCORED
from pyscore.compile.places import STORE_SCHEMA
from pyscore.errors import loosely
from pyscore.model.training_distribution import SCORE
from pyscore.reports import charts
from pyscore.reports.charts import SAMPLE_COLOURS, Series
from pyscore.reports.dashboards.datasets import Copy
from pyscore.reports.dashboards.layout import (
    PERCENT,
    RATIO,
    Chart,
    Dashboard,
    Filter,
    Measure,
    ModelFacts,
    Rows,
    amount,
    measure,
    total,
)
from pyscore.reports.dashboards.mart_charts import MartCharts
from pyscore.reports.dashboards.row_boards import row_board
from pyscore.reports.language import say
from pyscore.reports.neutral import wording_for

# From the best class or stage to the worst.
_SHADES = ("#0072B2", "#56B4E9", "#F0E442", "#E69F00", "#D55E00", "#8C2D04")
_IN_ORDER = "MIN(position)"
_BY_MODEL = "MIN(model || position)"


def dashboards(copy: Copy, facts: Mapping[str, ModelFacts], is_narrowed: bool) -> tuple[list[Dashboard], list[str]]:
    """Return the dashboards that have any chart, and notes on the charts that are left out.

    `facts` has every model. `is_narrowed` says that `publish.views` is set.
    """
    mart = MartCharts(copy)
    models = list(facts)
    portfolio = mart.by_model(models, _policy) | mart.by_model(models, _forecast) | mart.by_model(models, _vintages)
    portfolio[say("All models")] = _samples(mart)
    of_rows, notes = _row_boards(copy, mart, facts)
    if not _warnings(copy):
        notes.append(f"left out, for want of 'findings' in `publish.views`: {say('Warnings')}.")
    provisions: dict[str, Rows] = {}
    booked = mart.by_model(models, _booked)
    for model, rows in mart.by_model(models, _if_closed_now).items():
        provisions[say("{}: as booked at the latest closing", model)] = booked.get(model, [])
        provisions[say("{}: if closed now", model)] = [*rows, _warnings(copy, lines=3, model=model)]
        if (model,) not in mart.values("closings_by_stage", "model"):
            notes.append(f"'{model}' has no closing yet, so its booked charts are empty until `pyscore close`.")
    stages: dict[str, str] = {say("Stage {}", stage): _SHADES[2 * stage - 2] for stage in (1, 2, 3)}
    found = [
        Dashboard("portfolio", say("Portfolio"), _with_the_time(copy, portfolio), colours=_forecast_colours(mart)),
        *of_rows,
        _performance(copy, mart, models),
        _health(copy, mart),
        Dashboard("provisions", say("Provisions"), _with_the_time(copy, provisions), colours=stages),
    ]
    return [dashboard for dashboard in found if dashboard.charts()], mart.notes(is_narrowed) + notes


def _with_the_time(copy: Copy, sections: dict[str, Rows]) -> dict[str, Rows]:
    """Add to sections that have any chart the time at which the copy was made."""
    stamp = copy.table((STORE_SCHEMA, "published"))
    if stamp is None or not any(any(rows) for rows in sections.values()):
        return sections
    return sections | {
        say("Data"): [[Chart(say("This copy"), "table", stamp, ["built_at"], [measure("Run", "MAX(run)")], lines=1)]]
    }


def _row_boards(copy: Copy, mart: MartCharts, facts: Mapping[str, ModelFacts]) -> tuple[list[Dashboard], list[str]]:
    policies = {model for (model,) in mart.values("decision_counts", "model")}
    uneven = "AND (ABS(n + unknown_outcome - n_rows) > 1e-6 OR ABS(population_mean_pd - mean_pd) > 1e-9)"
    unlike_its_rows = "QUALIFY ABS(share - n_rows / SUM(n_rows) OVER (PARTITION BY model)) > 1e-9"
    weighted = mart.values("sample_sizes", "model", uneven) + mart.values("decision_counts", "model", unlike_its_rows)
    boards = []
    notes = []
    for model, known in facts.items():
        wanted = known.carried
        scored = copy.table((model, SCORED))
        if scored is not None and "pd" in scored.columns:
            columns = [column for name in wanted for column in scored.columns if loosely(column) == loosely(name)]
            has_grades = "grade" in scored.columns and bool(
                copy.rows(f"FROM {scored.relation} WHERE grade IS NOT NULL LIMIT 1")
            )
            with wording_for(model, known.outcome):
                boards.append(row_board(scored, columns, model in policies, (model,) in weighted, has_grades))
        elif wanted:
            need = "'scored' in `publish.views`" if scored is None else "a PD"
            notes.append(f"left out, for want of {need}: {say('Rows of {}', model)}.")
    if not any(known.carried for known in facts.values()):
        notes.append("left out, for want of a model with `carry`: the charts by month and segment, with their filters.")
    return boards, notes


def _policy(mart: MartCharts) -> Rows:
    approved = measure("Approved", "SUM(CASE WHEN is_approved THEN share ELSE 0 END)", PERCENT)
    bad_rate = measure("Bad rate", "MAX(event_rate)", PERCENT)
    counts = [measure("Rows", "SUM(n_rows)"), measure("Share", "SUM(share)", PERCENT), bad_rate]
    steps = [measure(title, f"SUM({title.lower()})") for title in ("Hits", "Decided", "Freed")]
    return [
        mart.chart("Applicants", "number", "decisions", [], counts[0])
        + mart.chart("Approved by the policy", "number", "decisions", [], approved),
        mart.chart("Decisions", "table", "decisions", ["decision"], *counts, order="MIN(mean_pd)")
        + mart.chart("Policy rules", "table", "rules", ["rule"], *steps, order=_IN_ORDER, needs="decided"),
    ]


def _forecast(mart: MartCharts) -> Rows:
    axis = mart.time_axis("forecast", "step")
    rate = measure("Default rate", "MAX(default_rate)", PERCENT)
    rates, by = ("scenarios", [axis, "scenario"]) if mart.has("scenarios") else ("default_rate", [axis])
    moves = {"Rolls forward": "rolls_forward", "Stays": "stays", "Rolls back": "rolls_back", "Leaves": "leaves"}
    rolls = [measure(title, f"MAX({column})", PERCENT) for title, column in moves.items()]
    balance = amount("Balance", "balance")
    accounts = measure("Accounts", "SUM(expected)")
    return [
        mart.chart("Share of accounts in default", "line", rates, by, rate)
        + mart.chart("Accounts expected", "stacked", "classes_ahead", [axis, "state"], accounts),
        mart.chart(balance.label, "line", "loss_forecast", [axis, "scenario"], balance)
        + mart.chart("Roll rates", "table", "rolls", ["state"], *rolls, order=_IN_ORDER),
    ]


def _forecast_colours(mart: MartCharts) -> dict[str, str]:
    """Shade each forecast's classes from cool to warm, and colour its scenarios as the report does."""
    colours = {}
    last = "MAX(position) OVER (PARTITION BY model)"
    for state, position, worst in mart.values("classes_ahead", f"state, position, {last}", "ORDER BY ALL"):
        colours[state] = _SHADES[round((len(_SHADES) - 1) * (position - 1) / max(worst - 1, 1))]
    severities = mart.values("scenarios", "model, scenario, AVG(default_rate)", "GROUP BY ALL ORDER BY ALL")
    for model in dict.fromkeys(row[0] for row in severities):
        own = {scenario: severity or 0.0 for name, scenario, severity in severities if name == model}
        paths = charts.by_severity([Series(scenario, [], [], "") for scenario in own], list(own.values()))
        colours |= {path.label: path.colour for path in paths}
    return colours


def _vintages(mart: MartCharts) -> Rows:
    incidence = measure("Cumulative incidence", "MAX(incidence)", PERCENT)
    causes = [cause for (cause,) in mart.values("vintages", "cause", "ORDER BY cause")]
    titles = {say("Vintages: {}", cause): cause for cause in causes} or {say("Vintages"): ""}
    return [
        [
            chart
            for title, cause in titles.items()
            for chart in mart.chart(title, "line", "vintage_curves", ["age", "vintage"], incidence, cause=cause)
        ]
    ]


def _samples(mart: MartCharts) -> Rows:
    shown = [
        measure("Rows", "SUM(n_rows)"),
        measure("Mean PD", "MAX(population_mean_pd)", PERCENT),
        measure("Approved by the model alone", "MAX(population_approval_rate)", PERCENT),
    ]
    return [mart.chart("Samples", "table", "samples", ["model", "sample"], *shown, order=_BY_MODEL)]


def _performance(copy: Copy, mart: MartCharts, models: Sequence[str]) -> Dashboard:
    """Return the dashboard of one model at a time. Its charts still group by the model, so that none mixes two."""
    outcomes = measure("Known outcomes", "MAX(n)")
    bad_rate = measure("Bad rate", "MAX(population_event_rate)", PERCENT)
    mean_pd = measure("Mean PD", "MAX(population_mean_pd)", PERCENT)
    ranking = [measure(name, f"MAX({name.lower()})", ".4f") for name in ("AUC", "Gini", "KS")]
    lift = measure("Lift", "MAX(population_lift)", ".2f")
    in_order = "MIN(model || position || LPAD(CAST(decile AS VARCHAR), 2, '0'))"
    series = ["decile", "model", "sample"]
    has_pd = "population_mean_pd"
    measures = [outcomes, *ranking, bad_rate, mean_pd]
    by_decile = [outcomes, bad_rate, mean_pd, lift]
    rows = [
        mart.chart("Measures", "table", "measures", series[1:], *measures, order=_BY_MODEL, needs=has_pd, lines=3),
        mart.chart("Bad rate by decile", "bar", "decile_table", series, bad_rate, needs=has_pd)
        + mart.chart("Calibration", "line", "decile_table", series, bad_rate, mean_pd, needs=has_pd),
        mart.chart(
            "Deciles",
            "table",
            "decile_table",
            [*series[1:], "decile"],
            *by_decile,
            order=in_order,
            needs=has_pd,
            lines=20,
        ),
    ]
    filters = []
    colours = {}
    if (dataset := copy.of_the_mart("measures")) is not None and has_pd in dataset.columns:
        ranked = [model for model in models if (model,) in mart.values("metrics", "model", "AND auc IS NOT NULL")]
        filters = [Filter(dataset, "model", next(iter(ranked), None))]
        colours = {f"{model}, {say(sample)}": colour for model in ranked for sample, colour in SAMPLE_COLOURS.items()}
    return Dashboard("performance", say("Model performance"), {say("Performance"): rows}, filters, colours)


def _warnings(copy: Copy, lines: int = Chart.lines, **where: str) -> list[Chart]:
    if (findings := copy.table((STORE_SCHEMA, "findings"))) is None:
        return []
    return [
        Chart(
            say("Warnings"), "table", findings, ["model", "message"], [], where | {"severity": "warning"}, lines=lines
        )
    ]


def _health(copy: Copy, mart: MartCharts) -> Dashboard:
    limits = [measure("Limit", "MAX(threshold)", RATIO), measure("Measured", "MAX(measured)", RATIO)]
    psi = measure("PSI", "MAX(psi)", RATIO)
    gini = measure("Gini", "MAX(CASE WHEN is_mature THEN gini END)", RATIO)
    breached_first = "MIN(CASE WHEN breached THEN 0 ELSE 1 END)"
    aucs = [measure("At the fit", "MAX(auc_at_fit)", ".4f"), measure("AUC", "MAX(auc)", ".4f")]
    aucs.append(measure("p-value", "MAX(p_value)", RATIO))
    by_period = {view: [mart.time_axis(view, "period"), "model"] for view in ("metrics_by_period", "drift_by_period")}
    sections: dict[str, Rows] = {
        say("Alerts"): [
            mart.chart("Gates", "table", "gate_results", ["model", "gate", "result"], *limits, order=breached_first)
            + mart.chart("Drift in the latest arrivals", "table", "arrivals", ["model", "feature", "result"], psi),
            mart.chart("The AUC on new rows", "table", "auc_test", ["model"], *aucs, order="MIN(p_value)", sample="new")
            + _warnings(copy),
        ],
        say("Stability"): [
            mart.chart("Gini by period", "line", "metrics_by_period", by_period["metrics_by_period"], gini)
            + mart.chart(
                "PSI of the score by period",
                "line",
                "drift_by_period",
                by_period["drift_by_period"],
                psi,
                feature=SCORE,
            )
        ],
    }
    every_model = copy.of_the_mart("metrics")
    return Dashboard("health", say("Model health"), sections, [Filter(every_model, "model")] if every_model else [])


def _of_a_stage() -> list[Measure]:
    """Return the measures of the loans, their balance, their provision and its coverage."""
    coverage = measure("Coverage", f"{total('provision')} / NULLIF({total('balance')}, 0)", PERCENT)
    return [measure("Loans", "SUM(n_loans)"), amount("Balance", "balance"), amount("Provision", "provision"), coverage]


def _booked(mart: MartCharts) -> Rows:
    by_stage = _of_a_stage()
    _, balance, provision, coverage = by_stage
    change = amount("Amount", "amount")
    totals = [amount("Provision booked", "provision"), balance, coverage]
    return [
        [chart for shown in totals for chart in mart.chart(shown.label, "number", "latest_closing", [], shown)],
        mart.chart(
            "By stage, as booked", "table", "latest_closing", ["closed_on", "stage"], *by_stage, order="MIN(stage)"
        )
        + mart.chart("Provision at each closing", "stacked", "closings", ["closed_on", "stage"], provision),
        mart.chart("Movement", "table", "latest_movement", ["closed_on", "movement"], change, order=_IN_ORDER)
        + mart.chart(
            "Causes of the remeasurement", "table", "latest_causes", ["closed_on", "cause"], change, order=_IN_ORDER
        ),
    ]


def _if_closed_now(mart: MartCharts) -> Rows:
    totals = [amount("Provision if closed now", "provision"), measure("Loans not computed", "SUM(not_computed)")]
    weight = measure("Weight", "MAX(weight)", PERCENT)
    by_scenario = [weight, amount("Expected loss", "ecl"), amount("Stressed provision", "stressed_provision")]
    return [
        [chart for shown in totals for chart in mart.chart(shown.label, "number", "by_stage", [], shown)],
        mart.chart("By stage, if closed now", "table", "by_stage", ["stage"], *_of_a_stage(), order="MIN(stage)")
        + mart.chart("Scenarios, if closed now", "table", "by_scenario", ["scenario"], *by_scenario, order=_IN_ORDER),
    ]
