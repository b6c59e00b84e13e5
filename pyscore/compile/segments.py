"""The measures and deciles by the values of any column.

They are the plain views' own queries, with each sample split by segment, so the two cannot come to differ.
"""

from collections.abc import Mapping

from sqlglot import exp

from pyscore.compile import evaluation, syntax
from pyscore.compile.declarations import Declaration, declared_in
from pyscore.compile.places import SOURCE_SCHEMA
from pyscore.compile.syntax import Node, column, constant, named, select
from pyscore.compile.views import Compiled
from pyscore.errors import InputError

# A colon keeps these apart from a key of any name.
_LABELS = {":segment": "segment", ":value": "value"}
_COLUMNS = {
    "segment": "The column of `segments`. Filter by it: each one's values add up to the whole sample.",
    "value": "Its value as text, or (missing). A date stands for its month, or for its `period_unit`.",
}

_SEGMENT_COUNTS = Declaration(
    name="segment_counts",
    holds="As `score_counts`, for each value of each of the `segments`.",
    grain="summary",
    role="working",
    published=False,
    inputs=["scores", "scores_at_entry"],
    columns=_COLUMNS | dict(declared_in("evaluation/score_counts").columns),
)
_METRICS = Declaration(
    name="metrics_by_segment",
    holds="`metrics` for each value of each of the `segments`.",
    grain="summary",
    role="start",
    inputs=["segment_counts", "scores"],
    columns=_COLUMNS | {"rmse": "Root mean squared error.", "mae": "Mean absolute error."},
)
_DECILES = Declaration(
    name="deciles_by_segment",
    holds="`deciles` for each value of each of the `segments`. The bands are the model's; lift is the segment's.",
    grain="summary",
    role="start",
    inputs=["segment_counts", "scores"],
    columns=_COLUMNS | dict(declared_in("evaluation/deciles").columns),
)


def add_segments(compiled: Compiled, source: str | None) -> None:
    """Add the views `metrics_by_segment` and `deciles_by_segment`."""
    if source is None or not {"outcomes", "metrics", "deciles"} <= compiled.views.keys():
        raise InputError(
            "`segments` splits `metrics` and `deciles`, which this model lacks. Move it to a model with a `target`, or "
            "with a `time` and a `horizon`."
        )
    table = syntax.table(SOURCE_SCHEMA, source)
    rows = exp.to_table("segment_outcomes")
    opening = {"labels": _labels(compiled, table), "segment_outcomes": _outcomes(compiled)}
    if "score_counts" not in compiled.views:  # a model of an amount
        for view, name in ((_METRICS, "metrics"), (_DECILES, "deciles")):
            query = _split(compiled.from_file(f"glm_families/{name}", {"outcomes": rows}))
            compiled.add(view, _named({name: step.copy() for name, step in opening.items()}, query))
        return
    compiled.add(_SEGMENT_COUNTS, _named(opening, _split(evaluation.score_counts(compiled, rows, table))))
    counts = exp.to_table("counts")

    def counted() -> dict[str, Node]:
        labels = (named(exp.column(name), label) for label, name in _LABELS.items())
        return {"counts": select([exp.Star(), *labels], compiled.table(_SEGMENT_COUNTS.name))}

    steps = counted() | {"running_counts": _split(evaluation.score_steps(compiled, counts))}
    metrics = compiled.from_file("evaluation/metrics", {"score_steps": exp.to_table("running_counts")})
    compiled.add(_METRICS, _named(steps, _split(metrics)))
    deciles = compiled.from_file("evaluation/deciles", {"score_counts": counts})
    compiled.add(_DECILES, _named(counted(), _split(deciles)))


def _labels(compiled: Compiled, source: exp.Table) -> exp.Query:
    """Return each row's key once for each segment's column, with that column's name and the row's value."""
    sampling = compiled.evaluation.sampling
    return syntax.stacked(
        [
            select(
                [*compiled.keys(), *map(named, (constant(segment[0]), sampling.segment_label(segment)), _LABELS)],
                source.copy(),
            )
            for segment in sampling.segments
        ]
    )


def _outcomes(compiled: Compiled) -> exp.Query:
    """Return `outcomes` with the labels joined in where a row gets its sample. Censoring is then weighed by segment."""
    query = _split(compiled.views["outcomes"].query.copy())
    (placed,) = (alias.parent for alias in query.find_all(exp.Alias) if alias.alias == "sample")
    assert isinstance(placed, exp.Select)
    placed.append("joins", exp.Join(this=exp.to_table("labels"), using=[syntax.name(name) for name in compiled.key]))
    placed.set("expressions", [*placed.selects, *map(column, _LABELS)])
    return query


def _split(query: exp.Query) -> exp.Query:
    """Have a query select, group, partition and join by the labels wherever it does so by `sample`."""
    for sample in [node for node in query.find_all(exp.Column) if node.name == "sample"]:
        parent = sample.parent
        labels = [column(label, sample.table or None) for label in _LABELS]
        if isinstance(parent, exp.Select | exp.Group) or sample.arg_key == "partition_by":
            sample.replace([*labels, sample.copy()])
        elif isinstance(parent, exp.EQ) and sample is parent.this and isinstance(parent.expression, exp.Column):
            other = parent.expression.table
            equal = (exp.EQ(this=label, expression=column(label.name, other)) for label in labels)
            parent.replace(exp.and_(parent.copy(), *equal))
    return query


def _named(steps: Mapping[str, Node], query: exp.Query) -> exp.Query:
    """Return a split query after its steps, with the labels under their public names."""
    for result in query.selects:
        if result.name in _LABELS:
            result.replace(named(result.copy(), _LABELS[result.name]))
    return syntax.steps(steps, query)
