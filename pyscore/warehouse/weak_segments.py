"""Finds the segments in which a model is clearly worse than in the others, beyond chance."""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import Any

from scipy.special import ndtr

from pyscore.findings import Finding
from pyscore.messages import Message, fragment
from pyscore.warehouse.database import Connection, records

# The share of runs on which a model that is alike in all segments gets such a finding all the same.
_FALSE_ALARMS = 0.01
# Smaller gaps are no cause for action, however many rows show them.
_LEAST_GINI_GAP = 0.1
_LEAST_RATIO = 1.25
_LEAST_OF_A_CLASS = 10

Row = dict[str, Any]


def weak_segments(connection: Connection, metrics: str, deciles: str) -> list[Finding]:
    """Return a note for each segment that ranks worse than the rest of its column, or whose PD is too low.

    `metrics` and `deciles` are the queries of a model's `metrics_by_segment` and `deciles_by_segment`.
    """
    totals = "segment, value, sample, SUM(expected_events) AS expected, SUM(effective_n) AS effective_n"
    rows = records(
        connection,
        f"FROM ({metrics}) JOIN (SELECT {totals} FROM ({deciles}) GROUP BY ALL) USING (segment, value, sample) "
        "ORDER BY sample, segment, value",
    )
    columns = [list(values) for _, values in groupby(rows, lambda row: (row["sample"], row["segment"]))]
    found: dict[tuple[str, str, str], Finding] = {}
    for column in columns:
        # Each column gets an equal share, so that one of many values does not deafen the others. A value has two tests.
        level = _FALSE_ALARMS / (2 * len(columns) * len(column))
        for row in column:
            others = [other for other in column if other is not row]
            for finding in [*_ranks_worse(row, others, level), *_pd_too_low(row, others, level)]:
                # The samples come as new, test and train, and the first to show it is told.
                found.setdefault((row["segment"], row["value"], finding.code), finding)
    return list(found.values())


def _sample(row: Row) -> str:
    return {"train": fragment("training"), "test": fragment("test"), "new": fragment("new")}[row["sample"]]


def _ranks_worse(row: Row, others: list[Row], level: float) -> Iterator[Finding]:
    """Yield a note if a segment's AUC is well under the mean of the others', which are weighted by their bad rows."""
    ranked = [other for other in others if _can_rank(other)]
    if not (ranked and _can_rank(row)):
        return
    size = sum(other["events"] for other in ranked)
    usual = sum(other["events"] * other["auc"] for other in ranked) / size
    variance = sum((other["events"] / size) ** 2 * _auc_variance(other, usual) for other in ranked)
    variance += _auc_variance(row, (usual + row["auc"]) / 2)
    if 2 * (usual - row["auc"]) >= _LEAST_GINI_GAP and ndtr((row["auc"] - usual) / math.sqrt(variance)) < level:
        yield Finding.note(
            Message(
                "segment_ranks_worse",
                "where {segment} is {value}, the Gini of the {sample} rows is {gini:.2f}, against {usual:.2f} in the "
                "other segments. See `metrics_by_segment`.",
                segment=row["segment"],
                value=row["value"],
                sample=_sample(row),
                gini=row["gini"],
                usual=2 * usual - 1,
            ),
            row["segment"],
        )


def _pd_too_low(row: Row, others: list[Row], level: float) -> Iterator[Finding]:
    """Yield a note if a segment's bad rows over those expected are well above 1, and above the others' ratio."""
    events, expected = (sum(other[name] or 0 for other in others) for name in ("events", "expected"))
    if not (expected and row["expected"]):
        return
    ratio = row["events"] / row["expected"]
    usual = max(events / expected, 1)
    # The root of a count has a variance of a quarter, which makes the tail right even for a few bad rows.
    repeats = row["design_effect"] or row["n"] / row["effective_n"]
    std_error = math.sqrt(repeats * (1 / row["expected"] + 1 / expected)) / 2
    if ratio >= _LEAST_RATIO * usual and ndtr((math.sqrt(usual) - math.sqrt(ratio)) / std_error) < level:
        yield Finding.note(
            Message(
                "segment_pd_too_low",
                "where {segment} is {value}, the {sample} rows have {events:,.0f} bad for {expected:,.0f} expected, "
                "which the other segments do not. See `deciles_by_segment`.",
                segment=row["segment"],
                value=row["value"],
                sample=_sample(row),
                events=row["events"],
                expected=row["expected"],
            ),
            row["segment"],
        )


def _can_rank(row: Row) -> bool:
    return row["auc"] is not None and min(row["events"], row["n"] - row["events"]) >= _LEAST_OF_A_CLASS


def _auc_variance(row: Row, auc: float) -> float:
    """Return the variance of a segment's AUC: DeLong's, or Hanley and McNeil's at `auc` if that is larger."""
    bads = row["events"]
    goods = row["n"] - bads
    spread = auc * (1 - auc) + bads * (auc / (2 - auc) - auc**2) + goods * (2 * auc**2 / (1 + auc) - auc**2)
    repeats = row["auc_design_effect"] or row["n"] / row["effective_n"]
    return float(max(repeats * spread / (bads * goods), (row["auc_std_error"] or 0) ** 2, 1e-12))
