"""`score`: runs a model's compiled SQL over any file or table."""

import re
from collections.abc import Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pyarrow as pa
from sqlglot import exp

from pyscore.engines.copied_rows import copied_rows
from pyscore.engines.release import connector
from pyscore.engines.users_sql import parse_users_sql
from pyscore.errors import InputError, MissingTableError
from pyscore.findings import Finding
from pyscore.messages import Message
from pyscore.plans.fingerprints import Subject
from pyscore.plans.graph import upstream
from pyscore.plans.lineage import needs
from pyscore.progress import Progress
from pyscore.runs.scorer import scorer_of
from pyscore.settings.project import ProjectSettings
from pyscore.settings.reading import with_set_option
from pyscore.settings.sources import SourceSettings
from pyscore.sources.database_files import copy_duckdb_table
from pyscore.warehouse.database import connect, literal
from pyscore.writers.result_files import check_destination, write_file

_TABLE_NAME = re.compile(r'(\w+|"[^"/]+")(\.(\w+|"[^"/]+")){0,2}')
_FILE_ENDINGS = ".csv .tsv .txt .parquet .xlsx .xls .json .jsonl .zip .gz .sav .dta .sas7bdat"


def score_file(
    project: ProjectSettings,
    name: str,
    origin: Path | Any,
    out: Path | None,
    progress: Progress,
    reading: Mapping[str, Any],
) -> pa.Table:
    """Return a model's `scores` for the rows of a file or table, in their order. `reading` holds source settings."""
    if out is not None:
        check_destination(out, *project.source_paths(), *([origin] if isinstance(origin, Path) else []))
    scorer = scorer_of(project, name)
    with ExitStack() as copies:
        if isinstance(origin, Path) and _may_name_a_table(origin):
            table = origin.name
            origin = Path(copies.enter_context(TemporaryDirectory(prefix="pyscore-"))) / table
            origin, in_the_file = _as_a_file(project, scorer.active.model.source or "", table, origin)
            reading = {**reading, "table": in_the_file}
        with with_set_option():
            scores = scorer.scores(origin, reading, progress)
    if warned := len(scores) - scores["warnings"].null_count:
        progress.found(
            name,
            Finding.note(
                Message(
                    "rows_with_warnings",
                    "{warned:,} of {rows:,} rows have a warning; see the column `warnings`.",
                    warned=warned,
                    rows=len(scores),
                )
            ),
        )
    if out is not None:
        write_file(scores, out)
    return scores


def _may_name_a_table(path: Path) -> bool:
    return (
        bool(_TABLE_NAME.fullmatch(str(path)))
        and not path.exists()
        and path.suffix.lower() not in _FILE_ENDINGS.split()
    )


def _as_a_file(project: ProjectSettings, source: str, table: str, copy: Path) -> tuple[Path, str | None]:
    """Find a table in the warehouse, or else in the database that the source comes from.

    Return a file with its rows, which may be the `copy`, and the table's name if that file has several.
    """
    home = _database_under(project, source)
    try:
        copy_duckdb_table(project.warehouse_path, project.warehouse, table, copy)
    except InputError as error:
        is_elsewhere = isinstance(error, MissingTableError) or table.count(".") > 1
        if home is None or not is_elsewhere:
            error.args = (str(error).replace("there is no table", "there is no file or table", 1),)
            raise
        if home.target is None:
            return project.locate(home.path or ""), table
        dialect, connect_to_target = connector(project.targets[home.target], project.folder)
        query = f"SELECT * FROM {parse_users_sql(table, exp.Table, dialect).sql(dialect.name)}"
        with (
            connect(None, project.warehouse) as connection,
            closing(connect_to_target()) as engine,
            copied_rows(connection, engine, query) as rows,
        ):
            connection.execute(f"COPY ({rows}) TO {literal(str(copy))} (FORMAT parquet)")
    return copy, None


def _database_under(project: ProjectSettings, source: str) -> SourceSettings | None:
    """Return the nearest source, from this one up, that reads a target or a SQLite file."""
    subjects = upstream(needs(project), Subject("source", source)) if source in project.sources else []
    sources = (project.sources[name] for kind, name in subjects if kind == "source")
    return next((settings for settings in sources if settings.target or (settings.path and settings.table)), None)
