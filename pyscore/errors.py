"""The errors that users see, and the wording they share."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager


class PyscoreError(Exception):
    """A failure that has a message for the user."""

    exit_status = 1


class InputError(PyscoreError):
    """Bad data or settings. The message names the cause and the mend."""

    exit_status = 2


class FeatureError(InputError):
    """A fit that would go through without `feature`."""

    def __init__(self, message: str, feature: str) -> None:
        super().__init__(message)
        self.feature = feature


class GateError(PyscoreError):
    """A monitoring gate is breached. The run itself finished."""

    exit_status = 3


class ParityError(PyscoreError):
    """The compiled SQL and numpy disagree."""


@contextmanager
def concerning(subject: str) -> Iterator[None]:
    """Say which model or source an error is about."""
    try:
        yield
    except PyscoreError as error:
        error.args = (f"{subject}: {error}",)
        raise


def listing(items: Iterable[object], most: int = 6) -> str:
    """Quoted items, cut short after `most`."""
    shown = [f"'{item}'" if isinstance(item, str) else plain(item) for item in items]
    rest = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def plain(value: object) -> str:
    """A value as a person would type it: 3, not 3.0."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(float(value) + 0.0).removesuffix(".0")
    return str(value)


def suggestion(name: str, known: Iterable[str]) -> str:
    """The nearest known name, or else the choices."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    return f"Choose from {listing(by_folded.values(), most=30)}." if by_folded else "There are none yet."


def find_name(name: str, known: Sequence[str], what: str) -> str:
    """`name` as `known` spells it. Letter case is ignored, as it is in SQL."""
    if name in known:
        return name
    for candidate in known:
        if candidate.casefold() == name.casefold():
            return candidate
    raise InputError(f"there is no {what} named '{name}'. {suggestion(name, known)}")
