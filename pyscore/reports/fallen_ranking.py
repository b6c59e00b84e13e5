"""Tells whether a model ranks new rows worse than it did at the fit."""

from math import hypot, sqrt
from statistics import NormalDist
from typing import Any

from pyscore.compile.validation import LEVEL
from pyscore.reports.formats import fixed, remark
from pyscore.reports.language import say
from pyscore.reports.performance import MIN_HEADLINE_EVENTS
from pyscore.reports.reader import Reader

# Among very many rows, a fall that nobody would act on is still significant.
_LEAST_FALL = 0.02
# Each period is a test of its own, so at the usual level one month in twenty would raise a false alarm.
_LEVEL_OF_A_PERIOD = 0.01


def falls_in_ranking(reader: Reader) -> list[str]:
    """Return a sentence if the AUC has fallen beyond chance on all new rows, and one if it has in the latest period."""
    (test,) = reader.rows(
        "SELECT tested.*, n, events FROM model.auc_test AS tested JOIN model.metrics USING (sample) "
        "WHERE sample = 'new'"
    ).records
    if test["p_value"] is None:
        return []
    at_the_fit = fixed(3)(test["auc_at_fit"])
    falls: list[str] = []
    if test["p_value"] < LEVEL and test["auc_at_fit"] - test["auc"] > _LEAST_FALL:
        pooled = "The AUC has fallen beyond chance, from {} at the fit to {} on new rows."
        falls.append(say(pooled, at_the_fit, fixed(3)(test["auc"])))
    # Many sound months hide one in which the model has stopped working. A period that holds all new rows is told above.
    if (period := _latest_period(reader)) and period["n"] != test["n"] and _has_fallen_in(period, test):
        latest = "In the period {} the AUC is {}, against {} at the fit."
        falls.append(say(latest, remark(period["period"]), fixed(3)(period["auc"]), at_the_fit))
    return falls


def _latest_period(reader: Reader) -> dict[str, Any] | None:
    """Return the measures of the latest mature period that has enough of both outcomes."""
    if not reader.has("metrics_by_period"):
        return None
    periods = reader.rows(
        f"SELECT * FROM model.metrics_by_period WHERE is_mature AND LEAST(events, n - events) >= {MIN_HEADLINE_EVENTS} "
        "AND period <> '(missing)' ORDER BY TRY_CAST(period AS DOUBLE) DESC, period DESC LIMIT 1"
    )
    return next(iter(periods.records), None)


def _has_fallen_in(period: dict[str, Any], pooled: dict[str, Any]) -> bool:
    """Test a period's AUC. Its error is DeLong's of all new rows, scaled by the root of 1 / bads + 1 / goods."""
    own, of_all = (1 / rows["events"] + 1 / (rows["n"] - rows["events"]) for rows in (period, pooled))
    error = hypot(pooled["auc_std_error"] * sqrt(own / of_all), pooled["std_error_at_fit"])
    fall = pooled["auc_at_fit"] - period["auc"]
    return bool(fall > max(_LEAST_FALL, NormalDist().inv_cdf(1 - _LEVEL_OF_A_PERIOD) * error))
