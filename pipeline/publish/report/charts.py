"""Charts as inline SVG: lines, stacked bars and fans over periods, heat maps, and tornadoes.

A drawing is stretched to whatever room the page gives it. Its labels are HTML, placed by percentages, so
they keep their size on a phone.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from pipeline.language import tr
from pipeline.publish.report.document import Key, PageBlock, Size
from pipeline.publish.report.text import number, period, plain

# Okabe and Ito's colours, which people with any colour blindness tell apart, and two more.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a5195", "#8c6d31")
INK = "#1c2733"
GREY = "#a9b2bc"
RED = "#c1121f"
SHADE = "#f3b9a5"
# From cheap to dear. It darkens steadily, so it also reads in a grey print.
PRICE_RAMP = ("#86cc7a", "#52b9a2", "#389fbe", "#2b83ba", "#3a5fac", "#4a3a96", "#45156b")
_KIND_COLOURS = {
    "domestic": "#1f5f8b",
    "import": "#5aa9d6",
    "lng": "#7a5195",
    "ldc": "#2a9d8f",
    "refinery": "#8c6d31",
    "thermal": "#e9a03b",
    "other": "#6b7783",
}

WIDTH, HEIGHT = 1000, 400  # of the SVG's view box
_MONTH_OR_DAY = re.compile(r"\d{4}-\d\d(-\d\d)?")

Ticks = Sequence[tuple[float, str]]

MOST_PANELS = 6  # charts of one kind in a section
_MOST_TIPS = 20
_MOST_DOTS = 40
_LINE_WIDTH = 2.5  # about, in the units of the view box
_NEGLIGIBLE = 1e-6
# How many labels fit below a chart. The style sheet shows the set that suits the chart's width.
_TICK_SETS = {"few": 3, "some": 6, "many": 12}

Style = Literal["line", "dotted", "dash", "bar", "band", "dot", "ring", "cap", "shade", "tick"]
_PERIOD_MARKS = ("shade", "tick")
_POINT_MARKS = ("ring", "cap")


def colours(names: Iterable[str], fixed: Mapping[str, str] | None = None) -> dict[str, str]:
    """Give each name a colour: its fixed one, else the next that is free, else grey."""
    given = {name: (fixed or {}).get(name) for name in names}
    free = iter([colour for colour in PALETTE if colour not in given.values()])
    return {name: colour or next(free, GREY) for name, colour in given.items()}


def kind_colours(kinds: Iterable[str]) -> dict[str, str]:
    """Put the usual kinds of agent first, each in its own colour, and then any others."""
    present = list(dict.fromkeys(kinds))
    usual = [kind for kind in _KIND_COLOURS if kind in present]
    return colours([*usual, *present], _KIND_COLOURS)


def ramp_steps(values: np.ndarray, low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
    """Find each value's place on the ramp of prices' colours, which runs from `low` to `high`."""
    shares = (values - low) / np.maximum(high - low, 1e-9)
    return np.clip((shares.round(6) * len(PRICE_RAMP)).astype(int), 0, len(PRICE_RAMP) - 1)


def value_ticks(values: Iterable[np.ndarray], count: int = 6, *, zero: bool = True) -> Ticks:
    """Choose about `count` round values that enclose the data, and zero if asked."""
    arrays = [np.ravel(array) for array in values]
    every = np.concatenate([np.zeros(1 if zero else 0), *arrays])
    every = every[np.isfinite(every)].round(6)
    low, high = (float(every.min()), float(every.max())) if every.size else (0.0, 0.0)
    if high - low < 1e-3 * max(abs(high), 1e-2):  # a flat line needs room around it
        low -= 0.05 * abs(low)
        high += 0.05 * abs(high) or 1
    least_step = (high - low) / count
    power = 10.0 ** math.floor(math.log10(least_step))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least_step * (1 - 1e-9))
    digits = max(0, -math.floor(math.log10(step) + 1e-9))
    places = range(math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9) + 1)
    return [(place * step, number(place * step, digits)) for place in places]


def period_ticks(labels: Sequence[str], most: int) -> Ticks:
    """Choose about `most` labels: first days a round number of months apart, or else evenly spaced ones."""
    if len(labels) > most and all(_MONTH_OR_DAY.fullmatch(label) for label in labels):
        months = [(t, label[:7]) for t, label in enumerate(labels) if label[7:] in ("", "-01")]
        least_step = len(months) / most
        step = next((step for step in (1, 2, 3, 6) if step >= least_step), 12 * math.ceil(least_step / 12))
        ticks = [(t, month) for t, month in months if _month_number(month) % step == 0]
        if len(ticks) >= 2:
            return ticks
    return list(enumerate(labels))[:: math.ceil(len(labels) / most)]


def _month_number(month: str) -> int:
    return 12 * int(month[:4]) + int(month[5:]) - 1


@dataclass(frozen=True)
class Axes:
    """The scales from data to the view box. The vertical one runs from the first tick to the last."""

    span: tuple[float, float]
    y_ticks: Ticks

    def x(self, values: np.ndarray | float) -> np.ndarray:
        """Return the distance from the left edge."""
        left, right = self.span
        return WIDTH * (np.asarray(values) - left) / (right - left)

    def y(self, values: np.ndarray | float) -> np.ndarray:
        """Return the distance from the top edge."""
        low, high = self.y_ticks[0][0], self.y_ticks[-1][0]
        return HEIGHT * (high - np.asarray(values)) / (high - low)

    def across(self, value: float) -> float:
        """Return a value's place as a percentage of the width."""
        return round(float(100 * self.x(value) / WIDTH), 2)

    def down(self, value: float) -> float:
        """Return a value's place as a percentage of the height."""
        return round(float(100 * self.y(value) / HEIGHT), 2)

    def line(self, x: np.ndarray, y: np.ndarray) -> str:
        """Draw a line through the points, broken where one is missing."""
        known = np.isfinite(x) & np.isfinite(y)
        follows_known = np.concatenate([[False], known[:-1]])
        moves = np.where(follows_known, "L", "M")[known].tolist()
        points = zip(moves, self.x(x[known]).tolist(), self.y(y[known]).tolist(), strict=True)
        return "".join(f"{move}{left:.1f} {top:.1f}" for move, left, top in points)

    def band(self, x: np.ndarray, low: np.ndarray, high: np.ndarray) -> str:
        """Outline the area between two lines."""
        known = np.isfinite(low) & np.isfinite(high)
        there_and_back = np.concatenate([x[known], x[known][::-1]])
        return self.line(there_and_back, np.concatenate([low[known], high[known][::-1]]))

    def dots(self, x: np.ndarray, y: np.ndarray) -> str:
        """Draw strokes of almost no length, which a round cap shows as dots."""
        known = np.isfinite(x) & np.isfinite(y)
        points = zip(self.x(x[known]).tolist(), self.y(y[known]).tolist(), strict=True)
        return "".join(f"M{left:.1f} {top:.1f}h.01" for left, top in points)

    def bars(self, x: np.ndarray, half_width: float, start: np.ndarray, end: np.ndarray) -> str:
        """Outline a bar at each x, from one value to another."""
        edges = np.stack([self.x(x - half_width), self.x(x + half_width), self.y(start), self.y(end)])
        return "".join(_box(*bar) for bar in edges.T[start != end].tolist())


def _box(left: float, right: float, top: float, bottom: float) -> str:
    """Outline a rectangle."""
    return f"M{left:.1f} {top:.1f}H{right:.1f}V{bottom:.1f}H{left:.1f}z"


@dataclass(frozen=True, eq=False)
class Series:
    """A value for each period, or NaN.

    Bars stack, a band has two rows, and `dash` is a level that holds through each period. `shade` and `tick`
    mark the periods whose value is true, and `ring` and `cap` mark points of another series.
    """

    name: str
    values: np.ndarray
    colour: str
    style: Style = "line"


@dataclass(frozen=True)
class Shape:
    """An SVG path. The style sheet fills or strokes it, by its style."""

    path: str
    colour: str
    style: str


@dataclass(frozen=True)
class Chart(PageBlock):
    """A drawing with its axes and its legend."""

    template = "chart"
    title: str
    unit: str
    size: Size
    axes: Axes
    x_ticks: Mapping[str, Ticks]
    shapes: Sequence[Shape]
    keys: Sequence[Key] = ()
    remark: str = ""
    tips: Mapping[str, Any] | None = None  # what the script shows under the pointer
    past: int = 0  # the periods that lie before the model's first


@dataclass(frozen=True)
class Heatmap(PageBlock):
    """A row of coloured cells for each name, with a cell for each period."""

    template = "heatmap"
    title: str
    unit: str
    names: Sequence[str]
    axes: Axes
    x_ticks: Mapping[str, Ticks]
    shapes: Sequence[Shape]
    ends: tuple[str, str]
    tips: Mapping[str, Any]
    ramp: Sequence[str] = PRICE_RAMP


@dataclass(frozen=True)
class InputSwing:
    """What a figure becomes when one input is lowered and when it is raised."""

    name: str
    low: float
    high: float
    low_label: str = ""
    high_label: str = ""
    assumed: bool = False


@dataclass(frozen=True)
class Tornado(PageBlock):
    """A pair of bars for each input, from the base figure to its two swings."""

    template = "tornado"
    title: str
    unit: str
    base: float
    swings: Sequence[InputSwing]
    axes: Axes
    x_ticks: Mapping[str, Ticks]


def named_series(values: Mapping[str, np.ndarray], names: Iterable[str]) -> list[Series]:
    """Make a line for each of the names, in the palette's order."""
    return [Series(name, values[name], colour) for name, colour in colours(names).items()]


def side_by_side(charts: Sequence[Chart | None]) -> list[Chart]:
    """Give charts the width at which so many fill their rows."""
    sizes: dict[int, Size] = {1: "wide", 2: "half", 4: "half"}
    return [replace(one, size=sizes.get(len(charts), "third")) for one in charts if one]


def chart(
    title: str,
    unit: str,
    labels: Sequence[str],
    series: Sequence[Series],
    *,
    size: Size = "wide",
    zero: bool = True,
    remark: str = "",
    scale: Sequence[np.ndarray] = (),
    past: int = 0,
    keep_empty: bool = False,
) -> Chart | None:
    """Chart series over labelled periods. A chart of nothing but zeros is None, unless `keep_empty`.

    `scale` adds values for the axis to hold, so that panels can share one. The first `past` periods are
    shown as history.
    """
    marks = [one for one in series if one.style in _PERIOD_MARKS and one.values.any()]
    drawn = [one for one in series if one.style not in _PERIOD_MARKS and np.isfinite(one.values).any()]
    if not keep_empty and not any(_has_values(one) for one in drawn):
        return None
    drawn = [one for one in drawn if one.style != "bar" or _has_values(one)]
    stacks = _stacks([one for one in drawn if one.style == "bar"])
    heights = {one: stacks.get(one, one.values) for one in drawn}
    axes = Axes((-0.5, len(labels) - 0.5), value_ticks([*heights.values(), *scale], zero=zero))
    shapes = [_period_mark(axes, one) for one in marks]
    back_to_front = sorted(drawn, key=lambda one: one.colour != GREY)
    for place, one in enumerate(back_to_front):
        if _is_covered(axes, one, back_to_front[place + 1 :]):
            shapes.append(Shape(axes.line(np.arange(len(labels)), one.values), one.colour, "line covered"))
        else:
            shapes += _shapes(axes, one, heights[one])
    rows = [_tip(one) for one in drawn if one.style not in _POINT_MARKS]
    tips = _tips(labels, rows[:_MOST_TIPS])
    return Chart(title, unit, size, axes, _x_ticks(labels), shapes, _keys(drawn + marks), remark, tips, past)


def heatmap(title: str, unit: str, labels: Sequence[str], rows: Mapping[str, np.ndarray]) -> Heatmap:
    """Colour each name's value in each period, on one scale."""
    values = np.stack(list(rows.values()))
    low, high = float(values.min()), float(values.max())
    steps = ramp_steps(values, low, high)
    axes = Axes((-0.5, len(labels) - 0.5), [(0, ""), (1, "")])
    height = HEIGHT / len(rows)
    shapes = []
    for step, colour in enumerate(PRICE_RAMP):
        cells = [
            _box(left, right, row * height, (row + 0.92) * height)
            for row in range(len(rows))
            for left, right in _runs(axes, steps[row] == step)
        ]
        if cells:
            shapes.append(Shape("".join(cells), colour, "bar"))
    tips = _tips(labels, [[plain(name), "", rounded(own)] for name, own in rows.items()])
    return Heatmap(title, unit, list(rows), axes, _x_ticks(labels), shapes, (number(low), number(high)), tips)


def tornado(title: str, unit: str, base: float, swings: Sequence[InputSwing]) -> Tornado | None:
    """Chart how far each input moves a figure from its base, in the order given."""
    if not swings:
        return None
    values = np.array([base, *(swing.low for swing in swings), *(swing.high for swing in swings)])
    ticks = value_ticks([values], 4, zero=False)
    axes = Axes((ticks[0][0], ticks[-1][0]), ticks)
    return Tornado(title, unit, base, swings, axes, {"all": ticks})


def rounded(values: np.ndarray, digits: int = 2) -> list:
    """Turn an array into lists that JSON can hold, with null for NaN."""
    cells = (values.round(digits) + 0.0).astype(object)
    cells[~np.isfinite(values)] = None
    return cells.tolist()


def _has_values(series: Series) -> bool:
    return bool((np.abs(series.values) > _NEGLIGIBLE).any())


def _is_covered(axes: Axes, series: Series, in_front: Sequence[Series]) -> bool:
    """Tell whether another line would hide this one, which must then be drawn wider."""
    known = np.isfinite(series.values)
    if series.style != "line" or series.colour == GREY or known.sum() < 2:
        return False
    gaps = [
        np.abs(axes.y(series.values) - axes.y(one.values))[known] for one in in_front if one.style == "line"
    ]
    return any(np.median(gap) < _LINE_WIDTH for gap in gaps)


def _x_ticks(labels: Sequence[str]) -> dict[str, Ticks]:
    return {
        name: [(place, period(label)) for place, label in period_ticks(labels, most)]
        for name, most in _TICK_SETS.items()
    }


def _keys(series: Sequence[Series]) -> list[Key]:
    """List each series once. Several grey ones share an entry."""
    several_grey = sum(one.colour == GREY for one in series) > 1
    keys = [
        Key(tr("others") if several_grey and one.colour == GREY else one.name, one.colour, one.style)
        for one in series
    ]
    return list(dict.fromkeys(keys))


def _tips(labels: Sequence[str], rows: list[list[object]]) -> dict[str, list]:
    return {"labels": [plain(period(label)) for label in labels], "rows": rows}


def _tip(series: Series) -> list[object]:
    return [plain(series.name), series.colour, *rounded(np.atleast_2d(series.values))]


def _stacks(bars: Sequence[Series]) -> dict[Series, np.ndarray]:
    """Find each bar's two ends. Positive values stack upwards from zero, and negative ones downwards."""
    ends = {}
    above = below = np.zeros(1)
    for bar in bars:
        values = np.nan_to_num(bar.values)
        start = np.where(values < 0, below, above)
        ends[bar] = np.stack([start, start + values])
        above = above + np.maximum(values, 0)
        below = below + np.minimum(values, 0)
    return ends


def _runs(axes: Axes, chosen: np.ndarray) -> list[list[float]]:
    """Find the left and right edge of each unbroken run of chosen periods."""
    changes = np.flatnonzero(np.diff(np.concatenate([[0], chosen, [0]])))
    return axes.x(changes - 0.5).clip(0, WIDTH).reshape(-1, 2).tolist()


def _period_mark(axes: Axes, series: Series) -> Shape:
    top = 0 if series.style == "shade" else 0.98 * HEIGHT
    boxes = [_box(left, right, top, HEIGHT) for left, right in _runs(axes, series.values)]
    return Shape("".join(boxes), series.colour, series.style)


def _shapes(axes: Axes, series: Series, values: np.ndarray) -> list[Shape]:
    count = values.shape[-1]
    t = np.arange(count, dtype=float)
    style, colour = series.style, series.colour
    if style == "bar" or (style == "band" and count == 1):
        half_width = 0.5 if count > 100 else min(0.41, 0.08 * count)
        return [Shape(axes.bars(t, half_width, *values), colour, style)]
    if style == "band":
        return [Shape(axes.band(t, *values), colour, style)]
    if style == "dash":
        edges = np.stack([t - 0.5, t + 0.5], axis=1).ravel()
        return [Shape(axes.line(edges, values.repeat(2)), colour, style)]
    if style in _POINT_MARKS:
        dots = axes.dots(t, values)
        return [Shape(dots, colour, style), Shape(dots, "#fff", "hole")]
    if style == "dot" or np.isfinite(values).sum() == 1:
        return [Shape(axes.dots(t, values), colour, "dot")]
    line = Shape(axes.line(t, values), colour, style)
    if count > _MOST_DOTS or style == "dotted":
        return [line]
    return [line, Shape(axes.dots(t, values), colour, "joint")]
