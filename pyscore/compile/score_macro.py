"""The table macro `MODEL.score('table')`: the model's scoring view on any table in the warehouse."""

from collections.abc import Mapping
from dataclasses import replace

from sqlglot import exp

from pyscore.compile import syntax
from pyscore.compile.derive import columns_read, expressions, needed_for, raw_columns
from pyscore.compile.evaluation import ROW_ID
from pyscore.compile.places import SOURCE_SCHEMA
from pyscore.compile.stand_ins import redirected
from pyscore.compile.syntax import Node, call, case, column, constant, formula, select
from pyscore.compile.views import Compiled
from pyscore.model.interface import Model

# A parameter hides a column of its name, and a step hides a table of its name.
PARAMETER = "pyscore_table"
_ROWS = ":rows"


def score_macro(model: Model, compiled: Compiled, derive: Mapping[str, str]) -> str:
    """Return the macro's query. The table needs the key and the raw columns, as the model's source has them."""
    source = (SOURCE_SCHEMA, model.source or "")
    scores = redirected(replace(compiled, is_unpublished=True), compiled.whole(compiled.scoring_view), {source: _ROWS})
    rows = syntax.text_of(_rows(model, compiled, derive), copy=False)
    return f'WITH "{_ROWS}" AS ({rows})\n{scores}'


def _rows(model: Model, compiled: Compiled, derive: Mapping[str, str]) -> exp.Select:
    """Return the table's rows with the derived columns. One that `score` would refuse stops the query."""
    key = model.source_key
    optional = [*model.optional_inputs(), *compiled.row_rules.flagged_by]
    required = needed_for(derive, [name for name in [*key, *model.scoring_inputs()] if name not in optional])
    raw = raw_columns(derive, needed_for(derive, optional))
    # Of two columns with one name, a query sees the first. These therefore stand in only for what the table lacks.
    absent = {name: exp.Null() for name in [*optional, *raw] if name not in columns_read(derive, [*required, *key])}
    numbers = {ROW_ID: formula("ROW_NUMBER() OVER ()")} if key == [ROW_ID] else {}
    table = exp.Table(this=call("QUERY_TABLE", exp.column(PARAMETER)))
    rows = select([exp.Star(), *_named({**absent, **numbers})], table)
    if derive := needed_for(derive, [*required, *optional]):
        derived = expressions(derive, raw_columns(derive, derive))
        rows = select([*_named(derived), exp.Star()], rows.subquery("underived", copy=False))
    repeats = exp.Window(this=formula("COUNT(*)"), partition_by=list(map(column, key)))
    is_unfit = exp.or_(formula("$n > 1", n=repeats), *(formula("$x IS NULL", x=column(name)) for name in key))
    refusals: list[tuple[Node, str]] = [
        (is_unfit, f"the key {', '.join(key)} is missing or repeated in the table. Give each row its own.")
    ]
    refusals += [
        (check.condition.copy(), check.message.replace("{rows}", "a row of the table"))
        for check in compiled.row_rules.checks
        if check.for_scoring and check.if_few is None and not check.tolerated
    ]
    is_fit = case(((condition, call("ERROR", constant(text))) for condition, text in refusals), exp.true())
    return select([exp.Star()], rows.subquery("unchecked", copy=False)).qualify(is_fit, copy=False)


def _named(columns: Mapping[str, Node]) -> list[Node]:
    return [exp.Alias(this=node, alias=syntax.name(name)) for name, node in columns.items()]
