"""Finds how a column numbers the periods."""

import math
from itertools import pairwise
from typing import Any

from pyscore.compile import trees
from pyscore.compile.snapshots import period_number
from pyscore.errors import InputError
from pyscore.model.calendar import Calendar
from pyscore.warehouse.relation import Relation


def read_calendar(relation: Relation, column: str) -> Calendar:
    kind = relation.types[column]
    form: Any = "date" if kind == "date" else None
    is_known = trees.formula("$x IS NOT NULL", x=trees.column(column))
    if kind == "number":
        value = trees.named(trees.cast(trees.column(column), "double"), "period")
        form = _form_of(relation.fetch(relation.select(value).where(is_known).distinct()).column(0).to_pylist())
    if form is None:
        raise InputError(
            f"'{column}' must hold dates or whole numbers to be a period. Choose another column, or derive one."
        )
    number = trees.named(period_number(Calendar(column=column, form=form)), "period")
    periods = sorted(relation.fetch(relation.select(number).where(is_known).distinct()).column(0).to_pylist())
    return Calendar(
        column=column, form=form, step=math.gcd(*(after - before for before, after in pairwise(periods))) or 1
    )


def _form_of(values: list[float]) -> str | None:
    """Taken for plain numbers, 202412 and 202501 would be 89 periods apart."""
    if not values or not all(each.is_integer() and abs(each) < 1e15 for each in values):
        return None
    if all(190001 <= each <= 299912 and 1 <= each % 100 <= 12 for each in values):
        return "yyyymm"
    return (
        "yyyymmdd" if all(19000101 <= each <= 29991231 and 101 <= each % 10000 <= 1231 for each in values) else "number"
    )
