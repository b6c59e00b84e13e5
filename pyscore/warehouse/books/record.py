"""The table `pyscore.closings`: what made each closing, whether it stands, and where its rows are."""

import json
from dataclasses import asdict, dataclass
from datetime import date, datetime
from functools import cache
from typing import Any

from pyscore.compile.places import CLOSINGS, STORE_SCHEMA, TOTALS, Address
from pyscore.warehouse.database import quoted, records
from pyscore.warehouse.run_log import next_run
from pyscore.warehouse.store import Store

# A closing's date and run, which tell it from all others of its provision.
ClosingId = tuple[date, int]


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One row of `pyscore.closings`. `formats.py` explains its columns."""

    model: str
    closed_on: date
    closed_at: datetime
    run: int
    is_replaced: bool = False
    n_rows: int
    provision: float
    model_version: int
    built_from: str
    package_version: str
    data_fingerprint: str
    inputs: str
    note: str | None = None
    superseded_in: int | None = None
    void_reason: str | None = None
    booked_as: str
    probation: int
    earlier_closings: list[ClosingId]

    @property
    def id(self) -> ClosingId:
        """Its date and its run."""
        return self.closed_on, self.run

    @property
    def version(self) -> tuple[str, int]:
        """The name and number of the version that it was booked with."""
        return self.booked_as.casefold(), self.model_version

    @property
    def status(self) -> str:
        """Whether it stands, is replaced or is void, in those words."""
        return "void" if self.void_reason is not None else "replaced" if self.is_replaced else "stands"

    @property
    def inputs_table(self) -> str:
        """The quoted name of the table with the source's columns that it read."""
        return quoted(STORE_SCHEMA, self.inputs)


def _latest(closings: list[ClosingId], count: int) -> list[ClosingId]:
    return closings[-count:] if count else []


def read_entries(store: Store) -> list[Entry]:
    """Return the closings of all provisions, by date and run. Those that format 2 stored are completed."""
    if not store.catalog.owns((STORE_SCHEMA, CLOSINGS)):
        return []
    rows = records(store.catalog.connection, "FROM pyscore.closings ORDER BY closed_on, run")
    for row in rows:
        row["booked_as"] = row.get("booked_as") or row["model"]
    for row in rows:
        if row["is_replaced"] and row.get("superseded_in") is None:
            same_date = (other for other in _under_its_name(row, rows) if other["closed_on"] == row["closed_on"])
            row["superseded_in"] = min(other["run"] for other in same_date if other["run"] > row["run"])
    # Only provisions had closings in format 2, and this is where their JSON has the two periods.
    probation_of = cache(lambda name, version: sum(store.version(name, version).model["probation"]))
    for row in rows:
        if row.get("earlier_closings") is None:
            row["probation"] = probation_of(row["booked_as"], row["model_version"])
            row["earlier_closings"] = [
                (other["closed_on"], other["run"])
                for other in _under_its_name(row, rows)
                if other["closed_on"] < row["closed_on"] and other["run"] < row["run"]
                if not (other["is_replaced"] and other["superseded_in"] < row["run"])
            ]
        else:
            listed = json.loads(row["earlier_closings"])
            row["earlier_closings"] = [(date.fromisoformat(day), run) for day, run in listed.items()]
    return [Entry(**row) for row in rows]


def _under_its_name(row: dict[str, Any], rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [other for other in rows if other["booked_as"].casefold() == row["booked_as"].casefold()]


class Books:
    """One provision's closings, those that were superseded included."""

    def __init__(self, store: Store, name: str) -> None:
        self.store = store
        self.name = name
        self.connection = store.catalog.connection
        self.loans_address: Address = (STORE_SCHEMA, f"{name}_{CLOSINGS}")
        self.totals_address: Address = (STORE_SCHEMA, f"{name}_{TOTALS}")
        self.entries = self._read()

    def _read(self) -> list[Entry]:
        return [entry for entry in read_entries(self.store) if entry.model.casefold() == self.name.casefold()]

    @property
    def standing(self) -> list[Entry]:
        """The closings that are in the books today, earliest first."""
        return [entry for entry in self.entries if not entry.is_replaced]

    def on(self, day: date) -> Entry | None:
        """Return the closing that stands on a date, if there is one."""
        return next((entry for entry in self.standing if entry.closed_on == day), None)

    def before(self, day: date) -> list[Entry]:
        """List the closings that stand before a date, earliest first."""
        return [entry for entry in self.standing if entry.closed_on < day]

    def of_its_day(self, day: date) -> Entry | None:
        """Return a date's last closing from before any later month was closed, or else the closing before that date."""
        later = [entry.run for entry in self.entries if entry.closed_on > day and entry.void_reason is None]
        timely = [entry for entry in self.entries if entry.closed_on == day and all(entry.run < run for run in later)]
        return next(reversed(timely or self.before(day)), None)

    def stale(self) -> list[Entry]:
        """List the closings whose probation looked back over other closings than those that stand today."""
        return [
            entry
            for entry in self.standing
            if _latest(entry.earlier_closings, entry.probation)
            != _latest([earlier.id for earlier in self.before(entry.closed_on)], entry.probation)
        ]

    def lost(self) -> list[date]:
        """List the dates of closings that a later one was booked after, and of which there is no record."""
        known = {entry.id for entry in self.entries}
        unknown = {earlier for entry in self.standing for earlier in entry.earlier_closings} - known
        return sorted({day for day, _ in unknown if self.on(day) is None})

    def rows_of(self, entry: Entry) -> str:
        """Return the query of a closing's loans."""
        if entry.is_replaced:
            return f"FROM {quoted(*_kept_in(entry, entry.superseded_in))}"
        return f"FROM {quoted(*self.loans_address)} WHERE closed_on = DATE '{entry.closed_on}'"

    def rows_before(self, entry: Entry, count: int) -> str:
        """Return the query of the loans of the last `count` closings before one, as those stood on its day."""
        wanted = _latest(entry.earlier_closings, count)
        parts = [self.rows_of(earlier) for earlier in self.entries if earlier.id in wanted]
        return " UNION ALL ".join(parts) or f"{self.rows_of(entry)} LIMIT 0"

    def add(self, entry: Entry, loans: str) -> None:
        """Book a closing, whose rows the table `loans` has, in the place of any other on its date."""
        if (replaced := self.on(entry.closed_on)) is not None:
            self.withdraw(replaced)
        self.connection.execute(f"INSERT INTO {quoted(*self.loans_address)} BY NAME FROM {loans}")
        row = asdict(entry) | {"earlier_closings": json.dumps({str(day): run for day, run in entry.earlier_closings})}
        places = ", ".join("?" * len(row))
        self.connection.execute(f"INSERT INTO pyscore.closings ({', '.join(row)}) VALUES ({places})", [*row.values()])
        self.entries = self._read()

    def withdraw(self, entry: Entry, void_reason: str | None = None) -> None:
        """Take a closing out of the books, and keep its rows in a table of their own."""
        catalog = self.store.catalog
        run = next_run(self.connection)
        comment = f"The closing of {entry.closed_on} that this run {'voided' if void_reason else 'replaced'}."
        _, columns = catalog.comments(self.loans_address)
        catalog.create("TABLE", _kept_in(entry, run), f"AS {self.rows_of(entry)}", comment, columns)
        self.connection.execute(f"DELETE {self.rows_of(entry)}")
        self.connection.execute(
            "UPDATE pyscore.closings SET is_replaced = true, superseded_in = ?, void_reason = ? "
            "WHERE model = ? AND closed_on = ? AND run = ?",
            [run, void_reason, entry.model, *entry.id],
        )
        self.entries = self._read()

    def totals(self) -> dict[date, dict[str, Any]]:
        """Return the totals that are in force, by the date of their closing. Format 2 has none."""
        if not self.store.catalog.owns(self.totals_address):
            return {}
        in_force = records(self.connection, f"FROM {quoted(*self.totals_address)} WHERE superseded_in IS NULL")
        return {row["closed_on"]: row for row in in_force}

    def supersede_totals(self, day: date) -> None:
        """Take a date's totals out of force. They stay stored, since finance may have booked from them."""
        in_force = f"closed_on = DATE '{day}' AND superseded_in IS NULL"
        run = next_run(self.connection)
        self.connection.execute(f"UPDATE {quoted(*self.totals_address)} SET superseded_in = {run} WHERE {in_force}")

    def add_totals(self, totals: dict[str, Any]) -> None:
        """Store a closing's totals, by column."""
        listed = f"({', '.join(totals)}) VALUES ({', '.join('?' * len(totals))})"
        self.connection.execute(f"INSERT INTO {quoted(*self.totals_address)} {listed}", [*totals.values()])


def table_stem(name: str, day: date, run: int | None) -> str:
    """Return how the names of the tables begin that a run stores for a closing."""
    return f"{name}_{day:%Y%m%d}_run{run}"


def _kept_in(entry: Entry, run: int | None) -> Address:
    return STORE_SCHEMA, f"{table_stem(entry.booked_as, entry.closed_on, run)}_replaced"
