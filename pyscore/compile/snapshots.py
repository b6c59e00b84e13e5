"""The periods of monthly snapshots, and the snapshots as start-stop rows."""

from sqlglot import exp

from pyscore.compile import syntax
from pyscore.compile.places import SOURCE_SCHEMA
from pyscore.compile.sql_files import query_from_file
from pyscore.compile.syntax import Node, column, formula
from pyscore.model.calendar import EPOCH, Calendar
from pyscore.settings.sources import CAUSE_OR_OPEN, STILL_OPEN

_MONTH = "[-/]?(0[1-9]|1[0-2])"
_PERIOD_NUMBERS = {
    "date": "12 * YEAR($x) + MONTH($x) - 1",
    "yyyymm": "12 * (CAST($x AS BIGINT) // 100) + CAST($x AS BIGINT) % 100 - 1",
    "yyyymmdd": "12 * (CAST($x AS BIGINT) // 10000) + (CAST($x AS BIGINT) // 100) % 100 - 1",
    "number": "$x",
}
_DATES = {
    "date": "CAST($x AS DATE)",
    "yyyymmdd": "MAKE_DATE(CAST(CAST($x AS INT) // 10000 AS INT), CAST(CAST($x AS INT) // 100 % 100 AS INT), "
    "CAST($x AS INT) % 100)",
}


def day_number(calendar: Calendar) -> Node:
    """Return the days from 1970 to a row's date."""
    day = formula(_DATES[calendar.form], x=column(calendar.column))
    return syntax.cast(formula("DATE_DIFF('day', CAST($epoch AS DATE), $day)", epoch=str(EPOCH), day=day), "bigint")


def period_number(calendar: Calendar) -> Node:
    """Return the number of a row's period: weeks since 1970, 12 x year + month - 1, or the number as it stands."""
    if calendar.weekday is not None:
        weeks = formula("FLOOR(($day + $shift) / 7e0)", day=day_number(calendar), shift=3.0 - calendar.weekday)
        return syntax.cast(weeks, "bigint")
    return syntax.cast(formula(_PERIOD_NUMBERS[calendar.form], x=column(calendar.column)), "bigint")


def is_latest(calendar: Calendar, ledger: exp.Table) -> Node:
    """Return the condition that a row is of the ledger's latest period."""
    latest = syntax.select([formula("MAX($period)", period=period_number(calendar))], ledger.copy())
    # PostgreSQL expects an equality to keep almost no row, and would then join these in nested loops.
    return formula("$period >= $latest", period=period_number(calendar), latest=latest.subquery(copy=False))


def period_label(calendar: Calendar, number: Node) -> Node:
    """Return a period's number as people write it, such as 2026-01. It mirrors `Calendar.label`."""
    if calendar.weekday is not None:
        text = "CAST(CAST($epoch AS DATE) + CAST(7 * $n + $weekday AS INT) AS VARCHAR)"
        return formula(text, epoch=str(EPOCH), n=number, weekday=calendar.weekday)
    if calendar.form == "number":
        return number
    return formula("CAST($n // 12 AS VARCHAR) || '-' || LPAD(CAST($n % 12 + 1 AS VARCHAR), 2, '0')", n=number)


def period_date(calendar: Calendar, number: Node) -> Node:
    """Return the first day of a numbered week, month or year, or NULL where periods are other numbers."""
    if calendar.weekday is not None:
        text = "CAST($epoch AS DATE) + CAST(7 * $n + $weekday AS INT)"
        return formula(text, epoch=str(EPOCH), n=number, weekday=calendar.weekday)
    if calendar.form == "number":
        return formula("CASE WHEN $n BETWEEN 1900 AND 2099 THEN MAKE_DATE(CAST($n AS INT), 1, 1) END", n=number)
    return formula("MAKE_DATE(CAST($n // 12 AS INT), CAST($n % 12 + 1 AS INT), 1)", n=number)


def date_of_label(label: Node) -> Node:
    """Return the first day of a period that is written as a year, a quarter, a month or a day, or else NULL."""
    digits = formula("REPLACE(REPLACE($x, '-', ''), '/', '')", x=label)
    year, month, day = (
        formula("CAST(SUBSTRING($x, $start, $size) AS INT)", x=digits, start=start, size=size)
        for start, size in ((1, 4), (5, 2), (7, 2))
    )
    quarter = formula("3 * CAST(RIGHT($x, 1) AS INT) - 2", x=label)
    forms = {
        _MONTH: "MAKE_DATE($year, $month, 1)",
        f"{_MONTH}[-/]?(0[1-9]|[12][0-9]|3[01])": "MAKE_DATE($year, $month, 1) + ($day - 1)",
        "[-/ ]?[Qq][1-4]": "MAKE_DATE($year, $quarter, 1)",
        "": "MAKE_DATE($year, 1, 1)",
    }
    return syntax.case(
        (
            formula("REGEXP_MATCHES($x, $form)", x=label, form=f"^(19|20)[0-9][0-9]{form}$"),
            formula(date, year=year, month=month, day=day, quarter=quarter),
        )
        for form, date in forms.items()
    )


def with_date(query: exp.Query, label: str, name: str = "period_date", after: str | None = None) -> exp.Query:
    """Give a query a column with the date of its column of labels: the last, or the one `after` another."""
    results = list(query.selects)
    place = len(results) if after is None else query.named_selects.index(after) + 1
    results.insert(place, syntax.named(date_of_label(formula(label)), name))
    query.set("expressions", results)
    return query


def start_stop_rows(
    source: str,
    columns: list[str],
    account: str,
    calendar: Calendar,
    opened: Node | None,
    causes: dict[str, Node],
    recurs: bool,
) -> exp.Query:
    """Turn snapshots into intervals. If the event `recurs`, an account is at risk again once it no longer holds.

    `causes` has the event and then each other end. Of those that hold together, the first counts.
    """
    period = period_number(calendar)
    first_seen = formula("MIN($period) OVER (PARTITION BY $account)", period=period, account=column(account))
    query = query_from_file(
        "start_stop_rows",
        {"snapshots": syntax.table(SOURCE_SCHEMA, source)},
        account=column(account),
        period=period,
        origin=first_seen if opened is None else opened,
        event=causes["event"],
        cause=syntax.case((condition.copy(), syntax.constant(name)) for name, condition in causes.items()),
        is_final=formula("$x <> 'event'" if recurs else "$x IS NOT NULL", x=column(":cause")),
        step=calendar.step,
        still_open=STILL_OPEN,
    )
    left_out = {*map(str.casefold, columns), *([CAUSE_OR_OPEN] if len(causes) == 1 else [])}
    query.set(
        "expressions", [*map(column, columns), *(result for result in query.selects if result.alias not in left_out)]
    )
    return query
