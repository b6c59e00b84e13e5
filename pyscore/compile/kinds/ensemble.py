"""An ensemble as one view: every member's predictor, and then their combination."""

import math

from sqlglot import exp

from pyscore.compile import evaluation, feature_views, links, syntax, terms
from pyscore.compile.chain import Chain
from pyscore.compile.declarations import Declaration
from pyscore.compile.kinds.classifier import add_classifier_views, finish_scores, score_columns
from pyscore.compile.serving import Serving
from pyscore.compile.summaries import doubles, typed
from pyscore.compile.syntax import Constant, Node, clamped, column, constant, formula, total
from pyscore.compile.views import Compiled
from pyscore.model.kinds.ensemble import LEAST_PD, Combiner, EnsembleModel
from pyscore.model.links import Link

_MEMBERS = Declaration(
    name="members",
    holds="The ensemble's members.",
    grain="summary",
    columns={
        "member": "Number of the member.",
        "stacking_weight": "The member's coefficient in the stack. NULL for other rules.",
    },
)
_BY_VOTES = Declaration(
    name="by_votes",
    holds="The classification measures at the fit, if a row is declined from each count of votes on.",
    grain="summary",
    columns={
        "votes": "A row is declined from this many votes on.",
        "ks": "Sensitivity less the share of good rows declined.",
    },
)
_BY_POWER = Declaration(
    name="by_power",
    holds="How each power mean of the members' PDs ranks, predicts and classifies at its own cut-off, at the fit.",
    grain="summary",
    columns={
        "combination": "What the combination is called.",
        "power": (
            "The power of the mean: 1 is arithmetic, 0 geometric and -1 harmonic. NULL for the minimum and maximum."
        ),
    },
)


def compile_ensemble(model: EnsembleModel, serving: Serving) -> Compiled:
    """Compile an ensemble: one `scores` that holds every member, and the evaluation of their combination."""
    assert model.scale is not None
    compiled = Compiled(serving.place, model.key)
    chain = Chain.on_source(compiled, model.source, model.scoring_inputs())
    members = dict(enumerate(model.members, start=1))
    sums = {
        number: total([constant(member.predictor.intercept), *map(terms.effect, member.predictor.terms)])
        for number, member in members.items()
    }
    chain.add("predictors", {f":predictor {number}": node for number, node in sums.items()})
    chain.add(
        "linked",
        {
            f":linked {number}": links.pd(member.link, column(f":predictor {number}"))
            for number, member in members.items()
        },
    )
    chain.add(
        "members", {f":pd {number}": clamped(column(f":linked {number}"), LEAST_PD, 1 - LEAST_PD) for number in members}
    )
    pds: list[Node] = [column(f":pd {number}") for number in members]
    pd = chain.define("pd", _combined(chain, model.combiner, pds))
    if shift := model.combiner.shift:
        shifted = formula("$pd * $odds / ($pd * $odds + (1e0 - $pd))", pd=pd, odds=math.exp(shift))
        pd = chain.define("calibrated", clamped(chain.define("shifted", shifted), LEAST_PD, 1 - LEAST_PD))
    ballots = (
        formula("CASE WHEN $pd >= $cutoff THEN 1 ELSE 0 END", pd=member_pd, cutoff=member.cutoff)
        for member_pd, member in zip(pds, model.members, strict=True)
    )
    votes = chain.define("votes", total(ballots))
    log_odds = chain.define("log odds", formula("LN($pd / (1e0 - $pd))", pd=pd))
    score = chain.define("score", formula("$offset - $factor * $x", x=log_odds, **model.scale.model_dump()))
    results = score_columns(model, log_odds, pd, score, log_odds) | {"votes": votes}
    if model.combiner.votes is not None:
        results["decision"] = formula(
            "CASE WHEN $votes >= $needed THEN 'decline' ELSE 'approve' END", votes=votes, needed=model.combiner.votes
        )
    compiled.add(evaluation.SCORES, finish_scores(chain, compiled, results, terms.warnings(model.known.terms)))
    add_classifier_views(model, compiled, Link(), serving.sampling)
    compiled.add(feature_views.FEATURES, feature_views.features(model.features, model.known.terms))
    weights: list[float | None] = [*model.combiner.weights] or [None] * len(members)
    rows: list[list[Constant]] = [
        [number, member.cutoff, weight] for (number, member), weight in zip(members.items(), weights, strict=True)
    ]
    compiled.add(_MEMBERS, syntax.listed_rows(typed(member="int") | doubles("cutoff", "stacking_weight"), rows))
    if model.by_votes:
        compiled.add(_BY_VOTES, _by_votes(model, compiled))
        compiled.add(_BY_POWER, _by_power(model, compiled))
    return compiled


def _by_votes(model: EnsembleModel, compiled: Compiled) -> exp.Query:
    """Return the classification measures at the fit. The count of votes takes the place of the cut-off."""
    rows: list[list[Constant]] = [
        [counts.sample, counts.votes, None, counts.tp, counts.fp, counts.fn, counts.tn] for counts in model.by_votes
    ]
    counts = syntax.listed_rows(typed(sample="varchar", cutoff="int") | doubles("score", "tp", "fp", "fn", "tn"), rows)
    return evaluation.classified(compiled, counts, [exp.column("sample"), syntax.named(exp.column("cutoff"), "votes")])


def _by_power(model: EnsembleModel, compiled: Compiled) -> exp.Query:
    """Return each power mean's measures at the fit, with those of its classification table."""
    types = typed(sample="varchar", combination="varchar") | doubles("power", "auc", "ks", "brier", "mean_pd")
    unknown: list[Constant] = [None] * 4
    rows: list[list[Constant]] = [
        [*(getattr(measured, name) for name in types), measured.cutoff, None, *(measured.counts or unknown)]
        for measured in model.by_power
    ]
    counts = syntax.listed_rows(types | doubles("cutoff", "score", "tp", "fp", "fn", "tn"), rows)
    return evaluation.classified(compiled, counts, map(exp.column, [*types, "cutoff"]))


def _combined(chain: Chain, combiner: Combiner, pds: list[Node]) -> Node:
    if combiner.rule == "stacking":
        weighted = (
            formula("$w * LN($pd / (1e0 - $pd))", w=weight, pd=pd)
            for weight, pd in zip(combiner.weights, pds, strict=True)
        )
        stack = chain.define("stack", total([constant(combiner.intercept), *weighted]))
        return clamped(chain.define("stacked", syntax.logistic(stack)), LEAST_PD, 1 - LEAST_PD)
    if combiner.rule != "power":
        return exp.func("LEAST" if combiner.rule == "min" else "GREATEST", *pds, dialect="duckdb")
    transform, back = {0: ("LN($pd)", "EXP($mean)"), 1: ("$pd", "$mean")}.get(
        int(combiner.power) if combiner.power.is_integer() else 2, ("POWER($pd, $r)", "POWER($mean, 1e0 / $r)")
    )
    mean = formula(
        "$sum / $count", sum=total(formula(transform, pd=pd, r=combiner.power) for pd in pds), count=float(len(pds))
    )
    return formula(back, mean=mean, r=combiner.power)
