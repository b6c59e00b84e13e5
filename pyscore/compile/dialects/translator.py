"""A query as another engine's text, reading that engine's tables."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial

from sqlglot import ErrorLevel, exp, transforms
from sqlglot.errors import UnsupportedError

from pyscore.compile import syntax
from pyscore.compile.dialects import clauses, limits
from pyscore.compile.dialects.expressions import Expressions, bottom_up
from pyscore.compile.dialects.flags import Dialect
from pyscore.compile.dialects.lists import gather_lists
from pyscore.compile.dialects.nested_cases import limit_depth
from pyscore.compile.places import Address
from pyscore.compile.syntax import Node
from pyscore.errors import InputError


@dataclass(frozen=True)
class Translator:
    """Writes DuckDB's queries for one engine.

    `locate` gives the table or subquery that stands for an address there. `booleans` is as in `Expressions`.
    """

    dialect: Dialect
    locate: Callable[[Address], Node]
    booleans: Collection[str] = ()

    def text(self, query: Node, pretty: bool = False) -> str:
        """Return a query as the engine's SQL."""
        return self.as_written(self.tree(query), pretty)

    def tree(self, query: Node) -> Node:
        """Return a copy of a query that is rewritten for the engine and reads its tables."""
        dialect = self.dialect
        query = bottom_up(query.copy(), gather_lists)
        if dialect.max_case_depth:
            bottom_up(query, partial(limit_depth, deepest=dialect.max_case_depth))
        clauses.replace_nearest_joins(query, dialect)
        clauses.replace_series(query, dialect)
        if dialect.fence:
            clauses.fence_steps(query, dialect)
        if dialect.compiles_to_java:
            clauses.keep_columns_apart(query)
        if dialect.recurses:
            clauses.wrap_recursive_references(query)
        if not dialect.complete:
            clauses.spell_out_using(query)
        if not dialect.names_values:
            clauses.name_listed_columns(query)
        for step in list(query.find_all(exp.Select)):
            transforms.eliminate_window_clause(step)
        # Names are about to be spelt in the engine's way, and an address is the warehouse's.
        for table in [table for table in query.find_all(exp.Table) if table.db]:
            table.meta["address"] = table.db, table.name
        rewrites = Expressions(dialect, query, self.booleans)
        for rewrite in (rewrites.functions, rewrites.leaves, rewrites.literals):
            query = bottom_up(query, rewrite)
        if not dialect.recurses:
            clauses.fold_recursion(query, dialect)
        if dialect.nests_from:
            clauses.nest_long_chains(query, dialect.nests_from)
        limits.require_columns_fit(dialect, query)
        limits.require_names_fit(dialect, {column.name for column in query.find_all(exp.Column)}, "column")
        return bottom_up(query, self._located)

    def _located(self, node: Node) -> Node | None:
        if not isinstance(node, exp.Table) or not node.db:
            return None
        found = self.locate(node.meta.get("address") or (node.db, node.name)).copy()
        if node.alias or isinstance(found, exp.Subquery):
            found.set("alias", node.args.get("alias") or exp.TableAlias(this=node.this))
        return found

    def as_written(self, node: Node, pretty: bool = False) -> str:
        """Return the text of a tree that is in the engine's terms already."""
        if self.dialect.keeps_inner_steps:
            exp.Paren(this=node)  # only the steps under a root are lifted
        try:
            text = node.sql(
                self.dialect.name,
                copy=False,
                pretty=pretty,
                identify=not self.dialect.complete,
                max_text_width=110,
                unsupported_level=ErrorLevel.RAISE,
            )
        except UnsupportedError as error:
            raise InputError(f"{self.dialect.title} cannot express this SQL: {error}. Rewrite that part.") from None
        return syntax.tabulated(text, self.dialect.name) if pretty else text

    def table(self, address: Address) -> str:
        """Return the text that stands for an address on the engine."""
        return self.as_written(self.locate(address).copy())

    def names(self, *names: str) -> str:
        """Return these names, quoted for the engine, as a list with commas."""
        return ", ".join(self.text(syntax.name(name)) for name in names)

    def string(self, text: str) -> str:
        """Return a text as one of the engine's literals."""
        return self.text(syntax.constant(text))
