"""`dashboard`: writes Superset dashboards on the published copy."""

from pathlib import Path

from pyscore.errors import InputError
from pyscore.progress import Progress
from pyscore.reports.dashboards.boards import dashboards
from pyscore.reports.dashboards.datasets import Copy
from pyscore.reports.dashboards.layout import ModelFacts
from pyscore.reports.dashboards.superset import Bundle
from pyscore.reports.language import speaking
from pyscore.runs.copies.parquet_views import VIEWS_FILE
from pyscore.runs.copies.tables import ESSENTIALS
from pyscore.runs.reporting import language_of
from pyscore.settings.project import MART_SCHEMA, ProjectSettings, WarehouseSettings
from pyscore.warehouse.database import connect
from pyscore.writers.result_files import write_bytes


def dashboard(project: ProjectSettings, out: Path, progress: Progress) -> Path:
    """Write a Superset bundle for the views that the published copy has, and name the charts that it lacks."""
    if out.suffix.lower() != ".zip" or out.resolve() in [path.resolve() for path in project.source_paths()]:
        raise InputError(f"Superset imports a .zip file, and {out} is none or is an input. Choose another --out.")
    if not out.parent.is_dir():
        raise InputError(f"there is no folder {out.parent}. Create it, or choose another --out.")
    path = _copy_of(project)
    facts = {
        name: ModelFacts(project.operations[name].carry, model.outcome_column())
        for name, model in project.models.items()
    }
    views = project.publish.views if project.publish else None
    with connect(path, WarehouseSettings(), read_only=True) as connection, speaking(language_of(project)):
        copy = Copy(connection)
        if not copy.has_mart:
            raise InputError(
                f'the copy has no schema `{MART_SCHEMA}`. Add "{ESSENTIALS}" to `publish.views` if that is set, '
                f"give no model or file the name {MART_SCHEMA}, and run `pyscore refresh`."
            )
        boards, notes = dashboards(copy, facts, views is not None and {ESSENTIALS, MART_SCHEMA}.isdisjoint(views))
    write_bytes(Bundle(project.folder.name, path.as_posix()).zipped(boards), out)
    for note in notes:
        progress.note(note)
    return out


def _copy_of(project: ProjectSettings) -> Path:
    """Return the file for Superset: the views over the Parquet folder if there is one, as those never go stale."""
    if (settings := project.publish) is None:
        raise InputError(
            "a dashboard on the warehouse itself would block every run, so it needs a copy. Add "
            '`parquet = "published"` under [publish] in pyscore.toml, and run `pyscore refresh`.'
        )
    path = project.locate(settings.parquet) / VIEWS_FILE if settings.parquet else project.locate(settings.duckdb or "")
    if not path.is_file():
        raise InputError(f"{path} has not been published yet. Run `pyscore build`.")
    return path
