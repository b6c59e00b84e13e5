"""Monthly snapshots as start-stop rows."""

from sqlglot import exp

from pyscore.compile import trees
from pyscore.compile.trees import Node, column, formula
from pyscore.compile.views import SOURCE_SCHEMA, shared_query


def period_number(name: str, is_date: bool) -> Node:
    """Consecutive periods differ by one. A date counts by its month."""
    if is_date:
        return formula("CAST(12 * YEAR($x) + MONTH($x) - 1 AS BIGINT)", x=column(name))
    return trees.cast(column(name), "bigint")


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
