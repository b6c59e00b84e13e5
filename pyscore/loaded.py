"""An exported model in a service: it scores rows with no warehouse and no pyscore.toml."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pyscore.commands.sql import scoring_query
from pyscore.compile.derive import raw_columns
from pyscore.errors import InputError, concerning, listing
from pyscore.frames import as_frame_like
from pyscore.progress import Progress
from pyscore.runs.active_model import ActiveModel
from pyscore.runs.application_scorer import ApplicationScorer
from pyscore.runs.exported_models import exported, parse_exported, read_exported
from pyscore.runs.scorer import Scorer
from pyscore.settings.project import WarehouseSettings
from pyscore.settings.sources import READING_SETTINGS, SourceSettings


class LoadedModel:
    """One version of a model or a policy, with the grades and reasons that it was exported with.

    Threads may share it, and it can be pickled. `columns` lists what a row must have.
    """

    def __init__(self, active: ActiveModel) -> None:
        stored = active.stored
        self.name = stored.name
        self.kind = stored.kind
        self.version = stored.version
        if active.model.scorer_name is not None and active.scorer is None:
            raise InputError("this policy was exported without its model. Export it again, while that is in use.")
        if active.model.closings_read:
            raise InputError("its `probation` reads the closings, which only the warehouse has. Use `Project.score`.")
        needed = [name for name in active.model.scoring_inputs() if name not in active.model.optional_inputs()]
        self.columns = raw_columns(stored.derive, needed)
        source = stored.settings.get("source", {})
        reading = {name: value for name, value in source.items() if name in (*READING_SETTINGS, "time_zone")}
        self._active = active
        self._usual = SourceSettings(path="", **reading)
        self._scorers: dict[bool, ApplicationScorer] = {}
        self._scorer_for(reasons=True)

    def _scorer_for(self, reasons: bool) -> ApplicationScorer:
        if reasons not in self._scorers:
            self._scorers[reasons] = ApplicationScorer(
                Scorer(self._active, {}, self._usual, WarehouseSettings(), reasons, has_fixed_units=True)
            )
        return self._scorers[reasons]

    @classmethod
    def read(cls, file: Path) -> "LoadedModel":
        """Open an export, and warn if it has changed since it was written."""
        export = read_exported(file)
        if export.has_checksum and not export.matches_checksum:
            warnings.warn(
                f"{file.name} has changed since its export. Export it again, unless that was on purpose.", stacklevel=3
            )
        with concerning(file.name):
            return cls(export.served)

    def __repr__(self) -> str:
        return f"<the {self.kind} '{self.name}', version {self.version}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self.to_json(),)

    def to_json(self) -> str:
        """Return the text of its export."""
        return exported(self._active)

    def score(self, rows: Any, reasons: bool = True) -> Any:
        """Return each row's result as its views give it, with up to four reasons unless `reasons` is False.

        A dict gives a dict, and a list of dicts a list. A pandas, Polars or Arrow frame gives one of its own kind, in
        the same order and with the same index. Bad input raises `InputError`.
        """
        if isinstance(rows, Mapping):
            if self.columns and not rows:
                raise InputError(f"the row is empty. It needs {listing(self.columns, 30)}.")
            if any(isinstance(rows.get(name), list | tuple | dict) for name in self.columns):
                raise InputError("a dict is one row, with one value for each column. Pass a list of dicts, or a frame.")
            return self._scorer_for(reasons).score(rows)
        if isinstance(rows, list | tuple) and all(isinstance(row, Mapping) for row in rows):
            # A batch would take a name that one row lacks for a missing value.
            return [self.score(row, reasons) for row in rows]
        if isinstance(rows, str | Path):
            raise InputError("`score` takes a dict, a list of dicts or a frame. Read the file into one first.")
        return as_frame_like(self._scorer_for(reasons).scorer.scores(rows, {}, Progress()), rows)

    def sql(self, table: str, key: str | Sequence[str] = (), dialect: str | None = None) -> str:
        """Return the query that scores a table, and keeps its `key` columns. It is for DuckDB by default."""
        scorer = self._scorer_for(reasons=True).scorer
        return scoring_query(scorer.active, scorer.memory, table, [key] if isinstance(key, str) else list(key), dialect)


def _unpickled(text: str) -> LoadedModel:
    return LoadedModel(parse_exported(Path("the pickle"), text.encode()).served)
