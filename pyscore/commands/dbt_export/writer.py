"""Writes views as dbt's models, and tables of parameters as its seeds."""

import re
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa
import yaml
from sqlglot import exp

from pyscore.commands.dbt_export.jinja_text import call, is_plain, plain, slug, string
from pyscore.commands.dbt_export.users_project import UsersProject
from pyscore.compile import syntax
from pyscore.compile.ddl import Definition
from pyscore.compile.dialects.translator import Translator
from pyscore.compile.graph import Graph
from pyscore.compile.places import SOURCE_SCHEMA, STORE_SCHEMA, Address
from pyscore.compile.syntax import Node
from pyscore.warehouse.columns import sql_types
from pyscore.warehouse.database import Connection, literal, quoted

MARK = "# Written by `pyscore dbt`, which replaces the folders models/pyscore and seeds/pyscore.\n"
_KEPT_ROWS = """\
{{% set kept = adapter.get_relation(target.database, {schema}, {table}) %}}
{{% if kept %}}
{unread}SELECT * FROM {{{{ kept }}}}
{{% else %}}
{{% if execute and flags.WHICH in ('run', 'build') %}}{{{{ {complaint} }}}}{{% endif %}}
{nothing}{{% endif %}}
"""
# Many projects put no prefix before a schema, and dbt would then replace the very tables that these models read.
_OTHER_SCHEMAS = {STORE_SCHEMA: "pyscore_kept", SOURCE_SCHEMA: "pyscore_sources"}
_REFERENCE = re.compile(r"\{\{ (?:ref|source)\(.*?\) \}\}")


@dataclass(frozen=True)
class KeptRows:
    """Where a database may have a table with a row for each person, which is never written into a project."""

    address: Address
    # Whether a score or a provision would be wrong without it.
    is_needed: bool


def write_yaml(path: Path, document: dict[str, Any], head: str = MARK) -> None:
    """Write a YAML file, under a comment."""
    path.write_text(head + yaml.safe_dump(document, sort_keys=False, allow_unicode=True, width=120), encoding="utf-8")


@dataclass(frozen=True)
class Writer:
    """Writes a graph for dbt-duckdb, or with a `translator` for another adapter."""

    graph: Graph
    translator: Translator | None
    users: UsersProject
    seeds: dict[Address, pa.Table]
    kept: dict[Address, KeptRows]
    # By scoring view, the columns that identify a row.
    keys: dict[Address, list[str]]

    @staticmethod
    def _name(address: Address) -> str:
        return "__".join(map(slug, address))

    def _described(self, address: Address, made: Definition, **config: Any) -> dict[str, Any]:
        columns = [
            {"name": plain(name), "quote": True, "description": plain(text)} for name, text in made.columns.items()
        ]
        placed = {
            "schema": _OTHER_SCHEMAS.get(address[0], slug(address[0])),
            "alias": slug(address[1]),
            "persist_docs": {"relation": True, "columns": True},
        }
        return {
            "name": self._name(address),
            "description": plain(made.comment),
            "config": placed | config,
            "columns": columns,
        }

    def _reference(self, table: exp.Table, reader: Address) -> str:
        address = (table.db or ("public" if self.translator else "main"), table.name)
        is_ours = address != reader and (address in self.graph.views or address in self.graph.tables)
        return call("ref", self._name(address)) if is_ours else self.users.reference(*address)

    def _sql(self, original: Node, reader: Address) -> str:
        query = self.translator.tree(original) if self.translator else original.copy()
        steps = {step.alias.casefold() for step in query.find_all(exp.CTE)}
        stand_in = f"pyscore_{uuid.uuid4().hex}_"
        references: list[str] = []
        for table in list(query.find_all(exp.Table)):
            if isinstance(table.this, exp.Identifier) and (table.db or table.name.casefold() not in steps):
                references.append(self._reference(table, reader))
                table.set("alias", table.args.get("alias") or exp.TableAlias(this=table.this))
                for part in ("db", "catalog"):
                    table.set(part, None)
                table.set("this", exp.to_identifier(f"{stand_in}{len(references) - 1}"))
        for column in query.find_all(exp.Column):
            column.set("db", None)
        text = self.translator.as_written(query, pretty=True) if self.translator else syntax.text_of(query, pretty=True)
        return re.sub(rf"{stand_in}(\d+)", lambda found: references[int(found[1])], plain(text)) + "\n"

    def _kept_sql(self, address: Address) -> str:
        """Return a model that reads the rows by person if the database has them, and else has none."""
        kept = self.kept[address]
        nothing = self._sql(self.graph.tables[address].query, address)
        lack = f"This database has no {'.'.join(kept.address)}, which `pyscore deploy` or a build puts there."
        if kept.is_needed:
            complaint = f"exceptions.raise_compiler_error({string(f'{lack} Probation needs those closings.')})"
        else:
            complaint = f"log({string(f'{lack} Without it, no row counts as train, test or closed.')}, true)"
        return _KEPT_ROWS.format(
            schema=string(kept.address[0]),
            table=string(kept.address[1]),
            # dbt wants the same references whichever branch is taken.
            unread="".join(f"-- depends_on: {reference}\n" for reference in _REFERENCE.findall(nothing)),
            complaint=complaint,
            nothing=nothing,
        )

    def write_models(self, folder: Path) -> None:
        """Write each view's SQL, and the file that describes them all."""
        listed = []
        kept = {address: table for address, table in self.graph.tables.items() if address not in self.seeds}
        for address, view in (kept | self.graph.views).items():
            sql = self._kept_sql(address) if address in kept else self._sql(view.query, address)
            (subfolder := folder / slug(address[0])).mkdir(exist_ok=True)
            (subfolder / f"{self._name(address)}.sql").write_text(sql, encoding="utf-8")
            listed.append(self._described(address, view, materialized="view"))
            for column in listed[-1]["columns"]:
                # dbt renders a tested column's name a second time.
                if [column["name"]] == self.keys.get(address) and is_plain(column["name"]):
                    column["data_tests"] = ["unique", "not_null"]
        write_yaml(folder / "pyscore.yml", {"version": 2, "sources": self.users.sources_to_declare(), "models": listed})

    def write_seeds(self, folder: Path, connection: Connection) -> None:
        """Write each table of parameters or totals as CSV, and the file that describes them all."""
        listed = []
        for address, rows in self.seeds.items():
            connection.register("pyscore_seed", rows)
            types = dict(sql_types(connection, "pyscore_seed"))
            # dbt takes the text `null`, or none, for NULL. So text travels in brackets, which a hook takes off.
            texts = [quoted(name) for name, sql_type in types.items() if sql_type == "VARCHAR"]
            wrapped = ", ".join(f"'[' || {text} || ']' AS {text}" for text in texts)
            unwrapped = ", ".join(f"{text} = SUBSTRING({text}, 2, LENGTH({text}) - 2)" for text in texts)
            seed = f"(SELECT * REPLACE ({wrapped}) FROM pyscore_seed)" if texts else "pyscore_seed"
            hook = {"post_hook": f"UPDATE {{{{ this }}}} SET {unwrapped}"} if texts else {}
            connection.execute(f"COPY {seed} TO {literal(str(folder / f'{self._name(address)}.csv'))} (HEADER)")
            types = {name: "FLOAT8" if sql_type == "DOUBLE" else sql_type for name, sql_type in types.items()}
            table = self.graph.tables[address]
            listed.append(self._described(address, table, column_types=types, quote_columns=True, **hook))
        write_yaml(folder / "pyscore.yml", {"version": 2, "seeds": listed})
