"""Each loan's expected profit and its prices, from survival curves."""

from typing import Any

from pyscore.compile.kinds.profit.views import compile_profit
from pyscore.kinds import Fitter, Kind, Tags
from pyscore.model.kinds.profit import ProfitModel
from pyscore.reports.kinds.profit import profit_section


def _fitter() -> Fitter[Any, Any, ProfitModel]:
    from pyscore.fit.kinds.profit import adjust_profit, fit_profit
    from pyscore.warehouse.kinds.profit import gather_loans

    return Fitter(gather_loans, fit_profit, adjust_profit)


KIND = Kind(
    model=ProfitModel,
    tags=lambda model: Tags(scores_rows=True, has_pd=True),
    fitter=_fitter,
    compile=compile_profit,
    report=profit_section,
    heading="Pricing",
)
