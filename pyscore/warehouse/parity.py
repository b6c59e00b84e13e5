"""Scores the same rows in numpy and in SQL, and stops the run if they differ."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pyscore.compile.places import SOURCE_SCHEMA
from pyscore.compile.stand_ins import redirected
from pyscore.compile.views import Compiled
from pyscore.errors import ParityError
from pyscore.model.base import Columns, InputType
from pyscore.model.interface import Expectation, Model
from pyscore.warehouse.arrays import number_array, table_of, text_array, to_flags, to_numbers, to_texts
from pyscore.warehouse.database import Connection, fetch, fetch_few, quoted

TOLERANCE = 1e-9
_SAMPLE_ROWS = 1000
_PROBE_TABLE = "pyscore_probes"


def check_parity(
    connection: Connection,
    model: Model,
    compiled: Compiled,
    compile_for_key: Callable[[list[str]], Compiled],
    origin: str,
    in_the_warehouse: bool = True,
    is_new: bool = True,
) -> None:
    """Compare SQL with numpy on a sample of the rows in `origin`, and on each of the model's probes set into one.

    A view with two forms is checked in the one that is published: the warehouse's, or else the plain one. SQL
    that is not new has passed on the probes, so it is checked on today's sample alone, in the view that scores.
    """
    stand_ins = {}
    keys = []
    if (start := model.checked_from()) is not None:
        view, inputs = start
        rows = fetch(connection, f"SELECT {_casts(inputs)} FROM {quoted(compiled.place.schema, view)}")
    else:
        inputs = model.scoring_inputs()
        rows = probe_rows(connection, model, compiled, origin, is_new)
        keys = probe_key(model)
        compiled = compiled if keys == model.key else compile_for_key(keys)
        stand_ins[SOURCE_SCHEMA, model.source or ""] = _PROBE_TABLE
    columns: Columns = {
        name: (to_numbers if input == "number" else to_texts)(rows[name]) for name, input in inputs.items()
    }
    connection.register(_PROBE_TABLE, rows)
    if in_the_warehouse:
        compiled = replace(compiled, views={name: view.in_the_warehouse for name, view in compiled.views.items()})
    expectations = model.expect(columns, len(rows))
    if is_new:
        expectations += [view.expect(columns) for view in compiled.views.values() if view.expect is not None]
    elif start is None:
        expectations = expectations[:1]
    for expected in expectations:
        own_column = compiled.views[expected.view].own_column
        expected = replace(
            expected,
            columns={own_column(name): values for name, values in expected.columns.items()},
            order_by=tuple(map(own_column, expected.order_by)),
            unsettled={own_column(name): flags for name, flags in expected.unsettled.items()},
        )
        query = redirected(compiled, compiled.whole(expected.view), stand_ins)
        order = ", ".join(map(quoted, [*keys, *expected.order_by]))
        wanted = ", ".join(map(quoted, dict.fromkeys([*keys, *expected.order_by, *expected.columns])))
        found = fetch_few(connection, f"SELECT {wanted} FROM ({query}) WHERE {expected.where} ORDER BY {order}")
        _compare(expected, found, rows, keys)
    connection.unregister(_PROBE_TABLE)


def probe_key(model: Model) -> list[str]:
    """Return the columns that number the probes: the model's key, unless it scores by that or reads a ledger."""
    inputs = {name.casefold() for name in model.scoring_inputs()}
    is_free = inputs.isdisjoint(name.casefold() for name in model.key)
    return model.key if is_free and model.period_read is None else [":probe"]


def _casts(inputs: Mapping[str, InputType]) -> str:
    types = {name: "DOUBLE" if input == "number" else "VARCHAR" for name, input in inputs.items()}
    return ", ".join(f"CAST({quoted(name)} AS {sql_type}) AS {quoted(name)}" for name, sql_type in types.items()) or "1"


def probe_rows(
    connection: Connection, model: Model, compiled: Compiled, origin: str, with_probes: bool = True
) -> pa.Table:
    """Return the rows to check: a sample of the source's, and one more for each probe, with its value set in."""
    inputs = model.scoring_inputs()
    sampled = f"SELECT {_casts(inputs)} FROM {origin} USING SAMPLE {_SAMPLE_ROWS} ROWS (reservoir, 1)"
    sample = fetch(connection, sampled)
    probes = model.probes() if with_probes else []
    size = len(sample) + len(probes)
    values = {name: (sample[name].to_pylist() * (size // len(sample) + 1))[:size] for name in inputs}
    for row, (name, value) in enumerate(probes, start=len(sample)):
        values[name][row] = value
    arrays = {name: (number_array if input == "number" else text_array)(values[name]) for name, input in inputs.items()}
    unflagged = dict.fromkeys(compiled.row_rules.flagged_by, pa.nulls(size, pa.string()))
    return table_of(dict.fromkeys(probe_key(model), np.arange(size)) | unflagged | arrays)


def _compare(expected: Expectation, found: pa.Table, probes: pa.Table, keys: list[str]) -> None:
    for name, wanted in expected.columns.items():
        if len(found) != len(wanted):
            raise _failure(f"`{expected.view}` has {len(found)} rows in SQL and {len(wanted)} in numpy")
        agrees = _agrees(wanted, found[name], expected) | expected.unsettled.get(name, False)
        if len(differing := np.flatnonzero(~agrees)):
            row = int(differing[0])
            inputs = found.slice(row, 1).select(expected.order_by).to_pylist()
            if keys:
                inputs += probes.slice(found[keys[0]][row].as_py(), 1).drop_columns(keys).to_pylist()
            raise _failure(
                f"{expected.view}.{name} is {found[name][row]} in SQL and {wanted[row]} in numpy, for {inputs}"
            )


def _agrees(wanted: NDArray[Any], found: pa.ChunkedArray, expected: Expectation) -> Any:
    is_null = to_flags(found.is_null())
    if wanted.dtype == bool:
        return np.equal(wanted, ~is_null)
    if wanted.dtype.kind in "fiu":
        numbers = to_numbers(found)
        close = np.isclose(numbers, wanted, expected.relative, TOLERANCE * np.maximum(expected.per, 1))
        return np.where(np.isnan(wanted), is_null, close)
    return np.equal(wanted.astype(object), np.array(found.to_pylist(), dtype=object))


def _failure(detail: str) -> ParityError:
    return ParityError(
        f"the compiled SQL does not match the model, so nothing was published: {detail}. "
        "This is a fault in pyscore; please report it."
    )
