"""Decisions by segment. The segment's column is read from the source, and reaches no view with a row per applicant."""

from collections.abc import Sequence
from dataclasses import dataclass

from sqlglot import exp

from pyscore.compile import distributions, evaluation, syntax, terms
from pyscore.compile.declarations import declared_in
from pyscore.compile.places import SOURCE_SCHEMA
from pyscore.compile.summaries import typed
from pyscore.compile.syntax import Node, constant, formula, listed_rows, named, select
from pyscore.compile.views import Compiled
from pyscore.model.base import InputType
from pyscore.model.terms import Term


@dataclass(frozen=True)
class Segments:
    """The column whose values are compared, the value that the others are set against, and the rows' weight."""

    column: str
    input: InputType
    reference: str | None
    weight: str | None


def add_fairness(compiled: Compiled, source: str, segments: Segments, features: Sequence[Term]) -> None:
    """Add the views `fairness` and `proxies`. Each of `features` must have a bin for every value."""
    table = syntax.table(SOURCE_SCHEMA, source)
    sampling = compiled.evaluation.sampling

    def label() -> Node:
        return named(terms.group_label(segments.column, segments.input), "segment")

    def opening() -> dict[str, Node]:
        described = [label(), named(evaluation.weight_of(segments.weight), "own_weight")]
        described += [named(syntax.column(sampling.account), "account")] if sampling.account else []
        rows = select([*compiled.keys(), *described], table.copy())
        return {
            "segments": rows,
            "chosen": compiled.from_file("decisions/reference_segment", reference=segments.reference),
        }

    rates = compiled.from_file("decisions/fairness", normal_tail=distributions.normal_tail(exp.column("z")))
    repeats: exp.Query = listed_rows(typed(sample="varchar", folded="varchar", design_effect="double"), [])
    if sampling.account is not None:
        repeats = compiled.from_file("decisions/approvals_by_account")
    steps = opening() | {"judged": _judged(compiled), "repeats": repeats}
    compiled.add(declared_in("decisions/fairness"), syntax.steps(steps, rates))
    branches = []
    for term in features:
        described = [
            label(),
            named(evaluation.weight_of(segments.weight), "weight"),
            named(sampling.if_mature(evaluation.outcome_class(compiled.evaluation.outcome), table), "outcome"),
        ]
        inputs = select([*described, *terms.cleaned(term.inputs())], table.copy()).subquery("inputs")
        place = [named(constant(term.feature), "feature"), named(terms.by_bin(term, range(len(term.bins))), "bin")]
        branches.append(select([*place, *map(exp.column, ("segment", "weight", "outcome"))], inputs))
    if branches:
        compiled.add(
            declared_in("decisions/proxies"),
            syntax.steps(opening() | {"placed": syntax.stacked(branches)}, compiled.from_file("decisions/proxies")),
        )


def _judged(compiled: Compiled) -> exp.Query:
    """Return each row's decision beside its outcome.

    A survival model's outcomes are weighted for whole samples only, so its segments have no bad rate.
    """
    if compiled.evaluation.design_effect is not None:
        names = ("sample", "decision", "pd", "outcome", "weight", "population_weight")
        return select([*compiled.keys(), *map(exp.column, names)], compiled.table("outcomes"))
    others = map(
        formula,
        (
            "sample",
            "decision",
            "pd",
            "CAST(NULL AS INT) AS outcome",
            "own_weight AS weight",
            "own_weight AS population_weight",
        ),
    )
    query = select([*compiled.keys(), *others], syntax.table(compiled.place.schema, "scores", "scores"))
    for table in (syntax.table(compiled.place.schema, "samples", "samples"), exp.to_table("segments")):
        query.append("joins", exp.Join(this=table, using=[syntax.name(name) for name in compiled.key]))
    return query
