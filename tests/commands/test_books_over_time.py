"""Seeded histories of all that an operator can do to the books, beside a model of them in plain Python."""

import copy
import os
from collections import Counter
from dataclasses import dataclass, field

import duckdb
import numpy as np
import pytest
from pytest import approx

from tests.books import ENDS, book, codes, provide

ACTIONS = ["close"] * 4 + ["replace", "replace", "void", "restate", "refit", "refit", "rename", "backup", "restore"]
CENT = 0.005


@dataclass
class Truth:
    """The settings, and by month the rows, LGD, probation and loans of each closing that stands."""

    name: str = "m"
    renamed_from: str | None = None
    lgd: float = 0.5
    probation: int = 2
    months: dict = field(default_factory=dict)

    def book(self, month, rows, lgd, probation):
        """Bullet loans at no interest, which lose lgd x balance x (1 - (1 - pd)^years)."""
        earlier = [self.months[before]["rows"] for before in sorted(self.months) if before < month]
        recent = earlier[-probation:] if probation else []
        held = {key for before in recent for key in before.id[(before.days_past_due > 90) | (before.off == 1)]}
        stage = np.select([(rows.days_past_due > 90) | rows.id.isin(held), rows.days_past_due > 30], [3, 2], 1)
        years = np.where(stage == 1, 1, rows.months_left / 12)
        provision = (
            lgd * rows.balance * np.where(stage == 3, 1, 1 - (1 - rows.pd) ** years) * (rows.off + rows.sold == 0)
        )
        self.months[month] = {"rows": rows, "lgd": lgd, "probation": probation, "provision": provision}

    def restate(self):
        for month, closing in sorted(self.months.items()):
            self.book(month, closing["rows"], closing["lgd"], closing["probation"])

    def write_offs(self):
        """A loan is written off if it has the flag, and was on the books at the closing before."""
        on_the_books = []
        for _, closing in sorted(self.months.items()):
            rows = closing["rows"]
            yield rows.balance[(rows.off == 1) & rows.id.isin(on_the_books)].sum()
            on_the_books = rows.id[rows.off + rows.sold == 0]


def month_end(random):
    size = 25
    fate = random.choice(["open", "off", "sold"], size, p=[0.84, 0.08, 0.08])
    rows = book(size, int(random.integers(1e6)), rate=0, months_left=random.integers(12, 60, size))
    rows = rows.assign(days_past_due=random.choice([0, 45, 120], size, p=[0.7, 0.15, 0.15]))
    return rows.assign(off=(fate == "off") * 1, sold=(fate == "sold") * 1)[random.random(size) < 0.9]


def build(lab, truth, rows):
    settings = {"repayment": "bullet", "written_off": "off", "sold": "sold", "overlays": {"caution": {"amount": 100}}}
    settings |= {"renamed_from": truth.renamed_from} if truth.renamed_from else {}
    provide(lab, rows, name=truth.name, lgd=truth.lgd, probation={"stage_3": truth.probation}, **settings)


def booked_rows(file):
    """Each row of a loan that a file holds, in the books or superseded."""
    with duckdb.connect(file, read_only=True) as connection:
        listed = "select table_name from duckdb_tables() where table_name similar to '.*_(closings|replaced)'"
        tables = [table for (table,) in connection.execute(listed).fetchall()]
        return Counter(row for table in tables for row in connection.execute(f"from pyscore.{table}").fetchall())


def check(lab, truth):
    name = truth.name
    rolled = lab.frame(f"from {name}.roll_forward order by closed_on")
    held = f"select sum(provision - overlay) from {name}.closings group by closed_on order by closed_on"
    assert lab.column(held) == approx([each["provision"].sum() for _, each in sorted(truth.months.items())], abs=CENT)
    assert rolled.write_offs.tolist() == approx(list(truth.write_offs()), abs=CENT)
    booked = lab.frame(
        f"select sum(provision) p, sum(balance) b from {name}.closings group by closed_on order by closed_on"
    )
    moved = rolled.opening + rolled.charge - rolled.write_offs - rolled.released_on_sale
    gross = rolled.gross_opening + rolled.gross_new - rolled.gross_repaid - rolled.write_offs - rolled.gross_sold
    for found, opening, expected in ((moved, rolled.opening, booked.p), (gross, rolled.gross_opening, booked.b)):
        assert found.tolist() == approx(expected.tolist(), abs=CENT)
        assert opening.tolist() == approx([0, *expected][:-1], abs=CENT)
    summed = f"select sum(amount) from {name}.{{}} group by closed_on order by closed_on"
    remeasured = lab.column(summed.format("movement where step = 'remeasurement'"))[1:]
    assert lab.column(summed.format("causes")) == approx(remeasured, abs=CENT)


@pytest.mark.parametrize("seed", range(int(os.environ.get("PYSCORE_HISTORIES", 1))))
def test_the_books_reconcile_verify_and_lose_no_row_whatever_is_done_to_them(lab, seed):
    random, truth = np.random.default_rng(seed), Truth()
    build(lab, truth, month_end(random))
    ever, saved = Counter(), None
    for number, action in enumerate(["close", "close", "backup", *random.permutation(ACTIONS), "close", "replace"]):
        rows, latest = month_end(random), max(truth.months, default=-1)
        restates = action == "restate" or bool(random.integers(2))
        if action in ("close", "replace"):
            month = int(latest + random.choice([1, 1, 1, 2]) if action == "close" else random.integers(max(latest, 1)))
            lab.write(rows)
            lab.project.close(ENDS[month], replace=action == "replace", restate=restates)
            truth.book(month, rows, truth.lgd, truth.probation)
        elif action == "void":
            lab.project.void(ENDS[month := random.choice(list(truth.months))], "slip", restate=restates)
            del truth.months[month]
        elif action == "restate":
            lab.project.restate()
        elif action == "backup":
            saved = lab.project.backup(lab.folder / f"backup-{number}.duckdb"), copy.deepcopy(truth)
        else:
            if action == "refit":
                truth.lgd, truth.probation = round(random.uniform(0.2, 0.9), 2), int(random.integers(4))
            elif action == "rename":
                truth.name, truth.renamed_from = f"m{number}", truth.name
            else:
                lab.project.restore(saved[0])
                truth = copy.deepcopy(saved[1])
            build(lab, truth, rows)
        if restates and action in ("close", "replace", "void", "restate"):
            truth.restate()
            assert "closings_not_restated" not in codes(lab)
        check(lab, truth)
        ever |= booked_rows(lab.warehouse)
        kept = booked_rows(lab.warehouse)
        for file in lab.folder.glob("before-restore-*"):
            kept |= booked_rows(file)
        assert kept == ever
        if action not in ("backup", "refit"):
            assert (lab.project.verify().status == "stands").sum() == len(truth.months)
