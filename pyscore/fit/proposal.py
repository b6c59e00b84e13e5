"""Proposes the bad outcome and the features of a first scorecard, by trying it."""

import re
from dataclasses import dataclass

import numpy as np

from pyscore.errors import FeatureError, InputError, listing
from pyscore.fit.binary.logit import fit_binomial
from pyscore.fit.collinearity import full_rank_design
from pyscore.fit.features import MOST_FEATURES, plan_features
from pyscore.fit.outcome import outcome_levels, read_outcome, require_both_classes
from pyscore.fit.regression import choose_training, learn_terms
from pyscore.fit.table import Table, input_type, read_column
from pyscore.model.terms import Term
from pyscore.progress import Progress
from pyscore.settings.base import Value
from pyscore.settings.binary import ScorecardSettings

_BAD_WORDS = {"bad", "default", "defaulted", "charged off", "ruim", "mau", "inadimplente"}
_AFTER_THE_FACT = re.compile(r"total_?p(ai)?d|total_?pymnt|recover|charge_?d?_?off|writ(e|ten)_?off|outcome|last_?pay")
_LEAKING_AUC = 0.95
_SUSPICIOUS_IV = 1.0
_LEAST_EVIDENCE = 20
_CHECK = "Check that it is known when you decide."


@dataclass(frozen=True)
class Proposal:
    """Each feature with its information value, and each column left out with the reason."""

    features: dict[str, float]
    left_out: dict[str, str]
    notes: list[str]


def propose_outcome(table: Table, target: str, bad: str | None) -> tuple[list[Value], list[str]]:
    """Guessing by rarity could turn every score upside down, so only plain words are taken as bad."""
    seen = outcome_levels(read_column(table, target, input_type(table, target)))
    guess: list[Value] = [level for level in seen if level in _BAD_WORDS]
    outcome, _ = read_outcome(table, target, [bad] if bad is not None else guess or None, setting="--bad")
    note = (
        f"{target} = {listing(outcome.bad)} is taken as bad, and {listing(outcome.good)} as good. --bad changes that."
    )
    return list(outcome.bad), [note] if bad is None else []


def propose_features(settings: ScorecardSettings, table: Table, unfit: dict[str, str], progress: Progress) -> Proposal:
    outcome, classes = read_outcome(table, settings.target or "", settings.bad)
    training = choose_training(table, ~np.isnan(classes), np.ones(table.size), classes)
    require_both_classes(outcome.column, training.totals.events, training.totals.n)
    assert training.outcome is not None
    surplus = [name for name in table.types if name not in unfit][MOST_FEATURES:]
    unfit = unfit | dict.fromkeys((name for name in surplus if name != outcome.column), "there are too many columns")
    plans, left_out = plan_features(settings.model_copy(update={"exclude": list(unfit)}), table, {outcome.column: ""})
    terms = learn_terms(plans, unfit | left_out, table, training, progress)
    left_out = {each.feature: each.left_out for each in terms.summaries if each.left_out}

    notes = list(terms.notes)
    for each in terms.encoded:
        name = each.term.feature
        if evidence := _leak(each.term):
            left_out[name] = f"it looks like a leak of the target: {evidence}"
            notes.append(f"{name} is left out: {left_out[name]}. Add it back only if it is known when you decide.")
        elif _AFTER_THE_FACT.search(name.lower()):
            notes.append(f"{name} is kept, but its name suggests a leak of the target. {_CHECK}")
        elif _iv(each.term) >= _SUSPICIOUS_IV:
            notes.append(f"{name} is kept, but is unusually strong (information value {_iv(each.term):.2f}). {_CHECK}")
    # The strongest come first, so that of two that repeat each other the weaker goes.
    kept = sorted(
        (each for each in terms.encoded if each.term.feature not in left_out), key=lambda each: -_iv(each.term)
    )
    with progress.working("Trying the fit"):
        while kept:
            try:
                fit_binomial(full_rank_design(kept, training.rows, training.weights)[0], training.outcome)
                return Proposal({each.term.feature: _iv(each.term) for each in kept}, left_out, notes)
            except FeatureError as error:
                left_out[error.feature] = str(error).split(", so ")[0]
                notes.append(f"{error.feature} is left out: {left_out[error.feature]}.")
                kept = [each for each in kept if each.term.feature != error.feature]
    raise InputError(
        " ".join(["no column can serve as a feature.", *notes[:6], "Use a file with more columns or rows."])
    )


def _iv(term: Term) -> float:
    return sum(each.iv or 0 for each in term.bins)


def _leak(term: Term) -> str | None:
    """Why the feature is too good to be true, if it is."""
    bins = sorted((each for each in term.bins if each.n > 0), key=lambda each: (each.events or 0) / each.n)
    bads = np.array([each.events for each in bins])
    goods = np.array([each.n for each in bins]) - bads
    auc = bads @ (np.cumsum(goods) - goods / 2) / (bads.sum() * goods.sum())
    if auc >= _LEAKING_AUC:
        return f"it has an AUC of {auc:.3f} by itself"
    if bads[-1] >= max(_LEAST_EVIDENCE, 0.2 * bads.sum()) and goods[-1] <= 0.01 * bads[-1] and bads.sum() < goods.sum():
        return f"{bads[-1] / bins[-1].n:.0%} of the rows with '{bins[-1].label}' are bad"
    return None
