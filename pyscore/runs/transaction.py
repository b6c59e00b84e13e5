"""A run: one transaction from sources to views, and the files that are swapped in after it."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from datetime import datetime
from functools import partial

from pyscore import signals
from pyscore.errors import InputError, NotCopiedError, outcome_of
from pyscore.reports.files import ReportFolder
from pyscore.runs import repeated_run
from pyscore.runs.copies.swaps import replacing
from pyscore.runs.last_run import Inputs, LastRun, source_stamps
from pyscore.runs.request import Request
from pyscore.runs.results import Prepared, RunResult
from pyscore.warehouse.database import Connection, explained, writing
from pyscore.warehouse.run_log import Outcome, finish_run, now, record_run

# What `pyscore.runs` says from the commit until the files are in place, and for good if the run is killed then.
_UNFINISHED = NotCopiedError("the run ended before its copies and reports were in place. Run `pyscore refresh`.")


def run(request: Request) -> RunResult:
    project, command = request.project, request.command
    if not project.sources and not project.models:
        raise InputError("pyscore.toml declares no source and no model. `pyscore init` writes a starting point.")
    signals.unshield()
    started, reports = now(), ReportFolder(project.reports_path)
    # The files are swapped in after the commit and before the lock is let go, so two runs cannot interleave.
    with writing(project.warehouse_path, project.warehouse, request.progress) as connection, ExitStack() as ending:
        ending.callback(reports.discard)
        try:
            connection.begin()
            prepared = _prepare(request, connection, reports, ending)
            result = prepared.result
            outcome = result.status, result.exit_status, result.message
            if result.status == "held":
                reports.keep_only(reports.monitoring)
                signals.shield()
                connection.rollback()
                _record_alone(connection, command, started, outcome)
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
                _record_alone(connection, command, started, outcome_of(cause))
            if cause is error:
                raise
            raise cause from None
        failure = _swap_in([partial(_swap_reports, reports), *prepared.swaps])
        finish_run(connection, result.run, outcome if failure is None else outcome_of(failure))
        if failure is None and prepared.memo is not None:
            prepared.memo.save(project, connection)
    if failure is not None:
        raise failure
    return result


def _prepare(request: Request, connection: Connection, reports: ReportFolder, ending: ExitStack) -> Prepared:
    project, today, last = request.project, None, None
    as_they_were = source_stamps(project)
    if request.may_skip and not project.frames:
        today = Inputs.of(project, request.run_date.isoformat())
        last = LastRun.read(project, today)
        if last is not None and last.stands(project, today):
            return repeated_run.prepare(request, connection, reports, last, ending)
    from pyscore.runs import full_run  # its imports take longer than all of a repeated run

    prepared = full_run.prepare(request, connection, reports, today, last, ending)
    # A file that came or changed meanwhile may not have been read as its digest says.
    return prepared if as_they_were == source_stamps(project) else replace(prepared, memo=None)


def _swap_reports(reports: ReportFolder) -> None:
    with replacing(reports.path):
        reports.swap_in()


def _swap_in(swaps: Sequence[Callable[[], None]]) -> NotCopiedError | None:
    """One that fails does not hold up the others."""
    failures = []
    for swap in swaps:
        try:
            swap()
        except NotCopiedError as error:
            failures.append(error)
    return next(iter(failures), None)


def _record_alone(connection: Connection, command: str, started: datetime, outcome: Outcome) -> None:
    """For a run whose own changes were undone. A warehouse that has never been built stays untouched."""
    from pyscore.warehouse.catalog import Catalog
    from pyscore.warehouse.store import Store

    if Store(Catalog(connection)).exists:
        record_run(connection, command, started, outcome)
