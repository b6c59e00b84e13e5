"""Forward, backward and stepwise selection, a whole feature or a dummy at a time, for any likelihood."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache

from scipy.special import chdtrc

from pyscore.errors import FeatureError
from pyscore.fit.regression.encoding import Encoded
from pyscore.fit.regression.steps import Terms
from pyscore.messages import fragment
from pyscore.model.summaries import SelectionStep
from pyscore.progress import Progress
from pyscore.settings.features import TermSettings

# A feature, and the bin of its dummy unless it moves whole.
_Unit = tuple[str, int | None]


@dataclass(frozen=True)
class Trial:
    """The log-likelihood that a fit reached, and its number of parameters, which may be an effective one."""

    log_likelihood: float
    parameters: float


def select_features(
    settings: TermSettings,
    terms: Terms,
    fit: Callable[[list[Encoded]], Trial],
    n: float,
    progress: Progress,
    design_effect: float = 1.0,
) -> list[SelectionStep]:
    """Select features step by step, leave only the chosen ones in `terms`, and return the steps.

    The criterion is k x parameters - 2 x log-likelihood / `design_effect`. k is 2, or for the BIC ln(n /
    `design_effect`).
    """
    if settings.select is None:
        return []
    terms_by_name = {encoded.term.feature: encoded.term for encoded in terms.encoded}
    everything = [unit for encoded in terms.encoded for unit in _units(encoded, settings.select_dummies)]
    penalty = math.log(n / design_effect) if settings.select_by == "bic" else 2.0

    @cache
    def trial(units: frozenset[_Unit]) -> Trial:
        encoded = _selected(terms.encoded, everything, units)
        fitted = fit(encoded)
        return Trial(fitted.log_likelihood, fitted.parameters + sum(encoded_term.search_df for encoded_term in encoded))

    def step(action: str, unit: _Unit | None, units: frozenset[_Unit], before: Trial | None) -> SelectionStep:
        fitted = trial(units)
        p_value = None
        if before is not None and before.parameters != fitted.parameters:
            gain = 2 * abs(fitted.log_likelihood - before.log_likelihood) / design_effect
            p_value = float(chdtrc(abs(fitted.parameters - before.parameters), gain))
        feature, number = unit or (None, None)
        return SelectionStep(
            action=action,
            feature=feature,
            level=None if feature is None or number is None else terms_by_name[feature].bins[number].label,
            criterion=penalty * fitted.parameters - 2 * fitted.log_likelihood / design_effect,
            p_value=p_value,
            **fitted.__dict__,
        )

    def is_hierarchical(units: frozenset[_Unit]) -> bool:
        """Return whether each interaction has its features, as R requires. One of WoE holds their effects itself."""
        used = {feature for feature, _ in units}
        needed = {
            name
            for feature in used
            if terms_by_name[feature].encoding != "woe"
            for name in terms_by_name[feature].inputs()
        }
        return needed & terms_by_name.keys() <= used

    chosen = frozenset() if settings.select == "forward" else frozenset(everything)
    steps = [step("start", None, chosen, None)]
    visited = {chosen}
    while True:
        moves = {}
        for unit in progress.track(everything, f"Selecting, step {len(steps)}"):
            action = "drop" if unit in chosen else "add"
            after = chosen ^ {unit}
            is_barred = settings.select == {"drop": "forward", "add": "backward"}[action]
            if is_barred or after in visited or not is_hierarchical(after):
                continue
            try:
                moves[step(action, unit, after, trial(chosen))] = after
            except FeatureError:
                continue  # a set of features that cannot be fitted is no candidate
        if (best := _best_move(list(moves), steps[-1], settings)) is None:
            break
        visited.add(chosen := moves[best])
        steps.append(best)
    with suppress(FeatureError):
        full = trial(frozenset(everything))
        steps = [_against(full, taken, design_effect) for taken in steps]
    terms.keep(
        {feature for feature, _ in chosen}, fragment("{method} selection did not keep it", method=settings.select)
    )
    terms.encoded = _selected(terms.encoded, everything, chosen)
    return steps


def _against(full: Trial, step: SelectionStep, design_effect: float) -> SelectionStep:
    """Return a step with the likelihood-ratio test of its model against the `full` one, if that has more parameters."""
    if (df := full.parameters - step.parameters) <= 0:
        return step
    ratio = max(2 * (full.log_likelihood - step.log_likelihood) / design_effect, 0)
    return step.model_copy(update={"full_likelihood_ratio": ratio, "full_df": df})


def _units(encoded: Encoded, by_dummy: bool) -> list[_Unit]:
    """Return what selection moves of a term: the whole feature, or each of its dummies."""
    term = encoded.term
    if not by_dummy or term.encoding != "dummies":
        return [(term.feature, None)]
    levels = {column.level for column in encoded.columns()}
    return [(term.feature, number) for number, bin in enumerate(term.bins) if bin.label in levels]


def _selected(encoded: list[Encoded], everything: list[_Unit], units: frozenset[_Unit]) -> list[Encoded]:
    """Return the terms with only these units. A level without its dummy is scored as the reference level."""
    used = {feature for feature, _ in units}
    kept = []
    for encoded_term in encoded:
        if encoded_term.term.feature not in used:
            continue
        gone = {
            n
            for name, n in everything
            if name == encoded_term.term.feature and n is not None and (name, n) not in units
        }
        kept.append(replace(encoded_term, unselected=encoded_term.unselected | gone) if gone else encoded_term)
    return kept


def _best_move(moves: list[SelectionStep], current: SelectionStep, settings: TermSettings) -> SelectionStep | None:
    """Return the step to take, or None to stop. By p-value, a drop comes before any addition."""
    if settings.select_by != "p_value":
        better = [move for move in moves if move.criterion < current.criterion - 1e-7]
        return min(better, key=lambda move: move.criterion, default=None)
    enter, stay = settings.levels()
    tested = [move for move in moves if move.p_value is not None]
    drops = [move for move in tested if move.action == "drop" and (move.p_value or 0) > stay]
    adds = [move for move in tested if move.action == "add" and (move.p_value or 0) < enter]
    if drops:
        return max(drops, key=lambda move: move.p_value or 0)
    return min(adds, key=lambda move: (move.p_value, move.criterion), default=None)
