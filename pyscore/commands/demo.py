"""`demo`: writes the example project with its synthetic data, and builds it."""

from pathlib import Path

from pyscore.commands.output import write_file
from pyscore.commands.project import open_project
from pyscore.commands.run import RunResult, build
from pyscore.errors import InputError
from pyscore.progress import Progress
from pyscore.resources import resource
from pyscore.settings.project import FILE_NAME
from pyscore.synthetic.lender import lender_tables


def demo(folder: Path, progress: Progress) -> RunResult:
    example = resource("warehouse")
    files = {
        each.relative_to(example): each.read_bytes() for each in [example / FILE_NAME, *example.glob("queries/*.sql")]
    }
    settings = folder / FILE_NAME
    is_the_demo = settings.is_file() and settings.read_bytes() == files[Path(FILE_NAME)]
    if (
        not is_the_demo
        and folder.exists()
        and (folder.is_file() or any(not each.name.startswith(".") for each in folder.iterdir()))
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
            path = folder / "data" / (f"{name}.parquet" if name == "snapshots" else f"{name}.csv")
            if not path.exists():
                path.parent.mkdir(parents=True, exist_ok=True)
                write_file(table, path)
    return build(open_project(folder), progress)
