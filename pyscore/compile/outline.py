"""What the mart, the leaderboard and the copies need to know of a model's views."""

from dataclasses import dataclass

from pyscore.compile.places import SOURCE_SCHEMA
from pyscore.compile.views import Compiled


@dataclass(frozen=True)
class Outline:
    """A model's views without their queries. It is plain data, so that a run which keeps the model compiles nothing."""

    name: str
    kind: str
    version: int
    # What its `metrics` measures, if it has that view and can be ranked among others.
    target: str | None
    views: list[str]
    # The comment of each view that goes into the mart, by the view's name.
    summaries: dict[str, str]
    # The views that the copies have only if `publish.views` names them.
    unpublished: list[str]
    sources_read: list[str]

    @classmethod
    def of(cls, kind: str, compiled: Compiled) -> "Outline":
        """Outline the views of a model of this kind."""
        declared = {name: view.declaration for name, view in compiled.views.items()}
        reads = {read for view in compiled.views.values() for read in view.in_the_warehouse.reads}
        return cls(
            compiled.place.schema,
            kind,
            compiled.place.version,
            compiled.evaluation.target if "metrics" in declared else None,
            list(declared),
            {name: view.comment for name, view in declared.items() if view.role != "working" and not view.is_by_row},
            [name for name, view in declared.items() if not view.published],
            sorted(name for schema, name in reads if schema == SOURCE_SCHEMA),
        )
