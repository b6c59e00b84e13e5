"""Fits one model to many resamples, and combines them."""

import numpy as np

from pyscore.errors import FeatureError, InputError
from pyscore.fit.binary.assembly import classifier_fields, scale_for
from pyscore.fit.binary.estimate import estimate
from pyscore.fit.binary.logit import log_likelihood
from pyscore.fit.binary.sample import Sample, observe
from pyscore.fit.cutoffs import Ranking
from pyscore.fit.features import plan_features
from pyscore.fit.optimiser import Point, maximise
from pyscore.fit.regression import learn_terms, statistics_of
from pyscore.fit.table import Fitted, Table
from pyscore.fit.terms import Training
from pyscore.model.base import Codes, Floats
from pyscore.model.ensemble import LEAST_PD, Combiner, EnsembleModel, Member, scores_from
from pyscore.model.links import Link
from pyscore.model.terms import Predictor
from pyscore.progress import Progress
from pyscore.settings.decisions import CutoffSettings
from pyscore.settings.ensemble import EnsembleSettings, Votes

_POWERS = {"mean": 1.0, "geometric": 0.0, "harmonic": -1.0, "votes": 1.0}
_DRAWS_PER_MEMBER = 5


def fit_ensemble(settings: EnsembleSettings, table: Table, progress: Progress) -> Fitted:
    base, random = settings.member, np.random.default_rng(settings.seed)
    observed = observe(base, table)
    sample, training = observed.sample, observed.sample.training
    terms = learn_terms(*plan_features(base, table, sample.roles), table, training, progress)
    order = sample.draw_order([each.feature for each in terms.summaries if each.input])
    branches = settings.branches if settings.resample == "poly_bagging" else 1
    members, pds, redrawn, parent = [], [], 0, sample
    for number in progress.track(range(settings.size), "Fitting replicas"):
        if settings.resample == "poly_bagging" and number % branches == 0:
            parent = sample.drawn(order, (1, 1), True, random)
        member, pd, failures = _member(settings, parent, order, random)
        members.append(member)
        pds.append(pd)
        redrawn += failures
    if redrawn:
        terms.notes.append(f"{redrawn} resamples could not be fitted, and were drawn again.")
    stacked = np.array(pds)
    combiner = _combiner(settings, stacked[:, training.rows], training)
    scale = scale_for(base)
    scores = scores_from(combiner.combine(stacked), scale)
    assert training.outcome is not None
    reached = log_likelihood(scores.linear_predictor[training.rows], training.outcome, training.weights)
    fields = classifier_fields(base, observed, scores, scale, terms.notes)
    model = EnsembleModel(
        members=members,
        combiner=combiner,
        known=Predictor(intercept=0, terms=[each.term for each in terms.encoded]),
        features=terms.summaries,
        statistics=statistics_of(training, observed.weights[~observed.known], log_likelihood=reached),
        **fields | ({} if combiner.votes is None else {"cutoff": None, "score_cutoffs": None}),
    )
    return Fitted(model, observed.known, scores.risk)


def _member(
    settings: EnsembleSettings, parent: Sample, order: Codes, random: np.random.Generator
) -> tuple[Member, Floats, int]:
    """A member, its pd for every row, and how many draws failed first."""
    is_half = settings.resample == "subagging"
    for failures in range(_DRAWS_PER_MEMBER):
        sample = parent.drawn(order, (0.5, 0.5) if is_half else (1, 1), not is_half, random)
        try:
            found = estimate(settings.member, sample, random, Progress(), tested=False)
        except FeatureError as error:
            problem = error
            continue
        pd, training = np.clip(found.link.pd(found.totals()), LEAST_PD, 1 - LEAST_PD), sample.training
        own, bads = pd[training.rows], training.event_weights
        cutoff = Ranking(own, training.weights).cutoff(
            settings.member.cutoff or CutoffSettings(rule="ks"), own, training.weights - bads, bads
        )
        return Member(predictor=found.predictor, link=found.link, cutoff=cutoff), pd, failures
    raise InputError(f"{_DRAWS_PER_MEMBER} resamples in a row could not be fitted, the last for {problem}")


def _combiner(settings: EnsembleSettings, pds: Floats, training: Training) -> Combiner:
    rule = settings.combine
    if isinstance(rule, Votes):
        return Combiner(rule="power", votes=rule.votes)
    if isinstance(rule, float):
        return Combiner(rule="power", power=rule)
    if rule == "stacking":
        return _stacked(pds, training)
    if rule == "min" or rule == "max":
        return Combiner(rule=rule)
    return Combiner(rule="power", power=_POWERS[rule], votes=len(pds) // 2 + 1 if rule == "votes" else None)


def _stacked(pds: Floats, training: Training) -> Combiner:
    """Replicas are nearly collinear, and linear ones exactly. A normal prior around equal weights parts them."""
    assert training.outcome is not None
    matrix, outcome = np.vstack([np.ones(pds.shape[1]), np.log(pds / (1 - pds))]), training.outcome
    equal = np.append(0, np.full(len(pds), 1 / len(pds)))
    precision = np.append(0, np.full(len(pds), float(len(pds))))

    def likelihood(weights: Floats) -> Point:
        log_odds, pull = weights @ matrix, precision * (weights - equal)
        pd = Link().pd(log_odds)
        value = log_likelihood(log_odds, outcome, training.weights) - pull @ (weights - equal) / 2
        information = (matrix * (training.weights * pd * (1 - pd))) @ matrix.T + np.diag(precision)
        return Point(value, matrix @ (training.weights * (outcome - pd)) - pull, information)

    intercept, *weights = maximise(likelihood, equal).parameters.tolist()
    return Combiner(rule="stacking", intercept=intercept, weights=weights)
