"""Gives a provision its scenarios, and checks that they start from where its PDs stand."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from pyscore.errors import InputError
from pyscore.findings import Finding
from pyscore.fit.kinds.vortex.scenarios import cycle_named
from pyscore.messages import Message
from pyscore.model.interface import Model
from pyscore.model.kinds.cycle import CycleModel
from pyscore.model.kinds.provision.model import ProvisionModel
from pyscore.model.kinds.provision.parts import MAX_YEARS, Scenario
from pyscore.settings.kinds.provision import ProvisionSettings

# Scenarios whose mean z is under this are neutral or adverse, and may not take more than `_RELEASED` off the PDs.
_NEUTRAL_Z = 0.1
_RELEASED = 0.05
# From this z on, a PD of today's economy can be told from a long-run one.
_MARKED_Z = 0.75


def outlook_of(settings: ProvisionSettings, models: Mapping[str, Model], findings: list[Finding]) -> dict[str, Any]:
    """Return the model's fields that say how its PDs are shifted."""
    if not settings.scenarios:
        no_scenarios = Message(
            "no_scenarios", "there are no `scenarios`, so the PDs look ahead only as far as their model does."
        )
        findings.append(Finding.note(no_scenarios))
        return {"rho": settings.rho or 0.0, "scenarios": [Scenario(name="base", weight=1)]}
    cycle = cycle_named(settings.cycle, models) if settings.cycle else None
    if cycle is not None and cycle.months is None:
        periods_taken_for_years = Message(
            "periods_taken_for_years",
            "the periods of '{cycle}' are taken for years. Number them as years.",
            cycle=settings.cycle,
        )
        findings.append(Finding.warning(periods_taken_for_years))
    elif cycle is not None and cycle.months != 12:
        raise InputError(f"a year's PD is shifted, and '{settings.cycle}' does not count in years. Fit it on years.")
    total = sum(weighted.weight for weighted in settings.scenarios.values())
    scenarios = []
    for name, scenario in settings.scenarios.items():
        path = scenario.z or []
        r_squared = None
        if cycle is not None and scenario.z is None:
            path = cycle.path(name)
            r_squared = cycle.r_squared
        if len(path) > MAX_YEARS:
            raise InputError(f"the path of '{name}' runs for over {MAX_YEARS} years. Shorten the forecasts.")
        scenarios.append(
            Scenario(name=name, weight=scenario.weight / total, z=path, lgd=scenario.lgd, r_squared=r_squared)
        )
    z_today = None if isinstance(settings.z_today, str) else settings.z_today
    if cycle is not None and settings.z_today == "cycle":
        z_today = cycle.factors[-1].z
        period = cycle.calendar.label(cycle.factors[-1].period)
        economy_today = Message(
            "economy_today",
            "the PDs are taken to reflect the economy of {period}, with z = {z:.2f}.",
            period=period,
            z=z_today,
        )
        findings.append(Finding.note(economy_today))
    is_dated = cycle is not None and any(weighted.r_squared is not None for weighted in scenarios)
    return {
        "rho": settings.rho or (cycle.rho if cycle else 0.0),
        "scenarios": scenarios,
        "z_today": z_today,
        "first_month": cycle.first_month() if cycle is not None and is_dated else None,
    }


def on_the_outlook(model: ProvisionModel, cycle: CycleModel | None, mean_pd: float) -> list[Finding]:
    """Check long-run PDs, whose annual mean is `mean_pd`, against the scenarios and the cycle."""
    if not 0 < mean_pd < 1:
        return []
    findings = []
    probit = ndtri(mean_pd)
    if cycle is not None and abs((today := cycle.factors[-1]).z) >= _MARKED_Z:
        from_today, from_long_run = np.abs(probit - ndtri([today.default_rate, cycle.long_run_pd]))
        if from_today < from_long_run / 2:
            pd_shifted_twice = Message(
                "pd_shifted_twice",
                "the mean PD, {mean_pd:.2%}, is nearer the latest default rate, {latest_rate:.2%}, than the long-run "
                "one, {long_run_pd:.2%}. If it reflects today's economy, it is shifted twice: set `z_today = "
                '"cycle"`. If not, set `z_today = "long_run"`.',
                mean_pd=mean_pd,
                latest_rate=today.default_rate,
                long_run_pd=cycle.long_run_pd,
            )
            findings.append(Finding.warning(pd_shifted_twice))
    if any(scenario.z and scenario.r_squared is None for scenario in model.scenarios):
        weights = [scenario.weight for scenario in model.scenarios]
        shifts = map(model.shifts, model.scenarios)
        shifted = np.dot(weights, [ndtr(path[0].of(probit)) if path else mean_pd for path in shifts])
        mean_z = np.dot(weights, [scenario.z[0] if scenario.z else 0 for scenario in model.scenarios])
        if mean_z <= _NEUTRAL_Z and (released := 1 - shifted / mean_pd) > _RELEASED:
            narrow_scenarios = Message(
                "narrow_scenarios",
                "the scenarios are no better than neutral on average, yet take {share:.0%} off the first year's PD, "
                "since a long-run PD includes worse years than theirs. Widen them until z has a standard deviation of "
                "1, as -1.73, 0 and 1.73 with the weights 1/6, 2/3 and 1/6 do; or, if the PDs are those of an "
                "ordinary year, set `z_today = 0`.",
                share=released,
            )
            findings.append(Finding.warning(narrow_scenarios))
    return findings
