"""Reads what a folder's layout says of its rows: the partition columns in its names, or a Delta table's log."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePath
from urllib.parse import unquote

import pyarrow as pa

from pyscore.errors import InputError, listing

# By column, a value and its SQL type.
Partition = Mapping[str, tuple[str | None, str]]
# Spark writes the first for no value, and DuckDB the second.
_NO_VALUE = ("__HIVE_DEFAULT_PARTITION__", "NULL", "")
# A number with a leading zero is a code, as it is in a CSV.
_SHAPES = {
    "BIGINT": r"-?(0|[1-9]\d{0,17})",
    "DOUBLE": r"-?(0|[1-9]\d{0,14})(\.\d+)?",
    "DATE": r"\d{4}-\d\d-\d\d",
    "TIMESTAMP": r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(\.\d+)?",
    "BOOLEAN": "true|false",
}


def partitions_of(files: Sequence[PurePath]) -> list[Partition]:
    """Return each file's partition columns, from the folders such as `month=2024-01` in its relative path."""
    written = list(map(_written_in_folders, files))
    for file, columns in zip(files, written, strict=True):
        if differing := sorted(columns.keys() ^ written[0].keys()):
            raise InputError(
                f"{file} and {files[0]} differ in the partition columns {listing(differing)}. Move one of them away."
            )
    types = {name: _type_of({columns[name] for columns in written}) for name in written[0]}
    return [
        {name: (None if columns[name] in _NO_VALUE else columns[name], sql_type) for name, sql_type in types.items()}
        for columns in written
    ]


def _written_in_folders(file: PurePath) -> dict[str, str]:
    pairs = (folder.split("=", 1) for folder in file.parts[:-1] if "=" in folder)
    return {unquote(name): unquote(value) for name, value in pairs}


def _type_of(values: set[str]) -> str:
    filled = values.difference(_NO_VALUE)
    fitting = (name for name, shape in _SHAPES.items() if all(re.fullmatch(shape, value) for value in filled))
    return next(fitting, "VARCHAR") if filled else "VARCHAR"


def copy_delta_table(folder: Path, copy: Path) -> None:
    """Write the rows that a Delta table has now to a Parquet file, a batch at a time."""
    import pyarrow.parquet as pq

    try:
        import deltalake
    except ImportError:
        raise InputError(
            f"{folder.name} is a Delta table. Install pyscore with the extra `delta` to read it."
        ) from None
    try:
        # One partition keeps the rows in the order of the files, on which row numbers depend.
        stream = deltalake.DeltaTable(folder).scan(session_config={"datafusion.execution.target_partitions": "1"})
        batches = pa.RecordBatchReader.from_stream(stream)
        with pq.ParquetWriter(copy, batches.schema) as writer:
            for batch in batches:
                writer.write_batch(batch)
    except (deltalake.exceptions.DeltaError, pa.ArrowException, FileNotFoundError) as error:
        raise InputError(
            f"the Delta table {folder.name} cannot be read: {str(error).rstrip('.')}. Restore it, or export its rows."
        ) from None
