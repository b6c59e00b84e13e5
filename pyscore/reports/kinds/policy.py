"""The report of a policy."""

from math import isclose

from pyscore.reports import charts
from pyscore.reports.blocks import Block, Chapter, Figure, Panel, Rows, Section, table
from pyscore.reports.formats import count, percent, remark, text, word
from pyscore.reports.language import joined, say
from pyscore.reports.reader import Reader
from pyscore.reports.row_warnings import row_alerts

_METHOD = (
    "A row is declined if a rule or the model declines it. Otherwise it is referred if a rule or the model refers it, "
    "or if a rule cannot be evaluated. The model is the version that is in use."
)
_LIMIT = "A bad rate is that of the rows whose outcome is known. Rows that a rule has long declined seldom have one."
_WEIGHTED = (
    "The model weighs its rows. The applicants, the rows of each decision and the reasons for a decline are plain "
    "counts; all other figures are weighted."
)


def policy_section(reader: Reader) -> Section:
    """Report a policy: its decisions, the waterfall of its rules and the main reasons for a decline."""
    reader.hold("rule_results")
    counts = reader.rows("SELECT * FROM model.decision_counts ORDER BY decision")
    shares = dict.fromkeys(("approve", "refer", "decline"), 0.0) | {
        row["decision"]: row["share"] for row in counts.records
    }
    figures = [Figure("Applicants", sum(counts.column("n_rows")), count)]
    figures += [
        Figure(name, share, percent)
        for name, share in zip(("Approved", "Referred", "Declined"), shares.values(), strict=True)
    ]
    decided = table(
        "Decisions",
        counts,
        decision=("Decision", word),
        n_rows=("Rows", count),
        share=("Share", percent),
        mean_pd=("Mean PD", percent),
        n=("Known outcomes", count),
        event_rate=("Bad rate", percent),
    )
    steps = reader.rows("SELECT * FROM model.waterfall ORDER BY position")
    # The last three steps of the waterfall are not rules of the user's.
    idle = [say("The rule '{}' holds for no row.", step["rule"]) for step in steps.records[:-3] if not step["hits"]]
    n_rows = sum(counts.column("n_rows"))
    is_weighted = not isclose(_weight_of_all(steps), n_rows) or any(
        not isclose(row["share"] or 0, row["n_rows"] / n_rows) for row in counts.records
    )
    waterfall = _waterfall(steps, _WEIGHTED if is_weighted else "")
    chapters = [
        Chapter("performance", "What was decided, and why", [waterfall[0], decided, *_reasons(reader)], leads=True),
        Chapter("performance", "", waterfall[1:]),
    ]
    headline = say("{} approved, {} referred and {} declined.", *map(percent, shares.values()))
    alerts = [*row_alerts(reader, "decisions"), *idle]
    return Section(headline, figures, chapters, [_METHOD], [_LIMIT], waterfall[:1], alerts=alerts)


def _waterfall(steps: Rows, on_weights: str) -> list[Block]:
    names = [*map(text, steps.column("rule")[:-3]), *map(remark, steps.column("rule")[-3:])]
    named = Rows(steps.sql, [step | {"rule": name} for step, name in zip(steps.records, names, strict=True)])
    order = table(
        "",
        named,
        joined(
            "A decline goes before a referral, so the decided rows add up to the decisions. Freed rows would be "
            "approved without that step.",
            on_weights,
        ),
        rule=("Rule", text),
        action=("Action", word),
        hits=("Hits", count),
        decided=("Decided", count),
        freed=("Freed", count),
    )
    total = _weight_of_all(steps) or 1
    shares = {title: [size / total for size in steps.column(title.lower())] for title in ("Decided", "Freed")}
    bars = ((title, values, list(map(percent, values))) for title, values in shares.items())
    each_alone = table(
        "Each rule by itself",
        named,
        "First hits are those of no earlier step, and sole hits of no other rule. A rule that cannot be evaluated "
        "refers the row.",
        rule=("Rule", text),
        hits=("Hits", count),
        first_hits=("First hits", count),
        remaining=("Remaining", count),
        sole_hits=("Sole hits", count),
        undecided=("Not evaluated", count),
        n=("Known outcomes", count),
        event_rate=("Bad rate", percent),
    )
    return [Panel("Waterfall", order, charts.bars_beside(names, *bars)), each_alone]


def _weight_of_all(steps: Rows) -> float:
    return float(steps.records[0]["first_hits"] + steps.records[0]["remaining"])


def _reasons(reader: Reader) -> list[Block]:
    if not reader.has("decisions"):
        return []
    rows = reader.rows(
        "SELECT reason_1, COUNT(*) AS n_rows, COUNT(*) / SUM(COUNT(*)) OVER () AS share FROM model.decisions "
        "WHERE decision = 'decline' GROUP BY reason_1 ORDER BY n_rows DESC, reason_1 LIMIT 15"
    )
    return [
        table(
            "Main reasons for a decline",
            rows,
            reason_1=("Reason", text),
            n_rows=("Rows", count),
            share=("Share", percent),
        )
    ]
