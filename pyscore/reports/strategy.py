"""What other cut-offs would approve."""

from dataclasses import replace

from pyscore.reports.blocks import Block, Chapter, Rows, table
from pyscore.reports.formats import count, money, percent, word
from pyscore.reports.language import joined
from pyscore.reports.reader import Reader

TITLE = "If the cut-off moved"
# The last cut-off at or under each twentieth of the applicants, and today's.
_THINNED = (
    "SELECT * FROM model.strategy QUALIFY is_current "
    "OR approval_rate = MAX(approval_rate) OVER (PARTITION BY CEIL(20 * approval_rate - 1e-9)) ORDER BY approval_rate"
)


def strategy_table(reader: Reader, title: str) -> Block:
    """Return a table of some of the cut-offs in the view `strategy`, with money if the model has any."""
    found = reader.rows(_THINNED)
    rows = Rows(found.sql, [row | {"is_current": "today" if row["is_current"] else None} for row in found.records])
    columns = {
        "is_current": ("", word),
        "score": ("Approve from", count),
        "highest_pd": ("Highest PD", percent),
        "approval_rate": ("Approved", percent),
        "mean_pd": ("Mean PD", percent),
        "bad_rate": ("Bad rate", percent),
        "known_share": ("Outcome known", percent),
    }
    caption = "Of all applicants in the source. The bad rate is that of the approved whose outcome is known."
    if any("amount" in row for row in rows.records):
        columns |= {"priced_share": ("Priced", percent), "amount": ("Lent", money)}
        columns |= {"expected_loss": ("Expected loss", money), "expected_profit": ("Expected profit", money)}
        caption = joined(caption, "The money is that of the priced loans alone.")
    return table(title, rows, caption, **columns)


def with_strategy(reader: Reader, chapters: list[Chapter]) -> list[Chapter]:
    """Return a scoring model's chapters with the table of other cut-offs in that on the cut-off."""
    if not (reader.has("strategy") and reader.has("score_counts")):
        return [*chapters]
    listed = strategy_table(reader, TITLE)
    if all(chapter.title != "Cut-off" for chapter in chapters):
        return [*chapters, Chapter("performance", "Cut-off", [listed])]
    return [
        replace(chapter, blocks=[*chapter.blocks, listed]) if chapter.title == "Cut-off" else chapter
        for chapter in chapters
    ]
