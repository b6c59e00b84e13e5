"""The settings that every kind of model takes, and those of the kinds that are fitted on samples."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

from pydantic import Field, model_validator
from pydantic.fields import FieldInfo

from pyscore.errors import loosely
from pyscore.settings.base import Settings, Share
from pyscore.settings.operations import Operations


def texts_in(value: Any) -> Iterator[str]:
    """Yield every string in a nest of dicts and lists, the keys included."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in [*value, *value.values()] if isinstance(value, dict) else value:
            yield from texts_in(item)


class ModelSettings(Settings):
    """What every kind of model takes."""

    kind: str = Field(
        description="The type of model, such as `scorecard`, `cox` or `provision`. It decides which other settings "
        "apply."
    )
    source: str | None = Field(None, description="The source whose rows the model reads.")

    def outcome_column(self) -> str | None:
        """Return the column that holds the target or the event, if there is one."""
        return None

    @classmethod
    def known_fields(cls) -> dict[str, FieldInfo]:
        """Return a model's own settings and those of `Operations`, which stand in the same table."""
        return Operations.known_fields() | super().known_fields()

    @classmethod
    def expand(cls, table: dict[str, Any], models: Mapping[str, dict[str, Any]], check: Any) -> dict[str, Any]:
        """Return the table to validate, with whatever the kind borrows from the tables of other `models`.

        `check(shape, part)` validates a part of it.
        """
        return table

    def is_assembled(self) -> bool:
        """Return whether a fit only copies other models and checks columns, so that it estimates nothing."""
        return False

    def needing_the_warehouse(self) -> list[str]:
        """Return the settings in use that cannot work on rows which stay on another engine."""
        return []

    def sources_needed(self) -> list[str]:
        """Return the sources that a fit reads."""
        return [] if self.source is None else [self.source]

    def models_needed(self) -> list[str]:
        """Return the other models that this one is built from."""
        return []

    def models_copied(self) -> dict[str, bool]:
        """Return the models whose results the fit copies, each with whether it takes their decisions too."""
        return dict.fromkeys(self.models_needed(), False)

    def scorer_name(self) -> str | None:
        """Return the model whose scores this one decides on, in whichever version is in use."""
        return None

    def model_file(self) -> str | None:
        """Return the path of the file that the model is imported from, if there is one."""
        return None

    def names_its_columns(self) -> bool:
        """Return whether the settings mention every column that the model may read."""
        return False

    def words(self) -> set[str]:
        """Return all text in the settings, normalised by `loosely`. The columns that they name are among it."""
        return set(map(loosely, texts_in(self.model_dump(exclude_defaults=True))))

    def may_read(self, column: str) -> bool:
        """Return False only if the model is sure not to read this column of its source."""
        # A condition holds a name as a part of its text.
        condition = loosely(getattr(self, "test", None) or "")
        return not self.names_its_columns() or loosely(column) in self.words() or loosely(column) in condition


class SampledSettings(ModelSettings):
    """The settings of a model whose rows are weighted, and split into train and test."""

    source: str = Field(description="The source whose rows the model is fitted on, and scores.")
    weight: str | None = Field(
        None, description="The column of weights. By default a row of weight 3 counts as three rows."
    )
    account: str | None = Field(
        None,
        description="The column that identifies an account with several rows. Those share one sample, and the "
        "standard errors allow for them, except in a survival model.",
    )
    test_share: Share = Field(
        0.3,
        description="The share of rows held out for testing, chosen by a hash of their key. A Kaplan-Meier model, or "
        "one with no outcome, holds out none unless this is written.",
    )
    test: str | None = Field(
        None,
        description="In place of `test_share`, a SQL condition that picks the test rows, as for an out-of-time test.",
    )
    seed: int = Field(0, ge=0, description="Fixes the split into train and test, and every random draw of the fit.")
    calibrate: Annotated[float, Field(gt=0, lt=1)] | None = Field(
        None, description="Shifts every row's risk, so that the mean PD of the training rows is this."
    )

    def has_outcome(self) -> bool:
        """Return whether the settings name an observed outcome. A given model may have none."""
        raise NotImplementedError

    def share_held_out(self) -> float:
        """Return the share of rows to test on. With no outcome there is nothing to test, so by default it is 0."""
        return self.test_share if self.has_outcome() or self.written("test_share") else 0.0

    def counts_if_written(self) -> tuple[str, ...]:
        return () if self.has_outcome() else ("test_share",)

    def split_by(self) -> str | None:
        """Return the column whose rows share one sample, if that is not the key."""
        return self.account

    def weighted_by(self, weight: str) -> Self:
        """Return the settings with this column as the weight."""
        return self.model_copy(update={"weight": weight})

    def has_sampling_weights(self) -> bool:
        """Return whether the settings say that the weights are no counts, so that rows cannot be added up."""
        return False

    def maturing_column(self) -> str | None:
        """Return the outcome's column, if a young row's value in it is not final."""
        return self.outcome_column()

    def names_its_columns(self) -> bool:
        return True

    @model_validator(mode="after")
    def _one_split(self) -> Self:
        if self.test is not None and self.written("test_share"):
            raise ValueError("`test` and `test_share` both choose the test rows. Keep one of them.")
        return self
