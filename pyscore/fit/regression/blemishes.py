"""Keeps a few odd rows from stopping a fit: their level is pooled or their feature left out, with a finding."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Literal, TypeVar

import numpy as np

from pyscore.errors import FeatureError, listing
from pyscore.findings import Finding
from pyscore.fit.regression.collinearity import repeated_features
from pyscore.fit.regression.encoding import Encoded
from pyscore.fit.regression.separation import SeparationError
from pyscore.fit.regression.steps import Terms
from pyscore.fit.regression.terms import Training
from pyscore.messages import Message, fragment
from pyscore.model.terms import Bin

T = TypeVar("T")
# What leaves a level with no finite estimate: having one class, having no event, or nothing that its counts show.
Flaw = Literal["one class", "no event", "none"]

# A level is tiny if it has at most this many rows, and at most `_MAX_SHARE` of the training weight.
_FEW_ROWS = 10
_MAX_SHARE = 0.2
# A larger level is still a blemish if one in this many of its size would have a single class by accident.
_BY_CHANCE = 1000


def despite_blemishes(
    fit: Callable[[], T], terms: Terms, training: Training, flaw: Flaw, picks_its_own: bool = False
) -> T:
    """Return the result of `fit`, after pooling or dropping the small levels in `terms` that would stop it.

    `fit` must read `terms`, which are changed until it works. Real separation and collinearity still raise,
    unless the model `picks_its_own` features, and so can leave out those that repeat others or separate.
    """
    blemishes = _Blemishes(terms, training, flaw)
    if flaw != "none":
        for encoded in list(terms.encoded):
            blemishes.remove(encoded, blemishes.is_flawed)
    while True:
        try:
            return fit()
        except FeatureError as error:
            culprits = [suspect for suspect in terms.encoded if suspect.term.feature in error.features]
            is_changed = picks_its_own and leave_out_twins(terms, training)
            if is_changed or any(blemishes.remove(culprit, blemishes.is_tiny) for culprit in culprits):
                continue
            if not (picks_its_own and culprits and isinstance(error, SeparationError)):
                raise
            _leave_out_separating(terms, culprits, training)


def _leave_out_separating(terms: Terms, culprits: list[Encoded], training: Training) -> None:
    """Drop the weakest of the features that separate. It is a warning if it sets much of a class apart alone."""
    term = min((culprit.term for culprit in culprits), key=lambda term: round(term.iv, 9))
    if others := [culprit.term.feature for culprit in culprits if culprit.term is not term]:
        reason = fragment("together with {features}, it splits good rows from bad", features=listing(others, 3))
        terms.drop(term.feature, reason)
        return
    terms.drop(term.feature, fragment("it splits good rows from bad"))
    pure = [bin for bin in term.bins if bin.one_class]
    bads = sum(bin.events or 0 for bin in pure)
    shares = (bads / training.totals.events, (sum(bin.n for bin in pure) - bads) / training.totals.goods)
    if term.line is not None or max(shares) > _MAX_SHARE:
        separating_feature = Message(
            "separating_feature",
            "'{feature}' splits good rows from bad, so it has no finite effect and the card does without it. If it is "
            'known only after the outcome, add it to `exclude`. If not, `correction = "firth"` keeps it.',
            feature=term.feature,
        )
        terms.findings.append(Finding.warning(separating_feature, term.feature))


def leave_out_twins(terms: Terms, training: Training) -> bool:
    """Drop each binned feature whose WoE repeats that of stronger ones, and return whether there were any."""
    binned = sorted(
        (encoded for encoded in terms.encoded if encoded.term.encoding == "woe"),
        key=lambda encoded: -round(encoded.term.iv, 9),
    )
    twins = repeated_features(binned, training.rows, training.weights)
    for feature, others in twins.items():
        terms.drop(feature, fragment("its bins repeat those of {features}", features=listing(others, 3)))
    return bool(twins)


class _Blemishes:
    """Finds the levels that are too small for an estimate, and mends `terms` in place."""

    def __init__(self, terms: Terms, training: Training, flaw: Flaw) -> None:
        self._terms = terms
        self._training = training
        self._flaw = flaw
        self._totals = training.totals

    def is_tiny(self, level: Bin) -> bool:
        return self._training.as_rows(level.n) <= _FEW_ROWS and level.n <= _MAX_SHARE * self._totals.n

    def is_flawed(self, level: Bin) -> bool:
        """Return whether a level has no finite estimate, and is small enough for that to be an accident."""
        has_no_event = (level.events or 0) <= 1e-11 * level.n
        if not (level.one_class and (has_no_event or self._flaw == "one class")):
            return False
        share = (self._totals.goods if has_no_event else self._totals.events) / self._totals.n
        is_by_chance = self._training.as_rows(level.n) * math.log(share) >= -math.log(_BY_CHANCE)
        return self.is_tiny(level) or (is_by_chance and level.n <= _MAX_SHARE * self._totals.n)

    def remove(self, encoded: Encoded, is_blemish: Callable[[Bin], bool]) -> bool:
        """Pool the feature's levels that are blemishes, or drop it if too little is left. Return whether it had any."""
        term = encoded.term
        odd = self._odd_rows(encoded)
        if odd is not None and is_blemish(odd):
            self._terms.drop(
                term.feature, fragment("it is constant but for {rows:,.0f} training rows", rows=self._rows(odd))
            )
            return True
        if term.encoding == "woe":
            return False
        levels = [n for n, bin in enumerate(term.bins) if not bin.fallback and (term.line is None or n > 0)]
        if not (small := [n for n in levels if is_blemish(term.bins[n])]):
            return False
        hosts = [n for n in levels if n not in small]
        if term.cross and not (small := [n for n in small if n != term.reference]):
            return False
        if term.line is None and len(hosts) < 2:
            self._terms.drop(term.feature, fragment("it has no two levels with enough training rows"))
            return True
        pooled = {} if term.line else {n: 0 if term.cross else self._host(term.bins, n, hosts) for n in small}
        for n in small:
            where = (
                fragment("pooled with '{level}'", level=term.bins[pooled[n]].label)
                if pooled
                else fragment("scored at the feature's mean")
            )
            small_level = Message(
                "small_level",
                "{feature}: '{level}' has {rows:,.0f} training rows, too few for an estimate of its own, and is "
                "{treatment}.",
                feature=term.feature,
                level=term.bins[n].label,
                rows=self._rows(term.bins[n]),
                treatment=where,
            )
            self._terms.findings.append(Finding.note(small_level, term.feature))
        bins = [bin.model_copy(update={"fallback": bin.fallback or n in small}) for n, bin in enumerate(term.bins)]
        reference = None if term.reference is None else pooled.get(term.reference, term.reference)
        earlier = {guest: pooled.get(host, host) for guest, host in encoded.hosts.items()}
        mended = replace(
            encoded, term=term.model_copy(update={"bins": bins, "reference": reference}), hosts=earlier | pooled
        )
        self._terms.encoded = [
            mended if encoded_term is encoded else encoded_term for encoded_term in self._terms.encoded
        ]
        return True

    def _rows(self, level: Bin) -> float:
        return max(self._training.as_rows(level.n), 1)

    def _odd_rows(self, encoded: Encoded) -> Bin | None:
        """Return, as one bin, the rows outside the feature's commonest bin or off the one value of its line."""
        term = encoded.term
        training = self._training
        if not term.is_sloped:
            usual = max(term.bins, key=lambda bin: bin.n)
            n = self._totals.n - usual.n
            events = self._totals.events - (usual.events or 0)
        elif encoded.line is not None and term.line and term.line.usual[0] == term.line.usual[1]:
            is_odd = (training.of(encoded.line) != term.line.usual[0]) & (training.of(encoded.codes) == 0)
            n = float(training.weights @ is_odd)
            events = float(training.event_weights @ is_odd)
        else:
            return None
        is_pure = min(events, n - events) <= 1e-9 * self._totals.n
        odd = Bin(
            type="range", label="", n=n, events=events if events > 1e-9 * self._totals.n else 0, one_class=is_pure
        )
        return odd if n > 1e-9 * self._totals.n else None

    def _host(self, bins: list[Bin], guest: int, hosts: list[int]) -> int:
        """Return the bin to pool a small one with: the next range, or else the level nearest in risk.

        The small one's rate is first shrunk towards the overall rate, by one event's worth of rows.
        """
        if bins[guest].type == "range":
            return min(hosts, key=lambda n: (bins[n].type != "range", abs(n - guest)))
        if not self._totals.events:
            return max(hosts, key=lambda n: bins[n].n)
        rows, events = (self._training.as_rows(weight) for weight in (bins[guest].n, bins[guest].events or 0))
        rate = (events + 1) / (rows + self._totals.n / self._totals.events)
        distances = [abs((bins[n].events or 0) / bins[n].n - rate) for n in hosts]
        return hosts[int(np.argmin(distances))]
