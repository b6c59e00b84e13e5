"""Scores the same rows in numpy and in SQL, and stops the run if they differ."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pyscore.compile.views import SOURCE_SCHEMA, Compiled
from pyscore.errors import ParityError
from pyscore.model.base import Columns, Expectation, Model
from pyscore.warehouse.database import Connection, fetch, quoted
from pyscore.warehouse.rows import to_numbers, to_texts

TOLERANCE = 1e-9
_SAMPLE_ROWS = 1000
_PROBE_KEY = ":probe"
_PROBE_TABLE = "pyscore_probes"


def check_parity(connection: Connection, model: Model, compile_for_key: Callable[[list[str]], Compiled]) -> None:
    """A sample of the source, and then each of the model's probes set into one of those rows."""
    probes = _probe_rows(connection, model)
    inputs = model.scoring_inputs()
    columns: Columns = {
        name: (to_numbers if input == "number" else to_texts)(probes[name]) for name, input in inputs.items()
    }
    compiled = compile_for_key([_PROBE_KEY])
    connection.register(_PROBE_TABLE, probes)
    for expected in model.expect(columns, len(probes)):
        view = compiled.redirected(compiled.whole(expected.view), {(SOURCE_SCHEMA, model.source or ""): _PROBE_TABLE})
        order = ", ".join(map(quoted, [_PROBE_KEY, *expected.order_by]))
        wanted = ", ".join(map(quoted, [_PROBE_KEY, *expected.columns]))
        _compare(expected, fetch(connection, f"SELECT {wanted} FROM ({view}) ORDER BY {order}"), probes)
    connection.unregister(_PROBE_TABLE)


def _probe_rows(connection: Connection, model: Model) -> pa.Table:
    inputs = model.scoring_inputs()
    casts = [
        f"CAST({quoted(name)} AS {'DOUBLE' if input == 'number' else 'VARCHAR'}) AS {quoted(name)}"
        for name, input in inputs.items()
    ]
    source = quoted(SOURCE_SCHEMA, model.source or "")
    sampled = f"SELECT {', '.join(casts or ['1'])} FROM {source} USING SAMPLE {_SAMPLE_ROWS} ROWS (reservoir, 1)"
    sample = fetch(connection, sampled)
    probes = model.probes()
    size = len(sample) + len(probes)
    values = {name: (sample[name].to_pylist() * (size // len(sample) + 1))[:size] for name in inputs}
    for row, (name, value) in enumerate(probes, start=len(sample)):
        values[name][row] = value
    arrays = {
        name: pa.array(values[name], pa.float64() if input == "number" else pa.string())
        for name, input in inputs.items()
    }
    return pa.table({_PROBE_KEY: np.arange(size), **arrays})


def _compare(expected: Expectation, found: pa.Table, probes: pa.Table) -> None:
    for name, wanted in expected.columns.items():
        if len(found) != len(wanted):
            raise _failure(f"`{expected.view}` has {len(found)} rows in SQL and {len(wanted)} in numpy")
        if len(differing := np.flatnonzero(~_agrees(wanted, found[name], expected.relative))):
            row = int(differing[0])
            inputs = probes.slice(found[_PROBE_KEY][row].as_py(), 1).drop_columns(_PROBE_KEY).to_pylist()
            raise _failure(
                f"{expected.view}.{name} is {found[name][row]} in SQL and {wanted[row]} in numpy, for {inputs}"
            )


def _agrees(wanted: NDArray[Any], found: pa.ChunkedArray, relative: float) -> Any:
    is_null = found.is_null().to_numpy(zero_copy_only=False)
    if wanted.dtype == bool:
        return np.equal(wanted, ~is_null)
    if wanted.dtype.kind in "fiu":
        numbers = to_numbers(found.cast(pa.float64()))
        return np.where(np.isnan(wanted), is_null, np.isclose(numbers, wanted, relative, TOLERANCE))
    return np.equal(wanted.astype(object), np.array(found.to_pylist(), dtype=object))


def _failure(detail: str) -> ParityError:
    return ParityError(
        f"the compiled SQL does not match the model, so nothing was published: {detail}. "
        "This is a fault in pyscore; please report it."
    )
