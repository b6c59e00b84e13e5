"""How features enter a regression."""

import math
from itertools import pairwise
from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from pyscore.settings.base import AsList, Names, Probability, Settings, Share, Value, Values
from pyscore.settings.model import SampledSettings
from pyscore.settings.operations import Reason

Trend = Literal["auto", "ascending", "descending", "peak", "valley", "none"]
Treatment = Literal["bins", "dummies", "linear", "spline"]
# What a user writes for the missing values, where a setting takes a value of the column.
MISSING = "(missing)"
# The settings that ask for automatic bins when a feature sets one.
AUTOMATIC_BINS = ("method", "trend", "max_bins", "min_share", "min_gain", "prebins", "alpha")
# The settings of a feature that say how it is binned, and so give way to a table under `bins`.
BINNED_BY = (*AUTOMATIC_BINS, "breaks", "groups", "rare_share", "special", "missing", "neutral", "shrink_df")
# The significance levels of selection by p-value.
_LEVELS = ("select_level", "enter_level", "stay_level")


def _rising(breaks: list[float]) -> list[float]:
    if any(high <= low for low, high in pairwise(breaks)):
        raise ValueError("list the breaks in ascending order, each once.")
    return breaks


Breaks = Annotated[list[float], AfterValidator(_rising)]


class Join(Settings):
    """A move into another bin, which `with` names by any value that it holds."""

    host: Value = Field(
        alias="with", description="Any value of the bin to join, or `(missing)` for the bin of missing values."
    )


class JoinedCodes(Join):
    """Special codes that join another bin, and get none of their own."""

    codes: Values = Field(description="The special codes that join that bin.")


class BinningSettings(Settings):
    """How features are binned: set for a whole model under `binning`, or for one feature."""

    method: Literal["optimal", "chi_square"] = Field(
        "optimal",
        description="How automatic bins are found: by an exact search for the best partition, or by chi-square "
        "merging of neighbours.",
    )
    trend: Trend = Field(
        "auto",
        description="The shape that the bad rate must follow as the feature rises. With `auto`, the data choose.",
    )
    max_bins: int = Field(
        8, ge=2, le=50, description="The most automatic bins, not counting missing values and special codes."
    )
    min_share: Share = Field(
        0.03,
        description="The least share of the training weight in an automatic bin. Unless it is written out, a smaller "
        "bin of 11 rows or more may stand on strong evidence.",
    )
    min_gain: float = Field(
        1.0,
        ge=0,
        description="What a split must add to twice the log-likelihood. 0 also turns off smoothing, and the screening "
        "of features for noise.",
    )
    rare_share: Share = Field(
        0.01,
        description="Categories under this share of the training weight are pooled. Unless it is written out, dummies "
        "are not pooled, nor is a category whose bad rate stands out.",
    )
    prebins: int = Field(
        50,
        ge=2,
        le=200,
        description="The number of quantile cells that automatic bins, or the splits of trees, are made from.",
    )
    alpha: Probability = Field(
        0.05,
        description="Chi-square merging joins neighbouring bins until each pair differs at this significance level.",
    )
    missing: Literal["separate", "merge", "riskiest"] | Join = Field(
        "separate",
        description="Where missing values go: a bin or indicator of their own, the bin of the nearest bad rate, the "
        "riskiest bin, or the bin that `with` names.",
    )
    special: Annotated[list[Value | JoinedCodes], AsList] = Field(
        default_factory=list,
        description="Codes, such as -999, that each get their own bin or indicator; `{codes = [-8], with = 150}` puts "
        "some in the bin that holds 150. A feature's codes add to the model's, unless its list is empty.",
    )
    shrink_df: float | None = Field(
        None,
        ge=0,
        description="The degrees of freedom for which a logit shrinks the coefficient of a weight of evidence. By "
        "default, those that the search for automatic bins has spent; 0 gives the maximum likelihood fit.",
    )

    def counts_if_written(self) -> tuple[str, ...]:
        """Return the settings that adapt to the data when they are left out, and hold exactly when written."""
        return "min_share", "rare_share", "prebins"

    def codes(self) -> list[Value]:
        """Return all special codes, whether they get their own bin or join another."""
        return [code for entry in self.special for code in (entry.codes if isinstance(entry, JoinedCodes) else [entry])]

    def joins(self) -> list[tuple[Value, Value]]:
        """Return each code that moves to another bin, with a value of that bin. `MISSING` may be such a code."""
        moved = [(code, entry.host) for entry in self.special if isinstance(entry, JoinedCodes) for code in entry.codes]
        return [*moved, *([(MISSING, self.missing.host)] if isinstance(self.missing, Join) else [])]


class FeatureSettings(BinningSettings):
    """How one feature enters a model: the table [models.NAME.feature.COLUMN]."""

    # Reading the project moves this to the model's `reasons`, so that it is no part of the fit.
    reason: Reason | None = Field(
        None, description="The code and text that a declined applicant is given for this feature. It changes no fit."
    )
    treatment: Treatment | None = Field(
        None,
        alias="as",
        description="How the feature enters: by its bins' weights of evidence, as dummies, as a straight line or as a "
        "spline. The default depends on the kind.",
    )
    breaks: Breaks | None = Field(
        None, description="Manual cuts, in ascending order. Each range includes its lower end."
    )
    groups: list[Values] | None = Field(
        None, description="Manual groups of categories. Those not listed stand alone, or are pooled if they are rare."
    )
    categorical: bool = Field(False, description="Treats the column's numbers as codes with no order.")
    neutral: Values = Field(
        default_factory=list,
        description="Values whose bins get a weight of evidence of 0, and a warning in each of their rows.",
    )
    exclude: bool = Field(False, description="Leaves this column out of the model.")
    reference: Value | None = Field(
        None,
        description="The category, or a value in the range, that dummies are measured from. By default it is the "
        "first in sorted order.",
    )
    df: float | None = Field(
        None,
        ge=1,
        le=30,
        description="Fixes a spline's effective degrees of freedom, where 1 is a straight line. By default the "
        "model's `smoothing` chooses them.",
    )
    knots: int = Field(
        10,
        ge=3,
        le=40,
        description="The number of a spline's knots, which are spread evenly through the feature's distinct values.",
    )
    cap: tuple[Probability, Probability] | None = Field(
        None,
        description="The low and the high training quantile at which a linear or spline feature is capped, such as "
        "`[0.01, 0.99]`.",
    )

    def counts_if_written(self) -> tuple[str, ...]:
        """Return the settings that override the model's `binning`, or ask for bins or a spline, by being written."""
        return *BinningSettings.model_fields, "knots"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.breaks is not None and (self.groups is not None or self.categorical):
            raise ValueError("`breaks` cuts numbers into ranges; `groups` and `categorical` are for codes. Keep one.")
        if self.df is not None and self.df > self.knots - 1:
            raise ValueError(f"`df = {self.df:g}` needs at least {math.ceil(self.df) + 1} `knots`. Raise them.")
        if self.cap is not None and self.cap[0] >= self.cap[1]:
            raise ValueError("`cap` takes a low and a high quantile, such as [0.01, 0.99].")
        return self


class TermSettings(SampledSettings):
    """The settings of a model with a linear predictor: its features, their treatment and their selection."""

    features: Names | None = Field(
        None,
        description="The columns to predict from. By default, all that have no other role, such as the key, the "
        "outcome or the weight.",
    )
    exclude: Names = Field(default_factory=list, description="Columns to leave out of the features.")
    feature: dict[str, FeatureSettings] = Field(
        default_factory=dict, description="How single features are binned or treated, by column."
    )
    # Reading the project merges this into `feature`. TOML lets no table be opened twice, so it needs its own name.
    bins: dict[str, FeatureSettings] = Field(
        default_factory=dict,
        description="The tables that `pyscore bins` prints, by column. Each replaces how `feature` bins that column, "
        "and leaves its other settings.",
    )
    binning: BinningSettings = Field(
        default_factory=BinningSettings, description="How all features are binned, where their own settings are silent."
    )
    interactions: list[Annotated[list[str], Field(min_length=2, max_length=2)]] = Field(
        default_factory=list,
        description='Pairs of features whose joint effect is added as a further feature, such as `[["age", "home"]]`.',
    )
    select: Literal["forward", "backward", "stepwise"] | None = Field(
        None,
        description="Selects features step by step: adding from none, dropping from all, or in both directions from "
        "all.",
    )
    select_by: Literal["aic", "bic", "p_value"] = Field(
        "aic",
        description="What judges a step of selection: the AIC, the BIC, or the p-value of a likelihood-ratio test.",
    )
    select_level: Probability = Field(
        0.05, description="In selection by p-value, the significance level at which a feature enters and stays."
    )
    enter_level: Probability | None = Field(
        None, description="Replaces `select_level` as the p-value under which a feature enters."
    )
    stay_level: Probability | None = Field(
        None, description="Replaces `select_level` as the p-value over which a feature is dropped."
    )
    select_dummies: bool = Field(
        False,
        description="Selects each dummy by itself, and not whole features. A level without one scores as the "
        "reference.",
    )
    smoothing: Literal["reml", "gcv"] = Field(
        "reml",
        description="What chooses the smoothness of splines: restricted maximum likelihood, or generalised "
        "cross-validation.",
    )
    lr_tests: bool | None = Field(
        None,
        description="Whether each feature gets a likelihood-ratio test, at the cost of a fit per feature; by default, "
        "where that is quick. Survival models refuse it.",
    )
    weight_type: Literal["counts", "sampling"] | None = Field(
        None,
        description="Whether `weight` counts rows, or says how many a sampled row stands for and adds no evidence. By "
        "default it counts rows, unless a scorecard finds that one class was thinned out.",
    )
    given: Settings | None = Field(None, description="Supplies the model's parameters, so that nothing is estimated.")
    # The treatment of a feature that does not set `as`. Categories get dummies unless this is "bins".
    usual_treatment: ClassVar[Treatment] = "linear"

    def names_its_columns(self) -> bool:
        return self.features is not None or self.given is not None

    def weighted_by(self, weight: str) -> Self:
        return self.model_copy(update={"weight": weight, "weight_type": self.weight_type or "counts"})

    def has_sampling_weights(self) -> bool:
        return self.weight_type == "sampling"

    @model_validator(mode="after")
    def _features_have_one_origin(self) -> Self:
        if self.weight_type is not None and self.weight is None:
            raise ValueError("`weight_type` says what `weight` holds. Set that, or remove it.")
        if self.given is not None and (clash := self.written("features", "exclude", "select", "interactions")):
            raise ValueError(f"`given` already names the features. Remove `{clash[0]}`.")
        if self.binning.joins():
            raise ValueError("`with` names a bin of one feature. Move it from `binning` to that feature's settings.")
        if self.select is None and (idle := self.written("select_by", "select_dummies", *_LEVELS)):
            raise ValueError(f"`{idle[0]}` has no effect without `select`. Set that, or remove it.")
        if (levels := self.written(*_LEVELS)) and self.select_by != "p_value":
            raise ValueError(f'`{levels[0]}` goes with `select_by = "p_value"`. Set that, or remove it.')
        if self.select == "stepwise" and self.levels()[0] > self.levels()[1]:
            raise ValueError(
                "a feature could enter and be dropped at once. Raise `stay_level` to `enter_level` or more."
            )
        return self

    def levels(self) -> tuple[float, float]:
        """Return the p-value under which a feature enters, and the one up to which it stays."""
        enter, stay = (self.select_level if level is None else level for level in (self.enter_level, self.stay_level))
        return enter, stay

    def columns_of_predictions(self) -> list[str]:
        """Return the source's columns that hold this model's own results. No model takes them as features unasked."""
        return []

    def constrains_trends(self) -> bool:
        """Return whether a `trend` binds the fit itself, so that it also applies to bins that are given."""
        return False
