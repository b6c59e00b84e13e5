"""Rewrites whole steps of a query: nearest-row joins, series, recursion and fences. Each changes it in place."""

from collections import Counter

from sqlglot import exp, parse_one
from sqlglot.optimizer.scope import find_all_in_scope

from pyscore.compile import syntax
from pyscore.compile.declarations import query_text
from pyscore.compile.dialects.flags import Dialect
from pyscore.compile.syntax import Node, call, formula

# An expression of fewer nodes than this is cheaper to repeat than to fence.
_SMALL_EXPRESSION = 12
# A step of more nodes than this may be too long for Trino to compile as one expression.
_LARGE_STEP = 2_000
_DIGITS = " UNION ALL ".join(f"SELECT {digit} AS digit" for digit in range(10))
# More than the months of the longest loan.
_THOUSAND = (
    f'SELECT 100 * a.digit + 10 * b.digit + c.digit AS ":n" FROM ({_DIGITS}) AS a '
    f"CROSS JOIN ({_DIGITS}) AS b CROSS JOIN ({_DIGITS}) AS c"
)


def replace_nearest_joins(query: Node, dialect: Dialect) -> None:
    """Rewrite the ASOF joins that `chain.nearest` makes, on `steps.group = x AND y >= steps.edge`, or `<=`."""
    for join in [join for join in query.find_all(exp.Join) if join.method == "ASOF"]:
        table = join.this
        condition = join.args["on"]
        same_group = condition.this
        inequality = condition.expression
        looks_back = isinstance(inequality, exp.GTE)
        parts = {"edge": inequality.expression, "group": same_group.this, "on": condition, "x": inequality.this}
        if dialect.looks_up_by_index:
            nearest = formula(
                f"SELECT * FROM t WHERE $on ORDER BY $edge {'DESC' if looks_back else 'ASC'} LIMIT 1", **parts
            )
            # No edge is NULL, and in this order the index can be read either way.
            nearest.args["order"].expressions[0].set("nulls_first", looks_back)
            on: Node = exp.true()
        else:
            neighbour, within = ("LEAD", "<") if looks_back else ("LAG", ">")
            nearest = formula(
                f'SELECT *, {neighbour}($edge) OVER (PARTITION BY $group ORDER BY $edge) AS ":next" FROM t', **parts
            )
            on = formula(
                f"$on AND ($next IS NULL OR $x {within} $next)", next=syntax.column(":next", table.alias), **parts
            )
        nearest.args["from_"].set("this", table.copy())
        alias = exp.TableAlias(this=exp.to_identifier(table.alias))
        this = (
            exp.Lateral(this=exp.Subquery(this=nearest), alias=alias)
            if dialect.looks_up_by_index
            else exp.Subquery(this=nearest, alias=alias)
        )
        join.replace(exp.Join(this=this, on=on, side="LEFT"))


def replace_series(query: Node, dialect: Dialect) -> None:
    """Rewrite each UNNEST(RANGE(first, past)) among a step's columns as a join to a series of numbers."""
    for number, unnest in enumerate(
        [explode for explode in query.find_all(exp.Explode) if isinstance(explode.this, exp.GenerateSeries)]
    ):
        # A later step keeps the columns of an earlier one, so each series has its own name.
        counter = syntax.column(f":n{number or ''}")
        step = unnest.find_ancestor(exp.Select)
        assert step is not None
        first = unnest.this.args["start"]
        past = unnest.this.args["end"]
        bounds = [syntax.cast(bound, "bigint") for bound in (first.copy(), formula("$past - 1", past=past))]
        alias = exp.TableAlias(this=exp.to_identifier("counting"), columns=[counter.this.copy()])
        if dialect.series == "generate_series":
            step.append(
                "joins", exp.Join(this=exp.Lateral(this=call("GENERATE_SERIES", *bounds), alias=alias), kind="CROSS")
            )
        elif dialect.series == "explode":
            # SEQUENCE would count down where the series is empty.
            rising = formula(
                "CASE WHEN $past > $first THEN $all END", past=past, first=first, all=call("SEQUENCE", *bounds)
            )
            step.append("laterals", exp.Lateral(this=call("EXPLODE", rising), view=True, alias=alias))
        else:
            thousand = syntax.parsed(_THOUSAND).copy()
            thousand.expressions[0].set("alias", counter.this.copy())
            numbers = exp.Subquery(this=thousand, alias=exp.TableAlias(this=alias.this))
            on = formula("$n >= $first AND $n < $past", n=counter, first=first, past=past)
            step.append("joins", exp.Join(this=numbers, on=on))
        unnest.replace(counter)


def recursive_steps(query: Node) -> list[exp.CTE]:
    """Find the named steps that read themselves."""
    steps = (step for clause in query.find_all(exp.With) if clause.args.get("recursive") for step in clause.expressions)
    return [step for step in steps if any(_is_itself(table, step) for table in step.this.find_all(exp.Table))]


def _is_itself(table: exp.Table, step: exp.CTE) -> bool:
    return not table.db and table.name == step.alias


def wrap_recursive_references(query: Node) -> None:
    """Have each recursive step read itself through a subquery, without which PostgreSQL lets it not aggregate."""
    for step in recursive_steps(query):
        for table in [table for table in step.this.find_all(exp.Table) if _is_itself(table, step)]:
            table.replace(syntax.select([exp.Star()], table.name).subquery(table.alias_or_name))


def fold_recursion(query: Node, dialect: Dialect) -> None:
    """Replace each recursive step by its fold in sql/spark/.

    Spark runs a job per level of recursion, and stops at 100. The fold names each table by its alias in the step.
    """
    for step in recursive_steps(query):
        fold = parse_one(query_text(f"{dialect.name}/{step.alias}"), dialect=dialect.name)
        read = {table.alias_or_name: table for table in step.this.find_all(exp.Table) if table.db}
        for table in [table for table in fold.find_all(exp.Table) if table.db == "model"]:
            for part in ("catalog", "db", "this"):
                table.set(part, (found := read[table.name].args.get(part)) and found.copy())
        for marker in [column for column in fold.find_all(exp.Column) if column.name == "last_step"]:
            (bound,) = step.this.find_all(exp.LT)
            marker.replace(bound.expression.copy())
        step.set("this", fold)
    for clause in query.find_all(exp.With, exp.CTE):
        clause.set("recursive" if isinstance(clause, exp.With) else "materialized", None)


def fence_steps(query: Node, dialect: Dialect) -> None:
    """Keep the planner from writing a step's expressions out at each use, which would grow a chain exponentially."""
    uses = Counter(column.name for column in query.find_all(exp.Column))
    for cte in list(query.find_all(exp.CTE)):
        step = cte.this
        if not isinstance(step, exp.Select) or not step.expressions[0].is_star:
            continue
        added = step.expressions[1:]
        is_shared = any(uses[result.alias] > 1 and len(list(result.walk())) > _SMALL_EXPRESSION for result in added)
        if not is_shared or step.args.get("joins") or any(result.find(exp.Window) for result in added):
            continue
        if dialect.fence == "materialized":
            cte.set("materialized", True)
            continue
        # Unlike a materialised step, this still lets a filter on the key reach the source's index.
        step.set("expressions", [exp.Star()])
        computed = exp.Select(expressions=added).offset(0, copy=False)
        alias = exp.TableAlias(this=exp.to_identifier("computed"))
        step.append("joins", exp.Join(this=exp.Lateral(this=exp.Subquery(this=computed), alias=alias), kind="CROSS"))


def keep_columns_apart(query: Node) -> None:
    """Keep a large step's columns from being merged into one expression. Trino merges those that are read only once."""
    large = [cte.this for cte in query.find_all(exp.CTE) if len(list(cte.this.walk())) > _LARGE_STEP]
    names = {result.alias for step in large for result in step.expressions if ":" in result.alias}
    for column in [column for column in query.find_all(exp.Column) if column.name in names]:
        if isinstance(column.parent, exp.Add):
            column.replace(formula("CASE WHEN $x IS NOT NULL THEN $x END", x=column))


def nest_long_chains(query: Node, least_steps: int) -> None:
    """Write each step where it is read, if that is one place. Spark copies all earlier steps to check a named one."""
    for steps in [clause for clause in query.find_all(exp.With) if len(clause.expressions) >= least_steps]:
        owner = steps.parent
        assert owner is not None
        names = Counter(step.alias for step in owner.find_all(exp.CTE))
        reads = [table for table in owner.find_all(exp.Table) if not table.db]
        for step in list(steps.expressions):
            readers = [table for table in reads if table.name == step.alias]
            if len(readers) == names[step.alias] == 1 and not step.alias_column_names:
                readers[0].replace(step.pop().this.subquery(readers[0].alias_or_name, copy=False))
        if not steps.expressions:
            steps.pop()


def spell_out_using(query: Node) -> None:
    """Rewrite USING as ON. A shared column that names no table then takes the first, as it did through USING."""
    for join in [join for join in query.find_all(exp.Join) if join.args.get("using")]:
        step = join.parent
        assert step is not None
        sides = step.args["from_"].this.alias_or_name, join.this.alias_or_name
        shared = {identifier.name for identifier in join.args["using"]}
        for column in find_all_in_scope(step, exp.Column):
            if column.name in shared and not column.table:
                column.set("table", exp.to_identifier(sides[0]))
        pairs = ([syntax.column(identifier.name, side) for side in sides] for identifier in join.args["using"])
        join.set("on", exp.and_(*(exp.EQ(this=left, expression=right) for left, right in pairs)))
        join.set("using", None)


def name_listed_columns(query: Node) -> None:
    """Name the columns of VALUES in an outer query, for an engine that calls them column1, column2 and so on."""
    for values in list(query.find_all(exp.Values)):
        alias = values.args["alias"]
        renamed = [
            exp.Alias(this=exp.column(f"column{place}"), alias=name)
            for place, name in enumerate(alias.columns, start=1)
        ]
        listed = exp.Subquery(this=exp.Values(expressions=values.expressions))
        values.replace(syntax.select(renamed, listed).subquery(alias.name, copy=False))
