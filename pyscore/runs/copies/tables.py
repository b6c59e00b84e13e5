"""What the copies for BI tools hold: the views that `publish.views` chooses."""

from collections.abc import Collection, Sequence

from pyscore.compile.mart import Mart
from pyscore.compile.outline import Outline
from pyscore.compile.places import STORE_SCHEMA, Address
from pyscore.errors import InputError, suggestion
from pyscore.settings.project import MART_SCHEMA
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.serving import HISTORY_VIEWS

_OF_THE_STORE = ("closings", "findings", "run_figures")


def chosen_tables(
    catalog: Catalog, models: Sequence[Outline], mart: Mart, wanted: Collection[str] | None
) -> list[Address]:
    """List the `wanted` views of the models, the mart and the store, or else those that are published by default."""
    histories = [(model.name, view) for model in models for view in HISTORY_VIEWS]
    addresses = [
        *((model.name, view) for model in models for view in model.views),
        *((MART_SCHEMA, view) for view in mart.members),
        *filter(catalog.has, histories),
        *((STORE_SCHEMA, name) for name in _OF_THE_STORE),
    ]
    if wanted is None:
        left_out = {
            (schema, view) for model in models for view in model.unpublished for schema in (model.name, MART_SCHEMA)
        }
        return [address for address in addresses if address not in left_out]
    known = {name for address in addresses for name in _names_of(address)}
    if unknown := [name for name in wanted if name not in known]:
        raise InputError(f"publish.views: no model has a view '{unknown[0]}'. {suggestion(unknown[0], sorted(known))}")
    return [address for address in addresses if not _names_of(address).isdisjoint(wanted)]


def _names_of(address: Address) -> set[str]:
    """Return the ways in which `publish.views` can ask for a view."""
    schema, view = address
    return {view, f"{schema}.{view}", *([schema] if schema == MART_SCHEMA else [])}
