"""`sql`: the script that creates a model's views, on DuckDB or on another engine."""

from collections.abc import Iterator, Mapping

import pyarrow as pa

from pyscore.commands.closure import Closure
from pyscore.commands.project import active_model, compile_published, read_store
from pyscore.compile.dialects.flags import Dialect, find_dialect
from pyscore.compile.dialects.statements import Statements
from pyscore.compile.dialects.translator import Translator
from pyscore.compile.graph import Graph
from pyscore.compile.views import Address, Compiled
from pyscore.engines.layout import Layout
from pyscore.engines.release import dialect_of
from pyscore.engines.spark import SESSION
from pyscore.errors import InputError, find_name, listing
from pyscore.settings.project import ProjectSettings

_OPENING = {
    "postgres": ["BEGIN"],
    "sqlite": ["BEGIN"],
    "spark": [f"SET {name} = {value}" for name, value in SESSION.items()],
}


def script(project: ProjectSettings, name: str, dialect_name: str | None, target: str | None) -> str:
    dialect, target = _destination(project, dialect_name, target)
    with read_store(project) as (connection, store):
        if dialect is None:
            return compile_published(connection, project, active_model(project, store, name), None).compiled.script()
        closure, graph, layout = (
            Closure(project, connection, store),
            Graph(dialect),
            Layout.of(project, dialect, target),
        )
        models, rows = closure.models([name]), dict[Address, pa.Table]()
        for each in models:
            graph.add(each.compiled, each.active.model.source)
            layout.place_training_rows(each.compiled, each.active.stored)
            if dialect.complete:
                rows |= {
                    each.compiled.place.stored(what): own for what, own in closure.training_rows(each.compiled).items()
                }
        translator = Translator(dialect, layout.locate, closure.booleans(models))
    if not dialect.complete:
        graph = graph.needed_for(_scoring_views(graph, models[-1].compiled, dialect))
    rows |= {address: pa.table(columns) for address, columns in graph.parameters.items()}
    opening = _OPENING.get(dialect.name, [])
    statements = [
        *opening,
        *_statements(graph.in_short_views(), rows, translator),
        *(["COMMIT"] if "BEGIN" in opening else []),
    ]
    # SQL Server takes CREATE VIEW only at the head of a batch.
    return "".join(f"{each};\n{'GO' * (dialect.name == 'tsql')}\n" for each in statements)


def _destination(
    project: ProjectSettings, dialect_name: str | None, target: str | None
) -> tuple[Dialect | None, str | None]:
    """A dialect by itself takes the tables' names from the one target that speaks it."""
    dialect = find_dialect(dialect_name) if dialect_name else None
    if target is not None:
        target = find_name(target, list(project.targets), "target")
        if (own := dialect_of(project.targets[target]) or dialect) is None or own != (dialect or own):
            raise InputError(f"the dialect of the target '{target}' is unknown, or is another. Set its `dialect`.")
        return own, target
    fitting = [name for name, each in project.targets.items() if dialect and dialect_of(each) == dialect]
    if len(fitting) > 1 and any(Layout.of(project, dialect, each).moved for each in fitting if dialect):
        raise InputError(f"the targets {listing(fitting)} all speak that dialect. Choose one with --target.")
    return dialect, next(iter(fitting), None)


def _scoring_views(graph: Graph, compiled: Compiled, dialect: Dialect) -> list[Address]:
    """The views that need nothing but a source row and the model's parameters."""
    by_row = [(compiled.place.schema, name) for name in compiled.views if compiled.is_by_row(name)]
    needs = {address: graph.needed_for([address]) for address in by_row}
    if not (found := [address for address, each in needs.items() if each.tables.keys() <= each.parameters.keys()]):
        raise InputError(
            f"{dialect.title} gets the views that score rows, and this model scores none. Use postgres or spark."
        )
    return found


def _statements(graph: Graph, rows: Mapping[Address, pa.Table], translator: Translator) -> Iterator[str]:
    statements = Statements(translator, pretty=True)
    for schema in graph.schemas():
        yield from statements.schema(schema)
    for address, table in graph.tables.items():
        yield from statements.table(address, table)
        if address in rows:
            yield statements.emptied(address)
            yield from statements.inserts(address, rows[address].to_pydict())
    for address, view in graph.views.items():
        yield from statements.view(address, view)
