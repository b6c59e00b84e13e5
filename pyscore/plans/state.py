"""Takes today's fingerprints, and reads and writes the stored ones.

A night on which nothing has changed needs nothing else, so the modules that parse SQL are imported only on demand.
"""

import hashlib
import json
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path
from typing import Any

import duckdb

from pyscore.errors import InputError, concerning
from pyscore.plans.fingerprints import GIVEN_FILE, OUTPUTS, Fingerprint, State, Subject, Version, Versions, digest_of
from pyscore.plans.last_run import LastRun, Stamps, copy_stamps, report_stamps, stamps
from pyscore.plans.steps import Plan, Request
from pyscore.resources import resource
from pyscore.settings.project import FILE_NAME, ProjectSettings
from pyscore.sources.patterns import matching_files
from pyscore.warehouse.database import Connection
from pyscore.warehouse.formats import require_known_format

# The ownership mark is written out, since the module that defines it imports the SQL parser.
_TABLES = """
    SELECT schema_name, table_name FROM duckdb_tables()
    WHERE database_name = current_database() AND schema_name IN ('pyscore', 'source') AND comment LIKE '% [pyscore]'
"""


def read_state(project: ProjectSettings, request: Request, connection: Connection, last: LastRun | None) -> State:
    """Return all that the planner needs. `last` is the last run's receipt, if that still holds."""
    tables = set(connection.execute(_TABLES).fetchall())

    def rows(table: str, columns: str) -> list[tuple[Any, ...]]:
        listed = f"SELECT {columns} FROM pyscore.{table} ORDER BY rowid"
        return connection.execute(listed).fetchall() if ("pyscore", table) in tables else []

    for (version,) in rows("format", "version"):
        require_known_format("this warehouse", version)
    if not project.sources and not project.models:
        raise InputError("pyscore.toml declares no source and no model. `pyscore init` writes a starting point.")
    stored, known_versions = _parsed(rows("fingerprints", "kind, name, version, fingerprint"))
    listed = rows("models", "model, version, active, challenger")
    if any((model, number) not in known_versions for model, number, *_ in listed):
        from pyscore.plans.stored_versions import of_earlier_releases

        known_versions = of_earlier_releases(project, connection) | known_versions
    versions = _by_model(listed, known_versions)
    settings_digest = _digest_of_settings(project)
    if last is not None and _still_declared(project, stored, settings_digest):
        declared = dict(stored)
    else:
        from pyscore.plans.declared import declared_fingerprints

        declared = declared_fingerprints(project, connection, versions, _program())
    copies = frozenset(name for (name,) in rows("sources", "source") if ("source", name) in tables)
    closings = {model.casefold(): str(run) for model, run in rows("closings", "model, run")}
    today = {}
    for subject, fingerprint in declared.items():
        if subject.kind == "model":
            today[subject] = replace(fingerprint, data=_model_data(project, request, subject.name, closings))
        elif subject.kind == "source" and subject.name in copies and not request.reads_files:
            today[subject] = replace(fingerprint, data=stored[subject].data if subject in stored else {})
        elif subject.kind == "source":
            today[subject] = _with_files(project, subject.name, fingerprint)
    templates = sorted(project.locate(project.templates).rglob("*")) if project.templates else []
    is_as_written = last is None or (last.reports, last.copies) == (report_stamps(project), copy_stamps(project))
    today[OUTPUTS] = replace(
        declared[OUTPUTS],
        data={FILE_NAME: settings_digest} | _digests(templates, project.folder),
        unsteady=None if is_as_written else "a report or a copy is not as the last run left it",
    )
    doubt = None if last else "the warehouse may have been written to since the last run"
    imported = {}
    if request.imports:
        from pyscore.plans.stored_versions import of_import

        imported = {name: of_import(project, model, today) for name, model in request.imports.items()}
    return State(today, stored, versions, doubt, copies, imported, project.is_apart)


def _still_declared(project: ProjectSettings, stored: Mapping[Subject, Fingerprint], settings_digest: str) -> bool:
    """Return whether the stored fingerprints have today's settings and lineage. A target's views can change unseen."""
    return (
        len(stored) == len(project.sources) + len(project.models) + 1
        and (stored[OUTPUTS].program, stored[OUTPUTS].data[FILE_NAME]) == (_program(), settings_digest)
        and not any(source.target for source in project.sources.values())
    )


def store_fingerprints(
    project: ProjectSettings, connection: Connection, state: State, plan: Plan, made: Mapping[tuple[str, int], Version]
) -> None:
    """Replace the warehouse's fingerprints by those that hold once the plan is done. It has `made` these versions."""
    from pyscore.plans.declared import declared_fingerprints

    known = {
        (name, number): version
        for name, model_versions in state.versions.items()
        for number, version in model_versions.by_number.items()
    }
    listed = connection.execute("SELECT model, version, active, challenger FROM pyscore.models").fetchall()
    versions = _by_model(listed, known | dict(made))
    declared = declared_fingerprints(project, connection, versions, _program())
    in_use = {
        name: model_versions.active for name, model_versions in versions.items() if model_versions.active is not None
    }
    for (name, number), version in made.items():
        built_from = declared[Subject("model", name)].built_from
        ids_in_use = {other: in_use[other].id_for(matter) for other, matter in built_from.items() if other in in_use}
        known[name, number] = replace(version, stored_beside=ids_in_use)
    rows: list[tuple[Any, ...]] = [("version", *key, version) for key, version in known.items()]
    # They are stored in the order of a run, so that the next plan can take that from here.
    actions = {step.subject: step.action for step in plan}
    for subject in (subject for subject in declared if actions[subject] != "skip"):
        fingerprint = replace(declared[subject], data=state.today[subject].data)
        if subject.kind == "source" and actions[subject] == "republish":
            fingerprint = replace(fingerprint, unsteady="the last run did not read its rows")
        rows.append((*subject, None, fingerprint))
    values = [part for *key, record in rows for part in (*key, json.dumps(asdict(record), ensure_ascii=False))]
    connection.execute("DELETE FROM pyscore.fingerprints")
    connection.execute(f"INSERT INTO pyscore.fingerprints VALUES {', '.join(['(?, ?, ?, ?)'] * len(rows))}", values)


def source_stamps(project: ProjectSettings) -> Stamps:
    """Return the size and times of every source's files."""
    files = []
    for name in project.sources:
        with suppress(InputError):  # taking the fingerprints says which file is absent
            files += _source_files(project, name)
    return stamps(files)


def _source_files(project: ProjectSettings, name: str) -> list[Path]:
    path = project.sources[name].path
    with concerning(f"source '{name}'"):
        files = [] if path is None else matching_files(project.locate(path))
    # SQLite may keep its latest rows in a log beside the file.
    logs = (file.with_name(f"{file.name}-wal") for file in files)
    return [*files, *(log for log in logs if log.is_file() and log.stat().st_size)]


def _parsed(rows: Iterable[tuple[Any, ...]]) -> tuple[dict[Subject, Fingerprint], dict[tuple[str, int], Version]]:
    subjects = {}
    versions = {}
    for kind, name, number, text in rows:
        fields = json.loads(text)
        if kind == "version":
            versions[name, number] = Version(**fields)
        else:
            subjects[Subject(kind, name)] = Fingerprint(
                **fields | {"reads": [Subject(*read) for read in fields["reads"]]}
            )
    return subjects, versions


def _by_model(listed: Iterable[tuple[Any, ...]], known: Mapping[tuple[str, int], Version]) -> dict[str, Versions]:
    found: dict[str, Versions] = {}
    for model, number, is_active, is_challenger in listed:
        version = known[model, number]
        model_versions = found.get(model, Versions())
        found[model] = Versions(
            model_versions.by_number | {number: version},
            version if is_active else model_versions.active,
            version if is_challenger else model_versions.challenger,
        )
    return found


def _with_files(project: ProjectSettings, name: str, fingerprint: Fingerprint) -> Fingerprint:
    if name in project.frames:
        # No two DataFrames are taken to be the same.
        return replace(fingerprint, data={"the DataFrame": str(time.time_ns())})
    return replace(fingerprint, data=_digests(_source_files(project, name), project.folder))


def _model_data(project: ProjectSettings, request: Request, name: str, closings: Mapping[str, str]) -> dict[str, str]:
    data = {"the run date": str(request.run_date)} if project.operations[name].history else {}
    if name.casefold() in closings:
        data["its latest closing"] = closings[name.casefold()]
    if file := project.models[name].model_file():
        for digest in _digests([project.locate(file)], project.folder).values():  # none if the file is gone
            data[GIVEN_FILE] = digest
    return data


def _digests(files: Iterable[Path], folder: Path) -> dict[str, str]:
    """Hash the content of each file, since one can be rewritten with the same size and time."""
    found = {}
    for path in filter(Path.is_file, files):
        name = path.relative_to(folder) if path.is_relative_to(folder) else path
        with path.open("rb") as file:
            found[name.as_posix()] = hashlib.file_digest(file, "sha256").hexdigest()
    return found


def _digest_of_settings(project: ProjectSettings) -> str:
    """Hash all of the settings, so that an unchanged project's declared fingerprints need not be taken again."""
    return digest_of([repr(replace(project, frames={})), [model.resolved() for model in project.models.values()]])


@cache
def _program() -> str:
    """Hash pyscore's own files, since a change in a checkout leaves the version number alone."""
    content = hashlib.sha256()
    for folder, pattern in (
        (Path(__file__).parents[1], "*.py"),
        (resource("sql"), "*.*"),
        (resource("templates"), "*.*"),
    ):
        for path in sorted(folder.rglob(pattern), key=str):
            content.update(path.read_bytes())
    return digest_of([content.hexdigest(), duckdb.__version__, time.tzname])
