"""Fits a scorecard or a logit, or takes one as given."""

from dataclasses import dataclass, field

import numpy as np

from pyscore.errors import InputError, listing
from pyscore.fit.collinearity import full_rank_design
from pyscore.fit.cutoffs import Ranking
from pyscore.fit.design import INTERCEPT, Design, Encoded, predict
from pyscore.fit.features import plan_features
from pyscore.fit.given import GivenTerms
from pyscore.fit.logit import fit_logit, log_likelihood
from pyscore.fit.outcome import read_outcome, require_both_classes
from pyscore.fit.regression import (
    Terms,
    choose_training,
    coefficient_table,
    exclusion_notes,
    flag_wrong_signs,
    learn_terms,
)
from pyscore.fit.selection import Trial, select_features
from pyscore.fit.table import Fitted, Table, find_column, read_weights
from pyscore.fit.terms import Training
from pyscore.model.base import Flags, Floats
from pyscore.model.binary import BinaryModel, Scores, scores_of
from pyscore.model.decisions import Outcome, Scale, ScoreCutoffs
from pyscore.model.summaries import Coefficient, FitStatistics, SelectionStep
from pyscore.model.terms import Bin, Line, Predictor, Term
from pyscore.progress import Progress
from pyscore.settings.binary import BinarySettings, GivenRegression, GivenScorecard, ScorecardSettings
from pyscore.settings.decisions import CutoffSettings, PointsSettings


@dataclass(frozen=True)
class _Estimate:
    predictor: Predictor
    terms: Terms
    coefficients: list[Coefficient]
    in_points: bool = False
    parameters: int = 0
    iterations: int = 0
    selection: list[SelectionStep] = field(default_factory=list)


def fit_binary(settings: BinarySettings, table: Table, progress: Progress) -> Fitted:
    weight = find_column(table, settings.weight) if settings.weight else None
    roles = {weight: "the weight"} if weight else {}
    outcome, classes, known = None, None, np.ones(table.size, bool)
    if settings.target is not None:
        outcome, classes = read_outcome(table, find_column(table, settings.target), settings.bad, settings.good)
        known = ~np.isnan(classes)
        roles[outcome.column] = "the target"
    weights = read_weights(table, weight, known)
    training = choose_training(table, known, weights, classes)
    if outcome is not None:
        require_both_classes(outcome.column, training.totals.events, training.totals.n)

    if isinstance(settings.given, GivenRegression | GivenScorecard):
        estimate = _as_given(settings.given, GivenTerms(settings, table, training, roles))
    else:
        estimate = _fitted(settings, table, training, roles, progress)
    total = predict(estimate.predictor, estimate.terms.encoded, table.size)
    scale = _scale(settings, estimate.in_points, total, training)
    scores = scores_of(total, estimate.in_points, scale)
    ranking = Ranking(scores.risk[training.rows], training.weights)
    model = BinaryModel(
        source=settings.source,
        key=table.key,
        predictor=estimate.predictor,
        in_points=estimate.in_points,
        scale=scale,
        outcome=outcome,
        weight=weight,
        deciles=ranking.deciles(),
        cutoff=_cutoff(settings, scale, scores, ranking, training),
        score_cutoffs=ScoreCutoffs(**settings.decision.model_dump()) if settings.decision else None,
        coefficients=estimate.coefficients,
        statistics=_statistics(estimate, scores, training, weights[~known]),
        features=estimate.terms.summaries,
        selection=estimate.selection,
        notes=_sample_notes(settings, table, outcome, known) + estimate.terms.notes,
    )
    return Fitted(model, known, scores.risk)


def _fitted(
    settings: BinarySettings, table: Table, training: Training, roles: dict[str, str], progress: Progress
) -> _Estimate:
    assert training.outcome is not None
    plans, left_out = plan_features(settings, table, roles, binned=isinstance(settings, ScorecardSettings))
    terms = learn_terms(plans, left_out, table, training, progress)

    def trial(encoded: list[Encoded]) -> Trial:
        assert training.outcome is not None
        design, _ = full_rank_design(encoded, training.rows, training.weights)
        return Trial(fit_logit(design, training.outcome).value, design.width)

    selection = select_features(settings, terms, trial, training.totals.n, progress)
    if not terms.encoded:
        raise InputError(" ".join(["no feature is left to fit on.", *terms.notes[:5], "Add columns to `features`."]))
    with progress.working("Fitting"):
        design, notes = full_rank_design(terms.encoded, training.rows, training.weights)
        found = fit_logit(design, training.outcome)
    terms.notes += notes
    coefficients = flag_wrong_signs(coefficient_table(design, found.parameters, np.diag(found.covariance)), terms)
    predictor = design.predictor(terms.encoded, found.parameters)
    return _Estimate(
        predictor, terms, coefficients, parameters=design.width, iterations=found.iterations, selection=selection
    )


def _as_given(given: GivenRegression | GivenScorecard, gathering: GivenTerms) -> _Estimate:
    if isinstance(given, GivenScorecard) and given.points:
        gathering.add_points(given.points)
        intercept, coefficients = given.base_points, []
    else:
        gathering.add_coefficients(dict(given.coefficients), given.woe if isinstance(given, GivenScorecard) else None)
        intercept = given.intercept or 0.0
        coefficients = [Coefficient(feature=INTERCEPT, estimate=intercept), *gathering.coefficients]
    terms = gathering.finish()
    if not terms.encoded:
        raise InputError("`given` names no feature. Add one to its `coefficients`.")
    predictor = Predictor(intercept=intercept, terms=[each.term for each in terms.encoded])
    return _Estimate(predictor, terms, flag_wrong_signs(coefficients, terms), in_points=not coefficients)


def _scale(settings: BinarySettings, in_points: bool, total: Floats, training: Training) -> Scale | None:
    """A grid's points mean no particular odds unless the user says so, or outcomes show them."""
    if settings.points is not None or not in_points:
        return Scale.anchored(**(settings.points or PointsSettings()).model_dump())
    if training.outcome is None:
        return None
    line = Line(mean=0, usual=(0, 0))
    whole_range = [Bin(type="range", label="any value"), Bin(type="missing", label="(missing)", holds_missing=True)]
    score = Encoded.of(Term(feature="score", input="number", encoding="linear", bins=whole_range, line=line), total)
    try:
        intercept, slope = fit_logit(
            Design(score.columns(), training.rows, training.weights), training.outcome
        ).parameters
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
    return ranking.cutoff(rule, scores.pd[training.rows], training.weights - bads, bads)


def _statistics(estimate: _Estimate, scores: Scores, training: Training, excluded: Floats) -> FitStatistics:
    totals = training.totals
    fitted = null = None
    if training.outcome is not None:
        fitted = log_likelihood(scores.linear_predictor[training.rows], training.outcome, training.weights)
        null = totals.events * np.log(totals.events / totals.n) + totals.goods * np.log(totals.goods / totals.n)
    return FitStatistics(
        n=totals.n,
        events=None if training.outcome is None else totals.events,
        n_rows=len(training.weights),
        excluded=float(excluded.sum()),
        excluded_rows=len(excluded),
        log_likelihood=fitted,
        null_log_likelihood=null,
        parameters=estimate.parameters,
        iterations=estimate.iterations,
    )


def _sample_notes(settings: BinarySettings, table: Table, outcome: Outcome | None, known: Flags) -> list[str]:
    notes = []
    if outcome is not None and settings.good is None and len(outcome.good) > 1:
        notes.append(f"{listing(outcome.good, most=20)} all count as good. List `good` to leave some out of the fit.")
    return notes + exclusion_notes(settings, table, known)
