"""From a sample to a predictor and its link, by whichever likelihood and corrections the settings ask for."""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit, logit

from pyscore.errors import InputError
from pyscore.findings import Finding
from pyscore.fit.kernels import likelihoods
from pyscore.fit.kernels.optimiser import NoMaximum, Optimum
from pyscore.fit.kinds.binary import logit as logits
from pyscore.fit.kinds.binary.measurement_error import error_variance, noise_in
from pyscore.fit.kinds.binary.nested_logits import nested_log_likelihoods
from pyscore.fit.kinds.binary.sample import Sample
from pyscore.fit.kinds.binary.shrinkage import on_shrinkage, shrunken
from pyscore.fit.regression.account_errors import clustered_covariance
from pyscore.fit.regression.blemishes import Flaw, despite_blemishes
from pyscore.fit.regression.collinearity import full_rank_design
from pyscore.fit.regression.design import INTERCEPT, Design
from pyscore.fit.regression.encoding import Encoded, predict
from pyscore.fit.regression.feature_tests import feature_tests, whole_model_test
from pyscore.fit.regression.features import plan_features
from pyscore.fit.regression.given import GivenTerms
from pyscore.fit.regression.leaks import leak_warnings
from pyscore.fit.regression.pairs import correlations_of, pair_tests
from pyscore.fit.regression.screening import idle_with_wrong_signs
from pyscore.fit.regression.selection import Trial, select_features
from pyscore.fit.regression.separation import separation_error
from pyscore.fit.regression.smoothing import describe_splines, maximise_smoothly, penalties_of
from pyscore.fit.regression.steps import Terms, coefficient_table, flag_wrong_signs, learn_terms, spread_of, varies
from pyscore.messages import Message, fragment
from pyscore.model.base import Floats
from pyscore.model.links import Link
from pyscore.model.summaries import Coefficient
from pyscore.model.terms import Predictor
from pyscore.progress import Progress
from pyscore.settings.kinds.binary import BinarySettings, GivenRegression, GivenScorecard, Origin, ScorecardSettings

MOST_KING_ZENG_COEFFICIENTS = 100


@dataclass(frozen=True)
class Estimate:
    """A predictor and its link, with the sample and terms that they came from.

    `extra_fields` holds further fields of the model, and `likelihood` those of its statistics.
    """

    sample: Sample
    predictor: Predictor
    link: Link
    terms: Terms
    coefficients: list[Coefficient]
    in_points: bool = False
    extra_fields: dict[str, Any] = field(default_factory=dict)
    likelihood: dict[str, Any] = field(default_factory=dict)
    # With reject inference: all applicants, before any balancing.
    applicants: Sample | None = None

    def totals(self) -> Floats:
        """Return the predictor's value in every row of the sample's table."""
        return predict(self.predictor, self.terms.encoded, self.sample.table.size)


class _Solver:
    """Maximises the likelihood that the settings ask for, on any choice of terms."""

    def __init__(self, settings: BinarySettings, sample: Sample) -> None:
        self._settings = settings
        self._sample = sample
        self.training = sample.training
        assert self.training.outcome is not None
        self.outcome = self.training.outcome
        noisy = settings.measurement_error
        self.noise_variance = error_variance(noisy, sample.table, self.training) if noisy else 0.0

    def solve(self, encoded: list[Encoded]) -> tuple[Design, Optimum, Link, list[Finding]]:
        settings = self._settings
        outcome = self.outcome
        design, findings = full_rank_design(encoded, self.training.rows, self.training.weights)
        name: Any = settings.link
        if "firth" in settings.correction:
            return design, logits.fit_firth(design, outcome), Link(), findings
        if settings.origin is not None:
            return design, self._from_amounts(design, settings.origin), Link(), findings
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
                    findings + remarks,
                )
            no_pd_ceiling = Message("no_pd_ceiling", "the PD shows no ceiling under 1, so this is the plain logit.")
            name = "logit"
            findings = [*findings, Finding.note(no_pd_ceiling)]
        optimum = logits.fit_binomial(design, outcome, name, settings.smoothing)
        noisy = settings.measurement_error
        if (
            noisy is None
            or noisy.method != "likelihood"
            or not any(column.feature.casefold() == noisy.feature.casefold() for column in design.columns)
        ):
            return design, optimum, Link(name=name), findings
        blur = noise_in(design, noisy.feature, self.noise_variance).blur
        blurred = logits.tied(likelihoods.over(design, likelihoods.binomial(outcome, "blurred")), blur)
        optimum = self._maximise(design, blurred, optimum.parameters)
        return design, optimum, Link(name="blurred", parameters=[abs(float(blur @ optimum.parameters))]), findings

    def _maximise(self, design: Design, likelihood: Any, start: Floats) -> Optimum:
        try:
            return maximise_smoothly(likelihood, start, penalties_of(design), self._settings.smoothing)
        except NoMaximum as failure:
            raise separation_error(design, self.outcome, failure.direction[: design.width]) from None

    def origin_likelihood(self, origin: Origin) -> tuple[likelihoods.RowLikelihood, list[float]]:
        """Return the likelihood of the target's amounts, and the starting value of any extra parameter."""
        table = self._sample.table
        target = next(name for name, role in self._sample.roles.items() if role == "the target")
        amounts = table.numbers(target)
        impossible = np.isinf(amounts) | {"lognormal": amounts <= 0, "exponential": amounts < 0}.get(
            origin.distribution, False
        )
        if (impossible & self.training.rows).any():
            raise InputError(
                f"'{target}' cannot be {origin.distribution} at {table.name_rows(impossible)}. "
                "Correct those rows, or choose another `distribution`."
            )
        amounts = amounts[self.training.rows]
        if origin.distribution == "exponential":
            return likelihoods.exponential_origin(amounts, origin.threshold), []
        excess = amounts - origin.threshold if origin.distribution == "normal" else np.log(amounts / origin.threshold)
        return likelihoods.normal_origin(excess), [math.log(np.std(excess))]

    def _from_amounts(self, design: Design, origin: Origin) -> Optimum:
        likelihood, extra = self.origin_likelihood(origin)
        return self._maximise(
            design, likelihoods.over(design, likelihood), np.append(logits.null_start(design, self.outcome), extra)
        )

    def shrunken(self, design: Design, optimum: Optimum) -> Optimum:
        """Return the optimum shrunk for the search for its bins, if it is a logit with no other correction of bias."""
        settings = self._settings
        is_corrected = {"firth", "king_zeng"} & set(settings.correction) or settings.measurement_error
        if settings.link != "logit" or settings.origin or is_corrected:
            return optimum
        return shrunken(design, optimum, self.training, settings.smoothing)

    def trial(self, encoded: list[Encoded]) -> Trial:
        optimum = self.solve(encoded)[1]
        return Trial(optimum.value, optimum.degrees)


def _at_population_rate(
    settings: BinarySettings, sample: Sample, random: np.random.Generator
) -> tuple[Sample, float, float]:
    """Return the sample after balancing and weighting, the intercept's correction, and the events' multiplier."""
    population = settings.population_rate
    if settings.balance:
        rate = sample.bad_rate
        population = population or sample.bad_rate
        goods_kept = settings.balance * rate / (1 - rate)
        features = [plan.name for plan in plan_features(settings, sample.table, sample.roles)[0]]
        sample = sample.drawn(sample.draw_order(features), (min(goods_kept, 1), min(1 / goods_kept, 1)), False, random)
    if population is None:
        return sample, 0.0, 1.0
    rate = sample.bad_rate
    if "weighting" not in settings.correction and settings.link == "logit" and settings.origin is None:
        return sample, float(logit(population) - logit(rate)), 1.0
    return sample.by_class((1 - population) / (1 - rate), population / rate), 0.0, population / rate


def estimate(
    settings: BinarySettings, sample: Sample, random: np.random.Generator, progress: Progress, tested: bool = True
) -> Estimate:
    """Learn and select a sample's terms, fit them, and apply the corrections; or take the model as given.

    Without `tested`, the tests of the features and of the whole model are skipped.
    """
    if isinstance(settings.given, GivenRegression | GivenScorecard):
        return _as_given(settings, settings.given, sample)
    sample, shift, event_weight = _at_population_rate(settings, sample, random)
    solver = _Solver(settings, sample)
    training = solver.training
    plans, unfit = plan_features(settings, sample.table, sample.roles)
    terms = learn_terms(plans, unfit, sample.table, training, progress)
    optional = [plan.name for plan in plans if plan.is_screened and not plan.named and settings.select is None]
    # An interaction's bins hold its features' own effects, which may leave those idle.
    optional += [
        name
        for encoded in terms.encoded
        if encoded.term.cross and encoded.term.encoding == "woe"
        for name in encoded.term.inputs()
    ]
    extra_fields: dict[str, Any] = {}

    picks_its_own = isinstance(settings, ScorecardSettings) and (
        settings.features is None or settings.select is not None
    )
    may_be_empty = settings.features == [] or (picks_its_own and any(map(varies, terms.summaries)))

    def fit() -> tuple[Design, Optimum, Optimum, Link, list[Finding]]:
        extra_fields["selection"] = select_features(
            settings, terms, solver.trial, training.totals.n, progress, training.design_effect
        )
        if not terms.encoded and not may_be_empty:
            why = [finding.message for finding in terms.findings[:5]]
            raise InputError(" ".join(["no feature is left to fit on.", *why, "Add columns to `features`."]))
        while True:
            design, optimum, link, findings = solver.solve(terms.encoded)
            shrunk = optimum
            if not (idle := idle_with_wrong_signs(design, optimum, optional, training.totals.unit)):
                shrunk = solver.shrunken(design, optimum)
                idle = idle_with_wrong_signs(design, shrunk, optional, training.totals.unit)
            if not idle:
                return design, optimum, shrunk, link, findings
            for feature in idle:
                terms.drop(feature, fragment("it adds nothing beside the other features"))

    with progress.working("Fitting"):
        flaw: Flaw = "none" if "firth" in settings.correction or settings.origin else "one class"
        design, optimum, shrunk, link, findings = despite_blemishes(fit, terms, training, flaw, picks_its_own)
        on_the_fit = [] if shrunk is optimum else [on_shrinkage(design, optimum, shrunk)]
        shrinkage = shrunk.parameters - optimum.parameters
        full = Trial(optimum.value, optimum.degrees)
        optimum = _corrected(settings, solver, design, optimum, link, event_weight, sample.multipliers)
        if tested:
            refits = settings if sample.has_true_likelihood else settings.model_copy(update={"lr_tests": False})
            # A finding here is of a column that the design left out, and that a smaller one might take back.
            is_unusual = (
                settings.correction or settings.origin or settings.measurement_error or optimum.splines or findings
            )
            nested = partial(nested_log_likelihoods, design, solver.outcome, optimum)
            quick = nested if settings.link == "logit" and not is_unusual else None
            extra_fields["feature_tests"] = feature_tests(
                refits, terms.encoded, design, optimum, full, solver.trial, quick
            )
            extra_fields["correlations"] = correlations_of(design)
            if sample.multipliers is None or sample.is_sampled:
                estimates = optimum.parameters[: design.width]
                extra_fields["pair_tests"] = pair_tests(
                    terms.encoded, extra_fields["feature_tests"], design, estimates, link, training
                )
    terms.findings += findings + on_the_fit + leak_warnings([encoded.term for encoded in terms.encoded])
    if not terms.encoded and settings.features != []:
        no_features = Message(
            "no_features", "no feature is left, so every row has the same PD. The view `features` says why."
        )
        terms.findings.append(Finding.warning(no_features))
    of_design = slice(design.width)
    back = design.to_original()
    coefficients = (optimum.parameters + shrinkage)[of_design] + shift * np.eye(design.width)[0]
    covariance = optimum.covariance[of_design, of_design]
    predictor = design.predictor(terms.encoded, back @ coefficients)
    if "king_zeng" in settings.correction:
        extra_fields["spread"] = spread_of(design, back @ covariance @ back.T)
    if (noisy := settings.measurement_error) is not None:
        noise = noise_in(design, noisy.feature, solver.noise_variance)
        measurement_error = Message(
            "measurement_error",
            "{feature} has an error variance of {variance:.4g}; given the other features, {reliability:.1%} of it is "
            "signal.",
            feature=noisy.feature,
            variance=solver.noise_variance,
            reliability=noise.reliability,
        )
        terms.findings.append(Finding.note(measurement_error, noisy.feature))
        back = back if noisy.method == "naive" else back @ noise.to_true
    listed = flag_wrong_signs(
        coefficient_table(design, back @ coefficients, np.diag(back @ covariance @ back.T)), terms
    )
    extra_fields["smooths"] = describe_splines(design, optimum)
    likelihood = {
        "log_likelihood": shrunk.value,
        "parameters": full.parameters,
        "iterations": optimum.iterations,
    }
    if tested and sample.has_true_likelihood:
        null = solver.trial([]) if settings.origin else Trial(training.totals.null_log_likelihood, 1)
        likelihood |= whole_model_test(terms.encoded, full, null)
    return Estimate(
        sample,
        predictor,
        link,
        terms,
        listed + _extra_coefficients(link, optimum, design.width),
        False,
        extra_fields,
        likelihood,
    )


def _corrected(
    settings: BinarySettings,
    solver: _Solver,
    design: Design,
    optimum: Optimum,
    link: Link,
    event_weight: float,
    multipliers: Floats | None,
) -> Optimum:
    """Return the optimum with sandwich errors if rows are reweighted or share accounts, and King-Zeng's correction."""
    parameters = optimum.parameters
    covariance = optimum.covariance
    training = solver.training
    if (multipliers is not None or training.accounts is not None) and link.name != "blurred":
        assert training.outcome is not None
        rows = (
            solver.origin_likelihood(settings.origin)[0]
            if settings.origin
            else likelihoods.binomial(training.outcome, link.name)
        )
        if training.accounts is not None:
            covariance = clustered_covariance(design, rows, optimum, training.accounts)
        elif multipliers is not None:
            covariance = logits.sandwich(design, rows, optimum, multipliers[training.rows])
    if "king_zeng" in settings.correction:
        if design.width > MOST_KING_ZENG_COEFFICIENTS:
            raise InputError(
                f"King-Zeng takes up to {MOST_KING_ZENG_COEFFICIENTS} coefficients, not {design.width}. Use fewer."
            )
        parameters = parameters - logits.king_zeng_bias(design, optimum, event_weight)
        covariance = covariance * (training.totals.n / (training.totals.n + design.width)) ** 2
    return replace(optimum, parameters=parameters, covariance=covariance)


def _extra_coefficients(link: Link, optimum: Optimum, width: int) -> list[Coefficient]:
    """List the parameters after the design's `width`: Stukel's shapes, the bound, or the scale of an amount."""
    values = optimum.parameters[width:]
    errors = np.sqrt(np.diag(optimum.covariance))[width:]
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
        intercept = given.base_points
        coefficients = []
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
    predictor = Predictor(intercept=intercept, terms=[encoded.term for encoded in terms.encoded])
    return Estimate(sample, predictor, link, terms, flag_wrong_signs(coefficients, terms), in_points=not coefficients)
