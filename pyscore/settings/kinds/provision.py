"""The kind `provision`: each loan's stage, expected credit loss and provision."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pyscore.settings.base import ModelSettings, Positive, Probability, Settings
from pyscore.settings.kinds.cycle import Path, Rho

MAX_YEARS = 10


class Sicr(Settings):
    """A significant increase in credit risk: the PD has risen by both."""

    ratio: float = Field(1, ge=1)
    difference: Probability = 0


class Probation(Settings):
    """For how many closings a loan keeps its stage once the cause has gone."""

    stage_2: int = Field(0, ge=0)
    stage_3: int = Field(0, ge=0)


class WeightedScenario(Settings):
    weight: Probability
    z: Path | None = Field(None, max_length=MAX_YEARS)


class Overlay(Settings):
    share_of_ecl: float = Field(0, ge=-1, le=10)
    # Shared among the loans in proportion to their exposure.
    amount: float = 0
    where: str | None = None


class PortfolioMinimums(Settings):
    """Fractions of the balance. `performing` is for up to 14, 30, 60 and 90 days late."""

    incurred: Probability
    per_month: Probability
    performing: Annotated[list[Probability], Field(min_length=4, max_length=4)]
    problem: Probability


class Minimums(Settings):
    as_of: date
    payroll: Probability
    portfolios: dict[str, PortfolioMinimums] = Field(min_length=1)


class ProvisionSettings(ModelSettings):
    """Text names a column; a number holds for every loan."""

    is_assembled = True

    source: str
    standard: Literal["ifrs9", "cecl", "cmn4966", "cmn4966_simplified"] = "ifrs9"
    balance: str | float
    rate: str | float
    months_left: str | float
    days_past_due: str | float
    lgd: str | float
    repayment: str = "annuity"
    limit: str | float | None = None
    ccf: str | float | None = None
    pd: str | float | None = None
    default_model: str | None = None
    prepay_model: str | None = None
    age: str | float | None = None
    state: str | None = None
    pd_at_origination: str | float | None = None
    # For some of the survival model's features, the column with the value at origination.
    at_origination: dict[str, str] = Field(default_factory=dict)
    sicr: Sicr | None = None
    watchlist: str | None = None
    in_default: str | None = None
    written_off: str | None = None
    probation: Probation = Field(default_factory=Probation)
    borrower: str | None = None
    rho: Rho | None = None
    cycle: str | None = None
    scenarios: dict[str, WeightedScenario] = Field(default_factory=dict, max_length=10)
    overlays: dict[str, Overlay] = Field(default_factory=dict, max_length=20)
    portfolio: str | None = None
    payroll: str | None = None
    months_in_default: str | None = None
    minimums: Minimums | None = None
    max_rate: Positive = 1.0
    time_in_months: bool = False

    @property
    def is_brazilian(self) -> bool:
        return self.standard.startswith("cmn")

    def counts_if_written(self) -> tuple[str, ...]:
        return ("at_origination",)

    def models_needed(self) -> list[str]:
        return list(dict.fromkeys(filter(None, [self.default_model, self.prepay_model, self.cycle])))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.written("pd", "default_model")) != 1:
            raise ValueError("set either `pd`, an annual PD, or `default_model`.")
        if self.default_model is not None and self.default_model == self.prepay_model:
            raise ValueError("`default_model` and `prepay_model` are the same model. Name two, or only the first.")
        origins = self.written("pd_at_origination", "at_origination")
        if len(origins) > 1 or (self.sicr is not None and not origins):
            raise ValueError(
                "a rise in the PD is measured from either `pd_at_origination` or `at_origination`. Set one."
            )
        if len(self.written("limit", "ccf")) == 1 or (self.repayment.lower() == "revolving" and self.limit is None):
            raise ValueError("a revolving exposure needs both `limit` and `ccf`. Set them.")
        if self.is_brazilian and self.portfolio is None:
            raise ValueError(
                f"{self.standard} has minimums by `portfolio`. Set that to a column, or to one such as C5."
            )
        if not self.is_brazilian and (own := self.written("portfolio", "payroll", "months_in_default", "minimums")):
            raise ValueError(f"`{own[0]}` is for Brazil's minimums. Remove it, or set `standard` to cmn4966.")
        return self

    @model_validator(mode="after")
    def _scenarios_are_whole(self) -> Self:
        if not self.scenarios:
            if own := self.written("rho", "cycle"):
                raise ValueError(f"`{own[0]}` shifts the PD in `scenarios`. Add those, or remove it.")
            return self
        if abs((total := sum(each.weight for each in self.scenarios.values())) - 1) > 1e-6:
            listed = ", ".join(f"{name} {each.weight:g}" for name, each in self.scenarios.items())
            raise ValueError(f"the scenarios' weights sum to {total:g}, not 1: {listed}. Correct them.")
        if self.cycle is None and self.rho is None and any(each.z for each in self.scenarios.values()):
            raise ValueError("a scenario's `z` needs the correlation. Set `rho`, or `cycle`.")
        return self
