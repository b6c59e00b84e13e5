"""The views and tables of several models as one whole, by address."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from numpy.typing import NDArray
from sqlglot import exp

from pyscore.compile import syntax
from pyscore.compile.ddl import Definition, parameter_types
from pyscore.compile.derive import with_derived
from pyscore.compile.dialects import limits
from pyscore.compile.dialects.flags import Dialect
from pyscore.compile.dialects.split_by_length import split_by_length
from pyscore.compile.dialects.split_by_steps import split_by_steps
from pyscore.compile.places import SOURCE_SCHEMA, Address
from pyscore.compile.syntax import Node
from pyscore.compile.views import Compiled, addresses_in
from pyscore.settings.project import CHALLENGER_SUFFIX


@dataclass
class Graph:
    """The tables and views of several models, as they are to be created on an engine.

    A table's definition is a query with its columns and no rows. `views` are in an order in which to create them.
    """

    dialect: Dialect | None = None
    views: dict[Address, Definition] = field(default_factory=dict)
    tables: dict[Address, Definition] = field(default_factory=dict)
    # The rows of those tables that hold parameters. The others hold training rows.
    parameters: dict[Address, dict[str, NDArray[Any]]] = field(default_factory=dict)
    # The schemas of the models and of their challengers.
    managed: list[str] = field(default_factory=list)

    def add(self, compiled: Compiled, source: str | None) -> None:
        """Add a model's views, its tables of parameters, and the shapes of the stored tables that it reads."""
        schema = compiled.place.schema
        self.managed += [
            name for name in (schema, compiled.place.model + CHALLENGER_SUFFIX) if name not in self.managed
        ]
        for name, table in compiled.tables.items():
            types = parameter_types(table.columns)
            shape = syntax.select(_typed_nulls(types), syntax.formula("SELECT 1 AS one").subquery("nothing"))  # type: ignore[attr-defined]
            self.tables[schema, name] = Definition(_without_rows(shape), *compiled.comments(name))
            self.parameters[schema, name] = table.columns
        for name, types in compiled.stored.items():
            key = map(syntax.column, compiled.key_of_stored(name))
            shape = syntax.select([*key, *_typed_nulls(types)], syntax.table(SOURCE_SCHEMA, source or ""))
            comment = f"Results per training row, of version {compiled.place.version} of {compiled.place.model}."
            self.tables[compiled.place.stored(name)] = Definition(_without_rows(shape), comment, {})
        needs_folds = self.dialect is not None and not self.dialect.recurses
        for name, view in compiled.views.items():
            query = compiled.clear_of_key(view.folded()) if needs_folds and view.folded else view.query
            self.views[schema, name] = Definition(query, *compiled.comments(name))

    def derive(self, source: str, columns: Sequence[str], derived: Mapping[str, Node]) -> None:
        """Make the views compute a source's derived columns, for an engine that has only the raw `columns`."""
        for definitions in (self.views, self.tables):
            for address, definition in definitions.items():
                read = {column.name for column in definition.query.find_all(exp.Column)}
                if not (derived_read := {name: node for name, node in derived.items() if name in read}):
                    continue
                query = definition.query.copy()
                for table in [
                    table for table in query.find_all(exp.Table) if (table.db, table.name) == (SOURCE_SCHEMA, source)
                ]:
                    rows = with_derived(
                        syntax.table(SOURCE_SCHEMA, source),
                        [column for column in columns if column in read],
                        derived_read,
                    )
                    table.replace(
                        exp.Subquery(this=rows, alias=table.args.get("alias") or exp.TableAlias(this=table.this))
                    )
                definitions[address] = definition.reading(query)

    def needed_for(self, wanted: Iterable[Address]) -> "Graph":
        """Return the part of the graph that has these views and all that they read."""
        reached = set()
        waiting = list(wanted)
        while waiting:
            if (address := waiting.pop()) not in reached:
                reached.add(address)
                waiting += addresses_in(self.views[address].query) if address in self.views else []
        return Graph(
            self.dialect, _only(self.views, reached), _only(self.tables, reached), _only(self.parameters, reached)
        )

    def in_order(self, first: Iterable[Address]) -> list[Address]:
        """List each table and view after what it reads, with `first` as early as that allows."""
        listed: dict[Address, None] = {}

        def place(address: Address) -> None:
            if address not in listed and (address in self.views or address in self.tables):
                for read in addresses_in((self.views.get(address) or self.tables[address]).query):
                    place(read)
                listed[address] = None

        for address in [*first, *self.views, *self.tables]:
            place(address)
        return list(listed)

    def within_limits(self, text_of: Callable[[Node], str]) -> "Graph":
        """Return the graph with each view that is too long for the dialect split into several."""
        if (dialect := self.dialect) is None:
            return self
        views = self.views
        depths = dict[Address, int]()
        if dialect.longest_view:
            parts = (split_by_length(address, view, dialect, text_of) for address, view in views.items())
            views = {address: view for part in parts for address, view in part.items()}
        for address, view in views.items():
            depths[address] = 1 + max((depths.get(read, 0) for read in addresses_in(view.query)), default=0)
            limits.require_depth_fits(dialect, address[1], depths[address])
        return replace(self, views=views)

    def with_long_chains_split(self) -> "Graph":
        """Return the graph with the early steps of long chains as views of their own, where the dialect needs that."""
        if self.dialect is None or (most_steps := self.dialect.most_steps) is None:
            return self
        parts = (split_by_steps(address, view, most_steps) for address, view in self.views.items())
        return replace(self, views={address: view for part in parts for address, view in part.items()})

    def has_left(self, address: Address) -> bool:
        """Return whether an object in one of the models' schemas is no longer among their tables and views."""
        return address[0] in self.managed and address not in self.views and address not in self.tables

    def schemas(self) -> list[str]:
        """List the schemas that the tables and views go into."""
        return list(dict.fromkeys(schema for schema, _ in [*self.tables, *self.views]))


def _only(parts: Mapping[Address, Any], kept: Collection[Address]) -> dict[Address, Any]:
    return {address: part for address, part in parts.items() if address in kept}


def _typed_nulls(types: Mapping[str, str]) -> list[Node]:
    return [syntax.named(syntax.cast(exp.Null(), sql_type), name) for name, sql_type in types.items()]


def _without_rows(query: exp.Select) -> exp.Select:
    return query.where(syntax.formula("1 = 0"), copy=False)
