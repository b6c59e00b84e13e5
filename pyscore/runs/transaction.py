"""A run: one transaction from sources to views, and the files that are swapped in after it."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import asdict
from datetime import datetime
from functools import partial

from pyscore import log, signals
from pyscore.errors import NotCopiedError, outcome_of
from pyscore.plans.last_run import LastRun, copy_stamps, report_stamps
from pyscore.plans.planner import make_plan
from pyscore.plans.state import read_state, source_stamps
from pyscore.plans.steps import Request, is_empty
from pyscore.progress import Progress
from pyscore.reports.files import ReportFolder
from pyscore.runs.copies.swaps import replacing
from pyscore.runs.repeated_run import repeat
from pyscore.runs.results import Prepared, RunResult
from pyscore.settings.project import ProjectSettings
from pyscore.warehouse.database import Connection, explained, writing
from pyscore.warehouse.run_log import Outcome, finish_run, now, record_run

# What `pyscore.runs` says from the commit until the files are in place, and for good if the run is killed then.
_UNFINISHED = NotCopiedError("the run ended before its copies and reports were in place. Run `pyscore refresh`.")


def run(project: ProjectSettings, request: Request, progress: Progress) -> RunResult:
    """Plan the request and carry it out, wholly or not at all."""
    signals.unshield()
    command = request.command
    started = now()
    reports = ReportFolder(project.reports_path)
    # The files are swapped in after the commit and before the lock is let go, so two runs cannot interleave.
    with writing(project.warehouse_path, project.warehouse, progress) as connection, ExitStack() as ending:
        ending.callback(reports.discard)
        last = LastRun.read(project)
        files_at_the_start = source_stamps(project)
        try:
            connection.begin()
            prepared = _prepare(project, request, last, connection, reports, progress, ending)
            result = prepared.result
            outcome = result.status, result.exit_status, result.message
            if result.status == "held":
                reports.keep_only(reports.monitoring)
                signals.shield()
                connection.rollback()
                _record_alone(project, connection, last, command, started, outcome)
                reports.swap_in()
                return result
            record_run(connection, command, started, outcome_of(_UNFINISHED))
            signals.shield()
            prepared.go_live()
            connection.commit()
        except BaseException as error:
            cause = explained(signals.cause_of(error))
            with suppress(Exception):  # the cause may well be that nothing can be written
                connection.rollback()
            with suppress(Exception):
                _record_alone(project, connection, last, command, started, outcome_of(cause))
            if cause is error:
                raise
            raise cause from None
        failure = _swap_in([partial(_swap_reports, reports), *prepared.swaps])
        finish_run(connection, result.run, outcome if failure is None else outcome_of(failure))
        # A file that came or changed meanwhile may not have been read as its digest says.
        if failure is None and files_at_the_start == source_stamps(project):
            worked = last.run if last is not None and is_empty(result.plan) else result.run
            models = list(map(asdict, result.models))
            stamps = report_stamps(project), copy_stamps(project)
            LastRun(worked, models, reports.quiet_index, prepared.products, *stamps).save(project, connection)
    if failure is not None:
        raise failure
    return result


def _prepare(
    project: ProjectSettings,
    request: Request,
    last: LastRun | None,
    connection: Connection,
    reports: ReportFolder,
    progress: Progress,
    ending: ExitStack,
) -> Prepared:
    with log.stage("Planning"):
        state = read_state(project, request, connection, last)
        plan = make_plan(request, state)
    for step in plan:
        log.logger.info("Planned: %(action)s %(kind)s %(name)s, since %(reason)s", step.summary())
    for copy in project.unshared_copies:
        progress.note(
            f"`publish.{copy}` is the usual warehouse's copy, and is not written. For one of this environment, "
            f"set another path under [environments.{project.environment}]."
        )
    if last is not None and is_empty(plan):
        return repeat(project, request, plan, last, connection, reports, progress, ending)
    from pyscore.runs.full_run import FullRun  # its imports take longer than all of an empty plan

    return FullRun(project, request, state, last, connection, progress, ending).prepare(plan, reports)


def _swap_reports(reports: ReportFolder) -> None:
    with replacing(reports.path):
        reports.swap_in()


def _swap_in(swaps: Sequence[Callable[[], None]]) -> NotCopiedError | None:
    """Do each swap, and return the first failure. One that fails does not hold up the others."""
    failures = []
    for swap in swaps:
        try:
            swap()
        except NotCopiedError as error:
            failures.append(error)
    return next(iter(failures), None)


def _record_alone(
    project: ProjectSettings,
    connection: Connection,
    last: LastRun | None,
    command: str,
    started: datetime,
    outcome: Outcome,
) -> None:
    """Record a run whose own changes were undone. A warehouse that has never been built stays untouched."""
    from pyscore.warehouse.catalog import Catalog
    from pyscore.warehouse.store import Store

    if Store(Catalog(connection)).exists:
        record_run(connection, command, started, outcome)
    if last is not None:
        last.save(project, connection)
