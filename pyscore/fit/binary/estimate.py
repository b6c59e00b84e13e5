"""From a sample to a predictor and its link, by whichever likelihood and corrections the settings ask for."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import expit, logit

from pyscore.errors import InputError
from pyscore.fit import likelihoods
from pyscore.fit.binary import logit as logits
from pyscore.fit.binary.measurement_error import error_variance, noise_in
from pyscore.fit.binary.sample import Sample
from pyscore.fit.collinearity import full_rank_design
from pyscore.fit.design import INTERCEPT, Design
from pyscore.fit.encoding import Encoded, predict
from pyscore.fit.feature_tests import feature_tests
from pyscore.fit.features import plan_features
from pyscore.fit.given import GivenTerms
from pyscore.fit.optimiser import NoMaximum, Optimum
from pyscore.fit.regression import Terms, coefficient_table, flag_wrong_signs, learn_terms, spread_of
from pyscore.fit.selection import Trial, select_features
from pyscore.fit.separation import separation_error
from pyscore.fit.smoothing import describe_splines, maximise_smoothly, penalties_of
from pyscore.model.base import Floats
from pyscore.model.links import Link
from pyscore.model.summaries import Coefficient
from pyscore.model.terms import Predictor
from pyscore.progress import Progress
from pyscore.settings.binary import BinarySettings, GivenRegression, GivenScorecard, Origin

MOST_KING_ZENG_COEFFICIENTS = 100


@dataclass(frozen=True)
class Estimate:
    """`found` and `likelihood` hold further fields of the model and of its statistics."""

    sample: Sample
    predictor: Predictor
    link: Link
    terms: Terms
    coefficients: list[Coefficient]
    in_points: bool = False
    found: dict[str, Any] = field(default_factory=dict)
    likelihood: dict[str, Any] = field(default_factory=dict)

    def totals(self) -> Floats:
        """Of every row of the sample's table."""
        return predict(self.predictor, self.terms.encoded, self.sample.table.size)


class _Solver:
    def __init__(self, settings: BinarySettings, sample: Sample) -> None:
        self._settings, self._sample, self.training = settings, sample, sample.training
        assert self.training.outcome is not None
        self._outcome = self.training.outcome
        noisy = settings.measurement_error
        self.noise_variance = error_variance(noisy, sample.table, self.training) if noisy else 0.0

    def solve(self, encoded: list[Encoded]) -> tuple[Design, Optimum, Link, list[str]]:
        settings, outcome = self._settings, self._outcome
        design, notes = full_rank_design(encoded, self.training.rows, self.training.weights)
        name: Any = settings.link
        if "firth" in settings.correction:
            return design, logits.fit_firth(design, outcome), Link(), notes
        if settings.origin is not None:
            return design, self._from_amounts(design, settings.origin), Link(), notes
        if name in ("bounded", "stukel"):
            shaped, remarks = (
                logits.fit_stukel(design, outcome, settings.smoothing)
                if name == "stukel"
                else (logits.fit_bounded(design, outcome, settings.smoothing), [])
            )
            if shaped is not None:
                return (
                    design,
                    shaped,
                    Link(name=name, parameters=shaped.parameters[design.width :].tolist()),
                    notes + remarks,
                )
            name, notes = "logit", [*notes, "the pd shows no ceiling under 1, so this is the plain logit."]
        found, noisy = logits.fit_binomial(design, outcome, name, settings.smoothing), settings.measurement_error
        if (
            noisy is None
            or noisy.method != "likelihood"
            or not any(each.feature.casefold() == noisy.feature.casefold() for each in design.columns)
        ):
            return design, found, Link(name=name), notes
        blur = noise_in(design, noisy.feature, self.noise_variance).blur
        blurred = logits.tied(likelihoods.over(design, likelihoods.binomial(outcome, "blurred")), blur)
        found = self._maximise(design, blurred, found.parameters)
        return design, found, Link(name="blurred", parameters=[abs(float(blur @ found.parameters))]), notes

    def _maximise(self, design: Design, likelihood: Any, start: Floats) -> Optimum:
        try:
            return maximise_smoothly(likelihood, start, penalties_of(design), self._settings.smoothing)
        except NoMaximum as failure:
            raise separation_error(design, self._outcome, failure.direction[: design.width]) from None

    def origin_likelihood(self, origin: Origin) -> tuple[likelihoods.RowLikelihood, list[float]]:
        """With the start of its extra parameter."""
        table = self._sample.table
        target = next(name for name, role in self._sample.roles.items() if role == "the target")
        amounts = table.numbers(target)
        impossible = np.isinf(amounts) | {"lognormal": amounts <= 0, "exponential": amounts < 0}.get(
            origin.distribution, False
        )
        if (impossible & self.training.rows).any():
            raise InputError(
                f"'{target}' cannot be {origin.distribution} at {table.name_rows(impossible)}. "
                "Mend those rows, or choose another `distribution`."
            )
        amounts = amounts[self.training.rows]
        if origin.distribution == "exponential":
            return likelihoods.exponential_origin(amounts, origin.threshold), []
        excess = amounts - origin.threshold if origin.distribution == "normal" else np.log(amounts / origin.threshold)
        return likelihoods.normal_origin(excess), [math.log(np.std(excess))]

    def _from_amounts(self, design: Design, origin: Origin) -> Optimum:
        likelihood, extra = self.origin_likelihood(origin)
        return self._maximise(
            design, likelihoods.over(design, likelihood), np.append(logits.null_start(design, self._outcome), extra)
        )

    def trial(self, encoded: list[Encoded]) -> Trial:
        found = self.solve(encoded)[1]
        return Trial(found.value, found.degrees)


def _at_population_rate(
    settings: BinarySettings, sample: Sample, random: np.random.Generator
) -> tuple[Sample, float, float]:
    """The sample after balancing and weighting, the intercept's correction, and the events' multiplier."""
    population = settings.population_rate
    if settings.balance:
        rate, population = sample.bad_rate, population or sample.bad_rate
        goods_kept = settings.balance * rate / (1 - rate)
        features = [each.name for each in plan_features(settings, sample.table, sample.roles)[0]]
        sample = sample.drawn(sample.draw_order(features), (min(goods_kept, 1), min(1 / goods_kept, 1)), False, random)
    if population is None:
        return sample, 0.0, 1.0
    rate = sample.bad_rate
    if "weighting" not in settings.correction and settings.link == "logit" and settings.origin is None:
        return sample, float(logit(population) - logit(rate)), 1.0
    factors = np.where(sample.classes == 1, population / rate, (1 - population) / (1 - rate))
    return sample.multiplied(factors), 0.0, population / rate


def estimate(
    settings: BinarySettings, sample: Sample, random: np.random.Generator, progress: Progress, tested: bool = True
) -> Estimate:
    """Without `tested`, the tests of each feature are spared."""
    if isinstance(settings.given, GivenRegression | GivenScorecard):
        return _as_given(settings, settings.given, sample)
    sample, shift, event_weight = _at_population_rate(settings, sample, random)
    solver = _Solver(settings, sample)
    training = solver.training
    terms = learn_terms(*plan_features(settings, sample.table, sample.roles), sample.table, training, progress)
    found: dict[str, Any] = {"selection": select_features(settings, terms, solver.trial, training.totals.n, progress)}
    if not terms.encoded:
        raise InputError(" ".join(["no feature is left to fit on.", *terms.notes[:5], "Add columns to `features`."]))
    with progress.working("Fitting"):
        design, optimum, link, notes = solver.solve(terms.encoded)
        full = Trial(optimum.value, optimum.degrees)
        optimum = _corrected(settings, solver, design, optimum, link, event_weight, sample.multipliers)
        if tested:
            refits = settings if sample.multipliers is None else settings.model_copy(update={"lr_tests": False})
            found["feature_tests"] = feature_tests(refits, terms.encoded, design, optimum, full, solver.trial)
    terms.notes += notes
    own, back = slice(design.width), design.to_original()
    coefficients = optimum.parameters[own] + shift * np.eye(design.width)[0]
    covariance = optimum.covariance[own, own]
    predictor = design.predictor(terms.encoded, back @ coefficients)
    if "king_zeng" in settings.correction:
        found["spread"] = spread_of(design, back @ covariance @ back.T)
    if (noisy := settings.measurement_error) is not None:
        noise = noise_in(design, noisy.feature, solver.noise_variance)
        terms.notes.append(
            f"{noisy.feature} has an error variance of {solver.noise_variance:.4g}; given the other features, "
            f"{noise.reliability:.1%} of it is signal."
        )
        back = back if noisy.method == "naive" else back @ noise.to_true
    listed = flag_wrong_signs(
        coefficient_table(design, back @ coefficients, np.diag(back @ covariance @ back.T)), terms
    )
    found["smooths"] = describe_splines(design, optimum)
    likelihood = {
        "log_likelihood": full.log_likelihood,
        "parameters": full.parameters,
        "iterations": optimum.iterations,
    }
    return Estimate(
        sample,
        predictor,
        link,
        terms,
        listed + _extra_coefficients(link, optimum, design.width),
        False,
        found,
        likelihood,
    )


def _corrected(
    settings: BinarySettings,
    solver: _Solver,
    design: Design,
    found: Optimum,
    link: Link,
    event_weight: float,
    multipliers: Floats | None,
) -> Optimum:
    parameters, covariance, training = found.parameters, found.covariance, solver.training
    if multipliers is not None and link.name != "blurred":
        assert training.outcome is not None
        rows = (
            solver.origin_likelihood(settings.origin)[0]
            if settings.origin
            else likelihoods.binomial(training.outcome, link.name)
        )
        covariance = logits.sandwich(design, rows, found, multipliers[training.rows])
    if "king_zeng" in settings.correction:
        if design.width > MOST_KING_ZENG_COEFFICIENTS:
            raise InputError(
                f"King-Zeng takes up to {MOST_KING_ZENG_COEFFICIENTS} coefficients, not {design.width}. Use fewer."
            )
        parameters = parameters - logits.king_zeng_bias(design, found, event_weight)
        covariance = covariance * (training.totals.n / (training.totals.n + design.width)) ** 2
    return replace(found, parameters=parameters, covariance=covariance)


def _extra_coefficients(link: Link, found: Optimum, width: int) -> list[Coefficient]:
    values, errors = found.parameters[width:], np.sqrt(np.diag(found.covariance))[width:]
    if link.name == "stukel":
        return [
            Coefficient(feature=name, estimate=value, std_error=error)
            for name, value, error in zip(("(a1)", "(a2)"), values, errors, strict=True)
        ]
    if link.name == "bounded":
        bound = expit(values[0])
        return [
            Coefficient(feature="(omega)", estimate=bound, std_error=errors[0] * bound * (1 - bound), bounds="fraction")
        ]
    return [
        Coefficient(feature="(scale)", estimate=math.exp(value), std_error=math.exp(value) * error, bounds="positive")
        for value, error in zip(values, errors, strict=True)
    ]


def _as_given(settings: BinarySettings, given: GivenRegression | GivenScorecard, sample: Sample) -> Estimate:
    gathering = GivenTerms(settings, sample.table, sample.training, sample.roles)
    if isinstance(given, GivenScorecard) and given.points:
        gathering.add_points(given.points)
        intercept, coefficients = given.base_points, []
    else:
        gathering.add_coefficients(dict(given.coefficients), given.woe if isinstance(given, GivenScorecard) else None)
        intercept = given.intercept or 0.0
        coefficients = [Coefficient(feature=INTERCEPT, estimate=intercept), *gathering.coefficients]
    terms = gathering.finish()
    if not terms.encoded:
        raise InputError("`given` names no feature. Add one to its `coefficients`.")
    parameters: list[float] = []
    if isinstance(given, GivenRegression):
        parameters = list(given.shapes or []) if given.omega is None else [float(logit(given.omega))]
    link = Link.model_validate({"name": settings.link, "parameters": parameters})
    predictor = Predictor(intercept=intercept, terms=[each.term for each in terms.encoded])
    return Estimate(sample, predictor, link, terms, flag_wrong_signs(coefficients, terms), in_points=not coefficients)
