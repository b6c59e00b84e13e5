"""The views of a regression of an amount or a count."""

from pyscore.compile import evaluation, feature_views, summaries, syntax, terms
from pyscore.compile.chain import Chain
from pyscore.compile.declarations import declared_in
from pyscore.compile.kinds.binary import compile_binary
from pyscore.compile.kinds.classifier import finish_scores
from pyscore.compile.places import SOURCE_SCHEMA
from pyscore.compile.serving import Serving
from pyscore.compile.syntax import formula, named, select
from pyscore.compile.views import Compiled
from pyscore.model.kinds.binary import BinaryModel
from pyscore.model.kinds.glm_families import AmountModel
from pyscore.model.links import MOST_EXPONENT

# Each family's unit deviance, and the root of its variance function.
_RESIDUALS = {
    "gaussian": ("POWER(actual - prediction, 2)", "1e0"),
    "gamma": ("CASE WHEN actual > 0 THEN 2 * (actual / prediction - 1 - LN(actual / prediction)) END", "prediction"),
    "poisson": (
        "2 * (CASE WHEN actual > 0 THEN actual * LN(actual / prediction) WHEN actual = 0 THEN 0e0 END "
        "- actual + prediction)",
        "SQRT(prediction)",
    ),
    "fractional": (
        "2 * (CASE WHEN actual > 0 THEN actual * LN(actual / prediction) WHEN actual = 0 THEN 0e0 END + "
        "CASE WHEN actual < 1 THEN (1 - actual) * LN((1 - actual) / (1 - prediction)) WHEN actual = 1 THEN 0e0 END)",
        "SQRT(prediction * (1 - prediction))",
    ),
}


def compile_glm(model: BinaryModel | AmountModel, serving: Serving) -> Compiled:
    """Compile a glm or gam: as a classifier if it is of good against bad, and otherwise with a `prediction`."""
    return compile_binary(model, serving) if isinstance(model, BinaryModel) else _compile_amount(model, serving)


def _compile_amount(model: AmountModel, serving: Serving) -> Compiled:
    compiled = Compiled(serving.place, model.key)
    chain = Chain.on_source(compiled, model.source, model.scoring_inputs())
    effects, total = terms.effect_columns(model.predictor)
    if effects:
        chain.add("effects", effects)
    eta = chain.define("linear predictor", total)
    warnings = terms.warnings(model.predictor.terms)
    means = {
        "identity": eta,
        "logit": syntax.logistic(eta),
        "log": formula("EXP($x)", x=syntax.clamped(eta, -MOST_EXPONENT, MOST_EXPONENT)),
        "inverse": formula("CASE WHEN $x > 0 THEN 1e0 / $x END", x=eta),
    }
    if model.link == "inverse":
        warnings.append(formula("CASE WHEN $x <= 0 THEN 'the inverse link gives no positive mean here' END", x=eta))
    decile = evaluation.decile(model.deciles, formula("-$x", x=eta) if model.link == "inverse" else eta)
    results = {"linear_predictor": eta, "prediction": means[model.link], "decile": decile}
    compiled.add(evaluation.SCORES, finish_scores(chain, compiled, results, warnings))
    evaluation.add_samples(compiled)
    evaluation.add_warning_counts(compiled, "scores")
    evaluation.check_weight(compiled, model.weight)
    compiled.add(summaries.COEFFICIENTS, summaries.coefficients(model.coefficients))
    compiled.add(
        summaries.FIT,
        summaries.fit(model.statistics, serving.place.version, deviance=model.deviance, dispersion=model.dispersion),
    )
    feature_views.add_feature_views(compiled, model.predictor.terms, model)
    compiled.add(summaries.NOTES, summaries.notes(model.findings))
    if model.target is not None:
        compiled.evaluation.unranked_target = model.target
        compiled.row_rules.fitted_on = formula("$x IS NOT NULL", x=terms.clean(model.target, "number"))
        source = syntax.table(SOURCE_SCHEMA, model.source)
        observed = [
            named(serving.sampling.if_mature(terms.clean(model.target, "number"), source), "actual"),
            named(evaluation.weight_of(model.weight), "weight"),
        ]
        rows = select([*compiled.keys(), *observed], source)
        outcomes = compiled.from_file("glm_families/outcomes", sample=evaluation.sample_of(compiled))
        compiled.add(declared_in("glm_families/outcomes"), syntax.steps({"observed": rows}, outcomes))
        compiled.add_from_files("glm_families/metrics", "glm_families/deciles")
        unit_deviance, spread = map(formula, _RESIDUALS[model.family])
        compiled.add_from_files("glm_families/residuals", unit_deviance=unit_deviance, spread=spread)
    return compiled
