"""Sets a trial's results beside those in use, row by row: decisions, PDs and money."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import duckdb
import pyarrow as pa
from sqlglot import exp

from pyscore.compile import syntax
from pyscore.compile.evaluation import ROW_ID
from pyscore.compile.sql_files import query_from_file
from pyscore.compile.syntax import Node
from pyscore.runs.active_model import ActiveModel
from pyscore.runs.targets import Targets
from pyscore.settings.project import ProjectSettings
from pyscore.warehouse.columns import sql_types
from pyscore.warehouse.database import Connection, fetch, quoted

# The columns that may hold each measure, in a kind's view of results.
_MEASURES = {
    "pd": ("pd", "pd_12m"),
    "prediction": ("prediction",),
    "provision": ("provision",),
    "expected_profit": ("expected_profit",),
}
_IN_USE = "pyscore_in_use"


@dataclass(frozen=True)
class Effect:
    """What a run would change in one model's results. A figure is None where the model has no such measure."""

    rows_before: int
    rows_after: int
    # Of the rows that are there both before and after.
    rows_compared: int
    # Whether those are matched by their place in the file, as the source has no key.
    is_by_position: bool
    decisions_changed: int | None
    # How many rows would move from one decision to another, as in {"approve to decline": 82}.
    moves: dict[str, int]
    largest_pd_shift: float | None
    # Means for the first two, and totals for the money, each over all rows of its side.
    pd_before: float | None
    pd_after: float | None
    prediction_before: float | None
    prediction_after: float | None
    provision_before: float | None
    provision_after: float | None
    expected_profit_before: float | None
    expected_profit_after: float | None


def effect_on(
    active: ActiveModel, project: ProjectSettings, trial: Connection, in_use: Connection, targets: Targets
) -> Effect | None:
    """Return the effect on a model, or None if it scores no rows. The rows of an engine are compared there."""
    if not active.tags.scores_rows:
        return None
    compiled = active.compile()
    address = compiled.place.schema, compiled.scoring_view
    columns = compiled.views[compiled.scoring_view].column_names
    key = compiled.key
    after = syntax.table(*address)
    run: Callable[[Node], pa.Table] = lambda query: fetch(trial, syntax.text_of(query))  # noqa: E731
    before = after
    before_columns = list[str]()
    if project.engine_of(active.model.source):
        before, before_columns, run = targets.release_for(active.model.source or "").compared_with_live(address)
    else:
        # There is nothing to compare with if the view is new, or cannot read a live table as that now is.
        with suppress(duckdb.Error):
            present = [name for name, _ in sql_types(in_use, quoted(*address))]
            wanted = {*key, "decision", *(name for names in _MEASURES.values() for name in names)}
            rows = fetch(
                in_use,
                f"SELECT {', '.join(quoted(name) for name in present if name in wanted)} FROM {quoted(*address)}",
            )
            trial.register(_IN_USE, rows)
            before = exp.to_table(_IN_USE)
            before_columns = rows.column_names
    earlier = _results(before, before_columns, key) if before_columns else _results(after, columns, key).where("1 = 0")
    comparison = query_from_file("monitoring/trial", {}, [f"key_{number}" for number in range(len(key))])
    groups = run(syntax.steps({"in_use": earlier, "tried": _results(after, columns, key)}, comparison)).to_pylist()
    return _summed(groups, is_by_position=key == [ROW_ID])


def _results(view: exp.Table, columns: Collection[str], key: list[str]) -> exp.Select:
    """Select the same columns from any view of results. Keys are compared as text, since their type may change."""

    def column(names: Collection[str], sql_type: str) -> Node:
        found = next((name for name in names if name in columns), None)
        return syntax.cast(exp.Null() if found is None else syntax.column(found), sql_type)

    selected = {f"key_{number}": column([name], "varchar") for number, name in enumerate(key)}
    selected |= {"present": syntax.constant(1), "decision": column(["decision"], "varchar")}
    selected |= {measure: column(names, "double") for measure, names in _MEASURES.items()}
    return syntax.select([syntax.named(node, name) for name, node in selected.items()], view.copy())


def _summed(groups: list[dict[str, Any]], is_by_position: bool) -> Effect:
    """Add up the totals of each pair of decisions."""

    def total(name: str) -> Any:
        values = [group[name] for group in groups if group[name] is not None]
        return sum(values) if values else None

    figures = {}
    for side in ("before", "after"):
        for measure in ("pd", "prediction"):
            known = total(f"n_{measure}_{side}")
            figures[f"{measure}_{side}"] = total(f"{measure}_{side}") / known if known else None
        figures |= {f"{measure}_{side}": total(f"{measure}_{side}") for measure in ("provision", "expected_profit")}
        # As in the views, a total that would lack a loan's provision is no total.
        if total(f"n_provision_{side}") != total(f"n_{side}"):
            figures[f"provision_{side}"] = None
    moves = {
        f"{group['decision_before'] or 'none'} to {group['decision_after'] or 'none'}": int(group["n_compared"])
        for group in sorted(groups, key=lambda group: -group["n_compared"])
        if group["n_compared"] and group["decision_before"] != group["decision_after"]
    }
    has_decisions = any(group["decision_before"] or group["decision_after"] for group in groups)
    return Effect(
        rows_before=int(total("n_before") or 0),
        rows_after=int(total("n_after") or 0),
        rows_compared=int(total("n_compared") or 0),
        is_by_position=is_by_position,
        decisions_changed=sum(moves.values()) if has_decisions else None,
        moves=moves,
        largest_pd_shift=max((group["pd_shift"] for group in groups if group["pd_shift"] is not None), default=None),
        **figures,
    )
