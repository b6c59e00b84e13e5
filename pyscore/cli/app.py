"""The commands and their help. Each imports its stages when it runs, so that `--help` is quick."""

import gc
import io
import sys
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from rich.text import Text

from pyscore import api
from pyscore.cli.terminal import TerminalProgress, finish, messages, print_rows
from pyscore.errors import PyscoreError
from pyscore.version import __version__

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
progress = TerminalProgress()

ProjectOption = Annotated[
    Path | None,
    typer.Option("--project", "-p", metavar="PATH", help="The project's folder or settings file. [default: .]"),
]
ModelArgument = Annotated[str, typer.Argument(metavar="MODEL", help="A model's name in pyscore.toml.")]


class OutputFormat(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


FormatOption = Annotated[OutputFormat, typer.Option("--format", "-f", help="How to print the rows.")]
SheetOption = Annotated[str | None, typer.Option(metavar="NAME", help="The sheet, if a workbook has several.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print a summary as JSON, also if the run fails.")]
DateOption = Annotated[
    datetime | None,
    typer.Option("--date", formats=["%Y-%m-%d"], help="The run date in score histories. [default: today]"),
]


def _project(context: typer.Context, path: Path | None) -> api.Project:
    return api.Project(path or context.obj or ".", progress)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"pyscore {__version__}")
        raise typer.Exit


@app.callback()
def options(
    context: typer.Context,
    project: ProjectOption = None,
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Credit-risk models, fitted in Python and published as plain SQL views in a DuckDB warehouse.

    Try `pyscore demo`. For your own data, run `pyscore init FILE --target COLUMN` and then `pyscore build`.

    Exit status: 0 done, 2 bad input or settings, 3 a monitoring gate is breached, 1 anything else.
    A failed command leaves the warehouse as it was.
    """
    context.obj = project


@app.command()
def demo(
    context: typer.Context,
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="Where to write it. [default: pyscore-demo]")
    ] = None,
    project: ProjectOption = None,
) -> None:
    """Write and build an example project, on a synthetic lender."""
    from pyscore.commands.demo import demo

    finish(lambda: demo(folder or project or context.obj or Path("pyscore-demo"), progress), progress, as_json=False)


@app.command()
def init(
    context: typer.Context,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="CSV, Excel, Parquet and more, or a quoted pattern of files.")
    ],
    target: Annotated[str, typer.Option(metavar="COLUMN", help="The column that holds the outcome, or `last`.")],
    bad: Annotated[str | None, typer.Option(metavar="VALUE", help="The bad outcome, if it is not 1 or true.")] = None,
    key: Annotated[str | None, typer.Option(metavar="COLUMN", help="The column that identifies a row.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing pyscore.toml.")] = False,
    sheet: SheetOption = None,
    columns: Annotated[str | None, typer.Option(metavar="A,B,...", help="Names, for a file with no header.")] = None,
    decimal: Annotated[str | None, typer.Option(metavar="MARK", help="The decimal mark, if it is ambiguous.")] = None,
    date_format: Annotated[
        str | None, typer.Option(metavar="PATTERN", help="Such as %d/%m/%Y, if it is ambiguous.")
    ] = None,
    project: ProjectOption = None,
) -> None:
    """Write a pyscore.toml for your own file.

    It proposes the key and the features, and leaves out identifiers, constants, free text and columns that look like
    leaks of the target.
    """
    from pyscore.commands.init import init

    reading = {
        "sheet": sheet,
        "columns": columns and columns.split(","),
        "decimal": decimal,
        "date_format": date_format,
    }
    written = init(_project(context, project).path, file, target, bad, key, force, progress, reading)
    print(f"Wrote {written}. Read it over, then run `pyscore build`.")


@app.command()
def build(
    context: typer.Context,
    refit: Annotated[
        list[str] | None, typer.Option(metavar="MODEL", help="Fit this model again on today's data. May be repeated.")
    ] = None,
    run_date: DateOption = None,
    as_json: JsonOption = False,
    project: ProjectOption = None,
) -> None:
    """Fit new and changed models, and publish their views.

    It loads the sources, fits the models that are new or whose settings changed, checks their SQL against numpy,
    publishes the views and writes reports/index.html, all in one transaction.
    """
    from pyscore.commands.run import build

    finish(
        lambda: build(_project(context, project).settings, progress, refit or (), run_date and run_date.date()),
        progress,
        as_json,
    )


@app.command()
def refresh(
    context: typer.Context, run_date: DateOption = None, as_json: JsonOption = False, project: ProjectOption = None
) -> None:
    """Reload the sources and republish. It never fits.

    This is the nightly job: the stored models score the new rows, the gates are checked and the reports rewritten.
    """
    from pyscore.commands.run import refresh

    finish(
        lambda: refresh(_project(context, project).settings, progress, run_date and run_date.date()), progress, as_json
    )


@app.command()
def fit(
    context: typer.Context, model: ModelArgument, as_json: JsonOption = False, project: ProjectOption = None
) -> None:
    """Fit a new version of a model, as a challenger.

    The scores in use do not change. MODEL.comparison and MODEL.swapped_decisions set the two side by side.
    """
    from pyscore.commands.versions import fit

    finish(lambda: fit(_project(context, project).settings, model, progress), progress, as_json)


@app.command()
def promote(
    context: typer.Context,
    model: ModelArgument,
    version: Annotated[int, typer.Argument(metavar="VERSION", help="A number from `pyscore versions`.")],
    as_json: JsonOption = False,
    project: ProjectOption = None,
) -> None:
    """Put a version into use: the challenger, or an earlier one."""
    from pyscore.commands.versions import promote

    finish(lambda: promote(_project(context, project).settings, model, version, progress), progress, as_json)


@app.command()
def versions(
    context: typer.Context,
    model: Annotated[str | None, typer.Argument(metavar="[MODEL]", help="One model. [default: all]")] = None,
    format: FormatOption = OutputFormat.table,
    project: ProjectOption = None,
) -> None:
    """List the stored versions."""
    from pyscore.commands.versions import versions

    print_rows(versions(_project(context, project).settings, model), format)


@app.command()
def export(
    context: typer.Context,
    model: ModelArgument,
    version: Annotated[int | None, typer.Argument(metavar="[VERSION]", help="[default: the one in use]")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="A .json file. [default: print it]")] = None,
    project: ProjectOption = None,
) -> None:
    """Write a version of a model as JSON."""
    text = _project(context, project).export(model, version, out)
    print(text if out is None else f"Wrote {out}\n", end="")


@app.command("import")
def import_model(
    context: typer.Context,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="What `pyscore export` wrote.")],
    name: Annotated[str | None, typer.Option("--as", metavar="MODEL", help="[default: the name in the file]")] = None,
    as_json: JsonOption = False,
    project: ProjectOption = None,
) -> None:
    """Store an exported model as a new version.

    It becomes the challenger, or goes straight into use if the model has no version yet.
    """
    from pyscore.commands.versions import import_models

    finish(lambda: import_models(_project(context, project).settings, files, name, progress), progress, as_json)


@app.command()
def score(
    context: typer.Context,
    model: ModelArgument,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Any file that a source can be, with the model's features.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .csv, .parquet or .xlsx file. [default: print CSV]")
    ] = None,
    sheet: SheetOption = None,
    project: ProjectOption = None,
) -> None:
    """Score any file through a model's SQL."""
    from pyscore.commands.output import write_csv
    from pyscore.commands.score import score_file

    scores = score_file(_project(context, project).settings, model, file, out, progress, sheet)
    if out is None:
        write_csv(scores, sys.stdout.buffer)
    else:
        print(f"Wrote {len(scores):,} scores to {out}")


@app.command()
def sql(
    context: typer.Context,
    model: ModelArgument,
    dialect: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="postgres or spark; for scores alone, sqlite, snowflake, bigquery, sqlserver or trino."
        ),
    ] = None,
    target: Annotated[
        str | None, typer.Option(metavar="NAME", help="Take the dialect and tables from a target.")
    ] = None,
    project: ProjectOption = None,
) -> None:
    """Print the SQL that creates a model's views."""
    print(_project(context, project).sql(model, dialect, target), end="")


@app.command()
def deploy(
    context: typer.Context,
    target: Annotated[str, typer.Argument(metavar="TARGET", help="A name under [targets] in pyscore.toml.")],
    project: ProjectOption = None,
) -> None:
    """Create the views on PostgreSQL or Spark.

    They go live only once they score there as they do in DuckDB.
    """
    from pyscore.commands.deploy import deploy

    for each in deploy(_project(context, project).settings, target, progress):
        print(f"{each.model}: version {each.version} is live, as {each.views} views. {each.rows_checked:,} rows agree.")


@app.command()
def dbt(
    context: typer.Context,
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="A new folder, or a dbt project.")] = Path("dbt"),
    model: Annotated[list[str] | None, typer.Option(metavar="MODEL", help="May be repeated. [default: all]")] = None,
    project: ProjectOption = None,
) -> None:
    """Write the models as a dbt project."""
    print(f"Wrote {_project(context, project).dbt(folder, model or ())}. Run `dbt build` there.")


@app.command()
def query(
    context: typer.Context,
    statement: Annotated[
        str, typer.Argument(metavar="SQL", help="One statement, or - to read it from standard input.")
    ],
    format: FormatOption = OutputFormat.table,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a .csv, .parquet or .xlsx file instead.")
    ] = None,
    project: ProjectOption = None,
) -> None:
    """Run a read-only query on the warehouse."""
    from pyscore.commands.output import check_destination, write_file
    from pyscore.commands.query import query

    settings = _project(context, project).settings
    if out is not None:
        check_destination(out, *settings.source_paths())
    rows = query(settings, sys.stdin.read() if statement == "-" else statement)
    print_rows(rows, format) if out is None else write_file(rows, out)


@app.command()
def workbook(
    context: typer.Context,
    model: ModelArgument,
    out: Annotated[Path, typer.Option(metavar="FILE", help="An .xlsx file.")],
    project: ProjectOption = None,
) -> None:
    """Write a model's tables to an Excel workbook, for validators."""
    print(f"Wrote {_project(context, project).workbook(model, out)}")


@app.command()
def report(context: typer.Context, project: ProjectOption = None) -> None:
    """Rewrite the HTML reports from the published views."""
    print(f"Report: {_project(context, project).report()}")


def main() -> None:
    # SQL trees are many small objects that live long. At Python's own pace, scanning them takes a third of a build.
    gc.set_threshold(200_000, 20, 50)
    # Schedulers and Windows pipes often come with a narrower encoding than the users' labels need.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        app(prog_name="pyscore")
    except (PyscoreError, OSError) as error:
        progress.close()
        messages.print(Text.assemble(("error: ", "bold red"), str(error)))
        sys.exit(error.exit_status if isinstance(error, PyscoreError) else 1)
    finally:
        progress.close()
        gc.freeze()  # spares the last scan, on the way out
