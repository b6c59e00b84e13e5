"""The quick copy of a syntax tree is sqlglot's own copy."""

import pytest
from sqlglot import exp

from pyscore.compile import syntax
from pyscore.compile.copying import copy_of
from pyscore.compile.declarations import query_text


def all_slots(tree):
    slots = set(exp.Expression.__slots__) - {"args", "parent"}
    return [(type(node), type(node.parent), {name: getattr(node, name) for name in slots}) for node in tree.walk()]


@pytest.mark.quick
@pytest.mark.parametrize("file", ["evaluation/measure_intervals", "provision/closing_backtest", "vortex/projections"])
def test_a_copy_has_every_slot_and_shares_no_node(file):
    tree = syntax.parsed(query_text(file))
    copy = copy_of(tree)
    assert all_slots(copy) == all_slots(tree.copy())
    assert syntax.text_of(copy) == syntax.text_of(tree)
    assert set(map(id, copy.walk())).isdisjoint(map(id, tree.walk()))
    assert all(child.parent is node for node in copy.walk() for child in node.iter_expressions())
