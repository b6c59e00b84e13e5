"""Finds the types and the key of a relation's columns."""

import pyarrow as pa

from pyscore.compile.places import Address
from pyscore.errors import InputError
from pyscore.fit.data.table import ColumnType
from pyscore.warehouse.database import Connection, blaming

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
