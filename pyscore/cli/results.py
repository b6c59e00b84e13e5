"""The commands that read results out of the warehouse."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from pyscore.api import Project
from pyscore.cli.options import (
    FormatOption,
    ModelArgument,
    OutputFormat,
    SetOption,
    SheetOption,
    on_a_project,
    progress,
    set_options,
)
from pyscore.cli.tables import print_rows

commands = typer.Typer()


@commands.command()
@on_a_project
def score(
    project: Project,
    model: ModelArgument,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Any file that a source can be, or the name of a table.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .csv, .parquet or .xlsx file. [default: print CSV]")
    ] = None,
    sheet: SheetOption = None,
    settings: SetOption = None,
) -> None:
    """Score any file or table through a model's SQL."""
    from pyscore.commands.score import score_file
    from pyscore.writers.result_files import write_csv

    scores = score_file(project.settings, model, file, out, progress, {"sheet": sheet} | set_options(settings))
    progress.rest = "the column `warnings`"
    progress.say_findings()
    if out is None:
        write_csv(scores, sys.stdout.buffer)
    else:
        print(f"Wrote {len(scores):,} scores to {out}")


@commands.command()
@on_a_project
def bins(project: Project, model: ModelArgument) -> None:
    """Print a model's fitted bins as TOML, to edit and paste into pyscore.toml."""
    print(project.bins(model), end="")


@commands.command()
@on_a_project
def query(
    project: Project,
    statement: Annotated[
        str, typer.Argument(metavar="SQL", help="One statement, or - to read it from standard input.")
    ],
    format: FormatOption = OutputFormat.table,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a .csv, .parquet or .xlsx file instead.")
    ] = None,
) -> None:
    """Run a read-only query on the warehouse."""
    from pyscore.commands.query import query
    from pyscore.writers.result_files import check_destination, write_file

    settings = project.settings
    if out is not None:
        check_destination(out, *settings.source_paths())
    statement = sys.stdin.read() if statement == "-" else statement
    rows = query(settings, statement)
    print_rows(rows, format, statement) if out is None else write_file(rows, out)


@commands.command()
@on_a_project
def workbook(
    project: Project, model: ModelArgument, out: Annotated[Path, typer.Option(metavar="FILE", help="An .xlsx file.")]
) -> None:
    """Write a model's tables to an Excel workbook, for validators."""
    print(f"Wrote {project.workbook(model, out)}")


@commands.command()
@on_a_project
def validate(
    project: Project,
    model: ModelArgument,
    out: Annotated[Path, typer.Option(metavar="FILE", help="An .html file.")],
    start: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="The first day, month or period. [default: the first]")
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="DATE", help="The last, which is included. [default: the last]")
    ] = None,
) -> None:
    """Write one page of a validator's tests on a window, with the verdict on top."""
    from pyscore.commands.validate import validate

    verdict = validate(project.settings, model, out, start, end)
    print(f"{verdict.label}. {verdict.reason}\nWrote {out}")


@commands.command()
@on_a_project
def report(project: Project) -> None:
    """Rewrite the HTML reports from the published views."""
    print(f"Report: {project.report()}")
