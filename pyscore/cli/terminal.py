"""What the command shows: notes and progress bars on standard error, results on standard output."""

from __future__ import annotations

import json
import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from typing import TYPE_CHECKING, TypeVar

from rich.console import Console
from rich.text import Text

from pyscore import log
from pyscore.cli.digest import digest
from pyscore.errors import GateError, outcome_of
from pyscore.findings import Finding
from pyscore.progress import Progress

if TYPE_CHECKING:
    from rich.progress import Progress as Bars

    from pyscore.runs.results import RunResult

T = TypeVar("T")

# Messages hold users' names and values, so nothing in them is taken for markup or folded.
messages = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def log_to_the_terminal(wanted: bool) -> bool:
    """Print the log on standard error, for --verbose."""
    if wanted and not log.logger.handlers:
        handler = logging.StreamHandler(sys.stderr)
        handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
        log.logger.addHandler(handler)
        log.logger.setLevel(logging.DEBUG)
    return wanted


class TerminalProgress(Progress):
    """Prints notes, findings and bars. Bars show on a terminal only, so a scheduler's log holds just the notes."""

    def __init__(self) -> None:
        self._bars: Bars | None = None
        self.notes: list[str] = []
        self._unsaid: list[tuple[str, Finding]] = []
        # Whether --json was given, and nothing has been printed for it yet.
        self.owes_json = False
        # Where the findings that do not fit on a screen can be read.
        self.rest = 'pyscore query "from pyscore.findings"'

    def note(self, text: str) -> None:
        self.notes.append(text)
        messages.print(Text.assemble(("note: ", "yellow"), text))

    def found(self, subject: str, finding: Finding) -> None:
        self.notes.append(f"{subject}: {finding.message}")
        self._unsaid.append((subject, finding))

    def say_findings(self) -> None:
        """Print the findings so far. They wait for the end of the work, so that the warnings can come first."""
        self.close()
        for severity, line in digest(self._unsaid, self.rest):
            messages.print(Text.assemble((f"{severity}: ", "bold red" if severity == "warning" else "yellow"), line))
        self._unsaid = []

    @contextmanager
    def _task(self, description: str, total: int | None) -> Iterator[Callable[[], None]]:
        """Show a bar while the block runs, and give it the function that advances the bar."""
        if not messages.is_terminal or log.logs_statements():
            with log.stage(description):
                yield lambda: None
            return
        bars = self._bars = self._bars or _new_bars()
        bars.start()
        task = bars.add_task(description, total=total)
        try:
            yield lambda: bars.advance(task)
        finally:
            bars.remove_task(task)
            if not bars.tasks:
                self.close()

    @contextmanager
    def working(self, description: str) -> Iterator[None]:
        with self._task(description, None):
            yield

    def track(self, items: Sequence[T], description: str) -> Iterator[T]:
        with self._task(description, len(items)) as advance:
            for item in items:
                yield item
                advance()

    def close(self) -> None:
        """Take the progress bars off the screen."""
        if self._bars is not None and self._bars.live.is_started:
            self._bars.stop()


def _new_bars() -> Bars:
    from rich import progress  # a scheduler's run never needs this, and it is slow to import

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TimeElapsedColumn(),
    )
    return progress.Progress(*columns, console=messages, transient=True)


def finish(run: Callable[[], RunResult], progress: TerminalProgress, as_json: bool) -> None:
    """Make the run and say how it went. A failure or a breached gate is raised on, to set the exit status."""
    result = run()
    progress.owes_json = False
    progress.say_findings()
    if as_json:
        findings = [
            {"model": name, **asdict(finding)}
            for name, named_findings in result.findings.items()
            for finding in named_findings
        ]
        outcome = {
            "exit_status": result.exit_status,
            "message": result.message,
            "notes": progress.notes,
            "findings": findings,
        }
        summary = {"run": result.run, "command": result.command, "status": result.status, "report": result.report}
        summary |= {"models": list(map(asdict, result.models)), "steps": [step.summary() for step in result.plan]}
        print(json.dumps(summary | outcome, default=str))
    else:
        for model in result.models:
            state = "fitted" if model.fitted else "adjusted" if model.action == "adjust" else "in use"
            state = "held back" if result.status == "held" and model.action in ("fit", "adjust", "promote") else state
            rival = f" Version {model.challenger} is its challenger." if model.challenger else ""
            print(f"{model.model}: {model.kind} version {model.version}, {state}. {model.headline}{rival}")
        print(f"Report: {result.report}")
    if result.message is not None:
        raise GateError(result.message)


def say_failure(error: BaseException, progress: TerminalProgress) -> int:
    """Print an error, also as JSON if that was asked for, and return the exit status."""
    status, exit_status, message = outcome_of(error)
    if progress.owes_json:
        outcome = {"status": status, "exit_status": exit_status, "message": message}
        print(json.dumps(outcome | {"notes": progress.notes, "findings": []}))
    progress.say_findings()
    messages.print(Text.assemble(("error: ", "bold red"), message))
    return exit_status
