import datetime
import gzip

import pandas as pd
import pytest

from tests.support import applicants, refused

CLEAN = 'id,amount,city\n1,1234.5,São Paulo\n2,,"Faro, PT"\n3,-0.25,NA\n'
EUROPEAN = "id;amount;city\n1;1.234,5;São Paulo\n2;;Faro, PT\n3;-0,25;NA\n"


def loaded(lab, content, **source):
    lab.load(content, **source)
    return lab.rows("select * exclude (row_id) from source.d order by row_id")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        gzip.compress(CLEAN.encode()),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\n", 2),
        CLEAN.rstrip(),
        "\n\n" + CLEAN + "\n,,\n",
        CLEAN.replace("2,,", "2,#N/A,").replace("1234.5", '"$1,234.50"').replace("-0.25", "(25%)"),
        CLEAN.replace("id,amount", " id , amount").replace(",NA", ", NA "),
        EUROPEAN,
        "sep=;\n" + EUROPEAN.replace("1.234,5", "R$ 1.234,50"),
        EUROPEAN.replace(";", "\t"),
        EUROPEAN.replace(";", "|"),
    ],
    ids=range(16),
)
def test_ways_of_saving_a_file_give_the_same_rows(lab, content):
    assert loaded(lab, content) == [(1, 1234.5, "São Paulo"), (2, None, "Faro, PT"), (3, -0.25, "NA")]


def test_parquet_keeps_its_types_and_order(lab):
    rows = applicants(50).sample(frac=1, random_state=0).reset_index(drop=True)
    found = lab.load(rows, path="d.parquet")
    pd.testing.assert_frame_equal(found.drop(columns="row_id"), rows)
    assert list(found.row_id) == list(range(1, 51))


@pytest.mark.parametrize(
    ("values", "settings", "expected"),
    [
        (["01", "1"], {}, ["01", "1"]),
        (["01", "1"], {"types": {"x": "number"}}, [1, 1]),
        (["12345678901234567890", "1"], {}, ["12345678901234567890", "1"]),
        (["9007199254740993", "1"], {}, [9007199254740993, 1]),
        (["1", "2"], {"types": {"x": "text"}}, ["1", "2"]),
        (["1.234", "5.678"], {"decimal": ","}, [1234, 5678]),
        (["1.234", "0.678"], {}, [1.234, 0.678]),
        (["-99", "n.d.", "3"], {"missing_values": ["-99", "N.D."]}, [None, None, 3]),
        (["7,1%", "12%"], {}, [0.071, 0.12]),
        (["TRUE", "false", "NA"], {}, [True, False, None]),
        (["2024-02-29", "NULL"], {}, [datetime.date(2024, 2, 29), None]),
        (["2024-02-29 10:30"], {}, [datetime.datetime(2024, 2, 29, 10, 30)]),
        (["01/02/2024", "13/02/2024"], {}, [datetime.date(2024, 2, 1), datetime.date(2024, 2, 13)]),
        (["01/02/2024"], {"date_format": "%m/%d/%Y"}, [datetime.date(2024, 1, 2)]),
        (["16 Sep 2024"], {}, [datetime.date(2024, 9, 16)]),
        (["Sep-2016"], {}, [datetime.date(2016, 9, 1)]),
    ],
)
def test_a_column_is_read_as_what_it_holds(lab, values, settings, expected):
    content = "x;other\n" + "".join(f"{each};a\n" for each in values)
    assert [row[0] for row in loaded(lab, content, **settings)] == expected


def test_a_fraction_far_down_the_file_is_not_rounded(lab):
    assert loaded(lab, "x\n" + "1\n" * 30_000 + "1.5\n")[-1] == (1.5,)


def test_a_file_without_a_header_takes_its_names_from_the_settings(lab):
    assert loaded(lab, "1,a\n2,b\n", columns=["n", "s"]) == [(1, "a"), (2, "b")]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", ["d.csv is empty"]),
        ("a,b\n", ["no rows"]),
        ("a,b\n1,2\n3,4,5\n6,7\n", ["d.csv", "Line: 3"]),
        ("a,b\n1,2\n3\n6,7\n", ["d.csv", "Line: 3"]),
        ('a,b\n1,"2\n3,4\n', ["d.csv", "quote"]),
        ("a,A\n1,2\n", ["'A' more than once"]),
        ("Loans of March\na,b\n1,2\n", ["'Loans of March'", "title"]),
        ("x,z\n" + "1,a\n" * 30_000 + "oops,a\n", ["'oops'", "row 30,001", "'x'", "`missing_values`"]),
        ("x,z\n" + "".join(f"{i},a\nunknown,a\n" for i in range(30)), ["'unknown'", "row 2"]),
        ("x;z\n1.234;a\n5.678;a\n", ["'1.234'", "`decimal`"]),
        ("x,z\n01/02/2024,a\n", ["'01/02/2024'", "`date_format`"]),
        ("x,z\n" + "2024-01-31,a\n" * 20 + "2024-02-30,a\n", ["'2024-02-30'", "row 21"]),
        (gzip.compress(CLEAN.encode() * 99)[:-20], ["cut short"]),
        (b"PK\x03\x04\0\0 something", ["neither CSV nor Parquet"]),
        (b"PAR1 and then nothing", ["d.csv cannot be read"]),
    ],
    ids=range(15),
)
def test_a_file_that_could_be_misread_is_refused(lab, content, words):
    refused(lambda: lab.load(content), "source 'd'", *words)


def test_a_missing_file_suggests_its_neighbour(lab):
    lab.write(CLEAN, "loans.csv")
    lab.configure(sources={"d": {"path": "laons.csv"}})
    refused(lab.project.build, "laons.csv", "'loans.csv'")
