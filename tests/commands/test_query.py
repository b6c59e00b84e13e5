import pytest

from tests.support import refused


def test_a_query_gives_a_data_frame(demo):
    found = demo.project.query("select count(*) as n, sum(1) as total from application.scores;")
    assert found.to_dict("list") == {"n": [30_000], "total": [30_000]}


@pytest.mark.parametrize(
    "sql",
    [
        "describe application.scores",
        "show all tables",
        "pivot application.samples on sample using count(*) group by sample",
    ],
)
def test_other_ways_of_reading_work(demo, sql):
    assert len(demo.project.query(sql)) > 1


@pytest.mark.parametrize(
    "sql", ["drop view application.scores", "copy (select 1) to 'x.csv'", "copy (select 1) to 'x.csv'; select 1", ""]
)
def test_only_one_reading_statement_runs(demo, sql):
    refused(lambda: demo.project.query(sql), "only one that reads")


def test_a_faulty_query_is_bad_input(demo, lab):
    refused(lambda: demo.project.query("select pdd from application.scores"), "pdd")
    refused(lambda: lab.declare("x,y\n").project.query("select 1"), "pyscore build")
