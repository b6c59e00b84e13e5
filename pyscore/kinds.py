"""The one place where each kind of model is registered."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pyscore.compile.binary import compile_binary
from pyscore.compile.views import Compiled, Place
from pyscore.errors import InputError
from pyscore.fit.binary import fit_binary
from pyscore.fit.table import Fitted
from pyscore.model.base import Model
from pyscore.model.binary import BinaryModel
from pyscore.reports.binary import binary_section
from pyscore.reports.blocks import Section
from pyscore.reports.reader import Reader
from pyscore.settings.base import ModelSettings
from pyscore.settings.binary import GlmSettings, ScorecardSettings
from pyscore.warehouse.store import StoredModel


@dataclass(frozen=True)
class Kind:
    settings: type[ModelSettings]
    model: type[Model]
    # Takes the settings, the source's rows and a Progress.
    fit: Callable[..., Fitted]
    compile: Callable[[Any, Place], Compiled]
    report: Callable[[Reader], Section]


KINDS = {
    "scorecard": Kind(ScorecardSettings, BinaryModel, fit_binary, compile_binary, binary_section),
    "glm": Kind(GlmSettings, BinaryModel, fit_binary, compile_binary, binary_section),
}


@dataclass(frozen=True)
class ActiveModel:
    """A stored model, opened."""

    stored: StoredModel
    kind: Kind
    model: Model

    @classmethod
    def open(cls, stored: StoredModel) -> "ActiveModel":
        if stored.kind not in KINDS:
            raise InputError(
                f"the model '{stored.name}' is of the kind '{stored.kind}', unknown here. Upgrade pyscore."
            )
        return cls(stored, KINDS[stored.kind], KINDS[stored.kind].model.model_validate(stored.model))

    def compile(self, key: list[str] | None = None) -> Compiled:
        """With `key`, for rows that are identified in another way than the source's."""
        model = self.model if key is None else self.model.model_copy(update={"key": key})
        return self.kind.compile(model, self.stored.place)
