"""Scores one application at a time, by the quickest way that gives the views' answer."""

import math
import sqlite3
import threading
from collections.abc import Mapping
from datetime import date
from typing import Any

import pyarrow as pa

from pyscore.compile import syntax
from pyscore.compile.derive import expressions, needed_for, raw_columns
from pyscore.compile.evaluation import ROW_ID
from pyscore.errors import InputError
from pyscore.progress import Progress
from pyscore.runs.plain_rows import PlainRow, PlainRows
from pyscore.runs.scorer import Scorer
from pyscore.runs.sqlite_scorer import SqliteScorer
from pyscore.warehouse.database import quoted

Result = dict[str, Any]


class ApplicationScorer:
    """Scores a dict. Threads may share it.

    A row with plain values skips the reader of files. If its model has no SQL of the user's but `derive`, it then goes
    through SQLite, once that has given DuckDB's answer for the first row.
    """

    def __init__(self, scorer: Scorer) -> None:
        self.scorer = scorer
        model = self._model = scorer.active.model
        derive = scorer.active.stored.derive
        inputs = model.scoring_inputs()
        raw = raw_columns(derive, inputs)
        self._plain_rows = PlainRows(raw, scorer.memory)
        # DuckDB also makes each derived value the number or the text that the model reads.
        derived = expressions(needed_for(derive, inputs), raw)
        self._derived = ", ".join(
            f"CAST({syntax.text_of(node)} AS {'DOUBLE' if inputs[name] == 'number' else 'VARCHAR'}) AS {quoted(name)}"
            for name, node in derived.items()
            if name in inputs
        )
        self._flags = scorer.compiled.row_rules.flagged_by
        self._is_key_derived = not derive.keys().isdisjoint(model.key)
        self._lock = threading.Lock()
        self._may_try_sqlite = scorer.compiled.scoring_view == "scores"
        self._sqlite: SqliteScorer | None = None

    def score(self, row: Mapping[str, Any]) -> Result:
        """Return a row's result, with its key if it has one."""
        key = {name: row[name] for name in self._model.key} if row.keys() >= set(self._model.key) else {}
        history = self._model.history_inputs()
        has_more = any(name in row for name in self._flags) or (history and row.keys() >= history.keys())
        if has_more or self._is_key_derived or (plain := self._plain_rows.of(row)) is None:
            result = self._in_duckdb(
                _as_table({name: value for name, value in row.items() if not isinstance(value, dict | list)})
            )
        else:
            result = self._in_sqlite(plain) or self._in_duckdb(plain)
            if self._may_try_sqlite:
                self._try_sqlite(plain, result)
        result.pop(ROW_ID, None)
        return key | result

    def _in_duckdb(self, rows: PlainRow | pa.Table) -> Result:
        return self.scorer.scores(rows, {}, Progress(), "the row").to_pylist()[0]

    def _in_sqlite(self, row: PlainRow, sqlite: SqliteScorer | None = None) -> Result | None:
        if (sqlite := sqlite or self._sqlite) is None:
            return None
        values = {name: str(value) if isinstance(value, date) else value for name, value in row.values.items()}
        if self._derived:
            values |= self.scorer.evaluate(f"SELECT {self._derived} FROM ({row.query()})")
        return sqlite.score({ROW_ID: 1} | values)

    def _try_sqlite(self, row: PlainRow, expected: Result) -> None:
        with self._lock:
            if not self._may_try_sqlite:
                return
            self._may_try_sqlite = False
        columns = list(dict.fromkeys([ROW_ID, *self._model.scoring_inputs(), *self._flags]))
        booleans = {name.lower() for name, sql_type in row.types.items() if sql_type == "BOOLEAN"}
        compiled, query = self.scorer.query_for([ROW_ID], has_histories=False)
        try:
            sqlite = SqliteScorer(compiled, self._model.source or "", query, columns, booleans)
            found = self._in_sqlite(row, sqlite) or {}
        except (sqlite3.Error, InputError, RecursionError):  # such as a SQLite with no mathematical functions
            return
        if all(_agree(found.get(name), value) for name, value in expected.items() if name not in self._model.key):
            self._sqlite = sqlite


def _agree(found: Any, expected: Any) -> bool:
    if isinstance(found, float) and isinstance(expected, float):
        return math.isclose(found, expected, rel_tol=1e-12, abs_tol=1e-9)
    return found == expected and type(found) is type(expected)


def _as_table(row: Mapping[str, Any]) -> pa.Table:
    columns = {}
    for name, value in row.items():
        try:
            columns[str(name)] = pa.array([value], from_pandas=True)
        except (pa.ArrowException, OverflowError):  # the reader says what is wrong with it, if the model reads it
            columns[str(name)] = pa.array([str(value)])
    return pa.table(columns)
