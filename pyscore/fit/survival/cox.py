"""Fits a Cox model, or takes its coefficients as given."""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from pyscore.errors import InputError, find_name, plain
from pyscore.fit.batches import batches_of
from pyscore.fit.collinearity import full_rank_design
from pyscore.fit.design import Design
from pyscore.fit.encoding import Encoded, Predictions
from pyscore.fit.given import GivenTerms
from pyscore.fit.optimiser import NoMaximum, Optimum
from pyscore.fit.regression import Terms, flag_wrong_signs
from pyscore.fit.selection import Trial, select_features
from pyscore.fit.smoothing import describe_splines, maximise_smoothly, penalties_of
from pyscore.fit.survival import diagnostics
from pyscore.fit.survival.assembly import Estimate, assemble, barred_roles, curves_of, divergence, survival_terms
from pyscore.fit.survival.baselines import estimate_baselines
from pyscore.fit.survival.concordance import concordance
from pyscore.fit.survival.cox_likelihood import CoxLikelihood, TieRule
from pyscore.fit.survival.episodes import Episodes
from pyscore.fit.survival.horizon import history_cutoff
from pyscore.fit.survival.partial_likelihood import PartialLikelihood, Ties
from pyscore.fit.survival.risk_sets import RiskSets
from pyscore.fit.survival.spells import Study, read_study
from pyscore.fit.table import Fitted, RowTable, Table
from pyscore.fit.threads import in_threads
from pyscore.model.base import Codes, Floats
from pyscore.model.summaries import Coefficient
from pyscore.model.survival.clock import Strata
from pyscore.model.survival.hazards import Baseline, Period, ProportionalCurves, ProportionalHazard
from pyscore.model.survival.model import Candidate, Diagnostics, HazardTest, SurvivalModel
from pyscore.model.terms import Predictor
from pyscore.progress import Progress
from pyscore.settings.survival import CoxSettings, GivenCox


@dataclass(frozen=True)
class _Solution:
    """`layout` gives each coefficient's column in the design, and its period; 0 is the main effect."""

    design: Design
    layout: list[tuple[int, int]]
    likelihood: CoxLikelihood
    optimum: Optimum
    notes: list[str]


class _CoxFitter:
    def __init__(self, settings: CoxSettings, study: Study, strata: Strata) -> None:
        self._settings, self._study, self._strata = settings, study, strata
        self.breaks = settings.interaction.breaks if settings.interaction else []
        self._episodes = Episodes.cut(study.train, self.breaks)
        self._sets = RiskSets(self._episodes.spells)
        if np.count_nonzero(np.bincount(self._episodes.period[self._sets.events])) <= len(self.breaks):
            raise InputError("a period between the `breaks` of `interaction` has no events. Move or remove that break.")
        self._rule = TieRule(self._sets, settings.ties)
        self._changing: list[str] = []
        self.tests: list[HazardTest] = []

    def _solve(self, encoded: list[Encoded]) -> _Solution:
        design, notes = full_rank_design(encoded, self._study.training.rows, self._study.training.weights)
        changing = [index for index, column in enumerate(design.columns) if column.feature in self._changing]
        layout = [(index, 0) for index in range(len(design.columns))]
        layout += [(index, period) for period in range(1, len(self.breaks) + 1) for index in changing]
        lines, periods = np.array([(-1, 0), *layout]).T[:, :, None]

        def features(episodes: slice | Codes) -> Floats:
            block = design.block(self._episodes.origins(episodes))
            if not self.breaks:
                return block
            return block[lines[:, 0] + 1] * ((periods == self._episodes.period[episodes]) | (periods == 0))

        likelihood, penalties = CoxLikelihood(self._rule, features, len(lines)), penalties_of(design, -1)
        try:
            optimum = maximise_smoothly(likelihood, np.zeros(len(layout)), penalties, self._settings.smoothing)
        except NoMaximum as failure:
            raise divergence([design.columns[index] for index, _ in layout], failure.direction) from None
        return _Solution(design, layout, likelihood, optimum, notes)

    def _trial(self, encoded: list[Encoded]) -> Trial:
        solution = self._solve(encoded)
        return Trial(solution.optimum.value, solution.optimum.degrees)

    def fit(self, progress: Progress) -> Estimate:
        settings, study = self._settings, self._study
        terms = survival_terms(settings, study, progress)
        if settings.interaction is not None:
            names = [each.term.feature for each in terms.encoded]
            self._changing = [find_name(name, names, "feature") for name in settings.interaction.features]
        if bent := [
            each.term.feature
            for each in terms.encoded
            if each.term.encoding == "spline" and each.term.feature in self._changing
        ]:
            raise InputError(
                f"the spline of '{bent[0]}' cannot also change over time. Make it linear, or give it `breaks`."
            )
        selection = select_features(settings, terms, self._trial, study.training.totals.events, progress)
        with progress.working("Fitting"):
            solution = self._solve(terms.encoded)
        terms.notes += solution.notes
        units = np.diag(solution.design.to_original())[[index + 1 for index, _ in solution.layout]]
        estimates, errors = units * solution.optimum.parameters, units * np.sqrt(np.diag(solution.optimum.covariance))
        labels = self._labels(solution)
        coefficients = [
            Coefficient(feature=feature, level=level, part=part, estimate=estimate, std_error=error)
            for (feature, level, part), estimate, error in zip(labels, estimates, errors, strict=True)
        ]
        by_period = np.zeros((len(self.breaks) + 1, solution.design.width))
        for (index, period), estimate in zip(solution.layout, estimates, strict=True):
            by_period[period, index + 1] = estimate
        changing = [each for each in terms.encoded if each.term.feature in self._changing]
        predictors = [
            solution.design.predictor(changing if n else terms.encoded, row) for n, row in enumerate(by_period)
        ]
        with progress.working("Fitting"):
            hazard, likelihood = self.with_baselines(predictors, totals := Predictions(terms.encoded, study.table.size))
        likelihood |= {"parameters": solution.optimum.degrees, "iterations": solution.optimum.iterations}
        main_effects = len(solution.design.columns)
        coefficients[:main_effects] = flag_wrong_signs(coefficients[:main_effects], terms)
        tables, smooths = (
            {"schoenfeld": self._residuals(solution, units)},
            describe_splines(solution.design, solution.optimum, -1),
        )
        return Estimate(hazard, terms, coefficients, selection, likelihood, tables, {"smooths": smooths}, totals)

    def _labels(self, solution: _Solution) -> list[tuple[str, str | None, str | None]]:
        ends = [f" to {plain(each)}" for each in self.breaks[1:]] + [""]
        parts = [None, *(f"change after {plain(start)}{end}" for start, end in zip(self.breaks, ends, strict=False))]
        columns = solution.design.columns
        return [(columns[index].feature, columns[index].level, parts[period]) for index, period in solution.layout]

    def _residuals(self, solution: _Solution, units: Floats) -> RowTable:
        """The Schoenfeld residuals, and from them the test of proportional hazards."""
        sets, optimum, labels = self._sets, solution.optimum, self._labels(solution)
        likelihood, ties = solution.likelihood, Ties(sets, efron=self._settings.ties != "breslow")
        found = PartialLikelihood(ties, likelihood.runs, likelihood.features, optimum.parameters)
        means, scaling = found.event_means(), sets.deaths.sum() * units[:, None] * optimum.covariance
        drift, weights = diagnostics.drift_of(sets), sets.spells.weights.take(sets.events)
        residuals, scaled = np.empty((2, len(units), len(sets.events)))

        def fill(events: slice) -> Floats:
            own = sets.own[events]
            block = likelihood.features(sets.events[events])[1:] - means.take(own, axis=1, mode="clip")
            np.multiply(block, 1 / units[:, None], out=residuals[:, events])
            np.add(scaling @ block, (units * optimum.parameters)[:, None], out=scaled[:, events])
            return np.array([np.dot(block, weights[events] * each) for each in (1, drift.take(own))])

        scores = reduce(np.add, in_threads(fill, batches_of(len(weights), max(len(units), 16)), len(weights)))
        if labels:
            self.tests = diagnostics.hazard_tests(found, drift, scores, [feature for feature, _, _ in labels])
        rows = self._study.training.positions(self._episodes.origins(sets.events))
        columns = {"t": sets.times[sets.own]}
        for number, pair in enumerate(zip(residuals, scaled, strict=True), start=1):
            columns |= {f"residual_{number}": pair[0], f"scaled_{number}": pair[1]}
        return RowTable(rows, columns, "Schoenfeld residuals, numbered in the order of the coefficients")

    def with_baselines(
        self, predictors: list[Predictor], totals: Predictions
    ) -> tuple[ProportionalHazard, dict[str, float]]:
        """From the main predictor and each later period's change. Also the likelihoods reached."""
        main, *changes = (self._study.training.of(totals(each)) for each in predictors)
        predictor, weights = self._episodes.own([main, *(main + each for each in changes)]), self._sets.spells.weights
        centre = float(predictor @ weights / weights.sum())
        predictor = np.clip(predictor - centre, -300, 300)
        efron = self._settings.ties == "efron"
        hazard = ProportionalHazard(
            predictor=predictors[0],
            centre=centre,
            periods=[
                Period(start=start, change=change) for start, change in zip(self.breaks, predictors[1:], strict=True)
            ],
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
    study, strata = read_study(settings, table).stratified(settings.strata)
    tests = []
    if settings.given is None:
        with progress.working("Fitting"):
            fitter = _CoxFitter(settings, study, strata)
        estimate, tests = fitter.fit(progress), fitter.tests
    else:
        estimate = _as_given(settings, settings.given, study, strata)
    curves = curves_of(study, estimate.hazard, estimate.totals)
    assert isinstance(curves, ProportionalCurves)
    found, cutoff = Diagnostics(), None
    if study.clock.time is not None:
        with progress.working("Checking the fit"):
            checks: list[Any] = [_concordances, diagnostics.cox_snell]
            by_sample, cox_snell = in_threads(lambda check: check(study, curves), checks, table.size)
            residuals = Candidate(distribution="cox", parameters=0, cox_snell=cox_snell)
            found = Diagnostics(concordance=by_sample, hazard_tests=tests, candidates=[residuals])
        if study.subjects is not None:
            cutoff = history_cutoff(study, curves.linear_predictor, settings.history_cutoff)
    return assemble(SurvivalModel, settings, study, estimate, curves, diagnostics=found, history_cutoff=cutoff)


def _concordances(study: Study, curves: ProportionalCurves) -> dict[str, float]:
    found = {}
    for sample, rows in diagnostics.samples_of(study).items():
        episodes = Episodes.cut(rows.of(study.spells), [each.start for each in curves.hazard.periods])
        risk = np.log(episodes.own([rows.of(each) for each in curves.ratios]))
        found[sample] = concordance(episodes.spells, risk)
    return {sample: value for sample, value in found.items() if value is not None}


def _as_given(settings: CoxSettings, given: GivenCox, study: Study, strata: Strata) -> Estimate:
    gathering = GivenTerms(settings, study.table, study.training, barred_roles(study))
    gathering.add_coefficients(given.coefficients)
    terms: Terms = gathering.finish()
    predictor = Predictor(intercept=0, terms=[each.term for each in terms.encoded])
    if given.baseline is None:
        totals = Predictions(terms.encoded, study.table.size)
        hazard, likelihood = _CoxFitter(settings, study, strata).with_baselines([predictor], totals)
        return Estimate(hazard, terms, gathering.coefficients, likelihood=likelihood)
    if given.baseline.t is None:
        baseline = Baseline(log_scale=math.log(given.baseline.scale or 1), shape=given.baseline.shape)
    else:
        baseline = Baseline(
            last_time=given.baseline.t[-1], times=given.baseline.t, cum_hazard=given.baseline.cum_hazard or []
        )
    return Estimate(ProportionalHazard(predictor=predictor, baselines=[baseline]), terms, gathering.coefficients)
