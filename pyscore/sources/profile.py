"""Tells keys, identifiers and free text from the columns that could be features."""

import re

from pyscore.compile.evaluation import ROW_ID
from pyscore.errors import loosely, words_in
from pyscore.warehouse.columns import column_types
from pyscore.warehouse.database import Connection, one_row, quoted

_NAMES_AN_IDENTIFIER = re.compile(
    r"\b(id|key|uuid|guid|cpf|cnpj|nif|ssn)\b|. (no|nr|number|ref)$|^index$"
    r"|^(loan|account|acct|contract|application|app|customer|client) (no|nr|nbr|num|number)\b"
)
# Such a word makes a measure of a name with `id` or `key` in it, such as DAYS_ID_PUBLISH.
_NAMES_A_MEASURE = re.compile(
    r"\b(days|months|years|age|since|count|cnt|amount|amt|score|rate|ratio|income|balance|value|price|limit|total)\b"
)
# What pandas, R and others call the numbers that they give the rows.
_ROW_INDEX = re.compile(r"column_1|unnamed:? ?0|index|x|\.\.\.1|_c0|rownames|__index_level_0__", re.IGNORECASE)
_FEW_ROWS = 50
# Amounts of so many digits are neither all different nor all of one length.
_LONG_NUMBER = 7
# Up to this many different amounts, such as the terms 36 and 60, do well as categories.
_MANY_AMOUNTS = 12


def is_named_like_an_identifier(name: str) -> bool:
    """Return whether a name is like `loan_id`, `customerKey` or `account_no`."""
    words = " ".join(words_in(name))
    return bool(_NAMES_AN_IDENTIFIER.search(words)) and (words.endswith(" id") or not _NAMES_A_MEASURE.search(words))


def find_identifiers(connection: Connection, relation: str, skipped: list[str]) -> tuple[str | None, dict[str, str]]:
    """Return the column that makes the best key, if any does, and why each unfit column is no feature."""
    ranks = {}
    left_out = {}
    for name, kind in column_types(connection, relation).items():
        if name in (*skipped, ROW_ID):
            continue
        column = quoted(name)
        text = f"CAST({quoted(name)} AS VARCHAR)"
        number = f"CAST({column} AS DOUBLE)" if kind == "number" else "NULL"
        rows, filled, distinct, wordy, whole, least, most = one_row(
            connection,
            f"SELECT COUNT(*), COUNT({column}), COUNT(DISTINCT {column}), AVG(CAST(CONTAINS({text}, ' ') AS INT)), "
            f"BOOL_AND({number} = FLOOR({number})), MIN({number}), MAX({number}) FROM {relation}",
        )
        # A file with no header usually starts with its key.
        named = is_named_like_an_identifier(name) or (name == "column_1" and distinct == rows)
        mostly_distinct = distinct > filled / 2 and (filled >= _FEW_ROWS or named)
        counts_rows = bool(whole) and distinct == rows >= _FEW_ROWS and most - least < 2 * rows
        if distinct + (filled < rows) <= 1:
            left_out[name] = "it is constant" if filled else "it is empty"
        elif kind == "text" and mostly_distinct and wordy > 0.5:
            left_out[name] = "it looks like free text"
        elif (
            (kind == "text" and mostly_distinct)
            or counts_rows
            or (whole and named and distinct > min(_FEW_ROWS, filled / 2))
            or (whole and distinct >= max(0.99 * filled, _FEW_ROWS) and _is_serial(connection, relation, name))
        ):
            left_out[name] = "it looks like an identifier"
            if distinct == rows:
                is_row_index = bool(whole) and least <= 1 and bool(_ROW_INDEX.fullmatch(name))
                ranks[name] = is_row_index, not named, bool(whole) and least <= 1
    return min(ranks, key=ranks.__getitem__, default=None), left_out


def _is_serial(connection: Connection, relation: str, name: str) -> bool:
    """Return whether whole numbers that hardly repeat were issued in turn: they are long and alike, or in order."""
    if _NAMES_A_MEASURE.search(" ".join(words_in(name))):
        return False
    column = quoted(name)
    least, most, rising = one_row(
        connection,
        f"SELECT MIN(x), MAX(x), AVG((x > before)::INT) FROM (SELECT {column} AS x, LAG({column}) OVER () AS before "
        f"FROM {relation})",
    )
    return bool(least > 0 and (len(str(int(least))) == len(str(int(most))) >= _LONG_NUMBER or rising > 0.9))


def propose_derived(connection: Connection, relation: str, but: list[str], even_of_few: bool = False) -> dict[str, str]:
    """Propose a `derive` entry with the number in each column of text such as '36 months'.

    The columns in `but` are skipped, as are those with few different amounts unless `even_of_few` is set.
    """
    types = column_types(connection, relation)
    found = {}
    for name in (name for name, kind in types.items() if kind == "text" and name not in but):
        text = quoted(name)
        are_amounts, distinct, units = one_row(
            connection,
            rf"SELECT BOOL_AND(REGEXP_FULL_MATCH({text}, '\d+(\.\d+)? \pL+')), COUNT(DISTINCT {text}), "
            f"COUNT(DISTINCT RTRIM(LOWER(SPLIT_PART({text}, ' ', 2)), 's')) FROM {relation}",
        )
        if are_amounts and (even_of_few or distinct > _MANY_AMOUNTS) and units == 1 and f"{name}_value" not in types:
            found[f"{name}_value"] = f"cast(split_part({text}, ' ', 1) as double)"
    return found


def propose_weight(connection: Connection, relation: str) -> str | None:
    """Return the column that is named like a sampling weight and takes a few positive values, if any."""
    for name, kind in column_types(connection, relation).items():
        if kind == "number" and loosely(name) in ("weight", "weights", "sampleweight", "samplingweight", "peso"):
            x = quoted(name)
            is_weight = f"MIN({x}) > 0 AND COUNT({x}) = COUNT(*) AND COUNT(DISTINCT {x}) BETWEEN 2 AND {_MANY_AMOUNTS}"
            return name if one_row(connection, f"SELECT {is_weight} FROM {relation}")[0] else None
    return None
