"""What each page opens with, and what is set side by side."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit
from sklearn.metrics import roc_auc_score

from pyscore.model.kinds.provision.parts import ranges
from pyscore.model.loans import input_ranges
from pyscore.reports.language import Language, say_stored, speaking
from pyscore.reports.neutral import is_neutral, neutral_phrases
from pyscore.resources import resource
from tests.reports.test_pages import Page, at_the_top
from tests.support import applicants

_SPEAKS_OF_DEFAULT = (
    r"\b(?:[Bb]ad|[Gg]ood|PDs?|[Dd]eclin\w+|[Aa]pprov\w+|safer|riski\w+|[Mm]aus?|[Bb]ons|[Rr]ecus\w+)\b"
)


def words_of(project, page):
    return list(filter(None, Page(project.folder / f"reports/{page}.html").words))


def between(words, first, last):
    start = words.index(first)
    return words[start : words.index(last, start)]


def opening(project, model):
    words = words_of(project, f"models/{model}")
    return words[: words.index("For a validator")]


@pytest.mark.parametrize(
    ("model", "title"),
    [
        ("application", "Risk by decile"),
        ("default_time", "Risk by decile"),
        ("underwriting", "What was decided, and why"),
        ("severity", "Prediction beside fact"),
        ("endings", "Curves"),
        ("cards", "Forecast"),
        ("pricing", "Prices by risk"),
        ("credit_cycle", "Good and bad periods"),
        ("provisions", "Why the provision moved"),
    ],
)
def test_a_page_opens_with_what_its_reader_came_for(demo, model, title):
    html = (demo.folder / f"reports/models/{model}.html").read_text()
    assert re.search("<h2[^>]*>(.*)</h2>", html)[1] == title
    assert html.index('class="verdict"') < html.index("<h2") < html.index('class="picture"') < html.index("<nav>")


def test_the_prices_are_the_medians_of_the_loans(demo):
    sampled = "from pricing.loans join pricing.terms using (application_id, decile) where hash(application_id) % 12 = 0"
    loans = pd.DataFrame(demo.rows(f"select decile, rate, break_even_rate, target_rate {sampled}")).fillna(np.inf)
    shown = " ".join(opening(demo, "pricing"))
    assert "one loan in 12." in shown
    for _, of_decile in loans.groupby(0):
        medians = np.quantile(of_decile[[1, 2, 3]], 0.5, axis=0, method="inverted_cdf")
        assert " ".join(f"{median:.1%}" for median in medians) in shown


def two_years(later_effect):
    """4,000 rows of the fit, and 4,000 later ones in which the feature has this effect."""
    random = np.random.default_rng(5)
    x = random.normal(size=8000)
    effect = np.repeat([1.5, later_effect], 4000)
    return pd.DataFrame({"id": range(8000), "x": x, "y": random.binomial(1, expit(effect * x - 1.5))})


@pytest.mark.parametrize(("later_effect", "verdict"), [(1.5, "Healthy"), (0.5, "Ranks worse")])
def test_new_rows_lead_the_page_and_a_fallen_auc_is_in_the_verdict(lab, later_effect, verdict):
    rows = two_years(later_effect)
    lab.build(rows[:4000], {"path": "d.csv", "key": "id"}, kind="glm", test_share=0.5)
    assert "The test rows, which took no part in the fit." in opening(lab, "m")
    lab.write(rows)
    lab.project.refresh()
    words = opening(lab, "m")
    live = roc_auc_score(rows.y[4000:], rows.x[4000:])
    assert words.index(verdict) < words.index("AUC on new rows") < words.index("Test AUC")
    assert words[words.index("AUC on new rows") + 1] == f"{live:.3f}"
    known = between(words, "The rows whose outcome became known after the fit.", "Query")[7:]
    assert sum(map(int, known[4::6])) == 4000
    assert (verdict in between(words_of(lab, "index"), "Needs attention", "Scoring")) == (verdict != "Healthy")


@pytest.mark.parametrize("last_effect", [1.5, 0])
def test_a_month_that_no_longer_ranks_is_not_hidden_by_many_sound_ones(lab, last_effect):
    random = np.random.default_rng(3)
    month = np.repeat(np.arange(1, 41), 500)
    x = random.normal(size=len(month))
    y = random.binomial(1, expit(np.where(month == 40, last_effect, 1.5) * x - 1.5))
    rows = pd.DataFrame({"id": range(len(month)), "month": month, "x": x, "y": y})
    lab.build(rows[month <= 6], {"path": "d.csv", "key": "id"}, kind="glm", features=["x"], period="month")
    lab.write(rows)
    lab.project.refresh()
    told = f"In the period 40 the AUC is {roc_auc_score(y[month == 40], x[month == 40]):.3f}, against"
    verdict = " ".join(opening(lab, "m"))
    assert "has fallen beyond chance" not in verdict
    assert (told in verdict, "Healthy" in verdict) == (not last_effect, bool(last_effect))
    assert any(told in note for note in lab.column("select message from pyscore.findings")) == (not last_effect)


@pytest.mark.parametrize("weight", [None, "w"])
def test_a_policy_says_when_its_figures_are_weighted(lab, weight):
    lab.write(applicants().assign(w=lambda rows: 1 + rows.id % 3))
    card = {"kind": "glm", "source": "d", "target": "y", "features": ["debt"]} | ({"weight": weight} if weight else {})
    policy = {
        "kind": "policy",
        "source": "d",
        "model": "m",
        "rules": [{"name": "young", "when": "age < 21", "then": "decline"}],
    }
    lab.configure(sources={"d": {"path": "d.csv", "key": "id"}}, models={"m": card, "p": policy})
    lab.project.build()
    assert ("all other figures are weighted" in " ".join(opening(lab, "p"))) == bool(weight)


def test_a_breached_gate_is_told_first(lab):
    rows = two_years(0.5)
    lab.build(rows[:4000], {"path": "d.csv", "key": "id"}, kind="glm", gates={"min_gini": 0.5})
    lab.write(rows)
    with pytest.raises(Exception, match="min_gini"):
        lab.project.refresh()
    verdict = re.search('<p class="verdict">(.*)</p>', lab.project.report("m").read_text())[1]
    assert re.search("Gate breached.*min_gini", verdict)


@pytest.mark.quick
def test_only_models_of_one_target_and_origin_stand_side_by_side(lab):
    rows = applicants().assign(late=lambda rows: rows.y.sample(frac=1, random_state=1).to_numpy())
    lab.write(rows)
    lab.write(rows, "elsewhere.csv")
    glm = {"kind": "glm", "source": "d", "target": "y", "features": ["age", "debt"]}
    sources = {"d": {"path": "d.csv"}, "young": {"query": "select * from source.d where age < 60"}}
    models = {
        "one": glm,
        "rival": glm | {"source": "young", "features": ["debt"]},
        "other_target": glm | {"target": "late"},
        "other_book": glm | {"source": "elsewhere"},
    }
    lab.configure(sources=sources | {"elsewhere": {"path": "elsewhere.csv"}}, models=models)
    lab.project.build()
    on_the_page = between(words_of(lab, "models/one"), "Beside other models", "5. Stability")
    on_the_index = between(words_of(lab, "index"), "Models of one target", "Since the last run")
    for beside, times_named in ((on_the_page, 4), (on_the_index, 3)):
        assert [beside.count(name) for name in models] == [times_named, times_named, 0, 0]
        assert {"ROC curves", "Cumulative lift"} <= set(beside)
        for model in ("one", "rival"):
            tested = lab.rows(f"select outcome, pd from {model}.outcomes where sample = 'test'")
            assert f"{roc_auc_score(*zip(*tested, strict=True)):.4f}" in beside
    assert "Beside other models" not in words_of(lab, "models/other_target") + words_of(lab, "models/other_book")


def lifetimes():
    random = np.random.default_rng(2)
    rows = pd.DataFrame({"id": range(2000), "x": random.normal(size=2000), "z": random.normal(size=2000)})
    times = np.exp(3 - 0.6 * rows.x + 0.3 * rows.z + 0.7 * random.normal(size=2000))
    return rows.assign(t=times.clip(upper=30), ended=np.where(times < 30, "prepaid", "open"))


_AFT = {"kind": "aft", "source": "d", "time": "t", "event": "ended", "event_value": "prepaid", "horizon": 12}


def test_each_distributions_curve_is_that_of_its_own_ranking(lab):
    rows = lifetimes()
    lab.write(rows)
    lab.configure(sources={"d": {"path": "d.csv", "key": "id"}}, models={"m": _AFT | {"test_share": 0}})
    lab.project.build()
    is_bad = rows.t <= 12
    aucs = dict(lab.rows("select distribution, auc from m.distributions"))
    assert len(aucs) == 5
    for name, auc in aucs.items():
        slopes = dict(
            lab.rows(f"select feature, estimate from m.distribution_coefficients where distribution='{name}'")
        )
        risk = -(slopes["x"] * rows.x + slopes["z"] * rows.z)
        assert auc == approx(roc_auc_score(is_bad, risk))
        in_order = is_bad[risk.sort_values(ascending=False).index].to_numpy()
        bads = in_order.cumsum()[199::200]
        tenths = np.arange(1, 11) / 10
        expected = [tenths, (2000 * tenths - bads) / (~is_bad).sum(), bads / bads[-1], bads / bads[-1] / tenths]
        found = lab.rows(f"select * exclude distribution from m.distribution_curves where distribution = '{name}'")
        assert np.array(sorted(found)).T == approx(np.array(expected))
    assert between(words_of(lab, "models/m"), "ROC curves", "Coefficients by distribution").count("weibull") == 2


@pytest.mark.parametrize("language", ["en", "pt"])
def test_a_page_on_prepayment_does_not_speak_of_default(lab, language):
    lab.write(lifetimes().assign(churned=lambda rows: (rows.t < 12).astype(int), region=lambda rows: rows.id % 2))
    scoring = {"source": "d", "target": "churned", "features": ["x", "z"], "segments": ["region"]}
    models = {
        "time": _AFT | {"features": ["x", "z"]},
        "card": scoring | {"kind": "scorecard"},
        "logit": scoring | {"kind": "glm"},
    }
    lab.configure(sources={"d": {"path": "d.csv", "key": "id"}}, models=models, language=language)
    lab.project.build()
    for page in ("index", *(f"models/{name}" for name in models)):
        assert [words for words in words_of(lab, page) if re.search(_SPEAKS_OF_DEFAULT, words)] == [], page
    assert lab.value("select count(*) from pyscore.run_figures where figure = 'Training bad rate'") == 2


@pytest.mark.quick
@pytest.mark.parametrize(
    ("model", "target", "expected"),
    [
        ("m", "outcome = 'prepaid' within 12", True),
        ("churn", "y = 1", True),
        ("m", "quitacao_antecipada = 1", True),
        ("prepaid_cards", "bad = 1", False),
        ("prepay", "outcome = 'default'", False),
        ("prepay", None, False),
        ("m", "y = 1", False),
    ],
)
def test_the_target_outweighs_the_name_in_the_choice_of_words(model, target, expected):
    assert is_neutral(model, target) == expected


@pytest.mark.quick
def test_every_neutral_phrase_stands_for_a_known_one_and_has_its_portuguese():
    known = tomllib.loads((resource("templates") / "pt.toml").read_text("utf-8"))["phrases"]
    for usual, neutral in neutral_phrases().items():
        assert {usual, neutral} <= known.keys()
        assert usual.count("{}") == neutral.count("{}")


@pytest.mark.quick
def test_the_count_of_rows_with_warnings_names_them_in_both_languages(lab):
    rows = applicants()
    lab.build(rows, {"path": "d.csv", "key": "id"}, kind="glm")
    later = rows[:5].assign(id=range(9000, 9005), y=None, home=["boat"] * 3 + ["own"] * 2, age=[30, 30, 9e4, 9e4, 30])
    lab.write(pd.concat([rows, later]))
    lab.project.refresh()
    assert (
        "4 of 1,505 rows have a warning: home: a category that the model has not seen (3); "
        "age: far outside the training range, 18 to 74 (2). See the column"
    ) in opening(lab, "m")
    at_the_top(lab, 'language = "pt"')
    said = lab.project.report("m").read_text("utf-8")
    assert "home: categoria que o modelo não viu (3); age: muito fora do intervalo de treino, 18 a 74 (2)" in said


@pytest.mark.quick
def test_every_wording_of_a_loans_range_has_its_portuguese():
    with speaking(Language.read("pt", [resource("templates")])):
        for allowed in [*ranges(2).values(), *input_ranges(2).values()]:
            assert say_stored(f"x: missing, or not {allowed.wording}").startswith("x: ausente")


def test_the_lift_has_its_band_and_the_history_score_its_errors(demo):
    assert "test, 95% band" in between(words_of(demo, "models/application"), "4. Performance", "Deciles")
    errors = between(words_of(demo, "models/arrears"), "Both errors: test", "Query")
    assert {"events missed", "false alarms", "its cut-off"} <= set(errors)
