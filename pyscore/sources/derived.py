"""Adds the columns of `derive` to a source's rows in DuckDB."""

from collections.abc import Mapping

from sqlglot import exp

from pyscore.compile.derive import expressions, with_derived
from pyscore.compile.syntax import text_of
from pyscore.errors import InputError
from pyscore.warehouse.columns import column_types
from pyscore.warehouse.database import Connection, blaming, one_row

_ROWS = "pyscore_underived"


def derived_query(connection: Connection, query: str, derive: Mapping[str, str], afresh: bool = False) -> str:
    """Return `query` with the derived columns added, once each is known to work on every row.

    With `afresh`, the query may have those columns already, and they are computed again.
    """
    if not derive:
        return query
    columns = list(column_types(connection, f"({query})"))
    if taken := [name for name in derive if name.casefold() in map(str.casefold, columns) and not afresh]:
        raise InputError(
            f"derive.{taken[0]}: there is such a column already. Give it another name, such as '{taken[0]}_2'."
        )
    derived = expressions(derive, columns)
    for name, node in derived.items():
        with blaming(f"derive.{name} cannot be computed", "Correct it; `try_cast` gives NULL where `cast` fails."):
            one_row(connection, f"SELECT MAX(HASH({text_of(node)})) FROM ({query})")
    listed = with_derived(exp.to_table(_ROWS), columns if afresh else None, derived)
    return f"{text_of(listed).removesuffix(_ROWS)}({query})"
