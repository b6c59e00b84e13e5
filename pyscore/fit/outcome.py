"""Decides which values of the target are bad, good and unknown."""

from pyscore.errors import InputError, listing, plain
from pyscore.fit.table import Table, input_type, read_column
from pyscore.model.base import Column, Floats, Level, Texts, fold
from pyscore.model.decisions import UNKNOWN_LABELS, Outcome
from pyscore.model.edges import distinct_values
from pyscore.settings.base import Value

MOST_OUTCOMES = 20
_EVIDENT: tuple[tuple[Level, Level], ...] = (
    *((1.0, 0.0), ("1", "0"), ("true", "false"), ("verdadeiro", "falso")),
    *(("yes", "no"), ("y", "n"), ("sim", "não"), ("sim", "nao"), ("s", "n")),
    *(("bad", "good"), ("ruim", "bom"), ("mau", "bom")),
)


def read_outcome(
    table: Table, target: str, bad: list[Value] | None, good: list[Value] | None = None, setting: str = "bad"
) -> tuple[Outcome, Floats]:
    """The rule, and each row's class by it: 1 bad, 0 good, NaN unknown."""
    input = input_type(table, target)
    column = read_column(table, target, input)
    seen = outcome_levels(column)
    if len(seen) > MOST_OUTCOMES:
        raise InputError(
            f"'{target}' has {len(seen):,} different values, so it is not a good-or-bad outcome. "
            "Choose another column, or derive one in a query source."
        )
    if not seen:
        raise InputError(f"'{target}' is empty in every row. Choose a column that holds known outcomes.")
    if bad is None:
        bad_levels, good_levels = _evident_classes(target, seen, setting)
    else:
        bad_levels = [_as_level(value, table.types[target]) for value in bad]
        good_levels = [level for level in seen if level not in bad_levels]
        _require_listed(setting, bad_levels, target, seen)
    if good is not None:
        good_levels = [_as_level(value, table.types[target]) for value in good]
        _require_listed("good", good_levels, target, seen)
        if both := set(good_levels) & set(bad_levels):
            raise InputError(f"{listing(both)} is both `good` and `bad`. Remove it from one.")
    outcome = Outcome(column=target, input=input, bad=bad_levels, good=good_levels)
    return outcome, outcome.read(column)


def outcome_levels(column: Column) -> list[Level]:
    if isinstance(column, Texts):
        return list(sorted({fold(level) for level in column.levels} - set(UNKNOWN_LABELS)))  # noqa: C413
    return list(distinct_values(column).tolist())


def _evident_classes(target: str, seen: list[Level], setting: str) -> tuple[list[Level], list[Level]]:
    for bad, good in _EVIDENT:
        if set(seen) <= {bad, good}:
            return [bad], [good]
    raise InputError(f"'{target}' holds {listing(seen)}. Say which of these is the event with `{setting}`.")


def _as_level(value: Value, column_type: str) -> Level:
    if column_type == "boolean" and value in (0, 1):
        return plain(bool(value))
    if column_type != "number":
        return fold(plain(value))
    try:
        return float(value)
    except ValueError:
        return str(value)


def _require_listed(setting: str, levels: list[Level], target: str, seen: list[Level]) -> None:
    # One misspelt value in a list would quietly move its rows to the other class.
    absent = [level for level in levels if level not in seen]
    if absent or not levels:
        raise InputError(
            f"`{setting}` names {listing(absent) or 'nothing'}, but '{target}' holds only {listing(seen)}. "
            f"Mend `{setting}`, or use data with both classes."
        )


def require_both_classes(target: str, events: float, n: float) -> None:
    if events <= 0 or events >= n:
        raise InputError(
            f"the target '{target}' has one class only in the training rows: all are "
            f"{'good' if events <= 0 else 'bad'}. Check `bad` and the test split, or add rows of the other class."
        )
