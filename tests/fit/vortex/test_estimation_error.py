"""The intervals that also cover the error in the matrix and the inflow."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pyscore.fit.kinds.vortex.inflow import fit_inflow
from pyscore.model.kinds.vortex.model import NUDGE

pytestmark = pytest.mark.level("views")
MATRIX = np.array([[0.85, 0.1, 0, 0.05], [0.3, 0.5, 0.15, 0.05], [0.05, 0, 0.8, 0.15]])
ENTRY, INFLOW, STEPS = np.array([0.9, 0.1, 0]), 60, 10
MODEL = {"kind": "vortex", "target": None, "test_share": None, "account": "id", "period": "month", "state": "class"}
MODEL |= {"states": [0, 1, 2], "default_states": 2, "inflow": "constant", "horizon": STEPS}


def book(random, months=4):
    classes, rows = random.choice(3, 1500, p=[0.7, 0.2, 0.1]), []
    for month in range(months):
        rows += [(account, month, each) for account, each in enumerate(classes) if each < 3]
        moved = (random.random((len(classes), 1)) > MATRIX.cumsum(axis=1)[classes.clip(max=2)]).sum(axis=1)
        classes = np.append(np.where(classes < 3, moved, 3), random.choice(3, random.poisson(INFLOW), p=ENTRY))
    return pd.DataFrame(rows, columns=["id", "month", "class"])


@pytest.mark.quick
def test_they_cover_books_whose_true_parameters_differ_from_the_estimates(lab):
    """The truth is drawn from what the counts leave possible, and each book then runs on by chance."""
    random, runs = np.random.default_rng(0), 4000
    lab.build(book(random), **MODEL)
    moves = np.reshape(lab.column("select n from m.transitions order by from_state, to_state"), (3, 4))
    entrants = np.array(
        lab.column("select sum(n * (is_new and period > 0)::int) from m.moves group by from_state order by from_state"),
        float,
    )
    matrices, entry = [random.dirichlet(each + 1e-9, runs) for each in moves], random.dirichlet(entrants + 1e-9, runs)
    inflow = random.gamma(entrants.sum(), 1 / 3, runs)[:, None]
    counts = np.tile(lab.column("select n from m.stock order by state"), (runs, 1)).astype(int)
    means = counts.astype(float)
    for _ in range(STEPS):
        counts = sum(random.multinomial(counts[:, n], matrices[n]) for n in range(3))[:, :3] + random.poisson(
            inflow * entry
        )
        means = sum(means[:, [n]] * matrices[n][:, :3] for n in range(3)) + inflow * entry
    found = lab.frame(f"from m.full_intervals where step = {STEPS} order by position")
    counts, shares = (each[:, [2, 0, 1, 2]] for each in (counts, counts / counts.sum(axis=1, keepdims=True)))
    assert found.estimation_variance.to_numpy() == approx(means.var(axis=0)[[2, 0, 1, 2]], rel=0.08)

    def covered(values, low, high):
        return ((values >= low.to_numpy()) & (values <= high.to_numpy())).mean(axis=0)

    assert covered(counts, found.full_low, found.full_high) == approx([0.95] * 4, abs=0.02)
    assert covered(shares, found.share_full_low, found.share_full_high) == approx([0.95] * 4, abs=0.02)
    assert covered(counts, found.low, found.high).max() < 0.9


def test_a_curves_error_is_that_of_fitting_it_again():
    random, periods, ahead = np.random.default_rng(1), np.arange(1.0, 31), np.array([40.0])
    truth = 1 / (0.001 + 0.01 * np.exp(-0.2 * periods))
    fits = [fit_inflow("sigmoid", periods, random.poisson(truth).astype(float)) for _ in range(150)]
    means = [each.inflow.mean(ahead, ahead)[0] for each in fits]
    errors = [
        np.linalg.norm([each.mean(ahead, ahead)[0] - mean for each in found.fit.nudged]) / NUDGE
        for found, mean in zip(fits, means, strict=True)
    ]
    assert np.median(errors) == approx(np.std(means), rel=0.15)
