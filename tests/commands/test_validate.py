"""The view `validation`, and the page that `validate` makes of it."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit
from scipy.stats import beta, norm
from sklearn.metrics import roc_auc_score

from tests.reports.test_pages import Page
from tests.support import refused

KEYED = {"path": "d.csv", "key": "id"}
GRADES = {"A": 0.05, "B": 0.1, "C": 0.2, "D": 1}
MODEL = {"kind": "glm", "features": ["x"], "period": "day", "grades": GRADES, "test_share": 0.3}
ABOUT = {"purpose": "Loans <b>under</b> {{ 5 }}", "owner": "Risk & Co", "default_definition": "90 days late"}


def cohort(year, size=4000, shift=0.0):
    random = np.random.default_rng(year)
    days = pd.Timestamp(year, 1, 1) + pd.to_timedelta(random.integers(365, size=size), "D")
    rows = pd.DataFrame({"id": 100_000 * year + np.arange(size), "day": days, "x": random.normal(size=size)})
    return rows.assign(y=1 * (random.random(size) < expit(-2.3 + rows.x + shift)))


def three_years(lab, **settings):
    """Fitted on 2022. In 2023 the model still holds, and in 2024 the odds of a default have doubled."""
    lab.build(cohort(2022, 20_000), KEYED, **MODEL | settings)
    lab.write(pd.concat([cohort(2022, 20_000), cohort(2023), cohort(2024, shift=0.7)]))
    lab.project.refresh()
    return lab.frame("from m.scores join source.d using (id) join m.samples using (id)")


@pytest.mark.level("views")
def test_the_tests_agree_with_their_formulas(lab):
    scored = three_years(lab)
    new, train = (scored[scored["sample"] == name] for name in ("new", "train"))
    found = lab.frame("from m.validation where sample = 'new' and subject is null").set_index("test")
    jeffreys = beta.cdf(new.pd.mean(), new.y.sum() + 0.5, len(new) - new.y.sum() + 0.5)
    assert found.value.portfolio_pd == approx(jeffreys, rel=1e-6)
    on_grades = [roc_auc_score(rows.y, rows.grade.map(GRADES)) for rows in (new, scored[scored["sample"] == "test"])]
    assert [found.observed.auc_on_grades, found.expected.auc_on_grades] == approx(on_grades)
    now, before = (
        np.std(shares) / np.mean(shares) for shares in (new.grade.value_counts(), train.grade.value_counts())
    )
    assert found.value.concentration == approx(norm.sf(3**0.5 * (now - before) / np.sqrt(now**2 * (0.5 + now**2))))
    assert found.verdict[["portfolio_pd", "auc", "score_psi"]].tolist() == ["fail", "pass", "pass"]


@pytest.mark.quick
def test_the_verdict_is_that_of_the_window_and_the_page_has_the_lenders_words(lab):
    scored = three_years(lab, about=ABOUT)
    before = lab.warehouse.read_bytes()

    def words(start, end):
        return Page(lab.project.validate("m", lab.folder / "v.html", start, end)).words

    sound = words(date(2023, 1, 1), "2023-12")
    assert {"Passes", "4,000", *ABOUT.values(), "2022-01", "2024-12", "d.csv"} <= set(sound)
    assert "Fails" in words("2024", None)
    in_the_quarter = scored[scored.day.between("2022-04-01", "2022-06-30")]["sample"].value_counts()
    quarter = words("2022-Q2", "2022-Q2")
    assert f"{in_the_quarter['test']:,}" == quarter[quarter.index("Outcomes tested") + 1]
    assert any(each.startswith(f"{in_the_quarter['train']:,} rows of the window were trained on") for each in quarter)
    assert words("2022", "2022").count("not tested") == 2  # the AUC of the test rows, against itself
    assert "No verdict" in words("2023-01-01", "2023-01-02")
    assert lab.warehouse.read_bytes() == before
    assert set(ABOUT.values()) <= set(Page(lab.folder / "reports/models/m.html").words)


def test_numbered_periods_and_oversampled_rows_make_a_window_too(lab):
    rows = cohort(2022, 9000).assign(month=lambda rows: rows.day.dt.month)
    kept = rows[(rows.y == 1) | (rows.id % 3 == 0)]
    lab.build(kept, KEYED, **MODEL | {"period": "month"}, population_rate=rows.y.mean())
    tested = lab.frame("from m.outcomes join source.d using (id) where sample = 'test' and month between 3 and 10")
    words = Page(lab.project.validate("m", lab.folder / "v.html", 3, 10)).words
    assert words[words.index("Bad rate") + 1] == f"{np.average(tested.y, weights=tested.population_weight):.1%}"
    refused(lambda: lab.project.validate("m", lab.folder / "v.html", "2022-03"), "numbers its periods")


def test_mistakes_are_refused_and_no_file_of_the_users_is_lost(lab):
    lab.build(cohort(2022), KEYED, **MODEL)
    out = lab.folder / "v.html"
    refused(lambda: lab.project.validate("m", out, "2031"), "no row", "2022-01 to 2022-12")
    refused(lambda: lab.project.validate("m", out, "2022-06", "2022-01"), "Swap")
    refused(lambda: lab.project.validate("m", out, "31/01/2022"), "not a date")
    refused(lambda: lab.project.validate("m", out, "2022-02-30"), "not a date")
    refused(lambda: lab.project.validate("m", lab.folder / "d.csv"), ".html")
    refused(lambda: lab.project.validate("m", lab.write("mine", "mine.html")), "not written by pyscore")
    lab.declare(None, KEYED, **MODEL | {"period": None})
    refused(lambda: lab.project.validate("m", out, "2022"), "Set `period`")
    assert not out.exists()


def test_a_jump_over_a_grade_fails_the_test_of_migration(lab):
    rows = pd.DataFrame({"id": range(200), "x": -4.0, "y": np.arange(200) % 50 // 49})
    given = {"kind": "glm", "given": {"intercept": 0, "coefficients": {"x": 1}}, "grades": GRADES, "history": True}
    lab.declare(rows, KEYED, **given).project.build(run_date=date(2025, 1, 31))
    lab.write(rows.assign(x=[-2.5] * 10 + [-2.0] * 30 + [-4.0] * 160))
    lab.project.refresh(run_date=date(2025, 12, 31))
    # The ECB's statistic, for 15% that move two grades against 5% that move one.
    z = (0.15 - 0.05) / np.sqrt((0.15 * 0.85 + 0.05 * 0.95 + 2 * 0.15 * 0.05) / 200)
    found = dict(lab.rows("select to_grade, p_value from m.migration_tests"))
    assert found["C"] == approx(norm.sf(z))
    assert found["B"] > 0.99
    # Nothing was estimated on the rows of a given model, so they all count towards a verdict.
    assert {"Migration between grades", "Fails"} <= set(Page(lab.project.validate("m", lab.folder / "v.html")).words)
    # A refit moves grades by itself, so the earlier version's runs no longer count.
    lab.project.build(refit="m", run_date=date(2026, 1, 31))
    assert "Migration between grades" not in Page(lab.project.validate("m", lab.folder / "v.html")).words


@pytest.mark.level("views")
def test_a_grade_that_no_row_has_is_no_part_of_a_move(lab):
    rows = pd.DataFrame({"id": range(200), "x": -4.0})
    given = {"kind": "glm", "given": {"intercept": 0, "coefficients": {"x": 1}}, "grades": GRADES, "history": True}
    lab.declare(rows, KEYED, **given, target=None).project.build(run_date=date(2025, 1, 31))
    lab.write(rows.assign(x=[-2.0] * 30 + [-4.0] * 170))
    lab.project.refresh(run_date=date(2025, 12, 31))
    assert lab.rows("select to_grade, share, nearer_share from m.migration_tests") == [("C", 0.15, 0.85)]
