"""What a model keeps of its source, so that later rows mean what they meant at the fit."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyscore.compile.derive import columns_read, needed_for, raw_columns
from pyscore.engines.extract import OWN_WEIGHT
from pyscore.errors import InputError, find_name
from pyscore.model.interface import Model
from pyscore.model.regression import Regression
from pyscore.model.terms import watched
from pyscore.runs.active_model import ActiveModel
from pyscore.sources.formats import TEXT, Format
from pyscore.sources.load import Source
from pyscore.sources.memory import KnownColumn, Memory, has_single_precision, profiled
from pyscore.warehouse.database import Connection
from pyscore.warehouse.store import StoredModel

_BY_TYPE = {
    "number": KnownColumn(Format("number", "."), has_thousandths=True),
    "text": KnownColumn(TEXT),
    "boolean": KnownColumn(Format("boolean")),
    "date": KnownColumn(Format("date")),
}


def as_known(stored: Mapping[str, Mapping[str, Any]]) -> dict[str, KnownColumn]:
    """Read what is remembered of columns from its stored JSON."""
    return {name: KnownColumn.from_json(document) for name, document in stored.items()}


def as_stored(columns: Mapping[str, KnownColumn]) -> dict[str, dict[str, Any]]:
    """Return what is remembered of columns as JSON."""
    return {name: column.to_json() for name, column in columns.items()}


def with_its_source(
    stored: StoredModel, model: Model, source: Source, derive: Mapping[str, str], connection: Connection | None
) -> StoredModel:
    """Return a version with what it must remember of its source: formats, derived columns and the header.

    Without a `connection`, the rows are on another engine, and only the features' ranges are kept.
    """
    types = source.relation.types
    read = [name for name in [*model.key, *model.inputs()] if name != OWN_WEIGHT]
    derive = needed_for(derive, read)
    raw = [find_name(name, list(types), "column") for name in columns_read(derive, read)]
    known = {
        name: source.columns.get(name) or _BY_TYPE[types[name]]
        for name in raw
        if name not in derive and types[name] in _BY_TYPE
    }
    # The terms hold the features' ranges and categories, but not their letter case, which `derive` may test.
    described = {*model.key, *(term.feature for term in watched(model.terms()))} - set(columns_read(derive, derive))
    known |= {name: replace(column, quantiles=[], levels=[]) for name, column in known.items()}
    if connection is not None:
        known |= profiled(connection, source.relation.text, {k: v for k, v in known.items() if k not in described})
    return replace(stored, formats=as_stored(known), derive=derive, header=list(source.columns))


def known_columns(active: ActiveModel) -> dict[str, KnownColumn]:
    """Return the raw columns that a model reads, as they were at its fit."""
    model = active.model
    derive = active.stored.derive
    known = {name: _BY_TYPE[input] for name, input in model.scoring_inputs().items() if name not in derive}
    known |= as_known(active.stored.formats)
    summaries = {feature.feature: feature for feature in model.features} if isinstance(model, Regression) else {}
    for term in watched(model.terms()):
        if (column := known.get(term.feature)) is None:
            continue
        if term.input == "text":
            known[term.feature] = replace(column, levels=column.levels or list(map(str, term.codes)))
            continue
        summary = summaries.get(term.feature) or term.spread
        seen = (
            [value for value in (summary.minimum, summary.median, summary.maximum) if value is not None]
            if summary
            else []
        )
        seen = seen or [float(code) for code in term.codes]
        edges = [band.low for band in getattr(summary, "twentieths", []) if band.low is not None]
        is_single = has_single_precision(np.array(seen))
        known[term.feature] = replace(column, quantiles=sorted(seen + edges), is_single=is_single)
    return known


def memory_of(models: Iterable[ActiveModel], last_read: Mapping[str, KnownColumn], all_columns: bool) -> Memory:
    """Return what a reader must know to read a source as these models' fits did.

    `last_read` is how the source was read last. With `all_columns`, that holds for the columns of no model too.
    """
    columns = dict(last_read) if all_columns else {}
    header = list[str]()
    spellings = []
    for_scoring = []
    outcomes = []
    for active in models:
        model = active.model
        derive = active.stored.derive
        columns |= known_columns(active)
        header = active.stored.header or header or list(last_read)
        spellings += raw_columns(derive, [*model.key, *model.inputs()])
        for_scoring += columns_read(
            derive, [*model.key, *(model.scoring_inputs().keys() - model.optional_inputs().keys())]
        )
        outcomes += columns_read(derive, model.inputs())
    header = header or (list(last_read) if all_columns else [])
    return Memory(columns, spellings, header, [name for name in dict.fromkeys(outcomes) if name not in for_scoring])


def derive_in_force(declared: Mapping[str, str], models: Iterable[StoredModel]) -> dict[str, str]:
    """Return the source's `derive`, with the columns that a stored model reads as they were at its fit."""
    found = dict(declared)
    first_reader = dict[str, StoredModel]()
    for model in models:
        for name, text in model.derive.items():
            if (other := first_reader.setdefault(name, model)).derive[name] != text:
                raise derive_conflict(name, other)
            found[name] = text
    return found


def require_its_derive(stored: StoredModel, in_force: Mapping[str, str]) -> None:
    """Refuse a version whose derived columns are not those that its source has today."""
    if changed := [name for name, text in stored.derive.items() if in_force.get(name) != text]:
        raise derive_conflict(changed[0], stored)


def derive_conflict(name: str, reader: StoredModel) -> InputError:
    """Return the error for a derived column that has been redefined under a version which reads it."""
    return InputError(
        f"derive.{name} differs from `{reader.derive.get(name)}`, which version {reader.version} of '{reader.name}' "
        "reads. Give the new definition another name."
    )
