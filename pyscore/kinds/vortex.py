"""A forecast of a portfolio's accounts by class, from a transition matrix and an inflow."""

from pyscore.compile.kinds.vortex.views import compile_vortex
from pyscore.fit.kinds.vortex.forecast import fit_vortex
from pyscore.kinds import Kind, Tags
from pyscore.model.kinds.vortex.model import VortexModel
from pyscore.reports.kinds.vortex.section import vortex_section
from pyscore.warehouse.kinds.vortex import check_latest_period, gather_portfolio

KIND = Kind(
    model=VortexModel,
    tags=lambda model: Tags(),
    gather=gather_portfolio,
    fit=fit_vortex,
    compile=compile_vortex,
    report=vortex_section,
    heading="Portfolio forecast",
    check_ledger=check_latest_period,
)
