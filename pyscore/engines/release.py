"""Gathers models for one engine. Until they go live, their views can be run there without being created."""

import os
from collections.abc import Callable, Mapping
from functools import cache, partial

import pyarrow as pa
from sqlglot import exp

from pyscore.compile import trees
from pyscore.compile.derive import computable, expressions, with_derived
from pyscore.compile.dialects.flags import Dialect, find_dialect
from pyscore.compile.dialects.statements import Statements
from pyscore.compile.dialects.translator import Translator
from pyscore.compile.graph import Graph
from pyscore.compile.trees import Node
from pyscore.compile.views import CLOSINGS, SOURCE_SCHEMA, STORE_SCHEMA, Address, Compiled, Definition
from pyscore.engines.base import Engine, Secrets
from pyscore.engines.layout import Layout
from pyscore.engines.postgres import Postgres
from pyscore.engines.spark import Spark
from pyscore.errors import InputError, concerning
from pyscore.settings.environments import VARIABLE
from pyscore.settings.project import ProjectSettings
from pyscore.settings.targets import TargetSettings
from pyscore.warehouse.relation import Relation
from pyscore.warehouse.store import StoredModel


def dialect_of(target: TargetSettings) -> Dialect | None:
    """None if only an environment variable that is not set could tell."""
    url = VARIABLE.sub(lambda found: os.environ.get(found[1], ""), target.url or "")
    return find_dialect(named) if (named := target.dialect_for(url)) else None


def connector(project: ProjectSettings, target: str) -> tuple[Dialect, Callable[[], Engine]]:
    settings, secrets = project.targets[target], Secrets()
    url, master = (each and secrets.filled(each) for each in (settings.url, settings.master))
    dialect = dialect_of(settings)
    if dialect is None or not dialect.complete or not (url or master):
        raise InputError(
            "pyscore connects to PostgreSQL (`url` = postgresql://...) and Spark (`master`, or `url` = sc://...). "
            "For another engine, run the script that `pyscore sql` prints."
        )
    if dialect.name == "postgres":
        return dialect, partial(Postgres, url or "", secrets)
    config = {
        name: secrets.filled(str(value).lower() if isinstance(value, bool) else str(value))
        for name, value in settings.config.items()
    }
    return dialect, partial(Spark, url, master, config, project.folder, secrets)


class Release:
    def __init__(self, project: ProjectSettings, target: str) -> None:
        self.target = target
        self._uploads: dict[Address, exp.Table] = {}
        self._booleans: set[str] = set()
        with concerning(f"target '{target}'"):
            dialect, connect = connector(project, target)
            self._layout = Layout.of(project, dialect, target)
            self.engine = connect()
        self.graph = Graph(dialect)

    def close(self) -> None:
        self.engine.close()

    def _translator(self, schemas: Mapping[str, str]) -> Translator:
        return Translator(self.engine.dialect, partial(self._layout.locate, schemas=schemas), self._booleans)

    def _before_going_live(self, stand_ins: Mapping[Address, exp.Table], graph: Graph) -> Translator:
        """Writes each view out where it is read, just as it would be created."""
        tables = self._uploads | dict(stand_ins)

        @cache
        def locate(address: Address) -> Node:
            if address in tables or address not in graph.views:
                return tables.get(address) or self._layout.locate(address)
            return exp.Subquery(this=translator.tree(graph.views[address].query))

        translator = Translator(self.engine.dialect, locate, self._booleans)
        return translator

    def _text(self, query: Node) -> str:
        return self._before_going_live({}, self.graph).text(query)

    def fetch(
        self, query: Node, stand_ins: Mapping[Address, exp.Table] | None = None, graph: Graph | None = None
    ) -> pa.Table:
        return self.engine.fetch(self._before_going_live(stand_ins or {}, graph or self.graph).text(query))

    def has_source(self, name: str) -> bool:
        """Whether the user has put it on the engine."""
        address = (SOURCE_SCHEMA, name)
        return address in self._layout.moved or self.engine.is_ours(address) is False

    def define_source(self, name: str, query: Node) -> None:
        self.graph.views[SOURCE_SCHEMA, name] = Definition(query, "A live query on other sources.", {})

    def derive(self, name: str, derive: Mapping[str, str]) -> dict[str, Node]:
        """Has the engine compute a source's derived columns, as far as its table allows. Returns their expressions."""
        address, table = (SOURCE_SCHEMA, name), trees.table(SOURCE_SCHEMA, name)
        if not derive:
            return {}
        columns = list(self.source(name, []).types)
        derived = expressions(computable(derive, columns), columns)
        if address in self.graph.views:
            rows = exp.Subquery(
                this=self.graph.views[address].query, alias=exp.TableAlias(this=trees.name("underived"))
            )
            self.define_source(name, with_derived(rows, columns, derived))
        elif derived:
            self._layout.moved[address] = exp.Subquery(
                this=self._translator({}).tree(with_derived(table, columns, derived))
            )
        return derived

    def source(self, name: str, spellings: list[str]) -> Relation:
        """Names match whatever their letter case, as in DuckDB. `spellings` are those that the models use."""
        address, table = (SOURCE_SCHEMA, name), trees.table(SOURCE_SCHEMA, name)
        types = self.engine.column_types(self._text(trees.select([exp.Star()], table.copy())))
        wanted = {each.casefold(): each for each in spellings}
        names = {
            each: each if wanted.get(each.casefold(), each) in types else wanted[each.casefold()] for each in types
        }
        if any(there != here for there, here in names.items()) and address not in self.graph.views:
            origin = self._layout.locate(address).copy()
            origin.set("alias", exp.TableAlias(this=exp.to_identifier("spelt")))
            renamed = [exp.Alias(this=trees.column(there), alias=trees.name(here)) for there, here in names.items()]
            self._layout.moved[address] = exp.Subquery(this=trees.select(renamed, origin))
        types = {names[each]: kind for each, kind in types.items()}
        self._booleans |= {each.lower() for each, kind in types.items() if kind == "boolean"}
        return Relation(table, types, self.fetch)

    def add(self, compiled: Compiled, stored: StoredModel, training: Mapping[str, pa.Table | Node]) -> None:
        """`training` has the rows of the model's tables of training rows, or a query for them. Others start empty."""
        self.graph.add(compiled, stored.model["source"])
        self._layout.require_room(self.graph)
        closings = training.get(CLOSINGS)
        self._layout.place_training_rows(compiled, stored, closings if isinstance(closings, pa.Table) else None)
        for name, columns in compiled.tables.items():
            self._uploads[compiled.place.schema, name] = self.engine.upload(pa.table(columns))
        for name in compiled.stored:
            self._store(compiled.place.stored(name), training.get(name))

    def _store(self, address: Address, rows: pa.Table | Node | None) -> None:
        if self.engine.is_ours((STORE_SCHEMA, self._layout.locate(address).name)) is not None:
            return
        table = self.graph.tables[address]
        if isinstance(rows, pa.Table):
            rows = (
                trees.select([exp.Star()], self.engine.upload(rows, like=self._text(table.query)))
                if len(rows)
                else None
            )
        self.engine.make_schema(STORE_SCHEMA)
        filled = table.reading(table.query if rows is None else rows)
        for statement in Statements(self._before_going_live({}, self.graph)).table(address, filled):
            self.engine.execute(statement)

    def go_live(self) -> None:
        with concerning(f"target '{self.target}'"):
            graph = self.graph.in_short_views().within_limits(self._translator({}).text)
            self.engine.require_ours(graph)
            self.engine.go_live(graph, self._uploads, self._translator)
