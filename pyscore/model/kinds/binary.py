"""Models of good against bad: a scorecard or a binomial regression, fitted or given."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from pyscore.model.base import Columns, Floats, InputType, Level, Record
from pyscore.model.decisions import (
    TIE_DECIMALS,
    Deciles,
    Outcome,
    Population,
    Scale,
    ScoreCutoffs,
    Stakes,
    decisions_at,
)
from pyscore.model.interface import Expectation
from pyscore.model.links import Link
from pyscore.model.regression import Regression, Spread
from pyscore.model.summaries import Coefficient
from pyscore.model.terms import Predictor, Term

BASE_FEATURE = "(base)"
# Whether a smaller loss of points is listed as a reason can depend on rounding, so the parity check leaves those out.
LEAST_CHECKED_LOSS = 1e-6


@dataclass(frozen=True)
class Scores:
    """Each row's results. `risk` is higher for a riskier row, and ranks the rows even where there are no log-odds."""

    risk: Floats
    linear_predictor: Floats
    pd: Floats
    score: Floats


def scores_of(total: Floats, link: Link, in_points: bool, scale: Scale | None) -> Scores:
    """Return the scores that follow from each row's sum of terms: its linear predictor or, `in_points`, its score.

    score = offset - factor x linear predictor. Points with no scale give a NaN linear predictor and PD.
    """
    if not in_points:
        assert scale is not None
        return Scores(total, total, link.pd(total), scale.offset - scale.factor * total)
    score = np.round(total, TIE_DECIMALS)
    log_odds = (scale.offset - score) / scale.factor if scale else np.full(len(total), np.nan)
    return Scores(-score, log_odds, expit(log_odds), score)


class LiftInterval(Record):
    """A decile's lift with its 95% bootstrap interval, as sampled and at the population's bad rate."""

    sample: str
    decile: int
    lift: float
    low: float
    high: float
    population_lift: float | None
    population_low: float | None
    population_high: float | None


class RejectBand(Record):
    """The accepts and the rejects in one decile of the model that was fitted on the accepts alone."""

    decile: int
    accepts: float
    accepts_bad_rate: float | None
    rejects: float
    inferred_bad_rate: float | None
    mean_pd_before: float
    mean_pd_after: float


class Classifier(Regression):
    """A model of good against bad: what is needed to evaluate and decide on a PD, wherever that comes from."""

    scale: Scale | None
    outcome: Outcome | None
    weight: str | None
    deciles: Deciles
    cutoff: float | None
    score_cutoffs: ScoreCutoffs | None = None
    lift_intervals: list[LiftInterval] = []
    population: Population | None = None
    stakes: Stakes = Stakes()
    # How many of an account's rows were worth one independent row in training.
    design_effect: float = 1.0
    auc_at_fit: float | None = None
    auc_error_at_fit: float | None = None
    accepts_only: list[Coefficient] = []
    reject_bands: list[RejectBand] = []

    def inputs(self) -> dict[str, InputType]:
        inputs = self.scoring_inputs()
        if self.outcome:
            inputs[self.outcome.column] = self.outcome.input
        if self.weight:
            inputs[self.weight] = "number"
        return inputs

    def weight_column(self) -> str | None:
        return self.weight

    def good_and_bad(self) -> tuple[Outcome | None, Population | None]:
        return self.outcome, self.population

    def fitted_auc(self) -> tuple[float | None, float | None]:
        return self.auc_at_fit, self.auc_error_at_fit

    def scores(self, columns: Columns, size: int) -> Scores:
        """Return the scores of these rows, computed without SQL."""
        raise NotImplementedError

    def results(self, scores: Scores) -> dict[str, NDArray[Any]]:
        """Return the columns of the view `scores` that follow from these scores, the decile and decision included."""
        decisions = decisions_at(self.cutoff, scores.pd)
        if self.score_cutoffs:
            under_approval = np.where(scores.score < self.score_cutoffs.decline, "decline", "refer")
            decisions = np.where(scores.score >= self.score_cutoffs.approve, "approve", under_approval)
        numbers = {"linear_predictor": scores.linear_predictor, "pd": scores.pd, "score": scores.score}
        return numbers | {"decile": self.deciles.assign(scores.risk), "decision": decisions}


class BinaryModel(Classifier):
    """A classifier whose score is a sum of terms, so that each feature earns its own points."""

    predictor: Predictor
    link: Link = Link()
    # A points grid adds up to the score, not to the log-odds. With no scale it has no pd.
    in_points: bool = False
    # Kept for King and Zeng's corrections of the pd.
    spread: Spread | None = None
    # For the reasons' baselines `average` and `cutoff`, each feature's mean effect in the training rows behind it.
    baselines: dict[str, dict[str, float]] = {}

    def scoring_inputs(self) -> dict[str, InputType]:
        return self.predictor.inputs()

    def terms(self) -> list[Term]:
        return self.predictor.terms

    def probes(self) -> list[tuple[str, Level | None]]:
        return self.predictor.probes()

    @property
    def has_reasons(self) -> bool:
        """Whether a row's score can be split among its features."""
        return True

    @property
    def points_per_effect(self) -> float:
        """The points that one unit of a term's effect is worth: minus the scale's factor, or 1 in a grid."""
        return 1.0 if self.in_points or self.scale is None else -self.scale.factor

    @property
    def points_per_feature(self) -> float:
        """Each feature's equal share of the intercept, so that a row's points add up to its score."""
        if self.in_points or self.scale is None or not self.predictor.terms:
            return 0.0
        return (self.scale.offset - self.scale.factor * self.predictor.intercept) / len(self.predictor.terms)

    @property
    def base_points(self) -> float:
        """The points that every row gets apart from its features': a grid's, or all if there are no features."""
        if self.in_points or self.scale is None:
            return self.predictor.intercept
        return 0.0 if self.predictor.terms else self.scale.offset - self.scale.factor * self.predictor.intercept

    def points(self, effect: Any) -> Any:
        """Return the points that a feature earns for an effect, or for an array of effects."""
        return self.points_per_feature + self.points_per_effect * effect

    def best_points(self, term: Term) -> float:
        """Return the most points that a feature can earn, over the values that training or the grid supports.

        For a line that is its best value, since nobody can be told to have no value or a special code.
        """
        if term.line is not None:
            term = term.model_copy(update={"bins": [bin for bin in term.bins if bin.type == "range"]})
        return float(max(self.points(effect) for effect in term.effect_span()))

    def baseline_points(self, term: Term, baseline: str) -> float | None:
        """Return the points that a feature's reason is measured against, or None if the fit kept no such baseline."""
        if baseline == "best":
            return self.best_points(term)
        if baseline in self.baselines:
            return float(self.points(self.baselines[baseline][term.feature]))
        if baseline == "average" and not term.is_sloped and self.population is None:
            return float(
                self.points(np.average([bin.effect for bin in term.bins], weights=[bin.n for bin in term.bins]))
            )
        return None

    def scores(self, columns: Columns, size: int) -> Scores:
        return scores_of(self.predictor.total(columns, size), self.link, self.in_points, self.scale)

    def shares(self, columns: Columns) -> list[Floats]:
        """Return each term's part of the total, in these rows."""
        return [term.effects(columns) for term in self.predictor.terms]

    def points_by_feature(self, columns: Columns) -> dict[str, Floats]:
        """Return the points that each row earns on each feature."""
        return {
            term.feature: self.points(share)
            for term, share in zip(self.predictor.terms, self.shares(columns), strict=True)
        }

    def expect_reasons(self, baseline: str, columns: Columns) -> Expectation:
        """Return each row's losses of more than `LEAST_CHECKED_LOSS` points against a baseline, the largest first."""
        terms = sorted(self.predictor.terms, key=lambda term: term.feature)
        by_feature = self.points_by_feature(columns)
        points = np.column_stack([by_feature[term.feature] for term in terms])
        lost = np.array([self.baseline_points(term, baseline) for term in terms]) - points
        order = np.argsort(-lost, axis=1, kind="stable")
        lost = np.take_along_axis(lost, order, axis=1)
        # A difference of large numbers is only as exact as they are.
        scale = np.broadcast_to(np.abs(points).max(axis=1, keepdims=True), lost.shape)
        is_close = np.diff(-lost, axis=1) <= LEAST_CHECKED_LOSS + 1e-12 * scale[:, 1:]
        is_tied = np.pad(is_close, ((0, 0), (1, 0))) | np.pad(is_close, ((0, 0), (0, 1)))
        listed = lost > LEAST_CHECKED_LOSS
        features = np.array([term.feature for term in terms], object)[order]
        return Expectation(
            "reasons",
            {"points_lost": lost[listed], "feature": features[listed]},
            order_by=("position",),
            per=1e-4 * scale[listed],
            unsettled={"feature": is_tied[listed]},
        )

    def expect(self, columns: Columns, size: int) -> list[Expectation]:
        scores = self.scores(columns, size)
        per_row = self.results(scores) | {"warnings": self.predictor.warned(columns, size)}
        if self.spread:
            shift = (0.5 - scores.pd) * scores.pd * (1 - scores.pd) * self.spread.variance(columns, size)
            per_row |= {"pd_kz1": np.clip(scores.pd + shift, 0, 1), "pd_kz2": np.clip(scores.pd - shift, 0, 1)}
        points = self.points_by_feature(columns)
        if self.base_points:
            points[BASE_FEATURE] = np.full(size, self.base_points)
        per_feature = {"points": np.column_stack([points[name] for name in sorted(points)]).ravel()}
        return [Expectation("scores", per_row), Expectation("contributions", per_feature, order_by=("feature",))]
