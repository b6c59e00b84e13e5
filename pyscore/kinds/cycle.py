"""The credit cycle as one factor, explained by macro series."""

from typing import Any

from pyscore.compile.kinds.cycle import compile_cycle
from pyscore.kinds import Fitter, Kind, Tags
from pyscore.model.kinds.cycle import CycleModel
from pyscore.reports.kinds.cycle import cycle_section
from pyscore.warehouse.kinds.cycle import check_forecasts, gather_economy


def _fitter() -> Fitter[Any, Any, CycleModel]:
    from pyscore.fit.kinds.cycle import fit_cycle

    return Fitter(gather_economy, fit_cycle)


KIND = Kind(
    model=CycleModel,
    tags=lambda model: Tags(),
    fitter=_fitter,
    compile=compile_cycle,
    report=cycle_section,
    heading="Analysis",
    check_copied_inputs=check_forecasts,
)
