"""A synthetic book of loans, and a provision on it."""

import numpy as np
import pandas as pd

COLUMNS = {name: name for name in ("balance", "rate", "months_left", "days_past_due", "lgd")}
ENDS = [each.date() for each in pd.date_range("2025-01-31", periods=14, freq="ME")]


def book(size=40, seed=0, **columns):
    random = np.random.default_rng(seed)
    drawn = {
        "id": np.arange(1, size + 1),
        "balance": random.uniform(100, 50_000, size).round(2),
        "rate": random.choice([0, 0.08, 0.45], size),
        "months_left": random.choice([1, 7, 12, 13, 30, 61], size),
        "days_past_due": 0,
        "lgd": random.uniform(0, 1, size).round(2),
        "pd": random.choice([0.0003, 0.02, 0.3, 0.95], size),
    }
    return pd.DataFrame(drawn | columns)


def provide(lab, rows, models=None, sources=None, name="m", tables=None, **settings):
    """Builds the provision `m`, and returns its exposures."""
    lab.write(rows)
    model = {"kind": "provision", "source": "d", **COLUMNS} | ({} if "default_model" in settings else {"pd": "pd"})
    sources = {"d": {"path": "d.csv", "key": "id"}} | (sources or {})
    lab.configure(sources=sources, models={name: model | settings} | (models or {}), **tables or {})
    lab.project.build()
    return lab.frame(f"from {name}.exposures order by id")


def close(lab, rows, month, **more):
    lab.write(rows)
    return lab.project.close(ENDS[month], **more)


def codes(lab, severity="warning"):
    return lab.column(f"select code from pyscore.findings where severity = '{severity}'")
