import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.support import applicants, counted, refused

pytestmark = pytest.mark.level("views")
WEIGHTED = {"weight": "w"}


def bins(lab, *columns):
    return {
        label: tuple(rest) for label, *rest in lab.rows(f"select label, {', '.join(columns)} from m.bins where n > 0")
    }


@pytest.mark.quick
def test_one_feature_gives_back_its_bad_rates_and_the_points_scale(lab):
    lab.build(counted(a=(90, 10), b=(60, 40)), **WEIGHTED, points={"score": 500, "odds": 9, "pdo": 30})
    woe = {"a": math.log((90 / 150) / (10 / 50)), "b": math.log((60 / 150) / (40 / 50))}
    assert bins(lab, "woe", "iv", "points") == {
        "a": approx((woe["a"], 0.4 * woe["a"], 500)),
        "b": approx((woe["b"], -0.4 * woe["b"], 500 - 30 * math.log2(9 / 1.5))),
    }
    assert lab.column("select pd from m.scores order by row_id") == approx([0.1, 0.1, 0.4, 0.4])
    assert lab.column("select estimate from m.coefficients") == approx([math.log(50 / 150), -1])


def test_a_bin_with_one_class_gets_half_a_row_of_each_and_a_flag(lab):
    lab.build(counted(a=(90, 10), b=(60, 40), c=(50, 0)), **WEIGHTED)
    found = bins(lab, "woe", "one_class")
    assert found["c"] == (approx(math.log((50.5 / 200) / (0.5 / 50))), True)
    assert found["a"] == (approx(math.log((90 / 200) / (10 / 50))), False)


def test_manual_breaks_are_closed_on_the_left_and_an_empty_range_warns(lab):
    rows = counted(cells={1: (90, 10), 2: (80, 20), 2.5: (70, 30)})
    lab.build(rows, **WEIGHTED, feature={"x": {"breaks": [2, 3]}})
    assert bins(lab, "low", "high", "n") == {"< 2": (None, 2, 100), "[2, 3)": (2, 3, 200)}
    scored = lab.project.score("m", lab.write("x\n3\n2.9\n", "new.csv"))
    assert list(scored.pd) == approx([0.2, 0.25])
    assert list(scored.warnings.notna()) == [True, False]


@pytest.mark.parametrize(
    ("policy", "expected"),
    [
        ("separate", {"< 2": 100, ">= 2": 100, "(missing)": 50, "special -1": 20}),
        ("merge", {"< 2 or missing": 150, ">= 2": 100, "special -1": 20}),
        ("riskiest", {"< 2": 100, ">= 2 or missing": 150, "special -1": 20}),
    ],
)
def test_missing_values_follow_their_policy_in_the_table_and_in_the_sql(lab, policy, expected):
    rows = counted(cells={1: (90, 10), 2: (60, 40), math.nan: (44, 6), -1: (17, 3)})
    lab.build(rows, **WEIGHTED, feature={"x": {"breaks": [2], "special": [-1], "missing": policy}})
    assert dict(lab.rows("select label, n from m.bins where n > 0")) == expected
    assert (
        dict(lab.rows("select label, sum(w) from m.contributions join source.d using (row_id) group by 1")) == expected
    )
    assert lab.value("select count(warnings) from m.scores") == 0


def test_groups_stand_rare_categories_pool_and_unseen_ones_are_neutral(lab):
    rows = counted(a=(900, 100), b=(500, 500), c=(700, 300), r1=(5, 1), r2=(3, 3))
    lab.build(rows, **WEIGHTED, feature={"x": {"groups": [["a", "b"]]}})
    assert bins(lab, "n") == {"a, b": (2000,), "c": (1000,), "r1, r2": (12,)}
    scored = lab.project.score("m", lab.write("x,other\nr1,1\nnew,1\n,1\n", "new.csv"))
    assert list(scored.pd) == approx([4 / 12, 904 / 3012, 904 / 3012])
    assert list(scored.warnings.notna()) == [False, True, True]


def test_categories_merge_in_order_of_their_bad_rate(lab):
    rows = counted(a=(90, 10), b=(50, 50), c=(89, 11), d=(49, 51))
    lab.build(rows, **WEIGHTED, binning={"max_bins": 2})
    assert set(bins(lab, "n")) == {"a, c", "b, d"}


def test_numbers_can_be_codes(lab):
    lab.build(
        counted(cells={1: (90, 10), 2: (50, 50), 3: (89, 11)}),
        **WEIGHTED,
        feature={"x": {"categorical": True, "max_bins": 2, "shrink_df": 0}},
    )
    assert set(bins(lab, "n")) == {"1, 3", "2"}
    assert lab.project.score("m", lab.write("x\n3.0\n", "new.csv")).pd[0] == approx(21 / 200)


def test_labels_stay_distinct_whatever_the_categories_are_called(lab):
    lab.build(counted(cells={"(missing)": (90, 10), None: (60, 40), "(unseen)": (75, 25)}), **WEIGHTED)
    assert lab.rows("select count(*), count(distinct label) from m.bins") == [(4, 4)]
    assert lab.column("select pd from m.scores where row_id % 2 = 1 order by row_id") == approx([0.1, 0.4, 0.25])


@pytest.mark.parametrize("method", ["optimal", "chi_square"])
def test_weights_give_the_fit_of_repeated_rows(lab, other_lab, method):
    rows = applicants(600).drop(columns="id")
    weights = np.random.default_rng(1).integers(0, 4, len(rows))
    lab.build(rows.assign(w=weights), **WEIGHTED, binning={"method": method})
    other_lab.build(rows.loc[rows.index.repeat(weights)], binning={"method": method})
    for view in ("bins", "coefficients", "metrics", "deciles", "confusion", "twentieths"):
        query = f"select * from m.{view} order by 1, 2"
        pd.testing.assert_frame_equal(lab.frame(query), other_lab.frame(query), rtol=1e-8)


def test_the_order_of_rows_changes_nothing(lab, other_lab):
    rows, keyed = applicants(), {"path": "d.csv", "key": "id"}
    lab.build(rows, keyed, test_share=0.3)
    other_lab.build(rows.sample(frac=1, random_state=0), keyed, test_share=0.3)
    for query in (
        "select regexp_replace(definition, 'fitted_at[^,]*', '') from pyscore.models",
        "select * from m.samples order by id",
    ):
        assert lab.rows(query) == other_lab.rows(query)


@pytest.mark.level("full")
def test_a_wrong_sign_is_reported(lab):
    # Within each level of x, z = 'q' is the safer; overall it is the riskier, as it goes with x = 'b'.
    cells = [("a", "p", 900, 100), ("a", "q", 95, 5), ("b", "p", 40, 60), ("b", "q", 500, 500)]
    rows = pd.DataFrame([(x, z, y, w[y]) for x, z, *w in cells for y in (0, 1)], columns=["x", "z", "y", "w"])
    lab.build(rows, **WEIGHTED)
    assert lab.column("select feature from m.coefficients where wrong_sign") == ["z"]
    assert "wrong sign on 'z'" in lab.notes
    lab.project.report()
    assert "wrong sign" in (lab.folder / "reports/models/m.html").read_text()


def test_default_features_skip_dates_constants_and_columns_with_a_role(lab):
    rows = applicants().assign(opened="2024-01-31", same=1, year=lambda rows: 2020 + rows.id % 4)
    lab.build(rows, {"path": "d.csv", "key": "id"}, test="year = 2023", test_share=None, exclude="home")
    assert dict(lab.rows("select feature, left_out is null from m.features")) == {
        "age": True,
        "debt": True,
        "opened": False,
        "same": False,
    }


def test_twentieths_recount_in_sql(lab):
    lab.build(applicants(), features=["debt"])
    recounted = lab.rows(
        "select any_value(t.n), count(*), any_value(lift), avg(y) / (select avg(y) from source.d) from m.twentieths t "
        "join source.d on debt >= coalesce(low, -1) and debt < coalesce(high, 99) group by band"
    )
    assert len(recounted) == 20
    assert all(n == count == approx(75, abs=5) and lift == approx(expected) for n, count, lift, expected in recounted)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"features": ["agee"]}, ["'agee'", "'age'"]),
        ({"features": ["age", "y"]}, ["'y' is the target"]),
        ({"features": ["age"], "feature": {"debt": {"breaks": [1]}}}, ["feature.debt", "`features`"]),
        ({"feature": {"home": {"breaks": [1]}}}, ["'home'", "text"]),
        ({"feature": {"age": {"as": "linear", "breaks": [30]}}}, ["`breaks` does not apply"]),
        ({"feature": {"age": {"breaks": [30], "trend": "ascending"}}}, ["`trend` is for automatic bins"]),
        ({"feature": {"age": {"special": ["none"]}}}, ["'age'", "'none'"]),
        ({"feature": {"home": {"groups": [["own"], ["own", "rent"]]}}}, ["'own'", "more than one"]),
    ],
)
def test_feature_settings_that_cannot_hold_are_refused(lab, settings, words):
    refused(lab.declare(applicants(300), **settings).project.build, *words)
