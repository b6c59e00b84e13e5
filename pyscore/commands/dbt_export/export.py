"""Gathers the models in use with all that they read, and puts them into a dbt project."""

import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import pyarrow as pa
from sqlglot import exp

from pyscore.commands.dbt_export.jinja_text import plain, string
from pyscore.commands.dbt_export.users_project import UsersProject
from pyscore.commands.dbt_export.writer import MARK, KeptRows, Writer, write_yaml
from pyscore.commands.sql import destination
from pyscore.compile import syntax
from pyscore.compile.ddl import Definition
from pyscore.compile.derive import expressions, with_derived
from pyscore.compile.dialects.flags import Dialect
from pyscore.compile.dialects.translator import Translator
from pyscore.compile.evaluation import ROW_ID
from pyscore.compile.graph import Graph
from pyscore.compile.places import CLOSINGS, SOURCE_SCHEMA, TOTALS, Address
from pyscore.compile.syntax import Node
from pyscore.engines.layout import Layout
from pyscore.errors import InputError, concerning
from pyscore.runs.portable_models import ModelsToMove, Portable, derive_of, query_of_source
from pyscore.runs.stored_models import read_store, shape_of
from pyscore.settings.environments import VARIABLE
from pyscore.settings.project import ProjectSettings
from pyscore.sources.queries import table_address
from pyscore.sources.time_zones import in_local_time
from pyscore.warehouse.columns import column_types
from pyscore.warehouse.database import Connection, quoted
from pyscore.warehouse.store import Store

_PROJECT = {"name": "pyscore", "version": "1.0.0", "profile": "pyscore", "flags": {"send_anonymous_usage_stats": False}}


def export_dbt(
    project: ProjectSettings, folder: Path, names: Iterable[str], dialect_name: str | None, target: str | None
) -> Path:
    """Write the models into a new dbt project, or into the user's own, whose other files are left alone."""
    dialect, target = destination(project, dialect_name, target)
    if dialect is not None and dialect.name != "postgres":
        raise InputError(f"the export is for dbt-duckdb and dbt-postgres. For {dialect.title}, use `pyscore sql`.")
    users = UsersProject(folder)
    for home in users.homes:
        described = home / "pyscore.yml"
        if folder.is_file() or (
            home.exists() and not (described.is_file() and described.read_bytes().startswith(MARK.encode()))
        ):
            raise InputError(f"{home} was not written by pyscore, so it will not be replaced. Name another folder.")
    aside = [home.with_name(".pyscore.partial") for home in users.homes]
    with read_store(project) as (connection, store):
        writer = _Gatherer(project, connection, store, dialect, target).writer(list(names) or project.models, users)
        try:
            for each_folder in aside:
                shutil.rmtree(each_folder, ignore_errors=True)
                each_folder.mkdir(parents=True)
            writer.write_models(aside[0])
            writer.write_seeds(aside[1], connection)
            for home, new in zip(users.homes, aside, strict=True):
                shutil.rmtree(home, ignore_errors=True)
                new.rename(home)
        finally:
            for each_folder in aside:
                shutil.rmtree(each_folder, ignore_errors=True)
    if not (folder / "dbt_project.yml").exists():
        write_yaml(folder / "dbt_project.yml", _PROJECT, "")
        if not (folder / "profiles.yml").exists():
            output = {"type": "duckdb", "path": plain(str(project.warehouse_path.resolve()))}
            output = _postgres_profile(target and project.targets[target].url) if dialect else output
            profile = {"target": "warehouse", "outputs": {"warehouse": output | {"schema": "dbt"}}}
            write_yaml(folder / "profiles.yml", {"pyscore": profile}, "")
    return folder


def _postgres_profile(url: str | None) -> dict[str, Any]:
    """Return dbt's settings for the server at a URL. What that leaves open comes from libpq's own variables."""
    parts = urlsplit(url or "")
    login, _, address = parts.netloc.rpartition("@")
    user, _, password = login.partition(":")
    host, _, port = address.rpartition(":") if ":" in address.rpartition("]")[2] else (address, "", "")

    def setting(written: str, variable: str, usual: str = "") -> str:
        filled = VARIABLE.sub(lambda found: f"{{{{ env_var({string(found[1])}) }}}}", plain(unquote(written)))
        return filled or f"{{{{ env_var({string(variable)}, {string(usual)}) }}}}"

    return {
        "type": "postgres",
        "host": setting(host.strip("[]"), "PGHOST", "localhost"),
        "port": int(port) if port.isdigit() else setting(port, "PGPORT", "5432").replace(" }}", " | as_number }}"),
        "user": setting(user, "PGUSER"),
        "password": setting(password, "PGPASSWORD"),
        "dbname": setting(parts.path[1:] if parts.scheme else "", "PGDATABASE"),
    }


class _Gatherer:
    """Finds the views to write, and where each table that they read lies in the database that dbt runs on."""

    def __init__(
        self,
        project: ProjectSettings,
        connection: Connection,
        store: Store,
        dialect: Dialect | None,
        target: str | None,
    ) -> None:
        self._project = project
        self._connection = connection
        self._store = store
        self._dialect = dialect
        self._layout = Layout.of(project, dialect, target) if dialect else None
        self._moved = dict(self._layout.moved) if self._layout else {}
        self._to_move = ModelsToMove(project, connection, store, self._query_of)

    def writer(self, names: Iterable[str], users: UsersProject) -> Writer:
        graph = Graph(self._dialect)
        models = []
        for needed in self._to_move.of(names):
            if isinstance(needed, Portable):
                models.append(needed)
                graph.add(needed.compiled, needed.active.model.source)
            else:
                graph.views[SOURCE_SCHEMA, needed[0]] = Definition(needed[1], f"The source {needed[0]}.", {})
        on_raw_tables = [model for model in models if (SOURCE_SCHEMA, model.active.model.source) not in graph.views]
        self._to_move.derive_in(graph, on_raw_tables)
        translator = Translator(self._dialect, self._locate, self._to_move.booleans(models)) if self._dialect else None
        seeds = {address: pa.table(columns) for address, columns in graph.parameters.items()}
        kept: dict[Address, KeptRows] = {}
        for model in models:
            self._require_a_key(model)
            rows = self._to_move.training_rows(model.compiled)
            seeds |= {model.compiled.place.stored(TOTALS): rows[TOTALS]} if TOTALS in rows else {}
            kept |= self._kept_rows(model, rows)
        keys = {(model.compiled.place.schema, model.compiled.scoring_view): model.compiled.key for model in models}
        return Writer(graph, translator, users, seeds, kept, keys)

    def _require_a_key(self, model: Portable) -> None:
        source = model.active.model.source
        is_numbered = model.compiled.key == [ROW_ID] and self._project.sources[source or ""].key is None
        if is_numbered and (SOURCE_SCHEMA, source) in self._moved:
            raise InputError(f"the rows of '{source}' are numbered here, and have no order there. Give it a `key`.")

    def _locate(self, address: Address) -> Node:
        return self._moved.get(address) or syntax.table(*address)

    def _kept_rows(self, model: Portable, rows: dict[str, pa.Table]) -> dict[Address, KeptRows]:
        """Say where the database may have a model's rows by person: in the warehouse's store, or as deployed."""
        compiled = model.compiled
        if self._layout is not None:
            self._layout.place_training_rows(compiled, model.active.stored, rows)
        kept = {}
        for name in compiled.stored:
            address = compiled.place.stored(name)
            table = self._layout.locate(address) if self._layout else syntax.table(*address)
            is_needed = name == CLOSINGS and bool(model.active.model.closings_read) and len(rows.get(name, [])) > 0
            kept[address] = KeptRows((table.text("db"), table.name), is_needed)
        return kept

    def _query_of(self, name: str) -> Node | None:
        """Return the query that makes a source from the user's own tables, or None if it has to be there already."""
        settings = self._project.sources.get(name)
        if settings is None:  # a summary of a ledger
            return None
        address = (SOURCE_SCHEMA, name)
        query: Node | None
        with concerning(f"source '{name}'"):
            if address not in self._moved and (target := self._project.engine_of(name)) and settings.ledger is None:
                raise InputError(f"its rows stay on the target '{target}'. Pass --target {target}, or another --model.")
            if address in self._moved:
                # The engine's own SQL must not be translated, so it is put in under an address of its own.
                self._moved["as written", name] = self._moved[address]
                self._moved[address] = syntax.table(*address)
                query = syntax.select([exp.Star()], syntax.table("as written", name))
            elif settings.table is not None and settings.path is None and settings.target is None:
                query = self._of_table(name, table_address(settings.table))
            else:
                query = query_of_source(self._project, self._store, name)
            if query is not None and self._dialect is None and settings.ledger is None:
                query = self._in_local_time(query, settings.time_zone)
        if query is None or not (derive := derive_of(self._project, self._store, name)):
            return query
        columns = list(column_types(self._connection, quoted(*shape_of(self._project, name))))
        raw = [column for column in columns if column not in self._project.sources[name].derive]
        rows = exp.Subquery(this=query, alias=exp.TableAlias(this=exp.to_identifier("underived")))
        return with_derived(rows, raw, expressions(derive, columns))

    def _of_table(self, name: str, table: Address) -> Node | None:
        if not self._store.catalog.owns((SOURCE_SCHEMA, name)):  # the user's table is `source.NAME` itself
            return None
        return syntax.select([exp.Star()], syntax.table(*table))

    def _in_local_time(self, query: Node, time_zone: str | None) -> Node:
        """Return a source's query with its zoned stamps read as the warehouse reads them."""
        text, conversions = in_local_time(self._connection, syntax.text_of(query), time_zone)
        return syntax.parsed(text).copy() if conversions else query
