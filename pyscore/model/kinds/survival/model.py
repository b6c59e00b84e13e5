"""A survival model: a clock, a hazard, and what its fit found."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field
from scipy.special import expit

from pyscore.model.base import Columns, Floats, InputType, Level, Record, numbers
from pyscore.model.decisions import Deciles, Outcome, Population, decisions_at
from pyscore.model.interface import Expectation
from pyscore.model.kinds.survival.clock import MATURITY, Clock, until_maturity
from pyscore.model.kinds.survival.hazards import (
    MAX_DRIFT,
    AcceleratedCurves,
    Curves,
    DriftingCurves,
    Hazard,
    ProportionalHazard,
    chance_between,
)
from pyscore.model.regression import Regression, Spread
from pyscore.model.summaries import Coefficient
from pyscore.model.terms import Term


class HazardTest(Record):
    """The score test of proportional hazards, for one feature or for all together."""

    feature: str
    chi_square: float
    df: int


class CoxSnell(Record):
    """Points of the residuals' own cumulative hazard, which follows the diagonal if the model is right."""

    residuals: list[float]
    cum_hazard: list[float]


class RankedRows(Record):
    """How a PD ranks the training rows at the horizon: its AUC, and running shares through each decile."""

    auc: float
    rows: list[float]
    goods: list[float]
    bads: list[float]


class Candidate(Record):
    """A distribution that was tried. It has no likelihood if it did not converge."""

    distribution: str
    parameters: float
    log_likelihood: float | None = None
    cox_snell: CoxSnell | None = None
    coefficients: list[Coefficient] = []
    ranked: RankedRows | None = None


class Diagnostics(Record):
    """The checks of a survival model that are made at its fit. `concordance` is Harrell's C, by sample."""

    concordance: dict[str, float] = {}
    # The rows with the event, by sample.
    events: dict[str, int] = {}
    hazard_tests: list[HazardTest] = []
    candidates: list[Candidate] = []


class SurvivalModel(Regression):
    """A model that gives each row a survival curve, and with a `horizon` a PD."""

    clock: Clock
    hazard: Hazard = Field(discriminator="form")
    horizon: float | None = None
    times: list[float] = []
    deciles: Deciles | None = None
    cutoff: float | None = None
    history_cutoff: float | None = None
    # The sampling variance of the log of a row's median time.
    median_spread: Spread | None = None
    diagnostics: Diagnostics = Diagnostics()
    # Set if the file oversampled the rows that end in the event.
    population: Population | None = None

    def good_and_bad(self) -> tuple[Outcome | None, Population | None]:
        return (None, None) if self.population is None else (self.clock.event, self.population)

    def history_inputs(self) -> dict[str, InputType]:
        clock = self.clock
        if clock.subject is None or not isinstance(self.hazard, ProportionalHazard) or clock.time is None:
            return {}
        times: dict[str, InputType] = {name: "number" for name in (clock.entry, clock.time) if name}
        return times | {clock.subject: "any"}

    def terms(self) -> list[Term]:
        """Return one term per feature. A feature has the same bins in every part that it is in."""
        predictors = reversed(self.hazard.predictors().values())
        return list({term.feature: term for predictor in predictors for term in predictor.terms}.values())

    def curve_inputs(self) -> dict[str, InputType]:
        """Return the columns that a row's curve from time 0 depends on, so not its age."""
        return self.hazard.inputs() | ({self.clock.term: "number"} if self.clock.term else {})

    def scoring_inputs(self) -> dict[str, InputType]:
        return self.curve_inputs() | ({self.clock.age: "number"} if self.clock.age else {})

    def inputs(self) -> dict[str, InputType]:
        return self.clock.inputs() | self.scoring_inputs()

    def probes(self) -> list[tuple[str, Level | None]]:
        probes = [probe for predictor in self.hazard.predictors().values() for probe in predictor.probes()]
        probes += [(name, None) for name in self.scoring_inputs()]
        for name in filter(None, (self.clock.term, self.clock.age)):
            probes += [(name, value) for value in (-1.0, 0.0, 0.5, 1e4, np.inf, np.nan)]
        return probes

    def warned(self, columns: Columns, curves: Curves, start: Floats, until: Floats) -> NDArray[Any]:
        """Flag the rows that get a warning, when they are followed from `start` to `until` on the model's clock.

        That is for time that training did not observe, for a feature's value, or for too strong a drift.
        """
        flags: NDArray[Any] = ~(until <= curves.last_time) | (curves.unobserved(start, until) > 0)
        for predictor in self.hazard.predictors().values():
            flags |= predictor.warned(columns, len(until))
        return flags | (np.abs(curves.z) > MAX_DRIFT) if isinstance(curves, DriftingCurves) else flags

    def expect(self, columns: Columns, size: int) -> list[Expectation]:
        curves = self.hazard.of(columns, size)
        terms = self.clock.terms(columns)
        age = numbers(columns[self.clock.age]) if self.clock.age else np.zeros(size)
        age = np.where(np.isfinite(age) & (age >= 0), age, np.nan)
        start, end = until_maturity(age, terms), until_maturity(age + (self.horizon or 0), terms)
        scores = {"linear_predictor": curves.linear_predictor, "warnings": self.warned(columns, curves, start, end)}
        if self.deciles is not None:
            pd = np.where(curves.is_unknown(start, end), np.nan, chance_between(curves, start, end))
            deciles = np.where(np.isnan(pd), np.nan, self.deciles.assign(pd))
            scores |= {"pd": pd, "decile": deciles, "decision": decisions_at(self.cutoff, pd)}
        if isinstance(curves, AcceleratedCurves) and curves.immunity is not None:
            so_far = curves.cum_hazard(start) if self.clock.age else 0.0
            scores["immune"] = np.minimum(expit(curves.immunity) * np.exp(so_far), 1)
        median = curves.median()
        if terms is not None:
            median = np.where(median <= MATURITY, median * terms / MATURITY, np.nan)
        expected = [Expectation("scores", scores), Expectation("median_times", {"median_time": median}, relative=1e-9)]
        if self.times:
            survival = [np.exp(-curves.cum_hazard(until_maturity(np.full(size, time), terms))) for time in self.times]
            expected.append(Expectation("survival", {"survival": np.column_stack(survival).ravel()}, order_by=("t",)))
        return expected


class KaplanMeierModel(SurvivalModel):
    """A Kaplan-Meier model.

    Its curves are live queries, while its scores come from the training rows' curves, frozen in `hazard`.
    """

    causes: list[str]
    vintage: str | None = None
    vintage_input: InputType = "date"

    def inputs(self) -> dict[str, InputType]:
        return super().inputs() | ({self.vintage: self.vintage_input} if self.vintage else {})
