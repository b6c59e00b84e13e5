"""Moves columns between Arrow and numpy through their buffers.

Arrow's own conversions import pandas, which takes longer than a small fit.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pyscore.model.base import Flags, Floats, Texts


def to_numbers(column: pa.ChunkedArray) -> Floats:
    """Return a column of doubles as one numpy array, with NaN for NULL."""
    return _joined(column, pa.float64(), np.float64, np.nan)


def to_integers(column: pa.ChunkedArray) -> NDArray[np.int64]:
    """Return a column of whole numbers as one numpy array, with -1 for NULL."""
    return _joined(column, pa.int64(), np.int64, -1)


def to_flags(column: pa.ChunkedArray) -> Flags:
    """Return a column of booleans as one numpy array, with False for NULL."""
    return _joined(column, pa.bool_(), np.bool_, False)


def to_texts(column: pa.ChunkedArray) -> Texts:
    """Return a column of text as its distinct values and each row's code, which is -1 for NULL."""
    encoded = column.dictionary_encode().combine_chunks()
    codes = _joined(pa.chunked_array([encoded.indices]), pa.int32(), np.int32, -1)
    return Texts(codes, encoded.dictionary.to_pylist())


def table_of(columns: Mapping[str, NDArray[Any] | pa.Array]) -> pa.Table:
    """Return arrays of numbers or booleans as an Arrow table with no NULL. An Arrow array is taken as it is."""
    return pa.table(
        {name: _from_numpy(array) if isinstance(array, np.ndarray) else array for name, array in columns.items()}
    )


def number_array(values: Sequence[float | None]) -> pa.Array:
    """Return numbers as an Arrow array of doubles, with NULL for None. A NaN stays a NaN."""
    doubles = np.array(values, np.float64)
    return pa.Array.from_buffers(pa.float64(), len(values), [_validity(values), pa.py_buffer(doubles)])


def text_array(values: Sequence[str | None]) -> pa.Array:
    """Return texts as an Arrow array, with NULL for None."""
    encoded = [(value or "").encode() for value in values]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [_validity(values), pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(values), buffers)


def _joined(column: pa.ChunkedArray, arrow_type: pa.DataType, dtype: type, for_null: object) -> NDArray[Any]:
    result: NDArray[Any] = np.empty(len(column), dtype)
    start = 0
    for chunk in filter(len, (column if column.type == arrow_type else column.cast(arrow_type)).chunks):
        validity, data = chunk.buffers()
        rows = slice(chunk.offset, chunk.offset + len(chunk))
        part = result[start : start + len(chunk)]
        part[:] = _bits(data, rows) if dtype is np.bool_ else np.frombuffer(data, dtype, rows.stop)[rows]
        if chunk.null_count:
            part[~_bits(validity, rows)] = for_null
        start += len(chunk)
    return result


def _bits(buffer: pa.Buffer, rows: slice) -> Flags:
    return np.unpackbits(np.frombuffer(buffer, np.uint8), count=rows.stop, bitorder="little")[rows].view(np.bool_)


def _packed(flags: Flags) -> pa.Buffer:
    return pa.py_buffer(np.packbits(flags, bitorder="little"))


def _validity(values: Sequence[object]) -> pa.Buffer:
    return _packed(np.array([value is not None for value in values], np.bool_))


def _from_numpy(array: NDArray[Any]) -> pa.Array:
    data = _packed(array) if array.dtype == np.bool_ else pa.py_buffer(np.ascontiguousarray(array))
    return pa.Array.from_buffers(pa.from_numpy_dtype(array.dtype), len(array), [None, data])
