"""Gives a type to every column of a file that was read as text, and checks each value against it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from pyscore.errors import find_name, listing
from pyscore.settings.sources import SourceSettings
from pyscore.sources.formats import MISSING_MARKS, TEXT, Format, candidates, date_format
from pyscore.warehouse.database import Connection, blaming, literal, one_row, quoted

ROWS_SAMPLED = 2_000
_PADDING = " \t\u00a0"
_PLAIN_TYPES = {"date": "DATE", "boolean": "BOOLEAN"}


def tidied(text: str) -> str:
    """SQL for text in one Unicode form, with no padding, and NULL if nothing is left."""
    # TRIM with a set of characters takes longer than reading the file, so it is kept for the values that need it.
    is_padded = " OR ".join(f"{end}({text}, {literal(each)})" for end in ("PREFIX", "SUFFIX") for each in _PADDING)
    trimmed = f"CASE WHEN {is_padded} THEN TRIM({text}, {literal(_PADDING)}) ELSE {text} END"
    return f"NULLIF(NFC_NORMALIZE({trimmed}), '')"


@dataclass
class Typing:
    """`doubts` says why a column that looks like numbers or dates could only be kept as text."""

    formats: dict[str, Format] = field(default_factory=dict)
    expressions: list[str] = field(default_factory=list)
    doubts: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    # If every column is plain: its value from the raw text, and a condition on which that value cannot be trusted.
    quick: dict[str, tuple[str, str | None]] | None = field(default_factory=dict)


class Typist:
    """Works on the `text` columns of `table`, which are tidied. If the file `is_typed`, only amounts are converted."""

    def __init__(
        self,
        connection: Connection,
        table: str,
        text: list[str],
        settings: SourceSettings,
        delimiter: str,
        is_typed: bool,
    ) -> None:
        self._connection, self._table, self._text = connection, table, text
        self._settings, self._delimiter, self._is_typed = settings, delimiter, is_typed
        self._own_marks = [mark.strip().lower() for mark in settings.missing_values]
        self._result = Typing()
        self._unusual: dict[str, list[str]] = {}

    def run(self, names: list[str], remembered: Mapping[str, Format]) -> Typing:
        """`remembered` formats hold unless the settings say otherwise. A key may mix numbers and words."""
        wanted = {find_name(name, names, "column"): kind for name, kind in self._settings.types.items()}
        remembered = {name.casefold(): each for name, each in remembered.items()}
        keys = [name.casefold() for name in self._settings.key or []]
        options = {}
        for name in self._text:
            known = remembered.get(name.casefold())
            if known is not None and name in wanted and wanted[name] != known.type.replace("timestamp", "date"):
                known = None
            options[name] = self._options(name, wanted.get(name), known)
            if self._is_typed and known is None and name not in wanted and options[name][0].decimal is None:
                options[name] = [TEXT]
        certain = [each[0] for each in options.values() if len(each) == 1]
        for name in names:
            if name in options:
                self._convert(
                    name,
                    self._settle(name, options[name], certain),
                    name.casefold() in keys and name.casefold() not in remembered,
                )
            else:
                value = f"CAST({quoted(name)} AS VARCHAR)" if wanted.get(name) == "text" else quoted(name)
                self._result.expressions.append(f"{value} AS {quoted(name)}")
        self._result.notes += [f"{listing(columns)}: {how}." for how, columns in self._unusual.items()]
        if self._result.doubts or self._result.notes or self._own_marks:
            self._result.quick = None
        return self._result

    def _note_quick(self, name: str, format: Format, whole: bool) -> None:
        text, quick = quoted(name), self._result.quick
        if quick is None:
            return
        if format == TEXT:
            quick[name] = tidied(text), None
        elif format.type == "number" and format.decimal != ",":
            value = f"TRY_CAST({text} AS {'BIGINT' if whole else 'DOUBLE'})"
            # A cast to a whole number would round 1.5 without a word, and any cast takes 1_000 and NaN.
            is_odd = (
                f"CAST({value} AS VARCHAR) IS DISTINCT FROM {text}"
                if whole
                else f"({value} IS NULL OR ISNAN({value}) OR CONTAINS({text}, '_'))"
            )
            quick[name] = value, f"{text} IS NOT NULL AND {is_odd}"
        elif format.type in _PLAIN_TYPES:
            value = f"TRY_CAST({text} AS {_PLAIN_TYPES[format.type]})"
            quick[name] = value, f"CAST({value} AS VARCHAR) IS DISTINCT FROM LOWER({text})"
        else:
            self._result.quick = None

    def _is_filled(self, name: str) -> str:
        marks = ", ".join(map(literal, [*MISSING_MARKS, *self._own_marks]))
        return f"LOWER({quoted(name)}) NOT IN ({marks})"

    def _options(self, name: str, wanted: str | None, known: Format | None) -> list[Format]:
        if known is not None and known.type != "number":
            is_restated = known.type in ("date", "timestamp") and known.pattern and self._settings.date_format
            return [date_format(self._settings.date_format or "")] if is_restated else [known]
        sample = f"SELECT {quoted(name)} AS value FROM {self._table} WHERE {self._is_filled(name)} LIMIT {ROWS_SAMPLED}"
        counts = dict(
            self._connection.execute(f"SELECT value, COUNT(*) FROM ({sample}) GROUP BY 1 ORDER BY 1").fetchall()
        )
        found = candidates(name, counts, "number" if known else wanted)
        if not counts and known is None:
            self._result.quick = None  # its values, if it has any, come later in the file
        if known is not None and known.decimal is not None:
            return [replace(found[0], decimal=self._settings.decimal or known.decimal)]
        if found[0].type == "number" and self._settings.decimal:
            return [replace(found[0], decimal=self._settings.decimal)]
        is_date = found[0].pattern is not None or (wanted == "date" and found[0].type == "date")
        return [date_format(self._settings.date_format)] if is_date and self._settings.date_format else found

    def _settle(self, name: str, options: list[Format], certain: list[Format]) -> Format:
        """What one column leaves open, the file's other columns may decide."""
        first = options[0]
        if first.type == "number":
            marks = {each.decimal for each in certain} - {None}
            if len(options) == 1 and first.decimal is not None:
                return first
            if len(marks) == 1:
                return replace(first, decimal=marks.pop())
            if len(options) == 1:
                return first
            example = self._first(name, f"REGEXP_MATCHES({quoted(name)}, '[.,]')")[1]
            if self._delimiter == "," and "," not in example:
                return replace(first, decimal=".")
            doubt = f"in '{name}', '{example}' may hold a decimal or a thousands mark. Set `decimal` to '.' or ','."
        else:
            agreed = options if len(options) == 1 else [each for each in options if each in certain]
            if len(agreed) == 1:
                return agreed[0]
            # The sample may have missed the first day past the 12th.
            fitting = [each for each in options if not self._strays(name, each)[0]]
            if len(fitting) < 2:
                return (fitting or options)[0]
            patterns = " or ".join(f'"{each.pattern}"' for each in fitting)
            example = self._first(name, self._is_filled(name))[1]
            doubt = f"in '{name}', '{example}' may have the day or the month first. Set `date_format` to {patterns}."
        self._result.doubts[name] = doubt
        return TEXT

    def _first(self, name: str, condition: str) -> tuple[int, str]:
        numbered = f"SELECT ROW_NUMBER() OVER () AS {quoted(':row')}, {quoted(name)} FROM {self._table}"
        row, value = one_row(self._connection, f"FROM ({numbered}) WHERE {condition} ORDER BY 1 LIMIT 1")
        return row, value

    def _strays(self, name: str, format: Format) -> tuple[int, int, bool]:
        """Values that cannot be read, marks of a missing value, and whether all numbers are whole."""
        text, filled = quoted(name), self._is_filled(name)
        is_whole = f"REGEXP_FULL_MATCH({text}, '-?[0-9]{{1,18}}')"
        with blaming(f"'{name}' cannot be read as {format.describe()}", "Mend `date_format`."):
            strays, marks, fractions = one_row(
                self._connection,
                f"SELECT COUNT(*) FILTER (NOT {format.is_valid(text)} AND {filled}), COUNT(*) FILTER (NOT {filled}), "
                f"COUNT(*) FILTER ({filled}) FROM {self._table} WHERE NOT ({is_whole} AND {format.type == 'number'})"
                + (f" OR NOT {filled}" if self._own_marks else ""),
            )
        return strays, marks, not fractions

    def _convert(self, name: str, format: Format, may_be_text: bool) -> None:
        text = quoted(name)
        value = f"CASE WHEN LOWER({text}) NOT IN ({', '.join(map(literal, self._own_marks))}) THEN {text} END"
        value = value if self._own_marks else text
        whole = False
        if format != TEXT:
            strays, marks, whole = self._strays(name, format)
            if strays and not may_be_text:
                row, stray = self._first(name, f"{self._is_filled(name)} AND NOT {format.is_valid(text)}")
                self._result.doubts[name] = (
                    f"'{stray[:60]}' in data row {row:,} of '{name}' is not {format.describe()}, as the rest are"
                    f"{f' ({strays:,} rows are like it)' if strays > 1 else ''}. Mend the file, list the value in "
                    f'`missing_values`, or keep the column as text with `types = {{"{name}" = "text"}}`.'
                )
            if strays:
                format = TEXT
            else:
                value = format.value(value, whole)
                if marks:
                    value = f"CASE WHEN {self._is_filled(name)} THEN {value} END"
                    self._result.notes.append(f"'{name}' has {marks:,} marks such as NA, read as missing.")
                if format.pattern or (format.decimal == "," and not whole):
                    self._unusual.setdefault(f"each value is read as {format.describe()}", []).append(name)
                if format.dressed:
                    self._unusual.setdefault("signs around numbers are dropped, and 12% is 0.12", []).append(name)
        self._result.formats[name] = format
        self._note_quick(name, format, whole)
        self._result.expressions.append(f"{value} AS {text}")
