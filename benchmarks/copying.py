"""Copies synthetic rows from PostgreSQL and from Spark with `copy = true`, and measures the command's peak memory.

python -m benchmarks.copying [ROWS]

It starts both engines as the tests do, so it needs what .ci/run installs. Spark's own JVM is not counted.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import duckdb
import pyarrow.csv
import pyarrow.parquet as pq
import tomli_w

from benchmarks import data
from tests.engines import servers

# A child's own count would start from the size of the process that started it.
_BUILD = """
import pyscore, re
pyscore.Project().build()
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""
_CHECKSUM = "SELECT COUNT(*), SUM(HASH(id, x0, x1, c5, y::BIGINT)) FROM {}"


def copy(title, folder, target, source, file):
    (project := folder / title).mkdir()
    settings = {"targets": {"live": target}, "sources": {"d": source | {"target": "live", "key": "id", "copy": True}}}
    (project / "pyscore.toml").write_text(tomli_w.dumps(settings))
    started = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", _BUILD], cwd=project, stdout=subprocess.PIPE, check=True)
    print(f"| {title} | {time.perf_counter() - started:.0f} s | {int(done.stdout) / 1e6:.2f} GB |", flush=True)
    with duckdb.connect(project / "warehouse.duckdb") as connection:
        copied, original = (connection.sql(_CHECKSUM.format(rows)).fetchall() for rows in ("source.d", f"'{file}'"))
    if copied != original:
        sys.exit("The copy differs from the rows.")


def main(size: int, folder: Path) -> None:
    data.write(data.applications, size, file := folder / "rows.parquet")
    print("| From | Time | Peak memory |\n|---|---|---|")
    with servers.postgres_server() as port:
        postgres = servers.Postgres(port, "lender")
        postgres.load("d", pq.read_schema(file).empty_table(), schema="raw")
        postgres.run("ALTER TABLE raw.d ALTER y TYPE smallint USING y::smallint")
        with postgres.connection.cursor().copy("COPY raw.d FROM STDIN (FORMAT csv)") as loading:
            for batch in pq.ParquetFile(file).iter_batches():
                pyarrow.csv.write_csv(
                    batch, text := pyarrow.BufferOutputStream(), pyarrow.csv.WriteOptions(include_header=False)
                )
                loading.write(text.getvalue().to_pybytes())
        os.environ["LENDER_PASSWORD"] = servers.PASSWORD
        copy("PostgreSQL", folder, postgres.target, {"table": "raw.d"}, file)
    copy("Spark", folder, {"master": "local[2]"}, {"query": f"SELECT * FROM parquet.`{file}`"}, file)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000_000, Path(name))
