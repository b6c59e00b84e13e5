"""Serves a source's rows to a fitter, and records which rows the fit saw."""

from functools import cached_property

import numpy as np
import pyarrow as pa
import sqlglot
from sqlglot import exp

from pyscore.compile.evaluation import ROW_ID
from pyscore.compile.key_names import own_name
from pyscore.compile.places import Place
from pyscore.compile.samples import FOR_TEST, is_drawn
from pyscore.compile.syntax import text_of
from pyscore.errors import InputError, find_name
from pyscore.fit.binning.counts import Counts
from pyscore.fit.data.source_cache import SourceCache
from pyscore.fit.data.table import Fitted
from pyscore.model.base import Codes, Flags, Floats, Texts
from pyscore.model.terms import Term
from pyscore.settings.model import SampledSettings
from pyscore.warehouse.arrays import table_of, to_flags, to_integers, to_numbers, to_texts
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.columns import column_types, require_condition
from pyscore.warehouse.database import Connection, blaming, fetch, one_row, quoted
from pyscore.warehouse.relation import ROWS_NAMED, name_keys

_FEW_VALUES = 2_000_000


def undecided_test(test: str, rows: str) -> InputError:
    """Return the error for a `test` condition that is NULL at some rows."""
    return InputError(
        f"`test` is neither true nor false at {rows}, where a value is missing. "
        f"Say where such rows belong, as in `coalesce({test}, false)`."
    )


class SourceRows:
    """A `Table` over a relation that is scanned in the same order every time, as a stored table is."""

    def __init__(
        self,
        connection: Connection,
        relation: str,
        key: list[str],
        settings: SampledSettings | None,
        cache: SourceCache | None = None,
    ) -> None:
        self._connection = connection
        self._relation = relation
        self.key = key
        self.cache = cache or SourceCache()
        self.types = column_types(connection, relation)
        self.size = int(one_row(connection, f"SELECT COUNT(*) FROM {relation}")[0])
        self._keys = ", ".join(map(quoted, key))
        self._numbered = f"SELECT ROW_NUMBER() OVER () - 1 AS {quoted(':position')}, {self._keys} FROM {relation}"
        self._order = self.cache.recall("key order", self._key_order)
        self.set_aside: list[str] = []
        self.in_test: Flags = np.zeros(self.size, bool) if settings is None else self._split(settings)

    def _key_order(self) -> Codes | None:
        """Return the order of the rows by key, or None if they are in it already.

        Sums depend on the order of their terms, so the fit gets rows in one that does not depend on the file.
        """
        if len(self.key) == 1 and self.types[self.key[0]] == "number":
            keys = to_numbers(self._scan(f"CAST({self._keys} AS DOUBLE)"))
            if np.all(keys[1:] > keys[:-1]):
                return None
        ordered = f"SELECT {quoted(':position')} FROM ({self._numbered}) ORDER BY {self._keys}"
        order: Codes = to_integers(fetch(self._connection, ordered).column(0))
        return order

    def order_of(self, columns: list[str]) -> Codes:
        """Return an order of the rows that does not depend on the file's: by key, or with none by these columns."""
        if self.key != [ROW_ID] or not columns:
            return np.arange(self.size)
        ranks = (
            f"SELECT ROW_NUMBER() OVER (ORDER BY {ROW_ID}) - 1 FROM {self._relation} ORDER BY "
            f"{', '.join(map(quoted, columns))}, 1"
        )
        return to_integers(fetch(self._connection, ranks).column(0))

    def _scan(self, expression: str) -> pa.ChunkedArray:
        return fetch(self._connection, f"SELECT {expression} FROM {self._relation}").column(0)

    @cached_property
    def _all_numbers(self) -> dict[str, pa.ChunkedArray]:
        """All numeric columns of a small table, read at once, since a query for each would take longer than the
        reading.
        """
        names = [name for name, kind in self.types.items() if kind == "number"]
        if not 0 < self.size * len(names) <= _FEW_VALUES:
            return {}
        doubles = ", ".join(f"CAST({quoted(name)} AS DOUBLE)" for name in names)
        return dict(zip(names, fetch(self._connection, f"SELECT {doubles} FROM {self._relation}").columns, strict=True))

    def numbers(self, column: str) -> Floats:
        """Return a column as doubles in key order, with NaN for NULL."""
        return self.cache.recall(("numbers", column), lambda: self._read_numbers(column))

    def texts(self, column: str) -> Texts:
        """Return a column as text in key order."""
        return self.cache.recall(("texts", column), lambda: self._read_texts(column))

    def _read_numbers(self, column: str) -> Floats:
        held = self._all_numbers.get(column)
        numbers = to_numbers(self._scan(f"CAST({quoted(column)} AS DOUBLE)") if held is None else held)
        return numbers if self._order is None else numbers[self._order]

    def _read_texts(self, column: str) -> Texts:
        texts = to_texts(self._scan(f"CAST({quoted(column)} AS VARCHAR)"))
        return texts if self._order is None else texts[self._order]

    def _split(self, settings: SampledSettings) -> Flags:
        if settings.test is not None:
            condition = self._test_condition(settings.test)
        elif settings.share_held_out() == 0:
            return np.zeros(self.size, bool)
        else:
            unit = settings.split_by()
            hashed = self.key if unit is None else [find_name(unit, list(self.types), "column")]
            types = {column: self.types[column] for column in hashed}
            condition = text_of(is_drawn(types, settings.seed, settings.test_share, FOR_TEST))
        return self.cache.recall(("flags", condition), lambda: self._read_flags(condition))

    def _read_flags(self, condition: str) -> Flags:
        with blaming("`test` cannot be evaluated", "Correct the condition."):
            flags: Flags = to_flags(self._scan(condition))
        return flags if self._order is None else flags[self._order]

    def _rows_where(self, relation: str, condition: str) -> str | None:
        flagged = f"SELECT {self._keys}, {condition} AS {quoted(':meets')} FROM {relation}"
        first = f"SELECT {self._keys}, COUNT(*) OVER () FROM ({flagged}) WHERE {quoted(':meets')} ORDER BY {self._keys}"
        return name_keys(self.key, self._connection.execute(f"{first} LIMIT {ROWS_NAMED}").fetchall())

    def _test_condition(self, test: str) -> str:
        condition = require_condition(self._connection, self._relation, test, "test")
        with blaming("`test` cannot be evaluated", "Correct the condition."):
            if undecided := self._rows_where(self._relation, f"{condition} IS NULL"):
                raise undecided_test(test, undecided)
        tree = sqlglot.parse_one(condition, dialect="duckdb", error_level=sqlglot.ErrorLevel.IGNORE)
        mentioned = {column.name.casefold() for column in tree.find_all(exp.Column)}
        self.set_aside = [name for name in self.types if name.casefold() in mentioned]
        return condition

    def _as_scanned(self, values: Floats | Flags) -> Floats | Flags:
        if self._order is None:
            return values
        scanned = np.empty_like(values)
        scanned[self._order] = values
        return scanned

    def _keys_with(self, **columns: Floats | Flags) -> str:
        """Return a relation of the keys with these arrays as further columns, whose names start with a colon."""
        arrays = {f":{name}": self._as_scanned(values) for name, values in columns.items()}
        self._connection.register("pyscore_arrays", table_of(arrays))
        return f"(SELECT {self._keys} FROM {self._relation}) POSITIONAL JOIN pyscore_arrays"

    def name_rows(self, rows: Flags) -> str:
        """Return a text that names the first few of the flagged rows by their keys."""
        return self._rows_where(self._keys_with(flagged=rows), quoted(":flagged")) or "no row"

    def count_all(self, term: Term, rows: Flags, weights: Floats, outcome: Floats) -> Counts | None:
        """Return None, since these rows are no sample of a larger table."""
        return None

    def save_rows(self, catalog: Catalog, place: Place, fitted: Fitted) -> None:
        """Store each row's sample and risk at the fit, and any other results that the fit has for its rows."""
        assert fitted.used is not None
        risk = np.zeros(self.size) if fitted.risk is None else fitted.risk
        rows = self._keys_with(used=fitted.used, in_test=self.in_test, risk=risk)
        sample = f"CASE WHEN NOT {quoted(':used')} THEN 'new' WHEN {quoted(':in_test')} THEN 'test' ELSE 'train' END"
        catalog.create(
            "TABLE",
            place.fit_rows,
            f"AS SELECT {self._keys}, {sample} AS sample, {quoted(':risk')} AS risk FROM {rows}",
            f"The rows that were there when version {place.version} of the model {place.schema} was fitted.",
            dict.fromkeys(self.key, "Key of the source row.")
            | {"sample": "train or test; new if it had no known outcome.", "risk": "Risk at the fit."},
        )
        for name, table in fitted.tables.items():
            columns = {own_name(column, self.key): values for column, values in table.columns.items()}
            positions = table.rows if self._order is None else self._order[table.rows]
            self._connection.register("pyscore_arrays", table_of({":position": positions, **columns}))
            catalog.create(
                "TABLE",
                place.stored(name),
                f"AS SELECT * EXCLUDE ({quoted(':position')}) FROM ({self._numbered}) JOIN pyscore_arrays "
                f"USING ({quoted(':position')})",
                f"{table.description}, of version {place.version} of the model {place.schema}.",
                dict.fromkeys(self.key, "Key of the source row.")
                | dict.fromkeys(columns, f"See {place.schema}.{name}."),
            )
        self._connection.unregister("pyscore_arrays")
