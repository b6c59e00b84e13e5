"""The views of a policy. Its model's scores are compiled into the policy's own schema, on the policy's own source."""

from sqlglot import exp

from pyscore.compile import evaluation, summaries, syntax, terms
from pyscore.compile.declarations import Declaration, declared_in
from pyscore.compile.dialects.expressions import bottom_up
from pyscore.compile.kinds.reasons import LOW_SCORE, NO_SPECIFIC_REASON, model_reasons
from pyscore.compile.places import SOURCE_SCHEMA
from pyscore.compile.serving import Serving
from pyscore.compile.summaries import typed
from pyscore.compile.syntax import Constant, Node, case, column, constant, formula, listed_rows, named, select
from pyscore.compile.views import Compiled, Evaluation
from pyscore.errors import InputError
from pyscore.model.kinds.binary import BinaryModel, Classifier
from pyscore.model.kinds.policy import PolicyModel, Rule, ValueType
from pyscore.settings.operations import ReasonSettings

MODEL_DECLINES = "(model declines)"
MODEL_REFERS = "(model refers)"
NOT_EVALUATED = "(not evaluated)"
_IS_UNDECIDED = "CASE WHEN $hit IS NULL THEN 1 ELSE 0 END"
# The columns of `waterfall` that are whole numbers unless the rows are weighted.
_COUNTS = ("hits", "first_hits", "sole_hits", "undecided", "remaining", "decided", "freed")

_RULE_RESULTS = Declaration(
    name="rule_results",
    holds="Each row beside its model's result and whether each rule holds.",
    grain="row",
    role="working",
    published=False,
    reused=True,
    inputs=["scores"],
    columns={
        "rule": "The first rule that gives the decision. NULL if it is the model's.",
        "first_hit": "The number of the first step that stops the row.",
        "model_decision": "The model's own decision; refer if it has no PD for the row.",
        "hit": "1 if the rule of this number holds, 0 if it does not, and NULL if it cannot be evaluated.",
    },
)
_OUTCOMES = Declaration(
    name="outcomes",
    holds="Each row's score beside its sample, outcome and weight. All evaluation starts here.",
    grain="row",
    role="working",
    published=False,
    inputs=["rule_results"],
)


def compile_policy(model: PolicyModel, serving: Serving) -> Compiled:
    """Compile a policy: its model's scores, each rule's result, the decisions and the waterfall."""
    scored = serving.scorer_views
    assert scored is not None
    borrowed = ("scores", "bins" if "bins" in scored.views else "effects", "contributions")
    views = {name: view for name, view in scored.views.items() if name in borrowed}
    compiled = Compiled(
        serving.place,
        model.key,
        views,
        scored.tables,
        scoring_view="decisions",
        evaluation=Evaluation(design_effect=1.0, sampling=serving.sampling),
    )
    scorer = model.scorer
    if isinstance(scorer, Classifier):
        compiled.evaluation.outcome = scorer.outcome if model.has_outcomes else None
        compiled.evaluation.design_effect = scorer.design_effect
    compiled.add(summaries.NOTES, summaries.notes(model.findings))
    compiled.add(_RULE_RESULTS, _rule_results(model, compiled))
    compiled.add(declared_in("decisions/decisions"), _decisions(model, compiled, serving.reasons))
    evaluation.add_warning_counts(compiled, "scores")
    compiled.add(_OUTCOMES, _outcomes(model, compiled))
    compiled.add_from_files("decisions/decision_counts")
    compiled.add(declared_in("decisions/waterfall"), _waterfall(model, compiled))
    return compiled


def _value(name: str, kind: ValueType) -> Node:
    """Return a rule's column as one type, whatever the engine or the file has.

    NaN and a blank are NULL, so that they refer.
    """
    if kind == "number":
        return terms.clean(name, "number")
    text = terms.clean(name, "text")
    forms = {
        "text": "CASE WHEN TRIM($text) <> '' THEN $text END",
        "date": "CAST($x AS DATE)",
        "boolean": "LOWER($text) = 'true'",
    }
    return formula(forms[kind], text=text, x=column(name))


def _condition(rule: Rule, results: list[str]) -> Node:
    def resolved(node: Node) -> Node | None:
        if not isinstance(node, exp.Column):
            return None
        if node.table == "model" and node.name not in results:
            raise InputError(
                f"the rule '{rule.name}' reads the model's {node.name}, which it no longer has. Restore that."
            )
        return exp.column(node.name) if node.table == "model" else column(f"{node.name}:rule")

    return bottom_up(syntax.parsed(rule.when).copy(), resolved)


def _hit(number: int) -> Node:
    return exp.column(f"hit_{number}")


def _first(branches: list[tuple[Node, Constant]], sql_type: str) -> Node:
    return syntax.cast(case((condition, constant(result)) for condition, result in branches), sql_type)


def _rule_results(model: PolicyModel, compiled: Compiled) -> exp.Query:
    results = compiled.views["scores"].column_names
    rules = dict(enumerate(model.rules, start=1))
    scorer = model.scorer
    values = [
        exp.Alias(this=_value(name, kind), alias=syntax.name(f"{name}:rule")) for name, kind in model.columns.items()
    ]
    decides = getattr(scorer, "cutoff", None) is not None or getattr(scorer, "score_cutoffs", None) is not None
    is_scored = "pd IS NOT NULL OR score IS NOT NULL" if "score" in results else "pd IS NOT NULL"
    model_decision = (
        f"COALESCE(decision, CASE WHEN {'1 = 0' if decides else is_scored} THEN 'approve' ELSE 'refer' END)"
    )
    passed = [
        named(exp.column(name) if name in results else syntax.cast(exp.Null(), sql_type), name)
        for name, sql_type in typed(pd="double", score="double", grade="varchar", warnings="varchar").items()
    ]
    hits = [
        named(
            formula("CASE WHEN $x THEN 1 WHEN NOT $x THEN 0 END", x=exp.Paren(this=_condition(rule, results))),
            f"hit_{n}",
        )
        for n, rule in rules.items()
    ]
    of_the_scorer = [
        named(exp.column("model_version"), "scored_by_version"),
        named(formula(model_decision), "model_decision"),
    ]
    evaluated = select(
        [*compiled.keys(), *passed, *of_the_scorer, *hits], syntax.table(compiled.place.schema, "scores", "scores")
    )
    evaluated.append("joins", exp.Join(this=exp.to_table("inputs"), using=[syntax.name(name) for name in compiled.key]))

    def holds(number: int) -> Node:
        return formula("$hit = 1", hit=_hit(number))

    def is_null(number: int) -> Node:
        return formula("$hit IS NULL", hit=_hit(number))

    def by_the_model(decision: str) -> Node:
        return formula("model_decision = $decision", decision=decision)

    steps: list[tuple[Node, str, str | None]] = [
        (holds(n), "decline", rule.name) for n, rule in rules.items() if rule.then == "decline"
    ]
    steps.append((by_the_model("decline"), "decline", None))
    steps += [
        (formula("COALESCE($hit, 1) = 1", hit=_hit(n)) if rule.then == "refer" else is_null(n), "refer", rule.name)
        for n, rule in rules.items()
    ]
    steps.append((by_the_model("refer"), "refer", None))
    stops = [
        *map(holds, rules),
        by_the_model("decline"),
        by_the_model("refer"),
        exp.or_(exp.false(), *map(is_null, rules)),
    ]
    decided = [
        named(
            case(((condition.copy(), constant(decision)) for condition, decision, _ in steps), constant("approve")),
            "decision",
        ),
        named(_first([(condition, name) for condition, _, name in steps], "varchar"), "rule"),
        named(_first([(condition, n) for n, condition in enumerate(stops, start=1)], "int"), "first_hit"),
    ]
    kept = [exp.column(result.alias) for result in [*passed, *of_the_scorer, *hits]]
    inputs = select([*compiled.keys(), *values], syntax.table(SOURCE_SCHEMA, model.source))
    return syntax.steps(
        {"inputs": inputs, "evaluated": evaluated}, select([*compiled.keys(), *decided, *kept], "evaluated")
    )


def _decisions(model: PolicyModel, compiled: Compiled, reasons: ReasonSettings) -> exp.Query:
    declining = {n: rule for n, rule in enumerate(model.rules, start=1) if rule.then == "decline"}
    # A rule on the PD, the score or the grade declines for the model's reasons too.
    on_the_model = [
        n
        for n, rule in declining.items()
        if any(column.table == "model" for column in syntax.parsed(rule.when).find_all(exp.Column))
    ]
    needs = exp.or_(formula("model_decision = 'decline'"), *(formula("$hit = 1", hit=_hit(n)) for n in on_the_model))
    is_hit = case(((formula("declining.position = $n", n=n), _hit(n)) for n in declining), constant(0))
    if isinstance(model.scorer, BinaryModel) and model.scorer.has_reasons:
        of_the_model = model_reasons(model.scorer, compiled, reasons)
    else:
        nothing = [named(constant(0), "place"), named(constant(LOW_SCORE), "text")]
        of_the_model = select([*compiled.keys(), *nothing], syntax.table(SOURCE_SCHEMA, model.source)).where("1 = 0")
    steps = {
        "declining": listed_rows(
            typed(position="int", text="varchar"), [[n, rule.name] for n, rule in declining.items()]
        ),
        "model_reasons": of_the_model,
    }
    final = compiled.from_file(
        "decisions/decisions",
        is_hit=is_hit,
        needs_the_models=needs,
        fallback=LOW_SCORE,
        unspecific=NO_SPECIFIC_REASON,
        version=compiled.place.version,
    )
    four = compiled.from_file("decisions/four_reasons", is_fallback=exp.column("is_fallback"))
    return syntax.steps(steps, final.with_("four_reasons", as_=four, copy=False))


def _is_oversampled(model: PolicyModel) -> bool:
    """Return whether the policy reads the same oversampled rows that its model was fitted on."""
    scorer = model.scorer
    return isinstance(scorer, Classifier) and scorer.population is not None and scorer.source == model.source


def _outcomes(model: PolicyModel, compiled: Compiled) -> exp.Query:
    """Return each row's decision beside its outcome. Oversampled rows are weighted as their model weighs them."""
    scorer = model.scorer
    weight = evaluation.weight_of(scorer.weight if isinstance(scorer, Classifier) and model.has_weights else None)
    source = syntax.table(SOURCE_SCHEMA, model.source)
    outcome = evaluation.outcome_class(compiled.evaluation.outcome)
    observed_columns = [
        named(compiled.evaluation.sampling.if_mature(outcome, source), "outcome"),
        named(weight, "weight"),
        named(weight.copy(), "population_weight"),
    ]
    observed = select([*compiled.keys(), *observed_columns], source)
    names = ("outcome", "weight", "population_weight")
    if _is_oversampled(model):
        observed = select([*compiled.keys(), *map(exp.column, names)], syntax.table(model.model, "outcomes"))
    results = [
        named(constant("all"), "sample"),
        *map(exp.column, ("decision", "pd", *names)),
        named(exp.column("pd"), "risk"),
    ]
    query = select([*compiled.keys(), *results], syntax.table(compiled.place.schema, "rule_results", "results"))
    query.append("joins", exp.Join(this=exp.to_table("observed"), using=[syntax.name(name) for name in compiled.key]))
    return syntax.steps({"observed": observed}, query)


def _waterfall(model: PolicyModel, compiled: Compiled) -> exp.Query:
    count = len(model.rules)
    steps = [
        *((rule.name, rule.then) for rule in model.rules),
        (MODEL_DECLINES, "decline"),
        (MODEL_REFERS, "refer"),
        (NOT_EVALUATED, "refer"),
    ]
    hits = [_hit(n) for n in range(1, count + 1)]
    last = [
        formula("model_decision = 'decline'"),
        formula("model_decision = 'refer'"),
        exp.or_(exp.false(), *(formula("$hit IS NULL", hit=hit) for hit in hits)),
    ]
    flags = [*hits, *(formula("CASE WHEN $x THEN 1 ELSE 0 END", x=condition) for condition in last)]
    is_weighted = _is_oversampled(model) or model.weight_column() is not None
    # A rule that cannot be evaluated refers the row, and has no step of its own but the last.
    deciding = [
        *((formula("$hit = 1", hit=hit), n) for n, hit in enumerate(hits, start=1) if steps[n - 1][1] == "decline"),
        (last[0].copy(), count + 1),
        *((formula("$hit = 1", hit=hit), n) for n, hit in enumerate(hits, start=1) if steps[n - 1][1] == "refer"),
        (last[1].copy(), count + 2),
        (last[2].copy(), count + 3),
    ]
    parts = {
        "size": exp.column("population_weight") if is_weighted else syntax.cast(constant(1), "int"),
        "deciding_step": _first(list(deciding), "int"),
        "rules_undecided": syntax.total([constant(0), *(formula(_IS_UNDECIDED, hit=hit) for hit in hits)]),
        "is_hit": case((formula("steps.position = $n", n=n), flag.copy()) for n, flag in enumerate(flags, start=1)),
        "rules_hit": syntax.total([constant(0), *(formula("COALESCE($hit, 0)", hit=hit) for hit in hits)]),
    }
    listed = listed_rows(
        typed(position="int", rule="varchar", action="varchar"), [[n, *step] for n, step in enumerate(steps, start=1)]
    )
    query = compiled.from_file("decisions/waterfall", rules=count, **parts)
    for result in query.selects:
        if result.name in _COUNTS and not is_weighted:
            result.replace(named(syntax.cast(result.copy(), "bigint"), result.name))
    return syntax.steps({"steps": listed}, query)
