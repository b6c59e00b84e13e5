"""Deciles and cut-offs at a horizon, allowing for censoring. sql/survival/outcomes.sql does the same on live rows."""

import numpy as np

from pyscore.errors import InputError
from pyscore.findings import Finding
from pyscore.fit.frozen.calibration import mean_pd_against
from pyscore.fit.frozen.cutoffs import Ranking, approval_cutoff
from pyscore.fit.kernels.ranking import auc_and_ks
from pyscore.fit.kernels.sorting import in_order_of
from pyscore.fit.kinds.survival.spells import Spells, Study
from pyscore.messages import fragment
from pyscore.model.base import Codes, Floats
from pyscore.model.decisions import Deciles
from pyscore.model.edges import tied
from pyscore.model.kinds.survival.clock import NEVER, until_maturity
from pyscore.model.kinds.survival.hazards import Curves, chance_between
from pyscore.model.kinds.survival.model import RankedRows
from pyscore.settings.decisions import CutoffSettings


def rank_at_horizon(
    study: Study, curves: Curves, horizon: float, rule: CutoffSettings | None
) -> tuple[Deciles, float | None, list[Finding]]:
    """Return the deciles and the cut-off of the training rows' PDs, and a warning if their mean is far off.

    A subject counts once, with the PD over the horizon from its first entry.
    """
    pd = _pd_from_entry(study, curves, horizon)
    rows, followed = _first_spells(study)
    ranking = Ranking(pd[rows], followed.weights)
    deciles = ranking.deciles()
    goods, bads = _weigh_outcomes(followed, deciles.assign(pd[rows]), horizon)
    has_both = study.clock.time is not None and goods.any() and bads.any()
    findings = _against_the_outcomes(study, pd[rows], followed.weights, goods + bads, bads, deciles) if has_both else []
    if rule is None and not has_both:
        return deciles, None, findings
    rule = rule or CutoffSettings(rule="ks")
    if rule.rule not in ("fixed", "approval_rate") and not has_both:
        raise InputError(
            f"the cut-off rule '{rule.rule}' needs rows with the event by the horizon and rows that outlast it. "
            "Change `horizon`, or give the cut-off as a PD."
        )
    unknown = ~study.known & ~study.table.in_test
    if rule.rule == "approval_rate" and study.subjects is None and unknown.any():
        sizes = study.raw.weights * (study.training.rows | unknown)
        return deciles, approval_cutoff(rule, pd, pd, sizes), findings
    goods = followed.weights - bads if rule.rule == "approval_rate" else goods
    return deciles, ranking.cutoff(rule, pd[rows], goods, bads), findings


def ranked_rows(study: Study, curves: Curves, horizon: float) -> RankedRows | None:
    """Return how these curves rank the training rows, or None unless both outcomes are seen by the horizon."""
    rows, followed = _first_spells(study)
    pd = _pd_from_entry(study, curves, horizon)[rows]
    deciles = Ranking(pd, followed.weights).deciles().assign(pd)
    goods, bads = _weigh_outcomes(followed, deciles, horizon)
    if not (goods.any() and bads.any()):
        return None
    is_seen = np.bincount(deciles, goods + bads) > 0
    shares = {
        name: (np.cumsum(np.bincount(deciles, weights))[is_seen] / weights.sum()).tolist()
        for name, weights in (("rows", goods + bads), ("goods", goods), ("bads", bads))
    }
    return RankedRows(auc=auc_and_ks(pd, goods, bads)[0], **shares)


def _pd_from_entry(study: Study, curves: Curves, horizon: float) -> Floats:
    starts = study.raw.starts
    return chance_between(curves, until_maturity(starts, study.terms), until_maturity(starts + horizon, study.terms))


def _against_the_outcomes(
    study: Study, pd: Floats, weights: Floats, known: Floats, bads: Floats, deciles: Deciles
) -> list[Finding]:
    numbers = deciles.assign(pd)
    weights = weights * (np.bincount(numbers, known) > 0)[numbers]
    fix = fragment("Check the model's form against `calibration`.")
    if study.subjects is not None:
        fix = fragment(
            "A PD holds each row's features fixed until the horizon, which is wrong for one that moves, as arrears "
            "do. Fit a scorecard on a source of `observations` instead, whose rows say if the account went bad in "
            "time."
        )
    # Rows that inherit weight from censored ones are less evidence than their weight says.
    n = study.training.as_rows(known.sum()) * float(weights @ bads / (bads @ bads))
    return mean_pd_against(float(weights @ pd / weights.sum()), float(bads.sum() / known.sum()), n, fix)


def _first_spells(study: Study, to_first_gap: bool = True) -> tuple[Codes, Spells]:
    """Return each training subject's first row, and the time from its entry to its first event or last sight.

    With `to_first_gap`, a subject is followed only until its rows first leave a gap.
    """
    rows = np.flatnonzero(study.training.rows)
    raw = study.training.of(study.raw)
    ends = raw.time
    if study.terms is not None:  # a loan that ran its term will never have the event
        ends = np.where(~raw.event & (raw.time >= study.training.of(study.terms)), NEVER, raw.time)
    if study.subjects is None:
        return rows, Spells(None, tied(ends - raw.starts), raw.event, raw.weights, raw.stratum)
    subjects = study.training.of(study.subjects)
    if np.any(np.diff(order := in_order_of(subjects, raw.time)) != 1):
        rows = rows[order]
        raw = raw[order]
        subjects = subjects[order]
        ends = ends[order]
    is_first = np.diff(subjects, prepend=-1) != 0
    firsts = np.flatnonzero(is_first)
    is_followed = np.ones(len(raw), bool)
    if to_first_gap:
        gaps = np.cumsum(~is_first & (raw.starts > np.roll(raw.time, 1)))
        is_followed = gaps == np.maximum.accumulate(gaps * is_first)
    first_event = np.minimum.reduceat(np.where(raw.event & is_followed, raw.time, np.inf), firsts)
    last_seen = np.maximum.reduceat(np.where(is_followed, ends, 0), firsts)
    duration = tied(np.minimum(first_event, last_seen) - raw.starts[firsts])
    return rows[firsts], Spells(None, duration, np.isfinite(first_event), raw.weights[firsts], raw.stratum[firsts])


def _weigh_outcomes(spells: Spells, deciles: Codes, horizon: float) -> tuple[Floats, Floats]:
    """Return each row's weight as a good and as a bad one at the horizon, each as (spells,).

    A row that is censored earlier hands its weight to those of its decile that outlast it: the inverse probability of
    censoring. A decile whose longest-followed row is so censored gets no weight.
    """
    is_bad = spells.event & (spells.time <= horizon)
    is_lost = ~spells.event & (spells.time < horizon)
    weights = np.zeros(len(spells))
    for decile in np.unique(deciles):
        rows = np.flatnonzero(deciles == decile)
        _, position = np.unique(np.minimum(spells.time[rows], horizon), return_inverse=True)
        leaving, lost = (np.bincount(position, spells.weights[rows] * part) for part in (1, is_lost[rows]))
        if lost[-1] == 0:
            later = np.append(np.cumsum(leaving[:0:-1])[::-1], 0)
            weights[rows] = spells.weights[rows] * np.cumprod(np.append(1, 1 + lost[:-1] / later[:-1]))[position]
    return weights * (~is_bad & ~is_lost), weights * is_bad


def history_cutoff(study: Study, linear_predictor: Floats, rule: float | str | CutoffSettings) -> float | None:
    """Return the cut-off on the history score, judged against whether a subject had the event at all.

    The score is exp of the mean linear predictor over a subject's rows, weighted by their length. None if the rule
    needs both outcomes and the subjects have one.
    """
    assert study.subjects is not None
    if isinstance(rule, float):
        return rule
    rule = CutoffSettings.model_validate({"rule": rule}) if isinstance(rule, str) else rule
    lengths = np.nan_to_num(study.raw.time - study.raw.starts)
    observed, weighted = (np.bincount(study.subjects, lengths * factor) for factor in (1, linear_predictor))
    rows, subjects = _first_spells(study, to_first_gap=False)
    numbers = study.subjects[rows]
    scored = observed[numbers] > 0
    log_scores = weighted[numbers][scored] / observed[numbers][scored]
    subjects = subjects[scored]
    bads = subjects.weights * subjects.event
    if rule.rule not in ("fixed", "approval_rate") and (subjects.event.all() or not subjects.event.any()):
        return None
    scores = np.exp(np.clip(log_scores, -700, 700))
    return Ranking(log_scores, subjects.weights).cutoff(rule, scores, subjects.weights - bads, bads, most=np.inf)
