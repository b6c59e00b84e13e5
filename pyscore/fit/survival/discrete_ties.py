"""Cox's discrete (conditional logistic) likelihood at the times with tied events.

Given d events among the rows at risk, it needs the sum over all d-subsets of the product of their risks. That is a
point probability of a sum of Bernoulli trials, which is read off their characteristic function to machine precision.
"""

import numpy as np
from scipy.special import expit

from pyscore.errors import InputError
from pyscore.fit.optimiser import Point
from pyscore.fit.survival.risk_sets import RiskSets
from pyscore.model.base import Floats

MOST_ROWS_AT_RISK = 2_000_000


class DiscreteTies:
    def __init__(self, sets: RiskSets) -> None:
        weights = sets.spells.weights
        if np.any(weights != np.round(weights)):
            raise InputError('discrete ties count rows, so the weights must be whole numbers. Use `ties = "efron"`.')
        self._sets = sets
        self.tied = sets.deaths > 1
        if (work := int(sets.at_risk(np.ones(len(weights)))[self.tied].sum())) > MOST_ROWS_AT_RISK:
            raise InputError(
                f"discrete ties are limited to {MOST_ROWS_AT_RISK:,} rows at risk, summed over the tied times, and "
                f'this fit has {work:,}. Use `ties = "efron"`, which is close.'
            )
        strata = sets.strata[np.maximum(sets.last, 1) - 1]
        order = np.argsort(strata, kind="stable")
        bounds = np.searchsorted(strata[order], np.arange(sets.strata.max() + 2))
        self._at_risk = {}
        for time in np.flatnonzero(self.tied):
            rows = order[bounds[sets.strata[time]] : bounds[sets.strata[time] + 1]]
            self._at_risk[time] = rows[(sets.first[rows] <= time) & (time < sets.last[rows])]

    def point(self, matrix: Floats, predictor: Floats) -> Point:
        spells = self._sets.spells
        value, gradient, information = 0.0, np.zeros(len(matrix)), np.zeros((len(matrix),) * 2)
        for time, rows in self._at_risk.items():
            weights, deaths = spells.weights[rows], self._sets.deaths[time]
            if deaths == weights.sum():
                continue
            features = matrix[:, rows] - np.average(matrix[:, rows], axis=1, weights=weights)[:, None]
            log_sum, mean, covariance = _subsets(features, predictor[rows], weights, deaths)
            ended = weights * (spells.event[rows] & (self._sets.last[rows] == time + 1))
            value += float(ended @ predictor[rows]) - log_sum
            gradient += features @ ended - mean
            information += covariance
        return Point(value, gradient, information)


def _subsets(features: Floats, predictor: Floats, weights: Floats, size: float) -> tuple[float, Floats, Floats]:
    """The log of the sum over subsets, and the mean and covariance of a subset's feature totals."""
    # Shifting the log-odds so that `size` events are expected puts the wanted probability at the peak.
    reach = np.abs(predictor).max() + np.log(weights.sum()) + 1
    from scipy.optimize import brentq  # slow to import

    shift = brentq(lambda shift: weights @ expit(predictor + shift) - size, -reach, reach, xtol=1e-3)
    chance = expit(predictor + shift)
    variance = weights @ (chance * (1 - chance))
    nodes = 2 * int(min(weights.sum() / 2, 5 * np.sqrt(variance) + 12)) + 3
    angles = 2 * np.pi * np.arange(nodes // 2 + 1) / nodes
    angles = angles[variance * (1 - np.cos(angles)) < 40]
    turned = chance[:, None] * np.exp(1j * angles)
    factors = 1 - chance[:, None] + turned
    terms = np.exp(weights @ np.log(factors) - 1j * size * angles) * np.where(angles > 0, 2, 1)
    probability = terms.sum().real / nodes
    terms /= probability * nodes
    included = turned / factors
    totals = (features * weights) @ included
    mean = (totals @ terms).real
    own = weights * ((included * (1 - included)) @ terms).real
    centred = totals - mean[:, None]
    covariance = ((centred * terms) @ centred.T).real + (features * own) @ features.T
    return float(np.log(probability) + weights @ np.logaddexp(0, predictor + shift) - size * shift), mean, covariance
