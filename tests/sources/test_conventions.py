"""A value means at scoring what it meant at the fit, however it is written."""

import csv
import io
import re
import tomllib
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import pyscore
from tests.support import applicants, refused

pytestmark = pytest.mark.level("views")
KEYED = {"path": "d.csv", "key": "id"}


def truth(size=400):
    rows, random = applicants(size), np.random.default_rng(1)
    return pd.DataFrame(
        {
            "id": rows.id,
            "rate": (5 + 12 * rows.debt).round(2),
            "used": random.uniform(0, 100, size).round(1),
            "income": random.integers(600, 9000, size),
            "ratio": random.lognormal(0.5, 1, size).round(3),
            "insured": random.random(size) < 0.5,
            "city": rows.home.map({"own": "São Paulo", "rent": "Belém", "family": "Natal"}),
            "y": rows.y,
        }
    )


@dataclass(frozen=True)
class Convention:
    delimiter: str = ","
    decimal: str = "."
    thousands: bool = False
    percent_sign: bool = False
    flags: tuple[str, str] = ("false", "true")
    header: bool = True
    encoding: str = "utf-8"

    def written(self, rows):
        def number(value, decimals):
            text = f"{value:{',' * self.thousands}.{decimals}f}"
            return text.translate(str.maketrans(",.", ".,")) if self.decimal == "," else text

        sign, out = "%" * self.percent_sign, io.StringIO()
        cells = rows.assign(
            rate=[number(each, 2) + sign for each in rows.rate],
            used=[number(each, 1) + sign for each in rows.used],
            income=[number(each, 0) for each in rows.income],
            ratio=[number(each, 3) for each in rows.ratio],
            insured=[self.flags[each] for each in rows.insured],
        )
        csv.writer(out, delimiter=self.delimiter).writerows([list(rows)] * self.header + cells.to_numpy().tolist())
        return out.getvalue().encode(self.encoding)


CONVENTIONS = st.builds(
    Convention,
    st.sampled_from(",;\t|"),
    st.sampled_from(".,"),
    st.booleans(),
    st.booleans(),
    st.sampled_from([("false", "true"), ("0", "1"), ("N", "Y"), ("no", "yes")]),
    st.booleans(),
    st.sampled_from(["utf-8", "cp1252", "utf-16"]),
)
AT_THE_FIT = [
    Convention(),
    Convention(";", ",", True, True, ("0", "1")),
    Convention("|", ".", True, False, ("N", "Y"), False),
]


@pytest.mark.parametrize("first", AT_THE_FIT, ids=range(3))
def test_the_same_rows_in_any_convention_score_the_same_or_are_refused(lab, first):
    rows, outcomes = truth(), []
    lab.write(first.written(rows))
    lab.build(source=KEYED | ({} if first.header else {"columns": list(rows)}), kind="glm")
    expected = lab.frame("select pd from m.scores order by id").pd

    @settings(max_examples=30)
    @given(CONVENTIONS, st.integers(0, 350), st.sampled_from([1, 1, 2, 40]), st.booleans())
    def check(tonight, start, size, has_outcome):
        some = rows[start : start + size]
        file = lab.write(tonight.written(some if has_outcome else some.drop(columns="y")), "tonight.csv")
        try:
            scored = lab.project.score("m", file)
        except pyscore.InputError:
            outcomes.append(False)
            assert size < 40
        else:
            outcomes.append(True)
            assert list(scored.pd) == approx(list(expected[start : start + size]), rel=1e-12)

    check()
    assert np.mean(outcomes) > 0.8


def two_rates(low, high):
    """The first has a bad rate of 10%, and the second of 40%."""
    lines = (f"{n};{(low, high)[n // 100]};{int(n % 100 < (10, 40)[n // 100])}\n" for n in range(200))
    return "id;x;y\n" + "".join(lines)


@pytest.mark.parametrize(
    ("fitted", "tonight"),
    [
        (("8.5", "19.5"), ("8.5%", "19.5%")),
        (("0.085", "0.195"), ("8.5%", "19.5%")),
        (("8.5%", "19.5%"), ("8.5", "19.5")),
        (("8.5%", "19.5%"), ("0,085", "0,195")),
        (("8.5%", "19.5%"), ("8.5", "19.5%")),
        (("8.5%", "19.5%"), (8.5, 19.5)),
        (("8.5%", "19.5%"), (0.085, 0.195)),
        (("1100", "2200"), ("1.100", "2.200")),
        (("1,1", "2,2"), ("1.100", "2.200")),
        (("false", "true"), (0, 1)),
        (("0", "1"), (False, True)),
        (("no", "yes"), ("0", "1")),
        (("01", "02"), (1.0, 2.0)),
        (("0.6", "0.7"), np.float32([0.6, 0.7])),
        (("0.6", "0.7"), ("0.6000000238418579", "0.699999988079071")),
    ],
    ids=str,
)
def test_tonights_spelling_is_read_as_the_fits(lab, fitted, tonight):
    lab.build(two_rates(*fitted), KEYED, feature={"x": {"breaks": [0.7]}} if fitted[0] == "0.6" else None)
    frame = pd.DataFrame({"id": [1, 2], "x": tonight, "y": [0, 1]})
    file = lab.write(frame.to_csv(sep=";", index=False)) if isinstance(tonight[0], str) else frame
    scored = lab.project.score("m", file)
    assert list(scored.pd) == approx([0.1, 0.4])
    assert scored.warnings.isna().all()
    lab.project.refresh(data={} if isinstance(tonight[0], str) else {"d": frame})
    assert lab.column("select pd from m.scores order by id") == approx([0.1, 0.4])


@pytest.mark.quick
def test_a_fit_on_32_bit_floats_as_they_are_reads_decimals_that_way(lab):
    lab.execute(f"create table raw as select id, x::float as x, y from '{lab.write(two_rates(0.7, 0.75))}'")
    lab.build(source={"table": "raw", "key": "id"})
    assert list(lab.project.score("m", lab.write("x\n0.7\n0.75\n", "new.csv")).pd) == approx([0.1, 0.4])


def offered(action):
    """The settings that a refusal names."""
    with pytest.raises(pyscore.InputError) as caught:
        action()
    return [tomllib.loads(each) for each in re.findall(r"`([^`]+ = [^`]+)`", str(caught.value))]


@pytest.mark.parametrize(
    ("fitted", "tonight", "pds"),
    [
        (("0.5%", "50%"), "0.5", [0.1, 0.4]),
        (("1,250", "1250,5"), "1.250", [0.1, 0.4]),
        (("8.5", "19.5"), "50000%", [0.4, 0.4]),
    ],
)
def test_what_the_range_cannot_settle_stops_and_each_setting_offered_works(lab, fitted, tonight, pds):
    lab.build(two_rates(*fitted), KEYED)
    file = lab.write(f"id;x\n1;{tonight}\n", "new.csv")
    assert [
        lab.project.score("m", file, **each).pd[0] for each in offered(lambda: lab.project.score("m", file))
    ] == approx(pds)


@pytest.mark.parametrize(
    "content",
    [
        "x;z\n" + "1;a\n" * 30 + "oops;a\nn.d.;a\n",
        "x;z\n1.234;a\n5.678;a\n",
        "x;z\n01/02/2024;a\n",
        "x;z\n1;a\n2;b\n3",
        "x;z\n1;Plzeň\n".encode("cp1250") + b"2;\xe8\xf8\n",
    ],
    ids=range(5),
)
def test_each_setting_that_the_reader_offers_works(lab, content):
    fixes = offered(lambda: lab.load(content))
    assert fixes
    for fix in fixes:
        assert len(lab.load(content, **fix))


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ([("0.35", "1.5"), ("0,35", "1,5"), ("1.250", "1.500")], [0.35, 1.5, 0.35, 1.5, 1.25, 1.5]),
        ([("8.5", "19.5"), ("8.5%", "19.5%")], [8.5, 19.5] * 2),
        ([("8.5%", "19.5%"), ("8.5", "19.5"), ("0.085", "0.195")], [0.085, 0.195] * 3),
        ([("true", "false"), ("1", "0")], [True, False] * 2),
        ([("", ""), ("1,5", "2")], [None, None, 1.5, 2]),
        ([("01/02/2024", "02/02/2024"), ("13/02/2024", ""), ("2024-02-14", "")], [1, 2, 13, None, 14, None]),
    ],
    ids=range(6),
)
def test_each_file_of_a_pattern_is_read_by_its_own_conventions(lab, files, expected):
    for number, values in enumerate(files):
        lab.write("x;z\n" + "".join(f"{each};a\n" for each in values), f"m{number}.csv")
    lab.configure(sources={"d": {"path": "m?.csv"}})
    lab.project.build()
    assert [getattr(each, "day", each) for each in lab.column("select x from source.d order by row_id")] == expected


def test_a_date_that_the_files_of_a_pattern_disagree_on_is_refused(lab):
    for number, day in enumerate(["13/02/2024", "02/13/2024", "01/02/2024"]):
        lab.write(f"x;z\n{day};a\n", f"m{number}.csv")
    lab.configure(sources={"d": {"path": "m?.csv"}})
    refused(lab.project.build, "m2.csv", "day or the month first")


def test_a_file_under_a_query_keeps_its_meaning(lab):
    lab.write(two_rates(8.5, 19.5))
    query = {"query": "select id, x / 100 as x, y from source.d", "key": "id"}
    lab.configure(
        sources={"d": KEYED, "q": query}, models={"m": {"kind": "glm", "source": "q", "target": "y", "test_share": 0}}
    )
    lab.project.build()
    for _ in range(2):
        lab.write(two_rates("8.5%", "19.5%"))
        lab.project.refresh()
        assert lab.column("select pd from m.scores where id in (0, 199) order by id") == approx([0.1, 0.4])


def test_columns_without_a_header_are_placed_as_at_the_fit_or_refused(lab):
    lab.build(applicants(300)[["id", "y", "age", "debt"]], KEYED, kind="glm")
    expected = lab.project.score("m", lab.write("age,debt\n30,0.5\n", "new.csv")).pd[0]
    assert lab.project.score("m", lab.write("7,30,0.5\n", "new.csv")).pd[0] == expected
    assert "has no header" in lab.notes
    short = lab.write("30,0.5\n", "new.csv")
    refused(lambda: lab.project.score("m", short), "2 columns where the fit had 4", "`columns`", "--set")
    assert lab.project.score("m", short, columns=["age", "debt"]).pd[0] == expected


@pytest.mark.level("full")
def test_a_stray_word_stops_a_run_only_in_a_column_that_a_model_reads(lab):
    rows = applicants(300).assign(phone=lambda rows: rows.id.astype(str).mask(rows.id == 9, "none given"))
    lab.build(rows, KEYED, features="age", binning={"shrink_df": 0})
    assert [feature for feature, _ in lab.findings("note")] == ["phone"]
    refused(lab.declare(rows, KEYED, features=["age", "phone"]).project.build, "'none given'")
