"""Opens a project's stored models, and compiles all of a model's views."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from pyscore.compile import syntax
from pyscore.compile.carried import add_scored
from pyscore.compile.challenge import add_comparison
from pyscore.compile.evaluation import ROW_ID
from pyscore.compile.gates import add_gates
from pyscore.compile.grades import add_migration
from pyscore.compile.monitoring import add_drift
from pyscore.compile.places import SOURCE_SCHEMA, STORE_SCHEMA, Address
from pyscore.compile.segments import add_segments
from pyscore.compile.validation import add_validation
from pyscore.compile.views import Compiled
from pyscore.errors import InputError, concerning, find_name, loosely
from pyscore.findings import Finding
from pyscore.model.training_distribution import Reference
from pyscore.plans.graph import sources_under
from pyscore.plans.lineage import needs
from pyscore.runs.active_model import ActiveModel
from pyscore.runs.fairness_checks import add_fairness_of
from pyscore.runs.sampling import borrowed_sampling, sampling_of, with_calendar
from pyscore.settings.operations import Operations
from pyscore.settings.project import CHALLENGER_SUFFIX, ProjectSettings
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.columns import column_types
from pyscore.warehouse.database import Connection, quoted, reading
from pyscore.warehouse.relation import Relation
from pyscore.warehouse.serving import history_of
from pyscore.warehouse.store import Store, StoredModel

# The reports cannot show these views as format 2 had them.
_SHOWN_WITH_LATER_COLUMNS = ("waterfall", "profit_bands", "latest_drift")


@contextmanager
def read_store(project: ProjectSettings) -> Iterator[tuple[Connection, Store]]:
    """Open the warehouse for reading, and give its connection and its store."""
    with reading(project.warehouse_path, project.warehouse) as connection:
        yield connection, Store(Catalog(connection))


def shape_of(project: ProjectSettings, source: str) -> Address:
    """Return the address of what has a source's columns in the warehouse.

    For one on an engine that is a table in the store, since an empty `source.<name>` would pass for a source with no
    rows.
    """
    return (STORE_SCHEMA, f"columns_of_{source}") if project.engine_of(source) else (SOURCE_SCHEMA, source)


def active_model(project: ProjectSettings, store: Store, name: str) -> ActiveModel:
    """Open the version of a model that is in use."""
    stored = store.active_models()
    if name in project.models and name not in stored:
        raise InputError(f"the model '{name}' has not been built yet. Run `pyscore build`.")
    return open_model(project, store, stored[find_name(name, list(stored), "model")])


def open_model(project: ProjectSettings, store: Store, stored: StoredModel) -> ActiveModel:
    """Open a stored version with today's settings, at its date of valuation, and with the model that it decides on."""
    active = replace(ActiveModel.open(stored), operations=project.operations.get(stored.name, Operations()))
    source = project.sources.get(active.model.source or "")
    active = replace(active, observations=source.observations if source else None)
    if active.model.is_dated:
        return replace(active, model=active.model.on(store.valuation(stored.name)))
    if active.model.scorer_name is None:
        return active
    with concerning(f"the policy '{stored.name}'"):
        return active.with_scorer(active_model(project, store, active.model.scorer_name))


@dataclass(frozen=True)
class Published:
    """A model with all of its views, and its challenger with that one's."""

    active: ActiveModel
    compiled: Compiled
    challenger: tuple[ActiveModel, Compiled] | None


def findings_on(store: Store, project: ProjectSettings, model: str) -> list[Finding]:
    """Return the findings of a model and of the sources under it, warnings first."""
    of_sources = store.findings("source")
    found = [
        *store.findings("fit", "run").get(model, []),
        *(finding for source in sources_under(needs(project), model) for finding in of_sources.get(source, [])),
    ]
    return sorted(found, key=lambda finding: not finding.is_warning)


def with_sampling(
    connection: Connection, project: ProjectSettings, active: ActiveModel, rows: Relation | None = None
) -> ActiveModel:
    """Return the model with the columns of its accounts, periods and segments, as its source spells them today.

    `rows` are the source's. By default they are read in the warehouse, which has none of a source on an engine.
    """
    scorer = active.scorer or active
    operations = active.operations
    account = scorer.stored.settings["model"].get("account") if scorer.stored.reference is not None else None
    is_described = account or scorer.operations.period or operations.segments or operations.period_unit
    if active.model.source is None or not is_described:
        return active
    shape = Relation.local(connection, syntax.table(*shape_of(project, active.model.source)))
    find = sampling_of if active.scorer is None else borrowed_sampling
    sampling = find(scorer.operations, account, shape.types)
    if rows is None:
        rows = shape.with_period_codes(project.codes_of(active.model.source))
    return replace(active, sampling=with_calendar(sampling, rows))


def compile_published(
    connection: Connection,
    project: ProjectSettings,
    active: ActiveModel,
    challenger: ActiveModel | None,
    compiled: Compiled | None = None,
) -> Published:
    """All of a model's views: its kind's, those that monitor it, and those that set its challenger beside it.

    `compiled` holds its kind's, if they are at hand already. Both versions then have their sampling.
    """
    name = active.stored.name
    source = active.model.source
    if compiled is None:
        active = with_sampling(connection, project, active)
        challenger = challenger and with_sampling(connection, project, challenger)
        compiled = active.compile()
    operations = project.operations.get(name, Operations())
    if source is not None and active.stored.reference is not None:
        add_drift(compiled, source, Reference.model_validate(active.stored.reference))
    elif operations.period is not None or operations.period_unit is not None:
        raise InputError("it has no training sample to compare a `period` with. Remove that setting.")
    if operations.segments:
        add_segments(compiled, source)
    add_validation(compiled, operations.grades or {}, active.model.fitted_auc())
    if source is not None and (operations.fairness or operations.reasons):
        types = column_types(connection, quoted(*shape_of(project, source)))
        for feature in operations.reasons.worded if operations.reasons else []:
            with concerning(f"feature.{feature}.reason"):
                find_name(feature, [*types, *(term.feature for term in active.model.terms())], "column")
        if operations.fairness is not None:
            add_fairness_of(active, compiled, types)
    elif operations.fairness is not None:
        raise InputError("`fairness` compares decisions, and this model makes none. Remove it.")
    if operations.carry:
        known = list(column_types(connection, quoted(*shape_of(project, source)))) if source else operations.carry
        with concerning("carry"):
            carried = [find_name(name, known, "column") for name in operations.carry]
        add_scored(compiled, source, carried)
    add_gates(compiled, source, operations.gates, lambda: findings_on(Store(Catalog(connection)), project, name))
    if challenger is None:
        return Published(active, compiled, None)
    rival = challenger.compile(place=replace(challenger.stored.place, schema=name + CHALLENGER_SUFFIX))
    add_comparison(compiled, rival)
    return Published(active, compiled, (challenger, rival))


def with_warehouse_views(project: ProjectSettings, active: ActiveModel, compiled: Compiled) -> Compiled:
    """Add the views that no other engine gets: those that the kind adds, and those over the history of scores."""
    more = replace(compiled, views=dict(compiled.views))
    if active.kind.add_warehouse_views is not None and not project.engine_of(active.model.source):
        local = {name: source for name, source in project.sources.items() if not project.engine_of(name)}
        active.kind.add_warehouse_views(active.model, more, local)
    grades = active.operations.grades
    key = active.model.key
    # Row numbers identify nobody from one night to the next.
    if not (grades and active.operations.history) or key == [ROW_ID]:
        return more
    source = project.sources.get(active.model.source or "")
    period = next(
        (name for name in key if source and source.ledger and loosely(name) == loosely(source.ledger.period)), None
    )
    add_migration(more, grades, syntax.table(*history_of(compiled)), [name for name in key if name != period], period)
    return more


def present_in_warehouse(compiled: Compiled, catalog: Catalog) -> Compiled:
    """Return the views that the warehouse has: not those that stay on an engine, or that newer settings call for."""
    schema = compiled.place.schema
    describe = catalog.descriptions()
    has_its_tables = all(catalog.has(compiled.place.stored(name)) for name in compiled.stored)
    views = {}
    for name, view in compiled.views.items():
        if not catalog.has((schema, name)):
            continue
        is_copied = catalog.is_table((schema, name))
        # An earlier release made it. Today's form is written out in its place, where the warehouse has what that reads.
        lacks_columns = not {*describe((schema, name)).types, "*"}.issuperset(view.column_names)
        is_outdated = lacks_columns and has_its_tables and not is_copied
        if is_outdated or not (lacks_columns and name in _SHOWN_WITH_LATER_COLUMNS):
            views[name] = replace(view, is_copied=is_copied, is_outdated=is_outdated)
    return replace(compiled, views=views)
