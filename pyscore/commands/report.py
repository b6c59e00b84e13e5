"""`report`: rewrites the reports from the published views."""

from dataclasses import dataclass
from pathlib import Path

from pyscore.commands.project import read_store
from pyscore.compile.views import Compiled
from pyscore.errors import InputError, concerning
from pyscore.kinds import ActiveModel
from pyscore.progress import Progress
from pyscore.reports.files import ReportFolder, staged
from pyscore.reports.pages import ModelPage, write_pages
from pyscore.reports.reader import Reader
from pyscore.settings.project import ProjectSettings
from pyscore.warehouse.database import Connection, blaming


@dataclass(frozen=True)
class Published:
    active: ActiveModel
    compiled: Compiled


def report(project: ProjectSettings, progress: Progress) -> Path:
    with read_store(project) as (connection, store), staged(project.folder / "reports") as folder:
        stored = store.active_models()
        if not stored:
            raise InputError("the warehouse holds no model yet. Run `pyscore build`.")
        declared = list(project.models)
        names = sorted(stored, key=lambda name: declared.index(name) if name in declared else len(declared))
        opened = {name: ActiveModel.open(stored[name]) for name in names}
        render_reports(
            connection, {name: Published(each, each.compile()) for name, each in opened.items()}, folder, progress
        )
    return folder.index


def render_reports(
    connection: Connection, published: dict[str, Published], folder: ReportFolder, progress: Progress
) -> dict[str, str]:
    """Each model's headline, once its page is written."""
    pages = []
    for name, each in progress.track(list(published.items()), "Writing reports"):
        with (
            concerning(f"model '{name}'"),
            blaming("its views cannot be read", "Check its source, and run `pyscore refresh`."),
            Reader(connection, each.compiled) as reader,
        ):
            stored = each.active.stored
            page = ModelPage(
                name, stored.kind, stored.version, each.active.model.source, each.active.kind.report(reader)
            )
        pages.append(page)
        for alert in page.section.alerts:
            progress.note(f"{name}: {alert}")
    write_pages(folder, pages, connection)
    return {page.name: page.section.headline for page in pages}
