"""The receipt of the last run: what it said, and the size and time of each file that it left.

The warehouse's fingerprints hold only while nobody else writes to it, and only a file beside it can show that.
Losing the receipt costs one full run.
"""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import duckdb

from pyscore.settings.project import ProjectSettings
from pyscore.warehouse.database import Connection, log_of

Stamps = dict[str, list[int]]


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
class LastRun:
    """What a run with nothing to do repeats, and the stamps which show that nothing has been written since."""

    run: int
    # Each model's result, and the first page as it reads when no figure has changed.
    models: list[dict[str, Any]]
    quiet_index: str
    outputs: Stamps = field(default_factory=dict)
    warehouse: Stamps | None = None

    @classmethod
    def read(cls, project: ProjectSettings) -> "LastRun | None":
        """Return the receipt, unless the warehouse has been written to since. Call this before the first write."""
        try:
            last = cls(**json.loads(_path(project).read_bytes()))
        except (OSError, ValueError, TypeError):
            return None
        return last if last.warehouse is not None and last.warehouse == database_stamp(project.warehouse_path) else None

    def save(self, project: ProjectSettings, connection: Connection) -> None:
        """Call this last, under the lock. After the checkpoint, closing the warehouse writes nothing more."""
        with suppress(OSError, duckdb.Error):
            connection.execute("CHECKPOINT")
            _path(project).write_text(
                json.dumps(asdict(replace(self, warehouse=database_stamp(project.warehouse_path))))
            )


def output_stamps(project: ProjectSettings) -> Stamps:
    """Return the stamps of the reports and the copies."""
    return stamps(_outputs(project))


def _outputs(project: ProjectSettings) -> Iterator[Path]:
    yield from project.reports_path.rglob("*.html")
    if project.publish and project.publish.duckdb:
        yield from (project.locate(project.publish.duckdb + ending) for ending in ("", ".wal"))
    if project.publish and project.publish.parquet:
        yield from project.locate(project.publish.parquet).rglob("*")


def _path(project: ProjectSettings) -> Path:
    return project.warehouse_path.with_name(f".{project.warehouse_path.name}.last-run")
