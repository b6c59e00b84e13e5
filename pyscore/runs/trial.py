"""`plan` and `plan --try`: what a build would do, and what that would change. Neither stores anything."""

from contextlib import ExitStack
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from pyscore.plans.last_run import LastRun
from pyscore.plans.planner import make_plan
from pyscore.plans.state import read_state
from pyscore.plans.steps import Plan, Request, is_empty
from pyscore.progress import Progress
from pyscore.reports.files import ReportFolder
from pyscore.runs.results import RunResult
from pyscore.settings.project import ProjectSettings
from pyscore.warehouse.database import connect, reading, writing

if TYPE_CHECKING:
    from pyscore.runs.effects import Effect


@dataclass(frozen=True)
class Preview:
    """A plan; and after a trial, how the run would end and what it would change for each model."""

    plan: Plan
    result: RunResult | None = None
    effects: "dict[str, Effect]" = field(default_factory=dict)

    def rows(self, with_effects: bool) -> list[dict[str, Any]]:
        """Return a row for each step. With the effects, every row has all of their columns."""
        if not with_effects:
            return [step.summary() for step in self.plan]
        from pyscore.runs.effects import Effect

        breaches = {model.model: model.breaches for model in self.result.models} if self.result else {}
        rows = []
        no_effect = dict.fromkeys(column.name for column in fields(Effect))
        for step in self.plan:
            model = step.subject.name if step.subject.kind == "model" else ""
            effect = asdict(self.effects[model]) if model in self.effects else no_effect
            rows.append({**step.summary(), **effect, "breaches": breaches.get(model, [])})
        return rows


def preview(project: ProjectSettings, request: Request) -> Preview:
    """Return the plan. The warehouse is only read, so this can run beside other readers."""
    path = project.warehouse_path
    settings = project.warehouse
    with reading(path, settings) if path.exists() else connect(None, settings) as connection:
        return Preview(make_plan(request, read_state(project, request, connection, LastRun.read(project))))


def try_out(project: ProjectSettings, request: Request, progress: Progress) -> Preview:
    """Carry out the plan, compare its results with those in use, and undo it all."""
    from pyscore.runs.effects import effect_on
    from pyscore.runs.full_run import FullRun

    with writing(project.warehouse_path, project.warehouse, progress) as connection, ExitStack() as ending:
        last = LastRun.read(project)
        state = read_state(project, request, connection, last)
        if is_empty(plan := make_plan(request, state)):
            return Preview(plan)
        if last is not None:  # undoing leaves the warehouse's content as it was, but not its file's time
            ending.callback(last.save, project, connection)
        # A connection of its own goes on seeing what is in use.
        in_use = ending.enter_context(connection.cursor())
        connection.begin()
        ending.callback(connection.rollback)
        run = FullRun(project, request, state, last, connection, progress, ending)
        reports = ReportFolder(Path(ending.enter_context(TemporaryDirectory(prefix="pyscore-"))))
        outputs = run.do_steps(plan)
        result = run.report(plan, outputs, reports)
        changed = [model.model for model in result.models if model.action != "keep"]
        effects = {
            name: effect_on(outputs.models[name].active, project, connection, in_use, run.targets)
            for name in progress.track(changed, "Comparing")
        }
        return Preview(plan, result, {name: effect for name, effect in effects.items() if effect is not None})
