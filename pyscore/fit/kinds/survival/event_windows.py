"""Finds the stretch of time in which each event fell, where events are seen only at a period's end."""

from dataclasses import replace

import numpy as np

from pyscore.findings import Finding
from pyscore.fit.kinds.survival.spells import Study
from pyscore.messages import Message
from pyscore.model.kinds.survival.clock import on_clock
from pyscore.settings.kinds.survival import SurvivalRegressionSettings

# Start-stop rows are taken for snapshots if this share of them have one length.
_EVEN_SHARE = 0.8
# Half a period is a twentieth of a horizon of this many.
_SHORT_HORIZON = 10


def with_event_windows(settings: SurvivalRegressionSettings, study: Study) -> Study:
    """Return the study with the time after which each event came, as `event_within` says or the rows show."""
    if study.clock.time is None or settings.event_within == 0:
        return study
    raw = study.raw
    findings = study.findings
    if isinstance(settings.event_within, float):
        after = np.maximum(raw.time - settings.event_within, raw.starts)
    elif settings.event_within == "row":
        after = raw.starts
    elif _are_snapshots(study):
        after = raw.starts
        events_within_rows = Message(
            "events_within_rows",
            "the rows are evenly spaced, so an event is taken to fall at any time within its row. If it falls exactly "
            "at '{time}', set `event_within = 0`.",
            time=study.clock.time,
        )
        findings = [*findings, Finding.note(events_within_rows)]
    else:
        return replace(study, findings=findings + _on_whole_times(study, settings.horizon))
    return replace(study, spells=replace(study.spells, event_after=on_clock(after, study.terms)), findings=findings)


def _are_snapshots(study: Study) -> bool:
    """Return whether subjects have several rows, which nearly all have one length, those with the event too."""
    if study.subjects is None or study.raw.entry is None or np.bincount(study.subjects).max() < 3:
        return False
    rows = study.training.of(study.raw)
    lengths = rows.time - rows.starts
    is_usual = np.isclose(lengths, np.median(lengths))
    return bool(min(is_usual.mean(), is_usual[rows.event].mean()) >= _EVEN_SHARE)


def _on_whole_times(study: Study, horizon: float | None) -> list[Finding]:
    rows = study.training.of(study.raw)
    if horizon is None or horizon >= _SHORT_HORIZON or np.any(rows.time[rows.event] % 1):
        return []
    whole_times = Message(
        "whole_times",
        "the events' times are whole numbers and are taken as exact. If an event is seen only at a period's end, a PD "
        "over {horizon:g} periods is too low: set `event_within = 1`.",
        horizon=horizon,
    )
    return [Finding.note(whole_times)]
