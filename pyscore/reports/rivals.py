"""Sets the models of one target side by side."""

from collections.abc import Mapping, Sequence, Set

from pyscore.reports import charts
from pyscore.reports.blocks import Block, Chart, Curves, Rows, table
from pyscore.reports.charts import Axis, Series
from pyscore.reports.formats import count, fixed, text, word
from pyscore.reports.language import joined, say
from pyscore.reports.model_page import ModelPage
from pyscore.warehouse.database import literal

# By a source's name, that source and all those that it is made from.
Origins = Mapping[str, Set[str]]
_OWN_ROWS = "Each model is measured on its own rows: its test sample, or else its training sample, which flatters it."


def rivals_of(page: ModelPage, pages: Sequence[ModelPage], origins: Origins) -> list[ModelPage]:
    """Return the models that predict what this one does, from data with a common origin. It is among them."""

    def origins_of(model: ModelPage) -> Set[str]:
        return origins.get(model.source or "", {model.source or model.name})

    if page.predicts is None:
        return [page]
    return [other for other in pages if other.predicts == page.predicts and origins_of(other) & origins_of(page)]


def comparison(rivals: Sequence[ModelPage], first: str | None = None) -> list[Block]:
    """Return the table and the curves of those that rank rows, if two do. The model `first` is always drawn."""
    rankings = {page.name: page.section.ranking for page in rivals if page.section.ranking}
    if len(rankings) < 2:
        return []
    names = sorted(rankings, key=lambda name: -rankings[name].auc)
    sources = {page.name: page.source for page in rivals}
    records = [
        vars(rankings[name]) | {"model": name, "source": sources[name], "gini": 2 * rankings[name].auc - 1}
        for name in names
    ]
    listed = table(
        "",
        Rows(f"SELECT * FROM pyscore.leaderboard WHERE model IN ({', '.join(map(literal, names))})", records),
        _OWN_ROWS,
        model=("Model", text),
        source=("Source", text),
        sample=("Sample", word),
        n=("Known outcomes", count),
        auc=("AUC", fixed(4)),
        gini=("Gini", fixed(4)),
        ks=("KS", fixed(4)),
    )
    names.sort(key=lambda name: name != first)
    return [listed, *curve_charts({text(name): rankings[name].curves for name in names})]


def curve_charts(curves: Mapping[str, Curves], caption: str = "") -> list[Block]:
    """Return one chart with all of these ROC curves, and one with their cumulative lifts."""
    drawn = list(zip(curves.items(), charts.COLOURS, strict=False))
    caption = joined(caption, say("The first {} are drawn.", len(drawn)) if len(drawn) < len(curves) else "")
    sql = ";\n\n".join(dict.fromkeys(curve.sql for (_, curve), _ in drawn))
    rocs = [Series(name, [0, *curve.goods], [0, *curve.bads], colour) for (name, curve), colour in drawn]
    lifts = [Series(name, curve.shares, curve.lifts, colour, "marked") for (name, curve), colour in drawn]
    roc = charts.lines(
        [*rocs, charts.guide("random", [0, 1], [0, 1])],
        Axis("Good rows declined", percent=True),
        Axis("Bad rows declined", percent=True),
    )
    lift = charts.lines(
        [*lifts, charts.guide("no lift", [0, 1], [1, 1])],
        Axis("Share of rows, riskiest first", percent=True),
        Axis("Times the sample's bad rate"),
    )
    return [Chart("ROC curves", roc, sql, caption), Chart("Cumulative lift", lift, sql, caption)]
