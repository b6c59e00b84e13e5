"""Creates one version's views where its rows are, and checks them against numpy."""

from dataclasses import dataclass
from functools import partial

from pyscore.compile.places import CLOSINGS
from pyscore.compile.score_macro import PARAMETER, score_macro
from pyscore.compile.views import Compiled
from pyscore.errors import InputError
from pyscore.progress import Progress
from pyscore.runs.active_model import ActiveModel
from pyscore.runs.model_compiler import ModelCompiler
from pyscore.runs.targets import Targets
from pyscore.runs.version_maker import VersionMaker
from pyscore.settings.project import ProjectSettings
from pyscore.sources.load import Source
from pyscore.warehouse.arrivals import record_arrivals
from pyscore.warehouse.books.tables import provide_closings
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.parity import check_parity


@dataclass(frozen=True)
class VersionPublisher:
    """Publishes versions within a run. No reader sees their views before the transaction commits."""

    project: ProjectSettings
    catalog: Catalog
    targets: Targets
    maker: VersionMaker
    progress: Progress

    def publish(
        self, active: ActiveModel, compiled: Compiled, source: Source | None, compiler: ModelCompiler, is_fitted: bool
    ) -> Compiled:
        """Publish the views, and return those that the warehouse then has. `source` has the rows that they read."""
        catalog = self.catalog
        if source is not None:
            if self.project.engine_of(source.name):
                if active.model.closings_read:
                    raise InputError(
                        "this version has `probation`, which reads closings. Set `copy = true` on its source."
                    )
                return self.targets.publish(
                    catalog, active, compiled, source, self.maker.origins.get(active.stored.place)
                )
            self.targets.bring_training_rows(catalog, active.stored, source)
            if CLOSINGS in compiled.stored and compiled.place == active.stored.place:
                provide_closings(catalog, compiled, source.relation)
            catalog.provide_stored_tables(compiled, source.relation.text)
        if compiled.is_kept:  # for its tables of parameters
            catalog.keep_schema(compiled.place.schema)
        is_new = catalog.publish(compiled)
        checked = compiled
        compile_for_key = partial(compiler.for_key, active, compiled.place)
        if is_new and compiled.is_kept:  # a column under it has another type, and the whole check needs more than text
            compile_for_key = partial(active.compile, place=compiled.place)
            checked = compile_for_key()
        rows = source.relation.text if source else ""
        check_parity(catalog.connection, active.model, checked, compile_for_key, rows, is_new=is_new)
        if source is not None and not is_fitted:
            record_arrivals(catalog.connection, compiled, source.relation.text)
        return compiled

    def add_score_macro(self, active: ActiveModel, compiled: Compiled) -> None:
        """Create `MODEL.score('table')`, for a model that scores rows."""
        if not active.tags.scores_rows:
            return
        name = active.stored.name
        query = score_macro(active.model, compiled, active.stored.derive)
        comment = f"Gives the columns of `{compiled.scoring_view}` for the table or view whose name it is given."
        if not self.catalog.create_score_macro(name, PARAMETER, query, comment):
            self.progress.note(f"{name}: you have a macro {name}.score, so pyscore's own is not made.")
