"""A model's views and tables of parameters, as data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from numpy.typing import NDArray
from sqlglot import exp

from pyscore.compile import key_names, syntax
from pyscore.compile.declarations import Declaration, declared_in
from pyscore.compile.places import TOTALS, Address, Place
from pyscore.compile.query_text import QueryText
from pyscore.compile.row_rules import RowRules
from pyscore.compile.sampling import Sampling
from pyscore.compile.sql_files import query_from_file, tables_mentioned
from pyscore.compile.syntax import Constant, Node
from pyscore.findings import Finding
from pyscore.model.base import Columns
from pyscore.model.decisions import Outcome, Population, Stakes
from pyscore.model.interface import Expectation

_RESULTS = ("linear_predictor", "pd", "score", "decision", "decile", "warnings", "model_version", "sample", "risk")


@dataclass(frozen=True)
class View:
    """One model's query for a declared view."""

    declaration: Declaration
    query: exp.Query
    # Builds the same rows in a form that the warehouse runs faster. Scripts and other engines keep the plain one.
    tuned: Callable[[], exp.Query] | None = None
    # Builds the same rows as a fold over arrays, for the engines that have no recursive queries.
    folded: Callable[[], exp.Query] | None = None
    # Works out in numpy what it must hold for some rows, where that depends on settings which the model lacks.
    expect: Callable[[Columns], Expectation] | None = None
    # Whether the warehouse holds it as a table, because another engine computed it.
    is_copied: bool = False
    # Whether the warehouse has an earlier release's form of it, which lacks some of today's columns.
    is_outdated: bool = False
    # Its text and its columns' names, if an earlier run wrote them. `query` is then that text, as one opaque node.
    written: tuple[QueryText, list[str]] | None = None

    @property
    def column_names(self) -> list[str]:
        """The names of the query's results, in order."""
        return self.query.named_selects if self.written is None else self.written[1]

    @cached_property
    def text(self) -> QueryText:
        """The query as DuckDB's SQL. Its creation, its checks and each query of a report share this."""
        return QueryText.of(self.query) if self.written is None else self.written[0]

    @property
    def reads(self) -> list[Address]:
        """The tables and views that the query names."""
        return self.text.reads

    @cached_property
    def in_the_warehouse(self) -> "View":
        """The view with the form of its query that the warehouse is given."""
        return self if self.tuned is None else replace(self, query=self.tuned(), tuned=None)

    def own_column(self, name: str) -> str:
        """Return what the view calls one of its own columns, which is renamed if the key has that name."""
        return key_names.PREFIX + name if key_names.PREFIX + name in self.column_names else name


@dataclass(frozen=True)
class ParameterTable:
    """Parameters that are too many to write into a view, by column."""

    declaration: Declaration
    columns: dict[str, NDArray[Any]]


@dataclass
class Evaluation:
    """What the views of performance and monitoring need to know of a model's outcome and its rows."""

    # What `metrics` measures, in words, for ranking this model among others.
    target: str | None = None
    # The same of a model that `metrics` does not rank, such as one of an amount or with no horizon.
    unranked_target: str | None = None
    outcome: Outcome | None = None
    # What ranks a row, as an expression on `scores`.
    risk: Node = field(default_factory=lambda: syntax.formula("scores.linear_predictor"))
    # Set if the train and test rows have another bad rate than the population.
    population: Population | None = None
    # How many training rows were worth one independent row. It serves only if `sampling` has no account to measure
    # that by. None where censoring makes it unknown.
    design_effect: float | None = None
    stakes: Stakes = field(default_factory=Stakes)
    sampling: Sampling = field(default_factory=Sampling)
    # Whether any part of `outcomes` can be measured by itself. Weights for censoring hold for whole samples only.
    judges_rows: bool = False
    # Whether the fit froze all applicants, and not the training rows alone as earlier releases did.
    knows_applicants: bool = False

    def parts(self) -> dict[str, Node | Constant]:
        """Return the `$parts` that any file may use: the stakes, the design effects, `per_good` and `per_bad`.

        The last two are what a good and a bad row of a sample stand for. New rows are the population's own.
        """
        factors = dict.fromkeys(("per_good", "per_bad"), syntax.constant(1.0))
        if self.population is not None:
            by_sample = "CASE WHEN sample = 'new' THEN 1e0 ELSE $x END"
            factors = {name: syntax.formula(by_sample, x=value) for name, value in self.population.model_dump().items()}
        effects = dict.fromkeys(("design_effect", "auc_design_effect"), self.design_effect)
        return {**factors, **self.stakes.model_dump(), **effects}


@dataclass(frozen=True)
class EngineCheck:
    """The views whose rows are compared between DuckDB and another engine, where the scoring view will not do."""

    # For a model in which a row's result depends on other rows: the views in which it does not.
    views: tuple[str, ...] = ()
    # For a model that scores no rows: a view of counts, a view that follows from them alone, and that one's key.
    from_counts: tuple[str, str, list[str]] | None = None


@dataclass
class Compiled:
    """All that one version of a model puts into its schema. The views are in an order in which to create them."""

    place: Place
    key: list[str]
    views: dict[str, View] = field(default_factory=dict)
    tables: dict[str, ParameterTable] = field(default_factory=dict)
    # By name, the columns but for the key of the tables in the store that the views read, such as the training rows.
    stored: dict[str, dict[str, str]] = field(default_factory=dict)
    # The view that `score` runs on a file.
    scoring_view: str = "scores"
    # Builds the query that `score` runs instead on a file that has the model's `history_inputs`.
    scored_histories: Callable[[], exp.Query] | None = None
    # Builds the query of the scoring view with four reasons beside it, where that view has none of its own.
    scores_with_reasons: Callable[[], exp.Query] | None = None
    row_rules: RowRules = field(default_factory=RowRules)
    evaluation: Evaluation = field(default_factory=Evaluation)
    engine_check: EngineCheck = EngineCheck()
    # What is doubtful about the model as today's settings serve it. Each run reports them.
    findings: list[Finding] = field(default_factory=list)
    # Whether its views must be written out to be read: there is no warehouse, or it has an earlier release's.
    is_unpublished: bool = False
    # Whether it is what an earlier run wrote. It then has the views' texts alone, and no tables of parameters.
    is_kept: bool = False

    def table(self, name: str) -> exp.Table:
        """Return the reference to one of the model's views or tables."""
        return syntax.table(self.place.schema, name)

    def keys(self, table: str | None = None) -> list[Node]:
        """Return the key's columns, qualified by `table` if that is given."""
        return [syntax.column(name, table) for name in self.key]

    def key_of_stored(self, table: str) -> list[str]:
        """Return the columns of the source that one of the `stored` tables has: the key, unless it holds totals."""
        return [] if table == TOTALS else self.key

    def whole(self, view: str) -> exp.Select:
        """Return the query for all of a view's rows and columns."""
        return syntax.select([exp.Star()], self.table(view))

    def from_file(
        self, file: str, reading: Mapping[str, exp.Table] | None = None, /, **parts: Node | Constant
    ) -> exp.Query:
        """Return a query from sql/, on this model's views and key. `reading` puts other tables in some views' place."""
        tables = {name: self.table(name) for name in tables_mentioned(file)}
        tables["fit_rows"] = syntax.table(*self.place.fit_rows)
        tables["arrivals"] = syntax.table(*self.place.stored("arrivals"))
        return query_from_file(file, tables | dict(reading or {}), self.key, **self.evaluation.parts() | parts)

    def add_from_files(self, *files: str, **parts: Node | Constant) -> None:
        """Add the views that these files of sql/ declare."""
        for file in files:
            self.add(declared_in(file), self.from_file(file, **parts))

    def add(
        self,
        declaration: Declaration,
        query: exp.Query,
        *,
        source_columns: Mapping[str, str] | None = None,
        tuned: Callable[[], exp.Query] | None = None,
        folded: Callable[[], exp.Query] | None = None,
        expect: Callable[[Columns], Expectation] | None = None,
    ) -> None:
        """Add a view. `source_columns` has the comments of the results that keep a source's name, but for the key."""
        # The results of scoring keep their names whatever the key.
        if {name.casefold() for name in self.key}.isdisjoint(_RESULTS):
            query = self.clear_of_key(query)
        key_names.refuse_clashes(declaration.name, query, [*self.key, *(source_columns or {})])
        if source_columns:
            declaration = replace(declaration, columns={**declaration.columns, **source_columns})
        self.views[declaration.name] = View(declaration, query, tuned, folded, expect)

    def add_table(self, declaration: Declaration, columns: dict[str, NDArray[Any]]) -> None:
        """Add a table of parameters."""
        self.tables[declaration.name] = ParameterTable(declaration, columns)

    def clear_of_key(self, query: exp.Query) -> exp.Query:
        """Return the query with any column of its own that is named like the key renamed."""

        def columns_if_keyless(table: exp.Table) -> list[str]:
            if table.db != self.place.schema:
                return []
            if (view := self.views.get(table.name)) is not None:
                return [] if view.declaration.is_by_row else view.column_names
            return list(self.tables[table.name].columns) if table.name in self.tables else []

        return key_names.clear_of_key(query, self.key, columns_if_keyless)

    def comments(self, name: str) -> tuple[str, dict[str, str]]:
        """Return the comment on a view or table, and those on its columns."""
        if name in self.tables:
            declaration = self.tables[name].declaration
            columns = list(self.tables[name].columns)
        else:
            declaration = self.views[name].declaration
            columns = self.views[name].column_names
        key = self.key if declaration.is_by_row else []
        return declaration.comment, {
            column: "Key of the source row." if column in key else declaration.column_comment(column)
            for column in columns
        }


def addresses_in(query: Node) -> list[Address]:
    """Return the schema and name of each table that a query reads, once."""
    return list(dict.fromkeys((table.db, table.name) for table in query.find_all(exp.Table) if table.db))
