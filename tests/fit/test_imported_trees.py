import json
import pickle
import sys

import lightgbm
import numpy as np
import pytest
import xgboost
from pytest import approx

from pyscore.fit.kinds.boosted.importing import read_forest
from pyscore.fit.kinds.boosted.xgboost_file import lowest_rounding_to
from pyscore.warehouse import placeholders
from tests.forests import HOMES, around_the_splits, imported, saved, training_rows
from tests.support import refused

pytestmark = pytest.mark.level("views")


@pytest.mark.parametrize(
    ("library", "depth", "parameters"),
    [
        ("xgboost", 2, {"num_parallel_tree": 2, "subsample": 0.7}),
        ("xgboost", 5, {}),
        ("xgboost", 2, {"booster": "dart", "rate_drop": 0.3}),
        ("lightgbm", 2, {"zero_as_missing": True, "sigmoid": 0.7}),
        ("lightgbm", -1, {"boosting": "dart"}),
    ],
)
def test_the_librarys_own_predictions_come_out_around_every_split(lab, monkeypatch, library, depth, parameters):
    predict, splits = saved(lab.folder / "m.json", library, depth, **parameters)
    rows, frame = around_the_splits(splits)
    expected = predict(frame)
    for name in ("xgboost", "lightgbm"):
        monkeypatch.setitem(sys.modules, name, None)
    assert imported(lab, rows) == approx(expected, abs=1e-6 if library == "xgboost" else 1e-12)
    warnings = lab.column("select warnings from m.scores join source.d using (row_id) where home = 'tent'")
    assert {"home: a category that the model has not seen" in each for each in warnings} == {True}
    assert bool(lab.rows("from duckdb_views() where view_name = 'reasons'")) == (depth == 2)
    assert ("no contributions and no reasons" in lab.notes) == (depth != 2)


@pytest.mark.quick
def test_an_edge_is_the_lowest_double_that_rounds_to_the_threshold():
    for threshold in np.float32([0, 1, -1, 0.1, 1e-45, *np.random.default_rng(0).normal(0, 100, 300)]):
        edge = lowest_rounding_to(threshold)
        assert np.float32(np.nextafter(edge, -np.inf)) < threshold <= np.float32(edge)


def test_early_stopping_is_followed_and_a_changed_file_is_warned_of(lab):
    rows, bad = training_rows()
    model = xgboost.XGBClassifier(learning_rate=1, max_depth=3, early_stopping_rounds=4, enable_categorical=True)
    model.fit(rows[:700], bad[:700], eval_set=[(rows[700:], bad[700:])], verbose=False).save_model(
        lab.folder / "m.json"
    )
    assert imported(lab, rows.astype({"branch": int})) == approx(model.predict_proba(rows)[:, 1], abs=1e-6)
    assert "it stopped early" in lab.notes
    saved(lab.folder / "m.json", "xgboost", 1, scale_pos_weight=5)
    lab.project.refresh()
    assert "m.json has changed" in lab.findings("warning")[0][1]
    lab.project.build(refit="m")
    assert "Set `calibrate`" in lab.findings("warning")[0][1]


@pytest.mark.quick
def test_a_model_of_bare_arrays_is_told_its_columns_and_categories(lab):
    rows, bad = training_rows()
    codes = np.column_stack([rows["count"], rows.home.cat.codes.where(rows.home.notna()), rows.branch.astype(int)])
    parameters = {"objective": "binary", "verbose": -1, "max_depth": 2, "min_data_per_group": 5}
    booster = lightgbm.train(parameters, lightgbm.Dataset(codes, bad, categorical_feature=[1, 2]), 30)
    booster.save_model(lab.folder / "m.json")
    rows, given = rows.astype({"branch": int}), {"features": ["count", "home", "branch"]}
    refused(lambda: imported(lab, rows), "3 columns", "`given.features`")
    refused(lambda: imported(lab, rows, given=given), "'home'", "`given.categories`")
    refused(lambda: imported(lab, rows, given=given | {"categories": {"home": [*HOMES, "RENT"]}}), "tells apart")
    assert imported(lab, rows, given=given | {"categories": {"home": HOMES}}) == approx(booster.predict(codes))


@pytest.mark.quick
@pytest.mark.parametrize(
    ("library", "parameters", "words"),
    [
        ("xgboost", {"booster": "gblinear"}, "the booster 'gblinear'"),
        ("xgboost", {"objective": "binary:hinge"}, "the objective 'binary:hinge'"),
        ("lightgbm", {"objective": "multiclass", "num_class": 2}, "the objective 'multiclass'"),
        ("lightgbm", {"linear_tree": True}, "linear trees"),
        ("lightgbm", {"boosting": "rf", "bagging_freq": 1, "bagging_fraction": 0.5}, "random forest"),
    ],
)
def test_what_cannot_be_reproduced_is_refused_by_name(tmp_path, library, parameters, words):
    if parameters.get("booster") == "gblinear":
        rows, bad = training_rows()
        xgboost.train(parameters, xgboost.DMatrix(rows[["count"]], bad), 2).save_model(tmp_path / "m.json")
    else:
        saved(tmp_path / "m.json", library, 2, 2, **parameters)
    refused(lambda: read_forest((tmp_path / "m.json").read_bytes()), words)


@pytest.mark.quick
@pytest.mark.parametrize("library", ["xgboost", "lightgbm"])
def test_a_file_that_is_cut_anywhere_is_refused(tmp_path, library):
    saved(tmp_path / "m.json", library, 2, 3)
    content = (tmp_path / "m.json").read_bytes().rstrip()
    for end in [*range(0, len(content), 37), *range(len(content) - 60, len(content))]:
        if not content[:end].rstrip().endswith(b"end of parameters"):
            refused(lambda end=end: read_forest(content[:end]), "`save_model`")
        else:
            assert read_forest(content[:end]).may_lack_categories


def test_a_pickle_a_loop_and_what_passes_the_limits_are_refused(lab):
    refused(lambda: read_forest(pickle.dumps({"learner": 1})), "never opens")
    refused(lambda: read_forest(b"id,x\n1,2"), "no model")
    saved(lab.folder / "m.json", "xgboost", 2, 1)
    document = json.loads((lab.folder / "m.json").read_text())
    model = document["learner"]["gradient_booster"]["model"]
    (tree,) = model["trees"]
    chain = {name: [0] * 141 for name in ("split_indices", "split_conditions", "default_left", "loss_changes")}
    chain |= {"left_children": [*range(1, 71), *[-1] * 71], "right_children": [*range(71, 141), *[-1] * 71]}
    for trees, words in (
        ([tree] * 2001, "limit of 2,000"),
        ([chain], "deeper than"),
        ([tree | {"left_children": [0] * 7}], "damaged"),
    ):
        model["trees"] = trees
        model["gbtree_model_param"]["num_trees"] = str(len(trees))
        refused(lambda: read_forest(json.dumps(document).encode()), words)
    refused(lambda: imported(lab, training_rows()[0], file="absent.json"), "cannot be read", "`given.file`")


@pytest.mark.level("full")
def test_a_view_that_waits_behind_a_placeholder_ends_up_as_any_other(lab, other_lab, monkeypatch):
    for own in (lab, other_lab):
        saved(own.folder / "m.json", "lightgbm", 2, 3)
        imported(own, training_rows()[0].astype({"branch": int}))
        monkeypatch.setattr(placeholders, "_LONG_VIEW", 10**9)
    views = "select view_name, sql, comment from duckdb_views() where schema_name = 'm' order by 1"
    columns = (
        "select table_name, column_name, data_type, comment from duckdb_columns() where schema_name = 'm' order by 1, 2"
    )
    assert (lab.rows(views), lab.rows(columns)) == (other_lab.rows(views), other_lab.rows(columns))
