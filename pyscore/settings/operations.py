"""How a model is watched and served. None of these settings changes a fit."""

import difflib
from collections.abc import Iterable
from itertools import pairwise
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from pyscore.errors import loosely
from pyscore.findings import Finding
from pyscore.settings.base import Names, Positive, Probability, Settings, Value
from pyscore.settings.warning_codes import WARNING_CODES


class Gates(Settings):
    """The limits that a run checks on a model and its rows. A breach makes the run exit with status 3."""

    max_psi: Positive | None = Field(
        None, description="The highest population stability index allowed, for the score and for each feature."
    )
    min_gini: float | None = Field(
        None,
        ge=-1,
        le=1,
        description="The lowest Gini allowed: on the new rows once they have enough outcomes, and until then on the "
        "test or the training rows.",
    )
    max_unseen_share: Probability | None = Field(
        None, description="The highest share of rows allowed to have a value of a feature that training did not show."
    )
    min_rows: int | None = Field(None, ge=1, description="The fewest rows that the source may have.")
    max_warnings: int | None = Field(
        None, ge=0, description="The most warnings that the model and its sources may have."
    )
    accept_warnings: Names = Field(
        default_factory=list,
        description="The warnings that `max_warnings` does not count, each as `code` or `code:feature`.",
    )
    hold: bool = Field(False, description="Undoes the whole run on a breach, so that its results are not published.")

    def limits(self) -> dict[str, float]:
        """Return the threshold of each gate that is set, by its name."""
        return self.model_dump(exclude={"hold", "accept_warnings"}, exclude_none=True)

    def counted(self, findings: Iterable[Finding]) -> list[Finding]:
        """Return the findings that count against `max_warnings`: the warnings that are not accepted."""
        return [finding for finding in findings if finding.is_warning and not self._accepts(finding)]

    def accepted(self, findings: Iterable[Finding]) -> list[Finding]:
        """Return the warnings that `accept_warnings` keeps from counting."""
        return [finding for finding in findings if finding.is_warning and self._accepts(finding)]

    def _accepts(self, warning: Finding) -> bool:
        for entry in self.accept_warnings:
            code, _, feature = entry.partition(":")
            if code == warning.code and (not feature or loosely(feature) == loosely(warning.feature or "")):
                return True
        return False

    @field_validator("accept_warnings")
    @classmethod
    def _have_known_codes(cls, entries: list[str]) -> list[str]:
        for entry in entries:
            code, colon, feature = entry.partition(":")
            if code not in WARNING_CODES:
                nearest = difflib.get_close_matches(code.casefold(), WARNING_CODES, n=1)
                hint = f"Did you mean '{nearest[0]}'?" if nearest else "Take a warning's `code` from pyscore.findings."
                raise ValueError(f"no warning has the code '{code}'. {hint}")
            if colon and not loosely(feature):
                raise ValueError(f"'{entry}' names no feature. Add one after the colon, or remove the colon.")
        return entries

    @model_validator(mode="after")
    def _acceptance_has_its_gate(self) -> Self:
        if self.accept_warnings and self.max_warnings is None:
            raise ValueError("`accept_warnings` makes exceptions to `max_warnings`, which is not set. Set that to 0.")
        return self


class Reason(Settings):
    """What a declined applicant is told."""

    code: str | int | None = Field(None, description="Your own identifier for the reason, such as `R2`.")
    text: str | None = Field(
        None,
        min_length=1,
        description="The wording that the applicant is given; by default the feature's name. Features with the same "
        "text are one reason.",
    )
    low: str | None = Field(None, min_length=1, description="The wording for a value under the best bin.")
    high: str | None = Field(None, min_length=1, description="The wording for a value over the best bin.")
    missing: str | None = Field(None, min_length=1, description="The wording for no value, or a special code.")


class ReasonSettings(Settings):
    """How the reasons for a low score are ranked and worded."""

    derived = ("worded",)

    baseline: Literal["best", "average", "cutoff"] = Field(
        "best",
        description="What a row's points on a feature are set against: its best bin, its mean over the training rows, "
        "or its mean over those just above the cut-off.",
    )
    # The `reason` of each feature that has one.
    worded: dict[str, Reason] = Field(default_factory=dict)


class FairnessSettings(Settings):
    """The segments whose approval rates are compared."""

    by: str = Field(
        description="The column whose segments, such as the sexes, are compared. The model must not score by it."
    )
    reference: Value | None = Field(
        None, description="The segment that the others are compared with. By default it is the largest."
    )


class About(Settings):
    """What the lender says of a model."""

    purpose: str | None = Field(None, description="What the model is used for, and on whom.")
    owner: str | None = Field(None, description="Who answers for the model.")
    default_definition: str | None = Field(None, description="What counts as a default, and over what time.")
    approved_by: str | None = Field(None, description="Who approved its use, and when.")
    notes: str | None = Field(None, description="Anything else that a validator should know.")


class Operations(Settings):
    """The settings in a model's table that say how it is monitored and served, and are no part of its fit."""

    gates: Gates = Field(
        default_factory=Gates,
        description="Limits on drift, performance, rows and warnings. A breach makes the run exit with status 3.",
    )
    period: str | None = Field(
        None,
        description="The column that dates each row, for drift and performance by period. A `vortex` and a `cycle` "
        "have their own meaning for it.",
    )
    maturity: int | None = Field(
        None,
        ge=0,
        description="The number of latest periods whose outcomes are too young to count. No measure or test reads "
        "them, and nor does the next fit.",
    )
    period_unit: Literal["month", "quarter", "year"] | None = Field(
        None, description="Longer periods than the month, for the views by period and the dates among `segments`."
    )
    segments: Names = Field(
        default_factory=list,
        description="Columns by whose values the measures and deciles are also given, in `metrics_by_segment` and "
        "`deciles_by_segment`.",
    )
    about: About | None = Field(None, description="Your own words on the model, for its page and for `validate`.")
    materialise: bool = Field(False, description="Also stores the scores as a table at each run.")
    history: bool = Field(False, description="Keeps each run date's scores in `score_history`.")
    carry: Names = Field(default_factory=list, description="The source's columns to show beside each row's result.")
    grades: dict[str, float] | None = Field(
        None, min_length=1, max_length=50, description="The master scale: each grade's highest PD, rising to 1."
    )
    reasons: ReasonSettings | None = Field(None, description="How the reasons for a low score are ranked.")
    fairness: FairnessSettings | None = Field(
        None, description="Compares approval rates between segments, and looks for features that are proxies for them."
    )
    renamed_from: str | None = Field(None, description="A provision's earlier name. It takes over that one's closings.")

    @field_validator("grades")
    @classmethod
    def _rise_to_one(cls, grades: dict[str, float]) -> dict[str, float]:
        for (_, below), (grade, bound) in pairwise([("", 0.0), *grades.items()]):
            if not below < bound <= 1:
                raise ValueError(
                    f"the bound of '{grade}' is {bound:g}. List the grades by rising PD, as fractions up to 1."
                )
        if bound < 1:
            raise ValueError(
                f"the last grade, '{grade}', ends at {bound:g}, so a higher PD would have none. End it at 1."
            )
        return grades

    def columns(self) -> list[str]:
        """Return the source's columns that these settings read."""
        compared = [self.fairness.by] if self.fairness else []
        return [*filter(None, [self.period]), *compared, *self.carry, *self.segments]

    @model_validator(mode="after")
    def _segments_reach_no_row(self) -> Self:
        if self.fairness is not None and loosely(self.fairness.by) in map(loosely, self.carry):
            raise ValueError(f"'{self.fairness.by}' is `fairness.by`, which no row shows. Take it out of `carry`.")
        return self

    @model_validator(mode="after")
    def _maturity_has_periods(self) -> Self:
        if self.maturity is not None and self.period is None:
            raise ValueError("`maturity` counts periods. Set `period` to their column.")
        return self


class PublishSettings(Settings):
    """Copies for BI tools, which then never hold the warehouse itself open."""

    duckdb: str | None = Field(None, description="The path of a DuckDB file that gets a copy of the views as tables.")
    parquet: str | None = Field(None, description="The path of a folder that gets a Parquet file for each view.")
    views: Names | None = Field(
        None,
        min_length=1,
        description="What to copy, by names such as `scores`, `application.reasons` or `mart`; `essentials` is a "
        "short set for BI tools. By default, all but the working steps and the longest views.",
    )

    @model_validator(mode="after")
    def _has_a_destination(self) -> Self:
        if self.duckdb is None and self.parquet is None:
            raise ValueError("set `duckdb` to a file, or `parquet` to a folder, or both.")
        return self
