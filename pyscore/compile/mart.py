"""The schema `mart`: each summary view once, for all the models that have it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import reduce

from sqlglot import exp

from pyscore.compile import syntax
from pyscore.compile.outline import Outline

MODEL_COLUMN = "model"


@dataclass(frozen=True)
class Mart:
    """The summary views of all models. `members` has, for each view's name, the models that have it."""

    members: dict[str, list[Outline]] = field(default_factory=dict)

    @classmethod
    def of(cls, models: Iterable[Outline]) -> "Mart":
        """Collect the models' summaries, without the working steps."""
        mart = cls()
        for model in models:
            for view in model.summaries:
                mart.members.setdefault(view, []).append(model)
        return mart

    def query(self, view: str) -> exp.Query:
        """Stack the models' views of this name by column name, with each one's model in front.

        A column that one kind of model lacks is NULL in its rows.
        """
        parts: list[exp.Query] = [
            syntax.select(
                [syntax.named(syntax.constant(member.name), MODEL_COLUMN), exp.Star()], syntax.table(member.name, view)
            )
            for member in self.members[view]
        ]
        return reduce(lambda upper, lower: exp.Union(this=upper, expression=lower, distinct=False, by_name=True), parts)

    def comments(self, view: str, of_members: Iterable[dict[str, str]]) -> tuple[str, dict[str, str]]:
        """Return the comment on a view of the mart, and those on its columns, given those of its members' columns."""
        columns = {MODEL_COLUMN: "The model. Filter or group by it: two models' rows do not add up."}
        for member_columns in of_members:
            columns = member_columns | columns
        return f"{self.members[view][0].summaries[view]} For all models.", columns
