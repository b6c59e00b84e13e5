"""The mean test AUC and calibration slope of pyscore's and optbinning's default scorecards, over the same splits.

python benchmarks/accuracy.py FILE TARGET BAD [COLUMN_TO_IGNORE ...]
"""

import sys
import tempfile
from pathlib import Path

import duckdb
import numpy as np
import tomli_w
from peers import optbinning_card
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

import pyscore

SPLITS = 10


def measures(outcomes, log_odds) -> tuple[float, float]:
    """The AUC, and the slope of a logit of the outcomes on the log-odds. A slope under 1 is over-confident."""
    slope = LogisticRegression(C=np.inf, tol=1e-8).fit(np.asarray(log_odds)[:, None], outcomes).coef_[0, 0]
    return roc_auc_score(outcomes, log_odds), slope


def ours(rows, folder: Path) -> list[float]:
    """The AUC, the slope, and the numbers of features and of bins that hold training rows."""
    rows.to_parquet(folder / "d.parquet")
    models = {
        f"m{shift}": {"kind": "scorecard", "source": "d", "target": "y", "test": f"(id + {shift}) % 10 < 3"}
        for shift in range(SPLITS)
    }
    (folder / "pyscore.toml").write_text(
        tomli_w.dumps({"sources": {"d": {"path": "d.parquet", "key": "id"}}, "models": models})
    )
    project = pyscore.Project(folder)
    project.build()
    found = []
    for model in models:
        test = project.query(f"SELECT outcome, risk FROM {model}.outcomes WHERE sample = 'test'")
        sizes = project.query(f"SELECT COUNT(DISTINCT feature), COUNT(*) FROM {model}.bins WHERE n > 0").iloc[0]
        found.append([*measures(test.outcome, test.risk), *sizes])
    return np.mean(found, axis=0).tolist()


def theirs(rows, in_test) -> tuple[float, float]:
    card, features = optbinning_card(rows)
    card.fit(features[~in_test], rows.y[~in_test], metric_missing="empirical")
    return measures(rows.y[in_test], card.decision_function(features[in_test]))


def main(file: str, target: str, bad: str, *ignored: str) -> None:
    rows = (duckdb.read_parquet if file.endswith(".parquet") else duckdb.read_csv)(file).df()
    outcome = 1 * (rows[target].astype(str) == bad)
    rows = rows.drop(columns=[target, *ignored]).assign(id=range(len(rows)), y=outcome)
    peer = np.mean([theirs(rows, (rows.id.to_numpy() + shift) % 10 < 3) for shift in range(SPLITS)], axis=0)
    with tempfile.TemporaryDirectory() as folder:
        auc, slope, features, bins = ours(rows, Path(folder))
    print(f"mean test AUC: pyscore {auc:.4f} ({features:.1f} features, {bins:.0f} bins), optbinning {peer[0]:.4f}")
    print(f"mean calibration slope on {outcome.sum():,} bads: pyscore {slope:.3f}, optbinning {peer[1]:.3f}")


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) > 3 else sys.exit(__doc__)
