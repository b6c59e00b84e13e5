"""The training sample, frozen, for monitoring to compare with."""

from pyscore.model.base import Record
from pyscore.model.decisions import Deciles
from pyscore.model.terms import Term

SCORE = "(score)"


class Reference(Record):
    """`terms` hold each feature's bins and counts. `risks` and `shares` give the scores' distribution."""

    weight: str | None
    terms: list[Term]
    bands: Deciles
    band_sizes: list[float]
    risks: list[float]
    shares: list[float]
