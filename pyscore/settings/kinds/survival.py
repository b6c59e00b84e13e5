"""The kinds that predict when: `kaplan_meier`, `cox`, `aft` and `cure`."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pyscore.settings.base import Names, Positive, Settings, Values
from pyscore.settings.decisions import Cutoff, CutoffSettings
from pyscore.settings.features import Breaks, TermSettings
from pyscore.settings.given import GivenCoefficients
from pyscore.settings.kinds.binary import GivenPredictor
from pyscore.settings.model import SampledSettings

Distribution = Literal["exponential", "weibull", "lognormal", "loglogistic", "gamma"]
NotNegative = Annotated[float, Field(ge=0)]


class SurvivalSettings(SampledSettings):
    """The settings that all survival models share: the clock, the event and the horizon."""

    time: str | None = Field(
        None, description="The column with the time at which the row had its event, or was last observed."
    )
    event: str | None = Field(None, description="The column that says how the row's observation ended.")
    event_value: Values | None = Field(
        None, description="The values of `event` that are the event; by default 1 or true. All others are censored."
    )
    entry: str | None = Field(
        None, description="The column with the time at which observation began. A row is at risk for entry < t <= time."
    )
    subject: str | None = Field(
        None,
        description="The column that ties start-stop rows together. A subject's rows must not overlap, and share one "
        "sample.",
    )
    term: str | None = Field(
        None,
        description="The column with each loan's length. Time then counts in per cent of it, so that loans of "
        "different length share a clock.",
    )
    age: str | None = Field(
        None,
        description="The column with the time that a loan has already survived. Its PD covers the horizon from there.",
    )
    horizon: Positive | None = Field(
        None, description="The span that the PD covers, in the unit of `time`. Without it there is no PD."
    )
    times: list[NotNegative] | None = Field(
        None,
        min_length=1,
        max_length=1200,
        description="The times at which the view `survival` gives each row's curve. By default, the horizon and about "
        "ten round times.",
    )
    cutoff: Cutoff | None = Field(
        None,
        description="The PD at the horizon from which a row is declined, or a rule that chooses it. The default is "
        "the greatest KS.",
    )

    def has_outcome(self) -> bool:
        return self.time is not None

    def needs_outcome(self) -> bool:
        """Return whether the model cannot do without `time` and `event`, as a wholly given one can."""
        return True

    def outcome_column(self) -> str | None:
        return self.event

    def maturing_column(self) -> str | None:
        """Return None, since a young row is censored, and the fit allows for that."""
        return None

    def split_by(self) -> str | None:
        return self.subject or self.account

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.needs_outcome() or self.written("time", "event", "event_value", "entry")) and not (
            self.time and self.event
        ):
            raise ValueError("set `time` to how long each row was observed, and `event` to how it ended.")
        if (of_a_pd := self.written("cutoff", "calibrate")) and self.horizon is None:
            raise ValueError(f"`{of_a_pd[0]}` is a PD, and a PD needs a `horizon`. Set one.")
        return self


class KaplanMeierSettings(SurvivalSettings):
    """Survival curves by segment, with no features."""

    by: Names = Field(
        default_factory=list, description="The columns whose values make segments, each with its own curve."
    )
    vintage: str | None = Field(
        None, description="The column with the date of origination, for curves by month of origination."
    )

    def share_held_out(self) -> float:
        """Return 0 unless the user sets `test_share`, since the curves are to describe the whole book."""
        return self.test_share if self.written("test_share") else 0.0

    def counts_if_written(self) -> tuple[str, ...]:
        return ("test_share",)


class SurvivalRegressionSettings(SurvivalSettings, TermSettings):
    """The settings of a survival model with features: `cox`, `aft` and `cure`."""

    event_within: NotNegative | Literal["row"] | None = Field(
        None,
        description="How long before `time` an event may have come, for a fitted distribution: 1 if it is seen at a "
        "month's end, or `row` for any time after `entry`. By default `row` for evenly spaced start-stop rows, else 0.",
    )
    population_rate: Annotated[float, Field(gt=0, lt=1)] | None = Field(
        None,
        description="The share of the population's rows that end in the event, if the file oversamples those. The rows "
        "are weighted back to it.",
    )

    def needs_outcome(self) -> bool:
        return self.given is None

    @model_validator(mode="after")
    def _suits_a_survival_fit(self) -> Self:
        if self.written("lr_tests"):
            raise ValueError("`lr_tests` is for scorecards, glm and gam models. Remove it.")
        if not self.needs_outcome() and (fitting := self.written("event_within", "population_rate")):
            raise ValueError(f"`{fitting[0]}` changes a fit, and a `given` model has none. Remove one of them.")
        if self.population_rate is not None and self.subject is not None:
            raise ValueError(
                "`population_rate` weighs each row by its own ending, and a `subject` has several. Give each subject "
                'a `weight` instead, with `weight_type = "sampling"`.'
            )
        return self


class Interaction(Settings):
    """Effects of a Cox model that change over time: after each of `breaks`, or in proportion to the time."""

    features: Names = Field(min_length=1, description="The features whose effects change over time.")
    form: Literal["steps", "linear"] = Field(
        "steps", description="Whether the effects change in steps at `breaks`, or in proportion to the time."
    )
    breaks: Breaks = Field(
        default_factory=list,
        max_length=12,
        description="The times, on the model's clock, after which the effects change.",
    )

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if bool(self.breaks) == (self.form == "linear"):
            raise ValueError('give either the `breaks` after which the effects change, or `form = "linear"`.')
        return self


class GivenBaseline(Settings):
    """A supplied cumulative hazard for numeric features of 0: a Weibull's, (t / scale) ^ shape, or steps."""

    scale: Positive | None = Field(
        None, description="The scale of a Weibull baseline, whose cumulative hazard is (t / scale) ^ shape."
    )
    shape: Positive | None = Field(
        None, description="The shape of a Weibull baseline. Over 1, the hazard rises with time."
    )
    t: Breaks | None = Field(None, min_length=1, description="The ascending times at which a baseline of steps rises.")
    cum_hazard: list[NotNegative] | None = Field(
        None, description="The cumulative hazard, -ln(survival), from each of those times on."
    )

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.model_fields_set not in ({"scale", "shape"}, {"t", "cum_hazard"}):
            raise ValueError("give either `scale` and `shape`, or the lists `t` and `cum_hazard`.")
        if self.t and self.cum_hazard is not None:
            if len(self.t) != len(self.cum_hazard) or self.t[0] < 0:
                raise ValueError("`t` and `cum_hazard` must be equally long, and `t` must not be negative.")
            if any(after < before for before, after in pairwise(self.cum_hazard)):
                raise ValueError("`cum_hazard` cannot fall. It is -ln(survival), not the survival itself.")
        return self


class GivenCox(Settings):
    """A supplied Cox model. Without a baseline, one is estimated from the rows."""

    coefficients: GivenCoefficients = Field(
        description="By feature, a log hazard ratio per unit, or a table of them by category."
    )
    baseline: GivenBaseline | None = Field(
        None,
        description="The cumulative hazard of a row whose numeric features are 0. Without it, one is estimated from "
        "the rows.",
    )


class CoxSettings(SurvivalRegressionSettings):
    """A Cox model of proportional hazards."""

    ties: Literal["efron", "breslow", "discrete", "exact"] = Field(
        "efron",
        description="How events at the same time enter the likelihood: by Efron's or Breslow's approximation, as a "
        "conditional logit (`discrete`), or summed over all their orders (`exact`).",
    )
    strata: Names = Field(
        default_factory=list, description="The columns whose values each get their own baseline hazard."
    )
    baseline: Literal["step", "kalbfleisch_prentice", "weibull"] = Field(
        "step",
        description="How the baseline hazard is estimated: in steps as by R's `survfit`, in Kalbfleisch and "
        "Prentice's steps, or as a Weibull curve.",
    )
    interaction: Interaction | None = Field(None, description="Lets some features' effects change over time.")
    history_cutoff: Positive | Literal["ks", "mcc"] | CutoffSettings = Field(
        "ks",
        description="With `subject`, the history score from which a subject is classed bad, or a rule that chooses it.",
    )
    given: GivenCox | None = Field(
        None, description="Supplies the coefficients, and optionally the baseline, so that they are not estimated."
    )

    def needs_outcome(self) -> bool:
        return self.given is None or self.given.baseline is None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.given is not None and self.interaction is not None:
            raise ValueError("an `interaction` is fitted, so it cannot go with `given`. Remove one of them.")
        if self.interaction is not None and self.interaction.form == "linear" and self.baseline == "weibull":
            raise ValueError("an effect that is linear in time needs a baseline of steps. Remove `baseline`.")
        if self.given is not None and self.given.baseline is not None and self.written("strata", "baseline"):
            raise ValueError("`given.baseline` is the one baseline. Remove `strata` and `baseline`.")
        if self.written("event_within") and self.baseline != "weibull":
            raise ValueError('a baseline of steps needs no `event_within`. Remove it, or set `baseline = "weibull"`.')
        if self.population_rate is not None and self.ties in ("discrete", "exact"):
            raise ValueError(f"{self.ties} ties need whole weights, and `population_rate` gives others. Remove one.")
        if self.written("history_cutoff") and self.subject is None:
            raise ValueError("`history_cutoff` is for subjects with several rows. Set `subject`.")
        return self


class GivenAft(GivenPredictor):
    """A supplied accelerated failure time model: ln T = intercept + x'b + scale x e."""

    scale: Positive = Field(
        1.0,
        description="The spread of the log of the time: the factor on the error term. The exponential distribution "
        "fixes it at 1.",
    )
    shape: float | None = Field(
        None,
        ge=-10,
        le=10,
        description="Prentice's shape, for the generalised gamma distribution: 0 is the lognormal, and 1 the Weibull.",
    )

    def counts_if_written(self) -> tuple[str, ...]:
        """Return `scale`, which every distribution but the exponential requires, even at its default."""
        return ("scale",)


def _check_given_law(distribution: str, has_scale: bool, has_shape: bool) -> None:
    if distribution == "best":
        raise ValueError("`given` parameters belong to one `distribution`. Name it.")
    if has_scale == (distribution == "exponential"):
        raise ValueError(
            "the spread of ln T is fixed for the exponential distribution, and must be given for any other."
        )
    if has_shape != (distribution == "gamma"):
        raise ValueError("the generalised gamma distribution, and no other, takes its own shape parameter.")


class AftSettings(SurvivalRegressionSettings):
    """An accelerated failure time model, in which features stretch or shrink the time to the event."""

    distribution: Distribution | Literal["best"] = Field(
        "weibull",
        description="The distribution of the time to the event. `gamma` is the generalised gamma, and `best` takes "
        "the lowest AIC.",
    )
    compare: bool = Field(True, description="Also fits the other distributions, to compare them in the views.")
    given: GivenAft | None = Field(
        None,
        description="Supplies the predictor of the log of the time, and its spread, so that they are not estimated.",
    )

    @model_validator(mode="after")
    def _given_suits_the_law(self) -> Self:
        if self.given is not None:
            has_scale = self.given.scale != 1 or (
                self.distribution != "exponential" and bool(self.given.written("scale"))
            )
            _check_given_law(self.distribution, has_scale, self.given.shape is not None)
        return self


class CureParts(Settings):
    """The features of each part of a cure model. A part that is not listed takes all of the model's."""

    immune: Names | None = Field(
        None, description="The features of the log-odds of never having the event. By default, all of the model's."
    )
    scale: Names | None = Field(
        None, description="The features of the log of the time scale. By default, all of the model's."
    )
    shape: Names | None = Field(
        None, description="The features of the log of the shape. By default, all of the model's."
    )


class GivenPart(Settings):
    """The supplied linear predictor of one part of a cure model."""

    intercept: float = Field(description="The constant term of this part's linear predictor.")
    coefficients: GivenCoefficients = Field(
        default_factory=dict, description="By feature, a slope or a table of effects by category."
    )


class GivenCure(Settings):
    """A supplied mixture cure model."""

    immune: GivenPart = Field(description="The predictor of the log-odds of never having the event.")
    scale: GivenPart = Field(
        description="The predictor of the log of the time scale, for the rows that are not immune."
    )
    shape: GivenPart | None = Field(
        None, description="The predictor of the log of the shape. Every distribution but the exponential needs it."
    )
    gamma_shape: float | None = Field(
        None, ge=-10, le=10, description="Prentice's shape, for the generalised gamma distribution."
    )


class CureSettings(SurvivalRegressionSettings):
    """A mixture cure model, in which a share of the rows never has the event."""

    distribution: Distribution = Field(
        "weibull", description="The distribution of the time to the event, among the rows that are not immune."
    )
    parts: CureParts = Field(
        default_factory=CureParts, description="Which features the immune share, the scale and the shape each take."
    )
    given: GivenCure | None = Field(None, description="Supplies each part's predictor, so that they are not estimated.")

    def names_its_columns(self) -> bool:
        return super().names_its_columns() or None not in dict(self.parts).values()

    @model_validator(mode="after")
    def _given_suits_the_law(self) -> Self:
        if self.given is not None:
            _check_given_law(self.distribution, self.given.shape is not None, self.given.gamma_shape is not None)
            if self.written("parts"):
                raise ValueError("`given` already names each part's features. Remove `parts`.")
        if self.distribution == "exponential" and self.parts.shape:
            raise ValueError("the exponential distribution has no shape. Remove `parts.shape`.")
        return self
