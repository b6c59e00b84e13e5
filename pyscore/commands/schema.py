"""`schema`: the JSON Schema of pyscore.toml, for editors."""

import json
from functools import cache
from pathlib import Path

from pyscore.settings.json_schema import json_schema
from pyscore.writers.result_files import write_json

SCHEMA_FILE = "pyscore.schema.json"


@cache
def schema_text() -> str:
    """Return the schema as JSON."""
    return json.dumps(json_schema(), ensure_ascii=False, indent=1) + "\n"


def write_schema(out: Path) -> Path:
    """Write the schema to a .json file, and return its path."""
    write_json(schema_text(), out)
    return out
