"""`demo`: writes the example project with its synthetic data, and builds it."""

from datetime import date, timedelta
from pathlib import Path

from pyscore.commands.build import build
from pyscore.errors import InputError
from pyscore.plans.steps import Booking, Request
from pyscore.progress import Progress
from pyscore.resources import resource
from pyscore.runs.results import RunResult
from pyscore.runs.transaction import run
from pyscore.settings.project import FILE_NAME, ProjectSettings, open_project
from pyscore.synthetic.instalments import TODAY
from pyscore.synthetic.lender import lender_tables
from pyscore.writers.result_files import write_file

_PROVISION = "provisions"
_NOTE = "pyscore demo"


def demo(folder: Path, progress: Progress) -> RunResult:
    """Write the example project into a folder that is empty or holds it already, and build it."""
    example = resource("warehouse")
    files = {
        path.relative_to(example): path.read_bytes() for path in [example / FILE_NAME, *example.glob("queries/*.sql")]
    }
    settings = folder / FILE_NAME
    is_the_demo = settings.is_file() and settings.read_bytes() == files[Path(FILE_NAME)]
    if (
        not is_the_demo
        and folder.exists()
        and (folder.is_file() or any(not path.name.startswith(".") for path in folder.iterdir()))
    ):
        raise InputError(
            f"{folder} holds files other than an unchanged demo, and nothing there will be replaced. "
            "Name a new folder, or run `pyscore build` in that one."
        )
    with progress.working("Writing the synthetic lender"):
        for file, content in files.items():
            if not (folder / file).exists():
                (folder / file).parent.mkdir(parents=True, exist_ok=True)
                (folder / file).write_bytes(content)
        for name, table in lender_tables().items():
            path = folder / "data" / (f"{name}.parquet" if name in ("snapshots", "ledger") else f"{name}.csv")
            if not path.exists():
                path.parent.mkdir(parents=True, exist_ok=True)
                write_file(table, path)
    return build_example(open_project(folder), progress)


def build_example(project: ProjectSettings, progress: Progress) -> RunResult:
    """Build the example. A new warehouse gets two closings, so that there is a movement to show."""
    if project.warehouse_path.exists():
        return build(project, progress)
    december = TODAY.astype(date)
    november = december - timedelta(december.day)
    booking = Booking([_PROVISION], december, closes_first=[november], note=_NOTE)
    return run(project, Request("build", booking=booking), progress)
