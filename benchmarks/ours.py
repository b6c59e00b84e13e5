"""pyscore's side. Each work prepares what it needs, and times only what stands in `with clock`."""

import subprocess
import sys
import time
from contextlib import contextmanager

import duckdb
import pandas  # noqa: F401 (imports are not timed on either side)
import scipy.optimize  # noqa: F401
import tomli_w
from data import DEFAULT, FUNDING_RATE, LGD, MISSING, NUMERIC, PREPAY, RHO, ROLLS, SCENARIOS, SMOOTH, TERM

from pyscore import Progress
from pyscore.engines.owners import Owner
from pyscore.fit.kernels.threads import fitting_on
from pyscore.kinds import kind_named
from pyscore.plans.planner import make_plan
from pyscore.plans.state import read_state
from pyscore.plans.steps import Request
from pyscore.runs.column_memory import memory_of
from pyscore.runs.pipeline import Pipeline
from pyscore.runs.targets import Targets
from pyscore.settings.project import open_project
from pyscore.sources.load import load_source
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.database import connect
from pyscore.warehouse.gather import FitInputs
from pyscore.warehouse.store import Store

MEAN_PROVISION = "SELECT AVG(provision) FROM m.exposures"
_SCORECARD = {"kind": "scorecard", "target": "y", "test_share": 0}
_SURVIVAL = {"features": NUMERIC, "time": "t", "event": "e", "test_share": 0}


class _Timing(Progress):
    """Times the estimation: from columns in memory to coefficients, their covariance and any baseline."""

    def __init__(self, clock):
        self._clock, clock.core = clock, 0.0

    @contextmanager
    def working(self, description):
        started = time.perf_counter()
        yield
        self._clock.core += (description == "Fitting") * (time.perf_counter() - started)


def declare(file, **models):
    folder = file.with_suffix("")
    folder.mkdir(exist_ok=True)
    settings = {
        "warehouse": {"memory_limit": "2GB"},
        "sources": {"d": {"path": str(file), "key": "id"}},
        "models": {
            name: each if each["kind"] == "vortex" and "given" in each else {"source": "d"} | each
            for name, each in models.items()
        },
    }
    (folder / "pyscore.toml").write_text(tomli_w.dumps(settings))
    return folder


def _build(folder):
    subprocess.run([sys.executable, "-m", "pyscore", "build"], cwd=folder, check=True, stdout=subprocess.DEVNULL)


def _ask(folder, sql):
    with duckdb.connect(folder / "warehouse.duckdb", read_only=True) as connection:
        connection.execute("SET enable_progress_bar = false")
        return list(connection.execute(sql).fetchone())


def _fit(file, clock, **settings):
    """All that a build does from the loaded table to the model, diagnostics included."""
    project = open_project(declare(file, m=settings))
    fitter, model = kind_named(settings["kind"]).fitter(), project.models["m"]
    with connect(None, project.warehouse) as connection:
        source = load_source(Catalog(connection), project, "d", memory_of([], {}, False), {}, {})
        with clock, fitting_on(None):
            rows = fitter.gather(model, FitInputs(connection, {"d": source}, {}, None))
            return fitter.fit(model, rows, _Timing(clock))


def _estimates(fitted):
    return [each.estimate for each in fitted.model.coefficients]


def build(file, clock):
    folder = declare(file, m=_SCORECARD)
    (folder / "warehouse.duckdb").unlink(missing_ok=True)
    with clock:
        _build(folder)
    return _ask(folder, "SELECT auc FROM m.metrics")


def scorecard(file, clock):
    statistics = _fit(file, clock, **_SCORECARD).model.statistics
    return [statistics.log_likelihood / statistics.n]


def scoring(file, clock):
    _build(folder := declare(file, m=_SCORECARD))
    with clock:
        (total,) = _ask(folder, sql := "SELECT SUM(pd) FROM m.scores")
    with duckdb.connect(folder / "warehouse.duckdb", read_only=True) as connection:
        connection.execute(sql).fetchall()
        started = time.perf_counter()
        connection.execute(sql).fetchall()
        clock.core = time.perf_counter() - started
    return [total / _ask(folder, "SELECT COUNT(*) FROM source.d")[0]]


def one_key(file, clock):
    _build(folder := declare(file, m=_SCORECARD))
    with clock:
        return _ask(folder, "SELECT pd FROM m.scores WHERE id = 123457")


def logit(file, clock):
    return _estimates(_fit(file, clock, kind="glm", target="y", features=NUMERIC, test_share=0))


def cox(file, clock):
    return _estimates(_fit(file, clock, kind="cox", **_SURVIVAL))


def start_stop(file, clock):
    return _estimates(
        _fit(file, clock, kind="cox", **_SURVIVAL | {"time": "stop", "entry": "start", "subject": "subject"})
    )


def weibull(file, clock):
    return _estimates(_fit(file, clock, kind="aft", compare=False, **_SURVIVAL))


def gam(file, clock):
    statistics = _fit(file, clock, kind="gam", target="curved", features=SMOOTH, test_share=0).model.statistics
    return [statistics.log_likelihood / statistics.n]


def profit(file, clock):
    curves = {
        name: {"kind": "aft", "given": {"intercept": intercept, "coefficients": {"x0": slope}, "scale": scale}}
        for name, (intercept, slope, scale) in (("defaults", DEFAULT), ("prepays", PREPAY))
    }
    terms = {"amount": "amount", "term": TERM, "rate": "rate", "funding_rate": FUNDING_RATE, "lgd": LGD}
    pricing = {"kind": "profit", "default_model": "defaults", "prepay_model": "prepays"} | terms
    return _timed_query(declare(file, **curves, m=pricing), clock, "SELECT AVG(expected_profit) FROM m.loans")


def provision_settings(**own):
    columns = {name: name for name in ("balance", "rate", "months_left", "days_past_due")}
    scenarios = {name: {"weight": weight, "z": path} for name, (weight, path) in SCENARIOS.items()}
    return {"kind": "provision", "source": "d", "lgd": LGD, "rho": RHO, "scenarios": scenarios} | columns | own


def arrears_models():
    chain = {"states": list(range(5)), "matrix": ROLLS, "entry": [1, 0, 0, 0, 0], "inflow": 0, "stock": [1] * 5}
    logit = {"intercept": MISSING[0], "coefficients": {"x0": MISSING[1], "age": MISSING[2]}}
    own = {"default_model": "rolls", "missed_payment_model": "misses", "state": "state", "age": "age"}
    return {
        "rolls": {"kind": "vortex", "given": chain, "default_states": 4, "horizon": 1},
        "misses": {"kind": "glm", "source": "d", "given": logit},
        "m": provision_settings(**own, time_in_months=True),
    }


def provision(file, clock):
    return _timed_query(declare(file, m=provision_settings(pd="pd")), clock, MEAN_PROVISION)


def arrears(file, clock):
    return _timed_query(declare(file, **arrears_models()), clock, MEAN_PROVISION)


def _timed_query(folder, clock, sql):
    project = open_project(folder)
    project.warehouse_path.unlink(missing_ok=True)
    with connect(project.warehouse_path, project.warehouse) as connection:
        request, store = Request("build"), Store(Catalog(connection))
        state = read_state(project, request, connection, None)
        store.prepare()
        targets = Targets(project, Owner.of(project.warehouse_path, store.created_at(), False), Progress())
        Pipeline(project, request, state, make_plan(request, state), store, targets, Progress()).run()
    with clock:
        return _ask(project.folder, sql)


def vortex(file, clock):
    _fit(file, clock, kind="vortex", account="account", period="month", days_past_due="late", horizon=12)
    return []
