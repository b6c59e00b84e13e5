"""Fits a project's models in a database in memory, with every check of a build and none of its files."""

from contextlib import ExitStack

from pyscore.findings import Finding
from pyscore.plans.planner import make_plan
from pyscore.plans.state import read_state
from pyscore.plans.steps import Request
from pyscore.progress import Progress
from pyscore.runs.active_model import ActiveModel
from pyscore.runs.full_run import FullRun
from pyscore.runs.stored_models import active_model, findings_on
from pyscore.settings.project import ProjectSettings
from pyscore.warehouse.database import connect


def fit_in_memory(project: ProjectSettings, name: str) -> tuple[ActiveModel, list[Finding]]:
    """Return one of the models as a build would put it in use, with its findings and those of its source."""
    request = Request("build")
    with connect(None, project.warehouse) as connection, ExitStack() as ending:
        state = read_state(project, request, connection, None)
        run = FullRun(project, request, state, None, connection, Progress(), ending)
        run.do_steps(make_plan(request, state))
        return active_model(project, run.store, name), findings_on(run.store, project, name)
