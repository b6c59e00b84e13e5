"""A logistic regression on binned features, scaled to points."""

from typing import Any

from pyscore.compile.kinds.binary import compile_binary
from pyscore.kinds import Fitter, Kind, Tags
from pyscore.model.kinds.binary import BinaryModel
from pyscore.reports.kinds.binary import binary_section


def binary_tags(model: BinaryModel) -> Tags:
    """Return the tags of a regression of good against bad. A grid of points has no PD without a scale."""
    return Tags(scores_rows=True, has_pd=model.scale is not None, decides=True, has_reasons=True)


def _fitter() -> Fitter[Any, Any, BinaryModel]:
    from pyscore.fit.kinds.binary.adjust import adjust_classifier
    from pyscore.fit.kinds.binary.classifier import fit_regression
    from pyscore.warehouse.kinds.binary import gather_applicants

    return Fitter(gather_applicants, fit_regression, adjust_classifier)


KIND = Kind(
    model=BinaryModel,
    tags=binary_tags,
    fitter=_fitter,
    compile=compile_binary,
    report=binary_section,
    heading="Scoring",
)
