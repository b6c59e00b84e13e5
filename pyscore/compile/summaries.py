"""The views that list what a fit found. They hold constants, and read no source."""

import math
from collections.abc import Callable, Sequence

from scipy.special import chdtrc, expit, logit, ndtr, ndtri, stdtr, stdtrit
from sqlglot import exp

from pyscore.compile.declarations import Declaration
from pyscore.compile.syntax import Constant, listed_rows
from pyscore.findings import Finding
from pyscore.model.base import Record
from pyscore.model.summaries import Coefficient, FitStatistics

Z_95 = float(ndtri(0.975))

Exponent = Callable[[Coefficient], float | None]

FIT = Declaration(
    name="fit",
    holds="One row on the fit: the size of the training sample and the likelihood reached.",
    grain="summary",
    columns={
        "n": "Weighted number of training rows. In a vortex, of moves.",
        "excluded": "Weighted number of rows left out of the fit because their outcome was unknown.",
        "null_log_likelihood": "Log-likelihood of a model with no features.",
        "excluded_rows": "Rows left out of the fit because their outcome was unknown, unweighted.",
        "iterations": "Newton steps taken.",
        "likelihood_ratio": "The whole model against one with no features: the fall in deviance, over the dispersion.",
        "lr_df": "Degrees of freedom of the likelihood ratio, the search for bins included.",
        "lr_p_value": "p-value of the whole model's likelihood ratio.",
        "dispersion": "Pearson's estimate of the dispersion; 1 for counts.",
        "horizon": "How far ahead PD looks, in the source's unit of time.",
        "in_per_cent_of_term": "True if t is in per cent of each row's term.",
    },
)
NOTES = Declaration(
    name="notes",
    holds="The findings of the fit: features left out, wrong signs, rows excluded. See also pyscore.findings.",
    grain="summary",
    columns={"severity": "warning: a published number may be wrong. note: this is what was done."},
)
COEFFICIENTS = Declaration(
    name="coefficients",
    holds="The model's coefficients, with Wald tests and 95% intervals where it was fitted.",
    grain="summary",
    columns={
        "low": "Lower end of the 95% Wald interval.",
        "high": "Upper end of the 95% Wald interval.",
        "odds_ratio": "exp(estimate): what one more unit multiplies the odds of the bad outcome by.",
        "odds_ratio_low": "Lower end of the odds ratio's 95% interval.",
        "odds_ratio_high": "Upper end of the odds ratio's 95% interval.",
        "wrong_sign": "True if this coefficient makes a feature's riskier bins come out safer.",
        "hazard_ratio": "What one more unit multiplies the hazard by. NULL where hazards are not proportional.",
        "time_ratio": "exp(estimate): what one more unit multiplies the time to the event by.",
    },
)


def typed(**columns: str) -> dict[str, str]:
    """Return columns' SQL types by name, in the order given."""
    return columns


def doubles(*columns: str) -> dict[str, str]:
    """Return these columns, each with the SQL type double."""
    return dict.fromkeys(columns, "double")


def coefficients(listed: Sequence[Coefficient], **ratios: Exponent) -> exp.Query:
    """Return the query that lists coefficients with their Wald tests.

    Each of `ratios` is a further column, which holds the exp of what its function gives. An odds ratio has an interval.
    """
    odds = ratios.get("odds_ratio")
    rows = []
    for coefficient in listed:
        wald = _wald(coefficient)
        multipliers = [_exp(exponent_of(coefficient)) for exponent_of in ratios.values()]
        interval = [] if odds is None else [None if odds(coefficient) is None else _exp(end) for end in wald[2:]]
        rows.append(
            [
                coefficient.feature,
                coefficient.level,
                coefficient.estimate,
                coefficient.std_error,
                *wald,
                *multipliers,
                coefficient.wrong_sign,
                coefficient.part,
                *interval,
            ]
        )
    numbers = doubles("estimate", "std_error", "z", "p_value", "low", "high", *ratios)
    types = typed(feature="varchar", level="varchar") | numbers | typed(wrong_sign="boolean", part="varchar")
    return listed_rows(types if odds is None else types | doubles("odds_ratio_low", "odds_ratio_high"), rows)


def _exp(exponent: float | None) -> float | None:
    return None if exponent is None or exponent > 700 else math.exp(exponent)


def _wald(coefficient: Coefficient) -> list[float | None]:
    """Return a coefficient's z, its p-value and the ends of its 95% interval."""
    if not coefficient.std_error:
        return [None] * 4
    value = coefficient.estimate
    error = coefficient.std_error
    if coefficient.bounds == "fraction":
        margin = Z_95 * error / (value * (1 - value))
        return [None, None, *(float(expit(logit(value) + side * margin)) for side in (-1, 1))]
    if coefficient.bounds == "positive":
        value, error = math.log(value), error / value
    z = value / error
    tail, reach = (
        (ndtr(-abs(z)), Z_95)
        if coefficient.df is None
        else (stdtr(coefficient.df, -abs(z)), stdtrit(coefficient.df, 0.975))
    )
    interval = [float(value + side * reach * error) for side in (-1, 1)]
    return [z, float(2 * tail), *(map(math.exp, interval) if coefficient.bounds else interval)]


def criteria(log_likelihood: float | None, parameters: float, n: float) -> tuple[float | None, float | None]:
    """Return the AIC, 2k - 2 ln L, and the BIC, k ln n - 2 ln L, for k parameters."""
    if log_likelihood is None:
        return None, None
    return 2 * parameters - 2 * log_likelihood, math.log(n) * parameters - 2 * log_likelihood


def fit(found: FitStatistics, version: int, bic_n: float | None = None, **more: float | None) -> exp.Query:
    """Return the query of a regression's one row of statistics.

    `more` adds columns, and `bic_n` replaces n in the BIC.
    """
    aic, bic = criteria(found.log_likelihood, found.parameters, bic_n or found.n)
    measures = {
        "n": found.n,
        "events": found.events,
        "excluded": found.excluded,
        "log_likelihood": found.log_likelihood,
        "aic": aic,
        "bic": bic,
        "null_log_likelihood": found.null_log_likelihood,
        "parameters": found.parameters,
        "deviance": None,
        **more,
    }
    counts = {
        "n_rows": found.n_rows,
        "excluded_rows": found.excluded_rows,
        "iterations": found.iterations,
        "model_version": version,
    }
    test = {
        "likelihood_ratio": found.likelihood_ratio,
        "lr_df": found.lr_df,
        "lr_p_value": tail(found.likelihood_ratio, found.lr_df or 0),
    }
    types = {name: "boolean" if isinstance(value, bool) else "double" for name, value in measures.items()}
    row = [*measures.values(), *counts.values(), *test.values()]
    return listed_rows(types | dict.fromkeys(counts, "bigint") | doubles(*test), [row])


def tail(chi_square: float | None, df: float) -> float | None:
    """Return the p-value of a chi-square statistic, or None if there is no statistic."""
    return None if chi_square is None else float(chdtrc(df, chi_square))


def records(shape: type[Record], listed: Sequence[Record], **types: str) -> exp.Query:
    """Return the query that lists records, with a column per field. Those not in `types` are doubles."""
    return listed_rows(
        {name: types.get(name, "double") for name in shape.model_fields},
        [list(record.model_dump().values()) for record in listed],
    )


def notes(findings: Sequence[Finding]) -> exp.Query:
    """Return the query that lists a fit's findings in order."""
    rows: list[list[Constant]] = [
        [position, finding.message, finding.severity, finding.feature]
        for position, finding in enumerate(findings, start=1)
    ]
    return listed_rows(typed(position="int", note="varchar", severity="varchar", feature="varchar"), rows)
