"""Drawing any map: the projection, the ground, and labels that cover nothing."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely

from pipeline.language import current_language
from pipeline.publish.report.charts import GREY, Shape

SIDE = 640  # of the square view box
_FILLED = 0.8  # the share of the side that the grid takes, which leaves room for its neighbours
_CLOSEST_ZOOM = 0.2

# The height of each style's letters, in the map's units, on a phone, where they are largest.
_LETTER_HEIGHTS = {"hub": 17.6, "source": 14.4, "town": 13.6, "country": 16.5}
_LETTER_SHAPE = 0.6  # width over height
_ANCHORS = {"start": 0, "middle": 0.5, "end": 1}  # the share of a label that lies left of its spot
_NUDGES = ((0, 0), (12, 0), (-12, 0), (0, 18), (0, -18), (24, 0), (-24, 0))  # for the name of an area
_DIRECTIONS = np.radians([0, 180, 30, -30, 150, -150, 90, -90, 60, -60, 120, -120])
# How far beyond its gap each style of label may stand, joined to its place by a line.
_DISTANCES = {"hub": (0, 14, 30, 50, 75), "source": (0, 14, 30), "town": (0, 18, 36)}

_LEAST_NAMED_AREA = 0.004 * SIDE**2
_COAST_MARGIN = 0.15  # degrees; within this of the country's outline, a region's border is that outline


@dataclass(frozen=True)
class Projection:
    """An equirectangular projection, true to scale at its centre."""

    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def around(cls, positions: np.ndarray) -> "Projection":
        """Fit the view box to positions in degrees."""
        low, high = positions.min(axis=0), positions.max(axis=0)
        centre = (low + high) / 2
        stretch = np.array([max(np.cos(np.radians(centre[1])), 0.1), -1])
        extent = max(np.abs((high - low) * stretch).max(), 1)
        return cls(centre, _FILLED * SIDE / extent * stretch)

    def units(self, positions: object) -> np.ndarray:
        """Project positions in degrees."""
        return np.asarray((np.asarray(positions) - self.centre) * self.scale + SIDE / 2).round(1)

    def visible(self, shapes: np.ndarray, margin: float = 0) -> np.ndarray:
        """Project shapes, and cut off what lies further than `margin` outside the view box."""
        projected = shapely.transform(shapes, self.units)
        return np.asarray(shapely.clip_by_rect(projected, -margin, -margin, SIDE + margin, SIDE + margin))

    def path(self, shapes: np.ndarray, tolerance: float) -> str:
        """Draw lines or outlines, leaving out the bends that are smaller than `tolerance` units."""
        simple = shapely.simplify(self.visible(shapes, SIDE / 4), tolerance, preserve_topology=False)
        parts = shapely.get_parts(simple)
        is_polygon = shapely.get_dimensions(parts) == 2
        lines = [*shapely.get_rings(parts[is_polygon]), *parts[~is_polygon]]
        corners = [shapely.get_coordinates(line).round(1).ravel().tolist() for line in lines]
        return "".join("M" + " ".join(map(str, own)) for own in corners if own)

    def window(self, positions: object) -> list[float]:
        """Return the view box that shows these positions closely."""
        units = self.units(positions)
        low, high = units.min(axis=0), units.max(axis=0)
        side = round(float(np.clip(1.3 * (high - low).max(), _CLOSEST_ZOOM * SIDE, SIDE)), 1)
        return [*((low + high - side) / 2).round(1).tolist(), side, side]


@dataclass(frozen=True)
class Label:
    """Text at an offset from the place that it names."""

    text: str
    style: str
    x: float
    y: float
    dx: float
    dy: float
    anchor: str
    leader: str = ""  # a line from the place to a label that stands far from it
    price_row: int | None = None  # the row of the map's cells whose number follows the text


class LabelPlacer:
    """Places labels one by one, so the first have the best spots. Only a hub's label is never left out."""

    def __init__(self) -> None:
        self.labels: list[Label] = []
        self._taken: list[tuple[float, float, float, float]] = []  # left, top, right, bottom

    def keep_clear(self, x: float, y: float, radius: float) -> None:
        """Reserve the room round a point."""
        self._taken.append((x - radius, y - radius, x + radius, y + radius))

    def place(
        self, text: str, style: str, position: np.ndarray, gap: float, price: tuple[int, str] | None = None
    ) -> None:
        """Put a label at the nearest free spot that is at least `gap` from its position."""
        x, y = position.tolist()
        height = _LETTER_HEIGHTS[style]
        width = _LETTER_SHAPE * height * len(f"{text} {price[1]}" if price else text)
        options = []
        for dx, dy, anchor, leader in _spots(style, gap):
            left = x + dx - _ANCHORS[anchor] * width
            box = (left, y + dy - height / 2, left + width, y + dy + height / 2)
            label = Label(text, style, x, y, dx, dy, anchor, leader, price[0] if price else None)
            options.append((self._overlap(box), box, label))
            if not options[-1][0]:
                break
        overlap, box, label = min(options, key=lambda option: option[0])
        in_view = 0 <= x <= SIDE and 0 <= y <= SIDE
        if style == "hub" or (in_view and not overlap):
            self._taken.append(box)
            self.labels.append(label)

    def _overlap(self, box: tuple[float, float, float, float]) -> float:
        """Measure how much of a box is taken already, or lies outside the map."""
        left, top, right, bottom = box
        taken = np.array(self._taken).reshape(-1, 4)
        widths = np.minimum(right, taken[:, 2]) - np.maximum(left, taken[:, 0])
        heights = np.minimum(bottom, taken[:, 3]) - np.maximum(top, taken[:, 1])
        outside = max(-left, -top, right - SIDE, bottom - SIDE, 0)
        return round(float(widths.clip(0) @ heights.clip(0)) + 100 * outside, 1)


def _spots(style: str, gap: float) -> Iterator[tuple[float, float, str, str]]:
    """Yield a label's possible offsets, each with its anchor and its leader, the nearest first."""
    if not gap:
        yield from ((dx, dy, "middle", "") for dx, dy in _NUDGES)
        return
    for distance in _DISTANCES[style]:
        for angle in _DIRECTIONS:
            east, south = math.cos(angle), math.sin(angle)
            anchor = "start" if east > 0.3 else "end" if east < -0.3 else "middle"
            dx = round((gap + distance) * east, 1)
            dy = round((gap + distance + _LETTER_HEIGHTS[style] / 2) * south, 1)
            leader = f"M{gap * east:.1f} {gap * south:.1f}L{dx} {dy}" if distance else ""
            yield dx, dy, anchor, leader


def localised(basemap: pd.DataFrame) -> pd.DataFrame:
    """Give the base map its shapes, and its names in the language in force."""
    local_names = basemap.get(f"name_{current_language().code}", basemap["name"])
    shapes = shapely.from_wkt(basemap["wkt"].to_numpy())
    return basemap.assign(name=local_names.fillna(basemap["name"]), geometry=shapes)


def shapes_of(frame: pd.DataFrame) -> np.ndarray:
    """Return a table's geometry as an array."""
    return np.asarray(frame["geometry"].to_numpy(), dtype=object)


def ground(base: pd.DataFrame, regions: np.ndarray, projection: Projection) -> list[Shape]:
    """Draw the neighbours, the market's own country, and the borders of its regions."""
    home = shapes_of(base[base["kind"] == "home"])
    borders = shapely.simplify(shapely.boundary(regions), 0.02, preserve_topology=False)
    if len(home) and len(borders):
        inland = shapely.buffer(shapely.union_all(home), -_COAST_MARGIN, quad_segs=2)
        borders = shapely.intersection(borders, inland)
    layers = {"country": shapes_of(base[base["kind"] == "country"]), "home": home, "region": borders}
    return [
        Shape(projection.path(shapes, 0.4), GREY, style) for style, shapes in layers.items() if len(shapes)
    ]


def label_countries(base: pd.DataFrame, projection: Projection, placer: LabelPlacer) -> None:
    """Name each country of which enough is in view, where it is widest."""
    countries = base[base["kind"] != "town"]
    for name, shape in zip(countries["name"], projection.visible(shapes_of(countries), -12), strict=True):
        if shape.area >= _LEAST_NAMED_AREA:
            widest = shapely.maximum_inscribed_circle(shapely.make_valid(shape).buffer(0), 2)
            placer.place(name, "country", np.round(widest.coords[0], 1), gap=0)


def label_towns(base: pd.DataFrame, projection: Projection, placer: LabelPlacer) -> None:
    """Name the towns for which there is room, in the table's order."""
    towns = base[base["kind"] == "town"]
    for name, shape in zip(towns["name"], shapely.centroid(shapes_of(towns)), strict=True):
        placer.place(name, "town", projection.units(shape.coords[0]), gap=4)
