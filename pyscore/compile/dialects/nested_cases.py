"""Keeps CASE expressions within the depth that an engine takes, as deep trees do not."""

from sqlglot import exp

from pyscore.compile.syntax import Node

_DEPTH = "depth of cases"


def limit_depth(node: Node, deepest: int) -> None:
    """Lift inner CASEs into a CASE that would nest more than `deepest` deep. Apply it from the leaves up.

    `WHEN a THEN (CASE WHEN b THEN x ELSE y END)` becomes `WHEN a AND b THEN x WHEN a THEN y`, which is the same for
    NULL too.
    """
    if not isinstance(node, exp.Case) or node.this is not None:
        return
    if (default := node.args.get("default")) is not None and _depth(default) >= deepest:
        node.set("ifs", [*node.args["ifs"], *default.args["ifs"]])
        node.set("default", default.args.get("default"))
    branches = []
    for branch in node.args["ifs"]:
        inner = branch.args["true"]
        if _depth(inner) < deepest:
            branches.append(branch)
            continue
        for lifted in inner.args["ifs"]:
            branches.append(exp.If(this=exp.and_(branch.this, lifted.this), true=lifted.args["true"]))
        branches.append(exp.If(this=branch.this, true=inner.args.get("default") or exp.Null()))
    node.set("ifs", branches)
    results = [*(branch.args["true"] for branch in branches), node.args.get("default")]
    node.meta[_DEPTH] = 1 + max(_depth(result) for result in results if result is not None)


def _depth(node: Node) -> int:
    return node.meta.get(_DEPTH, 0) if isinstance(node, exp.Case) else 0
