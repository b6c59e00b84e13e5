"""A model's health: how far today's rows are from its training sample, and its gates."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pyscore.compile.validation import MOST_PSI
from pyscore.errors import listing
from pyscore.findings import Finding, code_and_feature
from pyscore.reports import charts
from pyscore.reports.blocks import Block, Chart, Rows, Section, table
from pyscore.reports.charts import Axis, Series
from pyscore.reports.fallen_ranking import falls_in_ranking
from pyscore.reports.formats import count, fixed, number, percent, remark, text, word
from pyscore.reports.language import joined, say
from pyscore.reports.opening import LIVE_AUC
from pyscore.reports.reader import Reader

# The usual rules of thumb for the population stability index.
AMBER_PSI = 0.1
RED_PSI = MOST_PSI
GATE_RESULT = "CASE WHEN breached THEN 'breached' WHEN too_few_rows THEN 'too few rows' ELSE 'passed' END"
_NOT_MONITORED = "Not monitored"


@dataclass(frozen=True)
class Health:
    """A model's traffic light, with the reason for it and the blocks that back it.

    `light` is green, amber or red; or grey, if there is nothing to judge by. `label` says it in words.
    """

    light: str
    label: str
    reason: str
    breaches: list[str] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    # The sentences of `reason` that say how the AUC has fallen.
    falls: list[str] = field(default_factory=list)

    @property
    def is_monitored(self) -> bool:
        """Whether the model has drift or gates to be judged by."""
        return self.label != _NOT_MONITORED


def health_of(reader: Reader, counted_warnings: Sequence[Finding], section: Section) -> Health:
    """Judge a model by its drift, gates and ranking. `counted_warnings` are those that `max_warnings` counts."""
    health = Health("grey", _NOT_MONITORED, "No drift is measured for this kind of model.")
    if reader.has("latest_drift"):
        health = _drift(reader)
    if reader.has("gates"):
        health = _with_gates(reader, health, counted_warnings)
    if reader.has("auc_test") and any(figure.name == LIVE_AUC for figure in section.figures):
        health = _with_ranking(health, falls_in_ranking(reader))
    return replace(health, blocks=health.blocks + _challenge(reader))


def _with_ranking(health: Health, falls: list[str]) -> Health:
    """Add to the verdict that new rows are ranked worse than at the fit."""
    if not falls:
        return health
    if health.light in ("red", "amber"):
        return replace(health, reason=joined(health.reason, *falls), falls=falls)
    return replace(health, light="amber", label="Ranks worse", reason=joined(*falls), falls=falls)


def _drift(reader: Reader) -> Health:
    quiet = Health("grey", "No new rows", "No row has arrived since the fit.")
    needs_every_row = reader.has("gates") or reader.has("drift_by_period") or reader.has("comparison")
    if not (needs_every_row or _has_new_rows(reader)):
        return quiet
    needs_every_row |= not reader.knows_applicants
    reader.hold("watched", where="true" if needs_every_row else "sample = 'new' OR is_latest")
    reader.hold("drift_counts")
    reader.hold("latest_drift")
    drift = reader.rows("SELECT * FROM model.latest_drift ORDER BY psi DESC, feature")
    blocks = _by_period(reader)
    if not drift.records:
        return replace(quiet, blocks=blocks)
    blocks.append(_drift_table(reader, drift))
    shifted = [row for row in drift.records if row["is_significant"] and row["psi"] > AMBER_PSI]
    if not shifted and max(drift.column("chance_psi")) > RED_PSI:
        few = say("The latest arrivals are too few ({}) to tell drift from noise.", count(drift.records[0]["n"]))
        return Health("grey", "Too few rows", few, blocks=blocks)
    if not shifted:
        return Health("green", "Healthy", "The latest arrivals show no significant drift.", blocks=blocks)
    psi = shifted[0]["psi"]
    feature = remark(shifted[0]["feature"])
    reason = say("The latest arrivals have drifted: a PSI of {} in {}.", fixed(3)(psi), feature)
    return Health("red" if psi > RED_PSI else "amber", say("Drift in {}", feature), reason, blocks=blocks)


def _with_gates(reader: Reader, health: Health, counted_warnings: Sequence[Finding]) -> Health:
    gates = reader.rows(f"SELECT *, {GATE_RESULT} AS result FROM model.gates ORDER BY gate")
    columns = {
        "threshold": ("Limit", number),
        "measured": ("Measured", number),
        "detail": ("On", remark),
        "result": ("Result", word),
    }
    breached, undecided = (
        gates.by("result").get(result, Rows("", [])).records for result in ("breached", "too few rows")
    )
    health = replace(
        health,
        blocks=[table("Gates", gates, "", gate=("Gate", text), **columns), *health.blocks],
        remarks=[f"there are too few new rows to judge the gate {gate['gate']}." for gate in undecided],
        breaches=[_breach_for_the_terminal(gate, counted_warnings) for gate in breached],
    )
    if breached:
        return replace(health, light="red", label="Gate breached", reason=joined(*map(_breach, breached)))
    if health.light == "grey" and not undecided:
        return replace(health, light="green", label="Healthy", reason="Its gates are passed.")
    return health


def _breach_for_the_terminal(gate: dict[str, Any], counted_warnings: Sequence[Finding]) -> str:
    """Describe a breach in English. One of `max_warnings` names its warnings as `accept_warnings` takes them."""
    breach = (
        f"the gate {gate['gate']} = {gate['threshold']:g} is breached: {gate['measured']:.4g} for {gate['detail']}."
    )
    if gate["gate"] != "max_warnings" or not counted_warnings:
        return breach
    names = [code_and_feature(warning) for warning in counted_warnings]
    return f"{breach} It counts {listing(dict.fromkeys(names))}; list any that you accept in `gates.accept_warnings`."


def _breach(gate: dict[str, Any]) -> str:
    parts = gate["gate"], number(gate["threshold"]), number(gate["measured"]), remark(gate["detail"])
    return say("The gate {} = {} is breached: {} for {}.", *parts)


def _has_new_rows(reader: Reader) -> bool:
    view = "sample_sizes" if reader.holds("score_counts") else "samples" if reader.has("samples") else "drift"
    return bool(reader.rows(f"SELECT sample FROM model.{view} WHERE sample = 'new' LIMIT 1").records)


def _drift_table(reader: Reader, drift: Rows) -> Block:
    period = drift.records[0]["period"]
    distance = reader.rows("SELECT ks_distance FROM model.score_distance WHERE sample = 'new'").column("ks_distance")
    return table(
        "The latest arrivals against the applicants at the fit",
        drift,
        joined(
            say("{} rows.", count(drift.records[0]["n"])),
            say("They are those of the period {}.", remark(period)) if reader.has("drift_by_period") else "",
            *(
                say("For all arrivals, the KS distance of the scores is {}.", fixed(3)(ks_distance))
                for ks_distance in distance
            ),
        ),
        feature=("Feature", remark),
        psi=("PSI", fixed(3)),
        chance_psi=("Noise alone, up to", fixed(3)),
        missing_share=("Missing", percent),
        usual_missing_share=("Missing at the fit", percent),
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
        reader.hold("metrics_by_period")
        rows = reader.rows(f"SELECT * FROM model.metrics_by_period WHERE is_mature {order}")
        maturing = "Periods whose outcomes are not mature are left out. Set `maturity` to say how many."
        blocks += [
            _over_time(
                "Ranking by period", rows, {"Gini": "gini", "KS": "ks"}, Axis("Gini and KS", from_zero=False), maturing
            ),
            _over_time(
                "Calibration by period",
                rows,
                {"mean PD": "population_mean_pd", "bad rate": "population_event_rate"},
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
    """Return the tables that compare the challenger with the champion, if there is a challenger."""
    if not reader.has("comparison"):
        return []
    reader.hold("challenge")
    columns = {
        "n": ("Known outcomes", count),
        "gini": ("Gini", fixed(4)),
        "ks": ("KS", fixed(4)),
        "population_brier": ("Brier score", fixed(4)),
    }
    if reader.has("waterfall"):
        columns = {
            "approval_rate": ("Approved", percent),
            "referral_rate": ("Referred", percent),
            "bad_rate": ("Bad rate if approved", percent),
        }
    measures = table(
        "The challenger beside the champion",
        reader.rows("SELECT * FROM model.comparison ORDER BY sample, role DESC"),
        "Held-out rows are those that neither version was fitted on.",
        sample=("Rows", word),
        role=("Role", word),
        model_version=("Version", count),
        **columns,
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
        population_event_rate=("Bad rate", percent),
    )
    return [measures, swaps]
