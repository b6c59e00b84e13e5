from itertools import combinations

import numpy as np
import pytest
import statsmodels.api as sm
from pytest import approx

from tests.support import applicants


@pytest.mark.parametrize("select", ["forward", "backward", "stepwise"])
@pytest.mark.parametrize("criterion", ["aic", "bic", "p_value"])
def test_selection_finds_the_best_subset_of_independent_features(lab, select, criterion):
    random = np.random.default_rng(0)
    rows = (
        applicants().drop(columns=["id", "home"]).assign(noise=random.normal(size=1500), hum=random.normal(size=1500))
    )
    lab.build(rows, kind="glm", select=select, select_by=criterion)
    names = ["age", "debt", "noise", "hum"]
    subsets = [list(each) for size in range(1, 5) for each in combinations(names, size)]
    fits = [sm.Logit(rows.y, sm.add_constant(rows[each])).fit(disp=0) for each in subsets]
    penalty = {"aic": 2, "bic": np.log(1500), "p_value": 3.841459}[criterion]
    best = min(fits, key=lambda fit: penalty * len(fit.params) - 2 * fit.llf)
    assert lab.column("select feature from m.coefficients")[1:] == list(best.params.index[1:])
    assert lab.value("select max_by(log_likelihood, step) from m.selection") == approx(best.llf)
    assert lab.value("select count(left_out) from m.features") == 5 - len(best.params)
