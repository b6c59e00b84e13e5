"""`build` and `refresh`: from sources to published views and reports, in one transaction."""

from collections.abc import Collection
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from pyscore.commands.order import in_order, needs
from pyscore.commands.report import Published, render_reports
from pyscore.compile.leaderboard import leaderboard
from pyscore.errors import InputError, concerning, find_name
from pyscore.kinds import KINDS, ActiveModel
from pyscore.progress import Progress
from pyscore.reports.files import staged
from pyscore.settings.project import ProjectSettings
from pyscore.sources.formats import Format
from pyscore.sources.load import Source, load_source
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.checks import check_columns, check_rows
from pyscore.warehouse.database import transaction
from pyscore.warehouse.gather import Ground
from pyscore.warehouse.parity import check_parity
from pyscore.warehouse.store import Store, StoredModel, now


@dataclass(frozen=True)
class ModelResult:
    model: str
    kind: str
    version: int
    fitted: bool
    headline: str


@dataclass(frozen=True)
class RunResult:
    models: list[ModelResult]
    report: Path


def build(project: ProjectSettings, progress: Progress, refit: Collection[str] = ()) -> RunResult:
    return _run("build", project, progress, [find_name(name, list(project.models), "model") for name in refit])


def refresh(project: ProjectSettings, progress: Progress) -> RunResult:
    return _run("refresh", project, progress, None)


def _run(command: str, project: ProjectSettings, progress: Progress, refit: list[str] | None) -> RunResult:
    """With `refit` None nothing is fitted."""
    if not project.sources and not project.models:
        raise InputError("pyscore.toml declares no source and no model. `pyscore init` writes a starting point.")
    started = now()
    # The reports move into place only once the transaction has committed.
    with (
        staged(project.folder / "reports") as reports,
        transaction(project.warehouse_path, project.warehouse) as connection,
    ):
        run = _Run(project, Catalog(connection), progress, refit)
        published = run.publish_all()
        run.store.record_run(command, started)
        headlines = render_reports(connection, published, reports, progress)
    results = [
        ModelResult(name, each.active.stored.kind, each.active.stored.version, name in run.fitted, headlines[name])
        for name, each in published.items()
    ]
    return RunResult(results, reports.index)


class _Run:
    def __init__(self, project: ProjectSettings, catalog: Catalog, progress: Progress, refit: list[str] | None) -> None:
        self._project, self._catalog, self._progress = project, catalog, progress
        self._connection = catalog.connection
        self._needs = needs(project)
        self._sources: dict[str, Source] = {}
        self._published: dict[str, Published] = {}
        self.store = Store(catalog)
        self.store.prepare()
        self._formats = self.store.source_formats()
        self._stored = self.store.active_models()
        self._steps = in_order(self._needs)
        self.fitted = self._choose_fits(refit)
        self._kept = {name: ActiveModel.open(self._stored[name]) for name in project.models if name not in self.fitted}

    def _fit_settings(self, name: str) -> dict[str, Any]:
        """What a fit depends on. Defaults are left out, so that a release with new settings refits nothing."""
        settings = self._project.models[name]
        described = {"model": settings.model_dump(mode="json", exclude_defaults=True)}
        if settings.source is not None:
            described["source"] = self._project.sources[settings.source].model_dump(
                mode="json", include={"key", "query", "snapshots", "types"}, exclude_defaults=True
            )
        return described

    def _choose_fits(self, refit: list[str] | None) -> set[str]:
        new = [name for name in self._project.models if name not in self._stored]
        changed = [
            name
            for name in self._project.models
            if name not in new and self._stored[name].settings != self._fit_settings(name)
        ]
        if refit is None:
            if new:
                raise InputError(
                    f"the model '{new[0]}' has not been fitted, and `refresh` never fits. Run `pyscore build`."
                )
            for name in changed:
                self._progress.note(f"{name}: its settings have changed, and take effect at the next `pyscore build`.")
            return set()
        # A model that reads another's output was fitted to that output, so it follows.
        stale = {("model", name) for name in [*new, *changed, *refit]}
        for step in self._steps:
            if stale.intersection(self._needs[step]):
                stale.add(step)
        return {name for kind, name in stale if kind == "model"}

    def publish_all(self) -> dict[str, Published]:
        self.store.forget_sources()
        for name in self._stored.keys() - self._project.models.keys():
            self.store.retire(name)
        for kind, name in self._progress.track(self._steps, "Building"):
            with concerning(f"{kind} '{name}'"):
                self._load(name) if kind == "source" else self._publish(name)
        self._catalog.publish(
            leaderboard([(each.active.stored.kind, each.compiled) for each in self._published.values()])
        )
        self._catalog.drop_leftovers()
        return {name: self._published[name] for name in self._project.models}

    def _remembered_formats(self, source: str) -> dict[str, Format]:
        """A column that a stored model reads keeps the type that it had, whatever tonight's values look like."""
        known = {name.casefold(): Format(**each) for name, each in self._formats.get(source, {}).items()}
        if self._kept and any(
            kind == "source" and ("source", source) in read for (kind, _), read in self._needs.items()
        ):
            return known
        readers = [each.model for each in self._kept.values() if each.model.source == source]
        read = {name.casefold() for model in readers for name in [*model.inputs(), *model.key]}
        return {name: each for name, each in known.items() if name in read}

    def _load(self, name: str) -> None:
        with self._progress.working(f"Loading {name}"):
            source = self._sources[name] = load_source(
                self._catalog, self._project, name, self._remembered_formats(name)
            )
        self.store.record_source(name, source.n_rows, {column: asdict(each) for column, each in source.formats.items()})
        for note in source.notes:
            self._progress.note(f"source {name}: {note}")

    def _publish(self, name: str) -> None:
        active = self._fit(name) if name in self.fitted else self._kept[name]
        compiled = active.compile()
        with self._progress.working(f"Checking {name}"):
            if active.model.source is not None:
                if active.model.source not in self._sources:
                    raise InputError(f"it was fitted on the source '{active.model.source}'. Run `pyscore build`.")
                source = self._sources[active.model.source]
                check_columns(self._connection, active.model, source.relation, source.key)
                check_rows(self._connection, compiled.checks, source.relation, source.key)
            # No reader sees the views before the transaction commits.
            self._catalog.publish(compiled)
            check_parity(self._connection, active.model, compiled, active.compile)
        self._published[name] = Published(active, compiled)

    def _fit(self, name: str) -> ActiveModel:
        settings = self._project.models[name]
        kind = KINDS[settings.kind]
        ground = Ground(
            self._connection, self._sources, {other: each.active.model for other, each in self._published.items()}
        )
        # Sums split over threads differ in their last digits, and the same data must give the same model.
        with threadpool_limits(1):
            fitted = kind.fit(settings, kind.gather(settings, ground), self._progress)
        model = fitted.model.model_dump(mode="json")
        stored = StoredModel(name, self.store.next_version(name), settings.kind, self._fit_settings(name), model)
        self.store.add_active(stored)
        # What is published is the JSON as it will be read back, not the fitter's own objects.
        active = ActiveModel.open(StoredModel.from_json(stored.to_json()))
        if ground.sampled is not None:
            ground.sampled.save_rows(self._catalog, stored.place, fitted)
        ground.release()
        for note in active.model.notes:
            self._progress.note(f"{name}: {note}")
        return active
