"""The models in use, with everything that their views read, for taking them to another engine."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import pyarrow as pa
from sqlglot import exp

from pyscore.compile import syntax
from pyscore.compile.derive import expressions, needed_for
from pyscore.compile.graph import Graph
from pyscore.compile.places import SOURCE_SCHEMA
from pyscore.compile.syntax import Node
from pyscore.compile.views import Compiled, addresses_in
from pyscore.errors import concerning, find_name
from pyscore.runs.active_model import ActiveModel
from pyscore.runs.column_memory import derive_in_force
from pyscore.runs.stored_models import active_model, compile_published, shape_of
from pyscore.settings.project import ProjectSettings
from pyscore.sources.ledgers import Ledger
from pyscore.sources.load import local_relation, made_from_ledgers
from pyscore.sources.queries import parse_query
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.columns import column_types
from pyscore.warehouse.database import Connection, fetch, quoted
from pyscore.warehouse.store import Store


@dataclass(frozen=True)
class Portable:
    """A model in use with its views, ready to be taken to another engine."""

    active: ActiveModel
    compiled: Compiled


def derive_of(project: ProjectSettings, store: Store, source: str) -> dict[str, str]:
    """Return the derived columns of a source that the models in use, or other sources, read."""
    models = [stored for stored in store.active_models().values() if stored.model["source"] == source]
    declared = project.sources[source].derive if source in project.sources else {}
    if not project.feeds_another_source(source):
        served = (project.operations[model.name] for model in models if model.name in project.operations)
        declared = needed_for(declared, [name for operations in served for name in operations.columns()])
    return derive_in_force(declared, models)


def query_of_source(project: ProjectSettings, store: Store, name: str) -> Node | None:
    """Return the query of a source that is made live from a ledger or by the user's SQL, and None for any other."""
    settings = project.sources[find_name(name, list(project.sources), "source")]
    connection = store.catalog.connection
    if store.catalog.is_table(shape_of(project, name)):
        return None
    if settings.ledger is not None:
        names = [find_name(origin, list(project.sources), "source") for origin in settings.made_from()]
        relations = {name: local_relation(connection, name).with_period_codes(project.codes_of(name)) for name in names}
        sizes = store.source_sizes()
        ledgers = [
            Ledger(origin, relation, project.sources[origin].key or sizes[origin][0], relation.text)
            for origin, relation in relations.items()
        ]
        return made_from_ledgers(connection, settings, ledgers).query
    return None if settings.query is None else _with_declared_names(parse_query(settings.query), project)


def _with_declared_names(query: Node, project: ProjectSettings) -> Node:
    """Spell a query's tables as pyscore.toml does, since DuckDB ignores letter case and other engines do not."""
    schemas = {name.casefold(): name for name in [SOURCE_SCHEMA, *project.models]}
    for table in [table for table in query.find_all(exp.Table) if table.db.casefold() in schemas]:
        schema = schemas[table.db.casefold()]
        name = find_name(table.name, list(project.sources), "source") if schema == SOURCE_SCHEMA else table.name.lower()
        table.set("db", syntax.name(schema))
        table.set("this", syntax.name(name))
    return query


class ModelsToMove:
    """Finds all that some models' views read: other models, and the sources that are queries.

    `define` gives the query of a source that has to be made where the models go, and else None.
    """

    def __init__(
        self,
        project: ProjectSettings,
        connection: Connection,
        store: Store,
        define: Callable[[str], Node | None] = lambda _: None,
    ) -> None:
        self._project = project
        self._connection = connection
        self._store = store
        self._define = define
        self._catalog = Catalog(connection)
        self._seen = set[tuple[str, str]]()
        self._schemas = {name.casefold(): name for name in store.active_models()}

    def of(self, models: Iterable[str]) -> Iterator[Portable | tuple[str, Node]]:
        """Yield the models, and the sources with their queries, each after all that it reads."""
        for name in models:
            active = active_model(self._project, self._store, name)
            if self._is_new("model", active.stored.name):
                with concerning(f"model '{name}'"):
                    compiled = compile_published(self._connection, self._project, active, None).compiled
                yield from self._read_by(view.query for view in compiled.views.values())
                yield Portable(active, compiled)

    def models(self, names: Iterable[str]) -> list[Portable]:
        """List these models and those that they read, each after what it reads."""
        return [needed for needed in self.of(names) if isinstance(needed, Portable)]

    def _is_new(self, kind: str, name: str) -> bool:
        is_new = (kind, name) not in self._seen
        self._seen.add((kind, name))
        return is_new

    def _read_by(self, queries: Iterable[Node]) -> Iterator[Portable | tuple[str, Node]]:
        for schema, name in dict.fromkeys(address for query in queries for address in addresses_in(query)):
            if schema.casefold() in self._schemas and ("model", self._schemas[schema.casefold()]) not in self._seen:
                yield from self.of([self._schemas[schema.casefold()]])
            elif schema == SOURCE_SCHEMA and self._is_new("source", name) and (query := self._define(name)) is not None:
                yield from self._read_by([query])
                yield name, query

    def training_rows(self, compiled: Compiled) -> dict[str, pa.Table]:
        """Return the warehouse's stored tables for a model. It has none for one whose source is on an engine."""
        addresses = {name: compiled.place.stored(name) for name in compiled.stored}
        return {
            name: fetch(self._connection, f"FROM {quoted(*address)} ORDER BY ALL")
            for name, address in addresses.items()
            if self._catalog.has(address)
        }

    def derive_in(self, graph: Graph, models: Iterable[Portable]) -> None:
        """Make the graph's views compute the derived columns, since elsewhere a source has only its raw ones."""
        for source in {model.active.model.source for model in models if model.active.model.source}:
            if derive := derive_of(self._project, self._store, source):
                columns = list(column_types(self._connection, quoted(*shape_of(self._project, source))))
                graph.derive(source, columns, expressions(derive, columns))

    def booleans(self, models: Iterable[Portable]) -> set[str]:
        """Return the true-or-false columns of the models' sources, in lower case."""
        shapes = {shape_of(self._project, model.active.model.source) for model in models if model.active.model.source}
        types = [column_types(self._connection, quoted(*shape)) for shape in shapes]
        return {name.lower() for source_types in types for name, kind in source_types.items() if kind == "boolean"}
