"""Runs a model on the same rows in DuckDB and on the engine, and stops the deployment if they differ."""

from collections.abc import Callable, Mapping
from decimal import Decimal

import numpy as np
import pyarrow as pa
from sqlglot import exp

from pyscore.compile import syntax
from pyscore.compile.derive import with_derived
from pyscore.compile.dialects.statements import key_literal
from pyscore.compile.graph import Graph
from pyscore.compile.places import SOURCE_SCHEMA, Address
from pyscore.compile.stand_ins import redirected
from pyscore.compile.views import Compiled
from pyscore.engines.release import Release
from pyscore.errors import InputError, ParityError
from pyscore.model.interface import Model
from pyscore.warehouse.database import Connection, fetch
from pyscore.warehouse.parity import TOLERANCE, probe_key, probe_rows
from pyscore.warehouse.relation import Relation, as_tuples

_REAL_ROWS = 200
_STAND_IN = "pyscore_from_engine"


def first_rows(relation: Relation, model: Model, compiled: Compiled) -> pa.Table:
    """Fetch the keys and inputs of some of an engine's rows. Numbers come as doubles, as the views read them."""
    inputs = {name: input for name, input in model.scoring_inputs().items() if name not in model.key}
    columns = [
        syntax.cast(syntax.column(name), "double") if input == "number" else syntax.column(name)
        for name, input in inputs.items()
    ]
    named = (exp.Alias(this=column, alias=syntax.name(name)) for name, column in zip(inputs, columns, strict=True))
    flagged = [name for name in compiled.row_rules.flagged_by if name not in inputs]
    return relation.fetch(relation.select(*map(syntax.column, model.source_key + flagged), *named).limit(_REAL_ROWS))


def check_agreement(
    connection: Connection,
    release: Release,
    relation: Relation | None,
    model: Model,
    compiled: Compiled,
    compile_for_key: Callable[[list[str]], Compiled],
) -> int:
    """Compare the engine with DuckDB on some of its own rows and on every bin edge. Return the rows compared."""
    if compiled.scoring_view not in compiled.views:
        return _check_from_counts(connection, release, compiled)
    assert relation is not None
    source = (SOURCE_SCHEMA, model.source or "")
    rows = first_rows(relation, model, compiled)
    if not len(rows):
        raise ParityError("its source there has no rows to check the scores on. Load some first.")
    connection.register(_STAND_IN, rows.slice(0, 20))
    probes = probe_rows(connection, model, compiled, _STAND_IN)
    key = probe_key(model)
    graph = Graph(release.engine.dialect)
    for_probes = compiled if key == model.key else compile_for_key(key)
    graph.add(for_probes, model.source)
    uploaded = release.engine.upload(probes)
    for view in compiled.engine_check.views or [compiled.scoring_view]:
        expected = _in_duckdb(connection, compiled, view, {source: rows})
        picked = (
            exp.In(this=syntax.column(name), expressions=list(map(key_literal, set(rows[name].to_pylist()))))
            for name in model.key
        )
        _compare(release, view, model.key, expected, release.fetch(compiled.whole(view).where(*picked)))
        found = release.fetch(for_probes.whole(view), {source: uploaded}, graph)
        _compare(release, view, key, _in_duckdb(connection, for_probes, view, {source: probes}), found)
    return len(rows) + len(probes)


def derive_there(connection: Connection, release: Release, source: str, derive: Mapping[str, str]) -> None:
    """Add a source's derived columns on the engine, and check on some of its rows that DuckDB gets the same."""
    if not (derived := release.derive(source, derive)):
        return
    raw = list(dict.fromkeys(column.name for node in derived.values() for column in node.find_all(exp.Column)))
    relation = release.source(source, [])
    found = relation.fetch(relation.select(*map(syntax.column, [*raw, *derived])).limit(_REAL_ROWS))
    connection.register(_STAND_IN, found)
    expected = fetch(connection, syntax.text_of(with_derived(exp.to_table(_STAND_IN), raw, derived)))
    connection.unregister(_STAND_IN)
    for name in derived:
        for row, (ours, on_engine) in enumerate(zip(expected[name].to_pylist(), found[name].to_pylist(), strict=True)):
            are_numbers = isinstance(ours, float | Decimal) and isinstance(on_engine, int | float | Decimal)
            if ours != on_engine and not (
                are_numbers and np.isclose(float(ours), float(on_engine), TOLERANCE, 0, True)
            ):
                raise InputError(
                    f"derive.{name} is {on_engine!r} on {release.engine.dialect.title} and {ours!r} in DuckDB, for "
                    f"{found.select(raw).slice(row, 1).to_pylist()[0]}. Write it in a way that means the same in both."
                )


def _check_from_counts(connection: Connection, release: Release, compiled: Compiled) -> int:
    if compiled.engine_check.from_counts is None:
        return 0
    counts, view, key = compiled.engine_check.from_counts
    stand_ins = {(compiled.place.schema, counts): release.fetch(compiled.whole(counts))}
    expected = _in_duckdb(connection, compiled, view, stand_ins)
    uploaded = {address: release.engine.upload(rows) for address, rows in stand_ins.items()}
    _compare(release, view, key, expected, release.fetch(compiled.whole(view), uploaded))
    return len(expected)


def _in_duckdb(connection: Connection, compiled: Compiled, view: str, stand_in: Mapping[Address, pa.Table]) -> pa.Table:
    ((address, rows),) = stand_in.items()
    connection.register(_STAND_IN, rows)
    found = fetch(connection, redirected(compiled, compiled.whole(view), {address: _STAND_IN}))
    connection.unregister(_STAND_IN)
    return found


def _compare(release: Release, view: str, key: list[str], expected: pa.Table, found: pa.Table) -> None:
    def failure(detail: str) -> ParityError:
        return ParityError(
            f"{release.engine.dialect.title} and DuckDB disagree, so nothing went live: {detail}. "
            "Check the column types there; if they are right, this is a fault in pyscore, so please report it."
        )

    places = {row_key: place for place, row_key in enumerate(as_tuples(found.select(key)))}
    keys = as_tuples(expected.select(key))
    if absent := [key_column for key_column in keys if key_column not in places]:
        raise failure(f"`{view}` has no row for {absent[0]} there")
    found = found.take([places[key_column] for key_column in keys])
    numbers = [column_field.name for column_field in expected.schema if pa.types.is_floating(column_field.type)]
    # Sums of money are as exact as their largest term allows.
    size = np.max([np.nan_to_num(np.abs(expected[number].to_numpy()), posinf=0) for number in numbers], axis=0)
    for name in expected.column_names:
        ours = expected[name].to_pylist()
        on_engine = found[name].to_pylist()
        same = np.array([a == b for a, b in zip(ours, on_engine, strict=True)])
        if name in numbers:
            pair = np.array([ours, on_engine], float)
            same |= np.abs(pair[0] - pair[1]) <= TOLERANCE + 1e-12 * size
        if not same.all():
            row = int(np.argmin(same))
            raise failure(f"{view}.{name} is {on_engine[row]!r} there and {ours[row]!r} here, for {keys[row]}")
