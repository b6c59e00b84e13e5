"""What a user's own dbt project already has, so that the export reads that and dbt builds it first."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from pyscore.commands.dbt_export.jinja_text import call, plain, slug
from pyscore.errors import InputError

_USUAL_FOLDERS = {"model-paths": "models", "seed-paths": "seeds", "snapshot-paths": "snapshots"}


class UsersProject:
    """The models, seeds and sources of the dbt project in a folder, which may be new."""

    def __init__(self, folder: Path) -> None:
        settings = _read(folder / "dbt_project.yml")
        roots = {
            setting: [folder / path for path in settings.get(setting) or [usual]]
            for setting, usual in _USUAL_FOLDERS.items()
        }
        # The export's own folders, of models and of seeds.
        self.homes = [roots[setting][0] / "pyscore" for setting in ("model-paths", "seed-paths")]
        found = (file for paths in roots.values() for root in paths for file in sorted(root.rglob("*")))
        files = [file for file in found if not any(file.is_relative_to(home) for home in self.homes)]
        self._built = {file.stem.casefold(): file.stem for file in files if file.suffix in (".sql", ".py", ".csv")}
        self._declared = dict(pair for file in files if file.suffix in (".yml", ".yaml") for pair in _sources_in(file))
        # By schema, the tables that the export has to declare itself.
        self._undeclared: dict[str, list[str]] = {}

    def reference(self, schema: str, table: str) -> str:
        """Return the Jinja for a table: the user's source at that address, or their model or seed of that name."""
        if (declared := self._declared.get((schema.casefold(), table.casefold()))) is not None:
            return call("source", *declared)
        if table.casefold() in self._built:
            return call("ref", self._built[table.casefold()])
        if table not in self._undeclared.setdefault(schema, []):
            self._undeclared[schema].append(table)
        return call("source", _source_name(schema), slug(table))

    def sources_to_declare(self) -> list[dict[str, Any]]:
        """Return dbt's description of the tables that were referred to, and that the project did not know."""
        return [
            {
                "name": _source_name(schema),
                "schema": plain(schema),
                "tables": [{"name": slug(table), "identifier": plain(table)} for table in tables],
            }
            for schema, tables in self._undeclared.items()
        ]


def _source_name(schema: str) -> str:
    return "pyscore" if schema == "source" else f"pyscore_{slug(schema)}"


def _read(file: Path) -> dict[str, Any]:
    try:
        document = yaml.safe_load(file.read_bytes()) if file.is_file() else None
    except yaml.YAMLError as error:
        raise InputError(f"{file} is not valid YAML: {' '.join(str(error).split())}. Correct it.") from None
    return document if isinstance(document, dict) else {}


def _sources_in(file: Path) -> Iterator[tuple[tuple[str, str], tuple[str, str]]]:
    """Yield the address, in lower case, of each table that a file declares, and the two names that dbt has for it."""
    for source in _read(file).get("sources") or []:
        for table in source.get("tables") or []:
            names = str(source.get("name")), str(table.get("name"))
            schema = str(source.get("schema", names[0]))
            # A schema that Jinja works out cannot be known here.
            address = names[0] if "{{" in schema else schema, str(table.get("identifier", names[1]))
            yield (address[0].casefold(), address[1].casefold()), names
