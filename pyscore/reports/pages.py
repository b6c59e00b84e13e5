"""Fills the Jinja templates."""

import re
from dataclasses import dataclass
from functools import cache
from typing import Any

import jinja2
from markupsafe import Markup, escape

from pyscore.reports.blocks import Rows, Section, count, table, text
from pyscore.reports.files import PAGE_MARK, ReportFolder, safe_name
from pyscore.reports.monitoring import AMBER_PSI, RED_PSI, Health
from pyscore.resources import resource
from pyscore.version import __version__
from pyscore.warehouse.database import Connection
from pyscore.warehouse.store import now

_SOURCES = "SELECT source, n_rows, STRFTIME(loaded_at, '%Y-%m-%d %H:%M') AS loaded FROM pyscore.sources ORDER BY source"


@dataclass(frozen=True)
class ModelPage:
    name: str
    kind: str
    version: int
    source: str | None
    section: Section
    health: Health

    @property
    def file(self) -> str:
        return f"models/{safe_name(self.name)}.html"


def _with_code(sentence: str) -> Markup:
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(sentence))))


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(resource("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["with_code"] = _with_code
    return environment


def _render(template: str, **values: Any) -> str:
    shared = {"page_mark": Markup(PAGE_MARK), "package_version": __version__, "written_at": now()}
    return _environment().get_template(template).render(**shared, **values)


def write_pages(folder: ReportFolder, pages: list[ModelPage], connection: Connection) -> None:
    for page in pages:
        folder.add(folder.path / page.file, _render("model.html", page=page))
    loaded = [
        dict(zip(("source", "n_rows", "loaded"), row, strict=True)) for row in connection.execute(_SOURCES).fetchall()
    ]
    sources = table(
        "Sources", Rows(_SOURCES, loaded), source=("Source", text), n_rows=("Rows", count), loaded=("Loaded (UTC)", str)
    )
    folder.add(folder.index, _render("index.html", project=folder.path.parent.name, pages=pages, sources=sources))
    folder.add(
        folder.monitoring,
        _render("monitoring.html", project=folder.path.parent.name, pages=pages, amber=AMBER_PSI, red=RED_PSI),
    )
