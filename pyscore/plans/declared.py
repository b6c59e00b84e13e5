"""Takes the part of each fingerprint that follows from pyscore.toml: the settings, and what is read."""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from functools import cache

from pyscore.compile.derive import needed_for
from pyscore.errors import concerning, loosely
from pyscore.plans.fingerprints import OUTPUTS, Fingerprint, Subject, Tables, Versions
from pyscore.plans.graph import Graph, in_order, sources_under, upstream
from pyscore.plans.lineage import OF_THE_USER, VOLATILE, UsersObjects, needs, unsteady_input
from pyscore.settings.features import TermSettings
from pyscore.settings.model import ModelSettings
from pyscore.settings.project import ProjectSettings
from pyscore.settings.sources import READING_SETTINGS
from pyscore.warehouse.database import Connection

# The settings that say which rows and columns a source has. Where they come from is data, not a setting.
DEFINING_SETTINGS = (
    *("key", "query", "snapshots", "observations", "workouts"),
    *("types", "sample_rows", "time_zone", "period_codes"),
)
_MACROS = f"SELECT function_name FROM duckdb_functions() WHERE {OF_THE_USER}"
# The columns of a model's views that a cut-off or a scale of points can change, and the words that name such things.
_DECISION_COLUMNS = ("decision", "score", "points", "votes", "model_version")
_DECISION_WORDS = re.compile(r"decision|\bscore\b|points|reason|votes|cutoff|model_version", re.IGNORECASE)
_ALL_COLUMNS = re.compile(r"\*\s*(,|from\b|exclude\b|replace\b)|(\A|\()\s*from\b|columns\s*\(", re.IGNORECASE)


def declared_fingerprints(
    project: ProjectSettings, connection: Connection, versions: Mapping[str, Versions], program: str
) -> dict[Subject, Fingerprint]:
    """Return each subject's fingerprint without its data, in the order of a run."""
    users = UsersObjects.read(project, connection)
    graph = needs(project, users)
    named = needs(project)
    found: dict[Subject, Fingerprint] = {}
    macros = cache(lambda: [name.casefold() for (name,) in connection.execute(_MACROS).fetchall()])
    all_reads = _with_what_versions_read(graph, versions)
    for subject in in_order(all_reads):
        name = subject.name
        reads = all_reads[subject]
        if subject.kind == "source":
            readers = [model for model, settings in project.models.items() if name in settings.sources_needed()]
            settings = project.sources[name].resolved()
            # A model in use holds its source to the derived columns of its fit.
            pinned = [stored.get("source", {}).get("derive") for stored in _stored_settings(versions, readers)]
            unsteady = unsteady_input(project, name, users, reads) or _unsteady_sql([settings, pinned], macros)
            if watched := sorted({column for model in readers for column in project.operations[model].columns()}):
                settings["columns that models monitor or carry"] = watched
            found[subject] = Fingerprint(settings, program, reads=reads, unsteady=unsteady)
        else:
            model = project.models[name]
            in_use = [stored["model"] for stored in _stored_settings(versions, [name])]
            found[subject] = Fingerprint(
                project.operations[name].resolved(),
                program,
                reads=reads,
                unsteady=_unsteady_sql([model.resolved(), in_use], macros),
                fit_settings=fit_settings(project, graph, name),
                built_from=_built_from(project, graph, named, name),
                is_assembled=model.is_assembled(),
            )
    outputs = {"language": project.language, "currency": project.currency, "templates": project.templates}
    publish = project.publish and project.publish.resolved()
    return found | {OUTPUTS: Fingerprint({**outputs, "publish": publish, "env": project.environment}, program)}


def _with_what_versions_read(graph: Graph, versions: Mapping[str, Versions]) -> Graph:
    """Add the source, and a policy's model, of each version in use. After an edit or a rollback they may be others."""
    widened = {subject: list(reads) for subject, reads in graph.items()}
    for subject in (subject for subject in graph if subject.kind == "model"):
        for settings in _stored_settings(versions, [subject.name]):
            for read in (Subject(kind, settings["model"].get(kind, "")) for kind in ("source", "model")):
                if read in graph and read not in widened[subject] and subject not in upstream(widened, read):
                    widened[subject].append(read)
    return widened


def fit_settings(project: ProjectSettings, graph: Graph, name: str) -> Tables:
    """Return the settings that a model's fit depends on: its own, its source's, and those of the sources upstream.

    A default is left out unless writing it changes the fit, so that a release with new settings refits nothing.
    """
    model = project.models[name]
    under = sources_under(graph, name)
    tables: Tables = {"model": model.resolved()}
    for source in under:
        resolved = project.sources[source].resolved()
        source_settings = {
            key: value for key, value in resolved.items() if key in (*DEFINING_SETTINGS, *READING_SETTINGS)
        }
        if derive := _derive_read(project, model, source, under):
            source_settings["derive"] = derive
        if source == model.source:
            tables["source"] = source_settings
        elif source_settings := {key: value for key, value in source_settings.items() if key != "key"}:
            tables.setdefault("upstream", {})[source] = source_settings
    # The column of the periods is no feature, unless it is listed as one.
    if (
        (period := project.operations[name].period)
        and isinstance(model, TermSettings)
        and not model.names_its_columns()
    ):
        tables["period"] = period
    return tables


def _derive_read(project: ProjectSettings, model: ModelSettings, source: str, under: list[str]) -> dict[str, str]:
    """Return the derived columns of a source that may reach the model, by itself or through the other sources."""
    settings = project.sources[source]
    if source == model.source:
        read = [column for column in settings.derive if model.may_read(column) or column in (settings.key or [])]
    else:
        others = [project.sources[other] for other in under if other != source]
        text = json.dumps([other.resolved() for other in others], ensure_ascii=False)
        passes_all = source in model.sources_needed() or any(
            "*" in (other.query or "*") for other in others if not other.path
        )
        read = [
            column
            for column in settings.derive
            if loosely(column) in loosely(text) or (passes_all and model.may_read(column))
        ]
    with concerning(f"source '{source}'"):
        return needed_for(settings.derive, read)


def _built_from(project: ProjectSettings, graph: Graph, named: Graph, name: str) -> dict[str, bool]:
    """Return the models whose results a model's fit copies or learns from, with whether their decisions matter.

    `named` is the part of the graph that the settings themselves show, without the user's views.
    """
    model = project.models[name]
    if model.scorer_name() is not None:  # it follows the version in use
        return {}
    found = model.models_copied()
    sources = [] if model.is_assembled() else sources_under(graph, name)
    made_in_sql = [project.sources[source].resolved() for source in sources if project.sources[source].path is None]
    names_decisions = any(map(_DECISION_WORDS.search, _texts(made_in_sql)))
    for source in sources:
        query = project.sources[source].query
        passes_decisions = (query is None or bool(_ALL_COLUMNS.search(query))) and any(
            map(model.may_read, _DECISION_COLUMNS)
        )
        for read in (read for read in graph[Subject("source", source)] if read.kind == "model"):
            # A view of the user's stands between them if the source does not name the model, and may do anything.
            is_hidden = read not in named[Subject("source", source)]
            found[read.name] = found.get(read.name) or names_decisions or passes_decisions or is_hidden
            if (scorer := project.models[read.name].scorer_name()) is not None:
                found[scorer] = True
    return found


def _stored_settings(versions: Mapping[str, Versions], models: list[str]) -> Iterator[Tables]:
    """Yield the fit settings of these models' versions in use and challengers."""
    for stored in (versions[model] for model in models if model in versions):
        yield from (version.settings for version in (stored.active, stored.challenger) if version is not None)


def _unsteady_sql(settings: object, macros: Callable[[], list[str]]) -> str | None:
    """Say what the SQL among some settings calls whose result can change by itself."""
    text = "\n".join(_texts(settings))
    if found := VOLATILE.search(text):
        return f"it uses `{found[0].rstrip('( ')}`, which can change by itself"
    # Listing the macros takes a while, and only a call can use one.
    called = [macro for macro in macros() if macro.replace('"', '""') in text.casefold()] if "(" in text else []
    return f"it uses your macro `{called[0]}`, which may read anything" if called else None


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _texts(part)
