"""Sets pyscore beside its peers on the same synthetic rows, checks that they agree, and prints ratios and peak memory.

python benchmarks/run.py [--rows N] [WORK ...]     beside the peers
python benchmarks/run.py --scaling [WORK ...]      pyscore on ten times the rows, beside itself
"""

import argparse
import importlib
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import data
import numpy as np

# pyscore fits on one BLAS thread, so the peers get the same. Their other threads, and pyscore's, are left free.
_BLAS = {"OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


@dataclass(frozen=True)
class Work:
    """`goals` has the ratio to reach against each peer. Answers may differ by `tolerance`."""

    title: str
    rows: str
    goals: dict[str, float]
    tolerance: float = 0.0
    share: float = 1.0


WORKS = {
    "build": Work("Scorecard: the whole `pyscore build`", "applications", {"optbinning": 6}, 5e-3),
    "scorecard": Work("Scorecard: binning and fitting", "applications", {"optbinning": 20}, 2e-3),
    "scoring": Work("`select sum(pd)` from the live view", "applications", {"optbinning": 10}, 1e-4),
    "one_key": Work("The score of one key", "applications", {}),
    "logit": Work("Logit", "loans", {"glum": 1}, 1e-4),
    "cox": Work("Cox, 36 tied months", "loans", {"lifelines_cox": 5}, 1e-4),
    "start_stop": Work("Cox on start-stop rows", "spells", {"lifelines_time_varying": 10}, 1e-4),
    "weibull": Work("Weibull AFT, a fifth of the rows", "loans", {"lifelines_weibull": 10}, 1e-3, 0.2),
    "gam": Work("GAM, 4 smooths", "loans", {"pygam": 5, "bam": 2}, 1e-2),
    "profit": Work("Expected profit over 36 months", "loans", {"numpy": 1}, 1e-6),
    "vortex": Work("Vortex fit", "snapshots", {}),
}


class Clock:
    estimating = None

    def __enter__(self):
        self._started = time.perf_counter()

    def __exit__(self, *_):
        self.seconds = time.perf_counter() - self._started


def _in_this_process(side: str, name: str, file: str) -> None:
    clock = Clock()
    answer = getattr(importlib.import_module(side), name)(Path(file), clock)
    peak = max(resource.getrusage(each).ru_maxrss for each in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    print(
        json.dumps(
            {
                "seconds": clock.seconds,
                "estimating": clock.estimating,
                "answer": answer,
                "gb": peak / 2 ** (30 if sys.platform == "darwin" else 20),
            }
        )
    )


@cache
def _in_a_new_process(side: str, name: str, rows: str, size: int, folder: Path) -> dict:
    if not (file := folder / f"{rows}_{size}.parquet").exists():
        subprocess.run([sys.executable, __file__, "--write", rows, str(size), file], check=True)
    said = subprocess.check_output([sys.executable, __file__, "--child", side, name, file], env=os.environ | _BLAS)
    return json.loads(said.splitlines()[-1])


def _measure(name: str, size: int, folder: Path, peer: str | None = None) -> SimpleNamespace:
    work = WORKS[name]
    found = _in_a_new_process("peers" if peer else "ours", peer or name, work.rows, int(size * work.share), folder)
    if isinstance(found["answer"], dict):
        found = found | dict(zip(("seconds", "answer"), found["answer"][name], strict=True))
    return SimpleNamespace(**found)


def _row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def beside_peers(names: list[str], size: int, folder: Path) -> bool:
    _row("Work", "pyscore", "Peer", "Ratio", "Estimation alone", "Goal", "Answers differ by")
    _row(*["---"] * 7)
    agree = True
    for name, peer, goal in [(work, *each) for work in names for each in WORKS[work].goals.items()]:
        if peer == "bam" and not shutil.which("Rscript"):
            continue
        ours, theirs = (_measure(name, size, folder, each) for each in (None, peer))
        gap = np.abs(np.subtract(ours.answer, theirs.answer)).max()
        agree &= bool(gap <= WORKS[name].tolerance)
        _row(
            WORKS[name].title,
            f"{ours.seconds:.2f} s, {ours.gb:.1f} GB",
            f"{peer.partition('_')[0]}: {theirs.seconds:.2f} s, {theirs.gb:.1f} GB",
            f"{theirs.seconds / ours.seconds:.1f}",
            f"{theirs.seconds / ours.estimating:.1f}" if ours.estimating and name != "scorecard" else "",
            f"{goal:g}",
            f"{gap:.0e}",
        )
    return agree


def scaling(names: list[str], size: int, folder: Path) -> bool:
    _row("Work", f"{size:,} rows", f"{10 * size:,} rows", "Ratio", "Peak memory")
    _row(*["---"] * 5)
    for name in names:
        # The small size runs before and after the large, in case the machine's speed drifts meanwhile.
        before, large = (_measure(name, each, folder) for each in (size, 10 * size))
        _in_a_new_process.cache_clear()
        small = (before.seconds + _measure(name, size, folder).seconds) / 2
        times = f"{small:.2f} s", f"{large.seconds:.2f} s", f"{large.seconds / small:.1f}"
        _row(WORKS[name].title, *times, f"{large.gb:.1f} GB")
    return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("works", nargs="*", metavar="WORK", help=", ".join(WORKS))
    parser.add_argument("--rows", type=int, default=1_000_000, help="a multiple of 100")
    parser.add_argument("--scaling", action="store_true")
    for hidden in ("--child", "--write"):
        parser.add_argument(hidden, nargs=3, help=argparse.SUPPRESS)
    asked = parser.parse_args()
    if asked.child:
        return _in_this_process(*asked.child)
    if asked.write:
        return data.write(getattr(data, asked.write[0]), int(asked.write[1]), Path(asked.write[2]))
    if asked.rows % 100 or not set(asked.works) <= set(WORKS):
        parser.error(f"--rows is a multiple of 100, and a work one of {', '.join(WORKS)}")
    with tempfile.TemporaryDirectory() as folder:
        agree = (scaling if asked.scaling else beside_peers)(asked.works or list(WORKS), asked.rows, Path(folder))
    return sys.exit(0 if agree else "Some answers differ by more than their tolerance.")


if __name__ == "__main__":
    main()
