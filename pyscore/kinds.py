"""The one place where each kind of model is registered."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pydantic import TypeAdapter

from pyscore.compile.amount import compile_glm
from pyscore.compile.binary import compile_binary
from pyscore.compile.ensemble import compile_ensemble
from pyscore.compile.profit.assembly import compile_profit
from pyscore.compile.survival.assembly import compile_kaplan_meier, compile_regression
from pyscore.compile.views import Compiled, Place
from pyscore.compile.vortex import compile_vortex
from pyscore.errors import InputError
from pyscore.fit.binary.assembly import fit_regression
from pyscore.fit.binary.ensemble import fit_ensemble
from pyscore.fit.profit import fit_profit
from pyscore.fit.survival.cox import fit_cox
from pyscore.fit.survival.kaplan_meier import fit_kaplan_meier
from pyscore.fit.survival.parametric import fit_parametric
from pyscore.fit.table import Fitted
from pyscore.fit.vortex.assembly import fit_vortex
from pyscore.model.amount import AmountModel
from pyscore.model.base import Model
from pyscore.model.binary import BinaryModel
from pyscore.model.ensemble import EnsembleModel
from pyscore.model.profit import ProfitModel
from pyscore.model.survival.model import KaplanMeierModel, SurvivalModel
from pyscore.model.vortex import VortexModel
from pyscore.reports.amount import glm_section
from pyscore.reports.binary import binary_section
from pyscore.reports.blocks import Section
from pyscore.reports.curves import curves_section
from pyscore.reports.profit import profit_section
from pyscore.reports.reader import Reader
from pyscore.reports.survival import regression_section
from pyscore.reports.vortex import vortex_section
from pyscore.settings.base import ModelSettings
from pyscore.settings.binary import GamSettings, GlmSettings, ScorecardSettings
from pyscore.settings.ensemble import EnsembleSettings
from pyscore.settings.profit import ProfitSettings
from pyscore.settings.survival import AftSettings, CoxSettings, CureSettings, KaplanMeierSettings
from pyscore.settings.vortex import VortexSettings
from pyscore.warehouse.gather import Ground, gather_applicants, gather_history, gather_loans, gather_rows
from pyscore.warehouse.store import StoredModel


@dataclass(frozen=True)
class Kind:
    settings: type[ModelSettings]
    # A subclass of Model, or a union of them.
    model: Any
    # Takes the settings, what `gather` collected and a Progress.
    fit: Callable[..., Fitted]
    compile: Callable[[Any, Place], Compiled]
    report: Callable[[Reader], Section]
    gather: Callable[[Any, Ground], Any] = gather_rows


KINDS = {
    "scorecard": Kind(
        ScorecardSettings, BinaryModel, fit_regression, compile_binary, binary_section, gather_applicants
    ),
    "glm": Kind(GlmSettings, BinaryModel | AmountModel, fit_regression, compile_glm, glm_section, gather_applicants),
    "gam": Kind(GamSettings, BinaryModel | AmountModel, fit_regression, compile_glm, glm_section, gather_applicants),
    "ensemble": Kind(EnsembleSettings, EnsembleModel, fit_ensemble, compile_ensemble, binary_section),
    "kaplan_meier": Kind(KaplanMeierSettings, KaplanMeierModel, fit_kaplan_meier, compile_kaplan_meier, curves_section),
    "cox": Kind(CoxSettings, SurvivalModel, fit_cox, compile_regression, regression_section),
    "aft": Kind(AftSettings, SurvivalModel, fit_parametric, compile_regression, regression_section),
    "cure": Kind(CureSettings, SurvivalModel, fit_parametric, compile_regression, regression_section),
    "vortex": Kind(VortexSettings, VortexModel, fit_vortex, compile_vortex, vortex_section, gather_history),
    "profit": Kind(ProfitSettings, ProfitModel, fit_profit, compile_profit, profit_section, gather_loans),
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
        return cls(stored, KINDS[stored.kind], TypeAdapter(KINDS[stored.kind].model).validate_python(stored.model))

    def compile(self, key: list[str] | None = None, place: Place | None = None) -> Compiled:
        """With `key`, for rows that are identified in another way than the source's."""
        model = self.model if key is None else self.model.model_copy(update={"key": key})
        return self.kind.compile(model, place or self.stored.place)
