"""A model's file, as `export` writes it and `import` reads it. Its checksum shows damage that leaves valid JSON."""

import hashlib
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from pyscore.errors import OUR_FAULT, InputError, ParityError, concerning, listing, outcome_of
from pyscore.findings import Finding
from pyscore.messages import Message
from pyscore.model.terms import Term, watched
from pyscore.model.training_distribution import Reference
from pyscore.runs.active_model import ActiveModel
from pyscore.runs.column_memory import as_known
from pyscore.settings.operations import Operations
from pyscore.settings.sources import ObservationSettings
from pyscore.sources.memory import KnownColumn
from pyscore.warehouse.store import StoredModel

_CHECKSUM = "checksum"
# What `pyscore.load` needs beside the version. `import` takes those settings from pyscore.toml.
_SERVING = "serving"
# The deepest trees nest less than half as far. Python's own limit is reached at a depth that varies with the caller.
_MAX_NESTING = 150


@dataclass(frozen=True)
class Export:
    """A model as it was read from its file. The releases before 0.3 wrote no checksum."""

    file: Path
    stored: StoredModel
    served: ActiveModel
    has_checksum: bool
    matches_checksum: bool


def exported(active: ActiveModel) -> str:
    """Return the text of a version's file: its JSON, how it is served today, and a checksum of those."""
    document = _document_of(active)
    return json.dumps(document | {_CHECKSUM: _checksum_of(document)}, ensure_ascii=False, indent=1) + "\n"


def _document_of(active: ActiveModel) -> dict[str, Any]:
    serving = active.operations.model_dump(mode="json", include={"grades", "reasons"}, exclude_defaults=True)
    if active.scorer is not None:
        serving["scorer"] = _document_of(active.scorer)
    if active.model.valued_on is not None:
        serving["valued_on"] = active.model.valued_on.isoformat()
    if active.observations is not None:
        serving["observations"] = active.observations.model_dump(mode="json", exclude_defaults=True)
    return json.loads((active.as_stored or active.stored).to_json()) | ({_SERVING: serving} if serving else {})


def _as_served(document: dict[str, Any]) -> ActiveModel:
    """Open an exported model with the settings that it was served with."""
    serving = dict(document.get(_SERVING, {}))
    active = ActiveModel.open(StoredModel.from_json(json.dumps(document)))
    scorer = serving.pop("scorer", None)
    if (day := serving.pop("valued_on", None)) is not None:
        active = replace(active, model=active.model.on(date.fromisoformat(day)))
    if (observations := serving.pop("observations", None)) is not None:
        active = replace(active, observations=ObservationSettings.model_validate(observations))
    if "grades" in serving:  # a tool may have sorted them by name
        serving["grades"] = dict(sorted(serving["grades"].items(), key=lambda grade: grade[1]))
    active = replace(active, operations=Operations.model_validate(serving))
    return active if scorer is None else active.with_scorer(_as_served(scorer))


def _checksum_of(document: dict[str, Any]) -> str:
    """Hash all but a model's name, in a form that a tool does not change by sorting keys or by writing 1 for 1.0."""
    content = json.dumps({key: value for key, value in document.items() if key not in ("name", _CHECKSUM)})
    doubles = json.loads(content, parse_int=float, parse_float=lambda text: float(text) + 0.0)
    return hashlib.sha256(json.dumps(doubles, sort_keys=True).encode()).hexdigest()


def read_exported(file: Path) -> Export:
    """Read a model's file, and refuse one that is no whole model or is of a later format.

    Programs may edit an export, so a whole model that does not match its checksum is taken, with a warning.
    """
    with concerning(file.name):
        if not file.is_file():
            raise InputError(f"there is no file {file}. Correct the path.")
        try:
            return parse_exported(file, file.read_bytes())
        except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError) as error:
            raise InputError(f"this is not a whole pyscore model ({_detail(error)}). Export it again.") from None


def parse_exported(file: Path, content: bytes) -> Export:
    """Read the content of a model's file."""
    if re.match(rb'tree\s|\{\s*"learner"', content):
        raise InputError("this is a library's model, not an export. Name it in `given.file` of a boosted model.")
    document = json.loads(content)
    _require_shallow(document)
    stored = StoredModel.from_json(content)
    TypeAdapter(StoredModel).validate_json(stored.to_json().encode(), strict=True)
    served = _as_served(document)
    for term in watched(served.model.terms()):
        _require_every_value_in_one_bin(term)
    if stored.reference is not None:
        Reference.model_validate(stored.reference)
    known_columns = TypeAdapter(dict[str, KnownColumn])
    known_columns.validate_json(known_columns.dump_json(as_known(stored.formats), warnings=False), strict=True)
    matches_checksum = document.get(_CHECKSUM) == _checksum_of(document)
    if _CHECKSUM in document and not matches_checksum:
        stored = _marked_as_changed(stored)
    return Export(file, stored, served, _CHECKSUM in document, matches_checksum)


def _marked_as_changed(stored: StoredModel) -> StoredModel:
    """Add a warning that stays with the version. Its ids remain those of the file's content."""
    message = Message(
        "export_changed",
        "it was imported from a file that had changed since its export. Unless that was on purpose, export and import "
        "it again.",
    )
    findings = [finding for finding in stored.model.get("findings", []) if finding.get("code") != message.code]
    model = stored.model | {"findings": [*findings, asdict(Finding.warning(message))]}
    version_id, fit_id = stored.ids
    return replace(stored, model=model, version_id=version_id, fit_id=fit_id)


def _require_shallow(document: Any) -> None:
    """Raise ValueError if JSON is nested deeper than any model is."""
    level = [document]
    for _ in range(_MAX_NESTING):
        containers = (part for part in level if isinstance(part, dict | list))
        level = [inner for part in containers for inner in (part.values() if isinstance(part, dict) else part)]
    if level:
        raise ValueError("it is nested too deeply")


def _require_every_value_in_one_bin(term: Term) -> None:
    """Raise ValueError if a feature's ranges leave a gap or overlap, or a value is listed twice."""
    ranges = [bin for bin in term.bins if bin.type == "range"]
    are_adjacent = [None, *(bin.high for bin in ranges)] == [*(bin.low for bin in ranges), None]
    is_missing_held_once = sum(bin.holds_missing for bin in term.bins) == 1
    are_distinct = term.breaks == sorted(set(term.breaks)) and len(set(term.codes)) == len(term.codes)
    if not (are_adjacent and is_missing_held_once and are_distinct):
        raise ValueError(f"the bins of '{term.feature}' do not fit together")


def _detail(error: Exception) -> str:
    if isinstance(error, ValidationError):
        return f"{error.errors()[0]['msg']} at {error.errors()[0]['loc']}"
    return f"{type(error).__name__}: {error!s:.200}"


@contextmanager
def suspecting(files: list[Path]) -> Iterator[None]:
    """Blame a crash on these files, which match no checksum, since their parts may be valid and not fit together."""
    try:
        yield
    except Exception as error:
        is_a_crash = isinstance(error, ParityError) or outcome_of(error)[2].endswith(OUR_FAULT)
        if not (files and is_a_crash):
            raise
        raise InputError(
            f"no checksum vouches for {listing(file.name for file in files)}, and the import failed as it does on what "
            f"is not a whole pyscore model ({_detail(error)}). Export it again, and report it if that fails too."
        ) from error
