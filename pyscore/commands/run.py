"""A run: one transaction from sources to views, its gates, and the files that follow it."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path

from pyscore.commands.copies import Copies
from pyscore.commands.pipeline import Pipeline, Plan, changed_models, downstream
from pyscore.commands.report import render_reports
from pyscore.commands.targets import Targets
from pyscore.errors import GateError, InputError, PyscoreError, find_name
from pyscore.progress import Progress
from pyscore.reports.files import ReportFolder
from pyscore.settings.project import ProjectSettings
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.database import Connection, writing
from pyscore.warehouse.store import Store, now


@dataclass(frozen=True)
class ModelResult:
    model: str
    kind: str
    version: int
    fitted: bool
    challenger: int | None
    headline: str
    breaches: list[str]


@dataclass(frozen=True)
class RunResult:
    """`status` is ok; breached, if a gate was; or held, if that kept the results from being published."""

    run: int
    command: str
    status: str
    models: list[ModelResult]
    report: Path

    @property
    def exit_status(self) -> int:
        return 0 if self.status == "ok" else GateError.exit_status

    @property
    def message(self) -> str | None:
        breaches = " ".join(f"{each.model}: {breach}" for each in self.models for breach in each.breaches)
        ending = {"breached": "The scores are published.", "held": "Nothing was published, since `hold` is set."}
        return f"{breaches} {ending[self.status]}" if self.status in ending else None


def build(
    project: ProjectSettings, progress: Progress, refit: Collection[str] = (), run_date: date | None = None
) -> RunResult:
    def plan(store: Store) -> Plan:
        asked = [find_name(name, list(project.models), "model") for name in refit]
        stale = [*asked, *changed_models(project, store), *(project.models.keys() - store.active_models().keys())]
        # A model that reads another's output was fitted to that output, so it follows.
        return Plan(fit={name for kind, name in downstream(project, stale) if kind == "model"})

    return run("build", project, progress, plan, run_date, gated=True)


def refresh(project: ProjectSettings, progress: Progress, run_date: date | None = None) -> RunResult:
    def plan(store: Store) -> Plan:
        if new := [name for name in project.models if name not in store.active_models()]:
            raise InputError(
                f"the model '{new[0]}' has not been fitted, and `refresh` never fits. Run `pyscore build`."
            )
        for name in changed_models(project, store):
            progress.note(f"{name}: its settings have changed, and take effect at the next `pyscore build`.")
        return Plan()

    return run("refresh", project, progress, plan, run_date, gated=True)


def run(
    command: str,
    project: ProjectSettings,
    progress: Progress,
    plan: Callable[[Store], Plan],
    run_date: date | None = None,
    gated: bool = False,
) -> RunResult:
    """`plan` may change the store first. Gates decide the status only if the run is `gated`."""
    if not project.sources and not project.models:
        raise InputError("pyscore.toml declares no source and no model. `pyscore init` writes a starting point.")
    started, reports, copies = now(), ReportFolder(project.folder / "reports"), None
    # The files are swapped in after the commit and before the lock is let go, so two runs cannot interleave.
    with (
        writing(project.warehouse_path, project.warehouse, progress) as connection,
        Targets(project, progress) as targets,
    ):
        try:
            connection.begin()
            catalog = Catalog(connection)
            store = Store(catalog)
            store.prepare()
            planned = plan(store)
            published, ranking = Pipeline(project, catalog, store, targets, planned, progress).run(
                run_date or date.today()
            )
            pages = render_reports(connection, project, published, reports, progress, store)
            models = [
                ModelResult(
                    page.name,
                    page.kind,
                    page.version,
                    page.name in planned.fit,
                    published[page.name].challenger_version,
                    page.section.headline,
                    page.health.breaches,
                )
                for page in pages
            ]
            breached = [each.model for each in models if each.breaches and gated]
            held = any(project.operations[name].gates.hold for name in breached)
            result = RunResult(
                store.next_run(), command, "held" if held else "breached" if breached else "ok", models, reports.index
            )
            if held:
                reports.keep_only(reports.monitoring)
                connection.rollback()
                _record_alone(connection, command, started, result.status, result.exit_status, result.message)
            else:
                store.record_run(command, started, result.status, result.exit_status, result.message)
                if project.publish is not None:
                    copies = Copies(project, project.publish, store)
                    with progress.working("Writing the copies"):
                        copies.write(
                            connection, [*(each.compiled for each in published.values()), ranking], result.run, now()
                        )
                targets.go_live()
                connection.commit()
        except Exception as error:
            with suppress(Exception):  # the cause may well be that nothing can be written
                connection.rollback()
            status = error.exit_status if isinstance(error, PyscoreError) else 1
            with suppress(Exception):
                _record_alone(connection, command, started, "failed", status, str(error))
            raise
        else:
            reports.swap_in()
            if copies is not None:
                copies.swap_in()
        finally:
            reports.discard()
            if copies is not None:
                copies.discard()
    return result


def _record_alone(
    connection: Connection, command: str, started: datetime, status: str, exit_status: int, message: str | None
) -> None:
    """For a run whose own changes were undone. A warehouse that has never been built stays untouched."""
    store = Store(Catalog(connection))
    if store.exists:
        store.record_run(command, started, status, exit_status, message)
