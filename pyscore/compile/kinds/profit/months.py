"""A chain over the loans and their months, from which the views are cut."""

from functools import partial

from sqlglot import exp

from pyscore.compile import terms
from pyscore.compile.chain import Chain
from pyscore.compile.evaluation import outcome_class
from pyscore.compile.kinds.month_chain import Hazards, MonthChain, gained
from pyscore.compile.loans import annuity, loan
from pyscore.compile.syntax import Node, formula
from pyscore.compile.views import Compiled
from pyscore.model.base import InputType
from pyscore.model.kinds.profit import ProfitModel


class LoanChain(MonthChain):
    """A chain over a profit model's loans, whose months count from each loan's start."""

    def __init__(
        self, model: ProfitModel, compiled: Compiled, more: dict[str, InputType] | None = None, curves: bool = True
    ) -> None:
        self._model = model
        inputs = model.scoring_inputs() if curves else model.value_inputs()
        super().__init__(
            compiled, Chain.on_source(compiled, model.source, inputs | (more or {})), model.values, model.ranges()
        )
        self.chain.add(
            "monthly", {":r": formula("$x / 12", x=loan("rate")), ":f": formula("$x / 12", x=loan("funding_rate"))}
        )
        self.chain.define(
            "payment", formula("$amount / $annuity", amount=loan("amount"), annuity=annuity(loan("term"), loan("r")))
        )
        self.add_curves(model.causes() if curves else {})

    def has_ended(self) -> Node:
        """Return the condition that a loan is known to have defaulted or been prepaid."""
        endings = self._model.endings().values() if self._model.optional_inputs() else []
        conditions = [formula("$x = 1", x=outcome_class(ending, terms.value_of(ending.column))) for ending in endings]
        return formula("COALESCE($ended, FALSE)", ended=exp.or_(*conditions)) if conditions else formula("1 = 0")

    def add_months(self) -> None:
        """Give each loan a row for each month of its term, with the balance `owed` at the month's start."""
        months = formula("UNNEST(RANGE(1, CAST(COALESCE($term, 0) AS BIGINT) + 1))", term=loan("term"))
        self.chain.define("period", months)
        left = formula("$term - $k + 1", term=loan("term"), k=loan("period"))
        self.chain.define(
            "owed", formula("$payment * $annuity", payment=loan("payment"), annuity=annuity(left, loan("r")))
        )

    def monthly_hazards(self) -> Hazards:
        """Add and return each cause's cumulative hazard at the start and the end of the month."""
        start, end = (formula("CAST($k - $back AS DOUBLE)", k=loan("period"), back=back) for back in (1, 0))
        return {
            cause: (self.cum_hazard(cause, start, "before"), self.cum_hazard(cause, end, "after"))
            for cause in ("default", "prepay")
        }

    def since(self, hazards: Hazards, month: Node, then: dict[str, Node]) -> Hazards:
        """Return the hazards of a loan that is known to be active after `month`, when they stood at `then`."""

        def own(cause: str, back: int) -> Node:
            return gained(
                hazards[cause][1 - back], formula("$k - $back", k=loan("period"), back=back), month, then[cause]
            )

        return {cause: (own(cause, 1), own(cause, 0)) for cause in hazards}

    def add_flows(self, hazards: Hazards, label: str) -> dict[str, Node]:
        """Add and return the month's probabilities, and the cash that it is expected to bring."""
        made = self.add_probabilities(hazards, label)
        step = partial(self.step, label)
        if self._model.method == "marginal":
            weights = {"on_payment": "EXP(-$d1)", "on_balance": "0e0", "on_interest": "EXP(-$e1) - 1e0"}
        else:
            weights = {
                "on_payment": "$active",
                "on_balance": "$prepays * (1e0 + $fee) + $defaults * (1e0 - $lgd)",
                "on_interest": "$prepays",
            }
        made |= step(
            "weights",
            **{name: formula(text, fee=loan("prepay_fee"), lgd=loan("lgd"), **made) for name, text in weights.items()},
        )
        cash = "$on_payment * $payment + ($on_balance + $on_interest * $r) * $owed"
        return made | step("cash", cash=formula(cash, payment=loan("payment"), r=loan("r"), owed=loan("owed"), **made))

    def monthly_cost(self, flows: dict[str, Node]) -> Node:
        """Return the cost of servicing that a month is expected to have: it is paid if the loan starts it active."""
        return formula("$cost * ($active + $defaults + $prepays)", cost=loan("monthly_cost"), **flows)

    def cost_at_start(self, monthly: Node) -> Node:
        """Return a month's cost discounted to the loan's start. The first month also bears the opening cost."""
        # A product, so that a missing cost makes every month NULL. A sum over the months would skip the first alone.
        text = "$monthly / POWER(1e0 + $f, $k) + $opening * CASE WHEN $k = 1 THEN 1e0 ELSE 0e0 END"
        return formula(text, monthly=monthly, f=loan("f"), k=loan("period"), opening=loan("opening_cost"))
