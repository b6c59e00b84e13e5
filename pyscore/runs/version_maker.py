"""Makes and stores the new versions that a plan calls for: fitted, adjusted or imported."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial

from pyscore.compile import syntax
from pyscore.compile.derive import needed_for
from pyscore.compile.places import BOOKS, Place
from pyscore.engines.extract import Extract
from pyscore.engines.fit_inputs import EngineFitInputs
from pyscore.errors import loosely
from pyscore.fit.data.adjustment import Adjustment
from pyscore.fit.data.table import Fitted, Table
from pyscore.fit.kernels.threads import fitting_on
from pyscore.kinds import kind_named
from pyscore.model.training_distribution import Reference
from pyscore.plans.differences import Difference, applied
from pyscore.plans.fingerprints import State, Subject, Tables, Version, digest_of_rows
from pyscore.plans.graph import graph_of, models_under
from pyscore.plans.state import store_fingerprints
from pyscore.plans.steps import Plan
from pyscore.plans.stored_versions import version_of
from pyscore.progress import Progress
from pyscore.runs.active_model import ActiveModel
from pyscore.runs.column_memory import derive_conflict, with_its_source
from pyscore.runs.outputs import ModelOutput
from pyscore.runs.sampling import sampling_of, with_calendar, without_young_outcomes
from pyscore.runs.source_caches import SourceCaches
from pyscore.runs.stored_models import open_model
from pyscore.settings.kinds import settings_class
from pyscore.settings.model import ModelSettings, SampledSettings
from pyscore.settings.project import ProjectSettings, checked
from pyscore.sources.load import Source
from pyscore.version import __version__
from pyscore.warehouse.checks import fingerprint
from pyscore.warehouse.database import one_row, quoted
from pyscore.warehouse.formats import MODEL_FORMAT
from pyscore.warehouse.relation import Relation
from pyscore.warehouse.run_log import now
from pyscore.warehouse.store import Store, StoredModel


class VersionMaker:
    """Makes and stores a run's new versions.

    `sources` and `published` fill as the run goes on, so a version finds there all that it reads.
    """

    def __init__(
        self,
        project: ProjectSettings,
        state: State,
        plan: Plan,
        store: Store,
        sources: Mapping[str, Source],
        published: Mapping[str, ModelOutput],
        progress: Progress,
    ) -> None:
        self._project = project
        self._state = state
        self._plan = plan
        self._store = store
        self._progress = progress
        self._sources = sources
        self._published = published
        self._catalog = store.catalog
        self._connection = store.catalog.connection
        self._caches = SourceCaches(
            project.models[step.subject.name].source or "" for step in plan if step.action == "fit"
        )
        self._made: dict[tuple[str, int], Version] = {}
        # For an engine's table of each new version's training rows: what it was fitted on, or the version it adjusts.
        self.origins: dict[Place, Extract | StoredModel] = {}

    def fit(
        self, name: str, role: str, derive_of: Callable[[str], dict[str, str]], kept: Collection[ActiveModel]
    ) -> ActiveModel:
        """Estimate a version on today's rows. `derive_of` gives a source's derived columns, as `kept` pin them."""
        settings = self._project.models[name]
        today = self._state.today[Subject("model", name)]
        source = self._sources.get(settings.source or "")
        fitter = kind_named(settings.kind).fitter()
        fit_inputs = self._fit_inputs(name)
        operations = self._project.operations[name]
        if operations.maturity and isinstance(settings, SampledSettings) and (outcome := settings.maturing_column()):
            assert source is not None
            sampling = with_calendar(sampling_of(operations, None, source.relation.types), source.relation)
            mature = replace(source, relation=without_young_outcomes(source.relation, sampling, outcome), stored=False)
            fit_inputs.replace_source(source.name, mature)
        with fitting_on(self._project.warehouse.threads), self._caches.for_a_fit(settings.source or "") as caches:
            fit_inputs.caches = caches
            gathered = fitter.gather(settings, fit_inputs)
            settings = fit_inputs.settings_for_sample(settings)
            fitted = fitter.fit(settings, gathered, self._progress)
        built_from = {}
        for other, decisions_matter in today.built_from.items():
            in_use = self._published[other].active.stored
            built_from[other] = in_use.version, in_use.ids[0 if decisions_matter else 1]
        document = fitted.model.model_dump(mode="json")
        stored = StoredModel(
            name, self._store.next_version(name), settings.kind, today.fit_settings, document, built_from=built_from
        )
        is_remote = self._project.engine_of(settings.source) is not None
        if source is not None:
            read = [*fitted.model.key, *fitted.model.inputs()]
            _require_declared(source.name, needed_for(self._project.sources[source.name].derive, read), kept)
            connection = None if is_remote else self._connection
            stored = with_its_source(stored, fitted.model, source, derive_of(source.name), connection)
            seen = f"{source.n_rows}:" if is_remote else fingerprint(self._connection, source.relation.text, read)
            stored = replace(stored, data_fingerprint=seen)
        if fit_inputs.sampled is not None:
            stored = self._with_reference(stored, fitted, fit_inputs, settings)
            if is_remote:
                self.origins[stored.place] = fit_inputs.extracts[settings.source or ""]
            else:
                fit_inputs.sampled.save_rows(self._catalog, stored.place, fitted)
        fit_inputs.release()
        stored = fit_inputs.for_all_rows(stored)
        version = version_of(stored, today.fit_settings)
        return self._add(stored, role, replace(version, files=version.files | self._files_today()))

    def adjust(self, active: ActiveModel, changes: list[Difference]) -> ActiveModel:
        """Make a version with the coefficients and the train and test rows of the one in use, and these settings."""
        earlier = active.stored
        name = active.stored.name
        known = self._state.versions[name].by_number[earlier.version]
        tables = applied(known.settings, changes)
        settings = _as_settings(tables["model"])
        fit_inputs = self._fit_inputs(name)
        adjustment = Adjustment(
            {change.setting[0] for change in changes if change.now is not None or change.before is not None},
            None if earlier.reference is None else Reference.model_validate(earlier.reference),
            partial(self._rows_of_the_fit, earlier, settings, fit_inputs),
            fit_inputs.rows,
            fit_inputs.models,
        )
        adjust = active.kind.fitter().adjust
        assert adjust is not None
        with fitting_on(self._project.warehouse.threads):
            fitted = adjust(settings, active.model, adjustment)
        # The kind gives a risk for each row only if the PDs have changed, as whole points do on another scale.
        keeps_pds = fitted.risk is None
        stored = replace(
            earlier,
            version=self._store.next_version(name),
            settings=tables,
            model=fitted.model.model_dump(mode="json"),
            fitted_at=now().isoformat(timespec="seconds"),
            package_version=__version__,
            built_from=known.built_from,
            version_id=None,
            fit_id=earlier.ids[1] if keeps_pds else None,
            format=MODEL_FORMAT,
        )
        self._copy_stored_tables(active, stored.place)
        if not keeps_pds and fit_inputs.sampled is not None:
            stored = self._with_reference(stored, fitted, fit_inputs, settings, adjustment.reference)
            fit_inputs.sampled.save_rows(self._catalog, stored.place, fitted)
            rows = quoted(*stored.place.fit_rows)
            keys = ", ".join(map(quoted, fitted.model.key))
            gone = f"FROM {quoted(*earlier.place.fit_rows)} ANTI JOIN {rows} USING ({keys})"
            self._connection.execute(f"INSERT INTO {rows} {gone}")
        fit_inputs.release()
        self.origins[stored.place] = earlier
        version = version_of(stored, self._state.today[Subject("model", name)].fit_settings)
        challenger = self._state.versions[name].challenger
        waiting = None if challenger is None else challenger.number
        version = replace(version, files=known.files, is_imported=known.is_imported, waiting_challenger=waiting)
        return self._add(stored, "active", version, adjusts=earlier.version)

    def store_import(self, imported: StoredModel) -> None:
        """Store an exported model as the challenger, or in use if its model has no version in use."""
        name = imported.name
        role = "challenger" if name in self._store.active_models() else "active"
        stored = replace(imported, version=self._store.next_version(name))
        version = self._made[name, stored.version] = replace(self._state.imported[name], number=stored.version)
        self._store.add(stored, role, version.declared)

    def store_fingerprints(self) -> None:
        """Store the fingerprints of the sources, models and versions as this run leaves them."""
        store_fingerprints(self._project, self._connection, self._state, self._plan, self._made)

    def _add(self, stored: StoredModel, role: str, version: Version, adjusts: int | None = None) -> ActiveModel:
        self._store.add(stored, role, version.declared, adjusts)
        self._made[stored.name, stored.version] = version
        # What is published is the JSON as it will be read back, not the fitter's own objects.
        return open_model(self._project, self._store, StoredModel.from_json(stored.to_json()))

    def _fit_inputs(self, name: str) -> EngineFitInputs:
        models = {other: published.active.model for other, published in self._published.items()}
        period = self._project.operations[name].period
        fit_inputs = EngineFitInputs(self._connection, self._project, dict(self._sources), models, period)
        fit_inputs.models_read = models_under(graph_of(self._state.today), name)
        return fit_inputs

    def _files_today(self) -> dict[str, str]:
        digests = {name: digest_of_rows(self._state.today[Subject("source", name)]) for name in self._sources}
        return {name: digest for name, digest in digests.items() if digest is not None}

    def _with_reference(
        self,
        stored: StoredModel,
        fitted: Fitted,
        fit_inputs: EngineFitInputs,
        settings: ModelSettings,
        earlier: Reference | None = None,
    ) -> StoredModel:
        """Freeze the rows of the fit. If those with no outcome are gone, an `earlier` count of them stands."""
        from pyscore.fit.frozen.training_distribution import freeze_reference

        assert fit_inputs.sampled is not None and isinstance(settings, SampledSettings)
        period = fit_inputs.period_of(settings.source)
        with fitting_on(self._project.warehouse.threads):
            reference = freeze_reference(fitted, fit_inputs.sampled, settings.weight, settings.account, period)
        if earlier is not None and earlier.unknown is not None and not reference.has_unknown_rows:
            unknown = earlier.unknown.model_copy(update={"risks": [], "shares": []})  # they are on another scale
            reference = reference.model_copy(update={"unknown": unknown})
        return replace(stored, reference=reference.model_dump(mode="json", exclude_defaults=True))

    def _rows_of_the_fit(
        self, stored: StoredModel, settings: ModelSettings, fit_inputs: EngineFitInputs
    ) -> Table | None:
        """Read the source's rows that a version was fitted on, with no outcome where they had none then.

        If some of those with no outcome are gone, only the train and test rows are read. None if any of these is gone.
        """
        source = self._sources.get(settings.source or "")
        if source is None or not isinstance(settings, SampledSettings) or not self._catalog.owns(stored.place.fit_rows):
            return None
        keys = ", ".join(map(quoted, source.key))
        fit_rows = quoted(*stored.place.fit_rows)
        gone = f"{fit_rows} ANTI JOIN {source.relation.text} USING ({keys})"
        (known_gone, any_gone) = one_row(
            self._connection, f"SELECT COUNT(*) FILTER (sample <> 'new'), COUNT(*) FROM {gone}"
        )
        if known_gone:
            return None

        def rows_of(samples: str) -> str:
            return f"FROM {source.relation.text} SEMI JOIN (FROM {fit_rows} WHERE {samples}) USING ({keys})"

        rows = rows_of("sample <> 'new'")
        outcome = [name for name in source.relation.types if loosely(name) == loosely(settings.outcome_column() or "")]
        if outcome and not any_gone:
            unknown = rows_of("sample = 'new'")
            rows += f" UNION ALL BY NAME SELECT * EXCLUDE ({quoted(outcome[0])}) {unknown}"
        copy = fit_inputs.copy_of(f"({rows})")
        relation = Relation.local(self._connection, syntax.table("temp", copy.rpartition(".")[2]))
        fit_inputs.replace_source(source.name, replace(source, relation=relation, stored=True))
        return fit_inputs.rows(source.name, settings)

    def _copy_stored_tables(self, active: ActiveModel, place: Place) -> None:
        """Give a new version the train and test keys, the arrivals and the residuals of the one that it adjusts."""
        for name in {*active.compile().stored, "arrivals"} - set(BOOKS):
            if self._catalog.owns(earlier := active.stored.place.stored(name)):
                self._catalog.create(
                    "TABLE", place.stored(name), f"AS FROM {quoted(*earlier)}", *self._catalog.comments(earlier)
                )


def _as_settings(model: Tables) -> ModelSettings:
    """Return the settings that a version has, which after a rollback or an import are not those of pyscore.toml."""
    if "member" in model:
        model = model | {"member": checked(settings_class(model["member"]["kind"]), model["member"], [])}
    return checked(settings_class(model["kind"]), model, [])


def _require_declared(source: str, declared: dict[str, str], kept: Collection[ActiveModel]) -> None:
    """Refuse a fit that would see the derived columns of a model in use in the place of today's."""
    for stored in (active.stored for active in kept if active.model.source == source):
        if changed := [name for name, text in declared.items() if stored.derive.get(name, text) != text]:
            raise derive_conflict(changed[0], stored)
