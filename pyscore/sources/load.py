"""Makes `source.<name>` from a file, a table or a query, and checks its key."""

from collections.abc import Mapping
from contextlib import chdir
from dataclasses import dataclass, field
from typing import Any

from pyscore.compile.evaluation import ROW_ID
from pyscore.compile.snapshots import period_number, start_stop_rows
from pyscore.compile.trees import text_of
from pyscore.compile.views import SOURCE_SCHEMA, Address
from pyscore.errors import InputError, find_name, suggestion
from pyscore.settings.project import ProjectSettings
from pyscore.settings.sources import SnapshotSettings
from pyscore.sources.files import open_file
from pyscore.sources.formats import Format
from pyscore.sources.queries import parse_query, table_address, what_it_reads, without_semicolon
from pyscore.warehouse.calendars import read_calendar
from pyscore.warehouse.catalog import Catalog, column_types, require_condition
from pyscore.warehouse.database import Connection, blaming, one_row, quoted
from pyscore.warehouse.rows import name_keys


@dataclass(frozen=True)
class Source:
    """`stored` says that it is a table and not a view."""

    name: str
    key: list[str]
    n_rows: int
    stored: bool
    formats: dict[str, Format] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def relation(self) -> str:
        return quoted(SOURCE_SCHEMA, self.name)


def load_source(
    catalog: Catalog, project: ProjectSettings, name: str, remembered: Mapping[str, Format], spellings: list[str]
) -> Source:
    settings, connection, address = project.sources[name], catalog.connection, (SOURCE_SCHEMA, name)
    key, formats, notes = settings.key, {}, []
    if settings.path is not None:
        origin = project.frames[name] if name in project.frames else project.locate(settings.path)
        with open_file(connection, origin, settings, remembered, spellings) as file:
            file.refuse_doubts()
            with blaming(f"{settings.path} cannot be read", "Export it again."):
                catalog.create("TABLE", address, f"AS {numbered(connection, file.query, key)}", "A copy of a file.")
        stored, formats, notes = True, file.formats, file.notes
    elif settings.table is not None:
        stored, key = False, _link_table(catalog, address, settings.table, key)
    elif settings.snapshots is not None:
        stored, key = False, _define_start_stop_rows(catalog, address, settings.snapshots, key)
    else:
        stored = _define_query(catalog, project, address, settings.query or "", key)
    with blaming("its rows cannot be read", "Mend the query or the table under it."):
        key, n_rows = check_key(connection, quoted(*address), key or [ROW_ID])
    return Source(name, key, n_rows, stored, formats, notes)


def keep_source(
    catalog: Catalog, project: ProjectSettings, name: str, formats: Mapping[str, Any] | None, notes: list[str]
) -> Source | None:
    """The copy of a file that an earlier run made, if there is one."""
    settings, address = project.sources[name], (SOURCE_SCHEMA, name)
    if settings.path is None or formats is None or not catalog.owns(address):
        return None
    catalog.keep(address)
    key, n_rows = check_key(catalog.connection, quoted(*address), settings.key or [ROW_ID])
    return Source(name, key, n_rows, True, {column: Format(**each) for column, each in formats.items()}, notes)


def numbered(connection: Connection, query: str, key: list[str] | None) -> str:
    """`query`, with row numbers if it has no key."""
    if key is not None or _has_row_id(connection, query):
        return query
    return f"SELECT ROW_NUMBER() OVER () AS {ROW_ID}, * FROM ({query})"


def _has_row_id(connection: Connection, query: str) -> bool:
    return ROW_ID in map(str.casefold, column_types(connection, f"({query})"))


def _link_table(catalog: Catalog, address: Address, table: str, key: list[str] | None) -> list[str] | None:
    origin = table_address(table)
    if not catalog.has(origin):
        raise InputError(f"the warehouse has no table '{table}'. {suggestion(table, catalog.users_objects())}")
    query = f"SELECT * FROM {quoted(*origin)}"
    with blaming(f"'{table}' cannot be read", "Mend it."):
        key = key or _primary_key(catalog.connection, origin)
        if key is None and not _has_row_id(catalog.connection, query):
            raise InputError(
                f"the rows of a live table have no fixed order. Set `key` to what identifies a row of '{table}'."
            )
    if [part.lower() for part in origin] != [part.lower() for part in address]:
        catalog.create("VIEW", address, f"AS {query}", "A live view of a table.")
    elif catalog.owns(origin):
        raise InputError(f"'{table}' is pyscore's own copy of this source. Point `table` at a table of yours.")
    return key


def _primary_key(connection: Connection, table: Address) -> list[str] | None:
    found = connection.execute(
        "SELECT constraint_column_names FROM duckdb_constraints() WHERE constraint_type = 'PRIMARY KEY' "
        "AND database_name = current_database() AND LOWER(schema_name) = LOWER(?) AND LOWER(table_name) = LOWER(?)",
        table,
    ).fetchall()
    return found[0][0] if found else None


def _define_query(
    catalog: Catalog, project: ProjectSettings, address: Address, text: str, key: list[str] | None
) -> bool:
    """Row numbers would differ from one reading to the next, so a query that needs them is stored."""
    connection = catalog.connection
    with blaming("the query fails", "Mend `query`."), chdir(project.folder):
        query = without_semicolon(text)
        keyed = numbered(connection, query, key)
        stored = keyed != query or not what_it_reads(text, project).portable
        comment = "The rows of a query, as of the last build or refresh." if stored else "A live query."
        catalog.create("TABLE" if stored else "VIEW", address, f"AS {keyed}", comment)
    return stored


def _define_start_stop_rows(
    catalog: Catalog, address: Address, settings: SnapshotSettings, key: list[str] | None
) -> list[str]:
    types = column_types(catalog.connection, quoted(SOURCE_SCHEMA, settings.source))
    account, period, opened = (
        name and find_name(name, list(types), "column") for name in (settings.account, settings.period, settings.opened)
    )
    assert account and period
    if taken := [name for name in types if name.casefold() in ("start", "stop", "event")]:
        raise InputError(f"the snapshots already have a column '{taken[0]}'. Rename it in a query source.")
    relation = quoted(SOURCE_SCHEMA, settings.source)
    calendar = read_calendar(catalog.connection, relation, period)
    opening = read_calendar(catalog.connection, relation, opened) if opened else None
    if opening and (opening.form == "number") != (calendar.form == "number"):
        raise InputError("`period` and `opened` must both be dates, or both be numbers. Choose other columns.")
    condition = require_condition(catalog.connection, relation, settings.event, "event")
    (event,) = parse_query(f"SELECT {condition}").selects
    origin = period_number(opening) if opening else None
    query = start_stop_rows(settings.source, list(types), account, period_number(calendar), origin, event)
    catalog.create("VIEW", address, f"AS {text_of(query)}", "Live start-stop rows, made from snapshots.")
    return key or [account, period]


def check_key(connection: Connection, relation: str, key: list[str]) -> tuple[list[str], int]:
    """The key as the source spells it, and the number of rows."""
    names = list(column_types(connection, relation))
    key = [find_name(each, names, "key column") for each in key]
    keys = ", ".join(map(quoted, key))
    is_null = " OR ".join(f"{quoted(each)} IS NULL" for each in key)
    n_rows, nulls = one_row(connection, f"SELECT COUNT(*), COUNT(*) FILTER ({is_null}) FROM {relation}")
    if n_rows == 0:
        raise InputError("it is empty: it has no rows. Check the export or the query that feeds it.")
    if nulls:
        raise InputError(f"the key {', '.join(key)} is missing in {nulls:,} rows. Fill it in, or choose another `key`.")
    repeated = (
        f"SELECT {keys}, COUNT(*) OVER () FROM {relation} GROUP BY {keys} HAVING COUNT(*) > 1 ORDER BY {keys} LIMIT 5"
    )
    if found := connection.execute(repeated).fetchall():
        raise InputError(
            f"the key is repeated: {name_keys(key, [row[:-1] for row in found], found[0][-1])}. "
            "Remove the repeats, or set `key` to columns that tell the rows apart."
        )
    return key, n_rows
