"""Gives a model of good against bad another cut-off, scale or costs, and keeps its coefficients."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyscore.errors import InputError
from pyscore.fit.data.adjustment import Adjustment, needs_the_training_rows
from pyscore.fit.data.table import Fitted, Table, TableColumns
from pyscore.fit.frozen.cutoffs import Ranking
from pyscore.fit.frozen.training_distribution import are_the_training_rows
from pyscore.fit.kinds.binary.classifier import (
    choose_cutoff,
    classifier_fields,
    cutoff_by,
    cutoff_rule,
    row_weights,
    scale_for,
    stakes_of,
)
from pyscore.fit.kinds.binary.estimate import estimate
from pyscore.fit.kinds.binary.frozen_measures import by_power, by_votes
from pyscore.fit.kinds.binary.reasons import just_approved
from pyscore.fit.kinds.binary.rejects import Applicants, RejectInference
from pyscore.fit.kinds.binary.sample import Observed, Sample, observe
from pyscore.fit.kinds.binary.whole_points import on_rounding, rounded, unrounded
from pyscore.model.base import Columns
from pyscore.model.decisions import ScoreCutoffs
from pyscore.model.kinds.binary import BinaryModel, Classifier, Scores, scores_of
from pyscore.model.kinds.ensemble import EnsembleModel
from pyscore.model.links import Link
from pyscore.model.training_distribution import Reference, UnknownRows
from pyscore.progress import Progress
from pyscore.settings.decisions import CutoffSettings
from pyscore.settings.kinds.binary import BinarySettings
from pyscore.settings.kinds.ensemble import EnsembleSettings

_AS_A_PD = "Give the cut-off as a PD"


@dataclass(frozen=True)
class _FitRows:
    """The rows of the fit. `applicants` also has the rejects, with their inferred outcomes."""

    observed: Observed
    applicants: Sample


def adjust_classifier(settings: BinarySettings | EnsembleSettings, model: Classifier, adjustment: Adjustment) -> Fitted:
    """Return the model as a fit on the same rows with these settings would have made it.

    Once those rows are gone, a cut-off's rule is applied to the distribution of their scores, which the fit froze.
    """
    binary = settings.member if isinstance(settings, EnsembleSettings) else settings
    changed = set(adjustment.changed)
    if changed & {"costs", "prevalence", "cutoff", "decision"}:
        model = model.model_copy(update={"stakes": stakes_of(binary)})
    is_whole = isinstance(model, BinaryModel) and (model.in_points or bool(binary.points and binary.points.round))
    rounds_anew = "points" in changed and is_whole
    # Another scale moves the rows that a `decision` in points approves.
    decides_anew = rounds_anew or changed & {"cutoff", "decision"} or ("points" in changed and model.score_cutoffs)
    rows = _fit_rows(binary, model, adjustment) if decides_anew else None
    if rounds_anew:
        assert isinstance(model, BinaryModel)
        if rows is None:
            raise needs_the_training_rows("a change to or from whole points", "Restore `points`")
        model = _with_decisions(binary, _rounded_anew(binary, model, rows), rows, adjustment.reference)
        return Fitted(model, rows.observed.known, _scores(model, rows.observed.sample.table).risk)
    if "points" in changed:
        model = model.model_copy(update={"scale": scale_for(binary)})
    return Fitted(_with_decisions(binary, model, rows, adjustment.reference) if decides_anew else model)


def _columns(model: Classifier, table: Table) -> Columns:
    return TableColumns(table, model.scoring_inputs())


def _scores(model: Classifier, table: Table) -> Scores:
    return model.scores(_columns(model, table), table.size)


def _fit_rows(settings: BinarySettings, model: Classifier, adjustment: Adjustment) -> _FitRows | None:
    """Return the rows of the fit if their scores and outcomes are still what they were, and otherwise None."""
    table = adjustment.fit_rows()
    with suppress(InputError):  # today's file may well lack the outcomes
        if table is None or adjustment.reference is None:
            return None
        observed = observe(settings, table)
        fitted = Fitted(model, observed.known, _scores(model, table).risk)
        if not are_the_training_rows(fitted, table, settings.weight, adjustment.reference):
            return None
        if settings.rejects is None:
            return _FitRows(observed, observed.sample)
        # The outcomes that were inferred are not stored, so they are inferred again in the same way.
        random = np.random.default_rng(settings.seed)
        quiet = Progress()
        applicants = Applicants(table, adjustment.rows_of(settings.rejects.source), adjustment.models)
        first = estimate(settings, observed.sample, random, quiet, tested=False)
        inference = RejectInference(settings, observed, applicants, first)
        everyone = inference.enlarged(random, quiet)
        bands = inference.bands(everyone, _scores(model, everyone.table).pd)
        rejects_now, rejects_then = ([band.rejects for band in listed] for listed in (bands, model.reject_bands))
        if len(rejects_now) == len(rejects_then) and np.allclose(rejects_now, rejects_then):
            return _FitRows(observed, everyone)
    return None


def _rounded_anew(settings: BinarySettings, model: BinaryModel, rows: _FitRows) -> BinaryModel:
    """Put a card on another scale, or round it, or stop rounding it. Its deciles follow the points."""
    exact = unrounded(model) if model.in_points else model.predictor
    scale = scale_for(settings)
    is_whole = bool(settings.points and settings.points.round)
    card = model.model_copy(
        update={"predictor": rounded(exact, scale) if is_whole else exact, "in_points": is_whole, "scale": scale}
    )
    table = rows.observed.sample.table
    training = rows.observed.sample.training
    scores = _scores(card, table)
    errors = scores.score - (scale.offset - scale.factor * exact.total(_columns(card, table), table.size))
    findings = [finding for finding in model.findings if finding.code != "coarse_points"]
    measured = classifier_fields(settings, rows.observed, scores, scale, [])
    names = ("deciles", "lift_intervals", "design_effect", "auc_at_fit", "auc_error_at_fit")
    frozen = {name: measured[name] for name in names}
    return card.model_copy(update=frozen | {"findings": findings + on_rounding(errors, training, scale)})


def _with_decisions(
    settings: BinarySettings, model: Classifier, rows: _FitRows | None, reference: Reference | None
) -> Classifier:
    """Choose the cut-off, and all that is measured at it."""
    update: dict[str, Any] = {
        "score_cutoffs": ScoreCutoffs(**settings.decision.model_dump()) if settings.decision else None
    }
    if rows is None or _lacks_applicants(settings, rows, reference):
        update["cutoff"] = _cutoff_without_rows(settings, model, reference)
    else:
        scores = _scores(model, rows.applicants.table)
        training = rows.applicants.training
        ranking = Ranking(training.of(scores.risk), training.weights)
        update["cutoff"] = choose_cutoff(settings, model.scale, scores, ranking, training, rows.observed)
    if isinstance(model, EnsembleModel):
        update |= _votes(settings, model, rows)
    elif isinstance(model, BinaryModel) and model.has_reasons:
        update["baselines"] = _baselines(settings, model, rows, update["cutoff"])
    return model.model_copy(update=update)


def _lacks_applicants(settings: BinarySettings, rows: _FitRows, reference: Reference | None) -> bool:
    """Return whether an approval rate is asked for, and the fit's rows with no outcome are gone."""
    is_asked = settings.cutoff is not None and settings.cutoff.rule == "approval_rate" and settings.rejects is None
    return is_asked and reference is not None and reference.has_unknown_rows and bool(rows.observed.known.all())


def _cutoff_without_rows(settings: BinarySettings, model: Classifier, reference: Reference | None) -> float | None:
    """Return the cut-off that the rule gives on the frozen distribution of the training scores, or raise."""
    if (rule := cutoff_rule(settings, model.scale, model.outcome is not None)) is None:
        return None
    if rule.rule == "fixed":
        return rule.value
    # The frozen distribution has no rejects. Earlier formats lack its outcomes, and format 1 its population.
    if (
        reference is None
        or model.reject_bands
        or model.accepts_only
        or reference.population != model.population
        or not (reference.bad_shares or rule.rule == "approval_rate")
    ):
        raise needs_the_training_rows(f"the cut-off rule '{rule.rule}'", _AS_A_PD)
    frozen: Reference | UnknownRows = reference
    if rule.rule == "approval_rate" and reference.unknown is not None and reference.has_unknown_rows:
        frozen = reference.unknown
    if not frozen.risks:
        raise needs_the_training_rows(f"the cut-off rule '{rule.rule}'", _AS_A_PD)
    risks = np.array(frozen.risks)
    shares = np.array(frozen.shares)
    bads = np.zeros(len(risks)) if rule.rule == "approval_rate" else np.array(reference.bad_shares)
    link, in_points = (model.link, model.in_points) if isinstance(model, BinaryModel) else (Link(), False)
    pd = scores_of(-risks if in_points else risks, link, in_points, model.scale).pd
    return Ranking(risks, shares).cutoff(rule, pd, np.maximum(shares - bads, 0), bads)


def _baselines(
    settings: BinarySettings, model: BinaryModel, rows: _FitRows | None, cutoff: float | None
) -> dict[str, dict[str, float]]:
    """Return each feature's mean effect in the training rows, and in those that now only just pass."""
    if rows is None:
        return {name: means for name, means in model.baselines.items() if name != "cutoff"}
    table = rows.applicants.table
    training = rows.applicants.training
    weights = row_weights(training, settings.population_rate)
    shares = model.shares(_columns(model, table))
    near = just_approved(training, weights, _scores(model, table), cutoff, settings.decision)
    return {
        name: {
            term.feature: float(np.average(training.of(share)[chosen], weights=weights[chosen]))
            for term, share in zip(model.predictor.terms, shares, strict=True)
        }
        for name, chosen in (("average", np.arange(len(weights))), ("cutoff", near))
        if len(chosen)
    }


def _votes(settings: BinarySettings, model: EnsembleModel, rows: _FitRows | None) -> dict[str, Any]:
    """Give the members their cut-offs. The resamples are not stored, so a rule is applied to all training rows."""
    rule = settings.cutoff or CutoffSettings(rule="ks")
    if rows is not None:
        table = rows.applicants.table
        training = rows.applicants.training
        pds = model.member_pds(_columns(model, table), table.size)
        cutoffs = [cutoff_by(rule, settings, pd, pd, training, rows.observed) for pd in pds]
        counts = by_votes(rows.observed, pds[:, : rows.observed.sample.table.size], cutoffs)
        powers = by_power(rows.observed, pds, lambda pd: cutoff_by(rule, settings, pd, pd, training, rows.observed))
    elif rule.rule == "fixed":
        cutoffs = [rule.value or 0.0] * len(model.members)
        counts = []
        powers = []
    else:
        raise needs_the_training_rows("the cut-off of each member", _AS_A_PD)
    members = [
        member.model_copy(update={"cutoff": cutoff}) for member, cutoff in zip(model.members, cutoffs, strict=True)
    ]
    by_the_members = {} if model.combiner.votes is None else {"cutoff": None, "score_cutoffs": None}
    return {"members": members, "by_votes": counts, "by_power": powers} | by_the_members
