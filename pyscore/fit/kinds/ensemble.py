"""Fits one model to many resamples, and combines them."""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from pyscore.errors import FeatureError, InputError
from pyscore.findings import Finding
from pyscore.fit.data.table import Fitted
from pyscore.fit.frozen.calibration import on_calibration, shift_to
from pyscore.fit.kernels.optimiser import Point, maximise
from pyscore.fit.kinds.binary.classifier import classifier_fields, cutoff_by, row_weights, scale_for
from pyscore.fit.kinds.binary.estimate import estimate
from pyscore.fit.kinds.binary.frozen_measures import by_power, by_votes
from pyscore.fit.kinds.binary.logit import log_likelihood
from pyscore.fit.kinds.binary.rejects import Applicants, RejectInference, with_rejects
from pyscore.fit.kinds.binary.sample import Observed, observe
from pyscore.fit.regression.features import plan_features
from pyscore.fit.regression.steps import learn_terms, statistics_of
from pyscore.fit.regression.terms import Training
from pyscore.messages import Message
from pyscore.model.base import Codes, Floats
from pyscore.model.kinds.ensemble import LEAST_PD, Combiner, EnsembleModel, Member, scores_from
from pyscore.model.links import Link
from pyscore.model.terms import Predictor
from pyscore.progress import Progress
from pyscore.settings.decisions import CutoffSettings
from pyscore.settings.kinds.ensemble import EnsembleSettings, Votes

_POWERS = {"mean": 1.0, "geometric": 0.0, "harmonic": -1.0, "votes": 1.0}
# How many resamples are tried for one member before the fit gives up.
_DRAWS_PER_MEMBER = 5


def fit_ensemble(settings: EnsembleSettings, applicants: Applicants, progress: Progress) -> Fitted:
    """Fit the base model to each resample, combine the members, and freeze the deciles and cut-off.

    Each member infers the rejects for itself. The combination and the cut-off take the base model's inference.
    """
    base = settings.member
    table = applicants.table
    random = np.random.default_rng(settings.seed)
    observed = observe(base, table)
    sample = observed.sample
    training = observed.sample.training
    everyone = sample
    inference = None
    if base.rejects is not None:
        inference = RejectInference(base, observed, applicants, estimate(base, sample, random, progress, tested=False))
        everyone = inference.enlarged(random, progress)
    terms = learn_terms(*plan_features(base, table, sample.roles), everyone.table, everyone.training, progress)
    terms.findings += inference.findings if inference else []
    order = sample.draw_order([summary.feature for summary in terms.summaries if summary.input])
    branches = settings.branches if settings.resample == "poly_bagging" else 1
    members = []
    pds = []
    redrawn = 0
    parent = sample
    for number in progress.track(range(settings.size), "Fitting replicas"):
        if settings.resample == "poly_bagging" and number % branches == 0:
            parent = sample.drawn(order, (1, 1), True, random)
        member, pd, failures = _member(settings, replace(observed, sample=parent), applicants, order, random)
        members.append(member)
        pds.append(pd)
        redrawn += failures
    if redrawn:
        resamples_redrawn = Message(
            "resamples_redrawn",
            "{resamples} resamples could not be fitted, and were drawn again.",
            resamples=redrawn,
        )
        terms.findings.append(Finding.note(resamples_redrawn))
    if base.points is not None and base.points.round:
        ensemble_not_rounded = Message(
            "ensemble_not_rounded", "an ensemble's score is no sum of points, so it is not rounded."
        )
        terms.findings.append(Finding.note(ensemble_not_rounded))
    stacked = np.array(pds)
    combiner = _combiner(settings, stacked[:, everyone.training.rows], everyone.training)
    if base.calibrate is not None:
        log_odds = logit(everyone.training.of(combiner.combine(stacked)))
        shift = shift_to(
            base.calibrate, lambda shift: expit(log_odds + shift), row_weights(everyone.training, base.population_rate)
        )
        combiner = combiner.model_copy(update={"shift": shift})
        terms.findings.append(on_calibration(base.calibrate, shift))
    scale = scale_for(base)
    combined = combiner.combine(stacked)
    accept_pds = stacked[:, : table.size]
    scores = scores_from(combined[: table.size], scale)
    assert training.outcome is not None
    reached = log_likelihood(scores.linear_predictor[training.rows], training.outcome, training.weights)
    fields = classifier_fields(
        base,
        observed,
        scores,
        scale,
        terms.findings,
        (everyone.training, scores_from(combined, scale)) if inference else None,
    )
    rule = base.cutoff or CutoffSettings(rule="ks")
    model = EnsembleModel(
        members=members,
        combiner=combiner,
        known=Predictor(intercept=0, terms=[encoded.term for encoded in terms.encoded]),
        features=terms.summaries,
        by_votes=by_votes(observed, accept_pds, [fitted.cutoff for fitted in members]),
        by_power=by_power(observed, stacked, lambda pd: cutoff_by(rule, base, pd, pd, everyone.training, observed)),
        reject_bands=inference.bands(everyone, combined) if inference else [],
        statistics=statistics_of(training, observed.weights[~observed.known], log_likelihood=reached),
        **fields | ({} if combiner.votes is None else {"cutoff": None, "score_cutoffs": None}),
    )
    return Fitted(model, observed.known, scores.risk)


def _member(
    settings: EnsembleSettings, parent: Observed, applicants: Applicants, order: Codes, random: np.random.Generator
) -> tuple[Member, Floats, int]:
    """Fit one member to a resample, and return it with its PD for every row and how many draws failed first."""
    is_half = settings.resample == "subagging"
    for failures in range(_DRAWS_PER_MEMBER):
        sample = parent.sample.drawn(order, (0.5, 0.5) if is_half else (1, 1), not is_half, random)
        try:
            if settings.rejects is None:
                estimated = estimate(settings.member, sample, random, Progress(), tested=False)
            else:
                drawn = replace(parent, sample=sample)
                estimated = with_rejects(settings.member, drawn, applicants, random, Progress(), tested=False)
        except FeatureError as error:
            problem = error
            continue
        pd = np.clip(estimated.link.pd(estimated.totals()), LEAST_PD, 1 - LEAST_PD)
        training = (estimated.applicants or sample).training
        rule = settings.member.cutoff or CutoffSettings(rule="ks")
        cutoff = cutoff_by(rule, settings.member, pd, pd, training, parent)
        return Member(predictor=estimated.predictor, link=estimated.link, cutoff=cutoff), pd, failures
    raise InputError(f"{_DRAWS_PER_MEMBER} resamples in a row could not be fitted, the last for {problem}")


def _combiner(settings: EnsembleSettings, pds: Floats, training: Training) -> Combiner:
    rule = settings.combine
    if isinstance(rule, Votes):
        return Combiner(rule="power", votes=rule.votes)
    if isinstance(rule, float):
        return Combiner(rule="power", power=rule)
    if rule == "stacking":
        return _stacked(pds, training, settings.stacking_intercept)
    if rule == "min" or rule == "max":
        return Combiner(rule=rule)
    return Combiner(rule="power", power=_POWERS[rule], votes=len(pds) // 2 + 1 if rule == "votes" else None)


def _stacked(pds: Floats, training: Training, has_intercept: bool) -> Combiner:
    """Fit a logit of the outcome on the members' log-odds, from `pds` of (members, training rows).

    Replicas are nearly collinear, and linear ones exactly. So each of the m weights has a normal prior with a mean and
    a variance of 1 / m.
    """
    assert training.outcome is not None
    matrix = np.vstack([np.ones(pds.shape[1]), np.log(pds / (1 - pds))])
    outcome = training.outcome
    equal = np.append(0, np.full(len(pds), 1 / len(pds)))
    precision = np.append(0, np.full(len(pds), float(len(pds))))
    if not has_intercept:
        matrix = matrix[1:]
        equal = equal[1:]
        precision = precision[1:]

    def likelihood(weights: Floats) -> Point:
        log_odds = weights @ matrix
        pull = precision * (weights - equal)
        pd = Link().pd(log_odds)
        value = log_likelihood(log_odds, outcome, training.weights) - pull @ (weights - equal) / 2
        information = (matrix * (training.weights * pd * (1 - pd))) @ matrix.T + np.diag(precision)
        return Point(value, matrix @ (training.weights * (outcome - pd)) - pull, information)

    estimates = maximise(likelihood, equal).parameters.tolist()
    intercept, *weights = estimates if has_intercept else [0.0, *estimates]
    return Combiner(rule="stacking", intercept=intercept, weights=weights)
