"""Loads the sources, fits what is asked for and publishes every model's views, inside an open transaction."""

from collections.abc import Collection
from dataclasses import asdict, dataclass, field, replace
from datetime import date
from functools import partial
from typing import Any

from pyscore.commands.order import Step, in_order, needs
from pyscore.commands.project import Published, compile_published
from pyscore.commands.targets import Targets
from pyscore.compile.leaderboard import leaderboard
from pyscore.compile.views import Compiled, Place
from pyscore.engines.extract import Extract
from pyscore.engines.ground import EngineGround
from pyscore.errors import InputError, concerning
from pyscore.fit.reference import freeze_reference
from pyscore.fit.threads import fitting_on
from pyscore.kinds import KINDS, ActiveModel
from pyscore.progress import Progress
from pyscore.settings.project import ProjectSettings
from pyscore.sources.formats import TEXT, Format
from pyscore.sources.load import Source, keep_source, load_source
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.checks import check_columns, check_rows, fingerprint
from pyscore.warehouse.parity import check_parity
from pyscore.warehouse.serving import store_scores
from pyscore.warehouse.store import Store, StoredModel


@dataclass(frozen=True)
class Plan:
    """The models to fit and put in use, and one to fit as a challenger. Others never fitted are passed over."""

    fit: set[str] = field(default_factory=set)
    challenge: str | None = None
    reload_files: bool = True


def fit_settings(project: ProjectSettings, name: str) -> dict[str, Any]:
    """What a fit depends on. Defaults are left out, so that a release with new settings refits nothing."""
    settings = project.models[name]
    described = {"model": settings.model_dump(mode="json", exclude_defaults=True)}
    if settings.source is not None:
        own = project.sources[settings.source]
        described["source"] = own.model_dump(
            mode="json", include={"key", "query", "snapshots", "types", "sample_rows"}, exclude_defaults=True
        )
    return described


def changed_models(project: ProjectSettings, store: Store) -> list[str]:
    """Settings that a challenger already has, or that the user rolled back from, are no change."""
    settled = store.settled_settings()
    return [name for name in project.models if name in settled and fit_settings(project, name) not in settled[name]]


def downstream(project: ProjectSettings, models: Collection[str]) -> set[Step]:
    """These models, and every source and model that reads them."""
    graph = needs(project)
    reached: set[Step] = {("model", name) for name in models}
    for step in in_order(graph):
        if reached.intersection(graph[step]):
            reached.add(step)
    return reached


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
        self._formats, self._noted = store.source_formats(), store.source_notes()
        self._stored, self._challengers = store.active_models(), store.challengers()
        self._kept = {
            name: ActiveModel.open(each)
            for name, each in self._stored.items()
            if name in project.models and name not in plan.fit
        }

    def run(self, run_date: date) -> tuple[dict[str, Published], Compiled]:
        """Each model's views, and the leaderboard."""
        unfitted = [name for name in self._project.models if name not in self._stored and name not in self._plan.fit]
        passed_over = downstream(self._project, unfitted)
        if blocked := [name for name in [*self._plan.fit, *self._kept] if ("model", name) in passed_over]:
            raise InputError(f"the model '{blocked[0]}' reads a model that has not been fitted. Run `pyscore build`.")
        self._store.forget_sources()
        for name in self._stored.keys() - self._project.models.keys():
            self._store.retire(name)
        for kind, name in self._progress.track(
            [each for each in in_order(self._needs) if each not in passed_over], "Building"
        ):
            with concerning(f"{kind} '{name}'"):
                self._load(name) if kind == "source" else self._publish(name, run_date)
        ranking = leaderboard([(each.active.stored.kind, each.compiled) for each in self._published.values()])
        self._catalog.publish(ranking)
        self._catalog.drop_leftovers()
        return {name: self._published[name] for name in self._project.models if name in self._published}, ranking

    def _remembered_formats(self, source: str) -> dict[str, Format]:
        """A column that a stored model reads keeps the type that it had, whatever tonight's values look like."""
        last = {name: Format(**each) for name, each in self._formats.get(source, {}).items()}
        feeds_a_query = any(kind == "source" and ("source", source) in read for (kind, _), read in self._needs.items())
        remembered = last if self._kept and feeds_a_query else {}
        for each in self._kept.values():
            if each.model.source == source:
                remembered = remembered | formats_of(each)
        return remembered

    def _load(self, name: str) -> None:
        source = (
            None
            if self._plan.reload_files
            else keep_source(self._catalog, self._project, name, self._formats.get(name), self._noted.get(name, []))
        )
        read = [
            column
            for each in self._kept.values()
            if each.model.source == name
            for column in [*each.model.key, *each.model.inputs()]
        ]
        with self._progress.working(f"Loading {name}"):
            if self._project.engine_of(name):
                source = self._targets.load(self._catalog, name, self._sources, read)
            source = source or load_source(self._catalog, self._project, name, self._remembered_formats(name), read)
        self._sources[name] = source
        self._store.record_source(
            name, source.n_rows, {column: asdict(each) for column, each in source.formats.items()}, source.notes
        )
        for note in source.notes:
            if note not in self._noted.get(name, []):
                self._progress.note(f"source {name}: {note}")

    def _publish(self, name: str, run_date: date) -> None:
        active = self._fit(name, "active") if name in self._plan.fit else self._kept[name]
        challenger = self._fit(name, "challenger") if name == self._plan.challenge else None
        if challenger is None and name in self._challengers and name not in self._plan.fit:
            challenger = ActiveModel.open(self._challengers[name])
        with self._progress.working(f"Checking {name}"):
            self._check_source(active)
            if challenger is not None and name != self._plan.challenge:
                try:
                    self._check_source(challenger)
                except InputError as error:  # a trial must not hold up the scores that are in use
                    self._progress.note(f"{name}: its challenger is not published, since {error}")
                    challenger = None
            published = compile_published(self._connection, self._project, active, challenger)
            operations = self._project.operations[name]
            if self._project.engine_of(active.model.source) and (operations.materialise or operations.history):
                raise InputError(
                    "its scores stay on their engine, so `materialise` and `history` do not apply. Remove them."
                )
            *_, here = [self._publish_version(*each) for each in published.versions()]
            store_scores(self._catalog, here, operations, run_date)
        self._published[name] = replace(published, compiled=here)

    def _publish_version(self, active: ActiveModel, compiled: Compiled) -> Compiled:
        """No reader sees the views before the transaction commits."""
        source = self._sources.get(active.model.source or "")
        if source is not None:
            check_rows(compiled.checks, source.relation, source.key)
            if self._project.engine_of(source.name):
                return self._targets.publish(
                    self._catalog, active, compiled, source, self._extracts.get(active.stored.place)
                )
            self._catalog.provide_stored_tables(compiled, source.relation.text)
        self._catalog.publish(compiled)
        compile_for_key = partial(active.compile, place=compiled.place)
        check_parity(self._connection, active.model, compiled, compile_for_key, source.relation.text if source else "")
        return compiled

    def _check_source(self, active: ActiveModel) -> None:
        if active.model.source is None:
            return
        if active.model.source not in self._sources:
            raise InputError(
                f"it was fitted on the source '{active.model.source}'. Restore that, or run `pyscore build`."
            )
        source = self._sources[active.model.source]
        check_columns(active.model, source.relation, source.key)

    def _fit(self, name: str, role: str) -> ActiveModel:
        settings, source = self._project.models[name], self._sources.get(self._project.models[name].source or "")
        kind, models = KINDS[settings.kind], {other: each.active.model for other, each in self._published.items()}
        ground = EngineGround(
            self._connection, self._project, self._sources, models, self._project.operations[name].period
        )
        with fitting_on(self._project.warehouse.threads):
            gathered = kind.gather(settings, ground)
            settings = ground.suited(settings)
            fitted = kind.fit(settings, gathered, self._progress)
        stored = StoredModel(
            name,
            self._store.next_version(name),
            settings.kind,
            fit_settings(self._project, name),
            fitted.model.model_dump(mode="json"),
        )
        is_remote = self._project.engine_of(settings.source) is not None
        if source is not None:
            read = [*fitted.model.key, *fitted.model.inputs()]
            formats = {column: asdict(each) for column, each in source.formats.items() if column in read}
            seen = f"{source.n_rows}:" if is_remote else fingerprint(self._connection, source.relation.text, read)
            stored = replace(stored, formats=formats, data_fingerprint=seen)
        if ground.sampled is not None:
            with fitting_on(self._project.warehouse.threads):
                reference = freeze_reference(fitted, ground.sampled, getattr(settings, "weight", None))
            stored = replace(stored, reference=reference.model_dump(mode="json", exclude_defaults=True))
            if is_remote:
                self._extracts[stored.place] = ground.extracts[settings.source or ""]
            else:
                ground.sampled.save_rows(self._catalog, stored.place, fitted)
        ground.release()
        stored = ground.for_all_rows(stored)
        self._store.add(stored, role, stored.settings)
        # What is published is the JSON as it will be read back, not the fitter's own objects.
        active = ActiveModel.open(StoredModel.from_json(stored.to_json()))
        for note in active.model.notes:
            self._progress.note(f"{name}: {note}")
        return active


def formats_of(active: ActiveModel) -> dict[str, Format]:
    """How the model's columns were read at its fit."""
    by_type = {"number": Format("number"), "text": TEXT}
    known = {name: by_type[input] for name, input in active.model.scoring_inputs().items()}
    known |= {name: Format(**each) for name, each in active.stored.formats.items()}
    return known
