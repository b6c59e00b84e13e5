"""Reads every view of a warehouse with nothing but DuckDB.

read_views.py WAREHOUSE            prints a digest of each view as JSON
read_views.py WAREHOUSE DIGEST     fails unless this client gets that digest
"""

import json
import math
import sys
from pathlib import Path

import duckdb


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def digest(connection: duckdb.DuckDBPyConnection, view: str) -> list[float]:
    """Each column's count, and the size of its numbers or the length of its text."""
    measures = []
    for name, kind, *_ in connection.execute(f"DESCRIBE {view}").fetchall():
        # A computed number that is shown as text has more or fewer digits where its last bit differs.
        text = f"CAST({quoted(name)} AS VARCHAR)"
        size = (
            f"ABS({quoted(name)})" if kind == "DOUBLE" else f"COALESCE(ABS(TRY_CAST({text} AS DOUBLE)), LENGTH({text}))"
        )
        measures += [f"COUNT({quoted(name)})", f"COALESCE(SUM({size}), 0)"]
    return [float(each) for each in connection.execute(f"SELECT {', '.join(measures)} FROM {view}").fetchall()[0]]


def main(warehouse: str, expected_file: str | None = None) -> None:
    connection = duckdb.connect(warehouse, read_only=True, config={"autoload_known_extensions": False})
    connection.execute("SET enable_progress_bar = false")
    listed = connection.execute("SELECT schema_name, view_name FROM duckdb_views() WHERE NOT internal").fetchall()
    found = {view: digest(connection, view) for view in (f"{quoted(schema)}.{quoted(name)}" for schema, name in listed)}
    if expected_file is None:
        print(json.dumps(found))
        return
    expected = json.loads(Path(expected_file).read_text())
    if not found or found.keys() != expected.keys():
        sys.exit("the two clients list different views")
    if differing := [
        f"{view} differs: {measures} here, {expected[view]} expected"
        for view, measures in found.items()
        if not all(
            math.isclose(*pair, rel_tol=1e-9, abs_tol=1e-9) for pair in zip(measures, expected[view], strict=True)
        )
    ]:
        sys.exit("\n".join(differing))
    print(f"DuckDB {duckdb.__version__} read {len(found)} views alike")


if __name__ == "__main__":
    main(*sys.argv[1:])
