"""Backups, and the books after a warehouse is lost."""

import json
import os
import shutil
import subprocess
import sys

import duckdb
import pytest

import pyscore
from tests.books import ENDS, book, close, codes, provide
from tests.killing import run_until
from tests.support import Lab, applicants, refused

PROBATION = {"probation": {"stage_3": 2}}
DIES_AFTER_ITS_COMMIT = "import duckdb, os, sys; c = duckdb.connect(sys.argv[1]); c.execute(sys.argv[2]); os._exit(0)"


def month(number, late=0):
    return book(5, balance=1000 - 100 * number, lgd=0.5, days_past_due=late)


@pytest.fixture(scope="module")
def two_months(new_shared_lab):
    """January and February are closed. January's loans were in default, and saved.duckdb has only that month."""
    provide(lab := new_shared_lab(), month(0, late=100), **PROBATION)
    lab.project.close(ENDS[0])
    lab.project.backup(lab.folder / "saved.duckdb")
    close(lab, month(1), 1)
    return lab


@pytest.fixture
def lab(two_months, tmp_path):
    return Lab(shutil.copytree(two_months.folder, tmp_path / "project"))


def booked(lab):
    return lab.column("select round(sum(provision), 6) from m.closings group by closed_on order by closed_on")


def commit_to_the_log(lab, sql):
    subprocess.run([sys.executable, "-c", DIES_AFTER_ITS_COMMIT, lab.warehouse, sql], check=True)
    assert (lab.folder / "warehouse.duckdb.wal").exists()


@pytest.mark.quick
def test_a_backup_has_what_is_only_in_the_log_and_a_restore_replays_no_other_log(lab):
    commit_to_the_log(lab, "create table mine as select 1 as n")
    file = lab.project.backup(lab.folder / "pyscore.duckdb")
    lab.project.backup(file)
    commit_to_the_log(lab, "insert into mine values (2)")
    lab.project.restore(file)
    assert lab.column("from mine") == [1]
    commit_to_the_log(lab, "insert into mine values (3)")
    lab.warehouse.unlink()
    lab.project.restore(file)
    assert (lab.column("from mine"), booked(lab)) == ([1], [2500, 2250])


def test_a_restore_keeps_the_later_closings_aside_and_can_be_undone(lab):
    lab.project.restore(lab.folder / "saved.duckdb")
    assert booked(lab) == [2500]
    assert "with the closing of 2025-02-28 of 'm', which the backup lacks" in lab.notes
    assert lab.column("select command from pyscore.runs order by run")[-1] == "restore"
    (kept,) = lab.folder.glob("before-restore-*")
    refused(lambda: lab.project.backup(kept), "has the closing of 2025-02-28", "pyscore restore")
    lab.project.restore(kept)
    assert booked(lab) == [2500, 2250]


def test_a_damaged_warehouse_is_not_backed_up_and_is_kept_when_a_backup_replaces_it(lab):
    content = bytearray(lab.warehouse.read_bytes())
    content[20_000::100_000] = bytes(255 - byte for byte in content[20_000::100_000])
    lab.warehouse.write_bytes(content)
    with pytest.raises(pyscore.PyscoreError, match="checksum"):
        lab.project.backup(lab.folder / "saved.duckdb")
    lab.project.restore(lab.folder / "saved.duckdb")
    assert booked(lab) == [2500]
    assert [file.read_bytes() for file in lab.folder.glob("before-restore-*")] == [content]


def test_a_damaged_or_foreign_backup_is_refused_and_nothing_changes(lab, other_lab, tmp_path):
    whole = (lab.folder / "saved.duckdb").read_bytes()
    middle = len(whole) // 2
    provide(other_lab, month(0))
    twin = other_lab.project.backup(tmp_path / "twin").read_bytes()
    other_lab.write(applicants(100))
    other_lab.configure(sources={"applicants": {"path": "d.csv"}})
    other_lab.project.build()
    faults = {
        "is damaged": whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :],
        "cut short": whole[:-1],
        "was not made by `pyscore backup`": lab.warehouse.read_bytes(),
        "was not made by": b"",
        "of another warehouse": twin,
        "of another project": other_lab.project.backup(tmp_path / "stranger").read_bytes(),
    }
    before = {file: file.read_bytes() for file in lab.folder.iterdir() if file.is_file()}
    for words, content in faults.items():
        (tmp_path / "given").write_bytes(content)
        refused(lambda: lab.project.restore(tmp_path / "given"), words)
    for file in ("d.csv", "warehouse.duckdb", "reports"):
        refused(lambda file=file: lab.project.backup(lab.folder / file), "is no backup")
    assert {file: file.read_bytes() for file in lab.folder.iterdir() if file.is_file()} == before


def test_a_backup_is_restored_over_a_warehouse_that_was_built_anew(lab):
    lab.warehouse.unlink()
    lab.project.build()
    lab.project.restore(lab.folder / "saved.duckdb")
    lab.project.close(ENDS[1])
    assert booked(lab) == [2500, 2250]


@pytest.mark.parametrize("copy", ["duckdb", "parquet"])
@pytest.mark.parametrize("is_of_format_2", [False, True])
def test_the_last_copy_of_the_books_is_not_overwritten(lab, copy, is_of_format_2):
    views = ["pyscore.closings" if is_of_format_2 else "roll_forward"]
    provide(lab, month(1), tables={"publish": {copy: "copy", "views": views}}, **PROBATION)
    if is_of_format_2 and copy == "duckdb":
        with duckdb.connect(lab.folder / "copy") as connection:
            connection.execute("alter table pyscore.published drop column last_closed_at")
    elif is_of_format_2:
        lab.write(json.dumps({"run": 3}), "copy/_published.json")
    lab.warehouse.unlink()
    refused(lab.project.build, "that of 2025-02-28", "pyscore restore")
    assert not lab.warehouse.exists()
    lab.project.restore(lab.folder / "saved.duckdb")
    refused(lab.project.refresh, "has a closing", f"{(files := (lab.folder / 'copy').resolve())} has")
    if copy == "parquet":
        (lab.folder / "copy").rename(lab.folder / "only the link")
        refused(lab.project.refresh, f"{files} has")
    files.rename(lab.folder / "safe")
    lab.project.refresh()
    kept = "m/roll_forward.parquet" if not is_of_format_2 else "pyscore/closings.parquet"
    assert (lab.folder / "safe" / (kept if copy == "parquet" else "")).exists()


def test_books_that_lack_a_month_warn_until_it_is_closed_again(lab):
    lab.execute("delete from pyscore.closings where run = 2; delete from pyscore.m_closings where balance = 1000")
    lab.project.refresh()
    assert "closings_lost" in codes(lab)
    close(lab, month(0, late=100), 0, replace=True, restate=True)
    assert (booked(lab), codes(lab)) == ([2500, 2250], [])


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("command", ["close", "void", "restate", "backup", "restore"])
def test_a_killed_command_leaves_the_old_books_or_the_new(lab, other_lab, command):
    saved = other_lab.folder / "saved.duckdb"
    lab.write(month(0))
    if command == "restate":
        lab.project.close(ENDS[0], replace=True)
    arguments = {
        "close": {"on": ENDS[0], "replace": True, "restate": True},
        "void": {"on": ENDS[0], "why": "slip", "restate": True},
        "restate": {},
    }.get(command, {"file": saved})

    def books():
        """Each closing's total by its loans, by its record and by its roll-forward; and the closings in the backup."""
        by_record = "select round(provision, 6) from pyscore.closings where not is_replaced order by closed_on"
        by_totals = "select round(closing, 6) from m.roll_forward order by closed_on"
        assert booked(other_lab) == other_lab.column(by_record) == other_lab.column(by_totals)
        with duckdb.connect(saved, read_only=True) as connection:
            return booked(other_lab), len(connection.execute("from pyscore.closings").fetchall())

    def killed_at(step):
        shutil.rmtree(other_lab.folder)
        shutil.copytree(lab.folder, other_lab.folder)
        return run_until(other_lab.folder, command, step, **arguments)

    _, steps = killed_at(0)
    new = books()
    old = (booked(lab), 1)
    assert new != old
    seen = []
    # The commit or the swap comes last.
    for step in sorted({steps // 2, *range(steps - 7, steps + 1)}):
        assert killed_at(step)[0]
        seen.append(books())
    assert seen == sorted(seen, key=[old, new].index)
    assert seen[0] == old
    assert killed_at(steps // 2)[0]
    getattr(other_lab.project, command)(**arguments)
    assert books() == new
    assert not list(other_lab.folder.glob(".pyscore-*"))
