"""A chart's frame: its scales, ticks and gridlines, and paths in its coordinates."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from pipeline.publish.report.markup import tag

SIZES = {"wide": (1120, 300), "half": (540, 260), "third": (345, 200), "quarter": (248, 175)}
_TOP, _RIGHT, _BOTTOM, _LETTER = 10, 12, 24, 6.6  # pixels

Ticks = Sequence[tuple[float, str]]


def value_ticks(values: Iterable[np.ndarray], count: int = 7, *, zero: bool = True) -> Ticks:
    """Round values that enclose the data."""
    every = np.concatenate([np.zeros(int(zero)), *(np.ravel(array) for array in values)])
    every = every[np.isfinite(every)].round(6)
    low, high = (float(every.min()), float(every.max())) if every.size else (0.0, 0.0)
    if high - low < 1e-3 * max(abs(high), 1e-2):
        low, high = low - 0.05 * abs(low), high + (0.05 * abs(high) or 1)
    power = 10.0 ** math.floor(math.log10((high - low) / count))
    step = next(power * m for m in (1, 2, 5, 10) if power * m * count >= (high - low) * (1 - 1e-9))
    digits = max(0, -math.floor(math.log10(step) + 1e-9))
    places = range(math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9) + 1)
    return [(place * step, f"{place * step:,.{digits}f}") for place in places]


def period_ticks(labels: Sequence[str], most: int) -> Ticks:
    """At most so many periods: where possible, first days that are a round number of months apart."""
    starts = [(t, label[:7]) for t, label in enumerate(labels) if label[7:] in ("", "-01")]
    if len(starts) < 3 and len(labels[0]) > 7:
        return list(enumerate(labels))[:: math.ceil(len(labels) / max(most * 2 // 3, 1))]
    need = len(starts) / most
    step = next((months for months in (1, 2, 3, 6) if months >= need), 12 * math.ceil(need / 12))
    return [(t, label) for t, label in starts if (int(label[:-3]) * 12 + int(label[-2:]) - 1) % step == 0]


@dataclass(frozen=True)
class Axes:
    size: str
    span: tuple[float, float]
    x_ticks: Ticks
    y_ticks: Ticks

    @property
    def box(self) -> tuple[float, float, float, float]:
        """Left, top, right and bottom of the plotting area."""
        width, height = SIZES[self.size]
        left = 12 + _LETTER * max(3, *(len(label) for _, label in self.y_ticks))
        return round(left), _TOP, width - _RIGHT, height - _BOTTOM

    def x(self, values: np.ndarray | float) -> np.ndarray:
        left, _, right, _ = self.box
        return left + (np.asarray(values) - self.span[0]) * (right - left) / (self.span[1] - self.span[0])

    def y(self, values: np.ndarray | float) -> np.ndarray:
        (_, top, _, bottom), low, high = self.box, self.y_ticks[0][0], self.y_ticks[-1][0]
        return bottom - (np.asarray(values) - low) * (bottom - top) / (high - low)

    def path(self, x: np.ndarray, y: np.ndarray) -> Markup:
        """A line through the points, broken where one is missing."""
        known = np.isfinite(x) & np.isfinite(y)
        moves = np.where(np.concatenate([[False], known[:-1]]), "L", "M")[known].tolist()
        points = zip(moves, self.x(x[known]).tolist(), self.y(y[known]).tolist(), strict=True)
        return Markup("".join(f"{move}{a:.1f} {b:.1f}" for move, a, b in points))

    def dots(self, x: np.ndarray, y: np.ndarray) -> Markup:
        """Strokes of no length, which a round cap draws as dots."""
        known = np.isfinite(x) & np.isfinite(y)
        points = zip(self.x(x[known]).tolist(), self.y(y[known]).tolist(), strict=True)
        return Markup("".join(f"M{a:.1f} {b:.1f}h0" for a, b in points))

    def bars(self, x: np.ndarray, half: float, low: np.ndarray, high: np.ndarray) -> Markup:
        edges = (self.x(x - half), self.x(x + half), self.y(low), self.y(high))
        boxes = zip(*(edge[low != high].tolist() for edge in edges), strict=True)
        return Markup("".join(f"M{a:.1f} {c:.1f}H{b:.1f}V{d:.1f}H{a:.1f}z" for a, b, c, d in boxes))

    def svg(self, title: str, *shapes: Markup) -> Markup:
        (left, _, right, bottom), (width, height) = self.box, SIZES[self.size]
        frame = []
        for value, label in self.y_ticks:
            y = round(float(self.y(value)), 1)
            frame.append(tag("path", d=f"M{left} {y}H{right}", class_="rule" if value else "zero"))
            frame.append(tag("text", label, x=left - 6, y=round(y + 4, 1), text_anchor="end"))
        for value, label in self.x_ticks:
            x, half = round(float(self.x(value)), 1), _LETTER * len(label) / 2
            frame.append(tag("path", d=f"M{x} {bottom}v4", class_="zero"))
            frame.append(tag("text", label, x=min(x, width - half), y=bottom + 17, text_anchor="middle"))
        return tag("svg", *frame, *shapes, viewBox=f"0 0 {width} {height}", role="img", aria_label=title)
