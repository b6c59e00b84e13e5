"""A model of good against bad: a scorecard or a logit, fitted or given."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from pyscore.model.base import Columns, Expectation, Floats, InputType, Level, Model
from pyscore.model.decisions import TIE_DECIMALS, Deciles, Outcome, Scale, ScoreCutoffs, decisions_at
from pyscore.model.summaries import Coefficient, FeatureSummary, FitStatistics, SelectionStep
from pyscore.model.terms import Predictor, Term

BASE_FEATURE = "(base)"


@dataclass(frozen=True)
class Scores:
    """`risk` ranks the rows even where there are no log-odds."""

    risk: Floats
    linear_predictor: Floats
    pd: Floats
    score: Floats


def scores_of(total: Floats, in_points: bool, scale: Scale | None) -> Scores:
    if not in_points:
        assert scale is not None
        return Scores(total, total, expit(total), scale.offset - scale.factor * total)
    score = np.round(total, TIE_DECIMALS)
    log_odds = (scale.offset - score) / scale.factor if scale else np.full(len(total), np.nan)
    return Scores(-score, log_odds, expit(log_odds), score)


class BinaryModel(Model):
    source: str
    predictor: Predictor
    # A points grid adds up to the score, not to the log-odds. With no scale it has no pd.
    in_points: bool = False
    scale: Scale | None
    outcome: Outcome | None
    weight: str | None
    deciles: Deciles
    cutoff: float | None
    score_cutoffs: ScoreCutoffs | None = None
    coefficients: list[Coefficient]
    statistics: FitStatistics
    features: list[FeatureSummary]
    selection: list[SelectionStep] = []

    def scoring_inputs(self) -> dict[str, InputType]:
        return self.predictor.inputs()

    def inputs(self) -> dict[str, InputType]:
        inputs = self.scoring_inputs()
        if self.outcome:
            inputs[self.outcome.column] = self.outcome.input
        if self.weight:
            inputs[self.weight] = "number"
        return inputs

    def probes(self) -> list[tuple[str, Level | None]]:
        return self.predictor.probes()

    @property
    def points_per_effect(self) -> float:
        return 1.0 if self.in_points or self.scale is None else -self.scale.factor

    @property
    def points_per_feature(self) -> float:
        """Each feature's equal share of the intercept, so that a row's points add up to its score."""
        if self.in_points or self.scale is None:
            return 0.0
        return (self.scale.offset - self.scale.factor * self.predictor.intercept) / len(self.predictor.terms)

    @property
    def base_points(self) -> float:
        """A grid keeps its points as they were given, and lists these apart."""
        return self.predictor.intercept if self.in_points else 0.0

    def points(self, effect: Any) -> Any:
        return self.points_per_feature + self.points_per_effect * effect

    def best_points(self, term: Term) -> float:
        return float(max(self.points(effect) for effect in term.effect_span()))

    def expect(self, columns: Columns, size: int) -> list[Expectation]:
        scores = scores_of(self.predictor.total(columns, size), self.in_points, self.scale)
        points = {term.feature: self.points(term.effects(columns[term.feature])) for term in self.predictor.terms}
        if self.base_points:
            points[BASE_FEATURE] = np.full(size, self.base_points)
        per_row = {
            "linear_predictor": scores.linear_predictor,
            "pd": scores.pd,
            "score": scores.score,
            "decile": self.deciles.assign(scores.risk),
            "decision": self._decisions(scores),
            "warnings": self.predictor.warned(columns, size),
        }
        per_feature = {"points": np.column_stack([points[name] for name in sorted(points)]).ravel()}
        return [Expectation("scores", per_row), Expectation("contributions", per_feature, order_by=("feature",))]

    def _decisions(self, scores: Scores) -> NDArray[Any]:
        if self.score_cutoffs:
            under_approval = np.where(scores.score < self.score_cutoffs.decline, "decline", "refer")
            return np.where(scores.score >= self.score_cutoffs.approve, "approve", under_approval)
        return decisions_at(self.cutoff, scores.pd)
