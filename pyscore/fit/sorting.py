"""Orders of rows, found in less time than numpy's general sorts take on a million of them."""

import numpy as np

from pyscore.model.base import Codes, Floats


def ascending(values: Floats) -> tuple[Codes, Floats]:
    """The order of finite values, and the values in it.

    Two counting sorts order them by their place on a fine grid. That leaves little for the merge sort that settles it.
    """
    low, high = values.min() / 2, values.max() / 2  # halves, so that no difference overflows
    places = ((values / 2 - low) / (high - low or 1) * (2**32 - 1)).astype(np.uint32)
    order = np.argsort(places.astype(np.uint16), kind="stable")
    order = order.take(np.argsort((places >> 16).astype(np.uint16).take(order), kind="stable"))
    ordered = values.take(order)
    if np.any(ordered[1:] < ordered[:-1]):
        settled = np.argsort(ordered, kind="stable")
        order, ordered = order.take(settled), ordered.take(settled)
    return order, ordered


def in_order_of(first: Codes, second: Floats) -> Codes:
    """The stable order by two keys. Rows often have it already."""
    rises = np.diff(first)
    if np.all((rises > 0) | ((rises == 0) & (second[1:] >= second[:-1]))):
        return np.arange(len(first))
    return np.lexsort((second, first))
