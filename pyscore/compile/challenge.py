"""A challenger beside the champion, on the same rows."""

from sqlglot import exp

from pyscore.compile import trees
from pyscore.compile.trees import constant, named
from pyscore.compile.views import Compiled
from pyscore.model.decisions import TIE_DECIMALS


def add_comparison(champion: Compiled, challenger: Compiled) -> None:
    """The views go into the champion's schema. Versions with different keys have no rows in common."""
    if champion.key != challenger.key or not all("score_counts" in each.views for each in (champion, challenger)):
        return
    champion.add("challenge", champion.shared("monitoring/challenge", {"challenger": challenger.table("outcomes")}))
    champion.add_shared("monitoring/swapped_decisions")
    stages, results = {}, []
    for role, each in (("champion", champion), ("challenger", challenger)):
        own = {name: exp.column(f"{role}_{name}") for name in ("risk", "pd")}
        stages[f"{role}_counts"] = champion.shared("monitoring/challenge_counts", decimals=TIE_DECIMALS, **own)
        stages[f"{role}_steps"] = champion.shared(
            "evaluation/score_steps", {"score_counts": exp.to_table(f"{role}_counts")}
        )
        stages[f"{role}_metrics"] = champion.shared(
            "evaluation/metrics", {"score_steps": exp.to_table(f"{role}_steps")}
        )
        labels = [named(constant(role), "role"), named(constant(each.place.version), "model_version")]
        measures = ("sample", "n", "events", "auc", "gini", "ks", "brier", "event_rate", "mean_pd")
        results.append(trees.select([*labels, *map(exp.column, measures)], f"{role}_metrics"))
    champion.add("comparison", trees.steps(stages, trees.stacked(results)))
