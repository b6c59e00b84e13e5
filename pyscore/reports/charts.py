"""Charts as inline SVG."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, cycle, pairwise
from statistics import median_low
from typing import Any, Literal

from pyscore.reports.blocks import Rows
from pyscore.reports.formats import fixed, text
from pyscore.reports.language import digits, say
from pyscore.reports.svg import Point, Scale, mark, path, picture, short, together

# Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
SAMPLE_COLOURS = dict(zip(("train", "test", "new"), COLOURS, strict=False))
GREY = "#8A94A0"
_WIDTH = 360
_HEIGHT = 250
_LEFT = 62
_RIGHT = 342
_TOP = 8
_BOTTOM = 208
# Where a bar's sides are, from its centre.
_SIDES = (-0.4, 0.4)
_MOST_LABELLED_CELLS = 9
_WIDTH_OF_A_CORRELATION = 30

Style = Literal["line", "dashed", "dotted", "steps", "marked", "points", "bars", "band"]
Values = Sequence[float | None]


@dataclass(frozen=True)
class Series:
    """One line, or set of points or bars. `low` and `high` bound an interval around each `y`, or a band by itself."""

    label: str
    x: Values
    y: Values
    colour: str
    style: Style = "line"
    low: Values = ()
    high: Values = ()


@dataclass(frozen=True)
class Axis:
    """An axis's title, and how it is scaled and labelled. `whole` keeps its ticks to whole numbers."""

    title: str
    percent: bool = False
    whole: bool = False
    from_zero: bool = True
    # Names for the positions 0, 1, 2 and so on.
    labels: Sequence[str] = ()

    def scale(self, values: Values, start: float, end: float) -> Scale:
        """Return a scale that covers the finite values, drawn from the position `start` to `end`."""
        shown = [value for value in values if value is not None and math.isfinite(value)]
        if self.from_zero:
            shown.append(0.0)
        return Scale.covering(shown, start, end, 4 if self.labels else 9 if self.whole else 6, self.whole)

    def tick(self, value: float) -> str:
        """Return the label of the tick at a value, such as 5% or 20k."""
        if self.labels:
            return short(self.labels[int(value)], 10) if 0 <= value < len(self.labels) else ""
        if self.percent:
            return digits(f"{value * 100:.6g}%")
        for least, size, unit in ((1e9, 1e9, "{}bn"), (1e6, 1e6, "{}m"), (1e4, 1e3, "{}k")):
            if abs(value) >= least:
                return say(unit, digits(f"{value / size:.6g}"))
        return digits(f"{value:.6g}")


def by_group(
    groups: Mapping[Any, Rows],
    x: str,
    y: str,
    style: Style = "line",
    band: bool = False,
    named: Callable[[Any], str] = text,
) -> list[Series]:
    """Make a series for each of the first few groups. With `band`, the columns `low` and `high` bound it."""
    bounds = ("low", "high") if band else ()
    return [
        Series(named(label), rows.column(x), rows.column(y), colour, style, *map(rows.column, bounds))
        for (label, rows), colour in zip(groups.items(), COLOURS, strict=False)
    ]


def by_severity(series: Sequence[Series], severities: Sequence[float]) -> list[Series]:
    """Colour scenarios warm if they are worse than the base, and cool if they are better.

    With no scenario named "base", the middle one stands for it. None is green, since all may be adverse.
    """
    named = [severity for scenario, severity in zip(series, severities, strict=True) if scenario.label == "base"]
    base = next(iter(named), median_low(severities or [0.0]))
    colours = {}
    warm = cycle(("#D55E00", "#E69F00", "#CC79A7", "#000000"))
    cool = cycle(("#56B4E9", "#999999", "#332288"))
    for place in sorted(range(len(series)), key=lambda position: -abs(severities[position] - base)):
        colours[place] = COLOURS[0] if severities[place] == base else next(warm if severities[place] > base else cool)
    return [replace(curve, colour=colours[place]) for place, curve in enumerate(series)]


def guide(label: str, x: Values, y: Values) -> Series:
    """Make a dotted grey line of reference, such as the diagonal of a ROC curve."""
    return Series(label, x, y, GREY, "dotted")


def lines(series: Sequence[Series], x: Axis, y: Axis) -> str:
    """Draw the series on two axes as SVG, with a legend if there are several."""
    # A bar is centred on its x, so the outer ones need room.
    edges = [(value or 0) + side for curve in series if curve.style == "bars" for value in curve.x for side in _SIDES]
    across = x.scale([*edges, *(value for curve in series for value in curve.x)], _LEFT, _RIGHT)
    up = y.scale([value for curve in series for value in [*curve.y, *curve.low, *curve.high]], _BOTTOM, _TOP)
    marks = [*_axes(x, across, y, up), *(drawn for curve in series for drawn in _drawn(curve, across, up))]
    keys = [mark("li", together([_legend_key(curve), short(say(curve.label), 40)])) for curve in series]
    return picture(_WIDTH, _HEIGHT, marks) + (mark("ul", together(keys), class_="legend") if len(keys) > 1 else "")


def _axes(x: Axis, across: Scale, y: Axis, up: Scale) -> Iterator[str]:
    grid = [f"M{across(tick):.4g} {_TOP}V{_BOTTOM}" for tick in across.ticks()]
    grid += [f"M{_LEFT} {up(tick):.4g}H{_RIGHT}" for tick in up.ticks()]
    yield mark("path", d="".join(grid), class_="grid")
    yield mark("path", d=f"M{_LEFT} {_TOP}V{_BOTTOM}H{_RIGHT}", class_="frame")
    yield from (mark("text", x.tick(tick), x=across(tick), y=_BOTTOM + 12) for tick in across.ticks())
    yield from (mark("text", y.tick(tick), x=_LEFT - 5, y=up(tick), class_="end") for tick in up.ticks())
    yield from _titles(x.title, y.title, (_LEFT + _RIGHT) / 2, (_TOP + _BOTTOM) / 2)


def _titles(x: str, y: str, centre: float, middle: float) -> Iterator[str]:
    yield mark("text", short(say(x), 52), x=centre, y=_HEIGHT - 10, class_="axis")
    yield mark("text", short(say(y), 40), transform=f"translate(9 {middle:g}) rotate(-90)", class_="axis")


def _placed(series: Series, values: Values, across: Scale, up: Scale) -> list[Point | None]:
    """Return the series' points in the picture's coordinates, with None for a gap, and corners for steps."""
    points = [
        (across(x), up(y)) if x is not None and y is not None and math.isfinite(x + y) else None
        for x, y in zip(series.x, values, strict=False)
    ]
    if series.style != "steps":
        return points
    return [*(corner for a, b in pairwise(points) for corner in (a, a and b and (b[0], a[1]))), *points[-1:]]


def _drawn(series: Series, across: Scale, up: Scale) -> Iterator[str]:
    middle, low, high = (_placed(series, values, across, up) for values in (series.y, series.low, series.high))
    spans = [(under, over) for under, over in zip(low, high, strict=True) if under and over]
    if spans and series.style in ("marked", "points"):
        yield mark("path", d="".join(map(path, spans)), stroke=series.colour, class_="whisker")
    elif spans:
        outline = [*(under for under, _ in spans), *(over for _, over in reversed(spans))]
        yield mark("path", d=path(outline), fill=series.colour, class_="band")
    if series.style == "bars":
        width = across(_SIDES[1]) - across(_SIDES[0])
        for x, y in filter(None, middle):
            yield mark("rect", x=x - width / 2, y=y, width=width, height=up(0) - y, fill=series.colour, class_="bar")
    elif series.style != "band":
        yield from _marks(series, middle, middle)


def _marks(series: Series, line: list[Point | None], dots: list[Point | None]) -> Iterator[str]:
    if series.style != "points":
        yield mark("path", d=path(line), stroke=series.colour, class_=f"series {series.style}")
    if series.style in ("marked", "points") or len(line) == 1:
        yield from (mark("circle", cx=x, cy=y, r=2.8, fill=series.colour) for x, y in filter(None, dots))


def _legend_key(series: Series) -> str:
    if series.style in ("bars", "band"):
        shade = series.style.removesuffix("s")
        return picture(22, 10, [mark("rect", width=22, height=10, fill=series.colour, class_=shade)])
    return picture(22, 10, _marks(series, [(0, 5), (22, 5)], [(11, 5)]))


def bars_beside(labels: Sequence[str], *columns: tuple[str, Sequence[float], Sequence[str]], step: int = 24) -> str:
    """Draw two horizontal bar charts over the same labels. Each column is a title, values and their wording."""
    middles = [22 + (row + 0.5) * step for row in range(len(labels))]
    marks = [
        mark("text", short(label), x=152, y=middle, class_="end") for label, middle in zip(labels, middles, strict=True)
    ]
    for left, colour, (title, values, wording) in zip((160, 320), (GREY, COLOURS[0]), columns, strict=True):
        marks.append(mark("text", say(title), x=left, y=10, class_="start axis"))
        low = min(0.0, *values)
        unit = 105 / ((max(0.0, *values) - low) or 1)
        for value, words, middle in zip(values, wording, middles, strict=True):
            start = left + (min(value, 0) - low) * unit
            width = abs(value) * unit
            marks.append(mark("rect", x=start, y=middle - 0.34 * step, width=width, height=0.68 * step, fill=colour))
            marks.append(mark("text", words, x=start + width + 4, y=middle, class_="start"))
    return picture(480, 24 + step * len(labels), marks)


def waterfall(
    labels: Sequence[str],
    amounts: Sequence[float],
    wording: Sequence[str],
    titles: tuple[str, str],
    opens: bool = True,
    step: int = 24,
) -> str:
    """Draw a waterfall: the amounts lead to the last, which is their total. If it `opens`, the first is a total too."""
    ends = [*accumulate(amounts[:-1]), amounts[-1]]
    starts = [0.0, *ends[:-2], 0.0]
    low = min(0.0, *ends)
    unit = 250 / ((max(ends) - low) or 1)
    marks = [mark("text", say(titles[0]), x=122, y=10, class_="end axis")]
    marks.append(mark("text", say(titles[1]), x=130, y=10, class_="start axis"))
    for row, (label, start, end, words) in enumerate(zip(labels, starts, ends, wording, strict=True)):
        middle = 22 + (row + 0.5) * step
        left = 130 + (min(start, end) - low) * unit
        width = abs(end - start) * unit
        change_colour = COLOURS[1] if end > start else COLOURS[0]
        colour = GREY if row == len(labels) - 1 or (opens and row == 0) else change_colour
        marks.append(mark("text", short(label), x=122, y=middle, class_="end"))
        marks.append(mark("rect", x=left, y=middle - 0.34 * step, width=width, height=0.68 * step, fill=colour))
        marks.append(mark("text", words, x=left + width + 4, y=middle, class_="start"))
    return picture(480, 24 + step * len(labels), marks)


def heat_map(
    rows: Sequence[str], columns: Sequence[str], shares: Sequence[Sequence[float]], titles: tuple[str, str]
) -> str:
    """Draw a matrix of shares as shaded cells. `titles` are those of the columns and of the rows."""
    left = 84
    bottom = 186
    width = (_WIDTH - left) / len(columns)
    height = bottom / len(rows)
    marks = list(_titles(*titles, (left + _WIDTH) / 2, bottom / 2))
    for place, label in enumerate(columns):
        slanted = f"translate({left + (place + 0.6) * width:.4g} {bottom + 7}) rotate(-35)"
        marks.append(mark("text", short(label, 10), transform=slanted, class_="end"))
    for row, (label, row_shares) in enumerate(zip(rows, shares, strict=True)):
        marks.append(mark("text", short(label, 10), x=left - 5, y=(row + 0.5) * height, class_="end"))
        for column, share in enumerate(row_shares):
            x = left + column * width
            y = row * height
            # On a square-root scale, so that rare moves still show.
            shade = 0.03 + 0.97 * math.sqrt(max(share, 0))
            marks.append(mark("rect", x=x, y=y, width=width - 1, height=height - 1, fill=COLOURS[0], opacity=shade))
            if share > 0 and len(columns) <= _MOST_LABELLED_CELLS:
                ink = "pale" if share > 0.5 else ""
                wording = digits("<0.1") if share < 0.0005 else fixed(1)(100 * share)
                marks.append(mark("text", wording, x=x + width / 2, y=y + height / 2, class_=ink))
    return picture(_WIDTH, _HEIGHT, marks)


def correlation_map(labels: Sequence[str], values: Mapping[tuple[str, str], float]) -> str:
    """Draw a matrix of correlations, blue for positive and red for negative. Columns bear rows' numbers."""
    left = 130
    top = 28
    side = min((_WIDTH - left) / len(labels), 36)
    marks = [mark("text", say("Feature"), x=left - 5, y=7, class_="end axis")]
    marks.append(mark("text", say("With"), x=left + 5, y=7, class_="start axis"))
    for row, label in enumerate(labels):
        y = top + row * side
        marks.append(mark("text", f"{short(label, 18)} {row + 1}", x=left - 5, y=y + side / 2, class_="end"))
        marks.append(mark("text", str(row + 1), x=left + (row + 0.5) * side, y=top - 7))
        for column, other in enumerate(labels):
            x = left + column * side
            value = 1.0 if row == column else values.get((label, other), 0.0)
            sign_colour = COLOURS[1] if value < 0 else COLOURS[0]
            colour = GREY if row == column else sign_colour
            marks.append(
                mark("rect", x=x, y=y, width=side - 1, height=side - 1, fill=colour, opacity=0.03 + 0.97 * abs(value))
            )
            if row != column and side >= _WIDTH_OF_A_CORRELATION:
                ink = "pale" if abs(value) > 0.6 else ""
                marks.append(mark("text", fixed(2)(value), x=x + side / 2, y=y + side / 2, class_=ink))
    return picture(_WIDTH, round(top + side * len(labels)), marks)
