"""Scores kept as tables: today's for dashboards, and every run date's as a history."""

from datetime import date

from pyscore.compile.carried import SCORED
from pyscore.compile.places import STORE_SCHEMA, Address
from pyscore.compile.views import Compiled
from pyscore.errors import InputError
from pyscore.settings.operations import Operations
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.columns import sql_types
from pyscore.warehouse.database import literal, one_row, quoted
from pyscore.warehouse.run_log import next_run, now
from pyscore.warehouse.widening import widen_to_hold

HISTORY_VIEW = "score_history"
REPLACED_VIEW = "score_history_replaced"
HISTORY_VIEWS = {
    HISTORY_VIEW: "The scores of every run date.",
    REPLACED_VIEW: "The rows of `score_history` that a later run for the same date changed or left out.",
}
_ADDED_COLUMNS = {
    "run_date": "The date of the run that stored the row.",
    "replaced_at": "When it was replaced, in UTC.",
    "replaced_by_run": "The run that replaced it, as in pyscore.runs.",
    "replaced_by_command": "That run's command.",
}
_TODAY = "pyscore_todays_scores"


def history_of(compiled: Compiled, view: str = HISTORY_VIEW) -> Address:
    """Return the address of the table behind one of a model's history views."""
    return STORE_SCHEMA, f"{compiled.place.schema}_{view}"


def store_scores(catalog: Catalog, compiled: Compiled, operations: Operations, run_date: date, command: str) -> int:
    """Store the tables that a model's settings ask for. Return the number of history rows that were replaced."""
    schema = compiled.place.schema
    view = compiled.scoring_view
    replaced = 0
    if (operations.materialise or operations.history) and view not in compiled.views:
        raise InputError(
            "it scores no rows, so there is nothing to `materialise` or keep a `history` of. Remove that setting."
        )
    scores = quoted(schema, view)
    if operations.materialise:
        comment = f"`{view}` as of the last run, stored for speed."
        catalog.create("TABLE", (schema, f"{view}_table"), f"AS FROM {scores}", comment, compiled.comments(view)[1])
        scores = quoted(schema, f"{view}_table")
    if operations.history:
        if SCORED in compiled.views:
            view = SCORED
            scores = quoted(schema, SCORED)
        replaced = _add_to_history(catalog, compiled, scores, compiled.comments(view)[1], run_date, command)
    for name, comment in HISTORY_VIEWS.items():
        if catalog.owns(table := history_of(compiled, name)):
            catalog.create("VIEW", (schema, name), f"AS FROM {quoted(*table)}", comment, catalog.comments(table)[1])
    return replaced


def _add_to_history(
    catalog: Catalog, compiled: Compiled, scores: str, comments: dict[str, str], run_date: date, command: str
) -> int:
    """Put today's scores in the place of that date's earlier ones, and keep those of them that were different."""
    if clash := _ADDED_COLUMNS.keys() & map(str.casefold, comments):
        raise InputError(f"`history` adds the column {min(clash)}. Give yours another name with the source's `derive`.")
    connection = catalog.connection
    history = quoted(*history_of(compiled))
    day = f"DATE {literal(str(run_date))}"
    today = f"(SELECT {day} AS run_date, * FROM {scores})"
    earlier_columns = sql_types(connection, history) if catalog.owns(history_of(compiled)) else []
    _make_room(catalog, compiled, HISTORY_VIEW, today, comments)
    # In the history's own columns and types, so that the two can be compared.
    connection.execute(
        f"CREATE TEMP TABLE {_TODAY} AS FROM {history} LIMIT 0; INSERT INTO {_TODAY} BY NAME FROM {today}"
    )
    is_same = " AND ".join(_is_same(quoted(name), sql_type, name in compiled.key) for name, sql_type in earlier_columns)
    different = (
        f"(SELECT earlier.*, TIMESTAMP {literal(str(now()))} AS replaced_at, "
        f"{next_run(connection)} AS replaced_by_run, {literal(command)} AS replaced_by_command "
        f"FROM (FROM {history} WHERE run_date = {day}) AS earlier ANTI JOIN {_TODAY} AS today ON {is_same or 'true'})"
    )
    _make_room(catalog, compiled, REPLACED_VIEW, different, catalog.comments(history_of(compiled))[1])
    kept = quoted(*history_of(compiled, REPLACED_VIEW))
    (replaced,) = one_row(connection, f"INSERT INTO {kept} BY NAME FROM {different}")
    connection.execute(f"DELETE FROM {history} WHERE run_date = {day}")
    connection.execute(f"INSERT INTO {history} BY NAME FROM {_TODAY}; DROP TABLE temp.main.{_TODAY}")
    return int(replaced)


def _is_same(column: str, sql_type: str, is_key: bool) -> str:
    """Compare a column of two rows. A sum's last digits depend on the order in which DuckDB's threads end."""
    is_equal = f"earlier.{column} IS NOT DISTINCT FROM today.{column}"
    if sql_type != "DOUBLE" or is_key:
        return is_equal
    return f"({is_equal} OR ABS(earlier.{column} - today.{column}) < 1e-12 * (1 + ABS(today.{column})))"


def _make_room(catalog: Catalog, compiled: Compiled, view: str, rows: str, comments: dict[str, str]) -> None:
    """Create a history table for these rows, or give it their columns and types. Earlier versions' columns stay."""
    connection = catalog.connection
    address = history_of(compiled, view)
    comments = comments | _ADDED_COLUMNS
    columns = sql_types(connection, rows)
    table = quoted(*address)
    if not catalog.owns(address):
        own_comments = {name: comments[name] for name, _ in columns}
        catalog.create("TABLE", address, f"AS FROM {rows} LIMIT 0", HISTORY_VIEWS[view], own_comments)
        return
    widen_to_hold(connection, table, rows)
    present = {name.casefold() for name, _ in sql_types(connection, table)}
    for name, sql_type in columns:
        if name.casefold() not in present:
            connection.execute(f"ALTER TABLE {table} ADD COLUMN {quoted(name)} {sql_type}")
            connection.execute(f"COMMENT ON COLUMN {quoted(*address, name)} IS {literal(comments[name])}")
