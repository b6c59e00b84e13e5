"""Estimates one forecast's matrices, inflow and entry mix from a portfolio's history."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyscore.errors import InputError, listing
from pyscore.findings import Finding
from pyscore.fit.kinds.vortex import matrices
from pyscore.fit.kinds.vortex.ageing import matrices_by_age
from pyscore.fit.kinds.vortex.given import given_inflow, given_matrix, with_what_is_given
from pyscore.fit.kinds.vortex.history import History, ListedEntrants
from pyscore.fit.kinds.vortex.inflow import fit_entry, fit_inflow
from pyscore.fit.kinds.vortex.money import Money, entry_balances
from pyscore.messages import Message, fragment
from pyscore.model.base import Flags
from pyscore.model.kinds.vortex.model import InflowFit
from pyscore.model.kinds.vortex.variant import Ages, Moves, Variant
from pyscore.settings.kinds.vortex import VortexSettings


@dataclass(frozen=True)
class Estimate:
    """A forecast with what its estimation found. `money` is what a scenario needs to stress its balances."""

    variant: Variant
    inflow_fit: InflowFit
    findings: list[Finding]
    money: Money | None = None


@dataclass(frozen=True)
class Estimator:
    """Estimates the base, a segment or a back-test, all with the same classes and bands of age."""

    settings: VortexSettings
    states: list[str]
    is_default: Flags
    ages: Ages

    def from_snapshots(self, history: History, type: Any, name: str, pooled: Variant | None = None) -> Estimate:
        """Estimate what is not given. A segment has no money, and takes the rows with no moves from `pooled`."""
        settings = self.settings
        given = settings.given
        counts = np.array(history.transitions().accounts)
        periods, entrants = history.entrants()
        if given is not None and given.inflow is not None:
            fitted = given_inflow(given.inflow)
        elif len(periods) or not isinstance(settings.inflow, str):
            fitted = fit_inflow(settings.inflow, periods, entrants.sum(axis=1))
        else:
            raise InputError("there are too few periods to fit the inflow on. Supply more, or set `inflow` to a plan.")
        findings = fitted.findings
        if given is None:
            matrix = matrices.from_counts(counts, np.array(pooled.matrix) if pooled else None)
            findings += self._on_unseen_moves(counts.sum(axis=1) == 0, pooled is not None)
        else:
            matrix = given_matrix(given, self.states)
        if fitted.inflow.plan and not entrants.any() and (given is None or given.entry is None):
            no_entrants_seen = Message(
                "no_entrants_seen", "no entrant was seen, so planned ones all join '{state}'.", state=self.states[0]
            )
            findings.append(Finding.note(no_entrants_seen))
        parts = fit_entry(periods, entrants, settings.entry_mix == "converging")
        by_band = matrix[None]
        if history.book.age is not None:
            by_band = matrices_by_age(history, self.ages, matrix, pooled.accounts if pooled else None)
            parts["by_age"] = Moves(matrices=by_band.tolist())
        money = None
        if history.book.balance is not None and pooled is None:
            money = Money.of(history, self.ages, by_band, self.is_default, is_given=given is not None)
            parts |= {"money": Moves(matrices=money.matrices().tolist()), "entry_balance": entry_balances(history)}
        variant = Variant(
            type=type, name=name, matrix=matrix.tolist(), inflow=fitted.inflow, steps=settings.horizon, **parts
        )
        return Estimate(with_what_is_given(variant, given) if given else variant, fitted.fit, findings, money)

    def without_snapshots(self, listed: ListedEntrants | None) -> Estimate:
        """Take the base as given, with the inflow fitted to a table of entrants if there is one."""
        settings = self.settings
        given = settings.given
        assert given is not None
        if listed is None:
            assert given.inflow is not None
            fitted = given_inflow(given.inflow)
        else:
            fitted = fit_inflow(settings.inflow, listed.periods, listed.counts)
            given = given.model_copy(update={"elapsed": int(listed.periods[-1])})
        matrix = given_matrix(given, self.states).tolist()
        variant = Variant(
            type="base", name="base", matrix=matrix, inflow=fitted.inflow, entry=[], steps=settings.horizon
        )
        return Estimate(with_what_is_given(variant, given), fitted.fit, fitted.findings)

    def _on_unseen_moves(self, is_unseen: Flags, is_segment: bool) -> list[Finding]:
        if not is_unseen.any():
            return []
        no_moves_seen = Message(
            "no_moves_seen",
            "no account was seen to move from {states}, so any that get there are taken to {rule}.",
            states=listing([state for state, unseen in zip(self.states, is_unseen, strict=True) if unseen]),
            rule=fragment("move as in the whole portfolio") if is_segment else fragment("stay there"),
        )
        return [Finding.note(no_moves_seen)]
