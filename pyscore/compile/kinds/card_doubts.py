"""What a reviewer would ask of a card's points."""

from collections.abc import Iterator

import numpy as np

from pyscore.errors import words_of
from pyscore.findings import Finding
from pyscore.messages import Message
from pyscore.model.kinds.binary import LEAST_CHECKED_LOSS, BinaryModel
from pyscore.model.terms import Term

_FEW_ROWS = 30
# A bin with no bad row says little, unless the rows at large would have brought this many.
_FEW_EXPECTED_BADS = 10
# The age from which Regulation B forbids a scoring system to mark an applicant down.
_ELDERLY = 62
_AGES = np.arange(18.0, 101.0)
_OF_A_PERSON = {
    "age",
    "idade",
    "applicant",
    "customer",
    "client",
    "cliente",
    "borrower",
    "person",
    "years",
    "in",
    "yrs",
}


def doubts_about(model: BinaryModel) -> Iterator[Finding]:
    """Yield a note for each best bin that rests on few rows, and for an age that marks the old down."""
    for term in (term for term in model.predictor.terms if not term.cross):
        yield from _thin_best_bin(model, term)
        yield from _elderly(model, term)


def _thin_best_bin(model: BinaryModel, term: Term) -> Iterator[Finding]:
    fit = model.statistics
    if term.line or not fit.parameters or not fit.events or len(term.bins) < 2:
        return
    # Weights under 1 set proportions, and count no rows.
    rows_per_weight = max(fit.n_rows / fit.n, 1)
    best = model.best_points(term)
    at_best = [level for level in term.bins if level.n and not level.fallback and model.points(level.effect) >= best]
    rows = rows_per_weight * sum(level.n for level in at_best)
    bads = rows_per_weight * sum(level.events or 0 for level in at_best)
    is_thin = rows < _FEW_ROWS or (not bads and rows * fit.events / fit.n < _FEW_EXPECTED_BADS)
    if at_best and is_thin:
        yield Finding.note(
            Message(
                "thin_best_bin",
                "{feature} gives its best points to {label}, on {rows:,.0f} training rows of which {bads:,.0f} went "
                "bad. That may be luck: join the bin to another, or list one of its values under `neutral`.",
                feature=term.feature,
                label=at_best[0].label,
                rows=rows,
                bads=bads,
            ),
            term.feature,
        )


def _elderly(model: BinaryModel, term: Term) -> Iterator[Finding]:
    words = set(words_of(term.feature))
    is_age = bool(words & {"age", "idade"}) and words <= _OF_A_PERSON and term.unseen_bin is None
    # A loan's age in months starts near zero.
    if not is_age or (term.spread is not None and (term.spread.minimum < 15 or term.spread.maximum < _ELDERLY)):
        return
    ages = _AGES if term.spread is None else _AGES[(term.spread.minimum <= _AGES) & (term.spread.maximum >= _AGES)]
    points = model.points(term.effects({term.feature: ages}))
    is_old = ages >= _ELDERLY
    if is_old.all() or (lost := points[~is_old].max() - points[is_old].min()) <= LEAST_CHECKED_LOSS:
        return
    yield Finding.note(
        Message(
            "elderly_marked_down",
            "{feature} gives {lost:.3g} points less at {old:g} than at {young:g}. In the United States, Regulation B "
            "lets no age of 62 or more score below a younger one.",
            feature=term.feature,
            lost=lost,
            old=ages[is_old][np.argmin(points[is_old])],
            young=ages[~is_old][np.argmax(points[~is_old])],
        ),
        term.feature,
    )
