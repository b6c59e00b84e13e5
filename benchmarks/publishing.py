"""Measures the peak memory of a refresh that copies a year of daily scores, beside a release.

python benchmarks/publishing.py [--release COMMIT] [--rows N]
"""

import argparse
import tempfile
from contextlib import chdir
from pathlib import Path

import data
import duckdb
import pyarrow.parquet as pq
from waits import ROOT, Side, unpacked

_DAYS = 365
_SETTINGS = """
warehouse.memory_limit = "500MB"
sources.d = { path = "rows.parquet", key = "id" }
models.m = { kind = "scorecard", source = "d", target = "y", history = true }
"""
_COPIES = {
    "No copy": "",
    "Parquet": 'publish.parquet = "copy"',
    "Parquet and DuckDB": 'publish = { parquet = "copy", duckdb = "copy.duckdb" }',
}
# A process of its own starts the command, so that its children's peak is that command's alone.
_PEAK = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-m", "pyscore", "refresh"], check=True, capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


def peaks(side: Side, size: int) -> list[float]:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        data.write(data.applications, size, Path("rows.parquet"))
        Path("pyscore.toml").write_text(_SETTINGS)
        side.command("build")
        with duckdb.connect("warehouse.duckdb") as warehouse:
            earlier = "SELECT h.* REPLACE (run_date - CAST(day AS INT) AS run_date) FROM m.score_history AS h"
            warehouse.execute(
                f"INSERT INTO pyscore.m_score_history {earlier}, range(1, {_DAYS}) t(day) ORDER BY day DESC"
            )
        found = []
        for copies in _COPIES.values():
            Path("pyscore.toml").write_text(_SETTINGS + copies)
            found.append(float(side.python("-c", _PEAK)))
        assert pq.read_metadata("copy/m/score_history.parquet").num_rows == _DAYS * size
        return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--release", default="45afb37")
    parser.add_argument("--rows", type=int, default=30_000)
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        sides = [Side(unpacked(asked.release, folder), folder, "release"), Side(ROOT, folder, "today")]
        print(f"| Copies | {asked.release} | Now |\n| --- | --- | --- |")
        for title, before, now in zip(_COPIES, *(peaks(side, asked.rows) for side in sides), strict=True):
            print(f"| {title} | {before:,.0f} MB | {now:,.0f} MB |")


if __name__ == "__main__":
    main()
