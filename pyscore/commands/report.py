"""`report`: rewrites the reports from the published views."""

from pathlib import Path

from pyscore.commands.project import Published, compile_published, read_store
from pyscore.errors import InputError, concerning
from pyscore.kinds import ActiveModel
from pyscore.progress import Progress
from pyscore.reports.files import ReportFolder
from pyscore.reports.monitoring import health_of
from pyscore.reports.pages import ModelPage, write_pages
from pyscore.reports.reader import Reader
from pyscore.settings.project import ProjectSettings
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.database import Connection, blaming


def report(project: ProjectSettings, progress: Progress) -> Path:
    folder = ReportFolder(project.folder / "reports")
    with read_store(project) as (connection, store):
        stored, challengers, catalog = store.active_models(), store.challengers(), Catalog(connection)
        if not stored:
            raise InputError("the warehouse holds no model yet. Run `pyscore build`.")
        published = {}
        for name in [
            *(each for each in project.models if each in stored),
            *sorted(stored.keys() - project.models.keys()),
        ]:
            challenger = ActiveModel.open(challengers[name]) if name in challengers else None
            published[name] = compile_published(connection, project, ActiveModel.open(stored[name]), challenger)
            # Settings written since the last run may call for views that are not there yet.
            views = published[name].compiled.views
            for view in [each for each in views if not catalog.has((name, each))]:
                del views[view]
        try:
            render_reports(connection, published, folder, progress)
            folder.swap_in()
        finally:
            folder.discard()
    return folder.index


def render_reports(
    connection: Connection, published: dict[str, Published], folder: ReportFolder, progress: Progress
) -> list[ModelPage]:
    pages = []
    for name, each in progress.track(list(published.items()), "Writing reports"):
        stored = each.active.stored
        with (
            concerning(f"model '{name}'"),
            blaming("its views cannot be read", "Check its source, and run `pyscore refresh`."),
            Reader(connection, each.compiled) as reader,
        ):
            pages.append(
                ModelPage(
                    name,
                    stored.kind,
                    stored.version,
                    each.active.model.source,
                    each.active.kind.report(reader),
                    health_of(reader),
                )
            )
        for alert in pages[-1].section.alerts:
            progress.note(f"{name}: {alert}")
    write_pages(folder, pages, connection)
    return pages
