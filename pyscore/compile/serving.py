"""What a kind's compiler is told beside the model."""

from dataclasses import dataclass, field

from pyscore.compile.places import Place
from pyscore.compile.sampling import Sampling
from pyscore.compile.views import Compiled
from pyscore.settings.operations import ReasonSettings


@dataclass(frozen=True)
class Serving:
    """How a version is served today. None of this is stored with the model."""

    place: Place
    reasons: ReasonSettings = field(default_factory=ReasonSettings)
    sampling: Sampling = field(default_factory=Sampling)
    # For a model that decides on another's scores: that one's views, as they would be in this schema.
    scorer_views: Compiled | None = None
