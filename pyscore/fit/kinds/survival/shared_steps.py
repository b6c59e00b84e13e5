"""What every survival fit does before and after its own estimation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pyscore.errors import FeatureError, listing
from pyscore.findings import Finding
from pyscore.fit.data.table import Fitted, RowTable, TableColumns
from pyscore.fit.frozen.calibration import on_calibration, shift_to
from pyscore.fit.kernels.optimiser import Optimum
from pyscore.fit.kinds.survival.assumptions import time_findings
from pyscore.fit.kinds.survival.horizon import rank_at_horizon
from pyscore.fit.kinds.survival.spells import Study
from pyscore.fit.regression.encoding import DesignColumn
from pyscore.fit.regression.features import plan_features
from pyscore.fit.regression.steps import Terms, exclusion_findings, learn_terms, statistics_of
from pyscore.messages import Message
from pyscore.model.base import Floats
from pyscore.model.kinds.survival.clock import until_maturity
from pyscore.model.kinds.survival.hazards import Curves, Hazard, ProportionalHazard, TotalOf, chance_between
from pyscore.model.kinds.survival.model import SurvivalModel
from pyscore.model.summaries import Coefficient, SelectionStep
from pyscore.progress import Progress
from pyscore.settings.kinds.survival import SurvivalRegressionSettings, SurvivalSettings

_KNOWN_FROM_THE_START = ("the term", "the entry")


@dataclass
class Estimate:
    """A survival model's hazard, with what its estimation found. `totals` gives its predictors' values in each row."""

    hazard: Hazard
    terms: Terms = field(default_factory=Terms)
    coefficients: list[Coefficient] = field(default_factory=list)
    selection: list[SelectionStep] = field(default_factory=list)
    # Fields of FitStatistics.
    likelihood: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, RowTable] = field(default_factory=dict)
    # Further fields of the model.
    extra_fields: dict[str, Any] = field(default_factory=dict)
    totals: TotalOf | None = None


def barred_roles(study: Study) -> dict[str, str]:
    """Return the columns that cannot be features even if they are named, with the role of each.

    A loan's term and its age at entry are no features by default, but may be named as features.
    """
    return {name: role for name, role in study.roles.items() if role not in _KNOWN_FROM_THE_START}


def survival_terms(settings: SurvivalRegressionSettings, study: Study, progress: Progress) -> Terms:
    """Choose a survival regression's features, and learn their terms on the training rows."""
    roles = study.roles if settings.features is None else barred_roles(study)
    plans, left_out = plan_features(settings, study.table, roles)
    return learn_terms(plans, left_out, study.table, study.training, progress)


def divergence(parameters: Sequence[DesignColumn | str], direction: Floats) -> FeatureError:
    """Return the error for a fit with no maximum, which names the parameters that move most along `direction`."""
    pace = np.nan_to_num(np.abs(direction), nan=1.0)
    moving = [parameters[i] for i in np.argsort(-pace, kind="stable") if pace[i] >= 0.2 * pace.max()]
    features = list(
        dict.fromkeys(parameter if isinstance(parameter, str) else parameter.feature for parameter in moving)
    )
    levels = [
        parameter.level
        for parameter in moving
        if isinstance(parameter, DesignColumn) and parameter.knot is None and parameter.level
    ]
    where = f" at {listing(dict.fromkeys(levels))}" if levels and len(features) == 1 else ""
    return FeatureError(
        f"the fit does not converge: {listing(features)} has no finite estimate{where}. That happens when a category "
        "has no events, when a feature orders the events perfectly or is constant among the rows at risk, or when the "
        "data cannot identify a parameter. Remove the feature, pool its categories, or choose a simpler model.",
        *features,
    )


def with_sandwich(study: Study, optimum: Optimum, scores: Callable[[], Floats]) -> Optimum:
    """Return the optimum with the covariance V M V if the rows are sampled, and otherwise as it is.

    `scores` gives the derivatives of each training row's log-likelihood, as (parameters, rows). A subject is drawn
    whole, so M sums t t' over the subjects' totals t of score x the root of (weight x multiplier).
    """
    training = study.training
    if training.multipliers is None:
        return optimum
    totals = scores() * np.sqrt(training.weights * training.multipliers)
    if study.subjects is not None and len(totals):
        totals = np.array([np.bincount(training.of(study.subjects), by_row) for by_row in totals])
    return replace(optimum, covariance=optimum.covariance @ (totals @ totals.T) @ optimum.covariance)


def curves_of(study: Study, hazard: Hazard, totals: TotalOf | None = None) -> Curves:
    """Return the curves of all the study's rows."""
    return hazard.of(TableColumns(study.table, hazard.inputs()), study.table.size, totals)


def assemble(
    shape: type[SurvivalModel],
    settings: SurvivalSettings,
    study: Study,
    estimate: Estimate,
    curves: Curves,
    **more: Any,
) -> Fitted:
    """Finish a model of the class `shape`: calibrate it, and freeze its deciles, cut-off, times and findings.

    `more` holds further fields of the model.
    """
    deciles = cutoff = None
    findings = exclusion_findings(settings, study.table, study.known) + study.findings + estimate.terms.findings
    if settings.account is not None and settings.subject is None:
        repeated = Message(
            "repeated_accounts",
            "its standard errors take an account's rows for independent. Fit it on one row per account, or set "
            "`subject`.",
        )
        findings.append(Finding.warning(repeated))
    if settings.calibrate is not None and settings.horizon is not None:
        estimate, curves, shift = _at_the_target(study, estimate, settings.calibrate, settings.horizon)
        findings.append(on_calibration(settings.calibrate, shift))
    findings += time_findings(study, curves, settings.horizon)
    if settings.horizon is not None:
        deciles, cutoff, contradicted = rank_at_horizon(study, curves, settings.horizon, settings.cutoff)
        findings += contradicted if settings.calibrate is None else []
    elif isinstance(settings, SurvivalRegressionSettings):
        no_horizon = Message(
            "no_horizon",
            "there is no `horizon`, so `pd` is NULL and there are no deciles. `survival` has each row's curve.",
        )
        findings.append(Finding.note(no_horizon))
    statistics = statistics_of(study.training, study.raw.weights[~study.known], **estimate.likelihood)
    model = shape(
        source=settings.source,
        key=study.table.key,
        clock=study.clock,
        population=study.population,
        hazard=estimate.hazard,
        horizon=settings.horizon,
        times=sorted(set(settings.times or _default_times(settings, study))),
        deciles=deciles,
        cutoff=cutoff,
        coefficients=estimate.coefficients,
        statistics=statistics,
        features=estimate.terms.summaries,
        selection=estimate.selection,
        findings=findings,
        **estimate.extra_fields,
        **more,
    )
    return Fitted(model, study.known, curves.linear_predictor, estimate.tables)


def _at_the_target(study: Study, estimate: Estimate, target: float, horizon: float) -> tuple[Estimate, Curves, float]:
    """Shift the risk so that the mean training PD is `target`, and return the estimate, its curves and the shift.

    A positive shift raises a proportional hazard, or shortens an accelerated time.
    """
    hazard = estimate.hazard
    part, sign = ("predictor", 1) if isinstance(hazard, ProportionalHazard) else ("scale", -1)
    main = hazard.predictors()["main"]
    columns = TableColumns(study.table, hazard.inputs())
    totals = {id(predictor): predictor.total(columns, study.table.size) for predictor in hazard.predictors().values()}
    start, end = (until_maturity(study.raw.starts + ahead, study.terms) for ahead in (0, horizon))

    def curves_at(shift: float) -> Curves:
        return hazard.of(
            columns, study.table.size, lambda predictor: totals[id(predictor)] + sign * shift * (predictor is main)
        )

    shift = shift_to(
        target, lambda shift: study.training.of(chance_between(curves_at(shift), start, end)), study.training.weights
    )
    moved = hazard.model_copy(update={part: main.model_copy(update={"intercept": main.intercept + sign * shift})})
    return replace(estimate, hazard=moved), curves_at(shift), shift


def _default_times(settings: SurvivalSettings, study: Study) -> list[float]:
    """Return the horizon, and about ten round times over the period observed."""
    times = [] if settings.horizon is None else [settings.horizon]
    if (longest := float(study.training.of(study.raw.time).max())) > 0:
        step = float(f"{longest / 10:.0e}")
        times += [float(f"{step * count:.6g}") for count in range(1, int(longest / step + 1e-9) + 1)]
    return times
