"""The views that list what a survival fit found."""

import math

import numpy as np
from sqlglot import exp

from pyscore.compile import feature_views, summaries, syntax
from pyscore.compile.declarations import Declaration, declared_in
from pyscore.compile.key_names import own_name
from pyscore.compile.kinds.survival.hazards import HazardSql, ProportionalSql
from pyscore.compile.summaries import doubles, typed
from pyscore.compile.syntax import Constant, constant, listed_rows, named, select
from pyscore.compile.views import Compiled
from pyscore.model.kinds.survival.hazards import AcceleratedHazard, ProportionalHazard
from pyscore.model.kinds.survival.model import Candidate, SurvivalModel
from pyscore.model.summaries import Coefficient

_CONCORDANCE = Declaration(
    name="concordance",
    holds="Harrell's concordance at the fit, by sample.",
    grain="summary",
    columns={
        "concordance": "Probability that of two comparable rows, the one whose event comes first is ranked riskier."
    },
)
_COX_SNELL = Declaration(
    name="cox_snell",
    holds=(
        "The cumulative hazard of the training rows' Cox-Snell residuals. It follows the diagonal if the model is "
        "right."
    ),
    grain="summary",
)
_PROPORTIONAL_HAZARDS = Declaration(
    name="proportional_hazards",
    holds="Score tests of whether each feature's effect drifts over time. A small p-value says that it does.",
    grain="summary",
)
_SCHOENFELD = Declaration(
    name="schoenfeld",
    holds="For each training event and coefficient, the feature's value less its mean among those at risk.",
    grain="row",
    published=False,
    columns={"scaled": "The coefficient plus the scaled residual. Its trend over t shows how the effect changes."},
)
_DISTRIBUTIONS = Declaration(
    name="distributions",
    holds="The distributions that were tried, on the same rows and features.",
    grain="summary",
    columns={"chosen": "True for the one that the model uses.", "auc": "The training rows' AUC at the horizon."},
)
_DISTRIBUTION_CURVES = Declaration(
    name="distribution_curves",
    holds="The training rows' ROC and lift curves at the horizon under each distribution, through each decile.",
    grain="summary",
    columns={
        "false_positive_rate": "Share of the good rows that are in this decile or a riskier one.",
        "true_positive_rate": "The same of the bad rows.",
    },
)
_DISTRIBUTION_COEFFICIENTS = Declaration(
    name="distribution_coefficients", holds="The coefficients under each distribution that was tried.", grain="summary"
)


def add_fit_views(model: SurvivalModel, compiled: Compiled, hazard: HazardSql) -> None:
    """Add a survival regression's coefficients, bins and diagnostics, and its baseline or the laws that were tried."""
    found = model.diagnostics
    compiled.add(summaries.COEFFICIENTS, summaries.coefficients(model.coefficients, **_ratios(model)))
    feature_views.add_feature_views(compiled, model.terms(), model)
    compiled.add(
        feature_views.BINS,
        listed_rows(feature_views.BIN_TYPES, feature_views.bin_rows(model.terms(), lambda term, level: None)),
    )
    compiled.add_from_files("survival/spread_by_outcome")
    if model.times:
        compiled.add_from_files("survival/hazard_curve")
    compiled.add(
        _CONCORDANCE,
        listed_rows(
            typed(sample="varchar", concordance="double", events="bigint"),
            [[sample, value, found.events.get(sample)] for sample, value in found.concordance.items()],
        ),
    )
    points: list[list[Constant]] = [
        [candidate.distribution, *point]
        for candidate in found.candidates
        if candidate.cox_snell
        for point in zip(candidate.cox_snell.residuals, candidate.cox_snell.cum_hazard, strict=True)
    ]
    compiled.add(_COX_SNELL, listed_rows(typed(distribution="varchar") | doubles("residual", "cum_hazard"), points))
    if isinstance(model.hazard, AcceleratedHazard):
        compiled.add(_DISTRIBUTIONS, _distributions(model, model.hazard))
        estimates: list[list[Constant]] = [
            [
                law.distribution,
                position,
                coefficient.feature,
                coefficient.level,
                coefficient.estimate,
                coefficient.std_error,
            ]
            for law in found.candidates
            for position, coefficient in enumerate(law.coefficients, start=1)
        ]
        if estimates:
            names = typed(distribution="varchar", position="int", feature="varchar", level="varchar")
            compiled.add(_DISTRIBUTION_COEFFICIENTS, listed_rows(names | doubles("estimate", "std_error"), estimates))
        if any(candidate.ranked for candidate in found.candidates):
            compiled.add(_DISTRIBUTION_CURVES, _distribution_curves(found.candidates))
        return
    assert isinstance(hazard, ProportionalSql)
    compiled.add(declared_in("survival/baseline"), _baseline(model.hazard, compiled, hazard))
    tests: list[list[Constant]] = [
        [test.feature, test.chi_square, test.df, summaries.tail(test.chi_square, test.df)]
        for test in found.hazard_tests
    ]
    compiled.add(
        _PROPORTIONAL_HAZARDS,
        listed_rows(typed(feature="varchar", chi_square="double", df="int", p_value="double"), tests),
    )
    if model.statistics.parameters:
        compiled.add(_SCHOENFELD, _schoenfeld(model, compiled))


def _ratios(model: SurvivalModel) -> dict[str, summaries.Exponent]:
    hazard = model.hazard
    if isinstance(hazard, ProportionalHazard):
        return {"hazard_ratio": lambda coefficient: coefficient.estimate}

    def effect(coefficient: Coefficient, *parts: str | None) -> float | None:
        return coefficient.estimate if coefficient.part in parts and not coefficient.feature.startswith("(") else None

    def on_hazard(coefficient: Coefficient) -> float | None:
        on_time = effect(coefficient, None)
        is_proportional = hazard.distribution in ("exponential", "weibull")
        return -on_time * math.exp(hazard.shape.intercept) if on_time is not None and is_proportional else None

    ratios: dict[str, summaries.Exponent] = {
        "time_ratio": lambda coefficient: effect(coefficient, None, "scale"),
        "hazard_ratio": on_hazard,
    }
    return ratios | ({"odds_ratio": lambda coefficient: effect(coefficient, "immune")} if hazard.immune else {})


def _distributions(model: SurvivalModel, hazard: AcceleratedHazard) -> exp.Query:
    rows: list[list[Constant]] = []
    for candidate in model.diagnostics.candidates:
        criteria = summaries.criteria(candidate.log_likelihood, candidate.parameters, model.statistics.n)
        rows.append(
            [
                candidate.distribution,
                candidate.log_likelihood,
                *criteria,
                candidate.parameters or None,
                candidate.distribution == hazard.distribution,
                candidate.ranked.auc if candidate.ranked else None,
            ]
        )
    return listed_rows(
        typed(distribution="varchar")
        | doubles("log_likelihood", "aic", "bic")
        | typed(parameters="double", chosen="boolean", auc="double"),
        rows,
    )


def _distribution_curves(candidates: list[Candidate]) -> exp.Query:
    rows: list[list[Constant]] = [
        [candidate.distribution, share, goods, bads, bads / share]
        for candidate in candidates
        if (ranked := candidate.ranked)
        for share, goods, bads in zip(ranked.rows, ranked.goods, ranked.bads, strict=True)
    ]
    measures = doubles("cum_share", "false_positive_rate", "true_positive_rate", "cum_lift")
    return listed_rows(typed(distribution="varchar") | measures, rows)


def _baseline(hazard: ProportionalHazard, compiled: Compiled, sql: ProportionalSql) -> exp.Query:
    labels = listed_rows(typed(stratum="int", label="varchar"), list(enumerate(hazard.strata.labels(), start=1)))
    steps: exp.Query = select([exp.Star()], sql.steps_table())
    if hazard.baselines[0].shape is not None:
        rows: list[list[Constant]] = []
        for number, baseline in enumerate(hazard.baselines, start=1):
            times = np.linspace(0, baseline.last_time or 2 * math.exp(baseline.log_scale or 0), 101)[1:]
            rows += [[number, *point] for point in zip(times.tolist(), baseline.at(times).tolist(), strict=True)]
        steps = listed_rows(typed(stratum="int") | doubles("t", "centred_hazard"), rows)
    # With a feature such as a calendar year, the hazard at 0 may be beyond a double.
    factor = math.exp(-hazard.centre) if abs(hazard.centre) < 600 else None
    text = "NULLIF(steps.hazard_at_zero, -1e0)" if hazard.drift else "steps.centred_hazard * CAST($factor AS DOUBLE)"
    at_zero = syntax.formula(text, factor=factor)
    return syntax.steps({"strata": labels, "steps": steps}, compiled.from_file("survival/baseline", at_zero=at_zero))


def _schoenfeld(model: SurvivalModel, compiled: Compiled) -> exp.Query:
    numbered = [
        f"{name}_{number}" for number in range(1, len(model.coefficients) + 1) for name in ("residual", "scaled")
    ]
    compiled.stored["schoenfeld"] = dict.fromkeys([own_name("t", compiled.key), *numbered], "DOUBLE")
    branches = []
    for number, coefficient in enumerate(model.coefficients, start=1):
        labels = {"feature": coefficient.feature, "level": coefficient.level, "part": coefficient.part}
        columns = [
            exp.column("t"),
            *(named(syntax.cast(constant(value), "varchar"), name) for name, value in labels.items()),
            *(named(exp.column(f"{name}_{number}"), name) for name in ("residual", "scaled")),
        ]
        branches.append(select([*compiled.keys(), *columns], syntax.table(*compiled.place.stored("schoenfeld"))))
    return syntax.stacked(branches)
