"""The views of a scorecard or a logit."""

from sqlglot import exp

from pyscore.compile import evaluation, feature_views, links, summaries, syntax, terms
from pyscore.compile.chain import Chain
from pyscore.compile.declarations import Declaration, declared_in
from pyscore.compile.kinds.card_doubts import doubts_about
from pyscore.compile.kinds.classifier import add_classifier_views, finish_scores, score_columns
from pyscore.compile.kinds.reasons import add_reasons
from pyscore.compile.places import SOURCE_SCHEMA
from pyscore.compile.serving import Serving
from pyscore.compile.syntax import Node, constant, formula, named, select
from pyscore.compile.views import Compiled
from pyscore.model.decisions import TIE_DECIMALS
from pyscore.model.kinds.binary import BASE_FEATURE, BinaryModel
from pyscore.model.regression import Spread
from pyscore.model.terms import Bin, Term

_KING_ZENG_CONFUSION = Declaration(
    name="king_zeng_confusion",
    holds="The classification table at the model's cut-off, by the PD and by each of King and Zeng's two estimates.",
    grain="summary",
    inputs=["outcomes", "scores"],
    columns={"estimate": "pd, pd_kz1 or pd_kz2.", "ks": "sensitivity + specificity - 1."},
)


def compile_binary(model: BinaryModel, serving: Serving) -> Compiled:
    """Compile a regression of good against bad: its scores, bins, points by feature, reasons and evaluation."""
    compiled = Compiled(serving.place, model.key)
    compiled.add(evaluation.SCORES, _scores(model, compiled))
    if model.in_points:
        compiled.evaluation.risk = formula("-scores.score")
    add_classifier_views(model, compiled, model.link, serving.sampling)
    is_logit = model.link.name == "logit"
    odds = summaries.coefficients(
        model.coefficients,
        odds_ratio=lambda coefficient: coefficient.estimate if is_logit and not coefficient.bounds else None,
    )
    compiled.add(summaries.COEFFICIENTS, odds)
    feature_views.add_feature_views(compiled, model.predictor.terms, model)
    compiled.add(feature_views.BINS, _bins(model))
    compiled.add(
        declared_in("contributions"),
        syntax.steps({"placed": _placed(model, compiled)}, compiled.from_file("contributions")),
    )
    if model.outcome is not None:
        compiled.add_from_files("evaluation/residuals")
    if model.outcome is not None and model.spread is not None and model.cutoff is not None:
        compiled.add(_KING_ZENG_CONFUSION, _king_zeng_confusion(model.cutoff, compiled))
    if model.reject_bands:
        compiled.add(
            declared_in("coefficient_shift"),
            syntax.steps(
                {"accepts_only": summaries.coefficients(model.accepts_only)}, compiled.from_file("coefficient_shift")
            ),
        )
    add_reasons(model, compiled, serving.reasons)
    compiled.findings += doubts_about(model)
    return compiled


def _source(model: BinaryModel) -> exp.Table:
    return syntax.table(SOURCE_SCHEMA, model.source)


def _scores(model: BinaryModel, compiled: Compiled) -> exp.Query:
    chain = Chain.on_source(compiled, model.source, model.scoring_inputs())
    effects, total = terms.effect_columns(model.predictor, "points" if model.in_points else "effect")
    chain.add("effects", effects)
    scale = model.scale.model_dump() if model.scale else {}
    if model.in_points:
        # Rounded, so that points such as 0.1 + 0.2 meet a cut-off of 0.3.
        score = chain.define("score", formula("ROUND($total, $decimals)", total=total, decimals=TIE_DECIMALS))
        unknown = syntax.cast(exp.Null(), "double")
        predictor = chain.define(
            "linear predictor", formula("($offset - $score) / $factor", score=score, **scale) if scale else unknown
        )
    else:
        predictor = chain.define("linear predictor", total)
        score = chain.define("score", formula("$offset - $factor * $x", x=predictor, **scale))
    pd = chain.define("pd", links.pd(model.link, predictor))
    results = score_columns(
        model, predictor, pd, score, formula("-$score", score=score) if model.in_points else predictor
    )
    if model.spread is not None:
        results |= _king_zeng(chain, model.spread, pd)
    return finish_scores(chain, compiled, results, terms.warnings(model.predictor.terms))


def _king_zeng(chain: Chain, spread: Spread, pd: Node) -> dict[str, Node]:
    """Return King and Zeng's two corrected PDs: pd +/- (0.5 - pd) pd (1 - pd) x'Vx, where V is the fit's covariance."""
    names = [f":x{number}" for number in range(1, len(spread.columns) + 1)]
    chain.add("design", {name: terms.effect(term) for name, term in zip(names, spread.columns, strict=True)})
    design = [constant(1.0), *map(syntax.column, names)]
    parts = (
        syntax.total(
            formula("$weight * $x", weight=weight, x=x) for weight, x in zip(weights, design, strict=True) if weight
        )
        for weights in zip(*spread.root, strict=True)
    )
    variance = chain.define("variance", syntax.total(formula("POWER($part, 2)", part=part) for part in parts))
    shift = chain.define("shift", formula("(0.5e0 - $pd) * $pd * (1e0 - $pd) * $variance", pd=pd, variance=variance))
    corrected = {"pd_kz1": "$pd + $shift", "pd_kz2": "$pd - $shift"}
    return {name: syntax.clamped(formula(text, pd=pd, shift=shift), 0.0, 1.0) for name, text in corrected.items()}


def _king_zeng_confusion(cutoff: float, compiled: Compiled) -> exp.Query:
    counts = compiled.from_file("evaluation/king_zeng_counts", cutoff=cutoff)
    return evaluation.classified(compiled, counts, map(exp.column, ("sample", "estimate", "cutoff")))


def _bins(model: BinaryModel) -> exp.Query:
    everyone = Bin(type="range", label="any value", n=model.statistics.n, events=model.statistics.events)

    def points(term: Term, level: Bin) -> float | None:
        if level is everyone:
            return model.base_points
        if term.line is None:
            return None if term.is_sloped else float(model.points(level.effect))
        return None if level.type == "range" else float(model.points(level.effect + term.line.at_mean()))

    listed = list(model.predictor.terms)
    if model.base_points or not listed:
        listed.append(Term(feature=BASE_FEATURE, input="number", encoding="points", bins=[everyone]))
    return syntax.listed_rows(feature_views.BIN_TYPES, feature_views.bin_rows(listed, points))


def _placed(model: BinaryModel, compiled: Compiled) -> exp.Query:
    """Return each row's bin and points for each feature. Each feature is a branch that reads only its own column."""

    def branch(feature: str, parts: list[Node], origin: Node) -> exp.Query:
        names = ("feature", "bin", "value", "line_points", "best_points")
        return select([*compiled.keys(), *map(named, [constant(feature), *parts], names)], origin)

    branches = []
    no_line = syntax.cast(exp.Null(), "double")
    for term in model.predictor.terms:
        inputs = select([*compiled.keys(), *terms.cleaned(term.inputs())], _source(model))
        parts = [
            terms.by_bin(term, range(1, len(term.bins) + 1)),
            terms.shown_value(term),
            terms.effect(term, model.points_per_effect, model.points_per_feature) if term.is_sloped else no_line.copy(),
            constant(model.best_points(term)),
        ]
        branches.append(branch(term.feature, parts, inputs.subquery("inputs", copy=False)))
    if model.base_points or not branches:
        parts = [constant(1), syntax.cast(exp.Null(), "varchar"), no_line, constant(model.base_points)]
        branches.append(branch(BASE_FEATURE, parts, _source(model)))
    return syntax.stacked(branches)
