"""The view `validation`, which gathers a validator's tests with their verdicts, and the test of the AUC."""

from collections.abc import Mapping

from sqlglot import exp

from pyscore.compile import distributions, evaluation, syntax
from pyscore.compile.declarations import declared_in
from pyscore.compile.grades import grade_position
from pyscore.compile.syntax import Node
from pyscore.compile.views import Compiled
from pyscore.model.training_distribution import SCORE

LEVEL = 0.05
MOST_PSI = 0.25


def add_validation(compiled: Compiled, grades: Mapping[str, float], at_fit: tuple[float | None, float | None]) -> None:
    """Add `validation` to a model that gives a PD and has outcomes. `at_fit` is its frozen AUC, with its error."""
    if not {"score_counts", "metrics", "drift"} <= compiled.views.keys():
        return
    normal_tail = distributions.normal_tail(exp.column("z"))

    def auc_test(metrics: exp.Table) -> exp.Query:
        frozen = {"auc_at_fit": at_fit[0], "std_error_at_fit": at_fit[1]}
        return compiled.from_file("validation/auc_test", {"metrics": metrics}, normal_tail=normal_tail, **frozen)

    steps: dict[str, Node] = {
        "measures": compiled.whole("metrics"),
        "auc_tests": auc_test(exp.to_table("measures")),
        "portfolio": compiled.from_file("validation/portfolio"),
        "portfolio_tests": compiled.from_file("evaluation/backtests", {"deciles": exp.to_table("portfolio")}),
        "results": compiled.from_file("validation/model_tests", score=SCORE, most_psi=MOST_PSI),
    }
    compiled.add(declared_in("validation/auc_test"), auc_test(compiled.table("metrics")))
    if grades:
        steps |= {
            "model_tests": steps.pop("results"),
            "grade_counts": compiled.from_file("validation/grade_counts", position=grade_position(grades)),
            "grade_steps": evaluation.score_steps(compiled, exp.to_table("grade_counts")),
            "grade_measures": compiled.from_file("evaluation/metrics", {"score_steps": exp.to_table("grade_steps")}),
            "grade_tests": compiled.from_file(
                "validation/grade_tests", grades=float(len(grades)), normal_tail=normal_tail
            ),
            "results": syntax.stacked([syntax.select([exp.Star()], name) for name in ("model_tests", "grade_tests")]),
        }
    verdicts = compiled.from_file("validation/validation", level=LEVEL, most_psi=MOST_PSI)
    compiled.add(declared_in("validation/validation"), syntax.steps(steps, verdicts))
