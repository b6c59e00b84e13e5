"""The periods of monthly snapshots, and the snapshots as start-stop rows."""

from sqlglot import exp

from pyscore.compile import trees
from pyscore.compile.trees import Node, column, formula
from pyscore.compile.views import SOURCE_SCHEMA, shared_query
from pyscore.model.calendar import Calendar

_PERIOD_NUMBERS = {
    "date": "12 * YEAR($x) + MONTH($x) - 1",
    "yyyymm": "12 * (CAST($x AS BIGINT) // 100) + CAST($x AS BIGINT) % 100 - 1",
    "yyyymmdd": "12 * (CAST($x AS BIGINT) // 10000) + (CAST($x AS BIGINT) // 100) % 100 - 1",
    "number": "$x",
}


def period_number(calendar: Calendar) -> Node:
    return trees.cast(formula(_PERIOD_NUMBERS[calendar.form], x=column(calendar.column)), "bigint")


def period_label(calendar: Calendar, number: Node) -> Node:
    """As `Calendar.label`."""
    if calendar.form == "number":
        return number
    return formula("CAST($n // 12 AS VARCHAR) || '-' || LPAD(CAST($n % 12 + 1 AS VARCHAR), 2, '0')", n=number)


def start_stop_rows(
    source: str, columns: list[str], account: str, period: Node, opened: Node | None, event: Node
) -> exp.Query:
    first_seen = formula("MIN($period) OVER (PARTITION BY $account)", period=period, account=column(account))
    query = shared_query(
        "start_stop_rows",
        {"snapshots": trees.table(SOURCE_SCHEMA, source)},
        account=column(account),
        period=period,
        origin=first_seen if opened is None else opened,
        event=event,
    )
    query.set("expressions", [*map(column, columns), *query.expressions])
    return query
