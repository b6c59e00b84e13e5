"""Samples, deciles and the measures of performance: the same for every model that ranks rows."""

from collections.abc import Iterable

from sqlglot import exp

from pyscore.compile import distributions, syntax
from pyscore.compile.declarations import Declaration, declared_in
from pyscore.compile.grades import grade_position
from pyscore.compile.row_rules import RowCheck
from pyscore.compile.syntax import Constant, Node, case, column, constant, formula, named, one_of, select
from pyscore.compile.terms import clean
from pyscore.compile.views import Compiled
from pyscore.model.decisions import TIE_DECIMALS, UNKNOWN_LABELS, Deciles, Outcome

ROW_ID = "row_id"

SCORES = Declaration(
    name="scores",
    holds="One row per source row, with its risk, score, decision and decile. Live.",
    grain="row",
    role="start",
    reused=True,
    inputs=["baseline_steps"],
    columns={
        "pd_kz1": "King and Zeng's PD of minimum squared error.",
        "pd_kz2": "King and Zeng's PD of minimum bias.",
        "immune": "Probability that the row will never have the event, given its age.",
    },
)
_CUTOFFS = Declaration(
    name="cutoffs",
    holds="The classification measures at every candidate cut-off.",
    grain="summary",
    inputs=["score_steps"],
    columns={
        "score": "The cut-off in points: a row is classed bad at this score or under.",
        "ks": "sensitivity + specificity - 1.",
    },
)
_CONFUSION = Declaration(
    name="confusion",
    holds="The classification table at the model's own cut-off. Only declined rows are classed bad.",
    grain="summary",
    inputs=["score_counts"],
    columns={"score": "The cut-off in points.", "ks": "sensitivity + specificity - 1."},
)


def decile(deciles: Deciles, risk: Node) -> Node:
    """Return the number of the frozen decile in which a risk falls."""
    pairs = zip(deciles.edges, deciles.numbers, strict=False)
    branches = [(formula("$risk >= $edge", risk=risk, edge=edge), constant(number)) for edge, number in pairs]
    return case(branches, constant(deciles.numbers[-1]))


def decision_at(cutoff: float | None, pd: Node) -> Node:
    """Return 'decline' for a PD from the cut-off on and 'approve' under it, or NULL with no cut-off or no PD."""
    if cutoff is None:
        return syntax.cast(exp.Null(), "varchar")
    return formula(
        "CASE WHEN $pd >= $cutoff THEN 'decline' WHEN $pd < $cutoff THEN 'approve' END", pd=pd, cutoff=cutoff
    )


def outcome_class(outcome: Outcome | None, value: Node | None = None) -> Node:
    """Return 1 for a bad row, 0 for a good one and NULL for the rest. `value` stands for the cleaned column."""
    if outcome is None:
        return syntax.cast(exp.Null(), "int")
    value = clean(outcome.column, outcome.input) if value is None else value
    if outcome.above is not None:
        return formula("CASE WHEN $x > $most THEN 1 WHEN $x <= $most THEN 0 END", x=value, most=outcome.above)
    if outcome.input == "text":
        value = formula("LOWER(TRIM($x))", x=value)
    is_good = one_of(value, outcome.good)
    if outcome.rest_are_good:
        is_good = formula(
            "NOT $unknown",
            unknown=one_of(value, UNKNOWN_LABELS) if outcome.input == "text" else formula("$x IS NULL", x=value),
        )
    return case([(one_of(value, outcome.bad), constant(1)), (is_good, constant(0))])


def weight_of(weight: str | None) -> Node:
    """Return a row's weight, which is 1 where there is no such column or no value in it."""
    return constant(1.0) if weight is None else formula("COALESCE($x, 1e0)", x=clean(weight, "number"))


def check_weight(compiled: Compiled, weight: str | None) -> None:
    """Have each run refuse a negative or infinite weight."""
    if weight is not None:
        condition = formula("$x < 0 OR $x = $inf", x=clean(weight, "number"), inf=float("inf"))
        message = f"the weight '{weight}' is negative or infinite at {{rows}}. Give each row a weight of zero or more."
        compiled.row_rules.checks.append(RowCheck(condition, message))


def sample_of(compiled: Compiled, sample: Node | None = None, risk: Node | None = None) -> Node:
    """Return a row's sample: train, test or new.

    The query must join `fit_rows`, or give that table's `sample` and `risk` under other names.
    """
    sample = sample or formula("fit_rows.sample")
    risk = risk or formula("fit_rows.risk")
    if compiled.key != [ROW_ID]:
        return formula("COALESCE($sample, 'new')", sample=sample)
    # A row number is no identity: in tomorrow's file it may be another applicant, who then scores differently.
    same = "ABS($before - $now) <= 1e-9 * (1 + ABS($before))"
    return formula(
        f"CASE WHEN {same} THEN $sample ELSE 'new' END", sample=sample, before=risk, now=compiled.evaluation.risk
    )


def add_samples(compiled: Compiled) -> None:
    """Add the view `samples`, and declare the table of training rows that it reads."""
    compiled.stored["rows"] = {"sample": "VARCHAR", "risk": "DOUBLE"}
    compiled.add_from_files("samples", sample=sample_of(compiled))


def add_warning_counts(compiled: Compiled, view: str) -> None:
    """Add the view that counts the rows of `view` which have a warning."""
    compiled.add(declared_in("warning_counts"), compiled.from_file("warning_counts", {"warned": compiled.table(view)}))


def add_score_counts(compiled: Compiled, source: exp.Table | None = None) -> None:
    """Add the counts over `outcomes` from which every measure of performance follows."""
    compiled.add(declared_in("evaluation/score_counts"), score_counts(compiled, compiled.table("outcomes"), source))
    compiled.add_from_files("evaluation/sample_sizes")


def score_counts(compiled: Compiled, outcomes: exp.Table, source: exp.Table | None) -> exp.Query:
    """Return the query that counts `outcomes` by risk, with the evidence in each count.

    An account's rows are alike to another degree in each sample and test, so that is measured on the rows at hand.
    """
    evaluation = compiled.evaluation
    sampling = evaluation.sampling
    is_censored = evaluation.design_effect is None
    parts: dict[str, Node | Constant] = {
        "decimals": TIE_DECIMALS,
        "evidence": formula("weight * effective_share" if is_censored else "weight"),
        "applicants": exp.column("own_weight" if is_censored else "population_weight"),
    }
    if is_censored or sampling.account is None or evaluation.outcome is None or source is None:
        effects = dict.fromkeys(("decile_effect", "grade_effect"), evaluation.design_effect or 1.0)
        return compiled.from_file("evaluation/score_counts", {"outcomes": outcomes}, **parts, **effects)
    accounts = select([*compiled.keys(), named(column(sampling.account), "account")], source.copy())
    rows = select([exp.Star()], outcomes.copy())
    rows.append("joins", exp.Join(this=exp.to_table("accounts"), using=[syntax.name(name) for name in compiled.key]))
    grade = grade_position(sampling.grades) if sampling.grades else exp.column("decile")
    steps = {
        "accounts": accounts,
        "accounts_rows": rows,
        "by_account": compiled.from_file("evaluation/by_account", grade=grade, decimals=TIE_DECIMALS),
    }
    # An engine skips the windows of a column that nothing reads.
    by_grade = "grade_effect" if sampling.grades else "decile_effect"
    parts |= {"decile_effect": exp.column("decile_effect"), "grade_effect": exp.column(by_grade)}
    parts |= {"design_effect": formula("MAX(sample_effect)"), "auc_design_effect": formula("MAX(auc_effect)")}
    counted = compiled.from_file("evaluation/score_counts", {"outcomes": exp.to_table("by_account")}, **parts)
    return syntax.steps(steps, counted)


def score_steps(compiled: Compiled, counts: exp.Table) -> exp.Query:
    """Return the running totals over some `counts` in the shape of `score_counts`, with their design effects."""
    effects = {name: formula(f"MAX({name})") for name in ("design_effect", "auc_design_effect")}
    return compiled.from_file("evaluation/score_steps", {"score_counts": counts}, **effects)


def add_calibration_tests(compiled: Compiled, is_fitted: bool) -> None:
    """Add the Hosmer-Lemeshow test and the tests by decile. A fit costs its training rows 2 degrees of freedom."""
    statistics = compiled.from_file(
        "evaluation/hosmer_lemeshow_statistics",
        fitted=2 if is_fitted else 0,
        by_account=compiled.evaluation.sampling.account is not None,
    )
    compiled.add(
        declared_in("evaluation/hosmer_lemeshow"),
        with_chi_square_tail(compiled, statistics, "evaluation/hosmer_lemeshow"),
    )
    compiled.add_from_files("evaluation/backtests")


def add_performance(compiled: Compiled, cutoff: float | None, score_cutoff: float | None) -> None:
    """Add the measures of ranking, the deciles, the curves and the classification tables."""
    compiled.add(declared_in("evaluation/score_steps"), score_steps(compiled, compiled.table("score_counts")))
    views = ("metrics", "deciles", "calibration", "roc", "gains")
    compiled.add_from_files(*(f"evaluation/{view}" for view in views))
    at_each = compiled.from_file("evaluation/counts_at_each_cutoff")
    at_own = compiled.from_file("evaluation/counts_at_the_cutoff", cutoff=cutoff, score=score_cutoff)
    for view, query in ((_CUTOFFS, at_each), (_CONFUSION, at_own)):
        compiled.add(view, syntax.steps({"counts": query}, compiled.from_file("evaluation/classification_measures")))


def classified(compiled: Compiled, counts: exp.Query, labels: Iterable[Node]) -> exp.Query:
    """Return the measures of each classification table in `counts`, after the columns in `labels`.

    The labels take the place of the sample, the cut-off and the score, and of any measure with the same name.
    """
    measures = compiled.from_file("evaluation/classification_measures")
    leading = {label.alias_or_name: label for label in labels}
    others = [measure for measure in measures.selects[3:] if measure.alias_or_name not in leading]
    measures.set("expressions", [*leading.values(), *others])
    return syntax.steps({"counts": counts}, measures)


def with_chi_square_tail(compiled: Compiled, tests: exp.Query, final: str) -> exp.Query:
    """Return the query of the file `final`, after the steps `tests` and their p-values, `tails`.

    `tests` has a unique `label`, a `chi_square` and its `df`.
    """
    tails = compiled.from_file("chi_square_tail", normal_tail=distributions.normal_tail(exp.column("root")))
    return syntax.steps({"tests": tests, "tails": tails}, compiled.from_file(final))
