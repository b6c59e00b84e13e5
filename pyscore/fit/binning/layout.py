"""Chooses a feature's ordinary bins: its ranges, or its groups of categories."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri, xlogy

from pyscore.errors import InputError, listing
from pyscore.fit.binning.chi_square import merge_by_chi_square
from pyscore.fit.binning.counts import Counts, even_edges, log_likelihood
from pyscore.fit.binning.optimal import Limits, Partition, best_partition
from pyscore.fit.binning.smoothing import shrunken_rates, smoothed_events
from pyscore.fit.kernels.tally import Tally
from pyscore.model.base import Flags, Floats, Level
from pyscore.settings.features import FeatureSettings, Trend

_MIN_ROWS_OF_A_SMALL_BIN = 11
# The outermost pre-bins are halved this many times, so that the tails are cut more finely.
_TAIL_HALVINGS = 3
# The significance level at which a rare category is kept out of the pool.
_RARE_LEVEL = 0.01
# The significance level at which a group with no bad row gets a bin of its own.
_NO_BADS_LEVEL = 0.001


@dataclass(frozen=True)
class Totals:
    """The weight of the whole training sample and of its events, missing values and special codes included.

    `unit` is the weight that is one row's worth of evidence.
    """

    n: float
    events: float
    unit: float = 1.0

    @property
    def goods(self) -> float:
        """The weight of the rows with no event."""
        return self.n - self.events

    @property
    def null_log_likelihood(self) -> float:
        """The binomial log-likelihood of one event rate for all rows."""
        return float(log_likelihood(np.array([self.n]), np.array([self.events]))[0])


@dataclass(frozen=True)
class Ranges:
    """A numeric feature's automatic cuts. `df` are the degrees of freedom that finding them has spent."""

    breaks: list[float]
    trend: str
    df: float
    # Set if the only split there is leaves a range with no bad row.
    lacks_bads: bool
    # The chi-square, on one degree of freedom, of a bad rate that follows the values' ranks.
    trend_statistic: float


def choose_breaks(tally: Tally, settings: FeatureSettings, totals: Totals) -> Ranges:
    """Find a numeric feature's cuts, by merging fine quantile cells. `tally` has the rows' and the events' weights."""
    is_plain = settings.method == "chi_square" or settings.written("prebins")
    edges = even_edges(tally, settings.prebins, slack=0.3, halvings=0 if is_plain else _TAIL_HALVINGS)
    n, events = tally.between(edges)
    held = np.flatnonzero(n > 1e-12 * tally.total)
    counts = Counts(n[held], events[held]).in_units_of(totals.unit)
    edges = edges[held[1:] - 1]
    is_smoothed = settings.method == "optimal" and settings.min_gain > 0
    valued = smoothed_events(counts) if is_smoothed else counts.events
    partition = _partition(counts, valued, settings, totals, settings.trend)
    df = _degrees_spent(len(counts), len(partition.starts), settings.method, is_smoothed)
    lacks_bads = bool(partition.starts) and np.add.reduceat(counts.events, [0, *partition.starts]).min() <= 1e-9
    breaks = [float(edges[start - 1]) for start in partition.starts]
    return Ranges(breaks, partition.trend, df, lacks_bads, counts.trend_statistic())


def _degrees_spent(cells: int, splits: int, method: str, is_smoothed: bool) -> float:
    """Return the degrees of freedom of a search: one per split, and more for choosing their places among the cells.

    benchmarks/noise.py measures the size of the resulting test.
    """
    if not splits:
        return 0.0
    places = math.log(cells - 1)
    # A trend ties the cuts to each other. Chi-square merging seeks each by itself.
    per_place = 0.3 + 0.5 * splits if method == "chi_square" else 0.5 if is_smoothed else 1.0
    return min(cells - 1, splits + 0.4 + places * per_place)


def choose_groups(
    levels: list[Level],
    counts: Counts,
    given: list[list[Level]],
    rare_share: float,
    merging: FeatureSettings | None,
    totals: Totals,
) -> tuple[list[list[Level]], float]:
    """Group a feature's categories, and return the groups with the degrees of freedom that merging has spent.

    The `given` groups stay as they are. Rare categories are pooled, and the rest merged if `merging` is set. Merging
    spends the degrees of freedom of all its cells, since their rates put them in order.
    """
    listed = [level for group in given for level in group]
    if repeated := {level for level in listed if listed.count(level) > 1}:
        raise InputError(f"{listing(repeated)} is in more than one of the `groups`. Keep it in one.")
    taken = set(listed)
    df = 0.0
    free = [index for index, level in enumerate(levels) if level not in taken]
    is_rare = counts.n < rare_share * totals.n * (1 - 1e-12)
    counts = counts.in_units_of(totals.unit)
    if merging is not None and not merging.written("rare_share"):
        is_rare &= ~_stand_out(counts, is_rare)
    cells = [[index] for index in free if not is_rare[index]]
    if rare := [index for index in free if is_rare[index]]:
        cells.append(rare)
    if merging is not None and cells:
        spent = len(cells) - 1
        cells = _merge_by_rate(cells, counts, merging, totals)
        df = spent if len(cells) > 1 else 0
    return [*given, *([levels[index] for index in sorted(cell)] for cell in cells)], df


def _stand_out(counts: Counts, is_rare: Flags) -> Flags:
    """Flag the categories whose rate is too far from the whole's for chance, given how many rare ones there are."""
    if not is_rare.any():
        return is_rare
    rate = counts.events.sum() / counts.n.sum()
    at_that_rate = xlogy(counts.events, rate + 1e-300) + xlogy(counts.n - counts.events, 1 - rate + 1e-300)
    gains = 2 * (log_likelihood(counts.n, counts.events) - at_that_rate)
    flags: Flags = gains > chdtri(1, _RARE_LEVEL / is_rare.sum())
    return flags & (counts.n >= _MIN_ROWS_OF_A_SMALL_BIN * (1 - 1e-9))


def _merge_by_rate(
    cells: list[list[int]], counts: Counts, settings: FeatureSettings, totals: Totals
) -> list[list[int]]:
    """Put cells of categories in order of their shrunken event rates, and merge neighbours into bins."""
    pooled = counts.pooled(cells)
    cells = [cells[index] for index in np.argsort(np.round(shrunken_rates(pooled), 14), kind="stable")]
    if len(cells) > settings.prebins:
        weights = counts.pooled(cells).n
        parts = ((np.cumsum(weights) - weights / 2) * settings.prebins // weights.sum()).astype(int)
        cells = _joined(cells, list(np.flatnonzero(np.diff(parts)) + 1))
    pooled = counts.pooled(cells)
    # Unlike a range, a category may have no bad row, if it is too large for that to be chance.
    is_clean = xlogy(pooled.n[pooled.events == 0], totals.goods / totals.n) < math.log(_NO_BADS_LEVEL)
    return _joined(cells, _partition(pooled, pooled.events, settings, totals, "ascending", not is_clean.any()).starts)


def _joined(cells: list[list[int]], starts: list[int]) -> list[list[int]]:
    """Join consecutive cells into one, starting anew at each of `starts`."""
    runs = zip([0, *starts], [*starts, len(cells)], strict=True)
    return [[index for cell in cells[start:stop] for index in cell] for start, stop in runs]


def _partition(
    counts: Counts, valued: Floats, settings: FeatureSettings, totals: Totals, trend: Trend, needs_bads: bool = True
) -> Partition:
    """Merge ordered cells into bins by the feature's method. `valued` are the events, perhaps smoothed, to fit to."""
    usual = settings.min_share * totals.n / totals.unit
    floor = usual if settings.written("min_share") else min(usual, _MIN_ROWS_OF_A_SMALL_BIN)
    limits = Limits(floor, usual, settings.max_bins, settings.min_gain, needs_bads)
    if settings.method == "chi_square":
        partition = Partition(merge_by_chi_square(counts, usual, settings.max_bins, settings.alpha), "none")
    else:
        partition = best_partition(counts, valued, limits, trend)
    if partition.starts or counts.events.min() > 0:
        return partition
    # A flag that no bad row has is strong evidence, or a leak. Neither may pass for "no difference in risk".
    last_resort = replace(limits, max_bins=2, needs_bads=False, min_gain=float(chdtri(1, _NO_BADS_LEVEL)))
    return best_partition(counts, counts.events, last_resort, trend)
