"""A model's views as data: where they live, what they say of themselves, and how to run them elsewhere."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from sqlglot import exp

from pyscore.compile import trees
from pyscore.compile.trees import Constant, Node
from pyscore.errors import InputError
from pyscore.resources import resource

SOURCE_SCHEMA = "source"
STORE_SCHEMA = "pyscore"
# Ends the comment of every object that pyscore makes. Nothing without it is ever dropped or replaced.
OWNERSHIP_MARK = " [pyscore]"

Address = tuple[str, str]


@dataclass(frozen=True)
class Place:
    """The model's schema and version."""

    schema: str
    version: int

    @property
    def fit_rows(self) -> Address:
        return STORE_SCHEMA, f"{self.schema}_v{self.version}_rows"


@dataclass(frozen=True)
class RowCheck:
    """No source row may meet `condition`. `message` has a place for {rows}."""

    condition: Node
    message: str
    # Whether it reads only columns that a row needs to be scored.
    for_scoring: bool = False


@dataclass
class Compiled:
    """`views` are in an order in which they can be created."""

    place: Place
    key: list[str]
    views: dict[str, exp.Query] = field(default_factory=dict)
    checks: list[RowCheck] = field(default_factory=list)

    def keys(self, table: str | None = None) -> list[Node]:
        return [trees.column(each, table) for each in self.key]

    def add(self, view: str, query: exp.Query) -> None:
        for step in query.find_all(exp.Select):
            outputs = [each.casefold() for each in step.named_selects]
            if clash := next((each for each in self.key if outputs.count(each.casefold()) > 1), None):
                raise InputError(
                    f"the key column '{clash}' has the name of a column in the view `{view}`. "
                    "Rename it, in the data or in a query source."
                )
        self.views[view] = query

    def shared(self, file: str, **parts: Node | Constant) -> exp.Query:
        """A query from sql/. There, `model` is this schema, `row_key` the key columns and `$x` a part."""
        query = trees.parsed(_read(f"{file}.sql")).copy()
        for each in query.find_all(exp.Table):
            if each.db == "model":
                schema, name = self.place.fit_rows if each.name == "fit_rows" else (self.place.schema, each.name)
                each.set("db", trees.name(schema))
                each.set("this", trees.name(name))
        for marker in [each for each in query.find_all(exp.Identifier) if each.name == "row_key"]:
            if isinstance(marker.parent, exp.Column):
                marker.parent.replace(self.keys(marker.parent.table or None))
            else:
                marker.replace([trees.name(each) for each in self.key])
        filled = trees.fill(query, parts)
        assert isinstance(filled, exp.Query)
        return filled

    def add_shared(self, *files: str, **parts: Node | Constant) -> None:
        for file in files:
            self.add(file.rpartition("/")[2], self.shared(file, **parts))

    def statements(self, view: str, pretty: bool = False) -> list[str]:
        """CREATE VIEW, then a COMMENT on the view and on each column."""
        comments = _comments()
        target = trees.text_of(trees.table(self.place.schema, view))
        said = {f"VIEW {target}": comments["views"][view] + OWNERSHIP_MARK}
        meanings = comments["columns"] | comments.get(view, {}) | dict.fromkeys(self.key, "Key of the source row.")
        for each in self.views[view].named_selects:
            said[f"COLUMN {target}.{trees.text_of(trees.name(each))}"] = meanings[each]
        return [
            f"CREATE OR REPLACE VIEW {target} AS\n{trees.text_of(self.views[view], pretty)}",
            *(f"COMMENT ON {subject} IS {trees.text_of(trees.constant(text))}" for subject, text in said.items()),
        ]

    def script(self) -> str:
        schema = f"CREATE SCHEMA IF NOT EXISTS {trees.text_of(trees.name(self.place.schema))};\n"
        views = (
            f"-- {_comments()['views'][view]}\n" + "".join(f"{each};\n" for each in self.statements(view, pretty=True))
            for view in self.views
        )
        return "\n".join([schema, *views])

    def redirected(self, query: Node, stand_ins: Mapping[Address, str]) -> str:
        """`query`, as if each address held its stand-in table. The views that read one are written out in place."""
        return trees.text_of(self._redirect(query, stand_ins))

    def _redirect(self, query: Node, stand_ins: Mapping[Address, str]) -> Node:
        query = query.copy()
        for each in list(query.find_all(exp.Table)):
            alias = exp.TableAlias(this=exp.to_identifier(each.alias_or_name))
            if (each.db, each.name) in stand_ins:
                each.replace(exp.Table(this=trees.name(stand_ins[each.db, each.name]), alias=alias))
            elif self._reads(each, stand_ins):
                each.replace(exp.Subquery(this=self._redirect(self.views[each.name], stand_ins), alias=alias))
        return query

    def _reads(self, table: exp.Table, stand_ins: Mapping[Address, str]) -> bool:
        if (table.db, table.name) in stand_ins:
            return True
        if table.db != self.place.schema or table.name not in self.views:
            return False
        return any(self._reads(each, stand_ins) for each in self.views[table.name].find_all(exp.Table))

    def whole(self, view: str) -> exp.Select:
        return trees.select([exp.Star()], trees.table(self.place.schema, view))


@cache
def _read(file: str) -> str:
    return (resource("sql") / file).read_text(encoding="utf-8")


@cache
def _comments() -> dict[str, Any]:
    return tomllib.loads(_read("comments.toml"))
