"""Which automatically binned features a scorecard keeps."""

from collections.abc import Collection, Mapping

import numpy as np
from scipy.special import chdtrc

from pyscore.fit.binning.counts import Counts
from pyscore.fit.kernels.optimiser import Optimum
from pyscore.fit.regression.design import Design
from pyscore.fit.regression.terms import Learned
from pyscore.model.terms import Term

FALSE_DISCOVERY_RATE = 0.1
# A sign that is wrong by this many standard errors is no accident, so the feature stays and is flagged.
_CLEARLY_WRONG_Z = 2.0
# The price of taking the better of two tests. It is under 2, as they mostly agree; benchmarks/noise.py measures it.
_FOR_TWO_TESTS = 1.5
# The significance level at which the features that fail alone are tested together.
_JOINT_LEVEL = 0.05
# If they pass, those with a smaller p-value than this are kept.
_WEAK_P_VALUE = 0.25


def term_counts(term: Term) -> Counts:
    """Return the training counts of those of a term's bins that have evidence behind them."""
    return Counts(*np.array([(bin.n, bin.events or 0) for bin in term.bins if not bin.fallback]).reshape(-1, 2).T)


def p_value_alone(learned: Learned, unit: float) -> float:
    """Return the p-value of a feature's bins all having one bad rate, by a G test that allows for their search.

    A number is also tested for a trend, which finds a weak and steady effect far sooner.
    """
    if not learned.df:
        return 1.0
    p_value = float(chdtrc(learned.df, term_counts(learned.term).in_units_of(unit).gain()))
    if learned.trend_statistic is None or learned.df <= 1:
        return p_value
    return min(_FOR_TWO_TESTS * min(p_value, float(chdtrc(1, learned.trend_statistic))), 1.0)


def discoveries(p_values: Mapping[str, float]) -> list[str]:
    """Return the features that pass Gavrilov, Benjamini and Sarkar's step-down at the false discovery rate q.

    The i-th smallest of m p-values passes if those before it did, and it is at most i q / (m + 1 - i (1 - q)).
    """
    real: list[str] = []
    for rank, feature in enumerate(sorted(p_values, key=p_values.__getitem__), start=1):
        if p_values[feature] > rank * FALSE_DISCOVERY_RATE / (len(p_values) + 1 - rank * (1 - FALSE_DISCOVERY_RATE)):
            break
        real.append(feature)
    return real


def useful_together(p_values: Mapping[str, float]) -> list[str]:
    """Return the more promising of some weak features if Fisher's test finds that they are not all noise."""
    statistic = -2 * np.log(np.maximum(list(p_values.values()), 1e-300)).sum()
    if len(p_values) < 2 or chdtrc(2 * len(p_values), statistic) >= _JOINT_LEVEL:
        return []
    return [feature for feature, p_value in p_values.items() if p_value < _WEAK_P_VALUE]


def idle_with_wrong_signs(design: Design, optimum: Optimum, optional: Collection[str], unit: float) -> list[str]:
    """Return the `optional` features whose WoE comes out reversed, by no more than chance.

    The worst goes first, and each later one is judged as if those before it had been dropped.
    """
    slopes = slice(1, design.width)
    estimates = optimum.parameters[slopes]
    covariance = optimum.covariance[slopes, slopes] * unit
    left = [
        n
        for n, column in enumerate(design.columns)
        if column.feature in optional and column.encoded.term.encoding == "woe"
    ]
    idle: list[str] = []
    while len(idle) + 1 < len(estimates):
        z = {n: estimates[n] / np.sqrt(covariance[n, n]) for n in left}
        if not (wrong := [n for n in left if 0 < z[n] < _CLEARLY_WRONG_Z]):
            break
        left.remove(worst := max(wrong, key=z.__getitem__))
        idle.append(design.columns[worst].feature)
        share = covariance[worst] / covariance[worst, worst]
        estimates = estimates - share * estimates[worst]
        covariance = covariance - np.outer(share, covariance[worst])
    return idle
