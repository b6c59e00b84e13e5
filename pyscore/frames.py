"""Hands results to Python as the DataFrames that its users expect."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa


def as_pandas(table: pa.Table, like: Any = None) -> pd.DataFrame:
    """Return rows as a pandas DataFrame. They take the index of `like`, if that is the DataFrame which they score."""
    import pandas as pd
    import pyarrow as pa

    # DuckDB gives sums of integers as decimals, which pandas would hold as objects.
    columns = [column.cast(pa.float64()) if pa.types.is_decimal(column.type) else column for column in table.columns]
    frame = pa.Table.from_arrays(columns, table.column_names).to_pandas(date_as_object=False)
    if isinstance(like, pd.DataFrame):
        # pandas refuses to merge or group by a name that both a column and the index have.
        frame.index = like.index.set_names([None if name in frame.columns else name for name in like.index.names])
    return frame


def as_frame_like(table: pa.Table, like: Any) -> Any:
    """Return rows as a frame of the same library as `like`: Arrow, Polars, or else pandas."""
    match type(like).__module__.partition(".")[0]:
        case "pyarrow":
            return table
        case "polars":
            return sys.modules["polars"].from_arrow(table)
    return as_pandas(table, like)
