"""Reduces rows to counts in one pass, and computes what binning needs from those counts."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from pyscore.fit.kernels.batches import batches_of
from pyscore.fit.kernels.tally import Tally
from pyscore.fit.kernels.weights import Weights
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
        """Sum the rows' weights and the events' by cell. `codes` has each row's cell, from 0 to `cells` - 1."""
        totals = np.zeros((2, cells))
        for rows in batches_of(len(codes), 1):
            batch_codes = codes[rows].astype(np.intp)
            totals += [summed.by_code(batch_codes, cells, rows) for summed in (weights, event_weights)]
        return cls(*totals)

    def in_units_of(self, weight: float) -> "Counts":
        """Return the counts divided by `weight`, the weight that is one row's worth of evidence."""
        return Counts(self.n / weight, self.events / weight)

    def gain(self) -> float:
        """Return the G statistic: twice the log-likelihood that a rate per cell gains over one rate for all."""
        whole = log_likelihood(self.n.sum(keepdims=True), self.events.sum(keepdims=True))
        return max(2 * float(log_likelihood(self.n, self.events).sum() - whole[0]), 0.0)

    def trend_statistic(self) -> float:
        """Return Cochran and Armitage's chi-square of a trend in the event rate, with the cells' ranks as scores."""
        rate = self.events.sum() / self.n.sum()
        ranks = (np.cumsum(self.n) - self.n / 2) / self.n.sum() - 0.5
        variance = rate * (1 - rate) * (self.n @ ranks**2)
        return float((self.events @ ranks) ** 2 / variance) if variance > 1e-12 else 0.0

    def pooled(self, groups: list[list[int]]) -> "Counts":
        """Return the counts of these groups of cells, one cell per group."""
        return Counts(*(np.array([cells[group].sum() for group in groups]) for cells in (self.n, self.events)))


def log_likelihood(n: Floats, events: Floats) -> Floats:
    """Return e ln(e / n) + (n - e) ln(1 - e / n) for each cell: its log-likelihood at its own event rate."""
    rate = np.clip(events / np.where(n > 0, n, 1), 0, 1)
    return xlogy(events, rate + 1e-300) + xlogy(n - events, 1 - rate + 1e-300)


def even_edges(tally: Tally, parts: int, slack: float = 0.0, halvings: int = 0) -> Floats:
    """Return ascending cuts into about `parts` parts of equal weight, with the outermost halved `halvings` times.

    Each cut may move by `slack` of its part to reach a rounder number.
    """
    bounds = []
    if tally.has_more_values_than(parts):
        tails = 0.5 ** np.arange(1, halvings + 1)
        widths = np.concatenate([np.ones(parts - 1), tails, tails])
        places = np.concatenate([np.arange(1, parts), tails, parts - tails])
        shares = (places + widths * np.array([[0], [-slack], [slack]])) / parts
        middle, low, high = tally.positions(shares.ravel(), with_neighbours=not slack).reshape(3, -1)
        # A value that fills half a part by itself, such as a balance of zero, is cut off on both sides.
        is_heavy = tally.at[0, middle] >= tally.total * widths / parts / 2 * (1 - 1e-12)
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
    """Return the number with the fewest digits in (below, above]."""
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


def evidence(n: Floats, events: Floats, all_goods: float, all_bads: float, row: float = 1.0) -> tuple[Floats, Floats]:
    """Return each cell's weight of evidence, ln(g / b), and its information value, (g - b) ln(g / b).

    g and b are its shares of all goods and all bads, and all arrays are (cells,). A cell with one class gets half a
    `row` of each added, and an empty one gets zeros.
    """
    goods = n - events
    padding = 0.5 * row * has_one_class(n, events)
    with np.errstate(divide="ignore", invalid="ignore"):
        good_share = (goods + padding) / all_goods
        bad_share = (events + padding) / all_bads
        woe = np.where(n > 0, np.log(good_share / bad_share), 0.0)
    return woe, (good_share - bad_share) * woe


def has_one_class(n: Floats, events: Floats) -> Flags:
    """Flag the cells that have rows, but only good or only bad ones."""
    # Differences of running sums leave rounding errors where a class is empty.
    flags: Flags = (n > 0) & (np.minimum(events, n - events) <= 1e-11 * n)
    return flags
