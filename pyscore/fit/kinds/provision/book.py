"""What a provision is assembled from."""

from dataclasses import dataclass

from pyscore.fit.kinds.profit import Loans
from pyscore.model.calendar import Calendar
from pyscore.settings.kinds.provision import Minimums
from pyscore.settings.sources import ObservationSettings


@dataclass(frozen=True)
class Recoveries:
    """A new default's mean LGD, and by months in default the open workouts and their LGD."""

    lgd: float
    in_default: list[tuple[int, int, float | None]]
    # None if a workout cannot be matched with a closing: it lacks the loan's key, or a date.
    defaulted_on: Calendar | None


@dataclass(frozen=True)
class OpenLoans(Loans):
    """The loans to provide for, and what the project shows about them.

    With `as_of`, the table holds the ledger's latest period.
    """

    shipped_minimums: Minimums
    as_of: Calendar | None
    # By model, its features that change over an account's life.
    moving: dict[str, list[str]]
    # By role, a ledger's columns that should fall from month to month, and do not.
    constant: dict[str, str]
    # The behaviour scores that the source reads, each with the observations that it was fitted on.
    scores: dict[str, ObservationSettings]
    recoveries: Recoveries | None
    # The project's sources of workouts.
    workouts: list[str]
