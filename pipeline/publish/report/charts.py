"""Charts as inline SVG: lines, stacked bars and fans over periods, heat maps, and tornadoes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pipeline.language import tr
from pipeline.publish.report.axes import HEIGHT, WIDTH, Axes, Ticks, box, period_ticks, value_ticks
from pipeline.publish.report.blocks import Block, Key, Size
from pipeline.publish.report.colours import GREY, PRICE_RAMP, ramp_steps
from pipeline.publish.report.text import number, period, plain

_MOST_TIPS = 20
_MOST_DOTS = 40
_LINE_WIDTH = 2.5  # about, in the units of the view box
_NEGLIGIBLE = 1e-6
# How many labels fit below a chart. The style sheet shows the set that suits the chart's width.
_TICK_SETS = {"few": 3, "some": 6, "many": 12}

Style = Literal["line", "dotted", "dash", "bar", "band", "dot", "ring", "cap", "shade", "tick"]
_PERIOD_MARKS = ("shade", "tick")
_POINT_MARKS = ("ring", "cap")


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
class Chart(Block):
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
class Heatmap(Block):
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
class Swing:
    """What a figure becomes when one input is lowered and when it is raised."""

    name: str
    low: float
    high: float
    low_label: str = ""
    high_label: str = ""
    assumed: bool = False


@dataclass(frozen=True)
class Tornado(Block):
    """A pair of bars for each input, from the base figure to its two swings."""

    template = "tornado"
    title: str
    unit: str
    base: float
    swings: Sequence[Swing]
    axes: Axes
    x_ticks: Mapping[str, Ticks]


def size_for(count: int, four: Size = "half") -> Size:
    """Choose the width at which so many panels fill their rows."""
    sizes: dict[int, Size] = {1: "wide", 2: "half", 4: four}
    return sizes.get(count, "third")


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
    tips = {"labels": [plain(period(label)) for label in labels], "rows": rows[:_MOST_TIPS]}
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
            box(left, right, row * height, (row + 0.92) * height)
            for row in range(len(rows))
            for left, right in _runs(axes, steps[row] == step)
        ]
        if cells:
            shapes.append(Shape("".join(cells), colour, "bar"))
    tips = {
        "labels": [plain(period(label)) for label in labels],
        "rows": [[plain(name), "", rounded(own)] for name, own in rows.items()],
    }
    return Heatmap(title, unit, list(rows), axes, _x_ticks(labels), shapes, (number(low), number(high)), tips)


def tornado(title: str, unit: str, base: float, swings: Sequence[Swing]) -> Tornado | None:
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
    boxes = [box(left, right, top, HEIGHT) for left, right in _runs(axes, series.values)]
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
