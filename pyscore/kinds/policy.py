"""A lender's rules, together with another model's decision."""

from typing import Any

from pyscore.compile.kinds.policy import compile_policy
from pyscore.kinds import Fitter, Kind, Tags
from pyscore.model.kinds.policy import PolicyModel
from pyscore.reports.kinds.policy import policy_section


def _fitter() -> Fitter[Any, Any, PolicyModel]:
    from pyscore.fit.kinds.policy import fit_policy
    from pyscore.warehouse.kinds.policy import gather_rules

    return Fitter(gather_rules, fit_policy)


KIND = Kind(
    model=PolicyModel,
    tags=lambda model: Tags(scores_rows=True, decides=True),
    fitter=_fitter,
    compile=compile_policy,
    report=policy_section,
    heading="Decisions",
)
