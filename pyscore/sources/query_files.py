"""Points the relative paths in a user's query at the project's folder, whatever the working directory is.

DuckDB's `file_search_path` alone would not do: a file of the same name in the working directory goes before it.
"""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import duckdb
import sqlglot
from sqlglot import exp
from sqlglot.tokenizer_core import Token, TokenType

from pyscore.sources.patterns import refuse_files_of_tables
from pyscore.sources.queries import parse_query
from pyscore.warehouse.columns import sql_types
from pyscore.warehouse.database import Connection, literal, one_row, quoted

# The table functions whose first argument is a path or a list of paths, or a query or a table that may be a file.
_FILE_FUNCTION = re.compile(r"read_\w+|parquet_\w+|(sqlite|delta|iceberg)_scan|glob|sniff_csv|st_read|query(_table)?")
# What DuckDB takes for a file where a table's name stands.
_FILE_NAME = re.compile(r".*\.(csv|tsv|parquet|json|jsonl|ndjson|xlsx|duckdb|db)(\.gz|\.zst)?", re.IGNORECASE)
_OPENING = (TokenType.L_PAREN, TokenType.L_BRACKET, TokenType.L_BRACE)
_CLOSING = (TokenType.R_PAREN, TokenType.R_BRACKET, TokenType.R_BRACE)


@dataclass(frozen=True)
class _FileTable:
    """A table of the query that is read from files. `whole` and `paths` are places in the query's text."""

    whole: slice
    paths: slice
    written_paths: str | list[str]
    # The column in which DuckDB tells each row's file.
    path_column: str = "filename"
    # The name that DuckDB would give the table, where the query gives none. It takes none from a path with a pattern.
    alias: str | None = None
    # The table function that reads it, if it is not named as a table is.
    function: str | None = None


def with_full_paths(connection: Connection, text: str, folder: Path) -> str:
    """Return the query with each relative path made absolute. Its columns of file names stay relative."""
    tokens = sqlglot.tokenize(text, "duckdb")
    words = {token.text.casefold() for token in tokens}
    tables = [*_named_files(connection, text), *_file_functions(connection, text, tokens)]
    for table in sorted(tables, key=lambda table: table.whole.start, reverse=True):
        paths = _rewritten(connection, table.function, table.written_paths, folder)
        if table.function in (None, "read_parquet", "parquet_scan", "query_table"):
            _refuse_deleted_rows(table.written_paths, folder)
        rows = text[table.whole.start : table.paths.start] + paths + text[table.paths.stop : table.whole.stop]
        if not words.isdisjoint(("filename", "glob", "read_text", "read_blob")):
            rows = _with_relative_names(connection, rows, table.path_column, folder, words)
        if table.alias is not None:
            rows += f" AS {quoted(table.alias)}"
        text = text[: table.whole.start] + rows + text[table.whole.stop :]
    return text


@contextmanager
def searching(connection: Connection, folder: Path) -> Iterator[None]:
    """Have DuckDB look in a folder for the files that the user's own views and macros name, which no query shows."""
    connection.execute(f"SET file_search_path = {literal(str(folder))}")
    try:
        yield
    finally:
        with suppress(duckdb.Error):  # a failed statement has ended the transaction, and so the run
            connection.execute("RESET file_search_path")


def _named_files(connection: Connection, text: str) -> Iterator[_FileTable]:
    """Find the files that stand in the place of a table's name, as in `FROM 'loans.csv'` or `FROM loans.csv`."""
    for table in parse_query(text).find_all(exp.Table):
        parts = [part for part in table.parts if isinstance(part, exp.Identifier)]
        if isinstance(table.this, exp.Identifier | exp.Dot) and _is_a_file(connection, [part.name for part in parts]):
            place = slice(parts[0].meta["start"], parts[-1].meta["end"] + 1)
            path = ".".join(part.name for part in parts)
            alias = None if table.alias else Path(path).name.partition(".")[0]
            yield _FileTable(place, place, path, alias=alias or None)


def _is_a_file(connection: Connection, parts: list[str]) -> bool:
    """Return whether DuckDB takes a dotted name for a file: it has a file's ending, and no table has that name."""
    if not _FILE_NAME.fullmatch(".".join(parts)):
        return False
    schema, name = ["main", *parts][-2:]
    listed = "SELECT COUNT(*) FROM information_schema.tables WHERE LOWER(table_schema) = ? AND LOWER(table_name) = ?"
    return not one_row(connection, listed, [schema.lower(), name.lower()])[0]


def _file_functions(connection: Connection, text: str, tokens: Sequence[Token]) -> Iterator[_FileTable]:
    """Find the calls such as `read_csv(...)`. DuckDB works out the first argument, which may be an expression."""
    for number, token in enumerate(tokens[:-2]):
        follows_from = tokens[number - 1].token_type in (TokenType.FROM, TokenType.JOIN, TokenType.COMMA)
        is_call = tokens[number + 1].token_type == TokenType.L_PAREN
        function = token.text.casefold()
        if not (follows_from and is_call and _FILE_FUNCTION.fullmatch(function)):
            continue
        (first, *options), closing = _arguments(tokens[number + 2 :])
        if not first:  # DuckDB will say what the call lacks
            continue
        paths = slice(first[0].start, first[-1].end + 1)
        (written_paths,) = one_row(connection, f"SELECT {text[paths]}")
        path_column = "file" if function == "glob" else "filename"
        for option in options:
            if option and option[0].text.casefold() == "filename" and option[-1].token_type == TokenType.STRING:
                path_column = option[-1].text
        if isinstance(written_paths, str | list):
            yield _FileTable(slice(token.start, closing.end + 1), paths, written_paths, path_column, function=function)


def _arguments(tokens: Sequence[Token]) -> tuple[list[list[Token]], Token]:
    """Split the tokens after a call's opening bracket into its arguments. Return those and the closing bracket."""
    arguments: list[list[Token]] = [[]]
    depth = 0
    for token in tokens:
        depth += (token.token_type in _OPENING) - (token.token_type in _CLOSING)
        if depth < 0:
            break
        if depth == 0 and token.token_type == TokenType.COMMA:
            arguments.append([])
        else:
            arguments[-1].append(token)
    return arguments, token


def _rewritten(connection: Connection, function: str | None, argument: str | list[str], folder: Path) -> str:
    """Return the SQL for a function's first argument, with the relative paths in it made absolute."""
    if isinstance(argument, list):
        return f"[{', '.join(_rewritten(connection, function, entry, folder) for entry in argument)}]"
    if function == "query":
        return literal(with_full_paths(connection, argument, folder))
    if function == "query_table":
        is_a_file = _is_a_file(connection, argument.split("."))
        return literal(quoted(_full_path(argument, folder)) if is_a_file else argument)
    return literal(_full_path(argument, folder))


def _refuse_deleted_rows(paths: str | list[str], folder: Path) -> None:
    """Refuse a query that reads the Parquet files of a table with a log. DuckDB takes a folder for all of its files."""
    for path in [paths] if isinstance(paths, str) else paths:
        pattern = os.path.expanduser(_full_path(path, folder))  # noqa: PTH111
        found = list(map(Path, glob.glob(pattern, recursive=True)))  # noqa: PTH207 (the pattern may be absolute)
        refuse_files_of_tables(file for top in found for file in (top.rglob("*.parquet") if top.is_dir() else [top]))


def _full_path(path: str, folder: Path) -> str:
    is_relative = not (Path(path).is_absolute() or path.startswith("~") or "://" in path)
    return glob.escape(str(folder)) + os.sep + path if is_relative else path


def _with_relative_names(connection: Connection, rows: str, column: str, folder: Path, words: set[str]) -> str:
    """Take the folder off the column of file names, from which a query may well cut a month or a branch."""
    relative = f"REPLACE({quoted(column)}, {literal(f'{folder}{os.sep}')}, '') AS {quoted(column)}"
    types = {name.casefold(): sql_type for name, sql_type in sql_types(connection, rows)}
    if column.casefold() not in types:  # DuckDB gives `filename` to a query that asks for it by name
        return f"(SELECT *, {relative} FROM {rows})" if column.casefold() in words else rows
    return f"(SELECT * REPLACE ({relative}) FROM {rows})" if types[column.casefold()] == "VARCHAR" else rows
