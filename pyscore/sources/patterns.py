"""The files that a source's `path` names: one file, those that match a pattern, or those in a folder."""

import glob
from collections.abc import Iterable
from pathlib import Path

from pyscore.errors import InputError, suggestion

DELTA_LOG = "_delta_log"
# By the files that give them away, the other formats that keep deleted rows among their Parquet files.
_UNREAD_TABLES = {"metadata/*.metadata.json": "an Iceberg table", ".hoodie": "a Hudi table"}


def is_delta_table(path: Path) -> bool:
    """Return whether a path is the folder of a Delta table."""
    return (path / DELTA_LOG).is_dir()


def top_folder(pattern: Path) -> Path:
    """Return the folder in which a path's files are looked for. It is taken literally, even if it has brackets."""
    pattern = pattern.absolute()
    return next(folder for folder in [pattern, *pattern.parents] if folder.is_dir())


def matching_files(pattern: Path) -> list[Path]:
    """List the files that a path names, in order, or raise an error if there are none.

    For a Delta table these are the files of its log, which say what it holds.
    """
    if is_delta_table(pattern):
        return _files_in(pattern / DELTA_LOG)
    top = top_folder(pattern)
    relative = str(pattern.absolute().relative_to(top))
    if pattern.is_file():
        found = [pattern]
    elif pattern.is_dir():
        found = _files_in(top)
    elif glob.has_magic(relative):
        found = sorted(path for path in top.glob(relative) if path.is_file() and path.name[0] not in ".~")
    else:
        found = []
    if not found and pattern.is_dir():
        raise InputError(f"the folder {pattern} holds no file. Correct the path.")
    if not found:
        neighbours = [path.name for path in pattern.parent.iterdir()] if pattern.parent.is_dir() else []
        raise InputError(
            f"there is no file {pattern}. {suggestion(pattern.name, neighbours) if neighbours else 'Correct the path.'}"
        )
    refuse_files_of_tables(found)
    return found


def _files_in(folder: Path) -> list[Path]:
    """List a folder's files at any depth, less the hidden ones and a writer's own, such as _SUCCESS and _temporary."""

    def is_data(name: str) -> bool:
        return name[0] not in ".~_" or (name[0] == "_" and "=" in name)

    paths = (path for path in folder.rglob("*") if all(map(is_data, path.relative_to(folder).parts)))
    return sorted(filter(Path.is_file, paths))


def refuse_files_of_tables(files: Iterable[Path]) -> None:
    """Refuse the files of a table that has a log, since only that tells its rows from the deleted ones."""
    folders = {folder.resolve() for folder in {file.parent for file in files}}
    for folder in sorted(folders.union(*(folder.parents for folder in folders))):
        if is_delta_table(folder):
            raise InputError(
                f"{folder} is a Delta table, whose files also hold its deleted rows. Give a source that folder itself "
                "as its `path`, with no pattern."
            )
        for sign, name in _UNREAD_TABLES.items():
            if any(folder.glob(sign)):
                raise InputError(
                    f"{folder} is {name}, whose files also hold its deleted rows. Read it through a Spark `target`, or "
                    "export its rows as Parquet."
                )
