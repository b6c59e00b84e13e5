"""Freezes what the training rows looked like, whatever the fit then did with them."""

import numpy as np

from pyscore.fit.binning import bins as binned
from pyscore.fit.binning.counts import even_edges
from pyscore.fit.data.table import Fitted, Table, find_column, read_column, read_weights
from pyscore.fit.frozen.applicants import counts_by_bin, in_the_periods_of, spread_of_all
from pyscore.fit.frozen.cutoffs import Ranking
from pyscore.fit.kernels.tally import Tally
from pyscore.fit.kernels.threads import in_threads
from pyscore.fit.regression.account_errors import read_accounts
from pyscore.fit.regression.terms import Training, ordinary_values
from pyscore.model.base import Codes, Column, Flags, Floats, numbers
from pyscore.model.decisions import TIE_DECIMALS
from pyscore.model.terms import Term, watched
from pyscore.model.training_distribution import SCORE, Reference, UnknownRows

# The scores' distribution is kept exactly up to this many distinct values, and otherwise to one part in this many.
_MOST_RISKS = 2000


def freeze_reference(
    fitted: Fitted, table: Table, weight: str | None, account: str | None = None, period: str | None = None
) -> Reference:
    """Return the distribution of the training rows' features and scores, for monitoring to compare new rows with.

    An oversampled file is weighted back to the population's bad rate. Rows with no outcome are counted beside them.
    """
    assert fitted.used is not None and fitted.risk is not None
    weight = weight and find_column(table, weight)
    weights = read_weights(table, weight, fitted.used)
    rows = fitted.used & ~table.in_test & (weights > 0)
    are_counts = _are_counts(weights[rows])
    classes = None
    variances = weights if are_counts else weights**2
    outcome, population = fitted.model.good_and_bad()
    if outcome:
        classes = np.nan_to_num(outcome.read(read_column(table, outcome.column, outcome.input)))
        if population:
            factors = np.where(fitted.used, population.factors(classes), 1.0)
            weights = weights * factors
            variances = variances * factors**2
    training = Training.at(rows, weights, None)
    risk = training.of(fitted.risk)
    terms = {term.feature: term for term in watched(fitted.model.terms())}
    is_counted = fitted.weights is not None and np.array_equal(fitted.weights, weights * rows)
    known = {name: _frozen(term) for name, term in terms.items() if is_counted and _has_bins_to_watch(term)}
    columns = ((term, read_column(table, name, term.input)) for name, term in terms.items() if name not in known)
    recounted = in_threads(lambda read: _counted(read[0], training.of(read[1]), training), columns, table.size)
    known |= {term.feature: _frozen(term) for term in recounted}
    bands = Ranking(risk, training.weights).deciles()
    bad_weights = [] if classes is None else [training.weights * training.of(classes)]
    risks, (shares, *bad_shares) = _distribution(risk, training.weights, *bad_weights)
    accounts = read_accounts(table, account)
    unknown = UnknownRows()
    others = ~fitted.used & ~table.in_test & (weights > 0) & np.isfinite(fitted.risk)
    if others.any() and (others := others & in_the_periods_of(rows, table, period)).any():
        everyone = rows | others
        counts = {name: counts_by_bin(known[name], table, others, weights) for name in terms}
        counts[SCORE] = np.bincount(bands.assign(fitted.risk[others]) - 1, weights[others], 10).tolist()
        spreads = {name: spread_of_all(term, table, rows, others, accounts is not None) for name, term in terms.items()}
        all_risks, (all_shares,) = _distribution(fitted.risk[everyone], weights[everyone])
        unknown = UnknownRows(
            counts=counts,
            risks=all_risks.tolist(),
            shares=all_shares.tolist(),
            spreads={name: spread for name, spread in spreads.items() if spread is not None},
            effective_n=_effective_n(everyone, weights, variances, accounts),
        )
    return Reference(
        weight=weight,
        terms=[known[name] for name in terms],
        bands=bands,
        band_sizes=np.bincount(bands.assign(risk) - 1, training.weights, 10).tolist(),
        risks=risks.tolist(),
        shares=shares.tolist(),
        bad_shares=bad_shares[0].tolist() if bad_shares else [],
        population=population,
        weights_are_counts=are_counts,
        effective_n=_effective_n(rows, weights, variances, accounts),
        unknown=unknown,
    )


def _effective_n(rows: Flags, weights: Floats, variances: Floats, accounts: Codes | None) -> float:
    """Return Kish's size of these rows. An account counts once, since it keeps most features from month to month."""
    repeats = 1 if accounts is None else np.bincount(accounts[rows])[accounts[rows]]
    return float(weights[rows].sum() ** 2 / np.sum(variances[rows] * repeats))


def _are_counts(weights: Floats) -> bool:
    """Return whether weights count repeated rows: they are whole, and few or heavy. Others undo a sampling."""
    return bool(np.all(weights == np.round(weights)) and (len(weights) < 200 or weights.mean() >= 20))


def are_the_training_rows(fitted: Fitted, table: Table, weight: str | None, reference: Reference) -> bool:
    """Return whether the table's training rows have the number, scores and outcomes that were frozen at the fit."""
    today = freeze_reference(fitted, table, weight)

    def totals(frozen: Reference) -> list[float]:
        with_outcomes = (
            [np.dot(frozen.bad_shares, frozen.risks), sum(frozen.bad_shares)] if reference.bad_shares else []
        )
        return [*frozen.band_sizes, float(np.dot(frozen.shares, frozen.risks)), *with_outcomes]

    return bool(np.allclose(totals(today), totals(reference), rtol=1e-7, atol=1e-7))


def _distribution(risk: Floats, *weights: Floats) -> tuple[Floats, Floats]:
    """Return ascending risks, and for each of the weights its share after the risk before and up to each."""
    tally = Tally(np.round(risk, TIE_DECIMALS), *weights)
    if not tally.has_more_values_than(_MOST_RISKS):
        return tally.values, tally.at / tally.total
    ends = tally.positions(np.arange(1, _MOST_RISKS + 1) / _MOST_RISKS)
    ends = np.union1d(ends[:-1], [len(tally.values) - 1])
    return tally.values[ends], np.maximum(np.diff(tally.through[:, ends], prepend=0), 0) / tally.total


def _has_bins_to_watch(term: Term) -> bool:
    """Return whether the term's own bins are those that `_counted` would make."""
    return term.encoding in ("woe", "dummies") and term.bins[term.missing_bin].type == "missing"


def _counted(term: Term, column: Column, training: Training) -> Term:
    """Return the feature's bins for monitoring, with their training counts.

    A linear feature, or one of trees, is cut into tenths. Missing values always get their own bin.
    """
    special = [value for bin in term.bins if bin.type in ("special", "missing") for value in bin.values]
    ordinary = [
        bin.model_copy(update={"holds_missing": False}) for bin in term.bins if bin.type in ("range", "category")
    ]
    if term.line is not None or (term.encoding == "trees" and term.unseen_bin is None):
        values = ordinary_values(numbers(column), special, has_line=True)
        ordinary = binned.range_bins(even_edges(Tally(values, training.summed[0]), 10).tolist())
    bins = binned.with_catch_alls(ordinary, special, term.unseen_bin is not None)
    return training.counted(Term(feature=term.feature, input=term.input, encoding="dummies", bins=bins), column)


def _frozen(term: Term) -> Term:
    """Return the term with only its bins' bounds and sizes, and no effects or outcomes."""
    kept = {"type", "label", "low", "high", "values", "holds_missing", "n", "singleton_share"}
    shapes = [bin.model_dump(include=kept) for bin in term.bins]
    return Term.model_validate({"feature": term.feature, "input": term.input, "encoding": "dummies", "bins": shapes})
