"""How a model is watched and served. None of these settings changes a fit."""

from typing import Self

from pydantic import Field, model_validator

from pyscore.settings.base import Names, Positive, Probability, Settings


class Gates(Settings):
    max_psi: Positive | None = None
    min_gini: float | None = Field(None, ge=-1, le=1)
    max_unseen_share: Probability | None = None
    min_rows: int | None = Field(None, ge=1)
    # Whether a breach keeps the run's results from being published.
    hold: bool = False

    def limits(self) -> dict[str, float]:
        return self.model_dump(exclude={"hold"}, exclude_none=True)


class Operations(Settings):
    gates: Gates = Field(default_factory=Gates)
    period: str | None = None
    materialise: bool = False
    history: bool = False


class PublishSettings(Settings):
    """Copies for BI tools, which then never hold the warehouse itself open."""

    duckdb: str | None = None
    parquet: str | None = None
    # Names such as "scores" or "application.reasons". By default, all but the largest views.
    views: Names | None = Field(None, min_length=1)

    @model_validator(mode="after")
    def _has_a_destination(self) -> Self:
        if self.duckdb is None and self.parquet is None:
            raise ValueError("set `duckdb` to a file, or `parquet` to a folder, or both.")
        return self
