"""The highest peak of one distribution's likelihood, for an accelerated failure time or a cure model."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyscore.errors import FeatureError
from pyscore.findings import Finding
from pyscore.fit.kernels.optimiser import NoMaximum, Optimum
from pyscore.fit.kinds.survival.parametric_likelihood import ParametricLikelihood
from pyscore.fit.kinds.survival.shared_steps import (
    divergence,
)
from pyscore.fit.kinds.survival.spells import Study
from pyscore.fit.regression.collinearity import full_rank_design
from pyscore.fit.regression.design import INTERCEPT, Design
from pyscore.fit.regression.encoding import DesignColumn, Encoded
from pyscore.fit.regression.smoothing import describe_splines, maximise_smoothly, penalties_of
from pyscore.fit.regression.steps import coefficient_table, spread_of
from pyscore.model.base import Floats
from pyscore.model.distributions import Law
from pyscore.model.kinds.survival.hazards import AcceleratedHazard, Gaps
from pyscore.model.regression import Spread
from pyscore.model.summaries import Coefficient
from pyscore.model.terms import Predictor
from pyscore.settings.kinds.survival import Distribution

SCALE = "(scale)"
GAMMA_SHAPE = "(shape)"
# A mixture's likelihood may have several peaks, so its fit starts from each of these immune shares of the censored.
_IMMUNE_STARTS = (0.85, 0.3)
# A level's effect, or a standardised slope, with this standard error is not estimated at all.
_BOUNDLESS_ERROR = 30.0


def constant_predictor(intercept: float) -> Predictor:
    """Return a predictor with no features."""
    return Predictor(intercept=intercept, terms=[])


@dataclass(frozen=True)
class Solution:
    """One distribution's fit. Its terms and designs are by part."""

    distribution: Distribution
    encoded: dict[str, list[Encoded]]
    designs: dict[str, Design]
    optimum: Optimum
    findings: list[Finding]
    likelihood: ParametricLikelihood

    @property
    def aic(self) -> float:
        """Akaike's criterion, by which distributions are compared."""
        return 2 * self.optimum.degrees - 2 * self.optimum.value

    def part(self, name: str) -> tuple[Floats, Floats]:
        """Return one part's estimates and their variances, on the original scale."""
        back = self.designs[name].to_original()
        positions = self.likelihood.slices[name]
        return back @ self.optimum.parameters[positions], np.diag(
            back @ self.optimum.covariance[positions, positions] @ back.T
        )

    def hazard(self, last_time: float | None, gaps: Gaps) -> AcceleratedHazard:
        """Return the fitted hazard, which knows the time that training observed."""
        parts = {
            name: design.predictor(self.encoded[name], self.part(name)[0]) for name, design in self.designs.items()
        }
        return AcceleratedHazard(
            distribution=self.distribution,
            gamma_shape=self.optimum.parameters[-1] if self.distribution == "gamma" else 0.0,
            scale=parts["scale"],
            shape=parts.get("shape", constant_predictor(0)),
            immune=parts.get("immune"),
            last_time=last_time,
            gaps=gaps,
        )

    def further_fields(self) -> dict[str, Any]:
        """Return the model's fields on its splines and, but for a cure model, on the error of its median."""
        is_cure = "immune" in self.designs
        smooths = [
            smooth
            for part, design in self.designs.items()
            for smooth in describe_splines(
                design, self.optimum, self.likelihood.slices[part].start, part if is_cure else None
            )
        ]
        return {"smooths": smooths} if is_cure else {"smooths": smooths, "median_spread": self._median_spread()}

    def _median_spread(self) -> Spread:
        """Return the sampling variance of a row's log median time, by the delta method.

        ln median = x'b + z / exp(log shape), with z the standard law's median.
        """
        design = self.designs["scale"]
        parameters = self.optimum.parameters

        def offset(at: Floats) -> float:
            z = Law(self.distribution, at[-1] if self.distribution == "gamma" else 0.0).at_hazard(
                np.array([math.log(2)])
            )[0]
            return float(z * math.exp(-at[design.width]) if "shape" in self.designs else z)

        slopes = np.pad(design.to_original(), [(0, 0), (0, len(parameters) - design.width)])
        for index, nudge in list(enumerate(1e-5 * np.eye(len(parameters))))[design.width :]:
            slopes[0, index] = (offset(parameters + nudge) - offset(parameters - nudge)) / 2e-5
        return spread_of(design, slopes @ self.optimum.covariance @ slopes.T)

    def coefficients(self) -> list[Coefficient]:
        """Return the estimates with their errors, on the original scale."""
        if "immune" in self.designs:
            parts = [name for name in ("immune", "scale", "shape") if name in self.designs]
            listed = [
                coefficient
                for name in parts
                for coefficient in coefficient_table(self.designs[name], *self.part(name), name)
            ]
        else:
            listed = coefficient_table(self.designs["scale"], *self.part("scale"))
            if "shape" in self.designs:
                (log_shape,), (variance,) = self.part("shape")
                sigma = math.exp(-log_shape)
                listed.append(
                    Coefficient(feature=SCALE, estimate=sigma, std_error=sigma * math.sqrt(variance), bounds="positive")
                )
        if self.distribution == "gamma":
            error = math.sqrt(self.optimum.covariance[-1, -1])
            listed.append(Coefficient(feature=GAMMA_SHAPE, estimate=self.optimum.parameters[-1], std_error=error))
        return listed


def solve(
    study: Study, distribution: Distribution, encoded: dict[str, list[Encoded]], smoothing: str = "reml"
) -> Solution:
    """Fit one distribution from each start, and keep the highest peak. Raise if a search ran off above that."""
    encoded = {part: terms for part, terms in encoded.items() if part != "shape" or distribution != "exponential"}
    ranked = {
        part: full_rank_design(terms, study.training.rows, study.training.weights) for part, terms in encoded.items()
    }
    designs = {part: design for part, (design, _) in ranked.items()}
    likelihood = ParametricLikelihood(Law(distribution), study.train, designs)
    penalties = [
        penalty
        for part, positions in likelihood.slices.items()
        for penalty in penalties_of(designs[part], positions.start)
    ]

    def peak_from(start: Floats) -> Optimum:
        peak = maximise_smoothly(likelihood, start, penalties, smoothing)
        if study.train.event_after is None:
            return peak
        # The chance of a window cannot pass 1, so the likelihood goes flat as a coefficient runs off, and the search
        # can take that for a peak.
        errors = np.sqrt(np.diag(peak.covariance) / study.training.as_rows(1))
        for part, design in designs.items():
            is_level = [False, *(column.by_bin is not None for column in design.columns)]
            errors[likelihood.slices[part]] *= np.where(is_level, np.diag(design.to_original()), 1)
        if errors.max() > _BOUNDLESS_ERROR:
            raise NoMaximum(errors, peak.value)
        return peak

    peaks = []
    failure = None
    for start in _starts(study, distribution, encoded, likelihood):
        try:
            peaks.append(peak_from(start))
        except NoMaximum as error:
            failure = error
    for start in _starts_with_effects(study, distribution, encoded, likelihood):
        with suppress(NoMaximum):
            peaks.append(peak_from(start))
    best = max(peaks, key=lambda peak: peak.value, default=None)
    if failure is not None and (best is None or failure.value > best.value + 1e-6):
        own_names = {"scale": INTERCEPT, "shape": "the spread of the times", "immune": "the immune share"}
        names: list[DesignColumn | str] = []
        for part in likelihood.slices:
            names += [own_names[part], *designs[part].columns]
        raise divergence([*names, "the gamma distribution's shape"], failure.direction)
    assert best is not None
    findings = list(dict.fromkeys(note for _, notes in ranked.values() for note in notes))
    return Solution(distribution, encoded, designs, best, findings, likelihood)


def _starts(
    study: Study, distribution: Distribution, encoded: dict[str, list[Encoded]], likelihood: ParametricLikelihood
) -> list[Floats]:
    """Return the parameters to start from: an exponential's scale with no effects, at several immune shares if any.

    The generalised gamma starts from a fit of a simpler law.
    """
    if distribution == "gamma":
        # From the better of the two laws that it nests, so that it never ends below them.
        nested: list[tuple[Optimum, float]] = [
            (solve(study, "weibull", encoded).optimum, 1.0),
            (solve(study, "lognormal", encoded).optimum, 0.0),
        ]
        optimum, shape = max(nested, key=lambda candidate: candidate[0].value)
        return [np.append(optimum.parameters, shape)]
    train = study.train
    totals = study.training.totals
    start = np.zeros(likelihood.size)
    start[0] = math.log(train.weights @ (train.time - train.starts) / totals.events)
    if "immune" not in encoded:
        return [start]
    starts = []
    for share in _IMMUNE_STARTS:
        immune = min(max(share * totals.goods / totals.n, 0.01), 0.99)
        with_immunity = start.copy()
        with_immunity[0] += math.log(1 - immune)
        with_immunity[likelihood.slices["immune"].start] = math.log(immune / (1 - immune))
        starts.append(with_immunity)
    return starts


def _starts_with_effects(
    study: Study, distribution: Distribution, encoded: dict[str, list[Encoded]], likelihood: ParametricLikelihood
) -> Iterator[Floats]:
    """Yield a cure model's further starts: its fits with features in the immune share alone, and in the scale alone.

    From no effects, a search may give them to one part and then offset them in the other, which is a lower peak.
    """
    if "immune" not in encoded or distribution == "gamma" or sum(map(bool, encoded.values())) < 2:
        return
    for kept in ("immune", "scale"):
        try:
            simpler = solve(study, distribution, {part: encoded[part] if part == kept else [] for part in encoded})
        except FeatureError:
            continue
        start = np.zeros(likelihood.size)
        for part, positions in simpler.likelihood.slices.items():
            estimates = simpler.optimum.parameters[positions]
            start[likelihood.slices[part]][: len(estimates)] = estimates
        yield start
