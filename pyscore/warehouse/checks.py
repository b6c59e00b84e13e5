"""Checks that rows still suit the model that is to score them."""

from collections.abc import Iterable, Mapping

from pyscore.compile.trees import text_of
from pyscore.compile.views import RowCheck
from pyscore.errors import InputError, suggestion
from pyscore.model.base import InputType, Model
from pyscore.warehouse.catalog import column_types
from pyscore.warehouse.database import Connection, blaming, one_row, quoted
from pyscore.warehouse.rows import rows_where


def check_columns(connection: Connection, model: Model, relation: str, key: list[str]) -> None:
    if [each.casefold() for each in key] != [each.casefold() for each in model.key]:
        raise InputError(
            f"it was fitted with the key {', '.join(model.key)}. Restore that, or run `pyscore build --refit`."
        )
    check_inputs(connection, model.inputs(), relation)


def check_inputs(connection: Connection, inputs: Mapping[str, InputType], relation: str) -> None:
    types = column_types(connection, relation)
    by_folded = {name.casefold(): kind for name, kind in types.items()}
    for name, input in inputs.items():
        found = by_folded.get(name.casefold())
        if found is None:
            others = [each for each in types if each not in inputs]
            hint = suggestion(name, others)
            raise InputError(
                f"the column '{name}' is missing. {hint if hint.endswith('?') else 'Restore it, or refit.'}"
            )
        # A column with no value has no type to speak of.
        if (
            input not in (found, "any")
            and found != "boolean"
            and one_row(connection, f"SELECT COUNT({quoted(name)}) FROM {relation}")[0]
        ):
            raise InputError(
                f"'{name}' was a {input} column at the fit, and is a {found} column now. Restore its type, or refit."
            )


def check_rows(connection: Connection, checks: Iterable[RowCheck], relation: str, key: list[str]) -> None:
    for check in checks:
        with blaming("its source cannot be read", "Mend the query or the table under it."):
            rows = rows_where(connection, relation, key, text_of(check.condition))
        if rows:
            raise InputError(check.message.replace("{rows}", rows))


def fingerprint(connection: Connection, relation: str, columns: list[str]) -> str:
    """The same for the same rows in any order, as long as DuckDB's hash stays the same."""
    hashed = f"HASH({', '.join(map(quoted, dict.fromkeys(columns)))})" if columns else "0"
    rows, digest = one_row(connection, f"SELECT COUNT(*), SUM({hashed}) FROM {relation}")
    return f"{rows}:{digest % 2**64:016x}"
