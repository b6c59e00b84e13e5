"""What a command asks of a run, and the steps that the planner answers with."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import TYPE_CHECKING, Literal

from pyscore.findings import Finding
from pyscore.plans.differences import Difference
from pyscore.plans.fingerprints import Subject
from pyscore.plans.graph import Graph, upstream

if TYPE_CHECKING:
    from pyscore.warehouse.store import StoredModel

Action = Literal[
    "load",  # read a source's rows, and check them
    "fit",  # estimate a new version of a model, and put it into use
    "adjust",  # put a new version into use that has the same coefficients
    "challenge",  # estimate a new version as the challenger
    "promote",  # put a stored version into use
    "import",  # store an exported model as a new version
    "republish",  # make a model's views again, or a source's derived columns without reading its file
    "write",  # write the reports and the copies
    "keep",
    "remove",
    "skip",  # pass over what has not been fitted yet
]


@dataclass(frozen=True)
class Booking:
    """A change to the books of these provisions."""

    models: list[str]
    closes: date | None = None
    # Earlier periods of a ledger that the same run closes before that, so that the views and pages are made once.
    closes_first: Sequence[date] = ()
    voids: date | None = None
    # Whether `closes` may be a date that is closed, or lies before one that is.
    replace: bool = False
    # Whether `closes` takes the version that its date was booked with, and not the one in use.
    same_version: bool = False
    # Whether the closings that rest on a superseded one are recomputed.
    restate: bool = False
    # The operator's words, which for a void are its reason.
    note: str | None = None


@dataclass(frozen=True)
class Request:
    """A command that runs, with its arguments."""

    command: Literal["build", "refresh", "close", "void", "restate", "fit", "promote", "import"]
    run_date: date = field(default_factory=date.today)
    # The models that `build --refit` or `fit` names.
    models: Sequence[str] = ()
    promote: tuple[str, int] | None = None
    imports: "Mapping[str, StoredModel]" = field(default_factory=dict)
    booking: Booking = field(default_factory=lambda: Booking([]))
    # Consent to replace what another warehouse deployed, or another environment built.
    take_over: bool = False

    @property
    def reads_files(self) -> bool:
        """Return False for the commands that must work on a night when the files are broken."""
        return self.command not in ("promote", "import", "void", "restate")

    @property
    def fails_on_a_breach(self) -> bool:
        """Return whether a breached gate sets the exit status even without `hold`."""
        return self.command in ("build", "refresh", "close")

    def closes_on(self, model: Subject, graph: Graph) -> bool:
        """Return whether the request closes this model, or a provision that reads it."""
        closed = self.booking.models if self.booking.closes else []
        return any(model in upstream(graph, Subject("model", name)) for name in closed)


@dataclass(frozen=True)
class Step:
    """What a run does to one subject, and why."""

    subject: Subject
    action: Action
    reasons: list[str] = field(default_factory=list)
    # What the run must say of a model whose version in use does not follow from pyscore.toml.
    findings: list[Finding] = field(default_factory=list)
    # For `adjust`: the settings to change, and whether that leaves every PD as it is.
    changes: list[Difference] = field(default_factory=list)
    keeps_pds: bool = True

    def summary(self) -> dict[str, str]:
        """Return the step as users see it."""
        reason = "; ".join(self.reasons) or "nothing has changed"
        return {"kind": self.subject.kind, "name": self.subject.name, "action": self.action, "reason": reason}


# The steps in the order in which they are carried out.
Plan = list[Step]


def is_empty(plan: Plan) -> bool:
    """Return whether a run would find and leave everything as it is."""
    return all(step.action == "keep" for step in plan)
