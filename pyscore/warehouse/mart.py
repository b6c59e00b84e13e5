"""Gives the views of the mart, wherever their names are free."""

from collections.abc import Collection, Iterable

from pyscore.compile.mart import Mart
from pyscore.compile.outline import Outline
from pyscore.compile.places import Address
from pyscore.compile.query_text import QueryText
from pyscore.progress import Progress
from pyscore.settings.project import MART_SCHEMA
from pyscore.warehouse.catalog import Catalog, NewView


def mart_of(catalog: Catalog, models: Iterable[Outline], taken: Collection[str], progress: Progress) -> Mart:
    """`taken` has the names of the models and database files. If one is `mart`, it keeps that name."""
    if MART_SCHEMA in map(str.casefold, taken):
        progress.note(f"there is no schema `{MART_SCHEMA}` of all models, since a model or a file has that name.")
        return Mart()
    mart = Mart.of(models)
    for view in list(mart.members):
        if catalog.has(address := (MART_SCHEMA, view)) and not catalog.owns(address):
            progress.note(f"{MART_SCHEMA}.{view} is your own, and is left as it is.")
            del mart.members[view]
    return mart


def views_of_mart(catalog: Catalog, mart: Mart) -> dict[Address, NewView]:
    """Return the mart's views. Their columns take the comments of the models' views, which must be published."""
    describe = catalog.descriptions()
    return {
        (MART_SCHEMA, view): NewView(
            QueryText.of(mart.query(view)),
            *mart.comments(view, (describe((member.name, view)).column_comments for member in members)),
        )
        for view, members in mart.members.items()
    }
