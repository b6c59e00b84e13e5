"""The views of boosted trees: tables by feature and pair, or for deeper ones the trees themselves."""

from collections.abc import Iterable, Sequence

from sqlglot import exp

from pyscore.compile import evaluation, feature_views, links, syntax, terms
from pyscore.compile.chain import Chain
from pyscore.compile.declarations import Declaration, declared_in
from pyscore.compile.kinds.classifier import add_classifier_views, finish_scores, score_columns
from pyscore.compile.kinds.reasons import add_reasons
from pyscore.compile.places import SOURCE_SCHEMA
from pyscore.compile.serving import Serving
from pyscore.compile.summaries import doubles, typed
from pyscore.compile.syntax import Constant, Node, case, column, constant, formula, listed_rows, named, select
from pyscore.compile.views import Compiled
from pyscore.model.base import Flags
from pyscore.model.kinds.boosted import BoostedModel, Pair, Split, Tree, runs_of
from pyscore.model.terms import Term

# DuckDB refuses a flat sum of about a thousand terms.
_MAX_SUMMED = 50
# Trino cannot compile an expression with many more comparisons.
_MAX_BRANCHES = 150
# Each sum is a column, of which engines take only so many. A forest that needs more is too long for Trino anyway.
_MAX_SUMS = 100

_BOOSTING = Declaration(
    name="boosting",
    holds="Where the trees came from, and how many they are.",
    grain="summary",
    columns={
        "library": "The library that trained the trees.",
        "n_trees": "Number of trees.",
        "depth": "The most splits from a tree's root to a leaf.",
        "cv_log_loss": "The mean log loss of the rows that cross-validation held out. NULL for an imported model.",
    },
)
_IMPORTANCE = Declaration(
    name="importance",
    holds="How much the trees use each feature.",
    grain="summary",
    columns={
        "splits": "Number of splits on the feature.",
        "gain_share": "Its share of the gain of all splits, as the library measured that.",
        "mean_abs_points": (
            "The mean distance of its points from their mean, in the training rows. NULL beyond depth 2."
        ),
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
        "n": "Weighted number of training rows.",
        "points": "The points of the bin, without the pairs.",
    },
)
_PAIRS = Declaration(
    name="pairs",
    holds="The pairs of features that trees of depth 2 combine.",
    grain="summary",
    columns={
        "strength": (
            "The standard deviation of the pair's points in the training rows, beyond the features' own effects."
        )
    },
)


def compile_boosted(model: BoostedModel, serving: Serving) -> Compiled:
    """Compile boosted trees: their scores and evaluation, and up to depth 2 their points by feature and reasons."""
    compiled = Compiled(serving.place, model.key)
    found = model.boosting
    compiled.add(evaluation.SCORES, _scores(model, compiled))
    add_classifier_views(model, compiled, model.link, serving.sampling)
    compiled.add(feature_views.FEATURES, feature_views.features(model.features, model.predictor.terms))
    facts = typed(library="varchar", n_trees="int", depth="int", cv_log_loss="double")
    compiled.add(_BOOSTING, listed_rows(facts, [[found.library, found.n_trees, found.depth, found.cv_log_loss]]))
    factor = abs(model.points_per_effect)
    rows: list[list[Constant]] = [
        [
            importance.feature,
            importance.splits,
            importance.gain_share,
            importance.mean_abs_effect and factor * importance.mean_abs_effect,
        ]
        for importance in model.importance
    ]
    types = typed(feature="varchar", splits="int") | doubles("gain_share", "mean_abs_points")
    compiled.add(_IMPORTANCE, listed_rows(types, rows))
    if model.has_reasons:
        compiled.add(_EFFECTS, _effects(model))
        names = [term.feature for term in model.predictor.terms]
        rows = [[*(names[n] for n in pair.features), factor * pair.strength] for pair in model.pairs]
        compiled.add(_PAIRS, listed_rows(typed(feature="varchar", other_feature="varchar", strength="double"), rows))
        contributions = compiled.from_file("contributions", {"bins": compiled.table("effects")})
        compiled.add(declared_in("contributions"), syntax.steps({"placed": _placed(model, compiled)}, contributions))
        add_reasons(model, compiled, serving.reasons)
    return compiled


def _bin_of(term: Term) -> Node:
    return column(f"{term.feature}:bin")


def _bins(features: Iterable[Term]) -> dict[str, Node]:
    """Return a column for each term's bin, so that a value is placed once and not again in each table or tree."""
    return {_bin_of(term).name: terms.by_bin(term, range(1, len(term.bins) + 1)) for term in features}


def _effect(term: Term) -> Node:
    return syntax.looked_up([level.effect for level in term.bins], _bin_of(term))


def _of_pair(pair: Pair, features: Sequence[Term]) -> Node:
    """Return the effect of a pair of features. The rows of its table follow one another in one list."""
    first, second = (features[n] for n in pair.features)
    rows, columns = pair.cells
    width = len(pair.effects[0])
    row_start = syntax.looked_up([width * row for row in rows], _bin_of(first))
    place = syntax.total([row_start, syntax.looked_up([column + 1 for column in columns], _bin_of(second))])
    return syntax.looked_up([effect for row in pair.effects for effect in row], place)


def _is_in(term: Term, is_held: Flags) -> Node:
    """Return the condition that a row falls in one of the bins that `is_held` marks.

    For an ordered feature, those may not include the bin of the missing values.
    """
    if term.unseen_bin is not None:
        marks = constant("".join("x" if held else "." for held in is_held))
        mark = exp.Substring(this=marks, start=_bin_of(term), length=constant(1))
        return exp.EQ(this=mark, expression=constant("x"))
    value = terms.value_of(term.feature)
    last = len(term.breaks)
    parts = list[Node]()
    runs = runs_of(is_held)
    held = {number for first, end in runs for number in range(first, end + 1)}
    others = [code for n, level in enumerate(term.bins) if n not in held for code in level.values]
    for first, end in runs:
        if first <= last:
            low = term.bins[first].low
            high = term.bins[min(end, last)].high
            sides = [(exp.GTE, low), (exp.LT, high), *((exp.NEQ, code) for code in others)]
            tests = [test(this=value.copy(), expression=constant(edge)) for test, edge in sides if edge is not None]
            parts.append(exp.and_(*tests, copy=False) if tests else formula("$x IS NOT NULL", x=value))
    parts += [syntax.one_of(value, term.bins[n].values) for n in sorted(held) if term.bins[n].values]
    return exp.or_(*parts, copy=False)


def _of_tree(tree: Tree, features: Sequence[Term]) -> Node:
    """Return a tree's value as nested CASEs. The side that missing values take is the ELSE, where NULL ends up."""
    branches = []
    while isinstance(tree, Split):
        term = features[tree.feature]
        is_left = tree.goes_left(len(term.bins))
        then, otherwise = (tree.right, tree.left) if is_left[term.missing_bin] else (tree.left, tree.right)
        if (is_held := is_left != is_left[term.missing_bin]).any():
            branches.append((_is_in(term, is_held), _of_tree(then, features)))
        tree = otherwise
    return case(branches, constant(tree))


def _in_sums(label: str, parts: Sequence[Node]) -> dict[str, Node]:
    """Return the parts as a few sums, none of which is too long for an engine."""
    sums: dict[str, list[Node]] = {}
    latest: list[Node] = []
    branches = 0
    sizes = [sum(1 for _ in part.find_all(exp.If)) for part in parts]
    room = max(_MAX_BRANCHES, sum(sizes) // _MAX_SUMS)
    for number, (part, size) in enumerate(zip(parts, sizes, strict=True), start=1):
        if not latest or len(latest) == _MAX_SUMMED or branches + size > room:
            latest = sums[f":{label} from {number}"] = []
            branches = 0
        latest.append(part)
        branches += size
    return {name: syntax.total(summed) for name, summed in sums.items()}


def _scores(model: BoostedModel, compiled: Compiled) -> exp.Query:
    assert model.scale is not None
    features = model.predictor.terms
    chain = Chain.on_source(compiled, model.source, model.scoring_inputs())
    if bins := _bins(term for term in features if model.has_reasons or term.unseen_bin is not None):
        chain.add("placed", bins)
    parts = {f"{term.feature}:effect": _effect(term) for term in features if model.has_reasons}
    parts |= _in_sums("pairs", [_of_pair(pair, features) for pair in model.pairs])
    parts |= _in_sums("trees", [_of_tree(tree, features) for tree in model.trees])
    chain.add("effects", parts)
    predictor = chain.define(
        "linear predictor", syntax.total([constant(model.predictor.intercept), *map(column, parts)])
    )
    score = chain.define("score", formula("$offset - $factor * $x", x=predictor, **model.scale.model_dump()))
    pd = chain.define("pd", links.pd(model.link, predictor))
    return finish_scores(
        chain, compiled, score_columns(model, predictor, pd, score, predictor), terms.warnings(features)
    )


def _effects(model: BoostedModel) -> exp.Query:
    types = typed(feature="varchar", bin="int", bin_type="varchar", label="varchar") | doubles(
        "x", "n", "effect", "points"
    )
    rows: list[list[Constant]] = [
        [
            term.feature,
            number,
            level.type,
            level.label,
            level.low,
            level.n,
            level.effect,
            float(model.points(level.effect)),
        ]
        for term in model.predictor.terms
        for number, level in enumerate(term.bins, start=1)
    ]
    return listed_rows(types, rows)


def _placed(model: BoostedModel, compiled: Compiled) -> exp.Query:
    """Return each row's points for each feature: the feature's own effect, and half of each pair that it is in."""
    features = model.predictor.terms
    branches = []
    for number, term in enumerate(features):
        pairs = [pair for pair in model.pairs if number in pair.features]
        read = [features[n] for n in sorted({number}.union(*(pair.features for pair in pairs)))]
        cleaned = terms.cleaned({term.feature: term.input for term in read})
        inputs = select([*compiled.keys(), *cleaned], syntax.table(SOURCE_SCHEMA, model.source))
        bins = (named(node, name) for name, node in _bins(read).items())
        inputs = select([exp.Star(), *bins], inputs.subquery("cleaned", copy=False))
        shared = syntax.total([constant(0.0), *(_of_pair(pair, features) for pair in pairs)])
        share = exp.Add(this=_effect(term), expression=exp.Mul(this=constant(0.5), expression=exp.Paren(this=shared)))
        points = exp.Mul(this=constant(model.points_per_effect), expression=exp.Paren(this=share))
        parts = {
            "feature": constant(term.feature),
            "bin": _bin_of(term),
            "value": terms.shown_value(term),
            "line_points": exp.Add(this=constant(model.points_per_feature), expression=points),
            "best_points": constant(model.best_points(term)),
        }
        branches.append(
            select([*compiled.keys(), *map(named, parts.values(), parts)], inputs.subquery("inputs", copy=False))
        )
    return syntax.stacked(branches)
