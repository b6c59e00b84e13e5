"""The roll-forward and the causes, against sums by hand and against provisions built one change at a time."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx

from tests.books import ENDS, book, close, codes, provide
from tests.support import refused

pytestmark = pytest.mark.level("views")
EXITS = {"written_off": "off", "written_off_amount": "lost", "sold": "sold", "proceeds": "price", "recovered": "back"}


def in_default(balances, **columns):
    """Loans that are each provided for by half. The amounts of the month are blank unless they are given."""
    rows = book(len(balances), balance=list(balances.values()), id=list(balances), lgd=0.5, days_past_due=100)
    given = {name: rows.id.map(columns.get(name, {})) for name in EXITS.values()}
    return rows.assign(**given)


def figures(lab, month, view="roll_forward"):
    return lab.frame(f"from m.{view} where closed_on = '{ENDS[month]}'")


def causes(lab, month):
    return figures(lab, month, "causes").set_index("cause").amount.to_dict()


def only(**amounts):
    return approx(
        dict.fromkeys(("model", "scenarios", "stage", "pd", "lgd", "exposure", "time"), 0) | amounts, abs=1e-6
    )


@pytest.mark.quick
def test_each_way_off_the_books_by_hand(lab):
    january = in_default({1: 1000, 2: 2000, 3: 4000, 4: 8000, 5: 600, 6: 300})
    provide(lab, january, **EXITS)
    close(lab, january, 0)
    # 1 is written off at its row's balance and 2 at last month's, 3 in part, 4 is sold, 5 repays, 6 is gone, 7 is new.
    balances = {1: 1010, 2: 0, 3: 2500, 4: 7900, 5: 500, 7: 50}
    exits = {"off": {1: 1, 2: 1}, "sold": {4: 1}, "price": {4: 4200}}
    close(lab, in_default(balances, lost={3: 1500}, **exits), 1)
    allowance = {"opening": 7950, "write_offs": 4510, "released_on_sale": 4000, "closing": 1525, "charge": 2085}
    gross = {"gross_opening": 15900, "gross_new": 50, "gross_repaid": 490, "gross_sold": 7900, "gross_closing": 3050}
    expected = allowance | gross | {"recoveries": 0, "proceeds": 4200, "gain_on_sale": 300}
    assert figures(lab, 1).iloc[0][list(expected)].to_dict() == approx(expected)
    assert figures(lab, 1, "movement").groupby("step").amount.sum()[["written_off", "derecognised"]].tolist() == [
        -1500,
        -4150,
    ]
    # Loans that have left stay listed, or come back for a recovery. Nothing leaves twice.
    close(lab, in_default({name: balances[name] for name in (1, 3, 4, 5, 7)}, back={1: 70}, lost={1: 1010}, **exits), 2)
    close(lab, in_default({2: 2000, 3: 2500, 5: 500, 7: 50}, back={2: 30}, lost={2: 2000}, **exits), 3)
    close(lab, in_default(balances, lost={1: 1010}, **exits), 4)
    later = "select charge, write_offs, released_on_sale, proceeds, gross_repaid, recoveries from m.roll_forward"
    assert lab.rows(f"{later} where closed_on > '2025-03-01' order by closed_on") == [
        (0,) * 5 + (70,),
        (0,) * 5 + (30,),
        (0,) * 6,
    ]
    assert "write_offs_never_booked" not in codes(lab, "note")
    lab.project.void(ENDS[1], "a trial")
    assert "loses write_offs 4,510.00, gross_sold 7,900.00, proceeds 4,200.00." in lab.notes


def test_amounts_that_cannot_be_the_months_are_refused_or_warned_of(lab):
    rows = in_default({1: 1000, 2: 2000}, lost={1: 100})
    provide(lab, rows, **EXITS)
    refused(lambda: close(lab, rows.assign(lost=-100), 0), "written_off_amount 'lost' must be zero or more")
    refused(lambda: close(lab, rows.assign(price=5), 0), "without the flag 'sold'")
    close(lab, rows, 0)
    close(lab, in_default({1: 1000, 2: 1900, 9: 500}, lost={1: 100}, off={9: 1}, sold={2: 1}), 1)
    assert codes(lab) == ["write_offs_repeated", "sold_for_nothing"]
    assert "write_offs_never_booked" in codes(lab, "note")


def test_a_ledgers_month_that_is_not_closed_is_warned_of_until_it_is(lab):
    months = [
        book(3, month=str(ENDS[n]), balance=100 - n, months_left=9 - n, off=[n == 1, 0, 0])[n // 2 :] for n in range(3)
    ]
    ledger = {"d": {"path": "d.csv", "key": ["id", "month"]}}
    provide(lab, pd.concat(months).astype({"off": int}), sources=ledger, as_of="month", written_off="off")
    for month in (0, 2):
        lab.project.close(ENDS[month])
    lab.project.refresh()
    assert "ledger_months_unclosed" in codes(lab)
    lab.project.close(ENDS[1], replace=True)
    assert "ledger_months_unclosed" not in codes(lab)
    assert lab.column("select write_offs from m.roll_forward order by closed_on") == [0, 99, 0]


def test_each_cause_by_algebra(lab):
    """A bullet loan at no interest loses lgd x balance x (1 - (1 - pd)^years), over one year in stage 1."""
    rows = book(1, balance=1000, rate=0, months_left=36, pd=0.1, lgd=0.5)
    provide(lab, rows, repayment="bullet", overlays={"caution": {"amount": 7}})
    close(lab, rows, 0)
    later = rows.assign(balance=800, months_left=24, pd=0.2, lgd=0.6, days_past_due=45)
    provide(lab, later, repayment="bullet", scenarios={"dear": {"weight": 1, "lgd": 1.5}})
    close(lab, later, 1)
    path = [50, 75, 750 * (1 - 0.9**3), 750 * (1 - 0.8**3), 900 * (1 - 0.8**3), 720 * (1 - 0.8**3), 720 * (1 - 0.8**2)]
    assert causes(lab, 1) == only(
        **dict(zip(["scenarios", "stage", "pd", "lgd", "exposure", "time"], np.diff(path), strict=True))
    )


SCENARIOS = {"rho": 0.1, "pd_at_origination": "first_pd"}
OLD = SCENARIOS | {"scenarios": {"up": {"weight": 0.5, "z": [1]}, "down": {"weight": 0.5, "z": [-1, -1]}}}
NEW = SCENARIOS | {"scenarios": {"up": {"weight": 0.2, "z": [1]}, "down": {"weight": 0.8, "z": [-2], "lgd": 1.3}}}


@pytest.mark.parametrize(
    "settings",
    [{}, {"standard": "cecl", "sicr": {"scenarios": False}}, {"standard": "cmn4966_simplified", "portfolio": "C3"}],
)
def test_the_causes_are_the_differences_of_provisions_built_one_change_at_a_time(lab, other_lab, settings):
    random = np.random.default_rng(0)
    then, now = (
        book(150, seed, days_past_due=random.choice([0, 20, 45, 200], 150), first_pd=0.012, watch=0) for seed in (1, 2)
    )
    # Some loans keep some of their values, since those are valued by another route.
    now = now.mask(random.random(now.shape) < 0.4, then)
    old = OLD | settings | {"repayment": "linear", "late_days": 30}
    new = NEW | settings | {"repayment": "annuity", "late_days": 15}
    provide(lab, then[:140], **old)
    close(lab, then[:140], 0)
    provide(lab, now[10:], **new)
    close(lab, now[10:], 1)
    then, now = then[10:140], now[10:140]
    totals = [
        provide(other_lab, then, **each).provision.sum() for each in (old, new | {"scenarios": OLD["scenarios"]}, new)
    ]
    stages = provide(other_lab, now, **new).stage.to_numpy()
    staged = {name: value for name, value in new.items() if name not in ("pd_at_origination", "sicr")}
    staged |= {"late_days": 9998, "watchlist": "watch", "in_default": "bad"}
    rows = then.assign(watch=stages == 2, bad=stages == 3)
    # Brazil's law does not let a loan over 90 days late be out of stage 3, so there those steps are checked as one.
    steps = {
        "stage": [],
        "pd": ["pd", "days_past_due"],
        "lgd": ["lgd"],
        "exposure": ["balance", "rate"],
        "time": ["months_left"],
    }
    found = causes(lab, 1)
    if "portfolio" in settings:
        found["pd"] += found.pop("stage")
        del steps["stage"]
        staged |= {"late_days": 89}
    else:
        staged |= {"default_days": 9999}
    for columns in steps.values():
        rows = rows.assign(**now[columns])
        totals.append(provide(other_lab, rows, **staged).provision.sum())
    assert found == approx(dict(zip(["model", "scenarios", *steps], np.diff(totals), strict=True)), abs=1e-4)
    assert all(found.values())


def test_the_causes_of_a_provision_that_follows_arrears_and_age(lab, other_lab):
    """Loans stay in their stage here, so that each step is a provision that can be built."""
    matrix = [[0.93, 0.04, 0, 0, 0.03], [0.5, 0.1, 0.4, 0, 0], [0.2, 0.1, 0.1, 0.6, 0], [0, 0, 0, 1, 0]]
    chain = {"states": [0, 1, 2, 3], "matrix": matrix, "entry": [1, 0, 0, 0], "inflow": 0, "stock": [1] * 4}
    logit = {"intercept": -3, "coefficients": {"debt": 1, "age": -0.02}}
    models = {
        "rolls": {"kind": "vortex", "given": chain, "default_states": 3, "horizon": 1},
        "misses": {"kind": "glm", "source": "d", "given": logit},
    }
    settings = {"default_model": "rolls", "missed_payment_model": "misses", "state": "state", "age": "age"}
    settings |= {"time_in_months": True, "rho": 0.1, "scenarios": OLD["scenarios"]}
    random, state = np.random.default_rng(0), np.arange(40) % 4
    rows, now = (
        book(40, seed, state=state, days_past_due=state * 25 + 40 * (state == 3), debt=random.random(40), age=seed * 5)
        for seed in (1, 2)
    )
    totals = [provide(lab, rows, models, **settings).provision.sum()]
    close(lab, rows, 0)
    close(lab, now, 1)
    steps = {"pd": ["debt"], "lgd": ["lgd"], "exposure": ["balance", "rate"], "time": ["months_left", "age"]}
    for columns in steps.values():
        rows = rows.assign(**now[columns])
        totals.append(provide(other_lab, rows, models, **settings).provision.sum())
    assert causes(lab, 1) == only(**dict(zip(steps, np.diff(totals), strict=True)))


def test_the_demos_books_verify_and_reconcile(demo):
    assert demo.project.verify().status.tolist() == ["stands"] * 2
    remeasured = "select sum(amount) from provisions.movement where step = 'remeasurement'"
    assert demo.value("select sum(amount) from provisions.causes") == approx(demo.value(remeasured), abs=0.005)
    written_off = "select sum(balance) from source.ledger where written_off and month = '2025-12-31'"
    assert demo.value("select sum(write_offs) from provisions.roll_forward") == approx(demo.value(written_off))


def test_a_column_that_is_swapped_counts_as_the_model_and_one_that_is_renamed_does_not(lab):
    rows = book(1, balance=1000, rate=0, months_left=36, pd=0.1, lgd=0.5)
    provide(lab, rows, repayment="bullet")
    close(lab, rows, 0)
    later = rows.assign(owed=500, new_pd=0.04).drop(columns=["balance", "pd"])
    provide(lab, later, repayment="bullet", balance="owed", pd="new_pd")
    close(lab, later, 1)
    assert causes(lab, 1) == only(model=-30, exposure=-10)


def test_a_cure_counts_under_its_stage_although_the_loan_had_no_pd_in_default(lab):
    rows = book(2, balance=1000, rate=0, months_left=36, pd=[None, 0.1], lgd=0.5, days_past_due=[100, 0])
    provide(lab, rows, repayment="bullet")
    close(lab, rows, 0)
    close(lab, rows.assign(pd=[0.2, None], days_past_due=[0, 100], balance=2000), 1)
    assert causes(lab, 1) == only(stage=(100 - 500) + (500 - 50), exposure=100 + 500)


@pytest.mark.level("full")
def test_a_model_behind_a_query_is_on_record_and_the_report_and_workbook_say_why_it_moved(lab):
    rows = book(2, balance=1000, rate=0, months_left=36, lgd=0.5).drop(columns="pd")
    joined = {"scored": {"query": "from source.d join (select id, pd from risk.scores) using (id)", "key": "id"}}
    for month, chance in enumerate((0.2, 0.05)):
        given = {"intercept": float(np.log(chance / (1 - chance))), "coefficients": {"rate": 1}}
        models = {"risk": {"kind": "glm", "source": "d", "given": given}}
        provide(lab, rows, models, joined, source="scored", repayment="bullet", lgd=0.5 + 0.1 * month)
        lab.project.close(ENDS[month], note="=approved <b>")
    assert lab.column("select built_from from pyscore.closings order by run") == ['{"risk": 1}', '{"risk": 2}']
    assert causes(lab, 1) == only(model=40, pd=-180)
    assert lab.rows("from pyscore.findings where message like '%other models reach it: risk 1 \u2192 2%'")
    page = (lab.folder / "reports/models/m.html").read_text()
    assert "moved by -140. The main causes: PD and arrears -180; Change of model 40." in page
    assert "=approved &lt;b&gt;" in page
    sheets = openpyxl.load_workbook(lab.project.workbook("m", lab.folder / "m.xlsx"))
    assert [sheets[name].max_row - 1 for name in ("roll_forward", "causes")] == [2, 7]
    assert [cell.data_type for row in sheets["closing_record"] for cell in row if cell.value == "=approved <b>"] == [
        "s"
    ] * 2
