"""The views of a scorecard or a logit."""

import math

from scipy.special import expit
from sqlglot import exp

from pyscore.compile import evaluation, summaries, terms, trees
from pyscore.compile.trees import Node, constant, formula, named, select
from pyscore.compile.views import SOURCE_SCHEMA, Compiled, Place
from pyscore.model.binary import BASE_FEATURE, BinaryModel
from pyscore.model.decisions import TIE_DECIMALS
from pyscore.model.terms import Bin, Term


def compile_binary(model: BinaryModel, place: Place) -> Compiled:
    compiled = Compiled(place, model.key)
    all_terms = model.predictor.terms
    risk = formula("-scores.score" if model.in_points else "scores.linear_predictor")
    compiled.add("scores", _scores(model, compiled))
    evaluation.add_samples(compiled, risk)
    compiled.add("coefficients", summaries.coefficients(model.coefficients, odds_ratio=lambda each: each.estimate))
    compiled.add("fit", summaries.fit(model.statistics, place.version))
    summaries.add_feature_views(compiled, all_terms, model.features, model.statistics, model.selection)
    compiled.add("bins", _bins(model))
    compiled.add("notes", summaries.notes(model.notes))
    compiled.add("contributions", trees.steps({"placed": _placed(model, compiled)}, compiled.shared("contributions")))
    compiled.add_shared("reasons")

    observed = [
        named(evaluation.outcome_class(model.outcome), "outcome"),
        named(evaluation.weight_of(model.weight), "weight"),
    ]
    outcomes = compiled.shared("evaluation/outcomes", sample=evaluation.sample_of(compiled, risk), risk=risk)
    evaluation.add_outcomes(
        compiled, trees.steps({"observed": select([*compiled.keys(), *observed], _source(model))}, outcomes)
    )
    evaluation.check_weight(compiled, model.weight)
    if model.outcome is not None:
        evaluation.add_performance(compiled, *_cutoff_both_ways(model))
    return compiled


def _source(model: BinaryModel) -> exp.Table:
    return trees.table(SOURCE_SCHEMA, model.source)


def _scores(model: BinaryModel, compiled: Compiled) -> exp.Query:
    effects, total = terms.effect_columns(model.predictor, "points" if model.in_points else "effect")
    warnings = named(trees.joined_warnings(terms.warnings(model.predictor.terms)), "warnings")
    log_odds, score = exp.column("linear_predictor"), exp.column("score")
    scale = model.scale.model_dump() if model.scale else {}
    unknown = trees.cast(exp.Null(), "double")
    if model.in_points:
        # Rounded, so that points such as 0.1 + 0.2 meet a cut-off of 0.3.
        summed = named(formula("ROUND($total, $decimals)", total=total, decimals=TIE_DECIMALS), "score")
        scaled = named(formula("($offset - score) / $factor", **scale) if scale else unknown, "linear_predictor")
    else:
        summed = named(total, "linear_predictor")
        scaled = named(formula("$offset - $factor * linear_predictor", **scale), "score")
    keys, carried = compiled.keys, exp.column("warnings")
    pd = named(trees.logistic(log_odds) if scale else unknown.copy(), "pd")
    stages = {
        "inputs": select([*keys(), *terms.cleaned(model.scoring_inputs())], _source(model)),
        "effects": select([*keys(), *effects, warnings], "inputs"),
        "summed": select([*keys(), summed, carried.copy()], "effects"),
        "scaled": select([*keys(), exp.column(summed.alias), scaled, carried.copy()], "summed"),
        "linked": select([*keys(), log_odds.copy(), pd, score.copy(), carried.copy()], "scaled"),
    }
    results = [
        log_odds,
        exp.column("pd"),
        score,
        named(_decision(model), "decision"),
        named(evaluation.decile(model.deciles, formula("-score") if model.in_points else log_odds), "decile"),
        carried,
        named(constant(compiled.place.version), "model_version"),
    ]
    return trees.steps(stages, select([*keys(), *results], "linked"))


def _decision(model: BinaryModel) -> Node:
    if model.score_cutoffs:
        three_ways = "CASE WHEN score >= $approve THEN 'approve' WHEN score < $decline THEN 'decline' ELSE 'refer' END"
        return formula(three_ways, **model.score_cutoffs.model_dump())
    return evaluation.decision_at(model.cutoff, exp.column("pd"))


def _cutoff_both_ways(model: BinaryModel) -> tuple[float | None, float | None]:
    """As a pd and as a score."""
    assert model.scale is not None
    offset, factor = model.scale.offset, model.scale.factor
    if model.score_cutoffs:
        return float(expit((offset - model.score_cutoffs.decline) / factor)), model.score_cutoffs.decline
    if model.cutoff is None or not 0 < model.cutoff < 1:
        return model.cutoff, None
    return model.cutoff, offset - factor * math.log(model.cutoff / (1 - model.cutoff))


def _bins(model: BinaryModel) -> exp.Query:
    def points(term: Term, each: Bin) -> float | None:
        if term.line is None:
            return float(model.points(each.effect))
        return None if each.type == "range" else float(model.points(each.effect + term.line.slope * term.line.mean))

    listed = list(model.predictor.terms)
    if model.base_points:
        found = model.statistics
        everyone = Bin(type="range", label="any value", effect=model.base_points, n=found.n, events=found.events)
        listed.append(Term(feature=BASE_FEATURE, input="number", encoding="points", bins=[everyone]))
    return trees.listed_rows(summaries.BIN_TYPES, summaries.bin_rows(listed, points))


def _placed(model: BinaryModel, compiled: Compiled) -> exp.Query:
    """One branch per feature, each reading only its own column."""

    def branch(feature: str, parts: list[Node], origin: Node) -> exp.Query:
        names = ("feature", "bin", "value", "line_points", "best_points")
        return select([*compiled.keys(), *map(named, [constant(feature), *parts], names)], origin)

    branches = []
    no_line = trees.cast(exp.Null(), "double")
    for term in model.predictor.terms:
        inputs = select([*compiled.keys(), *terms.cleaned({term.feature: term.input})], _source(model))
        parts = [
            terms.by_bin(term, range(1, len(term.bins) + 1)),
            trees.cast(terms.value_of(term.feature), "varchar"),
            terms.effect(term, model.points_per_effect, model.points_per_feature) if term.line else no_line.copy(),
            constant(model.best_points(term)),
        ]
        branches.append(branch(term.feature, parts, inputs.subquery("inputs", copy=False)))
    if model.base_points:
        parts = [constant(1), trees.cast(exp.Null(), "varchar"), no_line, constant(model.base_points)]
        branches.append(branch(BASE_FEATURE, parts, _source(model)))
    return trees.stacked(branches)
