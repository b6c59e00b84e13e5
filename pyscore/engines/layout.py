"""Where the warehouse's addresses lie on another engine."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc
from sqlglot import exp

from pyscore.compile import syntax
from pyscore.compile.dialects import limits
from pyscore.compile.dialects.flags import Dialect
from pyscore.compile.graph import Graph
from pyscore.compile.places import BOOKS, CLOSINGS, SOURCE_SCHEMA, STORE_SCHEMA, Address
from pyscore.compile.syntax import Node
from pyscore.compile.views import Compiled, addresses_in
from pyscore.engines.users_sql import parse_users_sql, source_rows, with_own_views
from pyscore.settings.project import CHALLENGER_SUFFIX, ProjectSettings
from pyscore.warehouse.store import StoredModel


@dataclass
class Layout:
    """Maps the warehouse's addresses to an engine's tables.

    Most keep their name, and `moved` holds the others. `prefix` goes before each schema that pyscore makes.
    """

    dialect: Dialect
    project: ProjectSettings
    prefix: str = ""
    moved: dict[Address, Node] = field(default_factory=dict)
    # The sources that pyscore makes there as views. The others are the user's own, and have no prefix.
    defined: set[Address] = field(default_factory=set)

    @classmethod
    def of(cls, project: ProjectSettings, dialect: Dialect, target: str | None) -> "Layout":
        """Return the layout that the settings give a target, or with no target the plain one of a dialect."""
        layout = cls(dialect, project, project.targets[target].schema_prefix if target else "")
        for name, table in (project.targets[target].sources if target else {}).items():
            layout.moved[SOURCE_SCHEMA, name] = parse_users_sql(table, exp.Table, dialect)
        for name, source in project.sources.items():
            if target is not None and source.target == target:
                layout.moved[SOURCE_SCHEMA, name] = source_rows(project, name, dialect)
        return layout

    def require_room(self, graph: Graph) -> None:
        """Refuse schemas and sources whose names are too long for the engine, or that it would take for others."""
        schemas = [schema for name in self.project.models for schema in (name, name + CHALLENGER_SUFFIX)]
        made, others = ([self.prefix + schema for schema in names] for names in (graph.schemas(), schemas))
        limits.require_names_fit(self.dialect, made, "schema", others)
        read = {address for view in graph.views.values() for address in addresses_in(view.query)}
        sources = [name for schema, name in read - self.moved.keys() if schema == SOURCE_SCHEMA]
        limits.require_names_fit(self.dialect, sources, "source", self.project.sources)

    def place_training_rows(self, compiled: Compiled, stored: StoredModel, contents: Mapping[str, object]) -> None:
        """Give each of a model's stored tables its place on the engine. That of the books changes with their rows."""
        for name in compiled.stored:
            ending = ""
            if name in BOOKS and isinstance(rows := contents.get(name), pa.Table) and len(rows):
                summed = ("stage", "provision") if name == CLOSINGS else ("run", "superseded_in")
                sums = repr([len(rows), *(pc.sum(rows[column]) for column in summed)])
                ending = hashlib.sha256(sums.encode()).hexdigest()[:6]
            self.moved[compiled.place.stored(name)] = self.training_table(stored, name, ending)

    def training_table(self, stored: StoredModel, name: str, ending: str = "") -> exp.Table:
        """Return a table with a name of this very version's, so that it never needs replacing while it is read."""
        model = stored.name.encode()[:30].decode(errors="ignore")
        return self._named((self.prefix + STORE_SCHEMA, f"{model}_v{stored.version}_{name}_{stored.digest}{ending}"))

    def locate(self, address: Address, schemas: Mapping[str, str] | None = None) -> Node:
        """Return the table or subquery for an address. `schemas` gives some schemas other names for a while."""
        if address in self.moved:
            return with_own_views(self.moved[address], lambda view: self.locate(view, schemas))
        schema, name = address
        is_the_users = schema == SOURCE_SCHEMA and address not in self.defined
        return self._named(address if is_the_users else ((schemas or {}).get(schema, self.prefix + schema), name))

    def _named(self, address: Address) -> exp.Table:
        schema, name = map(self.dialect.spelt, address)
        if not self.dialect.has_schemas:
            return exp.Table(this=syntax.name(name if schema == SOURCE_SCHEMA else f"{schema}_{name}"))
        return syntax.table(schema, name)
