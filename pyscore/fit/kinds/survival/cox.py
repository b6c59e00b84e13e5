"""Fits a Cox model, or takes its coefficients as given."""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from pyscore.errors import InputError, find_name, plain
from pyscore.findings import Finding
from pyscore.fit.data.table import Fitted, RowTable, Table
from pyscore.fit.kernels.batches import batches_of
from pyscore.fit.kernels.optimiser import NoMaximum, Optimum
from pyscore.fit.kernels.threads import in_threads
from pyscore.fit.kinds.survival import diagnostics
from pyscore.fit.kinds.survival.baselines import estimate_baselines
from pyscore.fit.kinds.survival.concordance import concordance
from pyscore.fit.kinds.survival.cox_likelihood import CoxLikelihood, TieRule
from pyscore.fit.kinds.survival.episodes import Episodes
from pyscore.fit.kinds.survival.event_windows import with_event_windows
from pyscore.fit.kinds.survival.horizon import history_cutoff
from pyscore.fit.kinds.survival.partial_likelihood import PartialLikelihood, Ties
from pyscore.fit.kinds.survival.risk_sets import RiskSets
from pyscore.fit.kinds.survival.shared_steps import (
    Estimate,
    assemble,
    barred_roles,
    curves_of,
    divergence,
    survival_terms,
    with_sandwich,
)
from pyscore.fit.kinds.survival.spells import Study, read_study
from pyscore.fit.regression.blemishes import despite_blemishes
from pyscore.fit.regression.collinearity import full_rank_design
from pyscore.fit.regression.design import Design
from pyscore.fit.regression.encoding import Encoded, Predictions
from pyscore.fit.regression.feature_tests import whole_model_test
from pyscore.fit.regression.given import GivenTerms
from pyscore.fit.regression.selection import Trial, select_features
from pyscore.fit.regression.smoothing import describe_splines, maximise_smoothly, penalties_of
from pyscore.fit.regression.steps import Terms, flag_wrong_signs
from pyscore.model.base import Codes, Floats
from pyscore.model.edges import tied
from pyscore.model.kinds.survival.clock import Strata
from pyscore.model.kinds.survival.hazards import (
    Baseline,
    Drift,
    DriftingCurves,
    Period,
    ProportionalCurves,
    ProportionalHazard,
)
from pyscore.model.kinds.survival.model import Candidate, Diagnostics, HazardTest, SurvivalModel
from pyscore.model.summaries import Coefficient, SelectionStep
from pyscore.model.terms import Predictor
from pyscore.progress import Progress
from pyscore.settings.kinds.survival import CoxSettings, GivenCox


@dataclass(frozen=True)
class _Solution:
    """A Cox fit on one design.

    `layout` gives each coefficient's column in the design and its period, where 0 is the main effect.
    """

    design: Design
    layout: list[tuple[int, int]]
    likelihood: CoxLikelihood
    optimum: Optimum
    findings: list[Finding]


class _CoxFitter:
    """Fits a Cox model to a study's training rows, which it cuts into episodes where effects change over time."""

    def __init__(self, settings: CoxSettings, study: Study, strata: Strata) -> None:
        self._settings = settings
        self._study = study
        self._strata = strata
        self.breaks = settings.interaction.breaks if settings.interaction else []
        self._drifts = settings.interaction is not None and settings.interaction.form == "linear"
        self._episodes = (
            Episodes.at_event_times(study.train) if self._drifts else Episodes.cut(study.train, self.breaks)
        )
        self._changes = 1 if self._drifts else len(self.breaks)
        self._sets = RiskSets(self._episodes.spells)
        if np.count_nonzero(np.bincount(self._episodes.period[self._sets.events])) <= len(self.breaks):
            raise InputError("a period between the `breaks` of `interaction` has no events. Move or remove that break.")
        if self._drifts and np.ptp(self._sets.times) == 0:
            raise InputError("all events come at one time, so no effect can change with it. Remove `interaction`.")
        # A linear change is solved for per this much time, which keeps its column of ordinary size.
        self._span = float(self._sets.times.max()) if self._drifts else 1.0
        self._rule = TieRule(self._sets, settings.ties)
        self._changing: list[str] = []
        self.tests: list[HazardTest] = []

    def _solve(self, encoded: list[Encoded]) -> _Solution:
        design, findings = full_rank_design(encoded, self._study.training.rows, self._study.training.weights)
        changing = [index for index, column in enumerate(design.columns) if column.feature in self._changing]
        layout = [(index, 0) for index in range(len(design.columns))]
        layout += [(index, period) for period in range(1, self._changes + 1) for index in changing]
        lines, periods = np.array([(-1, 0), *layout]).T[:, :, None]

        def features(episodes: slice | Codes) -> Floats:
            block = design.block(self._episodes.origins(episodes))
            if self._drifts:
                return block[lines[:, 0] + 1] * (self._episodes.spells.time[episodes] / self._span) ** periods
            if not self.breaks:
                return block
            return block[lines[:, 0] + 1] * ((periods == self._episodes.period[episodes]) | (periods == 0))

        likelihood = CoxLikelihood(self._rule, features, len(lines))
        penalties = penalties_of(design, -1)
        try:
            optimum = maximise_smoothly(likelihood, np.zeros(len(layout)), penalties, self._settings.smoothing)
        except NoMaximum as failure:
            raise divergence([design.columns[index] for index, _ in layout], failure.direction) from None
        return _Solution(design, layout, likelihood, optimum, findings)

    def _trial(self, encoded: list[Encoded]) -> Trial:
        solution = self._solve(encoded)
        return Trial(solution.optimum.value, solution.optimum.degrees)

    def fit(self, progress: Progress) -> Estimate:
        settings = self._settings
        study = self._study
        terms = survival_terms(settings, study, progress)
        if settings.interaction is not None:
            names = [encoded.term.feature for encoded in terms.encoded]
            self._changing = [find_name(name, names, "feature") for name in settings.interaction.features]
        if bent := [
            encoded.term.feature
            for encoded in terms.encoded
            if encoded.term.encoding == "spline" and encoded.term.feature in self._changing
        ]:
            raise InputError(
                f"the spline of '{bent[0]}' cannot also change over time. Make it linear, or give it `breaks`."
            )

        training = study.training

        def fit() -> tuple[list[SelectionStep], _Solution]:
            steps = select_features(
                settings, terms, self._trial, training.totals.events, progress, training.design_effect
            )
            return steps, self._solve(terms.encoded)

        with progress.working("Fitting"):
            selection, solution = despite_blemishes(fit, terms, study.training, "no event")
        terms.findings += solution.findings
        units = np.diag(solution.design.to_original())[[index + 1 for index, _ in solution.layout]]
        units = units / [self._span if period else 1 for _, period in solution.layout]
        estimates = units * solution.optimum.parameters
        robust = with_sandwich(study, solution.optimum, lambda: self._scores(solution))
        errors = units * np.sqrt(np.diag(robust.covariance))
        labels = self._labels(solution)
        coefficients = [
            Coefficient(feature=feature, level=level, part=part, estimate=estimate, std_error=error)
            for (feature, level, part), estimate, error in zip(labels, estimates, errors, strict=True)
        ]
        by_period = np.zeros((self._changes + 1, solution.design.width))
        for (index, period), estimate in zip(solution.layout, estimates, strict=True):
            by_period[period, index + 1] = estimate
        changing = [encoded for encoded in terms.encoded if encoded.term.feature in self._changing]
        predictors = [
            solution.design.predictor(changing if n else terms.encoded, row) for n, row in enumerate(by_period)
        ]
        with progress.working("Fitting"):
            hazard, likelihood = self.with_baselines(predictors, totals := Predictions(terms.encoded, study.table.size))
        likelihood |= {"parameters": solution.optimum.degrees, "iterations": solution.optimum.iterations}
        full = Trial(likelihood["log_likelihood"], solution.optimum.degrees)
        if training.multipliers is None:
            likelihood |= whole_model_test(terms.encoded, full, Trial(likelihood["null_log_likelihood"], 0))
        main_effects = len(solution.design.columns)
        coefficients[:main_effects] = flag_wrong_signs(coefficients[:main_effects], terms)
        tables = {"schoenfeld": self._residuals(solution, units)}
        smooths = describe_splines(solution.design, robust, -1)
        return Estimate(hazard, terms, coefficients, selection, likelihood, tables, {"smooths": smooths}, totals)

    def _at_optimum(self, solution: _Solution) -> PartialLikelihood:
        ties = Ties(self._sets, efron=self._settings.ties != "breslow")
        return PartialLikelihood(
            ties, solution.likelihood.runs, solution.likelihood.features, solution.optimum.parameters
        )

    def _scores(self, solution: _Solution) -> Floats:
        """Return each training row's score residuals, summed over its episodes, as (coefficients, rows)."""
        scores = self._at_optimum(solution).scores()
        if (rows := self._episodes.rows) is None:
            return scores
        return np.array([np.bincount(rows, by_episode, len(self._study.train)) for by_episode in scores])

    def _labels(self, solution: _Solution) -> list[tuple[str, str | None, str | None]]:
        """Return each coefficient's feature, level and part."""
        ends = [f" to {plain(time)}" for time in self.breaks[1:]] + [""]
        parts = [None, *(f"change after {plain(start)}{end}" for start, end in zip(self.breaks, ends, strict=False))]
        if self._drifts:
            parts.append("change per unit of time")
        columns = solution.design.columns
        return [(columns[index].feature, columns[index].level, parts[period]) for index, period in solution.layout]

    def _residuals(self, solution: _Solution, units: Floats) -> RowTable:
        """Return the Schoenfeld residuals, and set `tests` to the tests of proportional hazards that they give.

        An event's residual is its features less their mean in its risk set. The scaled one is the coefficients + the
        number of events x their covariance @ the residual. `units` takes the coefficients to the original scale.
        """
        sets = self._sets
        optimum = solution.optimum
        labels = self._labels(solution)
        likelihood = solution.likelihood
        at_optimum = self._at_optimum(solution)
        means = at_optimum.event_means()
        scaling = sets.deaths.sum() * units[:, None] * optimum.covariance
        drift = diagnostics.drift_of(sets)
        weights = sets.spells.weights.take(sets.events)
        residuals, scaled = np.empty((2, len(units), len(sets.events)))

        def fill(events: slice) -> Floats:
            event_times = sets.time_of_event[events]
            block = likelihood.features(sets.events[events])[1:] - means.take(event_times, axis=1, mode="clip")
            np.multiply(block, 1 / units[:, None], out=residuals[:, events])
            np.add(scaling @ block, (units * optimum.parameters)[:, None], out=scaled[:, events])
            return np.array([np.dot(block, weights[events] * factor) for factor in (1, drift.take(event_times))])

        scores = reduce(np.add, in_threads(fill, batches_of(len(weights), max(len(units), 16)), len(weights)))
        if labels:
            # The scores of sampled rows vary more than their weights say.
            scores = scores / math.sqrt(self._study.training.sampling_effect)
            self.tests = diagnostics.hazard_tests(at_optimum, drift, scores, [feature for feature, _, _ in labels])
        rows = self._study.training.positions(self._episodes.origins(sets.events))
        columns = {"t": sets.times[sets.time_of_event]}
        for number, pair in enumerate(zip(residuals, scaled, strict=True), start=1):
            columns |= {f"residual_{number}": pair[0], f"scaled_{number}": pair[1]}
        return RowTable(rows, columns, "Schoenfeld residuals, numbered in the order of the coefficients")

    def with_baselines(
        self, predictors: list[Predictor], totals: Predictions
    ) -> tuple[ProportionalHazard, dict[str, float]]:
        """Estimate the baselines, and return the hazard with its log-likelihood and the null one.

        `predictors` holds the main predictor, and then each change over time.
        """
        main, *changes = (self._study.training.of(totals(part)) for part in predictors)
        weights = self._sets.spells.weights
        drift = None
        if self._drifts:
            first, last = self._sets.times.min(), self._sets.times.max()
            usual = float(np.average(changes[0], weights=self._study.training.weights))
            drift = Drift(change=predictors[1], centre=usual, middle=(first + last) / 2, half_span=(last - first) / 2)
            predictor = self._episodes.drifting(main, changes[0] - usual)
        else:
            predictor = self._episodes.pick([main, *(main + change for change in changes)])
        centre = float(predictor @ weights / weights.sum())
        predictor = np.clip(predictor - centre, -300, 300)
        efron = self._settings.ties in ("efron", "exact")
        hazard = ProportionalHazard(
            predictor=predictors[0],
            centre=centre,
            periods=[
                Period(start=start, change=change) for start, change in zip(self.breaks, predictors[1:], strict=False)
            ],
            drift=drift,
            strata=self._strata,
            baselines=estimate_baselines(
                self._sets, predictor, self._settings.baseline, efron, len(self._strata.levels)
            ),
        )
        return hazard, {
            "log_likelihood": self._rule.value_at(predictor),
            "null_log_likelihood": self._rule.value_at(np.zeros(len(predictor))),
        }


def fit_cox(settings: CoxSettings, table: Table, progress: Progress) -> Fitted:
    """Fit a Cox model or take it as given, and add its diagnostics and cut-offs."""
    study, strata = read_study(settings, table).stratified(settings.strata)
    if settings.baseline == "weibull":
        study = with_event_windows(settings, study)
    tests = []
    if settings.given is None:
        with progress.working("Fitting"):
            fitter = _CoxFitter(settings, study, strata)
        estimate = fitter.fit(progress)
        tests = fitter.tests
    else:
        estimate = _as_given(settings, settings.given, study, strata)
    curves = curves_of(study, estimate.hazard, estimate.totals)
    assert isinstance(curves, ProportionalCurves)
    checked = Diagnostics()
    cutoff = None
    if study.clock.time is not None:
        with progress.working("Checking the fit"):
            checks: list[Any] = [_concordances, diagnostics.cox_snell]
            by_sample, cox_snell = in_threads(lambda check: check(study, curves), checks, table.size)
            residuals = Candidate(distribution="cox", parameters=0, cox_snell=cox_snell)
            checked = Diagnostics(
                concordance=by_sample, events=diagnostics.events_of(study), hazard_tests=tests, candidates=[residuals]
            )
        if study.subjects is not None:
            cutoff = history_cutoff(study, curves.linear_predictor, settings.history_cutoff)
    return assemble(SurvivalModel, settings, study, estimate, curves, diagnostics=checked, history_cutoff=cutoff)


def _concordances(study: Study, curves: ProportionalCurves) -> dict[str, float]:
    by_sample = {}
    for sample, rows in diagnostics.samples_of(study).items():
        if isinstance(curves, DriftingCurves) and curves.hazard.drift:
            episodes = Episodes.at_event_times(rows.of(study.spells))
            risk = episodes.drifting(
                rows.of(curves.linear_predictor), rows.of(curves.z) / curves.hazard.drift.half_span
            )
        else:
            episodes = Episodes.cut(rows.of(study.spells), [period.start for period in curves.hazard.periods])
            risk = np.log(episodes.pick([rows.of(ratios) for ratios in curves.ratios]))
        by_sample[sample] = concordance(episodes.spells, risk)
    return {sample: value for sample, value in by_sample.items() if value is not None}


def _as_given(settings: CoxSettings, given: GivenCox, study: Study, strata: Strata) -> Estimate:
    gathering = GivenTerms(settings, study.table, study.training, barred_roles(study))
    gathering.add_coefficients(given.coefficients)
    terms: Terms = gathering.finish()
    predictor = Predictor(intercept=0, terms=[encoded.term for encoded in terms.encoded])
    if given.baseline is None:
        totals = Predictions(terms.encoded, study.table.size)
        hazard, likelihood = _CoxFitter(settings, study, strata).with_baselines([predictor], totals)
        return Estimate(hazard, terms, gathering.coefficients, likelihood=likelihood)
    if given.baseline.t is None:
        baseline = Baseline(log_scale=math.log(given.baseline.scale or 1), shape=given.baseline.shape)
    else:
        times = tied(np.array(given.baseline.t)).tolist()
        baseline = Baseline(last_time=times[-1], times=times, cum_hazard=given.baseline.cum_hazard or [])
    return Estimate(ProportionalHazard(predictor=predictor, baselines=[baseline]), terms, gathering.coefficients)
