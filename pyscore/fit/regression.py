"""The steps from columns to a linear predictor that every regression shares."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pyscore.errors import InputError, concerning, listing
from pyscore.fit.binning.bins import with_counts
from pyscore.fit.design import INTERCEPT, Design
from pyscore.fit.encoding import Encoded
from pyscore.fit.features import MOST_FEATURES, FeaturePlan
from pyscore.fit.table import Table, read_column
from pyscore.fit.terms import Learned, Training, Unusable, learn_term
from pyscore.fit.threads import in_threads
from pyscore.model.base import Column, Flags, Floats, Texts
from pyscore.model.regression import Spread
from pyscore.model.summaries import Coefficient, FeatureSummary, FitStatistics
from pyscore.model.terms import Term
from pyscore.progress import Progress
from pyscore.settings.base import SampledSettings


@dataclass
class Terms:
    """A model's terms as they are gathered, with what was seen on the way."""

    encoded: list[Encoded] = field(default_factory=list)
    summaries: list[FeatureSummary] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def leave_out(self, summary: FeatureSummary, reason: str) -> None:
        self.summaries.append(summary.model_copy(update={"left_out": reason}))
        self.notes.append(f"{summary.feature} is left out: {reason}.")

    def keep(self, features: Collection[str], reason: str) -> None:
        dropped = [each.term.feature for each in self.encoded if each.term.feature not in features]
        self.encoded = [each for each in self.encoded if each.term.feature in features]
        self.summaries = [
            each.model_copy(update={"left_out": reason}) if each.feature in dropped else each for each in self.summaries
        ]
        self.notes += [f"{feature} is left out: {reason}." for feature in dropped]

    def absorb(self, other: "Terms") -> None:
        """Take in another part's features, each once."""
        self.summaries += [
            each for each in other.summaries if all(each.feature != own.feature for own in self.summaries)
        ]
        self.notes += [each for each in other.notes if each not in self.notes]


def exclusion_notes(settings: SampledSettings, table: Table, known: Flags) -> list[str]:
    notes = []
    if not known.all():
        notes.append(f"{int((~known).sum()):,} rows have no known outcome: they are scored, and left out of the fit.")
    if settings.test is not None and not (table.in_test & known).any():
        notes.append("`test` picks no row with a known outcome, so there are no test figures.")
    return notes


def training_rows(table: Table, known: Flags, weights: Floats) -> Flags:
    rows = known & ~table.in_test & (weights > 0)
    if not rows.any():
        raise InputError(
            "no row is left to train on: each is a test row, has no known outcome or weighs nothing. "
            "Check `test`, `test_share` and `weight`."
        )
    return rows


def choose_training(table: Table, known: Flags, weights: Floats, outcome: Floats | None) -> Training:
    return Training.at(training_rows(table, known, weights), weights, outcome)


def learn_terms(
    plans: list[FeaturePlan], left_out: dict[str, str], table: Table, training: Training, progress: Progress
) -> Terms:
    terms = Terms()
    for name, reason in left_out.items():
        terms.leave_out(FeatureSummary(feature=name), reason)

    def learn(read: tuple[FeaturePlan, Column]) -> tuple[Learned, Encoded] | str:
        """Or the reason why it cannot be a feature."""
        plan, column = read
        with concerning(f"feature '{plan.name}'"):
            try:
                learned = learn_term(plan, training.of(column), training)
            except Unusable as problem:
                if plan.named:
                    raise
                return problem.reason
        encoded = Encoded.of(learned.term, column, plan.settings.missing == "separate", plan.settings.df)
        return replace(learned, notes=learned.notes + _infinity_notes(learned.term, column)), encoded

    columns = ((plan, read_column(table, plan.name, plan.input)) for plan in plans)
    for plan, found in zip(
        progress.track(plans, "Preparing features"), in_threads(learn, columns, table.size), strict=True
    ):
        if isinstance(found, str):
            terms.leave_out(FeatureSummary(feature=plan.name, input=plan.input), found)
            continue
        learned, encoded = found[0], replace(found[1], term=_recounted(found[1].term, table, training))
        if encoded.term.encoding == "woe" and all(abs(each.woe or 0) < 1e-12 for each in encoded.term.bins):
            terms.leave_out(learned.summary, "no split into large enough bins shows a difference in risk")
        elif not plan.named and _is_constant(encoded, training.rows):
            terms.leave_out(learned.summary, "it is constant")
        else:
            terms.encoded.append(encoded)
            terms.summaries.append(learned.summary)
            terms.notes += learned.notes
    return terms


def _recounted(term: Term, table: Table, training: Training) -> Term:
    """Weights of evidence come from all rows, even where the regression sees a sample."""
    if term.encoding != "woe" or training.outcome is None:
        return term
    if (counts := table.count_all(term, training.rows, training.weights, training.outcome)) is None:
        return term
    bins = [each.model_copy(update={"fallback": each.n == 0}) for each in with_counts(term.bins, counts, True)]
    return term.model_copy(update={"bins": bins})


def _is_constant(encoded: Encoded, rows: Flags) -> bool:
    if sum(each.n > 0 for each in encoded.term.bins) > 1:
        return False
    return encoded.line is None or bool(np.ptp(encoded.line[rows]) == 0)


def _infinity_notes(term: Term, column: Column) -> list[str]:
    if term.line is None or isinstance(column, Texts) or not (infinite := np.count_nonzero(np.isinf(column))):
        return []
    return [f"{term.feature}: {infinite:,} infinite values are treated as missing."]


def statistics_of(training: Training, excluded: Floats, **likelihood: Any) -> FitStatistics:
    """`excluded` holds the weights of the rows with no known outcome."""
    return FitStatistics(
        n=training.totals.n,
        events=None if training.outcome is None else training.totals.events,
        n_rows=len(training.weights),
        excluded=float(excluded.sum()),
        excluded_rows=len(excluded),
        **likelihood,
    )


def spread_of(design: Design, covariance: Floats) -> Spread:
    """From the covariance on the original scale."""
    errors = np.sqrt(np.diag(covariance))
    root = errors[:, None] * np.linalg.cholesky(covariance / np.outer(errors, errors))
    return Spread(columns=[each.unit_term for each in design.columns], root=root.tolist())


def coefficient_table(
    design: Design, estimates: Floats, variances: Floats, part: str | None = None
) -> list[Coefficient]:
    """The intercept comes first."""
    errors = np.sqrt(variances)
    return [
        Coefficient(feature=INTERCEPT, estimate=estimates[0], std_error=errors[0], part=part),
        *(
            Coefficient(feature=column.feature, level=column.level, estimate=estimate, std_error=error, part=part)
            for column, estimate, error in zip(design.columns, estimates[1:], errors[1:], strict=True)
        ),
    ]


def flag_wrong_signs(coefficients: list[Coefficient], terms: Terms, riskier: float = 1.0) -> list[Coefficient]:
    """A weight of evidence rises with safety. `riskier` is the sign of a coefficient that raises the risk."""
    weighed = {each.term.feature for each in terms.encoded if each.term.encoding == "woe"}
    flagged = [
        each.model_copy(update={"wrong_sign": each.feature in weighed and each.estimate * riskier > 0})
        for each in coefficients
    ]
    if wrong := [each.feature for each in flagged if each.wrong_sign]:
        terms.notes.append(
            f"wrong sign on {listing(wrong, most=MOST_FEATURES)}: riskier bins come out safer there. "
            "Such a feature mostly overlaps with another, or carries only noise; consider leaving it out."
        )
    return flagged
