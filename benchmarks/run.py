"""Sets pyscore beside its peers on the same synthetic rows, checks that they agree, and prints ratios and peak memory.

python benchmarks/run.py [--rows N] [--turns N] [WORK ...]     beside the peers
python benchmarks/run.py --scaling [--turns N] [WORK ...]      pyscore on ten times the rows, beside itself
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
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise, product
from pathlib import Path
from statistics import median
from types import SimpleNamespace

import data
import numpy as np

# pyscore fits on one BLAS thread, so the peers get the same. Their other threads, and pyscore's, are left free.
_BLAS = {"OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


@dataclass(frozen=True)
class Work:
    """`goals` has the ratio to reach against each peer, if any. Answers may differ by `tolerance`."""

    title: str
    rows: str
    goals: dict[str, float | None]
    tolerance: float = 0.0
    share: float = 1.0


WORKS = {
    "build": Work("Scorecard: the whole `pyscore build`", "applications", {"optbinning": 5}, 5e-3),
    "scorecard": Work("Scorecard: binning and fitting", "applications", {"optbinning": 20}, 2e-3),
    "scoring": Work("`select sum(pd)` from the live view", "applications", {"optbinning": 10}, 1e-4),
    "one_key": Work("The score of one key", "applications", {}),
    "logit": Work("Logit", "loans", {"glum": None}, 1e-4),
    "cox": Work("Cox, 36 tied months", "loans", {"lifelines_cox": None}, 1e-4),
    "start_stop": Work("Cox on start-stop rows", "spells", {"lifelines_time_varying": None}, 1e-4),
    "weibull": Work("Weibull AFT, a fifth of the rows", "loans", {"lifelines_weibull": None}, 1e-3, 0.2),
    "gam": Work("GAM, 4 smooths", "loans", {"pygam": 5, "bam": 2}, 1e-2),
    "profit": Work("Expected profit over 36 months", "loans", {"numpy": 1}, 1e-6),
    "provision": Work("Provisions over up to 60 months, 3 scenarios", "book", {"numpy_provision": 1}, 1e-6),
    "arrears": Work("The same, following arrears and age", "arrears", {"numpy_arrears": 1}, 1e-6),
    "vortex": Work("Vortex fit", "snapshots", {}),
}


class Clock:
    # The part that is the estimation, or the query's time once its columns are in memory.
    core = None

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
                "core": clock.core,
                "answer": answer,
                "gb": peak / 2 ** (30 if sys.platform == "darwin" else 20),
            }
        )
    )


@cache
def _in_a_new_process(side: str, name: str, rows: str, size: int, folder: Path, turn: int) -> dict:
    """Cached, since within a turn one run can serve several rows of the table."""
    if not (file := folder / f"{rows}_{size}.parquet").exists():
        subprocess.run([sys.executable, __file__, "--write", rows, str(size), file], check=True)
    said = subprocess.check_output([sys.executable, __file__, "--child", side, name, file], env=os.environ | _BLAS)
    return json.loads(said.splitlines()[-1])


def _measure(name: str, size: int, folder: Path, turn: int, peer: str | None = None) -> SimpleNamespace:
    work, side = WORKS[name], "peers" if peer else "ours"
    found = _in_a_new_process(side, peer or name, work.rows, int(size * work.share), folder, turn)
    if isinstance(found["answer"], dict):
        found = found | dict(zip(("seconds", "answer"), found["answer"][name], strict=True))
    return SimpleNamespace(**found)


def _row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def _cost(runs: Sequence[SimpleNamespace]) -> str:
    return f"{median(each.seconds for each in runs):.2f} s, {max(each.gb for each in runs):.1f} GB"


def _spread(ratios: list[float]) -> str:
    return f"{median(ratios):.1f}" + (f" ({min(ratios):.1f}-{max(ratios):.1f})" if len(ratios) > 1 else "")


def beside_peers(names: list[str], size: int, turns: int, folder: Path) -> bool:
    """The sides take turns, so that a drift in the machine's speed falls on both."""
    contests = [
        (name, peer) for name in names for peer in WORKS[name].goals if peer != "bam" or shutil.which("Rscript")
    ]
    runs = {contest: [] for contest in contests}
    for turn, (name, peer) in product(range(turns), contests):
        print(f"Turn {turn + 1} of {turns}: {name} beside {peer}", file=sys.stderr)
        runs[name, peer].append([_measure(name, size, folder, turn, each) for each in (None, peer)])
    _row("Work", "pyscore", "Peer", "Ratio", "Core alone", "Goal", "Answers differ by")
    _row(*["---"] * 7)
    agree = True
    for (name, peer), pairs in runs.items():
        gap = np.abs([np.subtract(ours.answer, theirs.answer) for ours, theirs in pairs]).max()
        agree &= bool(gap <= WORKS[name].tolerance)
        cores = [theirs.seconds / ours.core for ours, theirs in pairs if ours.core]
        _row(
            WORKS[name].title,
            _cost([ours for ours, _ in pairs]),
            f"{peer.partition('_')[0]}: {_cost([theirs for _, theirs in pairs])}",
            _spread([theirs.seconds / ours.seconds for ours, theirs in pairs]),
            f"{median(cores):.1f}" if cores and name != "scorecard" else "",
            WORKS[name].goals[peer] or "",
            f"{gap:.0e}",
        )
    return agree


def scaling(names: list[str], size: int, turns: int, folder: Path) -> bool:
    _row("Work", f"{size:,} rows", f"{10 * size:,} rows", "Ratio")
    _row(*["---"] * 4)
    for name in names:
        # The small size runs before and after each large one, in case the machine's speed drifts meanwhile.
        runs = [_measure(name, size * (10 if turn % 2 else 1), folder, turn) for turn in range(2 * turns + 1)]
        small, large = runs[::2], runs[1::2]
        ratios = [
            2 * middle.seconds / (before.seconds + after.seconds)
            for middle, (before, after) in zip(large, pairwise(small), strict=True)
        ]
        _row(WORKS[name].title, _cost(small), _cost(large), _spread(ratios))
    return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("works", nargs="*", metavar="WORK", help=", ".join(WORKS))
    parser.add_argument("--rows", type=int, default=1_000_000, help="a multiple of 100")
    parser.add_argument("--turns", type=int, default=1, help="how often each side runs; the median is printed")
    parser.add_argument("--scaling", action="store_true")
    for hidden in ("--child", "--write"):
        parser.add_argument(hidden, nargs=3, help=argparse.SUPPRESS)
    asked = parser.parse_args()
    if asked.child:
        return _in_this_process(*asked.child)
    if asked.write:
        return data.write(getattr(data, asked.write[0]), int(asked.write[1]), Path(asked.write[2]))
    if asked.rows % 100 or asked.turns < 1 or not set(asked.works) <= set(WORKS):
        parser.error(f"--rows is a multiple of 100, --turns at least 1, and a work one of {', '.join(WORKS)}")
    with tempfile.TemporaryDirectory() as folder:
        compare = scaling if asked.scaling else beside_peers
        agree = compare(asked.works or list(WORKS), asked.rows, asked.turns, Path(folder))
    return sys.exit(0 if agree else "Some answers differ by more than their tolerance.")


if __name__ == "__main__":
    main()
