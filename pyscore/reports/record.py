"""What the store says of the models: their settings and versions, the sources, and the change since the last run."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from pyscore.reports.blocks import Rows, Table, table
from pyscore.reports.formats import ABSENT, Formatter, count, moment, number, text, word
from pyscore.reports.reader import read_rows
from pyscore.warehouse.database import Connection, literal

VERSION = "Version"
HEALTH = "Health"
ROWS = "Rows"
NO_CHANGES = table("", Rows("", []))
_LIGHTS = {"green": "Healthy", "amber": "Worth a look", "red": "Needs attention", "grey": "Not measured"}
_LONGEST_SETTING = 300
_MAX_NEW_ROWS = 3


def settings(connection: Connection, model: str, served: Mapping[str, Any] | None = None) -> Table:
    """Return the table of the settings that the model's active version was given, and those it is `served` with."""
    rows = read_rows(connection, f"SELECT definition FROM pyscore.models WHERE model = {literal(model)} AND active")
    written = _flattened(json.loads(rows.records[0]["definition"])["settings"]["model"] | dict(served or {}))
    listed = Rows(rows.sql, [{"setting": name, "value": value} for name, value in written])
    return table(
        "Settings", listed, "All others have their defaults.", setting=("Setting", text), value=("Value", text)
    )


def _flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in values.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            written = json.dumps(value, ensure_ascii=False)
            if len(written) > _LONGEST_SETTING:
                written = written[:_LONGEST_SETTING] + "\u2026"
            yield prefix + name, written


def versions(connection: Connection, model: str) -> Table:
    """Return the table of a model's versions: the one in use, and then the latest."""
    rows = read_rows(
        connection,
        "SELECT version, CASE WHEN active THEN 'in use' WHEN challenger THEN 'challenger' END AS role,\n"
        "  fitted_at, package_version, data_fingerprint\n"
        f"FROM pyscore.models WHERE model = {literal(model)} ORDER BY active DESC, version DESC LIMIT 12",
    )
    return table(
        "Versions",
        rows,
        "The fingerprint is the number of source rows at the fit, and a hash of the columns read.",
        version=("Version", count),
        role=("Role", word),
        fitted_at=("Fitted (UTC)", moment),
        package_version=("pyscore", text),
        data_fingerprint=("Fingerprint", text),
    )


def sources(connection: Connection) -> Table:
    """Return the table of the sources, with their sizes and when they were loaded."""
    rows = read_rows(connection, "SELECT source, n_rows, loaded_at FROM pyscore.sources ORDER BY source")
    return table("Sources", rows, source=("Source", text), n_rows=("Rows", count), loaded_at=("Loaded (UTC)", moment))


def changes(connection: Connection, formats: Mapping[tuple[str, str], Formatter]) -> Table | None:
    """Return the table of the figures that changed since the last run, or None after the first run.

    A change too small to show in a figure's own format is left out.
    """
    if read_rows(connection, "SELECT DISTINCT run FROM pyscore.run_figures LIMIT 2").records[1:] == []:
        return None
    rows = read_rows(connection, "SELECT * FROM pyscore.changes ORDER BY subject, figure")
    for row in rows.records:
        format = formats.get((row["subject"], row["figure"]), count if row["figure"] in (VERSION, ROWS) else number)
        for when in ("before", "now"):
            row[when] = word(_LIGHTS.get(row[f"light_{when}"])) or (ABSENT if row[when] is None else format(row[when]))
    # A model that was added or removed is listed by its version alone, without its other figures.
    shown = [
        row
        for row in rows.records
        if row["before"] != row["now"]
        and (row["figure"] in (VERSION, ROWS) or ABSENT not in (row["before"], row["now"]))
    ]
    if len(new := dict.fromkeys(row["subject"] for row in shown if row["before"] == ABSENT)) > _MAX_NEW_ROWS:
        shown = [row for row in shown if row["before"] != ABSENT]
        shown.append({"subject": ", ".join(new), "figure": "Added", "before": ABSENT, "now": count(len(new))})
    return table(
        "",
        Rows(rows.sql, shown),
        subject=("Model or source", text),
        figure=("Figure", word),
        before=("Before", str),
        now=("Now", str),
    )
