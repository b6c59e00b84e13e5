"""A master scale on a model's PD, and a validator's tests by grade."""

from collections.abc import Mapping, Sequence

from sqlglot import exp

from pyscore.compile import distributions, syntax
from pyscore.compile.declarations import Declaration, declared_in
from pyscore.compile.summaries import typed
from pyscore.compile.syntax import Constant, Node, case, constant, formula, listed_rows, named
from pyscore.compile.views import Compiled
from pyscore.model.decisions import TIE_DECIMALS

_MASTER_SCALE = Declaration(
    name="master_scale",
    holds="The grades, from the safest on, with each one's highest PD.",
    grain="summary",
    columns={"position": "1 is the safest grade.", "highest_pd": "The grade's highest PD."},
)


def _by_grade(grades: Mapping[str, float], pd: Node, results: Sequence[Constant]) -> Node:
    """Return the result of the grade in which a PD falls. A PD that is on a bound but for rounding is on it."""
    bounds = (formula("$pd <= $bound", pd=pd, bound=bound + 10.0**-TIE_DECIMALS / 2) for bound in grades.values())
    return case(zip(bounds, map(constant, results), strict=True))


def grade_position(grades: Mapping[str, float]) -> Node:
    """Return the number of the grade of the column `pd`, from 1 for the safest."""
    return _by_grade(grades, exp.column("pd"), range(1, len(grades) + 1))


def add_grades(compiled: Compiled, grades: Mapping[str, float]) -> None:
    """Give the scoring view a column `grade`, and add the master scale and the tests by grade."""
    view = compiled.views[compiled.scoring_view]
    scores = view.query
    pd = next(result for result in scores.selects if result.alias_or_name == "pd").unalias()
    scores.append("expressions", named(_by_grade(grades, pd, list(grades)), "grade"))
    compiled.add(view.declaration, scores)
    listed: list[list[Constant]] = [[n, *grade] for n, grade in enumerate(grades.items(), start=1)]
    compiled.add(_MASTER_SCALE, listed_rows(typed(position="int", grade="varchar", highest_pd="double"), listed))
    if "score_counts" not in compiled.views:
        return

    def graded() -> dict[str, Node]:
        return {"graded": compiled.from_file("grades/counts", position=grade_position(grades))}

    known = syntax.select([exp.Star()], "graded").where("n > 0")
    tests = {"known": known, "tested": compiled.from_file("evaluation/backtests", {"deciles": exp.to_table("known")})}
    compiled.add(declared_in("grades/grades"), syntax.steps(graded() | tests, compiled.from_file("grades/grades")))
    compiled.add(
        declared_in("grades/concentration"),
        syntax.steps(graded(), compiled.from_file("grades/concentration", grades=float(len(grades)))),
    )


def add_migration(
    compiled: Compiled, grades: Mapping[str, float], history: exp.Table, identity: Sequence[str], period: str | None
) -> None:
    """Add the views of moves between grades in the history of scores.

    Earlier PDs are graded on today's scale. With a `period`, each run's latest is the one that counts.
    """
    parts = {
        "identity": syntax.call("ROW", *map(syntax.column, identity)),
        "period": constant(0) if period is None else syntax.column(period),
    }
    compiled.add(
        declared_in("grades/migration"),
        compiled.from_file("grades/migration", {"history": history}, position=grade_position(grades), **parts),
    )
    compiled.add_from_files("grades/migration_bandwidths", grades=len(grades))
    compiled.add_from_files("grades/migration_tests", normal_tail=distributions.normal_tail(exp.column("z")))
