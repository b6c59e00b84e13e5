"""`close`, `void`, `restate` and `verify`: booking a month-end's provisions, correcting them and re-performing them."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date

from pyscore.errors import InputError, find_name, listing
from pyscore.plans.steps import Booking, Request
from pyscore.progress import Progress
from pyscore.runs.books.archive import Archive
from pyscore.runs.books.bookkeeper import provisions_of
from pyscore.runs.books.verification import Verified, unrecorded_dates, verified
from pyscore.runs.results import RunResult
from pyscore.runs.stored_models import read_store
from pyscore.runs.transaction import run
from pyscore.settings.project import ProjectSettings
from pyscore.warehouse.books.doubts import doubts_on_the_books
from pyscore.warehouse.books.record import Books, read_entries


def close(
    project: ProjectSettings,
    on: date,
    models: Collection[str],
    progress: Progress,
    *,
    replace: bool,
    same_version: bool,
    restate: bool,
    note: str | None,
) -> RunResult:
    """Book the named provisions, or else all of them, on a date."""
    if same_version and not replace:
        raise InputError("--same-version is for a month that is closed again. Add --replace, or leave it out.")
    booking = Booking(
        _chosen(project, models), closes=on, replace=replace, same_version=same_version, restate=restate, note=note
    )
    if remote := [model for model in booking.models if project.engine_of(project.models[model].source)]:
        raise InputError(
            f"the loans of '{remote[0]}' stay on their engine, and closings are kept in the warehouse. "
            "Set `copy = true` on their source, and run `pyscore build`."
        )
    return run(project, Request("close", booking=booking), progress)


def void(
    project: ProjectSettings, on: date, why: str, models: Collection[str], progress: Progress, *, restate: bool
) -> RunResult:
    """Withdraw a date's closings, and keep their rows. No file is read again."""
    if not why.strip():
        raise InputError("a void closing keeps its reason for the auditors. Give one with --why.")
    booking = Booking(_chosen(project, models), voids=on, restate=restate, note=why)
    return run(project, Request("void", booking=booking), progress)


def restate(project: ProjectSettings, models: Collection[str], note: str | None, progress: Progress) -> RunResult:
    """Recompute the closings that rest on a superseded one, each from the version and the inputs that it stored."""
    booking = Booking(_chosen(project, models), restate=True, note=note)
    return run(project, Request("restate", booking=booking), progress)


def _chosen(project: ProjectSettings, models: Collection[str]) -> list[str]:
    if not (provisions := provisions_of(project)):
        raise InputError('pyscore.toml has no model with `kind = "provision"`, so there are no books. Add one.')
    return list(dict.fromkeys(find_name(model, provisions, "provision") for model in models)) or provisions


@dataclass(frozen=True)
class Verification:
    """Each closing that was re-performed, and a sentence on each way in which the books differ."""

    closings: list[Verified]
    differences: list[str]


def verify(project: ProjectSettings, on: date | None, models: Collection[str], progress: Progress) -> Verification:
    """Re-perform the closings of a date or of all, from the warehouse alone, which is only read."""
    closings = []
    differences = []
    with read_store(project) as (_, store):
        entries = read_entries(store)
        if not (booked := list({entry.model.casefold(): entry.model for entry in entries}.values())):
            raise InputError("nothing has been closed, so there is nothing to verify. Run `pyscore close`.")
        for name in dict.fromkeys(find_name(model, booked, "provision with closings") for model in models) or booked:
            archive = Archive(books := Books(store, name))
            chosen = [entry for entry in books.entries if on in (None, entry.closed_on)]
            closings += [verified(archive, entry) for entry in progress.track(chosen, f"Verifying {name}")]
            unrecorded = [day for day in unrecorded_dates(books) if on in (None, day)]
            differences += [f"{name}, {day}: the books hold loans of that date, and no closing." for day in unrecorded]
            for finding in doubts_on_the_books(books):
                progress.found(name, finding)
    if not closings and not differences:
        dates = sorted({entry.closed_on for entry in entries}, reverse=True)
        raise InputError(f"there is no closing of {on}. Choose from {listing(dates, 12)}.")
    differing = [closing for closing in closings if closing.difference]
    return Verification(
        closings,
        [*(f"{closing.model}, {closing.closed_on}: {closing.difference}." for closing in differing), *differences],
    )
