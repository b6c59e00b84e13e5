"""Creates and drops objects, and only ever those that pyscore made."""

import hashlib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property

import pyarrow as pa

from pyscore.compile.places import OWNERSHIP_MARK, SCORE_MACRO, STORE_SCHEMA, Address
from pyscore.compile.query_text import QueryText
from pyscore.compile.views import Compiled
from pyscore.errors import InputError
from pyscore.warehouse.arrays import table_of
from pyscore.warehouse.database import Connection, literal, quoted, registered
from pyscore.warehouse.placeholders import Placeholders

# By schema and name, a hash of all that each view, macro and table of parameters was made from.
Digests = dict[str, dict[str, str]]

_OBJECTS = """
    SELECT schema_name, table_name, 'TABLE', comment FROM duckdb_tables() WHERE database_name = current_database()
    UNION ALL
    SELECT schema_name, view_name, 'VIEW', comment FROM duckdb_views()
    WHERE database_name = current_database() AND NOT internal
"""
_SCHEMAS = "SELECT schema_name FROM duckdb_schemas() WHERE database_name = current_database()"
_COLUMNS = """
    SELECT schema_name, table_name, column_name, data_type, comment FROM duckdb_columns()
    WHERE database_name = current_database() AND NOT internal
"""
_MACROS = f"""
    SELECT schema_name, comment FROM duckdb_functions()
    WHERE function_name ILIKE '{SCORE_MACRO}' AND database_name = current_database()
"""


def _folded(address: Address) -> Address:
    return address[0].lower(), address[1].lower()


def _schema_key(schema: str) -> bytes:
    """Fold a schema's name as DuckDB does, which is in its ASCII letters alone."""
    return schema.encode().lower()


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class NewView:
    """A view's query and comments, ready to be created."""

    query: QueryText
    comment: str
    columns: dict[str, str]


@dataclass(frozen=True)
class Description:
    """What the catalogue says of a table or view: its comment, and each column's SQL type and comment."""

    comment: str
    types: dict[str, str] = field(default_factory=dict)
    column_comments: dict[str, str] = field(default_factory=dict)


def views_of(compiled: Compiled) -> dict[Address, NewView]:
    """Return a model's views in the form that the warehouse is given."""
    return {
        (compiled.place.schema, name): NewView(view.in_the_warehouse.text, *compiled.comments(name))
        for name, view in compiled.views.items()
        if not view.is_copied
    }


class Catalog:
    """The warehouse's tables and views. Ownership is read from their comments, which a replacement clears.

    `earlier_digests` are the `digests` of the last run, if nothing else has written to the warehouse since. A view
    whose digest is the same is left as it is.
    """

    def __init__(self, connection: Connection, earlier_digests: Digests | None = None) -> None:
        self.connection = connection
        self._found = {
            _folded((schema, name)): ((schema, name), kind, (comment or "").endswith(OWNERSHIP_MARK))
            for schema, name, kind, comment in connection.execute(_OBJECTS).fetchall()
        }
        self._schemas = {_schema_key(schema): schema for (schema,) in connection.execute(_SCHEMAS).fetchall()}
        self._had_schemas = len(self._schemas) > 1
        self._made: set[Address] = set()
        self._schemas_with_a_macro: set[str] = set()
        self._earlier_digests = earlier_digests or {}
        self._queries: dict[Address, QueryText] = {}
        self.digests: Digests = {}

    def has(self, address: Address) -> bool:
        """Return whether a table or view stands at an address, in any letter case."""
        return _folded(address) in self._found

    def owns(self, address: Address) -> bool:
        """Return whether an object stands at an address and pyscore made it."""
        return self.has(address) and self._found[_folded(address)][2]

    def _as_listed(self, address: Address) -> Address:
        """Return an object's address in the letter case of the catalogue, where a schema keeps its first spelling."""
        return self._schemas[_schema_key(address[0])], self._found[_folded(address)][0][1]

    def _is_at(self, address: Address) -> str:
        schema, name = map(literal, self._as_listed(address))
        return f"schema_name = {schema} AND table_name = {name}"

    def comments(self, address: Address) -> tuple[str, dict[str, str]]:
        """Return the comment on one of our own objects, and those on its columns."""
        description = self.descriptions(self._is_at(address))(address)
        return description.comment, description.column_comments

    def descriptions(self, where: str = "true") -> Callable[[Address], Description]:
        """Read the descriptions of all tables and views at once, and return the function that looks one up.

        Unlike DESCRIBE, this binds no view.
        """
        found = {
            (schema, name): Description((comment or "").removesuffix(OWNERSHIP_MARK))
            for schema, name, _, comment in self.connection.execute(f"FROM ({_OBJECTS}) WHERE {where}").fetchall()
        }
        for schema, name, column, sql_type, comment in self.connection.execute(f"{_COLUMNS} AND {where}").fetchall():
            found[schema, name].types[column] = sql_type
            found[schema, name].column_comments[column] = comment or ""
        return lambda address: found[self._as_listed(address)]

    def _types_of(self, address: Address) -> list[tuple[str, str]]:
        listed = self.connection.execute(f"{_COLUMNS} AND {self._is_at(address)}").fetchall()
        return [(column, sql_type) for _, _, column, sql_type, _ in listed]

    def users_objects(self) -> list[str]:
        """List the tables and views that pyscore did not make, as a user would name them."""
        return [".".join(address).removeprefix("main.") for address, _, owned in self._found.values() if not owned]

    def clear(self, address: Address) -> None:
        """Make room for an object, or refuse if the user's own stands there."""
        if self.has(address) and not self.owns(address):
            raise InputError(
                f"{'.'.join(address)} already exists and pyscore did not create it, so it will not be replaced. "
                "Rename that object or the model or source of that name, or use another warehouse file."
            )
        if self.has(address):
            self.connection.execute(f"DROP {self._found.pop(_folded(address))[1]} {quoted(*address)}")
        if _schema_key(address[0]) not in self._schemas:
            self.connection.execute(f"CREATE SCHEMA IF NOT EXISTS {quoted(address[0])}")
            self._schemas[_schema_key(address[0])] = address[0]

    def create(
        self, kind: str, address: Address, definition: str, comment: str, columns: dict[str, str] | None = None
    ) -> None:
        """Create or replace one of our objects, with its comments. `definition` is what follows its name in CREATE."""
        self.clear(address)
        self.connection.execute(f"CREATE {kind} {quoted(*address)} {definition}")
        comments = {f"{kind} {quoted(*address)}": comment + OWNERSHIP_MARK}
        comments |= {f"COLUMN {quoted(*address, column)}": meaning for column, meaning in (columns or {}).items()}
        self.connection.execute(
            ";".join(f"COMMENT ON {subject} IS {literal(text)}" for subject, text in comments.items())
        )
        self._record(address, kind)

    def create_from(self, rows: pa.Table, address: Address, comment: str, columns: dict[str, str]) -> None:
        """Create or replace one of our tables from rows in memory."""
        with registered(self.connection, rows) as name:
            self.create("TABLE", address, f"AS FROM {name}", comment, columns)

    def is_table(self, address: Address) -> bool:
        """Return whether what stands at an address is a table, and not a view or nothing."""
        return self.has(address) and self._found[_folded(address)][1] == "TABLE"

    def keep(self, address: Address) -> None:
        """Spare an object of an earlier run from `drop_leftovers`."""
        self._made.add(_folded(address))

    def keep_schema(self, schema: str) -> bool:
        """Spare all of our objects in a schema from `drop_leftovers`. Return whether there are any."""
        ours = {folded for folded, (_, _, owned) in self._found.items() if owned and folded[0] == schema.lower()}
        self._made |= ours
        self._schemas_with_a_macro.add(schema.lower())
        self.digests[schema] = dict(self._earlier_digests.get(schema, {}))
        return bool(ours)

    def provide_stored_tables(self, compiled: Compiled, source: str) -> None:
        """Create, empty, the stored tables that a model's views read and that are absent, as an import's are."""
        for name, columns in compiled.stored.items():
            if not self.owns(address := compiled.place.stored(name)):
                key = compiled.key_of_stored(name)
                listed = [
                    *map(quoted, key),
                    *(f"CAST(NULL AS {sql_type}) AS {column}" for column, sql_type in columns.items()),
                ]
                comments = dict.fromkeys([*key, *columns], "Empty.")
                self.create(
                    "TABLE",
                    address,
                    f"AS SELECT {', '.join(listed)} FROM {source} LIMIT 0",
                    "Empty: the model was imported, or nothing has been stored here yet.",
                    comments,
                )

    def publish(self, compiled: Compiled) -> bool:
        """Create those of a model's tables and views that have changed, and return whether any view has."""
        self.publish_tables(compiled)
        return self.publish_views(views_of(compiled))

    def publish_tables(self, compiled: Compiled) -> None:
        """Create those of a model's tables of parameters that have changed."""
        for name, table in compiled.tables.items():
            address = (compiled.place.schema, name)
            values = [(column, str(array.dtype), array.tobytes()) for column, array in table.columns.items()]
            if not self._is_up_to_date(address, _digest(values, compiled.comments(name))):
                self.create_from(table_of(table.columns), address, *compiled.comments(name))

    def publish_views(self, views: Mapping[Address, NewView]) -> bool:
        """Create those of the views that have changed, in order, and return whether any has.

        A view changes with its query, its comments, the views that it reads and the types of the tables that it reads.
        """
        types_of = cache(self._types_of)

        def state_of(address: Address) -> object:
            digest = self.digests.get(address[0], {}).get(address[1])
            return digest or (self.has(address) and types_of(address))

        placeholders = Placeholders(self.connection, self._queries, self._is_our_view, types_of)
        has_changed = False
        for address, view in views.items():
            self._queries[address] = view.query
            query = view.query.reading()
            digest = _digest(query, view.comment, view.columns, list(map(state_of, view.query.reads)))
            if not self._is_up_to_date(address, digest):
                for read in view.query.reads:
                    placeholders.shorten(read)
                self.create("VIEW", address, f"AS {query}", view.comment, view.columns)
                has_changed = True
        placeholders.put_back()
        return has_changed

    def _is_our_view(self, address: Address) -> bool:
        return self.owns(address) and not self.is_table(address)

    def _is_up_to_date(self, address: Address, digest: str) -> bool:
        """Record the digest that an object is to have, and keep the object if it has that already."""
        schema, name = address
        self.digests.setdefault(schema, {})[name] = digest
        self.keep(address)
        return self._earlier_digests.get(schema, {}).get(name) == digest

    @cached_property
    def _macros(self) -> dict[str, bool]:
        """By schema in lower case, whether pyscore made the macro `score` that the warehouse had there."""
        # Listing the functions takes a while, and a new warehouse has no schema that could hold one.
        listed = self.connection.execute(_MACROS).fetchall() if self._had_schemas else []
        return {schema.lower(): (comment or "").endswith(OWNERSHIP_MARK) for schema, comment in listed}

    def create_score_macro(self, schema: str, parameter: str, query: str, comment: str) -> bool:
        """Create or replace a model's macro `score`. Return False, and leave it alone, if the user has one there."""
        if not self._macros.get(schema.lower(), True):
            return False
        macro = quoted(schema, SCORE_MACRO)
        if not self._is_up_to_date((schema, f"{SCORE_MACRO}()"), _digest(query, comment)):
            self.connection.execute(
                f"CREATE OR REPLACE MACRO {macro}({parameter}) AS TABLE {query};\n"
                f"COMMENT ON MACRO TABLE {macro} IS {literal(comment + OWNERSHIP_MARK)}"
            )
        self._schemas_with_a_macro.add(schema.lower())
        return True

    def _record(self, address: Address, kind: str) -> None:
        self._found[_folded(address)] = (address, kind, True)
        self._made.add(_folded(address))

    def drop_all_but(self, spared: Collection[Address]) -> None:
        """Drop all other tables of a copy, and the schemas that are then empty."""
        for address, _, _ in list(self._found.values()):
            if address not in spared:
                self.clear(address)
        for schema in set(self._schemas.values()) - {"main", *(schema for schema, _ in spared)}:
            self.connection.execute(f"DROP SCHEMA {quoted(schema)}")
            del self._schemas[_schema_key(schema)]

    def drop_leftovers(self) -> None:
        """Drop what an earlier run made and this one did not. The store's history stays."""
        for folded, (address, _, owned) in list(self._found.items()):
            if owned and folded not in self._made and folded[0] != STORE_SCHEMA:
                self.clear(address)
        for schema, owned in self._macros.items():
            if owned and schema not in self._schemas_with_a_macro:
                self.connection.execute(f"DROP MACRO TABLE IF EXISTS {quoted(schema, SCORE_MACRO)}")
