"""`report`: rewrites the reports from the published views."""

from dataclasses import replace
from pathlib import Path

from pyscore.errors import InputError, find_name
from pyscore.progress import Progress
from pyscore.reports.files import ReportFolder
from pyscore.reports.language import speaking
from pyscore.reports.reader import Reader
from pyscore.runs.reporting import language_of, page_of, reading_views, write_reports
from pyscore.runs.stored_models import (
    compile_published,
    open_model,
    present_in_warehouse,
    read_store,
    with_warehouse_views,
)
from pyscore.settings.project import ProjectSettings
from pyscore.warehouse.catalog import Catalog


def report(project: ProjectSettings, progress: Progress, model: str | None = None) -> Path:
    """Write all pages anew without changing the warehouse, and return the path of a model's page or of the first."""
    folder = ReportFolder(project.reports_path)
    with read_store(project) as (connection, store):
        stored = store.active_models()
        challengers = store.challengers()
        catalog = Catalog(connection)
        if not stored and not any(source.observations for source in project.sources.values()):
            raise InputError("the warehouse holds no model yet. Run `pyscore build`.")
        model = model and find_name(model, list(stored), "model")
        readers = []
        for name in [
            *(model for model in project.models if model in stored),
            *sorted(stored.keys() - project.models.keys()),
        ]:
            challenger = open_model(project, store, challengers[name]) if name in challengers else None
            whole = compile_published(connection, project, open_model(project, store, stored[name]), challenger)
            is_outdated = store.is_outdated and not project.engine_of(whole.active.model.source)
            compiled = (
                replace(whole.compiled, is_unpublished=True)
                if is_outdated
                else present_in_warehouse(with_warehouse_views(project, whole.active, whole.compiled), catalog)
            )
            readers.append((whole.active, Reader(connection, compiled, whole.active.model.findings)))
        try:
            with speaking(language_of(project)):
                pages = []
                for active, reader in progress.track(readers, "Writing reports"):
                    with reading_views(active.stored.name), reader:
                        pages.append(page_of(store, project, active, reader))
                write_reports(store, project, pages, folder, progress)
            folder.swap_in()
        finally:
            folder.discard()
    return next((folder.path / page.file for page in pages if page.name == model), folder.index)
