"""Reads a ledger's accounts by class: their moves, today's stock, and the checks on its rows."""

import math

from sqlglot import exp

from pyscore.compile import snapshots, syntax, terms
from pyscore.compile.row_rules import RowCheck
from pyscore.compile.sql_files import query_from_file
from pyscore.compile.syntax import Node, case, column, constant, formula, named, select
from pyscore.messages import PENDING, Message
from pyscore.model.kinds.vortex.model import EXIT, OLDEST, Book


def _snapshots(book: Book, source: Node, segment: Node | None = None) -> exp.Query:
    state = terms.label(book.state, book.state_input)
    if book.groups:
        state = _grouped(book, state)
    if book.classes is not None:
        days = terms.clean(book.state, "number")
        labels = book.class_labels()
        bands = [
            (formula("$days <= $most", days=days, most=most), constant(label))
            for most, label in zip(book.classes, labels, strict=False)
        ]
        state = case([*bands, (formula("$days IS NOT NULL", days=days), constant(labels[-1]))])
    columns = {
        "account": column(book.account),
        "period": snapshots.period_number(book.calendar),
        "state": state,
        "balance": terms.clean(book.balance, "number") if book.balance else syntax.cast(exp.Null(), "double"),
        "age": _age(book) if book.age else syntax.cast(exp.Null(), "int"),
        "segment": segment or (terms.group_label(book.by, book.by_input) if book.by else constant("all")),
    }
    return select(map(named, columns.values(), columns), source)


def _age(book: Book) -> Node:
    """Return an account's age in whole periods. One that is not known is taken to be old."""
    periods = formula("FLOOR($x / $unit + 0.5e0)", x=terms.clean(book.age or "", "number"), unit=book.age_unit)
    within = "CAST(CASE WHEN $age < 0 THEN 0 WHEN $age < $oldest THEN $age ELSE $oldest END AS INT)"
    return formula(within, age=periods, oldest=OLDEST)


def _named_periods(book: Book) -> dict[str, Node]:
    period = exp.column("period")
    label = syntax.cast(snapshots.period_label(book.calendar, period), "varchar")
    return {"date": snapshots.period_date(book.calendar, period), "label": label}


def age_rises(book: Book, source: Node) -> exp.Query:
    """Count the accounts' moves from one period to the next by how much their `age` rose."""
    columns = {
        "account": column(book.account),
        "period": snapshots.period_number(book.calendar),
        "age": terms.clean(book.age or "", "number"),
    }
    rises = query_from_file("vortex/age_rises", {}, step=book.calendar.step)
    return syntax.steps({"snapshots": select(map(named, columns.values(), columns), source)}, rises)


def period_totals(book: Book, source: Node) -> exp.Query:
    """Return each period's number of accounts and their mean balance."""
    totals = select(map(formula, ("period", "COUNT(*) AS n", "AVG(balance) AS mean_balance")), "snapshots")
    totals = totals.where("period IS NOT NULL AND state IS NOT NULL").group_by("period")
    return syntax.steps({"snapshots": _snapshots(book, source)}, totals)


def moves(book: Book, source: Node, segment: Node | None = None) -> exp.Query:
    """Count the accounts by period, class and what they did next. `segment` takes the place of the book's own."""
    # A blank is taken for no change, but on an account's last row for nothing left.
    later = (
        "COALESCE(LEAD(balance) OVER history, CASE WHEN LEAD(period, 2) OVER history IS NULL THEN 0e0 ELSE balance END)"
    )
    next_balance = formula(later if book.balance else "balance")
    counted = query_from_file(
        "vortex/moves", {}, step=book.calendar.step, exit=EXIT, next_balance=next_balance, **_named_periods(book)
    )
    return syntax.steps({"snapshots": _snapshots(book, source, segment)}, counted)


def moves_at_maturity(book: Book, source: Node, months_left: str) -> exp.Query:
    """Count by class the moves of the loans that had at most a month left, and the exits among those."""
    is_due = formula("CASE WHEN $x <= 1 THEN 1 ELSE 0 END", x=terms.clean(months_left, "number"))
    exits = formula("SUM(CASE WHEN to_state = $exit THEN n ELSE 0 END) AS exits", exit=EXIT)
    due = select([exp.column("from_state"), formula("SUM(n) AS n"), exits], moves(book, source, is_due).subquery("due"))
    return due.where("segment = 1 AND to_state IS NOT NULL").group_by("from_state")


def latest_stock(book: Book, source: Node) -> exp.Query:
    """Return the accounts of the latest period. It does not read `moves`, which sorts the whole ledger."""
    counted = query_from_file("vortex/stock", {}, **_named_periods(book))
    return syntax.steps({"snapshots": _snapshots(book, source)}, counted)


def _grouped(book: Book, label: Node) -> Node:
    """Return the class that `groups` give a code.

    A listed code goes before a range. The group `exit` has no class, so an account leaves there.
    """
    number = formula("CASE WHEN REGEXP_MATCHES($x, '^-?[0-9]+$') THEN CAST($x AS DOUBLE) END", x=label)
    number = terms.clean(book.state, "number") if book.state_input == "number" else number
    listed = []
    ranges = []
    for group in book.groups:
        name = syntax.cast(constant(None if group.name == EXIT else group.name), "varchar")
        if group.codes:
            listed.append((syntax.one_of(formula("LOWER($x)", x=label), group.codes), name))
        for low, high in group.ranges:
            ends = {"low": -math.inf if low is None else float(low), "high": math.inf if high is None else float(high)}
            ranges.append((formula("$x >= $low AND $x <= $high", x=number, **ends), name.copy()))
    return case([*listed, *ranges], label)


def row_checks(book: Book) -> list[RowCheck]:
    """Return the checks that each snapshot has its account, period and class, and is its account's only one then."""
    account = column(book.account)
    period = snapshots.period_number(book.calendar)
    parts = {"account": account, "period": period, "state": terms.clean(book.state, book.state_input)}
    names = f"'{book.account}', '{book.calendar.column}'"
    checks = [
        RowCheck(
            formula("$account IS NULL OR $period IS NULL OR $state IS NULL", **parts),
            f"one of {names} and '{book.state}' is missing at {{rows}}. Fill it in, "
            "or drop those rows to make them gaps.",
            if_few=Message(
                "incomplete_snapshots",
                "one of '{account}', '{period}' and '{state}' is missing at {rows}, so those rows are taken for gaps.",
                account=book.account,
                period=book.calendar.column,
                state=book.state,
                rows=PENDING,
            ),
        ),
        RowCheck(
            formula(
                "COUNT($account) OVER (PARTITION BY $account, $period) > 1 AND $period IS NOT NULL",
                account=account,
                period=period,
            ),
            f"an account has several snapshots in one period ({names}) at {{rows}}. Keep one per account and period.",
        ),
    ]
    if book.age is not None:
        ageless = Message(
            "missing_age", "'{age}' is missing at {rows}, so those accounts count as old.", age=book.age, rows=PENDING
        )
        is_blank = formula("$x IS NULL", x=terms.clean(book.age, "number"))
        checks.append(RowCheck(is_blank, f"the age '{book.age}' is missing at {{rows}}. Fill it in.", if_few=ageless))
    return checks
