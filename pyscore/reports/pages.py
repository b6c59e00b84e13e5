"""Writes the pages of the report, each from its template."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from pyscore.reports import record
from pyscore.reports.blocks import Block, Chapter
from pyscore.reports.files import ReportFolder
from pyscore.reports.model_page import ModelPage
from pyscore.reports.monitoring import AMBER_PSI, RED_PSI
from pyscore.reports.observations import SourcePage
from pyscore.reports.story import story
from pyscore.reports.templates import render
from pyscore.warehouse.database import Connection


def run_figures(connection: Connection, pages: list[ModelPage]) -> Iterator[tuple[str, str, float | None, str | None]]:
    """Yield what a run stores for the next to compare with: each figure's subject, name, value and light."""
    for name, n_rows in connection.execute("SELECT source, n_rows FROM pyscore.sources").fetchall():
        yield f"source.{name}", record.ROWS, n_rows, None
    for page in pages:
        yield page.name, record.VERSION, page.version, None
        yield page.name, record.HEALTH, None, page.health.light
        yield from ((page.name, figure.name, figure.value, None) for figure in page.section.figures)


def write_pages(
    folder: ReportFolder,
    templates: Sequence[Path],
    pages: list[ModelPage],
    comparisons: list[Chapter],
    source_pages: list[SourcePage],
    connection: Connection,
) -> None:
    """Add to `folder` a page for each model and source of observations, the index and the monitoring page.

    `templates` are the folders to look in, the built-in one last.
    """
    project = folder.path.parent.name
    for page in pages:
        stored = {
            "settings": record.settings(connection, page.name),
            "versions": record.versions(connection, page.name),
        }
        folder.update(page.file, partial(render, templates, "model.html", project=project, page=page, **stored))
    for source in source_pages:
        folder.add(folder.path / source.file, render(templates, "source.html", project=project, page=source))
    by_figure = {(page.name, figure.name): figure.format for page in pages for figure in page.section.figures}
    index = partial(
        render,
        templates,
        "index.html",
        project=project,
        pages=pages,
        story=story(pages),
        comparisons=comparisons,
        source_pages=source_pages,
        sources=record.sources(connection),
    )
    folder.add(folder.index, index(changes=record.changes(connection, by_figure)))
    folder.quiet_index = index(changes=record.NO_CHANGES)
    folder.add(
        folder.monitoring,
        render(templates, "monitoring.html", project=project, pages=pages, amber=AMBER_PSI, red=RED_PSI),
    )


def blocks_alone(templates: Sequence[Path], title: str, blocks: list[Block]) -> str:
    """Return an HTML page that has only these blocks, under a title."""
    return render(templates, "excerpt.html", title=title, shown=blocks)
