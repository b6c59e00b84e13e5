"""The views over a provision's closings."""

from collections.abc import Mapping

from sqlglot import exp

from pyscore.compile import syntax
from pyscore.compile.declarations import Declaration, declared_in
from pyscore.compile.places import CLOSINGS, SOURCE_SCHEMA, TOTALS
from pyscore.compile.snapshots import period_number
from pyscore.compile.summaries import doubles, typed
from pyscore.compile.syntax import Node, case, column, formula, listed_rows, select
from pyscore.compile.views import Compiled
from pyscore.errors import loosely
from pyscore.model.kinds.provision.model import ProvisionModel
from pyscore.settings.sources import SourceSettings

# The columns of `exposures`, as a closing keeps them.
STORED = (
    typed(closed_on="date", stage="int", stage_reason="varchar")
    | doubles("balance", "exposure", "days_past_due", "pd_12m", "lgd", "ecl_12m", "ecl_lifetime", "ecl")
    | doubles("incurred", "addition", "excess", "overlay", "provision")
    | typed(own_stage="int", written_off="int", warnings="varchar", model_version="int")
)
CAUSES = ("model", "scenarios", "stage", "pd", "lgd", "exposure", "time")
STORED_TOTALS = (
    typed(closed_on="date", run="int", opened_on="date", opening_run="int", superseded_in="int")
    | doubles("opening", "write_offs", "released_on_sale", "closing", "recoveries", "proceeds")
    | doubles("gross_opening", "gross_new", "gross_sold", "gross_closing")
    | doubles(*(f"from_{cause}" for cause in CAUSES), "rho")
    | doubles(*(f"{name}_{n}" for n in (1, 2) for name in ("loans", "expected", "variance", "fewest", "most")))
)
_STEPS = ("opening", "new", "derecognised", "written_off", "transfer", "remeasurement", "overlay", "closing")

_CLOSINGS = Declaration(name=CLOSINGS, holds="The exposures as they stood at each closing.", grain="row")
_TOTALS = Declaration(
    name=TOTALS,
    holds="What was worked out for each closing when it was booked, or when the one before it last changed.",
    grain="summary",
    role="working",
    published=False,
    columns={
        "run": "The run that booked the closing, as in `pyscore.closings`.",
        "opening_run": "The run that booked the closing before.",
        "superseded_in": "The run that worked these totals out anew. NULL for those in force.",
        **{
            name: "As in `roll_forward`."
            for name in STORED_TOTALS
            if name in declared_in("provision/roll_forward").columns
        },
        **{f"from_{cause}": f"The amount of `{cause}` in `causes`." for cause in CAUSES},
        "loans": "The loans in the stage of this number.",
        "expected": "The sum of their twelve-month PDs.",
        "variance": "The variance of their defaults, if those are independent.",
        "fewest": "Their `fewest_defaults` in `closing_backtest`.",
        "most": "Their `most_defaults` in `closing_backtest`.",
    },
)


def add_closings(compiled: Compiled) -> None:
    """Add the view of the loans that were booked."""
    compiled.stored[CLOSINGS] = STORED
    first, *rest = map(exp.column, STORED)
    compiled.add(_CLOSINGS, select([first, *compiled.keys(), *rest], syntax.table(*compiled.place.stored(CLOSINGS))))


def add_books(compiled: Compiled) -> None:
    """Add the summaries of the closings: what was booked, how and why it moved, and the test of its PDs."""
    compiled.stored[TOTALS] = STORED_TOTALS
    # The names are quoted, so that they stay as they are whatever the key is called.
    totals = select(map(column, STORED_TOTALS), syntax.table(*compiled.place.stored(TOTALS)))
    compiled.add(_TOTALS, totals.where(formula("$run IS NULL", run=column("superseded_in"))))
    compiled.add_from_files("provision/closings_by_stage", "provision/loan_movements")
    compiled.add_from_files("provision/roll_forward", "provision/closing_backtest")
    steps = listed_rows(typed(position="int", step="varchar"), list(enumerate(_STEPS, start=1)))
    stages = listed_rows(typed(stage="int"), [[1], [2], [3]])
    _add_on_lists(compiled, "provision/movement", {"steps": steps, "stages": stages})
    causes = list(enumerate(CAUSES, start=1))
    amount = case((formula("position = $n", n=n), exp.column(f"from_{cause}")) for n, cause in causes)
    listed = listed_rows(typed(position="int", cause="varchar"), causes)
    _add_on_lists(compiled, "provision/causes", {"listed_causes": listed}, amount=amount)


def _add_on_lists(compiled: Compiled, file: str, lists: Mapping[str, Node], **parts: Node) -> None:
    compiled.add(declared_in(file), syntax.steps(lists, compiled.from_file(file, **parts)))


def add_lgd_backtest(model: ProvisionModel, compiled: Compiled, sources: Mapping[str, SourceSettings]) -> None:
    """Add the test of the LGD, if the workouts of the fit are among these sources."""
    if (workouts := model.workouts) is None or workouts.name not in sources:
        return
    settings = sources[workouts.name].workouts
    if settings is not None and loosely(settings.defaulted_on) == loosely(workouts.defaulted_on.column):
        file = "provision/lgd_backtest"
        reading = {"workouts": syntax.table(SOURCE_SCHEMA, workouts.name)}
        compiled.add(declared_in(file), compiled.from_file(file, reading, month=period_number(workouts.defaulted_on)))
