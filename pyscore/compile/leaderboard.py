"""The views over all models: their ranking by target, their coefficients, and what changed at the last run."""

from collections.abc import Sequence

from sqlglot import exp

from pyscore.compile import syntax
from pyscore.compile.declarations import declared_in
from pyscore.compile.outline import Outline
from pyscore.compile.places import STORE_SCHEMA, Place
from pyscore.compile.summaries import doubles
from pyscore.compile.views import Compiled

LEADERBOARD = (STORE_SCHEMA, "leaderboard")
COEFFICIENT_PAIRS = (STORE_SCHEMA, "coefficient_pairs")
# What the leaderboard reads of each model's `metrics`, beside the sample.
MEASURES = ("n", "auc", "gini", "ks", "brier")


def leaderboard(models: Sequence[Outline]) -> Compiled:
    """Compile the views over all models."""
    words = dict.fromkeys(("target", "model", "kind"), "varchar")
    branches: list[exp.Query] = [
        syntax.listed_rows(words | {"model_version": "int", "sample": "varchar"} | doubles(*MEASURES), [])
    ]
    for model in models:
        if model.target is not None:
            labels = [*map(syntax.constant, (model.target, model.name, model.kind)), syntax.constant(model.version)]
            measures = map(exp.column, ("sample", *MEASURES))
            branches.append(syntax.select([*labels, *measures], syntax.table(model.name, "metrics")))
    compiled = Compiled(Place(STORE_SCHEMA, 0, STORE_SCHEMA), [])
    compiled.add(
        declared_in("leaderboard"),
        syntax.steps({"measured": syntax.stacked(branches)}, compiled.from_file("leaderboard")),
    )
    compiled.add_from_files("changes")
    if len(fitted := [model for model in models if {"coefficients", "features"} <= set(model.views)]) > 1:
        columns = ("feature", "level", "part", "estimate", "std_error")
        estimated = [
            syntax.select(
                [syntax.named(syntax.constant(model.name), "model"), *map(exp.column, columns)],
                syntax.table(model.name, "coefficients"),
            )
            for model in fitted
        ]
        compiled.add(
            declared_in("coefficient_pairs"),
            syntax.steps({"estimated": syntax.stacked(estimated)}, compiled.from_file("coefficient_pairs")),
        )
    return compiled
