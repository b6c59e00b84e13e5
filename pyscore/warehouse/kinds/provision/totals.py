"""Works out a closing's totals: its roll-forward, its causes, and the defaults that it expects."""

import numpy as np
from sqlglot import exp

from pyscore.compile import syntax, terms
from pyscore.compile.kinds.provision.checks import value_for
from pyscore.compile.sql_files import query_from_file
from pyscore.findings import Finding
from pyscore.messages import Message
from pyscore.model.kinds.provision.default_range import default_range
from pyscore.model.loans import MOST_MONTHS
from pyscore.warehouse.books.performing import Totals
from pyscore.warehouse.database import Connection, quoted, records, temporary
from pyscore.warehouse.kinds.provision.causes import Closing, causes_between

# The range of defaults is worked out on groups of loans whose log PDs are this close.
_LOG_PD_STEP = 0.05


def closing_totals(connection: Connection, opening: Closing | None, closing: Closing) -> Totals:
    """Return a closing's totals. `opening` is the closing before it, which the first one lacks."""
    figures = _flows(connection, opening, closing)
    counts = {name: int(figures.pop(f"n_{name}") or 0) for name in ("never_booked", "repeated", "given_away")}
    if "proceeds" not in closing.model.amounts:
        figures["proceeds"] = None
    figures |= _expected_defaults(connection, closing)
    if opening is None:
        return Totals(figures, [])
    figures |= {f"from_{cause}": amount for cause, amount in causes_between(connection, opening, closing).items()}
    return Totals(figures, _doubts(opening, closing, **counts))


def _flows(connection: Connection, opening: Closing | None, closing: Closing) -> dict[str, float | None]:
    with (
        temporary(connection, "VIEW", _side(opening) if opening else f"{_side(closing)} LIMIT 0") as earlier,
        temporary(connection, "VIEW", _side(closing)) as later,
        temporary(connection, "VIEW", _departed(closing)) as departed,
    ):
        sides = {"earlier": exp.to_table(earlier), "later": exp.to_table(later), "departed": exp.to_table(departed)}
        query = query_from_file("provision/closing_flows", sides, closing.model.key)
        return records(connection, syntax.text_of(query))[0]


def _departed(closing: Closing) -> str:
    """Return the query of the loans that were off the books at any earlier closing, if the version books exits."""
    keys = ", ".join(map(quoted, closing.model.key))
    earlier = closing.earlier(MOST_MONTHS if closing.model.books_exits else 0)
    flags = 'true AS ":departed", BOOL_OR(written_off = 1) AS ":written_off"'
    return f"SELECT {keys}, {flags} FROM ({earlier}) WHERE exposure = 0 GROUP BY {keys}"


def _side(closing: Closing) -> str:
    """Return the query of each loan's booked amounts, beside what its row says of write-offs, sales and recoveries."""
    model = closing.model
    columns = model.amounts | {"sold": model.flags.get("sold")}
    read = {
        role: terms.clean(name, "number") if (name := columns.get(role)) else syntax.constant(0.0)
        for role in ("written_off_amount", "proceeds", "recovered", "sold")
    }
    read["sold"] = syntax.formula("COALESCE($x = 1, FALSE)", x=read["sold"])
    read["listed_balance"] = value_for(model, "balance")
    keys = ", ".join(map(quoted, model.key))
    listed = ", ".join(f'{syntax.text_of(value)} AS ":{role}"' for role, value in read.items())
    booked = (
        'provision AS ":provision", balance AS ":balance", exposure AS ":exposure", written_off = 1 AS ":written_off"'
    )
    return (
        f"FROM (SELECT {keys}, {booked} FROM ({closing.loans})) "
        f"JOIN (SELECT {keys}, {listed} FROM ({closing.inputs})) USING ({keys})"
    )


def _expected_defaults(connection: Connection, closing: Closing) -> dict[str, float | None]:
    groups = connection.execute(
        "SELECT stage, COUNT(*), COUNT(pd_12m), COALESCE(FSUM(pd_12m), 0), COALESCE(FSUM(pd_12m * (1 - pd_12m)), 0) "
        f"FROM ({closing.loans}) WHERE stage < 3 AND exposure > 0 "
        f"GROUP BY stage, ROUND(LN(GREATEST(pd_12m, 1e-9)) / {_LOG_PD_STEP})"
    ).fetchall()
    figures: dict[str, float | None] = {"rho": closing.model.rho}
    for stage in (1, 2):
        of_the_stage = np.array([group[1:] for group in groups if group[0] == stage], float).reshape(-1, 4)
        loans, with_a_pd, expected, variance = of_the_stage.T
        fewest, most = default_range(np.minimum(expected / np.maximum(with_a_pd, 1), 1), loans, closing.model.rho)
        sums = {"loans": loans.sum(), "expected": expected.sum(), "variance": variance.sum()}
        figures |= {f"{name}_{stage}": float(x) for name, x in (sums | {"fewest": fewest, "most": most}).items()}
    return figures


def _doubts(opening: Closing, closing: Closing, never_booked: int, repeated: int, given_away: int) -> list[Finding]:
    model = closing.model
    findings = []
    if never_booked:
        write_offs_never_booked = Message(
            "write_offs_never_booked",
            "{loans:,} loans are flagged as written off and were not in the closing of {date}, so they are no "
            "write-offs of this month. If they are, give their `written_off_amount`.",
            loans=never_booked,
            date=opening.on,
        )
        findings.append(Finding.note(write_offs_never_booked))
    if repeated:
        write_offs_repeated = Message(
            "write_offs_repeated",
            "{loans:,} loans have the same '{column}' as on {date}, and their balance has not fallen by it, so it may "
            "count twice. Give only the month's own amount, and close again with --replace.",
            loans=repeated,
            column=model.amounts["written_off_amount"],
            date=opening.on,
        )
        findings.append(Finding.warning(write_offs_repeated))
    if given_away and "proceeds" in model.amounts:
        sold_for_nothing = Message(
            "sold_for_nothing",
            "{loans:,} loans are sold with no '{column}', so `gain_on_sale` takes them to have fetched nothing. Fill "
            "it in, and close again with --replace.",
            loans=given_away,
            column=model.amounts["proceeds"],
        )
        findings.append(Finding.warning(sold_for_nothing))
    return findings
