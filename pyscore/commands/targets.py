"""The part of a run that happens on other engines: their sources, and the views of the models on them."""

from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial

import pyarrow as pa

from pyscore.commands.project import shape_of
from pyscore.compile.trees import Node
from pyscore.compile.views import Compiled
from pyscore.engines.agreement import check_agreement, first_rows
from pyscore.engines.extract import Extract
from pyscore.engines.mirror import mirror
from pyscore.engines.release import Release
from pyscore.kinds import ActiveModel
from pyscore.progress import Progress
from pyscore.settings.project import ProjectSettings
from pyscore.sources.load import Source, start_stop_query
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.checks import check_key
from pyscore.warehouse.database import quoted
from pyscore.warehouse.parity import check_parity

_EMPTY = {"number": pa.float64(), "text": pa.string(), "date": pa.date32(), "boolean": pa.bool_(), "other": pa.binary()}
_FIRST_ROWS = "pyscore_first_rows"


class Targets(ExitStack):
    """Each is connected to when it is first needed. Nothing shows there before `go_live`."""

    def __init__(self, project: ProjectSettings, progress: Progress) -> None:
        super().__init__()
        self._project, self._progress = project, progress
        self._releases: dict[str, Release] = {}

    def _release_for(self, source: str) -> Release:
        target = self._project.engine_of(source) or ""
        if target not in self._releases:
            self._releases[target] = self.enter_context(closing(Release(self._project, target)))
        return self._releases[target]

    def load(self, catalog: Catalog, name: str, loaded: dict[str, Source], spellings: list[str]) -> Source:
        settings, release = self._project.sources[name], self._release_for(name)
        key = settings.key or []
        if settings.snapshots is not None:
            snapshots, shape = loaded[settings.snapshots.source], shape_of(self._project, settings.snapshots.source)
            query, own_key = start_stop_query(
                catalog.connection, snapshots.relation, quoted(*shape), settings.snapshots
            )
            release.define_source(name, query)
            key = key or own_key
        relation = release.source(name, spellings)
        key, n_rows = check_key(relation, key)
        catalog.create_from(
            pa.schema({column: _EMPTY[kind] for column, kind in relation.types.items()}).empty_table(),
            shape_of(self._project, name),
            f"The columns of the source {name}, whose rows stay on the target '{release.target}'.",
            dict.fromkeys(relation.types, "Empty."),
        )
        return Source(name, key, n_rows, False, relation)

    def publish(
        self, catalog: Catalog, active: ActiveModel, compiled: Compiled, source: Source, extract: Extract | None
    ) -> Compiled:
        """Returns what the warehouse has of the views. `extract` is given for a model that was fitted just now."""
        release, connection = self._release_for(source.name), catalog.connection
        training: dict[str, Node] = {"rows": extract.training_rows(compiled.fitted_on)} if extract else {}
        release.add(compiled, active.stored, training)
        here = mirror(catalog, release, compiled, self._project.origin_of(source.name).sample_rows, self._progress)
        compile_for_key = partial(active.compile, place=compiled.place)
        if compiled.counted_check is None:
            connection.register(_FIRST_ROWS, first_rows(source.relation, active.model))
        check_parity(connection, active.model, replace(compiled, copied=here.copied), compile_for_key, _FIRST_ROWS)
        check_agreement(connection, release, source.relation, active.model, compiled, compile_for_key)
        return here

    def go_live(self) -> None:
        for release in self._releases.values():
            release.go_live()
