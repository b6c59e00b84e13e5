"""What shared code may know of a kind of model. Each module here is one kind, and is imported when it is used."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from types import UnionType
from typing import Any, Generic, TypeVar

from pyscore.compile.serving import Serving
from pyscore.compile.views import Compiled
from pyscore.findings import Finding
from pyscore.fit.data.adjustment import Adjustment
from pyscore.fit.data.table import Fitted
from pyscore.model.interface import Model
from pyscore.progress import Progress
from pyscore.reports.blocks import Section
from pyscore.reports.model_page import Heading
from pyscore.reports.reader import Reader
from pyscore.settings.model import ModelSettings
from pyscore.settings.sources import SourceSettings
from pyscore.warehouse.books.performing import Booked, Totals
from pyscore.warehouse.database import Connection
from pyscore.warehouse.gather import FitInputs, Loaded
from pyscore.warehouse.periods import Periods
from pyscore.warehouse.relation import Relation

SettingsT = TypeVar("SettingsT", bound=ModelSettings)
GatheredT = TypeVar("GatheredT")
ModelT = TypeVar("ModelT", bound=Model)


@dataclass(frozen=True, kw_only=True)
class Tags:
    """What a fitted model can do."""

    # It has a view with the key, the result and the `warnings` of each source row, so a file can be scored.
    scores_rows: bool = False
    # That result has a PD of the model's own, which can be graded.
    has_pd: bool = False
    # That result has a decision, which can be compared between segments.
    decides: bool = False
    # A row's score is a sum of points by feature, from which its reasons follow.
    has_reasons: bool = False
    # It adds up many members or trees, so no one set of bins describes it.
    is_composite: bool = False


@dataclass(frozen=True)
class Fitter(Generic[SettingsT, GatheredT, ModelT]):
    """How the versions of one kind of model are made."""

    # Collects from the warehouse what `fit` needs, since that knows no SQL.
    gather: Callable[[SettingsT, FitInputs], GatheredT]
    fit: Callable[[SettingsT, GatheredT, Progress], Fitted]
    # Makes a version from the one in use, for a kind with settings that need no estimation.
    adjust: Callable[[SettingsT, ModelT, Adjustment], Fitted] | None = None


@dataclass(frozen=True, kw_only=True)
class Kind(Generic[ModelT]):
    """How one kind of model is fitted, stored, compiled and reported."""

    # What its JSON is read as: a class, or a union of classes.
    model: type[ModelT] | UnionType
    tags: Callable[[ModelT], Tags]
    # Imports its fitter, which most commands never need.
    fitter: Callable[[], Fitter[Any, Any, ModelT]]
    compile: Callable[[ModelT, Serving], Compiled]
    report: Callable[[Reader], Section]
    # Where it stands on the reports' first page.
    heading: Heading
    # For a kind whose results `close` books: works out a closing's totals, given the closing before it if there is one.
    closing_totals: Callable[[Connection, Booked[ModelT] | None, Booked[ModelT]], Totals] | None = None
    # Adds the views that only the warehouse gets, since they read other sources than the model's own.
    add_warehouse_views: Callable[[ModelT, Compiled, Mapping[str, SourceSettings]], None] | None = None
    # Warns, given the model's name and today's sources, of inputs that the fit copied and that have changed since.
    check_copied_inputs: Callable[[ModelT, str, Mapping[str, Loaded]], list[Finding]] | None = None
    # For a model that reads one period of a ledger: warns of what is doubtful about the period of that number.
    check_period: Callable[[Periods, int, ModelT], list[Finding]] | None = None
    # For a model that starts from a ledger's latest period: warns at each run if that period is doubtful.
    check_ledger: Callable[[ModelT, Relation], list[Finding]] | None = None

    @property
    def keeps_books(self) -> bool:
        """Whether `close` books its results."""
        return self.closing_totals is not None


def kind_named(name: str) -> Kind[Any]:
    """Import a kind that `pyscore.settings.kinds.KINDS` lists."""
    return import_module(f"{__name__}.{name}").KIND
