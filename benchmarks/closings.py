"""Times a closing with its causes beside a plain provision, and the sixtieth closing beside the second.

python benchmarks/closings.py [LOANS] [TURNS]

From one month to the next every loan's PD, LGD, balance and months left change, so no step of the causes is spared.
The 58 earlier closings of the long books are copies of the first, since making them would take an hour.
"""

import multiprocessing
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import data
import duckdb
import numpy as np
import ours
import pandas as pd
import tomli_w

from pyscore.warehouse.books.record import Books
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.store import Store

MONTHS = [end.date() for end in pd.date_range(end="2025-12-31", periods=60, freq="ME")]


def command(folder, *arguments):
    """Run pyscore, and return its seconds and its peak memory in GB."""
    started = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen([sys.executable, "-m", "pyscore", *arguments], cwd=folder, **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"pyscore {' '.join(arguments)} failed in {folder}.")
    return time.perf_counter() - started, usage.ru_maxrss / 2**20


def two_months(size):
    random = np.random.default_rng(0)
    ids = np.arange(size)
    first = pd.DataFrame({"id": ids, **data.book(random, ids), "lgd": random.uniform(0.3, 0.7, size)})
    moved = {name: first[name] * random.uniform(0.95, 1, size) for name in ("balance", "pd", "lgd")}
    late = np.where(random.random(size) < 0.1, random.permutation(first.days_past_due), first.days_past_due)
    second = first.assign(**moved, days_past_due=late, months_left=first.months_left - 1)
    is_repaid = second.months_left == 0
    return first, second.assign(id=ids + size * is_repaid, months_left=second.months_left + 60 * is_repaid)


def lengthen(folder):
    """Book copies of the only closing on the 58 month-ends before it."""
    with duckdb.connect(folder / "warehouse.duckdb") as connection:
        books = Books(Store(Catalog(connection)), "m")
        (first,) = books.entries
        (totals,) = books.totals().values()
        connection.execute("CREATE TEMP TABLE loans AS FROM pyscore.m_closings")
        connection.execute("DELETE FROM pyscore.m_closings; DELETE FROM pyscore.m_closing_totals")
        connection.execute("DELETE FROM pyscore.closings")
        books = Books(books.store, "m")
        for day in MONTHS[:-1]:
            earlier = [entry.id for entry in books.standing]
            dated = f"(SELECT * REPLACE (DATE '{day}' AS closed_on) FROM loans)"
            books.add(replace(first, closed_on=day, earlier_closings=earlier), dated)
            opened_on, opening_run = earlier[-1] if earlier else (None, None)
            books.add_totals(totals | {"closed_on": day, "opened_on": opened_on, "opening_run": opening_run})


def main(size, turns, scratch):
    first, second = two_months(size)
    (short := scratch / "short").mkdir()
    first.to_parquet(short / "d.parquet")
    provision = ours.provision_settings(pd="pd", lgd="lgd", probation={"stage_3": 3}, ignore_arrears=True)
    settings = {"sources": {"d": {"path": "d.parquet", "key": "id"}}, "models": {"m": provision}}
    (short / "pyscore.toml").write_text(tomli_w.dumps(settings))
    command(short, "build")
    command(short, "close", "--date", str(MONTHS[-2]))
    second.to_parquet(short / "d.parquet")
    # A command's peak memory starts at that of the process which starts it, so this one must stay small.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as elsewhere:
        elsewhere.submit(lengthen, long := shutil.copytree(short, scratch / "long")).result()
    close = ["close", "--date", str(MONTHS[-1])]
    works = {
        "A query of the total provision": (short, ["query", "SELECT SUM(provision) FROM m.exposures"]),
        "A plain provision: `refresh`": (short, ["refresh"]),
        "The second closing": (short, close),
        "The sixtieth closing": (long, close),
    }
    runs = {title: [] for title in works}
    for _ in range(turns):
        for title, (folder, arguments) in works.items():
            copy = shutil.copytree(folder, scratch / "copy")
            os.sync()
            runs[title].append(command(copy, *arguments))
            shutil.rmtree(copy)
    print("| Work | Time and memory | Times the row above |\n|---|---|---|")
    above = None
    for title, measured in runs.items():
        seconds, memory = np.array(measured).T
        ratios = sorted(seconds / above) if above is not None else []
        ratio = f"{statistics.median(ratios):.2f} ({ratios[0]:.2f}-{ratios[-1]:.2f})" if ratios else ""
        print(f"| {title} | {np.median(seconds):.1f} s, {memory.max():.1f} GB | {ratio} |")
        above = seconds


if __name__ == "__main__":
    loans, turns = [*map(int, sys.argv[1:]), *[1_000_000, 3][len(sys.argv) - 1 :]]
    with tempfile.TemporaryDirectory() as name:
        main(loans, turns, Path(name))
