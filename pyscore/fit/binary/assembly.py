"""Turns an estimate into a model: the points scale, deciles, cut-off and lift intervals."""

from typing import Any

import numpy as np

from pyscore.errors import InputError, listing
from pyscore.fit.amount import fit_amount
from pyscore.fit.binary.estimate import Estimate, estimate
from pyscore.fit.binary.logit import fit_binomial, log_likelihood
from pyscore.fit.binary.rejects import Applicants, with_rejects
from pyscore.fit.binary.sample import Observed, observe
from pyscore.fit.cutoffs import Ranking
from pyscore.fit.design import Design
from pyscore.fit.encoding import Encoded
from pyscore.fit.regression import exclusion_notes, statistics_of
from pyscore.fit.table import Fitted
from pyscore.fit.terms import Training
from pyscore.model.base import Codes, Floats
from pyscore.model.binary import BinaryModel, LiftInterval, Scores, scores_of
from pyscore.model.decisions import Scale, ScoreCutoffs
from pyscore.model.terms import Bin, Line, Term
from pyscore.progress import Progress
from pyscore.settings.binary import BinarySettings, GlmSettings
from pyscore.settings.decisions import CutoffSettings, PointsSettings

_BOOTSTRAP_REPLICAS = 2000


def fit_regression(settings: BinarySettings, applicants: Applicants, progress: Progress) -> Fitted:
    table = applicants.table
    if isinstance(settings, GlmSettings) and settings.family != "binomial":
        return fit_amount(settings, table, progress)
    observed, random = observe(settings, table), np.random.default_rng(settings.seed)
    if settings.rejects is None:
        found = estimate(settings, observed.sample, random, progress)
    else:
        found = with_rejects(settings, observed, applicants, random, progress)
    total, training = found.totals()[: table.size], observed.sample.training
    scale = scale_for(settings) if settings.points is not None or not found.in_points else _calibrated(total, training)
    scores = scores_of(total, found.link, found.in_points, scale)
    model = BinaryModel(
        predictor=found.predictor,
        link=found.link,
        in_points=found.in_points,
        coefficients=found.coefficients,
        features=found.terms.summaries,
        statistics=statistics_of(
            found.sample.training, observed.weights[~observed.known], **_likelihoods(settings, found, scores)
        ),
        **classifier_fields(settings, observed, scores, scale, found.terms.notes),
        **found.found,
    )
    return Fitted(model, observed.known, scores.risk, weights=found.sample.weights)


def scale_for(settings: BinarySettings) -> Scale:
    return Scale.anchored(**(settings.points or PointsSettings()).model_dump())


def classifier_fields(
    settings: BinarySettings, observed: Observed, scores: Scores, scale: Scale | None, notes: list[str]
) -> dict[str, Any]:
    """Deciles and the cut-off come from the training rows as they are, not as the fit reweighted them."""
    table, training, outcome = observed.sample.table, observed.sample.training, observed.outcome
    ranking = Ranking(training.of(scores.risk), training.weights)
    deciles = ranking.deciles()
    notes = exclusion_notes(settings, table, observed.known) + notes
    if outcome is not None and settings.good is None and len(outcome.good) > 1:
        notes.insert(
            0, f"{listing(outcome.good, most=20)} all count as good. List `good` to leave some out of the fit."
        )
    if outcome is not None and settings.bad is None and outcome.bad and outcome.bad[0] in ("yes", "y", "sim", "s"):
        notes.insert(
            0, f"{outcome.column} = {listing(outcome.bad)} is taken as bad. Set `bad` if it is the other way round."
        )
    if settings.population_rate is not None:
        notes.append("pd is at the population's rate, so it will not match the bad rates of these samples.")
    return {
        "source": settings.source,
        "key": table.key,
        "scale": scale,
        "outcome": outcome,
        "weight": observed.weight,
        "deciles": deciles,
        "cutoff": _cutoff(settings, scale, scores, ranking, training),
        "score_cutoffs": ScoreCutoffs(**settings.decision.model_dump()) if settings.decision else None,
        "lift_intervals": _lift_intervals(observed, deciles.assign(scores.risk), settings.seed),
        "notes": notes,
    }


def _calibrated(points: Floats, training: Training) -> Scale | None:
    """A grid's points mean no particular odds unless the user says so, or outcomes show them."""
    if training.outcome is None:
        return None
    whole_range = [Bin(type="range", label="any value"), Bin(type="missing", label="(missing)", holds_missing=True)]
    term = Term(feature="score", input="number", encoding="linear", bins=whole_range, line=Line(mean=0, usual=(0, 0)))
    design = Design(Encoded.of(term, points).columns(), training.rows, training.weights)
    try:
        intercept, slope = design.to_original() @ fit_binomial(design, training.outcome).parameters
    except InputError:
        intercept, slope = 0.0, 0.0
    if slope >= 0:
        raise InputError(
            "the outcomes cannot turn the grid's points into a pd: the risk does not fall gradually as the points "
            "rise. Check that more points mean safer and that `bad` is right, or state the scale with `points`."
        )
    return Scale(offset=-intercept / slope, factor=-1 / slope)


def _cutoff(
    settings: BinarySettings, scale: Scale | None, scores: Scores, ranking: Ranking, training: Training
) -> float | None:
    if settings.decision is not None or (settings.cutoff is None and training.outcome is None):
        return None
    rule = settings.cutoff or CutoffSettings(rule="ks")
    if scale is None:
        raise InputError("`cutoff` is a pd, and this grid has none. Use `decision`, or state the scale with `points`.")
    if training.outcome is None and rule.rule not in ("fixed", "approval_rate"):
        raise InputError(f"the cut-off rule '{rule.rule}' needs outcomes. Set `target`, or give the cut-off as a pd.")
    bads = training.event_weights
    goods = training.weights - bads
    if settings.population_rate is not None:
        # A cost, an approval rate or a bad rate is meant for the population, not for an oversampled file.
        bads, goods = bads * settings.population_rate / bads.sum(), goods * (1 - settings.population_rate) / goods.sum()
    return ranking.cutoff(rule, training.of(scores.pd), goods, bads)


def _likelihoods(settings: BinarySettings, found: Estimate, scores: Scores) -> dict[str, Any]:
    training = found.sample.training
    if training.outcome is None or settings.origin is not None:
        return found.likelihood
    totals = training.totals
    null = totals.events * np.log(totals.events / totals.n) + totals.goods * np.log(totals.goods / totals.n)
    if found.likelihood:
        return found.likelihood | {"null_log_likelihood": null}
    log_odds = found.link.log_odds(training.of(scores.linear_predictor))[0]
    return {"log_likelihood": log_likelihood(log_odds, training.outcome, training.weights), "null_log_likelihood": null}


def _lift_intervals(observed: Observed, deciles: Codes, seed: int) -> list[LiftInterval]:
    """Resampling rows is drawing the counts of each decile's goods and bads from a multinomial."""
    classes, random, found = observed.sample.classes, np.random.default_rng(seed), []
    if classes is None:
        return []
    codes = 2 * (deciles - 1) + (classes == 1) + 20 * observed.sample.table.in_test.view(np.int8)
    codes[~observed.known] = 40
    by_sample = np.bincount(codes, observed.weights, 41)[:40].reshape(2, 20)
    for sample, cells in zip(("train", "test"), by_sample, strict=True):
        if not cells[1::2].any():
            continue
        replicas = random.multinomial(
            max(round(cells.sum()), 1), np.round(cells / cells.sum(), 12) * (1 - 1e-10), _BOOTSTRAP_REPLICAS
        )
        counts = np.vstack([cells, replicas]).reshape(-1, 10, 2)
        with np.errstate(all="ignore"):
            lifts = (
                counts[..., 1] / counts.sum(axis=2) / (counts[..., 1].sum(axis=1) / counts.sum(axis=(1, 2)))[:, None]
            )
        for decile, (lift, *others) in enumerate(lifts.T, start=1):
            if np.isfinite(lift) and np.isfinite(others).any():
                centre, margin = 2 * lift - np.nanmean(others), 1.96 * np.nanstd(others)
                found.append(
                    LiftInterval(sample=sample, decile=decile, lift=lift, low=centre - margin, high=centre + margin)
                )
    return found
