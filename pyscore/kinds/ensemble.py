"""Many regressions of good against bad, fitted on resampled rows and combined."""

from typing import Any

from pyscore.compile.kinds.ensemble import compile_ensemble
from pyscore.kinds import Fitter, Kind, Tags
from pyscore.model.kinds.ensemble import EnsembleModel
from pyscore.reports.kinds.binary import binary_section


def _fitter() -> Fitter[Any, Any, EnsembleModel]:
    from pyscore.fit.kinds.binary.adjust import adjust_classifier
    from pyscore.fit.kinds.ensemble import fit_ensemble
    from pyscore.warehouse.kinds.binary import gather_applicants

    return Fitter(gather_applicants, fit_ensemble, adjust_classifier)


KIND = Kind(
    model=EnsembleModel,
    tags=lambda model: Tags(scores_rows=True, has_pd=True, decides=True, is_composite=True),
    fitter=_fitter,
    compile=compile_ensemble,
    report=binary_section,
    heading="Scoring",
)
