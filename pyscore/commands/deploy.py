"""`deploy`: creates the views of the models in use on another engine, once they score there as they do here."""

from contextlib import closing
from dataclasses import dataclass
from functools import partial

from pyscore.compile.evaluation import ROW_ID
from pyscore.compile.places import SOURCE_SCHEMA
from pyscore.compile.syntax import Node
from pyscore.engines.agreement import check_agreement, derive_there
from pyscore.engines.owners import Owner
from pyscore.engines.release import Release
from pyscore.engines.users_sql import own_views_read
from pyscore.errors import InputError, concerning, find_name
from pyscore.progress import Progress
from pyscore.runs.portable_models import ModelsToMove, Portable, derive_of, query_of_source
from pyscore.runs.stored_models import read_store
from pyscore.settings.project import ProjectSettings
from pyscore.sources.time_zones import unsettled_zones
from pyscore.warehouse.checks import check_columns, check_key, check_rows
from pyscore.warehouse.database import Connection, quoted
from pyscore.warehouse.periods import Periods
from pyscore.warehouse.store import Store


@dataclass(frozen=True)
class Deployed:
    """A version that went live on a target, with its number of views and of the rows that were compared."""

    model: str
    version: int
    views: int
    rows_checked: int


def deploy(project: ProjectSettings, target: str, progress: Progress, take_over: bool = False) -> list[Deployed]:
    """Check each model on the target against DuckDB, and then put them all live there."""
    target = find_name(target, list(project.targets), "target")
    done = []
    with (
        read_store(project) as (connection, store),
        closing(Release(project, target, Owner.of(project.warehouse_path, store.created_at(), take_over))) as release,
    ):
        to_move = ModelsToMove(project, connection, store, partial(_definition, project, connection, release, store))
        # Every run publishes a model whose source is on an engine.
        local = [name for name, model in project.models.items() if not project.engine_of(model.source)]
        with concerning(f"target '{target}'"):
            for needed in progress.track(list(to_move.of(project.targets[target].models or local)), "Checking"):
                if isinstance(needed, Portable):
                    with concerning(f"model '{needed.active.stored.name}'"):
                        done.append(_add(connection, release, to_move, needed))
                else:
                    release.define_source(*needed)
                    derive_there(connection, release, needed[0], derive_of(project, store, needed[0]))
        with progress.working("Creating the views"):
            release.go_live()
    for source in (name for name, settings in project.sources.items() if settings.target == target):
        if {schema for schema, _ in own_views_read(project, source)} & {deployed.model for deployed in done}:
            progress.note(
                f"the source '{source}' reads these views. Run `pyscore refresh` to bring its figures up to date."
            )
    return done


def _definition(
    project: ProjectSettings, connection: Connection, release: Release, store: Store, name: str
) -> Node | None:
    """Return the query that makes a source on the engine, or None if the user has put its rows there."""
    if release.has_source(name):
        with concerning(f"source '{name}'"):
            derive_there(connection, release, name, derive_of(project, store, name))
        return None
    if (query := query_of_source(project, store, name)) is not None:
        return query
    raise InputError(
        f"there is no table {quoted(SOURCE_SCHEMA, name)} there. Create it, or name the table that holds those rows "
        f"under [targets.{release.target}.sources]."
    )


def _add(connection: Connection, release: Release, to_move: ModelsToMove, portable: Portable) -> Deployed:
    active = portable.active
    compiled = portable.compiled
    relation = None
    model = active.model
    if model.source is not None:
        relation = release.source(model.source, [*model.key, *model.inputs()])
        if model.key == [ROW_ID] and ROW_ID not in relation.types:
            raise InputError(
                "its rows are numbered here, and have no order there. Give its source a `key`, and build again."
            )
        if zoned := unsettled_zones(relation, [name for name in model.source_key if name in relation.types]):
            raise InputError(zoned[0].message)
        if model.period_read is not None:
            periods = Periods(relation, model.period_read)
            relation = periods.rows(periods.latest)
        key, _ = check_key(relation, model.key, may_be_empty=True)
        check_columns(model, relation, key)
        check_rows(compiled.row_rules.checks, relation, key)
    release.add(compiled, active.stored, to_move.training_rows(compiled))
    checked = check_agreement(connection, release, relation, model, compiled, active.compile)
    return Deployed(active.stored.name, active.stored.version, len(compiled.views), checked)
