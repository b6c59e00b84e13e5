"""The forecast that would have been made before the latest periods, and whether it came true."""

import numpy as np

from pyscore.errors import InputError
from pyscore.findings import Finding
from pyscore.fit.binning.counts import Counts
from pyscore.fit.kinds.vortex.estimation import Estimator
from pyscore.fit.kinds.vortex.history import LEFT, NOT_SEEN, History
from pyscore.messages import Message, fragment
from pyscore.model.base import Floats
from pyscore.model.kinds.vortex.variant import Ages, Inflow, Variant

_USUAL_HOLDOUT = 6
# A miss is a warning if it is over this share of the forecast, and over this many standard errors.
_MATERIAL_MISS = 0.1
_MATERIAL_MISS_OF_BALANCE = 0.025
_STANDARD_ERRORS = 3.0
_Z_95 = 1.96


def backtest(estimator: Estimator, history: History) -> tuple[list[Variant], list[Finding]]:
    """Return the forecast from before the last few periods, or none if they are too few, with a warning if it missed.

    A planned inflow is replaced by the real entrants.
    """
    settings = estimator.settings
    last = len(history.present) - 1
    held_out = min(_USUAL_HOLDOUT, last // 4) if settings.holdout is None else settings.holdout
    if held_out == 0:
        return [], []
    cut = last - held_out
    if cut < 1 or not history.present[cut] or not len(history.until(cut).entrants()[0]):
        if settings.holdout is not None:
            raise InputError(
                f"a `holdout` of {held_out} leaves too few periods to fit on, or starts in an absent one. Change it."
            )
        return [], []
    try:
        variant = estimator.from_snapshots(history.until(cut), "backtest", "backtest").variant
    except InputError as error:
        no_backtest = Message(
            "no_backtest",
            "there is no back-test, since without the last {periods} periods {error}",
            periods=held_out,
            error=error,
        )
        return [], [Finding.note(no_backtest)]
    inflow = variant.inflow
    if inflow.plan:
        inflow = Inflow(form="planned", plan=_entering(history, history.n, cut).sum(axis=1).tolist())
    accounts, balances = (
        history.stock(cut, amounts, estimator.ages.starts[-1]) for amounts in (history.n, history.balance)
    )
    variant = variant.model_copy(update={"steps": held_out, "inflow": inflow}).starting_from(accounts, balances, cut)
    return [variant], _on_misses(estimator, history, variant, accounts, balances)


def _entering(history: History, amounts: Floats, cut: int) -> Floats:
    """Sum one of the history's arrays over the new accounts of each period after `cut`, as (steps, classes)."""
    return np.array(
        [history.stock(period, amounts * history.is_new)[0] for period in range(cut + 1, len(history.present))]
    )


def _inflation(history: History, ages: Ages, cut: int) -> float:
    """Return the factor by which the error of the matrices raises a back-test's variance.

    Shares that come from n moves and are applied to m add m / n to it. That is averaged over the bands of age.
    """
    before, overall = (part.by_band(part.n, ages.starts).sum(axis=(1, 2)) for part in (history.until(cut), history))
    after = overall - before
    return 1 + float(after @ (after / np.maximum(before, np.sqrt(after) + 1)) / max(after.sum(), 1))


def _rates_drift(history: History) -> bool:
    """Return whether the largest class's chance of getting worse, or of leaving, has a trend over the periods."""
    seen = history.where(history.destination != NOT_SEEN)
    moves = seen.where(seen.origin == np.bincount(seen.origin, seen.n, 1).argmax())
    n, worse, gone = (
        np.bincount(moves.period, moves.n * rows, 1).astype(float)
        for rows in (True, moves.destination > moves.origin, moves.destination == LEFT)
    )
    return bool(n.any()) and max(Counts(n, events).trend_statistic() for events in (worse, gone)) > _STANDARD_ERRORS**2


def _on_misses(
    estimator: Estimator, history: History, variant: Variant, accounts: Floats, balances: Floats
) -> list[Finding]:
    """Warn of a miss in the last period: of the accounts in the worst class that has one, or else of the balance.

    The real entrants stand in for the inflow, which has its own test, so that only the matrices are judged.
    """
    cut = variant.elapsed
    last = cut + variant.steps
    means, variances = variant.project(estimator.ages, accounts, _entering(history, history.n, cut))
    expected = means[-1]
    actuals = np.array([history.stock(period, history.n)[0] for period in range(cut + 1, last + 1)])
    actual = actuals[-1]
    inflation = _inflation(history, estimator.ages, cut)
    misses = np.abs(actuals - means) / np.sqrt(variances + 1) * history.present[cut + 1 :, None]
    is_missed = misses[-1] > _STANDARD_ERRORS * np.sqrt(inflation)
    # A small book's miss is seldom that clear. But if its rates have been drifting all along, it is no accident.
    if history.book.age is None and _rates_drift(history):
        is_missed |= (misses[-1] > _Z_95) | ((misses > _Z_95).mean(axis=0) >= 0.5)
    if len(missed := np.flatnonzero(is_missed & (np.abs(actual - expected) > _MATERIAL_MISS * expected))):
        worst = missed[-1]
        what = fragment("accounts in '{state}'", state=estimator.states[worst])
        return [_missed(estimator, history, variant, what, expected[worst], actual[worst])]
    if variant.money is None:
        return []
    owed = variant.project_money(estimator.ages, balances, _entering(history, history.balance, cut))[0][-1].sum()
    seen = history.stock(last, history.balance).sum()
    # Each account's balance is taken to vary by about its own size.
    chance = _STANDARD_ERRORS * np.sqrt(inflation / max(expected.sum(), 1))
    if abs(seen - owed) > max(_MATERIAL_MISS_OF_BALANCE, chance) * abs(owed):
        return [_missed(estimator, history, variant, fragment("of balance"), owed, seen)]
    return []


def _missed(
    estimator: Estimator, history: History, variant: Variant, what: str, expected: float, actual: float
) -> Finding:
    advice = fragment("If accounts move differently as they season or mature, set `age` to their months on book.")
    if estimator.settings.given is not None:
        advice = fragment("The given matrix does not describe these accounts: remove `given` to fit one.")
    elif history.book.age is not None:
        advice = fragment("The roll rates have changed over time: fit on recent periods, or add a scenario.")
    backtest_missed = Message(
        "backtest_missed",
        "fitted {steps} periods ago and given the real entrants, it would have forecast {expected:,.0f} {what} today, "
        "and there are {actual:,.0f}. {advice}",
        steps=variant.steps,
        expected=expected,
        what=what,
        actual=actual,
        advice=advice,
    )
    return Finding.warning(backtest_missed)
