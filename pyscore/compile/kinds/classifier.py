"""The views that every model of good against bad has, whatever makes its PD."""

import math

from scipy.special import expit
from sqlglot import exp

from pyscore.compile import evaluation, summaries, syntax
from pyscore.compile.chain import Chain
from pyscore.compile.declarations import Declaration, declared_in
from pyscore.compile.places import SOURCE_SCHEMA
from pyscore.compile.sampling import Sampling
from pyscore.compile.strategy import add_strategy
from pyscore.compile.syntax import Node, constant, formula, named, select
from pyscore.compile.views import Compiled
from pyscore.errors import listing
from pyscore.model.kinds.binary import Classifier, LiftInterval, RejectBand
from pyscore.model.links import Link

_LIFT_INTERVALS = Declaration(
    name="lift_intervals",
    holds="Each decile's lift at the fit, with a bias-corrected 95% bootstrap interval.",
    grain="summary",
    columns={"low": "Lower end of the 95% interval.", "high": "Upper end of the 95% interval."},
)
_REJECT_INFERENCE = Declaration(
    name="reject_inference",
    holds="The rejects beside the accepts, by decile of the model fitted on the accepts alone.",
    grain="summary",
    columns={
        "accepts": "Weighted training accepts.",
        "accepts_bad_rate": "Their observed bad rate.",
        "rejects": "Weighted rejects.",
        "inferred_bad_rate": "The bad rate given to the rejects. NULL for a method that only reweights the accepts.",
        "mean_pd_before": "Mean PD of accepts and rejects, by the accepts' model.",
        "mean_pd_after": "Mean PD of accepts and rejects, by the final model.",
    },
)


def score_columns(model: Classifier, predictor: Node, pd: Node, score: Node, risk: Node) -> dict[str, Node]:
    """Return the results that every classifier's `scores` has, from the linear predictor to the decile."""
    decision = evaluation.decision_at(model.cutoff, pd)
    if model.score_cutoffs:
        three_ways = (
            "CASE WHEN $score >= $approve THEN 'approve' WHEN $score < $decline THEN 'decline' ELSE 'refer' END"
        )
        decision = formula(three_ways, score=score, **model.score_cutoffs.model_dump())
    return {
        "linear_predictor": predictor,
        "pd": pd,
        "score": score,
        "decision": decision,
        "decile": evaluation.decile(model.deciles, risk),
    }


def finish_scores(chain: Chain, compiled: Compiled, results: dict[str, Node], warnings: list[Node]) -> exp.Query:
    """End a chain as the query of `scores`: the key, these results, the warnings and the version."""
    results = results | {
        "warnings": syntax.joined_warnings(warnings),
        "model_version": constant(compiled.place.version),
    }
    return chain.finish([*compiled.keys(), *map(named, results.values(), results)])


def _deviance(model: Classifier) -> float | None:
    """Return -2 ln L, since a perfect fit of good against bad has a likelihood of 1.

    An origin response has none, as its likelihood is a density of amounts.
    """
    reached = model.statistics.log_likelihood
    is_of_amounts = model.outcome is not None and model.outcome.above is not None
    return None if reached is None or is_of_amounts else -2 * reached


def add_classifier_views(model: Classifier, compiled: Compiled, link: Link, sampling: Sampling) -> None:
    """Add the views of the fit and the samples, and for a model with an outcome those of its performance."""
    compiled.evaluation.population = model.population
    compiled.evaluation.outcome = model.outcome
    compiled.evaluation.stakes = model.stakes
    compiled.evaluation.design_effect = model.design_effect
    compiled.evaluation.sampling = sampling
    evaluation.add_samples(compiled)
    compiled.add(summaries.FIT, summaries.fit(model.statistics, compiled.place.version, deviance=_deviance(model)))
    compiled.add(summaries.NOTES, summaries.notes(model.findings))
    source = syntax.table(SOURCE_SCHEMA, model.source)
    observed = [
        named(sampling.if_mature(evaluation.outcome_class(model.outcome), source), "outcome"),
        named(evaluation.weight_of(model.weight), "weight"),
    ]
    rows = select([*compiled.keys(), *observed], source)
    outcomes = compiled.from_file(
        "evaluation/outcomes", sample=evaluation.sample_of(compiled), risk=compiled.evaluation.risk
    )
    compiled.add(declared_in("evaluation/outcomes"), syntax.steps({"observed": rows}, outcomes))
    evaluation.add_score_counts(compiled, source)
    add_strategy(compiled, has_score=True)
    evaluation.check_weight(compiled, model.weight)
    if (outcome := model.outcome) is None:
        return
    compiled.evaluation.target = (
        f"{outcome.column} = {listing(outcome.bad, 20)}"
        if outcome.above is None
        else f"{outcome.column} > {outcome.above:g}"
    )
    compiled.evaluation.judges_rows = True
    compiled.row_rules.fitted_on = formula("$outcome IS NOT NULL", outcome=evaluation.outcome_class(outcome))
    evaluation.add_performance(compiled, *_cutoff_both_ways(model, link))
    compiled.add_from_files("evaluation/measure_intervals")
    if model.reject_bands:
        compiled.add(_REJECT_INFERENCE, summaries.records(RejectBand, model.reject_bands, decile="int"))
    evaluation.add_calibration_tests(compiled, is_fitted=bool(model.statistics.parameters))
    compiled.add(_LIFT_INTERVALS, summaries.records(LiftInterval, model.lift_intervals, sample="varchar", decile="int"))


def _cutoff_both_ways(model: Classifier, link: Link) -> tuple[float | None, float | None]:
    """Return the cut-off as a PD and as a score. Only the logit turns one into the other."""
    assert model.scale is not None
    offset = model.scale.offset
    factor = model.scale.factor
    is_logit = link.name == "logit"
    if model.score_cutoffs:
        decline = model.score_cutoffs.decline
        return float(expit((offset - decline) / factor)) if is_logit else None, decline
    if model.cutoff is None or not 0 < model.cutoff < 1 or not is_logit:
        return model.cutoff, None
    return model.cutoff, offset - factor * math.log(model.cutoff / (1 - model.cutoff))
