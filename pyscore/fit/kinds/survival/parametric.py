"""Fits accelerated failure time and mixture cure models, or takes them as given."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import get_args

import numpy as np

from pyscore.errors import FeatureError, InputError, find_name
from pyscore.fit.data.table import Fitted, Table
from pyscore.fit.kinds.survival import diagnostics
from pyscore.fit.kinds.survival.concordance import concordance
from pyscore.fit.kinds.survival.event_windows import with_event_windows
from pyscore.fit.kinds.survival.horizon import ranked_rows
from pyscore.fit.kinds.survival.immunity import on_the_plateau
from pyscore.fit.kinds.survival.parametric_likelihood import PARTS
from pyscore.fit.kinds.survival.parametric_solution import GAMMA_SHAPE, SCALE, Solution, constant_predictor, solve
from pyscore.fit.kinds.survival.shared_steps import (
    Estimate,
    assemble,
    barred_roles,
    curves_of,
    survival_terms,
    with_sandwich,
)
from pyscore.fit.kinds.survival.spells import Study, read_study
from pyscore.fit.regression.blemishes import despite_blemishes
from pyscore.fit.regression.design import INTERCEPT
from pyscore.fit.regression.encoding import Encoded, Predictions
from pyscore.fit.regression.feature_tests import whole_model_test
from pyscore.fit.regression.given import GivenTerms
from pyscore.fit.regression.selection import Trial, select_features
from pyscore.fit.regression.steps import Terms, flag_wrong_signs
from pyscore.messages import fragment
from pyscore.model.base import Floats
from pyscore.model.kinds.survival.clock import on_clock
from pyscore.model.kinds.survival.hazards import AcceleratedHazard, Curves
from pyscore.model.kinds.survival.model import Candidate, Diagnostics, SurvivalModel
from pyscore.model.summaries import Coefficient, SelectionStep
from pyscore.model.terms import Predictor
from pyscore.progress import Progress
from pyscore.settings.kinds.survival import AftSettings, CureSettings, Distribution, GivenAft, GivenCure, GivenPart


def _refuse_instant_events(study: Study) -> None:
    if (instant := study.spells.event & (study.spells.time == 0) & study.training.rows).any():
        raise InputError(
            f"the event comes at time 0 at {study.table.name_rows(instant)}, and this model takes the log of the time. "
            "Count the first period as 1 or as 0.5, or use a Cox model."
        )


def _by_part(
    settings: AftSettings | CureSettings, encoded: list[Encoded], known: list[str]
) -> dict[str, list[Encoded]]:
    """Return the terms of each part. An accelerated failure time model has them all in its scale."""
    if isinstance(settings, AftSettings):
        return {"scale": encoded, "shape": []}
    parts = {}
    for part in PARTS:
        listed = getattr(settings.parts, part)
        names = known if listed is None else [find_name(name, known, "feature") for name in listed]
        parts[part] = [encoded_term for encoded_term in encoded if encoded_term.term.feature in names]
    return parts


def _fitted(settings: AftSettings | CureSettings, study: Study, progress: Progress) -> tuple[Estimate, list[Candidate]]:
    """Select the features and fit them, and return the estimate with each distribution that was tried."""
    _refuse_instant_events(study)
    if (
        isinstance(settings, CureSettings)
        and settings.features is None
        and len(settings.parts.model_fields_set) == len(PARTS)
    ):
        named = [name for part in PARTS for name in getattr(settings.parts, part) or []]
        settings = settings.model_copy(update={"features": named})
    terms = survival_terms(settings, study, progress)
    known = [summary.feature for summary in terms.summaries]
    wanted: Distribution = "weibull" if settings.distribution == "best" else settings.distribution

    def trial(encoded: list[Encoded]) -> Trial:
        optimum = solve(study, wanted, _by_part(settings, encoded, known), settings.smoothing).optimum
        return Trial(optimum.value, optimum.degrees)

    def fit() -> tuple[list[SelectionStep], Solution]:
        steps = select_features(settings, terms, trial, study.training.totals.n, progress, study.training.design_effect)
        return steps, solve(study, wanted, _by_part(settings, terms.encoded, known), settings.smoothing)

    with progress.working("Fitting"):
        selection, first = despite_blemishes(fit, terms, study.training, "no event")
    parts = _by_part(settings, terms.encoded, known)
    terms.keep(
        {encoded.term.feature for in_part in parts.values() for encoded in in_part},
        fragment("it is in none of the `parts`"),
    )
    compares = isinstance(settings, AftSettings) and (settings.compare or settings.distribution == "best")
    gaps = study.train.gaps()
    solutions = {}
    hazards = {}
    candidates = []
    totals = Predictions(terms.encoded, study.table.size)
    for distribution in get_args(Distribution) if compares else [wanted]:
        try:
            with progress.working("Fitting"):
                solution = first if distribution == wanted else solve(study, distribution, parts, settings.smoothing)
        except FeatureError:
            candidates.append(Candidate(distribution=distribution, parameters=0))
            continue
        scores = partial(solution.likelihood.scores, solution.optimum.parameters)
        solutions[distribution] = solution = replace(solution, optimum=with_sandwich(study, solution.optimum, scores))
        hazards[distribution] = solution.hazard(study.last_time, gaps)
        curves = curves_of(study, hazards[distribution], totals)
        reached = {"parameters": solution.optimum.degrees, "log_likelihood": solution.optimum.value}
        candidates.append(
            Candidate(
                distribution=distribution,
                cox_snell=diagnostics.cox_snell(study, curves),
                coefficients=solution.coefficients() if compares else [],
                ranked=ranked_rows(study, curves, settings.horizon) if compares and settings.horizon else None,
                **reached,
            )
        )
    chosen = (
        min(solutions.values(), key=lambda candidate: candidate.aic)
        if settings.distribution == "best"
        else solutions[wanted]
    )
    terms.findings += chosen.findings
    coefficients = chosen.coefficients()
    if isinstance(settings, AftSettings):
        coefficients = flag_wrong_signs(coefficients, terms, riskier=-1)
    optimum = chosen.optimum
    likelihood = {
        "log_likelihood": optimum.value,
        "parameters": optimum.degrees,
        "iterations": optimum.iterations,
    }
    with suppress(FeatureError), progress.working("Fitting"):
        null = solve(study, chosen.distribution, {part: [] for part in parts}).optimum
        likelihood["null_log_likelihood"] = null.value
        if study.training.multipliers is None:
            full = Trial(optimum.value, optimum.degrees)
            likelihood |= whole_model_test(terms.encoded, full, Trial(null.value, null.degrees))
    if isinstance(settings, CureSettings):
        terms.findings += on_the_plateau(study)
    return Estimate(
        hazards[chosen.distribution], terms, coefficients, selection, likelihood, {}, chosen.further_fields(), totals
    ), candidates


def _as_given(settings: AftSettings | CureSettings, given: GivenAft | GivenCure, study: Study) -> Estimate:
    if isinstance(given, GivenAft):
        parts = {"scale": GivenPart(intercept=given.intercept, coefficients=given.coefficients)}
        spread = constant_predictor(-math.log(given.scale))
        gamma_shape = given.shape
    else:
        parts = {name: part for name in ("immune", "scale", "shape") if (part := getattr(given, name))}
        spread = constant_predictor(0)
        gamma_shape = given.gamma_shape
    terms = Terms()
    predictors = {}
    coefficients = []
    for name, part in parts.items():
        gathering = GivenTerms(settings, study.table, study.training, barred_roles(study))
        gathering.add_coefficients(part.coefficients)
        predictors[name] = Predictor(
            intercept=part.intercept, terms=[encoded.term for encoded in gathering.terms.encoded]
        )
        of_part = [Coefficient(feature=INTERCEPT, estimate=part.intercept), *gathering.coefficients]
        coefficients += [
            coefficient.model_copy(update={"part": name if len(parts) > 1 else None}) for coefficient in of_part
        ]
        terms.absorb(gathering.terms)
    if isinstance(given, GivenAft):
        coefficients.append(Coefficient(feature=SCALE, estimate=given.scale, bounds="positive"))
    if gamma_shape is not None:
        coefficients.append(Coefficient(feature=GAMMA_SHAPE, estimate=gamma_shape))
    assert settings.distribution != "best"
    hazard = AcceleratedHazard(
        distribution=settings.distribution,
        gamma_shape=gamma_shape or 0.0,
        scale=predictors["scale"],
        shape=predictors.get("shape", spread),
        immune=predictors.get("immune"),
    )
    return Estimate(hazard, terms, coefficients)


def fit_parametric(settings: AftSettings | CureSettings, table: Table, progress: Progress) -> Fitted:
    """Fit an `aft` or a `cure` model or take it as given, and add its diagnostics and cut-off."""
    study = read_study(settings, table)
    if settings.given is None:
        study = with_event_windows(settings, study)
        estimate, candidates = _fitted(settings, study, progress)
    else:
        estimate = _as_given(settings, settings.given, study)
        candidates = []
    curves = curves_of(study, estimate.hazard, estimate.totals)
    checked = Diagnostics()
    if study.clock.time is not None:
        if not candidates:
            residuals = diagnostics.cox_snell(study, curves)
            candidates = [Candidate(distribution=settings.distribution, parameters=0, cox_snell=residuals)]
        risk = _risk(settings, study, curves)
        measured = {
            name: concordance(rows.of(study.spells), rows.of(risk))
            for name, rows in diagnostics.samples_of(study).items()
        }
        checked = Diagnostics(
            concordance={k: v for k, v in measured.items() if v is not None},
            events=diagnostics.events_of(study),
            candidates=candidates,
        )
    return assemble(SurvivalModel, settings, study, estimate, curves, diagnostics=checked)


def _risk(settings: AftSettings | CureSettings, study: Study, curves: Curves) -> Floats:
    """Return what ranks the rows for the concordance.

    A cure model's curves can cross, so they are ranked at the horizon, or else at the median event time.
    """
    if isinstance(settings, AftSettings):
        return -curves.linear_predictor
    if settings.horizon is not None:
        return curves.cum_hazard(on_clock(np.full(study.table.size, settings.horizon), study.terms))
    return curves.cum_hazard(np.full(study.table.size, np.median(study.train.time[study.train.event])))
