"""Bootstrap intervals for each decile's lift."""

import numpy as np

from pyscore.fit.kernels.weights import design_effect
from pyscore.fit.kinds.binary.sample import Observed
from pyscore.model.base import Codes, Floats
from pyscore.model.kinds.binary import LiftInterval

_REPLICAS = 2000


def lift_intervals(observed: Observed, deciles: Codes, seed: int) -> list[LiftInterval]:
    """Return each decile's lift with its bootstrap interval, in the train and the test sample.

    Resampling rows is the same as drawing the counts of each decile's goods and bads from a multinomial.
    """
    classes = observed.sample.classes
    random = np.random.default_rng(seed)
    intervals = []
    if classes is None:
        return []
    codes = 2 * (deciles - 1) + (classes == 1) + 20 * observed.sample.table.in_test.view(np.int8)
    codes[~observed.known] = 40
    by_sample = np.bincount(codes, observed.weights, 41)[:40].reshape(2, 20)
    factors = observed.population.factors(np.arange(2.0)) if observed.population else 1
    for sample, cells in zip(("train", "test"), by_sample, strict=True):
        if not cells[1::2].any():
            continue
        repeats = 1.0
        if (accounts := observed.sample.accounts) is not None:
            rows = observed.known & (observed.sample.table.in_test == (sample == "test"))
            rates = cells[1::2] / np.maximum(cells[::2] + cells[1::2], 1e-300)
            repeats = design_effect(accounts[rows], observed.weights[rows], classes[rows] - rates[deciles[rows] - 1])
        training = observed.sample.training
        n = cells.sum() / training.sampling_effect if observed.sample.is_sampled else training.as_rows(cells.sum())
        size = max(round(n / repeats), 1)
        replicas = random.multinomial(size, np.round(cells / cells.sum(), 12) * (1 - 1e-10), _REPLICAS)
        counts = np.vstack([cells, replicas]).reshape(-1, 10, 2)
        in_population = _intervals(counts * factors)
        for decile, bounds in _intervals(counts).items():
            population_bounds = {f"population_{name}": value for name, value in in_population[decile].items()}
            intervals.append(LiftInterval(sample=sample, decile=decile, **bounds, **population_bounds))
    return intervals


def _intervals(counts: Floats) -> dict[int, dict[str, float]]:
    """Return each decile's lift and its interval: (2 x lift - the replicas' mean) +/- 1.96 standard deviations.

    `counts` is (draws, deciles, 2), with the goods before the bads. The first draw is the sample itself.
    """
    with np.errstate(all="ignore"):
        rates = counts[..., 1].sum(axis=1) / counts.sum(axis=(1, 2))
        lifts = counts[..., 1] / counts.sum(axis=2) / rates[:, None]
    intervals = {}
    for decile, (lift, *others) in enumerate(lifts.T, start=1):
        if np.isfinite(lift) and np.isfinite(others).any():
            centre = 2 * lift - np.nanmean(others)
            margin = 1.96 * np.nanstd(others)
            intervals[decile] = {"lift": lift, "low": centre - margin, "high": centre + margin}
    return intervals
