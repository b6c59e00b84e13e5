"""Wald and likelihood-ratio tests, and the variance inflation, of each whole feature."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from pyscore.errors import FeatureError
from pyscore.fit.kernels.optimiser import Optimum
from pyscore.fit.regression.design import Design
from pyscore.fit.regression.encoding import Encoded
from pyscore.fit.regression.selection import Trial
from pyscore.model.base import Codes
from pyscore.model.summaries import FeatureTest
from pyscore.settings.features import TermSettings

# The likelihood-ratio tests take a fit per feature. By default they are made while rows x coefficients^2 x features
# stays under this, which is a second or two.
_AFFORDABLE = 5e8
# Nor are they made by default if the full fit took more iterations than this.
_QUICK_FIT = 20
# A fit with splines costs about this many plain ones, and choosing their smoothness as much as so many more rows.
_SMOOTHING_ROUNDS = 2
_ROWS_PER_SMOOTHING = 2000


def feature_tests(
    settings: TermSettings,
    encoded: list[Encoded],
    design: Design,
    optimum: Optimum,
    full: Trial,
    trial: Callable[[list[Encoded]], Trial],
    all_at_once: Callable[[list[Codes]], list[float | None]] | None = None,
) -> list[FeatureTest]:
    """Test each feature as a whole. Wald's statistic is b' inverse(V) b, over that feature's coefficients.

    `optimum` is on the standard scale. For the likelihood ratios, `trial` refits without a feature, unless
    `all_at_once` is given and finds that likelihood more quickly.
    """
    refits = settings.lr_tests
    if refits is None:
        work = len(design.weights) * design.width**2 * len(encoded)
        if optimum.splines:
            work = _SMOOTHING_ROUNDS * (work + _ROWS_PER_SMOOTHING * design.width**2 * len(encoded))
        refits = work <= _AFFORDABLE and optimum.iterations <= _QUICK_FIT
    correlations = design.gram[1:, 1:]
    inverse = np.linalg.inv(correlations)
    tests = []
    places = [
        np.array([n for n, column in enumerate(design.columns) if column.encoded is candidate]) for candidate in encoded
    ]
    tested = [(candidate, place) for candidate, place in zip(encoded, places, strict=True) if len(place)]
    known = (
        all_at_once([place + 1 for _, place in tested]) if refits and all_at_once and tested else [None] * len(tested)
    )
    for (encoded_term, indexes), reduced in zip(tested, known, strict=True):
        cells = np.ix_(indexes, indexes)
        estimates = optimum.parameters[indexes + 1]
        edf_change = next((fit.edf - len(fit.indexes) for fit in optimum.splines if fit.indexes[0] - 1 in indexes), 0.0)
        edf = edf_change + len(indexes)
        if refits and reduced is None:
            with suppress(FeatureError):
                reduced = trial([other for other in encoded if other is not encoded_term]).log_likelihood
        tests.append(
            FeatureTest(
                feature=encoded_term.term.feature,
                df=edf + encoded_term.search_df,
                wald=estimates @ np.linalg.solve(optimum.covariance[1:, 1:][cells], estimates),
                likelihood_ratio=None if reduced is None else max(2 * (full.log_likelihood - reduced), 0),
                # Fox and Monette's generalised form, which for one column is 1 / (1 - R^2).
                vif=math.exp(np.linalg.slogdet(correlations[cells])[1] + np.linalg.slogdet(inverse[cells])[1]),
            )
        )
    return tests


def whole_model_test(encoded: list[Encoded], full: Trial, null: Trial, dispersion: float = 1.0) -> dict[str, float]:
    """Return the likelihood-ratio test against the model with no features, as fields of `FitStatistics`."""
    df = full.parameters - null.parameters + sum(encoded_term.search_df for encoded_term in encoded)
    ratio = max(2 * (full.log_likelihood - null.log_likelihood) / dispersion, 0)
    return {"likelihood_ratio": ratio, "lr_df": df} if df > 0 else {}
