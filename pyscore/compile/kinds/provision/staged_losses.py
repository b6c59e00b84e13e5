"""The view `staged_losses`: each loan's final stage, its loss over that stage's horizon, and what is booked."""

from sqlglot import exp

from pyscore.compile import syntax
from pyscore.compile.kinds.provision.months import stressed_lgd
from pyscore.compile.syntax import Node, constant, formula, named, select
from pyscore.compile.views import Compiled
from pyscore.model.kinds.provision.model import ProvisionModel

_BY_STAGE = (
    "CASE WHEN exposure = 0 THEN 0e0 WHEN stage = 3 THEN $lgd * balance "
    "WHEN ($stage = 2 OR $stage = 1 AND $always) THEN CASE WHEN life_is_known = 1 THEN $life END "
    "WHEN $stage = 1 AND year_is_known = 1 THEN $year END"
)
_IF_KNOWN = "CASE WHEN exposure = 0 THEN 0e0 WHEN stage = 3 THEN $lgd * balance WHEN $known = 1 THEN $x END"
_SPREAD = (
    "CASE WHEN borrower IS NOT NULL AND MAX(served_stage) OVER (PARTITION BY borrower) = 3 THEN 3 ELSE served_stage END"
)
_REASON = (
    "CASE WHEN stage > COALESCE(served_stage, 0) THEN 'another loan of the borrower' "
    "WHEN served_stage > own_stage THEN 'in probation' ELSE own_reason END"
)
_ADDITION = "CASE WHEN balance <> 0 THEN CASE WHEN stage = 3 THEN problem_addition ELSE usual_addition END ELSE 0e0 END"
# An overlay takes no provision under its minimum or over its exposure.
_WITHIN_BOUNDS = (
    "CASE WHEN $asked = 0 THEN 0e0 WHEN $asked < minimum - $held THEN minimum - $held "
    "WHEN $asked > exposure - $held THEN exposure - $held ELSE $asked END"
)
_KEPT = ["stage", "own_stage", "balance", "exposure", "days_past_due", "pd_12m", "year_is_known", "lgd"]
_ALSO_KEPT = ["incurred", "usual_addition", "problem_addition", "written_off", "warnings"]


class _Steps:
    """Each step keeps the columns of the one before, and adds some."""

    def __init__(self, compiled: Compiled) -> None:
        self.queries: dict[str, Node] = {}
        self._key = compiled.key
        self._last = syntax.table(compiled.place.schema, "loan_terms", "own")

    def add(self, name: str, joined: exp.Table | None = None, /, **columns: Node) -> None:
        before = exp.to_identifier(self._last.alias_or_name)
        everything = exp.Column(this=exp.Star(), table=before) if joined else exp.Star()
        self.queries[name] = select([everything, *map(named, columns.values(), columns)], self._last)
        if joined is not None:
            self.queries[name].append("joins", exp.Join(this=joined, using=[*map(syntax.name, self._key)], side="LEFT"))
        self._last = exp.to_table(name)


def staged_losses(model: ProvisionModel, compiled: Compiled) -> exp.Query:
    """Return the query of each loan's final stage, its expected losses, its minimum and its overlays."""
    steps = _Steps(compiled)
    _add_stages(model, compiled, steps)
    expected = _add_expected_losses(model, steps)
    asked, booked = _add_provisions(model, steps)
    listed = [*_KEPT, *expected, *_ALSO_KEPT, *asked, "incurred_part", "added_part", "minimum", "held", "overlay"]
    listed += [f"stressed_stage_{n}" for n in range(1, len(model.scenarios) + 1)]
    columns = [*compiled.keys(), *map(exp.column, listed), *map(named, booked.values(), booked)]
    return syntax.steps(steps.queries, select(columns, "overlaid"))


def _add_stages(model: ProvisionModel, compiled: Compiled, steps: _Steps) -> None:
    measured = compiled.views["losses"].column_names[len(compiled.key) :]
    losses = syntax.table(compiled.place.schema, "losses", "losses")
    steps.add("measured", losses, **{name: exp.column(name, "losses") for name in measured})
    own_stages = {"served_stage": "own_stage"} | {
        f"served_stage_{n}": f"own_stage_{n}" if model.stages_by_scenario else "own_stage"
        for n in range(1, len(model.scenarios) + 1)
    }
    served = "$own"
    probation = None
    if any(model.probation):
        periods = {"stage_2": model.probation[0], "stage_3": model.probation[1]}
        steps.queries["probation"] = compiled.from_file("provision/probation", **periods)
        served = "CASE WHEN probation.held_in > $own THEN probation.held_in ELSE $own END"
        probation = exp.to_table("probation")
    steps.add(
        "served", probation, **{name: formula(served, own=exp.column(stage)) for name, stage in own_stages.items()}
    )
    stage = "given_stage" if model.given_stage else _SPREAD if model.borrower else "served_stage"
    steps.add("staged", stage=formula(stage))


def _add_expected_losses(model: ProvisionModel, steps: _Steps) -> list[str]:
    """Add the weighted losses and each scenario's, at the stages as they are and as it would make them."""
    always = formula("1 = $x", x=int(model.standard == "cecl"))
    by_scenario = [
        {
            "lgd": stressed_lgd(scenario, exp.column("lgd")),
            "year": exp.column(f"year_loss_{n}"),
            "life": exp.column(f"life_loss_{n}"),
        }
        for n, scenario in enumerate(model.scenarios, start=1)
    ]
    weighted = {
        part: syntax.total(
            formula("$w * $x", w=scenario.weight, x=scenario_losses[part])
            for scenario, scenario_losses in zip(model.scenarios, by_scenario, strict=True)
        )
        for part in ("lgd", "year", "life")
    }
    if all(scenario.lgd == 1 for scenario in model.scenarios):
        weighted["lgd"] = exp.column("lgd")
    results = {
        "stage_reason": formula(_REASON),
        "ecl_12m": formula(_IF_KNOWN, known=exp.column("year_is_known"), x=weighted["year"], **weighted),
        "ecl_lifetime": formula(_IF_KNOWN, known=exp.column("life_is_known"), x=weighted["life"], **weighted),
        "ecl": formula(_BY_STAGE, stage=exp.column("stage"), always=always, **weighted),
    }
    stressed = {}
    for n, scenario_losses in enumerate(by_scenario, start=1):
        stage = exp.column(f"served_stage_{n}")
        results[f"ecl_{n}"] = formula(_BY_STAGE, stage=exp.column("stage"), always=always, **scenario_losses)
        stressed[f"stressed_ecl_{n}"] = formula(_BY_STAGE, stage=stage, always=always, **scenario_losses)
        stressed[f"stressed_stage_{n}"] = formula("CASE WHEN stage = 3 THEN 3 ELSE $x END", x=stage)
    incurred = "CASE WHEN balance <> 0 THEN incurred ELSE 0e0 END" if model.minimums else "0e0"
    added = _ADDITION if model.standard == "cmn4966_simplified" else "0e0"
    steps.add("expected", **results, **stressed, incurred_part=formula(incurred), added_part=formula(added))
    return list(results)


def _add_provisions(model: ProvisionModel, steps: _Steps) -> tuple[list[str], dict[str, Node]]:
    """Add the minimums and the overlays. Return the names of the overlays as asked for, and the last columns."""
    spread = "COALESCE($x * $amount * exposure / NULLIF(SUM($x * exposure) OVER (), 0), 0e0)"
    applies = [exp.column(f"in_overlay_{n}") for n in range(1, len(model.overlays) + 1)]
    amounts = {
        f"amount_{n}": formula(spread, x=applies[n], amount=overlay.amount) if overlay.amount else constant(0.0)
        for n, overlay in enumerate(model.overlays)
    }
    steps.add("floors", minimum=formula("incurred_part + added_part"), **amounts)

    def overlays_on(ecl: Node) -> list[Node]:
        return [
            formula("$x * $share * $ecl + $amount", x=x, share=overlay.share_of_ecl, ecl=ecl, amount=exp.column(amount))
            for overlay, x, amount in zip(model.overlays, applies, amounts, strict=True)
        ]

    # The weighted loss has no ending, and a scenario's has its number.
    endings = ["", *(f"_{n}" for n in range(1, len(model.scenarios) + 1))]
    asked = {f"overlay_{n}": amount for n, amount in enumerate(overlays_on(exp.column("ecl")), start=1)}
    columns = dict(asked)
    overlaid = {}
    for ending in endings:
        ecl = exp.column(f"stressed_ecl{ending}" if ending else "ecl")
        columns[f"held{ending}"] = formula("CASE WHEN $x < minimum THEN minimum ELSE $x + 0e0 * minimum END", x=ecl)
        columns[f"asked{ending}"] = syntax.total([constant(0.0), *overlays_on(ecl)])
        parts = {name: exp.column(name + ending) for name in ("held", "asked")}
        overlaid[f"stressed_overlay{ending}" if ending else "overlay"] = formula(_WITHIN_BOUNDS, **parts)
    steps.add("before_overlays", **columns)
    steps.add("overlaid", **overlaid)
    in_proportion = "CASE WHEN overlay = asked THEN $x ELSE $x * overlay / NULLIF(asked, 0) END"
    last = {f"booked_{name}": formula(in_proportion, x=exp.column(name)) for name in asked}
    for ending in endings[1:]:
        parts = {name: exp.column(name + ending) for name in ("held", "stressed_overlay")}
        last[f"stressed_provision{ending}"] = formula("$held + $stressed_overlay", **parts)
    return list(asked), last
