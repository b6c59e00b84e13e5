"""The report of a provision, for a finance committee."""

import re
from typing import Any

from pyscore.reports.blocks import Block, Chapter, Figure, Rows, Section, table
from pyscore.reports.formats import count, day, fixed, money, percent, text, word
from pyscore.reports.kinds.books import books_in
from pyscore.reports.language import joined, say
from pyscore.reports.reader import Reader
from pyscore.reports.row_warnings import row_alerts

_METHOD = (
    "A loan's expected credit loss is the sum, month by month, of its probability of default times its LGD and "
    "exposure, discounted at its own rate. Stage 1 takes twelve months, except under CECL, and stage 2 all that are "
    "left. A loan in stage 3 loses its LGD. The scenarios' losses are weighted. Where roll rates give the PD, a late "
    "loan repays nothing until it cures, and can default after its maturity."
)
_LIMIT = (
    "The staging thresholds, PDs, LGDs, scenarios and overlays are the lender's judgement. This computation is no "
    "statement that they meet an accounting standard."
)
_STRESS = "The stressed provision is what would be booked if that scenario alone held, with its moves of stage."


def provision_section(reader: Reader) -> Section:
    """Report a provision, leading with its latest closing if it has one.

    Today's loans may differ from those that were booked, if only by a month more of probation.
    """
    reader.hold("staged_losses")
    today = reader.rows("SELECT * FROM model.by_stage ORDER BY stage")
    books = books_in(reader)
    booked = books.by_stage
    stages = booked if booked.records else today
    balance = _total(stages, "balance")
    provision = _total(stages, "provision")
    coverage = provision / balance if balance and provision is not None else None
    figures = [Figure("Loans", sum(stages.column("n_loans")), count), Figure("Balance", balance, money)]
    figures += [Figure("Provision", provision, money), Figure("Coverage", coverage, percent)]
    sentences = [say("Provision {}, which covers {} of the balance.", money(provision), percent(coverage))]
    tables = [_by_stage("Coverage by stage, if closed now", today)]
    if booked.records:
        closed_on = day(booked.records[0]["closed_on"])
        if_closed_now = _total(today, "provision")
        tables.insert(0, _by_stage(say("Coverage by stage on {}", closed_on), booked))
        sentences.insert(0, say("Closed on {}.", closed_on))
        if if_closed_now is not None and money(if_closed_now) != money(provision):
            sentences.append(say("A further closing would now give {}.", money(if_closed_now)))
    if unknown := sum(today.column("not_computed")):
        # The date and total of a closing still hold. What was said of today's loans does not.
        sentences = sentences[:2] if booked.records else []
        sentences.append(say("There is no total: the loss of {} loans cannot be computed.", count(unknown)))
    reasons = table(
        "Reasons for the stages, if closed now",
        _reasons(reader),
        stage=("Stage", text),
        stage_reason=("Reason", word),
        n_loans=("Loans", count),
        balance=("Balance", money),
        provision=("Provision", money),
    )
    alerts = row_alerts(reader, "exposures", "staged_losses")
    assumptions = _scenarios(reader)
    if reader.has("by_overlay"):
        overlays = reader.rows("SELECT * FROM model.by_overlay ORDER BY position")
        shown = {"overlay": ("Name", text), "n_loans": ("Loans", count), "amount": ("Amount", money)}
        assumptions.append(table("Overlays, if closed now", overlays, "", **shown))
        alerts += [
            say("The overlay '{}' reaches no loan.", row["overlay"]) for row in overlays.records if not row["n_loans"]
        ]
    chapters = [Chapter("data", "Coverage", [*tables, reasons], leads=True), Chapter("parameters", "", assumptions)]
    highlights = [tables[0], *books.highlights]
    return Section(
        joined(*sentences),
        figures,
        books.chapters + chapters,
        [_METHOD],
        [_LIMIT],
        highlights,
        alerts=alerts + books.alerts,
    )


def _reasons(reader: Reader) -> Rows:
    rows = reader.rows("SELECT * FROM model.by_reason ORDER BY stage, n_loans DESC, stage_reason")
    for record in rows.records:
        if late := re.fullmatch(r"over (\d+) days late", record["stage_reason"] or ""):
            record["stage_reason"] = say("over {} days late", late[1])
    return rows


def _total(stages: Rows, column: str) -> float | None:
    return None if None in stages.column(column) else sum(stages.column(column))


def _by_stage(title: str, stages: Rows) -> Block:
    return table(
        title,
        stages,
        stage=("Stage", text),
        n_loans=("Loans", count),
        balance=("Balance", money),
        ecl=("Expected loss", money),
        incurred=("Incurred", money),
        addition=("Addition", money),
        excess=("Excess", money),
        overlay=("Overlays", money),
        provision=("Provision", money),
        coverage=("Coverage", percent),
    )


def _scenarios(reader: Reader) -> list[Block]:
    paths = reader.rows("SELECT * FROM model.scenario_paths WHERE z IS NOT NULL ORDER BY years_ahead").by("scenario")
    rows = reader.rows("SELECT * FROM model.by_scenario ORDER BY position")
    for scenario in rows.records:
        path = paths.get(scenario["scenario"])
        scenario["z"] = path and "; ".join(map(fixed(2), path.column("z")))
    shown: dict[str, Any] = {"scenario": ("Scenario", text), "z": ("z by year", text), "weight": ("Weight", percent)}
    shown["ecl"] = ("Expected loss", money)
    # The views of an earlier release have no stress figures.
    if len(rows.records) == 1 or "stressed_provision" not in rows.records[0]:
        return [table("Scenarios, if closed now", rows, "", **shown)]
    shown |= {"lgd_factor": ("LGD factor", fixed(2)), "n_stage_2": ("Loans in stage 2", count)}
    return [table("Scenarios, if closed now", rows, _STRESS, **shown, stressed_provision=("Stressed provision", money))]
