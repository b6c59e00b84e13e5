from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx

from tests.books import ENDS, book, close, provide
from tests.support import refused

pytestmark = pytest.mark.level("views")


def test_the_movement_reconciles_to_the_cent_whatever_the_loans_do(lab):
    random, pool = np.random.default_rng(0), book(300, off=0, hit=0)
    provide(lab, pool, written_off="off", overlays={"flood": {"amount": 5000, "share_of_ecl": 0.1, "where": "hit"}})
    for month in range(3):
        rows = pool.assign(
            days_past_due=random.choice([0, 45, 200], 300),
            balance=pool.balance * random.choice([0, 0.9, 1], 300, p=[0.1, 0.4, 0.5]),
            off=(random.random(300) < 0.05).astype(int),
            hit=random.integers(0, 2, 300),
        )
        close(lab, rows[random.random(300) < 0.85], month)
    steps = lab.frame("from m.movement").pivot(index=["closed_on", "stage"], columns="step", values="amount")
    booked = lab.frame("from m.closings").groupby(["closed_on", "stage"]).provision.sum()
    assert steps.closing.tolist() == approx(booked.tolist(), abs=0.005)
    assert steps.opening.tolist() == approx([0, 0, 0, *booked[:-3]], abs=0.005)
    assert steps.drop(columns="closing").sum(axis=1).tolist() == approx(booked.tolist(), abs=0.005)
    assert steps.transfer.groupby("closed_on").sum().tolist() == approx([0] * 3, abs=0.005)
    assert (steps[3:] != 0).any().all()


@pytest.mark.level("full")
def test_each_step_of_a_movement_by_hand_and_in_the_auditors_workbook(lab):
    rows = book(4, balance=[100, 200, 400, 800], lgd=0.5, days_past_due=[100, 100, 100, 0], pd=0, off=0)
    provide(lab, rows, written_off="off")
    close(lab, rows, 0)
    later = rows.assign(id=[5, 2, 3, 4], off=[0, 1, 0, 0], balance=[60, 200, 400, 800], days_past_due=[95, 130, 0, 91])
    close(lab, later, 1)
    moved = "select stage, step, amount from m.movement where closed_on > '2025-02-01' and amount <> 0"
    assert {(stage, step): amount for stage, step, amount in lab.rows(moved)} == {
        (3, "opening"): 350,
        (3, "new"): 30,
        (3, "derecognised"): -50,
        (3, "written_off"): -100,
        (3, "transfer"): -200,
        (3, "remeasurement"): 400,
        (3, "closing"): 430,
        (1, "transfer"): 200,
        (1, "remeasurement"): -200,
    }
    sheets = openpyxl.load_workbook(lab.project.workbook("m", lab.folder / "m.xlsx"))
    assert [sheets[each].max_row - 1 for each in ("closing_record", "closings", "closing_inputs")] == [2, 4, 4]


@pytest.mark.level("full")
def test_a_cured_loan_serves_its_probation_in_each_stage(lab):
    rows = book(1, days_past_due=100)
    provide(lab, rows, probation={"stage_3": 2, "stage_2": 1})
    for month in range(5):
        close(lab, rows.assign(days_past_due=0) if month else rows, month)
        booked = lab.value("select max_by(provision, closed_on) from m.closings")
        assert (
            f"Closed on {ENDS[month]}. Provision {booked:,.0f},"
            in lab.folder.joinpath("reports/index.html").read_text()
        )
    assert lab.column("select stage from m.closings order by closed_on") == [3, 3, 3, 2, 1]
    # A restatement sees only the closings before it.
    close(lab, rows.assign(days_past_due=0), 1, replace=True)
    assert lab.rows(f"select stage, stage_reason from m.closings where closed_on = '{ENDS[1]}'") == [
        (3, "in probation")
    ]


def test_a_closing_outlives_a_refit_and_its_model_and_only_replace_restates_it(lab):
    rows = book(5, balance=100, lgd=0.5, days_past_due=100)
    provide(lab, rows)
    close(lab, rows, 1)
    refused(lambda: close(lab, rows, 1), "is closed", "--replace")
    refused(lambda: close(lab, rows, 0), "before the closing")
    provide(lab, rows, lgd=0.7)
    assert lab.value("select sum(provision) from m.closings") == 250
    close(lab, rows, 1, replace=True)
    lab.configure(sources={"d": {"path": "d.csv", "key": "id"}})
    lab.project.build()
    record = lab.rows("select provision, model_version, is_replaced, inputs from pyscore.closings order by run")
    assert [each[:3] for each in record] == [(250, 1, True), (350, 2, False)]
    assert lab.value("select sum(provision) from pyscore.m_closings") == 350
    assert lab.value(f"select sum(provision) from pyscore.{record[1][3].replace('inputs', 'replaced')}") == 250
    assert lab.value(f"select sum(balance) from pyscore.{record[0][3]}") == 500


@pytest.mark.level("full")
def test_a_loss_that_cannot_be_computed_leaves_no_total_and_stops_the_closing(lab):
    rows = book(4, pd=[0.1, None, None, 0.1], days_past_due=[0, 0, 100, 0])
    assert provide(lab, rows).provision.isna().tolist() == [False, True, False, False]
    assert lab.rows("select provision, not_computed from m.by_stage where stage = 1") == [(None, 1)]
    before = lab.state()
    refused(lambda: lab.project.close(date(2025, 1, 31)), "id 2 cannot be computed", "nothing was closed")
    assert lab.state() == before


def test_a_ledger_is_closed_month_by_month_and_its_other_months_do_not_count(lab):
    months = [
        book(30, month=f"2025-0{n}-01", balance=100.0 + n, lgd=0.5, days_past_due=100, town="x", months_left=9 - n)
        for n in (1, 2, 3)
    ]
    months[0].loc[0, "rate"] = 18
    ledger = {"d": {"path": "d.csv", "key": ["id", "month"]}}
    provide(lab, pd.concat(months[1:]), sources=ledger)
    assert 'set `as_of = "month"`' in lab.findings("warning")[0][1]
    assert (
        provide(lab, pd.concat(months), sources=ledger, as_of="month", carry="town").provision.tolist() == [51.5] * 30
    )
    assert lab.value("select count(town) from m.scored") == 30
    refused(lambda: lab.project.close(ENDS[0]), "not a percentage", "id 1")
    refused(lambda: lab.project.close(ENDS[3]), "no rows whose 'month' is in 2025-04")
    lab.project.close(ENDS[1])
    close(lab, pd.concat([*months[:2], months[2][:5]]), 2)
    assert "2025-03 is doubtful: it has 5 loans, after 30" in lab.findings("warning")[0][1]
    refused(lambda: lab.project.close("2025-03-01", replace=True), "is closed as 2025-03-31")
    assert lab.rows("select n_rows, provision from pyscore.closings order by closed_on") == [
        (30, 30 * 51),
        (5, 5 * 51.5),
    ]
    assert (
        lab.value(f"select sum(balance) from pyscore.{lab.value('select min(inputs) from pyscore.closings')}")
        == 30 * 102
    )


def test_a_faulty_month_of_a_ledger_is_warned_of(lab):
    first = book(60, month="2025-01-01", days_past_due=[0, 100] * 30)
    second = first.assign(month="2025-02-01", balance=0.98 * first.balance, months_left=first.months_left - 1)
    provide(lab, pd.concat([first, second]), sources={"d": {"path": "d.csv", "key": ["id", "month"]}}, as_of="month")
    assert not lab.findings("warning")
    faults = {
        "0 loans in default, after 30": second.assign(days_past_due=0),
        "its mean balance is": second.assign(balance=100 * second.balance),
        "just those of 2025-01": first.assign(month="2025-02-01"),
        "it follows 2025-01": second.assign(month="2025-03-01"),
    }
    for words, rows in faults.items():
        lab.write(pd.concat([first, rows]))
        lab.project.refresh()
        assert [words in message for _, message in lab.findings("warning")] == [True]


@pytest.mark.quick
def test_the_same_file_closed_twice_is_warned_of(lab):
    provide(lab, book())
    for month in (0, 1):
        lab.project.close(ENDS[month])
    assert "just as they were" in lab.findings("warning")[0][1]
