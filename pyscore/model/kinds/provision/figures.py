"""Each loan's losses, its stage by its own data, and its minimums, in numpy."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from pyscore.model.base import Codes, Columns, Flags, Floats
from pyscore.model.distributions import MOST_HAZARD
from pyscore.model.kinds.provision import parts
from pyscore.model.kinds.provision.parts import Scenario, is_set
from pyscore.model.loans import annuity, monthly_probabilities, since, usable

if TYPE_CHECKING:
    from pyscore.model.kinds.provision.model import ProvisionModel


def hazard_of(pd: Floats) -> Floats:
    """Return the cumulative hazard -ln(1 - pd), capped so that a PD of 1 is finite."""
    return -np.log(np.maximum(1 - pd, np.exp(-MOST_HAZARD)))


class Figures:
    """A provision's figures for some loans, computed without SQL.

    An array by month is (loans, months + 1), where month 0 stands for today's arrears. Any other is (loans,). `default`
    holds the cumulative hazards by month, and exposure = drawn + ccf x max(limit - drawn, 0) if a loan revolves.
    """

    def __init__(self, model: "ProvisionModel", columns: Columns, size: int) -> None:
        self._model = model
        self._columns = columns
        self._size = size
        self.values = values = usable(model.values, model.ranges(), columns, size)
        self.left = np.maximum(np.ceil(values["months_left"]), 1)
        self.days = np.maximum(values["days_past_due"], 0)
        self._drawn = np.maximum(values["balance"], 0)
        self._kinds = model.repayment.read(columns, size)
        undrawn = values.get("ccf", np.nan) * np.maximum(values.get("limit", np.nan) - self._drawn, 0)
        undrawn = np.where(self._is_set("cancellable"), 0, undrawn)
        self.exposure = self._drawn + np.select([self._kinds == 3, self._kinds >= 0], [undrawn, 0], np.nan)
        self._months = max(int(np.nan_to_num(self.left).max()), 12 * model.years_shifted, 1)
        self._class = model.classes.read(columns, self.days) if model.classes else np.zeros(size, int)
        self._curves = model.classes.curves(self._months) if model.classes else None
        self.default = self._default_hazards(columns, self._class)

    def _is_set(self, role: str) -> Flags:
        return is_set(self._columns, self._model.flags.get(role), self._size) == 1

    def _survival_hazards(self, cause: str, columns: Columns) -> Floats:
        """Return a survival model's cumulative hazards by month, from each loan's age on."""
        age = np.floor(self.values["age"])
        hazards = self._model.causes[cause].cum_hazards(columns, len(age), self._months, np.nan_to_num(age))
        return np.where(np.isnan(age)[:, None], np.nan, since(hazards, np.zeros((len(age), 1), int)))

    def _default_hazards(self, columns: Columns, classes: Codes) -> Floats:
        """Return the cumulative hazards of default by month."""
        model = self._model
        months = np.arange(self._months + 1)
        if "default" in model.causes:
            return self._survival_hazards("default", columns)
        if model.classes is None or self._curves is None:
            covered = np.minimum(self.left, 12) if model.pd_stops_at_maturity else 12
            return np.outer(hazard_of(self.values["pd"]) / covered, months)
        usual = _by_class(self._curves.default, classes)
        if model.missed_payments is None:
            return usual
        odds = model.missed_payments.odds_ahead(columns, self._size, self.values.get("age"), self._months)
        per_odds, saturation = (table[classes] for table in model.classes.response(self._months))
        return usual[:, :1] + per_odds * odds / (1 + saturation * odds)

    def _prepay_hazards(self) -> Floats:
        if self._curves is not None:
            return _by_class(self._curves.leaving, self._class)
        return self._survival_hazards("prepay", self._columns) if "prepay" in self._model.causes else 0 * self.default

    def _shifted(self, scenario: Scenario) -> Floats:
        """Return the cumulative hazards of default by month under a scenario.

        Each year's conditional PD is shifted on the probit scale, and its monthly hazards are scaled to match.
        """
        steps = np.diff(self.default, prepend=0)
        for year, shift in enumerate(self._model.shifts(scenario)):
            # The first year also takes in month 0, which stands for today's arrears.
            first = 12 * year + 1 if year else 0
            months = steps[:, first : 12 * year + 13]
            whole = months.sum(axis=1, keepdims=True)
            held = np.clip(whole, parts.MIN_SHIFTED, parts.MAX_SHIFTED)
            probit = np.clip(shift.of(-ndtri_exp(-held)), -parts.MAX_PROBIT, parts.MAX_PROBIT)
            months *= np.where(held == whole, -log_ndtr(-probit) / held, 1)
        return np.cumsum(steps, axis=1)

    def _at_stake(self) -> Floats:
        """Return by month the discounted share of today's exposure that a default would find owing.

        That is B(k - 1) (1 + r) / (1 + r)^k over today's balance, and 1 in month 0. Method 1 leaves out the month's
        interest.
        """
        model = self._model
        month = np.arange(self._months + 1)
        kinds = self._kinds[:, None]
        rate = self.values["rate"][:, None] / 12
        left = self.left[:, None]
        is_late = np.append(model.classes.is_late(), False)[self._class] if model.classes else False
        # A late loan that cures is back on the schedule that it had at its last payment.
        missed = np.where(is_late, np.minimum(np.ceil(self.days / 30), parts.MAX_MISSED), 0)[:, None]
        to_run = np.maximum(left - month + 1, 0)
        repaid = (1 + rate) ** -missed
        owed = np.select(
            [kinds == 0, kinds == 1],
            [repaid * annuity(to_run, rate) / annuity(left + missed, rate), repaid * to_run / (left + missed)],
            np.minimum(to_run, 1),
        )
        with_interest = owed * (1 + rate) if model.method > 1 else owed
        return np.where(month == 0, 1, with_interest) / (1 + rate) ** month

    def losses(self) -> dict[str, Floats]:
        """Return the columns of the view `losses`: the PD over twelve months, and two losses for each scenario.

        A loss is the sum over months of P(default in k) x exposure x `_at_stake` x LGD. That of a year counts only the
        defaults that are declared within twelve months.
        """
        month = np.arange(self._months + 1)
        prepay = self._prepay_hazards()
        near = month <= 12 if self._curves is None else self._curves.within_year[self._class]
        is_open = np.clip(self.left[:, None] - month + 1, 0, 1)
        at_stake = self.exposure[:, None] * self._at_stake()
        losses = {"pd_12m": np.zeros(self._size)}
        for number, scenario in enumerate(self._model.scenarios, start=1):
            _, defaults, _ = monthly_probabilities(
                *(np.pad(hazards, ((0, 0), (1, 0))) for hazards in (self._shifted(scenario), prepay))
            )
            lost = defaults * at_stake * np.minimum(scenario.lgd * self.values["lgd"], 1)[:, None]
            losses[f"year_loss_{number}"] = (lost * near).sum(axis=1)
            losses[f"life_loss_{number}"] = lost.sum(axis=1)
            losses["pd_12m"] += scenario.weight * (defaults * is_open * near).sum(axis=1)
        return losses

    def terms(self) -> dict[str, Floats]:
        """Return the columns of the view `loan_terms` that are computed."""
        model = self._model
        is_written_off = self._is_set("written_off")
        is_off = is_written_off | self._is_set("sold")
        is_bad = (
            is_written_off | (self.days > model.default_days) | self._is_set("in_default") | self._is_set("bankrupt")
        )
        if model.classes is not None:
            is_bad |= np.append(model.classes.is_default, False)[self._class]
        is_worse = (self.days > model.late_days) | self._is_set("watchlist")
        stages = {
            name: np.select([is_bad, np.isnan(self.days), is_worse | has_risen], [3, np.nan, 2], 1)
            for name, has_risen in self._rises().items()
        }
        lgd = np.where(is_bad, self._lgd_in_default(), self.values["lgd"])
        return {"exposure": np.where(is_off, 0, self.exposure), "lgd": lgd} | stages | self._minimums(is_off)

    def hazard_of_the_rest(self, hazards: Floats) -> Floats:
        """Return each loan's cumulative hazard over its months left, from hazards by month.

        NaN if those are unknown.
        """
        return hazards[np.arange(self._size), np.nan_to_num(self.left).astype(int)] + 0 * self.left

    def _comparable(self, hazard_of_the_rest: Floats) -> Floats:
        """Return the PD that staging compares: 1 - exp(-hazard x 12 / months left). Method 1 does not annualise it."""
        return -np.expm1(-hazard_of_the_rest * (12 / self.left if self._model.method > 1 else 1))

    def _rises(self) -> dict[str, Flags]:
        """Return, for each column of stages, whether the PD has risen significantly."""
        model = self._model
        if model.sicr is None:
            return {"own_stage": np.zeros(self._size, bool)}
        then = self.values.get("pd_at_origination", np.full(self._size, np.nan))
        if model.at_origination:
            earlier = {
                **self._columns,
                **{name: self._columns[column] for name, column in model.at_origination.items()},
            }
            then = self._comparable(self.hazard_of_the_rest(self._default_hazards(earlier, 0 * self._class)))
        elif model.origination_is_lifelong:
            then = self._comparable(hazard_of(then))
        if model.stages_by_scenario:
            by_scenario = [
                self._comparable(self.hazard_of_the_rest(self._shifted(scenario))) for scenario in model.scenarios
            ]
            pds = {f"own_stage_{number}": pd for number, pd in enumerate(by_scenario, start=1)}
            pds["own_stage"] = np.array([scenario.weight for scenario in model.scenarios]) @ np.array(by_scenario)
        elif "pd" in self.values and not model.pd_stops_at_maturity:
            pds = {"own_stage": self.values["pd"]}
        else:
            pds = {"own_stage": self._comparable(self.hazard_of_the_rest(self.default))}
        needed = np.maximum(model.sicr[0] * then, then + model.sicr[1])
        return {name: (pd > then + parts.SICR_SLACK) & (pd >= needed - parts.SICR_SLACK) for name, pd in pds.items()}

    def _lgd_in_default(self) -> Floats:
        """Return 1 - (1 - lgd) x the share of the recoveries that is still expected after the months in default."""
        lgd = self.values["lgd"]
        counted = (self.days - self._model.default_days - 1) / 30
        given = self.values.get("months_in_default", counted)
        months = np.where(np.isnan(given), counted, given)
        share = np.ones(self._size)
        for first, recoverable in self._model.recoverable:
            share[months >= first] = recoverable
        return lgd + (1 - lgd) * (1 - share)

    def _minimums(self, is_off: Flags) -> dict[str, Floats]:
        """Return Brazil's minimums in money: the incurred loss, and the addition for a usual and a problem asset.

        Over 90 days late, the incurred share is min(start + slope x whole months in default, 1).
        """
        if (table := self._model.minimums) is None:
            return {}
        days = self.days
        balance = np.where(is_off, 0, self._drawn)
        listed = [[rates.incurred, rates.per_month, rates.problem, *rates.performing] for rates in table.rates]
        portfolio = table.portfolio.read(self._columns, self._size)
        start, slope, problem, *bands = np.array([*listed, [np.nan] * 7])[portfolio].T
        months = np.floor(self.values.get("months_in_default", (days - parts.STAGE_3_DAYS - 1) / 30).clip(0))
        bands[0] = np.where(self._is_set("payroll"), table.payroll, bands[0])
        usual = np.select([days <= bound for bound in (*parts.BAND_DAYS, parts.STAGE_3_DAYS)], bands, np.nan)
        is_late = days > parts.STAGE_3_DAYS
        is_bankrupt = self._is_set("bankrupt")
        incurred = np.where(is_late, np.minimum(start + slope * months, 1), 0 * days)
        if_late = np.minimum(slope, 1 - incurred)
        adds_nothing = is_bankrupt | self._is_set("federal_programme")
        return {
            "incurred": balance * np.where(is_bankrupt, 1, incurred),
            "usual_addition": balance * np.where(adds_nothing, 0, np.where(is_late, if_late, usual) + 0 * days),
            "problem_addition": balance * np.where(adds_nothing, 0, np.where(is_late, if_late, problem) + 0 * days),
        }


def _by_class(table: Floats, classes: Codes) -> Floats:
    """Return each loan's row of a table by class, or NaN where its class is unknown."""
    return np.where(classes[:, None] < 0, np.nan, table[classes])
