"""The views that list a vortex's classes, matrices and variants, and what its fit found."""

import numpy as np
from scipy.special import chdtrc

from pyscore.compile import summaries
from pyscore.compile.declarations import Declaration
from pyscore.compile.summaries import doubles, typed
from pyscore.compile.syntax import Constant, listed_rows
from pyscore.compile.views import Compiled
from pyscore.model.kinds.vortex.model import EXIT, VortexModel

_STATES = Declaration(
    name="states",
    holds="The classes, from best to worst.",
    grain="summary",
    columns={"is_default": "True for a default class."},
)
_VARIANTS = Declaration(
    name="variants",
    holds="The forecasts that are made: the base, each scenario and segment, and the back-test.",
    grain="summary",
    role="working",
    columns={
        "type": "base, scenario, segment or backtest.",
        "steps": "Periods forecast.",
        "inflow_factor": "Multiplier of the inflow.",
        "gamma": "How much of the entry mix's shift is left after each period.",
        "fixed_elapsed": "Periods from the first one to a start that does not follow the source. NULL if it does.",
    },
)
_ENTRY_MIX = Declaration(
    name="entry_mix",
    holds="How each variant spreads its entrants over the classes: share + shift x gamma ^ i in period i.",
    grain="summary",
    role="working",
    columns={
        "shift": "How far the entry share starts from its limit.",
        "fixed_stock": "Accounts at a start that does not follow the source. NULL if it does.",
        "fixed_balance": "Their balance.",
        "mean_balance": "The mean balance with which an account enters this class.",
    },
)
_TRANSITIONS = Declaration(
    name="transitions",
    holds="Moves between classes over consecutive periods, as counted at the fit.",
    grain="summary",
    columns={"n": "Number of moves seen. NULL for a given matrix."},
)
_STEADY_STATE = Declaration(
    name="steady_state", holds="The stock at which the portfolio settles: the vortex.", grain="summary"
)
_FIT = Declaration(
    name="fit",
    holds="One row on the fit: the size of the training sample and the likelihood reached.",
    grain="summary",
    columns={
        "n": "Weighted number of training rows. In a vortex, of moves.",
        "gaps": "Gaps in accounts' histories. They count as neither a move nor an exit.",
        "inflow_deviance": "Likelihood-ratio statistic of the inflow against the saturated model.",
    },
)
_MATRICES = Declaration(
    name="matrices",
    holds="Each variant's probabilities of moving between classes in one period.",
    grain="summary",
    role="working",
)
_SEGMENT_TRANSITIONS = Declaration(
    name="segment_transitions",
    holds="Moves between classes in each segment, as counted at the fit.",
    grain="summary",
    columns={"n": "Number of moves seen. NULL for a given matrix."},
)


def add_parameters(model: VortexModel, compiled: Compiled) -> None:
    """Add the tables and views that the projections read their parameters from, and those of the fit."""
    size = len(model.states)
    numbered = list(enumerate(model.variants, start=1))
    listed = [
        *(variant.matrix for variant in model.variants),
        *(matrix for variant in model.variants for matrix in variant.shifted),
    ]
    places = np.indices((len(listed), size, size), dtype=np.int32).reshape(3, -1) + 1
    chances = np.array(listed)[:, :, :-1].ravel()
    compiled.add_table(
        _MATRICES,
        dict(zip(("variant", "from_position", "to_position"), places, strict=True)) | {"probability": chances},
    )
    states: list[list[Constant]] = [
        [number, state, state in model.default_states] for number, state in enumerate(model.states, start=1)
    ]
    compiled.add(_STATES, listed_rows(typed(position="int", state="varchar", is_default="boolean"), states))
    variants: list[list[Constant]] = [
        [
            number,
            variant.type,
            variant.name,
            variant.steps,
            variant.inflow.form,
            variant.inflow_factor,
            variant.gamma,
            None if variant.stock is None else variant.elapsed,
        ]
        for number, variant in numbered
    ]
    types = typed(variant="int", type="varchar", name="varchar", steps="int", inflow_form="varchar")
    compiled.add(
        _VARIANTS, listed_rows(types | doubles("inflow_factor", "gamma") | typed(fixed_elapsed="bigint"), variants)
    )
    entries: list[list[Constant]] = [
        [
            number,
            position + 1,
            state,
            variant.entry[position],
            (variant.entry_shift or [0.0] * size)[position],
            variant.stock[position] if variant.stock else None,
            sum(row[position] for row in variant.money.stock) if variant.money and variant.money.stock else None,
            variant.entry_balance[position] if variant.entry_balance else None,
        ]
        for number, variant in numbered
        for position, state in enumerate(model.states)
    ]
    compiled.add(
        _ENTRY_MIX,
        listed_rows(
            typed(variant="int", position="int", state="varchar")
            | doubles("share", "shift", "fixed_stock", "fixed_balance", "mean_balance"),
            entries,
        ),
    )
    _add_fit_views(model, compiled)


def _add_fit_views(model: VortexModel, compiled: Compiled) -> None:
    types = typed(from_state="varchar", to_state="varchar") | doubles(
        "n", "probability", "balance", "balance_probability"
    )
    compiled.add(_TRANSITIONS, listed_rows(types, _transitions(model, 0)))
    if segments := [number for number, variant in enumerate(model.variants) if variant.type == "segment"]:
        rows = [[model.variants[number].name, *row] for number in segments for row in _transitions(model, number)]
        compiled.add(_SEGMENT_TRANSITIONS, listed_rows(typed(segment="varchar") | types, rows))
    settled = model.variants[0].steady_state(model.ages)
    steady: list[list[Constant]] = [
        [state, None, None, f"There is no steady state: {settled}."] for state in model.states
    ]
    if not isinstance(settled, str):
        steady = [
            [state, n, n / settled.sum() if settled.any() else None, None]
            for state, n in zip(model.states, settled.tolist(), strict=True)
        ]
    compiled.add(
        _STEADY_STATE, listed_rows(typed(state="varchar", expected="double", share="double", note="varchar"), steady)
    )
    found = model.inflow_fit
    compiled.add(summaries.COEFFICIENTS, summaries.coefficients(found.coefficients))
    facts: dict[str, tuple[str, Constant]] = {
        "n": ("double", float(np.sum(model.counted[0].accounts)) if model.counted else None),
        "periods": ("int", model.periods),
        "gaps": ("bigint", model.gaps),
        "inflow_form": ("varchar", model.variants[0].inflow.form),
        "log_likelihood": ("double", found.log_likelihood),
        "inflow_deviance": ("double", found.deviance),
        "df": ("int", found.df),
        "p_value": ("double", float(chdtrc(found.df, found.deviance)) if found.df else None),
        "model_version": ("int", compiled.place.version),
    }
    compiled.add(
        _FIT, listed_rows({name: fact[0] for name, fact in facts.items()}, [[fact[1] for fact in facts.values()]])
    )
    compiled.add(summaries.NOTES, summaries.notes(model.findings))


def _transitions(model: VortexModel, variant: int) -> list[list[Constant]]:
    counted = model.counted.get(variant)
    rows = []
    for origin, from_state in enumerate(model.states):
        balances = counted.balance[origin] if counted and counted.balance else None
        for destination, to_state in enumerate([*model.states, EXIT]):
            row: list[Constant] = [from_state, to_state, counted.accounts[origin][destination] if counted else None]
            row += [model.variants[variant].matrix[origin][destination], balances[destination] if balances else None]
            rows.append([*row, balances[destination] / sum(balances) if balances and sum(balances) > 0 else None])
    return rows
