"""Does the work of a plan that is not empty, up to the commit: sources, models, reports, gates and copies."""

from contextlib import ExitStack, nullcontext
from typing import TYPE_CHECKING

from pyscore.engines.owners import Owner
from pyscore.plans.fingerprints import State
from pyscore.plans.last_run import LastRun, Products
from pyscore.plans.steps import Plan, Request
from pyscore.progress import Progress
from pyscore.reports.files import ReportFolder
from pyscore.reports.formats import day, money
from pyscore.reports.kept_pages import page_as_json, page_from_json
from pyscore.reports.language import joined, say, speaking
from pyscore.reports.model_page import ModelPage
from pyscore.runs.books.bookkeeper import provisions_of
from pyscore.runs.outputs import ModelOutput, Outputs, reusable_products
from pyscore.runs.pipeline import Pipeline
from pyscore.runs.reporting import language_of, page_of, reading_views, write_reports
from pyscore.runs.results import ModelResult, Prepared, RunResult, status_of
from pyscore.runs.targets import Targets
from pyscore.settings.project import ProjectSettings
from pyscore.warehouse.books.record import Books
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.database import Connection
from pyscore.warehouse.run_log import next_run, now
from pyscore.warehouse.store import Store

if TYPE_CHECKING:
    from pyscore.runs.copies.filling import Filling


class FullRun:
    """One run's work in the open transaction. `ending` closes what it opens."""

    def __init__(
        self,
        project: ProjectSettings,
        request: Request,
        state: State,
        last: LastRun | None,
        connection: Connection,
        progress: Progress,
        ending: ExitStack,
    ) -> None:
        self._project = project
        self._request = request
        self._state = state
        self._progress = progress
        self._ending = ending
        self._connection = connection
        self._earlier = reusable_products(project, state, last)
        self._pages: dict[str, str] = {}
        self.store = Store(Catalog(connection, self._earlier.digests))
        self.store.prepare()
        owner = Owner.of(project.warehouse_path, self.store.created_at(), request.take_over)
        self.targets = ending.enter_context(Targets(project, owner, progress))

    def do_steps(self, plan: Plan) -> Outputs:
        """Load, fit and publish as the plan says."""
        return Pipeline(
            self._project, self._request, self._state, plan, self.store, self.targets, self._progress, self._earlier
        ).run()

    def report(
        self, plan: Plan, outputs: Outputs, reports: ReportFolder, filling: "Filling | None" = None
    ) -> RunResult:
        """Write the reports aside and judge the gates. The copies are filled from the same reading of each model."""
        project = self._project
        with speaking(language_of(project)):
            pages = [
                self._read(model, filling)
                for model in self._progress.track(list(outputs.models.values()), "Writing reports")
            ]
            kept = [page.file for page in pages if outputs.models[page.name].reader is None]
            reports.written_at = {file: self._earlier.written_at[file] for file in kept}
            pages = write_reports(self.store, project, pages, reports, self._progress, is_run=True)
        actions = {step.subject.name: step.action for step in plan if step.subject.kind == "model"}
        models = [
            ModelResult(
                page.name,
                page.kind,
                page.version,
                actions[page.name] == "fit",
                outputs.models[page.name].challenger_version,
                self._on_an_earlier_date(page.name) or page.section.headline,
                page.health.breaches,
                actions[page.name],
            )
            for page in pages
        ]
        status = status_of(project, self._request, models)
        findings = self.store.findings("source", "fit", "run")
        command = self._request.command
        return RunResult(next_run(self._connection), command, status, models, reports.index, findings, plan)

    def _read(self, model: ModelOutput, filling: "Filling | None") -> ModelPage:
        """Return a model's page, and add its rows to the copies. Its summaries are let go before the next is read."""
        name = model.outline.name
        with reading_views(name, is_run=True), model.reader or nullcontext():
            # The copies come first, since they need a view whole where the page may hold a part of it.
            if filling is not None:
                filling.add(model)
            if model.reader is None:
                self._pages[name] = self._earlier.pages[name]
                return page_from_json(self._pages[name])
            page = page_of(self.store, self._project, model.active, model.reader)
        self._pages[name] = page_as_json(page)
        return page

    def _on_an_earlier_date(self, name: str) -> str | None:
        """Say what the run booked for a model, if that is not the latest closing, with which its page leads."""
        booking = self._request.booking
        if booking.closes is None or name not in booking.models:
            return None
        books = Books(self.store, name)
        if (entry := books.on(booking.closes)) is None or entry == books.standing[-1]:
            return None
        with speaking(language_of(self._project)):
            return joined(say("Closed on {}.", day(entry.closed_on)), say("Provision {}.", money(entry.provision)))

    def prepare(self, plan: Plan, reports: ReportFolder) -> Prepared:
        """Do all that comes before the commit. The copies are completed only if no gate holds the run back."""
        project = self._project
        catalog = self.store.catalog
        if (publish := project.publish) is None:
            outputs = self.do_steps(plan)
            result = self.report(plan, outputs, reports)
            swaps, copied = [], []
        else:
            from pyscore.runs.copies.filling import Filling  # only the copies need Arrow's Parquet writer
            from pyscore.runs.copies.last_books import refuse_to_overwrite_books
            from pyscore.runs.copies.publisher import Copies

            refuse_to_overwrite_books(project, publish, self.store, has_books=bool(provisions_of(project)))
            copies = Copies(project, publish, next_run(self._connection))
            self._ending.callback(copies.discard)
            copies.check_ownership(self.store)
            outputs = self.do_steps(plan)
            filling = Filling(copies, publish, catalog, outputs, self._earlier.copied)
            result = self.report(plan, outputs, reports, filling)
            if result.status != "held":
                with self._progress.working("Completing the copies"):
                    filling.add_the_stores_tables()
                    copies.finish(self._connection, now())
            swaps, copied = [copies.swap_file, copies.swap_folder], filling.tables
        if result.status != "held":
            self._tell_what_is_left(plan)
        outlines = {name: vars(model.outline) for name, model in outputs.models.items()}
        compiled = {name: model.compiled for name, model in outputs.models.items() if model.compiled is not None}
        products = Products(catalog.digests, compiled, outlines, self._pages, reports.written_at, copied)
        return Prepared(result, products, swaps, self.targets.go_live)

    def _tell_what_is_left(self, plan: Plan) -> None:
        """Say what the run removes, and which targets may go on serving a version that it replaces."""
        project = self._project
        for step in plan:
            name = step.subject.name
            if step.action == "remove":
                self._progress.note(f"the {step.subject} is no longer in pyscore.toml, and is removed.")
            elif step.action in ("fit", "adjust", "promote") and name in self._state.versions:
                is_local = not project.engine_of(project.models[name].source)
                for target, settings in project.targets.items():
                    if is_local and (settings.url or settings.master) and name in (settings.models or [name]):
                        self._progress.note(
                            f"{name}: this version reaches '{target}' only by `pyscore deploy {target}`."
                        )
