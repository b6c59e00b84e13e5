"""`report`: rewrites the reports from the published views."""

from dataclasses import replace
from pathlib import Path

from pyscore.commands.project import Published, as_stored, compile_published, read_store
from pyscore.errors import InputError, concerning
from pyscore.kinds import ActiveModel
from pyscore.progress import Progress
from pyscore.reports.blocks import Section
from pyscore.reports.files import ReportFolder
from pyscore.reports.monitoring import health_of
from pyscore.reports.pages import ModelPage, write_pages
from pyscore.reports.reader import AbsentView, Reader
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
            whole = compile_published(connection, project, ActiveModel.open(stored[name]), challenger)
            published[name] = replace(whole, compiled=as_stored(whole.compiled, catalog))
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
                    _section(each.active, reader),
                    health_of(reader),
                )
            )
        for alert in pages[-1].section.alerts:
            progress.note(f"{name}: {alert}")
    write_pages(folder, pages, connection)
    return pages


def _section(active: ActiveModel, reader: Reader) -> Section:
    try:
        return active.kind.report(reader)
    except AbsentView as absent:
        reason = f"Its report needs the view `{absent}`, which is not in the warehouse."
        return Section(reason, {}, [], alerts=[f"{reason} Run `pyscore refresh`, or raise the source's `sample_rows`."])
