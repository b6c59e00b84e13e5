"""Charts as inline SVG."""

import io
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, cast

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import FuncFormatter, MaxNLocator

from pyscore.reports.blocks import Rows

# Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
SAMPLE_COLOURS = dict(zip(("train", "test", "new"), COLOURS, strict=False))
GREY = "#8A94A0"
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "pyscore",
    "text.parse_math": False,
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.axisbelow": True,
    "grid.color": "#E6E9ED",
    "legend.frameon": False,
}
_MOST_LABELLED_CELLS = 13


@dataclass(frozen=True)
class Series:
    label: str
    x: Sequence[float]
    y: Sequence[float | None]
    colour: str
    # Passed to matplotlib's plot: a marker, a dashed line, steps.
    style: dict[str, Any] = field(default_factory=dict)
    low: Sequence[float] | None = None
    high: Sequence[float] | None = None


@dataclass(frozen=True)
class Axis:
    title: str
    percent: bool = False
    whole: bool = False
    from_zero: bool = True
    # Names for the positions 0, 1, 2 and so on.
    labels: Sequence[str] = ()


@contextmanager
def drawing(width: float, height: float) -> Iterator[Figure]:
    with matplotlib.rc_context(cast(Any, _STYLE)), warnings.catch_warnings():
        # The browser draws the text, so a glyph that matplotlib's font lacks does no harm.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield Figure(figsize=(width, height))


def as_svg(figure: Figure) -> str:
    out = io.StringIO()
    figure.savefig(out, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    svg = out.getvalue()
    view_box = re.findall(r'viewBox="[^"]*"', svg)[0]
    # HTML needs no prologue or namespaces, and the page's style sheet sets the size and the font.
    body = svg[svg.index(">", svg.index("<svg")) + 1 :]
    body = re.sub(r"<style.*?</style>|(?<=<g) id=\"[^\"]*\"", "", body, flags=re.DOTALL)
    return f"<svg {view_box}>" + re.sub(r"\s*\n\s*", " ", body)


def short(label: str, longest: int = 24) -> str:
    label = " ".join(label.split())
    return label if len(label) <= longest else label[: longest - 1] + "\u2026"


def _tick(value: float, percent: bool) -> str:
    if percent:
        return f"{value * 100:.6g}%"
    size, suffix = next(
        ((size, suffix) for size, suffix in ((1e9, "bn"), (1e6, "m"), (1e4, "k")) if abs(value) >= size), (1, "")
    )
    return f"{value / (1e3 if suffix == 'k' else size):.6g}{suffix}"


def label_axis(side: Any, axis: Axis, ticks: int = 6) -> None:
    side.set_label_text(axis.title)
    if axis.labels:
        places = range(0, len(axis.labels), -(-len(axis.labels) // 4))
        side.set_ticks(places, [short(axis.labels[each], 10) for each in places])
        return
    side.set_major_locator(MaxNLocator(10 if axis.whole else ticks, integer=axis.whole, steps=[1, 2, 5, 10]))
    side.set_major_formatter(FuncFormatter(lambda value, _: _tick(value, axis.percent)))


def lines(series: Sequence[Series], x: Axis, y: Axis, guide: Series | None = None) -> str:
    """`guide` is a grey reference line."""
    with drawing(4.6, 3.4) as figure:
        axes = figure.add_axes((0.16, 0.15, 0.79, 0.82))
        handles = [_draw(axes, each) for each in series]
        if guide is not None:
            handles.append(_draw(axes, guide))
        label_axis(axes.xaxis, x)
        label_axis(axes.yaxis, y)
        axes.grid(True)
        if x.from_zero:
            axes.set_xlim(left=0)
        if y.from_zero:
            axes.set_ylim(bottom=0)
        labels = [short(each.label) for each in [*series, *([guide] if guide else [])]]
        if len(labels) > 1:
            axes.legend(handles, labels, ncols=1 + (len(labels) > 6), fontsize="small" if len(labels) > 4 else None)
        return as_svg(figure)


def by_group(groups: Mapping[Any, Rows], x: str, y: str, band: bool = False, **style: Any) -> list[Series]:
    """One series for each of the first few groups. With `band`, between the columns `low` and `high`."""
    return [
        Series(
            str(label),
            own.column(x),
            own.column(y),
            colour,
            style,
            *([own.column("low"), own.column("high")] if band else []),
        )
        for (label, own), colour in zip(groups.items(), COLOURS, strict=False)
    ]


def guide(label: str, x: Sequence[float], y: Sequence[float]) -> Series:
    return Series(label, x, y, GREY, {"linestyle": ":", "linewidth": 1.2})


def _draw(axes: Axes, series: Series) -> Any:
    (line,) = axes.plot(
        series.x, np.array(series.y, float), color=series.colour, **{"linewidth": 1.6, "markersize": 4, **series.style}
    )
    if series.low is not None and series.high is not None:
        low, high = np.array(series.low, float), np.array(series.high, float)
        if "marker" in series.style:
            axes.vlines(series.x, low, high, color=series.colour, linewidth=1, alpha=0.6)
        else:
            step: Any = "post" if series.style.get("drawstyle") == "steps-post" else None
            axes.fill_between(series.x, low, high, color=series.colour, alpha=0.16, linewidth=0, step=step)
    return line


def bars_beside(
    labels: Sequence[str], *columns: tuple[str, Sequence[float], Sequence[str]], row_height: float = 0.27
) -> str:
    """Two horizontal bar charts over the same labels. Each column is a title, the values and their wording."""
    rows = len(labels)
    with drawing(5.4, row_height * rows + 0.3) as figure:
        # Labelled bars need no axes, which are most of the cost of a chart.
        step = row_height / figure.get_figheight()
        middles = [(rows - 0.5 - row) * step for row in range(rows)]
        for label, middle in zip(labels, middles, strict=True):
            figure.text(0.31, middle, short(label), ha="right", va="center")
        for left, colour, (title, values, wording) in zip((0.33, 0.66), (GREY, COLOURS[0]), columns, strict=True):
            figure.text(left, rows * step + 0.08 / figure.get_figheight(), title, color="#566170", weight="bold")
            low = min(0.0, *values)
            unit = 0.22 / ((max(0.0, *values) - low) or 1)
            zero = left - low * unit
            for value, words, middle in zip(values, wording, middles, strict=True):
                figure.add_artist(
                    Rectangle((zero, middle - 0.34 * step), value * unit, 0.68 * step, color=colour, lw=0)
                )
                figure.text(zero + max(value, 0) * unit + 0.01, middle, words, va="center")
        return as_svg(figure)


def heat_map(rows: Sequence[str], columns: Sequence[str], shares: Sequence[Sequence[float]]) -> str:
    with drawing(4.6, 3.4) as figure:
        axes = figure.add_axes((0.24, 0.26, 0.74, 0.72))
        # On a square-root scale, so that rare moves still show.
        axes.pcolormesh(np.sqrt(shares), cmap="Blues", vmin=0, vmax=1, edgecolors="white", linewidth=0.5)
        axes.invert_yaxis()
        size = min(9.0, 90 / len(columns))
        axes.set_xticks(
            np.arange(len(columns)) + 0.5, [short(each, 11) for each in columns], rotation=35, ha="right", size=size
        )
        axes.set_yticks(np.arange(len(rows)) + 0.5, [short(each, 11) for each in rows], size=size)
        axes.set(xlabel="To", ylabel="From")
        for (row, column), share in np.ndenumerate(shares):
            if share > 0 and len(columns) <= _MOST_LABELLED_CELLS:
                wording = "<0.1" if share < 0.0005 else f"{100 * share:.1f}"
                axes.text(
                    column + 0.5,
                    row + 0.5,
                    wording,
                    ha="center",
                    va="center",
                    size=size - 1,
                    color="white" if share > 0.4 else "black",
                )
        return as_svg(figure)
