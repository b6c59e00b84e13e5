"""Opens a project's settings, and its stored models for reading."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pyscore.errors import InputError, find_name
from pyscore.kinds import KINDS, ActiveModel
from pyscore.settings.project import ProjectSettings, read_project
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.database import Connection, reading
from pyscore.warehouse.store import Store


def open_project(location: Path) -> ProjectSettings:
    return read_project(location, {name: kind.settings for name, kind in KINDS.items()})


@contextmanager
def read_store(project: ProjectSettings) -> Iterator[tuple[Connection, Store]]:
    with reading(project.warehouse_path, project.warehouse) as connection:
        yield connection, Store(Catalog(connection))


def active_model(project: ProjectSettings, store: Store, name: str) -> ActiveModel:
    stored = store.active_models()
    if name in project.models and name not in stored:
        raise InputError(f"the model '{name}' has not been built yet. Run `pyscore build`.")
    return ActiveModel.open(stored[find_name(name, list(stored), "model")])
