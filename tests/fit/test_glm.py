import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy.stats import chi2

from pyscore.fit.kernels import batches
from pyscore.fit.regression import design
from tests.support import applicants, counted, refused

pytestmark = pytest.mark.level("views")
KEYED = {"path": "d.csv", "key": "id"}


def reference_fit(rows, columns, **options):
    matrix = sm.add_constant(pd.DataFrame(columns).astype(float))
    return sm.GLM(rows.y, matrix, sm.families.Binomial(), **options).fit(tol=1e-13)


def assert_agrees(lab, reference):
    found = lab.frame("select * from m.coefficients")
    assert list(found.estimate) == approx(list(reference.params), rel=1e-7)
    assert list(found.std_error) == approx(list(reference.bse), rel=1e-6)
    assert list(found.p_value) == approx(list(reference.pvalues), rel=1e-4)
    assert found[["low", "high"]].to_numpy() == approx(reference.conf_int().to_numpy(), rel=1e-5)
    assert list(found.odds_ratio) == approx(list(np.exp(reference.params)))
    assert lab.rows("select log_likelihood, aic, bic, deviance from m.fit") == [
        approx((reference.llf, reference.aic, reference.bic_llf, reference.deviance))
    ]
    assert lab.column("select pd from m.scores order by id") == approx(list(reference.fittedvalues), rel=1e-7)


@pytest.mark.parametrize("kept_cells", [1 << 25, 0], ids=["in memory", "in batches"])
def test_a_weighted_logit_agrees_with_statsmodels(lab, monkeypatch, kept_cells):
    monkeypatch.setattr(design, "_KEPT_CELLS", kept_cells)
    monkeypatch.setattr(batches, "_BATCH_CELLS", 1)
    rows = applicants(2500).assign(w=lambda rows: 1 + rows.id % 3)
    lab.build(rows, KEYED, kind="glm", weight="w")
    columns = {"age": rows.age, "debt": rows.debt, "own": rows.home == "own", "rent": rows.home == "rent"}
    assert_agrees(lab, reference_fit(rows, columns, freq_weights=rows.w))


@pytest.mark.quick
def test_gaps_special_codes_caps_and_references_agree_with_statsmodels(lab):
    rows = applicants()
    rows["debt"] = rows.debt.mask(rows.id % 10 == 0).mask(rows.id % 10 == 1, -9)
    feature = {"debt": {"special": -9}, "age": {"cap": [0.1, 0.9]}, "home": {"reference": "rent"}}
    lab.build(rows, KEYED, kind="glm", feature=feature)
    ordinary = rows.debt.where(rows.debt > -9)
    columns = {
        "age": rows.age.clip(*np.quantile(rows.age, [0.1, 0.9], method="inverted_cdf")),
        "debt": ordinary.fillna(ordinary.mean()),
        "special": rows.debt == -9,
        "missing": rows.debt.isna(),
        "family": rows.home == "family",
        "own": rows.home == "own",
    }
    assert_agrees(lab, reference_fit(rows, columns))


def test_features_that_share_their_gaps_share_one_indicator(lab):
    rows = applicants().drop(columns="home")
    gaps = rows.id % 7 == 0
    lab.build(rows.assign(age=rows.age.mask(gaps), debt=rows.debt.mask(gaps)), KEYED, kind="glm")
    age, debt = (rows[name].mask(gaps, rows[name][~gaps].mean()) for name in ("age", "debt"))
    assert_agrees(lab, reference_fit(rows, {"age": age, "gap": gaps, "debt": debt}))
    assert "already marks the same rows" in lab.notes


def test_what_training_never_had_scores_as_the_mean_or_the_reference_and_warns(lab):
    rows = applicants()
    lab.build(rows, KEYED, kind="glm")
    new = f"age,debt,home\n{rows.age.mean()},0.5,family\n,0.5,family\ninf,0.5,family\n{rows.age.mean()},0.5,boat\n"
    scored = lab.project.score("m", lab.write(new, "new.csv"))
    assert list(scored.pd) == approx([scored.pd[0]] * 4)
    assert [str(each).split(":")[0] for each in scored.warnings[1:]] == ["age", "age", "home"]


@pytest.mark.parametrize(("scale", "shift"), [(1e12, 0), (1e-12, 0), (1, 1e7)])
def test_the_units_of_a_feature_do_not_matter(lab, scale, shift):
    rows = applicants()
    lab.build(rows.assign(age=rows.age * scale + shift), KEYED, kind="glm", features=["age"])
    assert lab.column("select pd from m.scores order by id") == approx(
        list(reference_fit(rows, {"age": rows.age}).fittedvalues)
    )


def test_a_strong_feature_and_an_outlier_are_not_taken_for_separation(lab):
    random = np.random.default_rng(3)
    x = np.append(random.normal(size=999), 500)
    rows = pd.DataFrame({"id": range(1000), "x": x, "y": (12 * x + random.logistic(size=1000) > 0).astype(int)})
    lab.build(rows, KEYED, kind="glm")
    assert lab.column("select estimate from m.coefficients") == approx(
        list(reference_fit(rows[:-1], {"x": x[:-1]}).params)
    )


@pytest.mark.level("fit")
@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"leak": lambda rows: rows.y * 2 + rows.debt / 100}, ["separation", "'leak'"]),
        ({"leak": lambda rows: rows.y * (rows.id % 5 == 0) * rows.debt}, ["separation", "'leak'"]),
        (
            {"home": lambda rows: rows.home.mask((rows.y == 0) & (rows.id < 90), "boat")},
            ["separation", "'boat'", "`groups`"],
        ),
        ({"y": lambda rows: (rows.age / 50 - rows.debt > 0.5).astype(int)}, ["separation", "'age'", "'debt'"]),
        ({"months": lambda rows: rows.age * 12 + 3}, ["collinearity", "'months'", "'age'"]),
        ({"total": lambda rows: rows.age + 40 * rows.debt}, ["collinearity", "'total'", "'age', 'debt'"]),
        ({"tenure": lambda rows: rows.home + "s"}, ["collinearity", "'tenure'", "'home'"]),
    ],
)
def test_separation_and_collinearity_name_their_columns(lab, change, words):
    refused(lab.declare(applicants().assign(**change), KEYED, kind="glm").project.build, *words)


@pytest.mark.level("fit")
def test_a_scorecard_of_listed_features_is_stopped_by_a_leak_and_by_a_copy(lab):
    leaking = lab.declare(applicants().assign(leak=lambda rows: rows.y), KEYED, features=["age", "leak"])
    refused(leaking.project.build, "separation", "'leak'")
    twins = lab.declare(applicants().assign(copy=lambda rows: rows.age), KEYED, features=["age", "copy"])
    refused(twins.project.build, "collinearity", "'copy'")


@pytest.mark.quick
@pytest.mark.level("fit")
def test_a_named_constant_is_refused(lab):
    rows = counted(a=(9, 1), b=(5, 5)).assign(same=0.1)
    refused(lab.declare(rows, kind="glm", weight="w", features=["x", "same"]).project.build, "'same' is constant")


@pytest.mark.parametrize("family", ["binomial", "gaussian", "gamma", "poisson"])
def test_residuals_correlations_and_the_whole_models_test_agree_with_statsmodels(lab, family):
    rows, random = applicants(600).drop(columns="id"), np.random.default_rng(1)
    rows["w"] = random.integers(1, 4, 600)
    if family != "binomial":
        rows["y"] = random.poisson(np.exp(rows.debt)) + (family == "gamma")
    lab.build(rows, kind="glm", family=family, weight="w")
    design = pd.get_dummies(rows[["age", "debt", "home"]], drop_first=True, dtype=float)
    families = sm.families
    shape = families.Gamma(families.links.Log()) if family == "gamma" else getattr(families, family.capitalize())()
    peer = sm.GLM(rows.y, sm.add_constant(design), shape, freq_weights=rows.w).fit(tol=1e-12)
    residuals = lab.frame("select deviance, pearson from m.residuals order by row_id") / np.sqrt(rows[["w"]].to_numpy())
    assert residuals.to_numpy() == approx(np.c_[peer.resid_deviance, peer.resid_pearson], abs=1e-5)
    ratio = (peer.null_deviance - peer.deviance) / peer.scale
    test = lab.rows("select likelihood_ratio, lr_df, lr_p_value from m.fit")
    assert test == [approx((ratio, 4, chi2.sf(ratio, 4)), rel=1e-4)]
    expected = design.loc[design.index.repeat(rows.w)].corr()
    names = "concat_ws('_', feature, level), concat_ws('_', other_feature, other_level)"
    found = lab.rows(f"select {names}, correlation from m.correlations")
    assert [each[2] for each in found] == approx([expected.loc[each[:2]] for each in found])
    assert len(found) == 12


def test_a_reweighted_fit_has_no_likelihood_ratio(lab):
    lab.build(applicants(), kind="glm", features=["age"], population_rate=0.02, correction="weighting")
    assert lab.value("select lr_p_value from m.fit") is None


def test_a_splines_linear_part_is_the_least_squares_line_through_its_effect(lab):
    random = np.random.default_rng(2)
    rows = pd.DataFrame({"x": random.gamma(4, 1, 2000)})
    rows["y"] = 0.7 * rows.x + np.sin(rows.x) + random.normal(size=2000)
    lab.build(rows, kind="gam", family="gaussian")
    slope = np.polyfit(rows.x, lab.column("select prediction from m.scores order by row_id"), 1)[0]
    found = lab.rows("select slope, slope_std_error from m.smooths")
    assert found == [(approx(slope), approx(1 / rows.x.std() / 2000**0.5, rel=0.05))]
    curve = lab.frame("from m.effects")
    assert curve.linear_part.to_numpy() == approx(slope * (curve.x - rows.x.mean()))
    assert curve.bend.to_numpy() == approx(curve.effect - curve.linear_part)


@pytest.mark.parametrize("strength", [1, 12])
def test_each_features_likelihood_ratio_is_that_of_a_fit_without_it(lab, strength):
    rows, random = applicants(2000), np.random.default_rng(1)
    log_odds = strength * (rows.debt - 0.4) * 2 - 0.02 * (rows.age - 45)
    rows = rows.assign(y=(random.logistic(size=2000) < log_odds).astype(int), w=random.integers(1, 4, 2000))
    lab.build(rows, kind="glm", weight="w", features=["age", "debt", "home"])

    def reached(*features):
        formula = f"y ~ {' + '.join(features)}"
        return sm.GLM.from_formula(formula, rows, family=sm.families.Binomial(), freq_weights=rows.w).fit().llf

    names = ["age", "debt", "home"]
    ratios = [2 * (reached(*names) - reached(*(other for other in names if other != each))) for each in names]
    assert lab.column("select likelihood_ratio from m.feature_tests order by feature") == approx(ratios, abs=1e-6)
