"""What a run has to say, and what it leaves to be done at the commit."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from pyscore.errors import GateError
from pyscore.findings import Finding
from pyscore.plans.last_run import Products
from pyscore.plans.steps import Plan, Request
from pyscore.settings.project import ProjectSettings


@dataclass(frozen=True)
class ModelResult:
    """How a run left one model."""

    model: str
    kind: str
    version: int
    fitted: bool
    challenger: int | None
    headline: str
    breaches: list[str]
    # What the plan had the run do to it.
    action: str


@dataclass(frozen=True)
class RunResult:
    """How a run ended.

    `status` is ok; breached, if a gate was; or held, if that kept the results from being published.
    """

    run: int
    command: str
    status: str
    models: list[ModelResult]
    report: Path
    # By model or source, as in pyscore.findings.
    findings: dict[str, list[Finding]]
    plan: Plan

    @property
    def breaches(self) -> str:
        """All breaches of gates as one text, each after its model's name."""
        return " ".join(f"{model.model}: {breach}" for model in self.models for breach in model.breaches)

    @property
    def exit_status(self) -> int:
        """What the command exits with: 0, or 3 for a gate."""
        return 0 if self.status == "ok" else GateError.exit_status

    @property
    def message(self) -> str | None:
        """What to tell the user of a breach and of what became of the results. None if all is well."""
        ending = {"breached": "The scores are published.", "held": "Nothing was published, since `hold` is set."}
        return f"{self.breaches} {ending[self.status]}" if self.status in ending else None


@dataclass(frozen=True)
class Prepared:
    """A run that waits for its commit.

    `go_live` goes just before that, and `swaps` put the copies in place after it.
    """

    result: RunResult
    products: Products
    swaps: list[Callable[[], None]] = field(default_factory=list)
    go_live: Callable[[], None] = lambda: None


def status_of(project: ProjectSettings, request: Request, models: list[ModelResult]) -> str:
    """Return how the gates end a run. `hold` stops every command, since each may bring in new rows."""
    breached = [model.model for model in models if model.breaches]
    if any(project.operations[name].gates.hold for name in breached):
        return "held"
    return "breached" if breached and request.fails_on_a_breach else "ok"
