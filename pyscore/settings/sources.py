"""Where rows come from."""

import codecs
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from pyscore.settings.base import Names, Settings


class SnapshotSettings(Settings):
    """Turns another source's snapshots into start-stop rows. `event` is a SQL condition on a snapshot."""

    source: str
    account: str
    period: str
    event: str
    opened: str | None = None


class SourceSettings(Settings):
    path: str | None = None
    table: str | None = None
    query: str | None = None
    snapshots: SnapshotSettings | None = None
    key: Names | None = Field(None, min_length=1)
    # The engine that holds `table`, or runs `query`. At most about `sample_rows` rows ever leave it.
    target: str | None = None
    sample_rows: int = Field(1_000_000, ge=100)
    encoding: str | None = None
    delimiter: str | None = Field(None, min_length=1, max_length=1)
    decimal: Literal[".", ","] | None = None
    date_format: str | None = None
    sheet: str | None = None
    skip: int | None = Field(None, ge=0)
    header: bool | None = None
    columns: list[str] | None = None
    missing_values: Names = Field(default_factory=list)
    types: dict[str, Literal["number", "text", "date"]] = Field(default_factory=dict)

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str) -> str:
        try:
            codecs.lookup(encoding)
        except LookupError:
            raise ValueError(f"'{encoding}' is no encoding. Try 'utf-8', 'cp1252' or 'utf-16'.") from None
        return encoding

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if len(self.written("path", "table", "query", "snapshots")) != 1:
            raise ValueError("set exactly one of `path`, `table`, `query` and `snapshots`.")
        if self.path is None and (for_text := self.text_settings()):
            raise ValueError(f"`{for_text[0]}` applies to files only. Remove it.")
        if self.target is not None and (self.key is None or not self.written("table", "query")):
            raise ValueError("a source on a `target` needs `table` or `query`, and a `key`. Set them.")
        if self.target is None and self.written("sample_rows"):
            raise ValueError("`sample_rows` applies to a source on a `target` only. Remove it.")
        return self

    def text_settings(self) -> list[str]:
        return self.written(
            "encoding",
            "delimiter",
            "decimal",
            "date_format",
            "sheet",
            "skip",
            "header",
            "columns",
            "missing_values",
            "types",
        )
