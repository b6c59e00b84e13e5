"""What is declared of a view beside its query: its name, grain, role, inputs and comments."""

import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import takewhile
from typing import Literal

from pyscore.compile.key_names import PREFIX
from pyscore.resources import resource

_HEAD = "--"
_OPENINGS = {"start": "Start here. ", "plain": "", "working": "A working step. "}


@dataclass(frozen=True, kw_only=True)
class Declaration:
    """The facts on a view, or on a table of parameters, that hold for every model.

    It stands at the head of the view's .sql file, or else beside the Python that builds the query.
    """

    name: str
    # The view's comment.
    holds: str
    # A `row` view has the source's key and grows with the source. A `summary` does neither.
    grain: Literal["row", "summary"]
    # Users are told to `start` from some views. A `working` one is there for other views, and stays out of the mart.
    role: Literal["start", "plain", "working"] = "plain"
    # Whether the copies for BI tools have it, unless `publish.views` chooses.
    published: bool = True
    # For a `row` view: whether it is costly and short enough to hold, so that a run computes it once for all that are
    # built on it. A run does that for every summary.
    reused: bool = False
    # The model's other views and tables that it may read.
    inputs: Sequence[str] = ()
    # The comments of its columns, but for those that sql/glossary.toml explains.
    columns: Mapping[str, str] = field(default_factory=dict)

    @property
    def is_by_row(self) -> bool:
        """Whether the view grows with the source."""
        return self.grain == "row"

    @property
    def comment(self) -> str:
        """The text of its COMMENT: its role, and then what it holds."""
        return _OPENINGS[self.role] + self.holds

    def column_comment(self, column: str) -> str:
        """Return a column's comment. Numbered columns, such as `hit_2`, share the comment of their stem."""
        stem = column.removeprefix(PREFIX).rstrip("_0123456789")
        return self.columns.get(column) or glossary().get(column) or self.columns.get(stem) or glossary()[stem]


@cache
def declared_in(file: str) -> Declaration:
    """Read the declaration at the head of a file such as "evaluation/deciles". It is TOML, in comment lines."""
    head, _ = _head_and_query(file)
    return Declaration(**tomllib.loads(head))


def declares_a_view(file: str) -> bool:
    """Return whether a file defines a view, and is not only a step in the queries of others."""
    head, _ = _head_and_query(file)
    return head.startswith("name = ")


def query_text(file: str) -> str:
    """Return the SQL of a file in sql/, without its head."""
    return _head_and_query(file)[1]


@cache
def glossary() -> dict[str, str]:
    """Return the comments of the columns that mean the same in several views."""
    return tomllib.loads((resource("sql") / "glossary.toml").read_text(encoding="utf-8"))


@cache
def _head_and_query(file: str) -> tuple[str, str]:
    lines = (resource("sql") / f"{file}.sql").read_text(encoding="utf-8").splitlines(keepends=True)
    head = list(takewhile(lambda line: line.startswith(_HEAD), lines))
    return "".join(line.removeprefix(_HEAD).removeprefix(" ") for line in head), "".join(lines[len(head) :])
