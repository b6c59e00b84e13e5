"""Where the warehouse's addresses lie on another engine."""

import hashlib
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc
import sqlglot
from sqlglot import exp
from sqlglot.optimizer.normalize_identifiers import normalize_identifiers

from pyscore.compile import trees
from pyscore.compile.dialects import limits
from pyscore.compile.dialects.flags import DIALECTS, Dialect, find_dialect
from pyscore.compile.graph import Graph, addresses_in
from pyscore.compile.trees import Node
from pyscore.compile.views import CLOSINGS, SOURCE_SCHEMA, STORE_SCHEMA, Address, Compiled, is_view_name
from pyscore.engines.base import Engine
from pyscore.errors import InputError
from pyscore.settings.environments import VARIABLE
from pyscore.settings.project import CHALLENGER_SUFFIX, ProjectSettings
from pyscore.settings.targets import TargetSettings
from pyscore.warehouse.store import StoredModel

# Marks a table in a user's query as one of pyscore's own views, with its address in the warehouse.
_OWN_VIEW = "own view"


def dialect_of(target: TargetSettings) -> Dialect | None:
    """None if only an environment variable that is not set could tell."""
    url = VARIABLE.sub(lambda found: os.environ.get(found[1], ""), target.url or "")
    return find_dialect(named) if (named := target.dialect_for(url)) else None


def own_views_read(project: ProjectSettings, source: str, engine: Engine | None = None) -> list[Address]:
    """Return the views of pyscore's that a source on a target reads. The `engine` can look through the user's views."""
    dialect = dialect_of(project.targets[project.sources[source].target or ""])
    # Without the target's variables no run gets as far as reading, and most of the syntax is the same everywhere.
    rows = _rows_of(project, source, dialect or DIALECTS["postgres"])
    rows = rows if engine is None else through_users_views(rows, project, source, engine)
    return [table.meta[_OWN_VIEW] for table in _own_views_in(rows)]


def through_users_views(rows: Node, project: ProjectSettings, source: str, engine: Engine) -> Node:
    """Return a source's table or subquery, with each view of the user's written out that leads to one of pyscore's."""

    def definition(table: exp.Table) -> Node | None:
        if _OWN_VIEW in table.meta or not isinstance(table.this, exp.Identifier) or table.catalog:
            return None
        name = exp.Table(this=table.this.copy(), db=table.args["db"].copy() if table.db else None)
        if (text := engine.users_view(name.sql(engine.dialect.name))) is None:
            return None
        query = _parsed(text, None, engine.dialect)
        _mark_own_views(query, project, source, project.targets[project.sources[source].target or ""].schema_prefix)
        return exp.Subquery(this=_with_tables_replaced(query, definition))

    return _with_tables_replaced(rows, definition)


def _rows_of(project: ProjectSettings, source: str, dialect: Dialect) -> Node:
    """Return the table or subquery of a source on a target, with pyscore's own views in it marked."""
    settings = project.sources[source]
    found = _parsed(settings.table or settings.query or "", exp.Table if settings.table else None, dialect)
    _mark_own_views(found, project, source, prefix="")
    return found if settings.table else exp.Subquery(this=found)


def _mark_own_views(rows: Node, project: ProjectSettings, source: str, prefix: str) -> None:
    """Mark the tables that are pyscore's views, in SQL that has this prefix before their schemas."""
    # A schema of the user's may well be named like the model that is fitted on a table in it.
    models = {
        prefix + name.casefold(): name
        for name, model in project.models.items()
        if model.source is None or project.origin_of(model.source) is not project.sources[source]
    }
    made_there = {
        name.casefold(): name for name, other in project.sources.items() if other.ledger and project.engine_of(name)
    }
    for table in rows.find_all(exp.Table):
        schema, name = table.db.casefold(), table.name.casefold()
        if schema in models and is_view_name(name):
            table.meta[_OWN_VIEW] = models[schema], name
        elif schema == prefix + SOURCE_SCHEMA and name in made_there:
            table.meta[_OWN_VIEW] = SOURCE_SCHEMA, made_there[name]
    marked = {(table.db, table.name) for table in _own_views_in(rows)}
    for column in (each for each in rows.find_all(exp.Column) if (each.db, each.table) in marked):
        column.set("db", None)  # the view may stand under another schema, or be written out in place


def _parsed(text: str, into: type[Node] | None, dialect: Dialect) -> Node:
    """The user wrote it in the engine's own SQL."""
    try:
        found = sqlglot.parse_one(text, dialect=dialect.name, **({"into": into} if into else {}))  # type: ignore[call-overload]
    except sqlglot.errors.SqlglotError:
        found = None
    if not isinstance(found, into or exp.Query):
        raise InputError(
            f"'{text}' is not {'the name of a table' if into else 'one query'} in {dialect.title}. Correct it."
        )
    return normalize_identifiers(found, dialect.name) if dialect.upper_cases else found


def _own_views_in(rows: Node) -> Iterator[exp.Table]:
    return (table for table in list(rows.find_all(exp.Table)) if _OWN_VIEW in table.meta)


def with_own_views(rows: Node, locate: Callable[[Address], Node]) -> Node:
    """Return a source's table or subquery, reading each of pyscore's views from where `locate` says that it is."""

    def located(table: exp.Table) -> Node | None:
        if _OWN_VIEW not in table.meta:
            return None
        found = locate(table.meta[_OWN_VIEW]).copy()
        found.meta[_OWN_VIEW] = table.meta[_OWN_VIEW]
        return found

    return _with_tables_replaced(rows, located)


def _with_tables_replaced(rows: Node, replacement: Callable[[exp.Table], Node | None]) -> Node:
    """Return a copy in which each table that has a replacement is replaced by it, under the table's own name."""
    holder = exp.Paren(this=rows.copy())
    # Innermost first, since a table holds the tables that are joined to it within brackets.
    for table in reversed(list(holder.find_all(exp.Table))):
        if (found := replacement(table)) is not None:
            if table.parent is not holder:
                found.set("alias", table.args.get("alias") or exp.TableAlias(this=table.this))
                found.set("joins", table.args.get("joins"))
            table.replace(found)
    return holder.this.pop()


@dataclass
class Layout:
    """`moved` holds the exceptions to 'the same name'. `prefix` goes before each schema that pyscore makes."""

    dialect: Dialect
    project: ProjectSettings
    prefix: str = ""
    moved: dict[Address, Node] = field(default_factory=dict)
    # The sources that pyscore makes there as views. The others are the user's own, and have no prefix.
    defined: set[Address] = field(default_factory=set)

    @classmethod
    def of(cls, project: ProjectSettings, dialect: Dialect, target: str | None) -> "Layout":
        layout = cls(dialect, project, project.targets[target].schema_prefix if target else "")
        for name, table in (project.targets[target].sources if target else {}).items():
            layout.moved[SOURCE_SCHEMA, name] = _parsed(table, exp.Table, dialect)
        for name, source in project.sources.items():
            if target is not None and source.target == target:
                layout.moved[SOURCE_SCHEMA, name] = _rows_of(project, name, dialect)
        return layout

    def require_room(self, graph: Graph) -> None:
        """For its schemas and sources, beside all the others that the project may put there."""
        schemas = [each for name in self.project.models for each in (name, name + CHALLENGER_SUFFIX)]
        made, others = ([self.prefix + schema for schema in own] for own in (graph.schemas(), schemas))
        limits.require_names_fit(self.dialect, made, "schema", others)
        read = {address for view in graph.views.values() for address in addresses_in(view.query)}
        sources = [name for schema, name in read - self.moved.keys() if schema == SOURCE_SCHEMA]
        limits.require_names_fit(self.dialect, sources, "source", self.project.sources)

    def place_training_rows(self, compiled: Compiled, stored: StoredModel, closings: pa.Table | None = None) -> None:
        for name in compiled.stored:
            ending = ""
            if name == CLOSINGS and closings:
                sums = repr([len(closings), *(pc.sum(closings[each]) for each in ("stage", "provision"))])
                ending = hashlib.sha256(sums.encode()).hexdigest()[:6]
            self.moved[compiled.place.stored(name)] = self.training_table(stored, name, ending)

    def training_table(self, stored: StoredModel, name: str, ending: str = "") -> exp.Table:
        """Return a table with a name of this very version's, so that it never needs replacing while it is read."""
        model = stored.name.encode()[:30].decode(errors="ignore")
        return self._named((self.prefix + STORE_SCHEMA, f"{model}_v{stored.version}_{name}_{stored.digest}{ending}"))

    def locate(self, address: Address, schemas: Mapping[str, str] | None = None) -> Node:
        """Return the table or subquery for an address. `schemas` gives some schemas other names for a while."""
        if address in self.moved:
            return with_own_views(self.moved[address], lambda own: self.locate(own, schemas))
        schema, name = address
        is_the_users = schema == SOURCE_SCHEMA and address not in self.defined
        return self._named(address if is_the_users else ((schemas or {}).get(schema, self.prefix + schema), name))

    def _named(self, address: Address) -> exp.Table:
        schema, name = map(self.dialect.spelt, address)
        if not self.dialect.has_schemas:
            return exp.Table(this=trees.name(name if schema == SOURCE_SCHEMA else f"{schema}_{name}"))
        return trees.table(schema, name)
