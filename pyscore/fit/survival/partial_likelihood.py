"""Cox's partial likelihood with Efron's or Breslow's ties."""

from functools import cached_property, reduce

import numpy as np

from pyscore.fit.batches import batches_of, products
from pyscore.fit.optimiser import Point
from pyscore.fit.survival.risk_sets import RiskSets
from pyscore.fit.threads import in_threads
from pyscore.model.base import Flags, Floats

# Beyond this many tied events at one time, Efron's sum is taken in this many even steps.
_MOST_STEPS = 100_000


class Ties:
    """Each event time's events as steps, in which a growing share of the tied rows has left the risk set."""

    def __init__(self, sets: RiskSets, efron: bool, counted: Flags | None = None) -> None:
        """Only the `counted` event times enter the likelihood."""
        self.sets = sets
        weights = sets.spells.weights
        steps = np.ones(sets.size, int)
        if efron:
            # Whole weights are repeated rows. Any others are averaged over the tied rows, as R does.
            is_whole = np.all(weights == np.round(weights))
            steps = np.minimum(sets.deaths if is_whole else np.bincount(sets.own), _MOST_STEPS).astype(int)
        self.time = np.repeat(np.arange(sets.size), steps)
        self.gone = (np.arange(len(self.time)) - (np.cumsum(steps) - steps)[self.time]) / steps[self.time]
        included = np.ones(sets.size) if counted is None else counted.astype(float)
        self.weight = (included * sets.deaths / steps)[self.time]
        self.event_weights = np.zeros(len(weights))
        self.event_weights[sets.events] = weights[sets.events] * included[sets.own]

    def total(self, per_step: Floats) -> Floats:
        return np.bincount(self.time, self.weight * per_step, self.sets.size).astype(float)


class PartialLikelihood:
    """At one linear predictor. `matrix` has a row per coefficient and a column per spell."""

    def __init__(self, ties: Ties, matrix: Floats, predictor: Floats) -> None:
        self._ties, self._sets, self._matrix = ties, ties.sets, matrix
        self._predictor = predictor
        self.risk = self._sets.spells.weights * np.exp(predictor)
        self.at_risk, self.at_events = self._sets.at_risk(self.risk), self._sets.at_events(self.risk)
        self._remaining = self.at_risk[ties.time] - ties.gone * self.at_events[ties.time]
        self.hazard = ties.total(1 / self._remaining)
        self.relief = ties.total(ties.gone / self._remaining)

    @cached_property
    def _feature_sums(self) -> tuple[Floats, Floats]:
        def sums(values: Floats) -> tuple[Floats, Floats]:
            weighted = values * self.risk
            return self._sets.at_risk(weighted), self._sets.at_events(weighted)

        found = np.array(list(in_threads(sums, self._matrix, len(self.risk)))).reshape(-1, 2, self._sets.size)
        return found[:, 0], found[:, 1]

    def expected(self, scale: Floats | float = 1.0) -> Floats:
        """Each row's weighted expected events, with each event time counted `scale` times."""
        exposure = self._sets.over_stay(scale * self.hazard)
        exposure[self._sets.events] -= (scale * self.relief)[self._sets.own]
        return self.risk * exposure

    def information(self, scale: Floats | float = 1.0, expected: Floats | None = None) -> Floats:
        """The sum over event times of `scale` times the features' covariance in the risk set."""
        expected = self.expected(scale) if expected is None else expected
        matrix, size = self._matrix, len(expected)
        parts = in_threads(
            lambda rows: products(matrix[:, rows], matrix[:, rows] * expected[rows]),
            batches_of(size, len(matrix)),
            size,
        )
        second = reduce(np.add, parts)
        at_risk, at_events = self._feature_sums
        whole, mixed, tied = (
            scale * self._ties.total(self._ties.gone**power / self._remaining**2) for power in range(3)
        )
        cross = (at_risk * mixed) @ at_events.T
        information: Floats = (
            second - (at_risk * whole) @ at_risk.T + cross + cross.T - (at_events * tied) @ at_events.T
        )
        return information

    def point(self) -> Point:
        value = float(self._ties.event_weights @ self._predictor - self._ties.weight @ np.log(self._remaining))
        if not len(self._matrix):
            return Point(value, np.zeros(0), np.zeros((0, 0)))
        expected = self.expected()
        return Point(value, self._matrix @ (self._ties.event_weights - expected), self.information(1.0, expected))

    def schoenfeld(self) -> Floats:
        """Each event's features, less their mean in its risk set."""
        at_risk, at_events = self._feature_sums
        means = (at_risk * self.hazard - at_events * self.relief) / self._sets.deaths
        residuals: Floats = self._matrix.take(self._sets.events, axis=1) - means.take(self._sets.own, axis=1)
        return residuals
