"""The steps from columns to a linear predictor that every regression shares."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pyscore.errors import InputError, concerning
from pyscore.findings import Finding
from pyscore.fit.binning.bins import with_counts
from pyscore.fit.data.table import Table, find_column, read_column
from pyscore.fit.kernels.threads import in_threads
from pyscore.fit.regression.design import INTERCEPT, Design
from pyscore.fit.regression.encoding import Encoded
from pyscore.fit.regression.features import FeaturePlan
from pyscore.fit.regression.interactions import factor_of, learn_interaction
from pyscore.fit.regression.screening import discoveries, p_value_alone, useful_together
from pyscore.fit.regression.terms import Learned, Training, Unusable, learn_term
from pyscore.messages import Message, fragment
from pyscore.model.base import Column, Flags, Floats, Texts
from pyscore.model.regression import Spread
from pyscore.model.summaries import Coefficient, FeatureSummary, FitStatistics
from pyscore.model.terms import Term
from pyscore.progress import Progress
from pyscore.settings.model import SampledSettings


def left_out(feature: str, reason: str) -> Finding:
    """Return the note that a feature is left out, and why."""
    return Finding.note(
        Message("feature_left_out", "{feature} is left out: {reason}.", feature=feature, reason=reason), feature
    )


@dataclass
class Terms:
    """A model's terms as they are gathered, with what was seen on the way."""

    encoded: list[Encoded] = field(default_factory=list)
    summaries: list[FeatureSummary] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    def leave_out(self, summary: FeatureSummary, reason: str) -> None:
        """Record a column that gets no term, with the reason."""
        self.summaries.append(summary.model_copy(update={"left_out": reason}))
        self.findings.append(left_out(summary.feature, reason))

    def keep(self, features: Collection[str], reason: str) -> None:
        """Keep only the terms of these features, and record the reason for each other one."""
        dropped = [encoded.term.feature for encoded in self.encoded if encoded.term.feature not in features]
        self.encoded = [encoded for encoded in self.encoded if encoded.term.feature in features]
        self.summaries = [
            summary.model_copy(update={"left_out": reason}) if summary.feature in dropped else summary
            for summary in self.summaries
        ]
        self.findings += [left_out(feature, reason) for feature in dropped]

    def drop(self, feature: str, reason: str) -> None:
        """Remove one feature's term, and record the reason."""
        self.keep({encoded.term.feature for encoded in self.encoded} - {feature}, reason)

    def absorb(self, other: "Terms") -> None:
        """Take in another part's summaries and findings, each once. Its terms are not taken."""
        self.summaries += [
            summary for summary in other.summaries if all(summary.feature != known.feature for known in self.summaries)
        ]
        self.findings += [finding for finding in other.findings if finding not in self.findings]


def exclusion_findings(settings: SampledSettings, table: Table, known: Flags) -> list[Finding]:
    """Return notes on rows with no known outcome, on missing weights, and on a `test` that picks no row."""
    findings = []
    if not known.all():
        unknown = Message(
            "unknown_outcomes",
            "{rows:,} rows have no known outcome: they are scored, and left out of the fit.",
            rows=int((~known).sum()),
        )
        findings.append(Finding.note(unknown))
    weight = settings.weight and find_column(table, settings.weight)
    if weight and (is_blank := np.isnan(table.numbers(weight)) & known).any():
        blank = Message(
            "missing_weight",
            "the weight '{weight}' is missing at {rows}, so those rows count once.",
            weight=weight,
            rows=table.name_rows(is_blank),
        )
        findings.append(Finding.note(blank, weight))
    if settings.test is not None and not (table.in_test & known).any():
        no_test_rows = Message(
            "no_test_rows", "`test` picks no row with a known outcome, so there are no test figures."
        )
        findings.append(Finding.note(no_test_rows))
    elif settings.test is not None and (held_out := float(table.in_test[known].mean())) > 0.5:
        mostly_test_rows = Message(
            "mostly_test_rows",
            "`test` holds out {share:.0%} of the rows with a known outcome. If it names a date, move that on, so that "
            "the fit learns from the later loans.",
            share=held_out,
        )
        findings.append(Finding.note(mostly_test_rows))
    return findings


def training_rows(table: Table, known: Flags, weights: Floats) -> Flags:
    """Flag the rows with a known outcome and a positive weight that are not held out. Raise if there are none."""
    rows = known & ~table.in_test & (weights > 0)
    if not rows.any():
        raise InputError(
            "no row is left to train on: each is a test row, has no known outcome or weighs nothing. "
            "Check `test`, `test_share` and `weight`."
        )
    return rows


def choose_training(table: Table, known: Flags, weights: Floats, outcome: Floats | None) -> Training:
    """Return the training rows with their weights and outcomes, from arrays that hold every row of the table."""
    return Training.at(training_rows(table, known, weights), weights, outcome)


def learn_terms(
    plans: list[FeaturePlan], unfit: dict[str, str], table: Table, training: Training, progress: Progress
) -> Terms:
    """Learn each planned feature's term and interactions, and leave out those that are unusable or only noise.

    If that leaves none, they are learned again with no screening, and a warning. `unfit` holds the columns that are
    already ruled out, with the reasons.
    """
    terms = _learn_terms(plans, unfit, table, training, progress)
    if terms.encoded or not any(plan.automatic for plan in plans):
        return terms
    lenient = [
        replace(plan, is_screened=False, settings=plan.settings.model_copy(update={"min_gain": 0.0})) for plan in plans
    ]
    terms = _learn_terms(lenient, unfit, table, training, progress)
    if terms.encoded:
        only_noise = Message(
            "only_noise",
            "no feature can be told from noise in these training rows, so the bins may be noise. Add rows or other "
            "features before relying on the model.",
        )
        terms.findings.append(Finding.warning(only_noise))
    return terms


def _learn_terms(
    plans: list[FeaturePlan], unfit: dict[str, str], table: Table, training: Training, progress: Progress
) -> Terms:
    terms = Terms()
    p_values = dict[str, float]()
    for name, reason in unfit.items():
        terms.leave_out(FeatureSummary(feature=name), reason)

    def learn(read: tuple[FeaturePlan, Column]) -> tuple[Learned, Encoded] | str:
        """Return a feature's term with the rows placed in it, or the reason why it cannot be a feature."""
        plan, column = read
        with concerning(f"feature '{plan.name}'"):
            try:
                learned = learn_term(plan, training.of(column), training)
            except Unusable as problem:
                if plan.named:
                    raise
                return problem.reason
        encoded = Encoded.of(learned.term, column, plan.settings.missing == "separate", plan.settings.df)
        if plan.automatic:
            encoded = replace(encoded, search_df=max(learned.df - len(encoded.columns()), 0))
        return replace(learned, findings=learned.findings + _infinity_findings(learned.term, column)), encoded

    rows = table.cache.key_of(training.rows, training.weights, training.outcome, training.accounts)
    keys = {plan.name: (rows, repr(plan), frozenset(plan.settings.model_fields_set)) for plan in plans}
    new = [plan for plan in plans if keys[plan.name] not in table.cache]
    learning = in_threads(learn, ((plan, read_column(table, plan.name, plan.input)) for plan in new), table.size)
    for plan in progress.track(plans, "Preparing features"):
        result = table.cache.recall(keys[plan.name], lambda: next(learning))
        if isinstance(result, str):
            terms.leave_out(FeatureSummary(feature=plan.name, input=plan.input), result)
            continue
        learned = result[0]
        encoded = replace(result[1], term=_recounted(result[1].term, table, training))
        if plan.is_screened and varies(learned.summary):
            p_values[plan.name] = p_value_alone(learned, training.totals.unit)
        if (plan.automatic or encoded.term.encoding == "woe") and _shows_no_difference(encoded.term):
            terms.leave_out(learned.summary, fragment("no split into large enough bins shows a difference in risk"))
        elif not plan.named and _is_constant(encoded, training.rows):
            terms.leave_out(learned.summary, fragment("it is constant"))
        else:
            terms.encoded.append(encoded)
            terms.summaries.append(learned.summary)
            terms.findings += learned.findings
    real = discoveries(p_values)
    weak = {feature: p_value for feature, p_value in p_values.items() if feature not in real}
    if noise := weak.keys() - useful_together(weak):
        terms.findings = [
            finding for finding in terms.findings if finding.feature not in noise or finding.code == "feature_left_out"
        ]
        terms.keep(
            {encoded_term.term.feature for encoded_term in terms.encoded} - noise,
            fragment("its bins differ no more than noise would"),
        )
    _add_interactions(terms, plans, table, training)
    return terms


def _add_interactions(terms: Terms, plans: list[FeaturePlan], table: Table, training: Training) -> None:
    by_name = {planned.name: planned for planned in plans}
    encoded_by_name = {encoded_term.term.feature: encoded_term for encoded_term in terms.encoded}
    for plan in plans:
        for partner, binning in plan.partners:
            summary = FeatureSummary(feature=f"{plan.name} * {partner}")
            with concerning(f"the interaction '{summary.feature}'"):
                try:
                    factors = [
                        factor_of(by_name[name], encoded_by_name.get(name), table, training)
                        for name in (plan.name, partner)
                    ]
                    encoded = learn_interaction(summary.feature, factors, binning, table, training)
                except Unusable as problem:
                    terms.leave_out(summary, problem.reason)
                    continue
            terms.encoded.append(replace(encoded, term=_recounted(encoded.term, table, training)))
            terms.summaries.append(summary)


def varies(summary: FeatureSummary) -> bool:
    """Return whether a column has more than one value in the training rows, counting missing ones."""
    return (summary.categories or 0) > 1 or summary.minimum != summary.maximum or 0 < (summary.missing_share or 0) < 1


def _recounted(term: Term, table: Table, training: Training) -> Term:
    """Return a term of WoE with the counts of all rows, where the regression sees only a sample of them."""
    if term.encoding != "woe" or training.outcome is None:
        return term
    if (counts := table.count_all(term, training.rows, training.weights, training.outcome)) is None:
        return term
    bins = [bin.model_copy(update={"fallback": bin.n == 0}) for bin in with_counts(term.bins, counts, True)]
    is_neutral = [bin.fallback and bin.n > 0 for bin in term.bins]
    bins = [old if kept else new for old, new, kept in zip(term.bins, bins, is_neutral, strict=True)]
    return term.model_copy(update={"bins": bins})


def _shows_no_difference(term: Term) -> bool:
    backed = [bin for bin in term.bins if not bin.fallback]
    return len(backed) < 2 or all(abs(bin.woe or 0) < 1e-12 for bin in backed)


def _is_constant(encoded: Encoded, rows: Flags) -> bool:
    if sum(bin.n > 0 for bin in encoded.term.bins) > 1:
        return False
    return encoded.line is None or bool(np.ptp(encoded.line[rows]) == 0)


def _infinity_findings(term: Term, column: Column) -> list[Finding]:
    if term.line is None or isinstance(column, Texts) or not (infinite := np.count_nonzero(np.isinf(column))):
        return []
    infinite_values = Message(
        "infinite_values",
        "{feature}: {count:,} infinite values are treated as missing.",
        feature=term.feature,
        count=infinite,
    )
    return [Finding.note(infinite_values, term.feature)]


def statistics_of(training: Training, excluded: Floats, **likelihood: Any) -> FitStatistics:
    """Return a fit's statistics. `excluded` holds the weights of the rows with no known outcome."""
    return FitStatistics(
        n=training.totals.n,
        events=None if training.outcome is None else training.totals.events,
        n_rows=len(training.weights),
        excluded=float(excluded.sum()),
        excluded_rows=len(excluded),
        **likelihood,
    )


def spread_of(design: Design, covariance: Floats) -> Spread:
    """Return what gives a row's variance x' V x, from the coefficients' covariance V on the original scale."""
    errors = np.sqrt(np.diag(covariance))
    root = errors[:, None] * np.linalg.cholesky(covariance / np.outer(errors, errors))
    return Spread(columns=[column.unit_term for column in design.columns], root=root.tolist())


def coefficient_table(
    design: Design, estimates: Floats, variances: Floats, part: str | None = None
) -> list[Coefficient]:
    """Label a design's estimates with their features, levels and standard errors. The intercept comes first."""
    errors = np.sqrt(variances)
    return [
        Coefficient(feature=INTERCEPT, estimate=estimates[0], std_error=errors[0], part=part),
        *(
            Coefficient(feature=column.feature, level=column.level, estimate=estimate, std_error=error, part=part)
            for column, estimate, error in zip(design.columns, estimates[1:], errors[1:], strict=True)
        ),
    ]


def flag_wrong_signs(coefficients: list[Coefficient], terms: Terms, riskier: float = 1.0) -> list[Coefficient]:
    """Flag the coefficients by which a higher WoE, which is safer, raises the risk, and add warnings to `terms`.

    `riskier` is the sign of a coefficient that raises the risk.
    """
    weighed = {encoded.term.feature for encoded in terms.encoded if encoded.term.encoding == "woe"}
    flagged = [
        coefficient.model_copy(
            update={"wrong_sign": coefficient.feature in weighed and coefficient.estimate * riskier > 0}
        )
        for coefficient in coefficients
    ]
    terms.findings += [
        Finding.warning(
            Message(
                "wrong_sign",
                "wrong sign on '{feature}': riskier bins come out safer there. Such a feature mostly overlaps with "
                "another, or carries only noise; consider leaving it out.",
                feature=coefficient.feature,
            ),
            coefficient.feature,
        )
        for coefficient in flagged
        if coefficient.wrong_sign
    ]
    return flagged
