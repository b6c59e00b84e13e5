"""The views that list a regression's features, bins, splines and selection. They read no source."""

from collections.abc import Callable, Sequence

from scipy.special import chdtrc
from sqlglot import exp

from pyscore.compile.declarations import Declaration, declared_in
from pyscore.compile.summaries import Z_95, doubles, tail, typed
from pyscore.compile.syntax import Constant, listed_rows, steps
from pyscore.compile.views import Compiled
from pyscore.errors import plain
from pyscore.model.regression import Regression
from pyscore.model.summaries import FeatureSummary, FitStatistics, PairTest, Smooth
from pyscore.model.terms import Bin, Term

_CANDIDATES_LISTED = 20
FEATURES = Declaration(
    name="features",
    holds="Every column that was considered: how it is treated, or why it was left out.",
    grain="summary",
    columns={
        "treatment": "bins, dummies, linear, spline or points. NULL if the column is left out.",
        "left_out": "Why the column is not in the model. NULL if it is.",
        "trend": "The shape of the event rate that the automatic bins follow.",
        "median": "Median ordinary value in training.",
        "maximum": "Maximum ordinary value in training.",
        "categories": "Number of distinct categories in training.",
    },
)
_BIN_VALUES = Declaration(
    name="bin_values", holds="The categories and special codes that each bin holds, one per row.", grain="summary"
)
_TWENTIETHS = Declaration(
    name="twentieths",
    holds="Event rate and lift over about twenty equal bands of each numeric feature, for binning by eye.",
    grain="summary",
)
_FEATURE_TESTS = Declaration(
    name="feature_tests",
    holds="Whether each whole feature matters, and how far the others repeat it.",
    grain="summary",
    columns={
        "wald": "Wald chi-square of all of the feature's coefficients.",
        "wald_p_value": "p-value of wald.",
        "vif": "Variance inflation factor; the generalised one for a feature with several coefficients.",
    },
)
_INTERACTION_CANDIDATES = Declaration(
    name="interaction_candidates",
    holds="The pairs of features in whose cells the fit leaves the clearest pattern. Try them in `interactions`.",
    grain="summary",
    columns={"worth_trying": "True if the p-value passes 5%, allowing for the number of pairs tested."},
)
BINS = Declaration(
    name="bins",
    holds="The scorecard: each bin of each feature, with its training counts, weight of evidence and points.",
    grain="summary",
    columns={
        "n": "Weighted number of training rows.",
        "woe": "Weight of evidence: ln(share of goods / share of bads). Higher is safer.",
        "points": "Points earned in this bin. NULL for the range of a linear feature, where they vary with the value.",
        "holds_missing": "True for the bin in which missing values land.",
        "one_class": (
            "True if the bin's training rows are all good or all bad. Its woe then counts half a row more of each."
        ),
        "fallback": "True if nothing backs this bin's points. A row that lands here gets a warning.",
    },
)
_SMOOTHS = Declaration(
    name="smooths",
    holds="Each spline's effective degrees of freedom, and an approximate test of whether it bends.",
    grain="summary",
    columns={
        "edf": "Effective degrees of freedom. 1 is a straight line.",
        "slope": "Slope of the straight line nearest to the spline, over the training rows.",
        "slope_std_error": "Standard error of the slope.",
        "slope_p_value": "p-value of a slope of 0.",
    },
)
_EFFECTS = Declaration(
    name="effects",
    holds=(
        "A feature's effect on the linear predictor, centred on the training rows: a spline's with a 95% band, or "
        "that of trees by bin."
    ),
    grain="summary",
    columns={
        "x": "The feature's value. For trees, the lower end of a range.",
        "low": "Lower end of the 95% interval.",
        "high": "Upper end of the 95% interval.",
        "linear_part": "The part of the effect that is a straight line.",
        "bend": "The effect less its linear part.",
    },
)
_SELECTION = Declaration(
    name="selection",
    holds="The steps of feature selection, in order.",
    grain="summary",
    columns={
        "criterion": "The AIC, or the BIC if selection went by that.",
        "full_likelihood_ratio": "This step's model against the one with all the features: the rise in deviance.",
        "full_df": "Degrees of freedom of that likelihood ratio.",
        "full_p_value": "Its p-value. A small one says that the features left out matter together.",
    },
)


def bin_rows(terms: Sequence[Term], points: Callable[[Term, Bin], float | None]) -> list[list[Constant]]:
    """Return a row for each bin of each term, in the columns of `BIN_TYPES`."""
    rows: list[list[Constant]] = []
    for term in terms:
        overall = sum(level.events or 0 for level in term.bins) / (sum(level.n for level in term.bins) or 1)
        for number, level in enumerate(term.bins, start=1):
            rate = level.events / level.n if level.n and level.events is not None else None
            shape: list[Constant] = [term.feature, number, level.type, level.label, level.low, level.high]
            evidence = [level.n, level.events, rate, level.woe, level.iv, points(term, level)]
            lift = rate / overall if rate is not None and overall else None
            rows.append([*shape, *evidence, level.holds_missing, level.one_class, level.fallback, lift])
    return rows


BIN_TYPES = (
    typed(feature="varchar", bin="int", bin_type="varchar", label="varchar")
    | doubles("low", "high", "n", "events", "event_rate", "woe", "iv", "points")
    | typed(holds_missing="boolean", one_class="boolean", fallback="boolean", lift="double")
)


def add_feature_views(compiled: Compiled, terms: Sequence[Term], model: Regression) -> None:
    """Add the views on a regression's features, and those on the selection, splines and pairs that it has."""
    compiled.add(FEATURES, features(model.features, terms))
    compiled.add(_BIN_VALUES, _bin_values(terms))
    compiled.add(_TWENTIETHS, _twentieths(model.features, model.statistics))
    if model.selection:
        types = typed(step="int", action="varchar", feature="varchar") | doubles(
            "parameters", "log_likelihood", "criterion", "p_value"
        )
        types |= typed(level="varchar") | doubles("full_likelihood_ratio", "full_df", "full_p_value")
        rows: list[list[Constant]] = [
            [number, *step.model_dump().values(), tail(step.full_likelihood_ratio, step.full_df or 0)]
            for number, step in enumerate(model.selection)
        ]
        compiled.add(_SELECTION, listed_rows(types, rows))
    if model.feature_tests:
        tests: list[list[Constant]] = [
            [
                test.feature,
                test.df,
                test.wald,
                tail(test.wald, test.df),
                test.likelihood_ratio,
                tail(test.likelihood_ratio, test.df),
                test.vif,
            ]
            for test in model.feature_tests
        ]
        compiled.add(
            _FEATURE_TESTS,
            listed_rows(
                typed(feature="varchar")
                | doubles("df", "wald", "wald_p_value", "likelihood_ratio", "lr_p_value", "vif"),
                tests,
            ),
        )
    if model.smooths:
        _add_splines(compiled, model.smooths)
    if model.correlations.pairs:
        labels: list[list[Constant]] = [[n, *column] for n, column in enumerate(model.correlations.columns)]
        listed = {
            "labels": listed_rows(typed(position="int", feature="varchar", level="varchar"), labels),
            "pairs": listed_rows(typed(one="int", other="int", correlation="double"), model.correlations.pairs),
        }
        compiled.add(declared_in("correlations"), steps(listed, compiled.from_file("correlations")))
    if model.pair_tests:
        compiled.add(_INTERACTION_CANDIDATES, _interaction_candidates(model.pair_tests))


def _add_splines(compiled: Compiled, smooths: Sequence[Smooth]) -> None:
    sizes: list[list[Constant]] = []
    curves: list[list[Constant]] = []
    for smooth in smooths:
        bend = [smooth.edf, smooth.chi_square, smooth.df, tail(smooth.chi_square, smooth.df)]
        wald = (smooth.slope / smooth.slope_error) ** 2 if smooth.slope is not None and smooth.slope_error else None
        sizes.append([smooth.feature, smooth.part, *bend, smooth.slope, smooth.slope_error, tail(wald, 1)])
        for x, effect, error in zip(smooth.x, smooth.effect, smooth.error, strict=True):
            straight = None if smooth.slope is None else smooth.slope * (x - smooth.centre)
            parts = [straight, None if straight is None else effect - straight]
            curves.append(
                [smooth.feature, smooth.part, x, effect, effect - Z_95 * error, effect + Z_95 * error, *parts]
            )
    names = typed(feature="varchar", part="varchar")
    tests = doubles("edf", "chi_square", "df", "p_value", "slope", "slope_std_error", "slope_p_value")
    compiled.add(_SMOOTHS, listed_rows(names | tests, sizes))
    compiled.add(_EFFECTS, listed_rows(names | doubles("x", "effect", "low", "high", "linear_part", "bend"), curves))


def _interaction_candidates(tests: Sequence[PairTest]) -> exp.Query:
    p_values = [float(chdtrc(test.df, test.chi_square)) for test in tests]
    rows: list[list[Constant]] = [
        [*test.model_dump().values(), p_value, p_value * len(tests) < 0.05]
        for p_value, test in sorted(zip(p_values, tests, strict=True), key=lambda pair: pair[0])[:_CANDIDATES_LISTED]
    ]
    names = typed(feature="varchar", other_feature="varchar", chi_square="double", df="int", p_value="double")
    return listed_rows(names | typed(worth_trying="boolean"), rows)


def _bin_values(terms: Sequence[Term]) -> exp.Query:
    rows: list[list[Constant]] = [
        [term.feature, number, level.label, plain(value)]
        for term in terms
        for number, level in enumerate(term.bins, start=1)
        for value in level.values
    ]
    return listed_rows(typed(feature="varchar", bin="int", label="varchar", value="varchar"), rows)


def features(summaries: Sequence[FeatureSummary], terms: Sequence[Term]) -> exp.Query:
    """Return the query that lists each column which was considered, with its treatment or why it was left out."""
    by_feature = {term.feature: term for term in terms}
    rows = []
    for summary in summaries:
        term = by_feature.get(summary.feature)
        treatment = None if term is None else "bins" if term.encoding == "woe" else term.encoding
        values = [level.iv for level in term.bins if level.iv is not None] if term and not term.is_sloped else []
        spread = [summary.missing_share, summary.minimum, summary.median, summary.maximum, summary.categories]
        rows.append(
            [
                summary.feature,
                summary.input,
                treatment,
                summary.left_out,
                summary.trend,
                sum(values) if values else None,
                *spread,
            ]
        )
    words = dict.fromkeys(["feature", "type", "treatment", "left_out", "trend"], "varchar")
    return listed_rows(
        words | doubles("iv", "missing_share", "minimum", "median", "maximum") | typed(categories="int"), rows
    )


def _twentieths(summaries: Sequence[FeatureSummary], found: FitStatistics) -> exp.Query:
    overall = (found.events or 0) / found.n
    rows = [
        [
            summary.feature,
            number,
            band.low,
            band.high,
            band.n,
            band.events,
            band.events / band.n,
            band.events / band.n / overall,
        ]
        for summary in summaries
        for number, band in enumerate(summary.twentieths, start=1)
        if band.n and overall
    ]
    return listed_rows(
        typed(feature="varchar", band="int") | doubles("low", "high", "n", "events", "event_rate", "lift"), rows
    )
