"""How well a risk ranks weighted rows."""

import numpy as np

from pyscore.model.base import Codes, Floats
from pyscore.model.decisions import TIE_DECIMALS

# Over this many rows, risks are counted into this many slots and not sorted.
_SLOTS = 100_000


def steps_of(risk: Floats) -> Codes:
    """Return each row's place among the distinct risks.

    Very many rows are counted in narrow slots and not sorted, which moves the AUC by about a millionth.
    """
    if len(risk) > _SLOTS and np.ptp(ends := np.quantile(risk[:: len(risk) // 5000], [0.0005, 0.9995])):
        slots: Codes = ((np.clip(risk, *ends) - ends[0]) * (_SLOTS / np.ptp(ends))).astype(np.intp)
        return slots
    return np.unique(np.round(risk, TIE_DECIMALS), return_inverse=True)[1]


def auc_and_ks(risk: Floats, goods: Floats, bads: Floats) -> tuple[float, float]:
    """Return the AUC and KS of a risk, from each row's weight as good and as bad. Ties count half in the AUC."""
    steps = steps_of(risk)
    good, bad = (np.bincount(steps, weights) / weights.sum() for weights in (goods, bads))
    return float(bad @ (np.cumsum(good) - good / 2)), float(np.abs(np.cumsum(good - bad)).max())
