"""The two forms of a copy, each written aside a batch of rows at a time: a DuckDB file, and a Parquet folder."""

import shutil
from collections.abc import Collection
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from pyscore.compile.places import Address
from pyscore.reports.files import safe_name
from pyscore.runs.copies.parquet_views import read_file
from pyscore.settings.project import WarehouseSettings
from pyscore.warehouse.catalog import Catalog, Description
from pyscore.warehouse.database import connect, quoted, registered

# DuckDB caches what it writes up to its limit, so a copy gets only the megabytes that its largest batch needs.
_LEAST_MEMORY = 128
_WHILE_WRITING = WarehouseSettings(memory_limit=f"{_LEAST_MEMORY}MB", threads=1)


class DuckDBCopy:
    """A new DuckDB file. If `reused` names any of the earlier file's tables, it starts as a copy of that one.

    That is far quicker than storing those tables again, and takes no lock that a reader may hold.
    """

    def __init__(self, target: Path, aside: Path, reused: Collection[Address]) -> None:
        if reused:
            shutil.copyfile(target, aside)
        # Queries on this connection see the earlier tables until the commit.
        self.earlier = connect(aside, _WHILE_WRITING)
        self._connection = self.earlier.cursor()
        self._started: set[Address] = set()
        self._memory = _LEAST_MEMORY
        if reused:
            Catalog(self._connection).drop_all_but(reused)
            # The new tables can then take the room of the old.
            self._connection.execute("CHECKPOINT")
        self._connection.execute("SET write_buffer_row_group_count = 1; BEGIN")
        self._catalog = Catalog(self._connection)

    def earlier_rows(self, address: Address) -> str:
        """Return the relation in which `earlier` finds a table as it was."""
        return quoted(*address)

    def append(self, address: Address, description: Description, rows: pa.RecordBatch) -> None:
        """Add rows to a table. The first batch creates it."""
        if (needed := _LEAST_MEMORY + 3 * rows.nbytes // 2**20 + 2 * rows.num_columns) > self._memory:
            self._connection.execute(f"SET memory_limit = '{needed}MB'")
            self._memory = needed
        with registered(self._connection, rows) as batch:
            if address in self._started:
                self._connection.execute(f"INSERT INTO {quoted(*address)} FROM {batch}")
            else:
                comments = description.comment, description.column_comments
                self._catalog.create("TABLE", address, f"AS FROM {batch}", *comments)
                self._started.add(address)

    def end_table(self, address: Address) -> None:
        """Take note that a table has all of its rows. A DuckDB file needs nothing for that."""

    def finish(self, kept: Collection[Address]) -> None:
        """Complete the file, in which the `kept` tables are already."""
        self._connection.execute("COMMIT; CHECKPOINT")
        self.close()

    def close(self) -> None:
        """Let go of the file, finished or not."""
        self._connection.close()
        self.earlier.close()


class ParquetCopy:
    """A new folder, with a Parquet file for each table."""

    def __init__(self, target: Path, aside: Path) -> None:
        self._target = target
        self._aside = aside
        self.earlier = connect(None, _WHILE_WRITING)
        self._writers: dict[Address, pq.ParquetWriter] = {}

    def earlier_rows(self, address: Address) -> str:
        """Return the relation in which `earlier` finds a table as it was."""
        return read_file(self._target / file_of(address))

    def append(self, address: Address, description: Description, rows: pa.RecordBatch) -> None:
        """Add rows to a table's file. The first batch creates it."""
        if address not in self._writers:
            # Doubles seldom repeat, and looking for repeats takes longer than writing them.
            repeating = [column.name for column in rows.schema if not pa.types.is_floating(column.type)]
            self._writers[address] = pq.ParquetWriter(self._new_path(address), rows.schema, use_dictionary=repeating)
        if rows.num_rows:
            self._writers[address].write_batch(rows)

    def end_table(self, address: Address) -> None:
        """Close the file of a table that has all of its rows."""
        self._writers.pop(address).close()

    def finish(self, kept: Collection[Address]) -> None:
        """Complete the folder with the earlier files of the `kept` tables. A link spares a job that syncs them."""
        for address in kept:
            earlier = self._target / file_of(address)
            try:
                self._new_path(address).hardlink_to(earlier)
            except OSError:  # a file system without links
                shutil.copy2(earlier, self._new_path(address))
        self.close()

    def close(self) -> None:
        """Let go of the files, finished or not."""
        self.earlier.close()
        while self._writers:
            self._writers.popitem()[1].close()

    def _new_path(self, address: Address) -> Path:
        path = self._aside / file_of(address)
        path.parent.mkdir(parents=True, exist_ok=True)
        return path


def file_of(address: Address) -> Path:
    """Return the path of a table's Parquet file within the folder."""
    return Path(safe_name(address[0]), f"{address[1]}.parquet")
