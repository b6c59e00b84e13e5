"""Creates and drops objects, and only ever those that pyscore made."""

from collections.abc import Iterable, Mapping
from functools import cached_property

import pyarrow as pa

from pyscore.compile.ddl import create_statements
from pyscore.compile.places import OWNERSHIP_MARK, SCORE_MACRO, STORE_SCHEMA, Address
from pyscore.compile.views import Compiled
from pyscore.errors import InputError
from pyscore.fit.data.table import ColumnType
from pyscore.warehouse.database import Connection, blaming, literal, one_row, quoted

_OBJECTS = """
    SELECT schema_name, table_name, 'TABLE', comment FROM duckdb_tables() WHERE database_name = current_database()
    UNION ALL
    SELECT schema_name, view_name, 'VIEW', comment FROM duckdb_views()
    WHERE database_name = current_database() AND NOT internal
"""
_MACROS = """
    SELECT schema_name, comment FROM duckdb_functions()
    WHERE function_name ILIKE ? AND database_name = current_database()
"""
_LONG_VIEW = 3_000
_AS = '" AS\n'
_NUMBERS = ("TINYINT", "SMALLINT", "INTEGER", "BIGINT", "HUGEINT", "FLOAT", "DOUBLE", "DECIMAL")


def column_type(sql_type: str) -> ColumnType:
    """Return what a DuckDB type is to a model: a number, text, a date, a boolean or none of those."""
    if sql_type.endswith("]"):
        return "other"
    if sql_type.removeprefix("U").startswith(_NUMBERS):
        return "number"
    if sql_type.startswith(("VARCHAR", "ENUM", "UUID")):
        return "text"
    if sql_type.startswith(("DATE", "TIMESTAMP")):
        return "date"
    return "boolean" if sql_type == "BOOLEAN" else "other"


def arrow_column_type(kind: pa.DataType) -> ColumnType:
    """Return what an Arrow type is to a model, as `column_type` does for DuckDB's."""
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return "number"
    if pa.types.is_string(kind) or pa.types.is_large_string(kind):
        return "text"
    if pa.types.is_date(kind) or pa.types.is_timestamp(kind):
        return "date"
    return "boolean" if pa.types.is_boolean(kind) else "other"


def sql_types(connection: Connection, relation: str) -> list[tuple[str, str]]:
    """List the name and DuckDB type of each column of a table or a bracketed query."""
    return [column[:2] for column in connection.execute(f"DESCRIBE SELECT * FROM {relation}").fetchall()]


def select_nulls(columns: Iterable[tuple[str, str]]) -> str:
    """Return a query of one row of NULLs, with these names and SQL types."""
    return "SELECT " + ", ".join(f"CAST(NULL AS {sql_type}) AS {quoted(name)}" for name, sql_type in columns)


def column_types(connection: Connection, relation: str) -> dict[str, ColumnType]:
    """Return what each column of a table or a bracketed query is to a model."""
    return {name: column_type(sql_type) for name, sql_type in sql_types(connection, relation)}


def primary_key(connection: Connection, address: Address) -> list[str]:
    """Return the columns of a table's primary key, which are none if it has no such key."""
    found = connection.execute(
        "SELECT constraint_column_names FROM duckdb_constraints() WHERE constraint_type = 'PRIMARY KEY' "
        "AND database_name = current_database() AND LOWER(schema_name) = LOWER(?) AND LOWER(table_name) = LOWER(?)",
        address,
    ).fetchall()
    return found[0][0] if found else []


def require_condition(connection: Connection, relation: str, condition: str, setting: str) -> str:
    """Return the user's SQL in brackets, once it is known to be one condition on the relation's rows."""
    bracketed = f"({condition}\n)"
    with blaming(f"`{setting}` is not a condition on this source", 'Write one such as "days_past_due > 90".'):
        if len(connection.extract_statements(f"SELECT {bracketed}")) != 1:
            raise InputError(f"`{setting}` must be one SQL condition. Remove what follows the semicolon.")
        if list(column_types(connection, f"(SELECT {bracketed} FROM {relation})").values()) != ["boolean"]:
            raise InputError(
                f"`{setting}` must be true or false for each row, and `{condition}` is not. Add a comparison."
            )
    return bracketed


def _folded(address: Address) -> Address:
    return address[0].lower(), address[1].lower()


def _worth_a_stand_in(queries: Mapping[str, str]) -> set[str]:
    """Find the views that others read, and that are long once those that they read are written out in them."""
    lengths: dict[str, int] = {}
    chosen = set()
    for view, query in queries.items():
        length = len(query) + sum(query.count(other) * other_length for other, other_length in lengths.items())
        if length > _LONG_VIEW and any(view in query for query in queries.values()):
            chosen.add(view)
        else:
            lengths[view] = length
    return chosen


class Catalog:
    """The warehouse's tables and views. Ownership is read from their comments, which a replacement clears."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._found = {
            _folded((schema, name)): ((schema, name), kind, (comment or "").endswith(OWNERSHIP_MARK))
            for schema, name, kind, comment in connection.execute(_OBJECTS).fetchall()
        }
        self._made: set[Address] = set()
        self._schemas_with_a_macro: set[str] = set()

    def has(self, address: Address) -> bool:
        """Return whether a table or view stands at an address, in any letter case."""
        return _folded(address) in self._found

    def owns(self, address: Address) -> bool:
        """Return whether an object stands at an address and pyscore made it."""
        return self.has(address) and self._found[_folded(address)][2]

    def comments(self, address: Address) -> tuple[str, dict[str, str]]:
        """Return the comment on one of our own objects, and those on its columns."""
        at_the_address = "WHERE schema_name = ? AND table_name = ?"
        (comment,) = one_row(self.connection, f"SELECT comment FROM ({_OBJECTS}) {at_the_address}", address)
        listed = (
            f"SELECT column_name, comment FROM duckdb_columns() {at_the_address} AND database_name = current_database()"
        )
        columns = self.connection.execute(listed, address)
        return comment.removesuffix(OWNERSHIP_MARK), {name: text or "" for name, text in columns.fetchall()}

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
        self.connection.execute(f"CREATE SCHEMA IF NOT EXISTS {quoted(address[0])}")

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
        self.connection.register("pyscore_new_rows", rows)
        self.create("TABLE", address, "AS FROM pyscore_new_rows", comment, columns)
        self.connection.unregister("pyscore_new_rows")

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

    def publish_tables(self, compiled: Compiled) -> None:
        """Create a model's tables of parameters."""
        for name, table in compiled.tables.items():
            address = (compiled.place.schema, name)
            self.create_from(pa.table(table.columns), address, *compiled.comments(name))

    def publish(self, compiled: Compiled) -> None:
        """Create a model's tables and views.

        A view is bound again by each one that reads it, so a long one waits behind a stand-in until the others are
        made.
        """
        self.publish_tables(compiled)
        by_address = {
            (compiled.place.schema, name): create_statements(compiled, name, tuned=True)
            for name, view in compiled.views.items()
            if not view.is_copied
        }
        queries = {quoted(*address): statements[0].partition(_AS)[2] for address, statements in by_address.items()}
        waiting = []
        behind_stand_ins = _worth_a_stand_in(queries)
        for address, statements in by_address.items():
            self.clear(address)
            if (view := quoted(*address)) in behind_stand_ins:
                waiting.append(statements)
                columns = sql_types(self.connection, f"({queries[view]}\n)")
                statements = [f"CREATE VIEW {view} AS {select_nulls(columns)}"]
            self.connection.execute(";\n".join(statements))
            self._record(address, "VIEW")
        for statements in reversed(waiting):
            self.connection.execute(";\n".join(statements))

    @cached_property
    def _macros(self) -> dict[str, bool]:
        """By schema in lower case, whether pyscore made the macro `score` that the warehouse had there."""
        listed = self.connection.execute(_MACROS, [SCORE_MACRO]).fetchall()
        return {schema.lower(): (comment or "").endswith(OWNERSHIP_MARK) for schema, comment in listed}

    def create_score_macro(self, schema: str, parameter: str, query: str, comment: str) -> bool:
        """Create or replace a model's macro `score`. Return False, and leave it alone, if the user has one there."""
        if not self._macros.get(schema.lower(), True):
            return False
        macro = quoted(schema, SCORE_MACRO)
        self.connection.execute(
            f"CREATE OR REPLACE MACRO {macro}({parameter}) AS TABLE {query};\n"
            f"COMMENT ON MACRO TABLE {macro} IS {literal(comment + OWNERSHIP_MARK)}"
        )
        self._schemas_with_a_macro.add(schema.lower())
        return True

    def _record(self, address: Address, kind: str) -> None:
        self._found[_folded(address)] = (address, kind, True)
        self._made.add(_folded(address))

    def drop_leftovers(self) -> None:
        """Drop what an earlier run made and this one did not. The store's history stays."""
        for folded, (address, _, owned) in list(self._found.items()):
            if owned and folded not in self._made and folded[0] != STORE_SCHEMA:
                self.clear(address)
        for schema, owned in self._macros.items():
            if owned and schema not in self._schemas_with_a_macro:
                self.connection.execute(f"DROP MACRO TABLE IF EXISTS {quoted(schema, SCORE_MACRO)}")
