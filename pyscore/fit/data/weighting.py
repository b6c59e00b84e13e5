"""Tells weights that count rows from those that say how a sample was drawn."""

import numpy as np

from pyscore.findings import Finding
from pyscore.fit.regression.terms import Training
from pyscore.messages import Message
from pyscore.settings.features import TermSettings

# A table of counts has many different weights. A sample has one for each stratum, and many rows with each.
_MIN_ROWS_PER_WEIGHT = 30


def look_sampled(training: Training) -> bool:
    """Return whether one class was thinned out: it has few distinct weights, each over the other class's least."""
    if training.outcome is None or np.ptp(training.weights) == 0:
        return False
    by_class = (training.weights[training.outcome == outcome] for outcome in (0, 1))
    kept, thinned = sorted(by_class, key=lambda weights: weights.min(initial=np.inf))
    if min(len(kept), len(thinned)) < _MIN_ROWS_PER_WEIGHT or thinned.min() <= kept.min():
        return False
    return len(np.unique(thinned)) * _MIN_ROWS_PER_WEIGHT <= len(thinned)


def are_sampling_weights(settings: TermSettings, training: Training) -> tuple[bool, list[Finding]]:
    """Return whether the weights are taken for sampling weights, with a finding if they look so and nothing is set.

    A model that searches for bins goes by their look, since it would otherwise keep noise. In any other model only the
    errors and tests are at stake, and the weights stay counts.
    """
    if settings.weight_type is not None or not look_sampled(training):
        return settings.weight_type == "sampling", []
    if settings.usual_treatment == "bins":
        sampling_weights = Message(
            "sampling_weights",
            "'{weight}' is taken for a sampling weight, so bins and tests rest on the rows and not on their weight. "
            'If it counts rows, set `weight_type = "counts"`.',
            weight=settings.weight,
        )
        return True, [Finding.note(sampling_weights)]
    weights_look_sampled = Message(
        "weights_look_sampled",
        "'{weight}' looks like a sampling weight but is taken for a count of rows, so standard errors and p-values may "
        'be far too small. Set `weight_type` to "sampling" or "counts".',
        weight=settings.weight,
    )
    return False, [Finding.warning(weights_look_sampled)]
