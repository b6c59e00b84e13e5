"""The `pyscore` schema: every version of every model as JSON, and how each source was read."""

import hashlib
import json
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

import pyarrow as pa

from pyscore.compile.views import STORE_SCHEMA, Place
from pyscore.errors import InputError, find_name, listing
from pyscore.version import __version__
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.database import fetch, literal, one_row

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
            "challenger": ("BOOLEAN", "True for the version that waits to be promoted."),
            "kind": ("VARCHAR", "The kind of model."),
            "fitted_at": ("TIMESTAMP", "When it was fitted, in UTC."),
            "package_version": ("VARCHAR", "The version of pyscore that fitted it."),
            "data_fingerprint": ("VARCHAR", "The number of source rows at the fit, and a hash of the columns read."),
            "declared": ("VARCHAR", "The settings in pyscore.toml when this version was stored, as JSON."),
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
            "notes": ("VARCHAR", "What was detected in the file, as JSON. Each note is printed when it is new."),
        },
    ),
    "run_figures": (
        "The key figures of each run that was published.",
        {
            "run": ("INTEGER", "As in `runs`."),
            "subject": ("VARCHAR", "A model, or source.<name>."),
            "figure": ("VARCHAR", "The figure, as the English report names it."),
            "value": ("DOUBLE", "Its value."),
            "light": ("VARCHAR", "For Health: green, amber, red or grey."),
        },
    ),
    "published_files": ("The DuckDB files that were published.", {"path": ("VARCHAR", "As written in pyscore.toml.")}),
    "runs": (
        "Every run that could be recorded, failed ones too.",
        {
            "run": ("INTEGER", "Counts the runs, from 1."),
            "command": ("VARCHAR", "The command."),
            "started_at": ("TIMESTAMP", "When it started, in UTC."),
            "finished_at": ("TIMESTAMP", "When it ended, in UTC."),
            "package_version": ("VARCHAR", "The version of pyscore that ran."),
            "status": ("VARCHAR", "ok; breached or held, for a gate; or failed."),
            "exit_status": ("INTEGER", "The command's exit status."),
            "message": ("VARCHAR", "What went wrong. NULL if nothing did."),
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
    # The training sample, for monitoring; and how the columns of a text file were read.
    reference: dict[str, Any] | None = None
    formats: dict[str, dict[str, Any]] = field(default_factory=dict)
    data_fingerprint: str | None = None
    fitted_at: str = field(default_factory=lambda: now().isoformat(timespec="seconds"))
    package_version: str = __version__

    @property
    def place(self) -> Place:
        return Place(self.name, self.version, self.name)

    @property
    def digest(self) -> str:
        """Tells this fit from another project's of the same name and version."""
        return hashlib.sha256(json.dumps([self.fitted_at, self.model], sort_keys=True).encode()).hexdigest()[:8]

    def to_json(self) -> str:
        return json.dumps({"format": MODEL_FORMAT, **self.__dict__}, ensure_ascii=False, allow_nan=False)

    @classmethod
    def from_json(cls, text: str | bytes) -> "StoredModel":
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

    @property
    def exists(self) -> bool:
        return self._catalog.owns((STORE_SCHEMA, "runs"))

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

    def _models_where(self, condition: str) -> dict[str, StoredModel]:
        rows = self._rows("models", f"SELECT model, definition FROM pyscore.models WHERE {condition} ORDER BY model")
        return {name: StoredModel.from_json(definition) for name, definition in rows}

    def active_models(self) -> dict[str, StoredModel]:
        return self._models_where("active")

    def challengers(self) -> dict[str, StoredModel]:
        return self._models_where("challenger")

    def versions(self, name: str | None) -> pa.Table:
        names = [each for (each,) in self._rows("models", "SELECT DISTINCT model FROM pyscore.models ORDER BY 1")]
        if not names:
            raise InputError("the warehouse holds no model yet. Run `pyscore build`.")
        chosen = "true" if name is None else f"model = {literal(find_name(name, names, 'model'))}"
        return fetch(
            self._connection,
            f"SELECT * EXCLUDE (declared, definition) FROM pyscore.models WHERE {chosen} ORDER BY model, version",
        )

    def version(self, name: str, version: int) -> StoredModel:
        known = self.versions(name)
        if version not in known["version"].to_pylist():
            raise InputError(
                f"the model '{name}' has no version {version}. Choose from {listing(known['version'].to_pylist(), 20)}."
            )
        (found,) = self._models_where(f"model = {literal(known['model'][0].as_py())} AND version = {version}").values()
        return found

    def settled_settings(self) -> dict[str, list[dict[str, Any]]]:
        """For each model in use, the settings declared for that version and for its latest."""
        settled: dict[str, list[dict[str, Any]]] = {}
        for name, declared in self._rows(
            "models",
            "SELECT model, declared FROM pyscore.models WINDOW own AS (PARTITION BY model) "
            "QUALIFY BOOL_OR(active) OVER own AND (active OR version = MAX(version) OVER own)",
        ):
            settled.setdefault(name, []).append(json.loads(declared))
        return settled

    def next_version(self, name: str) -> int:
        latest = "SELECT COALESCE(MAX(version), 0) FROM pyscore.models WHERE LOWER(model) = LOWER(?)"
        return int(one_row(self._connection, latest, [name])[0]) + 1

    def retire(self, name: str) -> None:
        self._connection.execute("UPDATE pyscore.models SET active = false, challenger = false WHERE model = ?", [name])

    def activate(self, stored: StoredModel) -> None:
        self._connection.execute(
            "UPDATE pyscore.models SET active = (version = $2), "
            "challenger = challenger AND version <> $2 WHERE model = $1",
            [stored.name, stored.version],
        )

    def add(self, stored: StoredModel, role: str, declared: dict[str, Any]) -> None:
        """As the active version or as the challenger. Either way, an earlier challenger is passed by."""
        is_active = role == "active"
        self._connection.execute(
            "UPDATE pyscore.models SET active = active AND NOT ?, challenger = false WHERE model = ?",
            [is_active, stored.name],
        )
        row: list[Any] = [
            stored.name,
            stored.version,
            is_active,
            not is_active,
            stored.kind,
            stored.fitted_at,
            stored.package_version,
        ]
        row += [stored.data_fingerprint, json.dumps(declared), stored.to_json()]
        self._connection.execute(f"INSERT INTO pyscore.models VALUES ({', '.join('?' * len(row))})", row)

    def published_files(self) -> list[str]:
        return [path for (path,) in self._rows("published_files", "FROM pyscore.published_files")]

    def record_published_file(self, path: str) -> None:
        if path not in self.published_files():
            self._connection.execute("INSERT INTO pyscore.published_files VALUES (?)", [path])

    def source_formats(self) -> dict[str, dict[str, Any]]:
        rows = self._rows("sources", "SELECT source, formats FROM pyscore.sources")
        return {name: json.loads(formats) for name, formats in rows}

    def source_notes(self) -> dict[str, list[str]]:
        return {
            name: json.loads(notes)
            for name, notes in self._rows("sources", "SELECT source, notes FROM pyscore.sources")
        }

    def forget_sources(self) -> None:
        self._connection.execute("DELETE FROM pyscore.sources")

    def record_source(self, name: str, n_rows: int, formats: dict[str, Any], notes: list[str]) -> None:
        row = [name, n_rows, now(), json.dumps(formats, ensure_ascii=False), json.dumps(notes, ensure_ascii=False)]
        self._connection.execute("INSERT INTO pyscore.sources VALUES (?, ?, ?, ?, ?)", row)

    def next_run(self) -> int:
        return int(one_row(self._connection, "SELECT COALESCE(MAX(run), 0) + 1 FROM pyscore.runs")[0])

    def record_figures(self, figures: list[tuple[str, str, float | None, str | None]]) -> None:
        """For the run that is about to be recorded."""
        if figures:
            listed = ", ".join([f"({self.next_run()}, ?, ?, ?, ?)"] * len(figures))
            self._connection.execute(
                f"INSERT INTO pyscore.run_figures VALUES {listed}", [each for row in figures for each in row]
            )

    def record_run(self, command: str, started: datetime, status: str, exit_status: int, message: str | None) -> None:
        row = [self.next_run(), command, started, now(), __version__, status, exit_status, message]
        self._connection.execute("INSERT INTO pyscore.runs VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row)
