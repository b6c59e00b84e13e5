"""Each open loan's stage and expected credit loss, which a closing books."""

from typing import Any

from pyscore.compile.kinds.provision.books import add_lgd_backtest
from pyscore.compile.kinds.provision.views import compile_provision
from pyscore.kinds import Fitter, Kind, Tags
from pyscore.model.kinds.provision.model import ProvisionModel
from pyscore.reports.kinds.provision import provision_section
from pyscore.warehouse.kinds.provision.month_on_month import check_month
from pyscore.warehouse.kinds.provision.totals import closing_totals


def _fitter() -> Fitter[Any, Any, ProvisionModel]:
    from pyscore.fit.kinds.provision.assembly import fit_provision
    from pyscore.warehouse.kinds.provision.open_loans import gather_open_loans

    return Fitter(gather_open_loans, fit_provision)


KIND = Kind(
    model=ProvisionModel,
    tags=lambda _: Tags(scores_rows=True),
    fitter=_fitter,
    compile=compile_provision,
    report=provision_section,
    heading="Provisions",
    closing_totals=closing_totals,
    add_warehouse_views=add_lgd_backtest,
    check_period=check_month,
)
