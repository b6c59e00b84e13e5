"""Where rows come from."""

import codecs
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from pyscore.settings.base import AsList, Names, Positive, Settings

# The settings that say where a source's rows come from. A source sets exactly one.
ORIGINS = ("path", "table", "query", "snapshots", "observations", "workouts")
# The settings that are not about reading a file.
_OF_ANY_SOURCE = (*ORIGINS, "key", "derive", "target", "is_copied", "sample_rows", "time_zone", "period_codes")
# The column `cause` is NULL both where an account goes on and where its next period is still to come. This column tells
# them apart: it holds `STILL_OPEN` where the account goes on.
CAUSE_OR_OPEN = "cause_or_open"
STILL_OPEN = "open"
# These would be read as an unknown outcome, so no end may be named so.
_UNKNOWN = ("", "na", "nan", "null", "unknown")
PeriodCode = Literal[
    "yyyymm",
    "yyyymmdd",
    "yyyyq",
    "yyyyqq",
    "yyyyh",
    "yyyyww",
    "yyyymmm",
    "mmyyyy",
    "yymmdd",
    "yymm",
    "yyq",
    "yyww",
    "number",
]


class SnapshotSettings(Settings):
    """How another source's snapshots become start-stop rows for a survival model."""

    source: str = Field(description="The source of snapshots, with a row per account and period.")
    account: str = Field(description="The column that identifies an account from one snapshot to the next.")
    period: str = Field(description="The column of each snapshot's calendar period: dates, or whole numbers.")
    event: str = Field(
        description="A SQL condition that holds in a snapshot with the event, such as `days_past_due > 90`."
    )
    opened: str | None = Field(
        None,
        description="The column with the account's opening, from which time runs. By default it runs from the first "
        "snapshot.",
    )
    ends: dict[str, str] = Field(
        default_factory=dict,
        description="The other ways in which an account ends, such as prepayment, each with its SQL condition.",
    )
    recurs: bool = Field(
        False, description="Puts an account at risk again once the event no longer holds, as after a missed payment."
    )

    @field_validator("ends")
    @classmethod
    def _own_names(cls, ends: dict[str, str]) -> dict[str, str]:
        if taken := [name for name in ends if name.strip().lower() in ("event", STILL_OPEN, *_UNKNOWN)]:
            raise ValueError(f"the name '{taken[0]}' has another meaning. Rename that end.")
        return ends


class ObservationSettings(Settings):
    """How a ledger becomes a row per account and period, with the outcome over the `window` periods after it."""

    source: str = Field(description="The ledger, with a row per account and period.")
    account: str = Field(description="The column that identifies an account from one period to the next.")
    period: str = Field(description="The column of each row's period: dates, codes such as 202403, or whole numbers.")
    bad: str = Field(
        description="A SQL condition on a ledger row. An observation is bad if it holds within the window."
    )
    indeterminate: str | None = Field(
        None,
        description="A SQL condition that makes an observation neither good nor bad, if it holds within the window "
        "and `bad` does not.",
    )
    repaid: str | None = Field(
        None,
        description="A SQL condition on an account's last row, which says that it ended well. Otherwise an account "
        "that leaves within the window, and is not bad, has no known outcome.",
    )
    closed: str | None = Field(
        None,
        description="A SQL condition for the rows of a closed account that stays listed. They are not fitted on, and "
        "an account that closes without being bad has ended well.",
    )
    cure: int | None = Field(
        None,
        ge=1,
        le=600,
        description="An account that has not been bad for this many periods is observed again, with the feature "
        "`was_bad`. By default it stays `already_bad`.",
    )
    window: int = Field(
        12, ge=1, le=600, description="The number of periods after an observation that its outcome covers."
    )
    history: dict[str, Annotated[list[Annotated[int, Field(ge=1, le=600)]], AsList]] = Field(
        default_factory=dict,
        description="By column, the lengths in periods of its trailing features: the maximum, minimum, mean and trend.",
    )
    at: Literal["every", "opening"] | Annotated[list[int | str | date], Field(min_length=1)] = Field(
        "every", description="Which periods are observed: all, each account's first, or those listed."
    )
    where: str | None = Field(
        None, description="A SQL condition on the rows to observe. The others still count in outcomes and histories."
    )
    applications: str | None = Field(None, description="A source with a row per account, whose columns are added.")
    arrears: str | None = Field(
        None, description="The column whose roll rates the report shows. By default, the first numeric column in `bad`."
    )


class WorkoutSettings(Settings):
    """How defaults and their recoveries become an LGD for each default."""

    source: str = Field(description="The source with a row per default. It needs a key.")
    recoveries: str = Field(
        description="The source with a row per payment after default, and the key columns of the defaults."
    )
    exposure: str = Field(description="The defaults' column with what was owed at default.")
    rate: str | float = Field(
        description="The annual rate at which recoveries are discounted to the default: a fraction, in a column or as "
        "a number."
    )
    defaulted_on: str = Field(description="The defaults' column with the date of default.")
    closed_on: str | None = Field(
        None,
        description="The defaults' column with the date on which the workout ended, blank while it is open. Without "
        "it, all count as closed.",
    )
    paid_on: str = Field(description="The recoveries' column with the date of the payment.")
    amount: str = Field(description="The recoveries' column with the sum that was recovered.")
    cost: str | None = Field(
        None, description="The recoveries' column with the cost of collection, which is taken off the sum."
    )
    max_rate: Positive = Field(
        1.0, description="The highest annual rate accepted. A higher one is taken for a percentage, and refused."
    )

    @property
    def period(self) -> str:
        """The column that dates a row, under the name that the other ledger settings have for it."""
        return self.defaulted_on


class SourceSettings(Settings):
    """Where a source's rows come from, what identifies one, and how its file is read."""

    path: str | None = Field(
        None,
        description="A file, a zip, a folder or a pattern such as `months/*.csv`, which is copied into the warehouse.",
    )
    table: str | None = Field(
        None,
        description="A table or view of yours: in the warehouse, on the `target`, or in the SQLite file at `path`.",
    )
    query: str | None = Field(None, description="A SQL query on your tables, on other sources and on models' views.")
    snapshots: SnapshotSettings | None = Field(
        None, description="Makes start-stop rows for a survival model from another source's snapshots."
    )
    observations: ObservationSettings | None = Field(
        None, description="Makes a modelling table from a ledger: a row per account and period, with its later outcome."
    )
    workouts: WorkoutSettings | None = Field(None, description="Gives each default the LGD that its recoveries imply.")
    key: Names | None = Field(
        None,
        min_length=1,
        description="The column, or columns, that identify a row. By default a table's primary key, or the row number "
        "`row_id`.",
    )
    derive: dict[str, str] = Field(
        default_factory=dict, description="Further columns, each a SQL expression on one row."
    )
    target: str | None = Field(
        None, description="The engine that holds `table` or runs `query`. Without `copy`, the rows stay there."
    )
    # `copy` is a method of every pydantic model.
    is_copied: bool = Field(
        False,
        alias="copy",
        description="Brings the `target`'s rows into the warehouse at each run, as closings, `history` and dashboards "
        "need.",
    )
    sample_rows: int = Field(
        1_000_000, ge=100, description="For a source on a `target`, about the most rows that are fetched for a fit."
    )
    time_zone: str | None = Field(
        None,
        min_length=1,
        description="The zone, such as `America/Sao_Paulo`, in whose local time stamps with a time zone are read.",
    )
    period_codes: dict[str, PeriodCode] = Field(
        default_factory=dict,
        description="By column, how its numbers stand for periods, such as `yyyyqq` for quarters written 202304. By "
        "default it is detected, and the run stops if the values leave it open.",
    )
    encoding: str | None = Field(
        None, description="A text file's character set, such as `cp1252`. By default it is detected."
    )
    delimiter: str | None = Field(
        None,
        min_length=1,
        max_length=1,
        description="The character between a text file's fields. By default it is detected.",
    )
    decimal: Literal[".", ","] | None = Field(
        None, description="The decimal mark of the file's numbers. By default it is detected."
    )
    date_format: str | None = Field(
        None, description="How the file writes dates, such as `%d/%m/%Y`. By default it is detected."
    )
    sheet: str | None = Field(None, description="The sheet to read, in a workbook with several that hold data.")
    skip: int | None = Field(
        None, ge=0, description="The number of title rows above the table. By default they are detected."
    )
    skip_footer: int | None = Field(
        None,
        ge=0,
        le=100,
        description="The number of lines of totals or remarks under the table. By default they are detected.",
    )
    skip_cut_line: bool = Field(
        False,
        description="Skips a last line with too few fields, with a warning. Otherwise such a cut-off file stops the "
        "run.",
    )
    header: bool | None = Field(
        None, description="Whether the first row names the columns. By default it does, unless it looks like data."
    )
    units_row: bool | None = Field(
        None, description="Whether a row of units under the header is to be skipped. By default it is detected."
    )
    columns: list[str] | None = Field(
        None, description="The names of the file's columns in their order, as for a file with no header."
    )
    missing_values: Names = Field(
        default_factory=list, description="Further marks that are read as missing, beyond blanks and the likes of `NA`."
    )
    types: dict[str, Literal["number", "text", "date"]] = Field(
        default_factory=dict, description="By column, the type to read it as, in place of the one that is detected."
    )
    percent: dict[str, bool] = Field(
        default_factory=dict,
        description="By column, whether its numbers are divided by 100. By default, only those with a percent sign "
        "are.",
    )

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str) -> str:
        try:
            codecs.lookup(encoding)
        except LookupError:
            raise ValueError(f"'{encoding}' is no encoding. Try 'utf-8', 'cp1252' or 'utf-16'.") from None
        return encoding

    @model_validator(mode="before")
    @classmethod
    def _codes_stay_numbers(cls, table: Any) -> Any:
        """Keep a file's reader from taking the stated codes of quarters or weeks, such as 202304, for dates."""
        if not isinstance(table, dict) or "path" not in table:
            return table
        codes = table.get("period_codes")
        types = table.get("types", {})
        if not (isinstance(codes, dict) and isinstance(types, dict)):
            return table
        numbers = {column: "number" for column, code in codes.items() if code in ("yyyyqq", "yyyyww", "number")}
        return table | {"types": numbers | types} if numbers else table

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if len(self.written(*ORIGINS)) != 1 and self.written(*ORIGINS) != ["path", "table"]:
            raise ValueError("set exactly one of `path`, `table`, `query`, `snapshots`, `observations` and `workouts`.")
        if self.path is None and (for_text := self.text_settings()):
            raise ValueError(f"`{for_text[0]}` applies to files only. Remove it.")
        if self.target is not None and (self.path is not None or self.ledger is not None):
            raise ValueError("a source on a `target` needs `table` or `query`, and nothing else. Set one of them.")
        if self.stays_on is not None and self.key is None:
            raise ValueError("rows that stay on a `target` need a `key`. Set it, or `copy = true`.")
        if self.time_zone is not None and (self.stays_on or self.ledger):
            raise ValueError("`time_zone` applies to a file, a table or a query in the warehouse. Remove it.")
        if self.stays_on is None and self.written("sample_rows"):
            raise ValueError("`sample_rows` applies only to rows that stay on a `target`. Remove it.")
        if self.target is None and self.is_copied:
            raise ValueError("`copy` brings in the rows of a `target`. Set that, or remove `copy`.")
        return self

    @property
    def stays_on(self) -> str | None:
        """The target on which its rows stay, or None if they are in the warehouse."""
        return None if self.is_copied else self.target

    @property
    def ledger(self) -> SnapshotSettings | ObservationSettings | WorkoutSettings | None:
        """The settings by which it is made from another source, or None if it is a file, a table or a query."""
        return self.snapshots or self.observations or self.workouts

    def made_from(self) -> list[str]:
        """Return the sources that its `ledger` settings read."""
        joined = self.workouts.recoveries if self.workouts else self.observations and self.observations.applications
        return [*([self.ledger.source] if self.ledger else []), *([joined] if joined else [])]

    def text_settings(self) -> list[str]:
        """Return the settings for reading a file that the user wrote out."""
        return self.written(*(name for name in type(self).model_fields if name not in _OF_ANY_SOURCE))


# The settings that say how a file is written. `types` is not among them, since it says what a column is.
READING_SETTINGS = tuple(name for name in SourceSettings.model_fields if name not in (*_OF_ANY_SOURCE, "types"))
