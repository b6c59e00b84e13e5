"""Gives a source's keys the spelling that the books have, since a spreadsheet turns 0071 into 71."""

from pyscore.compile.places import SOURCE_SCHEMA
from pyscore.findings import Finding
from pyscore.messages import Message
from pyscore.warehouse.books.record import Books, Entry
from pyscore.warehouse.columns import column_types
from pyscore.warehouse.database import Connection, one_row, quoted, temporary

_COMMENT = "Its rows as of the last run, with the keys as the books spell them."


def _digits(text: str) -> str:
    """Return SQL for a whole number's digits, without zeros before them or after a point. Other text gives NULL."""
    return rf"NULLIF(REGEXP_EXTRACT({text}, '^0*(\d+?)(\.0+)?$', 1), '')"


def respell_keys(books: Books, closings: list[Entry], source: str, key: list[str]) -> list[Finding]:
    """Rewrite the keys of a source that these closings spell otherwise, and return a note for each such column.

    The source is then a table until it is next loaded, even if it was a live view.
    """
    address = (SOURCE_SCHEMA, source)
    catalog = books.store.catalog
    connection = books.connection
    if not catalog.owns(address):
        return []
    rows = quoted(*address)
    booked = {name.casefold(): kind for name, kind in column_types(connection, quoted(*books.loans_address)).items()}
    today = column_types(connection, rows)
    findings = []
    for name in key:
        kinds = booked.get(name.casefold()), today[name]
        if "text" not in kinds or not {"text", "number"}.issuperset(kinds):
            continue
        column = quoted(name)
        text = f"CAST({column} AS VARCHAR)"
        if kinds[0] == "number":
            spellings = f"SELECT DISTINCT {text} AS written, TRY_CAST({_digits(text)} AS BIGINT) AS booked FROM {rows}"
        else:
            known = " UNION ".join(f"SELECT {column} AS booked {books.rows_of(entry)}" for entry in closings)
            spellings = _other_spellings(known, f"SELECT DISTINCT {text} AS written FROM {rows}")
        with temporary(connection, "TABLE", spellings) as changes:
            if not _are_to_be_made(connection, changes, rows, name, key, kinds):
                continue
            written = f"CAST(source.{column} AS VARCHAR)"
            value = "changes.booked" if kinds[0] == "number" else f"COALESCE(changes.booked, {written})"
            joined = f"{rows} AS source LEFT JOIN {changes} AS changes ON changes.written = {written}"
            with temporary(connection, "TABLE", f"SELECT source.* REPLACE ({value} AS {column}) FROM {joined}") as new:
                catalog.create("TABLE", address, f"AS FROM {new}", _COMMENT)
            findings += _note(books, name, changes)
    return findings


def _other_spellings(known: str, written: str) -> str:
    """Return the query of each `written` key that is not `known`, but is known in exactly one other spelling.

    If there are any, and all known numbers have one width, a new loan's number is given that width too.
    """
    return f"""
        WITH known AS ({known}),
        numbers AS (SELECT booked, {_digits("booked")} AS digits FROM known WHERE digits IS NOT NULL),
        widths AS (SELECT IF(COUNT(DISTINCT LENGTH(booked)) = 1, MAX(LENGTH(booked))::INT, 0) AS width FROM numbers),
        unknown AS (SELECT written, {_digits("written")} AS digits FROM ({written}) WHERE written NOT IN (FROM known)),
        matched AS (
            SELECT written, digits, IF(COUNT(booked) = 1, MIN(booked), NULL) AS booked, COUNT(booked) = 0 AS is_new
            FROM unknown LEFT JOIN numbers USING (digits) GROUP BY written, digits
        )
        SELECT written, COALESCE(booked, LPAD(digits, width, '0')) AS booked FROM matched, widths
        WHERE matched.booked IS NOT NULL
            OR (is_new AND LENGTH(written) < width AND digits IS NOT NULL AND (SELECT COUNT(booked) FROM matched) > 0)
    """


def _are_to_be_made(
    connection: Connection, changes: str, rows: str, name: str, key: list[str], kinds: tuple[str | None, str]
) -> bool:
    """Return whether the column is to be rewritten. Two loans are never made one: 071 beside 71 is left as it is."""
    n_keys, n_booked = one_row(connection, f"SELECT COUNT(*), COUNT(DISTINCT booked) FROM {changes}")
    if kinds[0] == "number":
        return n_booked == n_keys
    if n_keys:
        digits = _digits(f"CAST({quoted(name)} AS VARCHAR)")
        rest = "".join(f", {quoted(other)}" for other in key if other != name)
        shared = f"SELECT {digits} FROM {rows} GROUP BY 1{rest} HAVING COUNT(*) > 1"
        n_keys -= one_row(connection, f"DELETE FROM {changes} WHERE {_digits('written')} IN ({shared})")[0]
    return n_keys > 0 or kinds[1] == "number"


def _note(books: Books, name: str, changes: str) -> list[Finding]:
    differing = f"FROM {changes} WHERE written <> CAST(booked AS VARCHAR)"
    listed = f"SELECT COUNT(*), MIN(written), ARG_MIN(CAST(booked AS VARCHAR), written) {differing}"
    n_keys, written, read = one_row(books.connection, listed)
    keys_respelt = Message(
        "keys_respelt",
        "'{column}': {keys:,} keys are spelt as in the closings of '{model}', such as '{read}' for '{written}'. "
        "Queries on this source see that spelling too.",
        column=name,
        keys=n_keys,
        model=books.name,
        read=read,
        written=written,
    )
    return [Finding.note(keys_respelt, name)] if n_keys else []
