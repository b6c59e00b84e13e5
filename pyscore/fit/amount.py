"""Fits a gamma, gaussian or poisson regression, or takes one as given."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import gammaln, xlogy

from pyscore.errors import FeatureError, InputError, listing
from pyscore.fit import likelihoods
from pyscore.fit.collinearity import full_rank_design
from pyscore.fit.cutoffs import Ranking
from pyscore.fit.design import INTERCEPT, Design
from pyscore.fit.encoding import Encoded, predict
from pyscore.fit.feature_tests import feature_tests
from pyscore.fit.features import plan_features
from pyscore.fit.given import GivenTerms
from pyscore.fit.optimiser import NoMaximum, Optimum
from pyscore.fit.regression import choose_training, coefficient_table, exclusion_notes, learn_terms, statistics_of
from pyscore.fit.selection import Trial, select_features
from pyscore.fit.separation import runaway_features
from pyscore.fit.smoothing import describe_splines, maximise_smoothly, penalties_of
from pyscore.fit.table import Fitted, Table, find_column, read_weights, require_numbers
from pyscore.fit.terms import Training
from pyscore.model.amount import AmountModel, MeanLink, mean_of
from pyscore.model.base import Floats
from pyscore.model.summaries import Coefficient
from pyscore.model.terms import Predictor
from pyscore.progress import Progress
from pyscore.settings.binary import GlmSettings


class _AmountFitter:
    def __init__(self, settings: GlmSettings, link: MeanLink, training: Training, observed: Floats) -> None:
        self._settings, self._family, self._link = settings, settings.family, link
        self._training, self._observed, self._n = training, observed, training.totals.n
        mean = float(np.average(observed, weights=training.weights))
        if np.ptp(observed) == 0 or (link != "identity" and mean <= 0):
            raise InputError(
                f"the target '{settings.target}' is constant, or its mean is not positive. Choose another."
            )
        self.unit = {"identity": float(np.std(observed)), "log": 1.0, "inverse": 1 / (mean or 1)}[link]
        self._start = (mean if link == "identity" else np.log(mean) if link == "log" else 1 / mean) / self.unit

    def solve(self, encoded: list[Encoded]) -> tuple[Design, Optimum, list[str]]:
        design, notes = full_rank_design(encoded, self._training.rows, self._training.weights)
        if self._n <= design.width:
            raise InputError(f"{self._n:g} rows are too few for {design.width} coefficients. Use fewer features.")
        likelihood = likelihoods.over(design, likelihoods.amount(self._family, self._link, self._observed, self.unit))
        free_scale = None if self._family == "poisson" else self._n
        try:
            start = self._start * np.eye(design.width)[0]
            return (
                design,
                maximise_smoothly(likelihood, start, penalties_of(design), self._settings.smoothing, free_scale),
                notes,
            )
        except NoMaximum as failure:
            features = runaway_features(design, failure.direction[1:])
            raise FeatureError(
                f"the fit does not converge: {listing(features)} has no finite estimate, "
                "as when a category's counts are "
                'all 0. Pool its categories or remove it, or use `link = "log"`.',
                features[0],
            ) from None

    def judge(self, design: Design, optimum: Optimum) -> tuple[Trial, float]:
        """The log-likelihood as R counts it, and Pearson's dispersion."""
        observed, weights = self._observed, self._training.weights
        mean = mean_of(
            self.unit * np.concatenate([optimum.parameters @ block for _, block in design.batches()]), self._link
        )
        if self._family == "poisson":
            return Trial(float(weights @ (xlogy(observed, mean) - mean - gammaln(observed + 1))), optimum.degrees), 1.0
        spread = -2 * optimum.value / self._n
        if spread <= 1e-24 * np.mean(mean ** (2 - likelihoods.VARIANCE_POWERS[self._family])):
            raise InputError("the features give the target exactly, so one of them is a copy of it. Remove that one.")
        reached = -self._n * (np.log(2 * np.pi * spread) + 1) / 2
        if self._family == "gamma":
            scaled = observed / (mean * spread)
            reached = weights @ (np.log(scaled) / spread - scaled - np.log(observed) - gammaln(1 / spread))
        pearson = weights @ ((observed - mean) ** 2 / mean ** likelihoods.VARIANCE_POWERS[self._family])
        return Trial(float(reached), optimum.degrees + 1), float(pearson / (self._n - optimum.degrees))

    def trial(self, encoded: list[Encoded]) -> Trial:
        return self.judge(*self.solve(encoded)[:2])[0]


def _read_target(settings: GlmSettings, table: Table, target: str) -> Floats:
    observed = require_numbers(table, target, f"the target of a {settings.family} model")
    impossible = np.isinf(observed) | {"gamma": observed <= 0, "poisson": observed < 0}.get(settings.family, False)
    if impossible.any():
        wanted = {"gamma": "positive", "poisson": "zero or more"}.get(settings.family, "finite")
        raise InputError(
            f"a {settings.family} target must be {wanted}, "
            f"and '{target}' is not at {table.name_rows(impossible)}. Mend those rows."
        )
    return observed


def fit_amount(settings: GlmSettings, table: Table, progress: Progress) -> Fitted:
    target, weight = (name and find_column(table, name) for name in (settings.target, settings.weight))
    roles = {name: role for name, role in ((target, "the target"), (weight, "the weight")) if name}
    observed = _read_target(settings, table, target) if target else np.zeros(table.size)
    known = ~np.isnan(observed)
    weights = read_weights(table, weight, known)
    training = choose_training(table, known, weights, None)
    link: Any = settings.link
    found: dict[str, Any] = {}
    likelihood: dict[str, Any] = {}
    if settings.given is not None:
        gathering = GivenTerms(settings, table, training, roles)
        gathering.add_coefficients(settings.given.coefficients)
        terms = gathering.finish()
        predictor = Predictor(intercept=settings.given.intercept, terms=[each.term for each in terms.encoded])
        found["coefficients"] = [Coefficient(feature=INTERCEPT, estimate=predictor.intercept), *gathering.coefficients]
    else:
        terms = learn_terms(*plan_features(settings, table, roles), table, training, progress)
        fitter = _AmountFitter(settings, link, training, observed[training.rows])
        found["selection"] = select_features(settings, terms, fitter.trial, training.totals.n, progress)
        with progress.working("Fitting"):
            design, optimum, notes = fitter.solve(terms.encoded)
            full, dispersion = fitter.judge(design, optimum)
            optimum = replace(optimum, covariance=optimum.covariance * dispersion)
            found["feature_tests"] = feature_tests(settings, terms.encoded, design, optimum, full, fitter.trial)
        terms.notes += notes
        back = fitter.unit * design.to_original()
        predictor = design.predictor(terms.encoded, back @ optimum.parameters)
        residual_df = None if settings.family == "poisson" else training.totals.n - optimum.degrees
        coefficients = coefficient_table(design, back @ optimum.parameters, np.diag(back @ optimum.covariance @ back.T))
        found["coefficients"] = [each.model_copy(update={"df": residual_df}) for each in coefficients]
        found |= {
            "smooths": describe_splines(design, optimum, unit=fitter.unit),
            "dispersion": dispersion,
            "deviance": -2 * optimum.value,
        }
        likelihood = {
            "log_likelihood": full.log_likelihood,
            "parameters": full.parameters,
            "iterations": optimum.iterations,
        }
    total = predict(predictor, terms.encoded, table.size)
    model = AmountModel.model_validate(
        {
            "source": settings.source,
            "key": table.key,
            "family": settings.family,
            "link": link,
            "predictor": predictor,
            "target": target,
            "weight": weight,
            "deciles": Ranking(
                (-total if link == "inverse" else total)[training.rows] / (np.ptp(total) or 1), training.weights
            ).deciles(),
            "statistics": statistics_of(training, weights[~known], **likelihood),
            "features": terms.summaries,
            "notes": exclusion_notes(settings, table, known) + terms.notes,
            **found,
        }
    )
    # The ranks were cut on a unit range, since an inverse link's predictor may be smaller than the tolerance for ties.
    deciles = model.deciles.model_copy(
        update={"edges": [edge * (float(np.ptp(total)) or 1) for edge in model.deciles.edges]}
    )
    return Fitted(model.model_copy(update={"deciles": deciles}), known, total)
