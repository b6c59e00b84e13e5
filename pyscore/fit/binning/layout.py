"""Chooses a feature's ordinary bins: its ranges, or its groups of categories."""

from dataclasses import dataclass

import numpy as np

from pyscore.errors import InputError, listing
from pyscore.fit.binning.chi_square import merge_by_chi_square
from pyscore.fit.binning.counts import Counts, even_edges
from pyscore.fit.binning.optimal import Partition, best_partition
from pyscore.fit.tally import Tally
from pyscore.model.base import Level
from pyscore.settings.features import FeatureSettings, Trend


@dataclass(frozen=True)
class Totals:
    """The whole training sample, missing values and special codes included."""

    n: float
    events: float

    @property
    def goods(self) -> float:
        return self.n - self.events


def choose_breaks(tally: Tally, settings: FeatureSettings, totals: Totals) -> tuple[list[float], str]:
    """The breaks, and the trend that they follow. `tally` is of the rows' weights and the events'."""
    edges = even_edges(tally, settings.prebins, slack=0.3)
    partition = _partition(Counts(*tally.between(edges)), settings, totals, settings.trend)
    return [float(edges[start - 1]) for start in partition.starts], partition.trend


def choose_groups(
    levels: list[Level],
    counts: Counts,
    given: list[list[Level]],
    rare_share: float,
    merging: FeatureSettings | None,
    totals: Totals,
) -> list[list[Level]]:
    """`given` groups stand as they are. Rare categories are pooled, and the rest merged if `merging` is set."""
    listed = [level for group in given for level in group]
    if repeated := {level for level in listed if listed.count(level) > 1}:
        raise InputError(f"{listing(repeated)} is in more than one of the `groups`. Keep it in one.")
    free = [index for index, level in enumerate(levels) if level not in listed]
    is_rare = counts.n < rare_share * totals.n * (1 - 1e-12)
    cells = [[index] for index in free if not is_rare[index]]
    if rare := [index for index in free if is_rare[index]]:
        cells.append(rare)
    if merging is not None and cells:
        cells = _merge_by_rate(cells, counts, merging, totals)
    return [*given, *([levels[index] for index in sorted(cell)] for cell in cells)]


def _merge_by_rate(
    cells: list[list[int]], counts: Counts, settings: FeatureSettings, totals: Totals
) -> list[list[int]]:
    pooled = counts.pooled(cells)
    cells = [cells[index] for index in np.argsort(pooled.events / pooled.n, kind="stable")]
    if len(cells) > settings.prebins:
        weights = counts.pooled(cells).n
        parts = ((np.cumsum(weights) - weights / 2) * settings.prebins // weights.sum()).astype(int)
        cells = _joined(cells, list(np.flatnonzero(np.diff(parts)) + 1))
    return _joined(cells, _partition(counts.pooled(cells), settings, totals, "ascending").starts)


def _joined(cells: list[list[int]], starts: list[int]) -> list[list[int]]:
    runs = zip([0, *starts], [*starts, len(cells)], strict=True)
    return [[index for cell in cells[start:stop] for index in cell] for start, stop in runs]


def _partition(counts: Counts, settings: FeatureSettings, totals: Totals, trend: Trend) -> Partition:
    least = settings.min_share * totals.n
    if settings.method == "chi_square":
        return Partition(merge_by_chi_square(counts, least, settings.max_bins, settings.alpha), "none")
    return best_partition(counts, totals.goods, totals.events, least, settings.max_bins, trend)
