"""A source row's times, event and weight in SQL, and the checks on them."""

import math

from sqlglot import exp

from pyscore.compile import evaluation, terms, trees
from pyscore.compile.trees import Node, column, constant, formula, named, select
from pyscore.compile.views import SOURCE_SCHEMA, Compiled, RowCheck
from pyscore.model.survival.clock import Clock


def number(name: str) -> Node:
    return terms.clean(name, "number")


def usable_term(value: Node) -> Node:
    return formula("CASE WHEN $x > 0 AND $x < $inf THEN $x END", x=value, inf=math.inf)


def usable_age(value: Node) -> Node:
    return formula("CASE WHEN $x >= 0 AND $x < $inf THEN $x END", x=value, inf=math.inf)


def on_clock(time: Node | float, term: Node | None) -> Node | float:
    return time if term is None else formula("100e0 * $t / $term", t=time, term=term)


def is_observed(clock: Clock) -> Node:
    if clock.time is None:
        return exp.true()
    known = [evaluation.outcome_class(clock.event), *map(number, filter(None, (clock.time, clock.entry)))]
    return exp.and_(*(formula("$x IS NOT NULL", x=each) for each in known))


def observed(compiled: Compiled, source: str, clock: Clock, **more: Node) -> exp.Select:
    """Key, `entry`, `time`, `event` and `weight`, in the source's unit. The time is NULL where it cannot be used."""
    assert clock.time is not None
    time, entry = usable_age(number(clock.time)), trees.cast(exp.Null(), "double")
    if clock.entry is not None:
        entry = number(clock.entry)
        time = formula("CASE WHEN $entry >= 0 AND $time > $entry THEN $time END", entry=entry, time=time)
    columns = {
        "entry": entry,
        "time": time,
        "event": evaluation.outcome_class(clock.event),
        "weight": evaluation.weight_of(clock.weight),
    }
    return select(
        [*compiled.keys(), *map(named, (columns | more).values(), columns | more)], trees.table(SOURCE_SCHEMA, source)
    )


def add_checks(compiled: Compiled, source: str, clock: Clock) -> None:
    def check(problem: str, condition: str, name: str | None, for_scoring: bool = False) -> None:
        if name is not None:
            parts = {"x": number(name), "time": number(clock.time or name), "inf": constant(math.inf)}
            compiled.checks.append(RowCheck(formula(condition, **parts), clock.problems()[problem], for_scoring))

    check("time", "$x < 0 OR $x = $inf", clock.time)
    check("entry", "$x < 0", clock.entry)
    check("order", "$time <= $x", clock.entry)
    check("term", "$x IS NULL OR $x <= 0 OR $x = $inf", clock.term, for_scoring=True)
    check("age", "$x < 0 OR $x = $inf", clock.age, for_scoring=True)
    evaluation.check_weight(compiled, clock.weight)
    if clock.subject is not None and clock.time is not None:
        subject = column(clock.subject)
        compiled.checks.append(RowCheck(formula("$x IS NULL", x=subject), clock.problems()["subject"]))
        overlaps = formula(
            "$entry < LAG($time) OVER (PARTITION BY $subject ORDER BY $entry, $time)",
            entry=number(clock.entry) if clock.entry else formula("0e0 * $time", time=number(clock.time)),
            time=number(clock.time),
            subject=subject,
        )
        compiled.checks.append(RowCheck(overlaps, clock.problems()["overlap"]))
