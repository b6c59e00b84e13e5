"""The kind `profit`: each loan's expected profit, loss and price."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pyscore.settings.base import Positive, Probability, Values
from pyscore.settings.model import ModelSettings


class ProfitSettings(ModelSettings):
    """The terms of the loans, and the models of how they end.

    For a loan's input, text names a column and a number holds for every loan.
    """

    source: str = Field(description="The source with a row per loan. It needs the features of the survival models.")
    amount: str | float = Field(description="The sum that was lent, as a column or a number.")
    term: str | float = Field(description="The loan's length in whole months, as a column or a number.")
    rate: str | float = Field(
        description="The loan's annual nominal interest rate as a fraction, in a column or as a number."
    )
    funding_rate: str | float = Field(
        description="The lender's annual nominal cost of funds as a fraction, in a column or as a number. Cash flows "
        "are discounted at it."
    )
    lgd: str | float = Field(1.0, description="The share of the balance that a default loses, as a column or a number.")
    prepay_fee: str | float = Field(
        0.0, description="The share of the balance that is charged on early repayment, as a column or a number."
    )
    opening_cost: str | float = Field(0.0, description="What it costs to grant a loan, as a column or a number.")
    monthly_cost: str | float = Field(
        0.0, description="What it costs to service a loan in each month that it starts open, as a column or a number."
    )
    collected: str | None = Field(
        None,
        description="The column of all cash that a loan has brought so far, with fees and net recoveries. Without it, "
        "realised profit is the contract's cash under the assumed `lgd`.",
    )
    score_model: str | None = Field(
        None,
        description="The model by whose cut-offs `strategy` goes, such as a scorecard with the same key. By default it "
        "is the `default_model`.",
    )
    age: str | None = Field(
        None,
        description="The column of months that each loan has run; by default, the default model's. Without one, loans "
        "are valued as at their start.",
    )
    default_model: str = Field(description="The survival model of the months to default.")
    prepay_model: str | None = Field(
        None,
        description="The survival model of the months to early repayment. Without one, no loan is expected to prepay.",
    )
    method: Literal["competing", "marginal"] = Field(
        "competing",
        description="How the two curves give cash flows: as competing risks, or by Stepanova and Thomas's marginal "
        "formula, which recovers nothing.",
    )
    target_ratio: Annotated[float, Field(gt=0, lt=1)] | None = Field(
        None, description="The share of the maximum profit that a loan's `target_rate` is to earn."
    )
    max_rate: Positive = Field(
        1.0, description="The highest annual rate accepted. A higher one is taken for a percentage, and refused."
    )
    cutoff: Probability | None = Field(
        None, description="The PD from which deciding by risk declines a loan. By default it is the default model's."
    )
    prepaid: Values | None = Field(
        None,
        description="With no `prepay_model`, the values of the default model's `event` that mean an early repayment.",
    )
    time_in_months: bool = Field(
        False,
        description="Confirms that the survival models count in months, where their times look too long or too short "
        "for that.",
    )

    def counts_if_written(self) -> tuple[str, ...]:
        return ("lgd",)

    def is_assembled(self) -> bool:
        return True

    def models_needed(self) -> list[str]:
        return list(dict.fromkeys([*self.curve_models(), *filter(None, [self.score_model])]))

    def curve_models(self) -> list[str]:
        """Return the survival models by which a loan ends."""
        return [self.default_model, *filter(None, [self.prepay_model])]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.default_model == self.prepay_model:
            raise ValueError("`default_model` and `prepay_model` are the same model. Name two, or only the first.")
        if self.prepaid is not None and self.prepay_model is not None:
            raise ValueError("`prepay_model` already says which loans were prepaid. Remove `prepaid`.")
        if self.written("prepay_fee") and (self.method == "marginal" or self.prepay_model is None):
            raise ValueError('`prepay_fee` needs a `prepay_model` and `method = "competing"`. Set those, or remove it.')
        return self

    def models_copied(self) -> dict[str, bool]:
        """Return its curves' models. With no `cutoff` of its own, it takes that of the default model."""
        return super().models_copied() | {self.default_model: self.cutoff is None}
