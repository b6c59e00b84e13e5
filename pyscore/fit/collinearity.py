"""Finds the columns that add nothing to those before them."""

import numpy as np
from scipy.linalg import solve_triangular

from pyscore.errors import FeatureError
from pyscore.fit.design import Design
from pyscore.fit.encoding import Encoded
from pyscore.model.base import Flags, Floats

# The least share of a column's variance that the other columns must leave unexplained.
_LEAST_UNEXPLAINED = 1e-11


def full_rank_design(encoded: list[Encoded], rows: Flags, weights: Floats) -> tuple[Design, list[str]]:
    """The design and notes on it. A redundant marker of gaps is dropped; any other redundancy is an error."""
    columns = [column for each in encoded for column in each.columns()]
    design = Design(columns, rows, weights)
    gram = design.gram
    kept, notes = [0], []
    factor = np.eye(design.width)
    for index in sorted(range(1, design.width), key=lambda index: columns[index - 1].marks_gap):
        column, rank = columns[index - 1], len(kept)
        shared = solve_triangular(factor[:rank, :rank], gram[kept, index], lower=True)
        unexplained = gram[index, index] - shared @ shared
        if unexplained > _LEAST_UNEXPLAINED:
            factor[rank, :rank], factor[rank, rank] = shared, np.sqrt(unexplained)
            kept.append(index)
            continue
        mix = solve_triangular(factor[:rank, :rank].T, shared)
        others = [columns[other - 1] for other, part in zip(kept[1:], mix[1:], strict=True) if abs(part) > 1e-5]
        names = ", ".join(dict.fromkeys(f"'{other.feature}'" for other in others))
        if column.marks_gap:
            notes.append(f"{column.name} has no coefficient of its own: {names} already marks the same rows.")
        elif others:
            raise FeatureError(
                f"collinearity: {column.name} is fully determined by {names}, so their effects cannot be told apart. "
                "Remove one of them from the features.",
                column.feature,
            )
        else:
            raise FeatureError(
                f"collinearity: {column.name} is constant in the training rows. Remove it from the features.",
                column.feature,
            )
    if notes:
        design = Design([columns[index - 1] for index in sorted(kept[1:])], rows, weights)
    return design, notes
