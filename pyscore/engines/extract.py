"""Brings from an engine what a fit needs of a source: all rows if they are few, else their counts, else a sample."""

from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from sqlglot import exp

from pyscore.compile import evaluation, syntax, terms
from pyscore.compile.samples import FOR_SAMPLE, FOR_TEST, is_drawn
from pyscore.compile.syntax import Node, column, formula
from pyscore.errors import find_name, loosely
from pyscore.fit.binning.counts import Counts
from pyscore.fit.data.outcome import MOST_OUTCOMES
from pyscore.fit.kernels.weights import Weights
from pyscore.messages import Message
from pyscore.model.base import Flags, Floats
from pyscore.model.terms import Term
from pyscore.settings.model import SampledSettings
from pyscore.sources.load import Source
from pyscore.sources.queries import parse_query
from pyscore.warehouse.database import Connection
from pyscore.warehouse.relation import as_tuples
from pyscore.warehouse.rows import SourceRows, undecided_test

# The weight that counts and samples bring to a model that has none of its own.
OWN_WEIGHT = ":weight"
_IN_TEST = ":in_test"
_STRATUM = ":stratum"


def _as(node: Node, name: str) -> Node:
    return exp.Alias(this=node, alias=syntax.name(name))


def without_own_weight(document: Any) -> Any:
    """Return a model's JSON without the weight of the extract, since each of the engine's rows counts once."""
    if isinstance(document, dict):
        return {
            name: None if (name, value) == ("weight", OWN_WEIGHT) else without_own_weight(value)
            for name, value in document.items()
        }
    return [without_own_weight(part) for part in document] if isinstance(document, list) else document


class Extract:
    """The rows that a fit gets of a source on an engine, with a `note` on which they are.

    `weight` names the column by which the rows must be weighted, unless they are the source's own.
    """

    def __init__(self, source: Source, most_rows: int, settings: SampledSettings | None, period: str | None) -> None:
        self._most_rows = most_rows
        self._source = source
        self._relation = source.relation
        self._settings = settings
        self._find = partial(find_name, known=list(source.relation.types), what="column")
        self.set_aside = [self._find(period)] if period else []
        self.in_test = self._test_condition()
        self._users_weight = self._find(settings.weight) if settings and settings.weight else None
        self.weight: str | None = None
        self.stratum: Node | None = None
        self.is_whole = source.n_rows <= most_rows
        # Whether rows that are alike were counted together, whatever their periods.
        self.is_counted = False
        self._period = self.set_aside[:1] if period else []
        self.rows, self.note = self._read()

    def _test_condition(self) -> Node:
        settings = self._settings
        types = self._relation.types
        if settings is None or (settings.test is None and settings.share_held_out() == 0):
            return exp.false()
        if settings.test is None:
            return is_drawn(self._unit(), settings.seed, settings.test_share, FOR_TEST)
        (condition,) = parse_query(f"SELECT ({settings.test}\n)").selects
        for mention in list(condition.find_all(exp.Column)):
            self.set_aside.append(find_name(mention.name, list(types), "column"))
            mention.replace(column(self.set_aside[-1]))
        if undecided := self._relation.rows_where(self._source.key, formula("$test IS NULL", test=condition)):
            raise undecided_test(settings.test, undecided)
        return condition

    def _unit(self) -> dict[str, str]:
        """Return the columns whose rows are drawn together, with their types."""
        unit = self._settings and self._settings.split_by()
        return {name: self._relation.types[name] for name in ([self._find(unit)] if unit else self._source.key)}

    def _columns(self) -> dict[str, Node]:
        """Return the columns that the settings name, or all if they leave the features open.

        Numbers come as doubles.
        """
        types = self._relation.types
        settings = self._settings
        named = settings.words() if settings is not None and settings.names_its_columns() else None
        return {
            name: syntax.cast(column(name), "double") if kind == "number" else column(name)
            for name, kind in types.items()
            if name not in self._source.key and kind != "other" and (named is None or loosely(name) in named)
        }

    def _read(self) -> tuple[pa.Table, str]:
        source = self._source
        columns = self._columns() | {_IN_TEST: self.in_test}
        keys = {name: column(name) for name in [*source.key, *self._period]}
        if self.is_whole:
            return self._fetch(keys | columns), Message(
                "engine_rows", "It was fitted on all {rows:,} rows of the engine.", rows=source.n_rows
            )
        settings = self._settings
        if settings is None:
            rows = self._fetch(keys | columns, is_drawn(self._unit(), 0, self._most_rows / source.n_rows, FOR_SAMPLE))
            return rows, Message(
                "engine_rows",
                "It was set up on a seeded sample of {sampled:,} of the engine's {rows:,} rows.",
                sampled=len(rows),
                rows=source.n_rows,
            )
        self.weight = self._users_weight or OWN_WEIGHT
        columns.pop(self.weight, None)
        named_key = settings.words() & set(map(loosely, source.key))
        if not named_key and not settings.has_sampling_weights() and (cells := self._cells(columns)) is not None:
            self.is_counted = True
            return (
                cells,
                Message(
                    "engine_rows",
                    "It was fitted on all {rows:,} rows, which the engine reduced to {counts:,} counts.",
                    rows=source.n_rows,
                    counts=len(cells),
                ),
            )
        rows = self._sample(keys | columns, settings)
        return rows, (
            Message(
                "engine_rows",
                "It was fitted on a seeded, weighted sample of {sampled:,} of the engine's {rows:,} rows; `fit` and "
                "the standard errors are the sample's. Raise `sample_rows` for more.",
                sampled=len(rows),
                rows=source.n_rows,
            )
        )

    def _fetch(self, columns: dict[str, Node], where: Node | None = None) -> pa.Table:
        query = self._relation.select(*(_as(node.copy(), name) for name, node in columns.items()))
        return self._relation.fetch(query if where is None else query.where(where))

    def _row_weight(self) -> Node:
        return terms.clean(self._users_weight, "number") if self._users_weight else syntax.constant(1.0)

    def _cells(self, columns: dict[str, Node]) -> pa.Table | None:
        """Count together the rows that are alike to the model, or return None if that leaves too many.

        Each count keeps one key, to name it by.
        """
        key = self._source.key
        types = self._relation.types
        names = {name: column(name) if types[name] != "text" else syntax.cast(column(name), "varchar") for name in key}
        every = names | columns | {OWN_WEIGHT: self._row_weight()}
        rows = self._relation.select(*(_as(node.copy(), name) for name, node in every.items()))
        weight = formula(
            "CASE WHEN MIN($w) < 0 THEN MIN($w) WHEN COUNT($w) = COUNT(*) THEN SUM($w) END", w=column(OWN_WEIGHT)
        )
        results = [
            *(_as(formula("MIN($x)", x=column(name)), name) for name in key),
            *map(column, columns),
            _as(weight, self.weight or ""),
        ]
        counted = syntax.select(results, rows.subquery("listed")).group_by(*map(column, columns))
        most = self._most_rows
        (found,) = as_tuples(self._relation.fetch(syntax.select([formula("COUNT(*)")], counted.subquery("cells"))))[0]
        return self._relation.fetch(counted) if found <= most else None

    def _shares(self, settings: SampledSettings) -> dict[str, float]:
        """Return the share to draw of each outcome. Rare ones are kept whole, as they carry most of the information."""
        outcome = settings.outcome_column()
        sizes = {"": self._source.n_rows}
        if outcome is not None and settings.split_by() is None:
            name = self._find(outcome)
            label = terms.group_label(name, "number" if self._relation.types[name] == "number" else "text")
            labelled = self._relation.select(_as(label.copy(), _STRATUM)).subquery("labelled")
            query = syntax.select([column(_STRATUM), formula("COUNT(*)")], labelled).group_by(column(_STRATUM))
            if len(found := dict(as_tuples(self._relation.fetch(query.limit(MOST_OUTCOMES + 1))))) <= MOST_OUTCOMES:
                sizes = found
                self.stratum = label
        shares = {}
        room = float(self._most_rows)
        for left, (value, size) in zip(
            range(len(sizes), 0, -1), sorted(sizes.items(), key=lambda outcome_size: outcome_size[::-1]), strict=True
        ):
            shares[value] = min(room / left / size, 1.0)
            room -= shares[value] * size
        return shares

    def _sample(self, columns: dict[str, Node], settings: SampledSettings) -> pa.Table:
        """Draw a weighted sample.

        The most thinly drawn rows weigh 1 and the others less, so that no standard error is understated.
        """
        shares = self._shares(settings)
        stratum = self.stratum or syntax.constant("")
        least = min(shares.values())

        def by_stratum(result: Any) -> Node:
            return syntax.case((syntax.one_of(stratum, [value]), result(share)) for value, share in shares.items())

        drawn = by_stratum(lambda share: is_drawn(self._unit(), settings.seed, share, FOR_SAMPLE))
        weight = formula(
            "$w * $factor", w=self._row_weight(), factor=by_stratum(lambda share: syntax.constant(least / share))
        )
        return self._fetch(columns | {self.weight or "": weight, _STRATUM: stratum}, drawn)

    def counts_by_bin(self, term: Term) -> list[tuple[Any, ...]]:
        """Count all of the engine's training rows, and return each outcome's label, bin and total weight."""
        assert self.stratum is not None
        described = [_as(self.stratum.copy(), _STRATUM), _as(evaluation.weight_of(self._users_weight), OWN_WEIGHT)]
        inputs = self._relation.select(*described, *terms.cleaned(term.inputs()))
        bins = [column(_STRATUM), column(OWN_WEIGHT), _as(terms.by_bin(term, range(len(term.bins))), ":bin")]
        placed = syntax.select(bins, inputs.where(formula("NOT $test", test=self.in_test)).subquery("inputs"))
        cells = [column(_STRATUM), column(":bin")]
        query = syntax.select([*cells, formula("SUM($w)", w=column(OWN_WEIGHT))], placed.subquery("placed"))
        return as_tuples(self._relation.fetch(query.group_by(*(cell.copy() for cell in cells))))

    def training_rows(self, known: Node) -> Node:
        """Return the query for the table of each key's sample, which stays on the engine."""
        sample = formula(
            "CASE WHEN $known THEN CASE WHEN $test THEN 'test' ELSE 'train' END ELSE 'new' END",
            known=known,
            test=self.in_test,
        )
        columns = [
            *map(column, self._source.key),
            _as(sample, "sample"),
            _as(syntax.cast(exp.Null(), "double"), "risk"),
        ]
        return self._relation.select(*columns)


class ExtractRows(SourceRows):
    """A `Table` over an extract, which can have the engine count a term's bins."""

    def __init__(self, connection: Connection, relation: str, key: list[str], extract: Extract) -> None:
        super().__init__(connection, relation, key, None)
        self._extract = extract
        self.set_aside = extract.set_aside
        self.in_test: Flags = self.numbers(_IN_TEST) == 1
        self.types = {name: kind for name, kind in self.types.items() if name not in (_IN_TEST, _STRATUM)}

    def count_all(self, term: Term, rows: Flags, weights: Floats, outcome: Floats) -> Counts | None:
        """Have the engine count a term's bins over all of its training rows.

        The result is None unless these rows are the sample as it was drawn, and their classes are its strata.
        """
        extract = self._extract
        if (
            extract.stratum is None
            or extract.weight is None
            or not np.array_equal(weights, self.numbers(extract.weight)[rows])
        ):
            return None
        strata = self.texts(_STRATUM)[rows]
        pairs = np.unique(np.c_[strata.codes, outcome].astype(int), axis=0).tolist()
        classes = {strata.levels[code]: value for code, value in pairs}
        if len(classes) < len(pairs):
            return None
        counted = [
            (number, n, n * classes[label]) for label, number, n in extract.counts_by_bin(term) if label in classes
        ]
        numbers, n, events = np.array(counted, float).T
        return Counts.by_code(numbers.astype(int), len(term.bins), Weights(n), Weights(events))
