"""Finds the dates that a file holds as text or numbers, and proposes a test on the latest loans."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

from pyscore.errors import plain
from pyscore.model.calendar import day_of
from pyscore.sources.account_codes import is_named
from pyscore.sources.proposed_ledger import in_sql
from pyscore.warehouse.columns import column_types
from pyscore.warehouse.database import Connection, one_row, quoted

_MONTH = r"(jan|fe[bv]|mar|a[pb]r|ma[iy]|jun|jul|a[ug][go]|se[pt]|o[cu]t|nov|de[cz]|ene|dic)[a-zç]*\.?"
_YEAR = r"((19|20)\d\d|'?\d\d)"
_WRITTEN_DATE = re.compile(
    rf"(\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}|(19|20)\d\d[-/m]\d\d?|\d\d?[-/](19|20)\d\d"
    rf"|(\d\d?[-/ ]?)?{_MONTH}[-/ ]?(\d\d?,? )?{_YEAR}|{_YEAR}[-/ ]{_MONTH}"
    rf"|([qht]\d|\d[qht])[-/ ]?{_YEAR}|{_YEAR}[-/ ]?[qhw]\d\d?|fy ?{_YEAR})([ t:]\d\d?:\d\d.*)?",
    re.IGNORECASE,
)
_NAMES_A_DATE = re.compile(r"\b(date|dt|dat|data|datum|fecha|dob|timestamp|vintage|cohort|safra)\b|\w (d|on|at)$|date$")
_COUNTS_TIME = re.compile(r"\b(since|until|days|months|years|age|count|num|amount|balance|income|paid|up to)\b")
_STARTS_A_LOAN = re.compile(
    r"\b(appl\w*|app|orig\w*|issue\w*|open\w*|approv\w*|disburs\w*|start\w*|book\w*|fund\w*|grant\w*|effective|listing"
    r"|loan|decision|request\w*|vintage|cohort|safra|contrat\w*|concess\w*)\b"
)
_OF_ANOTHER_EVENT = re.compile(
    r"\b(birth\w*|dob|nasc\w*|earliest|first|last|next|end|due|matur\w*|clos\w*|default\w*|charge\w*|chg|paid|pay\w*"
    r"|pymnt|expir\w*|employ\w*|hire\w*|card|account|line|bureau|updat\w*|status|document|id|licen[cs]e|passport)\b"
)
_NAMES_A_YEAR = re.compile(r"\b(year|yr|fy|ano)\b")
# The codes that their digits alone give away, each with how many different values that takes.
_CODES = {"yyyymmdd": 2, "yyyymm": 3, "yymmdd": 12, "yyyyq": 5, "yymm": 13}
# Day counts from 1900, 1960 or 1970 are larger than this in the years of any loan book.
_LEAST_DAY_COUNT = 3650
_MOSTLY = 0.9
_SAMPLED_VALUES = 2000
_TEST_SHARE = 0.3
_MIN_OF_A_CLASS = 30


def disguised_dates(connection: Connection, relation: str, names: Iterable[str]) -> list[str]:
    """Return those of the columns that were read as text or numbers and, by their values and names, hold dates."""
    types = column_types(connection, relation)
    return [name for name in names if types[name] in ("text", "number") and _holds_dates(connection, relation, name)]


def _holds_dates(connection: Connection, relation: str, name: str) -> bool:
    column = quoted(name)
    listed = (
        f"SELECT DISTINCT {column} AS x FROM {relation} WHERE x IS NOT NULL ORDER BY HASH(x) LIMIT {_SAMPLED_VALUES}"
    )
    values = [plain(value).strip() for (value,) in connection.execute(listed).fetchall()]
    # A code for no date, such as 0 or 99999999, may stand among them.
    enough = max(min(_MOSTLY * len(values), len(values) - 1), 2)
    if sum(bool(_WRITTEN_DATE.fullmatch(value)) for value in values) >= enough:
        return True
    numbers = sorted(int(whole[1]) for value in values if (whole := re.fullmatch(r"(-?\d+)(\.0*)?", value)))
    if len(numbers) < enough:
        return False
    is_named_so = is_named(_NAMES_A_DATE, name) and not is_named(_COUNTS_TIME, name)
    for code, least in _CODES.items():
        dated = sum(number > 100 and day_of(code, number) is not None for number in numbers)
        if dated >= enough and (is_named_so or dated >= least):
            return True
    if sum(1900 <= number <= 2100 for number in numbers) >= enough:
        return is_named_so or (is_named(_NAMES_A_YEAR, name) and _dates_the_loan(name))
    return is_named_so and max(map(abs, (numbers[len(numbers) // 10], numbers[len(numbers) // 2]))) >= _LEAST_DAY_COUNT


def _dates_the_loan(name: str) -> bool:
    is_bare = bool(re.fullmatch("date|data|dt|month|year|yr|fy|ano|period|quarter", name, re.IGNORECASE))
    return is_bare or (is_named(_STARTS_A_LOAN, name) and not is_named(_OF_ANOTHER_EVENT, name))


@dataclass(frozen=True)
class LaterLoans:
    """A test on the latest loans. `test` is None if their column cannot be put in order as it stands."""

    column: str
    test: str | None


def propose_test(connection: Connection, relation: str, dates: list[str], is_bad: str) -> LaterLoans | None:
    """Propose an out-of-time test by the date on which loans start, if it leaves enough of both classes on each side.

    `is_bad` is SQL that is NULL where the outcome is unknown.
    """
    starts = [name for name in dates if _dates_the_loan(name)]
    if len(dates) == 1 and not is_named(_OF_ANOTHER_EVENT, dates[0]):
        starts = dates
    types = column_types(connection, relation)
    for name in sorted(starts, key=lambda name: types[name] != "date"):
        column = f"CAST({quoted(name)} AS DATE)" if types[name] == "date" else quoted(name)
        known = f"FROM {relation} WHERE {is_bad} IS NOT NULL"
        cut, least, most, blanks = one_row(
            connection,
            f"SELECT QUANTILE_DISC({column}, {1 - _TEST_SHARE}), MIN({column}), MAX({column}), "
            f"COUNT(*) - COUNT({column}) {known}",
        )
        # A code with a year of two digits starts again in 2000.
        if types[name] == "text" or (types[name] == "number" and most > 5 * least):
            return LaterLoans(name, None)
        if cut is None:
            continue
        is_later = f"{in_sql(name)} >= " + (f"date '{cut}'" if isinstance(cut, date) else plain(cut))
        if one_row(connection, f"SELECT COUNT(*) > COUNT({column}) FROM {relation}")[0]:
            is_later = f"coalesce({is_later}, false)"
        cells = connection.execute(f"SELECT {is_later}, {is_bad}, COUNT(*) {known} GROUP BY ALL").fetchall()
        sizes = [size for *_, size in cells]
        is_fair = sum(size for later, _, size in cells if later) <= sum(sizes) / 2 and blanks <= sum(sizes) / 20
        if len(cells) == 4 and min(sizes) >= _MIN_OF_A_CLASS and is_fair:
            return LaterLoans(name, is_later)
    return None
