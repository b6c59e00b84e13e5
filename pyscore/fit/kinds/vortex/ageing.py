"""Bands of age, and a transition matrix for each."""

import numpy as np
from scipy.special import chdtrc, xlogy

from pyscore.errors import InputError
from pyscore.findings import Finding
from pyscore.fit.kinds.vortex import matrices
from pyscore.fit.kinds.vortex.history import History
from pyscore.messages import Message
from pyscore.model.base import Floats
from pyscore.model.kinds.vortex.model import OLDEST
from pyscore.model.kinds.vortex.variant import Ages, Moves

# A band with fewer moves than this always takes in the next younger age.
_FEWEST_MOVES = 30
# A band with fewer than this does too, unless that age moves differently at `_ALIKE_LEVEL`.
_ENOUGH_MOVES = 1000
_ALIKE_LEVEL = 0.001
# Each age of entry adds to the work, so entrants are gathered at this many.
_MOST_ENTRY_AGES = 6
# A limit on ages x classes^3 x steps, which the time of a query follows.
_MOST_WORK = 2e7
# The share of the accounts that must outlive the ages seen, for a note.
_MANY_ACCOUNTS = 0.25


def choose_ages(history: History, steps: int) -> Ages:
    """Return the bands of age and the entrants' ages. An age has a band of its own where it has enough moves.

    Bands need not be smooth: their noise averages out over a forecast, and a loan's maturity stays at its own age.
    """
    if history.book.age is None:
        return Ages()
    if history.is_entrant.any() and len(set(zip(history.period, history.age, strict=True))) == history.present.sum():
        raise InputError(
            f"'{history.book.age}' is the same for all accounts of a period, so it is not an account's `age`. Name a "
            "column such as the months on book."
        )
    counts = history.by_band(history.n, list(range(int(history.age.max()) + 1)))
    starts = []
    band = np.zeros_like(counts[0])
    for age in reversed(range(len(counts))):
        is_complete = band.sum() >= _ENOUGH_MOVES or (band.sum() >= _FEWEST_MOVES and _differ(band, counts[age]))
        if is_complete and counts[age].any():
            starts.append(age + 1)
            band = np.zeros_like(band)
        band = band + counts[age]
    starts = [0, *reversed(starts)]
    if (starts[-1] + steps) * len(history.states) ** 3 * steps > _MOST_WORK:
        raise InputError(
            f"{len(history.states)} classes at each of {starts[-1] + 1} ages are too many to follow for {steps} steps. "
            "Gather the classes in `groups`, or shorten `horizon`."
        )
    return Ages(starts=starts, entry=_entry_shares(history, starts[-1]).tolist())


def _differ(one: Floats, other: Floats) -> bool:
    """Return whether a G test finds that two tables of moves, of (classes, classes + 1), have different matrices."""

    def log_likelihood(counts: Floats) -> float:
        return float(xlogy(counts, matrices.from_counts(counts)).sum())

    in_both = one.any(axis=1) & other.any(axis=1)
    df = np.count_nonzero((one + other)[in_both]) - in_both.sum()
    statistic = 2 * (log_likelihood(one) + log_likelihood(other) - log_likelihood(one + other))
    return bool(df > 0 and chdtrc(df, max(statistic, 0)) < _ALIKE_LEVEL)


def _entry_shares(history: History, oldest: int) -> Floats:
    """Return the entrants' shares by age, as (`oldest` + 1,). With none seen, they enter at the youngest age seen."""
    ages = np.minimum(history.age, oldest)
    counts = np.bincount(ages, history.n * history.is_entrant, oldest + 1)
    if not counts.any():
        return np.eye(oldest + 1)[ages.min()]
    kept = np.flatnonzero(counts)
    if len(kept) > _MOST_ENTRY_AGES:
        middles = (np.arange(_MOST_ENTRY_AGES) + 0.5) / _MOST_ENTRY_AGES
        kept = np.unique(np.searchsorted(np.cumsum(counts), middles * counts.sum()))
    nearest = kept[np.abs(np.arange(oldest + 1)[:, None] - kept).argmin(axis=1)]
    shares: Floats = np.bincount(nearest, counts, oldest + 1) / counts.sum()
    return shares


def matrices_by_age(history: History, ages: Ages, overall: Floats, pooled: Moves | None) -> Floats:
    """Return each band's matrix, as (bands, classes, classes + 1).

    A class with no moves in a band takes its row from `pooled` in a segment, and otherwise from the `overall` matrix.
    """
    counts = history.by_band(history.n, ages.starts)
    return matrices.from_counts(counts, overall if pooled is None else np.array(pooled.matrices))


def on_unseen_ages(history: History, steps: int) -> list[Finding]:
    """Note it if many of today's accounts will be older at the horizon than any that was seen to move."""
    if history.book.age is None:
        return []
    today = history.period == history.period.max()
    oldest = int(history.age[~today].max(initial=0))
    share = float(np.average(history.age[today] + steps > oldest + 1, weights=history.n[today]))
    if share < _MANY_ACCOUNTS or oldest == OLDEST:
        return []
    is_reached = history.age == oldest
    if history.n[is_reached & (history.destination >= 0)].sum() < history.n[is_reached & ~today].sum() / 2:
        return []  # the accounts mature at that age
    ages_unseen = Message(
        "ages_unseen",
        "{share:.0%} of today's accounts will pass the greatest age seen, {oldest} periods, and then move as the "
        "oldest did.",
        share=share,
        oldest=oldest,
    )
    return [Finding.note(ages_unseen)]
