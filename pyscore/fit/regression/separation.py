"""Names the features that split the classes, so that their coefficients have no finite estimate."""

import numpy as np

from pyscore.errors import FeatureError, listing, plain
from pyscore.fit.regression.design import Design
from pyscore.model.base import Floats
from pyscore.model.terms import Bin, Term

_LEAK = "If it is known only after the outcome, it leaks the target."


class SeparationError(FeatureError):
    """Features that split good rows from bad, alone or together."""


def refuse_one_class_levels(design: Design) -> None:
    """Raise if a dummy's or the reference's rows are all good or all bad, which the counts show before any fitting."""
    for column in design.columns:
        term = column.encoded.term
        if column.level is not None and column.by_bin is not None:
            marked = [bin for bin in term.bins if bin.label == column.level]
            reference = [] if term.reference is None or term.cross else [term.bins[term.reference]]
            if pure := [bin for bin in marked + reference if bin.one_class]:
                raise one_class_error(term, pure[0])


def one_class_error(term: Term, pure: Bin) -> SeparationError:
    """Return the error for a bin whose rows are all good or all bad, with the fix that suits its type."""
    fixes = {
        "missing": 'set its `missing = "merge"`',
        "category": "join that category to another with `groups`",
        "range": "set `breaks` that join that range to the next",
    }
    fix = "pool the levels of its features" if term.cross else fixes.get(pure.type, "take that code out of `special`")
    return SeparationError(
        f"separation: all {plain(pure.n)} training rows with '{term.feature}' = '{pure.label}' are "
        f"{'bad' if pure.events else 'good'}, so its effect has no finite estimate. "
        f"Remove the feature, or {fix}. {_LEAK}",
        term.feature,
    )


def separation_error(design: Design, outcome: Floats, direction: Floats) -> SeparationError:
    """Return the error for a fit with no maximum.

    It names a column that splits the classes by itself, or else the features that run off along `direction`.
    """
    for column in design.columns:
        values = column.values(design.rows)
        goods = values[outcome < 1]
        bads = values[outcome > 0]
        if goods.max() <= bads.min() or bads.max() <= goods.min():
            term = column.encoded.term
            if column.by_bin is not None and (pure := [bin for bin in term.bins if bin.one_class]):
                return one_class_error(term, pure[0])
            return SeparationError(
                f"separation: {column.name} splits the good rows from the bad, so its effect has no finite estimate. "
                f"Remove it from the features. {_LEAK}",
                column.feature,
            )
    features = runaway_features(design, direction[1:])
    return SeparationError(
        f"separation: together, {listing(features, most=10)} split good rows from bad, so their effects have no "
        "finite estimate. Remove one of them, or fit on more rows.",
        *features,
    )


def runaway_features(design: Design, direction: Floats) -> list[str]:
    """Return the features whose coefficients move most along `direction`, fastest first."""
    pace = np.nan_to_num(np.abs(direction), nan=1.0)
    moving = [index for index in np.argsort(-pace, kind="stable") if pace[index] >= 0.05 * pace.max()]
    return list(dict.fromkeys(design.columns[index].feature for index in moving))
