"""The measures and deciles by segment."""

from pyscore.reports import charts
from pyscore.reports.blocks import Block, Chapter, Chart, Rows, table
from pyscore.reports.charts import Axis
from pyscore.reports.formats import Formatter, count, fixed, number, percent, remark, text, word
from pyscore.reports.language import say
from pyscore.reports.performance import BY_SAMPLE
from pyscore.reports.reader import Reader

_MOST_CURVES = 6
_BY_VALUE = "TRY_CAST(value AS DOUBLE), value"
_INTRODUCTION = (
    "The deciles are those of the whole model. A segment of like rows has a lower Gini than the whole, so compare the "
    "segments with each other."
)


def chapters(reader: Reader) -> list[Chapter]:
    """Return the chapter of measures and deciles by segment, if the model has `segments`."""
    if not reader.has("metrics_by_segment"):
        return []
    reader.hold("segment_counts")
    blocks: list[Block] = []
    curves = _curves(reader).by("segment") if reader.has("segment_counts") else {}
    for segment, rows in reader.rows(_measures("true")).by("segment").items():
        blocks.append(_table(reader, segment, rows))
        blocks += [_chart(segment, curves[segment])] if segment in curves else []
    return [Chapter("performance", "Segments", blocks, _INTRODUCTION if curves else "")]


def tables_of_sample(reader: Reader, sample: str) -> list[Block]:
    """Return a table of one sample's measures for each segment's column."""
    if not reader.has("metrics_by_segment"):
        return []
    rows = reader.rows(_measures(f"sample = '{sample}'"))
    unnamed = Rows(rows.sql, [row | {"sample": None} for row in rows.records])
    return [_table(reader, segment, segment_rows) for segment, segment_rows in unnamed.by("segment").items()]


def _measures(condition: str) -> str:
    return f"SELECT * FROM model.metrics_by_segment WHERE {condition} {BY_SAMPLE}, segment, {_BY_VALUE}"


def _table(reader: Reader, segment: str, rows: Rows) -> Block:
    measures: dict[str, tuple[str, Formatter]] = {
        "mean_prediction": ("Mean prediction", number),
        "mean_actual": ("Mean actual", number),
        "rmse": ("RMSE", number),
    }
    if reader.has("segment_counts"):
        measures = {
            "events": ("Bad", count),
            "population_mean_pd": ("Mean PD", percent),
            "population_event_rate": ("Bad rate", percent),
            "gini": ("Gini", fixed(3)),
            "ks": ("KS", fixed(3)),
        }
    named = Rows(rows.sql, [row | {"value": _label(row["value"])} for row in rows.records])
    labels = {"sample": ("Sample", word), "value": ("Value", text), "n": ("Known outcomes", count)}
    return table(say("By {}", segment), named, "", **labels | measures)


def _label(value: str) -> str:
    return remark(value) if value == "(missing)" else text(value)


def _curves(reader: Reader) -> Rows:
    """Return the bad rate by decile of the largest segments, with the samples together so that it is less noisy."""
    return reader.rows(
        "SELECT segment, value, decile, SUM(population_event_rate * n) / SUM(n) AS bad_rate, "
        "SUM(SUM(n)) OVER (PARTITION BY segment, value) AS size FROM model.deciles_by_segment "
        f"GROUP BY segment, value, decile ORDER BY segment, {_BY_VALUE}, decile"
    )


def _chart(segment: str, rows: Rows) -> Block:
    by_value = rows.by("value")
    largest = sorted(by_value, key=lambda value: -by_value[value].records[0]["size"])[:_MOST_CURVES]
    groups = {_label(value): value_rows for value, value_rows in by_value.items() if value in largest}
    svg = charts.lines(
        charts.by_group(groups, "decile", "bad_rate", "marked"),
        Axis("Decile (1 is the riskiest)", whole=True, from_zero=False),
        Axis("Bad rate", percent=True),
    )
    caption = "The largest segments, over all samples. The view `deciles_by_segment` has each one's table."
    return Chart(say("Bad rate by decile and {}", segment), svg, rows.sql, caption)
