"""`workbook`: a model's tables in one Excel file, for validators."""

from pathlib import Path

import pyarrow as pa

from pyscore.compile.places import CLOSINGS
from pyscore.compile.views import Compiled
from pyscore.errors import InputError
from pyscore.reports.reader import Reader
from pyscore.runs.stored_models import (
    active_model,
    compile_published,
    present_in_warehouse,
    read_store,
    with_warehouse_views,
)
from pyscore.settings.project import ProjectSettings
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.database import Connection, blaming, fetch, literal, quoted
from pyscore.writers.result_files import check_destination, write_workbook

# Views with a row per distinct score or time are left out past this.
_MOST_ROWS = 20_000
_MOST_LOANS = 1_000_000


def workbook(project: ProjectSettings, name: str, out: Path) -> Path:
    """Write a sheet for each of a model's summaries, after one that says what each column holds."""
    if out.suffix.lower() != ".xlsx":
        raise InputError(f"cannot write {out.name} as a workbook. End its name with .xlsx.")
    check_destination(out, *project.source_paths())
    with read_store(project) as (connection, store), blaming("its views cannot be read", "Run `pyscore refresh`."):
        active = active_model(project, store, name)
        compiled = with_warehouse_views(project, active, compile_published(connection, project, active, None).compiled)
        compiled = present_in_warehouse(compiled, Catalog(connection))
        views = [
            name
            for name, view in compiled.views.items()
            if view.declaration.published and not view.declaration.is_by_row
        ]
        with Reader(connection, compiled) as reader:
            reader.hold_for(views)
            sheets = {view: fetch(connection, f"FROM ({reader.whole(view)}) LIMIT {_MOST_ROWS + 1}") for view in views}
        for_auditors = _closings(connection, compiled) if CLOSINGS in compiled.stored else {}
    too_long = f" Left out, as it has over {_MOST_ROWS:,} rows."
    contents = [
        {"sheet": view, "column": column, "meaning": meaning}
        for view, rows in (sheets | {name: rows[:0] for name, rows in for_auditors.items() if name == CLOSINGS}).items()
        for column, meaning in [
            (None, compiled.views[view].declaration.comment + (too_long if len(rows) > _MOST_ROWS else "")),
            *compiled.comments(view)[1].items(),
        ]
    ]
    write_workbook(
        {"contents": pa.Table.from_pylist(contents)}
        | {view: rows for view, rows in sheets.items() if len(rows) <= _MOST_ROWS}
        | for_auditors,
        out,
    )
    return out


def _closings(connection: Connection, compiled: Compiled) -> dict[str, pa.Table]:
    """Return the record of all closings, and the latest one loan by loan with its inputs, if a sheet can hold them."""
    listed = f"FROM pyscore.closings WHERE model = {literal(compiled.place.model)} ORDER BY closed_on, run"
    sheets = {"closing_record": fetch(connection, listed)}
    for latest in [closing for closing in sheets["closing_record"].to_pylist() if not closing["is_replaced"]][-1:]:
        if latest["n_rows"] <= _MOST_LOANS:
            keys = ", ".join(map(quoted, compiled.key))
            closings = quoted(compiled.place.schema, CLOSINGS)
            loans = f"FROM {closings} WHERE closed_on = DATE '{latest['closed_on']}' ORDER BY {keys}"
            sheets[CLOSINGS] = fetch(connection, loans)
            sheets["closing_inputs"] = fetch(connection, f"FROM {quoted('pyscore', latest['inputs'])} ORDER BY {keys}")
    return sheets
