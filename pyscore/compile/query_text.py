"""A query as DuckDB's SQL, written once, in which other relations can still take the place of its tables."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from secrets import token_hex

from sqlglot import exp

from pyscore.compile import syntax
from pyscore.compile.copying import copy_of
from pyscore.compile.places import Address
from pyscore.compile.syntax import Node

# It stands on both sides of a table's number while the query is written. It is random, so that no label holds it.
_MARK = f"t{token_hex(8)}t"


@dataclass(frozen=True)
class Mention:
    """One place where a query names a table. `alias` is what must follow another relation there."""

    address: Address
    name: str
    alias: str


@dataclass(frozen=True)
class QueryText:
    """The text between a query's tables, and those tables. There is one more piece of text than there are tables."""

    pieces: list[str]
    mentions: list[Mention]

    @classmethod
    def of(cls, query: Node) -> "QueryText":
        """Write a query. Only the tables that have a schema can be replaced later."""
        copy = copy_of(query)
        found = []
        for number, table in enumerate([table for table in copy.find_all(exp.Table) if table.db]):
            alias = "" if table.alias else f" AS {syntax.text_of(exp.to_identifier(table.name), copy=False)}"
            name = ".".join(syntax.text_of(part) for part in table.parts)
            found.append(Mention((table.db, table.name), name, alias))
            table.set("catalog", None)
            table.set("db", None)
            table.set("this", exp.Identifier(this=f"{_MARK}{number}{_MARK}", quoted=False))
        parts = syntax.text_of(copy, copy=False).split(_MARK)
        return cls(parts[::2], [found[int(number)] for number in parts[1::2]])

    @cached_property
    def reads(self) -> list[Address]:
        """The tables and views that the query names, each once."""
        return list(dict.fromkeys(mention.address for mention in self.mentions))

    def reading(self, relation_for: Callable[[Address], str | None] = lambda _: None) -> str:
        """Return the SQL, with the relation that `relation_for` gives in the place of each table that it has one for.

        >>> QueryText.of(syntax.formula("SELECT a FROM m.t")).reading(lambda address: "(SELECT 1 AS a)")
        'SELECT a FROM (SELECT 1 AS a) AS t'
        """
        parts = [self.pieces[0]]
        for mention, piece in zip(self.mentions, self.pieces[1:], strict=True):
            relation = relation_for(mention.address)
            parts += [mention.name if relation is None else relation + mention.alias, piece]
        return "".join(parts)
