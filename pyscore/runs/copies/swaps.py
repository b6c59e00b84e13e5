"""Puts a copy that was written aside in the place of the one that readers have."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import duckdb

from pyscore.errors import NotCopiedError, PyscoreError
from pyscore.warehouse.database import log_of

STAMP_FILE = "_published.json"
_ASIDE = ".pyscore-"


def is_clutter(path: Path) -> bool:
    """Return whether a folder may hold this and still count as empty."""
    return path.name == "lost+found" or _ASIDE in path.name


def _swaps_file_by_file(folder: Path) -> bool:
    """Return whether a folder's files must be replaced one at a time.

    Windows cannot replace a link to a folder, and nothing can replace a mount point.
    """
    is_fixed = os.path.ismount(folder) or not os.access(folder.parent, os.W_OK)
    return os.name == "nt" or (is_fixed and folder.is_dir())


def aside_of(target: Path, run: int, is_folder: bool) -> Path:
    """Return a path at which to write a target's new copy, and remove those that earlier runs left.

    It is called while the warehouse is locked, so no other run is using them.
    """
    home = target if is_folder and _swaps_file_by_file(target) else target.parent
    home.mkdir(parents=True, exist_ok=True)
    for stale in written_aside(target, home):
        if stale.resolve() != target.resolve():
            remove(stale)
    return home / f".{target.name}{_ASIDE}{run}-{os.getpid()}"


def written_aside(target: Path, home: Path) -> list[Path]:
    """List what runs have written for a target in a folder. A target that is a link leads to one of these."""
    return [path for path in home.iterdir() if path.name.startswith(f".{target.name}{_ASIDE}")] if home.is_dir() else []


def replace_database(new: Path, target: Path) -> None:
    """Replace a DuckDB file. Its log goes first, since that would be replayed into the new one."""
    log_of(target).unlink(missing_ok=True)
    new.replace(target)


def replace_folder(new: Path, target: Path) -> None:
    """Replace a folder, in one step by a link where the file system allows. The old one goes at the next run."""
    if new.parent == target or not _linked(new, target):
        _replace_files(new, target)


def _linked(new: Path, target: Path) -> bool:
    link, old = (new.with_name(f"{new.name}-{ending}") for ending in ("link", "old"))
    try:
        link.symlink_to(new.name, target_is_directory=True)
        if target.exists() and not target.is_symlink():
            target.rename(old)
        link.replace(target)
    except OSError:
        link.unlink(missing_ok=True)
        return False
    return True


def _replace_files(new: Path, target: Path) -> None:
    """Replace a folder's files one at a time. Each file is whole at every moment. The stamp comes last."""
    target.mkdir(exist_ok=True)
    if not (target / STAMP_FILE).exists():  # marks the folder as ours, should this run die
        (target / STAMP_FILE).write_text("{}")
    files = [*sorted(file.relative_to(new) for file in new.glob("*/*.parquet")), Path(STAMP_FILE)]
    for stale in [file for file in target.glob("*/*.parquet") if file.relative_to(target) not in files]:
        stale.unlink()
        with suppress(OSError):
            stale.parent.rmdir()
    for name in files:
        (path := target / name).parent.mkdir(exist_ok=True)
        arrived = path.with_name(f".{path.name}.partial")
        shutil.move(new / name, arrived)  # a copy, if the target is on another file system
        arrived.replace(path)
        arrived.unlink(missing_ok=True)  # renaming does nothing where both are links to a file that is kept
    remove(new)


def remove(path: Path) -> None:
    """Remove a file, a link or a whole folder, if it is there."""
    shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink(missing_ok=True)


@contextmanager
def replacing(target: Path) -> Iterator[None]:
    """Report a failure to replace a target after the commit as one that a refresh will mend."""
    try:
        yield
    except (OSError, duckdb.Error, PyscoreError) as error:
        cause = (error.strerror if isinstance(error, OSError) else None) or str(error).rstrip(".")
        raise NotCopiedError(
            f"the warehouse has this run's results, but {target} could not be replaced ({cause}), so its readers "
            "may still see the earlier ones. Check that no program holds it, that it may be written and that it is "
            "not mounted as a single file. Then run `pyscore refresh`."
        ) from None
