"""The rows that a model of good against bad learns from, and the ways of changing them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pyscore.errors import InputError
from pyscore.findings import Finding
from pyscore.fit.data.outcome import read_outcome, require_both_classes
from pyscore.fit.data.table import Table, find_column, read_weights, require_numbers
from pyscore.fit.data.weighting import are_sampling_weights
from pyscore.fit.regression.account_errors import read_accounts
from pyscore.fit.regression.steps import training_rows
from pyscore.fit.regression.terms import Training
from pyscore.model.base import Codes, Flags, Floats
from pyscore.model.decisions import Outcome, Population
from pyscore.settings.kinds.binary import BinarySettings

# The largest population that numpy's hypergeometric sampler takes.
_MOST_DRAWS = 10**9 - 1


@dataclass(frozen=True)
class Sample:
    """A table with a class and a weight for every row. A row is trained on if its weight is positive.

    `roles` says what the columns that cannot be features are used as.
    """

    table: Table
    roles: dict[str, str]
    classes: Floats | None
    weights: Floats
    # The factor in each weight that is a reweighting and not a count of rows. None if the weights are only counts.
    multipliers: Floats | None = None
    accounts: Codes | None = None
    # Whether the source's weights are sampling weights.
    is_sampled: bool = False

    @cached_property
    def training(self) -> Training:
        """The rows of positive weight."""
        training = Training.at(self.weights > 0, self.weights, self.classes, self.accounts)
        return replace(training, multipliers=training.of(self.multipliers)) if self.is_sampled else training

    @property
    def has_true_likelihood(self) -> bool:
        """Whether the rows are independent and not reweighted, as a likelihood-ratio test needs."""
        return self.multipliers is None and self.accounts is None

    @property
    def bad_rate(self) -> float:
        """The weighted share of bads among the training rows."""
        totals = self.training.totals
        return totals.events / totals.n

    def multiplied(self, factors: Floats) -> Self:
        """Return the sample with each weight multiplied by a factor that counts as no further evidence."""
        multipliers = factors if self.multipliers is None else factors * self.multipliers
        return replace(self, weights=self.weights * factors, multipliers=multipliers)

    def by_class(self, per_good: float, per_bad: float) -> Self:
        """Return the sample with the good and the bad rows' weights multiplied by these factors.

        An inferred outcome may be part good and part bad, and then each part is multiplied.
        """
        assert self.classes is not None
        factors = np.nan_to_num(per_good + (per_bad - per_good) * self.classes)
        classes = np.divide(self.classes * per_bad, factors, out=self.classes.copy(), where=self.is_mixed)
        return replace(self.multiplied(factors), classes=classes)

    @property
    def is_mixed(self) -> Flags:
        """Flags the rows whose inferred outcome is part good and part bad."""
        assert self.classes is not None
        return (self.classes > 0) & (self.classes < 1)

    def draw_order(self, features: list[str]) -> Codes:
        """Return the training rows in an order that does not depend on the file's, for drawing from."""
        order = self.table.order_of([*features, *self.roles])
        return order[self.weights[order] > 0]

    def drawn(self, order: Codes, shares: tuple[float, float], replacing: bool, random: np.random.Generator) -> Self:
        """Return a random sample of these shares of the good and of the bad rows, as new weights.

        Whole counts are drawn from as repeated rows. A row of mixed class is not drawn, but weighted by the shares.
        """
        assert self.classes is not None
        order = order[self.weights[order] > 0]
        thinned = self.by_class(*shares)
        weights = thinned.weights * self.is_mixed
        for rows, share in zip((order[self.classes[order] == 0], order[self.classes[order] == 1]), shares, strict=True):
            class_weights = self.weights[rows]
            are_counts = not self.is_sampled and np.all(class_weights == np.round(class_weights))
            counts = class_weights if are_counts and class_weights.sum() <= _MOST_DRAWS else np.ones(len(rows))
            size = max(round(share * counts.sum()), 1)
            taken = (
                random.multinomial(size, counts / counts.sum())
                if replacing
                else random.multivariate_hypergeometric(counts.astype(int), size)
            )
            weights[rows] = taken * class_weights / counts
        return replace(self, weights=weights, classes=thinned.classes)


@dataclass(frozen=True)
class Observed:
    """The source as it is, before any change to the sample.

    `known` flags the rows with an outcome, and `weights` has the test rows' too.
    """

    sample: Sample
    outcome: Outcome | None
    weight: str | None
    known: Flags
    weights: Floats
    population: Population | None
    findings: list[Finding]


def observe(settings: BinarySettings, table: Table) -> Observed:
    """Read and check a table's outcome, weights and accounts, and pick its training rows."""
    weight = find_column(table, settings.weight) if settings.weight else None
    roles = {weight: "the weight"} if weight else {}
    outcome = None
    classes = None
    known = np.ones(table.size, bool)
    if settings.target is not None:
        target = find_column(table, settings.target)
        if settings.origin is None:
            outcome, classes = read_outcome(table, target, settings.bad, settings.good)
        else:
            outcome = Outcome(column=target, input="number", bad=[], good=[], above=settings.origin.threshold)
            classes = outcome.read(require_numbers(table, target, "with `origin`, the target"))
        known = ~np.isnan(classes)
        roles[target] = "the target"
    if settings.measurement_error is not None:
        roles |= {find_column(table, replicate): "a replicate" for replicate in settings.measurement_error.replicates}
    if settings.account is not None:
        roles[find_column(table, settings.account)] = "the account"
    weights = read_weights(table, weight, known)
    rows = training_rows(table, known, weights)
    sample = Sample(
        table, roles, classes, weights if rows.all() else weights * rows, None, read_accounts(table, settings.account)
    )
    if outcome is not None:
        require_both_classes(outcome.column, sample.training.totals.events, sample.training.totals.n)
    if settings.population_rate is not None and outcome is None:
        raise InputError("`population_rate` corrects the sample's bad rate, which needs a `target`. Set one.")
    population = Population.of(settings.population_rate, sample.bad_rate) if settings.population_rate else None
    is_sampled, findings = are_sampling_weights(settings, sample.training) if weight else (False, [])
    if is_sampled:
        sample = replace(sample, multipliers=weights, is_sampled=True)
    return Observed(sample, outcome, weight, known, weights, population, findings)
