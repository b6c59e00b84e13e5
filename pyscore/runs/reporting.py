"""Makes each model's page from its views, and writes them all."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from pyscore.errors import concerning
from pyscore.findings import Finding
from pyscore.plans.fingerprints import Subject
from pyscore.plans.graph import upstream
from pyscore.plans.lineage import needs
from pyscore.progress import Progress
from pyscore.reports import fairness, grades, segments
from pyscore.reports.about import about_table
from pyscore.reports.across import of_one_target, with_the_others
from pyscore.reports.blocks import Chapter, Section
from pyscore.reports.files import ReportFolder
from pyscore.reports.formats import remark
from pyscore.reports.language import Language, joined, say
from pyscore.reports.model_page import ModelPage
from pyscore.reports.monitoring import health_of
from pyscore.reports.neutral import wording_for
from pyscore.reports.observations import SourcePage, source_page
from pyscore.reports.pages import run_figures, write_pages
from pyscore.reports.reader import AbsentView, Reader
from pyscore.reports.rivals import Origins
from pyscore.reports.strategy import with_strategy
from pyscore.resources import resource
from pyscore.runs.active_model import ActiveModel
from pyscore.runs.stored_models import findings_on
from pyscore.settings.project import ProjectSettings
from pyscore.warehouse.database import Connection, blaming
from pyscore.warehouse.run_log import record_figures
from pyscore.warehouse.store import Store

# The notes of a run that are about the model itself, and so belong on its page.
_RUN_NOTES = (
    "thin_best_bin",
    "elderly_marked_down",
    "protected_feature",
    "segment_ranks_worse",
    "segment_pd_too_low",
)


def write_reports(
    store: Store,
    project: ProjectSettings,
    pages: list[ModelPage],
    folder: ReportFolder,
    progress: Progress,
    is_run: bool = False,
) -> list[ModelPage]:
    """Write every page aside, and return the models' pages as they are shown. A run also records figures and alerts."""
    connection = store.catalog.connection
    origins = _origins(project, pages)
    pages = with_the_others(pages, origins, store.catalog)
    if is_run:
        record_figures(connection, list(run_figures(connection, pages)))
    source_pages = list(_source_pages(connection, store, project))
    write_pages(folder, templates_of(project), pages, of_one_target(pages, origins), source_pages, connection)
    # A model that the run keeps has brought its alerts along with its other findings.
    previous_findings = store.findings("run") if is_run else {}
    for page in pages:
        alerts = [
            Finding("note", str(alert), code="report_alert") for alert in (*page.health.falls, *page.section.alerts)
        ]
        alerts += [Finding("note", undecided, code="gate_undecided") for undecided in page.health.remarks]
        alerts = [alert for alert in alerts if alert not in previous_findings.get(page.name, [])]
        if is_run:
            store.record_findings(page.name, "run", alerts)
        for alert_finding in alerts:
            progress.found(page.name, alert_finding)
    return pages


def templates_of(project: ProjectSettings) -> list[Path]:
    """List the folders in which a template is looked for: the project's, and then pyscore's own."""
    return [*([project.locate(project.templates)] if project.templates else []), resource("templates")]


def language_of(project: ProjectSettings) -> Language:
    """Read the wording and number formats of the project's language, with its currency."""
    return replace(Language.read(project.language, templates_of(project)), currency=project.currency or "")


def _origins(project: ProjectSettings, pages: list[ModelPage]) -> Origins:
    """Trace the sources, if models of one target read different ones."""
    read = {(page.predicts, page.source) for page in pages if page.predicts}
    if len(read) == len({target for target, _ in read}):
        return {}
    graph = needs(project)
    return {name: set(map(str, upstream(graph, Subject("source", name)))) for name in project.sources}


def _source_pages(connection: Connection, store: Store, project: ProjectSettings) -> Iterator[SourcePage]:
    for name, source in project.sources.items():
        if source.observations is not None:
            found = store.findings("source").get(name, [])
            warnings, notes = (
                [remark(finding.wording) for finding in found if finding.is_warning == kind] for kind in (True, False)
            )
            if page := source_page(connection, name, source.observations, warnings, notes):
                yield page


@contextmanager
def reading_views(model: str, is_run: bool = False) -> Iterator[None]:
    """Have an error in a query on a model's views name the model. In a run, the views are known to be today's."""
    with (
        concerning(f"model '{model}'"),
        blaming("its views cannot be read", "Check its source, and run `pyscore refresh`.", sql_is_ours=is_run),
    ):
        yield


def page_of(store: Store, project: ProjectSettings, active: ActiveModel, reader: Reader) -> ModelPage:
    """Make a model's page from its own views, in the language that is being spoken."""
    stored = active.stored
    if active.tags.is_composite:  # scoring takes far longer than holding, and the drift needs the scores again
        reader.hold("scores")
    findings = findings_on(store, project, stored.name)
    with wording_for(stored.name, reader.predicts):
        section = _section(active, reader)
        health = health_of(reader, active.operations.gates.counted(findings), section)
    notes = [remark(finding.wording) for finding in active.model.findings if not finding.is_warning]
    notes += [remark(finding.wording) for finding in findings if finding.code in _RUN_NOTES]
    warnings = [remark(finding.wording) for finding in findings if finding.is_warning]
    identity = stored.name, stored.kind, stored.version, active.model.source
    return ModelPage(*identity, section, health, notes, warnings, active.kind.heading, reader.predicts)


def _section(active: ActiveModel, reader: Reader) -> Section:
    """Return the kind's own report, with the chapters that the settings of any model can add."""
    try:
        section = active.kind.report(reader)
        chapters = with_strategy(reader, section.chapters)
        chapters += [*segments.chapters(reader), *grades.chapters(reader), *fairness.chapters(reader)]
    except AbsentView as absent:
        reason = say("Its report needs the view `{}`, which is not in the warehouse.", absent)
        fix = "Run `pyscore refresh`, or raise the source's `sample_rows`."
        return Section(reason, [], [], alerts=[joined(reason, fix)])
    if active.operations.about is not None:
        chapters.insert(0, Chapter("data", "", [about_table(active.operations.about)]))
    return replace(section, chapters=chapters)
