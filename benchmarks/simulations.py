"""Repeats two published simulations on synthetic data, through whole builds.

python benchmarks/simulations.py [RUNS]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w
from scipy.special import expit, ndtri

import pyscore

ORIGIN_TRUTH = np.array([-7.0, 1.0, 2.0, 5.0])


def build(rows: pd.DataFrame, models: dict[str, dict], query: str) -> dict[str, np.ndarray] | None:
    """Each model's answer to `query`, or None if one of them cannot be fitted."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows.to_parquet(folder / "d.parquet")
        tables = {model: {"source": "d", "lr_tests": False} | settings for model, settings in models.items()}
        (folder / "pyscore.toml").write_text(tomli_w.dumps({"sources": {"d": {"path": "d.parquet"}}, "models": tables}))
        project = pyscore.Project(folder)
        try:
            project.build()
        except pyscore.InputError:
            return None
        return {model: project.query(query.format(model)).to_numpy().ravel() for model in models}


def ringnorm(random: np.random.Generator) -> dict[str, np.ndarray] | None:
    """Test KS, with events N(1 / sqrt 2, 1) and the others N(0, 4)."""
    bad = np.arange(1000) < 250
    values = np.where(bad[:, None], random.normal(2**-0.5, 1, (1000, 2)), random.normal(0, 2, (1000, 2)))
    capped = {"cap": [0.1, 0.9]}
    models = {
        "gam": {"kind": "gam", "target": "y", "feature": dict.fromkeys("ab", capped | {"df": 4})},
        "logit": {"kind": "glm", "target": "y", "feature": dict.fromkeys("ab", capped)},
    }
    return build(
        pd.DataFrame(values, columns=["a", "b"]).assign(y=bad),
        models,
        "select ks from {}.metrics where sample = 'test'",
    )


def origin_response(random: np.random.Generator) -> dict[str, np.ndarray] | None:
    """Squared errors of the coefficients, with a lognormal amount, sigma 1 and a threshold of 10."""
    features = 1 * (random.random((5000, 3)) < 0.4)
    amount = 10 * np.exp(ndtri(expit(ORIGIN_TRUTH[0] + features @ ORIGIN_TRUTH[1:])) + random.normal(size=5000))
    rows = pd.DataFrame(features, columns=["a", "b", "c"]).assign(amount=amount, y=amount > 10)
    shared = {"kind": "glm", "features": ["a", "b", "c"], "test_share": 0}
    models = {
        "origin": shared | {"target": "amount", "origin": {"threshold": 10, "distribution": "lognormal"}},
        "logit": shared | {"target": "y"},
    }
    found = build(rows, models, "select estimate from {}.coefficients where feature <> '(scale)'")
    return found and {model: (estimates - ORIGIN_TRUTH) ** 2 for model, estimates in found.items()}


if __name__ == "__main__":
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 50
    for simulation in (ringnorm, origin_response):
        results = [each for seed in range(runs) if (each := simulation(np.random.default_rng(seed)))]
        print(f"{simulation.__name__}, mean of {len(results)} runs of {runs}:")
        for model in results[0]:
            print(f"  {model}: {np.mean([each[model] for each in results], axis=0).round(4).tolist()}")
