import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy.stats import norm

from tests.books import book, provide
from tests.support import refused

pytestmark = pytest.mark.level("views")
CYCLE = {"kind": "cycle", "source": "years", "period": "year", "default_rate": "rate", "features": "jobless"}
AHEAD = pd.DataFrame({"scenario": ["calm", "slump", "slump"], "year": [2026, 2026, 2027], "jobless": [6, 9, 8]})
SOURCES = {"years": {"path": "years.csv"}, "ahead": {"path": "ahead.csv"}}
MODELS = {"c": CYCLE | {"forecasts": "ahead"}}
GIVEN = {"states": ["ok", "bad"], "matrix": [[0.882, 0.018, 0.1], [0, 1, 0]], "entry": [1, 0], "inflow": 0}


def shifted(p, rho, z, r_squared=1):
    return norm.cdf((norm.ppf(p) - rho**0.5 * z) / (1 - rho * r_squared) ** 0.5)


def history(size=120):
    z, noise = np.random.default_rng(0).normal(size=(2, size))
    return pd.DataFrame({"year": np.arange(2026 - size, 2026), "rate": shifted(0.03, 0.1, z), "jobless": 6 - z + noise})


def fit(lab, years, ahead=AHEAD, **models):
    lab.write(years, "years.csv")
    lab.write(ahead, "ahead.csv")
    lab.configure(sources=SOURCES, models=MODELS | models)
    lab.project.build()
    return lab.rows("select rho, long_run_pd from c.fit")[0]


def test_the_factor_recovers_the_truth_and_its_paths_feed_a_provision_until_they_are_stale(lab):
    years = history()
    rho, long_run = fit(lab, years.sample(frac=1, random_state=0))
    assert (rho, long_run) == (approx(0.1, abs=0.02), approx(0.03, abs=0.004))
    y = norm.ppf(years.rate)
    line = sm.OLS((y.mean() - y) / y.std(ddof=1), sm.add_constant(years.jobless)).fit()
    found = lab.frame("from c.coefficients")
    assert (found.estimate.tolist(), found.p_value.tolist()) == (approx(list(line.params)), approx(list(line.pvalues)))
    z = line.params.const + line.params.jobless * AHEAD.jobless
    assert lab.column("select z from c.projection order by scenario, step") == approx(z.tolist())

    weights = {"calm": {"weight": 0.6}, "slump": {"weight": 0.4}}
    found = provide(lab, book(2, pd=0.02, months_left=24), MODELS, SOURCES, cycle="c", scenarios=weights)
    assert found.pd_12m.tolist() == approx([shifted(0.02, rho, z[:2], line.rsquared) @ [0.6, 0.4]] * 2)
    lab.write(AHEAD.assign(jobless=[6, 10, 9]), "ahead.csv")
    refused(lambda: lab.project.close("2025-12-31"), "forecasts in 'ahead' have changed", "--refit c")


@pytest.mark.quick
def test_a_vortex_is_shifted_step_by_step_and_exits_keep_their_share(lab):
    scenarios = {"slump": {"cycle": "c"}, "own": {"z": [-2], "rho": 0.12}}
    vortex = {"kind": "vortex", "given": GIVEN | {"stock": [100, 0]}, "horizon": 3, "scenarios": scenarios}
    rho, _ = fit(lab, history(), v=vortex)
    path = np.array(lab.column("select z from c.projection where scenario = 'slump' order by step"))
    slump = shifted(0.02, rho, path, lab.value("select r_squared from c.fit"))
    for name, pds in (("own", [shifted(0.02, 0.12, -2), 0.02, 0.02]), ("slump", [*slump, 0.02])):
        found = lab.column(f"select expected from v.scenarios where scenario = '{name}' and state = 'ok' order by step")
        assert found == approx(100 * np.cumprod(0.9 * (1 - np.array(pds))))


def test_the_scenarios_of_the_series_own_history_give_back_the_long_run_pd(lab):
    years = history()
    nodes, weights = np.polynomial.hermite_e.hermegauss(7)
    jobless = years.jobless.mean() + years.jobless.std() * nodes
    _, long_run = fit(lab, years, pd.DataFrame({"scenario": list("abcdefg"), "year": 2026, "jobless": jobless}))
    rates = lab.column("select default_rate from c.projection order by scenario")
    assert np.average(rates, weights=weights) == approx(long_run, rel=1e-6)


def test_forecasts_that_are_all_in_another_unit_are_warned_of(lab):
    fit(lab, history(20), AHEAD.eval("jobless = jobless / 100"))
    assert "every forecast of 'jobless' is far outside" in lab.findings("warning")[0][1]


def test_a_small_books_noise_is_no_correlation_once_its_size_is_known(lab):
    random, years = np.random.default_rng(3), history(400)
    years = years.assign(year=range(400), loans=random.integers(60, 140, 400))
    years["rate"] = (
        random.binomial(years.loans, shifted(0.03, 0.04, (norm.ppf(0.03) - norm.ppf(years.rate) * 0.9**0.5) / 0.1**0.5))
        / years.loans
    )
    assert (years.rate == 0).any()
    rho, long_run = fit(lab, years, c=CYCLE | {"loans": "loans"})
    assert (rho, long_run) == (approx(0.04, abs=0.012), approx(0.03, abs=0.003))
    # Unemployment is z plus noise of the same variance.
    assert lab.value("select r_squared from c.fit") == approx(0.5, abs=0.15)
    assert lab.value("select estimate from c.coefficients where feature = 'jobless'") == approx(-0.5, abs=0.1)
    assert fit(lab, years[years.rate > 0], c=CYCLE)[0] > 0.05
    assert "If 'loans' is the number of loans" in lab.findings("warning")[0][1]
    assert fit(lab, history(), c=CYCLE | {"loans": 1e8})[0] == approx(fit(lab, history(), c=CYCLE)[0], rel=0.01)


def test_a_path_starts_at_the_closing_and_a_ledgers_views_at_its_latest_month(lab):
    ahead = pd.DataFrame({"scenario": "only", "year": [2023, 2024, 2025], "jobless": [4, 6, 9]})
    rho, _ = fit(lab, history().eval("year = year - 3"), ahead)
    z, r_squared = (
        np.array(lab.column("select z from c.projection order by step")),
        lab.value("select r_squared from c.fit"),
    )
    ledger = pd.concat(
        [book(1, pd=0.02, months_left=40, month=month) for month in ("2022-12-01", "2023-09-01", "2024-12-01")]
    )
    sources = SOURCES | {"d": {"path": "d.csv", "key": ["id", "month"]}}
    found = provide(lab, ledger, MODELS, sources, as_of="month", cycle="c", scenarios={"only": {"weight": 1}})
    expected = shifted(0.02, rho, np.array([z[0], z[0] / 4 + 3 * z[1] / 4, z[2]]), r_squared)
    assert found.pd_12m.tolist() == approx(expected[-1:])
    for day in ("2022-12-31", "2023-09-30", "2024-12-31"):
        lab.project.close(day)
        assert lab.value("select pd_12m from m.exposures") == approx(expected[-1])
    assert lab.column("select pd_12m from m.closings order by closed_on") == approx(expected)
    assert lab.project.score("m", book(1, pd=0.02, months_left=40)).pd_12m.tolist() == approx(expected[-1:])
    lab.write(ledger.replace("2024-12-01", "2025-12-01"))
    lab.project.refresh()
    assert lab.value("select pd_12m from m.exposures") == approx(0.02)
    assert any("Extend the forecasts" in message for _, message in lab.findings("warning"))


def test_a_pd_of_todays_economy_is_moved_from_todays_z(lab):
    years = history()
    years.loc[119, "rate"] = 0.09
    fit(lab, years)
    scenarios = {"same": {"weight": 1, "z": [lab.value("select max_by(z, period) from c.factors")]}}
    rows = book(1, pd=0.09, months_left=12)
    provide(lab, rows, MODELS, SOURCES, cycle="c", scenarios=scenarios)
    assert "shifted twice" in lab.findings("warning")[0][1]
    assert provide(lab, rows, MODELS, SOURCES, cycle="c", scenarios=scenarios, z_today="cycle").pd_12m[0] == approx(
        0.09
    )
    # The book's own default rate goes where the cycle's does.
    found = provide(lab, rows, MODELS, SOURCES, cycle="c", scenarios={"calm": {"weight": 1}}, z_today="cycle")
    assert found.pd_12m[0] == approx(lab.value("select default_rate from c.projection where scenario = 'calm'"))


def test_neutral_scenarios_that_release_a_part_of_the_provision_are_warned_of_and_the_advice_works(lab):
    def with_scenarios(spread, edge, **more):
        weights = {-spread: edge, 0: 1 - 2 * edge, spread: edge}
        scenarios = {f"z{z}": {"weight": weight, "z": [z]} for z, weight in weights.items()}
        found = provide(lab, book(1, pd=0.02, months_left=12), rho=0.12, scenarios=scenarios, **more)
        return found.pd_12m[0], [message for _, message in lab.findings("warning")]

    low, (warning,) = with_scenarios(0.5, 0.2)
    assert f"take {1 - low / 0.02:.0%} off" in warning
    assert with_scenarios(1.73, 1 / 6) == (approx(0.02, rel=0.01), [])
    assert with_scenarios(0.5, 0.2, z_today=0) == (approx(0.02, rel=0.05), [])


@pytest.mark.level("fit")
@pytest.mark.parametrize(
    ("years", "ahead", "words"),
    [
        (history(9).eval("rate = 100 * rate"), AHEAD, "not a percentage"),
        (history(9), AHEAD.assign(year=[2026, 2026, 2029]), "a row for each period"),
        (history(9), AHEAD.eval("jobless = 100 * jobless"), "units of the history"),
        (pd.concat([history(9)] * 2), AHEAD, "several rows"),
    ],
)
def test_a_history_or_forecast_that_cannot_be_right_is_refused(lab, years, ahead, words):
    refused(lambda: fit(lab, years, ahead), words)
