"""The `pyscore` schema: every version of every model as JSON, and how each source was read."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any

import pyarrow as pa

from pyscore.compile.places import STORE_SCHEMA, Place
from pyscore.errors import InputError, find_name, listing
from pyscore.findings import Finding
from pyscore.version import __version__
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.columns import sql_types
from pyscore.warehouse.database import fetch, literal, one_row
from pyscore.warehouse.formats import MODEL_FORMAT, STORE_TABLES, WAREHOUSE_FORMAT, require_known_format
from pyscore.warehouse.run_log import Stage, finding_row, now, read_findings


@dataclass(frozen=True)
class StoredModel:
    """One version of a model as it is stored and exported.

    `settings` is what the fit depended on, and `model` its result.
    """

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
    # The definitions of the derived columns that it reads, and the columns of the fit's file in their order.
    derive: dict[str, str] = field(default_factory=dict)
    header: list[str] = field(default_factory=list)
    # The number and id of the version of each model that it was built from.
    built_from: dict[str, tuple[int, str]] = field(default_factory=dict)
    # Set where `ids` are not its own digest: for an import, and for a version that adjusts another.
    version_id: str | None = None
    fit_id: str | None = None
    # `model` stays as it was stored, and is upgraded when it is opened.
    format: int = MODEL_FORMAT

    @property
    def place(self) -> Place:
        """Where its views go when it is the version in use."""
        return Place(self.name, self.version, self.name)

    @property
    def rows_at_fit(self) -> int:
        """How many rows its source had at the fit, or 0 if it has no source."""
        return int((self.data_fingerprint or "0").partition(":")[0])

    @property
    def was_fitted_on_an_engine(self) -> bool:
        """Whether its rows stayed on a target at the fit, so that they were counted and not hashed."""
        return (self.data_fingerprint or "").endswith(":")

    @property
    def digest(self) -> str:
        """A hash that tells this fit from another project's of the same name and version."""
        return hashlib.sha256(json.dumps([self.fitted_at, self.model], sort_keys=True).encode()).hexdigest()[:8]

    @property
    def ids(self) -> tuple[str, str]:
        """Return the ids of this version and of the fit whose PDs it gives. An export keeps both."""
        version_id = self.version_id or self.digest
        return version_id, self.fit_id or version_id

    def to_json(self) -> str:
        """Return the version as the JSON that is stored and exported, with its format first."""
        return json.dumps({"format": self.format, **self.__dict__}, ensure_ascii=False, allow_nan=False)

    @classmethod
    def from_json(cls, text: str | bytes) -> "StoredModel":
        """Read a version of this or an earlier format, and refuse a later one."""
        document = json.loads(text)
        require_known_format(f"the model '{document.get('name')}'", document["format"], MODEL_FORMAT)
        document = {"derive": {}, "header": [], "built_from": {}} | document if document["format"] == 1 else document
        document = {"version_id": None, "fit_id": None} | document if document["format"] < 3 else document
        return cls(**{name: document[name] for name in cls.__dataclass_fields__})


class Store:
    """Reads and writes the tables of the schema `pyscore`. A table that is absent reads as empty."""

    def __init__(self, catalog: Catalog) -> None:
        self.catalog = catalog
        self._connection = catalog.connection
        require_known_format("this warehouse", self._format())

    def _format(self) -> int:
        return next((version for (version,) in self._rows("format", "FROM pyscore.format")), WAREHOUSE_FORMAT)

    @property
    def is_outdated(self) -> bool:
        """Whether it has the views of format 1, which today's reports cannot read. The next run replaces them."""
        return self._format() == 1

    @property
    def exists(self) -> bool:
        """Whether the warehouse has ever been built."""
        return self.catalog.owns((STORE_SCHEMA, "runs"))

    def prepare(self) -> None:
        """Make the tables and columns that are absent, which also upgrades a warehouse of an earlier format."""
        is_upgraded = self._format() < WAREHOUSE_FORMAT
        for name, (comment, columns) in STORE_TABLES.items():
            if not self.catalog.owns((STORE_SCHEMA, name)):
                definition = ", ".join(f"{column} {sql_type}" for column, (sql_type, _) in columns.items())
                meanings = {column: meaning for column, (_, meaning) in columns.items()}
                self.catalog.create("TABLE", (STORE_SCHEMA, name), f"({definition})", comment, meanings)
            elif is_upgraded:
                self._add_columns(name, columns)
        if is_upgraded:
            self._connection.execute("UPDATE pyscore.models SET coefficients_of = version")
        if not self._rows("identity", "FROM pyscore.identity"):
            self._connection.execute("INSERT INTO pyscore.identity VALUES (?)", [self.created_at()])
        self._connection.execute("DELETE FROM pyscore.format")
        self._connection.execute("INSERT INTO pyscore.format VALUES (?)", [WAREHOUSE_FORMAT])

    def _add_columns(self, table: str, columns: dict[str, tuple[str, str]]) -> None:
        present = dict(sql_types(self._connection, f"pyscore.{table}"))
        for column, (sql_type, meaning) in columns.items():
            if column not in present:
                self._connection.execute(f"ALTER TABLE pyscore.{table} ADD COLUMN {column} {sql_type}")
                self._connection.execute(f"COMMENT ON COLUMN pyscore.{table}.{column} IS {literal(meaning)}")

    def created_at(self) -> datetime:
        """Return the moment that identifies the warehouse. One of an earlier format goes by its first run."""
        recorded = self._rows("identity", "FROM pyscore.identity")
        moments = recorded or self._rows("runs", "SELECT started_at FROM pyscore.runs ORDER BY run LIMIT 1")
        return moments[0][0] if moments else now()

    def _rows(self, table: str, sql: str) -> list[tuple[Any, ...]]:
        return self._connection.execute(sql).fetchall() if self.catalog.owns((STORE_SCHEMA, table)) else []

    def _models_where(self, condition: str) -> dict[str, StoredModel]:
        rows = self._rows("models", f"SELECT model, definition FROM pyscore.models WHERE {condition} ORDER BY model")
        return {name: StoredModel.from_json(definition) for name, definition in rows}

    def active_models(self) -> dict[str, StoredModel]:
        """Return each model's version in use, by name."""
        return self._models_where("active")

    def challengers(self) -> dict[str, StoredModel]:
        """Return the versions that wait to be promoted, by their models' names."""
        return self._models_where("challenger")

    def versions(self, name: str | None) -> pa.Table:
        """List all versions of one model or of every model, without their JSON."""
        names = [model for (model,) in self._rows("models", "SELECT DISTINCT model FROM pyscore.models ORDER BY 1")]
        if not names:
            raise InputError("the warehouse holds no model yet. Run `pyscore build`.")
        chosen = "true" if name is None else f"model = {literal(find_name(name, names, 'model'))}"
        return fetch(
            self._connection,
            f"SELECT * EXCLUDE (declared, definition) FROM pyscore.models WHERE {chosen} ORDER BY model, version",
        )

    def version(self, name: str, version: int) -> StoredModel:
        """Return one version of a model, or name those that it has."""
        known = self.versions(name)
        if version not in known["version"].to_pylist():
            raise InputError(
                f"the model '{name}' has no version {version}. Choose from {listing(known['version'].to_pylist(), 20)}."
            )
        (found,) = self._models_where(f"model = {literal(known['model'][0].as_py())} AND version = {version}").values()
        return found

    def next_version(self, name: str) -> int:
        """Return the number for a model's next version. Numbers are never used twice."""
        latest = "SELECT COALESCE(MAX(version), 0) FROM pyscore.models WHERE LOWER(model) = LOWER(?)"
        return int(one_row(self._connection, latest, [name])[0]) + 1

    def retire(self, name: str) -> None:
        """Take a model out of use. Its versions stay stored."""
        self._connection.execute("UPDATE pyscore.models SET active = false, challenger = false WHERE model = ?", [name])

    def activate(self, name: str, version: int) -> None:
        """Put one of a model's versions in use, in the place of any other."""
        self._connection.execute(
            "UPDATE pyscore.models SET active = (version = $2), "
            "challenger = challenger AND version <> $2 WHERE model = $1",
            [name, version],
        )

    def add(self, stored: StoredModel, role: str, declared: dict[str, Any], adjusts: int | None = None) -> None:
        """Store a version, as the active one or the challenger. That ends an earlier challenge, unless it `adjusts`."""
        is_active = role == "active"
        fitted = stored.version
        if adjusts is not None:
            listed = "SELECT coefficients_of FROM pyscore.models WHERE model = ? AND version = ?"
            (fitted,) = one_row(self._connection, listed, [stored.name, adjusts])
        self._connection.execute(
            "UPDATE pyscore.models SET active = active AND NOT ?, challenger = challenger AND ? WHERE model = ?",
            [is_active, adjusts is not None, stored.name],
        )
        row: list[Any] = [stored.name, stored.version, is_active, not is_active, stored.kind, stored.fitted_at]
        row += [stored.package_version, stored.data_fingerprint, json.dumps(declared), stored.to_json(), fitted]
        self._connection.execute(f"INSERT INTO pyscore.models VALUES ({', '.join('?' * len(row))})", row)

    def closed_dates(self, name: str) -> list[date]:
        """List the dates of a provision's closings that stand, earliest first."""
        standing = f"LOWER(model) = LOWER({literal(name)}) AND NOT is_replaced"
        listed = f"SELECT closed_on FROM pyscore.closings WHERE {standing} ORDER BY 1"
        return [day for (day,) in self._rows("closings", listed)]

    def valuation(self, name: str) -> date | None:
        """Return the date that a provision's views stand at, if a run has recorded one."""
        listed = f"SELECT valued_on FROM pyscore.valuations WHERE model = {literal(name)}"
        return next((day for (day,) in self._rows("valuations", listed)), None)

    def record_valuation(self, name: str, day: date | None) -> None:
        """Store the date that a provision's views stand at."""
        self._connection.execute("DELETE FROM pyscore.valuations WHERE model = ?", [name])
        self._connection.execute("INSERT INTO pyscore.valuations VALUES (?, ?)", [name, day])

    def published_files(self) -> list[str]:
        """List the DuckDB files that this warehouse has published, and so may replace."""
        return [path for (path,) in self._rows("published_files", "FROM pyscore.published_files")]

    def record_published_file(self, path: str) -> None:
        """Remember a DuckDB file as one that this warehouse publishes."""
        if path not in self.published_files():
            self._connection.execute("INSERT INTO pyscore.published_files VALUES (?)", [path])

    def source_formats(self) -> dict[str, dict[str, Any]]:
        """Return, for each source, how each of its columns was last read."""
        rows = self._rows("sources", "SELECT source, formats FROM pyscore.sources")
        return {name: json.loads(formats) for name, formats in rows}

    def source_sizes(self) -> dict[str, tuple[list[str], int]]:
        """Return each source's key and number of rows, as last loaded."""
        rows = self._rows("sources", "SELECT source, key, n_rows FROM pyscore.sources")
        return {name: (json.loads(key or "[]"), n_rows) for name, key, n_rows in rows}

    def findings(self, *stages: Stage) -> dict[str, list[Finding]]:
        """Return the findings of these stages by model or source, warnings first."""
        return read_findings(self._connection, *stages) if self.catalog.owns((STORE_SCHEMA, "findings")) else {}

    def record_findings(self, name: str, stage: Stage, findings: Sequence[Finding]) -> None:
        """Add findings on a model or source to `pyscore.findings`."""
        if findings:
            values = [value for finding in findings for value in finding_row(name, stage, finding)]
            places = ", ".join(["(?, ?, ?, ?, ?, ?, ?, ?)"] * len(findings))
            self._connection.execute(f"INSERT INTO pyscore.findings VALUES {places}", values)

    def forget_last_run(self) -> None:
        """Clear the sources and the findings, which each run records anew."""
        self._connection.execute("DELETE FROM pyscore.sources; DELETE FROM pyscore.findings")

    def record_source(
        self, name: str, key: list[str], n_rows: int, formats: dict[str, Any], findings: list[Finding]
    ) -> None:
        """Store a source's key, size, formats and findings, as this run leaves it."""
        self.record_findings(name, "source", findings)
        as_json = [
            json.dumps(part, ensure_ascii=False) for part in (formats, [finding.message for finding in findings], key)
        ]
        self._connection.execute(
            "INSERT INTO pyscore.sources VALUES (?, ?, ?, ?, ?, ?)", [name, n_rows, now(), *as_json]
        )
