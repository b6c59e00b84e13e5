"""Wald and likelihood-ratio tests, and the variance inflation, of each whole feature."""

import math
from collections.abc import Callable

import numpy as np

from pyscore.errors import FeatureError
from pyscore.fit.design import Design
from pyscore.fit.encoding import Encoded
from pyscore.fit.optimiser import Optimum
from pyscore.fit.selection import Trial
from pyscore.model.summaries import FeatureTest
from pyscore.settings.features import TermSettings

# The likelihood-ratio tests take a fit per feature. By default they are made while rows x coefficients^2 x features
# stays under this, which is a second or two.
_AFFORDABLE = 5e8
_QUICK_FIT = 20


def feature_tests(
    settings: TermSettings,
    encoded: list[Encoded],
    design: Design,
    optimum: Optimum,
    full: Trial,
    trial: Callable[[list[Encoded]], Trial],
) -> list[FeatureTest]:
    """`optimum` is on the standard scale."""
    refits = settings.lr_tests
    if refits is None:
        refits = (
            len(design.weights) * design.width**2 * len(encoded) <= _AFFORDABLE
            and not optimum.splines
            and optimum.iterations <= _QUICK_FIT
        )
    correlations = design.gram[1:, 1:]
    inverse, tests = np.linalg.inv(correlations), []
    for each in encoded:
        own = np.array([index for index, column in enumerate(design.columns) if column.encoded is each])
        if not len(own):
            continue
        cells, estimates = np.ix_(own, own), optimum.parameters[own + 1]
        edf = next((fit.edf - len(fit.indexes) for fit in optimum.splines if fit.indexes[0] - 1 in own), 0.0) + len(own)
        try:
            ratio = (
                2 * (full.log_likelihood - trial([other for other in encoded if other is not each]).log_likelihood)
                if refits
                else None
            )
        except FeatureError:
            ratio = None
        tests.append(
            FeatureTest(
                feature=each.term.feature,
                df=edf,
                wald=estimates @ np.linalg.solve(optimum.covariance[1:, 1:][cells], estimates),
                likelihood_ratio=None if ratio is None else max(ratio, 0),
                # Fox and Monette's generalised form, which for one column is 1 / (1 - R^2).
                vif=math.exp(np.linalg.slogdet(correlations[cells])[1] + np.linalg.slogdet(inverse[cells])[1]),
            )
        )
    return tests
