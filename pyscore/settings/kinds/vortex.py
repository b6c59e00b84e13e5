"""The kind `vortex`: a portfolio as an open Markov chain."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pyscore.settings.base import AsList, Positive, Probability, Settings, Value, Values
from pyscore.settings.features import Breaks
from pyscore.settings.kinds.cycle import Path, Rho
from pyscore.settings.model import ModelSettings

NotNegative = Annotated[float, Field(ge=0)]
Plan = Annotated[list[NotNegative], Field(min_length=1)]
MOST_STEPS = 600
# With ages, each step's entrants are followed apart, so the work grows with the square of the steps.
MOST_STEPS_BY_AGE = 120


class GivenInflow(Settings):
    """A supplied curve for the mean number of entrants in period i."""

    form: Literal["sigmoid", "exponential"] = Field(
        "sigmoid",
        description="The mean number of entrants in period i: `sigmoid` is 1 / (a + b exp(-theta i)), and "
        "`exponential` is a + b theta^i.",
    )
    a: float = Field(description="The curve's constant. A sigmoid levels off at 1 / a.")
    b: float = Field(description="The coefficient of the curve's term that changes with the period.")
    theta: Positive = Field(
        description="The rate at which a sigmoid levels off, or an exponential's growth factor per period."
    )


class GivenVortex(Settings):
    """A supplied portfolio model: its classes, transition matrix and inflow."""

    states: Values = Field(min_length=1, description="The names of the risk classes, from best to worst.")
    matrix: list[list[Probability]] = Field(
        description="A row per class: the chance of being in each class a period later, and last that of leaving the "
        "portfolio."
    )
    entry: list[Probability] | None = Field(
        None, description="The share of the entrants that joins each class. Without it, it is counted in the snapshots."
    )
    inflow: GivenInflow | NotNegative | Plan | None = Field(
        None,
        description="The entrants per period: a curve, a number, or a list by step whose last value holds on. Without "
        "it, the inflow is fitted to the source.",
    )
    entry_shift: list[float] | None = Field(
        None,
        description="Makes the entrants' mix converge: in period i it is entry + entry_shift x gamma^i. It must add "
        "up to 0.",
    )
    gamma: Annotated[float, Field(gt=0, lt=1)] | None = Field(
        None, description="The factor by which `entry_shift` fades in each period."
    )
    stock: list[NotNegative] | None = Field(
        None, description="Today's accounts in each class, where there is no source to count them in."
    )
    elapsed: int = Field(
        0, ge=0, description="How many periods the inflow's curve has already run, where there is no source."
    )

    @model_validator(mode="after")
    def _shapes_agree(self) -> Self:
        size = len(self.states)
        if len(self.matrix) != size or any(len(row) != size + 1 for row in self.matrix):
            raise ValueError(
                f"{size} states need a `matrix` of {size} rows of {size + 1} numbers, the last for the exit."
            )
        for name in ("entry", "entry_shift", "stock"):
            if len(getattr(self, name) or self.states) != size or getattr(self, name) == []:
                raise ValueError(f"`{name}` needs one number for each of the {size} states.")
        if (self.entry_shift is None) != (self.gamma is None):
            raise ValueError("`entry_shift` and `gamma` go together. Give both, or neither.")
        if self.entry_shift is not None and self.entry is None:
            raise ValueError("`entry_shift` moves `entry`. Give that too.")
        return self


class Scenario(Settings):
    """A stress on a forecast: multipliers of its inflow and roll rates, and a path of the credit cycle."""

    inflow: NotNegative = Field(1.0, description="A factor on the number of entrants.")
    roll: NotNegative | dict[str, NotNegative] = Field(
        1.0, description="A factor on the chances of moving to a worse class: one for all classes, or a table by class."
    )
    z: Path | None = Field(
        None, description="The credit cycle's factor in each step ahead, where negative is bad. It needs `rho`."
    )
    rho: Rho | None = Field(None, description="The asset correlation with which `z` shifts the transition matrix.")
    cycle: str | None = Field(
        None,
        description="In place of `z` and `rho`, the model of the credit cycle that has a path of this scenario's name.",
    )

    @model_validator(mode="after")
    def _one_path(self) -> Self:
        if self.written("z", "rho", "cycle") not in ([], ["z", "rho"], ["cycle"]):
            raise ValueError("give either `z` with `rho`, or a `cycle`.")
        return self


class CodeRange(Settings):
    """A range of whole-number codes, with both ends included."""

    low: int | None = Field(
        None, alias="from", description="The lowest code in the range. Without it, the range has no lower end."
    )
    high: int | None = Field(
        None, alias="to", description="The highest code in the range. Without it, the range has no upper end."
    )


class VortexSettings(ModelSettings):
    """A portfolio's snapshots, its risk classes, and how it is forecast."""

    source: str | None = Field(
        None,
        description="The source of snapshots, with a row per account and period, or of `entrants`. A wholly given "
        "model needs none.",
    )
    account: str | None = Field(
        None, description="The column that identifies an account from one snapshot to the next."
    )
    period: str | None = Field(
        None, description="The column of each snapshot's period: dates, codes such as 202403, or whole numbers."
    )
    state: str | None = Field(
        None, description="In place of `days_past_due`, the column with each snapshot's risk class."
    )
    states: Values | None = Field(
        None,
        description="The classes of `state`, from best to worst. By default the order follows from their names, or "
        "from how accounts move.",
    )
    groups: dict[str, Annotated[list[Value | CodeRange], AsList]] | None = Field(
        None,
        min_length=1,
        description="Gathers the codes of `state` into classes, from best to worst. Each lists codes, or ranges such "
        "as `{from = 3, to = 99}`; an account leaves at a code of the group `exit`.",
    )
    days_past_due: str | None = Field(
        None, description="The column with the days that an account is late, which `classes` bands."
    )
    classes: Breaks = Field(
        [30, 60, 90, 120], min_length=1, description="The last day past due of each class but the worst."
    )
    default_states: Values | None = Field(
        None,
        description="The classes that the default rate counts. With `days_past_due`, by default those from 90 or 91 "
        "days on.",
    )
    balance: str | None = Field(
        None, description="The column of balances, for a forecast in money as well as in accounts."
    )
    age: str | None = Field(
        None,
        description="The column with each account's age, such as its months on book. Each band of age then has its "
        "own transition matrix.",
    )
    entrants: str | None = Field(
        None,
        description="For a source of counts in place of snapshots, the column with each period's new accounts. The "
        "inflow is fitted to it, and the rest is `given`.",
    )
    months_left: str | None = Field(
        None,
        description="The column of months to maturity, with which a provision tells maturities from prepayments. The "
        "forecast does not depend on it.",
    )
    by: str | None = Field(
        None, description="A column whose segments are each also fitted and forecast as a portfolio of their own."
    )
    horizon: int = Field(12, ge=1, le=MOST_STEPS, description="The number of periods to forecast.")
    start: Literal["current", "empty"] = Field(
        "current",
        description="Whether the forecast starts from today's accounts, or from none and with the inflow at its first "
        "period.",
    )
    inflow: Literal["auto", "sigmoid", "exponential", "constant"] | NotNegative | Plan = Field(
        "auto",
        description="The form of curve to fit to the entrants, where `auto` chooses a sigmoid or a constant. Or a "
        "plan: a number, or a list by step whose last value holds on.",
    )
    entry_mix: Literal["constant", "converging"] = Field(
        "constant", description="Whether the entrants' shares by class stay the same, or converge to a limit over time."
    )
    holdout: int | None = Field(
        None,
        ge=0,
        description="The last periods to hold out for the back-test. By default a quarter of them, and at most 6.",
    )
    scenarios: dict[str, Scenario] = Field(
        default_factory=dict, max_length=20, description="Stressed forecasts, to set beside the base one."
    )
    given: GivenVortex | None = Field(
        None,
        description="Supplies the classes and the transition matrix, and perhaps the inflow, so that they are not "
        "estimated.",
    )

    def models_needed(self) -> list[str]:
        return list(dict.fromkeys(scenario.cycle for scenario in self.scenarios.values() if scenario.cycle))

    def names_its_columns(self) -> bool:
        return True

    def _check_without_snapshots(self) -> None:
        """Raise unless `given` has all that snapshots would supply, but for the inflow of a table of counts."""
        columns = self.written("account", "state", "days_past_due", "classes", "balance", "age", "months_left", "by")
        if self.source is None and (self.given is None or columns or self.written("period", "entrants")):
            raise ValueError("set `source` to the monthly snapshots, or supply everything under `given`.")
        if self.given is None or (self.source and self.period is None):
            raise ValueError("a table of `entrants` gives the inflow alone. Set `period`, and the rest under `given`.")
        if clash := columns + [f"given.{name}" for name in self.given.written("inflow", "elapsed") if self.source]:
            raise ValueError(f"`{clash[0]}` does not go with a table of `entrants`. Remove it.")
        if self.given.entry is None or (self.source is None and self.given.inflow is None):
            lacking = "entry" if self.given.entry is None else "inflow"
            raise ValueError(f"with no snapshots, `given.{lacking}` is required. Add it.")
        if self.start == "current" and self.given.stock is None:
            raise ValueError('with no snapshots, today\'s stock is unknown. Set `given.stock`, or `start = "empty"`.')

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.source is None or self.entrants is not None:
            self._check_without_snapshots()
        elif not (self.account and self.period) or len(self.written("state", "days_past_due")) != 1:
            raise ValueError("set `account`, `period`, and either `state` or `days_past_due`.")
        elif self.given is not None and self.given.written("stock", "elapsed"):
            raise ValueError("the source supplies today's stock. Remove `given.stock` and `given.elapsed`.")
        if self.state is not None and self.written("classes"):
            raise ValueError("`classes` bands `days_past_due`, and `state` is already banded. Remove it.")
        if self.groups is not None and self.state is None:
            raise ValueError("`groups` gathers the codes of `state`. Set that, or use `classes` for days past due.")
        if self.days_past_due is not None and self.states is not None:
            raise ValueError("`states` orders the values of `state`; `days_past_due` has its own order. Remove it.")
        if self.given is not None:
            fitted = self.written("by", "age", "states", "months_left")
            fitted += self.written("inflow") if self.given.inflow is not None else []
            fitted += self.written("entry_mix") if self.given.entry is not None else []
            if fitted:
                raise ValueError(f"`{fitted[0]}` is for a fitted model, and this one is `given`. Remove it.")
        if self.age is not None and self.horizon > MOST_STEPS_BY_AGE:
            raise ValueError(f"with `age`, the `horizon` is limited to {MOST_STEPS_BY_AGE} periods. Shorten it.")
        if "base" in self.scenarios:
            raise ValueError("the name 'base' is the unchanged forecast's. Rename that scenario.")
        return self
