"""Widens the columns of a table that grows from night to night, since an INSERT casts to their types in silence."""

from collections.abc import Collection

import duckdb

from pyscore.warehouse.columns import sql_types
from pyscore.warehouse.database import Connection, one_row, quoted


def widen_to_hold(connection: Connection, table: str, rows: str, only: Collection[str] | None = None) -> None:
    """Change the types of the table's columns, or of `only` some, so that they hold its values and those of `rows`.

    Whole numbers become doubles once there are fractions, and text is the last resort. Call this before the
    transaction's first write to the table.
    """
    stored = {name.casefold(): sql_type for name, sql_type in sql_types(connection, table)}
    for name, arriving in sql_types(connection, rows):
        current = stored.get(name.casefold(), arriving)
        column = quoted(name)
        if current == arriving or (only is not None and name not in only):
            continue
        # The type of a column with no value is only a guess of the reader's.
        if not one_row(connection, f"SELECT COUNT({column}) FROM {rows}")[0]:
            continue
        has_values = one_row(connection, f"SELECT COUNT({column}) FROM {table}")[0]
        candidates = [*_common_type(connection, current, arriving), "DOUBLE"] if has_values else [arriving]
        sides = {current: table, arriving: rows}
        lossless = (
            candidate
            for candidate in candidates
            if all(_survives(connection, relation, column, own_type, candidate) for own_type, relation in sides.items())
        )
        if (wider := next(lossless, "VARCHAR")) != current:
            connection.execute(f"ALTER TABLE {table} ALTER {column} TYPE {wider}")


def _common_type(connection: Connection, first: str, second: str) -> list[str]:
    """Return the type in which DuckDB would stack the two, or nothing if it has none."""
    try:
        stacked = f"(SELECT CAST(NULL AS {first}) UNION ALL SELECT CAST(NULL AS {second}))"
        return [sql_type for _, sql_type in sql_types(connection, stacked)]
    except duckdb.BinderException:
        return []


def _survives(connection: Connection, relation: str, column: str, own_type: str, other_type: str) -> bool:
    """Return whether every value of the column comes back unchanged from the other type."""
    there_and_back = f"TRY_CAST(TRY_CAST({column} AS {other_type}) AS {own_type})"
    changed = f"SELECT COUNT(*) FROM {relation} WHERE {there_and_back} IS DISTINCT FROM {column}"
    return not one_row(connection, changed)[0]
