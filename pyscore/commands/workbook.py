"""`workbook`: a model's tables in one Excel file, for validators."""

from pathlib import Path

import pyarrow as pa

from pyscore.commands.output import check_destination, write_workbook
from pyscore.commands.project import active_model, as_stored, compile_published, read_store
from pyscore.compile.views import unpublished_views
from pyscore.errors import InputError
from pyscore.reports.reader import Reader
from pyscore.settings.project import ProjectSettings
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.database import blaming, fetch

# Views with a row per distinct score or time are left out past this.
_MOST_ROWS = 20_000


def workbook(project: ProjectSettings, name: str, out: Path) -> Path:
    """Every view but those with a row per source row, after a sheet that says what each column holds."""
    if out.suffix.lower() != ".xlsx":
        raise InputError(f"cannot write {out.name} as a workbook. End its name with .xlsx.")
    check_destination(out, *project.source_paths())
    with read_store(project) as (connection, store), blaming("its views cannot be read", "Run `pyscore refresh`."):
        compiled = compile_published(connection, project, active_model(project, store, name), None).compiled
        compiled = as_stored(compiled, Catalog(connection))
        views = [view for view in compiled.views if view not in unpublished_views() and not compiled.is_by_row(view)]
        with Reader(connection, compiled) as reader:
            reader.hold_shared()
            sheets = {view: fetch(connection, f"FROM ({reader.whole(view)}) LIMIT {_MOST_ROWS + 1}") for view in views}
    too_long = f" Left out, as it has over {_MOST_ROWS:,} rows."
    contents = [
        {"sheet": view, "column": column, "meaning": meaning}
        for view, rows in sheets.items()
        for column, meaning in [
            (None, compiled.comment(view) + too_long * (len(rows) > _MOST_ROWS)),
            *compiled.column_comments(view).items(),
        ]
    ]
    write_workbook(
        {"contents": pa.Table.from_pylist(contents)}
        | {view: rows for view, rows in sheets.items() if len(rows) <= _MOST_ROWS},
        out,
    )
    return out
