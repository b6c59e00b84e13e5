"""How often a column of pure noise passes the test of its automatic bins. The data are synthetic.

python benchmarks/noise.py [COLUMNS]
"""

import sys

import numpy as np

from pyscore.fit.regression.features import FeaturePlan
from pyscore.fit.regression.screening import p_value_alone
from pyscore.fit.regression.terms import Training, learn_term
from pyscore.settings.features import FeatureSettings

RANDOM = np.random.default_rng(0)
SHAPES = {
    "Continuous": (lambda size: RANDOM.normal(size=size), False, {}),
    "Five values": (lambda size: RANDOM.integers(5, size=size), False, {}),
    "A skewed count": (lambda size: RANDOM.geometric(0.3, size), False, {}),
    "25 categories": (lambda size: RANDOM.integers(25, size=size), True, {}),
    "Continuous, `min_gain = 0`": (lambda size: RANDOM.normal(size=size), False, {"min_gain": 0}),
    "Continuous, chi-square merging": (lambda size: RANDOM.normal(size=size), False, {"method": "chi_square"}),
}


def p_value(size: int, draw, is_categorical: bool, settings: dict) -> float:
    training = Training(np.ones(size, bool), np.ones(size), 1.0 * (RANDOM.random(size) < 0.1))
    plan = FeaturePlan("x", "number", "bins", is_categorical, True, FeatureSettings(**settings), False, [])
    learned = learn_term(plan, draw(size).astype(float), training)
    return p_value_alone(learned, 1)


def main(columns: int = 1000) -> None:
    print("| Column | 1,000 rows, at 5% | at 1% | 20,000 rows, at 5% | at 1% |\n|---|---|---|---|---|")
    for name, shape in SHAPES.items():
        found = [np.array([p_value(size, *shape) for _ in range(columns)]) for size in (1000, 20_000)]
        print(f"| {name} |", *(f"{np.mean(each < level):.1%} |" for each in found for level in (0.05, 0.01)))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
