import datetime
import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.stats import ks_2samp
from sklearn.metrics import roc_auc_score

import pyscore
from tests.support import applicants, refused

pytestmark = pytest.mark.level("views")
KEYED = {"path": "d.csv", "key": "id"}
OLD = applicants(1000)
NEW = applicants(1400, seed=1)[1000:].assign(
    debt=lambda rows: (rows.debt * 1.6).mask(rows.id % 10 == 0), home=lambda rows: rows.home.replace("own", "boat")
)


def psi(expected, actual):
    cells = pd.DataFrame({"e": expected.value_counts(), "a": actual.value_counts()}).fillna(0.5) / [
        len(expected),
        len(actual),
    ]
    return ((cells.a - cells.e) * np.log(cells.a / cells.e)).sum()


def night(lab, **settings):
    lab.build(OLD, KEYED, **settings)
    lab.write(pd.concat([OLD, NEW]))
    return lab


@pytest.mark.level("full")
@pytest.mark.parametrize("settings", [{"kind": "glm"}, {"balance": True, "feature": {"home": {"as": "dummies"}}}])
def test_drift_is_measured_against_the_training_rows_as_they_were(lab, settings):
    night(lab, **settings).project.refresh()
    rows = lab.frame("from m.scores join source.d using (id)")
    old, new = rows[rows.id <= 1000], rows[rows.id > 1000]
    drift = dict(lab.rows("select feature, psi from m.drift where sample = 'new'"))
    assert (drift["home"], drift["(score)"]) == approx((psi(old.home, new.home), psi(old.decile, new.decile)))
    assert drift["debt"] > 0.25 > 0.1 > drift["age"]
    assert lab.value("select max(psi) from m.drift where sample = 'train'") == approx(0, abs=1e-12)
    assert lab.value("select ks_distance from m.score_distance where sample = 'new'") == approx(
        ks_2samp(old.pd.round(12), new.pd.round(12)).statistic
    )
    assert lab.rows(
        "select missing_share, unseen_share from m.data_quality where sample = 'new' and feature <> 'age' "
        "order by feature"
    ) == [
        approx((0.1, 0.1)),
        approx((0, (new.home == "boat").mean())),
    ]
    assert '"light red"' in (lab.folder / "reports/monitoring.html").read_text()
    lab.write(NEW)
    lab.project.refresh()
    assert dict(lab.rows("select feature, psi from m.drift")) == approx(drift)


@pytest.mark.parametrize("settings", [{}, {"balance": True}, {"weight": "w", "test_share": 0.3}])
def test_the_frozen_bins_hold_the_training_rows(lab, settings):
    rows = OLD.assign(w=OLD.id % 3 / 2, debt=OLD.debt.mask(OLD.id % 7 == 0), y=OLD.y.mask(OLD.id % 11 == 0))
    lab.build(rows, KEYED, features=["debt"], feature={"debt": {"breaks": [0.4]}}, **settings)
    train = lab.frame("from source.d join m.samples using (id) where sample = 'train'")
    weights = train.w if "weight" in settings else train.id * 0 + 1
    (term,) = json.loads(lab.project.export("m"))["reference"]["terms"]
    cells = (train.debt < 0.4, train.debt >= 0.4, train.debt.isna())
    assert [each["n"] for each in term["bins"]] == [weights[each].sum() for each in cells]


@pytest.mark.quick
def test_periods_show_drift_and_performance_as_outcomes_mature(lab):
    rows = OLD.assign(opened=lambda rows: pd.Timestamp("2024-01-15") + pd.to_timedelta(rows.id % 3 * 31, "D"))
    rows["y"] = rows.y.mask((rows.opened.dt.month == 3) & (rows.id % 2 == 0))
    lab.build(rows, KEYED, period="opened")
    march = lab.frame("from m.scores join source.d using (id) where month(opened) = 3")
    known = march.dropna(subset="y")
    expected = (len(known) / len(march), 2 * roc_auc_score(known.y, known.pd) - 1, known.pd.mean(), known.y.mean())
    assert lab.rows(
        "select known_share, gini, mean_pd, event_rate from m.metrics_by_period where period = '2024-03'"
    ) == [approx(expected)]
    everyone = lab.frame("from m.scores")
    assert lab.value("select psi from m.drift_by_period where period = '2024-03' and feature = '(score)'") == approx(
        psi(everyone.decile, march.decile)
    )


@pytest.mark.level("full")
@pytest.mark.parametrize("gates", [{"max_psi": 0.25}, {"max_unseen_share": 0.2}, {"min_rows": 1000}, {"min_gini": 0.2}])
def test_a_breached_gate_is_named_and_the_scores_are_still_published(lab, gates):
    night(lab, gates=gates).write(NEW.assign(y=1 - NEW.y))
    (gate,) = gates
    with pytest.raises(pyscore.GateError, match=f"m: the gate {gate} .* The scores are published"):
        lab.project.refresh()
    assert lab.value("select count(pd) from m.scores") == 400
    assert lab.rows("select status, exit_status from pyscore.runs order by run") == [("ok", 0), ("breached", 3)]


@pytest.mark.level("full")
def test_hold_keeps_yesterdays_scores_and_says_why(lab):
    before = night(lab, gates={"max_psi": 0.25, "hold": True}, materialise=True).state()
    with pytest.raises(pyscore.GateError, match="Nothing was published"):
        lab.project.refresh()
    assert lab.state() == before
    assert lab.column("select status from pyscore.runs order by run") == ["ok", "held"]
    assert [
        "max_psi = 0.25 is breached" in (lab.folder / "reports" / page).read_text()
        for page in ("monitoring.html", "index.html")
    ] == [True, False]


@pytest.mark.level("full")
def test_rows_updated_in_place_trip_the_gate_too(lab):
    night(lab, gates={"max_psi": 0.25}).write(OLD.assign(debt=OLD.debt * 100))
    with pytest.raises(pyscore.GateError, match="in the train rows"):
        lab.project.refresh()


@pytest.mark.level("full")
def test_operating_settings_refit_nothing_and_failures_are_logged(lab):
    lab.build(OLD, KEYED)
    assert (
        not lab.declare(source=KEYED, gates={"min_rows": 5}, history=True, materialise=True)
        .project.build()
        .fitted.any()
    )
    lab.write(OLD[:0])
    refused(lab.project.refresh, "no rows")
    status, message = lab.rows("select status, message from pyscore.runs order by run desc")[0]
    assert (status, "no rows" in message) == ("failed", True)
    refused(lab.declare(gats={}).project.build, "'gates'")


def test_a_history_grows_by_date_and_outlives_its_model(lab):
    lab.declare(OLD, KEYED, history=True, materialise=True).project.build(run_date=datetime.date(2025, 1, 1))
    lab.write(pd.concat([OLD, NEW]))
    for _ in range(2):
        lab.project.refresh(run_date=datetime.date(2025, 1, 2))
    assert lab.rows("from m.scores_table order by id") == lab.rows("from m.scores order by id")
    lab.declare(source=KEYED, history=True, correction="king_zeng").project.build(run_date=datetime.date(2025, 1, 3))
    counts = "select day(run_date), count(*), count(pd_kz1), max(model_version) from {} group by 1 order by 1"
    expected = [(1, 1000, 0, 1), (2, 1400, 0, 1), (3, 1400, 1400, 2)]
    assert lab.rows(counts.format("m.score_history")) == expected
    lab.configure(sources={"d": KEYED})
    lab.project.refresh()
    assert lab.rows(counts.format("pyscore.m_score_history")) == expected
