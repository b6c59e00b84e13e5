"""The errors that users see, and the wording they share."""

import difflib
import json
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from pyscore.messages import fragment

OUR_FAULT = "This is a fault in pyscore, not in your data or settings. Please report it, with the output of --verbose."


class PyscoreError(Exception):
    """A failure that has a message for the user."""

    exit_status = 1
    # As in pyscore.runs and --json.
    status = "failed"


class InputError(PyscoreError):
    """Bad data or settings. The message names the cause and the fix."""

    exit_status = 2


class MissingTableError(InputError):
    """A database has no table of the name that the user gave."""


class FeatureError(InputError):
    """A fit that would go through without `feature`, or without one of the `others`."""

    def __init__(self, message: str, feature: str, *others: str) -> None:
        super().__init__(message)
        self.feature = feature
        self.features = [feature, *others]


class GateError(PyscoreError):
    """A monitoring gate is breached, or a closing does not verify. The command itself finished."""

    exit_status = 3


class NotCopiedError(PyscoreError):
    """The warehouse has the run's results, and a copy or a report does not."""

    status = "not_copied"


class ParityError(PyscoreError):
    """The compiled SQL and numpy disagree."""


def outcome_of(error: BaseException) -> tuple[str, int, str]:
    """Return the status, exit status and message of a run that ended in this error."""
    if isinstance(error, PyscoreError):
        return error.status, error.exit_status, str(error)
    if isinstance(error, OSError | MemoryError) or not isinstance(error, Exception):
        return "failed", 1, str(error) or type(error).__name__
    return "failed", 1, f"{type(error).__name__}: {str(error).rstrip('.')}. {OUR_FAULT}"


@contextmanager
def concerning(subject: str) -> Iterator[None]:
    """Say which model or source an error is about."""
    try:
        yield
    except PyscoreError as error:
        error.args = (f"{subject}: {error}",)
        raise


def listing(items: Iterable[object], most: int = 6) -> str:
    """Return items as a list for a message, with text in quotes, cut short after `most`."""
    shown = [f"'{item}'" if isinstance(item, str) else plain(item) for item in items]
    if len(shown) <= most:
        return ", ".join(shown)
    return fragment("{items} and {more:,} more", items=", ".join(shown[:most]), more=len(shown) - most)


def plain(value: object) -> str:
    """Return a value as a person would type it: 3, not 3.0."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(float(value) + 0.0).removesuffix(".0")
    return str(value)


def as_toml_key(name: str) -> str:
    """Return a name as a key of TOML, in quotes if it needs them."""
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known name, or else lists the choices."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1)
    if nearest:
        return fragment("Did you mean '{name}'?", name=by_folded[nearest[0]])
    if not by_folded:
        return fragment("There are none yet.")
    return fragment("Choose from {names}.", names=listing(by_folded.values(), most=30))


def loosely(name: str) -> str:
    """Return a name without what differs between two typings of it: letter case, spacing and Unicode form."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def words_in(name: str) -> list[str]:
    """Split a name into words in lower case, whether they are parted by signs or by capitals."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def find_name(name: str, known: Sequence[str], what: str) -> str:
    """Return a name as `known` spells it, or say that there is no such `what`. An exact match wins over a loose one."""
    if name in known:
        return name
    for fold in (str.casefold, loosely):
        if len(matches := [candidate for candidate in known if fold(candidate) == fold(name)]) == 1:
            return matches[0]
    raise InputError(f"there is no {what} named '{name}'. {suggestion(name, known)}")


def words_of(name: str) -> list[str]:
    """Return the words of a column's name in lower case, whether it is written as `applicant_age` or `ApplicantAge`."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
