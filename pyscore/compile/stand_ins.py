"""Runs a model's views on other tables than those that they are published on, such as the rows of a file."""

from collections.abc import Mapping

from sqlglot import exp

from pyscore.compile import syntax
from pyscore.compile.places import Address
from pyscore.compile.syntax import Node
from pyscore.compile.views import Compiled


def redirected(compiled: Compiled, query: Node, stand_ins: Mapping[Address, str]) -> str:
    """Return a query's text as if each address held its stand-in table.

    A view that reads such an address, directly or not, is written out in the place of its name.
    """

    def is_written_out(address: Address) -> bool:
        schema, name = address
        view = compiled.views.get(name) if schema == compiled.place.schema else None
        if view is None or view.is_copied:
            return False
        is_other = compiled.is_unpublished or view.is_outdated
        return is_other or any(read in stand_ins or is_written_out(read) for read in view.reads)

    def redirect(original: Node) -> Node:
        copy = original.copy()
        for table in list(copy.find_all(exp.Table)):
            address = table.db, table.name
            alias = exp.TableAlias(this=exp.to_identifier(table.alias_or_name))
            if address in stand_ins:
                table.replace(exp.Table(this=syntax.name(stand_ins[address]), alias=alias))
            elif is_written_out(address):
                table.replace(exp.Subquery(this=redirect(compiled.views[table.name].query), alias=alias))
        return copy

    return syntax.text_of(redirect(query), copy=False)
