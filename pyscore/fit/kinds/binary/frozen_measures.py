"""Measures that are frozen at the fit: the AUC, and how an ensemble would do if it were combined otherwise."""

from collections.abc import Callable, Iterator

import numpy as np

from pyscore.fit.kernels.ranking import auc_and_ks, steps_of
from pyscore.fit.kernels.weights import design_effect
from pyscore.fit.kinds.binary.sample import Observed
from pyscore.model.base import Flags, Floats
from pyscore.model.kinds.ensemble import Combiner, PowerMeasures, VoteCounts

_NAMES = {-1: "harmonic", 0: "geometric", 1: "mean"}
# The power means that an ensemble is measured at.
_POWERS = (-8, -4, -2, -1, 0, 1, 2, 4, 8)


def _samples(observed: Observed) -> Iterator[tuple[str, Flags, Floats, Floats]]:
    """Yield each sample that has both classes: its name, its rows, and their weights as good and as bad."""
    classes = observed.sample.classes
    in_test = observed.sample.table.in_test
    assert classes is not None
    for name, rows in (("train", observed.known & ~in_test), ("test", observed.known & in_test)):
        goods = observed.weights[rows] * (1 - classes[rows])
        bads = observed.weights[rows] * classes[rows]
        if goods.any() and bads.any():
            yield name, rows, goods, bads


def auc_at_fit(observed: Observed, risk: Floats) -> tuple[float | None, float | None]:
    """Return the AUC of the test rows, or without them of the training rows, and DeLong's standard error of it.

    Both are None if neither sample has both classes.
    """
    if observed.sample.classes is None or not (samples := list(_samples(observed))):
        return None, None
    _, rows, goods, bads = samples[-1]
    steps = steps_of(risk[rows])
    good, bad = (np.bincount(steps, weights) / weights.sum() for weights in (goods, bads))
    auc = float(bad @ (np.cumsum(good) - good / 2))
    n_goods, n_bads = (
        weights.sum() ** 2 / (weights @ weights) if observed.sample.is_sampled else weights.sum()
        for weights in (goods, bads)
    )
    if min(n_goods, n_bads) < 2:
        return auc, None
    # How far a bad row's share of safer goods, and a good row's share of riskier bads, is from the AUC.
    as_bad = np.cumsum(good) - good / 2 - auc
    as_good = 1 - np.cumsum(bad) + bad / 2 - auc
    variance = bad @ as_bad**2 / (n_bads - 1) + good @ as_good**2 / (n_goods - 1)
    if (accounts := observed.sample.accounts) is not None:
        influence = bads * as_bad[steps] / bads.sum() + goods * as_good[steps] / goods.sum()
        variance *= design_effect(accounts[rows], np.ones(len(steps)), influence)
    return auc, float(np.sqrt(variance))


def by_votes(observed: Observed, pds: Floats, cutoffs: list[float]) -> list[VoteCounts]:
    """Return each sample's confusion matrix at every count of votes. `pds` is (members, rows)."""
    votes = (cutoffs <= pds.T).sum(axis=1)
    counts = []
    for name, rows, goods, bads in _samples(observed):
        good, bad = (np.bincount(votes[rows], weights, len(pds) + 1) for weights in (goods, bads))
        counts += [
            VoteCounts(sample=name, votes=n, tp=bad[n:].sum(), fp=good[n:].sum(), fn=bad[:n].sum(), tn=good[:n].sum())
            for n in range(1, len(pds) + 1)
        ]
    return counts


def by_power(observed: Observed, pds: Floats, cutoff_of: Callable[[Floats], float]) -> list[PowerMeasures]:
    """Measure each sample under the power means of `pds`, of (members, rows), from the minimum to the maximum.

    `cutoff_of` gives a mean's own cut-off. The rows of any rejects come after the table's.
    """
    combiners = [
        Combiner(rule="min"),
        *(Combiner(rule="power", power=exponent) for exponent in _POWERS),
        Combiner(rule="max"),
    ]
    measures = []
    for combiner in combiners:
        combined = combiner.combine(pds)
        cutoff = cutoff_of(combined)
        power = combiner.power if combiner.rule == "power" else None
        for name, rows, goods, bads in _samples(observed):
            pd = combined[: len(rows)][rows]
            is_declined = pd >= cutoff
            counts = [float(weights @ flags) for flags in (is_declined, ~is_declined) for weights in (bads, goods)]
            if observed.population is not None:
                goods = goods * observed.population.per_good
                bads = bads * observed.population.per_bad
            auc, ks = auc_and_ks(np.log(pd / (1 - pd)), goods, bads)
            measures.append(
                PowerMeasures(
                    sample=name,
                    combination=combiner.rule if power is None else _NAMES.get(int(power), "power"),
                    power=power,
                    auc=auc,
                    ks=ks,
                    brier=(goods @ pd**2 + bads @ (1 - pd) ** 2) / (goods + bads).sum(),
                    mean_pd=np.average(pd, weights=goods + bads),
                    cutoff=cutoff,
                    counts=counts,
                )
            )
    return sorted(measures, key=lambda measured: measured.sample != "train")
