"""Gathers models for one engine. Until they go live, their views can be run there without being created."""

from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import pyarrow as pa
from sqlglot import exp

from pyscore.compile import syntax
from pyscore.compile.ddl import Definition
from pyscore.compile.derive import computable, expressions, with_derived
from pyscore.compile.dialects.flags import Dialect
from pyscore.compile.dialects.statements import Statements
from pyscore.compile.dialects.translator import Translator
from pyscore.compile.graph import Graph
from pyscore.compile.places import SOURCE_SCHEMA, STORE_SCHEMA, Address
from pyscore.compile.syntax import Node
from pyscore.compile.views import Compiled
from pyscore.engines.base import Engine, Secrets, dialect_of
from pyscore.engines.layout import Layout
from pyscore.engines.owners import Owner
from pyscore.engines.postgres import Postgres
from pyscore.engines.spark import Spark
from pyscore.engines.users_sql import own_views_read, through_users_views, with_own_views
from pyscore.errors import InputError, concerning
from pyscore.settings.project import ProjectSettings
from pyscore.settings.targets import TargetSettings
from pyscore.warehouse.relation import Relation
from pyscore.warehouse.store import StoredModel


def connector(settings: TargetSettings, folder: Path) -> tuple[Dialect, Callable[[], Engine]]:
    """Return a target's dialect, and a function that connects to it. `folder` is the project's."""
    secrets = Secrets()
    url, master = (setting and secrets.filled(setting) for setting in (settings.url, settings.master))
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
    return dialect, partial(Spark, url, master, config, folder, secrets)


def views_read_on_targets(project: ProjectSettings) -> dict[str, list[Address]]:
    """Ask the engines which of pyscore's views each source on them reads, through the user's own views too."""
    found: dict[str, list[Address]] = {}
    for target in project.targets:
        sources = [name for name, source in project.sources.items() if source.target == target]
        # A single source cannot read a model that is on it.
        if len(sources) > 1 and any(project.sources[name].stays_on for name in sources):
            with concerning(f"target '{target}'"):
                dialect, connect = connector(project.targets[target], project.folder)
                if dialect.name == "postgres":  # only it can tell, and Spark takes long to start
                    with closing(connect()) as engine:
                        found |= {name: own_views_read(project, name, engine) for name in sources}
    return found


class Release:
    """The sources and models that are about to go live together on one target."""

    def __init__(self, project: ProjectSettings, target: str, owner: Owner) -> None:
        self.target = target
        self._owner = owner
        # The tables of training rows that were made here, until the views that read them go live.
        self._unused: list[str] = []
        self._uploads: dict[Address, exp.Table] = {}
        self._booleans: set[str] = set()
        with concerning(f"target '{target}'"):
            dialect, connect = connector(project.targets[target], project.folder)
            self._layout = Layout.of(project, dialect, target)
            self.engine = connect()
        self.graph = Graph(dialect)
        # The sources that reach a model's view through a view of the user's.
        self._behind_users_views = {
            name
            for name, source in project.sources.items()
            if source.target == target and own_views_read(project, name, self.engine) != own_views_read(project, name)
        }

    def close(self) -> None:
        """End the connection, and remove the tables that were made for views which never went live."""
        self.engine.close(self._unused)

    def _translator(self, schemas: Mapping[str, str]) -> Translator:
        return Translator(self.engine.dialect, partial(self._layout.locate, schemas=schemas), self._booleans)

    def _before_going_live(self, stand_ins: Mapping[Address, exp.Table], graph: Graph) -> Translator:
        """Return a translator that writes each view out where it is read, just as it would be created."""
        tables = self._uploads | dict(stand_ins)

        @cache
        def locate(address: Address) -> Node:
            if address in tables or address not in graph.views:
                return tables.get(address) or with_own_views(self._rows_at(address), locate)
            return exp.Subquery(this=translator.tree(graph.views[address].query))

        translator = Translator(self.engine.dialect, locate, self._booleans)
        return translator

    def _rows_at(self, address: Address) -> Node:
        """Return what lies at an address. A source's query is written out down to the views of pyscore's under it."""
        rows = self._layout.locate(address)
        schema, name = address
        project = self._layout.project
        if schema != SOURCE_SCHEMA or name not in self._behind_users_views:
            return rows
        return through_users_views(rows, project, name, self.engine)

    def _text(self, query: Node) -> str:
        return self._before_going_live({}, self.graph).text(query)

    def fetch(
        self, query: Node, stand_ins: Mapping[Address, exp.Table] | None = None, graph: Graph | None = None
    ) -> pa.Table:
        """Run one of DuckDB's queries on the engine, against the views as they will be once they are live."""
        return self.engine.fetch(self._before_going_live(stand_ins or {}, graph or self.graph).text(query))

    def query_of(self, source: str) -> str:
        """Return the engine's query for all of a source's rows."""
        return self._text(syntax.select([exp.Star()], syntax.table(SOURCE_SCHEMA, source)))

    def query_of_training_rows(self, stored: StoredModel) -> str | None:
        """Return the engine's query for a version's train and test keys, or None if it does not have them."""
        table = self._find_training_table(stored, "rows")
        return None if table is None else syntax.select([exp.Star()], table).sql(self.engine.dialect.name)

    def compared_with_live(self, address: Address) -> tuple[exp.Table, list[str], Callable[[Node], pa.Table]]:
        """Return a table for the view that is live at an address, its columns, and a way to run queries on both."""
        stand_in = ("live", address[1])
        live = self._layout.locate(address)
        assert isinstance(live, exp.Table)
        run = partial(self.fetch, stand_ins={stand_in: live})
        table = syntax.table(*stand_in)
        return (
            table,
            run(syntax.select([exp.Star()], table.copy()).limit(0)).column_names if self.is_live(address) else [],
            run,
        )

    def is_live(self, address: Address) -> bool:
        """Return whether an earlier release has put a view on the engine."""
        return bool(self.engine.is_ours(self._there(address)))

    def _there(self, address: Address) -> Address:
        """Return the address on the engine of something that pyscore makes."""
        return self._layout.prefix + address[0], address[1]

    def has_source(self, name: str) -> bool:
        """Return whether the user has put a source's rows on the engine."""
        address = (SOURCE_SCHEMA, name)
        return address in self._layout.moved or self.engine.is_ours(address) is False

    def define_source(self, name: str, query: Node) -> None:
        """Make a source a view of this query on the engine."""
        self._layout.defined.add((SOURCE_SCHEMA, name))
        self.graph.views[SOURCE_SCHEMA, name] = Definition(query, "A live query on other sources.", {})

    def derive(self, name: str, derive: Mapping[str, str]) -> dict[str, Node]:
        """Have the engine compute a source's derived columns, as far as its table allows. Return their expressions."""
        address = (SOURCE_SCHEMA, name)
        table = syntax.table(SOURCE_SCHEMA, name)
        if not derive:
            return {}
        columns = list(self.source(name, []).types)
        derived = expressions(computable(derive, columns), columns)
        if address in self.graph.views:
            rows = exp.Subquery(
                this=self.graph.views[address].query, alias=exp.TableAlias(this=syntax.name("underived"))
            )
            self.define_source(name, with_derived(rows, columns, derived))
        elif derived:
            self._layout.moved[address] = exp.Subquery(
                this=self._translator({}).tree(with_derived(table, columns, derived))
            )
        return derived

    def source(self, name: str, spellings: list[str]) -> Relation:
        """Return a source's rows on the engine, with its columns spelt as in `spellings`, which the models use.

        Names match whatever their letter case, as in DuckDB.
        """
        address = (SOURCE_SCHEMA, name)
        table = syntax.table(SOURCE_SCHEMA, name)
        types = self.engine.column_types(self.query_of(name))
        wanted = {spelling.casefold(): spelling for spelling in spellings}
        names = {
            column: column if wanted.get(column.casefold(), column) in types else wanted[column.casefold()]
            for column in types
        }
        if any(there != here for there, here in names.items()) and address not in self.graph.views:
            origin = self._layout.locate(address).copy()
            origin.set("alias", exp.TableAlias(this=exp.to_identifier("spelt")))
            renamed = [exp.Alias(this=syntax.column(there), alias=syntax.name(here)) for there, here in names.items()]
            self._layout.moved[address] = exp.Subquery(this=syntax.select(renamed, origin))
        types = {names[column]: kind for column, kind in types.items()}
        self._booleans |= {column.lower() for column, kind in types.items() if kind == "boolean"}
        return Relation(table, types, self.fetch)

    def add(
        self, compiled: Compiled, stored: StoredModel, training: Mapping[str, pa.Table | Node | StoredModel]
    ) -> None:
        """Add a model's views. Its tables of training rows start empty, but for those in `training`.

        That has their rows, a query for them, or a version whose table on the engine has them.
        """
        self.graph.add(compiled, stored.model["source"])
        self._layout.require_room(self.graph)
        self._require_ours(self.graph)
        self._layout.place_training_rows(compiled, stored, training)
        for name, table in compiled.tables.items():
            self._uploads[compiled.place.schema, name] = self.engine.upload(pa.table(table.columns))
        for name in compiled.stored:
            self._store(name, compiled.place.stored(name), training.get(name))

    def _find_training_table(self, stored: StoredModel, name: str) -> exp.Table | None:
        """Return a version's table of training rows, which may have been made under another `schema_prefix`."""
        table = self._layout.training_table(stored, name).name
        stores = [
            self._layout.prefix + STORE_SCHEMA,
            *(schema for schema in self.engine.schemas() if schema.endswith(STORE_SCHEMA)),
        ]
        return next((syntax.table(schema, table) for schema in stores if self.engine.is_ours((schema, table))), None)

    def has_training_rows(self, stored: StoredModel) -> bool:
        """Return whether the engine knows which rows a version was trained and tested on."""
        return self._find_training_table(stored, "rows") is not None

    def _store(self, name: str, address: Address, rows: pa.Table | Node | StoredModel | None) -> None:
        if self.engine.is_ours(self._there((STORE_SCHEMA, self._layout.locate(address).name))) is not None:
            return
        table = self.graph.tables[address]
        stand_ins = {}
        if isinstance(rows, pa.Table):
            uploaded = self.engine.upload(rows, like=self._text(table.query)) if len(rows) else None
            rows = uploaded and syntax.select([exp.Star()], uploaded)
        elif isinstance(rows, StoredModel):
            earlier = self._find_training_table(rows, name)
            stand_in = ("earlier", name)
            stand_ins = {} if earlier is None else {stand_in: earlier}
            rows = earlier and syntax.select([exp.Star()], syntax.table(*stand_in))
        self.engine.make_schema(self._layout.prefix + STORE_SCHEMA)
        translator = self._before_going_live(stand_ins, self.graph)
        self._unused.append(translator.table(address))
        for statement in Statements(translator).table(address, table.reading(table.query if rows is None else rows)):
            self.engine.execute(statement)

    def _require_ours(self, graph: Graph) -> None:
        """Refuse to replace or drop an object of the user's, or one that another warehouse deployed."""
        addresses = [self._there(address) for address in [*graph.parameters, *graph.views]]
        if foreign := [address for address in addresses if self.engine.is_ours(address) is False]:
            raise InputError(
                f"{'.'.join(foreign[0])} already exists there and pyscore did not create it, so it will not be "
                "replaced. Rename that object, or the model."
            )
        for schema in dict.fromkeys(
            [*(address[0] for address in addresses), *(self._layout.prefix + name for name in graph.managed)]
        ):
            replaced = {self.engine.folded(name) for home, name in addresses if home == schema}
            is_shared = schema == self._layout.prefix + SOURCE_SCHEMA
            for name, comment in self.engine.comments_in(schema).items():
                if name in replaced or not is_shared:
                    self._owner.require_own(f"{schema}.{name}", comment, self.target)

    def go_live(self) -> None:
        """Create the views and tables on the engine, signed by this warehouse, and show them to its readers."""
        with concerning(f"target '{self.target}'"):
            graph = self.graph.with_long_chains_split().within_limits(self._translator({}).text)
            self._require_ours(graph)
            views = {
                address: replace(view, comment=self._owner.signed(view.comment))
                for address, view in graph.views.items()
            }
            self._unused = []
            self.engine.go_live(replace(graph, views=views), self._uploads, self._translator, self._layout.prefix)
