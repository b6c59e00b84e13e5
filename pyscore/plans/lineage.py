"""Works out what each source and model reads, through queries and the user's own views too."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import sqlglot
from sqlglot import exp

from pyscore.compile.places import OWNERSHIP_MARK, SOURCE_SCHEMA, Address
from pyscore.engines.release import views_read_on_targets
from pyscore.engines.users_sql import own_views_read
from pyscore.errors import InputError, concerning, find_name
from pyscore.plans.fingerprints import Subject
from pyscore.plans.graph import Graph, upstream
from pyscore.settings.project import CHALLENGER_SUFFIX, ProjectSettings
from pyscore.sources.queries import parse_query, table_address, what_it_reads
from pyscore.warehouse.database import Connection

# What reads the clock, the environment or a random number.
VOLATILE = re.compile(
    r"\b(current_(date|time|timestamp|local\w+|user|role|catalog|schema)|localtime|localtimestamp)\b"
    r"|\b(now|today|age|ago|random|setseed|(next|curr|set)val|txid_current|transaction_timestamp|get(env|variable)"
    r"|\w*current_\w+|\w*uuid\w*)\W{0,4}\(|\b(using\s+sample|tablesample)\b",
    re.IGNORECASE,
)
OF_THE_USER = (
    f"database_name = current_database() AND NOT internal AND NOT ENDS_WITH(COALESCE(comment, ''), '{OWNERSHIP_MARK}')"
)


@dataclass(frozen=True)
class UsersObjects:
    """The definitions of the user's own tables and views in the warehouse, by address in lower case."""

    tables: Mapping[Address, str] = field(default_factory=dict)
    views: Mapping[Address, str] = field(default_factory=dict)
    # By source on a target, the views of pyscore's that it reads there, through the user's views too.
    on_targets: Mapping[str, list[Address]] = field(default_factory=dict)

    @classmethod
    def read(cls, project: ProjectSettings, connection: Connection) -> "UsersObjects":
        """Read the definitions from the warehouse, and ask the targets what their sources read."""

        def definitions(kind: str) -> dict[Address, str]:
            listed = f"FROM duckdb_{kind}s() WHERE {OF_THE_USER}"
            # Asked for any definition, DuckDB writes out those of all of pyscore's views too.
            if not connection.execute(f"SELECT 1 {listed} LIMIT 1").fetchall():
                return {}
            rows = connection.execute(f"SELECT schema_name, {kind}_name, sql {listed}").fetchall()
            return {(schema.casefold(), name.casefold()): sql for schema, name, sql in rows}

        return cls(definitions("table"), definitions("view"), views_read_on_targets(project))


def needs(project: ProjectSettings, users: UsersObjects | None = None) -> Graph:
    """Return what each source and model reads directly. With `users`, the user's own views are looked through."""
    graph: Graph = {}
    users = users or UsersObjects()
    for name in project.sources:
        with concerning(f"source '{name}'"):
            graph[Subject("source", name)] = _read_by_source(project, name)
    for name, model in project.models.items():
        graph[Subject("model", name)] = [
            *(Subject("model", other) for other in model.models_needed()),
            *(Subject("source", source) for source in model.sources_needed()),
        ]
    for name in project.sources:
        source = Subject("source", name)
        remote = _owners_on_the_target(project, name, users.on_targets.get(name, []))
        for read in [*_read_indirectly(project, tables_read(project, name), users, set()), *remote]:
            # A view may feed last month's results back, such as a history of scores. That is no loop.
            if source not in upstream(graph, read) and read not in graph[source]:
                graph[source].append(read)
    return graph


def _read_by_source(project: ProjectSettings, name: str) -> list[Subject]:
    source = project.sources[name]
    if source.target is not None:
        return _owners_on_the_target(project, name, own_views_read(project, name))
    if source.query is not None:
        reads = what_it_reads(source.query, project)
        if remote := [other for other in sorted(reads.sources) if project.engine_of(other)]:
            raise InputError(
                f"it reads '{remote[0]}', whose rows stay on the target '{project.engine_of(remote[0])}'. "
                "Set `copy = true` there, or give this source that `target` too and write its query on the engine's "
                "tables."
            )
        models = [Subject("model", model) for model in sorted(reads.models)]
        return [*(Subject("source", other) for other in sorted(reads.sources)), *models]
    if source.ledger is not None:
        ledgers = [find_name(other, list(project.sources), "source") for other in source.made_from()]
        if len(set(map(project.engine_of, ledgers))) > 1:
            raise InputError(
                f"'{ledgers[0]}' and '{ledgers[1]}' lie on different engines. Give both one `target`, or `copy`."
            )
        return [Subject("source", ledger) for ledger in ledgers]
    owners = [_owner(project, address) for address in tables_read(project, name)]
    return [owner for owner in owners if owner is not None and owner != Subject("source", name)]


def _owners_on_the_target(project: ProjectSettings, source: str, addresses: list[Address]) -> list[Subject]:
    """Return the sources and models at these addresses that a run publishes on the source's target."""
    owners = dict.fromkeys(_owner(project, address) for address in addresses)
    return [owner for owner in owners if owner and _engine_of(project, owner) == project.sources[source].target]


def _engine_of(project: ProjectSettings, subject: Subject) -> str | None:
    return project.engine_of(subject.name if subject.kind == "source" else project.models[subject.name].source)


def tables_read(project: ProjectSettings, name: str) -> list[Address]:
    """Return the addresses, in lower case, that a source's `table` or `query` names in the warehouse."""
    source = project.sources[name]
    if source.target is None and source.path is None and source.table is not None:
        schema, table = table_address(source.table)
        return [(schema.casefold(), table.casefold())]
    return _addresses_in(parse_query(source.query)) if source.target is None and source.query is not None else []


def _addresses_in(query: exp.Expr) -> list[Address]:
    steps = {step.alias.casefold() for step in query.find_all(exp.CTE)}
    tables = [table for table in query.find_all(exp.Table) if isinstance(table.this, exp.Identifier)]
    return [
        (table.db.casefold() or "main", table.name.casefold())
        for table in tables
        if table.db or table.name.casefold() not in steps
    ]


def _owner(project: ProjectSettings, address: Address) -> Subject | None:
    """Return the source or model that an address belongs to."""
    schema = address[0].casefold()
    name = address[1].casefold()
    if schema == SOURCE_SCHEMA:
        return next((Subject("source", source) for source in project.sources if source.casefold() == name), None)
    return next((Subject("model", model) for model in project.models if model.casefold() == schema), None)


def _read_indirectly(
    project: ProjectSettings, addresses: Collection[Address], users: UsersObjects, seen: set[Address]
) -> Iterator[Subject]:
    """Yield the owners of these addresses, of the challengers among them, and of what the user's views read."""
    for schema, name in addresses:
        if (schema, name) in users.views and (schema, name) not in seen:
            seen.add((schema, name))
            with suppress(sqlglot.errors.SqlglotError):
                view = sqlglot.parse_one(users.views[schema, name], dialect="duckdb")
                yield from _read_indirectly(project, _addresses_in(view), users, seen)
        elif owner := _owner(project, (schema, name)) or _owner(
            project, (schema.removesuffix(CHALLENGER_SUFFIX), name)
        ):
            yield owner


def unsteady_input(project: ProjectSettings, name: str, users: UsersObjects, reads: Collection[Subject]) -> str | None:
    """Say what a source reads that has no fingerprint. Only other sources, models and plain tables have one."""
    source = project.sources[name]
    if source.target is not None:
        return f"its rows are on the target '{source.target}', where they may have changed"
    if source.query is not None and not what_it_reads(source.query, project).portable:
        return "its query reads a file, a function or another database"
    for address in tables_read(project, name):
        definition = users.tables.get(address)
        is_computed = definition is not None and "GENERATED ALWAYS" in definition
        if is_computed or (definition is None and (address in users.views or _owner(project, address) not in reads)):
            return f"it reads {'.'.join(address)}, which can change by itself"
    return None
