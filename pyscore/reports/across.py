"""What one model's page takes from the others."""

from dataclasses import replace

from pyscore.compile.leaderboard import COEFFICIENT_PAIRS
from pyscore.reports import strategy
from pyscore.reports.blocks import Block, Chapter
from pyscore.reports.formats import text
from pyscore.reports.model_page import ModelPage
from pyscore.reports.pairs import side_by_side
from pyscore.reports.reader import read_rows
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.database import Connection, literal, temporary

_MAX_OTHERS = 5
_PAIRS = ".".join(COEFFICIENT_PAIRS)
_MEANINGS = (
    "An estimate means what it does in its own model: an effect on log-odds, hazard or time, or of a WoE. "
    "A category's is against that model's reference level."
)


def with_the_others(pages: list[ModelPage], catalog: Catalog) -> list[ModelPage]:
    """Return the pages with what other models add: the money at their cut-offs, and their coefficients."""
    connection = catalog.connection
    if not catalog.has(COEFFICIENT_PAIRS):
        return [_with_the_others(page, pages, connection, None) for page in pages]
    with temporary(connection, "TABLE", f"FROM {_PAIRS}") as pairs:
        return [_with_the_others(page, pages, connection, pairs) for page in pages]


def _with_the_others(page: ModelPage, pages: list[ModelPage], connection: Connection, pairs: str | None) -> ModelPage:
    forgone = [other.section.on_cutoffs[page.name] for other in pages if page.name in other.section.on_cutoffs]
    in_money = [other.section.strategies[page.name] for other in pages if page.name in other.section.strategies]
    forgone += in_money

    def kept(blocks: list[Block]) -> list[Block]:
        return [block for block in blocks if not (in_money and block.title == strategy.TITLE)]

    chapters = [
        replace(chapter, blocks=[*kept(chapter.blocks), *forgone]) if chapter.title == "Cut-off" else chapter
        for chapter in page.section.chapters
    ]
    if forgone and all(chapter.title != "Cut-off" for chapter in chapters):
        chapters.append(Chapter("performance", "Cut-off", forgone))
    others = [other.name for other in pages if other.source == page.source and other is not page]
    if pairs and others and (blocks := _coefficients(page.name, others, connection, pairs)):
        chapters.append(Chapter("parameters", "Beside other models", blocks))
    return replace(page, section=replace(page.section, chapters=chapters))


def _beside(model: str, others: list[str], pairs: str) -> str:
    chosen = f"FROM {pairs} WHERE model = {literal(model)} AND estimate IS NOT NULL"
    return (
        f"SELECT DISTINCT model, part, feature, level, estimate {chosen}\n"
        f"UNION ALL SELECT other_model, part, feature, level, other_estimate {chosen}\n"
        f"  AND other_model IN ({', '.join(map(literal, others))})\n"
        "  AND other_estimate IS NOT NULL AND feature NOT LIKE '(%'\n"
        "ORDER BY part NULLS FIRST, feature, level, model"
    )


def _coefficients(model: str, others: list[str], connection: Connection, pairs: str) -> list[Block]:
    rows = read_rows(connection, _beside(model, others, pairs), shown=_beside(model, others, _PAIRS))
    fits = rows.by("model")
    shown = [model, *sorted(fits.keys() - {model}, key=lambda name: (-len(fits[name].records), name))[:_MAX_OTHERS]]
    if len(shown) < 2:
        return []
    ordered = replace(rows, records=[row for name in shown for row in fits[name].records])
    return [side_by_side("Coefficients", ordered, "model", text, _MEANINGS)]
