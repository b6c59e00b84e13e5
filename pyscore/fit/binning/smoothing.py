"""Damps the noise in cells' bad rates, so that bins follow the trend and not its accidents."""

import numpy as np

from pyscore.fit.binning.counts import Counts
from pyscore.model.base import Floats

_MIN_CELLS = 6
# How far each cell moves towards the smooth curve. It keeps the rest of its own count, so a cut stays on a true step.
_SMOOTH_SHARE = 0.7
_STRENGTHS_TRIED = 40


def smoothed_events(counts: Counts) -> Floats:
    """Return each cell's events, as (cells,), moved most of the way to a smooth curve of the event rate.

    The curve s is Whittaker's: it minimises the sum of w (rate - s)^2 + strength x the sum of its squared second
    differences, with w = n / (p (1 - p)) at the overall rate p. The strength has the greatest restricted likelihood.
    """
    rate = counts.events.sum() / counts.n.sum()
    if len(counts) < _MIN_CELLS or not 0 < rate < 1:
        return counts.events
    precision = np.sqrt(counts.n / (rate * (1 - rate)))
    bends = np.diff(np.eye(len(counts)), 2, axis=0) / precision
    # The shapes that bend. A straight line is in none of them, and is never damped.
    _, sizes, shapes = np.linalg.svd(bends, full_matrices=False)
    amounts = shapes @ (counts.events / counts.n * precision)
    roughness = sizes**2
    strengths = np.geomspace(0.01 / roughness[0], 100 / roughness[-1], _STRENGTHS_TRIED)[:, None]
    damped = strengths * roughness / (1 + strengths * roughness)
    best = np.argmin((damped * amounts**2 - np.log(damped)).sum(axis=1))
    noise = (damped[best] * amounts) @ shapes / precision * counts.n
    return counts.events + _SMOOTH_SHARE * (np.clip(counts.events - noise, 0, counts.n) - counts.events)


def shrunken_rates(counts: Counts) -> Floats:
    """Return each category's event rate, as (cells,), drawn towards the overall rate p by how little backs it.

    It keeps the share n t / (1 + n t) of its distance from p. The categories' true rates have the variance
    t p (1 - p), which DerSimonian and Laird take from how far Pearson's statistic exceeds its degrees of freedom.
    """
    rates = counts.events / counts.n
    total = counts.n.sum()
    overall = counts.events.sum() / total
    if len(counts) < 2 or not 0 < overall < 1:
        return rates
    pearson = counts.n @ (rates - overall) ** 2 / (overall * (1 - overall))
    # With no excess, the order is still needed, and is that of the faintest real differences.
    excess = max(pearson - (len(counts) - 1), 1e-3)
    evidence = counts.n * excess / (total - counts.n @ counts.n / total)
    shrunken: Floats = overall + (rates - overall) * evidence / (1 + evidence)
    return shrunken
