"""The tables of a vortex that follows ages or money: its bands of age, and their matrices."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyscore.compile.declarations import Declaration
from pyscore.compile.summaries import doubles, typed
from pyscore.compile.syntax import Constant, listed_rows
from pyscore.compile.views import Compiled
from pyscore.model.base import Floats
from pyscore.model.kinds.vortex.model import EXIT, VortexModel
from pyscore.model.kinds.vortex.variant import Moves

_AGES = Declaration(
    name="ages",
    holds="The band of each age, and the share of the entrants that comes in at it.",
    grain="summary",
    role="working",
    columns={
        "age": "Age in periods. The last band's first age stands for all later ones.",
        "entry_share": "Share of the entrants whose first snapshot is at this age.",
    },
)
_AGE_MATRICES = Declaration(
    name="age_matrices", holds="As `matrices`, for each band of age.", grain="summary", role="working"
)
_BALANCE_MATRICES = Declaration(
    name="balance_matrices",
    holds="As `matrices`, for money.",
    grain="summary",
    role="working",
    columns={
        "probability": "The balance that arrives in this class, over the opening balance of the class it came from."
    },
)
_WRITE_OFF_SHARES = Declaration(
    name="write_off_shares",
    holds="For each of `balance_matrices`, what is written off in one period.",
    grain="summary",
    role="working",
    columns={"share": "Share of the class's opening balance."},
)
_FIXED_COHORTS = Declaration(
    name="fixed_cohorts",
    holds="The stock by age of each variant whose start does not follow the source.",
    grain="summary",
    role="working",
    columns={"age": "Age in periods.", "n": "Number of accounts."},
)
_AGE_COUNTS = Declaration(
    name="age_counts",
    holds="The moves and the matrix of each band of age, by position.",
    grain="summary",
    role="working",
    columns={"n": "Number of moves seen."},
)


def add_bands(model: VortexModel, compiled: Compiled) -> None:
    """Add the tables that the projections by age and in money read."""
    ages = model.ages
    rows: list[list[Constant]] = [
        [age, band + 1, share] for age, (band, share) in enumerate(zip(ages.bands.tolist(), ages.entry, strict=True))
    ]
    compiled.add(_AGES, listed_rows(typed(age="int", band="int", entry_share="double"), rows))
    if model.is_by_age:
        numbers, matrices = _numbered([variant.by_age for variant in model.variants])
        compiled.add_table(
            _AGE_MATRICES, _cells(numbers, matrices[..., :-1], "from_position", "to_position", "probability")
        )
        compiled.add(
            _FIXED_COHORTS,
            listed_rows(
                typed(variant="int", position="int", age="int") | doubles("n", "balance"), _fixed_cohorts(model)
            ),
        )
        counts = np.array([[counted.accounts for counted in model.counted_by_age]])
        cells = _cells(numbers[:1], counts, "from_position", "to_position", "n") | {"probability": matrices[0].ravel()}
        compiled.add_table(_AGE_COUNTS, cells)
        compiled.add_from_files("vortex/age_transitions", exit=EXIT, oldest=ages.starts[-1])
    if model.has_money:
        numbers, matrices = _numbered([variant.money for variant in model.variants])
        compiled.add_table(
            _BALANCE_MATRICES, _cells(numbers, matrices[..., :-1], "from_position", "to_position", "probability")
        )
        compiled.add_table(_WRITE_OFF_SHARES, _cells(numbers, matrices[..., -1], "position", "share"))


def _numbered(moves: Sequence[Moves | None]) -> tuple[list[int], Floats]:
    """Return the variants' matrices as (matrices, bands, classes, classes + 1), with their numbers in `matrices`."""
    listed = [None if of_variant is None else of_variant.matrices for of_variant in moves]
    listed += [shifted for of_variant in moves if of_variant is not None for shifted in of_variant.shifted]
    numbers = [number for number, matrices in enumerate(listed, start=1) if matrices is not None]
    return numbers, np.array([listed[number - 1] for number in numbers])


def _cells(numbers: list[int], values: Floats, *names: str) -> dict[str, NDArray[Any]]:
    """Return an array of (matrices, bands, ...) as columns: the number, the band, any positions and the value."""
    matrix, *places = np.indices(values.shape, dtype=np.int32).reshape(values.ndim, -1)
    columns: list[NDArray[Any]] = [
        np.array(numbers, np.int32)[matrix],
        *(place + 1 for place in places),
        values.ravel(),
    ]
    return dict(zip(("variant", "band", *names), columns, strict=True))


def _fixed_cohorts(model: VortexModel) -> list[list[Constant]]:
    rows: list[list[Constant]] = []
    for number, variant in enumerate(model.variants, start=1):
        if (accounts := variant.accounts.stock) is not None:
            balances = variant.money.stock if variant.money else None
            rows += [
                [number, position + 1, age, accounts[age][position], balances[age][position] if balances else None]
                for age, position in np.argwhere(accounts).tolist()
            ]
    return rows
