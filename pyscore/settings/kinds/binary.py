"""The kinds `scorecard`, `glm` and `gam`."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from pyscore.settings.base import AsList, Names, Positive, Settings, Values
from pyscore.settings.decisions import CostSettings, Cutoff, DecisionSettings, PointsSettings
from pyscore.settings.features import TermSettings, Treatment
from pyscore.settings.given import GivenCoefficients, Grid


class GivenPredictor(Settings):
    """A linear predictor that is supplied, and not fitted."""

    intercept: float = Field(description="The constant term of the linear predictor.")
    coefficients: GivenCoefficients = Field(
        description="By feature, a slope or a table of effects by category. List the reference category with 0."
    )


class GivenRegression(GivenPredictor):
    """A supplied glm: its predictor, and the parameters of its link if that has any."""

    omega: Annotated[float, Field(gt=0, lt=1)] | None = Field(
        None, description="For the `bounded` link, the ceiling of the PD."
    )
    shapes: tuple[float, float] | None = Field(
        None, description="For the `stukel` link, the shapes of the upper and the lower tail."
    )


class GivenScorecard(Settings):
    """A supplied scorecard: either a points grid, or coefficients on weights of evidence."""

    points: dict[str, Grid] = Field(
        default_factory=dict, description="The points grid: each feature's bins, with their points."
    )
    base_points: float = Field(0, description="The points that every row gets on top of the grid's.")
    intercept: float | None = Field(
        None, description="In place of a grid, the constant term of the log-odds of a bad outcome."
    )
    coefficients: dict[str, float] = Field(
        default_factory=dict, description="In place of a grid, the coefficient of each feature's weight of evidence."
    )
    woe: dict[str, Grid] = Field(
        default_factory=dict,
        description="Each feature's bins, with their weights of evidence. Those of a feature that is not listed are "
        "measured on the training rows.",
    )

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        is_grid = bool(self.points) and not self.written("intercept", "coefficients", "woe")
        is_regression = bool(self.coefficients) and self.intercept is not None
        if not is_grid and not (is_regression and not self.written("points", "base_points")):
            raise ValueError("give either `points` for each feature, or an `intercept` with `coefficients`.")
        if stray := set(self.woe) - set(self.coefficients):
            raise ValueError(f"'{min(stray)}' has `woe` but no coefficient. Add it to `coefficients`.")
        return self


class RejectSettings(Settings):
    """How the rejected applicants, who have no outcome, enter the fit."""

    source: str = Field(description="The source of the rejected applicants. It needs the model's features.")
    method: Literal["reclassify", "augment", "reweight", "parcel", "fuzzy", "extrapolate", "bureau", "survival"] = (
        Field(
            description="How the rejects count: all as bad (`reclassify`), through weights on the accepts (`augment`, "
            "`reweight`), by their PD (`parcel`, `fuzzy`, `extrapolate`), by an outside outcome (`bureau`), "
            "or by their median time to default (`survival`)."
        )
    )
    factor: Positive = Field(
        1.0,
        description="For `parcel` and `fuzzy`, how many times as often a reject goes bad as an accept of the same "
        "risk.",
    )
    bands: int = Field(10, ge=1, le=100, description="For `parcel`, the number of equal bands of risk.")
    cutoff: Cutoff | None = Field(
        None,
        description="For `extrapolate`, the PD from which a reject counts as bad, or a rule for it. The default is "
        "the greatest KS.",
    )
    outcome: str | None = Field(
        None, description="For `bureau`, the rejects' column with their outcome elsewhere, coded as the target is."
    )
    model: str | None = Field(
        None, description="For `survival`, the fitted `aft` model that gives each applicant's median time to default."
    )

    @model_validator(mode="after")
    def _suits_the_method(self) -> Self:
        takes = {
            "parcel": "factor",
            "fuzzy": "factor",
            "extrapolate": "cutoff",
            "bureau": "outcome",
            "survival": "model",
        }
        if idle := [name for name in self.written(*takes.values()) if name != takes.get(self.method)]:
            raise ValueError(f"the method '{self.method}' takes no `{idle[0]}`. Remove it.")
        if self.written("bands") and self.method != "parcel":
            raise ValueError(f"the method '{self.method}' takes no `bands`. Remove it.")
        if self.method in ("bureau", "survival") and not self.written(takes[self.method]):
            raise ValueError(f"the method '{self.method}' needs `{takes[self.method]}`. Add it.")
        return self


class Origin(Settings):
    """A target that is an amount, of which a row is bad if it exceeds `threshold`."""

    threshold: float = Field(description="The amount over which a row is bad.")
    distribution: Literal["normal", "lognormal", "exponential"] = Field(
        description="The distribution of the amount, given the features. A wrong choice biases the fit."
    )

    @model_validator(mode="after")
    def _reachable(self) -> Self:
        if self.distribution != "normal" and self.threshold <= 0:
            raise ValueError(f"a {self.distribution} amount needs a positive `threshold`.")
        return self


class MeasurementError(Settings):
    """A feature that is observed with random error, and how the fit allows for that."""

    feature: str = Field(
        description="The feature that is measured with error. It must be linear, uncapped and never missing."
    )
    variance: Positive | None = Field(None, description="The variance of the error, if it is known.")
    replicates: Names = Field(
        default_factory=list,
        description="Columns with further readings of the feature, from which the error's variance is estimated.",
    )
    method: Literal["naive", "calibration", "likelihood"] = Field(
        "calibration",
        description="How the coefficients allow for the error: not at all, by regression calibration, or by the "
        "likelihood integrated over the true value.",
    )

    @model_validator(mode="after")
    def _one_variance(self) -> Self:
        if (self.variance is None) == (not self.replicates):
            raise ValueError("give either the error's `variance`, or the columns that are `replicates` of the feature.")
        return self


# The links that each family takes. The first is its default.
_LINKS = {
    "binomial": ("logit", "probit", "cloglog", "bounded", "stukel"),
    "gamma": ("log", "inverse"),
    "gaussian": ("identity", "log"),
    "poisson": ("log",),
    "fractional": ("logit",),
}
# The settings that only the binomial family takes.
_FOR_GOOD_AND_BAD = (
    *("bad", "good", "points", "cutoff", "decision", "costs", "prevalence", "calibrate", "correction"),
    *("population_rate", "balance", "rejects", "origin", "measurement_error", "weight_type"),
)


class BinarySettings(TermSettings):
    """The settings that scorecards, glms, gams and boosted trees share."""

    target: str | None = Field(
        None, description="The column of the outcome to predict. Only a given model can do without one."
    )
    bad: Values | None = Field(
        None, description="The target's values that are bad. By default an evident one, such as 1, true, yes or bad."
    )
    good: Values | None = Field(
        None,
        description="The target's values that are good, which makes any others unknown. By default, all at the fit "
        "that are not bad.",
    )
    link: Literal["logit", "probit", "cloglog", "bounded", "stukel", "identity", "log", "inverse"] = Field(
        "logit",
        description="The function that ties the PD, or the mean, to the linear predictor. The default is `log` for "
        "the gamma and poisson families, and `identity` for the gaussian.",
    )
    points: PointsSettings | None = Field(None, description="The scale that turns log-odds into a score.")
    cutoff: Cutoff | None = Field(
        None,
        description="The PD from which a row is declined, or a rule that chooses it on the training rows. The default "
        "is the greatest KS.",
    )
    decision: DecisionSettings | None = Field(
        None, description="In place of `cutoff`, two scores that part the rows into approved, referred and declined."
    )
    costs: CostSettings | None = Field(
        None, description="The costs of the two kinds of error, for `relative_cost` in the views. They move no cut-off."
    )
    prevalence: Annotated[float, Field(gt=0, lt=1)] | None = Field(
        None,
        description="The bad rate that the relative cost and the predictive values assume. It moves no PD and no "
        "cut-off.",
    )
    correction: Annotated[list[Literal["firth", "king_zeng", "prior", "weighting"]], AsList] = Field(
        default_factory=list,
        description="Corrections for rare events: `firth` or `king_zeng` for the bias of the coefficients, and "
        "`prior` (the intercept) or `weighting` for an oversampled file.",
    )
    population_rate: Annotated[float, Field(gt=0, lt=1)] | None = Field(
        None,
        description="The population's bad rate, if the file oversamples the bads. PDs and cut-off rules are corrected "
        "to it.",
    )
    balance: Annotated[float, Field(ge=0)] = Field(
        0.0,
        description="Samples the training rows down to this many goods per bad, and corrects the PD back. `true` "
        "means 1, and 0 keeps every row.",
    )
    rejects: RejectSettings | None = Field(
        None, description="Reject inference: lets the applicants who were turned down into the fit."
    )
    origin: Origin | None = Field(
        None,
        description="Takes the target for an amount that is bad over a threshold, and fits the logit from the amounts "
        "themselves.",
    )
    measurement_error: MeasurementError | None = Field(
        None, description="Allows for random error in one feature, to estimate the effect of its true value."
    )

    def has_outcome(self) -> bool:
        return self.target is not None

    def outcome_column(self) -> str | None:
        return self.target

    def sources_needed(self) -> list[str]:
        return [self.source, *([self.rejects.source] if self.rejects else [])]

    def models_needed(self) -> list[str]:
        return [self.rejects.model] if self.rejects and self.rejects.model else []

    def family_name(self) -> str:
        """Return the family of the target's distribution, which only a glm or a gam can change."""
        return "binomial"

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if problem := next(self._problems(), None):
            raise ValueError(problem)
        return self

    def _problems(self) -> Iterator[str]:
        """Yield a message for each combination of settings that makes no sense."""
        family = self.family_name()
        corrections = set(self.correction)
        noisy = self.measurement_error
        treatments = {feature.treatment for feature in self.feature.values()} | {self.usual_treatment}
        if self.target is None and (self.given is None or self.written("bad", "good")):
            yield "set `target` to the column that holds the outcome."
        if self.link not in _LINKS[family]:
            yield f"the {family} family takes the link {' or '.join(_LINKS[family])}, not {self.link}."
        if family != "binomial" and (unfit := self.written(*_FOR_GOOD_AND_BAD)):
            what = f"`{unfit[0]}`" + (f" ({', '.join(self.correction)})" if unfit[0] == "correction" else "")
            yield f"{what} is about good and bad outcomes, and the {family} family predicts an amount. Remove one."
        if family != "binomial" and (
            "bins" in treatments or (self.written("binning") and self.binning.written("method", "trend"))
        ):
            yield f"automatic bins need good and bad rows, and the {family} family has none. Use dummies with `breaks`."
        if self.cutoff is not None and self.decision is not None:
            yield "`cutoff` (a PD) and `decision` (points) both decide on a row. Keep one of them."
        if self.points is not None and self.points.round and self.link != "logit":
            yield "whole points stand for log-odds. Remove `points.round` or `link`."
        fitting = self.written("correction", "population_rate", "balance", "rejects", "measurement_error", "lr_tests")
        if self.given is not None and fitting:
            yield f"`{fitting[0]}` changes a fit, and a `given` model has none. Remove one of them."
        for pair in (("firth", "king_zeng"), ("prior", "weighting")):
            if corrections.issuperset(pair):
                yield f"{pair[0]} and {pair[1]} correct the same bias, and would do so twice. Keep one."
        if corrections & {"prior", "weighting"} and self.population_rate is None and not self.balance:
            yield "that `correction` moves the bad rate to the population's. Set `population_rate`."
        if (exact := sorted(corrections - {"weighting"})) and (self.link != "logit" or self.origin is not None):
            yield f"the correction {exact[0]} is derived for the plain logit. Remove it, or the `link` or `origin`."
        if (bias := sorted(corrections & {"firth", "king_zeng"})) and ("spline" in treatments or noisy is not None):
            yield f"the correction {bias[0]} cannot go with splines or `measurement_error`. Remove one of them."
        if self.origin is not None and (
            clash := self.written("bad", "good", "rejects", "measurement_error", "balance")
        ):
            yield f"with `origin`, the outcome comes from the amount and its threshold. Remove `{clash[0]}`."
        if self.origin is not None and (self.link != "logit" or self.population_rate is not None):
            yield "`origin` fits the plain logit to a sample of the population. Remove `link` and `population_rate`."
        if noisy is not None and (self.select is not None or (noisy.method == "likelihood" and self.link != "logit")):
            yield "`measurement_error` needs fixed features, and its likelihood the logit. Remove `select` or `link`."
        if self.rejects is not None and self.population_rate is not None:
            yield "`rejects` and `population_rate` would each set the bad rate. Use `weight` on the accepts instead."


class GlmSettings(BinarySettings):
    """A generalised linear model: by default, numbers enter linearly and categories as dummies."""

    family: Literal["binomial", "gamma", "gaussian", "poisson", "fractional"] = Field(
        "binomial",
        description="The target's distribution: `binomial` for good and bad, `gamma` or `gaussian` for an amount, "
        "`poisson` for a count, and `fractional` for a share.",
    )
    given: GivenRegression | None = Field(
        None, description="Supplies the intercept and the coefficients, so that they are not estimated."
    )

    def family_name(self) -> str:
        return self.family

    @model_validator(mode="before")
    @classmethod
    def _usual_link(cls, table: Any) -> Any:
        """Fill in the family's default link, where the user names none."""
        is_other = isinstance(table, dict) and table.get("family") in ("gamma", "gaussian", "poisson")
        return {"link": _LINKS[table["family"]][0]} | table if is_other else table

    @model_validator(mode="after")
    def _given_suits_the_link(self) -> Self:
        for setting, link in (("omega", "bounded"), ("shapes", "stukel")):
            if self.given is not None and bool(self.given.written(setting)) != (self.link == link):
                raise ValueError(f'`given.{setting}` and `link = "{link}"` go together. Give both, or neither.')
        return self


class GamSettings(GlmSettings):
    """A glm whose numeric features are splines by default."""

    usual_treatment: ClassVar[Treatment] = "spline"


class ScorecardSettings(BinarySettings):
    """A regression on the weights of evidence of binned features."""

    usual_treatment: ClassVar[Treatment] = "bins"
    given: GivenScorecard | None = Field(
        None,
        description="Supplies a points grid, or coefficients on weights of evidence, so that they are not estimated.",
    )

    @model_validator(mode="after")
    def _given_is_a_logit(self) -> Self:
        if self.given is not None and self.link != "logit":
            raise ValueError("a given scorecard's points are log-odds. Remove `link`.")
        return self
