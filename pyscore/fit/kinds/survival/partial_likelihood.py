"""Cox's partial likelihood with Efron's or Breslow's ties."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Self

import numpy as np

from pyscore.fit.kernels.batches import products
from pyscore.fit.kernels.optimiser import Point
from pyscore.fit.kernels.threads import in_threads
from pyscore.fit.kinds.survival.risk_sets import RiskSets
from pyscore.fit.kinds.survival.runs import Batch, Runs
from pyscore.model.base import Codes, Flags, Floats

# Beyond this many tied events at one time, Efron's sum is taken in this many even steps.
_MOST_STEPS = 100_000
# For some of the spells: a row of ones, and then a row per coefficient.
Features = Callable[[slice | Codes], Floats]


class Ties:
    """Each event time's events as steps, in which a growing share of the tied rows has left the risk set.

    Efron's method takes d tied events in d steps, and `gone`, of (steps,), is 0, 1 / d, ..., (d - 1) / d for them.
    Breslow's takes one step, with none gone.
    """

    def __init__(self, sets: RiskSets, efron: bool, counted: Flags | None = None) -> None:
        """Lay out the steps. If `counted`, of (times,), is given, only the times that it flags enter the likelihood."""
        self.sets = sets
        weights = sets.spells.weights
        self._steps = np.ones(sets.size, int)
        if efron:
            # Whole weights are repeated rows. Any others are averaged over the tied rows, as R does.
            is_whole = np.all(weights == 1) or np.all(weights == np.round(weights))
            tied_events = sets.deaths if is_whole else np.bincount(sets.time_of_event)
            self._steps = np.minimum(tied_events, _MOST_STEPS).astype(int)
        self._starts = np.cumsum(self._steps) - self._steps
        self.gone = (np.arange(self._steps.sum()) - self.by_step(self._starts)) / self.by_step(self._steps)
        included = np.ones(sets.size) if counted is None else counted.astype(float)
        self._weight = included * sets.deaths / self._steps
        self.event_weights = weights.take(sets.events) * included.take(sets.time_of_event)

    def by_step(self, per_time: Floats | Codes) -> Floats:
        """Repeat each event time's value for each of its steps: from (times,) to (steps,)."""
        return np.repeat(per_time, self._steps)

    def total(self, per_step: Floats) -> Floats:
        """Sum over each event time's steps, which share the weight of its events: from (steps,) to (times,)."""
        return self._weight * np.add.reduceat(per_step, self._starts)


class RiskTotals:
    """The denominators of the partial likelihood, and the baseline's steps. Every public array is (times,).

    `at_risk` and `at_events` sum weight x exp(predictor) over the rows at risk, and over those with the event. A step's
    remaining risk is at_risk - gone x at_events. `hazard` totals 1 over that, and `relief` totals gone over it.
    """

    def __init__(self, ties: Ties, at_risk: Floats, at_events: Floats) -> None:
        self._ties = ties
        self.at_risk = at_risk
        self.at_events = at_events
        self._inverse = 1 / (ties.by_step(at_risk) - ties.gone * ties.by_step(at_events))
        self.hazard = ties.total(self._inverse)
        self.relief = ties.total(ties.gone * self._inverse)

    @classmethod
    def of(cls, ties: Ties, risk: Floats) -> Self:
        """Return the totals of each spell's weight x exp(predictor), given as `risk` of (spells,)."""
        return cls(ties, ties.sets.at_risk(risk), ties.sets.at_events(risk))

    def log_likelihood(self, observed: float) -> float:
        """Return `observed` less the total of ln(remaining risk) over all steps.

        `observed` is the weighted sum of the counted events' linear predictors.
        """
        return observed + float(self._ties.total(np.log(self._inverse)).sum())

    def squares(self) -> list[Floats]:
        """Return the totals of gone^k / remaining risk^2 for k = 0, 1 and 2, each as (times,)."""
        gone = self._ties.gone * self._inverse
        return [self._ties.total(per_step) for per_step in (self._inverse**2, gone * self._inverse, gone**2)]


class PartialLikelihood:
    """Cox's partial likelihood at one set of coefficients, with its derivatives.

    The features are fetched a batch at a time, and never held.
    """

    def __init__(self, ties: Ties, runs: Runs, features: Features, coefficients: Floats) -> None:
        self._ties = ties
        self._runs = runs
        self._features = features
        self._coefficients = coefficients
        self._size = len(ties.sets.spells)
        stays = runs.stays
        by_run = np.empty((len(coefficients) + 1, len(stays.last)))

        def weigh(item: tuple[Batch, Floats]) -> Floats:
            batch, sums = item
            block = features(batch.rows)
            risk = ties.sets.spells.weights[batch.rows] * np.exp(coefficients @ block[1:])
            sums[:] = batch.by_run(block * risk)
            return risk

        self._risks = list(in_threads(weigh, zip(runs.batches, runs.split(by_run), strict=True), self._size))
        sums = in_threads(lambda per_run: (stays.at_risk(per_run), stays.at_events(per_run)), by_run, len(stays.last))
        at_risk, at_events = np.array(list(sums)).transpose(1, 0, 2)
        self.totals = RiskTotals(ties, at_risk[0], at_events[0])
        self._at_risk = at_risk[1:]
        self._at_events = at_events[1:]

    def _expected_products(self, scales: Sequence[Floats | float]) -> Floats:
        """Return the sum of x x' over the expected events, with each event time counted `scale` times.

        x starts with a 1, so the result is (scales, coefficients + 1, coefficients + 1). A scale is (times,) or a
        number.
        """
        runs = self._runs
        stays = self._runs.stays
        totals = self.totals
        exposures = np.array([stays.over_stay(scale * totals.hazard) for scale in scales])
        exposures[:, stays.events] -= [(scale * totals.relief)[stays.time_of_event] for scale in scales]

        def part(item: tuple[Batch, Floats, Floats]) -> Floats:
            batch, risk, batch_exposures = item
            block = self._features(batch.rows)
            return np.array([products(block, block * (risk * batch.by_row(exposure))) for exposure in batch_exposures])

        items = zip(runs.batches, self._risks, runs.split(exposures), strict=True)
        return reduce(np.add, in_threads(part, items, self._size))

    def _about_the_means(self, second: Floats, scale: Floats | float) -> Floats:
        """Turn one scale's expected products into covariances, by taking off the products of each step's means."""
        at_risk = self._at_risk
        at_events = self._at_events
        whole, mixed, tied = (scale * sums for sums in self.totals.squares())
        cross = (at_risk * mixed) @ at_events.T
        return second[1:, 1:] - (at_risk * whole) @ at_risk.T + cross + cross.T - (at_events * tied) @ at_events.T

    def informations(self, scales: Sequence[Floats]) -> list[Floats]:
        """Return, for each scale of (times,), the sum over events of it times the features' covariance in the risk set.

        Each is (coefficients, coefficients).
        """
        return list(map(self._about_the_means, self._expected_products(scales), scales))

    def point(self, observed: Floats) -> Point:
        """Return the log-likelihood, its gradient and its information.

        `observed`, of (coefficients,), holds the features' weighted sums over the counted events. The gradient is that
        less the sum of their means in the events' risk sets, and the information is the sum of their covariances there.
        """
        (second,) = self._expected_products([1.0])
        value = self.totals.log_likelihood(float(observed @ self._coefficients))
        return Point(value, observed - second[1:, 0], self._about_the_means(second, 1.0))

    def scores(self) -> Floats:
        """Return each spell's score residual, not weighted, as (coefficients, spells). It holds all the features.

        That is the sum over its stay of (x - the mean in the risk set) x (events - exp(predictor) x hazard).
        """
        sets = self._ties.sets
        features = self._features(slice(None))[1:]
        means = self.event_means()
        hazard = self.totals.hazard
        exposure = sets.over_stay(hazard)
        exposure[sets.events] -= self.totals.relief[sets.time_of_event]
        centres = np.array([sets.over_stay(mean * hazard) for mean in means]).reshape(features.shape)
        centres[:, sets.events] -= (means * self.totals.relief)[:, sets.time_of_event]
        scores: Floats = np.exp(self._coefficients @ features) * (centres - features * exposure)
        scores[:, sets.events] += features[:, sets.events] - means[:, sets.time_of_event]
        return scores

    def event_means(self) -> Floats:
        """Return each feature's risk-weighted mean in the risk set of each event time, as (coefficients, times)."""
        return (self._at_risk * self.totals.hazard - self._at_events * self.totals.relief) / self._ties.sets.deaths
