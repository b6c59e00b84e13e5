"""`pyscore.load`, and the frames that `Project.score` takes."""

import json
import math
import pickle
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pytest import approx

import pyscore
from pyscore.runs.sqlite_scorer import SqliteScorer
from tests.support import applicants, need_module, refused

pytestmark = pytest.mark.level("views")
ROW = {"age": 30, "debt": 0.9, "home": "rent", "insured": "yes"}


@pytest.fixture(scope="module")
def built(new_shared_lab):
    lab = new_shared_lab()
    rows = applicants(1200)
    lab.write(rows.assign(insured=np.where(rows.y + rows.id % 3 > 1, "yes", "no")))
    card = {"kind": "scorecard", "source": "d", "target": "y", "features": ["age", "ratio", "home", "insured"]}
    card |= {
        "grades": {"Z": 0.2, "A": 1},
        "cutoff": 0.3,
        "feature": {"age": {"reason": {"low": "Young", "high": "Old"}}},
    }
    rules = [{"name": "Too young", "when": "age < 21", "then": "decline"}]
    lab.configure(
        sources={"d": {"path": "d.csv", "key": "id", "derive": {"ratio": "debt * 100 // age"}, "missing_values": "?!"}},
        models={"m": card, "p": {"kind": "policy", "source": "d", "model": "m", "rules": rules}},
    )
    lab.project.build()
    for name in "mp":
        lab.project.export(name, out=lab.folder / f"{name}.json")
    return lab


@pytest.mark.quick
@pytest.mark.parametrize("name", "mp")
def test_threads_get_the_views_answers(built, name):
    scores = "m.scores LEFT JOIN (SELECT * EXCLUDE (warnings) FROM m.decline_reasons) USING (id)"
    expected = built.arrow(f"FROM {scores if name == 'm' else 'p.decisions'} WHERE id <= 120 ORDER BY id").to_pylist()
    rows = built.arrow("SELECT * EXCLUDE (ratio, y) FROM source.d WHERE id <= 120 ORDER BY id").to_pylist()
    with ThreadPoolExecutor(4) as threads:
        found = list(threads.map(pyscore.load(built.folder / f"{name}.json").score, rows))
    assert found == [approx(row, abs=1e-9) for row in expected]
    assert {"Young", None} <= {row["reason_1"] for row in found}


def test_a_value_means_what_it_would_in_a_file(built, monkeypatch):
    model = pyscore.load(built.folder / "m.json")
    usual = model.score(ROW)
    quick = []
    score = SqliteScorer.score
    monkeypatch.setattr(SqliteScorer, "score", lambda self, row: quick.append(row) or score(self, row))
    assert model.score(ROW) == approx(usual)
    assert len(quick) == 1
    spellings = {"age": ["30", 30.0, np.int32(30)], "home": [" RENT "], "insured": [True, "Y", 1]}
    spellings["debt"] = ["0,9", np.float32(0.9), float(np.float32(0.9))]
    for column, values in spellings.items():
        for value in values:
            assert model.score(ROW | {column: value}) == approx(usual), value
    missing = model.score(ROW | {"home": None})
    assert "home: missing" in missing["warnings"]
    assert all(model.score(ROW | {"home": value}) == approx(missing) for value in ("", "?!", math.nan, pd.NA))
    refused(lambda: model.score(ROW | {"age": "thirty"}), "'thirty'", "'age'")
    refused(lambda: model.score([ROW, {"age": 30, "debt": 1, "hom": "own", "insured": "no"}]), "'home' is missing")
    refused(lambda: model.score({name: [value] for name, value in ROW.items()}), "a dict is one row")
    refused(lambda: model.score({}), "age")


@pytest.mark.parametrize(("written", "bare"), [("{:g}%", 0.01), ("{:g}", 1)])
def test_a_percentage_has_one_unit_whatever_its_size(lab, written, bare):
    per_cents = [0.1, 0.4, 0.526, 0.9, 5, 30, 52.6, 90]
    source = {"path": "d.csv", "percent": {"used": True}}
    given = {"intercept": 0, "coefficients": {"used": 1}}
    rows = pd.DataFrame({"used": map(written.format, per_cents * 9), "other": 1})
    lab.build(rows, source, kind="glm", target=None, test_share=None, given=given)
    lab.project.export("m", out=lab.folder / "m.json")
    model = pyscore.load(lab.folder / "m.json")
    for per_cent in per_cents:
        for value in (written.format(per_cent), bare * per_cent):
            assert model.score({"used": value})["linear_predictor"] == approx(per_cent / 100)
            assert model.score(pd.DataFrame({"used": [value]})).linear_predictor[0] == approx(per_cent / 100)
    if "%" in written:
        refused(lambda: lab.project.score("m", pd.DataFrame({"used": [0.526]})), "divided by 100")


def test_each_value_on_an_edge_is_in_the_bin_above_it(lab):
    drawn = np.random.default_rng(0).lognormal(0, 3, 50_000).tolist()
    # Some releases of SQLite read one long literal in several thousand as its neighbour.
    with closing(sqlite3.connect(":memory:")) as sqlite:
        misread = [each for each in drawn if sqlite.execute(f"SELECT {each!r}").fetchone() != (each,)]
    edges = sorted({*drawn[:20], *misread[:20]})
    grid = {"x": {"breaks": edges, "values": list(range(len(edges) + 1))}}
    lab.build(pd.DataFrame({"x": edges}), target=None, test_share=None, given={"points": grid})
    lab.project.export("m", out=lab.folder / "m.json")
    model = pyscore.load(lab.folder / "m.json")
    assert [model.score({"x": edge})["score"] for edge in edges] == list(range(1, len(edges) + 1))
    assert [model.score({"x": math.nextafter(edge, 0)})["score"] for edge in edges] == list(range(len(edges)))


def test_a_frame_keeps_its_index_and_its_library(built):
    polars = need_module("polars", "Polars")
    expected = built.frame("SELECT id, pd FROM m.scores").set_index("id").pd
    rows = built.frame("FROM source.d WHERE id <= 150").sort_values("debt")
    model = pyscore.load(built.folder / "m.json")
    for score in (model.score, lambda frame: built.project.score("m", frame)):
        assert rows.assign(pd=score(rows).pd).pd.tolist() == approx(expected[rows.id].tolist())
        keyed = rows.set_index("id")
        assert keyed.assign(pd=score(keyed).pd).pd.tolist() == approx(expected[rows.id].tolist())
        assert len(score(keyed).merge(rows, on="id")) == 150
    for frame in (polars.from_pandas(rows), pa.table(rows.reset_index(drop=True))):
        assert type(model.score(frame)) is type(frame)
        assert built.project.score("m", frame).pd.tolist() == approx(expected[rows.id].tolist())


def test_it_survives_pickling_and_sorted_keys_and_notices_an_edit(built, tmp_path):
    model = pyscore.load(built.folder / "p.json")
    assert sorted(model.columns) == sorted(ROW)
    assert pickle.loads(pickle.dumps(model)).score(ROW) == model.score(ROW)
    document = json.loads((built.folder / "p.json").read_text())
    (file := tmp_path / "p.json").write_text(json.dumps(document, sort_keys=True))
    assert pyscore.load(file).score(ROW) == model.score(ROW)
    document["serving"]["scorer"]["serving"]["grades"]["Z"] = 0.99
    file.write_text(json.dumps(document))
    with pytest.warns(UserWarning, match="has changed since its export"):
        assert pyscore.load(file).score(ROW)["grade"] == "Z"
    del document["serving"], document["checksum"]
    file.write_text(json.dumps(document))
    refused(lambda: pyscore.load(file), "without its model", "Export it again")


def test_a_policys_earlier_version_is_exported_after_its_model_is_gone(lab):
    lab.write(applicants(300))
    rules = [{"name": "Too young", "when": "age < 21", "then": "decline"}]
    for scorer in ("old", "new"):
        model = {"kind": "glm", "source": "d", "target": "y", "features": ["age"]}
        policy = {"kind": "policy", "source": "d", "model": scorer, "rules": rules}
        lab.configure(sources={"d": {"path": "d.csv", "key": "id"}}, models={scorer: model, "p": policy})
        lab.project.build()
    assert json.loads(lab.project.export("p", 1))["model"]["model"] == "old"
