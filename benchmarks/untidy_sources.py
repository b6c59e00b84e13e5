"""The gates' and tests' error rates on sources with rejects, repeated accounts and immature months. All are synthetic.

python benchmarks/untidy_sources.py [NIGHTS]

The model is the true one, so every rejection on unchanged rows is a false alarm.
"""

import sys
from collections import defaultdict
from collections.abc import Callable

import duckdb
import numpy as np
import pandas as pd
from error_rates import RANDOM, built
from scipy.special import expit, ndtr

MODEL = {
    "kind": "glm",
    "target": "y",
    "given": {"intercept": -2.0, "coefficients": {"a": 1.0, "b": 0.5}},
    "test": "account % 2 = 1",
    "period": "month",
    "cutoff": 0.15,
    "grades": {"A": 0.05, "B": 0.1, "C": 0.2, "D": 1},
    "fairness": {"by": "sex", "reference": "m"},
    "gates": {"max_psi": 0.1, "max_unseen_share": 0.02, "min_gini": 0.3},
}
SIZE = 12_000
P_VALUES = (
    "SELECT test, value FROM m.validation WHERE sample = 'new' AND test <> 'score_psi' "
    "UNION ALL SELECT 'fairness', p_value FROM m.fairness WHERE sample = 'new' AND NOT is_reference"
)
Draw = Callable[[bool, bool], pd.DataFrame]


def borrowers(is_new: bool, is_shifted: bool, repeats: int = 1) -> pd.DataFrame:
    """A year of rows. An account keeps most of its features and of its luck. A shift moves `a` and weakens it."""
    account = np.arange(SIZE) % (SIZE // repeats)

    def sticky() -> np.ndarray:
        return 0.9**0.5 * RANDOM.normal(size=SIZE)[account] + 0.1**0.5 * RANDOM.normal(size=SIZE)

    rows = pd.DataFrame({"id": SIZE * is_new + np.arange(SIZE), "account": SIZE * is_new + account})
    rows = rows.assign(month=1 + 12 * is_new + np.arange(SIZE) * 12 // SIZE, a=sticky(), b=sticky())
    rows["sex"] = RANDOM.choice(["f", "m"], SIZE)[account]
    log_odds = -2 + rows.a + 0.5 * rows.b
    if is_shifted:
        rows["a"] += 0.8 * (rows.sex == "f") + 0.2
        log_odds = -1.2 + 0.5 * rows.a + 0.5 * rows.b
    return rows.assign(y=1.0 * (ndtr(sticky()) < expit(log_odds)))


def with_rejects(is_new: bool, is_shifted: bool) -> pd.DataFrame:
    rows = borrowers(is_new, is_shifted)
    return rows.assign(y=rows.y.where(rows.a + 0.3 * RANDOM.normal(size=SIZE) < 0.8))


def with_accounts(is_new: bool, is_shifted: bool) -> pd.DataFrame:
    return borrowers(is_new, is_shifted, repeats=12)


def with_young_months(is_new: bool, is_shifted: bool) -> pd.DataFrame:
    """In the latest six months, most bad loans still count as good."""
    rows = borrowers(is_new, is_shifted)
    return rows.assign(y=rows.y.where((rows.month <= 18) | (RANDOM.random(SIZE) < 0.3), 0.0))


def night(connection: duckdb.DuckDBPyConnection, rows: pd.DataFrame, found: dict[str, list[bool]]) -> None:
    connection.execute("DELETE FROM live")
    connection.append("live", rows)
    found["a gate"].append(connection.execute("SELECT BOOL_OR(breached) FROM m.gates").fetchall()[0][0])
    for test, p_value in connection.execute(P_VALUES).fetchall():
        found[test].append(p_value < 0.05)


def error_rates(name: str, draw: Draw, settings: dict, nights: int) -> None:
    """The test rows of the fit are drawn anew each night too, so the AUC at the fit has its error."""
    # The young months come with the first rows, or `maturity` would take its periods from the first year.
    first = pd.concat([draw(False, False), draw(True, False).query("month > 18")[: SIZE * ("maturity" in settings)]])
    trained = first.query("account % 2 == 0 and month <= 12")
    with built(first, MODEL | settings, thaws_auc=True) as connection:
        for title, is_shifted, runs in (("unchanged", False, nights), ("shifted", True, max(nights // 20, 5))):
            found: dict[str, list[bool]] = defaultdict(list)
            for _ in range(runs):
                tested = draw(False, False).query("account % 2 == 1")
                night(connection, pd.concat([trained, tested, draw(True, is_shifted)]), found)
            rates = ", ".join(f"{test} {np.mean(found[test]):.1%}" for test in sorted(found))
            print(f"{name}, {runs} {title} nights: {rates}", flush=True)


def migration(nights: int) -> None:
    """All moves are equally likely, which is the edge of what the test allows."""
    with built(borrowers(False, False)[:4000], MODEL | {"history": True}) as connection:
        rejected = []
        for _ in range(nights):
            scores = pd.DataFrame({"id": np.arange(8000) // 2, "pd": RANDOM.choice([0.03, 0.07, 0.15, 0.5], 8000)})
            connection.register("drawn", scores.assign(run_date=["2024-12-31", "2025-12-31"] * 4000))
            connection.execute("DELETE FROM pyscore.m_score_history")
            connection.execute("INSERT INTO pyscore.m_score_history BY NAME FROM drawn")
            rejected += [
                each for (each,) in connection.execute("SELECT p_value < 0.05 FROM m.migration_tests").fetchall()
            ]
    print(f"Migration: {np.mean(rejected):.1%} of {len(rejected):,} moves are rejected", flush=True)


def main(nights: int) -> None:
    error_rates("Rejects", with_rejects, {}, nights)
    error_rates("Repeated accounts", with_accounts, {"account": "account"}, nights)
    error_rates("Immature months", with_young_months, {"maturity": 6}, nights)
    migration(nights)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 600)
