"""Times what users wait for every day, beside a release taken from this repository's history.

python benchmarks/waits.py [--release COMMIT] [--rows N] [--turns N] [--csv FILE --target COLUMN] [WAIT ...]

With no WAIT named, it runs those that have a goal against that release.
"""

import argparse
import compileall
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import chdir
from dataclasses import dataclass
from pathlib import Path
from statistics import mean, median

import data
import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow.csv import write_csv
from scipy.special import expit

ROOT = Path(__file__).resolve().parents[1]
_SETTINGS = """
[sources.d]
path = "rows/*.parquet"
key = "id"

[models.m]
kind = "scorecard"
source = "d"
target = "y"
"""
_VARIANT = """
[models.m{n}]
kind = "scorecard"
source = "d"
target = "y"
exclude = ["x{n}"]
"""
_ONE_ROW = """
import json, time, pandas, pyscore
project, rows, seconds = pyscore.Project(), pandas.read_parquet("../more.parquet"), []
for n in range(21):
    started = time.perf_counter()
    project.score("m", rows[n : n + 1])
    seconds.append(time.perf_counter() - started)
print(json.dumps(seconds[1:]))
"""
_ONE_LOADED_ROW = """
import json, time, pandas, pyscore
pyscore.Project().export("m", out="m.json")
model, seconds = pyscore.load("m.json"), []
for row in pandas.read_parquet("../more.parquet")[:501].to_dict("records"):
    started = time.perf_counter()
    model.score(row)
    seconds.append(time.perf_counter() - started)
print(json.dumps(seconds[1:]))
"""


def _timed(action: Callable[[], object]) -> float:
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


@dataclass(frozen=True)
class Side:
    """Both sides run on this interpreter and its packages. `inputs` has the files that they share."""

    code: Path
    inputs: Path
    name: str

    def python(self, *arguments: object) -> str:
        path = {"PYTHONPATH": str(self.code)}
        done = subprocess.run([sys.executable, *map(str, arguments)], env=os.environ | path, capture_output=True)
        if done.returncode:
            sys.exit(done.stderr.decode())
        return done.stdout.decode()

    def command(self, *arguments: object) -> float:
        return _timed(lambda: self.python("-m", "pyscore", *arguments))

    def scorecard(self) -> chdir:
        """Enters a project that has been built and then refreshed, as a nightly job finds it."""
        if not (folder := self.inputs / self.name).exists():
            (folder / "rows").mkdir(parents=True)
            (folder / "rows/1.parquet").hardlink_to(self.inputs / "rows.parquet")
            (folder / "pyscore.toml").write_text(_SETTINGS)
            for command in ("build", "refresh"):
                self.command(command, "--project", folder)
        return chdir(folder)

    def demo(self) -> chdir:
        if not (folder := self.inputs / f"{self.name}_demo").exists():
            self.command("demo", folder)
        return chdir(folder)

    def releases_demo(self) -> chdir:
        """Enters this side's copy of the release's demo, which it has refreshed before."""
        if not (folder := self.inputs / f"{self.name}_nightly").exists():
            with Side(self.inputs / "code", self.inputs, "release").demo():
                shutil.copytree(".", folder, symlinks=True)
            self.command("refresh", "--project", folder)
        return chdir(folder)

    def first_build(self, settings: str, file: str, known_as: str) -> float:
        with tempfile.TemporaryDirectory(dir=self.inputs) as folder, chdir(folder):
            Path(known_as).parent.mkdir(exist_ok=True)
            Path(known_as).hardlink_to(self.inputs / file)
            Path("pyscore.toml").write_text(settings)
            return self.command("build")


def _query(sql: str) -> float:
    """On a new connection, as a BI tool's first query is. Opening the file is not timed."""
    with duckdb.connect("warehouse.duckdb", read_only=True) as connection:
        connection.execute("SET enable_progress_bar = false")
        return _timed(lambda: connection.sql(sql).to_arrow_table())


def unchanged(side: Side) -> float:
    with side.scorecard():
        return side.command("refresh")


def one_more_file(side: Side) -> float:
    with side.scorecard():
        shutil.copy(side.inputs / "more.parquet", "rows/2.parquet")
        seconds = side.command("refresh")
        Path("rows/2.parquet").unlink()
        side.command("refresh")
        return seconds


def three_models(side: Side) -> float:
    settings = _SETTINGS + "".join(_VARIANT.format(n=n) for n in (1, 2))
    return side.first_build(settings, "rows.parquet", "rows/1.parquet")


def small_build(side: Side) -> float:
    """Both sides build what the release's `init` proposes."""
    return side.first_build((side.inputs / "small/pyscore.toml").read_text(), "small/small.csv", "small.csv")


def large_build(side: Side) -> float:
    return side.first_build(_SETTINGS, "rows.parquet", "rows/1.parquet")


def demo(side: Side) -> float:
    with tempfile.TemporaryDirectory() as folder:
        return side.command("demo", folder)


def _swap_the_first_rows(file: Path) -> None:
    """A file's digest changes, and its rows stay valid."""
    if file.suffix == ".parquet":
        rows = pq.read_table(file)
        pq.write_table(pa.concat_tables([rows[1:2], rows[:1], rows[2:]]), file)
    else:
        header, first, second, rest = file.read_bytes().split(b"\n", 3)
        file.write_bytes(b"\n".join([header, second, first, rest]))


def one_source(side: Side) -> float:
    with side.releases_demo():
        _swap_the_first_rows(Path("data/month_end.csv"))
        return side.command("refresh")


def every_source(side: Side) -> float:
    with side.releases_demo():
        for file in Path("data").iterdir():
            _swap_the_first_rows(file)
        return side.command("refresh")


def first_reasons(side: Side) -> float:
    with side.scorecard():
        return _query("SELECT feature, COUNT(*) FROM m.reasons WHERE position = 1 GROUP BY feature")


def one_row(side: Side) -> float:
    with side.scorecard():
        return median(json.loads(side.python("-c", _ONE_ROW)))


def one_loaded_row(side: Side) -> float:
    """No release has `load`, so their side is `Project.score`, which gives no reasons."""
    if side.name == "release":
        return one_row(side)
    with side.scorecard():
        # A declined row takes longer, and a median would hide those.
        return mean(json.loads(side.python("-c", _ONE_LOADED_ROW)))


def forecast(side: Side) -> float:
    with side.demo():
        return _query("FROM cards.forecast")


def pricing(side: Side) -> float:
    with side.demo():
        return _query("FROM pricing.loans")


def init(side: Side) -> float:
    with tempfile.TemporaryDirectory() as folder:
        return side.command("init", side.inputs / "wide.csv", "--target", "y", "--project", folder)


# Each wait's title, and its goal against each release that it has one for.
WAITS = {
    small_build: ("First `build` on the small CSV file", {"45afb37": 1.4}),
    large_build: ("First `build` of the scorecard", {"45afb37": 1.4}),
    three_models: ("First `build` of three scorecards on one source", {}),
    demo: ("`demo`", {"45afb37": 1.3}),
    one_source: ("`refresh` of the release's demo, after month_end.csv changed", {"45afb37": 3}),
    every_source: ("The same after every source changed", {"45afb37": 1.6}),
    unchanged: ("`refresh`, no file changed", {"a7aebfe": 4}),
    one_more_file: ("`refresh`, after one more file adds 1%", {}),
    first_reasons: ("Count of first reasons", {"a7aebfe": 3}),
    one_row: ("`Project.score` of one row, repeated", {"a7aebfe": 8}),
    one_loaded_row: ("One row with its reasons through `pyscore.load`", {"45afb37": 10}),
    forecast: ("The demo's `cards.forecast`", {"a7aebfe": 5}),
    pricing: ("The demo's `pricing.loans`, all columns", {"a7aebfe": 2}),
    init: ("`init` on 800 rows of 120 sparse, correlated columns", {}),
}


def _write_inputs(folder: Path, size: int) -> None:
    random = np.random.default_rng(1)
    data.write(data.applications, size, folder / "rows.parquet")
    ids = np.arange(size, size + size // 100)
    pq.write_table(pa.table({"id": ids} | data.applications(random, ids)), folder / "more.parquet")
    factors = random.normal(size=(3, 800))
    latent = factors[np.arange(120) % 3] + 0.4 * random.normal(size=(120, 800))
    columns = {
        f"x{n}": pa.array(np.round(100 * np.exp(x)), mask=random.random(800) < 0.6) for n, x in enumerate(latent)
    }
    outcome = random.random(800) < expit(factors.sum(axis=0) - 2)
    write_csv(pa.table(columns | {"y": outcome.astype(np.int8)}), folder / "wide.csv")


def _propose_small_project(release: Side, csv: Path | None, target: str) -> None:
    (folder := release.inputs / "small").mkdir()
    if csv is None:
        write_csv(pa.table(data.applications(np.random.default_rng(2), np.arange(6000))), folder / "small.csv")
    else:
        shutil.copy(csv, folder / "small.csv")
    with chdir(folder):
        release.command("init", "small.csv", "--target", target)


def unpacked(release: str, folder: Path) -> Path:
    subprocess.run(["git", "archive", "--output", folder / "release.zip", release], cwd=ROOT, check=True)
    shutil.unpack_archive(folder / "release.zip", folder / "code")
    return folder / "code"


def main() -> None:
    by_name = {each.__name__: each for each in WAITS}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("waits", nargs="*", metavar="WAIT", help=", ".join(by_name))
    parser.add_argument("--release", default="45afb37")
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--csv", type=lambda path: Path(path).resolve(), help="by default, 6,000 synthetic rows")
    parser.add_argument("--target", default="y", help="the outcome's column in that file")
    asked = parser.parse_args()
    if not set(asked.waits) <= set(by_name):
        parser.error(f"a wait is one of {', '.join(by_name)}")
    with_a_goal = [wait for wait, (_, goals) in WAITS.items() if asked.release in goals]
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        _write_inputs(folder := Path(scratch), asked.rows)
        sides = [Side(unpacked(asked.release, folder), folder, "release"), Side(ROOT, folder, "today")]
        for each in sides:
            compileall.compile_dir(each.code / "pyscore", quiet=1)
        _propose_small_project(sides[0], asked.csv, asked.target)
        print(f"| Work | {asked.release} | Now | Ratio | Goal |\n| --- | --- | --- | --- | --- |")
        for wait in map(by_name.get, asked.waits) if asked.waits else with_a_goal:
            before, now = np.array([[wait(each) for each in sides] for _ in range(asked.turns)]).T
            ratios, (title, goals) = before / now, WAITS[wait]
            goal = goals.get(asked.release, "")
            spread = f"{median(ratios):.2f} ({min(ratios):.2f}-{max(ratios):.2f})"
            print(f"| {title} | {median(before):.3g} s | {median(now):.3g} s | {spread} | {goal} |", flush=True)


if __name__ == "__main__":
    main()
