"""Learns each feature's term from the training rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from pyscore.errors import InputError, listing, plain, suggestion
from pyscore.findings import Finding
from pyscore.fit.binning import bins as binned
from pyscore.fit.binning.counts import Counts, even_edges
from pyscore.fit.binning.joins import bin_holding, join, merge_missing
from pyscore.fit.binning.layout import Ranges, Totals, choose_breaks, choose_groups
from pyscore.fit.kernels.tally import Tally
from pyscore.fit.kernels.weights import Weights, counted_unit, design_effect, sampling_unit
from pyscore.fit.regression.features import FeaturePlan
from pyscore.messages import Message, fragment
from pyscore.model.base import Codes, Column, Flags, Floats, Level, Texts, fold
from pyscore.model.edges import distinct_values
from pyscore.model.summaries import Band, FeatureSummary
from pyscore.model.terms import Bin, Encoding, Line, Term, ValueSpread

MOST_CATEGORIES = 10_000
MOST_DUMMIES = 300
# A linear term has no best bin, so reasons are measured against the better of these two quantiles.
_USUAL_RANGE = [0.05, 0.95]
_ENCODINGS: dict[str, Encoding] = {"bins": "woe", "dummies": "dummies", "linear": "linear", "spline": "spline"}
# Anything that can be indexed by rows.
Rows = TypeVar("Rows", bound=Any)


class Unusable(InputError):
    """A column that cannot be a feature. `reason` completes 'left out: ...'."""

    def __init__(self, reason: str, fix: str) -> None:
        super().__init__(f"{reason}. {fix}")
        self.reason = reason


@dataclass(frozen=True)
class Training:
    """The rows that a model learns from. `rows` flags them in the table, and the other arrays hold those rows only."""

    rows: Flags
    weights: Floats
    outcome: Floats | None
    accounts: Codes | None = None
    # For sampled rows, the factor in each weight that says how many of the population's it stands for.
    multipliers: Floats | None = None

    @classmethod
    def at(cls, rows: Flags, weights: Floats, outcome: Floats | None, accounts: Codes | None = None) -> "Training":
        """Pick the flagged rows out of arrays that hold every row of the table."""
        if rows.all():
            return cls(rows, weights, outcome, accounts)
        kept_outcome = None if outcome is None else outcome.compress(rows)
        return cls(rows, weights.compress(rows), kept_outcome, None if accounts is None else accounts.compress(rows))

    @cached_property
    def event_weights(self) -> Floats:
        """Each row's weight times its outcome; zeros if there is no outcome."""
        return np.zeros(len(self.weights)) if self.outcome is None else self.weights * self.outcome

    @cached_property
    def summed(self) -> tuple[Weights, Weights]:
        """The rows' weights and the events', prepared for summing by cell."""
        return Weights(self.weights), Weights(self.event_weights)

    @cached_property
    def totals(self) -> Totals:
        """The total weight of the rows and of their events, with the weight that is one row's worth of evidence."""
        return Totals(float(self.weights.sum()), float(self.event_weights.sum()), self._unit)

    @cached_property
    def _counted_unit(self) -> float | None:
        return counted_unit(self.weights)

    @property
    def _unit(self) -> float:
        if self.multipliers is not None:
            return self.design_effect
        return (self._counted_unit or sampling_unit(self.weights, self.outcome)) * self.design_effect

    @cached_property
    def sampling_effect(self) -> float:
        """How much weight is worth one row, for the event rate, if the rows are sampled. Otherwise 1."""
        return 1.0 if self.multipliers is None else sampling_unit(self.weights, self.outcome, self.multipliers)

    @cached_property
    def design_effect(self) -> float:
        """How many weighted rows are worth one independent row, for the event rate, given accounts and sampling.

        It is right for a feature that an account keeps, and cautious for one that moves.
        """
        if self.accounts is None or self.outcome is None:
            return self.sampling_effect
        residuals = self.outcome - np.average(self.outcome, weights=self.weights)
        return self.sampling_effect * design_effect(self.accounts, self.weights, residuals)

    @cached_property
    def _positions(self) -> Codes | None:
        return None if len(self.weights) == len(self.rows) else np.flatnonzero(self.rows)

    def as_rows(self, weight: float) -> float:
        """Return the number of rows that a sum of weights stands for.

        Small weights only set proportions. One row is then the smallest if all are its multiples, and else the mean.
        """
        return weight / min(self._counted_unit or self.totals.n / len(self.weights), 1.0)

    def of(self, column: Rows) -> Rows:
        """Return the training rows' part of one of the table's columns. The caller must not change it."""
        return column if self._positions is None else column[self._positions]

    def positions(self, rows: Codes) -> Codes:
        """Return where in the table these training rows are."""
        return rows if self._positions is None else self._positions[rows]

    def count(self, term: Term, column: Column) -> Counts:
        """Return the weight of the rows and the events in each of a term's bins, from the training rows' `column`."""
        codes = term.locate(column)
        cells = len(term.bins)
        if codes.min() == codes.max():
            return Counts(*np.outer([self.totals.n, self.totals.events], np.arange(cells) == codes[0]))
        return Counts.by_code(codes, cells, *self.summed)

    def counted(self, term: Term, column: Column, counts: Counts | None = None) -> Term:
        """Return `term` with each bin's counts and WoE, from the training rows' `column` or from known `counts`."""
        counts = self.count(term, column) if counts is None else counts
        bins = binned.with_counts(term.bins, counts, self.outcome is not None, 1 / self.as_rows(1))
        return term.model_copy(update={"bins": binned.with_distinct_labels(bins)})


@dataclass(frozen=True)
class Learned:
    """A feature's term, with its summary and findings.

    `df` are the degrees of freedom of automatic bins, the search for them included.
    """

    term: Term
    summary: FeatureSummary
    findings: list[Finding]
    df: float = 0.0
    # For automatic ranges, the chi-square of a trend in the bad rate.
    trend_statistic: float | None = None


def learn_term(plan: FeaturePlan, column: Column, training: Training) -> Learned:
    """Learn a feature's bins, counts and line from `column`, which holds the training rows only.

    The term's effects are left at zero.
    """
    special = list(dict.fromkeys(binned.as_level(code, plan.input) for code in plan.settings.codes()))
    if isinstance(column, Texts):  # the model's codes are for the columns that have them
        held = {*map(fold, column.levels), *(binned.as_level(code, "text") for code in plan.own_special)}
        special = [code for code in special if code in held]
    line = None
    df = 0.0
    ranges = None
    findings: list[Finding] = []
    if plan.categorical:
        ordinary, summary, findings, df = _category_bins(plan, column, special, training)
    else:
        assert not isinstance(column, Texts)
        ordinary, summary, line, ranges = _range_bins(plan, column, special, training)
        if ranges and ranges.lacks_bads and len(distinct_values(column)) <= plan.settings.prebins:
            # A range with no bad row would claim that every value on that side is as safe. A category claims it only of
            # the values that were seen.
            return learn_term(replace(plan, categorical=True), column, training)
        df = ranges.df if ranges else 0.0
    term = Term(
        feature=plan.name,
        input=plan.input,
        encoding=_ENCODINGS["linear" if line and not line.knots else plan.treatment],
        bins=binned.with_catch_alls(ordinary, special, plan.categorical),
        line=line,
        spread=ValueSpread.of(summary, training.as_rows(training.totals.n)),
    )
    counts = training.count(term, column)
    summary = summary.model_copy(update={"missing_share": float(counts.n[term.missing_bin] / training.totals.n)})
    if line is None:
        term = _with_joins(plan, term, column, counts, training)
    term = training.counted(term, column, counts if len(counts) == len(term.bins) else None)
    bins = [bin.model_copy(update={"fallback": bin.n == 0}) for bin in term.bins]
    if plan.automatic and term.encoding == "woe":
        bins, thin = _without_thin_evidence(plan.name, bins, training)
        findings += thin
    for index in (bin_holding(bins, value, plan.input) for value in plan.settings.neutral):
        bins[index] = _neutral(bins[index])
    if plan.automatic:
        df += sum(bin.type in ("missing", "special") and not bin.fallback for bin in bins)
    reference = _reference(plan, bins) if plan.treatment == "dummies" else None
    term = term.model_copy(update={"bins": bins, "reference": reference})
    if term.encoding == "woe":
        # Rounded, so that `pyscore bins` prints a short number that gives the same card.
        shrink_df = round(df, 2) if plan.settings.shrink_df is None else plan.settings.shrink_df
        term = term.model_copy(update={"shrink_df": shrink_df})
    return Learned(term, summary, findings, df, ranges.trend_statistic if ranges else None)


def _with_joins(plan: FeaturePlan, term: Term, column: Column, counts: Counts, training: Training) -> Term:
    """Move special codes and missing values into other bins, as the feature's settings ask."""
    for guest, host in (joins := plan.settings.joins()):
        term = term.model_copy(update={"bins": join(term.bins, guest, host, plan.input)})
    if not isinstance(policy := plan.settings.missing, str):
        return term
    counts = training.count(term, column) if joins else counts
    return term.model_copy(update={"bins": merge_missing(term.bins, counts, policy)})


def _neutral(level: Bin) -> Bin:
    return level.model_copy(update={"woe": 0.0, "iv": 0.0, "fallback": True})


def _without_thin_evidence(feature: str, bins: list[Bin], training: Training) -> tuple[list[Bin], list[Finding]]:
    """Give a WoE of 0, with a note, to a bin of missing values or a code that has one class and too few rows.

    The half rows that such a bin is given would outweigh a blank cell or two, and could turn their sign.
    """
    kept = []
    findings = []
    for bin in bins:
        is_turned = (bin.woe or 0) * (1 if bin.events else -1) > 0
        if bin.type in ("missing", "special") and bin.one_class and (training.as_rows(bin.n) < 2.999 or is_turned):
            thin = Message(
                "thin_bin",
                "{feature}: '{level}' has too few training rows for a WoE of its own, and gets 0.",
                feature=feature,
                level=bin.label,
            )
            findings.append(Finding.note(thin, feature))
            bin = _neutral(bin)
        kept.append(bin)
    return kept, findings


def ordinary_values(column: Floats, special: Sequence[Level], has_line: bool) -> Floats:
    """Return the column with NaN for its special codes and, if the feature has a line, for infinite values."""
    is_odd = np.isinf(column) if has_line else np.zeros(len(column), bool)
    for code in special:
        is_odd |= column == code
    return np.where(is_odd, np.nan, column) if is_odd.any() else column


def _range_bins(
    plan: FeaturePlan, column: Floats, special: list[Level], training: Training
) -> tuple[list[Bin], FeatureSummary, Line | None, Ranges | None]:
    """Return a numeric feature's ranges and summary, its line if it has one, and its automatic cuts if it has those."""
    values = ordinary_values(column, special, plan.has_line)
    tally = Tally(values, *training.summed)
    if not tally.total:
        if plan.has_line:
            raise Unusable(fragment("it has no ordinary value in the training rows"), "Remove it from the features.")
        summary = FeatureSummary(feature=plan.name, input="number")
        return binned.range_bins(plan.settings.breaks or []), summary, None, None
    ranges = choose_breaks(tally, plan.settings, training.totals) if plan.automatic else None
    summary = _summarise(plan, tally, ranges.trend if ranges else None, training)
    line = _line(plan, tally, values, training.weights) if plan.has_line else None
    return binned.range_bins(ranges.breaks if ranges else plan.settings.breaks or []), summary, line, ranges


def _line(plan: FeaturePlan, tally: Tally, values: Floats, weights: Floats) -> Line:
    """Return a feature's line with no effect yet: its caps, its mean, its usual range and any knots."""
    if (is_missing := np.isnan(values)).any():
        values = values[~is_missing]
        weights = weights[~is_missing]
    usual = tally.quantiles(_USUAL_RANGE)
    floor = cap = None
    if plan.settings.cap is not None:
        floor, cap = tally.quantiles(list(plan.settings.cap)).tolist()
        values = np.clip(values, floor, cap)
        usual = np.clip(usual, floor, cap)
    mean = float(np.clip(weights @ values / tally.total, values.min(), values.max()))
    knots: list[float] = []
    if plan.treatment == "spline" and len(distinct := np.unique(values)) > 2:
        # Evenly through the distinct values, as mgcv places them. Two values leave room for a straight line only.
        knots = np.quantile(distinct, np.linspace(0, 1, min(plan.settings.knots, len(distinct)))).tolist()
    return Line(
        mean=mean,
        floor=floor,
        cap=cap,
        usual=(float(usual[0]), float(usual[1])),
        knots=knots,
        heights=[0.0] * len(knots),
    )


def _summarise(plan: FeaturePlan, tally: Tally, trend: str | None, training: Training) -> FeatureSummary:
    edges = even_edges(tally, 20)
    twentieths = [
        Band(low=bin.low, high=bin.high, n=n, events=events)
        for bin, n, events in zip(binned.range_bins(edges.tolist()), *tally.between(edges), strict=True)
    ]
    minimum, maximum, median = (
        float(value) if np.isfinite(value) else None for value in (*tally.extremes(), *tally.quantiles([0.5]))
    )
    return FeatureSummary(
        feature=plan.name,
        input="number",
        minimum=minimum,
        median=median,
        maximum=maximum,
        trend=trend,
        twentieths=twentieths if training.outcome is not None else [],
    )


def _category_bins(
    plan: FeaturePlan, column: Column, special: list[Level], training: Training
) -> tuple[list[Bin], FeatureSummary, list[Finding], float]:
    """Return a feature's bins of categories, its summary, findings, and the degrees of freedom spent on merging."""
    spellings = column.spellings() if isinstance(column, Texts) else {}
    levels, counts = _count_levels(column.folded() if isinstance(column, Texts) else column, special, training)
    if len(levels) > MOST_CATEGORIES:
        raise Unusable(
            fragment(
                "it has {categories:,} categories, like an identifier or free text; the limit is {limit:,}",
                categories=len(levels),
                limit=MOST_CATEGORIES,
            ),
            "Remove it from the features, or group it with the source's `derive`.",
        )
    given = [[binned.as_level(value, plan.input) for value in group] for group in plan.settings.groups or [] if group]
    listed = [level for group in given for level in group]
    if both := [level for level in listed if level in special]:
        raise InputError(f"{listing(both)} is both `special` and in `groups`. Keep it in one.")
    findings = [
        Finding.note(
            Message(
                "grouped_category_absent",
                "{feature}: '{level}' is in `groups` but in no training row. {suggestion}",
                feature=plan.name,
                level=plain(level),
                suggestion=suggestion(plain(level), map(plain, levels)),
            ),
            plan.name,
        )
        for level in listed
        if level not in levels
    ]
    # Plain dummies keep every category, as R does, unless asked to pool.
    pools_rare = plan.treatment == "bins" or plan.automatic or plan.settings.written("rare_share")
    rare_share = plan.settings.rare_share if pools_rare else 0.0
    groups, df = choose_groups(
        levels, counts, given, rare_share, plan.settings if plan.automatic else None, training.totals
    )
    if plan.treatment == "dummies" and len(groups) > MOST_DUMMIES:
        raise InputError(
            f"it has {len(groups):,} categories; the limit for dummies is {MOST_DUMMIES}. "
            f"Pool the rare ones with `rare_share = {1 / (MOST_DUMMIES - 1) + 0.0005:.3f}`, or leave it out."
        )
    summary = FeatureSummary(feature=plan.name, input=plan.input, categories=len(levels))
    bins = binned.category_bins(groups, spellings)
    if (is_single := counts.n * training.as_rows(1) < 1.5).any():
        places = {level: place for place, level in enumerate(levels)}
        for number, group in enumerate(groups):
            if positions := [places[level] for level in group if level in places]:
                share = float(np.average(is_single[positions], weights=counts.n[positions]))
                bins[number] = bins[number].model_copy(update={"singleton_share": share})
    return bins, summary, findings, df


def _count_levels(column: Column, special: list[Level], training: Training) -> tuple[list[Level], Counts]:
    """Return the ordinary categories that training rows hold, in sorted order, and their counts."""
    levels: list[Level]
    if isinstance(column, Texts):
        codes = column.codes + 1
        levels = list(column.levels)
        order = sorted(range(len(levels)), key=column.levels.__getitem__)
    else:
        distinct = distinct_values(column)
        distinct = distinct[np.isfinite(distinct)]
        codes = np.where(np.isfinite(column), np.searchsorted(distinct, column) + 1, 0)
        levels = distinct.tolist()
        order = list(range(len(distinct)))
    counts = Counts.by_code(codes, len(levels) + 1, *training.summed)
    kept = [index for index in order if counts.n[index + 1] > 0 and levels[index] not in special]
    cells = np.array(kept, dtype=np.int64) + 1
    return [levels[index] for index in kept], Counts(counts.n[cells], counts.events[cells])


def _reference(plan: FeaturePlan, bins: list[Bin]) -> int:
    """Return the position of the bin that dummies are measured from: as set, or else the first with rows."""
    seen = [index for index, bin in enumerate(bins) if bin.n > 0]
    if plan.settings.reference is None:
        return seen[0]
    wanted = binned.as_level(plan.settings.reference, plan.input)
    listed = (index for index in seen if wanted in bins[index].values)
    ranges = (index for index in seen if bins[index].type == "range" and bins[index].spans(float(wanted)))
    if (position := next(listed, next(ranges, None))) is None:
        labels = [bins[index].label for index in seen]
        raise InputError(f"no training row has the `reference` '{plain(wanted)}'. {suggestion(plain(wanted), labels)}")
    return position
