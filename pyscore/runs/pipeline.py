"""Carries out a plan's steps on the sources and models, inside an open transaction."""

from collections.abc import Collection
from contextlib import AbstractContextManager
from dataclasses import replace

from pyscore import log
from pyscore.compile.leaderboard import COEFFICIENT_PAIRS, leaderboard
from pyscore.compile.outline import Outline
from pyscore.compile.views import Compiled
from pyscore.errors import InputError, concerning
from pyscore.findings import Finding
from pyscore.messages import Message
from pyscore.plans.fingerprints import OUTPUTS, State, Subject
from pyscore.plans.graph import graph_of, upstream
from pyscore.plans.last_run import Products
from pyscore.plans.steps import Plan, Request, Step
from pyscore.progress import Progress
from pyscore.reports.reader import Reader
from pyscore.runs.active_model import ActiveModel
from pyscore.runs.books.bookkeeper import Bookkeeper
from pyscore.runs.books.new_entries import Feed
from pyscore.runs.column_memory import as_known, as_stored, derive_in_force, memory_of, require_its_derive
from pyscore.runs.fairness_checks import check_segments, protected_features
from pyscore.runs.model_compiler import ModelCompiler
from pyscore.runs.month_ends import as_of_today
from pyscore.runs.outputs import ModelOutput, Outputs
from pyscore.runs.sampling import check_sampling, young_training_rows
from pyscore.runs.stored_models import compile_published, open_model, with_sampling, with_warehouse_views
from pyscore.runs.targets import Targets
from pyscore.runs.version_maker import VersionMaker
from pyscore.runs.version_publisher import VersionPublisher
from pyscore.settings.model import texts_in
from pyscore.settings.project import CHALLENGER_SUFFIX, ProjectSettings
from pyscore.sources.load import Source, derive_again, keep_source, load_source
from pyscore.sources.memory import KnownColumn, profiled
from pyscore.sources.stray_words import Rows, naming_stray_words
from pyscore.warehouse.calendars import check_calendar
from pyscore.warehouse.catalog import Catalog, views_of
from pyscore.warehouse.checks import check_columns, check_rows, watch_rows
from pyscore.warehouse.mart import mart_of, views_of_mart
from pyscore.warehouse.run_log import Stage
from pyscore.warehouse.serving import HISTORY_VIEW, REPLACED_VIEW, store_scores
from pyscore.warehouse.store import Store, StoredModel
from pyscore.warehouse.weak_segments import weak_segments


class Pipeline:
    """Carries out one plan's steps, and keeps the sources and views that later steps read.

    `earlier` is as much of what the last run made as this one may use again.
    """

    def __init__(
        self,
        project: ProjectSettings,
        request: Request,
        state: State,
        plan: Plan,
        store: Store,
        targets: Targets,
        progress: Progress,
        earlier: Products,
    ) -> None:
        self._earlier = earlier
        self._project = project
        self._request = request
        self._state = state
        self._plan = plan
        self._store = store
        self._targets = targets
        self._progress = progress
        self._catalog: Catalog = store.catalog
        self._connection = store.catalog.connection
        self._sources: dict[str, Source] = {}
        self._published: dict[str, ModelOutput] = {}
        # What the last run left, for the steps that keep it.
        self._formats = store.source_formats()
        self._sizes = store.source_sizes()
        self._earlier_findings = {stage: store.findings(stage) for stage in ("source", "run")}
        self._maker = VersionMaker(project, state, plan, store, self._sources, self._published, progress)
        self._publisher = VersionPublisher(project, store.catalog, targets, self._maker, progress)
        self._bookkeeper = Bookkeeper(project, request.booking, store, progress)
        # The versions in use that this run does not fit anew. Sources are read as their fits read them.
        self._kept: dict[str, ActiveModel] = {}
        self._in_use: dict[str, StoredModel] = {}
        self._challengers: dict[str, StoredModel] = {}

    def run(self) -> Outputs:
        """Carry out every step, and store the fingerprints of what is then there."""
        self._bookkeeper.open()
        self._store.forget_last_run()
        self._change_roles()
        steps = [step for step in self._plan if step.subject != OUTPUTS and step.action not in ("remove", "skip")]
        for step in self._progress.track(steps, "Building"):
            with concerning(str(step.subject)), log.stage(f"{step.action} {step.subject}"), self._naming_strays(step):
                self._source_step(step) if step.subject.kind == "source" else self._model_step(step)
        outputs = self._publish_across_models()
        self._catalog.drop_leftovers()
        self._maker.store_fingerprints()
        return outputs

    def _publish_across_models(self) -> Outputs:
        """Publish the mart and the views that rank the models."""
        catalog = self._catalog
        models = {name: self._published[name] for name in self._project.models if name in self._published}
        outlines = [model.outline for model in models.values()]
        ranking = leaderboard(outlines)
        mart = mart_of(catalog, outlines, [*self._project.models, *self._project.catalogs()], self._progress)
        views = views_of(ranking) | views_of_mart(catalog, mart)
        catalog.publish_views(views)
        if COEFFICIENT_PAIRS not in views and catalog.owns(COEFFICIENT_PAIRS):  # `drop_leftovers` spares the store
            catalog.clear(COEFFICIENT_PAIRS)
        return Outputs(models, ranking, mart)

    def _naming_strays(self, step: Step) -> AbstractContextManager[None]:
        """Have a step's errors name any stray word that is behind them, in the warehouse's sources that it reads."""
        subject = step.subject
        read = [
            Rows(
                self._connection, source.relation.text, source.relation.types, source.key, is_file=bool(source.columns)
            )
            for name, source in self._sources.items()
            if Subject("source", name) in self._state.today[subject].reads and not self._project.engine_of(name)
        ]
        declared = self._project.sources if subject.kind == "source" else self._project.models
        texts = (
            texts_in(declared[subject.name].model_dump(exclude_defaults=True))
            if step.action in ("load", "fit", "challenge")
            else []
        )
        # A setting that is a bare name is no SQL.
        return naming_stray_words(read, [text for text in texts if not text.isidentifier()])

    def _change_roles(self) -> None:
        """Retire, promote and import first, since the versions in use say how the sources are read."""
        for step in self._plan:
            name = step.subject.name
            if step.action == "remove" and step.subject.kind == "model":
                self._store.retire(name)
            elif step.action == "promote" and self._request.promote is not None:
                self._store.activate(*self._request.promote)
            elif step.action == "import":
                self._maker.store_import(self._request.imports[name])
        fitted = {step.subject.name for step in self._plan if step.action == "fit"}
        self._in_use = self._store.active_models()
        self._challengers = self._store.challengers()
        for name, stored in self._in_use.items():
            if name not in fitted:
                self._kept[name] = open_model(self._project, self._store, stored)

    def _derive(self, source: str) -> dict[str, str]:
        """Return a source's derived columns in force. A challenger's are added where they clash with no other."""
        kept = [active.stored for active in self._kept.values() if active.model.source == source]
        rivals = [stored for stored in self._challengers.values() if stored.model["source"] == source]
        added = {name: text for rival in rivals for name, text in rival.derive.items()}
        return derive_in_force(added | self._project.sources[source].derive, kept)

    def _source_step(self, step: Step) -> None:
        name = step.subject.name
        earlier_findings = self._earlier_findings["source"].get(name, [])
        if step.action == "load":
            source, formats = self._load(name)
        else:
            formats = as_known(self._formats[name])
            source = (
                keep_source(self._catalog, self._project, name, *self._sizes[name])
                if step.action == "keep"
                else derive_again(self._catalog, self._project, name, self._derive(name))
            )
            source = replace(source, columns=formats, findings=earlier_findings)
        if step.action != "keep" or self._request.booking.closes:
            source = self._bookkeeper.with_booked_keys(source)
        self._sources[name] = replace(source, relation=source.relation.with_period_codes(self._project.codes_of(name)))
        self._store.record_source(name, source.key, source.n_rows, as_stored(formats), source.findings)
        self._tell(f"source {name}", source.findings, earlier_findings)

    def _load(self, name: str) -> tuple[Source, dict[str, KnownColumn]]:
        """Return the source, and what the warehouse is to remember of its columns."""
        project = self._project
        derive = self._derive(name)
        kept = [active for active in self._kept.values() if active.model.source == name]
        feeds_a_query = any(
            reader.kind == "source" and Subject("source", name) in fingerprint.reads
            for reader, fingerprint in self._state.today.items()
        )
        last_read = as_known(self._formats.get(name, {}))
        memory = memory_of(kept, last_read, all_columns=bool(self._kept) and feeds_a_query)
        with self._progress.working(f"Loading {name}"):
            if project.engine_of(name):
                return self._targets.load(self._catalog, name, self._sources, list(memory.spellings), derive), {}
            with self._targets.rows_of(self._connection, name) as copied:
                source = load_source(self._catalog, project, name, memory, derive, self._sources, copied)
        if not (feeds_a_query and source.columns):
            return source, source.columns
        # No model knows which of a file's columns a query reads, so the warehouse remembers them all.
        unknown = {column: known for column, known in source.columns.items() if column not in memory.columns}
        return source, source.columns | profiled(self._connection, source.relation.text, unknown)

    def _tell(self, subject: str, findings: list[Finding], previous_findings: Collection[Finding] = ()) -> None:
        """Pass findings on to the user. A warning is repeated at every run, and a note only when it is new."""
        for finding in findings:
            if finding.is_warning or finding not in previous_findings:
                self._progress.found(subject, finding)

    def _record(
        self, name: str, stage: Stage, findings: list[Finding], previous_findings: Collection[Finding] = ()
    ) -> None:
        self._store.record_findings(name, stage, findings)
        self._tell(name, findings, previous_findings)

    def _model_step(self, step: Step) -> None:
        name = step.subject.name
        challenger = None
        if step.action == "fit":
            active = self._maker.fit(name, "active", self._derive, self._kept.values())
            self._record(name, "fit", active.model.findings)
        else:
            active = self._kept[name]
            if active.scorer is not None:  # a policy follows its model, which an earlier step may have adjusted
                active = self._kept[name] = open_model(self._project, self._store, self._in_use[name])
            earlier_findings = active.model.findings
            if step.action == "adjust":
                active = self._kept[name] = self._maker.adjust(active, step.changes)
            self._record(name, "fit", active.model.findings, earlier_findings)
        if step.action == "challenge":
            challenger = self._maker.fit(name, "challenger", self._derive, self._kept.values())
            self._tell(name + CHALLENGER_SUFFIX, challenger.model.findings)
        elif name in self._challengers and step.action != "fit":
            challenger = open_model(self._project, self._store, self._challengers[name])
            if step.action == "import":
                findings = challenger.model.findings
                self._tell(name + CHALLENGER_SUFFIX, [finding for finding in findings if finding.is_warning])
        if step.action == "keep":
            self._published[name] = self._keep(active, challenger)
            return
        self._record(name, "run", [*step.findings, *self._check_copied_inputs(active)])
        with self._progress.working(f"Checking {name}"):
            self._published[name] = self._publish(step, active, challenger)

    def _keep(self, active: ActiveModel, challenger: ActiveModel | None) -> ModelOutput:
        """Leave a model's views, tables and findings as they are. It is compiled only if it must be read again."""
        name = active.stored.name
        self._catalog.keep_schema(name)
        if challenger is not None and not self._catalog.keep_schema(name + CHALLENGER_SUFFIX):
            challenger = None
        self._record(name, "run", self._earlier_findings["run"].get(name, []))
        # A version's views may read a source that today's settings no longer name.
        changed = {step.subject.name for step in self._plan if step.subject.kind == "source" and step.action != "keep"}
        written = self._earlier.compiled.get(name)
        if (outline := self._earlier.outlines.get(name)) and changed.isdisjoint(outline["sources_read"]):
            return ModelOutput(active, _version_of(challenger), Outline(**outline), None, written)
        published = compile_published(self._connection, self._project, active, challenger)
        whole = with_warehouse_views(self._project, active, published.compiled)
        return self._output(active, challenger, whole, written)

    def _publish(self, step: Step, active: ActiveModel, challenger: ActiveModel | None) -> ModelOutput:
        name = active.stored.name
        operations = active.operations
        earlier_findings = self._earlier_findings["run"].get(name, [])
        self._check_source(active)
        if challenger is not None and step.action != "challenge":
            try:
                self._check_source(challenger)
            except InputError as error:  # a trial must not hold up the scores that are in use
                self._record(
                    name,
                    "run",
                    [
                        Finding.note(
                            Message(
                                "challenger_not_published",
                                "its challenger is not published, since {error}",
                                error=error,
                            )
                        )
                    ],
                )
                challenger = None
        source = None
        rivals_source = None
        if challenger is not None and challenger.model.source is not None:
            today = as_of_today(self._store, challenger, self._sources[challenger.model.source], self._request.booking)
            challenger = with_sampling(self._connection, self._project, today.active)
            rivals_source = today.source
        if active.model.source is not None:
            today = as_of_today(self._store, active, self._sources[active.model.source], self._request.booking)
            active = today.active
            source = today.source
            self._record(name, "run", today.findings)
        active = with_sampling(self._connection, self._project, active, source.relation if source else None)
        compiler = ModelCompiler(
            self._project, self._store, active, challenger, source, self._earlier.compiled.get(name)
        )
        if rivals_source is not None:
            check_rows(compiler.rivals_rules().checks, rivals_source.relation, rivals_source.key)
        compiled = compiler.own
        self._record(name, "run", [*compiled.findings, *protected_features(active)], earlier_findings)
        if source is not None:
            check_sampling(active.sampling, source.relation)
            if compiled.row_rules.calendar is not None:
                self._record(name, "run", check_calendar(source.relation, compiled.row_rules.calendar, name))
            self._record(name, "run", check_rows(compiled.row_rules.checks, source.relation, source.key))
            if active.kind.check_ledger is not None:
                self._record(name, "run", active.kind.check_ledger(active.model, source.relation))
            self._record(name, "run", watch_rows(active.watches(compiled), source.relation, active.stored.rows_at_fit))
        published = compiler.published()
        if source is not None and operations.fairness is not None:
            check_segments(active, source.relation)
        if published.challenger is not None:  # the comparison reads its views
            self._publisher.publish(*published.challenger, rivals_source, compiler, step.action == "fit")
        here = self._publisher.publish(active, published.compiled, source, compiler, step.action == "fit")
        if source is not None and here.evaluation.judges_rows and not self._project.engine_of(source.name):
            self._record(name, "run", young_training_rows(self._connection, here, source.relation))
        self._store_results(active, here)
        self._publisher.add_score_macro(active, published.compiled)
        added = compiler.warehouse_views(here)
        self._catalog.publish(added)
        whole = replace(added, tables=here.tables, views=here.views | added.views)
        output = self._output(active, challenger, whole, compiler.as_json())
        self._record(name, "run", self._weak_segments(output.reader), earlier_findings)
        return output

    def _output(
        self, active: ActiveModel, challenger: ActiveModel | None, compiled: Compiled, written: str | None
    ) -> ModelOutput:
        reader = Reader(self._connection, compiled, active.model.findings)
        return ModelOutput(active, _version_of(challenger), Outline.of(active.stored.kind, compiled), reader, written)

    def _weak_segments(self, reader: Reader | None) -> list[Finding]:
        if reader is None or not (reader.has("segment_counts") and reader.has("metrics_by_segment")):
            return []
        reader.hold_for(views := ("metrics_by_segment", "deciles_by_segment"))
        return weak_segments(self._connection, *map(reader.whole, views))

    def _store_results(self, active: ActiveModel, compiled: Compiled) -> None:
        """Store the tables of scores, and keep a provision's books."""
        name = active.stored.name
        request = self._request
        if replaced := store_scores(self._catalog, compiled, active.operations, request.run_date, request.command):
            self._progress.note(
                f"{name}: {replaced:,} rows of `{HISTORY_VIEW}` for {request.run_date} are replaced. "
                f"{name}.{REPLACED_VIEW} keeps them."
            )
        if active.kind.keeps_books and not self._project.engine_of(active.model.source):
            previous_findings = self._store.findings("run").get(name, [])
            doubts = self._bookkeeper.keep(active, self._feed(active))
            self._record(name, "run", [doubt for doubt in doubts if doubt not in previous_findings])

    def _feed(self, active: ActiveModel) -> Feed:
        source = active.model.source or ""
        _, *read = upstream(graph_of(self._state.today), Subject("model", active.stored.name))
        versions = {name: self._published[name].active.stored.version for kind, name in read if kind == "model"}
        return Feed(self._sources[source], self._derive(source), versions)

    def _check_copied_inputs(self, active: ActiveModel) -> list[Finding]:
        """Warn if what a fit copied has changed since. No closing may rest on such a model."""
        if active.kind.check_copied_inputs is None:
            return []
        name = active.stored.name
        warnings = active.kind.check_copied_inputs(active.model, name, self._sources)
        if warnings and self._request.closes_on(Subject("model", name), graph_of(self._state.today)):
            raise InputError(warnings[0].message)
        return warnings

    def _check_source(self, active: ActiveModel) -> None:
        if active.model.source is None:
            return
        if active.model.source not in self._sources:
            raise InputError(
                f"it was fitted on the source '{active.model.source}'. Restore that, or run `pyscore build`."
            )
        source = self._sources[active.model.source]
        require_its_derive(active.stored, self._derive(source.name))
        check_columns(active.model, source.relation, source.key)


def _version_of(challenger: ActiveModel | None) -> int | None:
    return challenger.stored.version if challenger else None
