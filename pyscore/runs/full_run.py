"""Does the work of a plan that is not empty, up to the commit: sources, models, reports, gates and copies."""

from contextlib import ExitStack

from pyscore.engines.owners import Owner
from pyscore.plans.fingerprints import State
from pyscore.plans.steps import Plan, Request
from pyscore.progress import Progress
from pyscore.reports.files import ReportFolder
from pyscore.reports.formats import day, money
from pyscore.reports.language import joined, say, speaking
from pyscore.runs.books.bookkeeper import provisions_of
from pyscore.runs.copies.last_books import refuse_to_overwrite_books
from pyscore.runs.copies.publisher import Copies
from pyscore.runs.pipeline import Outputs, Pipeline
from pyscore.runs.reporting import language_of, render_reports
from pyscore.runs.results import ModelResult, Prepared, RunResult, status_of
from pyscore.runs.targets import Targets
from pyscore.settings.project import ProjectSettings
from pyscore.warehouse.books.record import Books
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.database import Connection
from pyscore.warehouse.run_log import next_run, now
from pyscore.warehouse.store import Store


class FullRun:
    """One run's work in the open transaction. `ending` closes what it opens."""

    def __init__(
        self, project: ProjectSettings, request: Request, connection: Connection, progress: Progress, ending: ExitStack
    ) -> None:
        self._project = project
        self._request = request
        self._progress = progress
        self._ending = ending
        self._connection = connection
        self.store = Store(Catalog(connection))
        self.store.prepare()
        owner = Owner.of(project.warehouse_path, self.store.created_at(), request.take_over)
        self.targets = ending.enter_context(Targets(project, owner, progress))

    def do_steps(self, state: State, plan: Plan) -> Outputs:
        """Load, fit and publish as the plan says."""
        return Pipeline(self._project, self._request, state, plan, self.store, self.targets, self._progress).run()

    def carry_out(self, state: State, plan: Plan, reports: ReportFolder) -> tuple[RunResult, Outputs]:
        """Do the steps, write the reports aside and judge the gates."""
        project = self._project
        store = self.store
        connection = self._connection
        progress = self._progress
        outputs = self.do_steps(state, plan)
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
            for page in render_reports(connection, project, outputs.models, reports, progress, store, is_run=True)
        ]
        status = status_of(project, self._request, models)
        findings = store.findings("source", "fit", "run")
        return RunResult(
            next_run(connection), self._request.command, status, models, reports.index, findings, plan
        ), outputs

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

    def prepare(self, state: State, plan: Plan, reports: ReportFolder) -> Prepared:
        """Do all that comes before the commit. Copies are written only if no gate holds the run back."""
        project = self._project
        if project.publish is not None:
            refuse_to_overwrite_books(project, project.publish, self.store, has_books=bool(provisions_of(project)))
        result, outputs = self.carry_out(state, plan, reports)
        if result.status != "held":
            self._tell_what_is_left(plan, state)
        if result.status == "held" or project.publish is None:
            return Prepared(result, [], self.targets.go_live)
        copies = Copies(project, project.publish)
        self._ending.callback(copies.discard)
        with self._progress.working("Writing the copies"):
            copies.write(self.store.catalog, self.store, outputs.compiled(), outputs.mart, result.run, now())
        return Prepared(result, [copies.swap_file, copies.swap_folder], self.targets.go_live)

    def _tell_what_is_left(self, plan: Plan, state: State) -> None:
        """Say what the run removes, and which targets may go on serving a version that it replaces."""
        project = self._project
        for step in plan:
            name = step.subject.name
            if step.action == "remove":
                self._progress.note(f"the {step.subject} is no longer in pyscore.toml, and is removed.")
            elif step.action in ("fit", "adjust", "promote") and name in state.versions:
                is_local = not project.engine_of(project.models[name].source)
                for target, settings in project.targets.items():
                    if is_local and (settings.url or settings.master) and name in (settings.models or [name]):
                        self._progress.note(
                            f"{name}: this version reaches '{target}' only by `pyscore deploy {target}`."
                        )
