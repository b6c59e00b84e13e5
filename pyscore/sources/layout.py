"""A text file's delimiter, header and title rows."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from pyscore.errors import InputError, loosely
from pyscore.settings.sources import SourceSettings
from pyscore.sources.formats import MISSING_MARKS
from pyscore.sources.text import open_bytes

MOST_COLUMNS = 5_000
LONGEST_LINE = 2_000_000
_DELIMITERS = ",;\t|"
_LINES_SAMPLED = 200
_MOST_TITLE_ROWS = 30
_LOOKS_LIKE_DATA = re.compile(r"\W*\d[\d\W]*")

Rows = list[list[str]]


@dataclass(frozen=True)
class Layout:
    """The data start after `skip` rows of `path`."""

    path: Path
    delimiter: str
    names: list[str]
    skip: int
    notes: list[str]


def find_layout(path: Path, name: str, settings: SourceSettings, copy: Path) -> Layout:
    """Runs of spaces are no delimiter that DuckDB knows, so such a file is written to `copy` with commas."""
    with io.TextIOWrapper(open_bytes(path), encoding="utf-8", newline="") as file:
        lines = list(islice(iter(lambda: file.readline(LONGEST_LINE + 1), ""), (settings.skip or 0) + _LINES_SAMPLED))
    if any(len(line) > LONGEST_LINE for line in lines):
        raise InputError(
            f"{name} has a line of over {LONGEST_LINE:,} characters, which is the limit. Check that it is a table."
        )
    skip, delimiter = settings.skip or 0, settings.delimiter
    if not skip and lines and (said := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE)):
        skip, delimiter = 1, delimiter or said[1]
    if not "".join(lines[skip:]).strip(_DELIMITERS + " \n"):
        raise InputError(f"{name} is empty. Export it again, with a header and rows.")
    delimiter, rows = _split(name, lines[skip:], delimiter)
    if delimiter == " ":
        with (
            io.TextIOWrapper(open_bytes(path), encoding="utf-8", newline="") as file,
            copy.open("w", encoding="utf-8", newline="") as out,
        ):
            csv.writer(out, lineterminator="\n").writerows(_reader((line.strip() for line in file), " "))
        path, delimiter = copy, ","
    start = (
        _first_full_row(rows)
        if settings.skip is None
        else next(index for index, row in enumerate(rows) if _filled(row))
    )
    notes = []
    if titles := [row for row in rows[:start] if _filled(row)]:
        notes.append(f"{len(titles)} title rows, from '{''.join(titles[0])[:40]}', are skipped; `skip` overrides this.")
    first, below = rows[start], [row for row in rows[start + 1 :] if len(row) == len(rows[start])]
    if len(first) > MOST_COLUMNS:
        raise InputError(f"{name} has {len(first):,} columns; the limit is {MOST_COLUMNS:,}. Export fewer.")
    if settings.columns is not None:
        if len(settings.columns) != len(first):
            raise InputError(
                f"`columns` lists {len(settings.columns)} names, but {name} has {len(first)}. Mend the list."
            )
        header, has_header = settings.columns, list(map(loosely, settings.columns)) == list(map(loosely, first))
    else:
        has_header = not _is_data(first, below) if settings.header is None else settings.header
        header = first if has_header else [""] * len(first)
        if not has_header:
            notes.append(
                f"there is no header, so the columns are column_1 to column_{len(first)}; `columns` names them."
            )
    names, renamed = distinct_names(header)
    return Layout(path, delimiter, names, skip + start + has_header, notes + renamed)


def _reader(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter == " ")


def _split(name: str, lines: list[str], delimiter: str | None) -> tuple[str, Rows]:
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE))
    try:
        tables = {
            each: list(_reader(map(str.strip, lines) if each == " " else lines, each))
            for each in delimiter or _DELIMITERS + " "
        }
    except csv.Error as error:
        raise InputError(f"{name} cannot be split into columns ({error}). Look for an unclosed quote.") from None

    def merit(each: str) -> tuple[bool, bool, bool, float, int]:
        widths = [len(row) for row in tables[each] if row]
        width, count = Counter(reversed(widths)).most_common(1)[0]
        # A comma in every row, but in no header, is a decimal comma.
        is_table = width > 1 and (
            count == len(widths) or (each != " " and not _is_headless_comma(each, tables[each], width))
        )
        return is_table, each != " ", count == len(widths), count / len(widths), width

    best = max(tables, key=merit)
    if not merit(best)[0] and delimiter is None:
        # One column: split at something that no line has.
        best = next((each for each in _DELIMITERS if all(len(row) < 2 for row in tables[each])), best)
    return best, tables[best]


def _is_headless_comma(delimiter: str, rows: Rows, width: int) -> bool:
    full = [row for row in rows if len(row) == width]
    return delimiter == "," and width == 2 and all(re.fullmatch(r"\d+\W*", row[1]) for row in full)


def _filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _first_full_row(rows: Rows) -> int:
    """Titles are narrower than the table, or fill only their first few cells. Only a header can follow them."""
    first = next(index for index, row in enumerate(rows) if _filled(row))
    width = Counter(len(row) for row in reversed(rows) if _filled(row)).most_common(1)[0][0]
    for index, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        is_title = len(row) != width or not _filled(row) or (_filled(row) <= width / 2 and bool(row[0].strip()))
        if not is_title:
            below = [each for each in rows[index + 1 :] if len(each) == width]
            return index if index == first or _names_numbers(row, below) or _filled(rows[first]) == 1 else first
    return first


def _numeric_columns(rows: Rows) -> list[int]:
    columns = (
        [cell for cell in column if cell.strip().lower() not in MISSING_MARKS] for column in zip(*rows, strict=True)
    )
    return [
        index
        for index, cells in enumerate(columns)
        if cells and sum(bool(_LOOKS_LIKE_DATA.fullmatch(each)) for each in cells) >= 0.9 * len(cells)
    ]


def _names_numbers(row: list[str], below: Rows) -> bool:
    """Whether a word stands over a column of numbers or dates."""
    words = [row[index].strip() for index in _numeric_columns(below)]
    return any(each.lower() not in MISSING_MARKS and not _LOOKS_LIKE_DATA.fullmatch(each) for each in words)


def _is_data(row: list[str], below: Rows) -> bool:
    return not _names_numbers(row, below) and any(
        _LOOKS_LIKE_DATA.fullmatch(row[index]) for index in _numeric_columns(below)
    )


def distinct_names(header: list[str]) -> tuple[list[str], list[str]]:
    """The names, tidied; and notes on those that were repeated."""
    tidy = [
        " ".join(unicodedata.normalize("NFC", each).replace("\ufeff", "").split()) or f"column_{n}"
        for n, each in enumerate(header, start=1)
    ]
    written, taken, names, notes = {each.casefold() for each in tidy}, set(), [], []
    for name in tidy:
        own, number = name, 1
        while own.casefold() in taken or (own != name and own.casefold() in written):
            own = f"{name}_{(number := number + 1)}"
        taken.add(own.casefold())
        names.append(own)
        notes += [f"the header has '{name}' more than once, so a later one is '{own}'."] if own != name else []
    return names, notes
