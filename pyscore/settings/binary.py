"""The kinds that predict good or bad: `glm` and `scorecard`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from pyscore.settings.base import Settings, Values
from pyscore.settings.decisions import Cutoff, DecisionSettings, PointsSettings
from pyscore.settings.features import Breaks, TermSettings

GivenCoefficients = dict[str, float | dict[str, float]]


class Grid(Settings):
    """One feature's bins, with a number for each."""

    breaks: Breaks | None = None
    values: list[float] | dict[str, float]
    special: dict[str, float] = Field(default_factory=dict)
    missing: float | None = None
    other: float | None = None

    @model_validator(mode="after")
    def _one_value_per_bin(self) -> Self:
        if isinstance(self.values, dict):
            if self.breaks is not None or not self.values:
                raise ValueError("give either `breaks` and a list of `values`, or `values` by category.")
        elif len(self.values) != len(self.breaks or []) + 1:
            raise ValueError(f"{len(self.breaks or [])} breaks need one more value than that, not {len(self.values)}.")
        elif self.other is not None:
            raise ValueError("`other` is for categories; the ranges already cover every number.")
        return self


class GivenRegression(Settings):
    intercept: float
    coefficients: GivenCoefficients


class GivenScorecard(Settings):
    """Either a points grid, or coefficients on weights of evidence."""

    points: dict[str, Grid] = Field(default_factory=dict)
    base_points: float = 0
    intercept: float | None = None
    coefficients: dict[str, float] = Field(default_factory=dict)
    woe: dict[str, Grid] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        is_grid = bool(self.points) and not self.written("intercept", "coefficients", "woe")
        is_regression = bool(self.coefficients) and self.intercept is not None
        if not is_grid and not (is_regression and not self.written("points", "base_points")):
            raise ValueError("give either `points` for each feature, or an `intercept` with `coefficients`.")
        if stray := set(self.woe) - set(self.coefficients):
            raise ValueError(f"'{min(stray)}' has `woe` but no coefficient. Add it to `coefficients`.")
        return self


class BinarySettings(TermSettings):
    target: str | None = None
    bad: Values | None = None
    good: Values | None = None
    points: PointsSettings | None = None
    cutoff: Cutoff | None = None
    decision: DecisionSettings | None = None

    def has_outcome(self) -> bool:
        return self.target is not None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.target is None and (self.given is None or self.written("bad", "good")):
            raise ValueError("set `target` to the column that holds the outcome.")
        if self.cutoff is not None and self.decision is not None:
            raise ValueError("`cutoff` (a pd) and `decision` (points) both decide on a row. Keep one of them.")
        return self


class GlmSettings(BinarySettings):
    family: Literal["binomial"] = "binomial"
    link: Literal["logit"] = "logit"
    given: GivenRegression | None = None


class ScorecardSettings(BinarySettings):
    given: GivenScorecard | None = None
