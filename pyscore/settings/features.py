"""How features enter a regression."""

import math
from itertools import pairwise
from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from pyscore.settings.base import Names, Probability, SampledSettings, Settings, Share, Value, Values

Trend = Literal["auto", "ascending", "descending", "peak", "valley", "none"]
Treatment = Literal["bins", "dummies", "linear", "spline"]


def _rising(breaks: list[float]) -> list[float]:
    if any(high <= low for low, high in pairwise(breaks)):
        raise ValueError("list the breaks from least to greatest, each once.")
    return breaks


Breaks = Annotated[list[float], AfterValidator(_rising)]


class BinningSettings(Settings):
    """Set for a whole model under `binning`, or for one feature."""

    method: Literal["optimal", "chi_square"] = "optimal"
    trend: Trend = "auto"
    max_bins: int = Field(8, ge=2, le=50)
    min_share: Share = 0.03
    rare_share: Share = 0.01
    prebins: int = Field(50, ge=2, le=200)
    alpha: Probability = 0.05
    missing: Literal["separate", "merge", "riskiest"] = "separate"


class FeatureSettings(BinningSettings):
    treatment: Treatment | None = Field(None, alias="as")
    breaks: Breaks | None = None
    groups: list[Values] | None = None
    special: Values = Field(default_factory=list)
    categorical: bool = False
    reference: Value | None = None
    df: float | None = Field(None, ge=1, le=30)
    knots: int = Field(10, ge=3, le=40)
    cap: tuple[Probability, Probability] | None = None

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
    """A model with a linear predictor."""

    features: Names | None = None
    exclude: Names = Field(default_factory=list)
    feature: dict[str, FeatureSettings] = Field(default_factory=dict)
    binning: BinningSettings = Field(default_factory=BinningSettings)
    select: Literal["forward", "backward", "stepwise"] | None = None
    select_by: Literal["aic", "bic", "p_value"] = "aic"
    select_level: Probability = 0.05
    smoothing: Literal["reml", "gcv"] = "reml"
    lr_tests: bool | None = None
    given: Settings | None = None
    # What a feature is treated as unless it says otherwise. Only bins apply to categories, which else get dummies.
    usual_treatment: ClassVar[Treatment] = "linear"

    def names_its_columns(self) -> bool:
        return self.features is not None or self.given is not None

    @model_validator(mode="after")
    def _features_have_one_origin(self) -> Self:
        if self.given is not None and (clash := self.written("features", "exclude", "select")):
            raise ValueError(f"`given` already names the features. Remove `{clash[0]}`.")
        if self.select is None and (idle := self.written("select_by", "select_level")):
            raise ValueError(f"`{idle[0]}` has no effect without `select`. Set that, or remove it.")
        if self.written("select_level") and self.select_by != "p_value":
            raise ValueError('`select_level` goes with `select_by = "p_value"`. Set that, or remove it.')
        return self
