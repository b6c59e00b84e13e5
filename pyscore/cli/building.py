"""The commands that start a project and run it."""

from pathlib import Path
from typing import Annotated

import typer

from pyscore.api import Project
from pyscore.cli.options import (
    DateOption,
    JsonOption,
    ProjectOption,
    SetOption,
    SheetOption,
    TakeOverOption,
    VerboseOption,
    on_a_project,
    progress,
    set_options,
)
from pyscore.cli.plans import print_plan
from pyscore.cli.terminal import finish

commands = typer.Typer()
RefitOption = Annotated[
    list[str] | None, typer.Option(metavar="MODEL", help="Fit this model again on today's data. May be repeated.")
]


@commands.command()
def demo(
    context: typer.Context,
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="Where to write it. [default: pyscore-demo]")
    ] = None,
    project: ProjectOption = None,
    verbose: VerboseOption = False,
) -> None:
    """Write and build an example project, on a synthetic lender."""
    from pyscore.commands.demo import demo

    finish(lambda: demo(folder or project or context.obj or Path("pyscore-demo"), progress), progress, as_json=False)


@commands.command()
def init(
    context: typer.Context,
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE",
            help="CSV, Excel, Parquet and more, a folder or a quoted pattern; or a DuckDB file, a SQLite file or a "
            "PostgreSQL URL.",
        ),
    ],
    table: Annotated[str | None, typer.Option(metavar="SCHEMA.TABLE", help="The database's table or view.")] = None,
    target: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The column of the outcome, or `last`. A ledger has none.")
    ] = None,
    kind: Annotated[
        str | None, typer.Option("--kind", metavar="KIND", help="scorecard, ledger, provision, survival or profit.")
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="ROLE=NAME", help="Such as period=month or lgd=0.6, if not found. May be repeated."),
    ] = None,
    bad: Annotated[list[str] | None, typer.Option(metavar="VALUE", help="A bad outcome. May be repeated.")] = None,
    good: Annotated[
        list[str] | None,
        typer.Option(metavar="VALUE", help="A good outcome. May be repeated; the rest are then unknown."),
    ] = None,
    key: Annotated[str | None, typer.Option(metavar="COLUMN", help="The column that identifies a row.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing pyscore.toml.")] = False,
    sheet: SheetOption = None,
    columns: Annotated[str | None, typer.Option(metavar="A,B,...", help="Names, for a file with no header.")] = None,
    decimal: Annotated[str | None, typer.Option(metavar="MARK", help="The decimal mark, if it is ambiguous.")] = None,
    date_format: Annotated[
        str | None, typer.Option(metavar="PATTERN", help="Such as %d/%m/%Y, if it is ambiguous.")
    ] = None,
    settings: SetOption = None,
    project: ProjectOption = None,
    verbose: VerboseOption = False,
) -> None:
    """Write a pyscore.toml for your own file or table.

    It proposes the key, the special codes and the features. It leaves out identifiers, constants, free text and
    columns that look known only after the outcome, each with the reason. Given a ledger and no target, it proposes a
    behaviour score and a portfolio forecast, or with `--kind provision` the models of a month-end provision.
    """
    from pyscore.commands.file_study import Wanted
    from pyscore.commands.init import init
    from pyscore.fit.proposal.outcome import Classes

    reading = {
        "sheet": sheet,
        "columns": columns and columns.split(","),
        "decimal": decimal,
        "date_format": date_format,
    }
    progress.rest = "the comments of the settings file"
    roles = {role: name for role, _, name in (written_role.partition("=") for written_role in column or [])}
    wanted = Wanted(kind, target, Classes(bad or [], good or []), key, roles)
    written = init(
        project or context.obj or Path(), file, table, wanted, force, progress, reading | set_options(settings)
    )
    progress.say_findings()
    print(f"Wrote {written}. Read it over, then run `pyscore build`.")


@commands.command()
@on_a_project
def plan(
    project: Project,
    trial: Annotated[bool, typer.Option("--try", help="Do the work and undo it, to see what would change.")] = False,
    refit: RefitOption = None,
    run_date: DateOption = None,
    take_over: TakeOverOption = False,
    as_json: JsonOption = False,
) -> None:
    """List what `build` would do, and why. It stores nothing.

    With --try it also reports the decisions that would change, and the shift in PD and provision.
    """
    from pyscore.commands.build import plan

    day = run_date and run_date.date()
    print_plan(plan(project.settings, progress, refit or (), day, take_over, trial), progress, as_json)


@commands.command()
@on_a_project
def build(
    project: Project,
    refit: RefitOption = None,
    run_date: DateOption = None,
    take_over: TakeOverOption = False,
    as_json: JsonOption = False,
) -> None:
    """Fit new and changed models, and publish their views.

    It loads the sources, fits the models that are new or whose settings changed, checks their SQL against numpy,
    publishes the views and writes reports/index.html, all in one transaction. `plan` shows this beforehand.
    """
    from pyscore.commands.build import build

    day = run_date and run_date.date()
    finish(lambda: build(project.settings, progress, refit or (), day, take_over), progress, as_json)


@commands.command()
@on_a_project
def refresh(
    project: Project, run_date: DateOption = None, take_over: TakeOverOption = False, as_json: JsonOption = False
) -> None:
    """Reload the sources and republish. It never fits.

    This is the nightly job: the stored models score the new rows, the gates are checked and the reports rewritten.
    """
    from pyscore.commands.build import refresh

    finish(lambda: refresh(project.settings, progress, run_date and run_date.date(), take_over), progress, as_json)
