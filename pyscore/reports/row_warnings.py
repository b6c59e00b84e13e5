"""The alert on the rows that have a warning."""

from pyscore.reports.formats import count, remark
from pyscore.reports.language import joined, say
from pyscore.reports.reader import Reader

_MOST_NAMED = 3


def row_alerts(reader: Reader, view: str = "scores", counted_in: str = "scores") -> list[str]:
    """Return an alert that names the commonest warnings in `counted_in`, and points the reader to `view`."""
    totals = "warning_counts" if reader.has("warning_counts") else "sample_sizes"
    (counts,) = reader.rows(f"SELECT SUM(warned_rows) AS warned, SUM(n_rows) AS total FROM model.{totals}").records
    if not counts["warned"]:
        return []
    sizes = count(counts["warned"]), count(counts["total"])
    see = say("See the column `warnings` in `{}`.", view)
    # The rows of a model on another engine may have stayed there.
    if not reader.has(counted_in):
        return [joined(say("{} of {} rows have a warning.", *sizes), see)]
    kinds = reader.rows(
        "SELECT warning, SUM(n_rows) AS n_rows FROM ("
        "SELECT UNNEST(STRING_SPLIT(warnings, '; ')) AS warning, COUNT(*) AS n_rows "
        f"FROM model.{counted_in} WHERE warnings IS NOT NULL GROUP BY warnings"
        ") GROUP BY warning ORDER BY n_rows DESC, warning"
    ).records
    named = [f"{remark(kind['warning'])} ({count(kind['n_rows'])})" for kind in kinds[:_MOST_NAMED]]
    if others := kinds[_MOST_NAMED:]:
        named.append(say("and {} more", len(others)))
    return [joined(say("{} of {} rows have a warning: {}.", *sizes, "; ".join(named)), see)]
