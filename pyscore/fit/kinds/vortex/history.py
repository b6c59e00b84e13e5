"""What a portfolio's snapshots come to: counts of moves, by period."""

from dataclasses import dataclass, replace

import numpy as np

from pyscore.model.base import Codes, Flags, Floats
from pyscore.model.calendar import Calendar
from pyscore.model.kinds.vortex.model import Book, Counted

# In place of a state's position: the account left the portfolio, or its next state was not observed.
LEFT = -1
NOT_SEEN = -2


@dataclass(frozen=True)
class ListedEntrants:
    """A table of new accounts by period. `periods` count from 1, and `first_period` is the number of the one before."""

    key: list[str]
    calendar: Calendar
    first_period: int
    periods: Floats
    counts: Floats


@dataclass(frozen=True)
class History:
    """A portfolio's moves from each period to the next.

    Each array has one item per group of like moves. Periods count from 0, and states are positions in `states`.
    """

    book: Book
    key: list[str]
    first_period: int
    states: list[str]
    segments: list[str]
    period: Codes
    segment: Codes
    origin: Codes
    destination: Codes
    is_new: Flags
    is_gap: Flags
    n: Floats
    # In periods; 0 if the model has no `age`.
    age: Codes
    # As in the view `moves`.
    balance: Floats
    next_balance: Floats
    emptied: Floats
    n_with_balance: Floats
    # For each period from the first to the last, whether any snapshot has it.
    present: Flags
    # As in `VortexModel`.
    at_maturity: dict[str, tuple[float, float]] | None = None

    def where(self, rows: Flags) -> "History":
        """Return the history with only the flagged groups of moves."""
        arrays = ["period", "segment", "origin", "destination", "is_new", "is_gap", "n", "age"]
        arrays += ["balance", "next_balance", "emptied", "n_with_balance"]
        return replace(self, **{name: getattr(self, name)[rows] for name in arrays})

    def until(self, period: int) -> "History":
        """Return the history as it stood in that period, when its moves to the next were not yet seen."""
        cut = replace(self.where(self.period <= period), present=self.present[: period + 1])
        return replace(cut, destination=np.where(cut.period == period, NOT_SEEN, cut.destination))

    def ordered(self, states: list[str]) -> "History":
        """Return the history with its states renumbered by this list, which must hold them all."""
        positions = np.array([*(states.index(state) for state in self.states), NOT_SEEN, LEFT])
        return replace(self, states=states, origin=positions[self.origin], destination=positions[self.destination])

    def transitions(self) -> Counted:
        """Return the accounts and balances that were seen to move, as (states, states + 1) with the exits last."""
        accounts, balance = (self.by_band(amounts, [0])[0].tolist() for amounts in (self.n, self.balance))
        return Counted(accounts=accounts, balance=balance if self.book.balance else None)

    def by_band(self, amounts: Floats, starts: list[int]) -> Floats:
        """Sum one of the arrays over the moves seen, as (bands, states, states + 1), for bands from `starts`."""
        seen = self.destination != NOT_SEEN
        table = np.zeros((len(starts), len(self.states), len(self.states) + 1))
        bands = np.searchsorted(starts, self.age[seen], side="right") - 1
        np.add.at(table, (bands, self.origin[seen], self.destination[seen]), amounts[seen])
        return table

    def stock(self, period: int, amounts: Floats, oldest: int = 0) -> Floats:
        """Sum one of the arrays over one period's accounts, as (ages, states), with the ages up to `oldest`."""
        table = np.zeros((oldest + 1, len(self.states)))
        np.add.at(table, (np.minimum(self.age, oldest), self.origin), amounts * (self.period == period))
        return table

    @property
    def is_entrant(self) -> Flags:
        """Flags the accounts that are known to be new, since the period before theirs has snapshots."""
        return self.is_new & np.append(False, self.present[:-1])[self.period]

    def entrants(self) -> tuple[Floats, Floats]:
        """Return the periods whose entrants are known, and their entrants as (periods, states).

        The first period's accounts are stock, and those after an absent period cannot be told from it.
        """
        table = np.zeros((len(self.present), len(self.states)))
        np.add.at(table, (self.period, self.origin), self.n * self.is_new)
        known = np.flatnonzero(self.present[1:] & self.present[:-1]) + 1
        return known.astype(float), table[known]
