"""A forecast of a portfolio's accounts by class, from a transition matrix and an inflow."""

from typing import Any

from pyscore.compile.kinds.vortex.views import compile_vortex
from pyscore.kinds import Fitter, Kind, Tags
from pyscore.model.kinds.vortex.model import VortexModel
from pyscore.reports.kinds.vortex.section import vortex_section
from pyscore.warehouse.kinds.vortex import check_latest_period, gather_portfolio


def _fitter() -> Fitter[Any, Any, VortexModel]:
    from pyscore.fit.kinds.vortex.forecast import fit_vortex

    return Fitter(gather_portfolio, fit_vortex)


KIND = Kind(
    model=VortexModel,
    tags=lambda model: Tags(),
    fitter=_fitter,
    compile=compile_vortex,
    report=vortex_section,
    heading="Portfolio forecast",
    check_ledger=check_latest_period,
)
