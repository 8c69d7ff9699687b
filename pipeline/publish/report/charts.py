"""Charts over a market's periods, as inline SVG: lines, stacked bars and fans."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from markupsafe import Markup

from pipeline.publish.report.axes import SIZES, Axes, period_ticks, value_ticks
from pipeline.publish.report.markup import card, data, note, tag
from pipeline.publish.report.text import plain

# Okabe and Ito's colours, which people with any colour blindness tell apart, and two more.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a5195", "#8c6d31")
INK, GREY, RED, SHADE = "#1c2733", "#a9b2bc", "#c1121f", "#f3b9a5"
_MOST_TIPS = 12
_MOST_DOTS = 40

Style = Literal["line", "dash", "bar", "band", "dot", "ring", "shade", "tick"]


@dataclass(frozen=True, eq=False)
class Series:
    """A value for each period. Bars stack; a band has two rows; `shade` and `tick` mark the true periods."""

    name: str
    values: np.ndarray
    colour: str
    style: Style = "line"


def colours(names: Iterable[str], fixed: Mapping[str, str] | None = None) -> dict[str, str]:
    """A colour for each name: its fixed one, else the next that is free, else grey."""
    given = {name: (fixed or {}).get(name) for name in names}
    free = iter([colour for colour in PALETTE if colour not in given.values()])
    return {name: colour or next(free, GREY) for name, colour in given.items()}


def size_for(count: int, four: str = "half") -> str:
    """The width at which so many panels fill their rows."""
    return {1: "wide", 2: "half", 4: four}.get(count, "third")


def legend(entries: Iterable[tuple[str, str, str]]) -> Markup:
    """Each entry is a name, a colour and a style."""
    keys = (
        tag("li", tag("i", class_=style, style=f"color:{colour}"), name)
        for name, colour, style in dict.fromkeys(entries)
    )
    return tag("ul", *keys, class_="legend")


def chart(
    title: str,
    unit: str,
    labels: Sequence[str],
    series: Sequence[Series],
    *,
    size: str = "wide",
    zero: bool = True,
    remark: str = "",
    scale: Sequence[np.ndarray] = (),
) -> Markup:
    """A titled chart with its key. `scale` adds values for the axis to hold, so that panels can share one."""
    marks = [one for one in series if one.style in ("shade", "tick") and one.values.any()]
    drawn = [one for one in series if one.style not in ("shade", "tick") and np.isfinite(one.values).any()]
    stacks = _stacks([one for one in drawn if one.style == "bar"])
    heights = [stacks.get(one, one.values) for one in drawn]
    ticks = period_ticks(labels, SIZES[size][0] // 80), value_ticks([*heights, *scale], zero=zero)
    axes = Axes(size, (-0.5, len(labels) - 0.5), *ticks)
    shapes = [_mark(axes, one) for one in marks]
    behind = sorted(zip(drawn, heights, strict=True), key=lambda pair: pair[0].colour != GREY)
    shapes += [_shape(axes, one, values) for one, values in behind]
    others = sum(one.colour == GREY for one in drawn) > 1
    keys = [("others" if others and s.colour == GREY else s.name, s.colour, s.style) for s in drawn + marks]
    tips = [row for one in drawn if one.style != "ring" for row in _tips(one)][:_MOST_TIPS]
    script = data({"labels": labels, "box": axes.box, "rows": tips})
    content = axes.svg(title, *shapes), legend(keys), note(remark), script
    return card(title, unit, *content, size=size, data_widget="chart")


def rounded(values: np.ndarray, digits: int = 2) -> list:
    """An array as JSON holds it."""
    cells = (values.round(digits) + 0.0).astype(object)
    cells[~np.isfinite(values)] = None
    return cells.tolist()


def _tips(series: Series) -> list[list[object]]:
    return [[plain(series.name), series.colour, *rounded(np.atleast_2d(series.values))]]


def _stacks(bars: Sequence[Series]) -> dict[Series, np.ndarray]:
    """Each bar's two ends. Positive values stack upwards from zero, and negative ones downwards."""
    ends, above, below = {}, np.zeros(1), np.zeros(1)
    for bar in bars:
        values = np.nan_to_num(bar.values)
        start = np.where(values < 0, below, above)
        ends[bar] = np.stack([start, start + values])
        above, below = above + np.maximum(values, 0), below + np.minimum(values, 0)
    return ends


def _mark(axes: Axes, series: Series) -> Markup:
    _, top, _, bottom = axes.box
    top = top if series.style == "shade" else bottom - 4
    runs = axes.x(np.flatnonzero(np.diff(np.concatenate([[0], series.values, [0]]))) - 0.5).reshape(-1, 2)
    boxes = "".join(f"M{start:.1f} {top}H{end:.1f}V{bottom}H{start:.1f}z" for start, end in runs)
    return tag("path", d=boxes, fill=series.colour, class_=series.style)


def _shape(axes: Axes, series: Series, values: np.ndarray) -> Markup:
    count, style, colour = values.shape[-1], series.style, series.colour
    t = np.arange(count, dtype=float)
    if style == "bar" or (style == "band" and count == 1):
        half = 0.5 if count > 100 else min(0.41, 0.08 * count)
        return tag("path", d=axes.bars(t, half, *values), fill=colour, class_=style)
    if style == "band":
        outline = axes.path(np.concatenate([t, t[::-1]]), np.concatenate([values[0], values[1, ::-1]]))
        return tag("path", d=outline, fill=colour, class_=style)
    if style == "dash":  # a level that holds for the whole of each period
        steps = axes.path(np.stack([t - 0.5, t + 0.5], axis=1).ravel(), values.repeat(2))
        return tag("path", d=steps, stroke=colour, class_=style)
    line = tag("path", d=axes.path(t, values), stroke=colour, class_=style) if style == "line" else Markup()
    if line and count > _MOST_DOTS:
        return line
    dots = axes.dots(t, values)
    hole = tag("path", d=dots, class_="hole") if style == "ring" else Markup()
    return line + tag("path", d=dots, stroke=colour, class_="joint" if line and count > 1 else "dot") + hole
