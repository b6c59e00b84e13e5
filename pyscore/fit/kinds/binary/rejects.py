"""Reject inference: eight ways to let the applicants who were turned down into the fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from pyscore.errors import InputError, concerning
from pyscore.findings import Finding
from pyscore.fit.data.accepts_and_rejects import Stacked
from pyscore.fit.data.table import Table, TableColumns, find_column, read_column, read_weights
from pyscore.fit.frozen.cutoffs import Ranking
from pyscore.fit.kinds.binary.estimate import Estimate, estimate
from pyscore.fit.kinds.binary.sample import Observed, Sample
from pyscore.fit.regression.design import INTERCEPT
from pyscore.messages import Message
from pyscore.model.base import Flags, Floats
from pyscore.model.interface import Model
from pyscore.model.kinds.binary import RejectBand
from pyscore.model.kinds.survival.model import SurvivalModel
from pyscore.model.summaries import Coefficient
from pyscore.model.terms import Term
from pyscore.progress import Progress
from pyscore.settings.decisions import CutoffSettings
from pyscore.settings.kinds.binary import BinarySettings

# No accepted row stands for more than this many applicants: one with a pd near 1 would take over the fit.
MOST_MULTIPLIER = 100.0


@dataclass(frozen=True)
class Applicants:
    """A model's own rows, the rejects if it has them, and the models published before it."""

    table: Table
    rejects: Table | None
    models: Mapping[str, Model]


class RejectInference:
    """Infers the rejects' outcomes from the `first` fit, on the accepts alone.

    Its arrays hold the accepts' rows and then the rejects'.
    """

    def __init__(self, settings: BinarySettings, observed: Observed, applicants: Applicants, first: Estimate) -> None:
        assert settings.rejects is not None and applicants.rejects is not None and observed.sample.classes is not None
        self._settings = settings
        self._reject_settings = settings.rejects
        self._observed = observed
        self._models = applicants.models
        self._rejects = applicants.rejects
        size = applicants.table.size
        self._table = Stacked(applicants.table, self._rejects, self._reject_settings.source)
        self._is_reject = np.arange(self._table.size) >= size
        has_weight = observed.weight is not None and observed.weight.casefold() in map(
            str.casefold, self._rejects.types
        )
        weight = find_column(self._rejects, observed.weight or "") if has_weight else None
        # Only the training share of the accepts is fitted on, so the same share of the rejects joins them.
        self._share = observed.sample.weights.sum() / observed.weights[observed.known].sum()
        of_rejects = read_weights(self._rejects, weight, np.ones(self._rejects.size, bool))
        self._weights = np.append(observed.sample.weights, of_rejects * self._share)
        self._classes = np.append(observed.sample.classes, np.full(self._rejects.size, np.nan))
        self._features = list(first.predictor.inputs())
        total = first.predictor.total(TableColumns(self._table, first.predictor.inputs()), self._table.size)
        self._pd = first.link.pd(total)
        self._accepts = ~self._is_reject & (self._weights > 0)
        self._ranking = Ranking(total[self._accepts], self._weights[self._accepts])
        self._decile, self._band = (
            self._ranking.deciles(parts).assign(total) for parts in (10, self._reject_settings.bands)
        )
        self.findings: list[Finding] = []

    def _sample(self, classes: Floats, weights: Floats) -> Sample:
        accepts = self._observed.sample
        accounts = (
            None
            if accepts.accounts is None
            else np.append(accepts.accounts, accepts.accounts.max() + 1 + np.arange(self._rejects.size))
        )
        weights = np.where(np.isnan(classes), 0, weights)
        multipliers = weights if accepts.is_sampled else None
        return Sample(self._table, accepts.roles, classes, weights, multipliers, accounts, accepts.is_sampled)

    def enlarged(self, random: np.random.Generator, progress: Progress) -> Sample:
        """Return the sample of all applicants: with the rejects' outcomes inferred, or with the accepts weighted up."""
        method = self._reject_settings.method
        if method in ("augment", "reweight"):
            chance = 1 - self._pd if method == "augment" else self._chance_of_acceptance(random, progress)
            if capped := int(np.sum(self._accepts & (chance < 1 / MOST_MULTIPLIER))):
                accept_weights_capped = Message(
                    "accept_weights_capped",
                    "{accepts:,} accepts would each stand for over {limit:g} applicants, and are held to that.",
                    accepts=capped,
                    limit=MOST_MULTIPLIER,
                )
                self.findings.append(Finding.note(accept_weights_capped))
            return self._sample(self._classes, self._weights).multiplied(1 / np.maximum(chance, 1 / MOST_MULTIPLIER))
        inferred = {
            "reclassify": lambda: np.ones(len(self._pd)),
            "fuzzy": lambda: np.minimum(self._pd * self._reject_settings.factor, 1),
            "extrapolate": self._by_cutoff,
            "parcel": lambda: self._parcelled(random),
            "bureau": self._from_bureau,
            "survival": self._by_median_time,
        }[method]()
        return self._sample(np.where(self._is_reject, inferred, self._classes), self._weights)

    def _chance_of_acceptance(self, random: np.random.Generator, progress: Progress) -> Floats:
        """Return each applicant's chance of being accepted, by a model of the same form."""
        shape = self._settings.model_dump(
            include={"kind", "source", "target", "features", "exclude", "feature", "binning", "interactions"},
            exclude_unset=True,
        )
        with concerning("the model of acceptance"):
            estimated = estimate(
                type(self._settings).model_validate(shape),
                self._sample(self._is_reject.astype(float), self._weights),
                random,
                progress,
                False,
            )
        return 1 - estimated.link.pd(estimated.totals())

    def _by_cutoff(self) -> Floats:
        """Class as bad every applicant whose PD reaches the cut-off that the rule gives on the accepts."""
        weights = self._weights[self._accepts]
        bads = weights * self._classes[self._accepts]
        rule = self._reject_settings.cutoff or CutoffSettings(rule="ks")
        return (self._pd >= self._ranking.cutoff(rule, self._pd[self._accepts], weights - bads, bads)).astype(float)

    def _parcelled(self, random: np.random.Generator) -> Floats:
        """Class rejects as bad at random, in each band of risk at the accepts' bad rate times `factor`."""
        classes = np.zeros(len(self._pd))
        order = self._table.order_of(self._features)
        for band in np.unique(self._band[self._is_reject]):
            accepts = self._accepts & (self._band == band)
            rate = min(
                self._reject_settings.factor * np.average(self._classes[accepts], weights=self._weights[accepts]), 1
            )
            rows = random.permutation(order[(self._is_reject & (self._band == band))[order]])
            weights = self._weights[rows] / self._share
            # Whole rows, but for a weighted one that straddles the band's count of bads.
            wanted = round(rate * weights.sum())
            parts = (wanted - np.cumsum(weights) + weights) / np.where(weights > 0, weights, 1)
            classes[rows] = np.clip(parts, 0, 1).round(9)
        return classes

    def _from_bureau(self) -> Floats:
        """Read the rejects' classes from their own column of outcomes."""
        outcome = self._observed.outcome
        assert outcome is not None
        with concerning(f"the source '{self._reject_settings.source}'"):
            column = find_column(self._rejects, self._reject_settings.outcome or "")
        is_comparable = (self._rejects.types[column] == "number") == (outcome.input == "number")
        classes = (
            outcome.read(read_column(self._rejects, column, outcome.input)) if is_comparable else np.full(1, np.nan)
        )
        if np.isnan(classes).all():
            raise InputError(
                f"'{column}' holds none of the target's good and bad values. Code it as '{outcome.column}' is."
            )
        if unknown := int(np.isnan(classes).sum()):
            rejects_without_outcome = Message(
                "rejects_without_outcome",
                "{rejects:,} rejects have no outcome in '{column}', and are left out.",
                rejects=unknown,
                column=column,
            )
            self.findings.append(Finding.note(rejects_without_outcome))
        return np.append(np.zeros(len(self._pd) - len(classes)), classes)

    def _by_median_time(self) -> Floats:
        """Class an applicant as bad unless the lower 90% limit of its median time exceeds the accepts' median."""
        model = self._models[self._reject_settings.model or ""]
        if not isinstance(model, SurvivalModel) or model.median_spread is None:
            raise InputError(
                f"'{self._reject_settings.model}' gives no interval for a median time. "
                "Name a fitted model of the kind aft."
            )
        columns = TableColumns(self._table, model.hazard.inputs())
        log_medians = np.log(model.hazard.of(columns, self._table.size).median())
        lower = log_medians - ndtri(0.95) * np.sqrt(model.median_spread.variance(columns, self._table.size))
        typical = np.quantile(
            log_medians[self._accepts], 0.5, weights=self._weights[self._accepts], method="inverted_cdf"
        )
        return 1.0 * (lower <= typical)

    def bands(self, sample: Sample, after: Floats) -> list[RejectBand]:
        """Compare the accepts and the rejects in each decile of the first fit.

        `after` is every applicant's final PD.
        """
        bands = []

        def mean(values: Floats | None, rows: Flags) -> float | None:
            assert values is not None
            rows = rows & ~np.isnan(values) & (self._weights > 0)
            return float(np.average(values[rows], weights=self._weights[rows])) if rows.any() else None

        for decile in np.unique(self._decile[self._accepts]):
            in_decile = self._decile == decile
            bands.append(
                RejectBand(
                    decile=decile,
                    accepts=self._weights[in_decile & self._accepts].sum(),
                    accepts_bad_rate=mean(self._classes, in_decile & self._accepts),
                    rejects=self._weights[in_decile & self._is_reject].sum() / self._share,
                    inferred_bad_rate=mean(sample.classes, in_decile & self._is_reject),
                    mean_pd_before=mean(self._pd, in_decile) or 0.0,
                    mean_pd_after=mean(after, in_decile) or 0.0,
                )
            )
        return bands


def _comparable(first: Estimate, final: Estimate) -> list[Coefficient]:
    """Return the coefficients of the first fit that can be set beside the final one's.

    Rejects can move a spline's first knot or a reference level, and so change what its effects are measured from.
    """
    now = {term.feature: _origin(term) for term in final.predictor.terms}
    moved = {
        term.feature for term in first.predictor.terms if term.feature in now and now[term.feature] != _origin(term)
    }
    if moved:
        moved.add(INTERCEPT)
    return [coefficient for coefficient in first.coefficients if coefficient.feature not in moved]


def _origin(term: Term) -> object:
    """Return what a term's effects are measured from: its first knot, or its reference level."""
    if term.line:
        return term.line.knots[:1]
    return None if term.reference is None else term.bins[term.reference].label


def with_rejects(
    settings: BinarySettings,
    observed: Observed,
    applicants: Applicants,
    random: np.random.Generator,
    progress: Progress,
    tested: bool = True,
) -> Estimate:
    """Fit on the accepts, infer the rejects from that fit, and fit again on all applicants."""
    first = estimate(settings, observed.sample, random, progress, tested=False)
    inference = RejectInference(settings, observed, applicants, first)
    sample = inference.enlarged(random, progress)
    final = estimate(settings, sample, random, progress, tested)
    final.terms.findings += inference.findings
    return replace(
        final,
        applicants=sample,
        extra_fields=final.extra_fields
        | {
            "accepts_only": _comparable(first, final),
            "reject_bands": inference.bands(sample, final.link.pd(final.totals())),
        },
    )
