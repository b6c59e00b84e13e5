"""Finds out whether a file for a survival model has several rows for each loan, and where each of them starts."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pyscore.errors import InputError, plain
from pyscore.findings import are_few
from pyscore.sources.account_codes import is_named
from pyscore.sources.profile import is_named_like_an_identifier
from pyscore.sources.proposed_ledger import in_sql
from pyscore.warehouse.columns import column_types
from pyscore.warehouse.database import Connection, one_row, quoted

_SUBJECT = re.compile(r"^(subject|loan|account|acct|contract|borrower|customer|client|obligor|firm|column 1)$")
_ENTRY = re.compile(r"^(t ?)?(start|entry|begin)( time| age| month)?$|^(t|time) 0$")
_NEARLY_ALL = 0.9


@dataclass(frozen=True)
class ProposedSpells:
    """The columns that tie a loan's rows together and that start each row. `derive` makes the latter, if need be."""

    subject: str | None
    entry: str | None
    derive: dict[str, str] = field(default_factory=dict)
    # An identifier that repeats, though nothing shows its rows to be those of one loan.
    repeated: str | None = None


def propose_spells(connection: Connection, relation: str, time: str, stated: Mapping[str, str]) -> ProposedSpells:
    """Look for start-stop rows, in which a loan's row starts where its last one stopped, or for a row per period."""
    if {"subject", "entry"} <= stated.keys():
        return ProposedSpells(stated["subject"], stated["entry"])
    types = column_types(connection, relation)
    names = [name for name in types if name not in (time, "row_id")]
    named = [name for name in names if is_named_like_an_identifier(name) or is_named(_SUBJECT, name)]
    numbers = [name for name in names if types[name] == "number" and name == stated.get("entry", name)]
    are_before = "".join(f", AVG(({quoted(name)} < {quoted(time)})::INT)" for name in numbers)
    rows, *shares = one_row(connection, f"SELECT COUNT(*){are_before} FROM {relation}")
    entries = [name for name, share in zip(numbers, shares, strict=True) if (share or 0) >= _NEARLY_ALL]
    repeated = None
    for subject in [stated["subject"]] if "subject" in stated else dict.fromkeys([*named, *names[:1]]):
        later_rows, step, regular, *joins_on = _compare_with_last_row(connection, relation, subject, time, entries)
        if not later_rows:
            continue
        share, entry = max(zip(joins_on, entries, strict=True), default=(0, None))
        if share >= 0.5:
            return ProposedSpells(subject, entry)
        if "entry" not in stated and later_rows > 1 and (step or 0) > 0 and regular >= _NEARLY_ALL:
            entry = f"{time}_before"
            return ProposedSpells(subject, entry, {entry: f"greatest({in_sql(time)} - {plain(step)}, 0)"})
        if "subject" in stated:
            raise InputError(f"no column says where each row of a '{subject}' starts. Name it: --column entry=NAME.")
        if subject in named[:1] and not are_few(later_rows, rows):
            repeated = subject
    by_name = next((name for name in entries if is_named(_ENTRY, name)), None)
    return ProposedSpells(None, stated.get("entry", by_name), repeated=repeated)


def _compare_with_last_row(
    connection: Connection, relation: str, subject: str, time: str, entries: list[str]
) -> tuple[Any, ...]:
    """Count the rows that follow one of their subject, and find how long after it they usually stop.

    Then come the shares of them that stop so long after it, and in which each of `entries` is its stop.
    """
    last = quoted(":last")
    length = f"{quoted(time)} - {last}"
    joins_on = "".join(f", AVG(COALESCE({quoted(name)} = {last}, false)::INT)" for name in entries)
    return one_row(
        connection,
        f"WITH later AS (SELECT *, LAG({quoted(time)}) OVER (PARTITION BY {quoted(subject)} ORDER BY {quoted(time)}) "
        f"AS {last} FROM {relation} QUALIFY {last} IS NOT NULL) "
        f"SELECT COUNT(*), MODE({length}), AVG(({length} = (SELECT MODE({length}) FROM later))::INT){joins_on} "
        "FROM later",
    )
