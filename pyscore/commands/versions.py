"""`fit`, `promote`, `versions`, `export` and `import`: a model's life after its first build."""

from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from pyscore.errors import InputError, concerning, find_name
from pyscore.plans.steps import Request
from pyscore.progress import Progress
from pyscore.runs.active_model import ActiveModel
from pyscore.runs.exported_models import exported, read_exported, suspecting
from pyscore.runs.results import RunResult
from pyscore.runs.stored_models import active_model, open_model, read_store
from pyscore.runs.transaction import run
from pyscore.settings.project import ProjectSettings
from pyscore.warehouse.store import StoredModel
from pyscore.writers.result_files import write_json


def fit(project: ProjectSettings, name: str, progress: Progress) -> RunResult:
    """Fit a challenger. A model's first version has no champion to challenge, and goes straight into use."""
    name = find_name(name, list(project.models), "model")
    return run(project, Request("fit", models=[name]), progress)


def promote(project: ProjectSettings, name: str, version: int, progress: Progress) -> RunResult:
    """Put a stored version in use.

    Files are not read again, as a rollback must work on a night when they are broken.
    """
    name = find_name(name, list(project.models), "model")
    return run(project, Request("promote", promote=(name, version)), progress)


def versions(project: ProjectSettings, name: str | None) -> pa.Table:
    """List the stored versions of one model, or of all."""
    with read_store(project) as (_, store):
        return store.versions(name)


def export(project: ProjectSettings, name: str, version: int | None, out: Path | None) -> str:
    """Return a version, by default the one in use, as JSON, and write that to `out` if it is given."""
    with read_store(project) as (_, store):
        if version is None:
            active = active_model(project, store, name)
        else:
            active = ActiveModel.open(store.version(name, version))
            # A policy's earlier version may decide on a model that has since been removed.
            if active.model.scorer_name in (None, *store.active_models()):
                active = open_model(project, store, active.stored)
    text = exported(active)
    if out is not None:
        write_json(text, out)
    return text


def import_models(project: ProjectSettings, files: list[Path], name: str | None, progress: Progress) -> RunResult:
    """Store exported models. Each becomes the challenger, or goes into use if its model has no version yet."""
    if name is not None and len(files) > 1:
        raise InputError("--as names one model. Import one file at a time with it.")
    exports = [read_exported(file) for file in files]
    documents = [_for_this_project(project, export.file, export.stored, name) for export in exports]
    by_name = {document.name: document for document in documents}
    if len(by_name) < len(documents):
        raise InputError("two of the files are versions of one model. Import them one after the other.")
    for export in exports:
        if not export.has_checksum:
            progress.note(f"{export.file.name} has no checksum, so a changed number in it would not be noticed.")
    with suspecting([export.file for export in exports if not export.matches_checksum]):
        return run(project, Request("import", imports=by_name), progress)


def _for_this_project(project: ProjectSettings, file: Path, stored: StoredModel, name: str | None) -> StoredModel:
    with concerning(file.name):
        name = name or stored.name
        if name not in project.models:
            raise InputError(
                f"pyscore.toml has no model '{name}'. Declare it there, with its source, or import it with --as."
            )
    source = project.models[name].source
    if (source is None) != (stored.model["source"] is None):
        raise InputError(
            f"one of {file.name} and the model '{name}' has a source, and the other has none. Make them agree."
        )
    here: dict[str, object] = {"source": source}
    if source is not None and project.sources[source].key and stored.model["key"]:
        here["key"] = project.sources[source].key
    if stored.model.get("shares_samples"):
        here["shares_samples"] = False
    # The ids are digests of the model, and must outlive these changes for the models that were built from it.
    version_id, fit_id = stored.ids
    return replace(stored, name=name, model=stored.model | here, version_id=version_id, fit_id=fit_id)
