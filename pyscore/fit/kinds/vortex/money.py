"""How balances move between classes, are repaid and are written off."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from pyscore.findings import Finding
from pyscore.fit.kinds.vortex.history import History
from pyscore.messages import Message
from pyscore.model.base import Flags, Floats
from pyscore.model.kinds.vortex.variant import Ages

# Of this many snapshots in default, some would be followed by a write-off.
_MANY_IN_DEFAULT = 100


@dataclass(frozen=True)
class Money:
    """What becomes of a class's opening balance. Each array is (bands, classes, classes + 1), with the exit last.

    `shares` is the part that makes each move, `closing` what that is a period later, and `lost` what is written off.
    """

    shares: Floats
    closing: Floats
    lost: Floats

    @classmethod
    def of(cls, history: History, ages: Ages, accounts: Floats, is_default: Flags, is_given: bool) -> Self:
        """Measure the moves of balances. `accounts` are the bands' matrices of accounts.

        A balance is written off if it leaves from a default class, or falls to nothing from or in one. Where no
        balance was seen, and for a matrix that `is_given`, it moves as the accounts do.
        """
        amounts = (history.balance, history.next_balance, history.emptied)
        opening, closing, emptied = (np.maximum(history.by_band(amount, ages.starts), 0) for amount in amounts)
        leaves_from_default = np.zeros_like(opening[0])
        leaves_from_default[:, -1] = is_default
        lost = opening * leaves_from_default + emptied * (is_default[:, None] | np.append(is_default, False))
        totals = opening.sum(axis=-1, keepdims=True)
        is_measured = (totals > 0) & (not is_given)
        growth = _ratio(closing.sum(axis=0), opening.sum(axis=0), 1.0)
        loss = _ratio(lost.sum(axis=0), opening.sum(axis=0), leaves_from_default)
        pairs = ((opening, accounts), (closing, accounts * growth), (lost, accounts * loss))
        return cls(*(np.where(is_measured, _ratio(seen, totals, 0.0), otherwise) for seen, otherwise in pairs))

    def matrices(self, stress: Callable[[Floats], Floats] = np.asarray) -> Floats:
        """Return each band's matrix of money, whose last column is the share written off.

        A `stress` changes the shares of the moves, and each move's balance then grows or falls as it did.
        """
        shares = stress(self.shares)
        factors = _ratio(shares, self.shares, 1.0)
        # A stress can give a share to a move that was never seen. That balance keeps its size.
        unseen = np.where(self.shares > 0, 0, shares)
        lost = (self.lost * factors).sum(axis=-1, keepdims=True)
        return np.concatenate([(self.closing * factors + unseen)[..., :-1], lost], axis=-1)


def _ratio(part: Floats, whole: Floats, otherwise: Floats | float) -> Floats:
    return np.where(whole > 0, part / np.where(whole > 0, whole, 1), otherwise)


def entry_balances(history: History) -> list[float]:
    """Return the entrants' mean balance by class. A class that none entered takes the mean of its accounts."""
    size = len(history.states)
    means: Floats | float = 0.0
    for rows in (np.ones(len(history.n), bool), history.is_entrant):
        balances, n = (
            np.bincount(history.origin, amounts * rows, size) for amounts in (history.balance, history.n_with_balance)
        )
        means = _ratio(np.maximum(balances, 0), n.astype(float), means)
    return list(np.asarray(means).tolist())


def on_the_money(history: History, money: Money, is_default: Flags) -> list[Finding]:
    """Return findings on entrants that come with no balance, and on write-offs that cannot be seen."""
    findings = []
    entrants = history.where(history.is_entrant)
    with_balance = entrants.n_with_balance[entrants.balance > 0].sum()
    if with_balance < entrants.n.sum() / 2:
        drawn_from_nothing = Message(
            "drawn_from_nothing",
            "accounts enter with no balance and draw it later, which the forecast in money misses. Leave out the rows "
            "before an account's first balance in a `query` source.",
        )
        findings.append(Finding.warning(drawn_from_nothing, history.book.balance))
    in_default = history.by_band(history.n, [0])[0, is_default].sum()
    if not is_default.any():
        no_default_class = Message(
            "no_default_class",
            "no class is in default, so `written_off` is NULL and losses count as `repaid`. Set `default_states`.",
        )
        findings.append(Finding.warning(no_default_class))
    elif not money.lost.any():
        no_write_offs = Message(
            "no_write_offs",
            "no balance was seen to leave a default class, so none is forecast to be written off. If written-off "
            "accounts stay listed, leave out their rows in a `query` source.",
        )
        findings.append((Finding.warning if in_default >= _MANY_IN_DEFAULT else Finding.note)(no_write_offs))
    return findings
