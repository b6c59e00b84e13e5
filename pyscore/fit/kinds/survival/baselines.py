"""The baseline hazard that goes with a given linear predictor."""

import numpy as np

from pyscore.errors import InputError
from pyscore.fit.kernels.optimiser import NoMaximum, Point, maximise, with_numeric_parameters
from pyscore.fit.kinds.survival.partial_likelihood import RiskTotals, Ties
from pyscore.fit.kinds.survival.risk_sets import RiskSets
from pyscore.fit.kinds.survival.spells import Spells
from pyscore.model.base import Floats
from pyscore.model.kinds.survival.hazards import Baseline

# Stands for the infinite step where everyone at risk has the event.
_CERTAIN = 1e9
# Numeric derivatives cannot settle a search more finely than this.
_SETTLED = 1e-6
_TOO_FEW_TIMES = 'the Weibull baseline does not converge: the event times are too few. Use `baseline = "step"`.'


def estimate_baselines(sets: RiskSets, predictor: Floats, method: str, efron: bool, strata: int) -> list[Baseline]:
    """Return each stratum's baseline, for a row whose predictor is 0. `predictor` is (spells,).

    A "step" at an event time is its events over the sum of weight x exp(predictor) at risk, with Efron's allowance for
    ties if `efron` is set.
    """
    spells = sets.spells
    if method == "weibull":
        return [
            _weibull(spells[spells.stratum == stratum], predictor[spells.stratum == stratum])
            for stratum in range(strata)
        ]
    totals = RiskTotals.of(Ties(sets, efron), spells.weights * np.exp(predictor))
    steps = totals.hazard if method == "step" else _kalbfleisch_prentice(sets, totals, np.exp(predictor[sets.events]))
    last_times = np.zeros(strata)
    np.maximum.at(last_times, spells.stratum, spells.time)
    baselines = []
    for stratum in range(strata):
        in_stratum = sets.strata == stratum
        baseline = Baseline(
            last_time=last_times[stratum],
            gaps=(spells if strata == 1 or spells.entry is None else spells[spells.stratum == stratum]).gaps(),
            times=sets.times[in_stratum].tolist(),
            cum_hazard=np.cumsum(steps[in_stratum]).tolist(),
            tied_relief=totals.relief[in_stratum].tolist() if method == "step" and totals.relief.any() else [],
        )
        baselines.append(baseline)
    return baselines


def _kalbfleisch_prentice(sets: RiskSets, totals: RiskTotals, ratios: Floats) -> Floats:
    """Return Kalbfleisch and Prentice's step at each event time, as (times,). `ratios` is (events,).

    It solves: the sum over that time's events of risk / (1 - exp(-step x ratio)) = the total risk at risk, where risk =
    weight x ratio. Newton's method approaches that from below.
    """
    certain = totals.at_events >= totals.at_risk * (1 - 1e-12)
    risk = sets.spells.weights[sets.events] * ratios
    steps = sets.deaths / totals.at_risk
    for _ in range(200):
        chance = -np.expm1(-steps[sets.time_of_event] * ratios)
        excess = np.bincount(sets.time_of_event, risk / chance) - totals.at_risk
        slope = np.bincount(sets.time_of_event, risk * ratios * (1 - chance) / chance**2)
        change = np.where(certain, 0.0, excess / np.where(slope > 0, slope, np.inf))
        steps += change
        if np.all(np.abs(change) <= 1e-13 * steps):
            break
    return np.where(certain, _CERTAIN, steps)


def _weibull(spells: Spells, predictor: Floats) -> Baseline:
    """Fit the baseline H(t) = (t / scale)^k by maximum likelihood, for a `predictor` of (spells,).

    With D events and E(k) the sum of weight x exp(predictor) x (time^k - entry^k), the shape k maximises D (ln k - ln
    E(k)) + k x the events' sum of ln(time). Then scale^k = E(k) / D.
    """
    events = spells.weights * spells.event
    if not events.any() or np.any(spells.time[spells.event] == 0):
        raise InputError(
            'a Weibull baseline needs events in every stratum, and none at time 0. Use `baseline = "step"`.'
        )
    longest = spells.time.max()
    ends = np.concatenate([spells.time, spells.starts]) / longest
    risk = spells.weights * np.exp(predictor)
    logs = np.log(ends[ends > 0])
    signed = np.concatenate([risk, -risk])[ends > 0]
    count = events.sum()
    log_sum = events[spells.event] @ np.log(spells.time[spells.event] / longest)

    def likelihood(log_shape: Floats) -> Point:
        shape = np.exp(log_shape[0])
        exposure = signed * np.exp(shape * logs)
        mean = exposure @ logs / exposure.sum()
        square = exposure @ logs**2 / exposure.sum()
        slope = shape * (log_sum - count * mean)
        value = count * (log_shape[0] - np.log(exposure.sum())) + shape * log_sum
        return Point(value, np.array([count + slope]), np.array([[count * shape**2 * (square - mean**2) - slope]]))

    try:
        shape = float(np.exp(maximise(likelihood, np.zeros(1)).parameters[0]))
    except NoMaximum:
        raise InputError(_TOO_FEW_TIMES) from None
    log_scale = np.log(longest) + np.log(signed @ np.exp(shape * logs) / count) / shape
    if spells.event_after is not None:
        log_scale, shape = _within_windows(spells, predictor, log_scale, shape)
    return Baseline(last_time=longest, gaps=spells.gaps(), log_scale=log_scale, shape=shape)


def _within_windows(spells: Spells, predictor: Floats, log_scale: float, shape: float) -> tuple[float, float]:
    """Return a Weibull baseline's log scale and shape, where each event has the chance S(its window's start) - S(time).

    The search starts from the values given, which take the events' times as exact.
    """
    assert spells.event_after is not None
    safe_until = np.where(spells.event, np.maximum(spells.event_after, spells.starts), spells.time)

    def likelihood(_: Floats, logs: Floats) -> Point:
        with np.errstate(all="ignore"):  # a step too far is not finite, and the optimiser halves it
            before, safe, after = (
                np.exp(predictor) * (time / np.exp(logs[0])) ** np.exp(logs[1])
                for time in (spells.starts, safe_until, spells.time)
            )
            in_window = np.log(-np.expm1(safe - after)[spells.event])
        value = spells.weights @ (before - safe) + spells.weights[spells.event] @ in_window
        return Point(float(value), np.zeros(0), np.zeros((0, 0)))

    start = np.array([log_scale, np.log(shape)])
    try:
        logs = maximise(lambda at: with_numeric_parameters(likelihood, at, 2), start, _SETTLED).parameters
    except NoMaximum:
        raise InputError(_TOO_FEW_TIMES) from None
    return float(logs[0]), float(np.exp(logs[1]))
