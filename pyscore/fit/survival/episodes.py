"""Spells cut where a Cox model's coefficients change."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from pyscore.fit.survival.spells import Spells
from pyscore.model.base import Codes, Floats

Some = TypeVar("Some", bound=slice | Codes)


@dataclass(frozen=True)
class Episodes:
    """`rows` says which spell each came from, unless none was cut."""

    spells: Spells
    period: Codes
    rows: Codes | None = None

    @classmethod
    def cut(cls, spells: Spells, breaks: list[float]) -> "Episodes":
        if not breaks:
            return cls(spells, np.zeros(len(spells), np.uint8))
        bounds = np.array([-np.inf, *breaks, np.inf])
        entry = np.full(len(spells), -np.inf) if spells.entry is None else spells.entry
        period, rows = np.nonzero((entry < bounds[1:, None]) & (spells.time > bounds[:-1, None]))
        whole = spells[rows]
        time = np.minimum(whole.time, bounds[period + 1])
        cut = replace(
            whole, entry=np.maximum(entry[rows], bounds[period]), time=time, event=whole.event & (time == whole.time)
        )
        return cls(cut, period, rows)

    def origins(self, episodes: Some) -> Some | Codes:
        return episodes if self.rows is None else self.rows[episodes]

    def own(self, by_period: list[Floats]) -> Floats:
        """Each episode's value, from each period's values for the spells."""
        return by_period[0] if self.rows is None else np.array(by_period)[self.period, self.rows]
