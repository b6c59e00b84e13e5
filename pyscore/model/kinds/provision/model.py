"""A provision as data: its columns, curves, staging rules, scenarios and minimums."""

import math
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from pydantic.json_schema import SkipJsonSchema

from pyscore.findings import Finding
from pyscore.messages import Message
from pyscore.model.base import Columns, InputType, Level
from pyscore.model.calendar import Calendar
from pyscore.model.interface import Expectation, Model
from pyscore.model.kinds.causes import Cause, probes_of, terms_of
from pyscore.model.kinds.provision import parts
from pyscore.model.kinds.provision.arrears import Classes, MissedPayments
from pyscore.model.kinds.provision.figures import Figures
from pyscore.model.kinds.provision.parts import Choice, Minimums, Overlay, Scenario, Shift, Standard, WorkoutSource
from pyscore.model.loans import Range
from pyscore.model.terms import Term

_EARLIER_METHOD = Message(
    "earlier_provision_method",
    "an earlier release fitted it, and it keeps that method, which does not follow arrears and leaves out the month's "
    "interest, so its losses may be far too low. Run `pyscore build --refit` on it.",
)


class ProvisionModel(Model):
    """All that a closing needs beside the loans: their columns' roles, copies of the PD's models, and the rules."""

    source: str
    # Method 1 leaves the month's interest out of the exposure, and stages on the unshifted PD over the months left.
    # No fit makes it, and stored provisions keep it so that their closings can be re-performed.
    method: Literal[1, 2] = 1
    standard: Standard
    # If set, the source is a ledger of which one period is read, and `key` leaves this column out.
    as_of: Calendar | None = None
    # By role, such as `balance`: a column's name or a number.
    values: dict[str, str | float]
    # By role, such as `watchlist`: the flag's column.
    flags: dict[str, str] = {}
    # By role, such as `recovered`: a column with an amount of the month. Only the roll-forward reads these.
    amounts: dict[str, str] = {}
    repayment: Choice
    # The survival models of `default` and `prepay`. `classes` or the role `pd` may stand in for the first.
    causes: dict[str, Cause] = {}
    classes: Classes | None = None
    missed_payments: MissedPayments | None = None
    pd_stops_at_maturity: bool = False
    # Whether the user has accepted that the loss of a late loan does not follow its arrears.
    ignores_arrears: bool = False
    late_days: float = parts.STAGE_2_DAYS
    default_days: float = parts.STAGE_3_DAYS
    at_origination: dict[str, str] = {}
    # Whether the role `pd_at_origination` covers the months left, and not a year.
    origination_is_lifelong: bool = False
    # The ratio and the difference by which the PD must rise for a significant increase in credit risk.
    sicr: tuple[float, float] | None = None
    stages_on_scenarios: bool = False
    # For how many closings a cured loan stays in stage 2, and in stage 3.
    probation: tuple[int, int] = (0, 0)
    borrower: tuple[str, InputType] | None = None
    # From each of these months in default on, the share of a new default's recoveries that is still to be expected.
    recoverable: list[tuple[int, float]] = []
    workouts: WorkoutSource | None = None
    rho: float = 0.0
    scenarios: list[Scenario]
    # The factor that the PDs reflect already. None if they are long-run PDs.
    z_today: float | None = None
    # The month in which the cycle's paths start, as 12 x year + month - 1.
    first_month: int | None = None
    overlays: list[Overlay] = []
    minimums: Minimums | None = None
    max_rate: float
    # A column that overrules each loan's stage, to find the causes of a movement. No version stores it.
    given_stage: SkipJsonSchema[str | None] = Field(default=None, exclude=True)

    @model_validator(mode="before")
    @classmethod
    def _warn_of_the_earlier_method(cls, stored: Any) -> Any:
        """Add a warning to a provision of format 2, which names no method."""
        if not isinstance(stored, dict) or "method" in stored:
            return stored
        return stored | {"findings": [*stored.get("findings", []), Finding.warning(_EARLIER_METHOD)]}

    @property
    def period_read(self) -> Calendar | None:
        return self.as_of

    @property
    def is_dated(self) -> bool:
        return self.first_month is not None

    @property
    def closings_read(self) -> int:
        return sum(self.probation)

    @property
    def books_exits(self) -> bool:
        return bool(self.amounts or {"written_off", "sold"} & self.flags.keys())

    def with_key(self, key: list[str]) -> Self:
        return self.model_copy(update={"key": key, "as_of": None})

    def on_its_date(self) -> list[Finding]:
        if (passed := self._months_passed()) < -12:
            forecasts_start_late = Message(
                "forecasts_start_late",
                "the cycle's forecasts start {months} months after the loans' date, and their first z fills in. Add "
                "the missing years to the forecasts, and refit the cycle.",
                months=-passed,
            )
            return [Finding.warning(forecasts_start_late)]
        ended = [
            scenario
            for scenario in self.scenarios
            if scenario.r_squared is not None and 12 * len(scenario.z) < passed + 6
        ]
        if ended:
            forecasts_end_early = Message(
                "forecasts_end_early",
                "the forecasts of '{scenario}' end within six months of the loans' date, or before it. Later months "
                "are not shifted. Extend the forecasts, and refit the cycle.",
                scenario=ended[0].name,
            )
            return [Finding.warning(forecasts_end_early)]
        return []

    def _months_passed(self) -> int:
        """Return the months from the start of the cycle's paths to the end of the valuation's month; 0 if undated."""
        if self.first_month is None or self.valued_on is None:
            return 0
        return 12 * self.valued_on.year + self.valued_on.month - self.first_month

    def path(self, scenario: Scenario) -> list[float]:
        """Return the z of each year after the valuation. A year that straddles two of the cycle's takes their mean."""
        if scenario.r_squared is None or not (passed := self._months_passed()):
            return scenario.z
        months = np.pad(np.repeat(scenario.z, 12), (max(-passed, 0), 0), "edge")[max(passed, 0) :]
        months = np.pad(months, (0, -len(months) % 12), constant_values=self.z_today or 0.0)
        return list(months.reshape(-1, 12).mean(axis=1).tolist()[: parts.MAX_YEARS])

    def shifts(self, scenario: Scenario) -> list[Shift]:
        """Return what each year of a scenario does to the probit of that year's PD.

        It becomes (back x probit + sqrt(rho) (z today - z)) / sqrt(1 - rho R^2). R^2 is 1 unless the path is a cycle's.
        `back` is 1 for long-run PDs, and otherwise sqrt(1 - rho).
        """
        explained = 1.0 if scenario.r_squared is None else scenario.r_squared
        # A PD of today's economy is first taken back to the long run.
        back = 1.0 if self.z_today is None else math.sqrt(1 - self.rho)
        spread = math.sqrt(1 - self.rho * explained)
        today = self.z_today or 0.0
        return [Shift(back / spread, math.sqrt(self.rho) * (today - z) / spread) for z in self.path(scenario)]

    @property
    def years_shifted(self) -> int:
        """The length of the longest scenario path, from the valuation on."""
        return max(len(self.path(scenario)) for scenario in self.scenarios)

    @property
    def stages_by_scenario(self) -> bool:
        """Whether a loan's stage can differ from one scenario to the next."""
        return self.sicr is not None and self.stages_on_scenarios and self.years_shifted > 0

    @property
    def follows_arrears(self) -> bool:
        """Whether late loans cure or default by a vortex's roll rates."""
        return self.classes is not None and bool(self.classes.is_late().any())

    def ranges(self) -> dict[str, Range]:
        """Return the values allowed for each of a loan's inputs."""
        return parts.ranges(self.max_rate)

    def choices(self) -> dict[str, Choice]:
        """Return the inputs that take one of a few words, by role: the repayment, and any portfolio and state."""
        optional = {
            "portfolio": self.minimums and self.minimums.portfolio,
            "state": self.classes and self.classes.state,
        }
        return {"repayment": self.repayment} | {role: choice for role, choice in optional.items() if choice}

    def all_flags(self) -> list[str]:
        """Return the columns that are read as flags, those of the overlays included."""
        return [*self.flags.values(), *(overlay.where for overlay in self.overlays if overlay.where)]

    def scoring_inputs(self) -> dict[str, InputType]:
        inputs = {name: input for cause in self.causes.values() for name, input in cause.inputs().items()}
        inputs |= self.missed_payments.predictor.inputs() if self.missed_payments else {}
        inputs |= {then: inputs[now] for now, then in self.at_origination.items()}
        inputs |= {origin: "number" for origin in self.values.values() if isinstance(origin, str)}
        # A flag of true and false that is also a feature is read as text.
        inputs |= {flag: inputs.get(flag, "number") for flag in self.all_flags()}
        inputs |= {choice.column: choice.input for choice in self.choices().values() if choice.column}
        inputs |= {self.given_stage: "number"} if self.given_stage else {}
        return inputs | dict([self.borrower] if self.borrower else [])

    def inputs(self) -> dict[str, InputType]:
        amounts: dict[str, InputType] = dict.fromkeys(self.amounts.values(), "number")
        return amounts | self.scoring_inputs() | ({self.as_of.column: self.as_of.input} if self.as_of else {})

    def terms(self) -> list[Term]:
        return self.missed_payments.predictor.terms if self.missed_payments else terms_of(self.causes.values())

    def probes(self) -> list[tuple[str, Level | None]]:
        thresholds = [days + more for days in (self.late_days, self.default_days) for more in (0, 1)]
        edges: dict[str, list[float]] = {
            "rate": [0, 1e-9],
            "months_left": [-1, 0, 2.5, 13],
            "days_past_due": sorted({-5, 0, 1, 14, 15, 30, 31, 60, 61, 90, 91, 120, 121, 400, 9999, *thresholds}),
            "pd": [0, 1e-15, 1e-9, 0.5, 0.999, 1],
            "pd_at_origination": [0, 1],
            "age": [0, 0.5, 999],
            "balance": [-10, 0],
        }
        of_values = [
            (name, value)
            for role, name in self.values.items()
            if isinstance(name, str)
            for value in [*map(float, edges.get(role, [])), None]
        ]
        chosen = [
            (choice.column, level)
            for choice in self.choices().values()
            if choice.column
            for level in [*choice.levels(), None]
        ]
        of_features = self.missed_payments.predictor.probes() if self.missed_payments else []
        return [*probes_of(self.causes.values()), *of_features, *of_values, *chosen]

    def expect(self, columns: Columns, size: int) -> list[Expectation]:
        figures = Figures(self, columns, size)
        per = np.nan_to_num(figures.exposure)
        return [Expectation("losses", figures.losses(), per=per), Expectation("loan_terms", figures.terms(), per=per)]
