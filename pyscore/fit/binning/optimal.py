"""The partition of ordered cells with the greatest information value, by dynamic programming."""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from pyscore.fit.binning.counts import Counts, evidence
from pyscore.model.base import Floats
from pyscore.settings.features import Trend

# The way that the event rate may move in each phase of a trend. Zero is either way.
_PHASES = {"ascending": (1,), "descending": (-1,), "peak": (1, -1), "valley": (-1, 1), "none": (0,)}
_SAME_RATE = 1e-12
_SAME_VALUE = 1e-12
# `auto` lets the rate turn only for this gain in twice the log-likelihood. The search over cuts finds gains in pure
# noise, so the bar is well above the usual chi-square of 3.84.
_TURN_MUST_GAIN = 8.0


@dataclass(frozen=True)
class Partition:
    """`starts` holds the first cell of every bin but the first."""

    starts: list[int]
    trend: str


class _Runs:
    """Every run of cells [i, j) as a candidate bin."""

    def __init__(self, counts: Counts, goods: float, bads: float, least: float) -> None:
        running = [np.concatenate([[0.0], np.cumsum(cells)]) for cells in (counts.n, counts.events)]
        self.n, self.events = (np.triu(total[None, :] - total[:, None]) for total in running)
        self.rate = self.events / np.where(self.n > 0, self.n, 1)
        allowed = (self.n > 0) & (self.n >= least * (1 - 1e-12))
        allowed[0, -1] = True
        self.value: Floats = np.where(allowed, evidence(self.n, self.events, goods, bads)[1], -np.inf)

    def log_likelihood(self, starts: list[int]) -> float:
        bins = ([0, *starts], [*starts, len(self.n) - 1])
        n, events, rate = self.n[bins], self.events[bins], np.clip(self.rate[bins], 0, 1)
        return float(np.sum(xlogy(events, rate + 1e-300) + xlogy(n - events, 1 - rate + 1e-300)))


def best_partition(counts: Counts, goods: float, bads: float, least: float, max_bins: int, trend: Trend) -> Partition:
    """`goods` and `bads` are the whole sample's; `least` is the least weight of a bin."""
    runs = _Runs(counts, goods, bads, least)
    max_bins = min(max_bins, len(counts))
    if trend != "auto":
        return Partition(_search(runs, _PHASES[trend], max_bins)[-1][1], trend)
    # A peak that never turns is an ascent, so two searches cover the four trends.
    found = dict(zip(("ascending", "peak"), _search(runs, _PHASES["peak"], max_bins), strict=True))
    found |= dict(zip(("descending", "valley"), _search(runs, _PHASES["valley"], max_bins), strict=True))
    straight = max(("ascending", "descending"), key=lambda name: found[name][0])
    turning = max(("peak", "valley"), key=lambda name: found[name][0])
    gain = 2 * (runs.log_likelihood(found[turning][1]) - runs.log_likelihood(found[straight][1]))
    chosen = turning if gain > _TURN_MUST_GAIN else straight
    return Partition(found[chosen][1], chosen)


def _search(runs: _Runs, phases: tuple[int, ...], max_bins: int) -> list[tuple[float, list[int]]]:
    """For each phase, the best value and starts among the partitions that end in it or before it."""
    end = len(runs.n) - 1
    # best[p, k, i, j]: cells [0, j) in k + 1 bins, of which the last is [i, j), in phase p or an earlier one.
    best = np.full((len(phases), max_bins, end + 1, end + 1), -np.inf)
    best[:, 0, 0, :] = runs.value[0]
    previous_start = np.zeros(best.shape, np.int16)
    previous_phase = np.zeros(best.shape, np.int8)
    for cut in range(1, end):
        rise = runs.rate[cut, cut + 1 :][None, :] - runs.rate[:cut, cut][:, None]
        for phase, direction in enumerate(phases):
            allowed = (rise * direction if direction else np.abs(rise)) > _SAME_RATE
            before = np.where(allowed, best[phase, :-1, :cut, cut, None], -np.inf)
            here = (phase, slice(1, None), cut, slice(cut + 1, None))
            best[here] = before.max(axis=1) + runs.value[cut, cut + 1 :]
            previous_start[here], previous_phase[here] = before.argmax(axis=1), phase
            if phase:
                earlier = (phase - 1, *here[1:])
                not_yet_turned = best[earlier] >= best[here]
                for table in (best, previous_start, previous_phase):
                    table[here] = np.where(not_yet_turned, table[earlier], table[here])

    results = []
    for last_phase in range(len(phases)):
        values = best[last_phase, :, :, end]
        cuts = int(np.argmax(values.max(axis=1) >= values.max() - _SAME_VALUE))  # the fewest bins among equals
        phase, start, stop, starts = last_phase, int(values[cuts].argmax()), end, []
        for remaining in range(cuts, 0, -1):
            starts.append(start)
            state = (phase, remaining, start, stop)
            phase, start, stop = int(previous_phase[state]), int(previous_start[state]), start
        results.append((float(values.max()), starts[::-1]))
    return results
