"""Sets a pyscore scorecard beside optbinning's, on the same rows in one run.

python benchmarks/scorecard.py speed [ROWS]           synthetic rows; ROWS over two million skips optbinning
python benchmarks/scorecard.py accuracy FILE TARGET BAD [COLUMN_TO_IGNORE ...]
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import tomli_w
from optbinning import BinningProcess, Scorecard
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

SPLITS = 10
BATCH = 500_000


def write_synthetic(path: Path, size: int) -> None:
    """14 numeric features, half of them with gaps, and 6 categorical ones."""
    random = np.random.default_rng(0)
    effects = [random.normal(0, 0.3, 4 + 5 * index) for index in range(6)]
    writer = None
    for start in range(0, size, BATCH):
        rows = min(BATCH, size - start)
        columns, log_odds = {"id": start + np.arange(rows)}, np.full(rows, -2.5)
        for index in range(14):
            x = random.normal(size=rows)
            log_odds += 0.25 * x * (index % 3 - 1) + 0.05 * x * x * (index % 2)
            gaps = random.random(rows) < 0.03 * (index % 2)
            columns[f"x{index}"] = pa.array(np.round(1000 * np.exp(x), 2), mask=gaps)
        for index, effect in enumerate(effects):
            codes = random.integers(0, len(effect), rows)
            log_odds += effect[codes]
            columns[f"c{index}"] = pa.array([f"level {level}" for level in range(len(effect))]).take(codes)
        table = pa.table(columns | {"y": (random.random(rows) < expit(log_odds)).astype(np.int8)})
        writer = writer or pq.ParquetWriter(path, table.schema)
        writer.write_table(table)
    writer.close()


def build(folder: Path, tests: list[str], **warehouse: str) -> list[float]:
    """The test AUC of one default scorecard per test condition, built by the command."""
    models = {
        f"m{i}": {"kind": "scorecard", "source": "d", "target": "y", "test": test} for i, test in enumerate(tests)
    }
    settings = {"warehouse": warehouse, "sources": {"d": {"path": "d.parquet", "key": "id"}}, "models": models}
    (folder / "pyscore.toml").write_text(tomli_w.dumps(settings))
    said = subprocess.run(
        [sys.executable, "-m", "pyscore", "build"], cwd=folder, check=True, capture_output=True, text=True
    )
    return [float(each.split(",")[0]) for each in said.stdout.split("Test AUC ")[1:]]


def peer_auc(rows: pd.DataFrame, in_test: np.ndarray) -> float:
    features = rows.drop(columns=["id", "y"])
    categorical = [name for name in features if features[name].dtype.kind not in "iuf"]
    features = features.astype(dict.fromkeys(categorical, object))
    card = Scorecard(
        BinningProcess(list(features), categorical_variables=categorical), LogisticRegression(max_iter=1000)
    )
    card.fit(features[~in_test], rows.y[~in_test], metric_missing="empirical")
    return roc_auc_score(rows.y[in_test], card.predict_proba(features)[in_test, 1])


def speed(folder: Path, rows: str = "1000000") -> None:
    write_synthetic(folder / "d.parquet", int(rows))
    started = time.perf_counter()
    (auc,) = build(folder, ["id % 10 < 3"], memory_limit="2GB")
    ours = time.perf_counter() - started
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20
    print(f"pyscore build: {ours:.1f} s, peak {peak:.2f} GB, test AUC {auc:.4f}")
    if int(rows) <= 2_000_000:
        frame = pd.read_parquet(folder / "d.parquet")
        started = time.perf_counter()
        auc = peer_auc(frame, frame.id.to_numpy() % 10 < 3)
        theirs = time.perf_counter() - started
        print(f"optbinning fit and predict: {theirs:.1f} s, test AUC {auc:.4f}; ratio {theirs / ours:.1f}")


def accuracy(folder: Path, file: str, target: str, bad: str, *ignored: str) -> None:
    rows = duckdb.read_csv(file).df()
    rows = rows.drop(columns=[target, *ignored]).assign(id=range(len(rows)), y=1 * (rows[target].astype(str) == bad))
    rows.to_parquet(folder / "d.parquet")
    ours = build(folder, [f"(id + {shift}) % 10 < 3" for shift in range(SPLITS)])
    theirs = [peer_auc(rows, (rows.id.to_numpy() + shift) % 10 < 3) for shift in range(SPLITS)]
    print(f"mean test AUC over {SPLITS} splits: pyscore {np.mean(ours):.4f}, optbinning {np.mean(theirs):.4f}")


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in ("speed", "accuracy"):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        {"speed": speed, "accuracy": accuracy}[sys.argv[1]](Path(scratch), *sys.argv[2:])
