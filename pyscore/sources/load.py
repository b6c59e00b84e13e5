"""Makes `source.<name>` from a file, a table or a query, and checks its key."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from pyscore.compile.derive import columns_read
from pyscore.compile.evaluation import ROW_ID
from pyscore.compile.ledger_summaries import ledger_summaries, summary_comments
from pyscore.compile.places import SOURCE_SCHEMA, Address
from pyscore.compile.syntax import table, text_of
from pyscore.errors import InputError, find_name, loosely, suggestion
from pyscore.findings import Finding
from pyscore.settings.project import ProjectSettings
from pyscore.settings.sources import SourceSettings
from pyscore.sources.derived import derived_query
from pyscore.sources.files import open_file
from pyscore.sources.ledgers import Ledger, Made, start_stop
from pyscore.sources.memory import KnownColumn, Memory
from pyscore.sources.observations import observe
from pyscore.sources.queries import table_address, what_it_reads, without_semicolon
from pyscore.sources.query_files import searching, with_full_paths
from pyscore.sources.stray_words import Rows, naming_stray_words, note_stray_words
from pyscore.sources.time_zones import in_local_time, unsettled_zones
from pyscore.sources.workouts import work_out
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.checks import check_key
from pyscore.warehouse.columns import column_types, primary_key
from pyscore.warehouse.database import Connection, blaming, quoted
from pyscore.warehouse.relation import Relation


@dataclass(frozen=True)
class Source:
    """A source that is ready in the warehouse. `stored` says that it is a table and not a view."""

    name: str
    key: list[str]
    n_rows: int
    stored: bool
    relation: Relation
    # For a file: how each of its columns was read, in their order.
    columns: dict[str, KnownColumn] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    # The columns that are no features by default.
    set_aside: list[str] = field(default_factory=list)


def load_source(
    catalog: Catalog,
    project: ProjectSettings,
    name: str,
    memory: Memory,
    derive: Mapping[str, str],
    loaded: Mapping[str, Source],
    copied: str | None = None,
) -> Source:
    """Create `source.<name>` from its file, table, ledger or query, and check its key.

    `loaded` has the sources made before it, and `memory` what a fit knew of its file. `copied` is the query of the rows
    that came from its target.
    """
    settings = project.sources[name]
    connection = catalog.connection
    address = (SOURCE_SCHEMA, name)
    key = settings.key
    columns = {}
    findings = []
    set_aside = []
    # The columns in which stray words have been looked for already, or that the user wants as text.
    examined = list(settings.types)
    if settings.path is not None:
        origin = project.frames[name] if name in project.frames else project.locate(settings.path)
        with open_file(connection, origin, settings, memory) as file:
            read = set(map(loosely, columns_read(derive, [*derive, *memory.spellings])))
            file.refuse_doubts(lambda column: loosely(column) in read or project.may_read(name, column))
            query = _with_derived(connection, file.query, derive, is_file=True)
            with blaming(f"{settings.path} cannot be read", "Export it again."):
                catalog.create("TABLE", address, f"AS {numbered(connection, query, key)}", "A copy of a file.")
        stored = True
        columns = file.columns
        findings = file.findings + file.kept_as_text()
        examined += file.doubts if file.has_types else file.header
    elif copied is not None:
        query, findings = in_local_time(connection, copied, settings.time_zone)
        keyed = numbered(connection, _with_derived(connection, query, derive), key)
        catalog.create("TABLE", address, f"AS {keyed}", f"A copy of rows on the target '{settings.target}'.")
        stored = True
    elif settings.table is not None:
        stored = False
        key, findings = _link_table(catalog, address, settings, derive)
    elif settings.ledger is not None:
        read_from = [loaded[find_name(origin, list(loaded), "source")] for origin in settings.made_from()]
        ledgers = [Ledger(source.name, source.relation, source.key, source.relation.text) for source in read_from]
        made = made_from_ledgers(connection, settings, ledgers)
        with blaming("its ledger cannot be read", "Correct the conditions, or the table under it."):
            findings, summaries = made.examine()
        catalog.create("VIEW", address, f"AS {derived_query(connection, text_of(made.query), derive)}", made.comment)
        for summary, summary_query in summaries.items():
            comments = summary_comments(summary, summary_query)
            catalog.create("VIEW", summary_address(project, name, summary), f"AS {text_of(summary_query)}", *comments)
        stored = False
        key = key or made.key
        set_aside = made.set_aside
    else:
        stored, findings = _define_query(catalog, project, address, settings, derive)
    with blaming("its rows cannot be read", "Correct the query or the table under it."):
        relation = local_relation(connection, name)
        key, n_rows = check_key(relation, key or [ROW_ID])
    if settings.ledger is None:
        rows = Rows(connection, relation.text, relation.types, key, is_file=settings.path is not None)
        skipped = set(map(loosely, examined))
        unexamined = [
            column for column in rows.text_columns if loosely(column) not in skipped and project.may_read(name, column)
        ]
        findings = findings + note_stray_words(rows, unexamined)
    return Source(name, key, n_rows, stored, relation, columns, findings, set_aside)


def keep_source(catalog: Catalog, project: ProjectSettings, name: str, key: list[str], n_rows: int) -> Source:
    """Return a source as an earlier run made it, and keep its table or view, and a ledger's summaries."""
    catalog.keep(address := (SOURCE_SCHEMA, name))
    for summary in ledger_summaries() if project.sources[name].ledger else []:
        if f"{name}_{summary}" not in project.sources:
            catalog.keep((SOURCE_SCHEMA, f"{name}_{summary}"))
    return Source(name, key, n_rows, catalog.is_table(address), local_relation(catalog.connection, name))


def derive_again(catalog: Catalog, project: ProjectSettings, name: str, derive: Mapping[str, str]) -> Source:
    """Return an earlier run's copy of a source, with the derived columns that the versions now in use read."""
    connection = catalog.connection
    address = (SOURCE_SCHEMA, name)
    if derive:
        query = derived_query(connection, f"FROM {quoted(*address)}", derive, afresh=True)
        comment, _ = catalog.comments(address)
        connection.execute(f"CREATE TEMP TABLE pyscore_kept AS {query}")
        catalog.create("TABLE", address, "AS FROM pyscore_kept", comment)
        connection.execute("DROP TABLE pyscore_kept")
    key, n_rows = check_key(local_relation(connection, name), project.sources[name].key or [ROW_ID])
    return keep_source(catalog, project, name, key, n_rows)


def numbered(connection: Connection, query: str, key: list[str] | None) -> str:
    """Return `query`, with row numbers added if it has no key and no `row_id` of its own."""
    if key is not None or _has_row_id(connection, query):
        return query
    return f"SELECT ROW_NUMBER() OVER () AS {ROW_ID}, * FROM ({query})"


def _with_derived(connection: Connection, query: str, derive: Mapping[str, str], is_file: bool = False) -> str:
    """Return `query` with the derived columns. If one fails for a stray word, the error names that word."""
    if not derive:
        return query
    rows = Rows(connection, f"({query})", column_types(connection, f"({query})"), is_file=is_file)
    with naming_stray_words([rows], list(derive.values())):
        return derived_query(connection, query, derive)


def _has_row_id(connection: Connection, query: str) -> bool:
    return ROW_ID in map(str.casefold, column_types(connection, f"({query})"))


def _link_table(
    catalog: Catalog, address: Address, settings: SourceSettings, derive: Mapping[str, str]
) -> tuple[list[str] | None, list[Finding]]:
    """Make the source a view of a user's table, unless it is that table. Return its key and findings."""
    name = settings.table or ""
    key = settings.key
    origin = table_address(name)
    if not catalog.has(origin):
        raise InputError(f"the warehouse has no table '{name}'. {suggestion(name, catalog.users_objects())}")
    query = f"SELECT * FROM {quoted(*origin)}"
    with blaming(f"'{name}' cannot be read", "Correct it."):
        key = key or primary_key(catalog.connection, origin) or None
        if key is None and not _has_row_id(catalog.connection, query):
            raise InputError(
                f"the rows of a live table have no fixed order. Set `key` to what identifies a row of '{name}'."
            )
    if [part.lower() for part in origin] != [part.lower() for part in address]:
        query, findings = in_local_time(catalog.connection, query, settings.time_zone)
        catalog.create(
            "VIEW", address, f"AS {_with_derived(catalog.connection, query, derive)}", "A live view of a table."
        )
        return key, findings
    if derive:
        raise InputError(f"'{name}' is your own table, which `derive` cannot add to. Give the source another name.")
    if catalog.owns(origin):
        raise InputError(f"'{name}' is pyscore's own copy of this source. Point `table` at a table of yours.")
    relation = local_relation(catalog.connection, address[1])
    return key, unsettled_zones(relation, list(relation.types))


def _define_query(
    catalog: Catalog,
    project: ProjectSettings,
    address: Address,
    settings: SourceSettings,
    derive: Mapping[str, str],
) -> tuple[bool, list[Finding]]:
    """Create the source from its query. Return whether it is stored as a table, and the findings.

    It is stored if it needs row numbers, which would differ from one reading to the next, or if it is not portable.
    """
    connection = catalog.connection
    text = settings.query or ""
    with blaming("the query fails", "Correct `query`."), searching(connection, project.folder):
        query = with_full_paths(connection, without_semicolon(text), project.folder)
        reads_a_file = query != without_semicolon(text)
        query, findings = in_local_time(connection, query, settings.time_zone)
        query = _with_derived(connection, query, derive)
        keyed = numbered(connection, query, settings.key)
        stored = keyed != query or reads_a_file or not what_it_reads(text, project).portable
        comment = "The rows of a query, as of the last build or refresh." if stored else "A live query."
        catalog.create("TABLE" if stored else "VIEW", address, f"AS {keyed}", comment)
    return stored, findings


def made_from_ledgers(connection: Connection, settings: SourceSettings, ledgers: list[Ledger]) -> Made:
    """Make a source of snapshots, workouts or observations from the sources in `settings.made_from()`."""
    if settings.snapshots is not None:
        return start_stop(connection, ledgers[0], settings.snapshots)
    if settings.workouts is not None:
        return work_out(ledgers[0], ledgers[1], settings.workouts)
    assert settings.observations is not None
    return observe(connection, ledgers[0], ledgers[1] if len(ledgers) > 1 else None, settings.observations)


def summary_address(project: ProjectSettings, source: str, summary: str) -> Address:
    """Return the schema and name of a source's summary view. No other source may have that name."""
    if (name := f"{source}_{summary}").casefold() in map(str.casefold, project.sources):
        raise InputError(f"the name '{name}' is kept for a summary of this source. Rename the source of that name.")
    return SOURCE_SCHEMA, name


def local_relation(connection: Connection, source: str) -> Relation:
    """Return the relation for `source.<name>` in the DuckDB warehouse."""
    return Relation.local(connection, table(SOURCE_SCHEMA, source))
