"""A memo of what the last run read and wrote, by which the next one knows what it may skip.

It is a file beside the warehouse, and holds only while nobody else has written to that. Losing it costs only time.
"""

import hashlib
import json
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import duckdb

from pyscore.errors import InputError
from pyscore.resources import resource
from pyscore.settings.project import ProjectSettings
from pyscore.sources.patterns import matching_files
from pyscore.warehouse.database import Connection


def digests(files: Iterable[Path]) -> dict[str, str]:
    """Of their content, since a file can be rewritten with the same size and time."""
    found = {}
    for each in filter(Path.is_file, files):
        with each.open("rb") as file:
            found[str(each)] = hashlib.file_digest(file, "sha256").hexdigest()
    return found


def stamps(files: Iterable[Path]) -> dict[str, list[int]]:
    found = {str(each): each.stat() for each in files if each.is_file()}
    return {name: [each.st_ino, each.st_size, each.st_mtime_ns, each.st_ctime_ns] for name, each in found.items()}


def database_stamp(path: Path) -> dict[str, list[int]] | None:
    """Any commit changes it. None on a file system that keeps whole seconds."""
    found = stamps([path, path.with_name(f"{path.name}.wal")])
    if str(path) not in found or found[str(path)][2] % 1_000_000_000 == 0:
        return None
    return {name: each for name, each in found.items() if each[1]}


@cache
def _program() -> dict[str, str]:
    """Not its version number, which a change in a checkout leaves alone."""
    shipped = [*resource("sql").rglob("*"), *resource("templates").rglob("*")]
    return digests(sorted([*Path(__file__).parents[1].rglob("*.py"), *shipped]))


@dataclass(frozen=True)
class Inputs:
    """`setup` is a digest of the program, the settings and the templates. `files` has each source's digests."""

    setup: str
    files: dict[str, dict[str, str]]
    # Only where a history of scores is kept by it.
    run_date: str | None

    @classmethod
    def of(cls, project: ProjectSettings, run_date: str) -> "Inputs":
        templates = digests(sorted(project.locate(project.templates).rglob("*"))) if project.templates else {}
        setup = repr([_program(), duckdb.__version__, time.tzname, project, templates])
        keeps_history = any(each.history for each in project.operations.values())
        files = {name: digests(own) for name, own in _source_files(project).items()}
        return cls(hashlib.sha256(setup.encode()).hexdigest(), files, run_date if keeps_history else None)

    def added_since(self, before: "Inputs", source: str) -> list[Path] | None:
        """The files after those that the source had then. None if it has changed in any other way."""
        old, new = (list(each.files.get(source, {}).items()) for each in (before, self))
        return [Path(name) for name, _ in new[len(old) :]] if old and new[: len(old)] == old else None


def _source_files(project: ProjectSettings) -> dict[str, list[Path]]:
    found = {}
    for name, source in project.sources.items():
        with suppress(InputError):  # the reader says which file is absent
            if source.path is not None:
                found[name] = matching_files(project.locate(source.path))
    return found


def source_stamps(project: ProjectSettings) -> dict[str, list[int]]:
    return stamps(each for own in _source_files(project).values() for each in own)


def _outputs(project: ProjectSettings) -> Iterator[Path]:
    yield from project.reports_path.rglob("*.html")
    if project.publish and project.publish.duckdb:
        yield from (project.locate(project.publish.duckdb + ending) for ending in ("", ".wal"))
    if project.publish and project.publish.parquet:
        yield from project.locate(project.publish.parquet).rglob("*")


@dataclass(frozen=True)
class LastRun:
    inputs: Inputs
    model_files: list[str]
    model_digests: dict[str, str]
    view_digests: list[str]
    # The run's result; what a repeat of it says; and the first page, as it reads when no figure has changed.
    result: dict[str, Any]
    told: list[tuple[str, dict[str, Any]]]
    quiet_index: str
    warehouse: dict[str, list[int]] | None = None
    outputs: dict[str, list[int]] | None = None

    @classmethod
    def read(cls, project: ProjectSettings, today: Inputs) -> "LastRun | None":
        """Called under the warehouse's lock, before anything is written."""
        try:
            document = json.loads(_memo_of(project).read_bytes())
            last = cls(**document | {"inputs": Inputs(**document["inputs"])})
        except (OSError, ValueError, TypeError, KeyError):
            return None
        is_untouched = last.warehouse is not None and last.warehouse == database_stamp(project.warehouse_path)
        return last if is_untouched and last.inputs.setup == today.setup else None

    def stands(self, project: ProjectSettings, today: Inputs) -> bool:
        """Whether a run would find and leave everything as it is."""
        return (
            json.dumps(asdict(self.inputs)) == json.dumps(asdict(today))  # in the files' order too
            and self.model_digests == digests(map(Path, self.model_files))
            and self.outputs == stamps(_outputs(project))
        )

    def save(self, project: ProjectSettings, connection: Connection) -> None:
        """Called last, under the lock. After the checkpoint, closing the warehouse writes nothing more."""
        with suppress(OSError, duckdb.Error):
            connection.execute("CHECKPOINT")
            last = replace(self, warehouse=database_stamp(project.warehouse_path), outputs=stamps(_outputs(project)))
            _memo_of(project).write_text(json.dumps(asdict(last), default=str))


def _memo_of(project: ProjectSettings) -> Path:
    return project.warehouse_path.with_name(f".{project.warehouse_path.name}.last-run")
