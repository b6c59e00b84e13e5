"""Reads and checks how long each row was observed, and how it ended."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pyscore.errors import InputError
from pyscore.findings import Finding, are_few
from pyscore.fit.data.outcome import read_outcome
from pyscore.fit.data.table import Table, find_column, input_type, read_column, read_weights, require_numbers
from pyscore.fit.data.weighting import are_sampling_weights
from pyscore.fit.kernels.sorting import in_order_of
from pyscore.fit.regression.steps import choose_training
from pyscore.fit.regression.terms import Training
from pyscore.messages import Message
from pyscore.model.base import Codes, Flags, Floats
from pyscore.model.decisions import Population
from pyscore.model.edges import tied
from pyscore.model.kinds.survival.clock import Clock, Strata, distinct_rows, on_clock
from pyscore.model.kinds.survival.hazards import Gaps
from pyscore.settings.kinds.survival import SurvivalRegressionSettings, SurvivalSettings

MOST_STRATA = 500
# A model keeps this many stretches with no row at risk, each longer than `_SHORTEST_GAP` of the last time.
_MOST_GAPS = 3
_SHORTEST_GAP = 0.002


@dataclass(frozen=True)
class Spells:
    """Rows at risk for entry < t <= time. With no entry, a row is at risk at time 0 too."""

    entry: Floats | None
    time: Floats
    event: Flags
    weights: Floats
    stratum: Codes
    # Where it is set, an event is known only to have come after this and by `time`.
    event_after: Floats | None = None

    def __getitem__(self, rows: Flags | Codes | slice) -> "Spells":
        entry, after = (None if times is None else times[rows] for times in (self.entry, self.event_after))
        return Spells(entry, self.time[rows], self.event[rows], self.weights[rows], self.stratum[rows], after)

    def __len__(self) -> int:
        return len(self.time)

    @property
    def starts(self) -> Floats:
        """Each row's entry, or 0 if there are no entries."""
        return np.zeros(len(self)) if self.entry is None else self.entry

    def gaps(self) -> Gaps:
        """Return the few longest stretches before the last time in which no row is at risk."""
        if self.entry is None or not len(self):
            return []
        if self.entry.min() <= 0 and self.time[self.entry <= 0].max() >= self.entry.max():
            return []
        # If the n-th earliest end comes before the (n + 1)-th earliest entry, no row is at risk between the two.
        entries = np.sort(self.entry)
        ends = np.append(0.0, np.sort(self.time))
        lengths = entries - ends[:-1]
        longest = np.argsort(-lengths, kind="stable")[:_MOST_GAPS]
        return sorted((float(ends[n]), float(entries[n])) for n in longest if lengths[n] > _SHORTEST_GAP * ends[-1])


@dataclass(frozen=True)
class Study:
    """All of a table's rows, as a survival model sees them.

    `spells` is on the model's clock, and `raw` in the source's own unit. `known` flags the rows with a time and an
    ending, and `terms` has each loan's length.
    """

    table: Table
    clock: Clock
    raw: Spells
    spells: Spells
    known: Flags
    training: Training
    subjects: Codes | None
    terms: Floats | None
    roles: dict[str, str]
    # Set if the rows are weighted back to a population.
    population: Population | None = None
    findings: list[Finding] = field(default_factory=list)

    @cached_property
    def train(self) -> Spells:
        """The training rows' spells, on the model's clock."""
        return self.training.of(self.spells)

    @property
    def last_time(self) -> float | None:
        """The longest time among the training rows, or None if the model has no `time`."""
        return float(self.train.time.max()) if self.clock.time else None

    def stratified(self, names: list[str]) -> tuple["Study", Strata]:
        """Return the study with each row's stratum by these columns, and the strata, which are the training rows'."""
        if not names:
            return self, Strata()
        inputs = {
            column: input_type(self.table, column) for column in (find_column(self.table, name) for name in names)
        }
        columns = {name: read_column(self.table, name, input) for name, input in inputs.items()}
        levels, _ = distinct_rows([column[self.training.rows] for column in columns.values()])
        if len(levels) > MOST_STRATA:
            raise InputError(
                f"{', '.join(inputs)} makes {len(levels):,} groups; the limit is {MOST_STRATA}. "
                "Band it in a query source."
            )
        levels.sort(key=lambda level: [(value is None, value) for value in level])
        strata = Strata(columns=inputs, levels=[list(level) for level in levels])
        spells = replace(self.spells, stratum=strata.locate(columns, self.table.size))
        return replace(self, spells=spells, roles=self.roles | dict.fromkeys(inputs, "a stratum")), strata


def read_study(settings: SurvivalSettings, table: Table) -> Study:
    """Read and check a table's times, events, weights and subjects, and pick its training rows."""
    roles = ("time", "entry", "subject", "term", "age", "weight")
    names = {role: find_column(table, name) for role in roles if (name := getattr(settings, role))}
    values = {
        role: require_numbers(table, name, f"the {role}")
        for role, name in names.items()
        if role not in ("subject", "weight")
    }
    values |= {role: tied(values[role]) for role in ("time", "entry") if role in values}
    rule = None
    classes = None
    known = np.ones(table.size, bool)
    if settings.event is not None:
        names["event"] = find_column(table, settings.event)
        rule, classes = read_outcome(table, names["event"], settings.event_value, setting="event_value")
        rule = rule.model_copy(update={"good": [], "rest_are_good": True})
        known = ~np.isnan(classes + values["time"] + values.get("entry", 0))
    if "term" in values:
        known &= ~np.isnan(values["term"])
    subject_input = input_type(table, names["subject"]) if "subject" in names else "text"
    clock = Clock.model_validate(names | {"event": rule, "subject_input": subject_input})
    _check_values(table, clock, values)

    weights = read_weights(table, clock.weight, known)
    event = np.zeros(table.size, bool) if classes is None else classes == 1
    raw = Spells(
        values.get("entry"), values.get("time", np.zeros(table.size)), event, weights, np.zeros(table.size, int)
    )
    subjects = _read_subjects(table, clock, raw)
    training = choose_training(table, known, weights, classes)
    if rule is not None and training.totals.events == 0:
        raise InputError(
            f"there are no events: no training row of '{rule.column}' has one. Check `event_value` and the test split."
        )
    terms = values.get("term")
    spells = replace(
        raw, time=on_clock(raw.time, terms), entry=None if raw.entry is None else on_clock(raw.entry, terms)
    )
    study = Study(
        table,
        clock,
        raw,
        spells,
        known,
        training,
        subjects,
        terms,
        {name: f"the {role}" for role, name in names.items()},
    )
    return _reweighted(settings, study) if isinstance(settings, SurvivalRegressionSettings) else study


def _reweighted(settings: SurvivalRegressionSettings, study: Study) -> Study:
    """Return the study with any sampling weights marked as such, and with its rows weighted to `population_rate`."""
    training = study.training
    weights = study.raw.weights
    is_sampled, findings = are_sampling_weights(settings, training) if study.clock.weight else (False, [])
    multipliers = weights if is_sampled else None
    population = None
    if settings.population_rate is not None:
        if not training.totals.goods > 0:
            raise InputError("`population_rate` weighs the rows with no event, and there are none. Remove it.")
        population = Population.of(settings.population_rate, training.totals.events / training.totals.n)
        factors = population.factors(study.raw.event.astype(float))
        multipliers = factors if multipliers is None else factors * multipliers
        weights = weights * factors
        training = replace(training, weights=training.of(weights))
        weighted_back = Message(
            "weighted_to_population",
            "the train and test rows are weighted back to the population's share of events, in the fit and the views.",
        )
        findings.append(Finding.note(weighted_back))
    if multipliers is None:
        return replace(study, findings=findings)
    raw, spells = (replace(unweighted, weights=weights) for unweighted in (study.raw, study.spells))
    training = replace(training, multipliers=training.of(multipliers))
    return replace(study, raw=raw, spells=spells, training=training, population=population, findings=findings)


def _refuse(table: Table, clock: Clock, problem: str, rows: Flags) -> None:
    if rows.any():
        raise InputError(clock.problems()[problem].replace("{rows}", table.name_rows(rows)))


def _check_values(table: Table, clock: Clock, values: dict[str, Floats]) -> None:
    for role, column in values.items():
        is_wrong = (column < 0) | np.isinf(column)
        if role == "term":
            is_wrong |= (column == 0) | (np.isnan(column) & (not are_few(np.isnan(column).sum(), len(column))))
        _refuse(table, clock, role, is_wrong)
    if "entry" in values:
        _refuse(table, clock, "order", values["time"] <= values["entry"])


def _numbered(table: Table, column: str) -> Codes:
    """Return each row's identifier as a number from 0 up; -1 if it is missing."""
    if table.types[column] == "number":
        values = table.numbers(column)
        if np.all(values[1:] >= values[:-1]) and np.abs(values[[0, -1]]).max() < 2**53:
            return np.cumsum(np.append(False, values[1:] > values[:-1]))
    # As text, since long identifiers do not survive as doubles.
    return table.texts(column).codes.astype(np.intp)


def _overlaps(subjects: Codes, raw: Spells) -> Flags:
    """Flag the rows that start before their subject's previous row ends."""
    rows = np.flatnonzero(~np.isnan(raw.time + raw.starts))
    rows = rows.take(in_order_of(subjects.take(rows), (raw.time if raw.entry is None else raw.entry).take(rows)))
    follows = np.diff(subjects.take(rows)) == 0
    overlaps = np.zeros(len(raw), bool)
    overlaps[rows[1:]] = follows & (raw.starts.take(rows[1:]) < raw.time.take(rows[:-1]))
    return overlaps


def _read_subjects(table: Table, clock: Clock, raw: Spells) -> Codes | None:
    """Number each row's subject, and check that a subject's rows neither overlap nor lie in both samples."""
    if clock.subject is None:
        return None
    subjects = _numbered(table, clock.subject)
    _refuse(table, clock, "subject", subjects < 0)
    if clock.time is not None:
        _refuse(table, clock, "overlap", _overlaps(subjects, raw))
    if not table.in_test.any():
        return subjects
    test_share = np.bincount(subjects, table.in_test) / np.maximum(np.bincount(subjects), 1)
    if (split := ((test_share > 0) & (test_share < 1))[subjects] & table.in_test).any():
        raise InputError(
            f"`test` puts only some rows of a '{clock.subject}' in the test sample, at {table.name_rows(split)}. "
            "A subject's rows share one sample, so use a condition that is the same for all of them."
        )
    return subjects
