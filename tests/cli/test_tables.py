import pyarrow as pa
import pytest

from pyscore.cli.tables import print_rows

pytestmark = pytest.mark.quick
_WIDE = {"sample": ["train"] * 2 + ["test"] * 2, "decile": [1, 2] * 2} | {
    f"measure_{n}": [1000 * n + row for row in range(4)] for n in range(1, 13)
}


def printed(capsys, columns, query="select * from t"):
    print_rows(pa.table(columns), "table", query)
    return capsys.readouterr()


def cells_of(text):
    """Each value by its row's labels and its column, from blocks that all begin with two labels."""
    found = {}
    for block in text.strip().split("\n\n"):
        names, _, *lines = map(str.split, block.splitlines())
        found |= {(*line[:2], name): value for line in lines for name, value in zip(names[2:], line[2:], strict=True)}
    return found


@pytest.mark.parametrize("width", [40, 61, 80, 120])
def test_a_wide_table_fits_the_terminal_and_loses_no_value(capsys, monkeypatch, width):
    monkeypatch.setenv("COLUMNS", str(width))
    shown = printed(capsys, _WIDE).out
    assert max(map(len, shown.splitlines())) <= width
    assert cells_of(shown) == {
        (_WIDE["sample"][row], str(_WIDE["decile"][row]), f"measure_{n}"): str(1000 * n + row)
        for n in range(1, 13)
        for row in range(4)
    }


def test_a_pipe_gets_every_column_on_one_line(capsys, monkeypatch):
    monkeypatch.delenv("COLUMNS", raising=False)
    columns = _WIDE | {"excess": [None] * 4}
    assert printed(capsys, columns).out.splitlines()[0].split() == list(columns)


@pytest.mark.parametrize(
    ("population_rate", "query", "hidden"),
    [
        (0.5, "from t", ["excess", "population_rate", "population_share"]),
        (0.5, "select *, EXCESS from t", ["population_rate", "population_share"]),
        (0.1, "from t", ["excess"]),
    ],
)
def test_what_is_empty_or_adds_nothing_is_hidden_unless_it_is_named(
    capsys, monkeypatch, population_rate, query, hidden
):
    monkeypatch.setenv("COLUMNS", "200")
    columns = {"rate": [0.5], "excess": [None], "population_rate": [population_rate], "population_share": [1.0]}
    shown = printed(capsys, columns, query)
    assert shown.out.splitlines()[0].split() == [name for name in columns if name not in hidden]
    assert f": {', '.join(hidden)}." in shown.err


def test_long_text_is_wrapped_and_none_of_it_is_lost(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    words = [f"word{n}" for n in range(40)]
    shown = printed(capsys, {"id": [1], "message": [" ".join(words)], "unbroken": ["z" * 90]}).out
    assert max(map(len, shown.splitlines())) <= 60
    assert [word for word in shown.split() if word.startswith("word")] == words
    assert shown.count("z") == 90


def test_a_value_with_tabs_stays_whole_on_its_line(capsys, monkeypatch):
    monkeypatch.delenv("COLUMNS", raising=False)
    lines = printed(capsys, {"x": ["one\ttwo\tthree"], "n": [1]}).out.splitlines()
    assert [line.split() for line in lines[2:]] == [["one", "two", "three", "1"]]
