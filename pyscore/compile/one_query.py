"""A view as one query, with the views and parameters that it reads written out as its first steps."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from sqlglot import exp

from pyscore.compile import syntax
from pyscore.compile.ddl import listed_parameters
from pyscore.compile.dialects.translator import Translator
from pyscore.compile.graph import Graph
from pyscore.compile.places import Address
from pyscore.compile.syntax import Node

# Gives a query in an engine's terms, in which the addresses in the mapping are steps of those names.
Translate = Callable[[Node, Mapping[Address, str]], Node]


def one_query(graph: Graph, wanted: Address, translate: Translate) -> Node:
    """Return a view as a single query that needs no other view, in the terms of the engine that `translate` is for."""
    graph = graph.needed_for([wanted])
    queries: dict[Address, Node] = {
        address: listed_parameters(columns) for address, columns in graph.parameters.items()
    }
    queries |= {address: view.query for address, view in graph.views.items()}
    names = {address: f"{address[1]}_{number}" for number, address in enumerate(queries, start=1)}
    final = translate(queries.pop(wanted), names)
    steps: list[exp.CTE] = []
    is_recursive = False
    for address, query in queries.items():
        translated = translate(query, names)
        # SQL Server allows no WITH inside another, so all steps go into one list.
        if (with_clause := translated.args.get("with_")) is not None:
            _rename_steps(
                translated, {result.alias: f"{names[address]}_{result.alias}" for result in with_clause.expressions}
            )
            is_recursive |= bool(with_clause.args.get("recursive"))
            steps += with_clause.pop().expressions
        steps.append(exp.CTE(this=translated, alias=exp.TableAlias(this=syntax.name(names[address]))))
    if (with_clause := final.args.get("with_")) is not None:
        is_recursive |= bool(with_clause.args.get("recursive"))
        steps += with_clause.expressions
    final.set("with_", exp.With(expressions=steps, recursive=is_recursive) if steps else None)
    return final


def translated_query(graph: Graph, wanted: Address, translator: Translator) -> Node:
    """Return a view as a single query in another engine's terms."""

    def translate(query: Node, steps: Mapping[Address, str]) -> Node:
        def locate(address: Address) -> Node:
            return exp.Table(this=syntax.name(steps[address])) if address in steps else translator.locate(address)

        return replace(translator, locate=locate).tree(query)

    return one_query(graph, wanted, translate)


def _rename_steps(query: Node, names: Mapping[str, str]) -> None:
    for table in [table for table in query.find_all(exp.Table) if not table.db and table.name in names]:
        if not table.alias:
            table.set("alias", exp.TableAlias(this=table.this.copy()))
        table.set("this", syntax.name(names[table.name]))
    for step in query.args["with_"].expressions:
        step.args["alias"].set("this", syntax.name(names[step.alias]))


def in_duckdb(query: Node, steps: Mapping[Address, str]) -> Node:
    """Return a copy of a query that reads these named steps in the place of their addresses."""
    query = query.copy()
    for table in [table for table in query.find_all(exp.Table) if (table.db, table.name) in steps]:
        alias = table.args.get("alias") or exp.TableAlias(this=table.this)
        table.replace(exp.Table(this=syntax.name(steps[table.db, table.name]), alias=alias))
    return query
