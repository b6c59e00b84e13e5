"""Runs any version of a provision on any loans and closings, whatever views are published."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from datetime import date
from typing import Generic, TypeVar

from pyscore.compile.places import CLOSINGS, SOURCE_SCHEMA, Place
from pyscore.compile.stand_ins import redirected
from pyscore.compile.views import Compiled
from pyscore.findings import Finding
from pyscore.model.interface import Model
from pyscore.warehouse.arrays import table_of
from pyscore.warehouse.database import Connection, quoted, registered, temporary

ModelT = TypeVar("ModelT", bound=Model)


@dataclass(frozen=True)
class Booked(Generic[ModelT]):
    """A closing with all that made it. Its model stands at its date."""

    on: date
    model: ModelT
    place: Place
    # The queries of its loans as they were booked, and of the source's columns that it read.
    loans: str
    inputs: str
    # Gives the query of the loans of so many closings before it, as those stood on its day.
    earlier: Callable[[int], str]


@dataclass(frozen=True)
class Totals:
    """What a kind works out for a closing, by column of its stored totals, and what it finds doubtful there."""

    figures: Mapping[str, float | None]
    findings: list[Finding]


@contextmanager
def results_on(
    connection: Connection,
    compiled: Compiled,
    source: str | None,
    loans: str,
    closings: str | None = None,
    columns: Sequence[str] = (),
) -> Iterator[str]:
    """Hold each loan's result in a temporary table, for the length of a `with` block.

    The query `loans` takes the place of the source, and `closings` that of the earlier closings. With `columns`, only
    the key and those are computed.
    """
    queries = {(SOURCE_SCHEMA, source or ""): loans}
    queries |= {compiled.place.stored(CLOSINGS): closings} if closings else {}
    with ExitStack() as held:
        stand_ins = {
            address: held.enter_context(temporary(connection, "VIEW", query)) for address, query in queries.items()
        }
        for name, table in compiled.tables.items():
            with registered(connection, table_of(table.columns)) as rows:
                copy = held.enter_context(temporary(connection, "TABLE", f"FROM {rows}"))
            stand_ins[compiled.place.schema, name] = copy
        query = redirected(replace(compiled, is_unpublished=True), compiled.whole(compiled.scoring_view), stand_ins)
        kept = ", ".join(map(quoted, [*compiled.key, *columns])) if columns else "*"
        yield held.enter_context(temporary(connection, "TABLE", f"SELECT {kept} FROM ({query})"))
