import json

import numpy as np
import pytest

import pyscore
from pyscore.cli.digest import digest
from tests.cli.test_app import run
from tests.support import applicants

KEYED = {"path": "d.csv", "key": "id"}
ROWS = applicants(400)


def test_a_fits_warning_stays_through_later_runs_and_opens_the_reports(lab):
    lab.build(ROWS.assign(repaid=1 - ROWS.y), KEYED, target="repaid", features="age").project.refresh()
    assert lab.rows("select model, feature, stage from pyscore.findings where severity = 'warning'") == [
        ("m", "repaid", "fit")
    ]
    assert sum("upside down" in each for each in lab.notes.said) == 2
    for page in ("index.html", "models/m.html"):
        html = (lab.folder / "reports" / page).read_text()
        assert html.index("upside down") < html.index('class="figures"')
    lab.build(source=KEYED, target="repaid", features="age", bad=0)
    assert not lab.findings("warning")


@pytest.mark.level("views")
@pytest.mark.parametrize("kind", ["scorecard", "glm", "gam"])
def test_a_value_far_outside_the_training_range_is_named_in_its_row(lab, kind):
    lab.build(ROWS, KEYED, kind=kind, features="age", feature={"age": {"special": [-999]}})
    ages = {18: False, 100: False, 10: False, 3: True, 0.45: True, 140: True, -999: False}
    scored = lab.project.score("m", ROWS[: len(ages)].assign(age=list(ages)))
    assert ["far outside the training range, 18 to 74" in str(each) for each in scored.warnings] == list(ages.values())
    assert "age is far outside its training range, 18 to 74, in 3 of 7 rows" in lab.notes


@pytest.mark.parametrize(
    ("change", "words"),
    [({"debt": ROWS.debt / 100}, "under a tenth"), ({"home": "boat"}, "has not seen"), ({"age": np.nan}, "is missing")],
)
def test_a_column_that_changed_its_meaning_is_a_warning_and_fails_the_gate(lab, change, words):
    rows = ROWS.assign(debt=ROWS.debt.mask(ROWS.id < 9, 0))
    lab.build(rows, KEYED, gates={"max_warnings": 0})
    lab.write(rows.assign(**change))
    with pytest.raises(pyscore.GateError, match="max_warnings"):
        lab.project.refresh()
    ((feature, message),) = lab.findings("warning")
    assert feature in change
    assert words in message
    assert lab.rows("select measured, breached from m.gates") == [(1, True)]
    lab.write(rows)
    lab.project.refresh()
    assert not lab.findings("warning")


@pytest.mark.quick
@pytest.mark.level("views")
def test_a_long_history_does_not_hide_tonights_rows(lab):
    rows = applicants(3000)
    lab.build(rows[:2980], KEYED)
    lab.write(rows.assign(age=rows.age.mask(rows.id > 2980, rows.age * 12)))
    lab.project.refresh()
    assert "20 of 3,000 rows" in lab.findings("warning")[0][1]


def test_the_terminal_gives_warnings_first_in_a_screenful_and_json_gives_all(lab):
    rows = ROWS.assign(good=ROWS.y, **{f"constant_{number}": 1 for number in range(60)}).drop(columns="y")
    lines = run(lab.declare(rows, KEYED, target="good", binning={"shrink_df": 0}).folder, "build").stderr.splitlines()
    assert [each.split(":")[0] for each in lines] == ["warning", "note"]
    assert "and 55 more" in lines[1]
    findings = json.loads(run(lab.folder, "refresh", "--json").stdout)["findings"]
    assert [each["feature"] for each in findings if each["severity"] == "warning"] == ["good"]
    assert len(findings) == 61


@pytest.mark.quick
def test_findings_that_do_not_fit_are_counted():
    lines = list(digest([(f"m{number}", pyscore.Finding.note("done")) for number in range(30)], "the table"))
    assert lines[-1] == ("note", f"{30 - len(lines) + 1} more are in the table")


@pytest.mark.level("views")
def test_no_training_sample_is_a_change_of_unit_from_itself(lab):
    random, rows = np.random.default_rng(0), applicants(1001)
    mostly_large = np.r_[np.zeros(490), np.ones(20), random.uniform(100, 900, 491)]
    lab.build(rows.assign(centred=random.normal(size=1001), owed=random.permutation(mostly_large)), kind="glm")
    assert lab.findings("warning") == []
