"""`schema`: the JSON Schema of pyscore.toml, for editors."""

import json
from functools import cache
from pathlib import Path

from pyscore.errors import InputError
from pyscore.settings.json_schema import json_schema

SCHEMA_FILE = "pyscore.schema.json"


@cache
def schema_text() -> str:
    """Return the schema as JSON."""
    return json.dumps(json_schema(), ensure_ascii=False, indent=1) + "\n"


def write_schema(out: Path) -> Path:
    """Write the schema to a .json file, and return its path."""
    if out.suffix.lower() != ".json" or not out.parent.is_dir():
        raise InputError(f"cannot write {out}. Name a .json file in a folder that exists.")
    out.write_text(schema_text(), encoding="utf-8")
    return out
