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
# The name in `publish.views` of a short set: each model's rows, and the summaries that dashboards start from.
ESSENTIALS = "essentials"
_ESSENTIAL_ROWS = ("scores", "scored", "decisions", "decline_reasons", "loans", "exposures")
_ESSENTIAL_SUMMARIES = (
    *("sample_sizes", "metrics", "deciles", "auc_test"),
    *("latest_drift", "gates", "metrics_by_period", "drift_by_period"),
    *("decision_counts", "waterfall", "vintages", "profit_bands"),
    *("forecast", "default_rate", "scenarios", "loss_forecast", "roll_rates"),
    *("by_stage", "by_scenario", "closings_by_stage", "roll_forward", "movement", "causes"),
)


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
    left_out = {
        (schema, view) for model in models for view in model.unpublished for schema in (model.name, MART_SCHEMA)
    }
    if wanted is None:
        return [address for address in addresses if address not in left_out]
    known = {ESSENTIALS, *(name for address in addresses for name in _names_of(address))}
    if unknown := [name for name in wanted if name not in known]:
        raise InputError(f"publish.views: no model has a view '{unknown[0]}'. {suggestion(unknown[0], sorted(known))}")
    return [
        address
        for address in addresses
        if not _names_of(address).isdisjoint(wanted)
        or (ESSENTIALS in wanted and _is_essential(address) and address not in left_out)
    ]


def _is_essential(address: Address) -> bool:
    schema, view = address
    return view in {MART_SCHEMA: _ESSENTIAL_SUMMARIES, STORE_SCHEMA: ("findings",)}.get(schema, _ESSENTIAL_ROWS)


def _names_of(address: Address) -> set[str]:
    """Return the ways in which `publish.views` can ask for a view."""
    schema, view = address
    return {view, f"{schema}.{view}", *([schema] if schema == MART_SCHEMA else [])}
