"""Scores files through a model's SQL. What one call compiles serves the next."""

import os
import threading
from collections.abc import Iterator, Mapping, Sized
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pyarrow as pa
from sqlglot import exp

from pyscore.compile.derive import columns_read, computable, needed_for
from pyscore.compile.evaluation import ROW_ID
from pyscore.compile.places import SOURCE_SCHEMA
from pyscore.compile.row_rules import RowWatch
from pyscore.compile.stand_ins import redirected
from pyscore.compile.syntax import text_of
from pyscore.compile.views import Compiled
from pyscore.compile.watches import watch_counts
from pyscore.errors import InputError, concerning, loosely
from pyscore.findings import Finding
from pyscore.messages import Message
from pyscore.plans.last_run import database_stamp
from pyscore.progress import Progress
from pyscore.runs.active_model import ActiveModel
from pyscore.runs.column_memory import as_known, memory_of
from pyscore.runs.plain_rows import PlainRow
from pyscore.runs.scoring_database import ROWS, PlannedOnce, ScoringDatabase
from pyscore.runs.stored_models import active_model, read_store
from pyscore.settings.project import ProjectSettings, WarehouseSettings
from pyscore.settings.reading import reading_settings
from pyscore.settings.sources import SourceSettings
from pyscore.sources.derived import derived_query
from pyscore.sources.files import OpenFile, open_file
from pyscore.sources.load import numbered
from pyscore.sources.memory import KnownColumn
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.checks import check_inputs, check_key, check_rows, judge_watches
from pyscore.warehouse.database import Connection, blaming, quoted, records
from pyscore.warehouse.relation import Relation, as_tuples

_kept = threading.local()
_MAX_KEPT = 8
_FEW_ROWS = 100


def scorer_of(project: ProjectSettings, name: str) -> "Scorer":
    """Return this thread's last scorer for the model, or a new one if the warehouse or the settings have changed."""
    stamp = database_stamp(project.warehouse_path)
    scorers: dict[str, Scorer] = _kept.__dict__.setdefault("scorers", {})
    if (key := repr((os.getpid(), stamp, project, name))) in scorers:
        return scorers[key]
    with read_store(project) as (_, store):
        active = active_model(project, store, name)
        source = active.model.source or ""
        last_read = as_known(store.source_formats().get(source, {}))
    scorer = Scorer(active, last_read, project.sources.get(source), project.warehouse)
    if stamp is not None:
        scorers[key] = scorer
    if len(scorers) > _MAX_KEPT:
        del scorers[next(iter(scorers))]
    return scorer


@dataclass(frozen=True)
class _Queries:
    compiled: Compiled
    watches: list[RowWatch]
    watch_counts: str
    scores: str


class Scorer:
    """Scores rows from outside the warehouse, and keeps its queries for the next call. Threads may share it.

    `last_read` is how the warehouse read the model's source, and `usual` that source's settings.
    """

    def __init__(
        self,
        active: ActiveModel,
        last_read: Mapping[str, KnownColumn],
        usual: SourceSettings | None,
        settings: WarehouseSettings,
        with_reasons: bool = False,
        has_fixed_units: bool = False,
    ) -> None:
        self._name = active.stored.name
        if not active.tags.scores_rows:
            raise InputError(
                f"the model '{self._name}' is of the kind '{active.stored.kind}', which scores no rows. Choose another."
            )
        self.active = active = replace(active, model=active.model.with_key(active.model.key))
        self.compiled = active.compile()
        # The file is read as the training data were, so that one row scores as it would in the batch.
        memory = memory_of([active], last_read, all_columns=False)
        self.memory = replace(memory, usual=usual or memory.usual, has_fixed_units=has_fixed_units)
        self._settings = settings
        self._with_reasons = with_reasons
        # By process, since a connection does not survive a fork.
        self._idle: dict[int, list[ScoringDatabase]] = {}
        self._queries: dict[tuple[object, ...], _Queries] = {}
        self._watches = active.watches(self.compiled)

    def scores(
        self, origin: Path | PlainRow | Any, reading: Mapping[str, Any], progress: Progress, label: str = ""
    ) -> pa.Table:
        """Read a file or a DataFrame as the training data were read, check it, and score each row, in its order."""
        settings = reading_settings("", reading)
        label = label or (origin.name if isinstance(origin, Path) else "the DataFrame")
        is_short = isinstance(origin, PlainRow) or (isinstance(origin, Sized) and len(origin) <= _FEW_ROWS)
        with self._database(is_short) as database, concerning(label), progress.working("Scoring"):
            rows, key, findings = self._load(database, origin, settings)
            for finding in findings:
                progress.found(label, finding)
            key, n_rows = check_key(rows, key or [ROW_ID])
            check_inputs(self.active.model.scoring_inputs(), rows)
            queries = self._queries_for(key, n_rows, _has_histories(self.active, rows))
            check_rows([check for check in queries.compiled.row_rules.checks if check.for_scoring], rows, key)
            if queries.watches and not isinstance(origin, PlainRow):
                with blaming("it cannot be read", "Export it again."):
                    (totals,) = as_tuples(database.fetch(queries.watch_counts))
                for finding in judge_watches(queries.watches, totals):
                    progress.found(self._name, finding)
            self._provide_tables(database.connection, queries.compiled, progress)
            scores = database.fetch(queries.scores)
        # A DataFrame's index is put back by position.
        assert len(scores) == n_rows
        return scores

    def evaluate(self, query: str) -> dict[str, Any]:
        """Return the one row of a query of derived columns."""
        with self._database(is_short=True) as database, blaming("`derive` fails on the row", "Correct its values."):
            return records(database.connection, query)[0]

    @contextmanager
    def _database(self, is_short: bool) -> Iterator[ScoringDatabase]:
        """Open a database in memory. The one for a few rows is kept for a later call, unless this one fails."""
        if not is_short:
            with (database := ScoringDatabase(self._settings)).connection:
                yield database
            return
        idle = self._idle.setdefault(os.getpid(), [])
        try:
            database = idle.pop()
        except IndexError:
            # The other scoring views join months to rows, and need the optimiser.
            kind = PlannedOnce if self.compiled.scoring_view in ("scores", "decisions") else ScoringDatabase
            database = kind(self._settings.model_copy(update={"threads": 1}))
        with database.one_call():
            yield database
        idle.append(database)

    def _load(
        self, database: ScoringDatabase, origin: Path | Any, settings: SourceSettings
    ) -> tuple[Relation, list[str] | None, list[Finding]]:
        """Return the rows, the model's key if they have it, and the findings on the columns that are read."""
        model = self.active.model
        connection = database.connection
        opening = (
            nullcontext(OpenFile(origin.query(), list(origin.values), {}, {}, [], has_types=True))
            if isinstance(origin, PlainRow)
            else open_file(connection, origin, settings, self.memory)
        )
        with opening as file, blaming("it cannot be read", "Export it again."):
            present = {column.casefold() for column in file.header}
            derive = _derive_for(self.active, file.header)
            needed = set(map(loosely, columns_read(derive, [*model.scoring_inputs(), *derive])))
            file.refuse_doubts(lambda column: loosely(column) in needed)
            query = derived_query(connection, file.query, derive, afresh=True)
            optional = dict.fromkeys([*model.optional_inputs(), *self.compiled.row_rules.flagged_by])
            for column in (name for name in optional if name.casefold() not in present | set(derive)):
                query = f"SELECT *, NULL AS {quoted(column)} FROM ({query})"
            key = model.key if {*present, *map(str.casefold, derive)} >= set(map(str.casefold, model.key)) else None
            rows = database.hold_rows(numbered(connection, query, key))
        return (
            rows,
            key,
            [finding for finding in file.findings if finding.feature is None or loosely(finding.feature) in needed],
        )

    def query_for(self, key: list[str], has_histories: bool) -> tuple[Compiled, exp.Query]:
        """Return the model's views for rows with this key, and the query on them that gives the rows' results."""
        compiled = replace(self.compiled if key == self.compiled.key else self.active.compile(key), is_unpublished=True)
        if has_histories and compiled.scored_histories is not None:
            return compiled, compiled.scored_histories()
        if self._with_reasons and compiled.scores_with_reasons is not None:
            return compiled, compiled.scores_with_reasons()
        return compiled, compiled.whole(compiled.scoring_view)

    def _queries_for(self, key: list[str], n_rows: int, has_histories: bool) -> _Queries:
        watches = [watch for watch in self._watches if watch.min_rows <= n_rows]
        if (shape := (*key, len(watches), has_histories)) not in self._queries:
            compiled, query = self.query_for(key, has_histories)
            scores = redirected(compiled, query, {(SOURCE_SCHEMA, self.active.model.source or ""): ROWS})
            keys = ", ".join(map(quoted, key))
            position = quoted(":position")
            positions = f"SELECT {keys}, ROW_NUMBER() OVER () AS {position} FROM {ROWS}"
            ordered = f"SELECT scores.* FROM ({scores}) AS scores JOIN ({positions}) USING ({keys}) ORDER BY {position}"
            counts = text_of(watch_counts(watches, exp.to_table(ROWS)))
            self._queries[shape] = _Queries(compiled, watches, counts, ordered)
        return self._queries[shape]

    def _provide_tables(self, connection: Connection, compiled: Compiled, progress: Progress) -> None:
        if compiled.tables:
            Catalog(connection).publish_tables(compiled)
        if self.active.model.closings_read:
            Catalog(connection).provide_stored_tables(compiled, ROWS)
            warning = Finding.warning(
                Message("scored_without_closings", "a file is scored without the closings, so no loan is in probation.")
            )
            progress.found(self._name, warning)


def _has_histories(active: ActiveModel, rows: Relation) -> bool:
    """Return whether the rows have all the columns that a history's score needs, with numbers for the times."""
    types = {name.casefold(): column_type for name, column_type in rows.types.items()}
    needed = active.model.history_inputs()
    return bool(needed) and all(
        name.casefold() in types and (input != "number" or types[name.casefold()] == "number")
        for name, input in needed.items()
    )


def _derive_for(active: ActiveModel, header: list[str]) -> dict[str, str]:
    """Return the derived columns that scoring needs, and those optional ones that the file has the inputs for."""
    derive = active.stored.derive
    model = active.model
    needed = model.scoring_inputs().keys() - model.optional_inputs().keys()
    present = set(map(loosely, [*header, *derive]))
    optional = [
        name
        for name in [*model.key, *model.optional_inputs(), *model.history_inputs()]
        if present.issuperset(map(loosely, columns_read(derive, [name])))
    ]
    return needed_for(computable(derive, header), [*needed, *optional])
