"""`report`: rewrites the reports from the published views."""

from dataclasses import replace
from pathlib import Path

from pyscore.commands.project import Published, as_stored, compile_published, read_store
from pyscore.errors import InputError, concerning
from pyscore.kinds import ActiveModel
from pyscore.progress import Progress
from pyscore.reports.blocks import Section
from pyscore.reports.files import ReportFolder
from pyscore.reports.formats import remark
from pyscore.reports.language import Language, joined, say, speaking
from pyscore.reports.monitoring import health_of
from pyscore.reports.pages import ModelPage, run_figures, write_pages
from pyscore.reports.reader import AbsentView, Reader
from pyscore.resources import resource
from pyscore.settings.project import ProjectSettings
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.database import Connection, blaming
from pyscore.warehouse.store import Store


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
            render_reports(connection, project, published, folder, progress)
            folder.swap_in()
        finally:
            folder.discard()
    return folder.index


def render_reports(
    connection: Connection,
    project: ProjectSettings,
    published: dict[str, Published],
    folder: ReportFolder,
    progress: Progress,
    store: Store | None = None,
) -> list[ModelPage]:
    """With a `store`, this is a run, and its figures are recorded."""
    templates = [*([project.locate(project.templates)] if project.templates else []), resource("templates")]
    with speaking(Language.read(project.language, templates)):
        pages = [_page(connection, each) for each in progress.track(list(published.values()), "Writing reports")]
        if store is not None:
            store.record_figures(list(run_figures(connection, pages)))
        write_pages(folder, templates, pages, connection)
    for page in pages:
        for alert in page.section.alerts:
            progress.note(f"{page.name}: {alert}")
    return pages


def _page(connection: Connection, published: Published) -> ModelPage:
    active, stored = published.active, published.active.stored
    with (
        concerning(f"model '{stored.name}'"),
        blaming("its views cannot be read", "Check its source, and run `pyscore refresh`."),
        Reader(connection, published.compiled) as reader,
    ):
        try:
            section = active.kind.report(reader)
        except AbsentView as absent:
            reason = say("Its report needs the view `{}`, which is not in the warehouse.", absent)
            section = Section(
                reason, [], [], alerts=[joined(reason, "Run `pyscore refresh`, or raise the source's `sample_rows`.")]
            )
        notes = [remark(each) for each in reader.rows("SELECT note FROM model.notes ORDER BY position").column("note")]
        return ModelPage(
            stored.name, stored.kind, stored.version, active.model.source, section, health_of(reader), notes
        )
