"""Several models of good against bad, combined into one PD."""

from typing import Literal

import numpy as np
from scipy.special import expit

from pyscore.model.base import Columns, Floats, InputType, Level, Record
from pyscore.model.decisions import Scale
from pyscore.model.interface import Expectation
from pyscore.model.kinds.binary import Classifier, Scores
from pyscore.model.links import Link
from pyscore.model.terms import Predictor, Term

# A member's pd is kept this far from 0 and 1, so that its logarithm and its powers are finite and exact enough.
LEAST_PD = 1e-9


class Member(Record):
    """The base model as fitted to one resample, with the PD from which it votes to decline."""

    predictor: Predictor
    link: Link
    cutoff: float


class Combiner(Record):
    """A power mean of the members' PDs, their least or greatest, or a logit on their log-odds."""

    rule: Literal["power", "min", "max", "stacking"]
    power: float = 1.0
    intercept: float = 0.0
    weights: list[float] = []
    # If set, a row is declined when this many members would decline it.
    votes: int | None = None
    # Added to the log-odds of the result.
    shift: float = 0.0

    def combine(self, pds: Floats) -> Floats:
        """Return the ensemble's PD as (rows,), from the members' as (members, rows).

        power      mean(pd ^ power) ^ (1 / power), or the geometric mean at a power of 0
        stacking   logistic(intercept + weights @ logit(pds))
        """
        pd = self._unshifted(pds)
        return np.clip(expit(np.log(pd / (1 - pd)) + self.shift), LEAST_PD, 1 - LEAST_PD) if self.shift else pd

    def _unshifted(self, pds: Floats) -> Floats:
        if self.rule == "stacking":
            return np.clip(
                expit(self.intercept + np.array(self.weights) @ np.log(pds / (1 - pds))), LEAST_PD, 1 - LEAST_PD
            )
        if self.rule != "power":
            return pds.min(axis=0) if self.rule == "min" else pds.max(axis=0)
        return (
            np.exp(np.log(pds).mean(axis=0))
            if self.power == 0
            else np.mean(pds**self.power, axis=0) ** (1 / self.power)
        )


def scores_from(pd: Floats, scale: Scale) -> Scores:
    """Return the scores of these combined PDs, whose log-odds stand in for a linear predictor."""
    log_odds = np.log(pd / (1 - pd))
    return Scores(log_odds, log_odds, pd, scale.offset - scale.factor * log_odds)


class VoteCounts(Record):
    """A sample's confusion matrix, if a row is declined when at least `votes` members would decline it."""

    sample: str
    votes: int
    tp: float
    fp: float
    fn: float
    tn: float


class PowerMeasures(Record):
    """How well a sample is ranked and calibrated, if the members are combined by this rule or power."""

    sample: str
    combination: str
    power: float | None
    auc: float
    ks: float
    brier: float
    mean_pd: float
    # Its own cut-off, and there tp, fp, fn and tn. Formats 1 and 2 have neither.
    cutoff: float | None = None
    counts: list[float] = []


class EnsembleModel(Classifier):
    """A classifier whose PD combines those of its members."""

    members: list[Member]
    combiner: Combiner
    # The features' terms as learned on all training rows. Warnings come from these, so that a category that is absent
    # from one resample raises none.
    known: Predictor
    by_votes: list[VoteCounts] = []
    by_power: list[PowerMeasures] = []

    def scoring_inputs(self) -> dict[str, InputType]:
        predictors = [self.known, *(member.predictor for member in self.members)]
        return {name: input for predictor in predictors for name, input in predictor.inputs().items()}

    def terms(self) -> list[Term]:
        return self.known.terms

    def probes(self) -> list[tuple[str, Level | None]]:
        return list(dict.fromkeys(probe for member in self.members for probe in member.predictor.probes()))

    def member_pds(self, columns: Columns, size: int) -> Floats:
        """Return a row of PDs for each member."""
        pds = [member.link.pd(member.predictor.total(columns, size)) for member in self.members]
        return np.clip(pds, LEAST_PD, 1 - LEAST_PD)

    def scores(self, columns: Columns, size: int) -> Scores:
        return self._combined(self.member_pds(columns, size))

    def _combined(self, member_pds: Floats) -> Scores:
        assert self.scale is not None
        return scores_from(self.combiner.combine(member_pds), self.scale)

    def expect(self, columns: Columns, size: int) -> list[Expectation]:
        pds = self.member_pds(columns, size)
        per_row = self.results(self._combined(pds))
        per_row |= {
            "warnings": self.known.warned(columns, size),
            "votes": ([member.cutoff for member in self.members] <= pds.T).sum(axis=1),
        }
        if self.combiner.votes is not None:
            per_row["decision"] = np.where(per_row["votes"] >= self.combiner.votes, "decline", "approve")
        # Near a pd of 1, its last digit is most of the odds.
        moderate = per_row["pd"] < 0.999
        odds = {name: per_row.pop(name) for name in ("linear_predictor", "score")}
        return [Expectation("scores", per_row), Expectation("scores", odds, per=np.where(moderate, 1, 1e5))]
