"""What a query source reads."""

from dataclasses import dataclass
from functools import lru_cache

import sqlglot
from sqlglot import exp

from pyscore.compile import syntax
from pyscore.compile.copying import copy_of
from pyscore.compile.places import SCORE_MACRO, SOURCE_SCHEMA
from pyscore.errors import InputError, find_name
from pyscore.settings.project import ProjectSettings


@dataclass(frozen=True)
class QueryReads:
    """The sources and models that a query reads, and whether it can be kept as a view."""

    sources: set[str]
    models: set[str]
    # A stored view must not name a file or a catalog: it would break when the warehouse is moved.
    portable: bool


def parse_query(text: str) -> exp.Query:
    """Parse a user's SQL, which must be a single SELECT. The caller may change the tree."""
    return copy_of(_parsed_query(text))


@lru_cache(maxsize=256)  # a run asks for each model what every source reads
def _parsed_query(text: str) -> exp.Query:
    try:
        statements = [
            statement
            for statement in sqlglot.parse(text, dialect="duckdb")
            if statement and not isinstance(statement, exp.Semicolon)
        ]
    except sqlglot.errors.ParseError as error:
        first = error.errors[0]
        raise InputError(
            f"the SQL is not valid near '{first['highlight']}', line {first['line']}. Correct it."
        ) from None
    except sqlglot.errors.TokenError:
        raise InputError("the SQL has a quote or comment that is never closed. Correct it.") from None
    if len(statements) != 1 or not isinstance(statements[0], exp.Query):
        raise InputError("`query` must be a single SELECT. Remove anything else.")
    return statements[0]


def without_semicolon(text: str) -> str:
    """Return the user's SQL as written up to its last token, so that it is safe to put in brackets."""
    tokens = [token for token in sqlglot.tokenize(text, "duckdb") if token.token_type != sqlglot.TokenType.SEMICOLON]
    return text[: tokens[-1].end + 1]


def tables_scored(query: exp.Query) -> list[exp.Table]:
    """Return the tables that a query hands to a model's macro, as in `m.score('source.today')`."""
    calls = (table.this for table in query.find_all(exp.Table) if table.db and isinstance(table.this, exp.Anonymous))
    named = (call.expressions[0] for call in calls if call.name.lower() == SCORE_MACRO and call.expressions)
    return [syntax.table(*table_address(text.name)) for text in named if text.is_string]


def what_it_reads(text: str, project: ProjectSettings) -> QueryReads:
    """Find the project's sources and models that a query reads, and whether it names a file or catalog."""
    query = parse_query(text)
    steps = {step.alias.casefold() for step in query.find_all(exp.CTE)}
    declared = {name.casefold(): name for name in project.sources}
    models = {name.casefold(): name for name in project.models}
    read_sources = set()
    read_models = set()
    portable = True
    for table in [*query.find_all(exp.Table), *tables_scored(query)]:
        schema = table.db.casefold()
        name = table.name.casefold()
        if not isinstance(table.this, exp.Identifier):
            portable &= isinstance(table.this, exp.GenerateSeries)
            read_models |= {models[schema]} if schema in models else set()
        elif schema == SOURCE_SCHEMA:
            read_sources.add(find_name(table.name, list(project.sources), "source"))
        elif schema in models:
            read_models.add(models[schema])
        elif not schema and name in declared and name not in steps:
            raise InputError(
                f"'{table.name}' could be a source or a table. Write source.{table.name} or main.{table.name}."
            )
        if table.catalog or schema == project.warehouse_path.stem.casefold() or "." in name:
            portable = False
    return QueryReads(read_sources, read_models, portable)


def table_address(table: str) -> tuple[str, str]:
    """Return the schema and name in a `table` setting."""
    try:
        parsed = exp.to_table(table, dialect="duckdb")
    except sqlglot.errors.SqlglotError:
        raise InputError(
            f"'{table}' is not the name of a table. Put double quotes around a name with spaces."
        ) from None
    if parsed.catalog:
        raise InputError(f"'{table}' names a database, which a stored view must not. Write it as schema.table.")
    return parsed.db or "main", parsed.name
