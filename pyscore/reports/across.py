"""What one model's page takes from the others."""

from contextlib import nullcontext
from dataclasses import replace

from pyscore.compile.leaderboard import COEFFICIENT_PAIRS
from pyscore.reports import rivals, strategy
from pyscore.reports.blocks import Block, Chapter
from pyscore.reports.formats import remark, text
from pyscore.reports.model_page import ModelPage
from pyscore.reports.neutral import reworded, wording_for
from pyscore.reports.pairs import side_by_side
from pyscore.reports.reader import read_rows
from pyscore.reports.rivals import Origins
from pyscore.warehouse.catalog import Catalog
from pyscore.warehouse.database import Connection, literal, temporary

_MAX_OTHERS = 5
_PAIRS = ".".join(COEFFICIENT_PAIRS)
_MEANINGS = (
    "An estimate means what it does in its own model: an effect on log-odds, hazard or time, or of a WoE. "
    "A category's is against that model's reference level."
)


def with_the_others(pages: list[ModelPage], origins: Origins, catalog: Catalog) -> list[ModelPage]:
    """Return the pages as they are shown, with the money at their cut-offs and the models of the same target."""
    connection = catalog.connection
    pairing = temporary(connection, "TABLE", f"FROM {_PAIRS}") if catalog.has(COEFFICIENT_PAIRS) else nullcontext()
    shown = []
    with pairing as pairs:
        for page in pages:
            same_target = rivals.rivals_of(page, pages, origins)
            with wording_for(page.name, page.predicts):
                blocks = rivals.comparison(same_target, first=page.name) if page.section.ranking else []
            if pairs and (others := [other.name for other in same_target if other is not page]):
                blocks += _coefficients(page.name, others, connection, pairs)
            beside = [Chapter("performance", "Beside other models", blocks)] if blocks else []
            section = replace(page.section, chapters=[*_with_money(page, pages), *beside])
            shown.append(reworded(replace(page, section=section)))
    return shown


def of_one_target(pages: list[ModelPage], origins: Origins) -> list[Chapter]:
    """Return a chapter of the first page for each target by which several models rank rows."""
    groups = (rivals.rivals_of(page, pages, origins) for page in pages)
    chapters = []
    for group in {tuple(page.name for page in group): group for group in groups}.values():
        with wording_for(group[0].name, group[0].predicts):
            if blocks := rivals.comparison(group):
                chapters.append(Chapter("performance", remark(group[0].predicts), blocks))
    return chapters


def _with_money(page: ModelPage, pages: list[ModelPage]) -> list[Chapter]:
    """Return a page's chapters with what the profit models say of its cut-off."""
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
    return chapters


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
