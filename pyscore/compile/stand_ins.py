"""Runs a model's views on other tables than those that they are published on, such as the rows of a file."""

from collections.abc import Mapping
from functools import cache

from pyscore.compile import syntax
from pyscore.compile.places import Address
from pyscore.compile.query_text import QueryText
from pyscore.compile.syntax import Node
from pyscore.compile.views import Compiled


def redirected(compiled: Compiled, query: Node, stand_ins: Mapping[Address, str]) -> str:
    """Return a query's text as if each address held its stand-in table.

    A view that reads such an address, directly or not, is written out in the place of its name.
    """

    @cache
    def relation_for(address: Address) -> str | None:
        if address in stand_ins:
            return syntax.text_of(syntax.name(stand_ins[address]), copy=False)
        schema, name = address
        view = compiled.views.get(name) if schema == compiled.place.schema else None
        if view is None or view.is_copied:
            return None
        if compiled.is_unpublished or view.is_outdated or any(map(relation_for, view.reads)):
            return f"({view.text.reading(relation_for)})"
        return None

    return QueryText.of(query).reading(relation_for)
