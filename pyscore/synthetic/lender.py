"""The synthetic lender's tables, and the true parameters behind them."""

import numpy as np
import pyarrow as pa

from pyscore.synthetic import instalments
from pyscore.synthetic.cards import card_book

SEED = 2026
APPLICATIONS = 30_000


def lender_tables(seed: int = SEED, applications: int = APPLICATIONS) -> dict[str, pa.Table]:
    first, second = np.random.default_rng(seed).spawn(2)
    return {**instalments.instalment_book(first, applications), "snapshots": card_book(second), "truth": _truth()}


def _truth() -> pa.Table:
    """Named as the example project's models name their coefficients, so that a join sets the two side by side."""
    rows: list[tuple[str, str | None, str, str | None, float]] = [
        ("logit", None, "(intercept)", None, instalments.DEFAULT_INTERCEPT)
    ]
    rows += [("logit", None, feature, None, slope) for feature, slope in instalments.DEFAULT_SLOPES.items()]
    rows += [("logit", None, "home", level, effect) for level, effect in instalments.DEFAULT_BY_HOME.items() if effect]
    return pa.table(
        dict(zip(("model", "part", "feature", "level", "true_value"), zip(*rows, strict=True), strict=True))
    )
