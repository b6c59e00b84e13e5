"""The blocks that set things side by side: features, and the coefficients of several fits."""

from pyscore.reports import charts
from pyscore.reports.blocks import Block, Chart, Rows, Table, table
from pyscore.reports.formats import Formatter, count, fixed, number, p_value, remark, text, word
from pyscore.reports.reader import Reader

_MAX_MAPPED = 16


def correlations(reader: Reader) -> list[Block]:
    """Return the map of the most correlated features, if the model has that view."""
    if not reader.has("correlations"):
        return []
    rows = reader.rows(
        "SELECT CONCAT_WS(' = ', feature, level) AS one, CONCAT_WS(' = ', other_feature, other_level) AS other, "
        "correlation FROM model.correlations ORDER BY ABS(correlation) DESC, one"
    )
    values = {(remark(row["one"]), remark(row["other"])): row["correlation"] for row in rows.records}
    svg = charts.correlation_map(sorted(list(map(remark, rows.by("one")))[:_MAX_MAPPED]), values)
    caption = "Among the most correlated features, as they enter the model. Blue is positive, and red negative."
    return [Chart("Correlations", svg, rows.sql, caption)]


def interaction_candidates(reader: Reader) -> list[Block]:
    """Return the table of the pairs of features that are worth trying, if the model has that view."""
    if not reader.has("interaction_candidates"):
        return []
    listed = table(
        "Interactions worth trying",
        reader.rows("SELECT * FROM model.interaction_candidates WHERE worth_trying ORDER BY p_value LIMIT 5"),
        "The fit leaves a pattern in these pairs' cells. Add one to `interactions`, and compare the test figures.",
        feature=("Feature", text),
        other_feature=("With", text),
        chi_square=("Chi-square", fixed(1)),
        df=("Degrees of freedom", count),
        p_value=("p-value", p_value),
    )
    return [listed]


def side_by_side(title: str, rows: Rows, by: str, named: Formatter, caption: str) -> Table:
    """Make a table with a row for each coefficient, and a column of `estimate` for each value of `by`."""
    fits = {name: f"fit_{position}" for position, name in enumerate(rows.by(by))}
    records: dict[tuple[str, ...], dict[str, object]] = {}
    for row in rows.records:
        names = {name: row.get(name) for name in ("part", "feature", "level")}
        record = records.setdefault(tuple(map(str, names.values())), names | dict.fromkeys(fits.values()))
        record[fits[row[by]]] = row["estimate"]
    return table(
        title,
        Rows(rows.sql, list(records.values())),
        caption,
        part=("Part", word),
        feature=("Feature", remark),
        level=("Level", remark),
        **{column: (named(name), number) for name, column in fits.items()},
    )
