"""What every stored model has, and what the parity check asks of it."""

from dataclasses import dataclass, field
from datetime import date
from typing import Any, Self

from numpy.typing import NDArray
from pydantic import Field
from pydantic.json_schema import SkipJsonSchema

from pyscore.findings import Finding
from pyscore.model.base import Columns, Flags, Floats, InputType, Level, Record
from pyscore.model.calendar import Calendar
from pyscore.model.decisions import Outcome, Population
from pyscore.model.terms import Term


@dataclass(frozen=True)
class Expectation:
    """What a view must hold, sorted by key and then by `order_by`. NaN and None stand for NULL."""

    view: str
    columns: dict[str, NDArray[Any]]
    order_by: tuple[str, ...] = ()
    # A relative tolerance, on top of the absolute one. Past a million, neighbouring doubles are 1e-10 apart.
    relative: float = 1e-13
    # Scales the tolerance, so that money is compared per unit of each row's amount.
    per: Floats | float = 1.0
    # A SQL condition that picks the view's rows to compare.
    where: str = "true"
    # By column, the rows in which rounding alone may give another value, such as the order of a near tie.
    unsettled: dict[str, Flags] = field(default_factory=dict)


class Model(Record):
    """A fitted model of any kind, as it is stored. Shared code learns what a kind needs through these methods."""

    source: str | None
    key: list[str]
    findings: list[Finding] = []
    # The date that the rows stand at, for a model that `is_dated`. Each run sets it, and no version stores it.
    valued_on: SkipJsonSchema[date | None] = Field(default=None, exclude=True)

    @property
    def period_read(self) -> Calendar | None:
        """The source's periods, if the model reads only the latest. Its key then leaves that column out."""
        return None

    @property
    def source_key(self) -> list[str]:
        """The columns that identify a row of the source: the key, and the period if only the latest is read."""
        return [*self.key, *([self.period_read.column] if self.period_read else [])]

    @property
    def is_dated(self) -> bool:
        """Whether its results depend on the date that the rows stand at."""
        return False

    @property
    def closings_read(self) -> int:
        """Over how many of the latest closings a row's result looks back."""
        return 0

    @property
    def books_exits(self) -> bool:
        """Whether a closing takes write-offs, sales or recoveries from its own month's rows."""
        return False

    def on(self, day: date | None) -> Self:
        """Return the model for rows that stand at this date."""
        return self.model_copy(update={"valued_on": day}) if self.is_dated else self

    def on_its_date(self) -> list[Finding]:
        """Return what is doubtful about using the model at the date that `on` gave it."""
        return []

    def with_key(self, key: list[str]) -> Self:
        """Return the model for other rows than its source's, which are all to be scored and have this key."""
        return self.model_copy(update={"key": key})

    @property
    def scorer_name(self) -> str | None:
        """The model whose scores this one decides on, in whichever version is in use."""
        return None

    def with_scorer(self, scorer: "Model") -> Self:
        """Return the model with the version of `scorer_name` that is in use."""
        return self

    def weight_column(self) -> str | None:
        """Return the source's column that weighs each row's decision and outcome, if there is one."""
        return None

    def good_and_bad(self) -> tuple[Outcome | None, Population | None]:
        """Return what makes a row bad, and how the bad rows were oversampled, where the model has those."""
        return None, None

    def fitted_auc(self) -> tuple[float | None, float | None]:
        """Return the AUC that was measured at the fit, which new rows are tested against, and its standard error."""
        return None, None

    def scoring_inputs(self) -> dict[str, InputType]:
        """Return the columns that a row needs to be scored, with their types."""
        return {}

    def optional_inputs(self) -> dict[str, InputType]:
        """Return the scoring inputs that a file to be scored may lack, as an applicant has no outcome."""
        return {}

    def history_inputs(self) -> dict[str, InputType]:
        """Return the further columns with which a file's rows also get the score of their subject's whole history."""
        return {}

    def inputs(self) -> dict[str, InputType]:
        """Return all columns that the views read, but for the key."""
        return self.scoring_inputs()

    def terms(self) -> list[Term]:
        """Return one term per feature, interactions included."""
        return []

    def probes(self) -> list[tuple[str, Level | None]]:
        """Return the columns and values at which SQL is most likely to differ from numpy, for the parity check."""
        return []

    def checked_from(self) -> tuple[str, dict[str, InputType]] | None:
        """Return the view, and its columns, that `expect` is handed in place of source rows; None for most kinds."""
        return None

    def expect(self, columns: Columns, size: int) -> list[Expectation]:
        """Return what the views must hold for these rows, computed without SQL. The view that scores comes first."""
        raise NotImplementedError
