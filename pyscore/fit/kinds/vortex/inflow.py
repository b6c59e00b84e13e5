"""Fits the Poisson inflow of new accounts, and how it is spread over the classes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.special import chdtrc, gammaln, xlogy

from pyscore.errors import InputError
from pyscore.findings import Finding
from pyscore.fit.kernels.optimiser import NoMaximum, Point, maximise
from pyscore.messages import Message, fragment
from pyscore.model.base import Floats
from pyscore.model.kinds.vortex.model import NUDGE, InflowFit
from pyscore.model.kinds.vortex.variant import Inflow
from pyscore.model.summaries import Coefficient

LEAST_PERIODS_FOR_A_CURVE = 4
_RECENT_PERIODS = 6
# The significance level of the tests that choose the inflow's form and detect overdispersion.
_LEVEL = 0.05
# The imaginary step of complex-step differentiation.
_TINY_STEP = 1e-20


@dataclass(frozen=True)
class FittedInflow:
    """An inflow, with the statistics of its fit and any findings on it."""

    inflow: Inflow
    fit: InflowFit
    findings: list[Finding]


def _sigmoid(parameters: Any, periods: Floats) -> Any:
    a, b, theta = parameters
    return 1 / (a + b * np.exp(-theta * periods))


def _exponential(parameters: Any, periods: Floats) -> Any:
    a, b, theta = parameters
    return a + b * theta**periods


def _jacobian(function: Callable[[Any], Any], at: Floats) -> Floats:
    """Return a function's derivatives as (parameters, results), by complex steps, which are exact to the last digit."""
    return np.array([function(at + 1j * _TINY_STEP * unit).imag / _TINY_STEP for unit in np.eye(len(at))])


def _log_likelihood(entrants: Floats, means: Floats) -> float:
    """Return the Poisson log-likelihood: the sum over periods of y ln(mean) - mean - ln(y!)."""
    return float(np.sum(xlogy(entrants, means) - means - gammaln(entrants + 1)))


def _judged(
    entrants: Floats, means: Floats, coefficients: list[Coefficient], moved: Callable[[float], list[Inflow]]
) -> InflowFit:
    """Return a fit's statistics, with the likelihood-ratio test against the saturated model.

    `moved` gives the inflow moved by a number of standard errors, in each independent direction.
    """
    reached = _log_likelihood(entrants, means)
    deviance = max(2 * (_log_likelihood(entrants, entrants) - reached), 0.0)
    df = len(entrants) - len(coefficients)
    # Entrants that vary more than Poisson's say less of their mean.
    noise = deviance / df if df and chdtrc(df, deviance) < _LEVEL else 1.0
    nudged = moved(NUDGE * math.sqrt(noise))
    return InflowFit(coefficients=coefficients, log_likelihood=reached, deviance=deviance, df=df, nudged=nudged)


def _constant(entrants: Floats) -> FittedInflow:
    mean = float(entrants.mean())
    level = Coefficient(feature="a", estimate=mean, std_error=math.sqrt(mean / len(entrants)), part="inflow")

    def moved(errors: float) -> list[Inflow]:
        return [Inflow(form="constant", a=mean + errors * (level.std_error or 0))]

    return FittedInflow(
        Inflow(form="constant", a=mean), _judged(entrants, np.full(len(entrants), mean), [level], moved), []
    )


def _curve(form: Literal["sigmoid", "exponential"], periods: Floats, entrants: Floats) -> FittedInflow | None:
    """Fit 1 / (a + b exp(-theta i)) or a + b theta^i to Poisson entrants, by Fisher scoring from several starts.

    Both arrays are (periods,). None if the likelihood has no maximum, as when the inflow has not begun to level off.
    """
    if len(periods) < LEAST_PERIODS_FOR_A_CURVE or not entrants.any():
        return None
    third = max(len(periods) // 3, 1)
    unit = entrants.mean()
    early = entrants[:third].mean() + 0.5
    late = entrants[-third:].mean() + 0.6
    rates = np.array([0.5, 2, 5, 15]) / periods[-1]
    if form == "sigmoid":
        mean = _sigmoid
        starts = [np.log([late, early, rate]) for rate in rates]

        def natural(free: Any) -> Any:
            """Return a, b and theta from the logs of the limit, the first mean and theta, so no mean is negative."""
            a = np.exp(-free[0])
            theta = np.exp(free[2])
            return a, (np.exp(-free[1]) - a) * np.exp(theta), theta
    else:
        mean = _exponential
        slopes = [
            (rate, (late - early) / (math.exp(rate * periods[-1]) - math.exp(rate))) for rate in [*-rates, rates[1]]
        ]
        starts = [np.array([(early - b * math.exp(rate)) / unit, b / unit, rate * periods[-1]]) for rate, b in slopes]

        def natural(free: Any) -> Any:
            """Return a, b and theta from parameters of ordinary size."""
            return free[0] * unit, free[1] * unit, np.exp(free[2] / periods[-1])

    def likelihood(free: Floats) -> Point:
        with np.errstate(all="ignore"):  # a step too far is not finite, and the optimiser halves it
            means = mean(natural(free), periods)
            slopes = _jacobian(lambda at: mean(natural(at), periods), free)
            value = _log_likelihood(entrants, means) if np.all(means > 0) else -np.inf
            return Point(value, slopes @ (entrants / means - 1), (slopes / means) @ slopes.T)

    peaks = []
    for start in starts:
        try:
            peaks.append(maximise(likelihood, start))
        except NoMaximum:
            continue
    if not peaks:
        return None
    best = max(peaks, key=lambda peak: peak.value)
    estimates = dict(zip(("a", "b", "theta"), map(float, natural(best.parameters)), strict=True))
    change = _jacobian(lambda at: np.array(natural(at)), best.parameters)
    errors = np.sqrt(np.diag(change.T @ best.covariance @ change))
    coefficients = [
        Coefficient(feature=name, estimate=estimate, std_error=error, part="inflow")
        for (name, estimate), error in zip(estimates.items(), errors, strict=True)
    ]
    inflow = Inflow.model_validate({"form": form, **estimates})

    def moved(errors: float) -> list[Inflow]:
        spreads, axes = np.linalg.eigh(best.covariance)
        points = (natural(best.parameters + errors * direction) for direction in (axes * np.sqrt(np.abs(spreads))).T)
        return [Inflow(form=form, a=a, b=b, theta=theta) for a, b, theta in points]

    return FittedInflow(inflow, _judged(entrants, inflow.mean(periods, periods), coefficients, moved), [])


def planned_inflow(plan: float | list[float]) -> FittedInflow:
    """Return the inflow of a plan: one number for every step, or a list by step."""
    return FittedInflow(Inflow(form="planned", plan=plan if isinstance(plan, list) else [plan]), InflowFit(), [])


def fit_inflow(wanted: str | float | list[float], periods: Floats, entrants: Floats) -> FittedInflow:
    """Fit the `wanted` form of inflow to the entrants of these periods, both of (periods,), or take it as a plan."""
    if not isinstance(wanted, str):
        return planned_inflow(wanted)
    fitted = (
        _constant(entrants)
        if wanted == "constant"
        else _curve("exponential" if wanted == "exponential" else "sigmoid", periods, entrants)
    )
    if wanted == "auto":
        fitted = _curve_or_constant(fitted, entrants)
        fitted = _after_a_fall(fitted, periods, entrants) or fitted
    elif fitted is None:
        why = (
            "these entrants do not follow one"
            if len(periods) >= LEAST_PERIODS_FOR_A_CURVE
            else "there are too few periods"
        )
        raise InputError(f'a {wanted} inflow cannot be fitted: {why}. Set `inflow` to "auto", "constant" or a plan.')
    fit = fitted.fit
    if fit.df and chdtrc(fit.df, fit.deviance) < 0.01:
        inflow_misfit = Message(
            "inflow_misfit",
            "the entrants stray from the {form} inflow far more than sampling error allows (deviance {deviance:,.1f} "
            "on {degrees} degrees of freedom), so the forecast's intervals are too narrow. If you have a plan for new "
            "business, set `inflow` to it.",
            form=fitted.inflow.form,
            deviance=fit.deviance,
            degrees=fit.df,
        )
        fitted.findings.append(Finding.warning(inflow_misfit))
    return fitted


def _curve_or_constant(curve: FittedInflow | None, entrants: Floats) -> FittedInflow:
    """Return the sigmoid if it beats a constant, by a test that allows for more noise than Poisson's.

    Otherwise return the mean of all periods or, if those differ by more than chance, of the last few.
    """
    constant = _constant(entrants)
    if len(entrants) < LEAST_PERIODS_FOR_A_CURVE:
        inflow_constant = Message(
            "inflow_constant",
            "there are too few periods for a curve, so the inflow is their mean, {mean:,.1f}.",
            mean=constant.inflow.a,
        )
        constant.findings.append(Finding.note(inflow_constant))
        return constant
    if curve is not None:
        noise = max((curve.fit.deviance or 0) / (curve.fit.df or 1), 1)
        if chdtrc(2, max((constant.fit.deviance or 0) - (curve.fit.deviance or 0), 0) / noise) < _LEVEL:
            return curve
    span = fragment("all periods")
    if chdtrc(constant.fit.df, constant.fit.deviance) < _LEVEL and len(entrants) > _RECENT_PERIODS:
        constant = _constant(entrants[-_RECENT_PERIODS:])
        span = fragment("the last {periods} periods", periods=_RECENT_PERIODS)
    inflow_constant = Message(
        "inflow_constant",
        "the inflow is not sigmoid, so it is held at the mean of {span}, {mean:,.1f}.",
        span=span,
        mean=constant.inflow.a,
    )
    constant.findings.append(Finding.note(inflow_constant))
    return constant


def _after_a_fall(fitted: FittedInflow, periods: Floats, entrants: Floats) -> FittedInflow | None:
    """Return the level of the last periods if new business has stopped or nearly, which no smooth curve follows."""
    ahead = float(fitted.inflow.mean(periods[-1:] + 1, np.ones(1))[0])
    run = int(np.argmax(entrants[::-1] >= ahead / 4))
    if (
        run < 2
        or chdtrc(
            1,
            2
            * (
                _log_likelihood(entrants[-run:], entrants[-run:])
                - _log_likelihood(entrants[-run:], np.full(run, ahead))
            ),
        )
        > 1e-4
    ):
        return None
    level = _constant(entrants[-run:])
    inflow_stopped = Message(
        "inflow_stopped",
        "the last {periods} periods had {entrants:,.1f} entrants each, far fewer than before, and the forecast holds "
        "that level. Check that the snapshots have the new accounts, or set `inflow` to your plan.",
        periods=run,
        entrants=level.inflow.a,
    )
    level.findings.append(Finding.warning(inflow_stopped))
    return level


def fit_entry(periods: Floats, entrants: Floats, converging: bool) -> dict[str, Any]:
    """Return the fields of a `Variant` that spread entrants over the classes, from `entrants` of (periods, classes).

    The mix is their overall shares or, if `converging`, c + w gamma^i by the multinomial likelihood.
    """
    overall = entrants.sum(axis=0) / max(entrants.sum(), 1)
    if not entrants.any():
        return {"entry": np.eye(len(overall))[0].tolist()}
    if not converging:
        return {"entry": overall.tolist()}
    if len(periods) < LEAST_PERIODS_FOR_A_CURVE:
        raise InputError("there are too few periods for a converging `entry_mix`. Remove that setting.")

    def solve(gamma: float) -> tuple[float, Floats, Floats]:
        """Return the likelihood at this gamma, with the first period's mix and the limit's.

        Period i blends those two, and expectation-maximisation tells them apart.
        """
        fading = gamma ** (periods[:, None] - 1)
        first = overall
        limit = overall
        for _ in range(2000):
            mix = fading * first + (1 - fading) * limit
            early = entrants * fading * first / np.where(mix > 0, mix, 1)
            previous = limit
            first, limit = (counts.sum(axis=0) / max(counts.sum(), 1e-300) for counts in (early, entrants - early))
            if np.abs(limit - previous).max() < 1e-11:
                break
        return float(xlogy(entrants, mix).sum()), first, limit

    from scipy.optimize import minimize_scalar  # slow to import

    gamma = float(minimize_scalar(lambda trial: -solve(trial)[0], bounds=(0.01, 0.99), options={"xatol": 1e-6}).x)
    _, first, limit = solve(gamma)
    return {"entry": limit.tolist(), "entry_shift": ((first - limit) / gamma).tolist(), "gamma": gamma}
