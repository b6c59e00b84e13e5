"""The chapters of a provision's report on its books: the movement and its causes, the record, and the back-tests."""

import json
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from pyscore.reports import charts
from pyscore.reports.blocks import Block, Chapter, Panel, Rows, Table, table
from pyscore.reports.formats import ABSENT, count, day, fixed, moment, money, percent, text, word
from pyscore.reports.language import joined, say
from pyscore.reports.movements import CAUSES, STEPS
from pyscore.reports.reader import Reader
from pyscore.warehouse.database import literal

# Each line of the roll-forward, with its columns for the allowance and the gross balance, and their sign.
_ROLL_FORWARD = {
    "Opening": ("opening", "gross_opening", 1),
    "New loans": (None, "gross_new", 1),
    "Net repayments": (None, "gross_repaid", -1),
    "Charge": ("charge", None, 1),
    "Written off": ("write_offs", "write_offs", -1),
    "Sold": ("released_on_sale", "gross_sold", -1),
    "Closing": ("closing", "gross_closing", 1),
}
_EXCESS = (
    "{} loans that were in stage {} on {} have defaulted, where {} were expected in a year. "
    "That stage's PDs look too low, and so does its provision."
)
_NO_RHO = "This takes defaults to be independent; `rho` allows for good and bad years."
_LOW_LGD = (
    "The loans that defaulted in {} lost {}, where {} was booked. The LGD looks too low, and so does the provision."
)
_OTHER_MODELS = (
    "Since the closing before, other models reach it: {}. One that reaches it through a query counts under the column "
    "that it feeds, such as the PD, and not as a change of model."
)
_BACKTEST = (
    "If the PDs are right, 99 years in 100 fall between the fewest and the most. An excess counts as soon as it is "
    "seen. Any other verdict needs a closing in each of the next twelve months."
)
_CLOSINGS_SHOWN = 24
_RECENT_CLOSINGS = 12


@dataclass(frozen=True)
class BooksSection:
    """What the books add to a provision's report. `by_stage` is the latest closing's, and empty if there is none."""

    by_stage: Rows
    chapters: list[Chapter] = field(default_factory=list)
    highlights: list[Block] = field(default_factory=list)
    alerts: list[str] = field(default_factory=list)


def books_in(reader: Reader) -> BooksSection:
    """Report the latest closings. Only those are read, so that the page takes no longer as the books grow."""
    record = reader.rows(
        f"SELECT * FROM pyscore.closings WHERE LOWER(model) = LOWER({literal(reader.model)}) "
        "ORDER BY closed_on DESC, run DESC"
    )
    if not (standing := [closing for closing in record.records if not closing["is_replaced"]]):
        return BooksSection(Rows(record.sql, []))
    latest = standing[0]["closed_on"]
    is_latest = f"closed_on = DATE '{latest}'"
    by_stage = reader.rows(f"SELECT * FROM model.closings_by_stage WHERE {is_latest} ORDER BY stage")
    with reader.narrowed("closings", f"closed_on >= DATE '{standing[:2][-1]['closed_on']}'"):
        movement = _movement(reader, is_latest)
        changes = _largest_changes(reader, is_latest)
    title = "Why the provision moved"
    # The views of an earlier release have no totals until the next run.
    if not reader.has("roll_forward"):
        chapter = Chapter("performance", title, [*movement, *changes, *_record(record)], leads=True)
        return BooksSection(by_stage, [chapter], movement)
    sentence, causes = _causes(reader, is_latest)
    backtests, alerts = _backtests(reader, standing[: _CLOSINGS_SHOWN + 1][-1]["closed_on"])
    chapters = [
        Chapter("performance", title, [*movement, *causes, _roll_forward(reader, is_latest)], sentence, leads=True),
        Chapter("performance", "Closings and back-tests", [*changes, *_record(record), *backtests]),
    ]
    return BooksSection(by_stage, chapters, [*movement, *causes], _other_models(standing[:2]) + alerts)


def _waterfall(title: str, rows: Rows, steps: Table, heading: str, opens: bool = True) -> Panel:
    amounts = rows.column("amount")
    labels = list(map(word, rows.column("step")))
    return Panel(
        title, steps, charts.waterfall(labels, amounts, list(map(fixed(0), amounts)), (heading, "Provision"), opens)
    )


def _movement(reader: Reader, is_latest: str) -> list[Block]:
    by_stage = ", ".join(f"SUM(amount) FILTER (stage = {n}) AS stage_{n}" for n in (1, 2, 3))
    rows = reader.rows(
        f"SELECT closed_on, step, {by_stage}, SUM(amount) AS amount FROM model.movement "
        f"WHERE {is_latest} GROUP BY closed_on, position, step ORDER BY position"
    )
    if not rows.records:
        return []
    named = Rows(rows.sql, [row | {"step": STEPS[row["step"]]} for row in rows.records])
    columns: dict[str, Any] = {f"stage_{n}": (say("Stage {}", n), money) for n in (1, 2, 3)}
    steps = table("", named, "", step=("Movement", word), **columns, amount=("Total", money))
    return [_waterfall(say("Movement to {}", day(rows.records[0]["closed_on"])), named, steps, "Movement")]


def _causes(reader: Reader, is_latest: str) -> tuple[str, list[Block]]:
    """Return a sentence on the remeasurement and its largest causes, and the chart of them all."""
    rows = reader.rows(f"SELECT * FROM model.causes WHERE {is_latest} ORDER BY position")
    if not rows.records:
        return "", []
    amounts = dict(zip(rows.column("cause"), rows.column("amount"), strict=True))
    total = sum(amounts.values())
    largest = sorted((cause for cause in amounts if round(amounts[cause])), key=lambda cause: -abs(amounts[cause]))
    # A change of model is named however small it is.
    named = [cause for n, cause in enumerate(largest) if n < 3 or cause == "model"]
    listed = "; ".join(f"{word(CAUSES[cause])} {money(amounts[cause])}" for cause in named)
    sentence = joined(
        say("The provision on the loans of both closings moved by {}.", money(total)),
        say("The main causes: {}.", listed) if named else "",
    )
    lines = [{"step": CAUSES[cause], "amount": amount} for cause, amount in amounts.items()]
    steps = Rows(rows.sql, [*lines, {"step": STEPS["remeasurement"], "amount": total}])
    shown = table("", steps, "", step=("Cause", word), amount=("Amount", money))
    return sentence, [_waterfall("Causes of the remeasurement", steps, shown, "Cause", opens=False)]


def _roll_forward(reader: Reader, is_latest: str) -> Block:
    rows = reader.rows(f"SELECT * FROM model.roll_forward WHERE {is_latest}")
    (totals,) = rows.records
    lines = [
        {"line": line, "allowance": allowance and sign * totals[allowance], "gross": gross and sign * totals[gross]}
        for line, (allowance, gross, sign) in _ROLL_FORWARD.items()
    ]
    caption = joined(
        say("Recoveries of {} are income beside the charge.", money(totals["recoveries"]))
        if totals["recoveries"]
        else "",
        say("The gain on sales is {}.", money(totals["gain_on_sale"])) if totals["gain_on_sale"] else "",
    )
    shown: dict[str, Any] = {"allowance": ("Provision", money), "gross": ("Gross balance", money)}
    return table("Roll-forward", Rows(rows.sql, lines), caption, line=("Movement", word), **shown)


def _largest_changes(reader: Reader, is_latest: str) -> list[Block]:
    if not reader.has("loan_movements"):
        return []
    rows = reader.rows(f"SELECT * FROM model.loan_movements WHERE {is_latest} ORDER BY ABS(amount) DESC, 2 LIMIT 10")
    step = reader.own_column("loan_movements", "step")
    named = [
        row | {"loan": ", ".join(str(row[name]) for name in reader.key), "step": STEPS[row[step]]}
        for row in rows.records
    ]
    changes = table(
        "Largest changes",
        Rows(rows.sql, named),
        loan=("Loan", text),
        step=("Movement", word),
        stage_before=("Stage before", text),
        stage=("Stage", text),
        opening=("Opening", money),
        closing=("Closing", money),
        amount=("Change", money),
    )
    return [changes]


def _versions(closing: dict[str, Any]) -> dict[str, int]:
    return json.loads(closing["built_from"])


def _other_models(latest_two: list[dict[str, Any]]) -> list[str]:
    """Return an alert if the latest closing has other models behind it than the one before."""
    if len(latest_two) < 2:
        return []
    now, then = map(_versions, latest_two)
    # An earlier release did not record the models that came through a query.
    compared = now.keys() & then.keys() if latest_two[1].get("earlier_closings") is None else now.keys() | then.keys()
    changes = [
        f"{name} {then.get(name, ABSENT)} \u2192 {now.get(name, ABSENT)}"
        for name in sorted(compared)
        if now.get(name) != then.get(name)
    ]
    return [say(_OTHER_MODELS, ", ".join(changes))] if changes else []


def _record(record: Rows) -> list[Block]:
    """Return the tables of the latest closings that stand, and of the latest that were superseded."""
    blocks: list[Block] = []
    for title, is_replaced in (("Closings", False), ("Replaced and void closings", True)):
        closings = [closing for closing in record.records if closing["is_replaced"] == is_replaced]
        shown = Rows(record.sql, list(map(_line, closings[:_CLOSINGS_SHOWN])))
        caption = (
            say("The latest {} of {}.", _CLOSINGS_SHOWN, count(len(closings))) if closings[_CLOSINGS_SHOWN:] else ""
        )
        lines = table(
            title,
            shown,
            caption,
            closed_on=("Closing", day),
            status=("Status", word),
            n_rows=("Rows", count),
            provision=("Provision", money),
            version=("Version", text),
            models=("Models behind it", text),
            closed_at=("Booked (UTC)", moment),
            note=("Note", text),
        )
        blocks += [lines] if closings else []
    return blocks


def _line(closing: dict[str, Any]) -> dict[str, Any]:
    earlier_name = closing.get("booked_as") not in (None, closing["model"])
    return closing | {
        "version": f"{closing['model_version']}" + (f" ({closing['booked_as']})" if earlier_name else ""),
        "models": ", ".join(f"{name} {version}" for name, version in _versions(closing).items()) or None,
        "status": "void" if closing.get("void_reason") else "replaced" if closing["is_replaced"] else None,
        "note": "; ".join(filter(None, map(closing.get, ("note", "void_reason")))) or None,
    }


def _backtests(reader: Reader, since: date) -> tuple[list[Block], list[str]]:
    """Return the tables of the tests of the PD and the LGD, and an alert for each that looks too low."""
    is_recent = f"closed_on >= DATE '{since}'"
    with reader.narrowed("closings", is_recent):
        pds = reader.rows(f"SELECT * FROM model.closing_backtest WHERE {is_recent} ORDER BY closed_on DESC, stage")
    alerts: list[str] = []
    for stage, closings in pds.by("stage").items():
        for found in [row for row in closings.records[:_RECENT_CLOSINGS] if row["verdict"] == "too many"][:1]:
            parts = count(found["defaults"]), stage, day(found["closed_on"]), count(found["expected_defaults"])
            alerts.append(joined(say(_EXCESS, *parts), "" if found["rho"] else _NO_RHO))
    of_the_pd = table(
        "Back-test",
        pds,
        _BACKTEST,
        closed_on=("Closing", day),
        stage=("Stage", text),
        n_loans=("Loans", count),
        months_seen=("Months seen", count),
        expected_defaults=("Expected in a year", count),
        fewest_defaults=("Fewest", count),
        most_defaults=("Most", count),
        defaults=("Defaults seen", count),
        verdict=("Verdict", word),
    )
    lgds = (
        reader.rows("SELECT * FROM model.lgd_backtest ORDER BY default_year DESC")
        if reader.has("lgd_backtest")
        else Rows("", [])
    )
    for found in [row for row in lgds.records if row["verdict"]][:1]:
        if found["verdict"] == "too low":
            alerts.append(
                say(_LOW_LGD, found["default_year"], percent(found["realised_lgd"]), percent(found["expected_lgd"]))
            )
    of_the_lgd = table(
        "Back-test of the LGD",
        lgds,
        "A verdict needs 20 finished workouts. The open ones are completed from the recovery curve.",
        default_year=("Year", text),
        n_defaults=("Defaults", count),
        n_finished=("Finished", count),
        expected_lgd=("Booked LGD", percent),
        realised_lgd=("Realised LGD", percent),
        t=("t", fixed(1)),
        verdict=("Verdict", word),
    )
    return [block for block in (of_the_pd, of_the_lgd) if block.cells], alerts
