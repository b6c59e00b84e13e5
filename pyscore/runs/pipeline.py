"""Loads the sources, fits what is asked for and publishes every model's views, inside an open transaction."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import date
from functools import partial

from pyscore.compile.derive import needed_for
from pyscore.compile.grades import MIGRATION_VIEWS
from pyscore.compile.leaderboard import leaderboard
from pyscore.compile.mart import Mart
from pyscore.compile.views import CLOSINGS, Compiled, Place
from pyscore.engines.extract import Extract
from pyscore.engines.fit_inputs import EngineFitInputs
from pyscore.errors import InputError, concerning
from pyscore.findings import Finding
from pyscore.fit.frozen.training_distribution import freeze_reference
from pyscore.fit.kernels.threads import fitting_on
from pyscore.kinds import KINDS, ActiveModel
from pyscore.progress import Progress
from pyscore.runs.column_memory import (
    as_known,
    as_stored,
    derive_conflict,
    derive_in_force,
    memory_of,
    with_its_source,
)
from pyscore.runs.fairness_checks import check_segments
from pyscore.runs.memos import Memos
from pyscore.runs.order import in_order, needs
from pyscore.runs.plans import Plan, downstream, fit_settings
from pyscore.runs.staleness import stale_copies
from pyscore.runs.stored_models import Published, compile_published, open_model, with_migration
from pyscore.runs.targets import Targets
from pyscore.settings.project import CHALLENGER_SUFFIX, ProjectSettings
from pyscore.sources.load import Source, add_files, keep_source, load_source
from pyscore.sources.memory import profiled
from pyscore.warehouse.arrivals import record_arrivals
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.checks import check_columns, check_rows, fingerprint, watch_rows
from pyscore.warehouse.closings import provide_closings, store_closing
from pyscore.warehouse.mart import publish_mart
from pyscore.warehouse.parity import check_parity
from pyscore.warehouse.serving import store_scores
from pyscore.warehouse.store import Stage, Store, StoredModel


@dataclass(frozen=True)
class Outputs:
    """Each model's views, those that rank the models, and the mart."""

    models: dict[str, Published]
    ranking: Compiled
    mart: Mart

    def compiled(self) -> list[Compiled]:
        return [*(each.compiled for each in self.models.values()), self.ranking]


class Pipeline:
    def __init__(
        self, project: ProjectSettings, catalog: Catalog, store: Store, targets: Targets, plan: Plan, progress: Progress
    ) -> None:
        self._project, self._catalog, self._store, self._plan, self._progress = project, catalog, store, plan, progress
        self._connection, self._needs, self._targets = catalog.connection, needs(project), targets
        # What each version that this run fitted on another engine's rows was fitted on.
        self._extracts: dict[Place, Extract] = {}
        self._sources: dict[str, Source] = {}
        self._published: dict[str, Published] = {}
        self._memos = Memos(project.models[name].source or "" for name in plan.fit)
        self._formats, self._noted = store.source_formats(), store.findings("source")
        self._stored, self._challengers = store.active_models(), store.challengers()
        self._kept = {
            name: open_model(project, store, each)
            for name, each in self._stored.items()
            if name in project.models and name not in plan.fit
        }

    def run(self, run_date: date) -> Outputs:
        unfitted = [name for name in self._project.models if name not in self._stored and name not in self._plan.fit]
        passed_over = downstream(self._project, unfitted)
        if blocked := [name for name in [*self._plan.fit, *self._kept] if ("model", name) in passed_over]:
            raise InputError(f"the model '{blocked[0]}' reads a model that has not been fitted. Run `pyscore build`.")
        self._store.forget_last_run()
        for name in self._stored.keys() - self._project.models.keys():
            self._store.retire(name)
        for kind, name in self._progress.track(
            [each for each in in_order(self._needs) if each not in passed_over], "Building"
        ):
            with concerning(f"{kind} '{name}'"):
                self._load(name) if kind == "source" else self._publish(name, run_date)
        ranking = leaderboard([(each.active.stored.kind, each.compiled) for each in self._published.values()])
        self._catalog.publish(ranking)
        models = {name: self._published[name] for name in self._project.models if name in self._published}
        taken = [*self._project.models, *self._project.catalogs()]
        mart = publish_mart(self._catalog, (each.compiled for each in models.values()), taken, self._progress)
        self._catalog.drop_leftovers()
        return Outputs(models, ranking, mart)

    def _derive(self, source: str) -> dict[str, str]:
        """A challenger's columns are added where they clash with no other."""
        kept = [each.stored for each in self._kept.values() if each.model.source == source]
        rivals = [each for each in self._challengers.values() if each.model["source"] == source]
        added = {name: text for each in rivals for name, text in each.derive.items()}
        return derive_in_force(added | self._project.sources[source].derive, kept)

    def _load(self, name: str) -> None:
        project, last, told = self._project, self._formats.get(name), self._noted.get(name, [])
        derive, kept = self._derive(name), [each for each in self._kept.values() if each.model.source == name]
        feeds_a_query = any(kind == "source" and ("source", name) in read for (kind, _), read in self._needs.items())
        memory = memory_of(kept, as_known(last or {}), all_columns=bool(self._kept) and feeds_a_query)
        source = None
        with self._progress.working(f"Loading {name}"):
            if project.engine_of(name):
                source = self._targets.load(self._catalog, name, self._sources, list(memory.spellings), derive)
            elif not self._plan.reload_files:
                source = keep_source(
                    self._catalog, project, name, None if last is None else as_known(last), told, derive
                )
            elif last is not None and (added := self._plan.added_files.get(name)) is not None:
                settings, known = project.sources[name], as_known(last)
                # A finding may count rows, and would have to be made afresh.
                if not added or (not told and add_files(self._catalog, settings, name, added, memory, derive, known)):
                    source = keep_source(self._catalog, project, name, known, told, {})
            source = source or load_source(self._catalog, project, name, memory, derive, self._sources)
        if not project.engine_of(name):
            self._catalog.note_shape(source.relation.text)
        self._sources[name], columns = source, source.columns
        if feeds_a_query and columns:  # of a file; no model knows which of them the query reads
            unknown = {column: each for column, each in columns.items() if column not in memory.columns}
            columns = columns | profiled(self._connection, source.relation.text, unknown)
        self._store.record_source(name, source.n_rows, as_stored(columns), source.findings)
        self._tell(f"source {name}", source.findings, told)

    def _tell(self, subject: str, findings: list[Finding], told: Collection[Finding] = ()) -> None:
        """A warning is repeated at every run, and a note only when it is new."""
        for each in findings:
            if each.is_warning or each not in told:
                self._progress.found(subject, each)

    def _record(self, name: str, stage: Stage, findings: list[Finding], told: Collection[Finding] = ()) -> None:
        self._store.record_findings(name, stage, findings)
        self._tell(name, findings, told)

    def _publish(self, name: str, run_date: date) -> None:
        active = self._fit(name, "active") if name in self._plan.fit else self._kept[name]
        self._record(name, "fit", active.model.findings, () if name in self._plan.fit else active.model.findings)
        self._check_copies(name, active)
        challenger = None
        if name == self._plan.challenge:
            challenger = self._fit(name, "challenger")
            self._tell(name + CHALLENGER_SUFFIX, challenger.model.findings)
        if challenger is None and name in self._challengers and name not in self._plan.fit:
            challenger = open_model(self._project, self._store, self._challengers[name])
        with self._progress.working(f"Checking {name}"):
            self._check_source(active)
            if challenger is not None and name != self._plan.challenge:
                try:
                    self._check_source(challenger)
                except InputError as error:  # a trial must not hold up the scores that are in use
                    self._record(name, "run", [Finding.note(f"its challenger is not published, since {error}")])
                    challenger = None
            compiled = active.compile()
            if (source := self._sources.get(active.model.source or "")) is not None:
                self._record(name, "run", check_rows(compiled.checks, source.relation, source.key))
                if challenger is not None:
                    check_rows(challenger.compile().checks, source.relation, source.key)
                self._record(
                    name, "run", watch_rows(active.watches(compiled), source.relation, active.stored.rows_at_fit)
                )
            published = compile_published(self._connection, self._project, active, challenger, compiled)
            operations = self._project.operations[name]
            if source is not None and operations.fairness is not None:
                check_segments(active, source.relation)
            if self._project.engine_of(active.model.source) and (operations.materialise or operations.history):
                raise InputError(
                    "its scores stay on their engine, so `materialise` and `history` do not apply. Remove them."
                )
            *_, here = [self._publish_version(*each) for each in published.versions()]
            store_scores(self._catalog, here, operations, run_date, "refresh")
            if (closing := self._plan.closing) is not None and name in closing.models:
                inputs = list(active.model.inputs())
                self._record(
                    name, "run", store_closing(self._catalog, self._store, active.stored, here, inputs, closing)
                )
            here = with_migration(self._project, active, here)
            self._catalog.publish(replace(here, tables={}, copied=here.views.keys() - MIGRATION_VIEWS))
        self._published[name] = replace(published, compiled=here)

    def _check_copies(self, name: str, active: ActiveModel) -> None:
        stale, closing = stale_copies(self._project, active, self._published, self._sources), self._plan.closing
        if stale and closing and any(("model", each) in downstream(self._project, [name]) for each in closing.models):
            raise InputError(stale[0].message)
        self._record(name, "run", stale)

    def _publish_version(self, active: ActiveModel, compiled: Compiled) -> Compiled:
        """No reader sees the views before the transaction commits."""
        source = self._sources.get(active.model.source or "")
        if source is not None:
            if self._project.engine_of(source.name):
                if any(getattr(active.model, "probation", ())):
                    raise InputError("`probation` reads closings, which need the loans in the warehouse. Remove it.")
                return self._targets.publish(
                    self._catalog, active, compiled, source, self._extracts.get(active.stored.place)
                )
            if CLOSINGS in compiled.stored and compiled.place == active.stored.place:
                provide_closings(self._catalog, compiled, source.relation)
            self._catalog.provide_stored_tables(compiled, source.relation.text)
        self._catalog.publish(compiled)
        compile_for_key = partial(active.compile, place=compiled.place)
        check_parity(self._connection, active.model, compiled, compile_for_key, source.relation.text if source else "")
        if source is not None and active.stored.name not in self._plan.fit:
            record_arrivals(self._connection, compiled, source.relation.text)
        return compiled

    def _check_source(self, active: ActiveModel) -> None:
        if active.model.source is None:
            return
        if active.model.source not in self._sources:
            raise InputError(
                f"it was fitted on the source '{active.model.source}'. Restore that, or run `pyscore build`."
            )
        source = self._sources[active.model.source]
        in_force = self._derive(source.name)
        if changed := [name for name, text in active.stored.derive.items() if in_force.get(name) != text]:
            raise derive_conflict(changed[0], active.stored)
        check_columns(active.model, source.relation, source.key)

    def _require_declared(self, source: str, declared: dict[str, str]) -> None:
        """A fit must not see the definitions that a model in use holds the source to, in place of today's."""
        for each in (each.stored for each in self._kept.values() if each.model.source == source):
            if changed := [name for name, text in declared.items() if each.derive.get(name, text) != text]:
                raise derive_conflict(changed[0], each)

    def _fit(self, name: str, role: str) -> ActiveModel:
        settings, source = self._project.models[name], self._sources.get(self._project.models[name].source or "")
        kind, models = KINDS[settings.kind], {other: each.active.model for other, each in self._published.items()}
        fit_inputs = EngineFitInputs(
            self._connection, self._project, self._sources, models, self._project.operations[name].period
        )
        with fitting_on(self._project.warehouse.threads), self._memos.for_a_fit(settings.source or "") as memos:
            fit_inputs.memos = memos
            gathered = kind.gather(settings, fit_inputs)
            settings = fit_inputs.suited(settings)
            fitted = kind.fit(settings, gathered, self._progress)
        read_from = [self._published[each].active.stored for each in settings.models_needed()]
        stored = StoredModel(
            name,
            self._store.next_version(name),
            settings.kind,
            fit_settings(self._project, name),
            fitted.model.model_dump(mode="json"),
            built_from={each.name: (each.version, each.digest) for each in read_from},
        )
        is_remote = self._project.engine_of(settings.source) is not None
        if source is not None:
            read = [*fitted.model.key, *fitted.model.inputs()]
            derive = self._project.sources[source.name].derive
            self._require_declared(source.name, needed_for(derive, read))
            stored = with_its_source(
                stored, fitted.model, source, self._derive(source.name), None if is_remote else self._connection
            )
            seen = f"{source.n_rows}:" if is_remote else fingerprint(self._connection, source.relation.text, read)
            stored = replace(stored, data_fingerprint=seen)
        if fit_inputs.sampled is not None:
            with fitting_on(self._project.warehouse.threads):
                reference = freeze_reference(fitted, fit_inputs.sampled, getattr(settings, "weight", None))
            stored = replace(stored, reference=reference.model_dump(mode="json", exclude_defaults=True))
            if is_remote:
                self._extracts[stored.place] = fit_inputs.extracts[settings.source or ""]
            else:
                fit_inputs.sampled.save_rows(self._catalog, stored.place, fitted)
        fit_inputs.release()
        stored = fit_inputs.for_all_rows(stored)
        self._store.add(stored, role, stored.settings)
        # What is published is the JSON as it will be read back, not the fitter's own objects.
        return open_model(self._project, self._store, StoredModel.from_json(stored.to_json()))
