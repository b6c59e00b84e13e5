"""Findings on the spacing of a portfolio's snapshots, and on the gaps in them."""

import numpy as np

from pyscore.errors import listing
from pyscore.findings import Finding
from pyscore.fit.kinds.vortex.history import History
from pyscore.messages import Message, fragment

# The share of rows before a gap from which the matrix is distorted.
_MANY_GAPS = 0.15


def on_the_periods(history: History) -> list[Finding]:
    """Return findings on steps of over a month, on accounts that skip periods, and on periods that all of them lack."""
    calendar = history.book.calendar
    findings = []
    if calendar.weekday is not None:
        apart = fragment("a week") if calendar.step == 1 else fragment("{weeks} weeks", weeks=calendar.step)
        snapshot_step = Message(
            "snapshot_step", "the snapshots are {step} apart, and so are the steps of the forecast.", step=apart
        )
        findings.append(Finding.note(snapshot_step))
    elif calendar.step > 1:
        snapshot_step = Message(
            "snapshot_step",
            "the snapshots are {step} apart, and so are the steps of the forecast.",
            step=calendar.step,
        )
        findings.append(Finding.note(snapshot_step))
    # A period that the whole ledger lacks hides its exits too, and so distorts nothing.
    is_followed = np.append(history.present[1:], False)[history.period]
    skipped = history.n[history.is_gap & is_followed].sum() / max(history.n[is_followed].sum(), 1)
    if skipped > _MANY_GAPS:
        rows_skip_periods = Message(
            "rows_skip_periods",
            "after {share:.0%} of the rows the account skips a period, as in a history with a row per review. Those "
            "are not counted and every last row is an exit, so exits are {factor:.1f} times too likely, or more. Give "
            "each open account a row in every period, as docs/vortex.md shows.",
            share=skipped,
            factor=1 / max(1 - skipped, 1e-3),
        )
        findings.append(Finding.warning(rows_skip_periods))
    elif gaps := history.n[history.is_gap].sum():
        gaps_in_histories = Message(
            "gaps_in_histories",
            "{gaps:,.0f} gaps in accounts' histories count as neither a move nor an exit.",
            gaps=gaps,
        )
        findings.append(Finding.note(gaps_in_histories))
    if absent := [
        calendar.label(history.first_period + int(period) * calendar.step)
        for period in np.flatnonzero(~history.present)
    ]:
        absent_periods = Message(
            "absent_periods",
            "no account has a snapshot for {periods}, so no moves, exits or entrants are counted across that.",
            periods=listing(absent),
        )
        findings.append(Finding.note(absent_periods))
    return findings
