"""Builds a scorecard on synthetic rows that stay on Spark, with two executor processes on loopback.

python -m benchmarks.on_spark_executors [ROWS]

It checks Spark's deciles against DuckDB's count of the same file.
"""

import os
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import duckdb
import pyspark
from pyspark.sql import SparkSession

import pyscore
from benchmarks import data

SETTINGS = """
[targets.lake]
master = "local-cluster[2,1,4096]"

[sources.d]
target = "lake"
table = "raw.applications"
key = "id"

[models.m]
kind = "scorecard"
source = "d"
target = "y"
"""


def executors_seconds():
    """Return the processor time that each executor has used so far. It is read from Linux's /proc."""
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if b"CoarseGrainedExecutorBackend" in (process / "cmdline").read_bytes():
                ticks = (process / "stat").read_text().rpartition(")")[2].split()[11:13]
                found.append(sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK"))
    return found


def timed(title, size, action):
    started, used = time.perf_counter(), sum(executors_seconds())
    result = action()
    seconds, used = time.perf_counter() - started, sum(executors_seconds()) - used
    print(f"| {title} | {seconds:.0f} s | {used / size * 1e6:.1f} |", flush=True)
    return result


def start_cluster(folder):
    # The workers write into their Spark's home, so that is a folder of links.
    (home := folder / "home").mkdir()
    for part in ("bin", "jars", "python"):
        (home / part).symlink_to(Path(pyspark.__file__).with_name(part))
    os.environ |= {"SPARK_LOCAL_IP": "127.0.0.1", "SPARK_HOME": str(home), "SPARK_SCALA_VERSION": "2.13"}
    config = {
        "spark.sql.warehouse.dir": str(folder / "spark"),
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.memory": "4g",
        "spark.executor.memory": "4g",
        "spark.sql.shuffle.partitions": "8",
        "spark.sql.constraintPropagation.enabled": "false",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.log.level": "ERROR",
    }
    return SparkSession.builder.master("local-cluster[2,1,4096]").config(map=config).getOrCreate()


def main(size: int, folder: Path) -> None:
    data.write(data.applications, size, file := folder / "rows.parquet")
    spark = start_cluster(folder)
    spark.sql("CREATE SCHEMA raw")
    spark.sql(f"CREATE TABLE raw.applications USING parquet LOCATION '{file}'")
    (folder / "pyscore.toml").write_text(SETTINGS)
    project = pyscore.Project(folder)
    print("| Work | Time | Executors' core-seconds for a million rows |\n|---|---|---|")
    timed("`build`, with its reports", size, project.build)
    counted = "SELECT decile, SUM(n) FROM m.deciles GROUP BY decile ORDER BY decile"
    on_spark = timed("The view `deciles`", size, lambda: list(map(tuple, spark.sql(counted).collect())))
    timed(
        "`scores`, written to a table", size, lambda: spark.sql("CREATE TABLE raw.kept USING parquet AS FROM m.scores")
    )
    executors = len(executors_seconds())
    spark.stop()
    with duckdb.connect() as connection:
        connection.execute(f"CREATE SCHEMA source; CREATE VIEW source.d AS FROM '{file}'")
        scores = project.sql("m", view="scores")
        in_duckdb = connection.sql(f"SELECT decile, COUNT(*) FROM ({scores}) GROUP BY decile ORDER BY 1").fetchall()
    if executors != 2 or on_spark != in_duckdb:
        sys.exit(f"{executors} executors counted {on_spark}, and DuckDB {in_duckdb}.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(int(sys.argv[1]) if len(sys.argv) > 1 else 20_000_000, Path(name))
