"""A project with a model of every kind, on synthetic rows that are chosen to part one engine from another."""

import math
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from tests.support import applicants, loans

LABELS = {"own": 'it\'s \\ "owned"', "rent": "100% ${rent}; -- {{ x }}", "family": "FAMÍLIA \\n"}
EXTREMES = [-800.0, 800.0, -745.2, 709.9, -37.0, 0.0, 0.1 + 0.2, None, math.nan]
_TIMED = {"source": "d", "time": "t", "event": "e", "event_value": "default", "horizon": 12, "times": [6, 60]}
_BINARY = {"source": "d", "target": "y", "features": ["age", "debt", "home", "insured"]}
_GIVEN = {"kind": "glm", "source": "d", "target": "y", "given": {"intercept": 0, "coefficients": {"extreme": 1}}}
_SIDES = {"low": "it's low", "high": "high", "missing": "none"}
MODELS = {
    "scorecard": _BINARY
    | {
        "kind": "scorecard",
        "feature": {"debt": {"breaks": [0.1, 0.3, 0.7], "special": [-1], "reason": _SIDES}},
        "binning": {"min_gain": 0},
        "costs": {"miss_cost": 5, "false_alarm_cost": 1},
        "period": "opened",
        "maturity": 1,
        "grades": {"it's A": 0.2, "B": 1},
        "reasons": {"baseline": "average"},
        "fairness": {"by": "e"},
        "carry": ["opened", "home"],
        "segments": ["home", "opened"],
        "period_unit": "quarter",
        "gates": {"min_rows": 10, "min_gini": -1, "max_psi": 100, "max_unseen_share": 1},
    },
    "policy": {
        "kind": "policy",
        "source": "d",
        "model": "scorecard",
        "rules": [
            {"name": "it's 100% ${x}", "when": "extreme > 700 or grade = 'B' and age < 25", "then": "decline"},
            {"name": "new", "when": "not insured and opened >= date '2024-03-01'", "then": "refer"},
        ],
    },
    "logit": _GIVEN,
    "probit": _GIVEN | {"link": "probit"},
    "cloglog": _GIVEN | {"link": "cloglog"},
    "rare": _BINARY
    | {
        "kind": "glm",
        "correction": "king_zeng",
        "features": ["age", "insured", "home"],
        "population_rate": 0.02,
        "interactions": [["insured", "home"]],
    },
    "amount": {
        "kind": "glm",
        "family": "gamma",
        "source": "d",
        "target": "amount",
        "features": ["age", "home"],
        "interactions": [["home", "age"]],
        "segments": ["late"],
    },
    "gam": _BINARY | {"kind": "gam", "features": ["age", "home"], "feature": {"age": {"df": 3, "knots": 5}}},
    "ensemble": {"kind": "ensemble", "base": "scorecard", "replicas": 2, "combine": "geometric"},
    "trees": _BINARY | {"kind": "boosted", "max_trees": 12, "feature": {"debt": {"special": [-1]}}},
    "curves": _TIMED
    | {"kind": "kaplan_meier", "by": "home", "vintage": "opened", "event_value": ["default", "prepaid"]},
    "cox": _TIMED | {"kind": "cox", "features": ["debt", "home"], "strata": "insured", "segments": ["insured"]},
    "drifting": _TIMED
    | {
        "kind": "cox",
        "features": ["age"],
        "interaction": {"features": "age", "form": "linear"},
        "population_rate": 0.1,
    },
    "arrears": {
        "kind": "cox",
        "source": "spells",
        "entry": "start",
        "time": "stop",
        "event": "event",
        "subject": "account",
        "horizon": 3,
        "features": ["balance"],
    },
    "behaviour": {
        "kind": "glm",
        "source": "observed",
        "target": "is_bad",
        "features": ["late", "balance_trend_3"],
        "period": "month",
        "maturity": 4,
        "fairness": {"by": "outcome"},
    },
    "aft": _TIMED
    | {"kind": "aft", "features": ["debt"], "distribution": "lognormal", "compare": False, "event_value": "prepaid"},
    "gamma": _TIMED
    | {
        "kind": "aft",
        "distribution": "gamma",
        "given": {"intercept": 3, "scale": 0.8, "shape": 0.6, "coefficients": {"extreme": 1}},
    },
    "cure": _TIMED
    | {
        "kind": "cure",
        "given": {
            "immune": {"intercept": 0, "coefficients": {"extreme": 1}},
            "scale": {"intercept": 3},
            "shape": {"intercept": 0.2},
        },
    },
    "vortex": {
        "kind": "vortex",
        "source": "months",
        "account": "account",
        "period": "month",
        "days_past_due": "late",
        "classes": [30, 60],
        "default_states": "over 60",
        "balance": "balance",
        "horizon": 4,
        "inflow": "constant",
        "scenarios": {"it's worse": {"roll": 1.2, "z": [-1, 0.5], "rho": 0.1}},
    },
    "seasoned": {
        "kind": "vortex",
        "source": "months",
        "account": "account",
        "period": "month",
        "days_past_due": "late",
        "classes": [30],
        "default_states": "over 30",
        "balance": "balance",
        "age": "on_book",
        "horizon": 3,
        "inflow": "constant",
        "scenarios": {"slump": {"z": [-1], "rho": 0.1}},
    },
    "weekly": {
        "kind": "vortex",
        "source": "weeks",
        "account": "account",
        "period": "day",
        "state": "late",
        "groups": {"none": 0, "some": {"from": 1}},
        "horizon": 2,
    },
    "profit": {
        "kind": "profit",
        "source": "d",
        "amount": "amount",
        "term": "months",
        "rate": "rate",
        "funding_rate": 0.03,
        "lgd": 0.7,
        "default_model": "cox",
        "prepay_model": "aft",
        "target_ratio": 0.5,
        "monthly_cost": 1,
        "opening_cost": "age",
        "collected": "amount",
    },
    "economy": {"kind": "cycle", "source": "years", "period": "year", "default_rate": "rate"},
    "ecl": {
        "kind": "provision",
        "source": "d",
        "standard": "cmn4966_simplified",
        "portfolio": "C3",
        "balance": "amount",
        "rate": "rate",
        "months_left": "months",
        "days_past_due": "late",
        "lgd": 0.7,
        "default_model": "cox",
        "age": 2,
        "borrower": "age",
        "probation": {"stage_2": 1},
        "cycle": "economy",
        "scenarios": {"it's calm": {"weight": 0.6, "z": []}, "slump": {"weight": 0.4, "z": [-2]}},
        "overlays": {"flood": {"amount": 500, "where": "insured"}},
    },
    "misses": {"kind": "glm", "source": "d", "given": {"intercept": -2, "coefficients": {"t": -0.02, "extreme": 1}}},
    "followed": {
        "kind": "provision",
        "source": "d",
        "balance": "amount",
        "rate": "rate",
        "months_left": "months",
        "days_past_due": "late",
        "lgd": 0.7,
        "default_model": "vortex",
        "missed_payment_model": "misses",
        "age": "t",
        "pd_at_origination": 0.1,
        "rho": 0.1,
        "scenarios": {"slump": {"weight": 1, "z": [-2], "lgd": 1.5}},
    },
}
SOURCES = {
    "d": {"path": "d.parquet", "key": "id"},
    "months": {"path": "months.parquet", "key": ["account", "month"]},
    "weeks": {"path": "weeks.parquet", "key": ["account", "day"]},
    "years": {"path": "years.parquet", "key": "year"},
    "spells": {
        "snapshots": {
            "source": "months",
            "account": "account",
            "period": "month",
            "event": "late > 30",
            "ends": {"it's paid": "balance < 3"},
        }
    },
    "observed": {
        "observations": {
            "source": "months",
            "account": "account",
            "period": "month",
            "bad": "late > 31",
            "indeterminate": "late > 0",
            "repaid": "late = 0",
            "closed": "balance < 3",
            "cure": 2,
            "window": 3,
            "history": {"balance": [3]},
        }
    },
}


def borrowers(size=240):
    rows, random = loans(size).assign(y=applicants(size).y), np.random.default_rng(1)
    debt, home = rows.debt.tolist(), rows.home.map(LABELS).tolist()
    debt[:38] = [0.1, 0.3, 0.7, math.nextafter(0.3, 0), 0.1 + 0.2, -1, -1, -1, -1, -1, *[None, math.nan] * 14]
    home[40:100] = [None, "", f"  {LABELS['family'].lower()} "] * 20
    return pa.table(
        {name: rows[name] for name in ("id", "age", "t")}
        | {
            "y": [None if each % 40 == 39 else int(y) for each, y in enumerate(rows.y)],
            "e": rows.e.tolist(),
            "debt": pa.array(debt, pa.float64()),
            "home": home,
            "insured": random.random(size) < 0.5,
            "extreme": pa.array((EXTREMES * size)[:size], pa.float64()),
            "opened": [date(2024, 1 + each % 3, 1 + each % 28) for each in range(size)],
            "amount": random.gamma(4, 500, size).round(2),
            "months": random.choice([1, 3, 5], size),
            "rate": random.choice([0, 0.09, 0.3], size),
            "late": random.choice([0, 20, 45, 130], size, p=[0.7, 0.1, 0.15, 0.05]),
        }
    )


def snapshots(accounts=120, months=8):
    random, rows = np.random.default_rng(2), []
    for account in range(accounts):
        late = 0
        opened = int(random.integers(-4, months))
        for month in range(max(0, opened), months):
            rows.append((f"a'{account}", date(2024, month + 1, 1), late, float(random.integers(1, 50)), month - opened))
            late = late + 31 if random.random() < 0.25 else 0
            if random.random() < 0.08:
                break
    return pa.Table.from_pylist(
        [dict(zip(("account", "month", "late", "balance", "on_book"), each, strict=True)) for each in rows]
    )


def declare(lab, models=MODELS, **more):
    tables = {"d": borrowers(), "months": snapshots()}
    fridays = [date(2024, 1, 5) + timedelta(weeks=each.month) for each in tables["months"]["month"].to_pylist()]
    tables["weeks"] = tables["months"].append_column("day", pa.array([int(f"{each:%Y%m%d}") for each in fridays]))
    tables["years"] = pa.table({"year": range(2014, 2024), "rate": np.linspace(0.01, 0.08, 10)})
    for name, table in tables.items():
        pq.write_table(table, lab.folder / f"{name}.parquet")
    lab.configure(sources=SOURCES, models={name: MODELS[name] for name in models}, **more)
    return tables


def assert_alike(found, expected, what):
    """The same rows in any order, with numbers within 1e-9. Money, which runs to thousands, gets 1e-12 of itself."""
    assert list(found.columns) == list(expected.columns), what
    assert len(found) == len(expected), what
    numbers = [
        name
        for name in expected.select_dtypes(exclude="datetime")
        if name != "value" and all(isinstance(each, int | float | None) for each in expected[name].tolist())
    ]
    # A number's text differs by engine: 1.0 or 1.
    texts = [name for name in expected if name not in [*numbers, "value"]]

    def ordered(frame):
        frame = pd.concat(
            [frame[texts].astype(object).fillna("NULL").astype(str), frame[numbers].astype(float)], axis=1
        )
        return frame.loc[frame.round(6).sort_values([*texts, *numbers]).index].reset_index(drop=True)

    pd.testing.assert_frame_equal(ordered(found), ordered(expected), rtol=1e-12, atol=1e-9, obj=what)
