"""Makes the tables of a provision's books, and hands them on when it is renamed."""

from pyscore.compile.places import CLOSINGS
from pyscore.compile.views import Compiled
from pyscore.errors import InputError
from pyscore.warehouse.books.record import Books
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.columns import column_types
from pyscore.warehouse.database import one_row, quoted, temporary
from pyscore.warehouse.relation import Relation
from pyscore.warehouse.widening import widen_to_hold


def provide_closings(catalog: Catalog, compiled: Compiled, source: Relation) -> None:
    """Create the table of a provision's closings, or check that it holds today's keys.

    While the table is empty, it follows the source's key.
    """
    address = compiled.place.stored(CLOSINGS)
    connection = catalog.connection
    if catalog.owns(address) and one_row(connection, f"SELECT COUNT(*) FROM {quoted(*address)}")[0]:
        kept = column_types(connection, quoted(*address))
        key = {name.casefold(): kind for name, kind in kept.items() if name not in compiled.stored[CLOSINGS]}
        if key != {name.casefold(): kind for name, kind in source.types.items() if name in compiled.key}:
            listed = ", ".join(f"{name} ({kind})" for name, kind in key.items())
            raise InputError(f"its closings know a loan by {listed}. Restore that key, or give the model a new name.")
        widen_to_hold(connection, quoted(*address), source.text, only=compiled.key)
        if column_types(connection, quoted(*address)) != kept:
            raise InputError("no type of number holds both today's keys and those of its closings. Restore the key.")
        return
    if clash := [name for name in compiled.key if name.casefold() in compiled.stored[CLOSINGS]]:
        raise InputError(f"the key '{clash[0]}' is named like a column of `closings`. Rename it with `derive`.")
    columns = (f"CAST(NULL AS {sql_type}) AS {name}" for name, sql_type in compiled.stored[CLOSINGS].items())
    query = f"AS SELECT {', '.join([*map(quoted, compiled.key), *columns])} FROM {source.text} LIMIT 0"
    catalog.create("TABLE", address, query, *compiled.comments(CLOSINGS))


def take_over(books: Books, earlier: Books) -> None:
    """Move the closings of a provision's earlier name into its books, beside any that it has made since."""
    catalog = books.store.catalog
    connection = books.connection
    if shared := [entry.closed_on for entry in earlier.standing if books.on(entry.closed_on)]:
        raise InputError(
            f"{shared[0]} is closed for both '{earlier.name}' and '{books.name}'. Remove `renamed_from`, or first "
            f"run `pyscore void --date {shared[0]} --model {books.name}` without it."
        )
    if not {entry.id for entry in books.entries}.isdisjoint(entry.id for entry in earlier.entries):
        raise InputError(f"'{earlier.name}' was closed beside it, so it is another provision. Remove `renamed_from`.")
    moves = {books.loans_address: earlier.loans_address, books.totals_address: earlier.totals_address}
    for new, old in moves.items():
        if not catalog.owns(old):
            continue
        tables = [quoted(*address) for address in ([old, new] if books.entries and catalog.owns(new) else [old])]
        if len({frozenset(column_types(connection, table).items()) for table in tables}) > 1:
            raise InputError(f"the closings of '{earlier.name}' know a loan by another key. Remove `renamed_from`.")
        with temporary(connection, "TABLE", " UNION ALL BY NAME ".join(f"FROM {table}" for table in tables)) as rows:
            catalog.create("TABLE", new, f"AS FROM {rows}", *catalog.comments(old))
        catalog.clear(old)
    connection.execute(
        "UPDATE pyscore.closings SET booked_as = COALESCE(booked_as, model), model = ? WHERE LOWER(model) = LOWER(?)",
        [books.name, earlier.name],
    )
