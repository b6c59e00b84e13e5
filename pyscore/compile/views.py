"""A model's views as data: where they live, what they say of themselves, and how to run them elsewhere."""

import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

from numpy.typing import NDArray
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
    """A version of a model, and the schema that its views go into."""

    model: str
    version: int
    schema: str

    def stored(self, what: str) -> Address:
        """Where this version's results per training row are kept."""
        return STORE_SCHEMA, f"{self.model}_v{self.version}_{what}"

    @property
    def fit_rows(self) -> Address:
        return self.stored("rows")


@dataclass(frozen=True)
class RowCheck:
    """No source row may meet `condition`. `message` has a place for {rows}."""

    condition: Node
    message: str
    # Whether it reads only columns that a row needs to be scored.
    for_scoring: bool = False


@dataclass(frozen=True)
class Definition:
    """A view's or table's query, with the comments on it and on its columns."""

    query: Node
    comment: str
    columns: dict[str, str]

    def reading(self, query: Node) -> "Definition":
        return replace(self, query=query)


@dataclass
class Compiled:
    """`views` are in an order in which they can be created. `tables` hold parameters too many to write into them."""

    place: Place
    key: list[str]
    views: dict[str, exp.Query] = field(default_factory=dict)
    tables: dict[str, dict[str, NDArray[Any]]] = field(default_factory=dict)
    checks: list[RowCheck] = field(default_factory=list)
    # The comments of the result columns that keep a source's name, other than the key.
    own_columns: dict[str, str] = field(default_factory=dict)
    # The view that `score` runs on a file.
    scoring_view: str = "scores"
    # What `metrics` measures, for ranking this model among others.
    target: str | None = None
    # What ranks a row, as an expression on `scores`.
    risk: Node = field(default_factory=lambda: trees.formula("scores.linear_predictor"))
    # Whether any part of `outcomes` can be measured by itself. Weights for censoring hold for whole samples only.
    judges_rows: bool = False
    # The columns, but for the key, of the tables of training rows that the views read.
    stored: dict[str, dict[str, str]] = field(default_factory=dict)
    # True for the source rows that a fit puts in train or test: those whose outcome is known.
    fitted_on: Node = field(default_factory=exp.true)
    # For a model that scores no rows: a view of counts, a view that follows from them alone, and that one's key.
    counted_check: tuple[str, str, list[str]] | None = None
    # Other forms of some views, for the engines that fold arrays.
    folded: dict[str, Callable[[], exp.Query]] = field(default_factory=dict)
    # The views that the warehouse holds as tables, because another engine computed them.
    copied: set[str] = field(default_factory=set)

    def table(self, name: str) -> exp.Table:
        return trees.table(self.place.schema, name)

    def keys(self, table: str | None = None) -> list[Node]:
        return [trees.column(each, table) for each in self.key]

    def add(self, view: str, query: exp.Query) -> None:
        for step in query.find_all(exp.Select):
            outputs = [each.casefold() for each in step.named_selects]
            if clash := next(
                (each for each in [*self.key, *self.own_columns] if outputs.count(each.casefold()) > 1), None
            ):
                raise InputError(
                    f"the column '{clash}' has the name of a column in the view `{view}`. "
                    "Rename it, in the data or in a query source."
                )
        self.views[view] = query

    def shared(
        self, file: str, reading: Mapping[str, exp.Table] | None = None, /, **parts: Node | Constant
    ) -> exp.Query:
        """A query from sql/, on this model's views and key. `reading` puts other tables in the place of some views."""
        mentioned = [
            each.name for each in trees.parsed(read_shared(f"{file}.sql")).find_all(exp.Table) if each.db == "model"
        ]
        own = {name: self.table(name) for name in mentioned} | {"fit_rows": trees.table(*self.place.fit_rows)}
        return shared_query(file, own | dict(reading or {}), self.key, **parts)

    def add_shared(self, *files: str, **parts: Node | Constant) -> None:
        for file in files:
            self.add(file.rpartition("/")[2], self.shared(file, **parts))

    def comment(self, name: str) -> str:
        return str(_comments()["views"][name])

    def column_comments(self, name: str) -> dict[str, str]:
        comments = _comments()
        meanings = comments["columns"] | comments.get(name, {}) | self.own_columns
        meanings |= dict.fromkeys(self.key, "Key of the source row.")
        return {each: meanings[each] for each in self.tables.get(name) or self.views[name].named_selects}

    def definition(self, name: str, query: Node) -> Definition:
        return Definition(query, self.comment(name), self.column_comments(name))

    def is_by_row(self, name: str) -> bool:
        """Whether the view grows with the source."""
        return not {*self.key, *self.own_columns}.isdisjoint(self.views[name].named_selects)

    def statements(self, name: str, pretty: bool = False) -> list[str]:
        """The CREATE of a view or table, then a COMMENT on it and on each column."""
        target = trees.text_of(self.table(name))
        if name in self.tables:
            columns = self.tables[name]
            types = {each: "double" if values.dtype.kind == "f" else "int" for each, values in columns.items()}
            query: exp.Query
            kind, query = (
                "TABLE",
                trees.listed_rows(types, list(zip(*(each.tolist() for each in columns.values()), strict=True))),
            )
        else:
            kind, query = "VIEW", self.views[name]
        said = {f"{kind} {target}": self.comment(name) + OWNERSHIP_MARK}
        said |= {
            f"COLUMN {target}.{trees.text_of(trees.name(each))}": text
            for each, text in self.column_comments(name).items()
        }
        return [
            f"CREATE OR REPLACE {kind} {target} AS\n{trees.text_of(query, pretty)}",
            *(f"COMMENT ON {subject} IS {trees.text_of(trees.constant(text))}" for subject, text in said.items()),
        ]

    def script(self) -> str:
        schema = f"CREATE SCHEMA IF NOT EXISTS {trees.text_of(trees.name(self.place.schema))};\n"
        objects = (
            f"-- {self.comment(name)}\n" + "".join(f"{each};\n" for each in self.statements(name, pretty=True))
            for name in [*self.tables, *self.views]
        )
        return "\n".join([schema, *objects])

    def redirected(self, query: Node, stand_ins: Mapping[Address, str]) -> str:
        """`query`, as if each address held its stand-in table. The views that read one are written out in place."""
        return trees.text_of(self._redirect(query, stand_ins), copy=False)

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
        if table.db != self.place.schema or table.name not in self.views or table.name in self.copied:
            return False
        return any(self._reads(each, stand_ins) for each in self.views[table.name].find_all(exp.Table))

    def whole(self, view: str) -> exp.Select:
        return trees.select([exp.Star()], self.table(view))


def shared_query(
    file: str, tables: Mapping[str, exp.Table], key: Sequence[str] = (), /, **parts: Node | Constant
) -> exp.Query:
    """A query from sql/. There, `model.x` is tables[x], `row_key` the key columns and `$x` a part."""
    query = trees.parsed(read_shared(f"{file}.sql")).copy()
    for each in query.find_all(exp.Table):
        if each.db == "model":
            actual = tables[each.name].copy()
            each.set("db", actual.args.get("db"))
            each.set("this", actual.this)
    for marker in [each for each in query.find_all(exp.Identifier) if each.name == "row_key"]:
        if isinstance(marker.parent, exp.Column):
            marker.parent.replace([trees.column(each, marker.parent.table or None) for each in key])
        else:
            marker.replace([trees.name(each) for each in key])
    filled = trees.fill(query, parts)
    assert isinstance(filled, exp.Query)
    return filled


def unpublished_views() -> list[str]:
    """The working steps, and the views with many rows per source row."""
    return list(_comments()["publish"]["not_by_default"])


@cache
def read_shared(file: str) -> str:
    return (resource("sql") / file).read_text(encoding="utf-8")


@cache
def _comments() -> dict[str, Any]:
    return tomllib.loads(read_shared("comments.toml"))
