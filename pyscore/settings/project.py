"""Reads pyscore.toml as a whole."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from pydantic import Field, ValidationError

from pyscore.errors import InputError, concerning, find_name, loosely, suggestion
from pyscore.settings.base import Settings, TopSettings
from pyscore.settings.environments import in_environment, with_variables
from pyscore.settings.features import BINNED_BY
from pyscore.settings.kinds import KINDS, settings_class
from pyscore.settings.model import ModelSettings, SampledSettings
from pyscore.settings.operations import Operations, PublishSettings, Reason
from pyscore.settings.sources import CAUSE_OR_OPEN, PeriodCode, SourceSettings
from pyscore.settings.targets import TargetSettings

FILE_NAME = "pyscore.toml"
CHALLENGER_SUFFIX = "_challenger"
MART_SCHEMA = "mart"
RESERVED_SCHEMAS = {"information_schema", "main", "pg_catalog", "pyscore", "source", "system", "temp"}

S = TypeVar("S", bound=Settings)


class WarehouseSettings(Settings):
    """The DuckDB file, and what a run may use of the machine."""

    path: str = Field(
        "warehouse.duckdb",
        description="The DuckDB file that holds the sources, models and views. It may be a database that you already "
        "have.",
    )
    memory_limit: str | None = Field(
        None,
        pattern=r"(?i)^\d+(\.\d+)? ?[KMGT]i?B$",
        description="The most memory that DuckDB may use, such as `2GB`. A fit's own arrays come on top.",
    )
    threads: int | None = Field(
        None, ge=1, description="How many threads DuckDB and the fits use. No model depends on it."
    )
    lock_wait: float = Field(30, ge=0, description="The seconds to wait for another program to let go of the file.")


class Document(TopSettings):
    """The whole of pyscore.toml. Each model's table is left raw, to be checked by its kind."""

    warehouse: WarehouseSettings = Field(
        default_factory=WarehouseSettings, description="The DuckDB file, and what a run may use of the machine."
    )
    sources: dict[str, SourceSettings] = Field(
        default_factory=dict, description="The files, tables and queries that models read. Each becomes `source.NAME`."
    )
    models: dict[str, dict[str, Any]] = Field(
        default_factory=dict, description="The models to fit. Each gets a schema of views under its name."
    )
    publish: PublishSettings | None = Field(
        None, description="Copies of the results for BI tools, which then never hold the warehouse open."
    )
    targets: dict[str, TargetSettings] = Field(
        default_factory=dict,
        description="Other engines, such as PostgreSQL or Spark, that views are deployed to or that hold a source.",
    )
    # The chosen one is merged in before this is validated, so the field serves only the hints and the reference.
    environments: dict[str, "Document"] = Field(
        default_factory=dict, description="Sets of overrides, of which `--env` merges one over the rest of the file."
    )


@dataclass(frozen=True)
class ProjectSettings:
    """A project's checked settings, with one environment merged in."""

    folder: Path
    warehouse: WarehouseSettings
    sources: dict[str, SourceSettings]
    models: dict[str, ModelSettings]
    operations: dict[str, Operations]
    publish: PublishSettings | None
    targets: dict[str, TargetSettings]
    language: str
    templates: str | None
    currency: str | None = None
    # DataFrames that stand in for some sources' files, in one call of the Python API.
    frames: Mapping[str, Any] = field(default_factory=dict)
    environment: str | None = None
    # Whether the environment has a warehouse of its own. It then shares no report and no copy with the usual one.
    is_apart: bool = False
    # The copies under [publish] that are not made, because they belong to the usual warehouse.
    unshared_copies: tuple[str, ...] = ()

    def source_paths(self) -> list[Path]:
        """Return the sources' paths, but for those whose variables are not set."""
        paths = []
        for source in self.sources.values():
            with suppress(InputError):
                paths += [self.locate(source.path)] if source.path else []
        return paths

    def locate(self, path: str) -> Path:
        """Return where a path in the settings leads: from the project's folder, with ${VARIABLE} and ~ filled in."""
        return self.folder / Path(with_variables(path)).expanduser()

    @property
    def reports_path(self) -> Path:
        """The folder of the reports. An environment with its own warehouse has its own."""
        return self.folder / (f"reports-{self.environment}" if self.is_apart else "reports")

    def engine_of(self, source: str | None) -> str | None:
        """Return the target on which a source's rows stay, or None if they are in the warehouse."""
        return self.origin_of(source).stays_on if source in self.sources else None

    def feeds_another_source(self, source: str) -> bool:
        """Return whether a source's query, table or ledger settings mention this source's name."""
        texts = (
            text
            for settings in self.sources.values()
            for text in (settings.query, settings.table, *settings.made_from())
        )
        return any(re.search(rf"(?<!\w){re.escape(source)}(?!\w)", text, re.IGNORECASE) for text in texts if text)

    def may_read(self, source: str, column: str) -> bool:
        """Return whether anything may need this column of a source.

        It is False only if the source feeds models and no other source, and none of those models can read the column.
        """
        models = {name: model for name, model in self.models.items() if source in model.sources_needed()}
        always_read = [
            *(self.sources[source].key or []),
            *(watched for name in models for watched in self.operations[name].columns()),
        ]
        return (
            not models
            or self.feeds_another_source(source)
            or loosely(column) in map(loosely, always_read)
            or any(model.may_read(column) for model in models.values())
        )

    def names_column(self, source: str, column: str) -> bool:
        """Return whether the column is named by a model on the source, or as the period of a source made from it."""
        models = [name for name, model in self.models.items() if source in model.sources_needed()]
        periods = [self.operations[name].period for name in models]
        periods += [
            settings.ledger.period
            for settings in self.sources.values()
            if settings.ledger and settings.ledger.source == source
        ]
        return loosely(column) in set(map(loosely, filter(None, periods))).union(
            *(self.models[name].words() for name in models)
        )

    def origin_of(self, source: str) -> SourceSettings:
        """Return the settings that say where a source's rows lie: its ledger's if it is made from one, else its own."""
        settings = self.sources[source]
        return self.sources.get(settings.ledger.source, settings) if settings.ledger else settings

    def codes_of(self, source: str) -> dict[str, PeriodCode]:
        """Return a source's `period_codes`. One that is made from a ledger has that one's too."""
        return self.origin_of(source).period_codes | self.sources[source].period_codes if source in self.sources else {}

    @property
    def warehouse_path(self) -> Path:
        """The warehouse's file, located from the project's folder."""
        return self.locate(self.warehouse.path)

    def database_files(self) -> list[Path]:
        """Return the warehouse's file, and that of its published DuckDB copy if there is one."""
        return [
            self.warehouse_path,
            *([self.locate(self.publish.duckdb)] if self.publish and self.publish.duckdb else []),
        ]

    def catalogs(self) -> list[str]:
        """Return the catalog names that DuckDB gives to `database_files`."""
        return [file.name.split(".")[0] for file in self.database_files()]


def open_project(location: Path, environment: str | None = None) -> ProjectSettings:
    """Read and check a project's settings. `location` is its folder or its settings file."""
    path = location if location.is_file() or location.suffix == ".toml" else location / FILE_NAME
    if not path.is_file():
        raise InputError(
            f"there is no {path.name} in {path.parent.resolve()}. "
            "Start one with `pyscore init FILE --target COLUMN`, or point to one with --project."
        )
    with concerning(path.name):
        written = _parse(path)
    return project_of(written, path, environment)


def project_of(written: dict[str, Any], path: Path, environment: str | None = None) -> ProjectSettings:
    """Check the tables that the settings file at `path` holds, or would hold."""
    with concerning(path.name):
        tables = in_environment(written, environment)
    with concerning(path.name if environment is None else f"{path.name}, with --env {environment}"):
        document = checked(Document, tables, [])
        is_apart = environment is not None and _has_another_warehouse(written, document)
        unshared = _copies_of_the_usual_warehouse(written, document) if is_apart else ()
        publish = document.publish and document.publish.model_copy(update=dict.fromkeys(unshared))
        for table in document.models.values():
            _merge_bins(table)
        operations = {name: _take_operations(name, table) for name, table in document.models.items()}
        for table in document.models.values():
            _suit_the_source(table, document.sources)
        models = {name: _model_settings(name, document.models) for name in document.models}
        project = ProjectSettings(
            path.resolve().parent,
            document.warehouse,
            document.sources,
            models,
            operations,
            publish if publish and (publish.duckdb or publish.parquet) else None,
            document.targets,
            document.language,
            document.templates,
            document.currency,
            environment=environment,
            is_apart=is_apart,
            unshared_copies=unshared,
        )
        _check_names(project)
        _check_targets(project)
        _check_rows_that_stay(project)
        if project.templates is not None and not project.locate(project.templates).is_dir():
            raise InputError(f"templates: there is no folder {project.locate(project.templates)}. Correct the path.")
    return project


def _parse(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except UnicodeDecodeError:
        raise InputError("the file is not UTF-8 text. Save it again as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        fix = "Correct that line; text needs quotes around it."
        if "\\" in str(error) or "hex value" in str(error):
            fix = "Write a Windows path in single quotes, or with forward slashes."
        raise InputError(f"this is not valid TOML: {error}. {fix}") from None


def _has_another_warehouse(written: Mapping[str, Any], merged: Document) -> bool:
    usual = checked(WarehouseSettings, written.get("warehouse", {}), ["warehouse"])
    return Path(usual.path) != Path(merged.warehouse.path)


def _copies_of_the_usual_warehouse(written: Mapping[str, Any], merged: Document) -> tuple[str, ...]:
    """Return the copies that an environment inherits. Another warehouse's results must not reach their readers."""
    usual = written.get("publish", {})
    return tuple(
        name for name in ("duckdb", "parquet") if name in usual and getattr(merged.publish, name) == usual[name]
    )


def _merge_bins(table: dict[str, Any]) -> None:
    """Move the tables under a model's `bins` into its `feature`, in the place of how that bins those columns."""
    bins = table.get("bins")
    features = table.get("feature", {})
    are_tables = all(
        isinstance(part, dict) and all(isinstance(own, dict) for own in part.values()) for part in (bins, features)
    )
    if not are_tables or "bins" not in settings_class(str(table.get("kind"))).model_fields:
        return  # the kind's own check says what is wrong
    table["feature"] = features
    for column, binned in table.pop("bins").items():
        name = next((name for name in features if loosely(name) == loosely(column)), column)
        features[name] = {key: value for key, value in features.get(name, {}).items() if key not in BINNED_BY} | binned


def _take_operations(name: str, table: dict[str, Any]) -> Operations:
    """Move the settings of `Operations` out of a model's `table`, but for those that its kind also has.

    Each feature's `reason` moves too, and the column of `fairness` is excluded from the default features.
    """
    kind_fields = settings_class(str(table.get("kind"))).model_fields
    taken = {
        setting: table.pop(setting)
        for setting in Operations.model_fields
        if setting in table and setting not in kind_fields
    }
    features = table.get("feature")
    for feature, settings in list(features.items()) if isinstance(features, dict) else []:
        if isinstance(settings, dict) and "reason" in settings and isinstance(taken.setdefault("reasons", {}), dict):
            reason = checked(Reason, settings.pop("reason"), ["models", name, "feature", feature, "reason"])
            taken["reasons"].setdefault("worded", {})[feature] = reason
            if not settings:
                del table["feature"][feature]
    operations = checked(Operations, taken, ["models", name])
    is_open = "exclude" in kind_fields and not table.keys() & {"features", "given"}
    if operations.fairness is not None and is_open and isinstance(excluded := table.get("exclude", []), list | str):
        listed = [excluded] if isinstance(excluded, str) else excluded
        table["exclude"] = list(dict.fromkeys([*map(str, listed), operations.fairness.by]))
    return operations


def _suit_the_source(table: dict[str, Any], sources: Mapping[str, SourceSettings]) -> None:
    """Fill in the settings of a model's `table` that follow from its source being made from a ledger."""
    source = sources.get(str(table.get("source")))
    kind = settings_class(str(table.get("kind")))
    if source is None or not issubclass(kind, SampledSettings):
        return
    if source.observations is not None:
        table.setdefault("account", source.observations.account)
    if source.snapshots is not None and source.snapshots.ends and str(table.get("event")).lower() == "cause":
        table["event"] = CAUSE_OR_OPEN


def _model_settings(name: str, tables: dict[str, dict[str, Any]]) -> ModelSettings:
    table = tables[name]
    kind = table.get("kind")
    if not isinstance(kind, str) or kind not in KINDS:
        problem = "`kind` is not set." if kind is None else f"there is no kind '{kind}'."
        raise InputError(f"models.{name}: {problem} {suggestion(str(kind or ''), KINDS)}")
    with concerning(f"models.{name}"):
        table = settings_class(kind).expand(table, tables, lambda shape, part: checked(shape, part, []))
    return checked(settings_class(kind), table, ["models", name])


def checked(shape: type[S], table: dict[str, Any], place: list[str]) -> S:
    """Validate a table as `shape`, or raise its first problem in plain words. `place` is its path in the file."""
    try:
        return shape.model_validate(table)
    except ValidationError as error:
        problem = error.errors()[0]
    place = [*place, *_written_part(problem["loc"], table)]
    if problem["type"] == "missing":
        message = f"`{problem['loc'][-1]}` is required. Add it."
    elif problem["type"] == "value_error":
        message = str(problem["ctx"]["error"])
    elif problem["type"] == "too_long" and isinstance(problem["input"], list | dict):
        limit = problem["ctx"]["max_length"]
        message = f"{len(problem['input']):,} entries are more than the limit of {limit:,}. Join or remove some."
    else:
        message = f"{problem['msg'].replace('Input should', 'this should')}, not {problem['input']!r}."
    raise InputError(f"{'.'.join(place)}: {message}" if place else message)


def _written_part(location: Iterable[int | str], table: Any) -> list[str]:
    """Return pydantic's path to a problem, less the names that it gives to the branches of a union."""
    parts = []
    for part in location:
        if isinstance(table, dict) and part in table:
            parts.append(str(part))
            table = table[part]
    return parts


def _check_names(project: ProjectSettings) -> None:
    for section, names in (("sources", project.sources), ("models", project.models)):
        folded = [name.casefold() for name in names]
        for name in names:
            if not name.strip() or folded.count(name.casefold()) > 1:
                raise InputError(f"{section}.{name}: a name must not be blank, nor differ by letter case alone.")
    for name, model in project.models.items():
        if name.casefold() in RESERVED_SCHEMAS:
            raise InputError(f"models.{name}: the schema '{name}' is taken by DuckDB or pyscore. Rename the model.")
        if any(name.casefold() == f"{other}{CHALLENGER_SUFFIX}".casefold() for other in project.models):
            raise InputError(f"models.{name}: that schema is kept for another model's challenger. Rename the model.")
        with concerning(f"models.{name}"):
            for needed in model.sources_needed():
                _require(needed, project.sources, "source")
            for needed in model.models_needed():
                _require(needed, project.models, "model")
    files = project.database_files()
    if len({file.resolve() for file in files}) < len(files):
        raise InputError("publish.duckdb: this is the warehouse itself. Name another file.")
    for catalog in project.catalogs():
        if catalog.casefold() in {"source", "pyscore", *(name.casefold() for name in project.models)}:
            raise InputError(
                f"the schema '{catalog}' has the name of the warehouse file or its copy, so DuckDB would find every "
                "query on it ambiguous. Rename the model, or the file."
            )


def _check_targets(project: ProjectSettings) -> None:
    for name, target in project.targets.items():
        with concerning(f"targets.{name}"):
            for source in target.sources:
                _require(source, project.sources, "source")
            for model in target.models or []:
                _require(model, project.models, "model")
    for name, settings in project.sources.items():
        if settings.target is not None:
            with concerning(f"sources.{name}"):
                _require(settings.target, project.targets, "target")


def _check_rows_that_stay(project: ProjectSettings) -> None:
    """Refuse the settings that need a model's rows in the warehouse, where those stay on a target."""
    for name, model in project.models.items():
        operations = project.operations[name]
        stored = [setting for setting in ("materialise", "history") if getattr(operations, setting)]
        if (target := project.engine_of(model.source)) and (settings_here := stored + model.needing_the_warehouse()):
            raise InputError(
                f"models.{name}: `{settings_here[0]}` needs the rows in the warehouse, and they stay on the target "
                f"'{target}'. Set `copy = true` on their source, or remove it."
            )


def _require(name: str, known: Mapping[str, object], what: str) -> None:
    if (spelt := find_name(name, list(known), what)) != name:
        raise InputError(f"write the {what} '{name}' as it is declared: '{spelt}'.")
