"""Logistic regression on a design."""

import numpy as np

from pyscore.fit.design import Design
from pyscore.fit.optimiser import NoMaximum, Optimum, Point, maximise
from pyscore.fit.separation import refuse_one_class_levels, separation_error
from pyscore.model.base import Floats


def log_likelihood(log_odds: Floats, outcome: Floats, weights: Floats) -> float:
    return float(-weights @ np.logaddexp(0, np.where(outcome > 0, -log_odds, log_odds)))


def fit_logit(design: Design, outcome: Floats) -> Optimum:
    """The maximum, with coefficients on the original scale."""
    refuse_one_class_levels(design)
    signs = 2 * outcome - 1

    def likelihood(coefficients: Floats) -> Point:
        value, gradient, information = 0.0, np.zeros(design.width), np.zeros((design.width, design.width))
        for rows, block in design.batches():
            weights = design.weights[rows]
            margin = signs[rows] * (coefficients @ block)
            # The odds of the less likely class: nothing computed from them overflows or cancels.
            odds = np.exp(-np.abs(margin))
            likelier = 1 / (1 + odds)
            value += float(weights @ (np.minimum(margin, 0) - np.log1p(odds)))
            gradient += block @ (weights * signs[rows] * np.where(margin > 0, odds, 1) * likelier)
            scaled = block * (np.sqrt(weights * odds) * likelier)
            information += scaled @ scaled.T
        return Point(value, gradient, information)

    start = np.zeros(design.width)
    start[0] = np.log((design.weights @ outcome) / (design.weights @ (1 - outcome)))
    try:
        found = maximise(likelihood, start)
    except NoMaximum as failure:
        raise separation_error(design, outcome, failure.direction) from None
    back = design.to_original()
    return Optimum(back @ found.parameters, found.value, back @ found.covariance @ back.T, found.iterations)
