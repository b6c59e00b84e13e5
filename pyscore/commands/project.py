"""Opens a project's settings and its stored models, and compiles all of a model's views."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from pyscore.compile.challenge import add_comparison
from pyscore.compile.monitoring import Period, add_drift, add_gates
from pyscore.compile.views import SOURCE_SCHEMA, STORE_SCHEMA, Address, Compiled
from pyscore.errors import InputError, find_name
from pyscore.kinds import KINDS, ActiveModel
from pyscore.model.reference import Reference
from pyscore.settings.operations import Operations
from pyscore.settings.project import CHALLENGER_SUFFIX, ProjectSettings, read_project
from pyscore.warehouse.catalog import Catalog, column_types
from pyscore.warehouse.database import Connection, quoted, reading
from pyscore.warehouse.store import Store


def open_project(location: Path) -> ProjectSettings:
    return read_project(location, {name: kind.settings for name, kind in KINDS.items()})


@contextmanager
def read_store(project: ProjectSettings) -> Iterator[tuple[Connection, Store]]:
    with reading(project.warehouse_path, project.warehouse) as connection:
        yield connection, Store(Catalog(connection))


def shape_of(project: ProjectSettings, source: str) -> Address:
    """What has the source's columns in the warehouse. An empty `source.<name>` would pass for a source with no rows."""
    return (STORE_SCHEMA, f"columns_of_{source}") if project.engine_of(source) else (SOURCE_SCHEMA, source)


def active_model(project: ProjectSettings, store: Store, name: str) -> ActiveModel:
    stored = store.active_models()
    if name in project.models and name not in stored:
        raise InputError(f"the model '{name}' has not been built yet. Run `pyscore build`.")
    return ActiveModel.open(stored[find_name(name, list(stored), "model")])


@dataclass(frozen=True)
class Published:
    active: ActiveModel
    compiled: Compiled
    challenger: tuple[ActiveModel, Compiled] | None

    @property
    def challenger_version(self) -> int | None:
        return self.challenger[0].stored.version if self.challenger else None

    def versions(self) -> list[tuple[ActiveModel, Compiled]]:
        """The challenger comes first, since the champion's comparison reads its views."""
        return [*([self.challenger] if self.challenger else []), (self.active, self.compiled)]


def compile_published(
    connection: Connection, project: ProjectSettings, active: ActiveModel, challenger: ActiveModel | None
) -> Published:
    """All of a model's views: its kind's, those that monitor it, and those that set its challenger beside it."""
    name, source, compiled = active.stored.name, active.model.source, active.compile()
    operations = project.operations.get(name, Operations())
    if source is not None and active.stored.reference is not None:
        period: Period | None = None
        if operations.period is not None:
            types = column_types(connection, quoted(*shape_of(project, source)))
            column = find_name(operations.period, list(types), "column")
            period = column, "date" if types[column] == "date" else "number" if types[column] == "number" else "text"
        add_drift(compiled, source, Reference.model_validate(active.stored.reference), period)
    elif operations.period is not None:
        raise InputError("it has no training sample to compare a `period` with. Remove that setting.")
    add_gates(compiled, source, operations.gates)
    if challenger is None:
        return Published(active, compiled, None)
    rival = challenger.compile(place=replace(challenger.stored.place, schema=name + CHALLENGER_SUFFIX))
    add_comparison(compiled, rival)
    return Published(active, compiled, (challenger, rival))


def as_stored(compiled: Compiled, catalog: Catalog) -> Compiled:
    """Less the views that stay on another engine, or that settings written since the last run call for."""
    schema = compiled.place.schema
    views = {name: query for name, query in compiled.views.items() if catalog.has((schema, name))}
    return replace(compiled, views=views, copied={name for name in views if catalog.is_table((schema, name))})
