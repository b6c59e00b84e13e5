"""Takes out of a card's coefficients what the search for its bins owes to chance."""

import math
from dataclasses import replace

import numpy as np

from pyscore.findings import Finding
from pyscore.fit.kernels import likelihoods
from pyscore.fit.kernels.optimiser import Optimum, Point
from pyscore.fit.regression.design import Design
from pyscore.fit.regression.screening import term_counts
from pyscore.fit.regression.smoothing import maximise_smoothly, penalties_of
from pyscore.fit.regression.terms import Training
from pyscore.messages import Message
from pyscore.model.base import Floats
from pyscore.model.terms import Term

# Where chance explains a smaller share of the likelihood ratio than this, the maximum likelihood fit stands.
_NEGLIGIBLE = 0.02
# The features that a card keeps are the luckier ones, and so cost this much more. benchmarks/accuracy.py measures it.
_FOR_THE_CHOICE = 1.25
# Under this size a coefficient's penalty is a ridge's. Weak features then keep a share, which ranks later rows better.
_RIDGE_BELOW = 0.75


def shrunken(design: Design, optimum: Optimum, training: Training, smoothing: str) -> Optimum:
    """Return a logit's optimum with each WoE's coefficient b penalised by d |b|, which is Breiman's garrote.

    A WoE whose bins cost d degrees of freedom has learnt each row's own outcome, and that adds about d to its score
    X'(y - p). The penalty takes this off again: a lone feature with the G statistic G gets about b = -(1 - d / G).
    The covariance stays that of the plain fit, and `optimum` itself is returned if there is next to nothing to take.
    """
    assert training.outcome is not None
    terms = [column.encoded.term for column in design.columns]
    spent = _FOR_THE_CHOICE * training.totals.unit * np.array([0.0, *(term.shrink_df for term in terms)])
    to_original = np.diag(design.to_original())
    likelihood_ratio = 2 * (optimum.value - training.totals.null_log_likelihood)
    by_chance = spent @ np.abs(to_original * optimum.parameters)
    if not any(map(_was_searched, terms)) or by_chance < _NEGLIGIBLE * likelihood_ratio:
        return optimum
    likelihood = likelihoods.over(design, likelihoods.binomial(training.outcome))

    knees = np.array([_RIDGE_BELOW, *(_ridge_below(term, training.totals.unit) for term in terms)])

    def penalty(parameters: Floats) -> Point:
        coefficients = to_original * parameters
        held = np.clip(coefficients / knees, -1, 1)
        curvature = spent * (np.abs(held) < 1) * to_original**2 / knees
        value = spent @ (held * coefficients - held**2 * knees / 2)
        return Point(-float(value), -spent * held * to_original, np.diag(curvature))

    parameters = maximise_smoothly(
        lambda at: likelihood(at) + penalty(at), optimum.parameters, penalties_of(design), smoothing
    ).parameters
    return replace(optimum, parameters=parameters, value=likelihood(parameters).value)


def _ridge_below(term: Term, unit: float) -> float:
    """Return the size under which a term's penalty is a ridge's. It is lower if its bins are surely much chance.

    Chance gives the G statistic about d, with a standard deviation of sqrt(2 d), which many categories fix well.
    """
    surely_chance = _FOR_THE_CHOICE * (term.shrink_df - math.sqrt(2 * term.shrink_df))
    gain = term_counts(term).in_units_of(unit).gain() if surely_chance > 0 else math.inf
    return float(np.clip(1 - surely_chance / max(gain, 1e-9), _RIDGE_BELOW / 3, _RIDGE_BELOW))


def _was_searched(term: Term) -> bool:
    """Return whether a term's bins were chosen among others. If each value has its own, it is a plain factor."""
    return term.shrink_df not in (0, sum(not bin.fallback for bin in term.bins) - 1)


def on_shrinkage(design: Design, plain: Optimum, shrunk: Optimum) -> Finding:
    """Return the note of how much the spread of the training rows' log-odds has narrowed."""
    before, after = (fit.parameters[1:] @ design.gram[1:, 1:] @ fit.parameters[1:] for fit in (plain, shrunk))
    return Finding.note(
        Message(
            "coefficients_shrunk",
            "bins fit the rows that they were found on better than later ones, so the log-odds are shrunk by "
            "{share:.0%}. `binning.shrink_df = 0` turns that off.",
            share=1 - float(np.sqrt(after / before)),
        )
    )
