"""What a plan's steps leave for the reports and the copies, and what the last run's may spare them."""

from dataclasses import dataclass

from pyscore.compile.mart import Mart
from pyscore.compile.outline import Outline
from pyscore.compile.views import Compiled
from pyscore.plans.fingerprints import OUTPUTS, State
from pyscore.plans.last_run import LastRun, Products, copy_stamps
from pyscore.reports.reader import Reader
from pyscore.runs.active_model import ActiveModel
from pyscore.settings.project import FILE_NAME, ProjectSettings


@dataclass(frozen=True)
class ModelOutput:
    """A model as the run leaves it."""

    active: ActiveModel
    # The number of the version that waits to be promoted, if there is one.
    challenger_version: int | None
    outline: Outline
    # The run's one reader of its views, which holds each summary that it has computed. None if the model keeps its
    # page and its part of the copies.
    reader: Reader | None
    # What spares the next run compiling it, as `Products.compiled` holds it.
    compiled: str | None


@dataclass(frozen=True)
class Outputs:
    """The models in the order of pyscore.toml, the views that rank them, and the mart."""

    models: dict[str, ModelOutput]
    ranking: Compiled
    mart: Mart


def reusable_products(project: ProjectSettings, state: State, last: LastRun | None) -> Products:
    """Return as much of what the last run made as would come out the same from the same inputs."""
    if last is None or OUTPUTS not in state.stored:
        return Products()
    before = state.stored[OUTPUTS]
    today = state.today[OUTPUTS]
    if before.program != today.program:
        return Products()
    templates_before, templates_today = (side.data | {FILE_NAME: ""} for side in (before, today))
    if (before.settings, templates_before) != (today.settings, templates_today) or last.copies != copy_stamps(project):
        return Products(last.products.digests, last.products.compiled)
    return last.products
