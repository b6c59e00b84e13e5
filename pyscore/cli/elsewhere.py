"""The commands that take the models to other tools."""

from pathlib import Path
from typing import Annotated

import typer

from pyscore.api import Project
from pyscore.cli.options import ModelArgument, TakeOverOption, VerboseOption, on_a_project, progress

commands = typer.Typer()
TargetOption = Annotated[str | None, typer.Option(metavar="NAME", help="Take the dialect and tables from a target.")]


@commands.command()
@on_a_project
def sql(
    project: Project,
    model: ModelArgument,
    dialect: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="postgres or spark; for scores alone, sqlite, snowflake, bigquery, sqlserver or trino."
        ),
    ] = None,
    target: TargetOption = None,
    view: Annotated[
        str | None, typer.Option(metavar="NAME", help="Print just this view, such as scores, as one query.")
    ] = None,
) -> None:
    """Print the SQL that creates a model's views."""
    print(project.sql(model, dialect, target, view), end="")


@commands.command()
@on_a_project
def deploy(
    project: Project,
    target: Annotated[str, typer.Argument(metavar="TARGET", help="A name under [targets] in pyscore.toml.")],
    take_over: TakeOverOption = False,
) -> None:
    """Create the views on PostgreSQL or Spark.

    They go live only once they score there as they do in DuckDB.
    """
    from pyscore.commands.deploy import deploy

    for deployed in deploy(project.settings, target, progress, take_over):
        print(
            f"{deployed.model}: version {deployed.version} is live, as {deployed.views} views. "
            f"{deployed.rows_checked:,} rows agree."
        )


@commands.command()
@on_a_project
def dbt(
    project: Project,
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="A new folder, or a dbt project.")] = Path("dbt"),
    model: Annotated[list[str] | None, typer.Option(metavar="MODEL", help="May be repeated. [default: all]")] = None,
    dialect: Annotated[str | None, typer.Option(metavar="NAME", help="postgres, for dbt-postgres.")] = None,
    target: TargetOption = None,
) -> None:
    """Write the models as a dbt project."""
    print(f"Wrote {project.dbt(folder, model or (), dialect, target)}. Run `dbt build` there.")


@commands.command()
def schema(
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write it to this file. [default: print it]")] = None,
    verbose: VerboseOption = False,
) -> None:
    """Print the JSON Schema of pyscore.toml, with which an editor completes and checks it."""
    from pyscore.commands.schema import schema_text, write_schema

    if out is None:
        print(schema_text(), end="")
    else:
        print(f"Wrote {write_schema(out)}")


@commands.command()
@on_a_project
def dashboard(
    project: Project, out: Annotated[Path, typer.Option(metavar="FILE", help="A .zip file.")] = Path("dashboards.zip")
) -> None:
    """Write Superset dashboards: portfolio, performance, model health and provisions."""
    print(f"Wrote {project.dashboard(out)}. In Superset, choose Dashboards, then Import.")
