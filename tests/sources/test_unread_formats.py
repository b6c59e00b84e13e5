"""A file in a format that is not read is named as that."""

import bz2
import gzip
import io
import lzma
import pickle
import sqlite3
import zipfile
from contextlib import closing

import duckdb
import numpy as np
import pytest

from tests.support import applicants, refused

pytestmark = pytest.mark.level("views")
CSV = b"x,z\n1,a\n2,b\n"
ARFF = b"% German credit\n%\n\n@RELATION credit\n@attribute x numeric\n@attribute z {a,b}\n@data\n1,a\n2,b\n"


def saved(save):
    save(file := io.BytesIO())
    return file.getvalue()


def zipped(member, content):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr(member, content)
    return file.getvalue()


@pytest.mark.parametrize(
    ("path", "content", "words"),
    [
        ("d.arff", ARFF, "Weka ARFF"),
        ("d.csv", ARFF.replace(b"\n", b"\r\n"), "Weka ARFF"),
        ("d.arff.gz", gzip.compress(ARFF), "Weka ARFF"),
        ("d.zip", zipped("credit.arff", ARFF), "d.zip/credit.arff is a Weka ARFF"),
        ("d.dat", pickle.dumps(applicants(5)), "pickle"),
        ("d.dat", saved(applicants(5).to_feather), "Feather"),
        ("d.dat", saved(lambda file: np.save(file, np.ones(3))), "NumPy"),
        ("d.dat", gzip.compress(b"X\n\0\0\0\3\0\4\3\1"), "R data"),
        ("d.dat", gzip.compress(b"RDX3\nX\n\0\0\0\3"), "R data"),
        ("d.dat", b"\0\1\0\0Standard ACE DB\0", "Access"),
        ("d.dat", b"\x89HDF\r\n\x1a\n\0\0", "HDF5"),
        ("d.csv", b"%PDF-1.7\n1 0 obj\n", "PDF"),
        ("d.xpt", b"**COMPRESSED** " * 5, "CPORT"),
        ("d.xls", b"<html><body><table><tr><td>1</td></tr></table>", "HTML"),
        ("d.docx", zipped("[Content_Types].xml", "<Types/>"), "document"),
        ("d.dbf", b"\x03\x7c\x01\x01\x02\0\0\0", "dBase"),
        ("d.csv.bz2", bz2.compress(CSV), "bzip2"),
        ("d.csv.xz", lzma.compress(CSV), "xz"),
    ],
    ids=range(18),
)
def test_the_format_is_named(lab, path, content, words):
    refused(lambda: lab.load(content, path=path), words, "does not read")


def test_a_sqlite_database_is_known_by_its_content(lab):
    with closing(sqlite3.connect(lab.folder / "made.db")) as database:
        database.execute("create table loans as select 7 as x")
    content = (lab.folder / "made.db").read_bytes()
    assert lab.load(content, path="d.dat").x.tolist() == [7]
    refused(lambda: lab.load(gzip.compress(content), path="d.dat.gz"), "SQLite", "Name the plain file")


@pytest.mark.level("full")
def test_a_duckdb_database_is_pointed_to_table_which_works(lab):
    with duckdb.connect(lab.folder / "bank.db") as database:
        database.execute("create table loans as select 7 as id")
    lab.configure(sources={"d": {"path": "bank.db"}})
    refused(lab.project.build, "DuckDB database", "[warehouse]", "`table`")
    lab.configure(warehouse={"path": "bank.db"}, sources={"d": {"table": "loans", "key": "id"}})
    lab.project.build()
    assert lab.project.query("select id from source.d").id.tolist() == [7]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le"])
def test_text_is_read_whatever_its_ending(lab, encoding):
    assert lab.load(CSV.decode().encode(encoding), path="d.db").x.tolist() == [1, 2]


def test_the_data_lines_of_an_arff_file_are_read_as_the_message_says(lab):
    assert lab.load(ARFF.partition(b"@data\n")[2], path="d.arff", columns=["x", "z"]).x.tolist() == [1, 2]
