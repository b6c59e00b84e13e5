"""Projects today's stock forward in each variant, with its entrants and its intervals."""

import math

import numpy as np
from sqlglot import exp

from pyscore.compile import snapshots, syntax
from pyscore.compile.declarations import Declaration, declared_in
from pyscore.compile.kinds.vortex.bands import add_bands
from pyscore.compile.kinds.vortex.ledger import latest_stock, moves, row_checks
from pyscore.compile.kinds.vortex.parameters import add_parameters
from pyscore.compile.places import SOURCE_SCHEMA
from pyscore.compile.row_rules import RowCheck
from pyscore.compile.serving import Serving
from pyscore.compile.summaries import doubles, typed
from pyscore.compile.syntax import Constant, Node, case, clamped, constant, formula, listed_rows
from pyscore.compile.views import Compiled, EngineCheck
from pyscore.model.kinds.vortex.model import EXIT, IN_DEFAULT, NUDGE, VortexModel
from pyscore.model.kinds.vortex.variant import MOST_EXPONENT, Inflow

_ESTIMATED_SHARES = Declaration(
    name="estimated_shares",
    holds="The shares that were estimated from counts: the matrix's rows, and for class 0 the entrants' mix.",
    grain="summary",
    role="working",
    published=False,
    columns={"n": "The moves or entrants that the share was estimated from."},
)
_POWERS = Declaration(
    name="powers",
    holds="The base matrix's powers, for the error that its estimates leave in the forecast.",
    grain="summary",
    role="working",
    columns={
        "probability": "Probability of being in that class after so many steps; class 0 is all the default classes.",
        "stays": "Probability of being in any class then.",
    },
)


def compile_vortex(model: VortexModel, serving: Serving) -> Compiled:
    """Compile a portfolio forecast: the matrices, today's stock, and each variant's projection from it."""
    compiled = Compiled(
        serving.place, [], engine_check=EngineCheck(from_counts=("stock", "forecast", ["step", "state"]))
    )
    add_parameters(model, compiled)
    if model.is_by_age or model.has_money:
        add_bands(model, compiled)
    parts = _parts(model)
    _add_snapshots(model, compiled, parts)
    compiled.add_from_files(
        "vortex/starts", "vortex/entrants", **parts, mean=_each_mean_inflow(model), matrix=_matrix(model)
    )
    if model.is_by_age:
        compiled.add_from_files("vortex/cohorts", **parts)
    _add_projections(model, compiled, "vortex/projections", parts)
    compiled.add_from_files("vortex/forecast", "vortex/exits", "vortex/roll_rates", **parts)
    if model.entrants_seen is not None:
        _add_full_intervals(model, compiled)
    base = model.variants[0]
    if model.default_states:
        compiled.add_from_files("vortex/default_rate", "vortex/default_chances", steps=base.steps)
    if any(variant.type == "scenario" for variant in model.variants):
        compiled.add_from_files("vortex/scenarios")
    counted: exp.Query = listed_rows(typed(i="bigint", entrants="double"), model.entrants_listed)
    if model.book is not None:
        counted = compiled.from_file("vortex/counted_entrants", **parts)
    inflow = compiled.from_file("vortex/inflow", **parts, mean=_mean_inflow(base.inflow, exp.column("i"), None))
    compiled.add(declared_in("vortex/inflow"), syntax.steps({"counted": counted}, inflow))
    if model.book is not None and model.book.by:
        compiled.add_from_files("vortex/segment_forecast")
    has_backtest = model.variants[-1].type == "backtest"
    if has_backtest:
        compiled.add_from_files("vortex/backtest", **parts)
    if model.has_money:
        _add_projections(model, compiled, "vortex/balance_projections", parts, in_money=True)
        compiled.add_from_files("vortex/balance_forecast", "vortex/loss_forecast", "vortex/balance_history", **parts)
    if model.has_money and has_backtest:
        compiled.add_from_files("vortex/balance_backtest")
    return compiled


def _parts(model: VortexModel) -> dict[str, Node | Constant]:
    """Return the `$parts` that the files share. `period` and `date` are those of a row of the step `ahead`."""
    calendar = model.book.calendar if model.book else model.calendar
    timing = {"first": model.first_period, "step": calendar.step if calendar else 1}
    period: Node = formula("CAST(ahead.elapsed + ahead.step AS BIGINT)")
    day = syntax.cast(exp.Null(), "date")
    if calendar is not None:
        number = formula("$first + $step * $i", i=period, **timing)
        period = snapshots.period_label(calendar, number)
        day = snapshots.period_date(calendar, number)
    return {
        **timing,
        "period": syntax.cast(period, "varchar"),
        "date": day,
        "exit": EXIT,
        "in_default": IN_DEFAULT,
        "classes": len(model.states),
        "oldest": model.ages.starts[-1],
        "has_default": formula("$n > 0", n=len(model.default_states)),
        "has_balance": formula("$n > 0", n=int(model.has_money)),
    }


def _add_snapshots(model: VortexModel, compiled: Compiled, parts: dict[str, Node | Constant]) -> None:
    """Add the live counts of the ledger and the checks on its rows, or an empty stock if there is none."""
    if (book := model.book) is None:
        types = typed(period="bigint", segment="varchar", state="varchar", n="double", period_date="date")
        types |= typed(period_label="varchar", age="int") | doubles("balance", "n_with_balance")
        compiled.add(declared_in("vortex/stock"), listed_rows(types, []))
        return
    source = syntax.table(SOURCE_SCHEMA, model.source or "")
    compiled.add(declared_in("vortex/moves"), moves(book, source))
    compiled.add(declared_in("vortex/stock"), latest_stock(book, source.copy()))
    step = book.calendar.step
    off_step = formula("($number - $first) % $step <> 0", number=snapshots.period_number(book.calendar), **parts)
    compiled.row_rules.calendar = book.calendar
    compiled.row_rules.checks += [
        *row_checks(book),
        RowCheck(off_step, f"the model steps by {step}, and the period at {{rows}} falls between steps. Refit it."),
    ]


def _add_projections(
    model: VortexModel, compiled: Compiled, file: str, parts: dict[str, Node | Constant], in_money: bool = False
) -> None:
    """Add a file's view after the steps that follow accounts or money: `today`, `arriving` and their `paths`."""
    matrices = "balance_matrices" if in_money else "age_matrices" if model.is_by_age else "matrices"
    paths = compiled.from_file(
        "vortex/ageing" if model.is_by_age else "vortex/reach",
        {"matrices": compiled.table(matrices)},
        **parts,
        held=exp.column("balance" if in_money else "n"),
        entering=formula("expected * mean_balance" if in_money else "expected"),
        warnings=exp.column("balance_warnings" if in_money else "warnings"),
    )
    recursion = paths.args["with_"].pop()
    query = syntax.steps({"paths": paths}, compiled.from_file(file, **parts))
    recursion.set("expressions", [*recursion.expressions, *query.ctes])
    query.set("with_", recursion)
    compiled.add(declared_in(file), query)


def _add_full_intervals(model: VortexModel, compiled: Compiled) -> None:
    size = len(model.states)
    moves = np.array(model.variants[0].matrix)[:, :-1]
    powers = np.array([np.linalg.matrix_power(moves, step) for step in range(model.steps_with_errors)])
    powers[powers < 1e-30] = 0
    grouped = np.concatenate([(powers @ np.isin(model.states, model.default_states))[:, :, None], powers], axis=2)
    step, origin, destination = np.indices(grouped.shape, dtype=np.int32).reshape(3, -1)
    compiled.add_table(
        _POWERS,
        {
            "step": step,
            "from_position": origin + 1,
            "to_position": destination,
            "probability": grouped.ravel(),
            "stays": powers.sum(axis=2).repeat(size + 1),
        },
    )
    shares: list[list[Constant]] = [
        [origin, destination, share, n]
        for origin, (row, n) in enumerate(model.estimated_shares())
        for destination, share in enumerate(row.tolist(), start=1)
        if n and share
    ]
    places = typed(from_position="int", to_position="int")
    compiled.add(_ESTIMATED_SHARES, listed_rows(places | doubles("probability", "n"), shares))
    nudged = dict(enumerate(model.inflow_fit.nudged, start=1))
    means = [
        (formula("nudge = $n", n=n), _mean_inflow(inflow, formula("elapsed + step"), None))
        for n, inflow in nudged.items()
    ]
    parts = {"nudged": case(means, constant(0.0)), "nudge": constant(NUDGE), "steps": constant(model.steps_with_errors)}
    nudges = listed_rows(typed(nudge="int"), [[nudge] for nudge in nudged])
    compiled.add(
        declared_in("vortex/full_intervals"),
        syntax.steps({"nudges": nudges}, compiled.from_file("vortex/full_intervals", **parts)),
    )


def _mean_inflow(inflow: Inflow, period: Node, step: Node | None) -> Node:
    """Return the entrants expected in a period, as `Inflow.mean` does.

    With no `step` it is a past period, for which a plan has no figure.
    """
    period = formula("CASE WHEN $i < 1 THEN 1 ELSE $i END", i=period)
    if inflow.form == "constant":
        return constant(inflow.a)
    if inflow.form == "planned":
        if step is None:
            return syntax.cast(exp.Null(), "double")
        earlier = enumerate(inflow.plan[:-1], start=1)
        return case(
            [(formula("$step = $n", step=step, n=n), constant(planned)) for n, planned in earlier],
            constant(inflow.plan[-1]),
        )
    rate = -inflow.theta if inflow.form == "sigmoid" else math.log(inflow.theta)
    exponent = clamped(formula("$rate * $i", rate=rate, i=period), -MOST_EXPONENT, MOST_EXPONENT)
    curve = formula("$a + $b * EXP($x)", a=inflow.a, b=inflow.b, x=exponent)
    return formula("1e0 / $x" if inflow.form == "sigmoid" else "GREATEST($x, 0e0)", x=curve)


def _each_mean_inflow(model: VortexModel) -> Node:
    branches = [
        (formula("variant = $n", n=number), _mean_inflow(variant.inflow, formula("elapsed + step"), exp.column("step")))
        for number, variant in enumerate(model.variants, start=1)
    ]
    return case(branches)


def _matrix(model: VortexModel) -> Node:
    """Return the number of the matrix that moves a variant's accounts in a step.

    The shifted matrices are numbered on from the variants' own.
    """
    branches = []
    before = len(model.variants)
    for number, variant in enumerate(model.variants, start=1):
        if variant.shifted:
            is_shifted = formula("variant = $n AND step <= $steps", n=number, steps=len(variant.shifted))
            branches.append((is_shifted, formula("CAST($before + step AS INT)", before=before)))
            before += len(variant.shifted)
    return case(branches, exp.column("variant"))
