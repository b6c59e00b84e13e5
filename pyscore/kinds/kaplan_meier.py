"""Survival curves by segment, with no features."""

from typing import Any

from pyscore.compile.kinds.survival.views import compile_kaplan_meier
from pyscore.kinds import Fitter, Kind, Tags
from pyscore.model.kinds.survival.model import KaplanMeierModel
from pyscore.reports.kinds.kaplan_meier import curves_section


def _fitter() -> Fitter[Any, Any, KaplanMeierModel]:
    from pyscore.fit.kinds.survival.adjust import adjust_survival
    from pyscore.fit.kinds.survival.kaplan_meier import fit_kaplan_meier
    from pyscore.warehouse.gather import gather_rows

    return Fitter(gather_rows, fit_kaplan_meier, adjust_survival)


KIND = Kind(
    model=KaplanMeierModel,
    tags=lambda model: Tags(scores_rows=True, has_pd=model.horizon is not None, decides=True),
    fitter=_fitter,
    compile=compile_kaplan_meier,
    report=curves_section,
    heading="Analysis",
)
