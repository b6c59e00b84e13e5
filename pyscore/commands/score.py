"""`score`: runs a model's compiled SQL over any file."""

from pathlib import Path
from typing import Any

import pyarrow as pa
from sqlglot import exp

from pyscore.commands.output import check_destination, write_file
from pyscore.commands.pipeline import formats_of
from pyscore.commands.project import active_model, read_store
from pyscore.compile.evaluation import ROW_ID
from pyscore.compile.views import SOURCE_SCHEMA
from pyscore.errors import InputError, concerning
from pyscore.progress import Progress
from pyscore.settings.project import ProjectSettings
from pyscore.settings.sources import SourceSettings
from pyscore.sources.files import open_file
from pyscore.sources.formats import Format
from pyscore.sources.load import numbered
from pyscore.warehouse.catalog import Catalog, column_types
from pyscore.warehouse.checks import check_inputs, check_key, check_rows
from pyscore.warehouse.database import blaming, connect, fetch, quoted
from pyscore.warehouse.relation import Relation

_ROWS = "pyscore_rows"


def score_file(
    project: ProjectSettings,
    name: str,
    origin: Path | Any,
    out: Path | None,
    progress: Progress,
    sheet: str | None = None,
) -> pa.Table:
    """The model's `scores` for the file's rows, in the file's order."""
    if out is not None:
        check_destination(out, *project.source_paths(), *([origin] if isinstance(origin, Path) else []))
    scores = _scores(project, name, origin, sheet, progress)
    if warned := len(scores) - scores["warnings"].null_count:
        progress.note(f"{warned:,} of {len(scores):,} rows have a warning; see the column `warnings`.")
    if out is not None:
        write_file(scores, out)
    return scores


def _scores(project: ProjectSettings, name: str, origin: Path | Any, sheet: str | None, progress: Progress) -> pa.Table:
    with read_store(project) as (_, store):
        active = active_model(project, store, name)
        model, inputs = active.model, active.model.scoring_inputs()
        fitted_formats = store.source_formats().get(model.source or "", {})
    compiled = active.compile()
    if compiled.scoring_view not in compiled.views:
        raise InputError(
            f"the model '{name}' is of the kind '{active.stored.kind}', which scores no rows. Choose another."
        )
    # The file is read as the training data were, so that one row scores as it would in the batch.
    remembered = {column: Format(**each) for column, each in fitted_formats.items()} | formats_of(active)
    settings = _reading_settings(project, model.source, sheet)
    label = origin.name if isinstance(origin, Path) else "the DataFrame"

    with connect(None, project.warehouse) as connection, concerning(label), progress.working("Scoring"):
        with (
            open_file(connection, origin, settings, remembered, [*model.key, *inputs]) as file,
            blaming("it cannot be read", "Export it again."),
        ):
            file.refuse_doubts([column.casefold() for column in inputs])
            present = {column.casefold() for column in column_types(connection, f"({file.query})")}
            key = model.key if present.issuperset(map(str.casefold, model.key)) else None
            connection.execute(f"CREATE TABLE {_ROWS} AS {numbered(connection, file.query, key)}")
        rows = Relation.local(connection, exp.to_table(_ROWS))
        key, _ = check_key(rows, key or [ROW_ID])
        check_inputs(inputs, rows)
        compiled = compiled if key == compiled.key else active.compile(key)
        check_rows([each for each in compiled.checks if each.for_scoring], rows, key)
        Catalog(connection).publish_tables(compiled)
        scores = compiled.redirected(
            compiled.whole(compiled.scoring_view), {(SOURCE_SCHEMA, model.source or ""): _ROWS}
        )
        keys = ", ".join(map(quoted, key))
        positions = f"SELECT {keys}, ROW_NUMBER() OVER () AS {quoted(':position')} FROM {_ROWS}"
        joined = f"SELECT scores.* FROM ({scores}) AS scores JOIN ({positions}) USING ({keys})"
        return fetch(connection, f"{joined} ORDER BY {quoted(':position')}")


def _reading_settings(project: ProjectSettings, source: str | None, sheet: str | None) -> SourceSettings:
    """The source's conventions carry over. Its types are remembered, and its sheet and title rows are its own."""
    own = project.sources.get(source or "")
    conventions = own.model_dump(include=set(own.text_settings()) - {"types", "sheet", "skip"}) if own else {}
    return SourceSettings(path="", sheet=sheet, **conventions)
