"""Views that set today's rows beside the frozen training sample, and the gates on them."""

import numpy as np
from sqlglot import exp

from pyscore.compile import evaluation, terms, trees
from pyscore.compile.summaries import typed
from pyscore.compile.trees import Constant, Node, case, column, constant, formula, listed_rows, named, select
from pyscore.compile.views import SOURCE_SCHEMA, Compiled
from pyscore.errors import InputError
from pyscore.model.base import InputType
from pyscore.model.decisions import TIE_DECIMALS
from pyscore.model.reference import SCORE, Reference
from pyscore.settings.operations import Gates

Period = tuple[str, InputType]


def add_drift(compiled: Compiled, source: str, reference: Reference, period: Period | None) -> None:
    rows: list[list[Constant]] = [
        [SCORE, number, "range", f"decile {number}", n] for number, n in enumerate(reference.band_sizes, start=1)
    ]
    rows += [
        [term.feature, number, each.type, each.label, each.n]
        for term in reference.terms
        for number, each in enumerate(term.bins, start=1)
    ]
    compiled.add(
        "training_bins",
        listed_rows(typed(feature="varchar", bin="int", bin_type="varchar", label="varchar", n="double"), rows),
    )
    compiled.tables["training_scores"] = {"risk": np.array(reference.risks), "share": np.array(reference.shares)}
    table = trees.table(SOURCE_SCHEMA, source)
    label = terms.group_label(*period) if period else constant("all")
    described = [named(label, "period"), named(evaluation.weight_of(reference.weight), "weight")]
    watched = compiled.shared("monitoring/watched", sample=evaluation.sample_of(compiled), risk=compiled.risk)
    compiled.add("watched", trees.steps({"described": select([*compiled.keys(), *described], table)}, watched))
    compiled.add("drift_counts", _drift_counts(compiled, table, reference))
    for view, group in [("drift", "sample"), *([("drift_by_period", "period")] if period else [])]:
        compiled.add(
            view, compiled.shared("monitoring/drift", group=exp.column(group), result=named(exp.column("part"), group))
        )
    compiled.add_shared("monitoring/data_quality", "monitoring/score_distance", score=SCORE, decimals=TIE_DECIMALS)
    if period and compiled.judges_rows:
        counts, steps = exp.to_table("period_counts"), exp.to_table("period_steps")
        stages = {
            "period_counts": compiled.shared("monitoring/period_counts", decimals=TIE_DECIMALS),
            "period_steps": compiled.shared("evaluation/score_steps", {"score_counts": counts}),
            "measures": compiled.shared("evaluation/metrics", {"score_steps": steps}),
        }
        compiled.add("metrics_by_period", trees.steps(stages, compiled.shared("monitoring/metrics_by_period")))


def _drift_counts(compiled: Compiled, source: exp.Table, reference: Reference) -> exp.Query:
    """Every feature is counted in one pass over the source."""
    inputs = {term.feature: term.input for term in reference.terms}
    risk = formula("watched.risk")
    places: dict[str, Node] = {SCORE: evaluation.decile(reference.bands, risk)}
    places |= {term.feature: terms.by_bin(term, range(1, len(term.bins) + 1)) for term in reference.terms}
    shared = [exp.column(each, "watched") for each in ("sample", "period", "weight")]
    placed = select([*shared, *(named(node, f"{name}:bin") for name, node in places.items())], "inputs")
    placed.append(
        "joins",
        exp.Join(
            this=trees.table(compiled.place.schema, "watched", "watched"),
            using=[trees.name(each) for each in compiled.key],
        ),
    )
    bins = [column(f"{name}:bin") for name in places]
    results = [
        exp.column("sample"),
        exp.column("period"),
        named(
            case(
                (formula("$bin IS NOT NULL", bin=each), constant(name)) for name, each in zip(places, bins, strict=True)
            ),
            "feature",
        ),
        named(exp.Coalesce(this=bins[0].copy(), expressions=[each.copy() for each in bins[1:]]), "bin"),
        named(formula("SUM(weight)"), "n"),
    ]
    sets = [exp.Tuple(expressions=[exp.column("sample"), exp.column("period"), each.copy()]) for each in bins]
    counted = select(results, "placed")
    counted.set("group", exp.Group(expressions=[exp.GroupingSets(expressions=sets)]))
    return trees.steps(
        {"inputs": select([*compiled.keys(), *terms.cleaned(inputs)], source.copy()), "placed": placed}, counted
    )


def add_gates(compiled: Compiled, source: str | None, gates: Gates) -> None:
    needs = {"max_psi": "drift", "min_gini": "score_steps", "max_unseen_share": "data_quality", "min_rows": "notes"}
    measures = []
    for gate, limit in gates.limits().items():
        if needs[gate] not in compiled.views or source is None:
            raise InputError(f"the gate `{gate}` cannot be measured for a model like this one. Remove it.")
        measure = compiled.shared(f"monitoring/gate_{gate}", {"source": trees.table(SOURCE_SCHEMA, source)})
        measures.append(
            compiled.shared("monitoring/gate", gate=gate, limit=float(limit), is_most=gate.startswith("max"))
        )
        measures[-1].args["from_"].set("this", measure.subquery("measure"))
    if measures:
        compiled.add("gates", trees.stacked(measures))
