"""A run computes each thing once, and what it keeps is what it would have made."""

import copy
import os
import random
import re
import shutil
import subprocess
import sys
import tomllib
from datetime import date, timedelta

import duckdb
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from sklearn.metrics import roc_auc_score

import pyscore
from pyscore.compile import curve_cells
from pyscore.model.kinds.binary import BinaryModel
from pyscore.plans import state
from pyscore.reports.opening import pd_section
from pyscore.reports.reader import Reader
from pyscore.runs.active_model import ActiveModel
from pyscore.runs.copies.destinations import DuckDBCopy
from pyscore.runs.stored_models import active_model, read_store
from pyscore.warehouse import database
from pyscore.warehouse.catalog import Description
from tests.support import Lab, applicants

ROWS = applicants(700)
CARD = {"kind": "scorecard", "source": "a", "target": "y", "features": ["age", "debt", "home"]}
GLM = {"kind": "glm", "source": "b", "target": "y", "features": ["age", "debt"]}
# Its `metrics` has other columns than a classifier's, so the mart's view changes as it comes and goes.
AMOUNT = GLM | {"source": "c", "family": "gaussian", "target": "debt", "features": ["age"]}
START = {
    "sources": {name: {"path": f"{name}.csv", "key": "id"} for name in "abc"},
    "models": {"card": CARD | {"gates": {"min_rows": 100, "hold": True}}, "logit": GLM},
    "publish": {"duckdb": "copy.duckdb", "parquet": "parquet"},
}
FEW_VIEWS = ["scores", "metrics", "leaderboard", "mart.deciles", "coefficient_pairs", "findings", "run_figures"]


def started(lab, settings=START):
    for name in "abc":
        lab.write(ROWS[:300], f"{name}.csv")
    lab.configure(**settings)
    lab.project.build()
    return lab


def statements_of(action, caplog):
    caplog.clear()
    with caplog.at_level("DEBUG", "pyscore"):
        action()
    return [message.partition(" s: ")[2] for message in caplog.messages if message.startswith("DuckDB")]


def in_order(rows):
    """Sums differ in their last digits with the order of DuckDB's threads, so those decide no row's place."""
    rounded = rows.apply(lambda column: column.round(7) if column.dtype.kind == "f" else column.astype(str))
    return rows.loc[rounded.sort_values(list(rows)).index].reset_index(drop=True)


def assert_the_copies_hold_the_live_views(lab, forms):
    """Compares the rows, types and comments with those that a query of the warehouse gives now."""
    described = "select schema_name, table_name, column_name, data_type, comment from duckdb_columns() "
    described += "where not internal and table_name <> 'published' order by 1, 2, column_index"
    files = {"duckdb": "copy.duckdb", "parquet": "parquet/_views.duckdb"}
    listed = []
    with lab.reading() as warehouse:
        # HUGEINT is the one type that Arrow lacks.
        live = [
            (*row[:3], row[3].replace("HUGEINT", "DECIMAL(38,0)"), row[4])
            for row in warehouse.sql(described).fetchall()
        ]
        expected = {}
        for form in forms:
            with duckdb.connect(lab.folder / files[form], read_only=True) as copied:
                columns = copied.sql(described).fetchall()
                listed.append(sorted({row[:2] for row in columns}))
                assert columns == [row for row in live if row[:2] in listed[-1]]
                for table in listed[-1]:
                    query = f"from {database.quoted(*table)}"
                    if table not in expected:
                        expected[table] = in_order(warehouse.sql(query).df())
                    found = in_order(copied.sql(query).df())
                    pd.testing.assert_frame_equal(found, expected[table], rtol=1e-9, obj=f"{form} {table}")
    assert listed[0] == listed[-1]
    return listed[0]


def test_a_model_whose_inputs_did_not_change_keeps_its_views_its_page_and_its_files(lab, monkeypatch, caplog):
    def stamps(model):
        files = [lab.folder / f"reports/models/{model}.html", *sorted((lab.folder / "parquet" / model).iterdir())]
        return [(file.stat().st_ino, file.stat().st_mtime_ns) for file in files]

    started(lab)
    before = {model: stamps(model) for model in ("card", "logit")}
    compiled, compile = set(), ActiveModel.compile
    monkeypatch.setattr(
        ActiveModel, "compile", lambda model, *a, **k: (compiled.add(model.stored.name), compile(model, *a, **k))[1]
    )
    lab.write(ROWS[:400], "b.csv")
    statements = statements_of(lab.project.refresh, caplog)
    assert compiled == set()
    assert [sql for sql in statements if '"card".' in sql] == []
    assert stamps("card") == before["card"]
    assert set(stamps("logit")).isdisjoint(before["logit"])
    assert "card" in (lab.folder / "reports/index.html").read_text()
    assert ("mart", "metrics") in assert_the_copies_hold_the_live_views(lab, START["publish"])


@pytest.mark.quick
def test_the_same_sql_is_not_compiled_created_or_probed_again_but_its_new_rows_are_checked(lab, monkeypatch, caplog):
    lab.build(ROWS[:300], {"path": "d.csv", "key": "id"})
    lab.write(ROWS[:400])
    with monkeypatch.context() as patch:
        patch.setattr(BinaryModel, "probes", lambda _: pytest.fail("probed again"))
        patch.setattr(ActiveModel, "compile", lambda *_, **__: pytest.fail("compiled again"))
        statements = statements_of(lab.project.refresh, caplog)
    assert [sql for sql in statements if re.match("CREATE (OR REPLACE )?(VIEW|MACRO)", sql)] == []
    assert lab.value("select count(*) from m.scores") == 400
    lab.write(ROWS[:500])
    expect = BinaryModel.expect
    monkeypatch.setattr(
        BinaryModel, "expect", lambda model, columns, n: expect(model, columns | {"age": columns["age"] + 20}, n)
    )
    with pytest.raises(pyscore.ParityError):
        lab.project.refresh()


def test_kept_sql_follows_the_count_of_warnings_and_still_refuses_bad_rows(lab):
    rows = ROWS.assign(w=1.0)
    lab.build(rows[:300], {"path": "d.csv", "key": "id"}, features=["age"], weight="w", gates={"max_warnings": 5})
    counts = []
    for tonight in (rows[:400], rows[:500].assign(age=rows.age * 1000), rows[:600].assign(age=rows.age * 1000), rows):
        lab.write(tonight)
        lab.project.refresh()
        counts.append(lab.value("select measured from m.gates"))
        assert counts[-1] == lab.value("select count(*) from pyscore.findings where severity = 'warning'")
    assert counts[0] == counts[3] < counts[1] == counts[2]
    lab.write(rows.assign(w=rows.w.where(rows.id != rows.id[7], -1)))
    with pytest.raises(pyscore.InputError, match="the weight 'w' is negative"):
        lab.project.refresh()


def test_a_night_of_new_rows_compiles_no_model_of_any_kind_and_gives_what_compiling_gives(demo, tmp_path, monkeypatch):
    """The first night makes the copy's receipt, and the second keeps it. Both read the same rows."""
    lab = Lab(tmp_path / "project")
    shutil.copytree(demo.folder, lab.folder, symlinks=True, dirs_exist_ok=True)
    settings = tomllib.loads((lab.folder / "pyscore.toml").read_text())
    lab.configure(**{name: table for name, table in settings.items() if name != "publish"})
    nights = []
    for night in range(2):
        lab.project.refresh()
        findings = lab.rows("select stage, code, message from pyscore.findings order by all")
        nights.append(({name: page for name, page in pages_of(lab).items() if name != "index.html"}, findings))
        monkeypatch.setattr(ActiveModel, "compile", lambda *_, **__: pytest.fail("compiled again"))
        monkeypatch.setattr(state, "_digests", lambda files, _, night=night: dict.fromkeys(map(str, files), f"{night}"))
    assert nights[0] == nights[1]


@pytest.mark.quick
@pytest.mark.parametrize(("size", "decimals"), [(12, 3), (40, 3), (3000, 1), (3000, 6)])
def test_the_cells_of_a_curve_give_the_measures_and_the_charts_of_all_its_steps(lab, size, decimals):
    rng = np.random.default_rng(size)
    bad = np.arange(size) % 2  # with classes of one size, many steps tie for the widest gap
    rows = pd.DataFrame({"id": range(size), "y": bad, "x": (bad + rng.normal(size=size)).round(decimals)})
    lab.build(rows, kind="glm", features=["x"], test_share=0)
    queries = [f"SELECT * FROM model.{view} ORDER BY ALL" for view in sorted(curve_cells.EXACT_FROM_CELLS)]
    with read_store(settings := lab.project.settings) as (connection, store):
        compiled = active_model(settings, store, "m").compile()
        live, held = Reader(connection, compiled), Reader(connection, compiled)
        held.hold("score_counts")
        held.hold_the_curves()
        for query in queries:
            expected = pd.DataFrame(live.rows(query).records)
            pd.testing.assert_frame_equal(pd.DataFrame(held.rows(query).records), expected, rtol=1e-9)
        # The second chapter's blocks begin with the measures, and go on with the ROC, KS and gains charts.
        from_cells, from_steps = (pd_section(reader, "").chapters[1].blocks[1:4] for reader in (held, live))
        assert [chart.svg for chart in from_cells] == [chart.svg for chart in from_steps]
        assert live.value("SELECT COUNT(*) FROM model.score_steps") == rows.x.nunique()
        assert held.value("SELECT auc FROM model.metrics") == pytest.approx(roc_auc_score(rows.y, rows.x), rel=1e-12)
        assert held.value("SELECT COUNT(DISTINCT (tp, fp)) FROM model.score_steps") <= 402


def test_a_view_is_created_again_when_the_type_of_what_it_reads_changes(lab):
    """DuckDB stores a view's types, and older clients refuse a view whose query gives others."""
    lab.write(ROWS[:300], "d.parquet")
    lab.build(source={"path": "d.parquet", "key": "id"}, carry=["debt"])
    lab.write(ROWS[:400].astype({"id": "int32", "debt": "float32"}), "d.parquet")
    lab.project.refresh()
    stored = "select column_name, data_type from duckdb_columns() where schema_name = 'm' and table_name = '{}'"
    for view in ("scores", "scored", "reasons", "outcomes"):
        assert lab.rows(stored.format(view)) == [row[:2] for row in lab.rows(f"describe from m.{view}")]
    assert ("id", "INTEGER") in lab.rows(stored.format("scores"))


def test_the_gates_the_page_and_the_copies_share_one_scoring_and_one_of_each_summary(lab, caplog):
    card = CARD | {"gates": {"max_psi": 5, "min_gini": 0.01}, "segments": ["home"], "grades": {"A": 0.2, "B": 1}}
    started(lab, START | {"models": {"card": card}})
    lab.write(ROWS, "a.csv")
    statements = statements_of(lab.project.refresh, caplog)
    held = [found[1] for sql in statements if (found := re.match(r"CREATE TEMP TABLE pyscore_(\w+)_\d+ ", sql))]
    assert {"scores", "score_counts", "score_steps", "drift_counts", "segment_counts", "gates", "metrics"} < set(held)
    assert len(held) == len(set(held))
    # A query that names a view computes it anew. Only holding it may do that.
    for view in ("outcomes", "score_counts", "drift_counts", "metrics", "deciles", "gates"):
        assert sum(f'"card"."{view}"' in sql for sql in statements) <= 1, view


def test_a_table_is_copied_a_batch_at_a_time(lab, monkeypatch):
    monkeypatch.setattr(database, "BATCH_ROWS", 64)
    started(lab, START | {"publish": START["publish"] | {"views": FEW_VIEWS}})
    file = pq.ParquetFile(lab.folder / "parquet/card/scores.parquet").metadata
    assert max(file.row_group(number).num_rows for number in range(file.num_row_groups)) <= 64 < file.num_rows
    assert_the_copies_hold_the_live_views(lab, START["publish"])


def test_a_wide_table_fits_the_memory_that_a_copy_is_written_in(tmp_path):
    wide = f"select {', '.join(f'i / {n + 1} as x{n}' for n in range(300))} from range(130000) t(i)"
    destination = DuckDBCopy(tmp_path / "none", tmp_path / "copy.duckdb", [])
    with duckdb.connect() as connection:
        for rows in database.batches(connection, wide):
            destination.append(("m", "scored"), Description(""), rows)
    destination.finish([])
    with duckdb.connect(tmp_path / "copy.duckdb") as copied:
        assert copied.sql("select count(*), max(x299) from m.scored").fetchall() == [(130000, 129999 / 300)]


def test_an_error_late_in_a_stream_is_still_duckdbs():
    failing = "select case when i = 900000 then error('a late row') else i end from range(1000000) t(i)"
    with duckdb.connect() as connection, pytest.raises(duckdb.Error, match="a late row"):
        list(database.batches(connection, failing))


def test_a_model_that_is_renamed_in_its_letter_case_alone_is_copied_and_reported(lab):
    """Its schema keeps the first spelling."""
    settings = START | {"models": {"logit": GLM}, "publish": {"parquet": "parquet", "views": ["metrics"]}}
    started(lab, settings).configure(**settings | {"models": {"Logit": GLM}})
    lab.project.build()
    copied = pd.read_parquet(lab.folder / "parquet/mart/metrics.parquet").sort_values("sample")
    assert copied.model.tolist() == ["Logit", "Logit"]
    assert copied.auc.tolist() == pytest.approx(lab.column("select auc from logit.metrics order by sample"))
    (page := lab.folder / "reports/models/Logit.html").unlink()
    lab.project.report()
    assert f"{copied.auc.iloc[0]:.4f}" in page.read_text()


def toggled(table, name, value):
    if table.pop(name, None) is None:
        table[name] = value


def more_rows(name):
    def step(lab, _):
        lab.write(ROWS[: len(pd.read_csv(lab.folder / f"{name}.csv")) + 40], f"{name}.csv")

    return step


def held_run(lab, _):
    rows = (lab.folder / "a.csv").read_bytes()
    lab.write(ROWS[:50], "a.csv")
    with pytest.raises(pyscore.GateError):
        lab.project.refresh()
    lab.write(rows, "a.csv")


def lost_file(lab, _):
    for name in ("copy.duckdb", "parquet/mart/metrics.parquet"):
        (lab.folder / name).unlink(missing_ok=True)


STEPS = {
    "nothing": lambda lab, settings: None,
    "rows of a": more_rows("a"),
    "rows of b": more_rows("b"),
    "a model of an amount": lambda lab, settings: toggled(settings["models"], "amount", AMOUNT),
    "a rival": lambda lab, settings: toggled(settings["models"], "rival", GLM | {"source": "a"}),
    "the logit": lambda lab, settings: toggled(settings["models"], "logit", GLM),
    "a cut-off": lambda lab, settings: toggled(settings["models"]["card"], "cutoff", 0.3),
    "a history": lambda lab, settings: toggled(settings["models"]["card"], "history", True),
    "a language": lambda lab, settings: toggled(settings, "language", "pt"),
    "a challenger": lambda lab, settings: lab.project.fit("card"),
    "a held run": held_run,
    "a lost file": lost_file,
    "a lost page": lambda lab, settings: (lab.folder / "reports/models/card.html").unlink(),
}
STORIES = [
    (["duckdb"], ["a model of an amount", "rows of a", "a model of an amount", "the logit", "nothing", "the logit"]),
    (["parquet"], ["a rival", "a held run", "rows of b", "a lost page", "a lost file", "a language", "a rival"]),
    *(
        (["duckdb", "parquet"], random.Random(seed).choices(list(STEPS), k=4))
        for seed in range(int(os.environ.get("PYSCORE_HISTORIES", "1")))
    ),
]


def pages_of(lab):
    pages = {file.name: file.read_text() for file in (lab.folder / "reports").rglob("*.html")}
    return {name: re.sub(r"[\d/-]{10} \d\d:\d\d", "", text) for name, text in pages.items()}


@pytest.mark.parametrize(("forms", "story"), STORIES)
def test_what_is_kept_over_any_nights_is_what_a_run_that_keeps_nothing_makes(tmp_path_factory, forms, story):
    publish = {form: START["publish"][form] for form in forms} | {"views": FEW_VIEWS}
    lab = started(
        Lab(tmp_path_factory.mktemp("side") / "project"), settings := copy.deepcopy(START) | {"publish": publish}
    )
    for night, step in enumerate(story):
        STEPS[step](lab, settings)
        # That view needs two models with coefficients.
        publish["views"] = [view for view in FEW_VIEWS if view != "coefficient_pairs" or len(settings["models"]) > 1]
        lab.configure(**settings)
        thorough = Lab(tmp_path_factory.mktemp("side") / "project")
        shutil.copytree(lab.folder, thorough.folder, symlinks=True, dirs_exist_ok=True)
        (thorough.folder / ".warehouse.duckdb.last-run").unlink()
        for side in (lab, thorough):
            side.project.build(run_date=date(2030, 1, 1) + timedelta(night // 2))
        assert pages_of(lab) == pages_of(thorough), story[: night + 1]
        tables = assert_the_copies_hold_the_live_views(lab, forms)
        assert {schema for schema, _ in tables} == {*settings["models"], "mart", "pyscore"}
        definitions = "select schema_name, view_name, sql from duckdb_views() where not internal order by all"
        assert lab.rows(definitions) == thorough.rows(definitions)


def test_a_build_imports_no_pandas_and_a_refresh_no_fitter(lab):
    def imported_by(command):
        program = "import atexit, sys, pyscore.cli; atexit.register(lambda: print(*sys.modules)); pyscore.cli.main()"
        done = subprocess.run([sys.executable, "-c", program, command], cwd=lab.folder, capture_output=True, check=True)
        return set(done.stdout.decode().splitlines()[-1].split())

    lab.declare(ROWS[:300], test_share=0.3)
    fitter = {"pyscore.fit.kinds.binary.classifier", "pyscore.fit.regression.terms", "scipy.linalg"}
    unused = {"pandas", "pyarrow.parquet", "pyscore.runs.copies.publisher"}
    assert imported_by("build") & (fitter | unused) == fitter
    lab.write(ROWS[:400])
    assert imported_by("refresh") & (fitter | unused) == set()
