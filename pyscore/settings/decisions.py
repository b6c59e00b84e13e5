"""The points scale and the cut-offs."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from pyscore.settings.base import Positive, Probability, Settings

_RULE_NEEDS = {
    "fixed": {"value"},
    "ks": set(),
    "mcc": set(),
    "cost": {"miss_cost", "false_alarm_cost"},
    "approval_rate": {"value"},
    "bads_approved": {"value"},
    "bad_rate": {"value"},
}


class PointsSettings(Settings):
    """The points scale: `score` points stand for `odds` goods to one bad, and `pdo` more points double the odds."""

    score: float = Field(600, description="The score at which the odds of good to bad are `odds`.")
    odds: Positive = Field(50, description="The number of goods to one bad at `score` points.")
    pdo: Positive = Field(20, description="The points that double the odds.")
    round: bool = Field(
        False, description="Gives every bin whole points, from whose sum the PD then follows. Every feature needs bins."
    )


class CutoffSettings(Settings):
    """The rule that chooses the PD from which rows are declined, with the numbers that it needs."""

    rule: Literal["fixed", "ks", "mcc", "cost", "approval_rate", "bads_approved", "bad_rate"] = Field(
        description="How the cut-off is chosen on the training rows: a fixed PD, the greatest KS or Matthews "
        "correlation, the least cost, an approval rate, or a limit on the bads approved or on the bad "
        "rate of the approved."
    )
    value: Probability | None = Field(
        None,
        description="The rule's number: the fixed PD, the approval rate, or the limit on the bads approved or the bad "
        "rate.",
    )
    miss_cost: Positive | None = Field(None, description="For the rule `cost`, the cost of approving a bad row.")
    false_alarm_cost: Positive | None = Field(
        None, description="For the rule `cost`, the cost of declining a good row."
    )

    @model_validator(mode="after")
    def _has_its_numbers(self) -> Self:
        needed = _RULE_NEEDS[self.rule]
        if self.model_fields_set - {"rule"} != needed:
            raise ValueError(f"the rule '{self.rule}' takes {' and '.join(sorted(needed)) or 'no other setting'}.")
        return self


class CostSettings(Settings):
    """The costs of approving a bad row and of declining a good one."""

    miss_cost: Positive = Field(description="The cost of approving a bad row.")
    false_alarm_cost: Positive = Field(description="The cost of declining a good row.")


def _expand_cutoff(cutoff: Any) -> Any:
    """Turn the short forms of a cut-off, a PD or a rule's name, into its table."""
    if isinstance(cutoff, str):
        return {"rule": cutoff}
    if isinstance(cutoff, int | float):
        if not 0 <= cutoff <= 1:
            raise ValueError("a cut-off is a PD from 0 to 1. For cut-offs in points, set `decision`.")
        return {"rule": "fixed", "value": cutoff}
    return cutoff


Cutoff = Annotated[CutoffSettings, BeforeValidator(_expand_cutoff, Probability | Literal["ks", "mcc", "cost"])]


class DecisionSettings(Settings):
    """Two cut-offs in points: approve from `approve` up, decline under `decline`, and refer the rest."""

    approve: float = Field(description="The score from which a row is approved.")
    decline: float = Field(description="The score under which a row is declined. Rows between the two are referred.")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.decline > self.approve:
            raise ValueError("a higher score is safer, so `decline` cannot be above `approve`.")
        return self
