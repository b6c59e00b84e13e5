"""The sources that are made from a ledger of accounts by period: start-stop rows, and observations."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from pyscore.compile.derive import row_level
from pyscore.compile.snapshots import period_number, start_stop_rows
from pyscore.compile.syntax import Node, column, formula, named, select
from pyscore.errors import InputError, find_name
from pyscore.findings import Finding
from pyscore.messages import Message
from pyscore.settings.sources import CAUSE_OR_OPEN, SnapshotSettings
from pyscore.sources.queries import parse_query
from pyscore.warehouse.calendars import read_calendar
from pyscore.warehouse.columns import require_condition
from pyscore.warehouse.database import Connection
from pyscore.warehouse.relation import Relation, as_tuples

# The share of accounts that must leave early, with no event, for a note to say so.
_MANY_LEAVE = 0.1


@dataclass(frozen=True)
class Ledger:
    """A source that another is made from. `shape` is a table in the warehouse that has its columns."""

    name: str
    relation: Relation
    key: list[str]
    shape: str

    def find(self, name: str) -> str:
        """Return a column's name as the source spells it, or raise an error if it has no such column."""
        return find_name(name, list(self.relation.types), "column")

    def condition(self, connection: Connection, text: str, setting: str) -> Node:
        """Check and parse a user's condition on the ledger's rows.

        Its columns are spelt as the source spells them, which matters on other engines.
        """
        (node,) = parse_query(f"SELECT {require_condition(connection, self.shape, text, setting)}").selects
        return row_level(node, list(self.relation.types), setting)


@dataclass(frozen=True)
class Made:
    """A source that is made from ledgers, as a query.

    The columns in `set_aside` are not features by default. `examine` reads the rows: it raises an error, or returns
    findings and the queries of summaries.
    """

    query: Node
    key: list[str]
    comment: str
    set_aside: list[str]
    examine: Callable[[], tuple[list[Finding], Mapping[str, Node]]] = field(default=lambda: ([], {}))


def start_stop(connection: Connection, ledger: Ledger, settings: SnapshotSettings) -> Made:
    """Make the start-stop rows of a survival model from a ledger's snapshots."""
    relation = ledger.relation
    account = ledger.find(settings.account)
    period = ledger.find(settings.period)
    added = ("start", "stop", "event", *(("cause", CAUSE_OR_OPEN) if settings.ends else ()))
    if taken := [name for name in relation.types if name.casefold() in added]:
        raise InputError(f"the snapshots already have a column '{taken[0]}'. Rename it in a query source.")
    calendar = read_calendar(relation, period, account, is_even=False)
    opening = read_calendar(relation, ledger.find(settings.opened), like=calendar) if settings.opened else None
    if opening and not opening.counts_like(calendar):
        raise InputError("`period` and `opened` must both be dates, both weeks or both numbers. Choose other columns.")
    (event,) = parse_query(f"SELECT {require_condition(connection, ledger.shape, settings.event, 'event')}").selects
    ends = {name: ledger.condition(connection, text, f"ends.{name}") for name, text in settings.ends.items()}
    number = period_number(calendar)
    origin = period_number(opening) if opening else None
    causes = {"event": event} | ends
    query = start_stop_rows(ledger.name, list(relation.types), account, calendar, origin, causes, settings.recurs)

    def examine() -> tuple[list[Finding], Mapping[str, Node]]:
        require_held(relation, {f"ends.{name}": condition for name, condition in ends.items()})
        return [] if ends or settings.recurs else _early_leaver_findings(relation, account, number, event), {}

    set_aside = [name for name in ("event", "cause", CAUSE_OR_OPEN) if name not in map(str.casefold, relation.types)]
    return Made(query, [account, period], "Live start-stop rows, made from snapshots.", set_aside, examine)


def require_held(relation: Relation, conditions: Mapping[str, Node]) -> None:
    """Raise an error if any of the conditions, each keyed by its setting, holds in no row."""
    parts = {f"part_{n}": condition for n, condition in enumerate(conditions.values())}
    counts = relation.totals(*(f"COUNT(CASE WHEN ${part} THEN 1 END)" for part in parts), **parts) if parts else ()
    if never := [name for name, n in zip(conditions, counts, strict=True) if not n]:
        raise InputError(f"`{never[0]}` never holds in the ledger. Check the condition, and its column's unit.")


def _early_leaver_findings(relation: Relation, account: str, period: Node, event: Node) -> list[Finding]:
    """Return a note if many accounts leave the ledger before its last period with no event."""
    ended = [formula("MAX($t)", t=period), formula("COUNT(CASE WHEN $event THEN 1 END)", event=event)]
    accounts = relation.select(*map(named, ended, ("last_row", "events"))).group_by(column(account))
    counts = map(formula, ("last_row", "COUNT(*) AS accounts", "COUNT(CASE WHEN events = 0 THEN 1 END) AS quiet"))
    rows = as_tuples(
        relation.fetch(select(counts, accounts.subquery("accounts")).where("last_row IS NOT NULL").group_by("last_row"))
    )
    share = sum(quiet for *_, quiet in sorted(rows)[:-1]) / max(sum(n for _, n, _ in rows), 1)
    message = Message(
        "accounts_leave_early",
        "{share:.0%} of the accounts leave the snapshots early with no event, and count as censored. A PD or an "
        "incidence is then that of a book in which nobody prepays. Name such endings in `ends`.",
        share=share,
    )
    return [Finding.note(message)] if share >= _MANY_LEAVE else []
