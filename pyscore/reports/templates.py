"""Fills the Jinja templates, so that those which a project copied from an earlier release keep working."""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import jinja2
from jinja2.sandbox import SandboxedEnvironment
from markupsafe import Markup, escape

from pyscore.errors import OUR_FAULT, InputError, PyscoreError
from pyscore.reports import formats
from pyscore.reports.files import PAGE_MARK
from pyscore.reports.language import say, spoken
from pyscore.version import __version__
from pyscore.warehouse.run_log import now

_MACROS = "blocks.html"


def _prose(sentence: str) -> Markup:
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(say(sentence)))))


class _ProjectLoader(jinja2.FileSystemLoader):
    """Loads a project's own templates. Its blocks.html gets each built-in macro that it does not define."""

    def get_source(self, environment: jinja2.Environment, template: str) -> tuple[str, str, Callable[[], bool]]:
        source, file, is_up_to_date = super().get_source(environment, template)
        if template == _MACROS:
            builtin = environment.get_template(f"builtin/{_MACROS}").module
            macros = [name for name, value in vars(builtin).items() if isinstance(value, jinja2.runtime.Macro)]
            # These come first, so that the project's own win, and on one line, so that errors keep their numbers.
            inherited = "".join(f"{{% set {name} = _builtin.{name} %}}" for name in macros)
            source = f'{{% import "builtin/{_MACROS}" as _builtin %}}{inherited}{source}'
        return source, file, is_up_to_date


@lru_cache(maxsize=4)
def _environment(folders: tuple[Path, ...], _project_files: tuple[tuple[Path, bytes], ...]) -> jinja2.Environment:
    """Make the Jinja environment, which is cached until one of `_project_files` changes.

    In a project's own template, `builtin/model.html` is the one that it overrides.
    """
    builtin = jinja2.FileSystemLoader(folders[-1])
    environment = SandboxedEnvironment(
        loader=jinja2.ChoiceLoader([_ProjectLoader(folders[:-1]), builtin, jinja2.PrefixLoader({"builtin": builtin})]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"prose": _prose, "number": formats.number, "moment": formats.moment}
    environment.globals["say"] = say
    return environment


def render(folders: Sequence[Path], template: str, **values: Any) -> str:
    """Fill a template from the first of the folders that has it. The built-in folder comes last."""
    shared = {"language": spoken().code, "package_version": __version__, "written_at": now()}
    # The files' contents key the cache: Jinja goes by a file's time, which a rewritten file may keep.
    project_files = tuple(
        (file, file.read_bytes()) for folder in folders[:-1] for file in folder.rglob("*") if file.is_file()
    )
    environment = _environment(tuple(folders), project_files)
    try:
        html = environment.get_template(template).render(shared | values)
    except jinja2.TemplateError as error:
        place = f"{error.name}, line {error.lineno}" if isinstance(error, jinja2.TemplateSyntaxError) else template
        if not project_files:
            raise PyscoreError(f"the template {place} cannot be filled: {error}. {OUR_FAULT}") from error
        raise InputError(f"the template {place} cannot be filled: {error}. Correct it in {folders[0]}.") from None
    pages = [values["page"]] if "page" in values else values.get("pages", [])
    return _with_warnings(environment, html, pages, is_overview="page" not in values) + PAGE_MARK


def _with_warnings(environment: jinja2.Environment, html: str, pages: Sequence[Any], is_overview: bool) -> str:
    """Put the warnings at the top of a page whose template left them out, as those of the first release do."""
    sentences = [sentence for page in pages for sentence in page.warnings]
    if all(_prose(sentence) in html or escape(say(sentence)) in html for sentence in sentences):
        return html
    macros: Any = environment.get_template(f"builtin/{_MACROS}").module
    openings = (re.search(pattern, html, re.IGNORECASE) for pattern in ("</header>", "<main[^>]*>", "<body[^>]*>"))
    position = next((opening.end() for opening in openings if opening), 0)
    return html[:position] + str(macros.warnings(pages, linked=is_overview)) + html[position:]
