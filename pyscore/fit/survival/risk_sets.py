"""Sums over the rows at risk at each event time, in time linear in the rows."""

import numpy as np

from pyscore.fit.batches import batches_of
from pyscore.fit.survival.spells import Spells
from pyscore.model.base import Codes, Floats

_FEW_TIMES = 128


def _passed(times: Floats, values: Floats) -> Codes:
    """How many of the sorted `times` are at or under each value. For a few, comparing with all beats searching."""
    if len(times) > _FEW_TIMES:
        return np.searchsorted(times, values, side="right")
    counts = np.zeros(len(values), np.uint8)
    for rows in batches_of(len(values), 1):
        for time in times:
            counts[rows] += values[rows] >= time
    return counts.astype(np.intp)


class RiskSets:
    """The event times of all strata in one list. Row i is at risk at the positions first[i] <= j < last[i]."""

    def __init__(self, spells: Spells) -> None:
        self.spells = spells
        self.events: Codes = np.flatnonzero(spells.event)
        distinct = np.unique(spells.time[self.events])
        span = len(distinct) + 1
        stops = spells.stratum * span + _passed(distinct, spells.time)
        starts = spells.stratum * span + (0 if spells.entry is None else _passed(distinct, spells.entry))
        keys = np.unique(stops[self.events])
        self.size = len(keys)
        self.times: Floats = distinct[keys % span - 1]
        self.strata: Codes = keys // span
        is_stratified = spells.stratum.any()
        self.first: Codes = np.searchsorted(keys, starts, side="right") if is_stratified else starts
        self.last: Codes = np.searchsorted(keys, stops, side="right") if is_stratified else stops
        self._all_from_the_start = not self.first.any()
        # The position of each event's own time.
        self.own: Codes = self.last[self.events] - 1
        self.deaths = self.at_events(spells.weights)

    def at_events(self, per_row: Floats) -> Floats:
        return np.bincount(self.own, per_row.take(self.events), self.size).astype(float)

    def at_risk(self, per_row: Floats) -> Floats:
        # Rows are added and taken off again, so the running sum is kept in extended precision.
        changes = np.bincount(self.last, per_row, self.size + 1).astype(np.longdouble)
        if not self._all_from_the_start:
            changes -= np.bincount(self.first, per_row, self.size + 1)
        return np.cumsum(changes[:0:-1])[::-1].astype(float)

    def over_stay(self, per_time: Floats) -> Floats:
        """Each row's sum over the event times at which it is at risk."""
        running = np.concatenate([[0], np.cumsum(per_time, dtype=np.longdouble)])
        if self._all_from_the_start:
            return running.astype(float).take(self.last)
        if self.size <= _FEW_TIMES:
            return (running[:, None] - running).astype(float).take(self.last * len(running) + self.first)
        return np.asarray(running[self.last] - running[self.first], float)

    def nelson_aalen(self) -> Floats:
        """The hazard at each event time."""
        return np.minimum(self.deaths / self.at_risk(self.spells.weights), 1)
