"""Brings all the rows of a query from an engine into DuckDB. They pass through a file, so memory stays small."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from pyscore.engines.base import NUMERIC, Engine
from pyscore.errors import InputError
from pyscore.sources.scans import csv_relation
from pyscore.warehouse.database import Connection, blaming, one_row, quoted


@contextmanager
def copied_rows(connection: Connection, engine: Engine, query: str) -> Iterator[str]:
    """Run a query in the engine's own SQL, and give DuckDB's query for its rows until the block ends."""
    with TemporaryDirectory(prefix="pyscore-") as folder:
        path = Path(folder) / "rows.csv"
        with path.open("wb") as file:
            columns = engine.write_csv(query, file)
        names = [name.casefold() for name, _ in columns]
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"it has two columns named '{twice[0]}'. Give one another name in a `query`.")
        types = dict(columns)
        with blaming("its rows cannot be copied", "Cast that column in a `query`."):
            types |= _types_of_numerics(connection, path, types)
            yield f"SELECT * FROM {_reader(path, types)}"


def _reader(path: Path, types: dict[str, str]) -> str:
    return csv_relation(path, types, options=", new_line = '\\n', allow_quoted_nulls = false")


def _types_of_numerics(connection: Connection, path: Path, types: dict[str, str]) -> dict[str, str]:
    """Return a type for each column of exact numbers. Whole ones stay exact, since doubles would merge long keys."""
    if not (numerics := [name for name, sql_type in types.items() if sql_type == NUMERIC]):
        return {}
    chosen = (
        f"CASE WHEN BOOL_AND(REGEXP_FULL_MATCH({name}, '-?[0-9]{{1,18}}')) THEN 'BIGINT' "
        f"WHEN BOOL_AND(REGEXP_FULL_MATCH({name}, '-?[0-9]{{1,38}}')) THEN 'DECIMAL(38, 0)' ELSE 'DOUBLE' END"
        for name in map(quoted, numerics)
    )
    found = one_row(connection, f"SELECT {', '.join(chosen)} FROM {_reader(path, dict.fromkeys(types, 'VARCHAR'))}")
    return dict(zip(numerics, found, strict=True))
