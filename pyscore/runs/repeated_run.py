"""Carries out the empty plan: the run records itself, and says again what the last one said."""

from contextlib import ExitStack
from dataclasses import replace
from typing import get_args

from pyscore.plans.last_run import LastRun
from pyscore.plans.steps import Plan, Request
from pyscore.progress import Progress
from pyscore.reports.files import ReportFolder
from pyscore.runs.results import ModelResult, Prepared, RunResult, status_of
from pyscore.settings.project import ProjectSettings
from pyscore.warehouse.database import Connection
from pyscore.warehouse.run_log import Stage, next_run, now, read_findings, repeat_figures


def repeat(
    project: ProjectSettings,
    request: Request,
    plan: Plan,
    last: LastRun,
    connection: Connection,
    reports: ReportFolder,
    progress: Progress,
    ending: ExitStack,
) -> Prepared:
    """Prepare a run that changes nothing: repeat the last one's figures and warnings, and restamp the copies."""
    models = [replace(ModelResult(**model), fitted=False, action="keep") for model in last.models]
    status = status_of(project, request, models)
    findings = read_findings(connection, *get_args(Stage))
    result = RunResult(next_run(connection), request.command, status, models, reports.index, findings, plan)
    repeat_figures(connection, last.run)
    reports.add(reports.index, last.quiet_index)
    reports.quiet_index = last.quiet_index
    reports.keeps_other_pages = True
    progress.note(f"nothing has changed since run {last.run}, so its results stand.")
    for stage in get_args(Stage):
        for name, named_findings in read_findings(connection, stage).items():
            # Every run tells the warnings, and all that it finds in today's rows.
            for finding in (finding for finding in named_findings if finding.is_warning or stage == "run"):
                progress.found(f"source {name}" if stage == "source" else name, finding)
    if project.publish is None:
        return Prepared(result, last.products)
    from pyscore.runs.copies.publisher import Copies

    copies = Copies(project, project.publish, result.run)
    ending.callback(copies.discard)
    copies.restamp(connection, last.products.copied, now())
    return Prepared(result, last.products, [copies.swap_file, copies.swap_folder])
