"""Columns come through their buffers as they do through Arrow's own conversions."""

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyscore.warehouse import arrays

pytestmark = pytest.mark.quick


@st.composite
def columns(draw, values, arrow_type):
    """In chunks that may be empty, and may start in the middle of their buffers."""
    chunks = draw(st.lists(st.tuples(st.lists(st.none() | values, max_size=20), st.integers(0, 11)), max_size=3))
    return pa.chunked_array([pa.array(chunk, arrow_type)[start:] for chunk, start in chunks], arrow_type)


@given(
    columns(st.floats(), pa.float64()),
    columns(st.integers(0, 2**31 - 1), pa.int32()),
    columns(st.booleans(), pa.bool_()),
)
def test_numbers_and_flags_are_arrows_own(doubles, integers, flags):
    np.testing.assert_array_equal(arrays.to_numbers(doubles), np.array(doubles.to_pylist(), float))
    np.testing.assert_array_equal(arrays.to_numbers(integers), np.array(integers.to_pylist(), float))
    assert arrays.to_integers(integers).tolist() == integers.fill_null(-1).to_pylist()
    assert arrays.to_flags(flags).tolist() == flags.fill_null(False).to_pylist()


@given(columns(st.text(max_size=2), pa.string()))
def test_texts_come_back_from_their_codes(column):
    texts = arrays.to_texts(column)
    assert [None if code < 0 else texts.levels[code] for code in texts.codes] == column.to_pylist()


@given(st.lists(st.tuples(st.none() | st.floats(), st.none() | st.text(), st.booleans())))
def test_a_table_is_the_one_that_arrow_makes(rows):
    numbers, texts, flags = ([row[place] for row in rows] for place in range(3))
    plain = {"flags": np.array(flags, bool), "every other": np.arange(2 * len(rows))[::2]}
    table = arrays.table_of(plain | {"numbers": arrays.number_array(numbers), "texts": arrays.text_array(texts)})
    table.validate(full=True)
    expected = pa.table(plain | {"numbers": pa.array(numbers, pa.float64()), "texts": pa.array(texts, pa.string())})
    assert (table.schema, repr(table.to_pydict())) == (expected.schema, repr(expected.to_pydict()))
