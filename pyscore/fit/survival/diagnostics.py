"""Concordance, Cox-Snell residuals and the test of proportional hazards."""

from dataclasses import replace

import numpy as np

from pyscore.fit.survival.partial_likelihood import PartialLikelihood
from pyscore.fit.survival.risk_sets import RiskSets
from pyscore.fit.survival.spells import Spells, Study
from pyscore.model.base import Codes, Flags, Floats
from pyscore.model.decisions import TIE_DECIMALS
from pyscore.model.survival.hazards import Curves
from pyscore.model.survival.model import CoxSnell, HazardTest

_POINTS_KEPT = 60
ALL_FEATURES = "(all)"


def samples_of(study: Study) -> dict[str, Flags]:
    in_test = study.known & study.table.in_test & (study.spells.stratum >= 0) & (study.spells.weights > 0)
    return {"train": study.training.rows, "test": in_test}


def concordance(spells: Spells, risk: Floats) -> float | None:
    """Harrell's C: of the pairs of an event and a row that outlasts it, the share in which the event is the riskier."""
    if not spells.event.any():
        return None
    sets = RiskSets(spells)
    # A row is compared with the events at first <= j < until: not with those tied with its own.
    until = sets.last - spells.event
    late = sets.first > 0
    positions = np.concatenate([until, sets.first[late]])
    weights = np.concatenate([spells.weights, -spells.weights[late]])
    rounded = np.round(risk, TIE_DECIMALS)
    risks, asking = np.concatenate([rounded, rounded[late]]), rounded[sets.events]
    comparable = sets.deaths @ np.cumsum(np.bincount(positions, weights, sets.size + 1)[:0:-1])[::-1]
    if comparable <= 1e-9 * spells.weights.sum():
        return None
    # Each event asks twice, before and after the rows of equal risk, so that ties count half.
    order = np.argsort(np.concatenate([asking, risks, asking]), kind="stable")
    none, half = np.zeros(len(asking)), spells.weights[sets.events] / 2
    keys = np.concatenate([sets.own, positions, sets.own])[order]
    offered, asked = np.concatenate([none, weights, none])[order], np.concatenate([half, 0 * weights, half])[order]
    return float(_earlier_and_greater(keys, offered, asked) / comparable)


def _earlier_and_greater(keys: Codes, offered: Floats, asked: Floats) -> float:
    """The sum of offered[i] x asked[j] over i < j with keys[i] > keys[j], one bit of the keys at a time."""
    total, keys = 0.0, keys.astype(np.min_scalar_type(-int(keys.max()) - 1))
    for bit in reversed(range(int(keys.max()).bit_length())):
        is_set = (keys >> bit) & 1 == 1
        running = np.cumsum(offered * is_set)
        # Stable partitions keep the keys that agree on all higher bits together, and in their first order.
        starts = np.flatnonzero(np.diff(keys >> (bit + 1), prepend=-1))
        asking = asked * ~is_set
        total += asking @ running - np.add.reduceat(asking, starts) @ np.where(starts > 0, running[starts - 1], 0)
        order = np.concatenate([np.flatnonzero(~is_set), np.flatnonzero(is_set)])
        keys, offered, asked = keys.take(order), offered.take(order), asked.take(order)
    return float(total)


def cox_snell(study: Study, curves: Curves) -> CoxSnell:
    before = (
        0.0
        if study.spells.entry is None
        else np.where(study.spells.entry > 0, curves.cum_hazard(study.spells.entry), 0)
    )
    residuals = (curves.cum_hazard(study.spells.time) - before)[study.training.rows]
    event, weights = study.train.event, study.train.weights
    if study.subjects is not None:
        # It is a subject's whole exposure that is a unit exponential, not each of its rows.
        _, first, own = np.unique(study.subjects[study.training.rows], return_index=True, return_inverse=True)
        residuals, event, weights = (
            np.bincount(own, residuals).astype(float),
            np.bincount(own, event) > 0,
            weights[first],
        )
    times, own = np.unique(residuals[event], return_inverse=True)
    at_risk = _weight_from(times, residuals, weights)
    cum_hazard = np.cumsum(np.minimum(np.bincount(own, weights[event]) / at_risk, 1))
    kept = np.unique(
        np.linspace(0, len(times) - 1, _POINTS_KEPT + 1)[: -1 if len(times) > _POINTS_KEPT else None].astype(int)
    )
    return CoxSnell(residuals=times[kept].tolist(), cum_hazard=cum_hazard[kept].tolist())


def _weight_from(times: Floats, values: Floats, weights: Floats) -> Floats:
    """The weight of the values at or over each time."""
    if np.ptp(weights) == 0:
        return weights[0] * (len(values) - np.searchsorted(np.sort(values), times))
    order = np.argsort(values)
    return np.cumsum(weights[order][::-1])[::-1][np.searchsorted(values[order], times)]


def hazard_tests(sets: RiskSets, found: PartialLikelihood, residuals: Floats, features: list[str]) -> list[HazardTest]:
    """Score tests for effects that drift with the Kaplan-Meier failure share, as R's cox.zph."""
    pooled = RiskSets(replace(sets.spells, stratum=0 * sets.spells.stratum)) if sets.spells.stratum.any() else sets
    failed = (
        1 - np.concatenate([[1.0], np.cumprod(1 - pooled.nelson_aalen())])[np.searchsorted(pooled.times, sets.times)]
    )
    failed -= np.average(failed, weights=sets.deaths)
    plain, mixed, squared = (found.information(failed**power) for power in range(3))
    explained = np.linalg.solve(plain, mixed)
    weights = sets.spells.weights[sets.events]
    score = residuals @ (weights * failed[sets.own]) - explained.T @ (residuals @ weights)
    variance = squared - mixed @ explained
    tests = []
    for feature in [*dict.fromkeys(features), ALL_FEATURES]:
        own = [index for index, each in enumerate(features) if feature in (each, ALL_FEATURES)]
        spreads, axes = np.linalg.eigh(variance[np.ix_(own, own)])
        testable = spreads > 1e-10 * np.abs(plain).max()
        if testable.any():
            statistic = np.sum((axes.T @ score[own])[testable] ** 2 / spreads[testable])
            tests.append(HazardTest(feature=feature, chi_square=statistic, df=int(testable.sum())))
    return tests
