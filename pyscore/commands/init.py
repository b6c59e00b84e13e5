"""`init`: studies a file, and writes a pyscore.toml that builds as it stands."""

import os
import re
from pathlib import Path
from typing import Any

import jinja2
import tomli_w
from sqlglot import exp

from pyscore.errors import InputError, concerning, find_name, plain
from pyscore.fit.proposal import propose_features, propose_outcome
from pyscore.progress import Progress
from pyscore.resources import resource
from pyscore.settings.binary import ScorecardSettings
from pyscore.settings.project import FILE_NAME, RESERVED_SCHEMAS, WarehouseSettings, checked
from pyscore.settings.sources import SourceSettings
from pyscore.sources.files import open_file
from pyscore.sources.load import numbered
from pyscore.sources.profile import find_identifiers
from pyscore.warehouse.catalog import column_types
from pyscore.warehouse.checks import check_key
from pyscore.warehouse.database import blaming, connect
from pyscore.warehouse.relation import Relation
from pyscore.warehouse.rows import SourceRows

_ROWS = "pyscore_rows"


def init(
    folder: Path,
    file: Path,
    target: str,
    bad: str | None,
    key: str | None,
    force: bool,
    progress: Progress,
    reading: dict[str, Any],
) -> Path:
    destination = folder if folder.suffix == ".toml" else folder / FILE_NAME
    if destination.exists() and not force:
        raise InputError(f"{destination} already exists. Edit it, or replace it with --force.")
    name, reading = _name_for(file), {setting: value for setting, value in reading.items() if value is not None}
    settings = checked(SourceSettings, {"path": str(file), **reading}, [])
    with connect(None, WarehouseSettings()) as connection, concerning(file.name):
        with (
            progress.working(f"Reading {file.name}"),
            open_file(connection, file, settings, {}) as opened,
            blaming("it cannot be read", "Export it again."),
        ):
            connection.execute(f"CREATE TABLE {_ROWS} AS {numbered(connection, opened.query, None)}")
        for note in opened.notes:
            progress.note(note)
        columns = list(column_types(connection, _ROWS))
        own = [each for each in columns if each != "row_id"]
        target = own[-1] if target == "last" and target not in columns else find_name(target, columns, "column")
        proposed_key, left_out = find_identifiers(connection, _ROWS, target)
        key = find_name(key, columns, "column") if key else proposed_key
        keys, _ = check_key(Relation.local(connection, exp.to_table(_ROWS)), [key or "row_id"])
        left_out |= {column: "its values cannot all be read in one way" for column in opened.doubts if column != target}
        for column, doubt in opened.doubts.items():
            progress.note(f"{column} is kept as text: {doubt}")

        rows = SourceRows(connection, _ROWS, keys, ScorecardSettings(kind="scorecard", source=name, target=target))
        bad_values, outcome_notes = propose_outcome(rows, target, bad)
        model = ScorecardSettings.model_validate(
            {"kind": "scorecard", "source": name, "target": target, "bad": bad_values}
        )
        proposal = propose_features(model, rows, {k: v for k, v in left_out.items() if k not in keys}, progress)

    for note in [*outcome_notes, *proposal.notes]:
        progress.note(note)
    environment = jinja2.Environment(trim_blocks=True, keep_trailing_newline=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {"toml": _toml_value, "one_line": lambda text: " ".join(text.split())}
    text = environment.from_string((resource("templates") / "pyscore.toml.j2").read_text(encoding="utf-8")).render(
        name=name,
        path=_path_from(destination.parent, file),
        key=key,
        reading=reading,
        as_text=list(opened.doubts),
        target=target,
        bad=bad_values,
        proposal=proposal,
    )
    destination.parent.mkdir(parents=True, exist_ok=True)
    destination.write_text(text, encoding="utf-8")
    return destination


def _name_for(file: Path) -> str:
    """A name that SQL takes without quotes."""
    name = re.sub(r"[^a-z0-9]+", "_", file.name.split(".")[0].lower()).strip("_")
    with connect(None, WarehouseSettings()) as connection:
        keywords = connection.execute(
            "SELECT keyword_name FROM duckdb_keywords() WHERE keyword_category <> 'unreserved'"
        )
        taken = {"warehouse", *RESERVED_SCHEMAS, *(word for (word,) in keywords.fetchall())}
    return name if name[:1].isalpha() and name not in taken else f"data_{name}".rstrip("_")


def _path_from(folder: Path, file: Path) -> str:
    folder, file = folder.resolve(), Path(os.path.abspath(file))  # noqa: PTH100 (a link to the latest export stays one)
    return (file.relative_to(folder) if file.is_relative_to(folder) else file).as_posix()


def _toml_value(value: object, always_list: bool = False) -> str:
    if isinstance(value, list):
        return (
            _toml_value(value[0]) if len(value) == 1 and not always_list else f"[{', '.join(map(_toml_value, value))}]"
        )
    return tomli_w.dumps({"value": value}).removeprefix("value = ").strip() if isinstance(value, str) else plain(value)
