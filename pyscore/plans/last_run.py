"""The receipt of the last run: what it said and made, and the size and time of each file that it left.

The warehouse's fingerprints hold only while nobody else writes to it, and only a file beside it can show that.
Losing the receipt costs one full run.
"""

import json
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import duckdb

from pyscore.settings.project import ProjectSettings
from pyscore.warehouse.database import Connection, log_of

Stamps = dict[str, list[int]]
# The schema and name of each table in the copies, and the models that have rows in it.
CopiedTables = list[tuple[str, str, list[str]]]


def stamps(files: Iterable[Path]) -> Stamps:
    """Return the inode, size and times of each file that exists, of which any write changes one."""
    found = {str(file): file.stat() for file in files if file.is_file()}
    return {name: [stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns] for name, stat in found.items()}


def database_stamp(path: Path) -> Stamps | None:
    """Return a value that any commit changes, or None on a file system that keeps whole seconds."""
    found = stamps([path, log_of(path)])
    if str(path) not in found or found[str(path)][2] % 1_000_000_000 == 0:
        return None
    return {name: stamp for name, stamp in found.items() if stamp[1]}


@dataclass(frozen=True)
class Products:
    """What a run made, as far as the next can use it again for the models that it keeps. It is plain JSON."""

    # By schema and name, a hash of all that each view was made from.
    digests: dict[str, dict[str, str]] = field(default_factory=dict)
    # By model, its views' SQL and its rules for rows, as JSON.
    compiled: dict[str, str] = field(default_factory=dict)
    # By model, the fields of its `Outline`, and its page as JSON.
    outlines: dict[str, dict[str, Any]] = field(default_factory=dict)
    pages: dict[str, str] = field(default_factory=dict)
    # By path within the reports, the time that each model's page shows.
    written_at: dict[str, str] = field(default_factory=dict)
    copied: CopiedTables = field(default_factory=list)


@dataclass(frozen=True)
class LastRun:
    """What a run with nothing to do repeats, and the stamps which show that nothing has been written since."""

    run: int
    # Each model's result, and the first page as it reads when no figure has changed.
    models: list[dict[str, Any]]
    quiet_index: str
    products: Products
    reports: Stamps
    copies: Stamps
    warehouse: Stamps | None = None

    @classmethod
    def read(cls, project: ProjectSettings) -> "LastRun | None":
        """Return the receipt, unless the warehouse has been written to since. Call this before the first write."""
        try:
            fields = json.loads(_path(project).read_bytes())
            last = cls(**fields | {"products": Products(**fields["products"])})
        except (OSError, ValueError, TypeError, KeyError):
            return None
        return last if last.warehouse is not None and last.warehouse == database_stamp(project.warehouse_path) else None

    def save(self, project: ProjectSettings, connection: Connection) -> None:
        """Call this last, under the lock. After the checkpoint, closing the warehouse writes nothing more."""
        with suppress(OSError, duckdb.Error):
            connection.execute("CHECKPOINT")
            stamped = replace(self, warehouse=database_stamp(project.warehouse_path))
            _path(project).write_text(json.dumps(stamped, default=vars))


def report_stamps(project: ProjectSettings) -> Stamps:
    """Return the stamps of the pages."""
    return stamps(project.reports_path.rglob("*.html"))


def copy_stamps(project: ProjectSettings) -> Stamps:
    """Return the stamps of the copies for BI tools."""
    found: Stamps = {}
    if project.publish and project.publish.duckdb:
        found |= stamps(project.locate(project.publish.duckdb + ending) for ending in ("", ".wal"))
    if project.publish and project.publish.parquet:
        # The last of a stamp's times also moves when a run links to a file that it keeps.
        found |= {
            name: stamp[:-1] for name, stamp in stamps(project.locate(project.publish.parquet).rglob("*")).items()
        }
    return found


def _path(project: ProjectSettings) -> Path:
    return project.warehouse_path.with_name(f".{project.warehouse_path.name}.last-run")
