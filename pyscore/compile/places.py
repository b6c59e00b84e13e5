"""Where sources, views and stored tables stand in a warehouse."""

from dataclasses import dataclass

SOURCE_SCHEMA = "source"
STORE_SCHEMA = "pyscore"
CLOSINGS = "closings"
TOTALS = "closing_totals"
# The stored tables that hold a provision's books: each closing's loans, and a row of its totals.
BOOKS = (CLOSINGS, TOTALS)
SCORE_MACRO = "score"
# Ends the comment of every object that pyscore makes. Nothing without it is ever dropped or replaced.
OWNERSHIP_MARK = " [pyscore]"
Address = tuple[str, str]


@dataclass(frozen=True)
class Place:
    """A version of a model, and the schema that its views go into."""

    model: str
    version: int
    schema: str

    def stored(self, what: str) -> Address:
        """Return the address of one of this version's tables in the store. The books belong to no one version."""
        return STORE_SCHEMA, f"{self.model}_{what}" if what in BOOKS else f"{self.model}_v{self.version}_{what}"

    @property
    def fit_rows(self) -> Address:
        """The address of the table that has each row's sample and risk at the fit."""
        return self.stored("rows")
