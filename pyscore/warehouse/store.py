"""The `pyscore` schema: every version of every model as JSON, and how each source was read."""

import json
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from pyscore.compile.views import STORE_SCHEMA, Place
from pyscore.errors import InputError
from pyscore.version import __version__
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.database import one_row

WAREHOUSE_FORMAT = 1
MODEL_FORMAT = 1

_TABLES: dict[str, tuple[str, dict[str, tuple[str, str]]]] = {
    "format": ("The version of this schema's layout.", {"version": ("INTEGER", "Version of the layout.")}),
    "models": (
        "Every version of every model.",
        {
            "model": ("VARCHAR", "The model's name, and its schema."),
            "version": ("INTEGER", "Counts the model's fits, from 1."),
            "active": ("BOOLEAN", "True for the version that the views are compiled from."),
            "kind": ("VARCHAR", "The kind of model."),
            "fitted_at": ("TIMESTAMP", "When it was fitted, in UTC."),
            "package_version": ("VARCHAR", "The version of pyscore that fitted it."),
            "definition": ("VARCHAR", "The whole model and its settings, as versioned JSON."),
        },
    ),
    "sources": (
        "The sources as last loaded.",
        {
            "source": ("VARCHAR", "The source's name in the schema `source`."),
            "n_rows": ("BIGINT", "Its rows when it was loaded."),
            "loaded_at": ("TIMESTAMP", "When it was loaded, in UTC."),
            "formats": ("VARCHAR", "How each column of a text file was read, as JSON."),
        },
    ),
    "runs": (
        "The commands that changed this warehouse.",
        {
            "run": ("INTEGER", "Counts the runs, from 1."),
            "command": ("VARCHAR", "The command."),
            "started_at": ("TIMESTAMP", "When it started, in UTC."),
            "finished_at": ("TIMESTAMP", "When it ended, in UTC."),
            "package_version": ("VARCHAR", "The version of pyscore that ran."),
        },
    ),
}


def now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


@dataclass(frozen=True)
class StoredModel:
    """`settings` is what the fit depended on; `model` is its result."""

    name: str
    version: int
    kind: str
    settings: dict[str, Any]
    model: dict[str, Any]

    @property
    def place(self) -> Place:
        return Place(self.name, self.version)

    def to_json(self) -> str:
        return json.dumps({"format": MODEL_FORMAT, **self.__dict__}, ensure_ascii=False, allow_nan=False)

    @classmethod
    def from_json(cls, text: str) -> "StoredModel":
        document = json.loads(text)
        _require_format(f"the model '{document.get('name')}'", document["format"], MODEL_FORMAT)
        return cls(**{name: document[name] for name in cls.__dataclass_fields__})


def _require_format(what: str, found: int, known: int) -> None:
    if found > known:
        raise InputError(f"{what} has format {found}, and pyscore {__version__} reads up to {known}. Upgrade pyscore.")


class Store:
    def __init__(self, catalog: Catalog) -> None:
        self._catalog, self._connection = catalog, catalog.connection
        if catalog.owns((STORE_SCHEMA, "format")):
            _require_format("this warehouse", one_row(self._connection, "FROM pyscore.format")[0], WAREHOUSE_FORMAT)

    def prepare(self) -> None:
        for name, (comment, columns) in _TABLES.items():
            if not self._catalog.owns((STORE_SCHEMA, name)):
                definition = ", ".join(f"{column} {sql_type}" for column, (sql_type, _) in columns.items())
                meanings = {column: meaning for column, (_, meaning) in columns.items()}
                self._catalog.create("TABLE", (STORE_SCHEMA, name), f"({definition})", comment, meanings)
                if name == "format":
                    self._connection.execute("INSERT INTO pyscore.format VALUES (?)", [WAREHOUSE_FORMAT])

    def _rows(self, table: str, sql: str) -> list[tuple[Any, ...]]:
        return self._connection.execute(sql).fetchall() if self._catalog.owns((STORE_SCHEMA, table)) else []

    def active_models(self) -> dict[str, StoredModel]:
        rows = self._rows("models", "SELECT model, definition FROM pyscore.models WHERE active ORDER BY model")
        return {name: StoredModel.from_json(definition) for name, definition in rows}

    def next_version(self, name: str) -> int:
        latest = "SELECT COALESCE(MAX(version), 0) FROM pyscore.models WHERE LOWER(model) = LOWER(?)"
        return int(one_row(self._connection, latest, [name])[0]) + 1

    def retire(self, name: str) -> None:
        self._connection.execute("UPDATE pyscore.models SET active = false WHERE model = ?", [name])

    def add_active(self, stored: StoredModel) -> None:
        self.retire(stored.name)
        self._connection.execute(
            "INSERT INTO pyscore.models VALUES (?, ?, true, ?, ?, ?, ?)",
            [stored.name, stored.version, stored.kind, now(), __version__, stored.to_json()],
        )

    def source_formats(self) -> dict[str, dict[str, Any]]:
        rows = self._rows("sources", "SELECT source, formats FROM pyscore.sources")
        return {name: json.loads(formats) for name, formats in rows}

    def forget_sources(self) -> None:
        self._connection.execute("DELETE FROM pyscore.sources")

    def record_source(self, name: str, n_rows: int, formats: dict[str, Any]) -> None:
        row = [name, n_rows, now(), json.dumps(formats, ensure_ascii=False)]
        self._connection.execute("INSERT INTO pyscore.sources VALUES (?, ?, ?, ?)", row)

    def record_run(self, command: str, started: datetime) -> None:
        self._connection.execute(
            "INSERT INTO pyscore.runs SELECT COALESCE(MAX(run), 0) + 1, ?, ?, ?, ? FROM pyscore.runs",
            [command, started, now(), __version__],
        )
