"""The views of each survival kind."""

from functools import partial

from sqlglot import exp

from pyscore.compile import evaluation, summaries, syntax
from pyscore.compile.declarations import Declaration, declared_in
from pyscore.compile.kinds.survival import clock as timing
from pyscore.compile.kinds.survival.curves import add_curves
from pyscore.compile.kinds.survival.fit_views import add_fit_views
from pyscore.compile.kinds.survival.rows import RowViews
from pyscore.compile.serving import Serving
from pyscore.compile.strategy import add_strategy
from pyscore.compile.syntax import Constant, Node, column, formula
from pyscore.compile.views import Compiled
from pyscore.errors import listing
from pyscore.model.decisions import TIE_DECIMALS
from pyscore.model.edges import TIME_GRID, tied
from pyscore.model.kinds.survival.hazards import ProportionalHazard
from pyscore.model.kinds.survival.model import KaplanMeierModel, SurvivalModel

_SURVIVAL = Declaration(
    name="survival",
    holds="Each row's probability of no event by each of the model's `times`, from time 0.",
    grain="row",
    inputs=["baseline_steps"],
    columns={"t": "Time, in the source's unit."},
)
_MEDIAN_TIMES = Declaration(
    name="median_times",
    holds="The time by which each row's survival falls to one half.",
    grain="row",
    inputs=["baseline_steps"],
    columns={"median_time": "In the source's unit. NULL if the row's curve never falls to one half."},
)
_RESIDUALS = Declaration(
    name="residuals",
    holds="Each observed row's residuals.",
    grain="row",
    published=False,
    inputs=["baseline_steps"],
    columns={
        "cox_snell": "Events expected of the row over the time that it was observed.",
        "martingale": "Events observed less events expected.",
        "deviance": "Deviance residual. In a survival model, the martingale residual made more symmetric.",
    },
)
_SCORES_AT_ENTRY = Declaration(
    name="scores_at_entry",
    holds="As `scores`, but from the moment that each row came under observation. Evaluation uses these.",
    grain="row",
    role="working",
    published=False,
    inputs=["baseline_steps"],
    columns=evaluation.SCORES.columns,
)
_HISTORY_METRICS = Declaration(
    name="history_metrics",
    holds="How well the history score ranks the subjects that had the event.",
    grain="summary",
    inputs=["history_scores"],
)
_HISTORY_CUTOFFS = Declaration(
    name="history_cutoffs",
    holds="The classification measures at every candidate cut-off of the history score.",
    grain="summary",
    inputs=["history_scores"],
    columns={
        "cutoff": "A subject is classed bad when its risk_score is at least this.",
        "ks": "sensitivity + specificity - 1.",
    },
)
_HISTORY_CONFUSION = Declaration(
    name="history_confusion",
    holds="The classification table at the history score's own cut-off.",
    grain="summary",
    inputs=["history_scores"],
    columns={
        "cutoff": "A subject is classed bad when its risk_score is at least this.",
        "ks": "sensitivity + specificity - 1.",
    },
)


def _row_views(model: SurvivalModel, serving: Serving) -> tuple[Compiled, RowViews]:
    compiled = Compiled(serving.place, model.key)
    rows = RowViews(model, compiled)
    clock = model.clock
    compiled.add(evaluation.SCORES, rows.scores(clock.age))
    evaluation.add_samples(compiled)
    evaluation.add_warning_counts(compiled, "scores")
    compiled.evaluation.outcome = model.good_and_bad()[0]
    compiled.row_rules.fitted_on = timing.is_observed(clock)
    if model.times:
        compiled.add(_SURVIVAL, rows.survival())
    compiled.add(_MEDIAN_TIMES, rows.median_times())
    # R counts a Cox model's events, not its rows, in the BIC.
    bic_n = model.statistics.events if isinstance(model.hazard, ProportionalHazard) else None
    timescale = {"horizon": model.horizon, "in_per_cent_of_term": clock.term is not None}
    compiled.add(summaries.FIT, summaries.fit(model.statistics, serving.place.version, bic_n, **timescale))
    compiled.add(summaries.NOTES, summaries.notes(model.findings))
    timing.add_checks(compiled, model.source, clock)
    event = f"{clock.event.column} = {listing(clock.event.bad, 20)}" if clock.event else None
    compiled.evaluation.unranked_target = event
    if model.horizon is not None and clock.time is not None:
        scores = "scores"
        if clock.age != clock.entry:
            scores = _SCORES_AT_ENTRY.name
            compiled.add(_SCORES_AT_ENTRY, rows.scores(clock.entry))
        observed = timing.observed(
            compiled,
            model.source,
            clock,
            safe_until=timing.followed_until(clock),
            **({"subject": column(clock.subject)} if clock.subject else {}),
        )
        followed = compiled.from_file(f"survival/followed_{'subjects' if clock.subject else 'rows'}", grid=TIME_GRID)
        sample = evaluation.sample_of(compiled)
        weight = formula("followed.weight")
        if model.population is not None:
            weighted_back = (
                "$w * CASE WHEN $sample = 'new' THEN 1e0 WHEN followed.event = 1 THEN $per_bad ELSE $per_good END"
            )
            weight = formula(weighted_back, w=weight, sample=sample, **model.population.model_dump())
        parts: dict[str, Node | Constant] = {"sample": sample, "weight": weight, "horizon": float(tied(model.horizon))}
        outcomes = compiled.from_file("survival/outcomes", {"scores": compiled.table(scores)}, **parts)
        compiled.add(
            declared_in("survival/outcomes"), syntax.steps({"observed": observed, "followed": followed}, outcomes)
        )
        evaluation.add_score_counts(compiled)
        add_strategy(compiled, has_score=False)
        evaluation.add_performance(compiled, model.cutoff, None)
        evaluation.add_calibration_tests(compiled, is_fitted=bool(model.statistics.parameters))
        compiled.evaluation.target = f"{event} within {model.horizon:g}"
    return compiled, rows


def compile_kaplan_meier(model: KaplanMeierModel, serving: Serving) -> Compiled:
    """Compile curves by segment, with the scores and the evaluation that follow from them."""
    compiled, _ = _row_views(model, serving)
    add_curves(model, compiled)
    return compiled


def compile_regression(model: SurvivalModel, serving: Serving) -> Compiled:
    """Compile a cox, aft or cure model: its scores, curves, fit and residuals, and any history score."""
    compiled, rows = _row_views(model, serving)
    add_fit_views(model, compiled, rows.hazard)
    if model.clock.time is not None:
        compiled.add(_RESIDUALS, rows.residuals())
        if model.clock.subject is not None and isinstance(model.hazard, ProportionalHazard):
            _add_history(model, compiled, model.clock.subject)
    return compiled


def _scored_histories(model: SurvivalModel, compiled: Compiled, subject: str) -> exp.Query:
    """Return `scores` with each row's subject, and that subject's history score and class. It needs no event."""
    clock = model.clock.model_copy(update={"event": None, "weight": None})
    steps = {
        "observed": timing.observed(compiled, model.source, clock, subject=column(subject)),
        "histories": compiled.from_file("survival/scored_histories"),
    }
    names = compiled.views["scores"].column_names
    added: dict[str, Node] = {} if subject.casefold() in map(str.casefold, names) else {subject: column(":subject")}
    added |= {"risk_score": exp.column("risk_score")}
    added |= {"history_decision": evaluation.decision_at(model.history_cutoff, exp.column("risk_score"))}
    doubt = formula(
        "CASE WHEN risk_score IS NULL THEN $no_history WHEN $length IS NULL THEN $left_out END",
        length=column(":length"),
        no_history="its subject is missing, or has rows that overlap or no usable one, so it has no history score",
        left_out="its times are missing or out of order, so its subject's history score leaves it out",
    )
    warnings = syntax.named(syntax.joined_warnings([exp.column("warnings"), doubt]), "warnings")
    results = [
        *(warnings if name == "warnings" else column(name) for name in names),
        *(exp.Alias(this=node, alias=syntax.name(name)) for name, node in added.items()),
    ]
    return syntax.steps(steps, syntax.select(results, "histories"))


def _add_history(model: SurvivalModel, compiled: Compiled, subject: str) -> None:
    compiled.scored_histories = partial(_scored_histories, model, compiled, subject)
    observed = timing.observed(compiled, model.source, model.clock, subject=column(subject))
    history = compiled.from_file(
        "survival/history_scores",
        sample=evaluation.sample_of(compiled),
        subject=exp.Alias(this=exp.column("subject"), alias=syntax.name(subject)),
        decision=evaluation.decision_at(model.history_cutoff, exp.column("risk_score")),
    )
    compiled.add(
        declared_in("survival/history_scores"),
        syntax.steps({"observed": observed}, history),
        source_columns={subject: "The subject."},
    )
    counts = exp.to_table("history_counts")
    steps = exp.to_table("history_steps")

    def measured(final: exp.Query, **more: exp.Query) -> exp.Query:
        stages = {
            "history_counts": compiled.from_file("survival/history_counts", decimals=TIE_DECIMALS),
            "history_steps": compiled.from_file("evaluation/score_steps", {"score_counts": counts}),
        }
        return syntax.steps(stages | more, final)

    ranking = syntax.select(map(exp.column, ("sample", "n", "events", "auc", "gini", "ks")), "measures")
    compiled.add(
        _HISTORY_METRICS, measured(ranking, measures=compiled.from_file("evaluation/metrics", {"score_steps": steps}))
    )
    at_each = compiled.from_file("evaluation/counts_at_each_cutoff", {"score_steps": steps})
    at_own = compiled.from_file(
        "evaluation/counts_at_the_cutoff", {"score_counts": counts}, cutoff=model.history_cutoff, score=None
    )
    for view, query in ((_HISTORY_CUTOFFS, at_each), (_HISTORY_CONFUSION, at_own)):
        compiled.add(view, measured(compiled.from_file("evaluation/classification_measures"), counts=query))
