"""Gradient-boosted trees, trained here or imported."""

from typing import Any

from pyscore.compile.kinds.boosted import compile_boosted
from pyscore.kinds import Fitter, Kind, Tags
from pyscore.model.kinds.boosted import BoostedModel
from pyscore.reports.kinds.boosted import boosted_section


def _tags(model: BoostedModel) -> Tags:
    return Tags(scores_rows=True, has_pd=True, decides=True, has_reasons=model.has_reasons, is_composite=True)


def _fitter() -> Fitter[Any, Any, BoostedModel]:
    from pyscore.fit.kinds.binary.adjust import adjust_classifier
    from pyscore.fit.kinds.boosted.classifier import fit_boosted
    from pyscore.warehouse.kinds.boosted import gather_with_file

    return Fitter(gather_with_file, fit_boosted, adjust_classifier)


KIND = Kind(
    model=BoostedModel,
    tags=_tags,
    fitter=_fitter,
    compile=compile_boosted,
    report=boosted_section,
    heading="Scoring",
)
