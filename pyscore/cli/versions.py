"""The commands on a model's versions."""

from pathlib import Path
from typing import Annotated

import typer

from pyscore.api import Project
from pyscore.cli.options import (
    FormatOption,
    JsonOption,
    ModelArgument,
    OutputFormat,
    on_a_project,
    progress,
)
from pyscore.cli.tables import print_rows
from pyscore.cli.terminal import finish

commands = typer.Typer()


@commands.command()
@on_a_project
def fit(project: Project, model: ModelArgument, as_json: JsonOption = False) -> None:
    """Fit a new version of a model, as a challenger.

    The scores in use do not change. MODEL.comparison and MODEL.swapped_decisions set the two side by side.
    """
    from pyscore.commands.versions import fit

    finish(lambda: fit(project.settings, model, progress), progress, as_json)


@commands.command()
@on_a_project
def promote(
    project: Project,
    model: ModelArgument,
    version: Annotated[int, typer.Argument(metavar="VERSION", help="A number from `pyscore versions`.")],
    as_json: JsonOption = False,
) -> None:
    """Put a version into use: the challenger, or an earlier one."""
    from pyscore.commands.versions import promote

    finish(lambda: promote(project.settings, model, version, progress), progress, as_json)


@commands.command()
@on_a_project
def versions(
    project: Project,
    model: Annotated[str | None, typer.Argument(metavar="[MODEL]", help="One model. [default: all]")] = None,
    format: FormatOption = OutputFormat.table,
) -> None:
    """List the stored versions."""
    from pyscore.commands.versions import versions

    print_rows(versions(project.settings, model), format)


@commands.command()
@on_a_project
def export(
    project: Project,
    model: ModelArgument,
    version: Annotated[int | None, typer.Argument(metavar="[VERSION]", help="[default: the one in use]")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="A .json file. [default: print it]")] = None,
) -> None:
    """Write a version of a model as JSON."""
    text = project.export(model, version, out)
    print(text if out is None else f"Wrote {out}\n", end="")


@commands.command("import")
@on_a_project
def import_model(
    project: Project,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="What `pyscore export` wrote.")],
    name: Annotated[str | None, typer.Option("--as", metavar="MODEL", help="[default: the name in the file]")] = None,
    as_json: JsonOption = False,
) -> None:
    """Store an exported model as a new version.

    It becomes the challenger, or goes straight into use if the model has no version yet.
    """
    from pyscore.commands.versions import import_models

    finish(lambda: import_models(project.settings, files, name, progress), progress, as_json)
