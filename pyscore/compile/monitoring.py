"""Views that set today's rows beside the frozen training sample, and the gates on them."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri
from sqlglot import exp

from pyscore.compile import evaluation, syntax, terms
from pyscore.compile.declarations import Declaration, declared_in
from pyscore.compile.places import SOURCE_SCHEMA
from pyscore.compile.sampling import STRAY_SHARE, Sampling
from pyscore.compile.snapshots import period_number, with_date
from pyscore.compile.summaries import typed
from pyscore.compile.syntax import Constant, Node, case, column, constant, formula, listed_rows, named, select
from pyscore.compile.views import Compiled
from pyscore.model.decisions import TIE_DECIMALS
from pyscore.model.terms import Bin, Term
from pyscore.model.training_distribution import SCORE, Reference, UnknownRows

# With no drift, the share of runs on which some feature passes for drifted all the same.
_FALSE_ALARMS = 0.002

_TRAINING_BINS = Declaration(
    name="training_bins",
    holds="The training sample's rows by feature and bin, frozen at the fit. Linear features are cut into tenths.",
    grain="summary",
    role="working",
    columns={
        "n": "Weighted number of rows.",
        "expected_n": (
            "n as new rows would have it, with the categories of a single training row moved to the unseen bin."
        ),
        "unknown_n": "Weighted number of the other applicants of the training periods: those with no outcome.",
    },
)
_DRIFT_COUNTS = Declaration(
    name="drift_counts",
    holds="Today's rows by sample, period, feature and bin.",
    grain="summary",
    role="working",
    published=False,
    inputs=["watched"],
    columns={
        "n": "Weighted number of rows.",
        "variance": "Variance of n under sampling.",
        "latest_n": "The part of n that is among the latest arrivals.",
        "latest_variance": "Variance of latest_n.",
        "is_arrival": "True for the rows that were not in the source at the fit.",
        "period_variance": "As variance, where an account's rows count together only within a period.",
    },
)
_DRIFT_BY_PERIOD = Declaration(
    name="drift_by_period",
    holds="Population stability in each period, against the applicants at the fit.",
    grain="summary",
    inputs=["drift_counts", "training_bins"],
    columns={"n": "Weighted number of rows."},
)
_TRAINING_SCORES = Declaration(
    name="training_scores",
    holds="The distribution of the training sample's risk, frozen at the fit.",
    grain="summary",
    role="working",
)
_APPLICANT_SCORES = Declaration(
    name="applicant_scores",
    holds="The distribution of all applicants' risk at the fit, with or without an outcome.",
    grain="summary",
    role="working",
)


def chance_limit(tests: int) -> float:
    """Return the normal deviate that chance alone passes in any of so many tests, on 1 run in 500."""
    return float(-ndtri(_FALSE_ALARMS / tests))


def add_drift(compiled: Compiled, source: str, reference: Reference) -> None:
    """Add the views that compare today's rows with those of the fit, by sample and by period.

    Train and test rows are set against the training rows. Arrivals and periods are set against all applicants.
    """
    sampling = compiled.evaluation.sampling
    unknown = reference.unknown or UnknownRows()
    is_frozen = compiled.evaluation.knows_applicants = reference.unknown is not None
    compiled.add(_TRAINING_BINS, _training_bins(reference, unknown))
    compiled.add_table(_TRAINING_SCORES, {"risk": np.array(reference.risks), "share": np.array(reference.shares)})
    if unknown.risks:
        compiled.add_table(_APPLICANT_SCORES, {"risk": np.array(unknown.risks), "share": np.array(unknown.shares)})
    table = syntax.table(SOURCE_SCHEMA, source)
    compiled.stored["arrivals"] = {"arrival_batch": "INTEGER", "risk": "DOUBLE"}
    compiled.add(declared_in("monitoring/watched"), _watched(compiled, table, reference))
    compiled.add(_DRIFT_COUNTS, _drift_counts(compiled, table, reference))
    training_n = reference.effective_n or sum(reference.band_sizes)

    def with_baseline(steps: dict[str, Node], final: exp.Query) -> exp.Query:
        bins = compiled.whole("training_bins") if is_frozen else compiled.from_file("monitoring/baseline_bins")
        return syntax.steps({"baseline": bins} | steps, final)

    def drift(group: str, part: Node, counted: str, variance: str) -> exp.Query:
        return compiled.from_file(
            "monitoring/drift",
            group=part,
            result=named(exp.column("part"), group),
            counted=exp.column(counted),
            variance=exp.column(variance),
            of_applicants=formula("sample = 'new' AND is_arrival" if group == "sample" else "1 = 1"),
            is_training=formula("part = 'train'" if group == "sample" else "1 = 0"),
            training_n=training_n,
            applicants_n=unknown.effective_n or training_n,
            z=chance_limit(len(reference.terms) + 1),
        )

    period = exp.column("period")
    compiled.add(
        declared_in("monitoring/drift"), with_baseline({}, drift("sample", exp.column("sample"), "n", "variance"))
    )
    if sampling.period:
        by_period = drift("period", sampling.in_units(period), "n", "period_variance")
        dated = with_date(by_period, "part", after="is_significant", calendar=sampling.calendar_of_labels)
        compiled.add(_DRIFT_BY_PERIOD, with_baseline({}, dated))
    latest = compiled.from_file("monitoring/latest_drift", score=SCORE)
    latest = with_date(latest, "measured.period", after="unseen_share", calendar=sampling.calendar)
    measured = drift("period", period, "latest_n", "latest_variance")
    compiled.add(declared_in("monitoring/latest_drift"), with_baseline({"measured": measured}, latest))
    compiled.add_from_files("monitoring/data_quality", score=SCORE)
    applicants = compiled.table(_APPLICANT_SCORES.name if unknown.risks else _TRAINING_SCORES.name)
    distance = compiled.from_file("monitoring/score_distance", {"applicant_scores": applicants}, decimals=TIE_DECIMALS)
    compiled.add(declared_in("monitoring/score_distance"), distance)
    if sampling.period and compiled.evaluation.judges_rows:
        compiled.add(declared_in("monitoring/metrics_by_period"), _metrics_by_period(compiled))


def _training_bins(reference: Reference, unknown: UnknownRows) -> exp.Query:
    def others(feature: str, number: int) -> float:
        return unknown.counts[feature][number - 1] if unknown.counts else 0.0

    rows: list[list[Constant]] = [
        [SCORE, number, "range", f"decile {number}", n, n, others(SCORE, number)]
        for number, n in enumerate(reference.band_sizes, start=1)
    ]
    for term in reference.terms:
        for number, level in enumerate(term.bins, start=1):
            sizes = level.n, _expected_of_new_rows(level, term), others(term.feature, number)
            rows.append([term.feature, number, level.type, level.label, *sizes])
    described = typed(feature="varchar", bin="int", bin_type="varchar", label="varchar")
    return listed_rows(described | typed(n="double", expected_n="double", unknown_n="double"), rows)


def _metrics_by_period(compiled: Compiled) -> exp.Query:
    sampling = compiled.evaluation.sampling
    period = sampling.in_units(formula("watched.period"))
    stages = {
        "period_counts": compiled.from_file("monitoring/period_counts", period=period, decimals=TIE_DECIMALS),
        "period_steps": compiled.from_file("evaluation/score_steps", {"score_counts": exp.to_table("period_counts")}),
        "measures": compiled.from_file("evaluation/metrics", {"score_steps": exp.to_table("period_steps")}),
    }
    final = compiled.from_file(
        "monitoring/metrics_by_period", period_order=_order_of(sampling), maturity=sampling.maturity, stray=STRAY_SHARE
    )
    return syntax.steps(stages, with_date(final, "aged.period", calendar=sampling.calendar_of_labels))


def _expected_of_new_rows(level: Bin, term: Term) -> float:
    """Return a bin's training count as new rows would have it.

    By Good and Turing, new rows have unseen categories about as often as training rows had one all to themselves.
    """
    if level.type == "unseen":
        return level.n + sum(level.n * level.singleton_share for level in term.bins)
    return level.n * (1 - level.singleton_share)


def _order_of(sampling: Sampling) -> Node:
    value = formula("NULLIF(period, '(missing)')")
    if sampling.calendar is not None:
        return period_number(sampling.calendar.model_copy(update={"is_text": True}), value)
    is_number = sampling.period is not None and sampling.period[1] == "number"
    return syntax.cast(value, "double") if is_number else syntax.bytewise(value)


def _watched(compiled: Compiled, source: exp.Table, reference: Reference) -> exp.Query:
    """Return the query of `watched`. Rows are weighted as in the reference, and an older one knows no population."""
    sampling = compiled.evaluation.sampling
    period = sampling.period
    described = {
        "period": terms.group_label(*period) if period else constant("all"),
        "weight": evaluation.weight_of(reference.weight),
        "outcome": evaluation.outcome_class(compiled.evaluation.outcome if reference.population else None),
    }
    watched = compiled.from_file(
        "monitoring/watched",
        sample=evaluation.sample_of(compiled, formula("placed.fit_sample"), formula("placed.fit_risk")),
        risk=compiled.evaluation.risk,
        period_order=_order_of(sampling),
        by_period=period is not None,
        stray=STRAY_SHARE,
        variance=formula("weight" if reference.weights_are_counts else "weight * weight"),
        **replace(compiled.evaluation, population=reference.population).parts(),
    )
    rows = select([*compiled.keys(), *map(named, described.values(), described)], source.copy())
    return syntax.steps({"described": rows}, watched)


def _drift_counts(compiled: Compiled, source: exp.Table, reference: Reference) -> exp.Query:
    """Return the query of `drift_counts`, which counts every feature in one pass over the source."""
    inputs = {term.feature: term.input for term in reference.terms}
    risk = formula("watched.risk")
    places: dict[str, Node] = {SCORE: evaluation.decile(reference.bands, risk)}
    places |= {term.feature: terms.by_bin(term, range(1, len(term.bins) + 1)) for term in reference.terms}
    sampling = compiled.evaluation.sampling
    shared: list[Node] = [
        exp.column(name, "watched") for name in ("sample", "period", "weight", "is_arrival", "is_latest")
    ]
    together = {
        "variance": [formula("watched.sample"), formula("watched.is_arrival")],
        "period_variance": [sampling.in_units(formula("watched.period"))],
        "latest_variance": [formula("watched.is_latest")],
    }
    shared += [named(_variance(sampling, group), name) for name, group in together.items()]
    placed = select([*shared, *(named(node, f"{name}:bin") for name, node in places.items())], "inputs")
    placed.append(
        "joins",
        exp.Join(
            this=syntax.table(compiled.place.schema, "watched", "watched"),
            using=[syntax.name(name) for name in compiled.key],
        ),
    )
    bins = [column(f"{name}:bin") for name in places]
    results = [
        exp.column("sample"),
        exp.column("period"),
        named(
            case(
                (formula("$bin IS NOT NULL", bin=place), constant(name))
                for name, place in zip(places, bins, strict=True)
            ),
            "feature",
        ),
        named(exp.Coalesce(this=bins[0].copy(), expressions=[place.copy() for place in bins[1:]]), "bin"),
        named(formula("SUM(weight)"), "n"),
        named(formula("SUM(variance)"), "variance"),
        named(formula("SUM(CASE WHEN is_latest THEN weight ELSE 0e0 END)"), "latest_n"),
        named(formula("SUM(CASE WHEN is_latest THEN latest_variance ELSE 0e0 END)"), "latest_variance"),
        exp.column("is_arrival"),
        named(formula("SUM(period_variance)"), "period_variance"),
    ]
    sets = [
        exp.Tuple(expressions=[*map(exp.column, ("sample", "period", "is_arrival")), level.copy()]) for level in bins
    ]
    counted = select(results, "placed")
    counted.set("group", exp.Group(expressions=[exp.GroupingSets(expressions=sets)]))
    account = [named(column(sampling.account), ":account")] if sampling.account else []
    cleaned = select([*compiled.keys(), *terms.cleaned(inputs), *account], source.copy())
    return syntax.steps({"inputs": cleaned, "placed": placed}, counted)


def _variance(sampling: Sampling, group: list[Node]) -> Node:
    """Return what a row adds to the variance of a group's count. An account's rows in the group count as one."""
    if sampling.account is None:
        return formula("watched.variance")
    repeats = exp.Window(this=formula("COUNT(*)"), partition_by=[column(":account"), *group], over="OVER")
    return formula("watched.variance * $repeats", repeats=repeats)
