"""Copies SQL's syntax trees, which is a large part of compiling."""

from typing import Any, TypeVar

from sqlglot import exp

NodeT = TypeVar("NodeT", bound=exp.Expr)


def copy_of(tree: NodeT) -> NodeT:
    """Return what `tree.copy()` does in about half of its time, by filling each node's slots directly.

    Some of those are private. sqlglot's minor version is pinned, and a test holds the two copies to be the same.
    """
    root: NodeT = _blank(tree, None, None, None)
    waiting: list[tuple[Any, Any]] = [(tree, root)]
    while waiting:
        node, copy = waiting.pop()
        for key, value in node.args.items():
            if isinstance(value, exp.Expr):
                child = copy.args[key] = _blank(value, copy, key, None)
                waiting.append((value, child))
            elif type(value) is list:
                items = copy.args[key] = [*value]
                for index, item in enumerate(value):
                    if isinstance(item, exp.Expr):
                        items[index] = _blank(item, copy, key, index)
                        waiting.append((item, items[index]))
    return root


def _blank(node: Any, parent: Any, key: str | None, index: int | None) -> Any:
    """Return a copy of one node at a place in its new parent. Its children are still the original's."""
    copy = object.__new__(type(node))
    copy.args = {**node.args}
    copy.parent = parent
    copy.arg_key = key
    copy.index = index
    copy.comments = None if node.comments is None else [*node.comments]
    copy._type = None if node._type is None else node._type.copy()
    copy._meta = None if node._meta is None else {**node._meta}
    copy._hash = None
    return copy
