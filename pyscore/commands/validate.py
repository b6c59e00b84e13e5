"""`validate`: one page on a model and a window, with the verdict on top."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from pyscore.compile import syntax
from pyscore.compile.places import SOURCE_SCHEMA
from pyscore.compile.views import Compiled
from pyscore.errors import InputError, concerning
from pyscore.plans.graph import models_under, sources_under
from pyscore.plans.lineage import needs
from pyscore.reports import record
from pyscore.reports.about import about_table
from pyscore.reports.blocks import Block, Chapter, Rows, Table, table
from pyscore.reports.files import is_ours
from pyscore.reports.formats import count, moment, remark, text, word
from pyscore.reports.language import say, speaking
from pyscore.reports.reader import Reader, read_rows
from pyscore.reports.templates import render
from pyscore.reports.validation import Verdict, samples_table, validation_of
from pyscore.runs.active_model import ActiveModel
from pyscore.runs.reporting import language_of, templates_of
from pyscore.runs.stored_models import (
    active_model,
    compile_published,
    findings_on,
    present_in_warehouse,
    read_store,
    with_warehouse_views,
)
from pyscore.runs.windows import Overlap, Window, narrow_history, narrow_to
from pyscore.settings.project import ProjectSettings
from pyscore.warehouse.database import Connection, blaming
from pyscore.warehouse.relation import Relation
from pyscore.warehouse.store import Store
from pyscore.writers.result_files import write_bytes


def validate(project: ProjectSettings, name: str, out: Path, start: str | None, end: str | None) -> Verdict:
    """Write the page for the rows from `start` to `end`, or for all, and return its verdict. Nothing is stored."""
    _check_destination(out)
    with (
        read_store(project) as (connection, store),
        speaking(language_of(project)),
        blaming("its views cannot be read", "Run `pyscore refresh`."),
    ):
        active = active_model(project, store, name)
        with concerning(f"model '{active.stored.name}'"):
            page, verdict = _page(project, connection, store, active, Window(start, end))
    write_bytes(page.encode(), out)
    return verdict


def _check_destination(out: Path) -> None:
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"cannot write {out.name} as a page. End its name with .html.")
    if not out.parent.is_dir():
        raise InputError(f"there is no folder {out.parent}. Create it, or choose another --out.")
    if out.exists() and not is_ours(out):
        raise InputError(f"{out} was not written by pyscore, so it will not be replaced. Choose another --out.")


def _views(project: ProjectSettings, store: Store, active: ActiveModel) -> Compiled:
    """Return the model's views. Local ones are written out, so that they follow today's settings in any window."""
    compiled = compile_published(store.catalog.connection, project, active, None).compiled
    if "validation" not in compiled.views:
        raise InputError("`validate` tests a PD against outcomes, and this model has no such pair. Choose another.")
    present = present_in_warehouse(with_warehouse_views(project, active, compiled), store.catalog)
    if not project.engine_of(active.model.source):
        views = {name: replace(view, is_outdated=True) for name, view in (present.views | compiled.views).items()}
        return replace(compiled, views=views, is_unpublished=store.is_outdated)
    if "validation" not in present.views:
        raise InputError("the warehouse has no copy of its counts. Run `pyscore refresh`.")
    return present


def _page(
    project: ProjectSettings, connection: Connection, store: Store, active: ActiveModel, window: Window
) -> tuple[str, Verdict]:
    stored = active.stored
    source = active.model.source or ""
    compiled = _views(project, store, active)
    period = None if project.engine_of(source) else compiled.evaluation.sampling.period
    is_estimated = _is_estimated(stored.settings["model"])
    if window.is_set and period is None:
        fix = "Its rows stay on their engine" if project.engine_of(source) else "Set `period` to the column of dates"
        raise InputError(f"a window needs each row's period in the warehouse. {fix}, or leave out --from and --to.")
    overlap = Overlap()
    with Reader(connection, compiled) as reader:
        samples = samples_table(reader, period is not None)
        tested: tuple[str, ...] = ("new", "test", "train")
        is_narrowed = window.is_set or not (is_estimated or project.engine_of(source))
        if is_narrowed or reader.has("migration"):
            relation = Relation.local(connection, syntax.table(SOURCE_SCHEMA, source))
        if reader.has("migration"):
            narrow_history(window, reader, compiled, relation)
        if is_narrowed:
            overlap = narrow_to(window, reader, compiled, relation, is_estimated)
            tested = ("new", "test") if reader.is_oversampled else ("new",)
        validation = validation_of(reader, tested, tests_auc=not overlap.is_the_test_sample)
    remarks = []
    if trained := overlap.training_rows:
        remarks.append(say("{} rows of the window were trained on. Only the PSI counts them.", count(trained)))
    if overlap.is_the_test_sample:
        remarks.append(say("These are mostly the test rows of the fit, so their AUC is not tested against itself."))
    if (maturity := active.operations.maturity) and compiled.evaluation.judges_rows:
        remarks.append(say("The outcomes of the source's latest {} periods are too young to count.", maturity))
    lineage = [*_lineage(project, connection, stored.name), record.versions(connection, stored.name)]
    served = {name: value for name, value in active.operations.resolved().items() if name not in ("about", "reasons")}
    chapters = [
        Chapter("data", "", [about_table(active.operations.about)]),
        *(map(_without_queries, validation.chapters) if is_narrowed else validation.chapters),
        Chapter("data", "Data and lineage", [samples, *lineage, record.settings(connection, stored.name, served)]),
    ]
    found = findings_on(store, project, stored.name)
    page = render(
        templates_of(project),
        "validation.html",
        model={"name": stored.name, "kind": stored.kind, "version": stored.version, "source": source},
        window=window if window.is_set else None,
        validation=replace(validation, chapters=chapters),
        remarks=remarks,
        doubts={"warnings": [remark(finding.wording) for finding in found if finding.is_warning]},
    )
    verdict = validation.verdict
    return page, replace(verdict, label=say(verdict.label), reason=say(verdict.reason))


def _without_queries(chapter: Chapter) -> Chapter:
    """Leave out the tables' queries, which give other figures when they are run on all rows."""
    blocks = [replace(block, sql="") if isinstance(block, Table) else block for block in chapter.blocks]
    return replace(chapter, blocks=blocks)


def _is_estimated(settings: dict[str, Any]) -> bool:
    """Return whether any part of a model's PD comes from its training rows, as the scale of a given grid may."""
    is_scaled = "points" in settings.get("given", {}) and "points" not in settings
    return "given" not in settings or "calibrate" in settings or is_scaled


def _lineage(project: ProjectSettings, connection: Connection, name: str) -> list[Block]:
    """Return the table of the sources and models that a model's rows come from."""
    graph = needs(project)
    loaded = read_rows(connection, "SELECT source, n_rows, loaded_at FROM pyscore.sources")
    in_use = dict(connection.execute("SELECT model, version FROM pyscore.models WHERE active").fetchall())
    rows = []
    for source in (source for source in sources_under(graph, name) if source in loaded.column("source")):
        settings = project.sources[source]
        origin = settings.path or settings.table or settings.query or ", ".join(settings.made_from())
        rows.append(loaded.by("source")[source].records[0] | {"origin": " ".join(origin.split())})
    rows += [
        {"source": model, "origin": say("a model, version {}", in_use.get(model)), "n_rows": None, "loaded_at": None}
        for model in models_under(graph, name)
    ]
    return [
        table(
            "Lineage",
            Rows(loaded.sql, rows),
            source=("Model or source", text),
            origin=("Read from", text),
            n_rows=("Rows", count),
            loaded_at=("Loaded (UTC)", lambda when: moment(when) if when else word(None)),
        )
    ]
