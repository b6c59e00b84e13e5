"""A generalised linear model of good against bad, of an amount or of a count."""

from typing import Any

from pyscore.compile.kinds.glm_families import compile_glm
from pyscore.fit.data.adjustment import Adjustment
from pyscore.fit.data.table import Fitted
from pyscore.kinds import Fitter, Kind, Tags
from pyscore.kinds.scorecard import binary_tags
from pyscore.model.kinds.binary import BinaryModel
from pyscore.model.kinds.glm_families import AmountModel
from pyscore.reports.kinds.glm_families import glm_section
from pyscore.settings.kinds.binary import BinarySettings


def _tags(model: BinaryModel | AmountModel) -> Tags:
    return binary_tags(model) if isinstance(model, BinaryModel) else Tags(scores_rows=True)


def _adjust(settings: BinarySettings, model: BinaryModel | AmountModel, adjustment: Adjustment) -> Fitted:
    from pyscore.fit.kinds.binary.adjust import adjust_classifier

    assert isinstance(model, BinaryModel), "a model of an amount has no setting that could be adjusted"
    return adjust_classifier(settings, model, adjustment)


def _fitter() -> Fitter[Any, Any, BinaryModel | AmountModel]:
    from pyscore.fit.kinds.binary.classifier import fit_regression
    from pyscore.warehouse.kinds.binary import gather_applicants

    return Fitter(gather_applicants, fit_regression, _adjust)


KIND: Kind[BinaryModel | AmountModel] = Kind(
    model=BinaryModel | AmountModel,
    tags=_tags,
    fitter=_fitter,
    compile=compile_glm,
    report=glm_section,
    heading="Scoring",
)
