"""The commands on the books: closing, correcting, verifying and backing up."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from pyscore.api import Project
from pyscore.cli.options import JsonOption, on_a_project, progress
from pyscore.cli.terminal import finish
from pyscore.errors import GateError

commands = typer.Typer()
_DAY = ["%Y-%m-%d"]
ModelsOption = Annotated[
    list[str] | None, typer.Option("--model", metavar="MODEL", help="May be repeated. [default: all]")
]
RestateOption = Annotated[bool, typer.Option("--restate", help="Also recompute the later closings that rest on it.")]
NoteOption = Annotated[str | None, typer.Option(metavar="TEXT", help="Kept in the record, such as who approved it.")]


@commands.command()
@on_a_project
def close(
    project: Project,
    on: Annotated[datetime, typer.Option("--date", formats=_DAY, help="The month-end.")],
    replace: Annotated[bool, typer.Option("--replace", help="Close a date again, or one before the latest.")] = False,
    same_version: Annotated[
        bool, typer.Option("--same-version", help="With --replace: use the version that the date was booked with.")
    ] = False,
    restate: RestateOption = False,
    note: NoteOption = None,
    models: ModelsOption = None,
    as_json: JsonOption = False,
) -> None:
    """Store a month-end's provisions for good.

    It reloads the sources as `refresh` does. A loan whose loss cannot be computed stops it.
    """
    from pyscore.commands.books import close

    flags = {"replace": replace, "same_version": same_version, "restate": restate}
    finish(lambda: close(project.settings, on.date(), models or (), progress, note=note, **flags), progress, as_json)


@commands.command()
@on_a_project
def void(
    project: Project,
    on: Annotated[datetime, typer.Option("--date", formats=_DAY, help="The date that was closed.")],
    why: Annotated[str, typer.Option(metavar="TEXT", help="The reason, which is kept in the record.")],
    restate: RestateOption = False,
    models: ModelsOption = None,
    as_json: JsonOption = False,
) -> None:
    """Withdraw a closing from the books. Its rows are kept."""
    from pyscore.commands.books import void

    finish(lambda: void(project.settings, on.date(), why, models or (), progress, restate=restate), progress, as_json)


@commands.command()
@on_a_project
def restate(
    project: Project, note: NoteOption = None, models: ModelsOption = None, as_json: JsonOption = False
) -> None:
    """Recompute the closings that rest on a superseded one.

    Each keeps the version and the inputs that it stored, so no file is needed. Only its probation changes.
    """
    from pyscore.commands.books import restate

    finish(lambda: restate(project.settings, models or (), note, progress), progress, as_json)


@commands.command()
@on_a_project
def verify(
    project: Project,
    on: Annotated[datetime | None, typer.Option("--date", formats=_DAY, help="One date. [default: all]")] = None,
    models: ModelsOption = None,
) -> None:
    """Re-perform closings to the cent. It changes nothing.

    Each is computed again from the inputs, the version and the probation of its day. A difference exits with 3.
    """
    from pyscore.commands.books import verify

    result = verify(project.settings, on and on.date(), models or (), progress)
    progress.say_findings()
    for closing in result.closings:
        status = "" if closing.status == "stands" else f", {closing.status}"
        version = f"{closing.model_version}" + (
            "" if closing.booked_as == closing.model else f" of '{closing.booked_as}'"
        )
        print(
            f"{closing.model}: {closing.closed_on} (run {closing.run}{status}), version {version}, "
            f"{closing.n_rows:,} loans, {closing.provision:,.2f}: {'DIFFERS' if closing.difference else 'agrees'}."
        )
    if result.differences:
        raise GateError(" ".join(result.differences))


@commands.command()
@on_a_project
def backup(project: Project, file: Annotated[Path, typer.Argument(metavar="FILE", help="Where to write it.")]) -> None:
    """Write the whole warehouse to one checked file."""
    print(f"Wrote {project.backup(file)}. Keep it with pyscore.toml, away from this disk.")


@commands.command()
@on_a_project
def restore(
    project: Project, file: Annotated[Path, typer.Argument(metavar="FILE", help="What `backup` wrote.")]
) -> None:
    """Put a backup in the warehouse's place.

    A damaged or foreign backup is refused. The warehouse that stood there is kept beside it.
    """
    print(f"Restored {project.restore(file)}. Run `pyscore refresh` to renew the reports and the copies.")
