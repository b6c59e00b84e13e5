"""A stored model, opened with its kind and with today's settings for serving it."""

from dataclasses import dataclass, field, replace
from typing import Any

from pydantic import TypeAdapter

from pyscore.compile.grades import add_grades
from pyscore.compile.outcome_flags import flag_outcomes
from pyscore.compile.places import Place
from pyscore.compile.row_rules import RowWatch
from pyscore.compile.sampling import Sampling
from pyscore.compile.serving import Serving
from pyscore.compile.views import Compiled
from pyscore.compile.watches import watches_of
from pyscore.errors import InputError
from pyscore.kinds import Kind, Tags, kind_named
from pyscore.model.interface import Model
from pyscore.model.terms import watched
from pyscore.model.training_distribution import UnknownRows
from pyscore.model.upgrade import upgraded
from pyscore.settings.kinds import KINDS
from pyscore.settings.operations import Operations, ReasonSettings
from pyscore.settings.sources import ObservationSettings
from pyscore.warehouse.store import StoredModel


@dataclass(frozen=True)
class ActiveModel:
    """A stored model, opened, with today's settings for serving it. A policy has its model as `scorer`."""

    stored: StoredModel
    # The rest of the repr is all that the model's SQL follows from. This part would differ between processes.
    kind: Kind[Any] = field(repr=False)
    model: Model
    operations: Operations = field(default_factory=Operations)
    scorer: "ActiveModel | None" = None
    # Only the views that measure performance need it, so it is left empty where rows are only scored.
    sampling: Sampling = field(default_factory=Sampling)
    # Set if its source is a ledger's observations.
    observations: ObservationSettings | None = None
    # A policy's own version, before `with_scorer` added to `stored` what its model remembers.
    as_stored: StoredModel | None = None

    @classmethod
    def open(cls, stored: StoredModel) -> "ActiveModel":
        """Read a stored version of any released format as its kind's model."""
        if stored.kind not in KINDS:
            raise InputError(
                f"the model '{stored.name}' is of the kind '{stored.kind}', unknown here. Upgrade pyscore."
            )
        kind = kind_named(stored.kind)
        shape: Any = kind.model
        document = upgraded(stored.model, stored.format, stored.settings["model"])
        return cls(stored, kind, TypeAdapter(shape).validate_python(document))

    @property
    def tags(self) -> Tags:
        """What the model can do, as its kind says."""
        return self.kind.tags(self.model)

    def watches(self, compiled: Compiled) -> list[RowWatch]:
        """Return what today's rows are watched for: the model's features, and what its kind adds."""
        reference = (self.scorer or self).stored.reference or {}
        spreads = UnknownRows.model_validate(reference.get("unknown", {})).spreads
        return [
            *(watch for term in watched(self.model.terms()) for watch in watches_of(term, spreads.get(term.feature))),
            *compiled.row_rules.watches,
        ]

    def compile(self, key: list[str] | None = None, place: Place | None = None) -> Compiled:
        """Compile the kind's views and any grades.

        `key` is for rows that are identified otherwise than the source's.
        """
        model = self.model if key is None else self.model.with_key(key)
        place = place or self.stored.place
        operations = self.operations
        serving = Serving(place, (self.scorer or self).operations.reasons or ReasonSettings(), self.sampling)
        if (scorer := self.scorer) is not None:
            moved = replace(scorer, model=scorer.model.model_copy(update={"source": model.source}))
            moved = replace(moved, observations=self.observations)
            scorer_views = moved.compile(model.key, replace(place, version=scorer.stored.version))
            serving = replace(serving, scorer_views=scorer_views)
        compiled = self.kind.compile(model, serving)
        compiled.evaluation.sampling = self.sampling
        if serving.scorer_views is not None:
            compiled.row_rules.flagged_by = serving.scorer_views.row_rules.flagged_by
        elif self.observations is not None:
            flag_outcomes(compiled, self.observations, model.scoring_inputs())
        if operations.reasons is not None and not self.tags.has_reasons:
            raise InputError(
                "reasons need points by feature, which only a scorecard, glm, gam or trees up to depth 2 have. "
                "Remove them here."
            )
        if operations.grades is not None:
            if not self.tags.has_pd:
                raise InputError("`grades` needs a model with a PD of its own. Move them to one, or set `horizon`.")
            add_grades(compiled, operations.grades)
        return compiled

    def with_scorer(self, scorer: "ActiveModel") -> "ActiveModel":
        """Return a policy with the version of its model that is in use, whose columns it then reads as that does."""
        policy = self.stored
        scoring = scorer.stored
        stored = replace(policy, derive=scoring.derive | policy.derive, formats=scoring.formats | policy.formats)
        return replace(self, stored=stored, model=self.model.with_scorer(scorer.model), scorer=scorer, as_stored=policy)
