"""How a column's values number the periods."""

from typing import Literal

from pyscore.model.base import InputType, Record


class Calendar(Record):
    """Dates and codes such as 202403 count in months. Consecutive periods are `step` apart."""

    column: str
    form: Literal["date", "yyyymm", "yyyymmdd", "number"]
    step: int = 1

    @property
    def input(self) -> InputType:
        return "date" if self.form == "date" else "number"

    def label(self, number: int) -> str:
        return str(number) if self.form == "number" else f"{number // 12}-{number % 12 + 1:02}"
