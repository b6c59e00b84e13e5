"""A portfolio's classes, and which of them are in default."""

from pyscore.errors import InputError, find_name, listing, plain
from pyscore.findings import Finding
from pyscore.fit.kinds.vortex.history import History
from pyscore.messages import Message, fragment
from pyscore.model.kinds.vortex.model import EXIT, IN_DEFAULT
from pyscore.model.ratings import is_default, on_the_scale
from pyscore.settings.kinds.vortex import VortexSettings

MOST_STATES = 50
MOST_SEGMENTS = 50
_DEFAULT_FROM_DAYS = 90


def states_of(settings: VortexSettings, history: History | None) -> list[str]:
    """Return the classes, as listed or as seen, after checking that they cover the snapshots."""
    listed = settings.given.states if settings.given else settings.states
    seen = [] if history is None else history.states
    if settings.groups is not None:
        if stray := [code for code in seen if code not in settings.groups]:
            raise InputError(f"the codes {listing(stray)} are in none of the `groups`. Add each to one, or to `exit`.")
        listed = listed or [group for group in settings.groups if group != EXIT]
    if listed is not None:
        states = [plain(state) for state in listed]
    else:
        states = history.book.class_labels() if history and history.book.classes else seen
    if len(states) > MOST_STATES:
        raise InputError(
            f"there are {len(states):,} states; the limit is {MOST_STATES}. Gather them in `groups`, "
            "or for days use `days_past_due`."
        )
    if history is not None and len(history.segments) > MOST_SEGMENTS:
        raise InputError(
            f"`by` makes {len(history.segments):,} segments; the limit is {MOST_SEGMENTS}. Band it in a query."
        )
    if taken := [state for state in states if state in (EXIT, IN_DEFAULT) or states.count(state) > 1]:
        raise InputError(
            f"the state '{taken[0]}' is listed twice or has a reserved name. "
            "An account exits by having no more snapshots, so drop rows that only say so."
        )
    if unlisted := [state for state in seen if state not in states]:
        raise InputError(
            f"the snapshots have the classes {listing(unlisted)}, but `states` has {listing(states, 12)}. Add them."
        )
    return states


def default_states_of(settings: VortexSettings, history: History | None, states: list[str]) -> list[str]:
    """Return the classes in default: as set, or else a rating of default, or days past due from 90 on."""
    if settings.default_states is not None:
        return [find_name(plain(state), states, "class") for state in settings.default_states]
    if history is None or history.book.classes is None:
        return [state for state in states if is_default(state)] if on_the_scale(states) else []
    labels = history.book.class_labels()
    return [
        label
        for label, low in zip(labels[1:], history.book.classes, strict=True)
        if low + 1 >= _DEFAULT_FROM_DAYS and label in states
    ]


def on_the_default_classes(settings: VortexSettings, history: History, default_states: list[str]) -> list[Finding]:
    """Say which classes of days past due count as default, unless they start just after 90 days or are set."""
    bounds = history.book.classes
    if (
        bounds is None
        or settings.default_states is not None
        or (_DEFAULT_FROM_DAYS in bounds and _DEFAULT_FROM_DAYS - 1 not in bounds)
    ):
        return []
    if _DEFAULT_FROM_DAYS - 1 in bounds:
        default_classes = Message(
            "default_classes",
            "the default classes are {classes}: 90 days or more. Set `default_states` for others.",
            classes=listing(default_states) or fragment("none"),
        )
        return [Finding.note(default_classes)]
    split = history.book.class_labels()[sum(bound < _DEFAULT_FROM_DAYS for bound in bounds)]
    class_straddles_default = Message(
        "class_straddles_default",
        "the default classes are {classes}, which leaves out the accounts past 90 days in '{state}'. Add 90 to "
        "`classes`, or set `default_states`.",
        classes=listing(default_states) or fragment("none"),
        state=split,
    )
    return [Finding.warning(class_straddles_default)]
