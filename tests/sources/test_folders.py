"""Folders of partitions, and Delta tables."""

import shutil
from datetime import date

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import pyscore
from tests.support import applicants, need_module, refused

pytestmark = pytest.mark.level("fit")
ROWS = pa.table(
    {
        "id": [1, 2, 3, 4],
        "year": [2023, 2023, 2024, 2024],
        "day": [date(2024, 1, 31), date(2024, 2, 29), None, date(2024, 1, 31)],
        "branch": ["007", "São/Paulo = 50%", "007", None],
    }
)


def loaded(lab, **source):
    lab.configure(sources={"d": {"key": "id"} | source})
    lab.project.build()
    return lab.arrow("FROM source.d ORDER BY id")


@pytest.mark.quick
@pytest.mark.parametrize("path", ["lake", "lake/**/*.parquet", "lake.zip"])
@pytest.mark.parametrize("writer", ["arrow", "duckdb"])
def test_partition_columns_come_back_as_they_were_written(lab, path, writer):
    lake = lab.folder / "lake"
    if writer == "arrow":
        pq.write_to_dataset(ROWS, lake, ["year", "day", "branch"])
    else:
        duckdb.from_arrow(ROWS).write_parquet(str(lake), partition_by=["year", "day", "branch"])
    (lake / "_SUCCESS").touch()
    shutil.make_archive(lake, "zip", lake)
    assert loaded(lab, path=path).to_pydict() == ROWS.to_pydict()


def test_a_new_partition_is_read_and_an_unfinished_one_is_not(lab):
    pq.write_to_dataset(ROWS[:2], lake := lab.folder / "lake", ["year"])
    assert len(loaded(lab, path="lake")) == 2
    pq.write_to_dataset(ROWS[2:3], lake, ["year"])
    pq.write_to_dataset(ROWS[3:], lake / "_temporary", ["year"])
    assert loaded(lab, path="lake")["id"].to_pylist() == [1, 2, 3]
    pq.write_table(ROWS[3:], lake / "stray.parquet")
    refused(lab.project.build, "stray.parquet", "partition columns 'year'")


def test_partitions_of_csv_are_typed_as_text_is(lab):
    duckdb.from_arrow(ROWS).write_csv(str(lab.folder / "lake"), partition_by=["year"])
    with next((lab.folder / "lake").rglob("*.csv")).open("a") as file:
        file.write(",,\n")
    assert loaded(lab, path="lake")["year"].to_pylist() == ROWS["year"].to_pylist()


def test_a_folder_may_have_over_a_thousand_files(lab):
    pq.write_to_dataset(
        pa.table({"id": range(1100), "x": range(1100)}), lab.folder / "lake", ["id"], max_partitions=1100
    )
    assert loaded(lab, path="lake").to_pydict() == {"id": list(range(1100)), "x": list(range(1100))}


@pytest.fixture
def delta(lab):
    deltalake = need_module("deltalake", "Delta")
    rows = pa.Table.from_pandas(applicants(900))
    deltalake.write_deltalake(lab.folder / "loans", rows.set_column(1, "age", [[99] * 900]), partition_by="home")
    deltalake.write_deltalake(lab.folder / "loans", rows, mode="overwrite", partition_by="home")
    return deltalake.DeltaTable(lab.folder / "loans")


def test_a_delta_table_gives_only_its_live_rows(lab, delta):
    pyscore.init(lab.folder / "loans", "y", project=lab.folder)
    lab.project.build()
    listed = "SELECT id, age, debt, home, y FROM source.loans ORDER BY id"
    assert lab.frame(listed).to_dict() == applicants(900).to_dict()
    delta.delete("id > 800")
    lab.project.refresh()
    assert lab.frame(listed).to_dict() == applicants(900)[:800].to_dict()


def test_no_other_way_reads_a_delta_tables_deleted_rows(lab, delta):
    shutil.make_archive(lab.folder / "loans", "zip", lab.folder / "loans")
    one_file = next((lab.folder / "loans").glob("home=own/*.parquet"))
    (lab.folder / "link").symlink_to(one_file.parent)
    for path in ("loans/**/*.parquet", "loans/home=own", str(one_file), "**/*.parquet", "loans.zip", "link", "."):
        refused(lambda: loaded(lab, path=path), "Delta table")  # noqa: B023
    for rows in ("read_parquet('loans/*/*.parquet')", "'loans/**/*.parquet'", "read_parquet('loans')"):
        refused(lambda: loaded(lab, query=f"select * from {rows}"), "deleted rows")  # noqa: B023


def test_an_iceberg_table_is_refused(lab):
    pq.write_to_dataset(ROWS, lab.folder / "lake/data", ["year"])
    (lab.folder / "lake/metadata").mkdir()
    lab.write("{}", "lake/metadata/v1.metadata.json")
    for path in ("lake", "lake/data"):
        refused(lambda: loaded(lab, path=path), "Iceberg", "deleted rows")  # noqa: B023
