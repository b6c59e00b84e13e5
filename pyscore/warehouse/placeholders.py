"""Spares DuckDB from binding a long view again for each new view that reads it."""

from collections.abc import Callable, Iterable, Mapping

from pyscore.compile.places import Address
from pyscore.compile.query_text import QueryText
from pyscore.warehouse.database import Connection, quoted

# Binding about this many characters takes as long as putting a placeholder in and out.
_LONG_VIEW = 3_000
_ASIDE = ":aside"


def select_nulls(columns: Iterable[tuple[str, str]]) -> str:
    """Return a query of one row of NULLs, with these names and SQL types."""
    return "SELECT " + ", ".join(f"CAST(NULL AS {sql_type}) AS {quoted(name)}" for name, sql_type in columns)


class Placeholders:
    """Puts a row of NULLs of the same types in the place of a view, which waits under another name.

    `queries` has the text of the views that this run publishes. Any other view of ours is taken to be long.
    """

    def __init__(
        self,
        connection: Connection,
        queries: Mapping[Address, QueryText],
        is_our_view: Callable[[Address], bool],
        types_of: Callable[[Address], list[tuple[str, str]]],
    ) -> None:
        self._connection = connection
        self._queries = queries
        self._is_our_view = is_our_view
        self._types_of = types_of
        self._moved: list[Address] = []
        self._lengths: dict[Address, int] = {}

    def shorten(self, address: Address) -> int:
        """Make a table or view cheap to read, and return how many characters of SQL that still binds."""
        if address not in self._lengths:
            length = self._length_of(address) if self._is_our_view(address) else 0
            if length > _LONG_VIEW:
                self._move_aside(address)
                length = 0
            self._lengths[address] = length
        return self._lengths[address]

    def _length_of(self, address: Address) -> int:
        if (query := self._queries.get(address)) is None:
            return _LONG_VIEW + 1
        own_length = sum(map(len, query.pieces))
        if own_length > _LONG_VIEW:
            return own_length
        return own_length + sum(self.shorten(mention.address) for mention in query.mentions)

    def _move_aside(self, address: Address) -> None:
        view = quoted(*address)
        nulls = select_nulls(self._types_of(address))
        self._connection.execute(
            f"ALTER VIEW {view} RENAME TO {quoted(address[1] + _ASIDE)}; CREATE VIEW {view} AS {nulls}"
        )
        self._moved.append(address)

    def put_back(self) -> None:
        """Drop the placeholders, and give the views their names again."""
        for schema, name in self._moved:
            self._connection.execute(
                f"DROP VIEW {quoted(schema, name)}; ALTER VIEW {quoted(schema, name + _ASIDE)} RENAME TO {quoted(name)}"
            )
