"""Reads a policy's rules against its source, before anything is decided by them."""

from collections.abc import Collection
from typing import Any

import sqlglot
from sqlglot import exp

from pyscore.compile import syntax
from pyscore.compile.derive import row_level
from pyscore.compile.dialects.expressions import bottom_up
from pyscore.compile.syntax import Node
from pyscore.errors import InputError, concerning, find_name
from pyscore.fit.kinds.policy import ReadRules
from pyscore.model.kinds.binary import Classifier
from pyscore.model.kinds.policy import MODEL_RESULTS, Rule
from pyscore.model.kinds.survival.model import SurvivalModel
from pyscore.settings.kinds.policy import PolicySettings
from pyscore.warehouse.columns import require_condition
from pyscore.warehouse.gather import FitInputs

_SQL_TYPES = {"number": "DOUBLE", "text": "VARCHAR", "boolean": "BOOLEAN", "date": "DATE"}


def gather_rules(settings: PolicySettings, fit_inputs: FitInputs) -> ReadRules:
    """Parse each rule, and check that it is a condition on the source's columns and the model's results."""
    scorer = fit_inputs.models[settings.model]
    source = fit_inputs.sources[settings.source]
    if not isinstance(scorer, Classifier) and not (isinstance(scorer, SurvivalModel) and scorer.horizon):
        raise InputError(f"'{settings.model}' gives no PD. Name a model of good against bad, or one with a `horizon`.")
    types = {name: kind for name, kind in source.relation.types.items() if kind in _SQL_TYPES}
    results = [result for result in MODEL_RESULTS if result != "score" or isinstance(scorer, Classifier)]
    results = [result for result in results if result != "grade" or settings.model in fit_inputs.graded]
    rules = []
    read = dict[str, Any]()
    for rule in settings.rules:
        with concerning(f"the rule '{rule.name}'"):
            condition = _qualified(rule.when, list(types), results)
            read_types = {
                column.name: types[column.name] for column in condition.find_all(exp.Column) if column.table == "source"
            }
            nulls = ", ".join(
                f"CAST(NULL AS {_SQL_TYPES[kind]}) AS {syntax.text_of(syntax.name(name))}"
                for name, kind in read_types.items()
            )
            shape = f"(SELECT {nulls or 1}) AS source, (SELECT 0e0 AS pd, 0e0 AS score, '' AS grade) AS model"
            require_condition(fit_inputs.connection, shape, syntax.text_of(condition), "when")
        rules.append(Rule(name=rule.name, when=syntax.text_of(condition), then=rule.then))
        read |= read_types
    return ReadRules(rules, read, list(source.relation.types), source.key, scorer)


def _qualified(text: str, columns: list[str], results: Collection[str]) -> Node:
    try:
        statements = [statement for statement in sqlglot.parse(text, dialect="duckdb") if statement]
    except sqlglot.errors.SqlglotError:
        statements = []
    if len(statements) != 1 or not isinstance(statements[0], exp.Condition | exp.Paren | exp.Query):
        raise InputError(f'`{text}` is not one SQL condition. Write one such as "age < 18".')

    def resolved(node: Node) -> Node | None:
        if not isinstance(node, exp.Column):
            return None
        name = node.name.casefold()
        owner = node.table.casefold()
        if owner not in ("", "model", "source"):
            raise InputError(f"'{node.table}' is neither `model` nor `source`. Write '{node.name}' alone.")
        if not owner and name in results and name in map(str.casefold, columns):
            raise InputError(f"both the model and the source have a '{name}'. Write model.{name} or source.{name}.")
        if owner == "model" or (not owner and name in results):
            return syntax.column(find_name(name, list(results), "result of the model"), "model")
        return syntax.column(find_name(node.name, columns, "column"), "source")

    return bottom_up(row_level(statements[0], None, "when"), resolved)
