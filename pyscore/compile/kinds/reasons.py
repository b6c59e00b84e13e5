"""The features on which a row lost points, in the lender's words."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

from sqlglot import exp

from pyscore.compile import syntax, terms
from pyscore.compile.chain import Chain
from pyscore.compile.declarations import declared_in
from pyscore.compile.key_names import own_name
from pyscore.compile.kinds.reason_texts import on_both_sides, wording_of
from pyscore.compile.syntax import Constant, Node, case, constant, formula
from pyscore.compile.views import Compiled
from pyscore.errors import InputError, loosely
from pyscore.model.base import Columns
from pyscore.model.interface import Expectation
from pyscore.model.kinds.binary import LEAST_CHECKED_LOSS, BinaryModel
from pyscore.model.terms import Term
from pyscore.settings.operations import Reason, ReasonSettings

# The reason of a declined row that has lost no points, or whose model has none.
LOW_SCORE = "Credit score"
NO_SPECIFIC_REASON = f"'{LOW_SCORE}' is no specific reason for a decline"
# A key named like one of these needs the plain form, which renames them.
_OWN_NAMES = {"position", "feature", "label", "points_lost", "value", "code", "text", "bin", "points"}


def _by_feature(values: Mapping[str, Constant], otherwise: Node) -> Node:
    branches = (
        (formula("feature = $name", name=name), constant(value)) for name, value in values.items() if value is not None
    )
    return case(branches, otherwise)


def _worded(model: BinaryModel, settings: ReasonSettings) -> list[tuple[Term, Reason]]:
    written = {loosely(name): reason for name, reason in settings.worded.items()}
    return [(term, written[name]) for term in model.predictor.terms if (name := loosely(term.feature)) in written]


def _parts(model: BinaryModel, settings: ReasonSettings) -> dict[str, Node]:
    terms = model.predictor.terms
    worded = _worded(model, settings)
    baselines = {term.feature: model.baseline_points(term, settings.baseline) for term in terms}
    if None in baselines.values():
        raise InputError(
            f"it has no baseline '{settings.baseline}' for its reasons: no training row passes the cut-off, "
            "those rows are gone, or an earlier release fitted it. Choose another `reasons.baseline`, or run "
            "`pyscore build --refit NAME`."
        )
    return {
        "baseline": _by_feature({} if settings.baseline == "best" else baselines, exp.column("best_points")),
        "code": _by_feature(
            {term.feature: None if reason.code is None else str(reason.code) for term, reason in worded}, exp.Null()
        ),
        "text": case(
            (
                (formula("feature = $name", name=term.feature), wording_of(model, term, reason))
                for term, reason in worded
            ),
            exp.column("feature"),
        ),
    }


def model_reasons(model: BinaryModel, compiled: Compiled, settings: ReasonSettings) -> exp.Query:
    """Return the query of up to four texts for each row, each with its `place`."""
    return compiled.from_file("decisions/model_reasons", **_parts(model, settings))


def _first_reasons_apart(model: BinaryModel, compiled: Compiled, settings: ReasonSettings) -> exp.Query:
    """Return the rows of `reasons` with each row's first reason in a branch of its own.

    `WHERE position = 1` then leaves one pass over the source, and no sort.
    """
    chain = Chain.on_source(compiled, model.source, model.scoring_inputs())
    in_order_of_ties = sorted(model.predictor.terms, key=lambda term: term.feature.encode())
    losses = {f"{term.feature}:lost": _points_lost(model, term, settings) for term in in_order_of_ties}
    chain.add("losses", losses)
    most = chain.define("most", syntax.call("GREATEST", *map(syntax.column, losses)))

    def of_the_worst(part: Callable[[Term], Node]) -> Node:
        is_worst = (exp.EQ(this=syntax.column(loss), expression=most.copy()) for loss in losses)
        return case(zip(is_worst, map(part, in_order_of_ties), strict=True))

    columns = {
        # The join drops a row that lost nothing. A filter would have DuckDB compute every loss twice.
        "feature": case([(formula("$most > 1e-9", most=most), of_the_worst(lambda term: constant(term.feature)))]),
        "bin": of_the_worst(lambda term: terms.by_bin(term, range(1, len(term.bins) + 1))),
        "value": of_the_worst(terms.shown_value),
        "points_lost": most.copy(),
    }
    worst = chain.finish([*compiled.keys(), *map(syntax.named, columns.values(), columns)])
    first = compiled.from_file("first_reasons", **_parts(model, settings))
    later = syntax.select([exp.Star()], "ranked").where(formula("ranked.position > 1"), copy=False)
    return syntax.steps(
        {"worst": worst, "ranked": compiled.views["reasons"].query.copy()}, syntax.stacked([first, later])
    )


def _points_lost(model: BinaryModel, term: Term, settings: ReasonSettings) -> Node:
    """Return the points that a row loses on a term.

    It takes the same operations as through `contributions`, so that both forms of `reasons` break a near tie alike.
    """
    baseline = model.baseline_points(term, settings.baseline)
    assert baseline is not None
    if term.is_sloped:
        points = terms.effect(term, model.points_per_effect, model.points_per_feature)
        return formula("$baseline - $points", baseline=baseline, points=points)
    return terms.by_bin(term, [baseline - float(model.points(level.effect)) for level in term.bins])


def _scores_with_reasons(model: BinaryModel, compiled: Compiled, settings: ReasonSettings) -> exp.Query:
    """Return `scores` beside `decline_reasons`. A model that declines nobody gives every row its reasons."""
    results: dict[str, Node] = {name: syntax.column(name, "scores") for name in compiled.views["scores"].column_names}
    results |= {f"reason_{n}": exp.column(f"reason_{n}", "given") for n in range(1, 5)}
    steps = {}
    if "decline_reasons" in compiled.views:
        given = syntax.table(compiled.place.schema, "decline_reasons", "given")
        results["warnings"] = syntax.joined_warnings([results["warnings"], exp.column("warnings", "given")])
    else:
        given = exp.to_table("given")
        steps["placed_reasons"] = model_reasons(model, compiled, settings)
        steps["given"] = compiled.from_file("decisions/four_reasons", is_fallback=0)
    named = (exp.Alias(this=node, alias=syntax.name(name)) for name, node in results.items())
    query = syntax.select(named, syntax.table(compiled.place.schema, "scores", "scores"))
    query.append("joins", exp.Join(this=given, side="LEFT", using=list(map(syntax.name, compiled.key))))
    return compiled.clear_of_key(syntax.steps(steps, query)) if steps else query


def add_reasons(model: BinaryModel, compiled: Compiled, settings: ReasonSettings) -> None:
    """Add the view `reasons`, and `decline_reasons` if the model has a cut-off."""
    can_be_tuned = (
        "bins" in compiled.views and model.predictor.terms and _OWN_NAMES.isdisjoint(map(str.casefold, compiled.key))
    )
    tuned = partial(_first_reasons_apart, model, compiled, settings) if can_be_tuned else None

    def expect(columns: Columns) -> Expectation:
        is_checked = f"{own_name('points_lost', compiled.key)} > {LEAST_CHECKED_LOSS}"
        return replace(model.expect_reasons(settings.baseline, columns), where=is_checked)

    query = compiled.from_file("reasons", **_parts(model, settings))
    compiled.add(declared_in("reasons"), query, tuned=tuned, expect=expect if model.predictor.terms else None)
    for term, reason in _worded(model, settings):
        compiled.findings += on_both_sides(model, term, reason, model.baseline_points(term, settings.baseline) or 0.0)
    compiled.scores_with_reasons = partial(_scores_with_reasons, model, compiled, settings)
    if model.cutoff is not None or model.score_cutoffs is not None:
        steps = {
            "placed_reasons": model_reasons(model, compiled, settings),
            "four_reasons": compiled.from_file("decisions/four_reasons", is_fallback=0),
        }
        declined = compiled.from_file("decisions/decline_reasons", fallback=LOW_SCORE, unspecific=NO_SPECIFIC_REASON)
        compiled.add(declared_in("decisions/decline_reasons"), syntax.steps(steps, declined))
