"""Finds how a column numbers the periods."""

import math
from itertools import pairwise
from typing import Any

from pyscore.compile.snapshots import period_number
from pyscore.compile.trees import text_of
from pyscore.errors import InputError
from pyscore.model.calendar import Calendar
from pyscore.warehouse.catalog import column_types
from pyscore.warehouse.database import Connection, one_row, quoted


def read_calendar(connection: Connection, relation: str, column: str) -> Calendar:
    kind, name = column_types(connection, relation)[column], quoted(column)
    form: Any = "date"
    if kind == "number":
        # Taken for plain numbers, 202412 and 202501 would be 89 periods apart.
        whole, by_month, by_day = one_row(
            connection,
            f"SELECT BOOL_AND({name} = FLOOR({name}) AND ABS({name}) < 1e15), "
            f"BOOL_AND({name} BETWEEN 190001 AND 299912 AND {name} % 100 BETWEEN 1 AND 12), "
            f"BOOL_AND({name} BETWEEN 19000101 AND 29991231 AND {name} % 10000 BETWEEN 101 AND 1231) FROM {relation}",
        )
        form = ("yyyymm" if by_month else "yyyymmdd" if by_day else "number") if whole else None
    if form is None or kind not in ("number", "date"):
        raise InputError(
            f"'{column}' must hold dates or whole numbers to be a period. Choose another column, or derive one."
        )
    number = text_of(period_number(Calendar(column=column, form=form)))
    periods = connection.execute(
        f"SELECT DISTINCT {number} FROM {relation} WHERE {name} IS NOT NULL ORDER BY 1"
    ).fetchall()
    return Calendar(
        column=column, form=form, step=math.gcd(*(after[0] - before[0] for before, after in pairwise(periods))) or 1
    )
