"""Voiding, restating, renaming and verifying, and the guards on an operator's slips."""

from datetime import date

import pytest

import pyscore
from pyscore.warehouse.books.doubts import refuse_a_distant_date
from tests.books import ENDS, book, close, codes, provide
from tests.support import refused

pytestmark = pytest.mark.level("views")
PROBATION = {"probation": {"stage_3": 2}, "repayment": "bullet"}


def loan(balance, late=0):
    """It is provided for by 1% of its balance, and in stage 3 by half."""
    return book(1, balance=balance, rate=0, months_left=24, pd=0.02, lgd=0.5, days_past_due=late)


def booked(lab, name="m"):
    return lab.column(f"select round(sum(provision), 6) from {name}.closings group by closed_on order by closed_on")


def differs(lab, *words):
    with pytest.raises(pyscore.GateError) as caught:
        lab.project.verify()
    assert all(word in str(caught.value) for word in words), caught.value


@pytest.fixture
def quarter(lab):
    provide(lab, loan(1000), **PROBATION)
    for month, balance in enumerate((1000, 900, 800)):
        close(lab, loan(balance), month)
    return lab


def test_later_closings_warn_until_they_are_restated_with_their_own_version(quarter):
    lab = quarter
    provide(lab, loan(800), lgd=0.7, **PROBATION)
    close(lab, loan(1000, late=100), 0, replace=True)
    lab.project.refresh()
    assert (booked(lab), codes(lab)) == ([700, 9, 8], ["closings_not_restated"])
    assert lab.column("select opening from m.roll_forward order by closed_on") == pytest.approx([0, 700, 9])
    assert lab.project.verify().status.tolist() == ["replaced", "stands", "stands", "stands"]
    (lab.folder / "d.csv").unlink()
    lab.project.restate(note="agreed")
    assert (booked(lab), codes(lab)) == ([700, 450, 400], [])
    assert lab.column("select note from pyscore.closings where not is_replaced order by closed_on") == [
        None,
        *["agreed"] * 2,
    ]
    # What finance may have booked from is still there.
    assert lab.column(
        f"select opening from pyscore.m_closing_totals where closed_on = '{ENDS[1]}' order by rowid"
    ) == pytest.approx([10, 700, 700])
    assert len(lab.project.verify()) == 6


def test_a_past_month_warns_of_todays_version_and_can_keep_its_own_even_after_a_rename(quarter):
    lab = quarter
    provide(lab, loan(800), lgd=0.7, name="ecl", renamed_from="m", **PROBATION)
    close(lab, loan(950), 1, replace=True, restate=True)
    assert (booked(lab, "ecl"), codes(lab)) == ([10, 13.3, 8], ["closed_with_later_version"])
    assert "2025-02-28 is replaced, from 9.00 to 13.30" in lab.notes
    close(lab, loan(950), 1, replace=True, restate=True, same_version=True)
    assert (booked(lab, "ecl"), codes(lab)) == ([10, 9.5, 8], [])
    # The latest month is closed again just to give it new settings.
    close(lab, loan(800), 2, replace=True)
    assert (booked(lab, "ecl"), codes(lab)) == ([10, 9.5, 11.2], [])
    assert lab.project.verify().query("status == 'stands'").booked_as.tolist() == ["m", "m", "ecl"]


def test_an_older_months_file_or_a_version_that_was_rolled_back_to_is_warned_of(quarter):
    provide(quarter, loan(900), lgd=0.7, **PROBATION)
    quarter.project.close(ENDS[3])
    assert "just as they were on 2025-02-28" in quarter.findings("warning")[0][1]
    quarter.project.promote("m", 1)
    close(quarter, loan(700), 3, replace=True)
    assert (booked(quarter)[-1], codes(quarter)) == (7, ["closed_on_other_settings"])
    quarter.project.build(refit="m")
    quarter.project.close(ENDS[3], replace=True)
    assert (booked(quarter)[-1], codes(quarter)) == (9.8, [])


def test_a_record_as_format_2_kept_it_tells_what_each_closing_rested_on(quarter):
    for month, late in ((0, 100), (1, 0), (0, 0)):
        close(quarter, loan(500 + month, late), month, replace=True)
    added = ("superseded_in", "booked_as", "probation", "earlier_closings")
    quarter.execute(f"update pyscore.closings set {', '.join(f'{name} = null' for name in added)}")
    assert quarter.project.verify().provision.tolist() == pytest.approx([10, 250, 5, 9, 250.5, 8])
    quarter.project.restate()
    assert booked(quarter) == [5, 5.01, 8]
    assert len(quarter.project.verify()) == 8


def test_a_new_month_with_restate_first_mends_those_before_it(quarter):
    close(quarter, loan(900, late=100), 1, replace=True)
    close(quarter, loan(700), 3, restate=True)
    assert (booked(quarter), codes(quarter)) == ([10, 450, 400, 350], [])
    assert len(quarter.project.verify()) == 6


@pytest.mark.quick
def test_a_void_closing_leaves_the_books_and_stays_on_record(lab):
    provide(lab, loan(1000), **PROBATION)
    close(lab, loan(1000, late=100), 0)
    close(lab, loan(900), 1)
    refused(lambda: lab.project.void(ENDS[2], "slip"), "no closing of 2025-03-31", "2025-02-28, 2025-01-31")
    refused(lambda: lab.project.void(ENDS[0], " "), "--why")
    lab.project.void(ENDS[0], "a test file", restate=True)
    assert booked(lab) == [9]
    assert lab.rows("select opening, opened_on from m.roll_forward") == [(0, None)]
    reason, run = lab.rows("select void_reason, superseded_in from pyscore.closings where is_replaced order by run")[0]
    assert (reason, lab.value(f"select provision from pyscore.m_20250131_run{run}_replaced")) == ("a test file", 500)
    assert lab.project.verify().status.tolist() == ["void", "replaced", "stands"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            "update pyscore.m_closings set provision = provision + 0.01 where balance = 900",
            "id 1: `provision` is booked as 9.01",
        ),
        ("update pyscore.m_closings set stage = 2 where balance = 900", "`stage`"),
        ("delete from pyscore.m_closings where balance = 900", "booked as nothing"),
        ("insert into pyscore.m_closings from pyscore.m_closings where balance = 900", "it has 2 loans"),
        ("update pyscore.m_20250228_run3_inputs set pd = 0.03", "re-performs to 13.50"),
        ("drop table pyscore.m_20250228_run3_inputs", "cannot be read"),
        ("update pyscore.closings set provision = 1 where run = 3", "its record 1 with 1.00"),
        ("update pyscore.m_closing_totals set write_offs = 5 where run = 3", "`write_offs` is stored as 5.00"),
        ("delete from pyscore.closings where run = 3", "which the books lack"),
    ],
)
def test_verify_finds_what_was_tampered_with(shared_quarter, change, words):
    lab = shared_quarter
    tables = lab.column(
        "select table_name from duckdb_tables() where table_name like '%closing%' or table_name like '%inputs'"
    )
    saved = {
        table: lab.rows(f"select comment from duckdb_tables() where table_name = '{table}'")[0][0] for table in tables
    }
    lab.execute(";".join(f"create or replace table main.{table} as from pyscore.{table}" for table in tables))
    assert len(lab.project.verify()) == 3
    lab.execute(change)
    differs(lab, "2025-02-28", words)
    for table, comment in saved.items():
        lab.execute(f"create or replace table pyscore.{table} as from main.{table}; drop table main.{table}")
        lab.execute(f"comment on table pyscore.{table} is $${comment}$$")


@pytest.fixture(scope="module")
def shared_quarter(new_shared_lab):
    provide(lab := new_shared_lab(), loan(1000), **PROBATION)
    for month, balance in enumerate((1000, 900, 800)):
        close(lab, loan(balance), month)
    return lab


def test_a_month_is_not_restated_from_a_later_months_file(quarter):
    refused(lambda: close(quarter, loan(800), 1, replace=True), "very loans that 2025-03-31 was closed on")
    provide(quarter, loan(800).assign(watch=0), watchlist="watch", **PROBATION)
    refused(lambda: quarter.project.close("2024-12-31", replace=True), "very loans that 2025-03-31")
    assert booked(quarter) == [10, 9, 8]


@pytest.mark.quick
def test_a_date_may_be_two_months_ahead_and_no_more():
    refuse_a_distant_date(date(2026, 2, 28), date(2025, 12, 31))
    refuse_a_distant_date(date(2026, 1, 31), date(2025, 12, 1))
    refused(lambda: refuse_a_distant_date(date(2026, 2, 28), date(2025, 12, 27)), "two months ahead")
    refused(lambda: refuse_a_distant_date(date(2026, 3, 1), date(2025, 12, 31)), "two months ahead")


@pytest.mark.level("full")
def test_the_run_names_the_date_that_it_closed_and_verify_writes_nothing(lab):
    provide(lab, loan(1000), repayment="bullet")
    close(lab, loan(900), 1)
    assert close(lab, loan(1000), 0, replace=True).headline.tolist() == ["Closed on 2025-01-31. Provision 10."]
    assert "the movement to 2025-02-28 now starts from another opening" in lab.notes
    assert not codes(lab)
    before = lab.warehouse.read_bytes()
    assert lab.project.verify(ENDS[0]).provision.tolist() == pytest.approx([10])
    assert lab.warehouse.read_bytes() == before


def test_a_renamed_provision_warns_and_takes_over_its_books_even_after_a_closing(quarter):
    lab = quarter
    close(lab, loan(700, late=100), 3)
    provide(lab, loan(600), name="ecl", **PROBATION)
    assert codes(lab) == ["books_restart"]
    lab.project.close(ENDS[4])
    assert (booked(lab, "ecl"), codes(lab)) == ([6], ["books_restart"])
    provide(lab, loan(600), name="ecl", renamed_from="m", **PROBATION)
    assert codes(lab) == ["closings_not_restated"]
    lab.project.restate()
    close(lab, loan(900, late=100), 1, replace=True, restate=True)
    assert booked(lab, "ecl") == [10, 450, 400, 350, 300]
    assert lab.column("select amount from ecl.causes where cause = 'model'") == [0] * 4
    provide(lab, loan(600), name="ecl", **PROBATION)
    assert lab.column("select version from pyscore.models where model = 'ecl'") == [1]
    assert set(lab.project.verify().model) == {"ecl"}


def test_books_are_not_taken_from_a_model_that_is_there_or_over_a_date_of_their_own(quarter):
    lab = quarter
    other = {"m": lab.project.settings.models["m"].resolved()}
    refused(lambda: provide(lab, loan(600), other, name="ecl", renamed_from="m"), "still a model")
    provide(lab, loan(600), name="ecl")
    lab.project.close(ENDS[2])
    refused(lambda: provide(lab, loan(600), name="ecl", renamed_from="m"), "closed for both", "pyscore void")
    provide(lab, loan(600), name="ecl")
    lab.project.void(ENDS[2], "closed twice")
    provide(lab, loan(600), name="ecl", renamed_from="m")
    assert booked(lab, "ecl") == [10, 9, 8]


def keyed(keys, late=0):
    return book(len(keys), id=keys, balance=range(1000, 1000 + len(keys)), days_past_due=late)


QUERY = {"file": {"path": "d.csv", "key": "id"}, "d": {"query": "from source.file", "key": "id"}}


@pytest.mark.parametrize(
    ("first", "later", "expected", "sources", "refit"),
    [
        (["0071", "072", "A1"], ["71", "72.0", "A1", "74"], ["0071", "072", "A1", "74"], None, False),
        (
            [f"{n:04}" for n in range(250)],
            [*map(str, range(251))],
            [f"{n:04}" for n in range(250)] + ["0250"],
            QUERY,
            False,
        ),
        (["0071", "0072"], ["71", "72", "74"], ["0071", "0072", "0074"], None, True),
        (["71", "72"], ["0071", "0072", "0074"], [71, 72, 74], None, True),
        # Two spellings in one file are two loans.
        (["071", "0072", "073"], ["071", "72", "73", "71"], ["071", "0072", "073", "71"], None, False),
    ],
)
def test_keys_keep_the_spelling_of_the_books(lab, first, later, expected, sources, refit):
    provide(lab, keyed(first, late=100), sources=sources, **PROBATION)
    lab.project.close(ENDS[0])
    lab.write(keyed(later))
    lab.project.build(refit=["m"] if refit else [])
    in_probation = [(key, 3) for key in expected[:-1]] + [(expected[-1], 1)]
    assert lab.rows("select id, stage from m.exposures order by balance") == in_probation
    lab.project.close(ENDS[1])
    assert lab.rows(f"select id, stage from m.closings where closed_on = '{ENDS[1]}' order by balance") == in_probation
    assert "keys_respelt" in codes(lab, "note")
    assert len(lab.project.verify()) == 2


def test_a_small_book_that_shares_no_loan_with_the_last_is_warned_of(lab):
    provide(lab, keyed([1, 2, 3]))
    lab.project.close(ENDS[0])
    close(lab, keyed([3, 4, 5]), 1)
    assert not codes(lab)
    close(lab, keyed([6, 7, 8]), 2)
    assert codes(lab) == ["loans_gone"]


def test_a_key_may_be_named_like_any_column_of_the_books(lab):
    names = ["run", "opening", "cause", "amount", "month_number", "defaults", "written", "booked", "loans", "rho"]
    rows = loan(1000).assign(**dict.fromkeys(names, "07"))
    provide(lab, rows, sources={"d": {"path": "d.csv", "key": ["id", *names]}}, **PROBATION)
    close(lab, rows, 0)
    close(lab, rows.assign(days_past_due=100, balance=800, **dict.fromkeys(names, "7")), 1)
    assert lab.column("select charge from m.roll_forward order by closed_on") == pytest.approx([10, 390])
    assert lab.column("select amount from m.causes where amount <> 0 order by position") == pytest.approx([490, -100])
    assert lab.rows("select n_loans, defaults, rho from m.closing_backtest") == [(1, 1, 0)]
    assert len(lab.project.verify()) == 2
