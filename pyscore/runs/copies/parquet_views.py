"""A DuckDB file of views over the Parquet folder. They name no one build, so an open connection sees each new one."""

import os
import re
import shutil
from pathlib import Path

from pyscore.compile.places import Address
from pyscore.runs.copies import swaps
from pyscore.settings.project import WarehouseSettings
from pyscore.warehouse.catalog import Description
from pyscore.warehouse.database import connect, literal, quoted

VIEWS_FILE = "_views.duckdb"
_SCRIPT_FILE = "_views.sql"


def read_file(file: Path) -> str:
    """Return the SQL that reads one Parquet file, whatever its path holds."""
    pattern = re.sub(r"[*?\[]", r"[\g<0>]", file.as_posix())
    return f"read_parquet({literal(pattern)}, hive_partitioning = false)"


def view_script(address: Address, description: Description, file: Path) -> str:
    """Return the statements for a commented view over one table's Parquet file."""
    name = quoted(*address)
    # Written down so that a change in them changes the script.
    types = ", ".join(re.sub(r"\W+", " ", sql_type) for sql_type in description.types.values())
    columns = ", ".join(map(quoted, description.types))
    comments = description.column_comments
    statements = [
        f"CREATE SCHEMA IF NOT EXISTS {quoted(address[0])}",
        f"CREATE VIEW {name} /* {types} */ AS SELECT {columns} FROM {read_file(file)}",
        f"COMMENT ON VIEW {name} IS {literal(description.comment)}",
        *(f"COMMENT ON COLUMN {name}.{quoted(column)} IS {literal(text)}" for column, text in comments.items()),
    ]
    return "".join(f"{statement};\n" for statement in statements)


def carry_over(folder: Path, new: Path) -> None:
    """Copy the file of views into the new folder, so that it is never absent while that goes in."""
    for name in (VIEWS_FILE, _SCRIPT_FILE):
        if (folder / name).is_file():
            shutil.copy(folder / name, new / name)


def bring_up_to_date(folder: Path, script: str) -> None:
    """Make the file of views anew if the tables' shapes have changed. Call it once the new files are in place."""
    file = folder / VIEWS_FILE
    written = folder / _SCRIPT_FILE
    file.with_name(f"{VIEWS_FILE}.wal").unlink(missing_ok=True)
    if file.is_file() and written.is_file() and written.read_bytes() == script.encode():
        return
    aside = folder / f".{folder.name}.pyscore-views-{os.getpid()}"
    try:
        with connect(aside, WarehouseSettings()) as connection:
            connection.execute(f"BEGIN; {script} COMMIT; CHECKPOINT")
        written.unlink(missing_ok=True)
        swaps.replace_database(aside, file)
        written.write_bytes(script.encode())
    finally:
        aside.unlink(missing_ok=True)
