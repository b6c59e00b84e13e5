"""One pass over the rows; everything after it works on counts."""

import math
from dataclasses import dataclass

import numpy as np

from pyscore.model.base import Codes, Flags, Floats


@dataclass(frozen=True)
class Counts:
    """Weighted rows and events per cell."""

    n: Floats
    events: Floats

    def __len__(self) -> int:
        return len(self.n)

    @classmethod
    def by_code(cls, codes: Codes, cells: int, weights: Floats, event_weights: Floats) -> "Counts":
        return cls(
            np.bincount(codes, weights, cells).astype(float), np.bincount(codes, event_weights, cells).astype(float)
        )

    def pooled(self, groups: list[list[int]]) -> "Counts":
        return Counts(*(np.array([cells[group].sum() for group in groups]) for cells in (self.n, self.events)))


class SortedValues:
    """A weighted sample in order, from which any quantile or range count is a look-up."""

    def __init__(self, values: Floats, weights: Floats) -> None:
        self._cumulative: Floats | None = None
        if np.all(weights == 1):
            self.values = np.sort(values)
        else:
            order = np.argsort(values, kind="stable")
            self.values = values[order]
            self._cumulative = np.concatenate([[0.0], np.cumsum(weights[order])])
        self.total = float(len(values) if self._cumulative is None else self._cumulative[-1])

    def quantiles(self, shares: Floats | list[float]) -> Floats:
        """The least values that have these shares of the weight at or under them."""
        targets = np.asarray(shares) * self.total * (1 - 1e-12)
        ranks = np.ceil(targets) if self._cumulative is None else np.searchsorted(self._cumulative, targets)
        found: Floats = self.values[np.clip(ranks.astype(np.int64) - 1, 0, len(self.values) - 1)]
        return found

    def weight_between(self, edges: Floats) -> Floats:
        """The weight in each range that `edges` cut out, closed on the left."""
        ranks = np.concatenate([[0], np.searchsorted(self.values, edges), [len(self.values)]])
        return np.diff(ranks if self._cumulative is None else self._cumulative[ranks]).astype(float)

    def edges(self, parts: int, slack: float = 0.0) -> Floats:
        """Cuts into about `parts` equal parts. Each may move by `slack` of a part to reach a rounder number."""
        rises, bounds = self.values[1:] != self.values[:-1], []
        if np.count_nonzero(rises) < parts:
            starts: Codes = np.flatnonzero(rises) + 1
        else:
            shares = np.arange(1, parts) / parts
            middle, low, high = (self.quantiles(shares + shift / parts) for shift in (0, -slack, slack))
            first, after = (np.searchsorted(self.values, middle, side=side) for side in ("left", "right"))
            tied = after - first if self._cumulative is None else self._cumulative[after] - self._cumulative[first]
            # A value that fills half a part by itself, such as a balance of zero, is cut off on both sides.
            is_heavy = tied >= self.total / parts / 2
            movable = (low < high) & ~is_heavy
            bounds = list(zip(low[movable], high[movable], strict=True))
            starts = np.union1d(after[~movable], first[is_heavy])
            starts = starts[(starts > 0) & (starts < len(self.values))]
        bounds += [(self.values[start - 1], self.values[start]) for start in starts]
        cuts = np.unique([round_cut(float(below), float(above)) for below, above in bounds])
        finite: Floats = cuts[np.isfinite(cuts)]
        return finite


def without_repeats(ordered: Floats) -> Floats:
    """As `np.unique`, for values that are sorted already."""
    return ordered[np.diff(ordered, prepend=-np.inf) > 0]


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
