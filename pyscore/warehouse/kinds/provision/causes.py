"""Splits the remeasurement between two closings into its causes, by changing one thing at a time."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import pairwise

from pyscore.compile.kinds.provision.books import CAUSES
from pyscore.compile.kinds.provision.views import compile_exposures
from pyscore.model.kinds.provision.model import ProvisionModel
from pyscore.warehouse.books.performing import Booked, results_on
from pyscore.warehouse.database import Connection, one_row, quoted, temporary

Closing = Booked[ProvisionModel]

# The fields of a version that make up its economic outlook.
_OUTLOOK = ("scenarios", "rho", "z_today", "first_month", "valued_on")
_NO_PART_OF_THE_LOSS = {"findings", "source", "as_of", "amounts", "workouts", "overlays", "max_rate"}
# The cause under which the column of each role is changed. All other columns are arrears and features.
_CAUSE_OF_ROLE = {
    **dict.fromkeys(("balance", "limit", "ccf", "cancellable", "rate", "repayment"), "exposure"),
    **dict.fromkeys(("age", "months_left", "months_in_default"), "time"),
    **dict.fromkeys(("lgd", "portfolio", "payroll", "federal_programme"), "lgd"),
    **dict.fromkeys(("watchlist", "in_default", "bankrupt"), "stage"),
}
# A version that reads one of these from a column of another name still reads the same fact.
_FACTS = ("balance", "rate", "months_left", "days_past_due", "age", "limit")
# A loan in default may lack these. It then has those of the other closing.
_OF_A_PERFORMING_LOAN = ("pd", "rate", "months_left", "age")
_ROW = ":row"
_STAGE = ":stage"


def causes_between(connection: Connection, opening: Closing, closing: Closing) -> dict[str, float]:
    """Return each cause's amount. They add up to the change, before overlays, on the loans that both closings hold."""
    model = closing.model
    with_the_old_outlook = model.model_copy(update={name: getattr(opening.model, name) for name in _OUTLOOK})
    outlook_differs = _outlook(opening.model) != _outlook(model)
    # Where the outlook cannot move a loan's stage, it is valued with the later causes, which is cheaper.
    outlook_restages = outlook_differs and (model.stages_by_scenario or with_the_old_outlook.stages_by_scenario)
    with ExitStack() as held:
        inputs = held.enter_context(temporary(connection, "TABLE", _inputs_of_both(opening, closing)))
        after = {"opening": f"({opening.loans})", "model": f"({opening.loans})", "time": f"({closing.loans})"}
        if _method(opening.model) != _method(model):
            after["model"] = held.enter_context(_at_the_opening(connection, with_the_old_outlook, opening, inputs))
        after["scenarios"] = after["model"]
        if outlook_restages:
            after["scenarios"] = held.enter_context(_at_the_opening(connection, model, opening, inputs))
        loans = held.enter_context(temporary(connection, "TABLE", _in_both(inputs, after, model.key)))
        return _step_by_step(connection, closing, loans, outlook_differs and not outlook_restages)


def _then(name: str) -> str:
    return quoted(f":then {name}")


def _now(name: str) -> str:
    return quoted(f":now {name}")


def _in_both(inputs: str, after: dict[str, str], key: list[str]) -> str:
    """Return the query of the loans that both closings hold, numbered, with their stages then and now.

    `after` has their results at the opening and after some of the causes, of which each gives a column.
    """
    aliases = {rows: f"results_{n}" for n, rows in enumerate(dict.fromkeys(after.values()))}
    side = {name: aliases[rows] for name, rows in after.items()}
    amounts = ", ".join(f'{alias}.provision - {alias}.overlay AS ":after {name}"' for name, alias in side.items())
    joins = " ".join(f"JOIN {rows} AS {alias} USING ({', '.join(map(quoted, key))})" for rows, alias in aliases.items())
    return f"""
        SELECT ROW_NUMBER() OVER () AS ":loan", inputs.*, {amounts},
            COALESCE({side["scenarios"]}.stage, {side["opening"]}.stage) AS {_then(_STAGE)},
            {side["time"]}.stage AS {_now(_STAGE)}
        FROM {inputs} AS inputs {joins}
        WHERE {side["opening"]}.exposure > 0 AND {side["time"]}.exposure > 0
    """


def _outlook(model: ProvisionModel) -> list[object]:
    return [(scenario.weight, scenario.lgd, model.shifts(scenario)) for scenario in model.scenarios]


def _method(model: ProvisionModel) -> dict[str, object]:
    return model.model_dump(exclude={*_OUTLOOK, *_NO_PART_OF_THE_LOSS})


def _inputs_of_both(opening: Closing, closing: Closing) -> str:
    """Return the query of the opening's loans, with each column that the closing's version reads, then and now.

    A column that the opening did not store has today's value on both sides, so its effect counts as the model's.
    """
    model = closing.model
    stored = {name.casefold(): input for name, input in opening.model.scoring_inputs().items()}
    earlier_names = {model.values.get(role): opening.model.values.get(role) for role in _FACTS}
    may_be_absent = [model.values.get(role) for role in _OF_A_PERFORMING_LOAN]
    columns = []
    for name, input in model.scoring_inputs().items():
        sql_type = "VARCHAR" if input == "text" else "DOUBLE"
        now = f"CAST(later.{quoted(name)} AS {sql_type})"
        earlier_name = name if stored.get(name.casefold()) == input else earlier_names.get(name)
        then = f"CAST(earlier.{quoted(earlier_name)} AS {sql_type})" if isinstance(earlier_name, str) else now
        if name in may_be_absent:
            then, now = (f"COALESCE(NULLIF({own}, 'NaN'), {other})" for own, other in ((then, now), (now, then)))
        columns += [f"{then} AS {_then(name)}", f"{now} AS {_now(name)}"]
    keys = ", ".join(map(quoted, model.key))
    joined = f"({opening.inputs}) AS earlier LEFT JOIN ({closing.inputs}) AS later USING ({keys})"
    return f"SELECT {', '.join([keys, *columns])} FROM {joined}"


@contextmanager
def _at_the_opening(connection: Connection, model: ProvisionModel, opening: Closing, inputs: str) -> Iterator[str]:
    """Hold what another version would have booked at the opening, with its own staging."""
    columns = [f"{_then(name)} AS {quoted(name)}" for name in model.scoring_inputs() if name not in model.key]
    loans = f"SELECT {', '.join([*map(quoted, model.key), *columns])} FROM {inputs}"
    compiled = compile_exposures(model.with_key(model.key), opening.place)
    closings = opening.earlier(model.closings_read)
    with results_on(connection, compiled, model.source, loans, closings, ["stage", "provision", "overlay"]) as results:
        yield results


def _with_given_stages(model: ProvisionModel) -> ProvisionModel:
    """Return the model for numbered rows that bring their stage, without what only decides a stage."""
    values = {role: origin for role, origin in model.values.items() if role != "pd_at_origination"}
    no_staging = {"probation": (0, 0), "borrower": None, "sicr": None, "at_origination": {}, "values": values}
    return model.with_key([_ROW]).model_copy(update={**no_staging, "overlays": [], "given_stage": _STAGE})


def _cause_of_each_column(model: ProvisionModel) -> dict[str, str]:
    by_role = model.flags | {role: choice.column for role, choice in model.choices().items()} | model.values
    of_roles = {name: _CAUSE_OF_ROLE.get(role, "pd") for role, name in by_role.items() if isinstance(name, str)}
    return dict.fromkeys(model.scoring_inputs(), "pd") | of_roles | {_STAGE: "stage"}


def _step_by_step(connection: Connection, closing: Closing, loans: str, outlook_differs: bool) -> dict[str, float]:
    """Value the loans after each cause in one pass, but only those that it changes and a later cause changes too."""
    model = _with_given_stages(closing.model)
    cause_of = _cause_of_each_column(model)
    _, *steps = CAUSES
    changes = {cause: ["false"] for cause in steps} | {"scenarios": [str(outlook_differs)]}
    for name, cause in cause_of.items():
        changes[cause].append(f"{_then(name)} IS DISTINCT FROM {_now(name)}")
    rows = []
    by_step = []
    values = ['":after opening"', 'COALESCE(":after model", ":after opening")']
    for n, cause in enumerate(steps[:-1]):
        changed = f"({' OR '.join(changes[cause])})"
        changed_later = f"({' OR '.join(change for later in steps[n + 1 :] for change in changes[later])})"
        sides = {
            name: _now(name) if own_cause in steps[: n + 1] else _then(name) for name, own_cause in cause_of.items()
        }
        columns = [f'":loan" * {len(steps)} + {n} AS "{_ROW}"', *(f"{sides[name]} AS {quoted(name)}" for name in sides)]
        rows.append(f"SELECT {', '.join(columns)} FROM {loans} WHERE {changed} AND {changed_later}")
        by_step.append(f'MAX(provision) FILTER ("{_ROW}" % {len(steps)} = {n}) AS ":step {n}"')
        # What cannot be valued half-way keeps its last value, so the next cause takes that step's effect too.
        known = [f'":step {n}"', *(['":after scenarios"'] if cause == "scenarios" else []), values[-1]]
        values.append(f'IF({changed} AND NOT {changed_later}, ":after time", COALESCE({", ".join(known)}))')
    values.append('":after time"')
    differences = ", ".join(f"COALESCE(FSUM({later} - {earlier}), 0)" for earlier, later in pairwise(values))
    compiled = compile_exposures(model, closing.place)
    with results_on(connection, compiled, model.source, " UNION ALL ".join(rows), columns=["provision"]) as results:
        by_loan = f'SELECT "{_ROW}" // {len(steps)} AS ":loan", {", ".join(by_step)} FROM {results} GROUP BY 1'
        amounts = one_row(connection, f'SELECT {differences} FROM {loans} LEFT JOIN ({by_loan}) USING (":loan")')
    return dict(zip(CAUSES, amounts, strict=True))
