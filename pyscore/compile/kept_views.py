"""A model's views and rules for rows as plain JSON, so that a run which has the same SQL need not compile it."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any

from pydantic import BaseModel
from sqlglot import exp, serde

from pyscore.compile.declarations import Declaration
from pyscore.compile.places import Place
from pyscore.compile.query_text import Mention, QueryText
from pyscore.compile.row_rules import RowCheck, RowRules, RowWatch
from pyscore.compile.sampling import Sampling
from pyscore.compile.views import Compiled, EngineCheck, Evaluation, View
from pyscore.findings import Finding
from pyscore.messages import Message
from pyscore.model.calendar import Calendar
from pyscore.model.decisions import Outcome, Population, Stakes

_OF_VIEWS = (Compiled, Place, Declaration, QueryText, Mention, EngineCheck, Finding)
_OF_ROWS = (RowRules, RowCheck, RowWatch, Evaluation, Sampling, Calendar, Outcome, Population, Stakes)
_CLASSES: dict[str, Any] = {part.__name__: part for part in (*_OF_VIEWS, *_OF_ROWS)}


def as_plain(compiled: Compiled) -> Any:
    """Return all that a run reads of views that the warehouse has, in JSON's own types."""
    return _plain(replace(compiled, tables={}, scored_histories=None, scores_with_reasons=None, is_kept=True))


def _plain(value: Any) -> Any:
    """Return a value in JSON's own types. Any other becomes an object whose one key names its type."""
    if isinstance(value, Message):
        return {"Message": _plain([value.code, value.template, value.parameters])}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list):
        return list(map(_plain, value))
    if isinstance(value, tuple):
        return {"tuple": list(map(_plain, value))}
    if isinstance(value, Mapping):
        return {"dict": {key: _plain(item) for key, item in value.items()}}
    if isinstance(value, View):
        return {"View": _plain([value.declaration, value.in_the_warehouse.text, value.column_names])}
    if isinstance(value, BaseModel):
        return {type(value).__name__: value.model_dump_json()}
    if is_dataclass(value):
        return {type(value).__name__: [_plain(getattr(value, field.name)) for field in fields(value)]}
    return {"SQL": serde.dump(value)}


def from_plain(value: Any) -> Any:
    """Read what `as_plain` gave, or a part of it."""
    if isinstance(value, list):
        return list(map(from_plain, value))
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind == "SQL":
        return serde.load(content)
    if kind == "dict":
        return {key: from_plain(item) for key, item in content.items()}
    if isinstance(content, str):
        return _CLASSES[kind].model_validate_json(content)
    parts = from_plain(content)
    if kind == "tuple":
        return tuple(parts)
    if kind == "Message":
        return Message.from_json(*parts)
    if kind == "View":
        declaration, text, columns = parts
        return View(declaration, exp.Subquery(this=exp.Var(this=text.reading())), written=(text, columns))
    return _CLASSES[kind](**{field.name: part for field, part in zip(fields(_CLASSES[kind]), parts, strict=True)})
