"""Turns an estimate into a model: the points scale, deciles, cut-off and lift intervals."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from pyscore.errors import InputError
from pyscore.findings import Finding
from pyscore.fit.data.outcome import doubts_about
from pyscore.fit.data.table import Fitted
from pyscore.fit.frozen.calibration import mean_pd_against, on_calibration, shift_to
from pyscore.fit.frozen.cutoffs import Ranking, approval_cutoff
from pyscore.fit.kernels.weights import design_effect
from pyscore.fit.kinds.binary.estimate import Estimate, estimate
from pyscore.fit.kinds.binary.frozen_measures import auc_at_fit
from pyscore.fit.kinds.binary.lift import lift_intervals
from pyscore.fit.kinds.binary.logit import fit_binomial, log_likelihood
from pyscore.fit.kinds.binary.reasons import reason_baselines
from pyscore.fit.kinds.binary.rejects import Applicants, with_rejects
from pyscore.fit.kinds.binary.sample import Observed, observe
from pyscore.fit.kinds.binary.whole_points import in_whole_points
from pyscore.fit.kinds.glm_families import fit_amount
from pyscore.fit.regression.design import Design
from pyscore.fit.regression.encoding import Encoded
from pyscore.fit.regression.steps import exclusion_findings, statistics_of
from pyscore.fit.regression.terms import Training
from pyscore.messages import Message, fragment
from pyscore.model.base import Floats
from pyscore.model.decisions import Scale, ScoreCutoffs, Stakes
from pyscore.model.kinds.binary import BinaryModel, Scores, scores_of
from pyscore.model.summaries import CALIBRATION, Coefficient
from pyscore.model.terms import Bin, Line, Term
from pyscore.progress import Progress
from pyscore.settings.decisions import CutoffSettings, PointsSettings
from pyscore.settings.kinds.binary import BinarySettings, GivenScorecard, GlmSettings


def fit_regression(settings: BinarySettings, applicants: Applicants, progress: Progress) -> Fitted:
    """Fit a scorecard, glm or gam, or take it as given, and freeze its scale, deciles and cut-off."""
    table = applicants.table
    if isinstance(settings, GlmSettings) and settings.family != "binomial":
        return fit_amount(settings, table, progress)
    observed = observe(settings, table)
    random = np.random.default_rng(settings.seed)
    if settings.rejects is None:
        estimated = estimate(settings, observed.sample, random, progress)
    else:
        estimated = with_rejects(settings, observed, applicants, random, progress)
    if settings.calibrate is not None and not estimated.in_points:
        estimated = _at_the_target(settings, estimated, (estimated.applicants or observed.sample).training)
    if settings.points is not None and settings.points.round:
        estimated = in_whole_points(estimated, scale_for(settings))
    totals = estimated.totals()
    training = observed.sample.training
    total = totals[: table.size]
    scale = (
        scale_for(settings) if settings.points is not None or not estimated.in_points else _calibrated(total, training)
    )
    if settings.calibrate is not None and isinstance(settings.given, GivenScorecard) and settings.given.points:
        scale = _grid_at_the_target(settings, scale, total, training, estimated.terms.findings)
    scores = scores_of(total, estimated.link, estimated.in_points, scale)
    everyone = None
    if estimated.applicants is not None:
        everyone = estimated.applicants.training, scores_of(totals, estimated.link, estimated.in_points, scale)
    fields = classifier_fields(settings, observed, scores, scale, estimated.terms.findings, everyone)
    judged, judged_scores = everyone or (training, scores)
    weights = row_weights(judged, settings.population_rate)
    model = BinaryModel(
        baselines=reason_baselines(estimated, judged, weights, judged_scores, fields["cutoff"], settings.decision),
        predictor=estimated.predictor,
        link=estimated.link,
        in_points=estimated.in_points,
        coefficients=estimated.coefficients,
        features=estimated.terms.summaries,
        statistics=statistics_of(
            estimated.sample.training, observed.weights[~observed.known], **_likelihoods(settings, estimated, scores)
        ),
        **fields,
        **estimated.extra_fields,
    )
    return Fitted(model, observed.known, scores.risk, weights=estimated.sample.weights)


def row_weights(training: Training, population_rate: float | None) -> Floats:
    """Return the training rows' weights, rescaled by class to the population's bad rate if one is set."""
    return training.weights if population_rate is None else np.add(*goods_and_bads(training, population_rate))


def _at_the_target(settings: BinarySettings, estimated: Estimate, training: Training) -> Estimate:
    """Shift the intercept so that the mean training PD is `calibrate`, and list the shift as a coefficient."""
    assert settings.calibrate is not None
    total = training.of(estimated.totals()[: len(training.rows)])
    weights = row_weights(training, settings.population_rate)
    shift = shift_to(settings.calibrate, lambda shift: estimated.link.pd(total + shift), weights)
    estimated.terms.findings.append(on_calibration(settings.calibrate, shift))
    predictor = estimated.predictor.model_copy(update={"intercept": estimated.predictor.intercept + shift})
    return replace(
        estimated,
        predictor=predictor,
        coefficients=[*estimated.coefficients, Coefficient(feature=CALIBRATION, estimate=shift)],
    )


def _grid_at_the_target(
    settings: BinarySettings, scale: Scale | None, points: Floats, training: Training, findings: list[Finding]
) -> Scale:
    """Return the scale on which a grid's mean training PD is `calibrate`. The grid keeps its points."""
    if scale is None or settings.calibrate is None:
        raise InputError("`calibrate` moves a PD, and this grid has none. Set `target`, or the scale in `points`.")
    log_odds = (scale.offset - training.of(points)) / scale.factor
    shift = shift_to(settings.calibrate, lambda shift: expit(log_odds + shift), training.weights)
    findings.append(on_calibration(settings.calibrate, shift))
    return Scale(offset=scale.offset + scale.factor * shift, factor=scale.factor)


def scale_for(settings: BinarySettings) -> Scale:
    """Return the points scale that the settings state, or the default one."""
    return Scale.anchored(**(settings.points or PointsSettings()).model_dump(exclude={"round"}))


def classifier_fields(
    settings: BinarySettings,
    observed: Observed,
    scores: Scores,
    scale: Scale | None,
    findings: list[Finding],
    applicants: tuple[Training, Scores] | None = None,
) -> dict[str, Any]:
    """Return the fields that every `Classifier` has: its deciles, cut-off, lift intervals, findings and the rest.

    Deciles come from the training rows as they are. The cut-off is for all `applicants`, if rejects are inferred.
    """
    table = observed.sample.table
    training = observed.sample.training
    outcome = observed.outcome
    ranking = Ranking(training.of(scores.risk), training.weights)
    deciles = ranking.deciles()
    findings = exclusion_findings(settings, table, observed.known) + observed.findings + findings
    if outcome is not None:
        findings = doubts_about(outcome, settings.bad is not None, settings.good is not None) + findings
    if observed.population is not None:
        findings.append(
            Finding.note(
                Message(
                    "population_rate",
                    "PD is at the population's bad rate. Tests, gates and the `population_` columns allow for that.",
                )
            )
        )
    if outcome is not None and scale is not None and settings.calibrate is None:
        findings += _against_the_outcomes(settings, observed, training.of(scores.pd))
    repeats = 1.0
    if training.accounts is not None and training.outcome is not None:
        bands = deciles.assign(training.of(scores.risk))
        rates = np.bincount(bands, training.event_weights) / np.maximum(np.bincount(bands, training.weights), 1e-300)
        repeats = design_effect(training.accounts, training.weights, training.outcome - rates[bands])
        errors_by_account = Message(
            "errors_by_account",
            "an account's rows are alike, so standard errors and tests are by account. In training, {repeats:.1f} rows "
            "count as one.",
            repeats=repeats,
        )
        findings.append(Finding.note(errors_by_account))
    if applicants is not None:
        training, scores_of_all = applicants
        ranking = Ranking(training.of(scores_of_all.risk), training.weights)
    auc, auc_error = auc_at_fit(observed, scores.risk)
    return {
        "source": settings.source,
        "key": table.key,
        "scale": scale,
        "outcome": outcome,
        "weight": observed.weight,
        "deciles": deciles,
        "cutoff": choose_cutoff(settings, scale, applicants[1] if applicants else scores, ranking, training, observed),
        "population": observed.population,
        "stakes": stakes_of(settings),
        "score_cutoffs": ScoreCutoffs(**settings.decision.model_dump()) if settings.decision else None,
        "lift_intervals": lift_intervals(observed, deciles.assign(scores.risk), settings.seed),
        "design_effect": repeats * observed.sample.training.sampling_effect,
        "auc_at_fit": auc,
        "auc_error_at_fit": auc_error,
        "findings": findings,
    }


def stakes_of(settings: BinarySettings) -> Stakes:
    """Return the prevalence and the costs to measure by: those of `costs`, or else of the cut-off's rule."""
    costs = settings.costs or settings.cutoff
    named = {} if costs is None else costs.model_dump(include={"miss_cost", "false_alarm_cost"})
    return Stakes(prevalence=settings.prevalence, **named)


def _calibrated(points: Floats, training: Training) -> Scale | None:
    """Return the scale that a logit of the outcomes on a grid's points gives, or None if there are no outcomes."""
    if training.outcome is None:
        return None
    whole_range = [Bin(type="range", label="any value"), Bin(type="missing", label="(missing)", holds_missing=True)]
    term = Term(feature="score", input="number", encoding="linear", bins=whole_range, line=Line(mean=0, usual=(0, 0)))
    design = Design(Encoded.of(term, points).columns(), training.rows, training.weights)
    try:
        intercept, slope = design.to_original() @ fit_binomial(design, training.outcome).parameters
    except InputError:
        intercept = 0.0
        slope = 0.0
    if slope >= 0:
        raise InputError(
            "the outcomes cannot turn the grid's points into a PD: the risk does not fall gradually as the points "
            "rise. Check that more points mean safer and that `bad` is right, or state the scale with `points`."
        )
    return Scale(offset=-intercept / slope, factor=-1 / slope)


def cutoff_rule(settings: BinarySettings, scale: Scale | None, has_outcome: bool) -> CutoffSettings | None:
    """Return the rule for a cut-off as a PD, or None if the model has no such cut-off."""
    if settings.decision is not None or (settings.cutoff is None and not has_outcome):
        return None
    if scale is None:
        raise InputError("`cutoff` is a PD, and this grid has none. Use `decision`, or state the scale with `points`.")
    return settings.cutoff or CutoffSettings(rule="ks")


def choose_cutoff(
    settings: BinarySettings,
    scale: Scale | None,
    scores: Scores,
    ranking: Ranking,
    training: Training,
    observed: Observed,
) -> float | None:
    """Return the PD from which rows are declined, by the rule on the training rows. None if there is no rule."""
    if (rule := cutoff_rule(settings, scale, training.outcome is not None)) is None:
        return None
    if training.outcome is None and rule.rule not in ("fixed", "approval_rate"):
        raise InputError(f"the cut-off rule '{rule.rule}' needs outcomes. Set `target`, or give the cut-off as a PD.")
    return cutoff_by(rule, settings, scores.risk, scores.pd, training, observed, ranking)


def cutoff_by(
    rule: CutoffSettings,
    settings: BinarySettings,
    risk: Floats,
    pd: Floats,
    training: Training,
    observed: Observed,
    ranking: Ranking | None = None,
) -> float:
    """Apply a rule to the training rows. An approval rate also counts the applicants with no outcome.

    `risk` and `pd` have a value for every row of the table. With `rejects`, those are among the training rows.
    """
    goods, bads = goods_and_bads(training, settings.population_rate)
    unknown = ~observed.known & ~observed.sample.table.in_test & (observed.weights > 0)
    if rule.rule == "approval_rate" and settings.rejects is None and unknown.any():
        # The members of an ensemble may each be trained on half of the rows.
        sizes = observed.weights * unknown * training.totals.n / observed.sample.training.totals.n
        sizes[training.rows] = goods + bads
        return approval_cutoff(rule, risk, pd, sizes)
    return (ranking or Ranking(training.of(risk), training.weights)).cutoff(rule, training.of(pd), goods, bads)


def goods_and_bads(training: Training, population_rate: float | None) -> tuple[Floats, Floats]:
    """Return each training row's weight as a good and as a bad one, at the population's bad rate if one is set.

    A cost, an approval rate or a bad rate is meant for the population, not for an oversampled file.
    """
    bads = training.event_weights
    goods = training.weights - bads
    if population_rate is None:
        return goods, bads
    return goods * (1 - population_rate) / goods.sum(), bads * population_rate / bads.sum()


def _against_the_outcomes(settings: BinarySettings, observed: Observed, pd: Floats) -> list[Finding]:
    """Warn if the training rows' mean PD is far from their bad rate."""
    training = observed.sample.training
    goods, bads = goods_and_bads(training, settings.population_rate)
    fix = fragment("Check `calibration` before using it as a probability.")
    if settings.rejects is not None:
        fix = fragment(
            "The inferred outcomes raise or lower the accepts' PD too. Check `rejects`, or use only the ranking."
        )
    rate = float(bads.sum() / (goods + bads).sum())
    n = training.as_rows(training.totals.events) / rate / training.design_effect
    return mean_pd_against(float(np.average(pd, weights=goods + bads)), rate, n, fix)


def _likelihoods(settings: BinarySettings, estimated: Estimate, scores: Scores) -> dict[str, Any]:
    """Return the likelihood fields of `FitStatistics`, and measure them for a given model that has outcomes."""
    training = estimated.sample.training
    if training.outcome is None or settings.origin is not None:
        return estimated.likelihood
    null = training.totals.null_log_likelihood
    if estimated.likelihood:
        return estimated.likelihood | {"null_log_likelihood": null}
    log_odds = estimated.link.log_odds(training.of(scores.linear_predictor))[0]
    return {"log_likelihood": log_likelihood(log_odds, training.outcome, training.weights), "null_log_likelihood": null}
