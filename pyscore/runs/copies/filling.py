"""Fills the copies with one run's tables: model by model, and then those over all models."""

from contextlib import ExitStack

import pyarrow as pa

from pyscore.compile.leaderboard import LEADERBOARD, MEASURES
from pyscore.compile.mart import MODEL_COLUMN
from pyscore.compile.outline import Outline
from pyscore.compile.places import STORE_SCHEMA, Address
from pyscore.compile.stand_ins import redirected
from pyscore.plans.last_run import CopiedTables
from pyscore.runs.copies.publisher import Copies
from pyscore.runs.copies.tables import chosen_tables
from pyscore.runs.outputs import ModelOutput, Outputs
from pyscore.settings.operations import PublishSettings
from pyscore.settings.project import MART_SCHEMA
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.database import Connection, fetch, literal, quoted, registered


class Filling:
    """One run's work on the copies. `earlier` lists what they hold, if that may be used again.

    A table stays as it is if all the models that have rows in it are kept. In any other table, a kept model's rows
    come from the earlier copy.
    """

    def __init__(
        self, copies: Copies, settings: PublishSettings, catalog: Catalog, outputs: Outputs, earlier: CopiedTables
    ) -> None:
        self._copies = copies
        self._connection = catalog.connection
        self._outputs = outputs
        self._describe = catalog.descriptions()
        self._earlier = {(schema, name): models for schema, name, models in earlier}
        outlines = [*(model.outline for model in outputs.models.values()), Outline.of("", outputs.ranking)]
        chosen = chosen_tables(catalog, outlines, outputs.mart, settings.views)
        self._models_in = {address: self._models_with_rows_in(address) for address in chosen}
        kept_models = {name for name, model in outputs.models.items() if model.reader is None}
        kept = [
            address
            for address, models in self._models_in.items()
            if models and kept_models.issuperset(models) and self._earlier.get(address) == models
        ]
        self._to_write = {address: models for address, models in self._models_in.items() if address not in kept}
        partly_kept = [
            address
            for address, models in self._to_write.items()
            if kept_models.intersection(models, self._earlier.get(address, []))
        ]
        self._measures: dict[str, pa.Table] = {}
        copies.begin(self._describe, chosen, kept, partly_kept)

    def _models_with_rows_in(self, address: Address) -> list[str]:
        schema, name = address
        if schema in self._outputs.models:
            return [schema]
        if address == LEADERBOARD:
            return [name for name, model in self._outputs.models.items() if model.outline.target is not None]
        return [member.name for member in self._outputs.mart.members[name]] if schema == MART_SCHEMA else []

    @property
    def tables(self) -> CopiedTables:
        """What the copies hold once they are filled."""
        return [(*address, models) for address, models in self._models_in.items()]

    def add(self, model: ModelOutput) -> None:
        """Write a model's own tables, and its rows in the others. Its reader then holds every summary among them."""
        name = model.outline.name
        views = {
            address: "metrics" if address == LEADERBOARD else address[1]
            for address, models in self._to_write.items()
            if name in models
        }
        if model.reader is not None:
            model.reader.hold_for(list(views.values()))
        for address, view in views.items():
            connection, rows = self._rows_of(model, view, address)
            if address == LEADERBOARD:
                self._measures[name] = fetch(connection, f"SELECT sample, {', '.join(MEASURES)} FROM ({rows})")
                continue
            self._copies.append(address, connection, rows if address[0] == name else self._stacked(name, view, rows))
            if name == self._to_write[address][-1]:
                self._copies.end_table(address)

    def _rows_of(self, model: ModelOutput, view: str, destination: Address) -> tuple[Connection, str]:
        """Return the query for one of a model's views, and the connection to run it on."""
        name = model.outline.name
        if model.reader is not None:
            return self._connection, model.reader.whole(view)
        if name not in self._earlier.get(destination, []):
            return self._connection, f"FROM {quoted(name, view)}"
        connection, earlier = self._copies.earlier_rows(destination)
        # The types that they were stacked in followed from the other models of that run.
        types = self._describe((name, view)).types
        columns = ("sample", *MEASURES) if destination == LEADERBOARD else types
        own = ", ".join(f"CAST({quoted(column)} AS {types[column]}) AS {quoted(column)}" for column in columns)
        return connection, f"SELECT {own} FROM {earlier} WHERE {MODEL_COLUMN} = {literal(name)}"

    def _stacked(self, model: str, view: str, rows: str) -> str:
        """Return the query for a model's rows in the columns and types of the mart's view."""
        own = self._describe((model, view)).types
        stacked = self._describe((MART_SCHEMA, view)).types
        if [*own.items()] == [*stacked.items()][1:]:  # as is usual, and quicker to bind
            return f"SELECT {literal(model)} AS {MODEL_COLUMN}, * FROM ({rows})"
        values = {column: quoted(column) for column in own} | {MODEL_COLUMN: literal(model)}
        columns = (
            f"CAST({values.get(column, 'NULL')} AS {sql_type}) AS {quoted(column)}"
            for column, sql_type in stacked.items()
        )
        return f"SELECT {', '.join(columns)} FROM ({rows})"

    def add_the_stores_tables(self) -> None:
        """Write the tables of the schema `pyscore`. Call this last, since they have the reports' figures and alerts."""
        ranking = self._outputs.ranking
        for address in [address for address in self._to_write if address[0] == STORE_SCHEMA]:
            with ExitStack() as held:
                stand_ins = {
                    (model, "metrics"): held.enter_context(registered(self._connection, measures))
                    for model, measures in (self._measures if address == LEADERBOARD else {}).items()
                }
                query = redirected(ranking, ranking.whole(address[1]), stand_ins)
                self._copies.append(address, self._connection, query)
                self._copies.end_table(address)
