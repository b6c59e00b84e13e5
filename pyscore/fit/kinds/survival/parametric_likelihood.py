"""The likelihood of accelerated failure time models, with or without an immune share."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from pyscore.fit.kernels.batches import Summed, products
from pyscore.fit.kernels.optimiser import Point, with_numeric_parameters
from pyscore.fit.kinds.survival.spells import Spells
from pyscore.fit.regression.design import Design
from pyscore.model.base import Flags, Floats
from pyscore.model.distributions import Law

PARTS = ("scale", "shape", "immune")
# Arrays of (rows,). A key lists the parts' predictors that its array is differentiated by, so () is the value.
Terms = dict[tuple[str, ...], Floats]
# The step of the difference by the generalised gamma's shape.
_NUDGE = 1e-5


class ParametricLikelihood(Summed):
    """The weighted sum over spells of ln f(time) for an event or ln S(time) otherwise, less ln S(entry).

    An event that is known only to lie in a window has ln(S(its start) - S(time)).
    The parameters are each part's coefficients in the order of `PARTS`, and last the generalised gamma's shape.
    """

    def __init__(self, law: Law, spells: Spells, designs: dict[str, Design]) -> None:
        self._law = law
        self._spells = spells
        self._designs = {part: designs[part] for part in PARTS if part in designs}
        ends = np.cumsum([design.width for design in self._designs.values()])
        self.slices = {
            part: slice(end - design.width, end)
            for (part, design), end in zip(self._designs.items(), ends, strict=True)
        }
        self.size = int(ends[-1]) + (1 if law.name == "gamma" else 0)
        super().__init__(self._of_rows, len(spells), self.size)

    def _of_rows(self, parameters: Floats, rows: slice) -> Point:
        blocks = {part: design.block(rows) for part, design in self._designs.items()}
        spells = self._spells[rows]
        if self._law.name != "gamma":
            return self._point(parameters, self._law, blocks, spells)
        return with_numeric_parameters(
            lambda coefficients, q: self._point(coefficients, replace(self._law, shape=q[0]), blocks, spells),
            parameters,
            1,
        )

    def scores(self, parameters: Floats) -> Floats:
        """Return the derivatives of each spell's log-likelihood, not weighted, as (parameters, spells)."""
        blocks = {part: design.block(slice(None)) for part, design in self._designs.items()}

        def terms_at(shape: float) -> Terms:
            return self._terms(parameters, replace(self._law, shape=shape), blocks, self._spells)

        with np.errstate(all="ignore"):
            terms = terms_at(parameters[-1])
            scores = [block * terms[part,] for part, block in blocks.items()]
            if self._law.name == "gamma":
                scores.append((terms_at(parameters[-1] + _NUDGE)[()] - terms[()])[None] / _NUDGE)
        return np.vstack(scores)

    def _terms(self, parameters: Floats, law: Law, blocks: dict[str, Floats], spells: Spells) -> Terms:
        predictors = {part: np.dot(parameters[self.slices[part]], block) for part, block in blocks.items()}
        terms = _contribution(law, spells.time, spells.event, predictors, spells.event_after)
        if spells.entry is None:
            return terms
        before = _contribution(law, spells.entry, np.zeros(len(spells), bool), predictors)
        return {name: terms[name] - before[name] for name in terms}

    def _point(self, parameters: Floats, law: Law, blocks: dict[str, Floats], spells: Spells) -> Point:
        gradient = np.zeros(len(parameters))
        information = np.zeros((len(parameters),) * 2)
        terms = self._terms(parameters, law, blocks, spells)
        for position, (part, block) in enumerate(blocks.items()):
            gradient[self.slices[part]] = np.dot(block, spells.weights * terms[part,])
            for other in list(blocks)[position:]:
                bends = blocks[other] * (spells.weights * terms[part, other])
                information[self.slices[part], self.slices[other]] = -products(block, bends)
        return Point(float(spells.weights @ terms[()]), gradient, np.triu(information) + np.triu(information, 1).T)


def _contribution(
    law: Law, time: Floats, event: Flags, predictors: dict[str, Floats], event_after: Floats | None = None
) -> Terms:
    """Return each row's log-likelihood of its event or of its survival, with its derivatives."""
    terms = _at_time(law, time, event & (event_after is None), predictors)
    if event_after is not None:
        rows = np.flatnonzero(event)
        of_events = {part: predictor[rows] for part, predictor in predictors.items()}
        at_start = _at_time(law, event_after[rows], ~event[rows], of_events)
        for name, term in _between(at_start, {name: term[rows] for name, term in terms.items()}).items():
            terms[name][rows] = term
    return _with_immune_share(terms, predictors["immune"], event) if "immune" in predictors else terms


def _between(start: Terms, end: Terms) -> Terms:
    """Return the terms of ln(S(start) - S(end)), from those of ln S at both times.

    With d = ln S(start) - ln S(end), it is ln S(start) + ln(1 - exp(-d)), whose derivative by d is 1 / (exp(d) - 1).
    """
    drop = {name: start[name] - end[name] for name in start}
    slope = 1 / np.expm1(drop[()])
    terms = {name: start[name] + np.where(slope > 0, slope * drop[name], 0) for name in start}
    terms[()] = start[()] + np.log(-np.expm1(-drop[()]))
    for name in (name for name in start if len(name) == 2):
        terms[name] -= np.where(slope > 0, slope * drop[name[:1]] * (1 + slope) * drop[name[1:]], 0)
    return terms


def _at_time(law: Law, time: Floats, event: Flags, predictors: dict[str, Floats]) -> Terms:
    """Return each row's log density (events) or log survival, with its derivatives by the scale and the shape.

    With z = (ln t - scale) exp(shape), an event gives the law's ln f(z) + shape - ln t, and any other row ln S(z).
    """
    started = time > 0
    log_time = np.log(time + ~started)
    log_shape = predictors.get("shape", 0.0)
    shape = np.exp(log_shape)
    z = (log_time - predictors["scale"]) * shape * started
    value, slope, bend = law.log_likelihood(z, event)
    terms = {
        (): value + event * (log_shape - log_time),
        ("scale",): -slope * shape,
        ("shape",): slope * z + event,
        ("scale", "scale"): bend * shape**2,
        ("scale", "shape"): -(bend * z + slope) * shape,
        ("shape", "shape"): (bend * z + slope) * z,
    }
    return terms if started.all() else {name: np.where(started, term, 0) for name, term in terms.items()}


def _with_immune_share(terms: Terms, immunity: Floats, event: Flags) -> Terms:
    """Turn the terms of the susceptible rows into a mixture's, with the immune share p = logistic(immunity).

    An event then has the likelihood (1 - p) f, and any other row p + (1 - p) S.
    """
    immune = expit(immunity)
    # The chance that the row is susceptible, given what was seen of it.
    susceptible = np.where(event, 1.0, expit(terms[()] - immunity))
    doubt = susceptible * (1 - susceptible)
    finite = {name: np.where(susceptible > 0, term, 0) for name, term in terms.items()}
    mixed: Terms = {
        (): np.where(event, terms[()], np.logaddexp(immunity, terms[()])) - np.logaddexp(0, immunity),
        ("immune",): 1 - susceptible - immune,
        ("immune", "immune"): doubt - immune * (1 - immune),
    }
    for position, part in enumerate(("scale", "shape")):
        mixed[part,] = susceptible * finite[part,]
        mixed[part, "immune"] = -doubt * finite[part,]
        for other in ("scale", "shape")[position:]:
            mixed[part, other] = susceptible * finite[part, other] + doubt * finite[part,] * finite[other,]
    return mixed
