"""The views that list what a fit found. They hold constants, and read no source."""

import math
from collections.abc import Callable, Sequence

from scipy.special import ndtr, ndtri
from sqlglot import exp

from pyscore.compile.trees import Constant, listed_rows
from pyscore.errors import plain
from pyscore.model.summaries import Coefficient, FeatureSummary, FitStatistics
from pyscore.model.terms import Bin, Term

Z_95 = float(ndtri(0.975))


def typed(**columns: str) -> dict[str, str]:
    return columns


def doubles(*columns: str) -> dict[str, str]:
    return dict.fromkeys(columns, "double")


def coefficients(
    listed: Sequence[Coefficient], ratio: str, ratio_of: Callable[[Coefficient], float | None]
) -> exp.Query:
    """`ratio` names the column that holds exp(ratio_of(coefficient))."""
    types = typed(feature="varchar", level="varchar") | doubles("estimate", "std_error", "z", "p_value", "low", "high")
    rows = []
    for each in listed:
        tests: list[Constant] = [None] * 4
        if each.std_error:
            z, margin = each.estimate / each.std_error, Z_95 * each.std_error
            tests = [z, float(2 * ndtr(-abs(z))), each.estimate - margin, each.estimate + margin]
        exponent = ratio_of(each)
        multiplier = math.exp(exponent) if exponent is not None and exponent < 700 else None
        rows.append(
            [each.feature, each.level, each.estimate, each.std_error, *tests, multiplier, each.wrong_sign, each.part]
        )
    return listed_rows(types | {ratio: "double"} | typed(wrong_sign="boolean", part="varchar"), rows)


def fit(found: FitStatistics, version: int, bic_n: float | None = None, **more: float | None) -> exp.Query:
    aic = bic = None
    if found.log_likelihood is not None:
        aic = 2 * found.parameters - 2 * found.log_likelihood
        bic = math.log(bic_n or found.n) * found.parameters - 2 * found.log_likelihood
    measures = {
        "n": found.n,
        "events": found.events,
        "excluded": found.excluded,
        "log_likelihood": found.log_likelihood,
        "aic": aic,
        "bic": bic,
        "null_log_likelihood": found.null_log_likelihood,
        **more,
    }
    counts = {
        "n_rows": found.n_rows,
        "excluded_rows": found.excluded_rows,
        "parameters": found.parameters,
        "iterations": found.iterations,
        "model_version": version,
    }
    return listed_rows(doubles(*measures) | dict.fromkeys(counts, "bigint"), [[*measures.values(), *counts.values()]])


def bin_rows(terms: Sequence[Term], points: Callable[[Term, Bin], float | None]) -> list[list[Constant]]:
    rows: list[list[Constant]] = []
    for term in terms:
        for number, each in enumerate(term.bins, start=1):
            rate = each.events / each.n if each.n and each.events is not None else None
            shape: list[Constant] = [term.feature, number, each.type, each.label, each.low, each.high]
            evidence = [each.n, each.events, rate, each.woe, each.iv, points(term, each)]
            rows.append([*shape, *evidence, each.holds_missing, each.one_class, each.fallback])
    return rows


BIN_TYPES = (
    typed(feature="varchar", bin="int", bin_type="varchar", label="varchar")
    | doubles("low", "high", "n", "events", "event_rate", "woe", "iv", "points")
    | typed(holds_missing="boolean", one_class="boolean", fallback="boolean")
)


def bin_values(terms: Sequence[Term]) -> exp.Query:
    rows: list[list[Constant]] = [
        [term.feature, number, each.label, plain(value)]
        for term in terms
        for number, each in enumerate(term.bins, start=1)
        for value in each.values
    ]
    return listed_rows(typed(feature="varchar", bin="int", label="varchar", value="varchar"), rows)


def features(summaries: Sequence[FeatureSummary], terms: Sequence[Term]) -> exp.Query:
    by_feature = {term.feature: term for term in terms}
    rows = []
    for each in summaries:
        term = by_feature.get(each.feature)
        treatment = None if term is None else "bins" if term.encoding == "woe" else term.encoding
        values = [one.iv for one in term.bins if one.iv is not None] if term and term.line is None else []
        spread = [each.missing_share, each.minimum, each.median, each.maximum, each.categories]
        rows.append(
            [each.feature, each.input, treatment, each.left_out, each.trend, sum(values) if values else None, *spread]
        )
    words = dict.fromkeys(["feature", "type", "treatment", "left_out", "trend"], "varchar")
    return listed_rows(
        words | doubles("iv", "missing_share", "minimum", "median", "maximum") | typed(categories="int"), rows
    )


def twentieths(summaries: Sequence[FeatureSummary], found: FitStatistics) -> exp.Query:
    overall = (found.events or 0) / found.n
    rows = [
        [
            each.feature,
            number,
            band.low,
            band.high,
            band.n,
            band.events,
            band.events / band.n,
            band.events / band.n / overall,
        ]
        for each in summaries
        for number, band in enumerate(each.twentieths, start=1)
        if band.n and overall
    ]
    return listed_rows(
        typed(feature="varchar", band="int") | doubles("low", "high", "n", "events", "event_rate", "lift"), rows
    )


def notes(listed: Sequence[str]) -> exp.Query:
    return listed_rows(typed(position="int", note="varchar"), list(enumerate(listed, start=1)))
