"""`sql`: the script that creates a model's views, or one of them as a query, for DuckDB or another engine."""

from collections.abc import Iterator, Mapping

import pyarrow as pa
from sqlglot import exp

from pyscore.compile import syntax
from pyscore.compile.ddl import create_script
from pyscore.compile.derive import expressions, needed_for, raw_columns
from pyscore.compile.dialects.flags import Dialect, find_dialect
from pyscore.compile.dialects.statements import Statements
from pyscore.compile.dialects.translator import Translator
from pyscore.compile.evaluation import ROW_ID
from pyscore.compile.graph import Graph
from pyscore.compile.one_query import in_duckdb, one_query, translated_query
from pyscore.compile.places import SOURCE_SCHEMA, Address
from pyscore.compile.views import Compiled
from pyscore.engines.base import dialect_of
from pyscore.engines.layout import Layout
from pyscore.engines.spark import SESSION
from pyscore.engines.users_sql import parse_users_sql
from pyscore.errors import InputError, find_name, listing
from pyscore.runs.active_model import ActiveModel
from pyscore.runs.portable_models import ModelsToMove
from pyscore.runs.stored_models import read_store
from pyscore.settings.project import ProjectSettings
from pyscore.sources.memory import Memory

_SCORING_FIRST = ("scores", "scored", "loans", "exposures", "decisions", "forecast", "reasons")
_OPENING = {
    "postgres": ["BEGIN"],
    "sqlite": ["BEGIN"],
    "spark": [f"SET {name} = {value}" for name, value in SESSION.items()],
}


def script(project: ProjectSettings, name: str, dialect_name: str | None, target: str | None, view: str | None) -> str:
    """Return the statements that create a model's views, or with `view` that one as a single query."""
    dialect, target = destination(project, dialect_name, target)
    with read_store(project) as (connection, store):
        to_move = ModelsToMove(project, connection, store)
        graph = Graph(dialect)
        models = to_move.models([name])
        rows = dict[Address, pa.Table]()
        for model in models:
            graph.add(model.compiled, model.active.model.source)
        compiled = models[-1].compiled
        schema = models[-1].compiled.place.schema
        scoring = [(schema, name) for name in _SCORING_FIRST if name in compiled.views]
        wanted = None if view is None else (schema, find_name(view, list(compiled.views), "view"))
        if dialect is None and wanted is None:
            return create_script(compiled, (name for home, name in graph.in_order(scoring) if home == schema))
        if dialect is None:
            assert wanted is not None
            return syntax.text_of(one_query(graph, wanted, in_duckdb), pretty=True) + "\n"
        layout = Layout.of(project, dialect, target)
        for model in models:
            layout.place_training_rows(model.compiled, model.active.stored, {})
            if dialect.complete and wanted is None:
                stored = to_move.training_rows(model.compiled)
                rows |= {model.compiled.place.stored(what): table for what, table in stored.items()}
        to_move.derive_in(graph, models)
        translator = Translator(dialect, layout.locate, to_move.booleans(models))
    if wanted is not None:
        return _one_query(graph, compiled, wanted, translator)
    layout.require_room(graph)
    if not dialect.complete:
        graph = graph.needed_for(_scoring_views(graph, compiled, dialect))
    rows |= {address: pa.table(columns) for address, columns in graph.parameters.items()}
    graph = graph.with_long_chains_split().within_limits(translator.text)
    opening = _OPENING.get(dialect.name, [])
    statements = [
        *opening,
        *_statements(graph, graph.in_order(scoring), rows, translator, layout.prefix),
        *(["COMMIT"] if "BEGIN" in opening else []),
    ]
    # SQL Server takes CREATE VIEW only at the head of a batch.
    separator = "GO" if dialect.name == "tsql" else ""
    return "".join(f"{statement};\n{separator}\n" for statement in statements)


def scoring_query(active: ActiveModel, memory: Memory, table: str, key: list[str], dialect_name: str | None) -> str:
    """Return the one query that scores a table of the user's. With no `key`, it has the results alone."""
    dialect = find_dialect(dialect_name) if dialect_name else None
    compiled = active.compile(key or [ROW_ID])
    source = active.model.source or ""
    graph = Graph(dialect)
    graph.add(compiled, source)
    wanted = (compiled.place.schema, compiled.scoring_view)
    if not key:
        if compiled.scoring_view != "scores":
            raise InputError("this kind joins its steps by a key. Name the columns that identify a row.")
        query = graph.views[wanted].query.copy()
        for column in [column for column in query.find_all(exp.Column) if column.name == ROW_ID]:
            column.pop()
        graph.views[wanted] = graph.views[wanted].reading(query)
    derive = active.stored.derive
    columns = raw_columns(derive, [*key, *active.model.scoring_inputs()])
    graph.derive(source, columns, expressions(needed_for(derive, active.model.scoring_inputs()), columns))
    rows = parse_users_sql(table, exp.Table, dialect or Dialect("duckdb", "DuckDB"))
    if dialect is None:
        query = one_query(graph, wanted, in_duckdb)
        for read in [read for read in query.find_all(exp.Table) if (read.db, read.name) == (SOURCE_SCHEMA, source)]:
            read.replace(exp.alias_(rows.copy(), read.alias_or_name, table=True))
        return syntax.text_of(query, pretty=True) + "\n"
    booleans = {name.lower() for name, known in memory.columns.items() if known.format.type == "boolean"}
    return _one_query(graph, compiled, wanted, Translator(dialect, lambda _: rows, booleans))


def _one_query(graph: Graph, compiled: Compiled, wanted: Address, translator: Translator) -> str:
    dialect = translator.dialect
    needed = graph.needed_for([wanted])
    if needed.tables.keys() - needed.parameters.keys():
        raise InputError(
            f"`{wanted[1]}` reads rows that the warehouse keeps, so on {dialect.title} it is no query by itself. "
            "Choose a view that scores rows, or leave out --view."
        )
    if not dialect.complete and wanted not in (known := _scoring_views(graph, compiled, dialect)):
        listed = listing([name for _, name in known], 20)
        raise InputError(f"{dialect.title} gets the views that score rows. Choose from {listed}.")
    return translator.as_written(translated_query(needed, wanted, translator), pretty=True) + "\n"


def destination(
    project: ProjectSettings, dialect_name: str | None, target: str | None
) -> tuple[Dialect | None, str | None]:
    """Return the dialect and the target to write for. A dialect by itself takes the one target that speaks it."""
    dialect = find_dialect(dialect_name) if dialect_name else None
    if target is not None:
        target = find_name(target, list(project.targets), "target")
        if (of_the_target := dialect_of(project.targets[target]) or dialect) is None or of_the_target != (
            dialect or of_the_target
        ):
            raise InputError(f"the dialect of the target '{target}' is unknown, or is another. Set its `dialect`.")
        return of_the_target, target
    fitting = [name for name, settings in project.targets.items() if dialect and dialect_of(settings) == dialect]
    layouts = (Layout.of(project, dialect, name) for name in fitting if dialect)
    if len(fitting) > 1 and any(layout.moved or layout.prefix for layout in layouts):
        raise InputError(f"the targets {listing(fitting)} all speak that dialect. Choose one with --target.")
    return dialect, next(iter(fitting), None)


def _scoring_views(graph: Graph, compiled: Compiled, dialect: Dialect) -> list[Address]:
    """List the views that need nothing but a source row and the model's parameters."""
    by_row = [(compiled.place.schema, name) for name in compiled.views if compiled.views[name].declaration.is_by_row]
    needs = {address: graph.needed_for([address]) for address in by_row}
    if not (
        found := [address for address, needed in needs.items() if needed.tables.keys() <= needed.parameters.keys()]
    ):
        raise InputError(
            f"{dialect.title} gets the views that score rows, and this model scores none. Use postgres or spark."
        )
    return found


def _statements(
    graph: Graph, order: list[Address], rows: Mapping[Address, pa.Table], translator: Translator, prefix: str
) -> Iterator[str]:
    statements = Statements(translator, pretty=True)
    for schema in graph.schemas():
        yield from statements.schema(prefix + schema)
    for address in order:
        if address in graph.views:
            yield from statements.view(address, graph.views[address])
        elif address in rows:
            yield from statements.empty_table(address, graph.tables[address])
            yield from statements.inserts(address, rows[address].to_pydict())
        else:
            yield from statements.table(address, graph.tables[address])
