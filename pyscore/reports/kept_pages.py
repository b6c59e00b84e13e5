"""A model's page as JSON, so that a run which keeps the model can list it on the other pages without its views."""

import json
from dataclasses import fields, is_dataclass
from decimal import Decimal
from typing import Any, get_args

from markupsafe import Markup

from pyscore.reports import blocks, formats
from pyscore.reports.language import Phrase
from pyscore.reports.model_page import ModelPage
from pyscore.reports.monitoring import Health

_PARTS = (ModelPage, Health, blocks.Section, blocks.Chapter, blocks.Figure, blocks.Ranking, blocks.Curves)
_CLASSES: dict[str, Any] = {part.__name__: part for part in (*_PARTS, *get_args(blocks.Block), formats.Fixed)}
# The templates translate and escape plain text alone, so these must stay what they are.
_WRITTEN_AS_TEXT: dict[str, Any] = {kind.__name__: kind for kind in (Phrase, Markup, Decimal)}


def page_as_json(page: ModelPage) -> str:
    """Write a page with all that it holds."""
    return json.dumps(_plain(page))


def page_from_json(text: str) -> ModelPage:
    """Read what `page_as_json` wrote."""
    page: ModelPage = json.loads(text, object_hook=_restored)
    return page


def _plain(value: Any) -> Any:
    """Return a value in JSON's own types. Any other becomes an object whose one key names its type."""
    kind = type(value).__name__
    if kind in _WRITTEN_AS_TEXT:
        return {kind: str(value)}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, dict):
        return {"dict": [[key, _plain(item)] for key, item in value.items()]}
    if is_dataclass(value):
        return {kind: [_plain(getattr(value, field.name)) for field in fields(value)]}
    return {"formatter": value.__name__} if callable(value) else value


def _restored(written: dict[str, Any]) -> Any:
    ((kind, content),) = written.items()
    if kind in _WRITTEN_AS_TEXT:
        return _WRITTEN_AS_TEXT[kind](content)
    if kind == "formatter":
        return getattr(formats, content)
    return dict(content) if kind == "dict" else _CLASSES[kind](*content)
