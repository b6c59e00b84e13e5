"""The kind `provision`: each loan's stage, expected credit loss and provision."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from pyscore.settings.base import Positive, Probability, Settings
from pyscore.settings.kinds.cycle import MAX_Z, Path, Rho
from pyscore.settings.model import ModelSettings

# The longest path of a scenario.
MAX_YEARS = 10
_FOR_BRAZIL = ("portfolio", "payroll", "bankrupt", "federal_programme", "minimums")


class Sicr(Settings):
    """What counts as a significant increase in credit risk: the PD has risen by both `ratio` and `difference`."""

    ratio: float = Field(1, ge=1, description="Today's PD must be at least this many times the PD at origination.")
    difference: Probability = Field(0, description="Today's PD must be at least this much above the PD at origination.")
    scenarios: bool = Field(
        True, description="Whether today's PD is the weighted mean over the scenarios, or else unshifted."
    )

    @model_validator(mode="before")
    @classmethod
    def _doubles_by_default(cls, table: Any) -> Any:
        """Keep the usual ratio of 2 if only `scenarios` is set. Otherwise every rise would be significant."""
        return table | {"ratio": 2} if isinstance(table, dict) and table.keys() == {"scenarios"} else table


class Probation(Settings):
    """For how many closings a loan keeps its stage once the cause has gone."""

    stage_2: int = Field(0, ge=0, description="For how many closings a loan stays in stage 2 once the cause has gone.")
    stage_3: int = Field(0, ge=0, description="For how many closings a cured loan stays in stage 3.")


class WeightedScenario(Settings):
    """One economic outlook of a provision, and its weight in the expected loss."""

    weight: Probability = Field(description="The scenario's probability. The weights of all scenarios must sum to 1.")
    z: Path | None = Field(
        None,
        max_length=MAX_YEARS,
        description="The credit cycle's factor in each year ahead, where negative is bad. By default, the path of "
        "this scenario's name in the `cycle`.",
    )
    lgd: float = Field(1, gt=0, le=10, description="A factor on every loan's LGD, which stops at 1.")


class Overlay(Settings):
    """A management adjustment on top of the modelled loss."""

    share_of_ecl: float = Field(0, ge=-1, le=10, description="The fraction of each loan's expected credit loss to add.")
    amount: float = Field(0, description="A sum to add, shared among the loans in proportion to their exposure.")
    where: str | None = Field(
        None, description="The flag of the loans that it applies to. By default it applies to all."
    )


class PortfolioMinimums(Settings):
    """Brazil's minimum provisions for one portfolio, as fractions of the balance."""

    incurred: Probability = Field(
        description="The share of the balance that is provided once a loan is over 90 days late."
    )
    per_month: Probability = Field(
        description="The share that is added to `incurred` for each month in default. It is also the simplified "
        "method's addition for such a loan."
    )
    performing: Annotated[list[Probability], Field(min_length=4, max_length=4)] = Field(
        description="The simplified method's addition for a loan up to 14, 30, 60 and 90 days late."
    )
    problem: Probability = Field(
        description="The simplified method's addition for a problem asset that is not over 90 days late."
    )


class Minimums(Settings):
    """A dated table of Brazil's minimum provisions."""

    as_of: date = Field(description="The date of the regulation's text that the rates were taken from.")
    payroll: Probability = Field(
        description="The simplified method's addition for a payroll loan up to 14 days late, as a share of its balance."
    )
    portfolios: dict[str, PortfolioMinimums] = Field(
        min_length=1, description="The rates of each portfolio, such as C1 to C5."
    )


class ProvisionSettings(ModelSettings):
    """The open loans, their PDs, and the rules of staging.

    For a loan's input, text names a column and a number holds for every loan.
    """

    source: str = Field(description="The source with a row per open loan, or with `as_of` a row per loan and month.")
    as_of: str | None = Field(
        None,
        description="The column of the key that holds the month, if the source is a ledger. One month of it is read.",
    )
    standard: Literal["ifrs9", "cecl", "cmn4966", "cmn4966_simplified"] = Field(
        "ifrs9",
        description="The accounting rules: IFRS 9, CECL, or Brazil's CMN 4.966 by its full or its simplified method.",
    )
    balance: str | float = Field(description="What the loan owes at the month-end, as a column or a number.")
    rate: str | float = Field(
        description="The annual nominal effective interest rate as a fraction, in a column or as a number. Losses are "
        "discounted at it."
    )
    months_left: str | float = Field(
        description="The months from the month-end to the loan's maturity, as a column or a number."
    )
    days_past_due: str | float = Field(
        description="How many days late the loan is at the month-end, as a column or a number."
    )
    lgd: str | float = Field(description="The share of the exposure that a default loses, as a column or a number.")
    repayment: str = Field(
        "annuity",
        description="How the balance runs off: `annuity`, `linear`, `bullet` or `revolving`, or a column of those "
        "words.",
    )
    limit: str | float | None = Field(None, description="A revolving loan's credit limit, as a column or a number.")
    ccf: str | float | None = Field(
        None,
        description="The credit conversion factor: the share of the undrawn limit that counts as exposure, as a "
        "column or a number.",
    )
    cancellable: bool | str | None = Field(
        None,
        description="Under CECL, whether the lender may cancel the undrawn limit at will, so that it needs no "
        "provision: true, false or a flag.",
    )
    pd: str | float | None = Field(
        None, description="In place of `default_model`, an annual probability of default, as a column or a number."
    )
    pd_stops_at_maturity: bool | None = Field(
        None,
        description="Whether `pd` covers only the months left, where those are under twelve. That is assumed for a "
        "behaviour score that counts a repaid loan as good.",
    )
    default_model: str | None = Field(
        None, description="Where the PD comes from: a vortex, whose roll rates follow the arrears, or a survival model."
    )
    missed_payment_model: str | Literal[False] | None = Field(
        None,
        description="With a vortex, a logit of next month's missed payment for loans that are up to date. `false` "
        "accepts one rate for them all.",
    )
    ignore_arrears: bool = Field(
        False,
        description="Accepts, with no warning, that the PD and exposure of a late loan do not follow its arrears.",
    )
    prepay_model: str | None = Field(
        None,
        description="The survival model of the months to early repayment. A vortex has its own exits, and takes none.",
    )
    age: str | float | None = Field(
        None,
        description="The months that the loan has run, as a column or a number, for a survival model or the "
        "`missed_payment_model`.",
    )
    state: str | None = Field(
        None,
        description="The column with each loan's class in the vortex, where that does not follow from its days past "
        "due.",
    )
    pd_at_origination: str | float | None = Field(
        None,
        description="The loan's PD when it was granted, as a column or a number. A significant rise from it means "
        "stage 2.",
    )
    pd_at_origination_covers: Literal["year", "months_left"] | None = Field(
        None,
        description="The span of `pd_at_origination`: by default a year if `pd` is set, and the months left if a "
        "model gives the PD.",
    )
    at_origination: dict[str, str] = Field(
        default_factory=dict,
        description="By feature of the PD's model, the column with its value when the loan was granted. The PD at "
        "origination is computed from those.",
    )
    sicr: Sicr | None = Field(
        None,
        description="The rise in the PD since origination that moves a loan to stage 2. By default the PD must double.",
    )
    late_days: int = Field(30, ge=0, description="A loan that is more than this many days late is in stage 2.")
    default_days: int = Field(90, ge=1, description="A loan that is more than this many days late is in stage 3.")
    watchlist: str | None = Field(None, description="A flag that puts a loan in stage 2.")
    in_default: str | None = Field(None, description="A flag that puts a loan in stage 3, however late it is.")
    written_off: str | None = Field(
        None,
        description="A flag of the loans that were taken off the books. They have no exposure, and their movement is "
        "a write-off.",
    )
    written_off_amount: str | None = Field(
        None,
        description="The column with what was written off in the month, in whole or in part. By default a loan that "
        "gets the flag `written_off` loses its balance.",
    )
    sold: str | None = Field(
        None, description="A flag of the loans that were sold. They have no exposure, and their provision is released."
    )
    proceeds: str | None = Field(None, description="The column with what a loan that is `sold` was sold for.")
    recovered: str | None = Field(
        None, description="The column with what was collected in the month on amounts that had been written off."
    )
    probation: Probation = Field(
        default_factory=Probation, description="For how many closings a loan keeps its stage once the cause has gone."
    )
    borrower: str | None = Field(
        None,
        description="The column that identifies the borrower. A loan in stage 3 then takes that borrower's others "
        "with it.",
    )
    workouts: str | Literal[False] | None = Field(
        None,
        description="The source of workouts that shows how the LGD rises in default and back-tests it, or `false` for "
        "a constant LGD.",
    )
    rho: Rho | None = Field(
        None,
        description="The asset correlation with which a scenario's `z` shifts the PD, and which the back-test allows "
        "for. By default it is the `cycle`'s.",
    )
    cycle: str | None = Field(
        None,
        description="The model of the credit cycle that supplies `rho`, and the path of each scenario that has no `z`.",
    )
    z_today: Annotated[float, Field(ge=-MAX_Z, le=MAX_Z)] | Literal["cycle", "long_run"] | None = Field(
        None,
        description="The factor that the PDs already reflect: a number, that of the cycle's last period, or by "
        "default the long run.",
    )
    scenarios: dict[str, WeightedScenario] = Field(
        default_factory=dict,
        max_length=10,
        description="The economic outlooks whose losses are weighted into the expected credit loss.",
    )
    overlays: dict[str, Overlay] = Field(
        default_factory=dict,
        max_length=20,
        description="Management adjustments, each booked on top of the modelled loss.",
    )
    portfolio: str | None = Field(
        None,
        description="For Brazil's minimums, the portfolio of all loans, such as `C5`, or a column with each loan's.",
    )
    payroll: str | None = Field(
        None, description="For Brazil, a flag of payroll-deducted loans, whose addition is lower up to 14 days late."
    )
    bankrupt: str | None = Field(
        None,
        description="For Brazil, a flag of borrowers in bankruptcy. Their loans are in stage 3, and provided for in "
        "full.",
    )
    federal_programme: str | None = Field(
        None,
        description="For Brazil, a flag of the loans that a federal programme exempts from the simplified method's "
        "addition.",
    )
    months_in_default: str | None = Field(
        None,
        description="The column that counts the months since the default, for Brazil's minimums and for `workouts`. "
        "By default they follow from the days late.",
    )
    minimums: Minimums | None = Field(None, description="Replaces the built-in table of Brazil's minimum rates.")
    max_rate: Positive = Field(
        1.0, description="The highest annual rate accepted. A higher one is taken for a percentage, and refused."
    )
    time_in_months: bool = Field(
        False, description="Confirms that the survival models or the vortex count in months, where that is in doubt."
    )

    @property
    def is_brazilian(self) -> bool:
        """Whether the standard is a form of CMN 4.966, which has minimum provisions."""
        return self.standard.startswith("cmn")

    def needing_the_warehouse(self) -> list[str]:
        return ["probation"] if self.probation.stage_2 or self.probation.stage_3 else []

    def is_assembled(self) -> bool:
        return not self.workouts

    def counts_if_written(self) -> tuple[str, ...]:
        return ("at_origination",)

    def sources_needed(self) -> list[str]:
        return [self.source, *([self.workouts] if self.workouts else [])]

    def models_needed(self) -> list[str]:
        named = [self.default_model, self.missed_payment_model, self.prepay_model, self.cycle]
        return list(dict.fromkeys(name for name in named if name))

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
        if not self.is_brazilian and (misplaced := self.written(*_FOR_BRAZIL)):
            raise ValueError(f"`{misplaced[0]}` is for Brazil's minimums. Remove it, or set `standard` to cmn4966.")
        return self

    @model_validator(mode="after")
    def _each_has_an_effect(self) -> Self:
        needs = {
            "months_in_default": (self.is_brazilian or self.workouts, "Brazil's minimums or `workouts`"),
            "cancellable": (self.standard == "cecl" and self.limit is not None, "a `limit` under CECL"),
            "proceeds": (self.sold, "the flag `sold`"),
            "pd_stops_at_maturity": (self.pd is not None, "`pd`"),
            "pd_at_origination_covers": (self.pd_at_origination is not None, "`pd_at_origination`"),
            "missed_payment_model": (self.default_model, "a vortex as the `default_model`"),
        }
        for name in self.written(*needs):
            if not needs[name][0]:
                raise ValueError(f"`{name}` goes with {needs[name][1]}. Set that, or remove it.")
        if self.late_days >= self.default_days:
            raise ValueError(f"`late_days` must be under `default_days`, which is {self.default_days}. Correct it.")
        if self.is_brazilian and self.default_days > 90:
            raise ValueError(f"under {self.standard}, a loan over 90 days late is in default. Lower `default_days`.")
        if self.z_today == "cycle" and self.cycle is None:
            raise ValueError('`z_today = "cycle"` needs a `cycle`. Name one, or give the z as a number.')
        return self

    @model_validator(mode="after")
    def _scenarios_are_whole(self) -> Self:
        if not self.scenarios:
            if idle := self.written("cycle", "z_today"):
                raise ValueError(f"`{idle[0]}` shifts the PD in `scenarios`. Add those, or remove it.")
            return self
        if abs((total := sum(scenario.weight for scenario in self.scenarios.values())) - 1) > 1e-6:
            listed = ", ".join(f"{name} {scenario.weight:g}" for name, scenario in self.scenarios.items())
            raise ValueError(f"the scenarios' weights sum to {total:g}, not 1: {listed}. Correct them.")
        if self.cycle is None and self.rho is None and any(scenario.z for scenario in self.scenarios.values()):
            raise ValueError("a scenario's `z` needs the correlation. Set `rho`, or `cycle`.")
        return self
