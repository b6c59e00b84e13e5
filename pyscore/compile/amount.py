"""The views of a regression of an amount or a count."""

from pyscore.compile import evaluation, summaries, terms, trees
from pyscore.compile.binary import compile_binary
from pyscore.compile.chain import Chain
from pyscore.compile.classifier import finish_scores
from pyscore.compile.trees import formula, named, select
from pyscore.compile.views import SOURCE_SCHEMA, Compiled, Place
from pyscore.model.amount import MOST_EXPONENT, AmountModel
from pyscore.model.binary import BinaryModel


def compile_glm(model: BinaryModel | AmountModel, place: Place) -> Compiled:
    return compile_binary(model, place) if isinstance(model, BinaryModel) else _compile_amount(model, place)


def _compile_amount(model: AmountModel, place: Place) -> Compiled:
    compiled = Compiled(place, model.key)
    chain = Chain.on_source(compiled, model.source, model.scoring_inputs())
    effects, total = terms.effect_columns(model.predictor)
    if effects:
        chain.add("effects", effects)
    eta, warnings = chain.define("linear predictor", total), terms.warnings(model.predictor.terms)
    means = {
        "identity": eta,
        "log": formula("EXP($x)", x=trees.clamped(eta, -MOST_EXPONENT, MOST_EXPONENT)),
        "inverse": formula("CASE WHEN $x > 0 THEN 1e0 / $x END", x=eta),
    }
    if model.link == "inverse":
        warnings.append(formula("CASE WHEN $x <= 0 THEN 'the inverse link gives no positive mean here' END", x=eta))
    decile = evaluation.decile(model.deciles, formula("-$x", x=eta) if model.link == "inverse" else eta)
    results = {"linear_predictor": eta, "prediction": means[model.link], "decile": decile}
    compiled.add("scores", finish_scores(chain, compiled, results, warnings))
    evaluation.add_samples(compiled)
    evaluation.add_warning_counts(compiled, "scores")
    evaluation.check_weight(compiled, model.weight)
    compiled.add("coefficients", summaries.coefficients(model.coefficients))
    compiled.add(
        "fit", summaries.fit(model.statistics, place.version, deviance=model.deviance, dispersion=model.dispersion)
    )
    summaries.add_feature_views(compiled, model.predictor.terms, model)
    compiled.add("notes", summaries.notes(model.notes))
    if model.target is not None:
        compiled.fitted_on = formula("$x IS NOT NULL", x=terms.clean(model.target, "number"))
        observed = [
            named(terms.clean(model.target, "number"), "actual"),
            named(evaluation.weight_of(model.weight), "weight"),
        ]
        rows = select([*compiled.keys(), *observed], trees.table(SOURCE_SCHEMA, model.source))
        outcomes = compiled.shared("amount/outcomes", sample=evaluation.sample_of(compiled))
        compiled.add("outcomes", trees.steps({"observed": rows}, outcomes))
        compiled.add_shared("amount/metrics", "amount/deciles")
    return compiled
