"""Deciles and the cut-off, chosen on the training rows and then frozen."""

import numpy as np

from pyscore.errors import InputError
from pyscore.fit.kernels.tally import Tally
from pyscore.model.base import Codes, Floats
from pyscore.model.decisions import TIE_DECIMALS, Deciles
from pyscore.settings.decisions import CutoffSettings

# Cut-offs whose merits differ by less than this are equally good.
_SAME_MERIT = 1e-12


class Ranking:
    """The training rows by risk. Risks that agree to `TIE_DECIMALS` are one group."""

    def __init__(self, risk: Floats, weights: Floats) -> None:
        # Negated, so that running totals start from the riskiest.
        self._safety = -risk
        self._weights = weights

    def deciles(self, parts: int = 10) -> Deciles:
        """Cut the rows into `parts` bands of equal weight, numbered from the riskiest.

        A group of ties goes whole to the band 1 + floor(parts x its mid-rank share).
        """
        tally = Tally(self._safety, self._weights, decimals=TIE_DECIMALS)
        # A decile ends just before or just after the group that holds its last row.
        tally.positions(np.arange(parts + 1) / parts)
        firsts, lasts = _groups(tally)
        middle_rank = tally.through[0, lasts] - np.add.reduceat(tally.at[0], firsts) / 2
        numbers = np.minimum(1 + np.floor(parts * middle_rank / tally.total + 1e-11), parts).astype(int)
        last = np.flatnonzero(np.diff(numbers))
        # Each edge lies midway between two risks, so that a difference in the last digit moves no row.
        edges = -(tally.values[lasts[last]] + tally.values[firsts[last + 1]]) / 2
        return Deciles(edges=edges.tolist(), numbers=[*numbers[last].tolist(), int(numbers[-1])])

    def cutoff(self, rule: CutoffSettings, pd: Floats, goods: Floats, bads: Floats, most: float = 1.0) -> float:
        """Return the PD from which the rule classes rows as bad, which is `most` at the highest.

        `pd`, and the weights `goods` and `bads`, have one value per row of the ranking.
        """
        if rule.rule == "fixed":
            return rule.value or 0.0
        tally = Tally(self._safety, self._weights, goods, bads, decimals=TIE_DECIMALS)
        tally.open(_promising_slots(rule, *tally.through_slots[1:]), with_neighbours=True)
        firsts, lasts = _groups(tally)
        declined = _groups_declined(rule, *np.pad(tally.through[1:, lasts], [(0, 0), (1, 0)]))

        def pd_at(position: int) -> float:
            return float(pd[np.argmax(self._safety == tally.values[position])])

        if declined == 0:
            return min(most, pd_at(0) * (1 + 1e-9))
        least_declined = pd_at(lasts[declined - 1])
        most_approved = pd_at(firsts[declined]) if declined < len(firsts) else 0.0
        # Just under the lowest declined PD, so that a difference in the last digit moves no row.
        return max(least_declined * (1 - 1e-9), (least_declined + most_approved) / 2)


def approval_cutoff(rule: CutoffSettings, risk: Floats, pd: Floats, sizes: Floats) -> float:
    """Return the cut-off that approves the rule's share of some applicants, whose outcomes need not be known."""
    rows = (sizes > 0) & np.isfinite(risk)
    return Ranking(risk[rows], sizes[rows]).cutoff(rule, pd[rows], sizes[rows], np.zeros(rows.sum()))


def _groups(tally: Tally) -> tuple[Codes, Codes]:
    """Return the first and the last position in `tally.values` of each group of ties."""
    firsts = np.flatnonzero(np.diff(np.round(tally.values, TIE_DECIMALS), prepend=-np.inf))
    return firsts, np.append(firsts[1:], len(tally.values)) - 1


def _linear_merit(rule: CutoffSettings, fp: Floats, tp: Floats) -> tuple[float, float]:
    """Return what a declined good row loses and a declined bad row gains, under the rule of KS or of cost."""
    goods = float(fp[-1])
    bads = float(tp[-1])
    if rule.rule == "cost":
        return (rule.false_alarm_cost or 0) / (goods + bads), (rule.miss_cost or 0) / (goods + bads)
    return (1 / goods, 1 / bads) if goods and bads else (0.0, 0.0)


def _promising_slots(rule: CutoffSettings, fp: Floats, tp: Floats) -> Codes | None:
    """Return the tally's slots in which the best cut-off may lie, or None if any may hold it.

    Those are the outer slots, and those that would beat the best end of a slot if their bad rows came first.
    """
    if rule.rule not in ("ks", "cost"):
        return None
    loss, gain = _linear_merit(rule, fp, tp)
    at_best = gain * tp - loss * np.append(0, fp[:-1])
    return np.append(np.flatnonzero(at_best >= np.max(gain * tp - loss * fp) - 2 * _SAME_MERIT), [0, len(fp) - 1])


def _groups_declined(rule: CutoffSettings, fp: Floats, tp: Floats) -> int:
    """Return how many of the riskiest groups the rule declines. Among equally good choices, it approves most.

    `fp` and `tp` are (groups + 1,): the goods and the bads that are declined with 0, 1, 2, ... groups.
    """
    fn = tp[-1] - tp
    tn = fp[-1] - fp
    with np.errstate(divide="ignore", invalid="ignore"):
        match rule.rule:
            case "ks" | "cost":
                loss, gain = _linear_merit(rule, fp, tp)
                merit = gain * tp - loss * fp
            case "mcc":
                merit = (tp * tn - fp * fn) / np.sqrt((tp + fp) * tp[-1] * fp[-1] * (tn + fn))
            case "approval_rate":
                merit = -np.abs(1 - (tp + fp) / (tp[-1] + fp[-1]) - (rule.value or 0))
            case _:
                risk_taken = fn / tp[-1] if rule.rule == "bads_approved" else fn / (fn + tn)
                merit = (risk_taken[:-1] <= (rule.value or 0) + 1e-12).astype(float)
                if not merit.any():
                    raise InputError(
                        f"no cut-off approves a row and keeps '{rule.rule}' at or under {rule.value}: the minimum is "
                        f"{np.nanmin(risk_taken[:-1]):.4g}. Raise the cut-off's `value`."
                    )
    merit = np.nan_to_num(merit, nan=0.0)
    return int(np.argmax(merit >= merit.max() - _SAME_MERIT))
