"""Tells keys, identifiers and free text from the columns that could be features."""

import re

from pyscore.compile.evaluation import ROW_ID
from pyscore.warehouse.catalog import column_types
from pyscore.warehouse.database import Connection, one_row, quoted

_NAMES_AN_IDENTIFIER = re.compile(
    r"(^|[^a-z])(id|key|uuid|guid|cpf|cnpj|nif|ssn|index|column_1)([^a-z]|$)|[^a-z](no|nr|number|ref)$"
)
_FEW_ROWS = 50


def _is_named_like_an_identifier(name: str) -> bool:
    return bool(_NAMES_AN_IDENTIFIER.search(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()))


def find_identifiers(connection: Connection, relation: str, target: str) -> tuple[str | None, dict[str, str]]:
    """The column that makes the best key, if any does, and the reason why each unfit column is no feature."""
    keys, left_out = [], {}
    for name, kind in column_types(connection, relation).items():
        if name in (target, ROW_ID):
            continue
        column, text = quoted(name), f"CAST({quoted(name)} AS VARCHAR)"
        number = f"CAST({column} AS DOUBLE)" if kind == "number" else "NULL"
        rows, filled, distinct, wordy, whole, span = one_row(
            connection,
            f"SELECT COUNT(*), COUNT({column}), COUNT(DISTINCT {column}), AVG(CAST(CONTAINS({text}, ' ') AS INT)), "
            f"BOOL_AND({number} = FLOOR({number})), MAX({number}) - MIN({number}) FROM {relation}",
        )
        named = _is_named_like_an_identifier(name)
        mostly_distinct = distinct > filled / 2 and (filled >= _FEW_ROWS or named)
        counts_rows = bool(whole) and distinct == rows >= _FEW_ROWS and span < 2 * rows
        if distinct + (filled < rows) <= 1:
            left_out[name] = "it is constant" if filled else "it is empty"
        elif kind == "text" and mostly_distinct and wordy > 0.5:
            left_out[name] = "it looks like free text"
        elif (
            (kind == "text" and mostly_distinct)
            or counts_rows
            or (whole and named and distinct > min(_FEW_ROWS, filled / 2))
        ):
            left_out[name] = "it looks like an identifier"
            if distinct == rows:
                keys.append(name)
    return min(keys, key=lambda name: not _is_named_like_an_identifier(name), default=None), left_out
