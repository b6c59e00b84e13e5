"""Keeps users' text as text in dbt's files, all of which dbt runs through Jinja."""

import json
import re
import uuid


def plain(text: str) -> str:
    """Escape what Jinja would read in a text."""
    return re.sub(r"\{(?=[{%#])", "{{ '{' }}", text)


def is_plain(text: str) -> bool:
    """Return whether Jinja leaves a text as it is, however often it is rendered."""
    return plain(text) == text


def call(function: str, *arguments: str) -> str:
    """Return the Jinja that calls one of dbt's functions, such as `ref`, with these texts."""
    return f"{{{{ {function}({', '.join(map(string, arguments))}) }}}}"


def string(text: str) -> str:
    """Return a text as one of Jinja's literals."""
    return f"'{text}'" if re.fullmatch(r"\w*", text) else json.dumps(text, ensure_ascii=False)


def slug(name: str) -> str:
    """Return a name that dbt takes for a model or a schema. Different names stay different."""
    simple = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")
    return simple if simple == name else f"{simple}_{uuid.uuid5(uuid.NAMESPACE_OID, name).hex[:6]}"
