"""How often gates are breached with no drift, and how often 95% intervals hold the truth. The data are synthetic.

python benchmarks/error_rates.py [NIGHTS]
"""

import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import tomli_w
from scipy.special import expit

import pyscore

RANDOM = np.random.default_rng(0)
TRUE_LOGIT = {"kind": "glm", "target": "y", "given": {"intercept": -2.5, "coefficients": {"a": 1.0, "b": 0.5}}}


def applicants(size: int, first_id: int = 0) -> pd.DataFrame:
    rows = pd.DataFrame(RANDOM.normal(size=(size, 2)), columns=["a", "b"]).assign(id=first_id + np.arange(size))
    rows["truth"] = expit(-2.5 + rows.a + 0.5 * rows.b)
    rows["job"] = RANDOM.zipf(2.2, size).astype(str)  # some categories are always unseen
    return rows.assign(flag=1 * (RANDOM.random(size) < 0.01), y=1 * (RANDOM.random(size) < rows.truth))


def oversampled(size: int) -> pd.DataFrame:
    rows = applicants(5 * size)
    return rows[(rows.y == 1) | (RANDOM.random(len(rows)) < 0.15)][:size].assign(id=np.arange(size))


def loans(size: int) -> pd.DataFrame:
    """Over half are censored before the horizon."""
    rows = applicants(size)
    scale, seen_until = np.exp(4 - 0.7 * rows.a), RANDOM.exponential(12, size)
    to_default = RANDOM.exponential(scale)
    return rows.assign(
        t=np.minimum(to_default, seen_until), y=1 * (to_default < seen_until), truth=-np.expm1(-12 / scale)
    )


@contextmanager
def built(rows: pd.DataFrame, model: dict, thaws_auc: bool = False) -> Iterator[duckdb.DuckDBPyConnection]:
    """A warehouse whose views follow the table `live`. `thaws_auc` has the AUC at the fit follow the test rows."""
    with tempfile.TemporaryDirectory() as name:
        warehouse = Path(name) / "warehouse.duckdb"
        with duckdb.connect(warehouse) as connection:
            connection.from_df(rows).create("live")
        tables = {"sources": {"d": {"table": "live", "key": "id"}}, "models": {"m": model | {"source": "d"}}}
        (Path(name) / "pyscore.toml").write_text(tomli_w.dumps(tables))
        pyscore.Project(name).build()
        if thaws_auc:
            with duckdb.connect(warehouse) as connection:
                patch = '{"model": {"auc_at_fit": null, "auc_error_at_fit": null}}'
                connection.execute("UPDATE pyscore.models SET definition = JSON_MERGE_PATCH(definition, ?)", [patch])
            pyscore.Project(name).refresh()
        with duckdb.connect(warehouse) as connection:
            yield connection


def false_alarms(nights: int) -> None:
    gates = {"max_psi": 0.1, "max_unseen_share": 0.02, "min_gini": 0.45}
    model = {"kind": "glm", "target": "y", "features": ["a", "b", "flag", "job"], "gates": gates}
    with built(applicants(20_000), model | {"feature": {"job": {"rare_share": 0.01}}}) as connection:
        for size in (1, 3, 15, 100, 1000, 10_000, 100_000):
            counts = np.zeros(2, int)
            for _ in range(nights):
                connection.execute("DELETE FROM live WHERE id >= 20000")
                connection.append("live", applicants(size, 20_000))
                past = "CASE WHEN gate = 'min_gini' THEN measured < threshold ELSE measured > threshold END"
                counts += connection.execute(f"SELECT BOOL_OR(breached), BOOL_OR({past}) FROM m.gates").fetchall()[0]
            print(
                f"{size:,} new rows: breached on {counts[0]} nights of {nights}; past a limit on {counts[1]}",
                flush=True,
            )


def coverage(name: str, draw: Callable[[], pd.DataFrame], model: dict, query: str, runs: int) -> None:
    with built(draw(), model) as connection:
        held = []
        for _ in range(runs):
            connection.execute("DELETE FROM live")
            connection.append("live", draw())
            held += [each for (each,) in connection.execute(query).fetchall()]
    print(f"{name}: {np.mean(held):.1%} of {len(held):,} intervals hold the truth", flush=True)


def coverage_of_new_fits(name: str, draw: Callable[[], pd.DataFrame], model: dict, query: str, runs: int) -> None:
    """For intervals that rest on what the fit has frozen."""
    held = []
    for _ in range(runs):
        with built(draw(), model) as connection:
            held += [each for (each,) in connection.execute(query).fetchall()]
    print(f"{name}: {np.mean(held):.1%} of {len(held):,} intervals hold the truth", flush=True)


if __name__ == "__main__":
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    false_alarms(runs)
    by_decile = (
        "SELECT truth BETWEEN low AND high FROM m.calibration JOIN (SELECT sample, decile, AVG(truth) AS truth "
        "FROM m.outcomes JOIN live USING (id) GROUP BY ALL) USING (sample, decile)"
    )
    coverage("Calibration", lambda: applicants(5000), TRUE_LOGIT, by_decile, runs)
    timed = {"time": "t", "event": "y", "horizon": 12}
    given = {"kind": "aft", "given": {"intercept": 4, "scale": 1, "coefficients": {"a": -0.7}}}
    coverage("Calibration under censoring", lambda: loans(5000), given | timed, by_decile, runs)
    corrected = {
        "kind": "glm",
        "target": "y",
        "features": ["a", "b"],
        "population_rate": applicants(10**6).truth.mean(),
    }
    # Among oversampled rows, a row with this truth stands for 1 / (its chance of being kept) applicants.
    in_population = (
        "SELECT truth BETWEEN population_low AND population_high FROM m.calibration JOIN (SELECT sample, decile, "
        "WEIGHTED_AVG(truth, 1 / (0.15 + 0.85 * truth)) AS truth FROM m.outcomes JOIN live USING (id) GROUP BY ALL) "
        "USING (sample, decile)"
    )
    coverage_of_new_fits(
        "Calibration with `population_rate`", lambda: oversampled(10_000), corrected, in_population, runs // 5
    )
    lifts = (
        "SELECT d.mean_pd / a.mean_pd BETWEEN low AND high FROM m.lift_intervals "
        "JOIN m.deciles AS d USING (sample, decile) JOIN m.metrics AS a USING (sample)"
    )
    coverage_of_new_fits("Lift", lambda: applicants(20_000), TRUE_LOGIT, lifts, runs // 5)
