"""What the page of `validate` says: the tests of one sample, and the verdict on them."""

from dataclasses import dataclass
from typing import Any

from pyscore.compile.validation import LEVEL
from pyscore.reports import segments
from pyscore.reports.blocks import Block, Chapter, Figure, Rows, table
from pyscore.reports.formats import Formatter, count, day, fixed, p_value, percent, text, word
from pyscore.reports.language import joined, say
from pyscore.reports.performance import BY_SAMPLE
from pyscore.reports.reader import Reader

# A row of the view `validation`.
Test = dict[str, Any]

# With fewer good or bad rows than this, passing the tests shows nothing.
_LEAST_OF_A_CLASS = 10
# Each test's title, and the form of what it observes.
_TESTS: dict[str, tuple[str, Formatter]] = {
    "portfolio_pd": ("PD not too low (Jeffreys)", percent),
    "grade_pd": ("PD of grade {} not too low (Jeffreys)", percent),
    "hosmer_lemeshow": ("PD right in every decile (Hosmer-Lemeshow)", percent),
    "auc": ("AUC not fallen", fixed(4)),
    "auc_on_grades": ("AUC on grades not fallen", fixed(4)),
    "concentration": ("Grades no more concentrated (ECB)", fixed(3)),
    "score_psi": ("Scores stable (PSI)", fixed(3)),
    "migration": ("No move between grades commoner than a shorter one (ECB)", percent),
}


@dataclass(frozen=True)
class Verdict:
    """What the tests come to. `light` is green, amber, red or grey, as a model's health is."""

    light: str
    label: str
    reason: str


@dataclass(frozen=True)
class Validation:
    """The verdict on one sample, with the figures and chapters behind it."""

    verdict: Verdict
    figures: list[Figure]
    chapters: list[Chapter]


def validation_of(reader: Reader, samples: tuple[str, ...], tests_auc: bool) -> Validation:
    """Test the first of these samples that has outcomes. Training rows get their tests, but no verdict."""
    for view in ("score_counts", "score_steps", "drift_counts", "migration"):
        reader.hold(view)
    measured = reader.rows("SELECT * FROM model.metrics").by("sample")
    sample = next((name for name in samples if name in measured), None)
    of_outcomes = f"sample = '{sample}'" if sample else "false"
    tests = reader.rows(f"SELECT * FROM model.validation WHERE IF(test = 'score_psi', sample = 'new', {of_outcomes})")
    moves = _moves(reader)
    listed = _in_order(reader, tests) + _worst_move(moves)
    if not tests_auc:
        untested = {"value": None, "verdict": "not tested"}
        listed = [test | untested if test["test"] in ("auc", "auc_on_grades") else test for test in listed]
    chapters = [Chapter("performance", "Tests", [_table(Rows(tests.sql, listed))])]
    if sample is None:
        reason = "These rows have no mature outcome that the model was not trained on."
        return Validation(Verdict("grey", "No verdict", reason), [], chapters)
    (metrics,) = measured[sample].records
    figures = [
        Figure("Outcomes tested", metrics["n"], count),
        Figure("Bad", metrics["events"], count),
        Figure("Bad rate", metrics["population_event_rate"], percent),
        Figure("Mean PD", metrics["population_mean_pd"], percent),
        Figure("Gini", metrics["gini"], fixed(3)),
        Figure("KS", metrics["ks"], fixed(3)),
    ]
    details = [_deciles(reader, sample), *segments.tables_of_sample(reader, sample), _table_of_moves(moves)]
    fewer = min(metrics["events"], metrics["n"] - metrics["events"])
    return Validation(_verdict(listed, sample, fewer), figures, [*chapters, Chapter("performance", "Detail", details)])


def _title(test: Test) -> str:
    return say(_TESTS[test["test"]][0], test["subject"])


def _in_order(reader: Reader, tests: Rows) -> list[Test]:
    scale = "SELECT grade FROM model.master_scale ORDER BY position"
    grades = [None, *(reader.rows(scale).column("grade") if reader.has("master_scale") else [])]
    return sorted(tests.records, key=lambda test: (list(_TESTS).index(test["test"]), grades.index(test["subject"])))


def _verdict(tests: list[Test], sample: str, fewer: float) -> Verdict:
    """Return the verdict. Among many sound tests one fails by chance, so only a clear failure fails the model."""
    if sample == "train":
        return Verdict("grey", "No verdict", "Only training rows have outcomes, and those flatter a model.")
    p_values = [test["value"] for test in tests if test["test"] != "score_psi" and test["value"] is not None]
    failed = [test for test in tests if test["verdict"] == "fail"]
    clear = [test for test in failed if test["test"] == "score_psi" or test["value"] < LEVEL / len(p_values)]
    rows = "They are the test rows of the fit, as no later row has an outcome." if sample == "test" else ""
    if clear:
        reason = say("These tests fail beyond chance: {}.", "; ".join(map(_title, clear)))
        return Verdict("red", "Fails", joined(reason, rows))
    if fewer < _LEAST_OF_A_CLASS:
        return Verdict("grey", "No verdict", say("Too few good or bad rows ({}) to tell.", count(fewer)))
    if failed:
        reason = say("These tests fail, but among so many that may be chance: {}.", "; ".join(map(_title, failed)))
        return Verdict("amber", "Passes, with remarks", joined(reason, rows))
    passed = sum(test["verdict"] == "pass" for test in tests)
    return Verdict("green", "Passes", joined(say("All {} tests pass.", passed), rows))


def _table(tests: Rows) -> Block:
    def shown(test: Test) -> Test:
        form = _TESTS[test["test"]][1]
        is_psi = test["test"] == "score_psi"
        return test | {
            "test": _title(test),
            "observed": form(test["observed"]),
            "expected": form(test["expected"]),
            "value": (fixed(3) if is_psi else p_value)(test["value"]),
        }

    return table(
        "",
        Rows(tests.sql, list(map(shown, tests.records))),
        "A p-value under its threshold fails, and so does a PSI over it. The model fails if a PSI does, or a p-value "
        "is under the threshold divided by the number of tests.",
        test=("Test", text),
        n=("Rows", count),
        observed=("Observed", str),
        expected=("Expected", str),
        value=("p-value or PSI", str),
        threshold=("Threshold", fixed(2)),
        verdict=("Verdict", word),
    )


def _moves(reader: Reader) -> Rows:
    """Return the tests of the moves between grades, over the longest span that the history has."""
    if not reader.has("migration_tests"):
        return Rows("", [])
    return reader.rows(
        "SELECT * FROM model.migration_tests QUALIFY from_date = MIN(from_date) OVER () ORDER BY p_value"
    )


def _worst_move(moves: Rows) -> list[Test]:
    """Return the moves as one test: that of the least likely, allowing for their number."""
    if not moves.records:
        return []
    worst = moves.records[0]
    value = min(worst["p_value"] * len(moves.records), 1.0)
    measures = {"n": worst["n_rows"], "observed": worst["share"], "expected": worst["nearer_share"], "value": value}
    verdict = "fail" if value < LEVEL else "pass"
    return [{"test": "migration", "subject": None, "threshold": LEVEL, "verdict": verdict} | measures]


def _table_of_moves(moves: Rows) -> Block:
    return table(
        "Migration between grades",
        Rows("", moves.records[:10]),
        "The least likely moves under this version. The test above multiplies the first p-value by the number of "
        "moves.",
        from_date=("From", day),
        to_date=("To", day),
        from_grade=("Grade then", text),
        to_grade=("Grade now", text),
        share=("Share", percent),
        nearer_share=("One grade shorter", percent),
        p_value=("p-value", p_value),
    )


def _deciles(reader: Reader, sample: str) -> Block:
    return table(
        "Calibration by decile",
        reader.rows(f"SELECT * FROM model.calibration WHERE sample = '{sample}' ORDER BY decile"),
        "The interval is the 95% one of the bad rate.",
        decile=("Decile", count),
        n=("Known outcomes", count),
        events=("Bad", count),
        population_mean_pd=("Mean PD", percent),
        population_event_rate=("Bad rate", percent),
        population_low=("Low", percent),
        population_high=("High", percent),
    )


def samples_table(reader: Reader, is_dated: bool) -> Block:
    """Return each sample's size, and with `is_dated` its first and last period."""
    sql = f"SELECT *, NULL AS first, NULL AS last FROM model.sample_sizes {BY_SAMPLE}"
    if is_dated:
        period = f"watched.{reader.own_column('watched', 'period')}"
        order = f"ORDER BY TRY_CAST({period} AS DOUBLE), {period}"
        dates = (
            f"SELECT sample, FIRST({period} {order}) AS first, LAST({period} {order}) AS last "
            f"FROM model.watched AS watched WHERE {period} <> '(missing)' GROUP BY sample"
        )
        sql = f"SELECT * FROM model.sample_sizes LEFT JOIN ({dates}) AS dates USING (sample) {BY_SAMPLE}"
    return table(
        "Samples",
        reader.rows(sql),
        "New rows arrived after the fit, or had no known outcome then.",
        sample=("Sample", word),
        first=("From", text),
        last=("To", text),
        n_rows=("Rows", count),
        n=("Known outcomes", count),
        events=("Bad", count),
    )
