"""Whether the training rows can tell a cure model's immune share from slow defaults."""

import numpy as np

from pyscore.findings import Finding
from pyscore.fit.kinds.survival.risk_sets import RiskSets
from pyscore.fit.kinds.survival.spells import Study
from pyscore.messages import Message

# The last part of the time observed, over which the curve must be nearly flat.
_LAST_PART = 0.25
# The curve is flat if it rises there at under this share of its mean pace.
_FLAT_PACE = 0.4
# It has hardly slowed if it rises there at over this share.
_STEEP_PACE = 0.7
# The time observed ends where this share of the greatest weight at risk is left, since later steps are mostly noise.
_FEW_AT_RISK = 0.02


def on_the_plateau(study: Study) -> list[Finding]:
    """Warn if the training rows' Nelson-Aalen curve has hardly slowed by its end, and note it if it still rises."""
    train = study.train
    sets = RiskSets(train)
    order = np.argsort(train.time)
    outlasting = np.cumsum(train.weights[order][::-1])[::-1]
    end = float(train.time[order][outlasting >= _FEW_AT_RISK * sets.at_risk(train.weights).max()][-1])
    start = float(train.starts.min())
    steps = sets.nelson_aalen() * (sets.times <= end)
    late_share = steps[sets.times > end - _LAST_PART * (end - start)].sum() / max(steps.sum(), 1e-300)
    if late_share <= _FLAT_PACE * _LAST_PART:
        return []
    no_plateau = Message(
        "no_plateau",
        "the curve has not levelled off: {share:.0%} of its hazard comes in the last quarter of the time observed. So "
        "the immune share, and any PD past that time, rest on the distribution's shape and not on data. Follow the "
        "loans for longer, or use an `aft` or `cox` model.",
        share=late_share,
    )
    return [Finding.warning(no_plateau) if late_share > _STEEP_PACE * _LAST_PART else Finding.note(no_plateau)]
