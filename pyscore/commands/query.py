"""`query`: one read-only statement."""

import duckdb
import pyarrow as pa

from pyscore.errors import InputError
from pyscore.settings.project import ProjectSettings
from pyscore.warehouse.database import blaming, fetch, reading

_READS = (duckdb.StatementType.SELECT, duckdb.StatementType.EXPLAIN)


def query(project: ProjectSettings, sql: str) -> pa.Table:
    with reading(project.warehouse_path, project.warehouse) as connection, blaming("the query fails", "Mend the SQL."):
        statements = connection.extract_statements(sql)
        # PIVOT is a CREATE of a temporary type and then a SELECT.
        if not statements or statements[-1].type not in _READS or any(each.query.strip() for each in statements[:-1]):
            raise InputError("`query` runs one statement, and only one that reads. Use a DuckDB client for the rest.")
        return fetch(connection, sql)
