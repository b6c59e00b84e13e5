"""Ranks a model's scores once for its report, and keeps about 200 cells of each curve in place of every step.

Each measure is a sum or a maximum over the steps, so the same over the cells' own sums and maxima is exact.
"""

from sqlglot import exp

from pyscore.compile import syntax
from pyscore.compile.places import Address
from pyscore.compile.views import Compiled

# The views that come out the same from the cells.
EXACT_FROM_CELLS = {"metrics", "measure_intervals"}

_BADS = "LEAST(tp, all_events) / NULLIF(all_events, 0)"
_GOODS = "LEAST(fp, all_goods) / NULLIF(all_goods, 0)"
_CELL = f"FLOOR(100 * ({_GOODS} + {_BADS}))"
# Of steps with the same gap, the interval of KS takes that with the most variance. The last term breaks only ties.
_VARIANCE = f"{_BADS} * (1 - {_BADS}) * all_goods + {_GOODS} * (1 - {_GOODS}) * all_events"
_GAP = f"ABS({_BADS} - {_GOODS}) + 1e-12 * ({_VARIANCE}) / (all_events + all_goods)"
_LANDMARKS = {
    "steps": "COUNT(*)",
    "all_events": "MAX(all_events)",
    "all_goods": "MAX(all_goods)",
    "last_tp": "MAX(tp)",
    "last_fp": "MAX(fp)",
    "widest_tp": f"ARG_MAX(tp, {_GAP})",
    "widest_fp": f"ARG_MAX(fp, {_GAP})",
}


def cells_of_the_curve(compiled: Compiled) -> exp.Query:
    """Return the totals that `metrics` starts from, by cell, with each cell's last step and that of its widest gap."""
    totals = _totals(compiled.from_file("evaluation/metrics"))
    landmarks = (syntax.named(syntax.formula(text), name) for name, text in _LANDMARKS.items())
    return totals.select(*landmarks).group_by(syntax.formula(_CELL))


def metrics_from(compiled: Compiled, cells: Address) -> exp.Query:
    """Return the rows of `metrics`, from the table of cells."""
    metrics = compiled.from_file("evaluation/metrics", {"score_steps": syntax.table(*cells)})
    for total in _totals(metrics).selects[1:]:
        assert isinstance(total.this, exp.Sum | exp.Max)
        total.this.set("this", exp.column(total.alias))
    return metrics


def steps_from(compiled: Compiled, cells: Address) -> exp.Query:
    """Return as much of `score_steps` as the charts and `measure_intervals` read, from the table of cells."""
    return compiled.from_file("evaluation/landmark_steps", {"cells": syntax.table(*cells)})


def _totals(metrics: exp.Query) -> exp.Select:
    (totals,) = (step.this for step in metrics.ctes if step.alias == "totals")
    assert isinstance(totals, exp.Select)
    return totals
