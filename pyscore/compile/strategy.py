"""The view `strategy`: what each cut-off would approve."""

from sqlglot import exp

from pyscore.compile import syntax
from pyscore.compile.declarations import declared_in
from pyscore.compile.syntax import formula, named
from pyscore.compile.views import Compiled

_MONEY = ("amount", "expected_loss", "expected_profit", "realised_profit")


def add_strategy(compiled: Compiled, has_score: bool) -> None:
    """Add `strategy` on a model's `score_counts`: by whole points if it has a score, and otherwise by PD."""
    compiled.add(declared_in("evaluation/strategy"), _by_cutoff(compiled, compiled.table("score_counts"), has_score))


def add_strategy_in_money(compiled: Compiled, applicants: exp.Query, has_score: bool) -> None:
    """Add a profit model's `strategy`, which also sums the money of the loans among these `applicants`."""
    query = _by_cutoff(compiled, exp.to_table("counts"), has_score)
    steps = query.ctes[-1].this
    for name in ("priced", *_MONEY):
        steps.append("expressions", named(formula(f"SUM({name})"), name))
    share = formula("SUM(priced) OVER from_safest / SUM(applicants) OVER from_safest")
    totals = [named(formula(f"SUM({name}) OVER from_safest"), name) for name in _MONEY]
    query.set("expressions", [*query.selects, named(share, "priced_share"), *totals])
    opening = {"applicants": applicants, "counts": compiled.from_file("profit/strategy_counts")}
    compiled.add(declared_in("evaluation/strategy"), syntax.steps(opening, query))


def _by_cutoff(compiled: Compiled, counts: exp.Table, has_score: bool) -> exp.Query:
    step = formula("FLOOR(score)" if has_score else "-CEIL(1000 * pd)")
    return compiled.from_file("evaluation/strategy", {"score_counts": counts}, step=step, has_score=has_score)
