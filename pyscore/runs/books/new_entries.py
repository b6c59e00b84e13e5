"""Checks and stores what a new closing is computed from, and drafts its record."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

from pyscore.compile.evaluation import ROW_ID
from pyscore.compile.places import STORE_SCHEMA
from pyscore.errors import InputError
from pyscore.findings import Finding
from pyscore.runs.active_model import ActiveModel
from pyscore.runs.column_memory import require_its_derive
from pyscore.runs.month_ends import at_month_end
from pyscore.sources.load import Source
from pyscore.version import __version__
from pyscore.warehouse.books import doubts
from pyscore.warehouse.books.record import Books, Entry, table_stem
from pyscore.warehouse.checks import check_columns, check_rows, fingerprint
from pyscore.warehouse.database import quoted
from pyscore.warehouse.run_log import next_run, now


@dataclass(frozen=True)
class Feed:
    """A provision's source as this run has it, with its derived columns and the versions in use of the models above."""

    source: Source
    derive: Mapping[str, str]
    versions: Mapping[str, int]


def new_entry(
    books: Books, active: ActiveModel, feed: Feed, day: date, note: str | None
) -> tuple[Entry, list[Finding]]:
    """Store a date's inputs, and return the record of its closing, which is yet to be computed, with doubts on them.

    `active` need not be the version in use, and a ledger's month need not be its latest, so both are checked here.
    """
    model = active.model
    stored = active.stored
    if model.key == [ROW_ID]:
        raise InputError("a closing must know each loan again next month. Give its source a `key`, and build again.")
    require_its_derive(stored, feed.derive)
    check_columns(model, feed.source.relation, feed.source.key)
    then = at_month_end(active, feed.source, day, closes=True)
    check_rows(active.compile().row_rules.checks, then.source.relation, then.source.key)
    period = [model.period_read.column] if model.period_read else []
    others = [name for name in model.inputs() if name not in period]
    read = list(dict.fromkeys([*model.key, *model.scoring_inputs(), *others]))
    run = next_run(books.connection)
    inputs = (STORE_SCHEMA, f"{table_stem(books.name, day, run)}_inputs")
    books.store.catalog.create(
        "TABLE",
        inputs,
        f"AS SELECT {', '.join(map(quoted, read))} FROM {then.source.relation.text}",
        f"What the closing of {day} was computed from.",
        dict.fromkeys(read, "As in the source."),
    )
    copied = {name: version for name, (version, _) in stored.built_from.items()}
    entry = Entry(
        model=books.name,
        closed_on=day,
        closed_at=now(),
        run=run,
        n_rows=then.source.n_rows,
        provision=0.0,
        model_version=stored.version,
        built_from=json.dumps({**feed.versions, **copied}, ensure_ascii=False),
        package_version=__version__,
        data_fingerprint=fingerprint(books.connection, quoted(*inputs), read),
        inputs=inputs[1],
        note=note,
        booked_as=stored.name,
        probation=model.closings_read,
        earlier_closings=[],
    )
    if period:
        doubts.refuse_a_second_date(books, day)
    else:
        doubts.refuse_a_later_file(books, entry)
    return entry, then.findings
