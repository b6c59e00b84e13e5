"""`backup` and `restore`: the whole warehouse as one checked file, and the way back."""

import os
import shutil
from contextlib import ExitStack
from pathlib import Path

import duckdb

from pyscore.errors import InputError, PyscoreError, listing
from pyscore.plans.last_run import stamps
from pyscore.progress import Progress
from pyscore.settings.project import ProjectSettings
from pyscore.warehouse.books import backup_files as files
from pyscore.warehouse.books.backup_files import Contents
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.database import blaming, connect, literal, log_of, reading
from pyscore.warehouse.run_log import now, record_run
from pyscore.warehouse.store import Store


def backup(project: ProjectSettings, file: Path, progress: Progress) -> Path:
    """Write the warehouse to a file, which appears whole or not at all. The warehouse is only read."""
    if not file.parent.is_dir():
        raise InputError(f"there is no folder {file.parent}. Create it, or choose another file.")
    is_a_database = file.resolve() in [path.resolve() for path in project.database_files()]
    if is_a_database or (file.exists() and not (file.is_file() and files.is_sealed(file))):
        raise InputError(f"{file} is no backup of pyscore's, so it will not be replaced. Name a new file.")
    with files.aside_of(file) as new, progress.working("Copying the warehouse"):
        contents = files.copy_whole(project.warehouse_path, new, project.warehouse)
        if file.exists() and (lacking := _contents_of(file, project).closings_lacking_in(contents)):
            raise InputError(
                f"{file} has the closing of {lacking[-1]}, which the warehouse lacks, so it will not be replaced. "
                f"Name a new file, or run `pyscore restore {file}` if the warehouse was lost."
            )
        files.seal(new)
        files.put_in_place(new, file)
    return file


def restore(project: ProjectSettings, file: Path, progress: Progress) -> Path:
    """Put a backup in the warehouse's place, in one step. What stood there is kept beside it."""
    started = now()
    warehouse = project.warehouse_path.resolve()
    warehouse.parent.mkdir(parents=True, exist_ok=True)
    with files.aside_of(warehouse) as new, progress.working("Restoring the warehouse"):
        files.unseal(file, new)
        with connect(new, project.warehouse) as connection:
            restored = Contents.of(Store(Catalog(connection)))
            record_run(connection, "restore", started, ("ok", 0, None))
            connection.execute("CHECKPOINT")
        if restored.names.isdisjoint(map(str.casefold, [*project.models, *project.sources])):
            raise InputError(
                f"{file} is of another project: pyscore.toml has none of its models and sources, which are "
                f"{listing(sorted(restored.names))}. Choose another backup, or put back its pyscore.toml first."
            )
        kept = warehouse.with_name(f"before-restore-{started:%Y%m%dT%H%M%S%f}-{warehouse.name}")
        if (present := _present_contents(project, progress)) is None:
            _replace_what_is_lost(warehouse, new, kept, progress)
        else:
            _require_the_same_warehouse(file, present, restored)
            _replace(project, new, kept)
            lacking = present.closings_lacking_in(restored)
            only_there = f", with the closing of {', '.join(lacking)}, which the backup lacks" if lacking else ""
            progress.note(f"the warehouse as it was is kept as the backup {kept}{only_there}.")
    return warehouse


def _contents_of(file: Path, project: ProjectSettings) -> Contents:
    with connect(None, project.warehouse) as connection, blaming(f"{file} cannot be read", "Name a new file."):
        connection.execute(f"ATTACH {literal(str(file))} AS pyscore_backup (READ_ONLY); USE pyscore_backup")
        return Contents.of(Store(Catalog(connection)))


def _present_contents(project: ProjectSettings, progress: Progress) -> Contents | None:
    """Write the warehouse's log into its file, and return what it holds. None if it is gone or damaged."""
    if not project.warehouse_path.exists():
        return None
    try:
        with connect(project.warehouse_path, project.warehouse, progress=progress) as connection:
            connection.execute("CHECKPOINT")
            store = Store(Catalog(connection))
            return Contents.of(store) if store.exists else None
    except (InputError, duckdb.Error):  # a file that is in use raises neither
        return None


def _require_the_same_warehouse(file: Path, present: Contents, restored: Contents) -> None:
    """Refuse another warehouse's backup, unless this one has no books yet, as after a loss and a new build."""
    if present.created_at != restored.created_at and present.closings:
        raise InputError(
            f"{file} is of another warehouse, begun at {restored.created_at[:16]} UTC, and this one has closings of "
            "its own. Choose another backup, or move the warehouse away first. It is as it was."
        )


def _replace(project: ProjectSettings, new: Path, kept: Path) -> None:
    """Keep the warehouse as a backup, and replace it while a reader's lock keeps every writer out."""
    warehouse = project.warehouse_path.resolve()
    before = stamps([warehouse])
    with files.aside_of(warehouse.with_name("before-restore")) as copy:
        shutil.copyfile(warehouse, copy)
        files.seal(copy)
        files.put_in_place(copy, kept)
    with ExitStack() as lock:
        lock.enter_context(reading(warehouse, project.warehouse))
        if stamps([warehouse]) != before or log_of(warehouse).exists():
            raise PyscoreError("another program wrote to the warehouse meanwhile, so it is left alone. Try again.")
        if os.name == "nt":  # which replaces no open file
            lock.close()
        files.put_in_place(new, warehouse)


def _replace_what_is_lost(warehouse: Path, new: Path, kept: Path, progress: Progress) -> None:
    """Move aside a file that is no sound warehouse, and its log, which would be replayed into the restored one."""
    for path, aside in ((log_of(warehouse), log_of(kept)), (warehouse, kept)):
        if path.exists():
            path.replace(aside)
            progress.note(f"{path.name} is of no sound warehouse, and is kept as {aside}.")
    files.put_in_place(new, warehouse)
