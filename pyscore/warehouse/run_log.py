"""What each run records: its row in `pyscore.runs`, its figures and its findings."""

import json
from datetime import UTC, datetime
from typing import Literal

from pyscore.findings import Finding
from pyscore.model.earlier_findings import code_of
from pyscore.version import __version__
from pyscore.warehouse.database import Connection, literal, one_row

# Status, exit status and message.
Outcome = tuple[str, int, str | None]
Stage = Literal["source", "fit", "run"]


def now() -> datetime:
    """Return the time in UTC, with no zone attached, as the store's timestamps are."""
    return datetime.now(UTC).replace(tzinfo=None)


def _listed(*values: object) -> str:
    """Return values as SQL literals."""
    return ", ".join("NULL" if value is None else literal(str(value)) for value in values)


def next_run(connection: Connection) -> int:
    """Return the number that the run which is under way will be recorded with."""
    return int(one_row(connection, "SELECT COALESCE(MAX(run), 0) + 1 FROM pyscore.runs")[0])


def record_run(connection: Connection, command: str, started: datetime, outcome: Outcome) -> None:
    """Add a row to `pyscore.runs`."""
    row = _listed(next_run(connection), command, started, now(), __version__, *outcome)
    connection.execute(f"INSERT INTO pyscore.runs VALUES ({row})")


def finish_run(connection: Connection, run: int, outcome: Outcome) -> None:
    """Set a recorded run's outcome and end, once its files are in place."""
    columns = ("finished_at", "status", "exit_status", "message")
    changes = (f"{name} = {_listed(value)}" for name, value in zip(columns, (now(), *outcome), strict=True))
    connection.execute(f"UPDATE pyscore.runs SET {', '.join(changes)} WHERE run = {run}")


def record_figures(connection: Connection, figures: list[tuple[str, str, float | None, str | None]]) -> None:
    """Store the key figures of the run that is about to be recorded."""
    if figures:
        listed = ", ".join([f"({next_run(connection)}, ?, ?, ?, ?)"] * len(figures))
        connection.execute(
            f"INSERT INTO pyscore.run_figures VALUES {listed}", [value for row in figures for value in row]
        )


def repeat_figures(connection: Connection, run: int) -> None:
    """Store an earlier run's figures again, for one that found every source as that left it."""
    connection.execute(
        f"INSERT INTO pyscore.run_figures SELECT * REPLACE ({next_run(connection)} AS run) FROM pyscore.run_figures "
        f"WHERE run = {run}; UPDATE pyscore.sources SET loaded_at = {_listed(now())}"
    )


def finding_row(name: str, stage: Stage, finding: Finding) -> tuple[str | None, ...]:
    """Return a finding's row of `pyscore.findings`."""
    parameters = json.dumps(finding.parameters, ensure_ascii=False)
    return name, finding.severity, finding.feature, finding.message, stage, finding.code, finding.template, parameters


def read_findings(connection: Connection, *stages: Stage) -> dict[str, list[Finding]]:
    """Return the findings of these stages by model or source, warnings first."""
    listed = f"FROM pyscore.findings WHERE stage IN ({_listed(*stages)}) ORDER BY severity DESC, rowid"
    found: dict[str, list[Finding]] = {}
    for name, severity, feature, message, _, *added in connection.execute(listed).fetchall():
        # Format 2 lacks the last columns, and its rows have NULL there once they are added.
        code, template, parameters = added or (None, None, None)
        finding = Finding(
            severity, message, feature, code or code_of(message), template, json.loads(parameters or "{}")
        )
        found.setdefault(name, []).append(finding)
    return found
