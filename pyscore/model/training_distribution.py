"""The training sample, frozen, for monitoring to compare with."""

from pyscore.model.base import Record
from pyscore.model.decisions import Deciles, Population
from pyscore.model.terms import Term, ValueSpread

SCORE = "(score)"


class UnknownRows(Record):
    """The rows of the training periods that had no outcome at the fit, such as rejects or accounts already bad.

    With the training rows they make up the applicants, which is what later arrivals are.
    """

    # By feature and for the score, their weight in each of the reference's bins. Empty if there were no such rows.
    counts: dict[str, list[float]] = {}
    # The rest is of all applicants, the training rows included.
    risks: list[float] = []
    shares: list[float] = []
    spreads: dict[str, ValueSpread] = {}
    effective_n: float | None = None


class Reference(Record):
    """The training rows' distribution.

    `terms` hold each feature's bins and counts, and `risks` and `shares` give that of the scores.
    """

    weight: str | None
    terms: list[Term]
    bands: Deciles
    band_sizes: list[float]
    risks: list[float]
    shares: list[float]
    # The part of each share that went bad, for choosing another cut-off once the training rows are gone.
    bad_shares: list[float] = []
    # Set if its counts are scaled to the population's bad rate.
    population: Population | None = None
    # Whether a weight of 3 is three rows of evidence, and not one row that stands for three.
    weights_are_counts: bool = True
    # The number of unweighted rows that would be as much evidence, if that is not the sum of the counts.
    effective_n: float | None = None
    # None if an earlier release fitted the model, and did not count them.
    unknown: UnknownRows | None = None

    @property
    def has_unknown_rows(self) -> bool:
        """Whether the fit counted applicants beyond its training rows."""
        return self.unknown is not None and bool(self.unknown.counts)
