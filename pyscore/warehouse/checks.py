"""Checks that rows still suit the model that is to score them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from sqlglot import exp

from pyscore.compile import syntax
from pyscore.compile.row_rules import RowCheck, RowWatch
from pyscore.compile.watches import watch_counts
from pyscore.errors import InputError, find_name, suggestion
from pyscore.findings import Finding, are_few
from pyscore.messages import fragment
from pyscore.model.base import InputType
from pyscore.model.interface import Model
from pyscore.warehouse.database import Connection, blaming, one_row, quoted
from pyscore.warehouse.relation import Relation, as_tuples

_MANY_ROWS = 10


def check_key(relation: Relation, key: list[str], may_be_empty: bool = False) -> tuple[list[str], int]:
    """Refuse a key that is missing or repeated. Return it as the source spells it, and the number of rows."""
    key = [find_name(name, list(relation.types), "key column") for name in key]
    is_null = exp.or_(*(syntax.formula("$x IS NULL", x=syntax.column(name)) for name in key))
    n_rows, nulls = relation.totals("COUNT(*)", "COUNT(CASE WHEN $is_null THEN 1 END)", is_null=is_null)
    if n_rows == 0 and not may_be_empty:
        raise InputError("it is empty: it has no rows. Check the export or the query that feeds it.")
    if nulls:
        raise InputError(f"the key {', '.join(key)} is missing in {nulls:,} rows. Fill it in, or choose another `key`.")
    if n_rows == 1:
        return key, n_rows
    repeated = relation.select(*map(syntax.column, key)).group_by(*map(syntax.column, key)).having("COUNT(*) > 1")
    if rows := relation.named(key, repeated):
        raise InputError(
            f"the key is repeated: {rows}. Remove the repeats, or set `key` to columns that tell the rows apart."
        )
    return key, n_rows


def check_columns(model: Model, relation: Relation, key: list[str]) -> None:
    """Refuse a source whose key or columns are no longer those that the model was fitted with."""
    period = [model.period_read.column] if model.period_read else []
    if [name.casefold() for name in key if name not in period] != [name.casefold() for name in model.key]:
        fitted_with = ", ".join([*model.key, *period])
        raise InputError(
            f"it was fitted with the key {fitted_with}. Restore that, or run `pyscore build --refit NAME`."
        )
    check_inputs(model.inputs(), relation)


def check_inputs(inputs: Mapping[str, InputType], relation: Relation) -> None:
    """Refuse rows that lack one of these columns, or that have it in another type."""
    by_folded = {name.casefold(): kind for name, kind in relation.types.items()}
    for name, input in inputs.items():
        found = by_folded.get(name.casefold())
        if found is None:
            hint = suggestion(name, [other for other in relation.types if other not in inputs])
            raise InputError(
                f"the column '{name}' is missing. {hint if hint.endswith('?') else 'Restore it, or refit.'}"
            )
        # A column with no value has no type to speak of.
        if (
            input not in (found, "any")
            and found != "boolean"
            and relation.totals("COUNT($x)", x=syntax.column(name))[0]
        ):
            raise InputError(
                f"'{name}' was a {input} column at the fit, and is a {found} column now. Restore its type, or refit."
            )


def check_rows(checks: Sequence[RowCheck], relation: Relation, key: list[str]) -> list[Finding]:
    """Refuse rows that meet a check, and name some. Return a note where they are few and the check allows for that."""
    if not checks:
        return []
    flags = {f":meets_{number}": check.condition.copy() for number, check in enumerate(checks)}
    # A condition may have a window, and so cannot stand within an aggregate.
    flagged = relation.select(*map(syntax.named, flags.values(), flags)).subquery("flagged", copy=False)
    counted = [f'COUNT(CASE WHEN "{name}" THEN 1 END)' for name in flags]
    with blaming("its source cannot be read", "Correct the query or the table under it.", sql_is_ours=True):
        total, *counts = replace(relation, table=flagged).totals("COUNT(*)", *counted)
    findings = []
    for check, n in zip(checks, counts, strict=True):
        if n <= check.tolerated * total or not (rows := relation.rows_where(key, check.condition)):
            continue
        if check.if_few is None or not are_few(n, total):
            raise InputError(check.message.replace("{rows}", rows))
        findings.append(Finding.note(check.if_few.completed(rows=rows)))
    return findings


def watch_rows(watches: Sequence[RowWatch], relation: Relation, rows_at_fit: int = 0) -> list[Finding]:
    """Count the rows that meet each watch, and return the warnings."""
    if not watches:
        return []
    with blaming("its source cannot be read", "Correct the query or the table under it.", sql_is_ours=True):
        (totals,) = as_tuples(relation.fetch(watch_counts(watches, relation.table)))
    return judge_watches(watches, totals, rows_at_fit)


def judge_watches(watches: Sequence[RowWatch], totals: Sequence[int], rows_at_fit: int = 0) -> list[Finding]:
    """Return a warning for each feature whose watch is met by enough rows. `totals` are those of `watch_counts`.

    Rows added since the fit are judged by themselves too, or a long history would hide them.
    """
    found: dict[str, Finding] = {}
    for watch, n, among in zip(watches, totals[::2], totals[1::2], strict=True):
        arrivals = among - rows_at_fit if watch.among is None and among > rows_at_fit and n >= _MANY_ROWS else among
        if n and among >= watch.min_rows and n >= watch.share * arrivals:
            message = watch.message.completed(rows=fragment("{count:,} of {total:,} rows", count=n, total=among))
            found.setdefault(watch.feature, Finding.warning(message, watch.feature))
    return list(found.values())


def fingerprint(connection: Connection, relation: str, columns: list[str]) -> str:
    """Return the count of the rows and a hash of these columns.

    It is the same for the same rows in any order, as long as DuckDB's hash stays the same.
    """
    hashed = f"HASH({', '.join(map(quoted, dict.fromkeys(columns)))})" if columns else "0"
    rows, digest = one_row(connection, f"SELECT COUNT(*), SUM({hashed}) FROM {relation}")
    return f"{rows}:{digest % 2**64:016x}"
