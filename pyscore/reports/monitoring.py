"""A model's health: how far today's rows are from its training sample, and its gates."""

from dataclasses import dataclass, field
from typing import Any

from pyscore.reports import charts
from pyscore.reports.blocks import Block, Chart, Rows, table
from pyscore.reports.charts import Axis, Series
from pyscore.reports.formats import count, fixed, number, percent, remark, text, word
from pyscore.reports.language import joined, say
from pyscore.reports.reader import Reader

# The usual rules of thumb for the population stability index.
AMBER_PSI, RED_PSI = 0.1, 0.25


@dataclass(frozen=True)
class Health:
    """`light` is green, amber or red; or grey, if there is nothing to judge by."""

    light: str
    reason: str
    breaches: list[str] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)


def health_of(reader: Reader) -> Health:
    blocks: list[Block] = []
    light, reason = "grey", "No drift is measured for this kind of model."
    if reader.has("drift"):
        reason = "No row has arrived since the fit."
        if reader.has("gates") or reader.has("drift_by_period") or _has_new_rows(reader):
            reader.hold("watched")
            reader.hold("drift_counts")
            drift = reader.rows(
                "SELECT feature, psi, missing_share, training_missing_share, unseen_share FROM model.drift "
                "LEFT JOIN model.data_quality USING (sample, feature) WHERE sample = 'new' ORDER BY psi DESC, feature"
            )
            blocks += _by_period(reader)
            if drift.records:
                worst = drift.records[0]
                light = "red" if worst["psi"] > RED_PSI else "amber" if worst["psi"] > AMBER_PSI else "green"
                reason = say(
                    "The greatest PSI of the new rows is {}, in {}.", fixed(3)(worst["psi"]), remark(worst["feature"])
                )
                blocks.append(_drift_table(reader, drift))
    breaches = []
    if reader.has("gates"):
        gates = reader.rows(
            "SELECT *, CASE WHEN breached THEN 'breached' ELSE 'passed' END AS result FROM model.gates ORDER BY gate"
        )
        breaches = [
            f"the gate {each['gate']} = {each['threshold']:g} is breached: {each['measured']:.4g} for {each['detail']}."
            for each in gates.records
            if each["breached"]
        ]
        columns = {
            "threshold": ("Limit", number),
            "measured": ("Measured", number),
            "detail": ("On", remark),
            "result": ("Result", word),
        }
        blocks.insert(0, table("Gates", gates, "", gate=("Gate", text), **columns))
        if breaches:
            light, reason = "red", joined(*(_breach(each) for each in gates.records if each["breached"]))
        elif light == "grey":
            light, reason = "green", "Its gates are passed."
    return Health(light, reason, breaches, blocks + _challenge(reader))


def _breach(gate: dict[str, Any]) -> str:
    parts = gate["gate"], number(gate["threshold"]), number(gate["measured"]), remark(gate["detail"])
    return say("The gate {} = {} is breached: {} for {}.", *parts)


def _has_new_rows(reader: Reader) -> bool:
    view = "sample_sizes" if reader.holds("score_counts") else "samples" if reader.has("samples") else "drift"
    return bool(reader.rows(f"SELECT sample FROM model.{view} WHERE sample = 'new' LIMIT 1").records)


def _drift_table(reader: Reader, drift: Rows) -> Block:
    distance = reader.value("SELECT ks_distance FROM model.score_distance WHERE sample = 'new'")
    return table(
        "New rows against the training sample",
        drift,
        say(
            "The KS distance between their scores is {}. With few rows, PSI is high by chance alone.",
            fixed(3)(distance),
        ),
        feature=("Feature", remark),
        psi=("PSI", fixed(3)),
        missing_share=("Missing", percent),
        training_missing_share=("Missing in training", percent),
        unseen_share=("Unseen", percent),
    )


def _by_period(reader: Reader) -> list[Block]:
    if not reader.has("drift_by_period"):
        return []
    order = "ORDER BY TRY_CAST(period AS DOUBLE), period"
    rows = reader.rows(
        "SELECT period, MAX(psi) FILTER (WHERE feature = '(score)') AS score, "
        "MAX(psi) FILTER (WHERE feature <> '(score)') AS feature "
        f"FROM model.drift_by_period GROUP BY period {order}"
    )
    blocks = [_over_time("Drift by period", rows, {"score": "score", "worst feature": "feature"}, Axis("PSI"), "")]
    if reader.has("metrics_by_period"):
        rows = reader.rows(f"SELECT * FROM model.metrics_by_period {order}")
        maturing = "Only rows whose outcome is known count, so the latest periods may mislead."
        blocks += [
            _over_time(
                "Ranking by period", rows, {"Gini": "gini", "KS": "ks"}, Axis("Gini and KS", from_zero=False), maturing
            ),
            _over_time(
                "Calibration by period",
                rows,
                {"mean pd": "mean_pd", "bad rate": "event_rate"},
                Axis("Rate", percent=True),
                maturing,
            ),
        ]
    return blocks


def _over_time(title: str, rows: Rows, columns: dict[str, str], axis: Axis, caption: str) -> Block:
    places = list(range(len(rows.records)))
    series = [
        Series(label, places, rows.column(name), colour)
        for (label, name), colour in zip(columns.items(), charts.COLOURS, strict=False)
    ]
    return Chart(
        title, charts.lines(series, Axis("Period", whole=True, labels=rows.column("period")), axis), rows.sql, caption
    )


def _challenge(reader: Reader) -> list[Block]:
    if not reader.has("comparison"):
        return []
    reader.hold("challenge")
    measures = table(
        "The challenger beside the champion",
        reader.rows("SELECT * FROM model.comparison ORDER BY sample, role DESC"),
        "Held-out rows are those that neither version was fitted on.",
        sample=("Rows", word),
        role=("Role", word),
        model_version=("Version", count),
        n=("Known outcomes", count),
        gini=("Gini", fixed(4)),
        ks=("KS", fixed(4)),
        brier=("Brier score", fixed(4)),
    )
    swaps = table(
        "Decisions that would change",
        reader.rows(
            "SELECT * FROM model.swapped_decisions WHERE champion_decision <> challenger_decision ORDER BY ALL"
        ),
        sample=("Rows", word),
        champion_decision=("Champion", word),
        challenger_decision=("Challenger", word),
        n_rows=("Number", count),
        event_rate=("Bad rate", percent),
    )
    return [measures, swaps]
