"""Words the page of a model whose event is no default, such as a prepayment, without "bad" and "PD"."""

import re
import tomllib
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cache

from pyscore.reports import strategy
from pyscore.reports.blocks import Block, Chart, Panel, Table
from pyscore.reports.language import say, speaking, spoken
from pyscore.reports.model_page import ModelPage
from pyscore.resources import resource

_LEAVING = re.compile(r"pre.?pa[yi]|pay.?off|paid.?(off|early)|early.?(re)?pa[yi]|attrit|churn|antecipa", re.IGNORECASE)
# A model of default may still mention those who left, as in "default_not_prepaid".
_DEFAULT = re.compile(r"default|inadimpl|(?<![a-z])(bad|mau)(?![a-z])", re.IGNORECASE)


def is_neutral(model: str, predicts: str | None) -> bool:
    """Return whether a model's target, or failing that its name, speaks of leaving and not of default."""
    for words in (predicts or "", model):
        if _DEFAULT.search(words):
            return False
        if _LEAVING.search(words):
            return predicts is not None
    return False


@cache
def neutral_phrases() -> dict[str, str]:
    """Return the neutral English for each phrase that speaks of default."""
    return tomllib.loads((resource("templates") / "neutral.toml").read_text(encoding="utf-8"))


def wording_for(model: str, predicts: str | None) -> AbstractContextManager[None]:
    """Have `say` use the phrases that suit this model, for the length of a `with` block."""
    if not is_neutral(model, predicts):
        return nullcontext()
    phrases = spoken().phrases
    reworded = {usual: phrases.get(neutral, neutral) for usual, neutral in neutral_phrases().items()}
    return speaking(replace(spoken(), phrases=phrases | reworded))


def reworded(page: ModelPage) -> ModelPage:
    """Return a neutral model's page with its headings said now, since the templates speak of all models alike."""
    if not is_neutral(page.name, page.predicts):
        return page
    section = page.section
    with wording_for(page.name, page.predicts):
        chapters = [
            replace(
                chapter,
                # Nobody is approved by the chance of prepaying.
                blocks=[_said(block) for block in chapter.blocks if block.title != strategy.TITLE],
                title=say(chapter.title),
                introduction=say(chapter.introduction),
            )
            for chapter in section.chapters
        ]
        section = replace(
            section,
            headline=say(section.headline),
            figures=[replace(figure, label=say(figure.name)) for figure in section.figures],
            chapters=[chapter for chapter in chapters if chapter.blocks],
            method=list(map(say, section.method)),
            limits=list(map(say, section.limits)),
            highlights=list(map(_said, section.highlights)),
        )
        return replace(page, section=section, health=replace(page.health, blocks=list(map(_said, page.health.blocks))))


def _said(block: Block) -> Block:
    if isinstance(block, Chart):
        return replace(block, title=say(block.title), caption=say(block.caption))
    if isinstance(block, Panel):
        return replace(block, title=say(block.title), table=_said_table(block.table))
    return _said_table(block)


def _said_table(table: Table) -> Table:
    return replace(table, title=say(table.title), headings=list(map(say, table.headings)), caption=say(table.caption))
