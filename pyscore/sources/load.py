"""Makes `source.<name>` from a file, a table or a query, and checks its key."""

from collections.abc import Mapping
from contextlib import chdir
from dataclasses import dataclass, field
from typing import Any

from pyscore.compile.evaluation import ROW_ID
from pyscore.compile.snapshots import period_number, start_stop_rows
from pyscore.compile.trees import Node, table, text_of
from pyscore.compile.views import SOURCE_SCHEMA, Address
from pyscore.errors import InputError, find_name, suggestion
from pyscore.settings.project import ProjectSettings
from pyscore.settings.sources import SnapshotSettings
from pyscore.sources.files import open_file
from pyscore.sources.formats import Format
from pyscore.sources.queries import parse_query, table_address, what_it_reads, without_semicolon
from pyscore.warehouse.calendars import read_calendar
from pyscore.warehouse.catalog import Catalog, column_types, require_condition
from pyscore.warehouse.checks import check_key
from pyscore.warehouse.database import Connection, blaming, quoted
from pyscore.warehouse.relation import Relation


@dataclass(frozen=True)
class Source:
    """`stored` says that it is a table and not a view."""

    name: str
    key: list[str]
    n_rows: int
    stored: bool
    relation: Relation
    formats: dict[str, Format] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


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
        snapshots = local_relation(connection, settings.snapshots.source)
        query, own_key = start_stop_query(connection, snapshots, snapshots.text, settings.snapshots)
        catalog.create("VIEW", address, f"AS {text_of(query)}", "Live start-stop rows, made from snapshots.")
        stored, key = False, key or own_key
    else:
        stored = _define_query(catalog, project, address, settings.query or "", key)
    with blaming("its rows cannot be read", "Mend the query or the table under it."):
        relation = local_relation(connection, name)
        key, n_rows = check_key(relation, key or [ROW_ID])
    return Source(name, key, n_rows, stored, relation, formats, notes)


def keep_source(
    catalog: Catalog, project: ProjectSettings, name: str, formats: Mapping[str, Any] | None, notes: list[str]
) -> Source | None:
    """The copy of a file that an earlier run made, if there is one."""
    settings, address = project.sources[name], (SOURCE_SCHEMA, name)
    if settings.path is None or formats is None or not catalog.owns(address):
        return None
    catalog.keep(address)
    relation = local_relation(catalog.connection, name)
    key, n_rows = check_key(relation, settings.key or [ROW_ID])
    return Source(
        name, key, n_rows, True, relation, {column: Format(**each) for column, each in formats.items()}, notes
    )


def numbered(connection: Connection, query: str, key: list[str] | None) -> str:
    """`query`, with row numbers if it has no key."""
    if key is not None or _has_row_id(connection, query):
        return query
    return f"SELECT ROW_NUMBER() OVER () AS {ROW_ID}, * FROM ({query})"


def _has_row_id(connection: Connection, query: str) -> bool:
    return ROW_ID in map(str.casefold, column_types(connection, f"({query})"))


def _link_table(catalog: Catalog, address: Address, name: str, key: list[str] | None) -> list[str] | None:
    origin = table_address(name)
    if not catalog.has(origin):
        raise InputError(f"the warehouse has no table '{name}'. {suggestion(name, catalog.users_objects())}")
    query = f"SELECT * FROM {quoted(*origin)}"
    with blaming(f"'{name}' cannot be read", "Mend it."):
        key = key or _primary_key(catalog.connection, origin)
        if key is None and not _has_row_id(catalog.connection, query):
            raise InputError(
                f"the rows of a live table have no fixed order. Set `key` to what identifies a row of '{name}'."
            )
    if [part.lower() for part in origin] != [part.lower() for part in address]:
        catalog.create("VIEW", address, f"AS {query}", "A live view of a table.")
    elif catalog.owns(origin):
        raise InputError(f"'{name}' is pyscore's own copy of this source. Point `table` at a table of yours.")
    return key


def _primary_key(connection: Connection, address: Address) -> list[str] | None:
    found = connection.execute(
        "SELECT constraint_column_names FROM duckdb_constraints() WHERE constraint_type = 'PRIMARY KEY' "
        "AND database_name = current_database() AND LOWER(schema_name) = LOWER(?) AND LOWER(table_name) = LOWER(?)",
        address,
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


def start_stop_query(
    connection: Connection, snapshots: Relation, shape: str, settings: SnapshotSettings
) -> tuple[Node, list[str]]:
    """The query and its key. `shape` is a table in the warehouse that has the snapshots' columns."""
    types = snapshots.types
    account, period, opened = (
        name and find_name(name, list(types), "column") for name in (settings.account, settings.period, settings.opened)
    )
    assert account and period
    if taken := [name for name in types if name.casefold() in ("start", "stop", "event")]:
        raise InputError(f"the snapshots already have a column '{taken[0]}'. Rename it in a query source.")
    calendar = read_calendar(snapshots, period)
    opening = read_calendar(snapshots, opened) if opened else None
    if opening and (opening.form == "number") != (calendar.form == "number"):
        raise InputError("`period` and `opened` must both be dates, or both be numbers. Choose other columns.")
    condition = require_condition(connection, shape, settings.event, "event")
    (event,) = parse_query(f"SELECT {condition}").selects
    origin = period_number(opening) if opening else None
    query = start_stop_rows(settings.source, list(types), account, period_number(calendar), origin, event)
    return query, [account, period]


def local_relation(connection: Connection, source: str) -> Relation:
    return Relation.local(connection, table(SOURCE_SCHEMA, source))
