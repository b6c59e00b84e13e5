"""Forward, backward and stepwise selection, a whole feature at a time, for any likelihood."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from scipy.special import chdtrc

from pyscore.errors import FeatureError
from pyscore.fit.encoding import Encoded
from pyscore.fit.regression import Terms
from pyscore.model.summaries import SelectionStep
from pyscore.progress import Progress
from pyscore.settings.features import TermSettings


@dataclass(frozen=True)
class Trial:
    log_likelihood: float
    parameters: float


def select_features(
    settings: TermSettings, terms: Terms, fit: Callable[[list[Encoded]], Trial], n: float, progress: Progress
) -> list[SelectionStep]:
    """Leaves the chosen features in `terms`. `n` is the sample size in the BIC."""
    if settings.select is None:
        return []
    everything = [each.term.feature for each in terms.encoded]
    penalty = math.log(n) if settings.select_by == "bic" else 2.0

    @cache
    def trial(features: frozenset[str]) -> Trial:
        return fit([each for each in terms.encoded if each.term.feature in features])

    def step(action: str, feature: str | None, features: frozenset[str], before: Trial | None) -> SelectionStep:
        found, p_value = trial(features), None
        if before is not None and before.parameters != found.parameters:
            gain = 2 * abs(found.log_likelihood - before.log_likelihood)
            p_value = float(chdtrc(abs(found.parameters - before.parameters), gain))
        criterion = penalty * found.parameters - 2 * found.log_likelihood
        return SelectionStep(action=action, feature=feature, criterion=criterion, p_value=p_value, **found.__dict__)

    chosen = frozenset() if settings.select == "forward" else frozenset(everything)
    steps, visited = [step("start", None, chosen, None)], {chosen}
    while True:
        moves = []
        for feature in progress.track(everything, f"Selecting, step {len(steps)}"):
            action = "drop" if feature in chosen else "add"
            if settings.select == {"drop": "forward", "add": "backward"}[action] or chosen ^ {feature} in visited:
                continue
            try:
                moves.append(step(action, feature, chosen ^ {feature}, trial(chosen)))
            except FeatureError:
                continue  # a set of features that cannot be fitted is no candidate
        if (best := _best_move(moves, steps[-1], settings)) is None:
            break
        chosen ^= {best.feature or ""}
        visited.add(chosen)
        steps.append(best)
    terms.keep(chosen, f"{settings.select} selection did not keep it")
    return steps


def _best_move(moves: list[SelectionStep], current: SelectionStep, settings: TermSettings) -> SelectionStep | None:
    if settings.select_by != "p_value":
        better = [each for each in moves if each.criterion < current.criterion - 1e-7]
        return min(better, key=lambda each: each.criterion, default=None)
    tested = [each for each in moves if each.p_value is not None]
    drops = [each for each in tested if each.action == "drop" and (each.p_value or 0) > settings.select_level]
    adds = [each for each in tested if each.action == "add" and (each.p_value or 0) < settings.select_level]
    if drops:
        return max(drops, key=lambda each: each.p_value or 0)
    return min(adds, key=lambda each: (each.p_value, each.criterion), default=None)
