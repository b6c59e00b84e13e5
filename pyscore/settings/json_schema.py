"""Derives the JSON Schema of pyscore.toml from the settings' own fields.

It describes what a user may write, short forms included. Rules between settings are left to a run.
"""

from collections.abc import Iterable, Mapping
from datetime import date
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BeforeValidator
from pydantic.fields import FieldInfo

from pyscore.settings.base import AsList, Settings
from pyscore.settings.kinds import KINDS, settings_class
from pyscore.settings.project import Document

Schema = dict[str, Any]
# Editors hand a TOML date to a schema as text.
_TYPES = {str: "string", int: "integer", float: "number", bool: "boolean", date: "string"}
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}


def json_schema() -> Schema:
    """Return the schema, in draft 7, which editors of TOML support best."""
    writer = _Writer()
    fields = Document.users_fields()
    document = writer.table({name: field for name, field in fields.items() if name not in ("models", "environments")})
    model = {
        "type": "object",
        "required": ["kind"],
        "properties": {"kind": {"enum": list(KINDS)}},
        "allOf": [
            {
                "if": {"required": ["kind"], "properties": {"kind": {"const": kind}}},
                "then": writer.of(settings_class(kind)),
            }
            for kind in KINDS
        ],
    }
    # An environment holds parts of tables, which are whole only once they are merged.
    environment = {"type": "object", "propertyNames": {"enum": [name for name in fields if name != "environments"]}}
    for name, entry in (("models", model), ("environments", environment)):
        described = {"description": fields[name].description, "type": "object", "additionalProperties": entry}
        document["properties"][name] = described
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "pyscore.toml"}
    return head | document | {"definitions": writer.definitions}


class _Writer:
    def __init__(self) -> None:
        self.definitions: dict[str, Schema] = {}
        self._names: dict[type, str] = {}

    def table(self, fields: Mapping[str, FieldInfo], optional: Iterable[str] = ()) -> Schema:
        required = [name for name, field in fields.items() if field.is_required() and name not in optional]
        properties = {name: self._setting(field) for name, field in fields.items()}
        return {"type": "object", "properties": properties, "required": required, "additionalProperties": False}

    def _setting(self, field: FieldInfo) -> Schema:
        schema = self._constrained(field.annotation, field.metadata)
        # Draft 7 ignores whatever stands beside a reference.
        described = {"description": field.description} | ({"allOf": [schema]} if "$ref" in schema else schema)
        return described | ({"default": field.default} if isinstance(field.default, str | int | float) else {})

    def _constrained(self, annotation: Any, metadata: Iterable[Any]) -> Schema:
        schema = self.of(annotation)
        for note in (inner for outer in metadata for inner in getattr(outer, "metadata", [outer])):
            schema |= {word: getattr(note, name) for name, word in _BOUNDS.items() if hasattr(note, name)}
            if note is AsList:
                schema = {"anyOf": [schema, schema["items"]]}
            elif isinstance(note, BeforeValidator):
                schema = {"anyOf": [schema, self.of(note.json_schema_input_type)]}
        return schema

    def of(self, annotation: Any) -> Schema:
        origin = get_origin(annotation)
        parts = get_args(annotation)
        if origin is Annotated:
            return self._constrained(parts[0], parts[1:])
        if origin is Literal:
            return {"enum": list(parts)}
        if origin in (Union, UnionType):
            choices = [self.of(part) for part in parts if part is not NoneType]
            return choices[0] if len(choices) == 1 else {"anyOf": choices}
        if origin is dict:
            return {"type": "object", "additionalProperties": self.of(parts[1])}
        if origin is list:
            return {"type": "array", "items": self.of(parts[0])}
        if origin is tuple:
            return {"type": "array", "items": list(map(self.of, parts)), "minItems": len(parts), "maxItems": len(parts)}
        return {"type": _TYPES[annotation]} if annotation in _TYPES else self._reference(annotation)

    def _reference(self, shape: type[Settings]) -> Schema:
        if shape not in self._names:
            is_taken = shape.__name__ in self._names.values()
            name = self._names[shape] = f"{shape.__name__}{len(self._names) if is_taken else ''}"
            self.definitions[name] = self.table(shape.borrowed_fields() | shape.known_fields(), shape.borrowed_fields())
        return {"$ref": f"#/definitions/{self._names[shape]}"}
