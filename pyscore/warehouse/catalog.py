"""Creates and drops objects, and only ever those that pyscore made."""

import pyarrow as pa

from pyscore.compile.views import OWNERSHIP_MARK, STORE_SCHEMA, Address, Compiled
from pyscore.errors import InputError
from pyscore.fit.table import ColumnType
from pyscore.warehouse.database import Connection, blaming, literal, quoted

_OBJECTS = """
    SELECT schema_name, table_name, 'TABLE', comment FROM duckdb_tables() WHERE database_name = current_database()
    UNION ALL
    SELECT schema_name, view_name, 'VIEW', comment FROM duckdb_views()
    WHERE database_name = current_database() AND NOT internal
"""
_NUMBERS = ("TINYINT", "SMALLINT", "INTEGER", "BIGINT", "HUGEINT", "FLOAT", "DOUBLE", "DECIMAL")


def column_type(sql_type: str) -> ColumnType:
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
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return "number"
    if pa.types.is_string(kind) or pa.types.is_large_string(kind):
        return "text"
    if pa.types.is_date(kind) or pa.types.is_timestamp(kind):
        return "date"
    return "boolean" if pa.types.is_boolean(kind) else "other"


def column_types(connection: Connection, relation: str) -> dict[str, ColumnType]:
    described = connection.execute(f"DESCRIBE SELECT * FROM {relation}").fetchall()
    return {name: column_type(sql_type) for name, sql_type, *_ in described}


def require_condition(connection: Connection, relation: str, condition: str, setting: str) -> str:
    """The user's SQL condition, in brackets, once it is known to be one."""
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


class Catalog:
    """The warehouse's tables and views. Ownership is read from their comments, which a replacement clears."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._found = {
            _folded((schema, name)): ((schema, name), kind, (comment or "").endswith(OWNERSHIP_MARK))
            for schema, name, kind, comment in connection.execute(_OBJECTS).fetchall()
        }
        self._made: set[Address] = set()

    def has(self, address: Address) -> bool:
        return _folded(address) in self._found

    def owns(self, address: Address) -> bool:
        return self.has(address) and self._found[_folded(address)][2]

    def users_objects(self) -> list[str]:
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
        self.clear(address)
        self.connection.execute(f"CREATE {kind} {quoted(*address)} {definition}")
        self.connection.execute(f"COMMENT ON {kind} {quoted(*address)} IS {literal(comment + OWNERSHIP_MARK)}")
        for column, meaning in (columns or {}).items():
            self.connection.execute(f"COMMENT ON COLUMN {quoted(*address, column)} IS {literal(meaning)}")
        self._record(address, kind)

    def create_from(self, rows: pa.Table, address: Address, comment: str, columns: dict[str, str]) -> None:
        self.connection.register("pyscore_new_rows", rows)
        self.create("TABLE", address, "AS FROM pyscore_new_rows", comment, columns)
        self.connection.unregister("pyscore_new_rows")

    def is_table(self, address: Address) -> bool:
        return self.has(address) and self._found[_folded(address)][1] == "TABLE"

    def keep(self, address: Address) -> None:
        """Spare an object of an earlier run from `drop_leftovers`."""
        self._made.add(_folded(address))

    def provide_stored_tables(self, compiled: Compiled, source: str) -> None:
        """An imported model brings no training rows, so its tables of them start empty."""
        for name, columns in compiled.stored.items():
            if not self.owns(address := compiled.place.stored(name)):
                listed = [
                    *map(quoted, compiled.key),
                    *(f"CAST(NULL AS {sql_type}) AS {each}" for each, sql_type in columns.items()),
                ]
                comments = dict.fromkeys([*compiled.key, *columns], "Empty.")
                self.create(
                    "TABLE",
                    address,
                    f"AS SELECT {', '.join(listed)} FROM {source} LIMIT 0",
                    "The model was imported.",
                    comments,
                )

    def publish_tables(self, compiled: Compiled) -> None:
        for name, columns in compiled.tables.items():
            address = (compiled.place.schema, name)
            self.create_from(pa.table(columns), address, compiled.comment(name), compiled.column_comments(name))

    def publish(self, compiled: Compiled) -> None:
        self.publish_tables(compiled)
        for view in [each for each in compiled.views if each not in compiled.copied]:
            address = (compiled.place.schema, view)
            self.clear(address)
            self.connection.execute(";\n".join(compiled.statements(view)))
            self._record(address, "VIEW")

    def _record(self, address: Address, kind: str) -> None:
        self._found[_folded(address)] = (address, kind, True)
        self._made.add(_folded(address))

    def drop_leftovers(self) -> None:
        """Drop what an earlier run made and this one did not. The store's history stays."""
        for folded, (address, _, owned) in list(self._found.items()):
            if owned and folded not in self._made and folded[0] != STORE_SCHEMA:
                self.clear(address)
