"""The kind `ensemble`: one model, fitted to many resamples."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator
from pydantic.fields import FieldInfo

from pyscore.errors import InputError, suggestion
from pyscore.settings.base import Settings
from pyscore.settings.kinds.binary import BinarySettings, GamSettings, GlmSettings, RejectSettings, ScorecardSettings
from pyscore.settings.model import SampledSettings

MOST_MEMBERS = 200
_BASES: dict[str, type[BinarySettings]] = {"scorecard": ScorecardSettings, "glm": GlmSettings, "gam": GamSettings}


class Votes(Settings):
    """A combination that declines a row when enough members would."""

    votes: int = Field(
        ge=1, description="The number of members that must decline a row for the ensemble to decline it."
    )


class EnsembleSettings(SampledSettings):
    """An ensemble's resampling and combination.

    `member` holds the base model's settings, with any that the ensemble restates.
    """

    derived = ("member",)

    base: str = Field(
        description="The scorecard, glm or gam to fit on each resample; or one of those kinds, with its settings "
        "written in this table."
    )
    member: ScorecardSettings | GlmSettings | GamSettings
    replicas: int | None = Field(
        None, ge=2, description="The number of resamples of the training rows: by default 25, or 5 for `poly_bagging`."
    )
    branches: int = Field(
        5, ge=2, description="For `poly_bagging`, the number of resamples that are drawn from each replica."
    )
    resample: Literal["bagging", "subagging", "poly_bagging"] = Field(
        "bagging",
        description="How each member's rows are drawn within each class: with replacement, as a half sample, or as a "
        "resample of a resample.",
    )
    combine: (
        Literal["mean", "geometric", "harmonic", "min", "max", "votes", "stacking"]
        | Annotated[float, Field(ge=-20, le=20)]
        | Votes
    ) = Field(
        "mean",
        description="How the members' PDs become one: a mean, a power mean of this exponent, the least or the "
        "greatest, or a logit on their log-odds (`stacking`). With `votes`, a majority or a stated count "
        "decides.",
    )
    stacking_intercept: bool = Field(True, description="Whether the logit that stacks the members has a constant term.")

    @classmethod
    def borrowed_fields(cls) -> dict[str, FieldInfo]:
        return {name: field for base in _BASES.values() for name, field in base.users_fields().items()}

    @classmethod
    def expand(cls, table: dict[str, Any], models: Mapping[str, dict[str, Any]], check: Any) -> dict[str, Any]:
        base = str(table.get("base", ""))
        inherited = models.get(base) or {"kind": base}
        if inherited.get("kind") not in _BASES:
            hint = "" if base in models else f" {suggestion(base, [*models, *_BASES])}"
            raise InputError(f"`base` must name a scorecard, glm or gam model, or one of those kinds.{hint}")
        base_settings = _BASES[inherited["kind"]]
        own_names = {"kind", *(cls.users_fields().keys() - SampledSettings.model_fields.keys())}
        restated = {name: value for name, value in table.items() if name not in own_names}
        if unknown := [name for name in restated if name not in base_settings.model_fields]:
            hint = suggestion(unknown[0], [*cls.known_fields(), *base_settings.known_fields()])
            raise InputError(f"there is no setting '{unknown[0]}'. {hint}")
        rivals = {"test": "test_share", "test_share": "test", "cutoff": "decision", "decision": "cutoff"}
        member = {name: value for name, value in inherited.items() if rivals.get(name) not in restated} | restated
        ensemble_table = {name: value for name, value in table.items() if name in own_names}
        if isinstance(ensemble_table.get("resample"), str):
            ensemble_table["resample"] = ensemble_table["resample"].replace("-", "_")
        sampling = {name: value for name, value in member.items() if name in SampledSettings.model_fields}
        return sampling | ensemble_table | {"member": check(base_settings, member)}

    def has_outcome(self) -> bool:
        return True

    def outcome_column(self) -> str | None:
        return self.member.target

    def sources_needed(self) -> list[str]:
        return self.member.sources_needed()

    def models_needed(self) -> list[str]:
        return self.member.models_needed()

    @property
    def rejects(self) -> RejectSettings | None:
        """The base model's reject inference, if it has any."""
        return self.member.rejects

    def names_its_columns(self) -> bool:
        return self.member.names_its_columns()

    def weighted_by(self, weight: str) -> Self:
        return self.model_copy(update={"weight": weight, "member": self.member.weighted_by(weight)})

    def has_sampling_weights(self) -> bool:
        return self.member.has_sampling_weights()

    @property
    def size(self) -> int:
        """The number of members."""
        return (self.replicas or 5) * self.branches if self.resample == "poly_bagging" else self.replicas or 25

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.member.given is not None or getattr(self.member, "family", "binomial") != "binomial":
            raise ValueError("the base must be a model of good against bad that is fitted, with no `given`.")
        if self.size > MOST_MEMBERS:
            raise ValueError(f"{self.size} members are more than the limit of {MOST_MEMBERS}. Lower `replicas`.")
        if isinstance(self.combine, Votes) and self.combine.votes > self.size:
            raise ValueError(f"{self.size} members cannot cast {self.combine.votes} votes. Lower `votes`.")
        if self.written("branches") and self.resample != "poly_bagging":
            raise ValueError('`branches` goes with `resample = "poly_bagging"`. Set that, or remove it.')
        if self.calibrate is not None and (self.combine == "votes" or isinstance(self.combine, Votes)):
            raise ValueError("`calibrate` moves the PD, and votes decide without it. Choose another `combine`.")
        if self.written("stacking_intercept") and self.combine != "stacking":
            raise ValueError('`stacking_intercept` goes with `combine = "stacking"`. Set that, or remove it.')
        if self.combine == "stacking" and self.member.population_rate is not None:
            raise ValueError(
                "stacking refits the intercept to the sample, undoing `population_rate`. Choose another `combine`."
            )
        return self
