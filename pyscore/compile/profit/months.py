"""A chain over the loans and their months, from which the views are cut."""

from sqlglot import exp

from pyscore.compile import terms
from pyscore.compile.chain import Chain
from pyscore.compile.survival import clock as timing
from pyscore.compile.survival.hazards import hazard_sql
from pyscore.compile.trees import LEAST_EXPONENT, Node, column, constant, formula, named
from pyscore.compile.views import Compiled
from pyscore.model.base import InputType
from pyscore.model.laws import MOST_HAZARD
from pyscore.model.profit import TINY_RATE, ProfitModel, Range

Hazards = dict[str, tuple[Node, Node]]
_ANNUITY = (
    "CASE WHEN ABS($r) < $tiny THEN $n * (1e0 - ($n + 1) * $r / 2 * (1e0 - ($n + 2) * $r / 3 * (1e0 - ($n + "
    "3) * $r / 4))) "
    "ELSE (1e0 - POWER(1e0 + $r, -$n)) / $r END"
)
_SINCE = "CASE WHEN $k <= $from THEN 0e0 WHEN $h >= $most THEN $most WHEN $h < $then THEN 0e0 ELSE $h - $then END"


def annuity(months: Node, rate: Node) -> Node:
    """What a payment of 1 a month is worth. Near a rate of zero the formula cancels, and its series takes over."""
    return formula(_ANNUITY, n=months, r=rate, tiny=TINY_RATE)


def within(value: Node, allowed: Range) -> Node:
    whole = " AND $x = FLOOR($x)" if allowed.whole else ""
    return formula(f"$x >= $low AND $x <= $high{whole}", x=value, low=allowed.low, high=allowed.high)


def loan(name: str) -> exp.Column:
    return column(f":{name}")


class LoanChain:
    """A chain over the loans, then over their months. An unusable input is NULL, and so is all that needs it."""

    def __init__(
        self, model: ProfitModel, compiled: Compiled, more: dict[str, InputType] | None = None, curves: bool = True
    ) -> None:
        self._model, self._compiled = model, compiled
        inputs = model.scoring_inputs() if curves else model.value_inputs()
        self.chain = Chain.on_source(compiled, model.source, inputs | (more or {}))
        usable = {}
        for role, origin in model.values.items():
            value = terms.value_of(origin) if isinstance(origin, str) else constant(origin)
            is_usable = within(value, model.ranges()[role])
            usable[f":{role}"] = (
                formula("CASE WHEN $ok THEN $x END", ok=is_usable, x=value) if isinstance(origin, str) else value
            )
        self.chain.add("usable", usable)
        self.chain.add(
            "monthly", {":r": formula("$x / 12", x=loan("rate")), ":f": formula("$x / 12", x=loan("funding_rate"))}
        )
        self.chain.define(
            "payment", formula("$amount / $annuity", amount=loan("amount"), annuity=annuity(loan("term"), loan("r")))
        )
        self.hazards = {
            name: hazard_sql(cause.hazard, compiled, f"{name} ") for name, cause in model.causes().items() if curves
        }
        for hazard in self.hazards.values():
            hazard.add_parameters(self.chain)

    def on_clock(self, cause: str, time: Node | float) -> Node | float:
        term = self._model.causes()[cause].clock.term
        return timing.on_clock(time, timing.usable_term(terms.value_of(term)) if term else None)

    def cum_hazard(self, cause: str, month: Node, label: str) -> Node:
        """Zero at month 0: an event at time 0 falls in the first month."""
        if cause not in self.hazards:
            return constant(0.0)
        scaled = self.on_clock(cause, month)
        assert isinstance(scaled, Node)
        hazard = self.hazards[cause].cum_hazard(self.chain, self.chain.define(f"{cause} time {label}", scaled), label)
        return self.chain.define(
            f"{cause} {label}", formula("CASE WHEN $k = 0 THEN 0e0 ELSE $h END", k=month, h=hazard)
        )

    def add_months(self) -> None:
        months = formula("UNNEST(RANGE(1, CAST(COALESCE($term, 0) AS BIGINT) + 1))", term=loan("term"))
        self.chain.define("period", months)
        left = formula("$term - $k + 1", term=loan("term"), k=loan("period"))
        self.chain.define(
            "owed", formula("$payment * $annuity", payment=loan("payment"), annuity=annuity(left, loan("r")))
        )

    def monthly_hazards(self) -> Hazards:
        """Each cause's cumulative hazard at the start and the end of the month."""
        start, end = (formula("CAST($k - $back AS DOUBLE)", k=loan("period"), back=back) for back in (1, 0))
        return {
            cause: (self.cum_hazard(cause, start, "before"), self.cum_hazard(cause, end, "after"))
            for cause in ("default", "prepay")
        }

    def since(self, hazards: Hazards, month: Node, then: dict[str, Node]) -> Hazards:
        """For a loan known to be active after `month`, when its cumulative hazards were `then`."""

        def gained(cause: str, back: int) -> Node:
            parts = {"k": formula("$k - $back", k=loan("period"), back=back), "from": month, "then": then[cause]}
            return formula(_SINCE, h=hazards[cause][1 - back], most=MOST_HAZARD, **parts)

        return {cause: (gained(cause, 1), gained(cause, 0)) for cause in hazards}

    def add_flows(self, hazards: Hazards, label: str) -> dict[str, Node]:
        """The month's chances, and the cash that it is expected to bring."""

        def step(name: str, **columns: Node) -> dict[str, Node]:
            self.chain.add(f"{label} {name}", {f":{label} {each}": node for each, node in columns.items()})
            return {each: loan(f"{label} {each}") for each in columns}

        (d0, d1), (e0, e1) = hazards["default"], hazards["prepay"]
        made = step("hazards", d0=d0, d1=d1, e0=e0, e1=e1)
        active = "CASE WHEN $d + $e > $most THEN 0e0 ELSE EXP(-($d + $e)) END"
        made |= step(
            "activity",
            was_active=formula(active, d=made["d0"], e=made["e0"], most=-LEAST_EXPONENT),
            active=formula(active, d=made["d1"], e=made["e1"], most=-LEAST_EXPONENT),
            both=formula("($d1 - $d0) + ($e1 - $e0)", **made),
        )
        split = (
            "CASE WHEN $both <= 0 OR ABS($after - $before) < 1e-100 THEN 0e0 * $both "
            "ELSE ($was_active - $active) / $both * ($after - $before) END"
        )
        made |= step(
            "endings",
            defaults=formula(split, before=made["d0"], after=made["d1"], **made),
            prepays=formula(split, before=made["e0"], after=made["e1"], **made),
        )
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

    def finish(self, **results: Node) -> exp.Query:
        return self.chain.finish([*self._compiled.keys(), *map(named, results.values(), results)])
