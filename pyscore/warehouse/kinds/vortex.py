"""Counts the moves between classes that a vortex is fitted on, and checks the period that it starts from."""

from itertools import pairwise

import numpy as np

from pyscore.compile.kinds.vortex.ledger import age_rises, moves, moves_at_maturity, period_totals, row_checks
from pyscore.compile.row_rules import RowCheck
from pyscore.compile.snapshots import period_number
from pyscore.compile.syntax import formula, named
from pyscore.compile.terms import clean
from pyscore.errors import InputError, find_name, plain
from pyscore.findings import Finding
from pyscore.fit.kinds.vortex.forecast import Portfolio
from pyscore.fit.kinds.vortex.history import LEFT, NOT_SEEN, History, ListedEntrants
from pyscore.messages import Message, fragment
from pyscore.model.base import InputType, fold
from pyscore.model.kinds.vortex.model import Book, Group, VortexModel
from pyscore.settings.kinds.vortex import CodeRange, VortexSettings
from pyscore.warehouse.arrays import to_texts
from pyscore.warehouse.calendars import read_calendar
from pyscore.warehouse.checks import check_rows
from pyscore.warehouse.gather import FitInputs
from pyscore.warehouse.relation import Relation, as_tuples

_MOST_PERIODS = 10_000
# At least this share of the moves must show the usual rise in `age`.
_STEADY_SHARE = 0.8
# The latest period is doubtful if it keeps under this share of what the worst of the twelve before it kept.
_ACCOUNTS_KEPT = 0.8
# It is also doubtful if its mean balance moves by this factor.
_BALANCE_FACTOR = 3.0
# With fewer accounts than this, either may be chance.
_MANY_ACCOUNTS = 100


def _book(settings: VortexSettings, relation: Relation) -> Book:
    types = relation.types
    names = {
        role: find_name(name, list(types), "column")
        for role in ("account", "period", "state", "days_past_due", "balance", "age", "months_left", "by")
        if (name := getattr(settings, role))
    }
    for role in ("days_past_due", "balance", "age", "months_left"):
        if role in names and types[names[role]] != "number":
            raise InputError(
                f"`{role}` must be numeric, but '{names[role]}' is a {types[names[role]]} column. Choose another."
            )
    inputs: dict[str, InputType] = {
        role: "number" if types[name] == "number" else "text" for role, name in names.items()
    }
    state = "state" if "state" in names else "days_past_due"
    return Book(
        account=names["account"],
        calendar=read_calendar(relation, names["period"], names["account"]),
        state=names[state],
        state_input=inputs[state],
        classes=None if state == "state" else settings.classes,
        groups=_groups(settings),
        balance=names.get("balance"),
        by=names.get("by"),
        by_input=inputs.get("by", "text"),
        age=names.get("age"),
    )


def _age_unit(book: Book, relation: Relation) -> float:
    """Return how much `age` rises in a period, so that it may count days, months or anything else."""
    counted = sorted(as_tuples(relation.fetch(age_rises(book, relation.table.copy()))))
    rises, n = np.array(counted, float).reshape(-1, 2).T
    if not len(n):
        return 1.0
    usual = rises[np.searchsorted(np.cumsum(n), n.sum() / 2)]
    is_usual = np.abs(rises - usual) < usual / 2
    if n[is_usual].sum() < _STEADY_SHARE * n.sum():
        raise InputError(
            f"'{book.age}' does not rise steadily from one period to the next, so it is not an account's `age`. "
            "Name a column such as the months on book, or `derive` one from the date of opening."
        )
    return float(np.average(rises[is_usual], weights=n[is_usual]))


def _entrants_listed(settings: VortexSettings, fit_inputs: FitInputs) -> ListedEntrants:
    """Return a table's new accounts by period. Rows of one period, such as its branches', are added up."""
    source = fit_inputs.sources[settings.source or ""]
    relation = source.relation
    period, entrants = (
        find_name(name or "", list(relation.types), "column") for name in (settings.period, settings.entrants)
    )
    if relation.types[entrants] != "number":
        raise InputError(
            f"`entrants` must be numeric, but '{entrants}' is a {relation.types[entrants]} column. Choose another."
        )
    calendar = read_calendar(relation, period)
    number = period_number(calendar)
    count = clean(entrants, "number")
    is_unusable = formula("$period IS NULL OR $n IS NULL OR $n < 0", period=number, n=count)
    check_rows(
        [RowCheck(is_unusable, f"'{period}' or '{entrants}' is missing or negative at {{rows}}. Correct those rows.")],
        relation,
        source.key,
    )
    rows = as_tuples(relation.fetch(relation.select(named(number, "period"), named(count, "n"))))
    numbers, counts = np.array(rows, float).T
    periods, places = np.unique(numbers, return_inverse=True)
    first = int(periods[0]) - calendar.step
    return ListedEntrants(
        source.key, calendar, first, (periods - first) / calendar.step, np.bincount(places, counts).astype(float)
    )


def _groups(settings: VortexSettings) -> list[Group]:
    groups = [
        Group(
            name=name,
            codes=[fold(plain(code)) for code in codes if not isinstance(code, CodeRange)],
            ranges=[(span.low, span.high) for span in codes if isinstance(span, CodeRange)],
        )
        for name, codes in (settings.groups or {}).items()
    ]
    listed = [code for group in groups for code in group.codes]
    if repeated := [code for code in listed if listed.count(code) > 1]:
        raise InputError(f"the code '{repeated[0]}' is in two of the `groups`. Keep it in one.")
    return groups


def gather_portfolio(settings: VortexSettings, fit_inputs: FitInputs) -> Portfolio:
    """Return the counted history of the ledger or the table of entrants, with the models that scenarios may use."""
    if settings.entrants is not None:
        return Portfolio(None, fit_inputs.models, _entrants_listed(settings, fit_inputs))
    return Portfolio(_history(settings, fit_inputs), fit_inputs.models)


def _history(settings: VortexSettings, fit_inputs: FitInputs) -> History | None:
    if settings.source is None:
        return None
    relation = fit_inputs.sources[settings.source].relation
    key = fit_inputs.sources[settings.source].key
    book = _book(settings, relation)
    check_rows(row_checks(book), relation, key)
    if book.age is not None:
        book = book.model_copy(update={"age_unit": _age_unit(book, relation)})
    counted = relation.fetch(moves(book, relation.table.copy()))
    counted = counted.sort_by([(name, "ascending") for name in counted.column_names])
    numbers = counted["period"].to_numpy()
    period = (numbers - numbers.min()) // book.calendar.step
    if period.max() > _MOST_PERIODS:
        raise InputError(
            f"'{book.calendar.column}' spans {period.max():,} periods. Use dates, or numbers that rise by one."
        )
    origins, destinations, segments = (to_texts(counted[name]) for name in ("from_state", "to_state", "segment"))
    states = sorted(origins.levels)
    segment_names = sorted(segments.levels)
    positions = {state: position for position, state in enumerate(states)}
    segment_numbers = {segment: number for number, segment in enumerate(segment_names)}
    return History(
        book=book,
        key=key,
        first_period=int(numbers.min()),
        states=states,
        segments=segment_names,
        period=period,
        segment=segments.look_up([segment_numbers[level] for level in segments.levels], -1),
        origin=origins.look_up([positions[level] for level in origins.levels], NOT_SEEN),
        destination=destinations.look_up([positions.get(level, LEFT) for level in destinations.levels], NOT_SEEN),
        is_new=counted["is_new"].to_numpy(zero_copy_only=False),
        is_gap=counted["is_gap"].to_numpy(zero_copy_only=False),
        n=counted["n"].to_numpy().astype(float),
        **{
            name: counted[name].fill_null(0).to_numpy()
            for name in ("age", "balance", "next_balance", "emptied", "n_with_balance")
        },
        present=np.bincount(period) > 0,
        at_maturity=_at_maturity(book, relation, settings.months_left) if settings.months_left else None,
    )


def _at_maturity(book: Book, relation: Relation, months_left: str) -> dict[str, tuple[float, float]]:
    query = moves_at_maturity(book, relation.table.copy(), find_name(months_left, list(relation.types), "column"))
    return {state: (float(n), float(exits)) for state, n, exits in sorted(as_tuples(relation.fetch(query)))}


def check_latest_period(model: VortexModel, relation: Relation) -> list[Finding]:
    """Warn if the period that the forecast starts from has lost many accounts, or has balances on another scale."""
    book = model.book
    if book is None or model.variants[0].stock is not None:
        return []
    totals = sorted(as_tuples(relation.fetch(period_totals(book, relation.table.copy()))))[-14:]
    if len(totals) < 2 or totals[-2][1] < _MANY_ACCOUNTS:
        return []
    (_, n_before, mean_before), (period, n, mean) = totals[-2:]
    *earlier, kept = (later[1] / before[1] for before, later in pairwise(totals))
    if kept < _ACCOUNTS_KEPT * min([1.0, *earlier]):
        sign = fragment("it has {loans:,} loans, after {loans_before:,}", loans=n, loans_before=n_before)
    elif mean_before and not 1 / _BALANCE_FACTOR < (mean or 0) / mean_before < _BALANCE_FACTOR:
        sign = fragment(
            "its mean balance is {balance:,.0f}, after {balance_before:,.0f}",
            balance=mean or 0,
            balance_before=mean_before,
        )
    else:
        return []
    doubtful_period = Message(
        "doubtful_period",
        "the forecast starts from {period}, which is doubtful: {sign}. Check that period's export.",
        period=book.calendar.label(period),
        sign=sign,
    )
    return [Finding.warning(doubtful_period)]
