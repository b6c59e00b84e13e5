from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.special import logit
from sklearn.metrics import roc_auc_score

from tests.support import DEFAULTS, applicants, loans, refused

pytestmark = pytest.mark.level("views")
KEYED, GRADES = {"path": "d.csv", "key": "id"}, {"A": 0.1, "B": 0.25, "C": 0.5, "D": 1}
LOGIT = {"kind": "glm", "features": ["age", "debt"]}
TIMED = DEFAULTS | {"features": ["debt"], "horizon": 12}
GRID = {"points": {"age": {"breaks": [30, 50], "values": [0, 20, 30]}}}


@pytest.mark.parametrize(
    "model",
    [
        LOGIT,
        LOGIT | {"link": "cloglog", "balance": 1},
        {"given": GRID},
        LOGIT | {"kind": "ensemble", "base": "glm", "replicas": 2},
        TIMED | {"kind": "cox"},
        TIMED | {"kind": "aft", "compare": False},
        TIMED | {"kind": "kaplan_meier", "features": None, "by": "home"},
    ],
)
def test_calibrate_gives_the_mean_pd_and_grades_follow_it(lab, model):
    rows = loans(700).assign(y=applicants(700).y, w=np.arange(700) % 3 + 1)
    scores = lab.build(rows, KEYED, **model, weight="w", calibrate=0.2, grades=GRADES).frame(
        "from m.scores order by id"
    )
    assert np.average(scores.pd, weights=rows.w) == approx(0.2, abs=1e-9)
    assert scores.grade.tolist() == pd.cut(scores.pd, [0, *GRADES.values()], labels=list(GRADES)).tolist()
    assert not lab.findings("warning")


@pytest.mark.level("full")
def test_a_pd_on_a_bound_has_that_grade_and_a_new_scale_refits_nothing(lab):
    given = {"kind": "glm", "target": None, "given": {"intercept": 0, "coefficients": {"x": 1}}}
    lab.build(pd.DataFrame({"x": logit([0.1, 0.25, 0.2500001])}), **given, grades=GRADES)
    assert lab.column("select grade from m.scores order by pd") == ["A", "B", "C"]
    assert not lab.declare(**given, grades={"it's <low>": 0.2, "high": 1}).project.build().fitted.any()
    assert lab.project.score("m", pd.DataFrame({"x": [-9]})).grade[0] == "it's <low>"


@pytest.mark.quick
@pytest.mark.parametrize(
    ("grades", "words"),
    [({"A": 0.2, "B": 0.1, "C": 1}, "'B'"), ({"A": 0.2, "B": 0.9}, "End it at 1"), ({"A": 3, "B": 100}, "'A'")],
)
def test_bounds_must_rise_to_one(lab, grades, words):
    refused(lambda: lab.build(applicants(), grades=grades), words)


def test_a_validators_tests_on_the_years_rows(lab):
    old, new = applicants(1500), applicants(900, 1).assign(id=lambda rows: rows.id + 5000)
    new["debt"] = new.debt.to_numpy()[::-1]
    lab.build(old, KEYED, **LOGIT, grades=GRADES | {"C": 0.999}, test_share=0.3)
    ((at_fit, error_at_fit),) = lab.rows("select auc, auc_std_error from m.metrics where sample = 'test'")
    lab.write(new)
    lab.project.refresh()
    scores = lab.frame("from m.scores order by id").assign(y=new.y)
    by_grade = scores.groupby("grade").agg(n=("y", "size"), bads=("y", "sum"), mean=("pd", "mean"))
    jeffreys = stats.beta.cdf(by_grade["mean"], by_grade.bads + 0.5, by_grade.n - by_grade.bads + 0.5)
    assert lab.column("select jeffreys_p_value from m.grades order by position") == approx(jeffreys, rel=1e-6)
    cv = np.sqrt(4 * np.sum((np.append(by_grade.n / 900, 0) - 1 / 4) ** 2))
    assert lab.value("select herfindahl_index from m.concentration") == approx(1 + np.log((cv**2 + 1) / 4) / np.log(4))
    bads, goods = (scores.pd[scores.y == each].round(12).to_numpy() for each in (1, 0))
    wins = (np.sign(bads[:, None] - goods) + 1) / 2
    error = np.sqrt(wins.mean(axis=1).var(ddof=1) / len(bads) + wins.mean(axis=0).var(ddof=1) / len(goods))
    auc = roc_auc_score(scores.y, scores.pd)
    expected = (auc, error, at_fit, stats.norm.sf((at_fit - auc) / np.hypot(error, error_at_fit)))
    assert lab.rows("select auc, auc_std_error, auc_at_fit, p_value from m.auc_test") == [approx(expected, rel=1e-6)]


@pytest.mark.level("full")
def test_migration_has_the_published_bandwidths(lab):
    moves = np.array([[80, 12, 6, 2], [10, 150, 30, 10], [5, 25, 240, 30], [1, 4, 15, 80]])
    before, after = (np.repeat(each.ravel(), moves.ravel()) for each in np.indices(moves.shape))
    given = {"kind": "glm", "target": None, "given": {"intercept": 0, "coefficients": {"x": 1}}}
    lab.declare(None, KEYED, **given, grades=GRADES, history=True)
    for day, grades in ((date(2025, 6, 30), before), (date(2026, 6, 29), after), (date(2026, 6, 30), after)):
        lab.write(pd.DataFrame({"id": range(700), "x": logit([0.05, 0.2, 0.4, 0.7])[grades]}))
        lab.project.build(run_date=day)
    assert (
        lab.column("select n_rows from m.migration where from_date = '2025-06-30' order by from_grade, to_grade")
        == moves.ravel().tolist()
    )
    found = lab.rows("select stays, upper_bandwidth, lower_bandwidth from m.migration_bandwidths order by from_date")
    assert found == [approx((550 / 700, 0.55, 0.5071), abs=5e-5), (1, None, None)]
    assert "Grades since 2025-06-30" in lab.project.report().with_name("models").joinpath("m.html").read_text()
    sheets = openpyxl.load_workbook(lab.project.workbook("m", lab.folder / "m.xlsx")).sheetnames
    assert {"grades", "concentration", "migration"} <= set(sheets)


@pytest.mark.parametrize("kind", ["scorecard", "gam"])
@pytest.mark.parametrize("baseline", ["average", "cutoff"])
def test_reasons_are_against_the_mean_points_of_their_baseline(lab, kind, baseline):
    lab.build(applicants(), KEYED, kind=kind, cutoff=0.2, reasons={"baseline": baseline})
    scores = lab.frame("from m.scores order by id").set_index("id")
    points = lab.frame("from m.contributions").pivot(index="id", columns="feature", values="points")
    approved = scores.score[scores.decision == "approve"].round(8)
    among = scores.index if baseline == "average" else approved.index[approved <= approved.nsmallest(75).max()]
    lost = (points.loc[among].mean() - points).stack()
    found = lab.frame("from m.reasons").set_index(["id", "feature"]).points_lost.sort_index()
    assert found.to_dict() == approx(lost[lost > 1e-9].to_dict())
    declined = lab.frame("from m.decline_reasons order by id")
    assert declined.id.tolist() == scores.index[scores.decision == "decline"].tolist()
    assert declined.reason_1.notna().all()


@pytest.mark.level("full")
def test_texts_are_the_lenders_and_are_given_once(lab):
    lab.build(applicants(), KEYED, cutoff=0.01)
    worded = {name: {"reason": {"code": 7, "text": "=It's <b>too</b> little"}} for name in ("age", "debt")}
    assert not lab.declare(None, KEYED, cutoff=0.01, feature=worded).project.build().fitted.any()
    assert set(lab.rows("select code, text from m.reasons")) == {("7", "=It's <b>too</b> little"), (None, "home")}
    assert lab.value("select count(reason_3) from m.decline_reasons") == 0
    assert "Credit score" in lab.column("select reason_1 from m.decline_reasons")
    refused(lab.declare(None, KEYED, cutoff=0.01, feature={"agge": worded["age"]}).project.build, "agge", "age")


@pytest.mark.parametrize("kind", ["scorecard", "gam"])
@pytest.mark.parametrize("baseline", ["best", "average"])
def test_the_warehouses_quick_first_reasons_are_those_of_the_plain_query(lab, kind, baseline):
    rows = applicants(900)
    lab.build(rows.assign(age=rows.age.mask(rows.id % 7 == 0)), kind=kind, reasons={"baseline": baseline})
    assert sorted(lab.rows("from m.reasons")) == sorted(lab.rows(lab.project.sql("m", view="reasons")))


def test_of_equal_losses_the_first_reason_is_the_first_by_name(lab):
    points = {name: {"breaks": [1], "values": [0, 10]} for name in ("b", "Z", "a")}
    rows = pd.DataFrame({"b": [0, 0, 1], "Z": [0, 1, 1], "a": [0, 0, 1]})
    lab.build(rows, target=None, test_share=None, given={"points": points})
    listed = lab.rows("select row_id, string_agg(feature, '' order by position) from m.reasons group by 1 order by 1")
    assert listed == [(1, "Zab"), (2, "ab")]
