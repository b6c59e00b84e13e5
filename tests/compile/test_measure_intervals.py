import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit
from statsmodels.stats.proportion import proportion_confint

from tests.support import applicants, counted

pytestmark = pytest.mark.level("views")
GIVEN = {"kind": "glm", "given": {"intercept": -1.5, "coefficients": {"x": 1}}, "cutoff": 0.25}


def draw(size, random):
    x = random.normal(size=size)
    return pd.DataFrame({"x": x, "y": 1 * (random.random(size) < expit(x - 1.5))})


def test_intervals_cover_the_truth(lab):
    """Each of many samples takes the name of a sample, so that one query measures them all."""
    random, runs, size = np.random.default_rng(0), 1000, 600
    lab.build(draw(300_000, random), **GIVEN)
    truth = lab.frame("select measure, decile, estimate as truth from m.measure_intervals")
    rows = draw(runs * size, random).assign(run=np.arange(runs * size) // size)
    file = lab.write(rows, "runs.parquet")
    lab.execute(
        f"create or replace table source.d as select row_number() over () as row_id, * from '{file}';"
        "create or replace view m.outcomes as select run::varchar as sample, y as outcome, 1e0 as weight, "
        "1e0 as population_weight, linear_predictor as risk, scores.* from m.scores join source.d using (row_id)"
    )
    found = lab.frame("from m.measure_intervals").merge(truth).query("measure != 'cum_lift' or decile.isin([1, 3, 5])")
    covered = found.truth.between(found.low, found.high).groupby([found.measure, found.decile.fillna(0)]).mean()
    assert len(covered) == 6
    assert covered.between(0.93, 0.97).all(), covered


@pytest.mark.quick
def test_accuracy_has_wilsons_interval_and_the_estimates_are_the_views_own(lab):
    lab.build(applicants(), kind="glm", features=["age", "debt"])
    found = {
        each[0]: each[1:]
        for each in lab.rows(
            "select measure, estimate, low, high from m.measure_intervals where coalesce(decile, 2) = 2"
        )
    }
    right, mcc = lab.rows("select tp + tn, mcc from m.confusion")[0]
    assert found["accuracy"] == approx((right / 1500, *proportion_confint(right, 1500, method="wilson")))
    assert found["mcc"][0] == approx(mcc)
    assert found["ks"][0] == approx(lab.value("select ks from m.metrics"))
    assert found["cum_lift"][0] == approx(lab.value("select cum_lift from m.deciles where decile = 2"))


@pytest.mark.parametrize(
    ("settings", "prevalence"),
    [
        ({"cutoff": 0.2, "costs": {"miss_cost": 5, "false_alarm_cost": 2}, "prevalence": 0.05}, 0.05),
        ({"cutoff": {"rule": "cost", "miss_cost": 5, "false_alarm_cost": 2}}, 0.25),
        ({"costs": {"miss_cost": 5, "false_alarm_cost": 2}, "population_rate": 0.1}, 0.1),
    ],
)
def test_cost_and_predictive_values_follow_bayes_rule(lab, settings, prevalence):
    lab.build(counted(a=(90, 10), b=(60, 40)), weight="w", **settings)
    caught, spared = prevalence * 0.8, (1 - prevalence) * 0.6
    missed, alarmed = prevalence - caught, 1 - prevalence - spared
    expected = 5 * missed + 2 * alarmed, caught / (caught + alarmed), spared / (spared + missed)
    assert lab.rows("select relative_cost, ppv_at_prevalence, npv_at_prevalence from m.confusion") == [approx(expected)]
