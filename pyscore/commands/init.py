"""`init`: studies a file or a table, and writes a pyscore.toml that builds as it stands."""

import re
from collections.abc import Mapping
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import jinja2

from pyscore.commands.file_study import ROWS, FileStudy, Wanted
from pyscore.commands.ledger_study import as_ledger, as_provision
from pyscore.commands.origins import Origin, origin_of
from pyscore.commands.schema import SCHEMA_FILE, write_schema
from pyscore.errors import InputError, as_toml_key, concerning, find_name
from pyscore.fit.proposal.loans import PROFIT_ROLES, SURVIVAL_ROLES
from pyscore.progress import Progress
from pyscore.resources import resource
from pyscore.settings.project import FILE_NAME, RESERVED_SCHEMAS, WarehouseSettings
from pyscore.settings.reading import OF_ANY_ROWS, reading_settings, with_set_option
from pyscore.sources.ledger_columns import LEDGER_ROLES, monthly_date_format
from pyscore.sources.load import numbered
from pyscore.sources.proposed_terms import TERM_ROLES
from pyscore.warehouse.database import blaming, connect
from pyscore.writers.gitignore import keep_out_of_git
from pyscore.writers.toml_text import inline

_ROLES = {
    "scorecard": (),
    "ledger": LEDGER_ROLES,
    "survival": SURVIVAL_ROLES,
    "profit": SURVIVAL_ROLES + PROFIT_ROLES,
    "provision": LEDGER_ROLES + TERM_ROLES,
}
_OF_A_LEDGER = ("ledger", "provision")
_NUMBER = re.compile(r"\d+\.?\d*|\.\d+")


def init(
    folder: Path,
    given: Any,
    table: str | None,
    wanted: Wanted,
    force: bool,
    progress: Progress,
    reading: dict[str, Any],
) -> Path:
    """Study some rows, write a pyscore.toml for them, and return that one's path.

    `given` is a path, a PostgreSQL URL or a DataFrame. `reading` holds source settings.
    """
    destination = folder if folder.suffix == ".toml" else folder / FILE_NAME
    if destination.exists() and not force:
        raise InputError(f"{destination} already exists. Edit it, or replace it with --force.")
    kind = find_name(wanted.kind or ("scorecard" if wanted.target else "ledger"), list(_ROLES), "kind")
    if (kind in _OF_A_LEDGER) == bool(wanted.target):
        raise InputError(
            "a ledger or a provision has no --target, and every other --kind needs one: the column of the outcome."
        )
    folder = destination.parent
    with TemporaryDirectory(prefix="pyscore-") as scratch:
        origin = origin_of(given, table, Path(scratch))
        name = _name_for(origin.name, origin.settings(folder, has_key=True).get("warehouse", ""))
        wanted = replace(wanted, kind=kind, primary_key=origin.primary_key)
        template, values = _study(origin, name, wanted, progress, {**origin.reading, **reading})
        found_at = origin.settings(folder, has_key=bool(values["key"]))
        text = _rendered(template, {"warehouse": None, "url": None, "name": name} | found_at | values)
        folder.mkdir(parents=True, exist_ok=True)
        origin.settle_in(folder, progress)
    destination.write_text(text, encoding="utf-8")
    write_schema(folder / SCHEMA_FILE)
    keep_out_of_git(folder, found_at["source"].get("path") or found_at.get("warehouse"), progress)
    return destination


def _study(
    origin: Origin, name: str, wanted: Wanted, progress: Progress, reading: dict[str, Any]
) -> tuple[str, dict[str, Any]]:
    """Return the name of the template that suits the rows, and what fills it."""
    settings = reading_settings(origin.label, reading)
    if not origin.is_a_file and (for_files := settings.text_settings()):
        raise InputError(f"`{for_files[0]}` applies to files only, and a table has its own types. Leave it out.")
    is_ledger = wanted.kind in _OF_A_LEDGER
    with connect(None, WarehouseSettings()) as connection, ExitStack() as naming:
        naming.enter_context(concerning(origin.label))
        with (
            progress.working(f"Reading {origin.label}"),
            with_set_option() if origin.is_a_file else nullcontext(),
            origin.open(connection, settings) as opened,
            blaming("it cannot be read", "Export it again."),
        ):
            target = wanted.target
            is_last = target == "last" and target not in opened.header
            target = opened.header[-1] if is_last else target and find_name(target, opened.header, "column")
            connection.execute(f"CREATE TABLE {ROWS} AS {numbered(connection, opened.query, None)}")
        is_open = is_ledger and settings.date_format is None
        if form := monthly_date_format(connection, ROWS, list(opened.doubts)) if is_open else None:
            naming.close()  # the second reading names the file in its own errors
            return _study(origin, name, wanted, progress, reading | {"date_format": form})
        roles, numbers = _stated_roles(wanted.kind or "", wanted.roles, opened.header)
        read = opened.findings + opened.kept_as_text()
        study = FileStudy(connection, name, read, opened.doubts, settings.period_codes, progress)
        # A table keeps its types, and a ledger's period must be a date.
        dates = study.derive_dates() if is_ledger and opened.has_types else {}
        roles = {role: f"{column}_date" if f"{column}_date" in dates else column for role, column in roles.items()}
        wanted = replace(wanted, target=target, roles=roles)
        with with_set_option():
            if wanted.kind == "provision":
                template, values = as_provision(study, wanted, numbers)
            else:
                template, values = as_ledger(study, wanted) if is_ledger else study.as_loans(wanted)
    return template, values | {
        "derive": dates | values["derive"],
        "reading": settings.model_dump(include={*settings.text_settings(), *settings.written(*OF_ANY_ROWS)}),
        "as_text": {column: doubt for column, doubt in opened.doubts.items() if column not in settings.types},
    }


def _rendered(template: str, values: Mapping[str, Any]) -> str:
    loader = jinja2.FileSystemLoader(resource("templates") / "init")
    environment = jinja2.Environment(
        loader=loader, trim_blocks=True, keep_trailing_newline=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {"toml": _toml_value, "key": as_toml_key, "one_line": lambda text: " ".join(text.split())}
    return environment.get_template(f"{template}.toml.j2").render(values, schema_file=SCHEMA_FILE)


def _stated_roles(kind: str, stated: Mapping[str, str], header: list[str]) -> tuple[dict[str, str], dict[str, float]]:
    """Return the roles that the user gave a column, and those of a provision that were given a number."""
    columns = {}
    numbers = {}
    for written, origin in stated.items():
        role = find_name(written, list(_ROLES[kind]), f"role in a {kind}")
        if kind == "provision" and role in TERM_ROLES and origin not in header and _NUMBER.fullmatch(origin):
            numbers[role] = float(origin)
        else:
            columns[role] = find_name(origin, header, "column")
    return columns, numbers


def _name_for(wanted: str, warehouse: str) -> str:
    """Return a name for the source that SQL takes without quotes, and that is not the warehouse file's."""
    name = re.sub(r"[^a-z0-9]+", "_", wanted.lower()).strip("_")
    catalog = Path(warehouse).name.split(".")[0].lower()
    with connect(None, WarehouseSettings()) as connection:
        keywords = connection.execute(
            "SELECT keyword_name FROM duckdb_keywords() WHERE keyword_category <> 'unreserved'"
        )
        taken = {"warehouse", catalog, *RESERVED_SCHEMAS, *(word for (word,) in keywords.fetchall())}
    return name if name[:1].isalpha() and name not in taken else f"data_{name}".rstrip("_")


def _toml_value(value: object, always_list: bool = False) -> str:
    return inline(value[0] if isinstance(value, list) and len(value) == 1 and not always_list else value)
