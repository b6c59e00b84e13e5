"""Deciles and the cut-off, chosen on the training rows and then frozen."""

import numpy as np

from pyscore.errors import InputError
from pyscore.model.base import Floats
from pyscore.model.decisions import TIE_DECIMALS, Deciles
from pyscore.settings.decisions import CutoffSettings


class Ranking:
    """The training rows as groups of tied risk, riskiest first."""

    def __init__(self, risk: Floats, weights: Floats) -> None:
        self._order = np.argsort(-risk)
        ranked = risk[self._order]
        rounded = np.round(ranked, TIE_DECIMALS)
        self._starts = np.flatnonzero(np.diff(rounded, prepend=np.inf))
        self.risks: Floats = rounded[self._starts]
        self._ends = np.append(self._starts[1:], len(ranked)) - 1
        self._ranked = ranked
        self.n = self.total(weights)

    def total(self, per_row: Floats) -> Floats:
        totals: Floats = per_row.take(self._order)
        return totals if len(self._starts) == len(totals) else np.add.reduceat(totals, self._starts)

    def deciles(self) -> Deciles:
        middle_rank = np.cumsum(self.n) - self.n / 2
        numbers = np.minimum(1 + np.floor(10 * middle_rank / self.n.sum() + 1e-11), 10).astype(int)
        last = np.flatnonzero(np.diff(numbers))
        # Midway, so that a difference in the last digit moves no row.
        edges = (self._ranked[self._ends[last]] + self._ranked[self._starts[last + 1]]) / 2
        return Deciles(edges=edges.tolist(), numbers=[*numbers[last].tolist(), int(numbers[-1])])

    def cutoff(self, rule: CutoffSettings, pd: Floats, goods: Floats, bads: Floats, most: float = 1.0) -> float:
        """The pd from which rows are classed bad. `goods` and `bads` are weights per row."""
        if rule.rule == "fixed":
            return rule.value or 0.0
        declined = _groups_declined(rule, self.total(goods), self.total(bads))
        if declined == 0:
            return min(most, float(pd[self._order[0]]) * (1 + 1e-9))
        least_declined = float(pd[self._order[self._ends[declined - 1]]])
        most_approved = float(pd[self._order[self._starts[declined]]]) if declined < len(self.n) else 0.0
        # A hair under the last declined pd, for the same reason as the deciles' edges.
        return max(least_declined * (1 - 1e-9), (least_declined + most_approved) / 2)


def _groups_declined(rule: CutoffSettings, goods: Floats, bads: Floats) -> int:
    """Among equally good choices, the one that approves most."""
    declined, tp, fp = (np.concatenate([[0.0], np.cumsum(each)]) for each in (goods + bads, bads, goods))
    fn, tn = tp[-1] - tp, fp[-1] - fp
    with np.errstate(divide="ignore", invalid="ignore"):
        match rule.rule:
            case "ks":
                merit = tp / tp[-1] - fp / fp[-1]
            case "mcc":
                merit = (tp * tn - fp * fn) / np.sqrt((tp + fp) * tp[-1] * fp[-1] * (tn + fn))
            case "cost":
                merit = -((rule.miss_cost or 0) * fn + (rule.false_alarm_cost or 0) * fp) / declined[-1]
            case "approval_rate":
                merit = -np.abs(1 - declined / declined[-1] - (rule.value or 0))
            case _:
                risk_taken = fn / tp[-1] if rule.rule == "bads_approved" else fn / (fn + tn)
                merit = (risk_taken[:-1] <= (rule.value or 0) + 1e-12).astype(float)
                if not merit.any():
                    raise InputError(
                        f"no cut-off approves a row and keeps '{rule.rule}' at or under {rule.value}: the least is "
                        f"{np.nanmin(risk_taken[:-1]):.4g}. Raise the cut-off's `value`."
                    )
    merit = np.nan_to_num(merit, nan=0.0)
    return int(np.argmax(merit >= merit.max() - 1e-12))
