"""The scikit-learn estimator."""

import pickle
import sqlite3
import subprocess
import sys

import duckdb
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import pyscore
from pyscore.sklearn import Scorecard
from tests.support import applicants, counted, refused

pytestmark = pytest.mark.level("views")
FEATURES = ["age", "debt", "home"]


@pytest.mark.quick
def test_one_feature_gives_each_groups_weighted_bad_rate():
    rows = counted(a=(900, 100), b=(700, 300))
    card = Scorecard(binning={"shrink_df": 0}, cutoff=0.2).fit(rows[["x"]], rows.y.map({0: "fine", 1: "late"}), rows.w)
    new = pd.DataFrame({"x": ["b", "a"]}, index=[5, 3])
    assert card.predict_proba(new) == approx(np.array([[0.7, 0.3], [0.9, 0.1]]))
    assert card.predict(new).tolist() == ["late", "fine"]


def test_it_is_the_model_that_a_build_fits_and_its_sql_agrees(lab):
    rows = applicants(900)
    lab.build(rows, features=FEATURES, binning={"max_bins": 4})
    expected = lab.column("SELECT pd FROM m.scores ORDER BY row_id")
    card = pickle.loads(pickle.dumps(Scorecard(binning={"max_bins": 4}).fit(rows[FEATURES], rows.y)))
    assert card.predict_proba(rows[FEATURES])[:, 1] == approx(expected)
    assert card.predict(rows[FEATURES]).tolist() == [int(each > 0.5) for each in expected]
    (connection := duckdb.connect()).register("my rows", rows)
    assert connection.sql(card.sql('"my rows"')).df().pd.tolist() == approx(expected)
    rows.to_sql("rows", other := sqlite3.connect(":memory:"))
    assert pd.read_sql(card.sql("rows", "id", "sqlite"), other).sort_values("id").pd.tolist() == approx(expected)
    card.export(lab.folder / "card.json")
    assert pyscore.load(lab.folder / "card.json").score(rows.iloc[0].to_dict())["pd"] == approx(expected[0])


def test_it_works_in_a_search_and_a_pipeline():
    rows = applicants(600)
    pipeline = make_pipeline(StandardScaler(), Scorecard())
    search = GridSearchCV(pipeline, {"scorecard__features": [["x2"], ["x0", "x1"]]}, cv=2, scoring="roc_auc")
    search.fit(rows[["age", "debt"]].assign(noise=rows.id % 2).to_numpy(), rows.y)
    assert search.best_params_ == {"scorecard__features": ["x0", "x1"]}
    assert clone(Scorecard(cutoff=0.1)).get_params()["cutoff"] == 0.1


def test_mistakes_are_named():
    rows = applicants(300)
    with pytest.raises(TypeError, match=r"binning\.max_bins"):
        Scorecard(max_bins=3)
    with pytest.raises(NotFittedError):
        Scorecard().predict(rows)
    with pytest.raises(ValueError, match="3 class"):
        Scorecard().fit(rows[["age"]], rows.home)
    refused(lambda: Scorecard(features=["agee"]).fit(rows[FEATURES], rows.y), "Did you mean 'age'")


def test_the_core_does_not_import_it():
    program = "import sys, pyscore, pyscore.loaded, pyscore.cli; assert 'sklearn' not in sys.modules"
    subprocess.run([sys.executable, "-c", program], check=True)
