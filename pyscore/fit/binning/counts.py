"""One pass over the rows; everything after it works on counts."""

import math
from dataclasses import dataclass

import numpy as np

from pyscore.fit.batches import batches_of
from pyscore.fit.tally import Tally
from pyscore.fit.weights import Weights
from pyscore.model.base import Codes, Flags, Floats


@dataclass(frozen=True)
class Counts:
    """Weighted rows and events per cell."""

    n: Floats
    events: Floats

    def __len__(self) -> int:
        return len(self.n)

    @classmethod
    def by_code(cls, codes: Codes, cells: int, weights: Weights, event_weights: Weights) -> "Counts":
        totals = np.zeros((2, cells))
        for rows in batches_of(len(codes), 1):
            own = codes[rows].astype(np.intp)
            totals += [each.by_code(own, cells, rows) for each in (weights, event_weights)]
        return cls(*totals)

    def pooled(self, groups: list[list[int]]) -> "Counts":
        return Counts(*(np.array([cells[group].sum() for group in groups]) for cells in (self.n, self.events)))


def even_edges(tally: Tally, parts: int, slack: float = 0.0) -> Floats:
    """Cuts into about `parts` equal parts. Each may move by `slack` of a part to reach a rounder number."""
    bounds = []
    if tally.has_more_values_than(parts):
        shares = (np.arange(1, parts) + np.array([[0], [-slack], [slack]])) / parts
        middle, low, high = tally.positions(shares.ravel(), beside=not slack).reshape(3, -1)
        # A value that fills half a part by itself, such as a balance of zero, is cut off on both sides.
        is_heavy = tally.own[0, middle] >= tally.total / parts / 2
        movable = (low < high) & ~is_heavy
        bounds = list(zip(tally.values[low[movable]], tally.values[high[movable]], strict=True))
        fixed = tally.positions(shares[0, ~movable])
        starts = np.union1d(fixed + 1, fixed[is_heavy[~movable]])
    else:
        starts = np.arange(len(tally.values))
    bounds += [(tally.values[start - 1], tally.values[start]) for start in starts if 0 < start < len(tally.values)]
    cuts = np.unique([round_cut(float(below), float(above)) for below, above in bounds])
    finite: Floats = cuts[np.isfinite(cuts)]
    return finite


def round_cut(below: float, above: float) -> float:
    """The number with the fewest digits in (below, above]."""
    if not math.isfinite(above - below):
        return above
    if below < 0 <= above:
        return 0.0
    middle = below + (above - below) / 2
    for digits in range(17):
        for near in (above, middle):
            cut = float(f"{near:.{digits}e}")
            if below < cut <= above:
                return cut
    return above


def evidence(n: Floats, events: Floats, all_goods: float, all_bads: float) -> tuple[Floats, Floats]:
    """Weight of evidence and information value. A cell with one class gets half a row of each; an empty one, zeros."""
    goods = n - events
    padding = 0.5 * has_one_class(n, events)
    with np.errstate(divide="ignore", invalid="ignore"):
        good_share, bad_share = (goods + padding) / all_goods, (events + padding) / all_bads
        woe = np.where(n > 0, np.log(good_share / bad_share), 0.0)
    return woe, (good_share - bad_share) * woe


def has_one_class(n: Floats, events: Floats) -> Flags:
    # Differences of running sums leave dust where a class is empty.
    flags: Flags = (n > 0) & (np.minimum(events, n - events) <= 1e-11 * n)
    return flags
