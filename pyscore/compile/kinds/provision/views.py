"""The views of a provision."""

from sqlglot import exp

from pyscore.compile import evaluation, summaries, syntax
from pyscore.compile.declarations import Declaration, declared_in
from pyscore.compile.kinds.provision import checks, months
from pyscore.compile.kinds.provision.books import add_books, add_closings
from pyscore.compile.kinds.provision.hazards import add_curve_tables
from pyscore.compile.kinds.provision.loan_terms import at_origination, loan_terms
from pyscore.compile.kinds.provision.staged_losses import staged_losses
from pyscore.compile.places import Place
from pyscore.compile.row_rules import RowRules
from pyscore.compile.serving import Serving
from pyscore.compile.summaries import doubles, typed
from pyscore.compile.syntax import Constant, Node, case, formula, listed_rows
from pyscore.compile.views import Compiled, EngineCheck
from pyscore.model.kinds.provision.model import ProvisionModel

_SCENARIO_PATHS = Declaration(
    name="scenario_paths",
    holds="Each scenario's weight, and its factor by year.",
    grain="summary",
    columns={
        "position": "The scenario's number.",
        "weight": "The scenario's probability.",
        "years_ahead": "1 for the next twelve months, and so on.",
        "z": "The factor in that year. NULL if no year is shifted.",
    },
)
_MINIMUMS = Declaration(
    name="minimums",
    holds="Brazil's minimum provisions in use, as fractions of the balance.",
    grain="summary",
    columns={
        "portfolio": "The portfolio.",
        "incurred": "Over 90 days late, in the first month.",
        "per_month": "What each further month adds, which is also the addition over 90 days.",
        "up_to": "The addition up to this many days late.",
        "problem": "The addition for a problem asset that is not over 90 days late.",
        "payroll": "The addition for a payroll loan up to 14 days late.",
        "as_of": "The date of these rates.",
    },
)
_LOAN_TERMS = Declaration(
    name="loan_terms",
    holds="Each loan's inputs as used, and the stage and minimums that its own row gives.",
    grain="row",
    role="working",
    published=False,
    inputs=["default_baseline_steps", "odds_by_age", "class_hazards", "prepay_baseline_steps", "pds_at_origination"],
    columns={
        "pd": "The annual PD; with a model, the PD over the months left.",
        "own_reason": "The reason for `own_stage`.",
        "borrower": "The borrower, for contagion.",
        "in_overlay": "1 if the overlay of this number applies.",
        "annual_pd": "The PD over the months left, as an annual one. Staging compares it.",
    },
)
_LOSSES = Declaration(
    name="losses",
    holds="Each loan's discounted loss in each scenario, if it is not in default today.",
    grain="row",
    published=False,
    inputs=["default_baseline_steps", "odds_by_age", "class_hazards", "prepay_baseline_steps"],
    columns={
        "year_loss": "In the scenario of this number: the loss from defaults within twelve months.",
        "life_loss": "In the scenario of this number: the loss from defaults in all the months left.",
    },
)
_LOSS_SCHEDULE = Declaration(
    name="loss_schedule",
    holds="Each loan's loss month by month in each scenario, if it is not in default today.",
    grain="row",
    published=False,
    inputs=["default_baseline_steps", "odds_by_age", "class_hazards", "prepay_baseline_steps"],
    columns={
        "was_active": "Probability that the loan is still open at the start of the month.",
        "discount": "What 1 at the end of the month is worth today, at the loan's rate.",
        "loss": "The month's default probability x LGD x exposure, discounted.",
    },
)
_STAGED_LOSSES = Declaration(
    name="staged_losses",
    holds="Each loan's stage, with its loss in each scenario and its overlays.",
    grain="row",
    role="working",
    published=False,
    reused=True,
    inputs=["loan_terms", "losses", "closings"],
    columns={
        "incurred_part": "`incurred`, or 0 under other standards.",
        "added_part": "The addition that applies, or 0 under other standards.",
        "minimum": "The least that Brazil's rules allow, or 0 under other standards.",
        "held": "The expected credit loss, or the minimum where that is higher.",
        "stressed_stage": "The stage if the scenario of this number alone held.",
        "booked_overlay": "The overlay of this number, as it is booked.",
    },
)
_PDS_AT_ORIGINATION = Declaration(
    name="pds_at_origination",
    holds="The PD that was expected at origination for the months that each loan has left.",
    grain="row",
    role="working",
    published=False,
    inputs=["default_baseline_steps", "prepay_baseline_steps", "odds_by_age", "class_hazards"],
)


def compile_exposures(model: ProvisionModel, place: Place) -> Compiled:
    """Compile the view `exposures`, which has each loan's stage and loss, and only what it reads."""
    compiled = Compiled(place, model.key, scoring_view="exposures", engine_check=EngineCheck(("losses", "loan_terms")))
    if model.classes is not None:
        add_curve_tables(model, compiled)
    if model.at_origination:
        compiled.add(_PDS_AT_ORIGINATION, at_origination(model, compiled))
    compiled.add(_LOAN_TERMS, loan_terms(model, compiled))
    compiled.add(_LOSSES, months.losses(model, compiled))
    add_closings(compiled)
    compiled.add(_STAGED_LOSSES, staged_losses(model, compiled))
    has_minimums = formula("1 = $x", x=int(model.minimums is not None))
    compiled.add_from_files("provision/exposures", has_minimums=has_minimums, version=place.version)
    return compiled


def compile_provision(model: ProvisionModel, serving: Serving) -> Compiled:
    """Compile a provision: each loan's stage and loss, their totals, and the views over its closings."""
    compiled = compile_exposures(model, serving.place)
    compiled.row_rules = RowRules(checks.row_checks(model), checks.row_watches(model), period_read=model.as_of)
    _add_parameters(model, compiled)
    evaluation.add_warning_counts(compiled, "loan_terms")
    compiled.add(_LOSS_SCHEDULE, months.loss_schedule(model, compiled))
    compiled.add_from_files("provision/by_stage", "provision/by_reason")
    of_a_scenario = {"ecl": "ecl", "provision": "stressed_provision", "stage": "stressed_stage"}
    parts = {part: _numbered(name, len(model.scenarios)) for part, name in of_a_scenario.items()}
    compiled.add_from_files("provision/by_scenario", **parts)
    if count := len(model.overlays):
        listed = [(n, overlay.name) for n, overlay in enumerate(model.overlays, start=1)]
        amounts = {"asked": _numbered("overlay", count), "booked": _numbered("booked_overlay", count)}
        totals = compiled.from_file("provision/by_overlay", **amounts)
        compiled.add(
            declared_in("provision/by_overlay"),
            syntax.steps({"overlays": listed_rows(typed(position="int", overlay="varchar"), listed)}, totals),
        )
    add_books(compiled)
    return compiled


def _numbered(name: str, count: int) -> Node:
    return case((formula("position = $n", n=n), exp.column(f"{name}_{n}")) for n in range(1, count + 1))


def _add_parameters(model: ProvisionModel, compiled: Compiled) -> None:
    compiled.add(summaries.NOTES, summaries.notes(model.findings))
    rows: list[list[Constant]] = []
    for n, scenario in enumerate(model.scenarios, start=1):
        path = model.path(scenario)
        years: list[tuple[Constant, Constant]] = [*enumerate(path, start=1)] or [(None, None)]
        rows += [
            [n, scenario.name, scenario.weight, model.rho if path else None, *year, scenario.lgd] for year in years
        ]
    types = typed(position="int", scenario="varchar", weight="double", rho="double", years_ahead="int")
    compiled.add(_SCENARIO_PATHS, listed_rows(types | doubles("z", "lgd_factor"), rows))
    if (table := model.minimums) is not None:
        rows = [
            [name, rate.incurred, rate.per_month, *rate.performing, rate.problem, table.payroll, str(table.as_of)]
            for name, rate in zip(table.portfolio.options, table.rates, strict=True)
        ]
        shares = doubles("incurred", "per_month", "up_to_14", "up_to_30", "up_to_60", "up_to_90", "problem", "payroll")
        compiled.add(_MINIMUMS, listed_rows(typed(portfolio="varchar") | shares | typed(as_of="varchar"), rows))
