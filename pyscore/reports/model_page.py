"""All that the templates are given of one model."""

from dataclasses import dataclass
from typing import Literal

from pyscore.reports.blocks import Section
from pyscore.reports.files import safe_name
from pyscore.reports.monitoring import Health

# The part of a loan's life that a model belongs to, in the order in which the first page tells them.
Heading = Literal["Analysis", "Scoring", "Decisions", "Pricing", "Portfolio forecast", "Provisions"]


@dataclass(frozen=True)
class ModelPage:
    """One model's report, health and findings, as the templates read them."""

    name: str
    kind: str
    version: int
    source: str | None
    section: Section
    health: Health
    notes: list[str]
    warnings: list[str]
    heading: Heading
    # What it predicts, in words. Only models that predict the same are compared.
    predicts: str | None = None

    @property
    def file(self) -> str:
        """The page's path within the folder of reports."""
        return f"models/{safe_name(self.name)}.html"
