"""Scores kept as tables: today's for dashboards, and every run date's as a history."""

from datetime import date

from pyscore.compile.views import STORE_SCHEMA, Compiled
from pyscore.errors import InputError
from pyscore.settings.operations import Operations
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.database import blaming, literal, quoted

_RUN_DATE = "The date of the run that stored the row."


def store_scores(catalog: Catalog, compiled: Compiled, operations: Operations, run_date: date) -> None:
    schema, view, connection = compiled.place.schema, compiled.scoring_view, catalog.connection
    history = (STORE_SCHEMA, f"{schema}_score_history")
    if (operations.materialise or operations.history) and view not in compiled.views:
        raise InputError(
            "it scores no rows, so there is nothing to `materialise` or keep a `history` of. Remove that setting."
        )
    scores = quoted(schema, view)
    if operations.materialise:
        comment = f"`{view}` as of the last run, stored for speed."
        catalog.create("TABLE", (schema, f"{view}_table"), f"AS FROM {scores}", comment, compiled.column_comments(view))
        scores = quoted(schema, f"{view}_table")
    if operations.history:
        today = f"SELECT DATE {literal(run_date.isoformat())} AS run_date, * FROM {scores}"
        comments = {"run_date": _RUN_DATE} | compiled.column_comments(view)
        if not catalog.owns(history):
            catalog.create("TABLE", history, f"AS {today} LIMIT 0", f"The scores of {schema}, by run date.", comments)
        # A later version may bring new columns. Those of earlier versions stay.
        kept = {name.casefold() for name, *_ in connection.execute(f"DESCRIBE {quoted(*history)}").fetchall()}
        for name, sql_type, *_ in connection.execute(f"DESCRIBE {today}").fetchall():
            if name.casefold() not in kept:
                connection.execute(f"ALTER TABLE {quoted(*history)} ADD COLUMN {quoted(name)} {sql_type}")
                connection.execute(f"COMMENT ON COLUMN {quoted(*history, name)} IS {literal(comments[name])}")
        with blaming(
            "its scores do not fit its history",
            f"Restore the key's type, or rename {'.'.join(history)} to start afresh.",
        ):
            connection.execute(f"DELETE FROM {quoted(*history)} WHERE run_date = ?", [run_date])
            connection.execute(f"INSERT INTO {quoted(*history)} BY NAME {today}")
    if catalog.owns(history):
        listed = (
            "SELECT column_name, comment FROM duckdb_columns() WHERE database_name = current_database() AND "
            "schema_name = ? AND table_name = ?"
        )
        comments = {name: comment or "" for name, comment in connection.execute(listed, history).fetchall()}
        catalog.create(
            "VIEW", (schema, "score_history"), f"AS FROM {quoted(*history)}", "The scores of every run date.", comments
        )
