"""Cox's regression of the time to an event."""

from typing import Any

from pyscore.compile.kinds.survival.views import compile_regression
from pyscore.kinds import Fitter, Kind, Tags
from pyscore.model.kinds.survival.model import SurvivalModel
from pyscore.reports.kinds.survival import regression_section


def _fitter() -> Fitter[Any, Any, SurvivalModel]:
    from pyscore.fit.kinds.survival.adjust import adjust_survival
    from pyscore.fit.kinds.survival.cox import fit_cox
    from pyscore.warehouse.gather import gather_rows

    return Fitter(gather_rows, fit_cox, adjust_survival)


KIND = Kind(
    model=SurvivalModel,
    tags=lambda model: Tags(scores_rows=True, has_pd=model.horizon is not None, decides=True),
    fitter=_fitter,
    compile=compile_regression,
    report=regression_section,
    heading="Scoring",
)
