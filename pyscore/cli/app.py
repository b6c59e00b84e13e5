"""The command. Each of its verbs imports its stages when it runs, so that `--help` is quick."""

import gc
import io
import sys
from typing import Annotated

import typer

from pyscore import log, signals
from pyscore.cli import books, building, elsewhere, results, versions
from pyscore.cli.options import EnvOption, ProjectOption, VerboseOption, progress
from pyscore.cli.terminal import say_failure
from pyscore.version import __version__

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for group in (building, books, versions, results, elsewhere):
    app.add_typer(group.commands)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"pyscore {__version__}")
        raise typer.Exit


@app.callback()
def options(
    context: typer.Context,
    project: ProjectOption = None,
    env: EnvOption = None,
    verbose: VerboseOption = False,
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Credit-risk models, fitted in Python and published as plain SQL views in a DuckDB warehouse.

    Try `pyscore demo`. For your own data, run `pyscore init FILE --target COLUMN` and then `pyscore build`.

    Exit status: 0 done, 2 bad input or settings, 3 a monitoring gate is breached or a closing does not verify,
    1 anything else.
    A failed command leaves the warehouse as it was.
    """
    context.obj = project


def main() -> None:
    """Run the command line, and turn any failure into a message and an exit status."""
    # SQL trees are many small objects that live long. At Python's own pace, scanning them takes a third of a build.
    gc.set_threshold(200_000, 20, 50)
    # Schedulers and Windows pipes often come with a narrower encoding than the users' labels need.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        with signals.listening():
            app(prog_name="pyscore")
    except Exception as error:
        log.logger.debug("The command failed here:", exc_info=True)
        sys.exit(say_failure(signals.cause_of(error), progress))
    finally:
        progress.say_findings()
